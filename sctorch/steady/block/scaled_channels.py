"""The channels of a linear field, scaled so that each one's mean is at most 1 long, as z is."""

from typing import NamedTuple

import numpy as np

from sctorch.steady.block.symmetry import symmetrising_factors
from sctorch.steady.interpolant import Interpolant
from sctorch.steady.linear_terms import LinearTerms

_SAME_FACTOR = 1e-12  # relative


class ScaledChannels(NamedTuple):
    """The field Uᵀ C V (w u), for one agent of each class."""

    listening: np.ndarray  # U [channel, class]
    speaking: np.ndarray  # V [channel, class]
    matrix: Interpolant  # C [channel, channel]

    @classmethod
    def of(cls, terms: LinearTerms, first: np.ndarray, weight: np.ndarray) -> "ScaledChannels":
        """`first` has one agent of each class, and `weight` the most that each class has."""
        listening = terms.listening[:, first]
        speaking = terms.speaking[:, first]
        heard = or_one(abs(listening) @ weight)
        spoken = or_one(abs(speaking) @ weight)
        return cls(
            listening=np.ascontiguousarray(listening / heard[:, None]),
            speaking=np.ascontiguousarray(speaking / spoken[:, None]),
            matrix=terms.matrix.mapped(lambda matrix: heard[:, None] * matrix * spoken),
        )

    def has_energy(self, values: np.ndarray) -> bool:
        """Whether the flow descends one, at each of these values of the parameter."""
        return all(map(self._is_reciprocal, self.matrix(values)))

    def repels(self, values: np.ndarray) -> bool:
        """Whether anyone may be repelled, at any of them."""
        has_signs = (self.listening < 0).any() or (self.speaking < 0).any()
        return bool((self.matrix(values).real < 0).any() or (has_signs and not self.has_energy(values)))

    def _is_reciprocal(self, matrix: np.ndarray) -> bool:
        """Whether other weights for the agents would make the coupling symmetric."""
        if matrix.imag.any():
            return False
        if len(matrix) == 1:
            loop = self.listening * self.speaking
            return bool((loop >= 0).all() or (loop <= 0).all())
        if not np.allclose(self.listening, self.speaking, rtol=_SAME_FACTOR, atol=0):
            return False
        if np.allclose(matrix, matrix.T, rtol=_SAME_FACTOR, atol=0):
            return True
        are_groups = ((self.listening != 0).sum(0) <= 1).all()
        return bool(are_groups) and symmetrising_factors(matrix.real) is not None


def or_one(sizes: np.ndarray) -> np.ndarray:
    """As a divisor, for a channel that nobody uses."""
    return np.where(sizes > 0, sizes, 1)
