"""The hierarchy engine, as the dispatcher sees it."""

import torch
from torch import Tensor

from sctorch.core.progress import Progress
from sctorch.solvers.engines.hierarchy.scope import has_plain_blocks
from sctorch.solvers.engines.hierarchy.scope import obstacle as obstacle
from sctorch.solvers.problem import Problem, Run


def states_held(problem: Problem) -> float:
    """The states before and after a kick, its own in float64, and a tile of one member or of them all."""
    n_members = problem.batch_shape.numel()
    in_tiles = min(n_members, torch.get_num_threads()) if has_plain_blocks(problem) else n_members
    widening = 8 / problem.model.population.rho.element_size()
    return 2 * n_members + widening * (2 * n_members + 4 * in_tiles)


def run(problem: Problem, state: Tensor, progress: Progress) -> Run:
    from sctorch.solvers.engines.hierarchy.adaptive import AdaptiveRun  # numba is slow to import

    return AdaptiveRun(problem, state, progress).run()
