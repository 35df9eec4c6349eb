"""From the values that resamples give to a 95% interval."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

LEVEL = 0.95
_NORMAL_QUANTILE = ndtri((1 + LEVEL) / 2)


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float = math.nan
    high: float = math.nan
    variance: float = math.nan  # of the resamples

    @property
    def interval(self) -> list[float]:
        return [self.low, self.high]


def widening(degrees_of_freedom: int) -> float:
    """Student's t over the normal quantile. It allows for a spread that is itself taken from few clusters."""
    return float(stdtrit(degrees_of_freedom, (1 + LEVEL) / 2) / _NORMAL_QUANTILE)


def with_interval(
    value: float, draws: np.ndarray, factor: float | None = None, least: float = 0.0, most: float = math.inf
) -> Estimate:
    """The middle of the draws, within what the quantity can be. Under a design, `factor` widens it.

    Few clusters can be drawn in few ways, so the draws then have too short tails. That interval therefore
    takes in Student's own too, which rests on their variance alone.
    """
    known = draws[~np.isnan(draws)]
    if not len(known):
        return Estimate(float(value))
    ends = np.quantile(known, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    if factor is not None:
        median = np.median(known)
        low, high = median + factor * (ends - median)
        reach = factor * _NORMAL_QUANTILE * known.std()
        ends = np.array([min(low, value - reach), max(high, value + reach)])
    low, high = ends.clip(least, most).tolist()
    return Estimate(float(value), low, high, float(known.var()))
