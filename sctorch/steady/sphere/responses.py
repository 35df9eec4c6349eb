"""Where agents rest under a field, and how they give way to a change of it. Vectors are `[P, D, n]`."""

from typing import NamedTuple

import numpy as np

from sctorch.steady.block.kernel import LEAST_H_SQUARED

# A weaker field, relative to |H|, is taken at its limit. There the limit's error meets that of rounding.
_WEAK_FIELD = 1e-5


class Response(NamedTuple):
    """A change dH moves u by `across` dH − `lost` (axis · dH) axis."""

    u: np.ndarray
    axis: np.ndarray
    across: np.ndarray  # [P, n]
    lost: np.ndarray  # [P, n]
    inverse_pull: np.ndarray  # [P, n]: 1/|H|


def of_agents(anchor: np.ndarray, field: np.ndarray) -> Response:
    """Each points along its H, and only a change across that turns it."""
    u = anchor + field
    inverse = 1 / _lengths(u)
    u *= inverse[:, None]
    return Response(u, u, inverse, inverse, inverse)


def of_uniform_spheres(anchor: np.ndarray, field: np.ndarray, pole: np.ndarray) -> Response:
    """For agents who stand for uniform spheres: their response to a field along the pole, turned.

    Only sums over a whole sphere have a meaning, and in those all that lies across the field cancels.
    """
    topics = len(pole)
    height = pole @ anchor
    width_squared = ((anchor - pole[:, None] * height[:, None]) ** 2).sum(1)
    strength = _lengths(field)
    axis = field / strength[:, None]
    inverse = 1 / np.sqrt((height + strength) ** 2 + width_squared + LEAST_H_SQUARED)

    along = width_squared * inverse**3
    turning = (height + strength) * inverse / strength  # a change across the field only turns the mean
    across = np.where(strength * inverse < _WEAK_FIELD, inverse - along / (topics - 1), turning)
    return Response(across[:, None] * field, axis, across, across - along, inverse)


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("pdn,pdn->pn", vectors, vectors) + LEAST_H_SQUARED)
