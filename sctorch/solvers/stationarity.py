"""The average of a noisy series, its standard error, and whether the series is fit to have them.

All three come from the slowest cosines in the series. If it is stationary, and long beside its correlation
time, their amplitudes are independent, and each varies as much as the average does. So their mean square
is the square of the average's error. The slowest stand out if it drifts.
"""

from dataclasses import dataclass

import numpy as np

BURN_IN = 0.25  # of a run, which is left out of its averages
FEWEST_SAMPLES = 128  # and the fewest bins, so that the fastest of the cosines has eight to a wave

_COSINES = 32  # the degrees of freedom of the error: ± 2 errors then hold 94.6% of a Student's t
_MOST_SLOW = 0.5  # of the variance, in those cosines: the series lasts 100 correlation times
_AMPLY_FAST = 0.25  # 240 of them. Nearer the limit, the series that pass are the unusually quiet ones.
_SLOWEST = (1, 2, 4, 8)  # so many cosines are tried against the rest, for a drift or a slow wander
_FALSE_ALARMS = 0.004  # the chance that one of those trials condemns a member that is stationary
_SUSPECT = 0.1  # a smaller chance in the last trial does not condemn, but widens the error
_MOST_IN_A_BURST = 0.5  # of the variance, in a 32nd of the series: a lone excursion, or a jump near an end
_FARTHEST_END = 4.5  # standard deviations. A series that begins or ends farther from its average has jumped.


@dataclass(frozen=True)
class Averages:
    """The numbers are `[member, series]`. The verdicts are `[member]`, and are on all of its series."""

    mean: np.ndarray
    variance: np.ndarray
    error: np.ndarray  # of the mean. It is infinite if there are too few samples to say.
    is_stationary: np.ndarray
    is_ample: np.ndarray  # stationary with room to spare, so that a run which stops here is not a lucky one


def whole_bins(n_samples: int) -> int:
    """The most of these samples that fill bins of equal length."""
    return n_samples - n_samples % _bin_length(n_samples)


def _bin_length(n_samples: int) -> int:
    return max(n_samples // FEWEST_SAMPLES, 1)


class Bins:
    """Takes series piece by piece, and keeps only their sums over at most 255 bins of equal length.

    Time is the last axis, so that each sum is taken in one order, however many members there are.
    """

    def __init__(self, shape: tuple[int, ...], n_samples: int) -> None:
        assert n_samples == whole_bins(n_samples)
        self.length = _bin_length(n_samples)
        self.n_taken = 0
        self.origin = np.zeros(shape)  # the first sample. Squares about 0 would lose a small variance.
        self.sums = np.zeros((*shape, n_samples // self.length))
        self.squares = np.zeros_like(self.sums)

    def add(self, samples: np.ndarray) -> None:
        """Take the next `samples`, `[member, series, time]`."""
        if not self.n_taken:
            self.origin = samples[..., 0].astype(float)
        offsets = np.ascontiguousarray(samples - self.origin[..., None])
        bin_of_each = (self.n_taken + np.arange(samples.shape[-1])) // self.length
        bins, starts = np.unique(bin_of_each, return_index=True)
        self.sums[..., bins] += np.add.reduceat(offsets, starts, axis=-1)
        self.squares[..., bins] += np.add.reduceat(offsets**2, starts, axis=-1)
        self.n_taken += samples.shape[-1]

    def averages(self, rounding: float) -> Averages:
        """Once all the samples are in. A series that varies by no more than `rounding` is constant."""
        means = self.sums / self.length
        mean = means.mean(-1, keepdims=True)
        spreads = np.maximum(self.squares / self.length - 2 * mean * means + mean**2, 0)
        variance = spreads.mean(-1)
        average = self.origin + mean[..., 0]
        if self.n_taken < FEWEST_SAMPLES:
            none = np.zeros(len(average), bool)
            return Averages(average, variance, np.full_like(variance, np.inf), none, none)

        is_constant = variance <= rounding**2
        powers = _slow_powers(means)
        slow_share = powers.sum(-1) / np.where(is_constant, np.inf, variance)
        powers = powers / _fall_off(slow_share)
        chances = _chances(powers)
        n_trials = len(_SLOWEST) * means.shape[-2]
        drifts = chances.min(0) < _FALSE_ALARMS / n_trials
        is_fit = (slow_share <= _MOST_SLOW) & ~drifts & ~_has_a_lone_event(spreads)
        is_stationary = (is_fit | is_constant).all(-1)

        # A faint, slow wander beneath the quick noise shows only in the slowest cosines.
        of_slowest = powers[..., : _SLOWEST[-1]].mean(-1)
        error = np.sqrt(np.where(chances[-1] < _SUSPECT, of_slowest, powers.mean(-1)))
        is_ample = is_stationary & (slow_share <= _AMPLY_FAST).all(-1)
        return Averages(average, variance, error, is_stationary, is_ample)


def _slow_powers(means: np.ndarray) -> np.ndarray:
    """The part of the variance that is in each of the slowest cosines."""
    from scipy.fft import dct

    amplitudes = dct(means, norm="ortho", axis=-1)[..., 1 : _COSINES + 1]
    return amplitudes**2 / means.shape[-1]


def _fall_off(slow_share: np.ndarray) -> np.ndarray:
    """The power that each cosine should have, beside that of the average.

    Under a correlation exp(−t/τ) it is 1/(1 + ω²τ²), and the cosines up to ω hold (2/π) arctan ωτ of the
    variance. So that share gives τ. It is taken no further than a stationary series may go.
    """
    fastest = np.tan(np.pi / 2 * np.minimum(slow_share, _MOST_SLOW))  # ωτ of the last cosine
    each = fastest[..., None] * np.arange(1, _COSINES + 1) / _COSINES
    return 1 / (1 + each**2)


def _chances(powers: np.ndarray) -> np.ndarray:
    """For each count in `_SLOWEST`, the chance that so many cosines would so outweigh the rest."""
    from scipy.special import fdtrc

    chances = []
    for count in _SLOWEST:
        own = powers[..., :count].mean(-1)
        others = powers[..., count:].mean(-1)
        with np.errstate(divide="ignore", invalid="ignore"):  # a constant series has no power
            chances.append(fdtrc(count, _COSINES - count, own / others))  # Fisher's F
    return np.array(chances)


def _has_a_lone_event(spreads: np.ndarray) -> np.ndarray:
    """From each bin's mean square distance from the average."""
    width = spreads.shape[-1] // _COSINES
    stretches = np.lib.stride_tricks.sliding_window_view(spreads, width, axis=-1).sum(-1)
    has_a_burst = stretches.max(-1) > _MOST_IN_A_BURST * spreads.sum(-1)
    has_a_far_end = spreads[..., [0, -1]].max(-1) > _FARTHEST_END**2 * spreads.mean(-1)
    return has_a_burst | has_a_far_end
