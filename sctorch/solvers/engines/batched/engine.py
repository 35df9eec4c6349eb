"""The batched engine, as the dispatcher sees it."""

from collections.abc import Callable

import torch
from torch import Tensor

from sctorch.core.progress import Progress
from sctorch.solvers.engines.batched.adaptive import AdaptiveRun
from sctorch.solvers.engines.batched.batch import stages_for
from sctorch.solvers.engines.batched.clock import Clock
from sctorch.solvers.engines.batched.fixed import run_fixed
from sctorch.solvers.methods import METHODS
from sctorch.solvers.problem import Problem, Run


def obstacle(problem: Problem) -> str | None:
    if problem.grad:
        return "it gives no gradients"
    is_default_with_noise = problem.noise and problem.solver.method == "midpoint"
    if not (METHODS[problem.solver.method].fused or is_default_with_noise):  # it has that engine's tableaus
        return f"it does not have method={problem.solver.method!r}"
    if problem.record:
        return "record needs every state at once from it, and these are too large"
    return None


def states_held(problem: Problem) -> float:
    """The stages of a step, the phasors, and the intermediate results of `forward`."""
    return 28 * problem.batch_shape.numel()


def run(problem: Problem, state: Tensor, progress: Progress) -> Run:
    if problem.solver.step is None:
        return AdaptiveRun(problem, state).run(progress)
    return run_fixed(problem, state, progress)


def quick_velocity(problem: Problem, state: Tensor) -> Callable[[Tensor], Tensor] | None:
    """The velocity of states like this one by the compiled passes, for the closer look at members at rest."""
    is_plain = not problem.timing.varies and problem.on_circle is None and state.dtype == torch.float64
    if not (is_plain and state.is_cpu and problem.model.fitting_kernel()):
        return None
    members = torch.arange(problem.batch_shape.numel(), device=state.device)
    rows = state.reshape(len(members), -1)  # which only give the shape, and are not written on
    stages = stages_for(problem)(problem, members, rows, Clock(problem.timing, state))

    def velocity(state: Tensor) -> Tensor:
        stages.set_slope(0, 0.0, state.reshape(rows.shape).contiguous())
        return stages.slopes[0].view(state.shape).clone()

    return velocity
