"""A rule over u in (0, 1) for a quantile function that may jump, and may be singular at its ends.

Its cells lie along the tanh-sinh variable t, with u = 1/(1 + exp(−π sinh t)), which crowds the ends of
(0, 1). Each cell has a Lobatto rule, whose nodes include the cell's ends, so that no jump can hide there.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Legendre

_FIRST_CELLS = 512
_MOST_ROUNDS = 40  # of halving, after which the cell around a jump is too narrow to matter
_MOST_ROUGH_CELLS = 2**14  # a function that is rough everywhere would double the work in each round

# Lobatto's rule on [−1, 1].
_N_NODES = 8
_LEGENDRE = Legendre.basis(_N_NODES - 1)
_NODES = np.concatenate([[-1], _LEGENDRE.deriv().roots(), [1]])
_WEIGHTS = 2 / (_N_NODES * (_N_NODES - 1) * _LEGENDRE(_NODES) ** 2)


def adaptive_rule(
    f: Callable[[np.ndarray], np.ndarray], gaps: tuple[float, float], tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights over (0, 1), in cells that are halved wherever f is rough.

    Args:
        f: From points `[n]` to values `[*batch, n]`.
        gaps: How far from 0 and from 1 the rule stops.
        tolerance: A cell is rough if to halve it changes its integral by more, for any member.
    """

    def integrals(left: np.ndarray, width: np.ndarray) -> np.ndarray:
        """Over each cell, `[members, cells]`."""
        u, weights = _rule_in_cells(left, width)
        values = f(u.ravel()).reshape(-1, *u.shape)
        return (values * weights).sum(-1)

    first_t = -_reach_of(gaps[0])
    last_t = _reach_of(gaps[1])
    left = np.linspace(first_t, last_t, _FIRST_CELLS, endpoint=False)
    width = np.full(_FIRST_CELLS, (last_t - first_t) / _FIRST_CELLS)

    kept_points = []
    kept_weights = []
    for rounds in range(1, _MOST_ROUNDS + 1):
        half = width / 2
        in_halves = integrals(left, half) + integrals(left + half, half)
        is_rough = (abs(integrals(left, width) - in_halves) > tolerance).any(0)
        if rounds == _MOST_ROUNDS or is_rough.sum() >= _MOST_ROUGH_CELLS:
            is_rough[:] = False  # they are kept as they are

        u, weights = _rule_in_cells(left[~is_rough], width[~is_rough])
        kept_points.append(u)
        kept_weights.append(weights)
        if not is_rough.any():
            break
        left = np.concatenate([left[is_rough], (left + half)[is_rough]])
        width = np.tile(half[is_rough], 2)
    return np.concatenate(kept_points).ravel(), np.concatenate(kept_weights).ravel()


def _reach_of(gap: float) -> float:
    """The |t| at which u is `gap` away from an end."""
    return math.asinh(math.log(1 / gap - 1) / math.pi)


def _rule_in_cells(left: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points u and their weights, `[cells, nodes]`, for the cells from t = `left` to `left + width`."""
    t = left[:, None] + width[:, None] * (_NODES + 1) / 2
    exponent = math.pi * np.sinh(t)
    u = 1 / (1 + np.exp(-exponent))
    one_minus_u = 1 / (1 + np.exp(exponent))  # to subtract would lose its digits
    du_dt = math.pi * np.cosh(t) * u * one_minus_u
    return u, du_dt * width[:, None] * _WEIGHTS / 2
