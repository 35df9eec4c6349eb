"""Estimates from independent runs, which lie along the last axis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, stdtrit

_TAIL = 0.025  # on each side of a 95% interval


@dataclass(frozen=True)
class Moments:
    """Each run's own averages of r. One that is at rest has no variance."""

    mean: np.ndarray
    variance: np.ndarray
    fourth_power: np.ndarray

    @property
    def square(self) -> np.ndarray:
        return self.variance + self.mean**2

    def without(self, run: int) -> "Moments":
        return Moments(*(np.delete(values, run, axis=-1) for values in vars(self).values()))

    def pooled_mean(self) -> np.ndarray:
        return self.mean.mean(-1)

    def pooled_square(self) -> np.ndarray:
        return self.square.mean(-1)

    def pooled_variance(self) -> np.ndarray:
        """Within runs and between them. What a short run's own variance lacks is in that of its mean."""
        return self.variance.mean(-1) + self.mean.var(-1, ddof=1)

    def pooled_binder(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):  # it is undefined where r is always 0
            return 1 - self.fourth_power.mean(-1) / (3 * self.pooled_square() ** 2)


def jackknife_error(statistic: Callable[[Moments], np.ndarray], moments: Moments) -> np.ndarray:
    """The standard error, from how the statistic changes as each run is left out."""
    n_runs = moments.mean.shape[-1]
    without_each = [statistic(moments.without(run)) for run in range(n_runs)]
    return np.sqrt((n_runs - 1) * np.var(without_each, axis=0))


@dataclass(frozen=True)
class MeanTime:
    """The mean time to an event, with its 95% interval."""

    estimate: np.ndarray  # NaN if no run had the event. Then `low` is all that is known.
    low: np.ndarray
    high: np.ndarray
    n_events: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, t_end: float) -> "MeanTime":
        """`times` is infinite for the runs that were watched until `t_end` in vain.

        If there are any, the rate is taken to be constant, as it is over a high barrier. The likeliest mean
        is then all the time watched, divided by the number of events, whose interval is Poisson's. If there
        are none, it is the plain mean, and its interval assumes no such thing.
        """
        n_runs = times.shape[-1]
        n_events = np.isfinite(times).sum(-1)
        watched = np.minimum(times, t_end)
        total = watched.sum(-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            estimate = np.where(n_events > 0, total / n_events, np.nan)
            low = total / gammaincinv(n_events + 1, 1 - _TAIL)
            high = np.where(n_events > 0, total / gammaincinv(n_events, _TAIL), np.inf)
            # Student's, for the logarithm, since times are skewed.
            relative_error = watched.std(-1, ddof=1) / (estimate * np.sqrt(n_runs))
        factor = np.exp(stdtrit(n_runs - 1, 1 - _TAIL) * np.nan_to_num(relative_error))
        is_complete = n_events == n_runs
        low = np.where(is_complete, estimate / factor, low)
        high = np.where(is_complete, estimate * factor, high)
        return cls(estimate, low, high, n_events)
