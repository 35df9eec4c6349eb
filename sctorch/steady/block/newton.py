"""Newton's method and a descent, for many points at once. SciPy's solvers take one point at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sctorch.steady.block.stability import loop_gains
from sctorch.steady.block.system import Linearisation, System

_RIDGE = 1e-15  # of the largest diagonal entry: a few roundings, which keep the normal equations regular
_SOFTEST_SEEN = 1e-13  # of the largest singular value; a smaller one is rounding
_SOLVED_BELOW = 100  # times what rounding leaves. The iteration aims at 1, but may stall a little above it.
_MOST_CLOSENESS = 1e6  # so that not every point passes for solved where an agent's H is 0
_LONGEST_DESCENT_STEP = 0.15  # a longer one could leap into the basin of another state


class Solved(NamedTuple):
    """Where an iteration ended, from each of its starts."""

    y: np.ndarray
    linear: Linearisation
    converged: np.ndarray


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A batch of linear systems, by least squares, so that a singular direction gets no step."""
    transposed = matrix.swapaxes(1, 2)
    normal = transposed @ matrix
    size = matrix.shape[2]
    diagonal = normal.reshape(len(normal), size**2)[:, :: size + 1]  # a view
    diagonal += _RIDGE * diagonal.max(-1, keepdims=True, initial=_RIDGE)
    return np.linalg.solve(normal, transposed @ right[..., None])[..., 0]


def solve_finely(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The same, more slowly. `solve` squares the matrix, and so cannot see a direction softer than 3e-8."""
    inverse = np.linalg.pinv(np.nan_to_num(matrix), _SOFTEST_SEEN)
    return (inverse @ right[..., None])[..., 0]


def bordered(jacobian: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The Jacobian made square by one more equation, which fixes the part of a step along `normal`."""
    return np.concatenate([jacobian, normal[:, None]], 1)


def with_zero_s(vectors: np.ndarray) -> np.ndarray:
    """Vectors `[P, 2G]` with a last entry of 0: a move at a fixed s, or the right side of `bordered`."""
    return np.column_stack([vectors, np.zeros(len(vectors))])


def excess(system: System, linear: Linearisation) -> np.ndarray:
    """The residual, in units of what rounding leaves. A small H magnifies that."""
    magnification = 1 + np.minimum(linear.closeness, _MOST_CLOSENESS) / 10
    return abs(linear.residual).max(-1) / (system.rounding * magnification)


def newton(
    system: System,
    y: np.ndarray,
    family: np.ndarray,
    normal: np.ndarray | None = None,
    iterations: int = 8,
    longest: float = 0.3,
    solve: Callable[[np.ndarray, np.ndarray], np.ndarray] = solve,
) -> Solved:
    """Solve from each y, at its own parameter or within the plane across its `normal`.

    No step changes a coordinate by more than `longest`.
    """
    y = y.copy()
    linear = system.linearise(y, family)
    active = np.flatnonzero(excess(system, linear) > 1)
    for _ in range(iterations):
        if not len(active):
            break
        residual = linear.residual[active]
        jacobian = linear.jacobian[active]
        if normal is None:
            step = with_zero_s(solve(jacobian[..., :-1], residual))
        else:
            step = solve(bordered(jacobian, normal[active]), with_zero_s(residual))
        y[active] -= _shortened(step, longest)
        active = _update(system, y, family, linear, active)
    return Solved(y, linear, excess(system, linear) < _SOLVED_BELOW)


def relax(system: System, y: np.ndarray, family: np.ndarray, iterations: int = 200) -> Solved:
    """Follow dz/dt = E[H/|H|] − z, by implicit steps that lengthen until they are Newton's.

    The steps stay short enough to leave a saddle. A start that is exactly symmetric can still end on one.
    """
    y = y.copy()
    linear = system.linearise(y, family)
    active = np.flatnonzero(excess(system, linear) > 1)
    identity = np.eye(2 * system.n_groups)
    for _ in range(iterations):
        if not len(active):
            break
        residual = linear.residual[active]
        jacobian = linear.jacobian[active]
        # 1/Δt must exceed the fastest growth, or backward Euler would be drawn to a saddle.
        growth = np.maximum(loop_gains(jacobian)[:, 0], 0)
        inverse_dt = 2 * growth + np.sqrt(abs(residual).max(-1)) / 4
        step = solve(inverse_dt[:, None, None] * identity - jacobian[..., :-1], residual)
        y[active, :-1] += _shortened(step, _LONGEST_DESCENT_STEP)
        active = _update(system, y, family, linear, active)
    return newton(system, y, family, iterations=30)


def _shortened(steps: np.ndarray, longest: float) -> np.ndarray:
    length = abs(steps).max(-1, keepdims=True)
    return steps * (longest / np.maximum(length, longest))


def _update(
    system: System, y: np.ndarray, family: np.ndarray, linear: Linearisation, active: np.ndarray
) -> np.ndarray:
    """Put the equations at the `active` points into `linear`, and return those that are still unsolved."""
    new = system.linearise(y[active], family[active])
    for whole, part in zip(linear, new, strict=True):
        whole[active] = part
    return active[excess(system, new) > 1]
