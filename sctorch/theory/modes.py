"""The first mode of K S − diag ρ to grow as K rises, by ARPACK."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from sctorch.core.eigenvalues import leading_eigenpair

_EIGENVALUE_TOLERANCE = 1e-12
_RESTARTS = 3000  # a large network has many modes near the leading one, which take many to tell apart
_NO_GAIN = 1e-10  # of the greatest possible gain: less than this may be the eigensolver's error
_ASYMMETRY = 1e-14  # of a matrix's size: less than this is rounding

# The search for the onset on a directed network.
_JUST_ABOVE = 1.001  # so that an onset at 1/gain itself lies within the first bracket
_DOUBLINGS = 12  # of the bracket's top, after which the state counts as stable at any K
_BRACKET_BOTTOM = 1e-6  # of its top: the convictions still hold every mode there
_K_TOLERANCE = 1e-9  # of its top. Only the eigenvectors are kept, and K is computed again from them.


def first_to_grow(S: Any, rho: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The left and right eigenvectors of the mode that goes first, or None if none does.

    Args:
        S: The social part of the Jacobian at K = 1, sparse `[N, N]`.
        rho: The convictions `[N]`, all above 0.
        size: The greatest total pull on an agent at K = 1, against which rounding is judged.

    Returns:
        Two vectors `[N]`, scaled so that left · right is real.
    """
    if not S.count_nonzero():
        return None
    # A rate passes through 0 where 1/K is an eigenvalue of ρ^{−1/2} S ρ^{−1/2}: the gain of its mode.
    scaling = sparse.diags_array(rho**-0.5)
    gain, mode = _leading(scaling @ S @ scaling)
    if gain.real <= _NO_GAIN * size / rho.min():
        return None
    if _is_symmetric(S, size):
        vector = scaling @ mode
        return vector, vector
    return _first_to_grow_if_directed(S, rho, gain.real)


def _first_to_grow_if_directed(S: Any, rho: np.ndarray, gain: float) -> tuple[np.ndarray, np.ndarray] | None:
    """A growing oscillation can come first, and need not come at K = 1/gain, so the rate is followed."""

    def jacobian(K: float) -> Any:
        return K * S - sparse.diags_array(rho)

    def rate(K: float) -> float:
        value, _ = _leading(jacobian(K))
        return value.real

    for top in _JUST_ABOVE / gain * 2.0 ** np.arange(_DOUBLINGS):
        if rate(top) > 0:
            break
    else:
        return None
    K = brentq(rate, _BRACKET_BOTTOM * top, top, xtol=_K_TOLERANCE * top)

    right_value, right = _leading(jacobian(K))
    left_value, left = _leading(jacobian(K).T)
    if right_value.imag * left_value.imag < 0:  # they are the two halves of a conjugate pair
        left = left.conj()
    return left / (left @ right), right


def _leading(matrix: Any) -> tuple[complex, np.ndarray]:
    """The eigenvalue with the largest real part, and its vector."""
    symmetric = _is_symmetric(matrix, size=abs(matrix).sum(1).max())
    return leading_eigenpair(matrix, tolerance=_EIGENVALUE_TOLERANCE, symmetric=symmetric, restarts=_RESTARTS)


def _is_symmetric(matrix: Any, size: float) -> bool:
    return abs(matrix - matrix.T).max() <= _ASYMMETRY * size
