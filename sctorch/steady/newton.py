"""Newton's method and a descent, for many points at once. SciPy's solvers take one point at a time."""

from typing import NamedTuple

import numpy as np

from sctorch.steady.equations import Equations, Linearisation
from sctorch.steady.matrices import with_zero_s

_LONGEST_DESCENT_STEP = 0.15  # a longer one could leap into the basin of another state


class Solved(NamedTuple):
    """Where an iteration ended, from each of its starts."""

    y: np.ndarray
    linear: Linearisation
    converged: np.ndarray


def newton(
    equations: Equations,
    y: np.ndarray,
    family: np.ndarray,
    normal: np.ndarray | None = None,
    iterations: int = 8,
    longest: float = 0.3,
    finely: bool = False,
) -> Solved:
    """Solve from each y, at its own parameter or within the plane across its `normal`.

    No step has an extent of more than `longest`. `finely` sees softer directions, more slowly.
    """
    y = y.copy()
    linear = equations.linearise(y, family)
    active = np.flatnonzero(equations.excess(linear) > 1)
    for _ in range(iterations):
        if not len(active):
            break
        residual = linear.residual[active]
        jacobian = linear.jacobian[active]
        if normal is None:
            step = equations.solve(jacobian, residual, finely)
        else:
            step = equations.solve_across(jacobian, normal[active], with_zero_s(residual))
        has_step = np.isfinite(step[:, 0])
        active = active[has_step]
        step = -_shortened(equations, step[has_step], longest)
        y[active] = equations.moved(y[active], step) if normal is None else y[active] + step
        active = _update(equations, y, family, linear, active)
    return Solved(y, linear, equations.is_solved(linear))


def relax(equations: Equations, y: np.ndarray, family: np.ndarray, iterations: int = 200) -> Solved:
    """Follow the residual as a flow, by implicit steps that lengthen until they are Newton's.

    The steps stay short enough to leave a saddle. A start that is exactly symmetric can still end on one.
    """
    y = y.copy()
    linear = equations.linearise(y, family)
    active = np.flatnonzero(equations.excess(linear) > 1)
    for _ in range(iterations):
        if not len(active):
            break
        residual = linear.residual[active]
        jacobian = linear.jacobian[active]
        # 1/Δt must exceed the fastest growth, or backward Euler would be drawn to a saddle.
        growth = np.maximum(equations.largest_gain(jacobian), 0)
        inverse_dt = 2 * growth + equations.damping(residual)
        step = equations.implicit_step(jacobian, residual, inverse_dt)
        y[active] = equations.moved(y[active], _shortened(equations, step, _LONGEST_DESCENT_STEP))
        active = _update(equations, y, family, linear, active)
    return newton(equations, y, family, iterations=30)


def _shortened(equations: Equations, steps: np.ndarray, longest: float) -> np.ndarray:
    return steps * (longest / np.maximum(equations.extent(steps), longest))[:, None]


def _update(
    equations: Equations, y: np.ndarray, family: np.ndarray, linear: Linearisation, active: np.ndarray
) -> np.ndarray:
    """Put the equations at the `active` points into `linear`, and return those that are still unsolved."""
    new = equations.linearise(y[active], family[active])
    for whole, part in zip(linear, new, strict=True):
        whole[active] = part
    return active[equations.excess(new) > 1]
