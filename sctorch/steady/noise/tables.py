"""Functions of κ = |H|/T as piecewise polynomials in the sharpness x = |H|/(|H| + `KNEE` T).

x runs from 0 to 1 as κ runs from 0 to ∞, so one table serves every temperature.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from numpy import ndarray
from numpy.polynomial import chebyshev

from sctorch.core import von_mises
from sctorch.solvers.engines.fused.intrinsics import inlined

KNEE = 6.0  # the κ at x = ½. It spreads the bends of the Bessel functions evenly over a table.

# These give the responses to rounding.
_PIECES = 128
_TERMS = 7


def tabulated(function: Callable[[ndarray], ndarray], n_pieces: int, n_terms: int) -> ndarray:
    """The coefficients `[term, piece, k]`, highest first, of a function from x `[P]` to values `[P, k]`.

    Each is in a variable that runs from 0 to 1 over its piece.
    """
    nodes = (1 + chebyshev.chebpts1(n_terms)) / 2
    x = (nodes[:, None] + np.arange(n_pieces)) / n_pieces
    values = function(x.ravel()).reshape(n_terms, -1)
    return np.linalg.solve(np.vander(nodes), values).reshape(n_terms, n_pieces, -1)


@cache
def response_table() -> ndarray:
    """For `responses`, `[piece, term, 2]`: χ⊥ and χ∥/T, where |H| + `KNEE` T is 1."""

    def scaled_responses(x: ndarray) -> ndarray:
        pull = torch.from_numpy(x)
        T = (1 - pull) / KNEE
        across, along = von_mises.responses(pull, T)
        return torch.stack([across, along / T], -1).numpy()

    return np.ascontiguousarray(tabulated(scaled_responses, _PIECES, _TERMS).swapaxes(0, 1))


@inlined
def responses(table: ndarray, pull: float, T: float) -> tuple[float, float, float]:
    """χ⊥, χ∥/T and 1/(|H| + `KNEE` T), within a kernel.

    An agent's mean phasor is χ⊥ H. It depends on H/T alone, so its derivative in T is −χ∥ H/T.
    """
    inverse = 1 / (pull + KNEE * T)
    place = pull * inverse * _PIECES
    piece = np.uint64(place if place < _PIECES - 1 else _PIECES - 1)  # NaN too stays inside the table
    within = place - piece
    across = along = 0.0
    for term in range(_TERMS):
        across = across * within + table[piece, term, 0]
        along = along * within + table[piece, term, 1]
    return across * inverse, along * inverse * inverse, inverse
