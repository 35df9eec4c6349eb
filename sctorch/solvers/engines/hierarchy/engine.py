"""The hierarchy engine, as the dispatcher sees it."""

import torch
from torch import Tensor

from sctorch.core.progress import Progress
from sctorch.core.variables import variables_of
from sctorch.models.contract import has_users_code
from sctorch.models.trial_states import state_at
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.resting import in_float64


def obstacle(problem: Problem) -> str | None:
    model = problem.model
    if not model.has_modes():
        return "it runs FokkerPlanck only"
    if not model.rests_in_von_mises():
        return f"{'a Variable' if variables_of(model) else type(model).__name__} changes the equations"
    if problem.grad:
        return "it gives no gradients"
    if not model.population.phi.is_cpu:
        return "it runs on the CPU only"
    if not problem.solver.is_default:
        return f"it has a method of its own, and not method={problem.solver.method!r}"
    if has_users_code(model) and in_float64(model, 0, state_at(model))[1].dtype != torch.float64:
        return "it works in float64, which this coupling does not take"
    return None


def states_held(problem: Problem) -> float:
    """The states before and after a kick, its own in float64, and a tile of one member or of them all."""
    n_members = problem.batch_shape.numel()
    has_blocks = problem.linear_field is not None and problem.linear_field.only_blocks is not None
    in_tiles = min(n_members, torch.get_num_threads()) if has_blocks else n_members
    widening = 8 / problem.model.population.phi.element_size()
    return 2 * n_members + widening * (2 * n_members + 4 * in_tiles)


def run(problem: Problem, state: Tensor, progress: Progress) -> Run:
    from sctorch.solvers.engines.hierarchy.adaptive import AdaptiveRun  # numba is slow to import

    return AdaptiveRun(problem, state, progress).run()
