"""The leading rate of a model with variables, however slow those are."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator

from sctorch.core.eigenvalues import leading_rate
from sctorch.steady.full.flow import Flow
from sctorch.steady.full.merging import merged
from sctorch.steady.full.operator import Operator
from sctorch.steady.full.tamed import tamed
from sctorch.steady.variation import Variation

_DENSE_UP_TO = 400  # entries of the state. Beyond, ARPACK is quicker than all the eigenvalues.

# The slowest variables, as a share of the opinions' speed, whose rates can be told apart, and from 0.
_SLOWEST_IN_A_MATRIX = 1e-12
_SLOWEST_ALONE = 1e-6  # for ARPACK, if they have a few entries
_SLOWEST_IN_A_CROWD = 3e-3  # and if they have many
_FEW = 8

_NEAREST_TO_POLE = 1e-7  # relative; a leading rate that is nearer than this to −ε is given as −ε
_LOG_TOLERANCE = 1e-11
_FINEST_SHARE = 1e-4  # of that, which is near rounding


class Rates:
    """States `[P, size]` are flat, and those of the variation's own agents."""

    def __init__(self, variation: Variation) -> None:
        flow = Flow(variation)
        self._entries = np.arange(flow.size)
        smaller = merged(flow)
        if smaller:
            _, of_classes = np.unique(smaller.to_agents, return_index=True)
            self._entries = of_classes[smaller.to_halves]
            flow = smaller.halves
        self._own_flow = flow
        self._flow = tamed(flow, slow=0)
        self._is_small = flow.size <= _DENSE_UP_TO

    @cached_property
    def _resolvable(self) -> Flow:
        flow = self._own_flow
        slowest = _SLOWEST_ALONE if flow.size - flow.n_opinions <= _FEW else _SLOWEST_IN_A_CROWD
        if self._is_small:
            slowest = _SLOWEST_IN_A_MATRIX
        return tamed(flow, slow=slowest, to=slowest)

    @property
    def is_rough(self) -> bool:
        """Whether `leading` has to take some variable for faster than it is."""
        return self._resolvable.is_hastened

    def leading(self, states: np.ndarray, values: np.ndarray, n_neutral: np.ndarray) -> np.ndarray:
        """The least damped rate `[P]` for its size, besides the `n_neutral` `[P]` that are nearest to 0.

        A pair that is about to cross is that one, though a slow variable's rate has a larger real part.
        """
        states = states[:, self._entries]
        if self._is_small:
            _, jacobian = self._resolvable.matrices(states, values)
            rates = np.linalg.eigvals(np.nan_to_num(jacobian[..., :-1], posinf=0, neginf=0))
        else:
            rates = np.array([self._outermost(*point) for point in zip(states, values, strict=True)])
        nearness = abs(rates).argsort(-1).argsort(-1)
        is_neutral = nearness < np.minimum(n_neutral, rates.shape[1] - 1)[:, None]
        leader = np.where(is_neutral | np.isnan(rates), -np.inf, np.cos(np.angle(rates))).argmax(-1)
        return rates[np.arange(len(rates)), leader]

    def _outermost(self, state: np.ndarray, value: float) -> np.ndarray:
        """A few rates, which are exact enough for their signs."""
        blank = np.zeros(len(state))
        times = self._resolvable.products(state, value).times
        return Operator(
            times, by_s=blank, diagonal=self._typical_rate + blank, residual=blank
        ).spectrum.values

    @cached_property
    def _typical_rate(self) -> float:
        speeds = abs(self._flow.velocities(*self._flow.trials(2)))
        return float(np.median(speeds[:, : self._flow.n_opinions].max(0)))

    def _jacobian(self, state: np.ndarray, value: float) -> Any:
        """A matrix if it is small, and otherwise an operator."""
        state = state[self._entries]
        if self._is_small:
            _, (derivative,) = self._flow.matrices(state[None], np.array([value]))
            return derivative[:, :-1]
        return _operator(self._flow.products(state, value).times, len(state))

    def growth_rate(self, state: np.ndarray, value: float) -> float:
        """The largest real part, or NaN if it cannot be resolved."""
        return math.nan if self.is_rough else leading_rate(self._jacobian(state, value))

    def growth_rate_of_descent(self, state: np.ndarray, value: float) -> float:
        """The same in a gradient flow, in which each variable relaxes to a target at its own rate ε.

        A mode of the rate λ moves a variable by ε/(λ + ε) of its target's move. That leaves a matrix for the
        opinions alone, whose leading eigenvalue falls as λ rises, and must equal λ.
        """
        jacobian = self._jacobian(state, value)
        n = self._flow.n_opinions
        is_variable = np.arange(self._flow.size) >= n
        decay = -(jacobian @ is_variable.astype(float))[n:]  # each entry's ε
        slowest = decay.min()

        def of_opinions(above_pole: float) -> float:
            gaps = above_pole + (decay - slowest)  # λ + ε, without cancellation
            if self._is_small:
                return leading_rate(jacobian[:n, :n] + jacobian[:n, n:] / gaps @ jacobian[n:, :n])

            def times(opinions: np.ndarray) -> np.ndarray:
                driven = (jacobian @ np.append(opinions, np.zeros_like(gaps)))[n:]
                return (jacobian @ np.append(opinions, driven / gaps))[:n]

            return leading_rate(_operator(times, n))

        return _fixed_point(of_opinions, slowest)


def _fixed_point(rate_at: Callable[[float], float], slowest: float) -> float:
    """λ = rate_at(λ + slowest), for a falling function. The unknown is the logarithm of that argument."""

    def gap(logarithm: float) -> float:
        above_pole = math.exp(logarithm)
        return rate_at(above_pole) - (above_pole - slowest)

    lowest = _NEAREST_TO_POLE * slowest
    if gap(math.log(lowest)) <= 0:
        return -slowest
    without_lag = rate_at(slowest)
    highest = 2 * (slowest + max(without_lag, 0))
    # Beside a fast variable's ε, λ is a small difference, and needs more digits.
    tolerance = _LOG_TOLERANCE * np.clip(abs(without_lag) / slowest, _FINEST_SHARE, 1)
    try:
        return math.exp(brentq(gap, math.log(lowest), math.log(highest), xtol=tolerance)) - slowest
    except ValueError:  # ARPACK has not converged
        return math.nan


def _operator(times: Callable[[np.ndarray], np.ndarray], size: int) -> LinearOperator:
    return LinearOperator((size, size), lambda vector: times(vector.ravel()), dtype=float)
