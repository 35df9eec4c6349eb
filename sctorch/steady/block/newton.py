"""Newton's method and a descent, for many points at once. SciPy's solvers take one point at a time."""

from collections.abc import Callable

import numpy as np

from sctorch.steady.block.stability import loop_gains
from sctorch.steady.block.system import Local, System


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A batch of linear systems, by least squares, so that a singular direction gets no step."""
    transposed = matrix.swapaxes(1, 2)
    normal = transposed @ matrix
    diagonal = normal.reshape(len(normal), matrix.shape[2] ** 2)[:, :: matrix.shape[2] + 1]
    diagonal += 1e-15 * diagonal.max(-1, keepdims=True, initial=1e-15)
    return np.linalg.solve(normal, transposed @ right[..., None])[..., 0]


def solve_finely(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The same, more slowly. `solve` squares the matrix, and so cannot see a direction softer than 3e-8."""
    return (np.linalg.pinv(np.nan_to_num(matrix), 1e-13) @ right[..., None])[..., 0]


def bordered(jacobian: np.ndarray, normal: np.ndarray) -> np.ndarray:
    return np.concatenate([jacobian, normal[:, None]], 1)


def excess(system: System, local: Local) -> np.ndarray:
    """The residual, in units of what rounding leaves. A state has under 100."""
    return abs(local.residual).max(-1) / (system.rounding * (1 + np.minimum(local.closeness, 1e6) / 10))


def newton(
    system: System,
    y: np.ndarray,
    row: np.ndarray,
    normal: np.ndarray | None = None,
    iterations: int = 8,
    longest: float = 0.3,
    solve: Callable[[np.ndarray, np.ndarray], np.ndarray] = solve,
) -> tuple[np.ndarray, Local, np.ndarray]:
    """Solve from each y, at its own parameter or within the plane across its `normal`.

    Returns the points, the equations there, and which are solved.
    """
    y, local = y.copy(), system.linearise(y, row)
    active = np.flatnonzero(excess(system, local) > 1)
    for _ in range(iterations):
        if not len(active):
            break
        residual, jacobian = local.residual[active], local.jacobian[active]
        right = np.column_stack([residual, np.zeros(len(active))])
        if normal is None:
            right[:, :-1] = solve(jacobian[..., :-1], residual)
        else:
            right = solve(bordered(jacobian, normal[active]), right)
        y[active] -= _shortened(right, longest)
        active = _update(system, y, row, local, active)
    return y, local, excess(system, local) < 100


def relax(
    system: System, y: np.ndarray, row: np.ndarray, iterations: int = 200
) -> tuple[np.ndarray, Local, np.ndarray]:
    """Follow dz/dt = E[H/|H|] − z, by implicit steps that lengthen until they are Newton's.

    The steps stay short enough to leave a saddle. A start that is exactly symmetric can still end on one.
    """
    y, local = y.copy(), system.linearise(y, row)
    active, identity = np.flatnonzero(excess(system, local) > 1), np.eye(y.shape[1] - 1)
    for _ in range(iterations):
        if not len(active):
            break
        residual, jacobian = local.residual[active], local.jacobian[active]
        rate = 2 * np.maximum(loop_gains(jacobian)[:, 0], 0) + np.sqrt(abs(residual).max(-1)) / 4
        y[active, :-1] += _shortened(
            solve(rate[:, None, None] * identity - jacobian[..., :-1], residual), 0.15
        )
        active = _update(system, y, row, local, active)
    return newton(system, y, row, iterations=30)


def _shortened(steps: np.ndarray, longest: float) -> np.ndarray:
    return steps * (longest / np.maximum(abs(steps).max(-1, keepdims=True), longest))


def _update(system: System, y: np.ndarray, row: np.ndarray, local: Local, active: np.ndarray) -> np.ndarray:
    """Put the equations at the `active` points into `local`, and return those that are still unsolved."""
    new = system.linearise(y[active], row[active])
    for whole, part in zip(local, new, strict=True):
        whole[active] = part
    return active[excess(system, new) > 1]
