"""The engines that step a model through time. Nothing here imports torch.

An engine is a module with the three functions of `Engine`, and a line in `_MODULES`. It may also offer
`quick_velocity(problem, state)`, as the batched engine does.
"""

from __future__ import annotations

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

if TYPE_CHECKING:
    from torch import Tensor

    from sctorch.core.progress import Progress
    from sctorch.solvers.problem import Problem, Run

# By name, the most preferred first. Each is imported only when it is asked, since that takes time.
_MODULES = {
    "hierarchy": "hierarchy.engine",
    "fused": "fused.engine",
    "batched": "batched.engine",
    "torchdiffeq": "reference",
}
NAMES = tuple(_MODULES)


class Engine(Protocol):
    def obstacle(self, problem: Problem) -> str | None:
        """Why it cannot run this problem, or None if it can."""

    def states_held(self, problem: Problem) -> float:
        """The memory that it works in, in units of one member's state."""

    def run(self, problem: Problem, state: Tensor, progress: Progress) -> Run:
        """Run from `state`, which it may overwrite, and tell `progress` the fraction done."""


@cache
def engine_named(name: str) -> Engine:
    return cast(Engine, import_module(f"{__name__}.{_MODULES[name]}"))
