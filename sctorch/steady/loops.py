"""The hysteresis of any equations. `hysteresis` reads it from the branches, and is written for blocks."""

from typing import Any, cast

from sctorch.steady.block.system import System
from sctorch.steady.continuation.curves import Points
from sctorch.steady.equations import Equations
from sctorch.steady.hysteresis import Loop, widest_loop

_SAME_Z = 1e-9


class _AsSystem:
    """Equations of one family, with the two attributes from which a slow ramp sizes its first nudge."""

    def __init__(self, equations: Equations, n_unknowns: int) -> None:
        self._equations = equations
        self.families = [None]
        self.n_groups = n_unknowns / 2

    def __getattr__(self, name: str) -> Any:
        return getattr(self._equations, name)


def loop_of(equations: Equations, stretches: Points) -> Loop | None:
    """The widest loop among these stable stretches, if a slow rise makes a jump."""
    loop = widest_loop(cast(System, _AsSystem(equations, stretches.y.shape[1] - 1)), stretches)
    if loop and abs(loop.jump[1] - loop.jump[0]) < _SAME_Z:  # two stretches met, with angles a turn apart
        return None
    return loop
