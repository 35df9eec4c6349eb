"""A rule over u in (0, 1) for a quantile function that may jump, and may be singular at its ends."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Legendre

_CELLS, _DEPTH, _MOST_CELLS = 512, 40, 2**14
# Lobatto's nodes include a cell's ends, so that no jump can hide beside one.
_NODES = np.r_[-1, Legendre.basis(7).deriv().roots(), 1]
_WEIGHTS = 2 / (8 * 7 * Legendre.basis(7)(_NODES) ** 2)


def _in_cells(left: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points u and their weights `[cells, 8]`. Cells are in the tanh-sinh variable, which crowds the ends."""
    t = left[:, None] + width[:, None] * (_NODES + 1) / 2
    u, rest = (1 / (1 + np.exp(sign * math.pi * np.sinh(t))) for sign in (-1, 1))
    return u, math.pi * np.cosh(t) * u * rest * width[:, None] * _WEIGHTS / 2


def adaptive_rule(
    f: Callable[[np.ndarray], np.ndarray], gaps: tuple[float, float], tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights from gaps[0] to 1 − gaps[1], in cells that are halved wherever f is rough.

    `f` maps points `[n]` to values `[*batch, n]`.
    """

    def integrals(left: np.ndarray, width: np.ndarray) -> np.ndarray:
        u, weight = _in_cells(left, width)
        return (f(u.ravel()).reshape(-1, *u.shape) * weight).sum(-1)

    low, high = (math.asinh(math.log(1 / gap - 1) / math.pi) for gap in gaps)
    left, width = np.linspace(-low, high, _CELLS, endpoint=False), np.full(_CELLS, (low + high) / _CELLS)
    done = []
    for depth in range(_DEPTH):
        halves = integrals(left, width / 2) + integrals(left + width / 2, width / 2)
        rough = (abs(integrals(left, width) - halves) > tolerance).any(0)
        rough &= depth + 1 < _DEPTH and rough.sum() < _MOST_CELLS
        done.append(_in_cells(left[~rough], width[~rough]))
        left, width = np.r_[left[rough], left[rough] + width[rough] / 2], np.tile(width[rough] / 2, 2)
        if not len(left):
            break
    u, weight = (np.concatenate(parts).ravel() for parts in zip(*done, strict=True))
    return u, weight
