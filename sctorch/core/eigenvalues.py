"""The leading eigenvalue of a matrix or of a linear operator: that with the largest real part."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, aslinearoperator, eigs, eigsh

_DENSE_UP_TO = 40  # ARPACK needs more room than a tiny matrix has
_BASIS = 40  # vectors between ARPACK's restarts


def leading_eigenpair(
    operator: Any, tolerance: float = 1e-10, symmetric: bool = False, restarts: int = 500
) -> tuple[complex, np.ndarray]:
    """The eigenvalue and its vector. It raises `ArpackNoConvergence` if the restarts do not suffice.

    An array is solved whole. A sparse matrix or a `LinearOperator` is used only through its products.
    """
    size = operator.shape[0]
    if isinstance(operator, np.ndarray):
        return _of_array(operator)
    if size <= _DENSE_UP_TO:
        return _of_array(operator @ np.eye(size))
    operator = aslinearoperator(operator)
    start = np.sin(np.arange(size) ** 2 + 1.0)  # it has no symmetry, and is the same on every run
    # ARPACK's tolerance is relative, so an eigenvalue near 0 is moved away from it.
    shift = float(np.linalg.norm(operator @ start) / np.linalg.norm(start)) or 1.0
    shifted = LinearOperator(operator.shape, lambda vector: operator @ vector + shift * vector, dtype=float)
    options = {"v0": start, "ncv": _BASIS, "tol": tolerance, "maxiter": restarts}
    if symmetric:
        values, vectors = eigsh(shifted, 1, which="LA", **options)
    else:
        values, vectors = eigs(shifted, 1, which="LR", **options)
    return complex(values[0] - shift), vectors[:, 0]


def leading_rate(operator: Any, tolerance: float = 1e-10, restarts: int = 500) -> float:
    """The largest real part of an eigenvalue, or NaN if the iteration does not converge."""
    try:
        return leading_eigenpair(operator, tolerance, restarts=restarts)[0].real
    except ArpackNoConvergence:
        return np.nan


def _of_array(matrix: np.ndarray) -> tuple[complex, np.ndarray]:
    values, vectors = np.linalg.eig(matrix)
    leading = values.real.argmax()
    return complex(values[leading]), vectors[:, leading]
