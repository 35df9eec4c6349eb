"""The batched engine, as the dispatcher sees it."""

from torch import Tensor

from sctorch.core.progress import Progress
from sctorch.solvers.engines.batched.adaptive import AdaptiveRun
from sctorch.solvers.engines.batched.fixed import run_fixed
from sctorch.solvers.methods import METHODS
from sctorch.solvers.problem import Problem, Run


def obstacle(problem: Problem) -> str | None:
    if problem.grad:
        return "it gives no gradients"
    if not METHODS[problem.solver.method].fused:  # it shares that engine's tableaus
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
