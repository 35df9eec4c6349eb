"""The fused engine: compiled kernels for the built-in equations, on the CPU."""

from torch import Tensor

from sctorch.core.progress import Progress
from sctorch.solvers.engines.fused.merging import run_merging
from sctorch.solvers.engines.fused.scope import obstacle as obstacle
from sctorch.solvers.problem import Problem, Run


def states_held(problem: Problem) -> float:
    """The stages of a step, for one member at a time; and each member's state, before and after its kick."""
    return 14 + 2 * problem.batch_shape.numel()


def run(problem: Problem, state: Tensor, progress: Progress) -> Run:
    from sctorch.solvers.engines.fused.launch import integrate  # numba takes a third of a second to import

    return run_merging(integrate, problem, state, progress)
