"""Arnoldi's method, and GMRES on it.

SciPy's GMRES orthogonalises in a Python loop, which takes ten times as long as the products here.
"""

from collections.abc import Callable, Iterator

import numpy as np

Times = Callable[[np.ndarray], np.ndarray]  # a linear map

_BASIS = 80  # vectors in a solve, before it restarts
_MOSTLY_CANCELLED = 0.1  # of a vector's length. What remains has lost digits, and is orthogonalised again.
_EXHAUSTED = 1e-12  # what remains is rounding


def arnoldi(times: Times, start: np.ndarray, steps: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """After each step k, an orthonormal basis `[k, n]` from `start`, and the map `[k + 1, k]` in it."""
    basis = np.empty((steps + 1, len(start)))
    hessenberg = np.zeros((steps + 1, steps))
    basis[0] = start / (np.linalg.norm(start) or 1)
    for k in range(1, steps + 1):
        vector = times(basis[k - 1])
        whole_length = np.sqrt(vector @ vector)
        if not np.isfinite(whole_length):
            yield basis[:k], hessenberg[: k + 1, :k]
            return
        for _ in range(2):
            overlap = basis[:k] @ vector
            vector = vector - overlap @ basis[:k]
            hessenberg[:k, k - 1] += overlap
            length = np.sqrt(vector @ vector)
            if length > _MOSTLY_CANCELLED * whole_length:
                break
        is_exhausted = length <= _EXHAUSTED * whole_length
        hessenberg[k, k - 1] = 0 if is_exhausted else length
        yield basis[:k], hessenberg[: k + 1, :k]
        if is_exhausted:
            return
        basis[k] = vector / length


def gmres(times: Times, right: np.ndarray, tolerance: float, restarts: int = 0) -> tuple[np.ndarray, float]:
    """x with times(x) = right, or as near as it comes; and the share of `right` that is left unmet."""
    x = np.zeros_like(right)
    size = np.linalg.norm(right)
    if not size:
        return x, 0.0
    remainder = right
    for _ in range(restarts + 1):
        x += _one_cycle(times, remainder, tolerance * size)
        remainder = right - times(x)
        left = float(np.linalg.norm(remainder) / size)
        if not left > 2 * tolerance:  # the estimate within a cycle is a little off
            break
    return x, left


def _one_cycle(times: Times, right: np.ndarray, enough: float) -> np.ndarray:
    size = np.linalg.norm(right)
    # The vector that is orthogonal to the columns of the small matrix gives the remainder, without a solve.
    normal = np.ones(_BASIS + 1)
    for basis, hessenberg in arnoldi(times, right, _BASIS):  # noqa: B007, since the last is wanted
        k = hessenberg.shape[1]
        if not hessenberg[k, -1]:
            break
        normal[k] = -(normal[:k] @ hessenberg[:k, -1]) / hessenberg[k, -1]
        if size < enough * np.linalg.norm(normal[: k + 1]):
            break
    target = np.zeros(len(hessenberg))
    target[0] = size
    return np.linalg.lstsq(hessenberg, target)[0] @ basis
