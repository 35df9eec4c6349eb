"""The fused engine: compiled kernels for the built-in equations, on the CPU."""

from collections.abc import Callable

from torch import Tensor

from sctorch.core.progress import Progress
from sctorch.core.variables import variables_of
from sctorch.solvers.engines.fused.coevolving import scope as coevolving
from sctorch.solvers.engines.fused.lanes.scope import runs_in_lanes
from sctorch.solvers.engines.fused.merging import run_merging
from sctorch.solvers.engines.fused.scope import obstacle as obstacle
from sctorch.solvers.problem import Problem, Run


def states_held(problem: Problem) -> float:
    """The stages of one member's step; each member's state, before and after its kick; and U and V."""
    if variables_of(problem.model):
        return coevolving.states_held(problem)
    terms = problem.closed_form.terms if problem.closed_form else ()
    rank = sum(factors.U.shape[1] for term in terms for factors in term.field.low_rank)
    n_members = problem.batch_shape.numel()
    population = problem.model.population
    if problem.noise or population.topics > 2:  # whose kernels work in float64
        widening = 8 / population.rho.element_size()
        n_widened_records = len(problem.times) if problem.keep_states and widening > 1 else 0
        return widening * (18 + 2 * n_members + 2 * rank) + n_widened_records * n_members
    return 14 + 2 * n_members + 2 * rank


def run(problem: Problem, state: Tensor, progress: Progress) -> Run:
    if variables_of(problem.model):
        from sctorch.solvers.engines.fused.coevolving.launch import integrate

        return integrate(problem, state, progress)
    kernels = _Kernels(problem)
    if problem.noise:  # it parts agents who are alike, so they are never merged
        return kernels(problem, state, progress)
    return run_merging(kernels, problem, state, progress)


def quick_velocity(problem: Problem, state: Tensor) -> Callable[[Tensor], Tensor] | None:
    """For the closer look at members at rest. Without variables, the kernels take that look themselves."""
    if not variables_of(problem.model):
        return None
    from sctorch.solvers.engines.fused.coevolving.launch import velocity_of

    return velocity_of(problem, state)


class _Kernels:
    """Gives each piece of a run to the kernel that suits it.

    A kernel is imported only when it is needed, since numba takes a third of a second to load.
    """

    def __init__(self, problem: Problem) -> None:
        self.n_agents = len(problem.model.population)
        self.t_end = problem.times[-1]
        self.time_left = self.t_end

    def __call__(self, piece: Problem, state: Tensor, progress: Progress) -> Run:
        if piece.model.population.topics > 2:
            from sctorch.solvers.engines.fused.sphere import launch as on_the_sphere

            return on_the_sphere.integrate(piece, state, progress)
        if piece.noise:
            from sctorch.solvers.engines.fused.noisy import launch as with_noise

            return with_noise.integrate(piece, state, progress)

        # Agents who have been merged run to the end. The others run in rounds, each from the end of the last.
        deadline = piece.times[-1]
        if len(piece.model.population) == self.n_agents:
            deadline = self.time_left
            self.time_left -= piece.times[-1]

        # A run with records that has begun in the general kernel stays there, and so compiles only one.
        is_whole_run = piece.times[-1] == self.t_end
        if runs_in_lanes(piece) and (piece.until_rest or is_whole_run):
            from sctorch.solvers.engines.fused.lanes import launch as in_lanes

            return in_lanes.integrate(piece, state, progress, deadline)

        from sctorch.solvers.engines.fused import launch

        return launch.integrate(piece, state, progress)
