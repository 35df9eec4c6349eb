"""The first mode of K S − diag ρ to grow as K rises, by ARPACK."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from sctorch.core.eigenvalues import leading_eigenpair


def first_to_grow(S: Any, rho: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The left and right eigenvectors of the mode that goes first, with left · right = 1."""
    root = sparse.diags_array(rho**-0.5)
    gain, mode = _leading(root @ S @ root) if S.count_nonzero() else (0j, rho)
    if gain.real <= 1e-10 * size / rho.min():
        return None
    if abs(S - S.T).max() <= 1e-14 * size:
        return (root @ mode,) * 2

    def jacobian(K: float) -> Any:
        return K * S - sparse.diags_array(rho)

    def rate(K: float) -> float:
        return _leading(jacobian(K))[0].real

    # On a directed network a growing oscillation can come first, and need not come at 1/gain.
    high = next((K for K in 1.001 / gain.real * 2.0 ** np.arange(12) if rate(K) > 0), None)
    if high is None:
        return None
    K = brentq(rate, 1e-6 * high, high, xtol=1e-9 * high)
    (value, right), (other, left) = _leading(jacobian(K)), _leading(jacobian(K).T)
    left = left.conj() if value.imag * other.imag < 0 else left
    return left / (left @ right), right


def _leading(matrix: Any) -> tuple[complex, np.ndarray]:
    """The eigenvalue with the largest real part, and its vector."""
    symmetric = abs(matrix - matrix.T).max() <= 1e-14 * abs(matrix).sum(1).max()
    # A large network has many modes near the leading one, which take many restarts to tell apart.
    return leading_eigenpair(matrix, tolerance=1e-12, symmetric=symmetric, restarts=3000)
