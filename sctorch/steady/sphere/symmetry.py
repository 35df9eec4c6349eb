"""The symmetries of anchors on the sphere. Directions are `[D, n]`."""

from typing import Any

import numpy as np
from scipy.special import eval_gegenbauer

from sctorch.core.arguments import as_array
from sctorch.population import Population

_ZERO_MOMENT = 1e-11  # what rounding leaves of a moment that vanishes
_UNIFORM_UP_TO = 31  # the degree of the harmonics that must vanish, as they must on the circle


def may_be_symmetric(anchor: np.ndarray, weight: np.ndarray) -> bool:
    """Whether a rotation or a reflection may leave the anchors as they are.

    It would keep their mean and their axes. Nothing does, if the axes differ and the mean has a part on each.
    """
    anchor = anchor / (np.linalg.norm(anchor, axis=0) @ weight or 1)
    variances, axes = np.linalg.eigh((anchor * weight) @ anchor.T)
    are_tied = np.diff(variances).min() <= _ZERO_MOMENT * variances[-1]
    return bool(are_tied or abs(anchor @ weight @ axes).min() <= _ZERO_MOMENT)


def pole_of_uniform(
    population: Population, direction: np.ndarray, weight: np.ndarray, label: np.ndarray
) -> np.ndarray | None:
    """If the agents of each label are a quadrature of the uniform sphere, the axis on which it is exact."""
    orientations: list[Any] = [orientation for orientation, _ in population.limit_of]
    if not orientations or not hasattr(orientations[0], "center"):
        return None
    center = as_array(orientations[0].center).ravel()
    if len(center) != len(direction):
        return None
    pole = center / np.linalg.norm(center)

    order = len(pole) / 2 - 1
    degrees = np.arange(1, _UNIFORM_UP_TO + 1)[:, None]
    harmonics = eval_gegenbauer(degrees, order, pole @ direction) / eval_gegenbauer(degrees, order, 1)
    moments = [np.bincount(label, weight * terms) for terms in (*harmonics, *direction)]
    return pole if abs(np.array(moments)).max() <= _ZERO_MOMENT else None


def turned(vectors: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Vectors `[P, k, D]`, under orthogonal maps that take the unit vectors `start` `[P, D]` to `end`."""
    # Half a turn about the bisector of `start` and whichever of ±`end` is nearer, so that it is never short.
    side = np.where((start * end).sum(-1, keepdims=True) < 0, -1, 1)
    bisector = (start + side * end)[:, None]
    along = (vectors * bisector).sum(-1, keepdims=True) / (bisector**2).sum(-1, keepdims=True)
    return side[:, None] * (2 * along * bisector - vectors)
