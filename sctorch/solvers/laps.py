"""One lap of a limit cycle: the least and the greatest r, and a state whose r is the average."""

import math

import numpy as np
from torch import Tensor

from sctorch.solvers.endings import Endings
from sctorch.solvers.problem import Problem
from sctorch.solvers.status import Status
from sctorch.solvers.tracks import Track, each_after, interpolated, unwound

_FEWEST_SAMPLES, _MOST_SAMPLES = 128, 2**16  # in a lap
_FINER_BY = 64  # than the samples. Straight lines then follow z to about 1e-7, and the corners of |z| too.
_MOST_FINE_SAMPLES = 2**21
_SAMPLES_AT_ONCE = 2**21


def measured(problem: Problem, state: Tensor, period: np.ndarray, noise: float) -> Endings:
    """The endings of members that are on cycles, whose periods are within a factor of 2 or so.

    The samples double until they resolve z about as finely as `noise` allows. A member for which that takes
    too many stays unsettled.
    """
    endings = Endings.unsettled(problem, state)
    topics = problem.model.population.topics
    n_samples = _FEWEST_SAMPLES
    left = np.arange(len(state))
    while len(left) and n_samples <= _MOST_SAMPLES:
        n_fine = min(_FINER_BY * n_samples, _MOST_FINE_SAMPLES)
        n_slabs = min(len(left), math.ceil(len(left) * n_fine * topics / _SAMPLES_AT_ONCE))
        for index in np.array_split(left, n_slabs):
            start = problem.part_of(state, index)
            endings.put(index, _lap(problem.part(index), start, period[index], n_samples, n_fine, noise))
        left = np.flatnonzero(endings.status == Status.UNSETTLED)
        n_samples *= 2
    return endings


def _lap(
    problem: Problem, state: Tensor, period: np.ndarray, n_samples: int, n_fine: int, noise: float
) -> Endings:
    track = Track.of(problem, state, period.min() / n_samples, period.max())
    length = period / track.spacing  # of each member's lap, in samples
    places = length[:, None] * np.arange(n_samples) / n_samples
    members = np.arange(len(state))[:, None]
    samples = np.moveaxis(interpolated(track.z, places, members), -1, 0)  # [D, member, sample]
    harmonics = np.fft.rfft(samples, norm="forward")
    highest = np.linalg.norm(harmonics[..., n_samples // 4 :], axis=0)
    is_resolved = highest.max(-1) <= 10 * noise  # the harmonics that are lost are far smaller still
    if not is_resolved.any():
        return Endings.unsettled(problem, state)

    z = _on_a_finer_grid(harmonics, n_fine)
    r = np.linalg.norm(z, axis=0)
    # Where r does not vary, as in a steady rotation, a projection of the state marks the moment instead.
    marker = r.copy()
    is_constant = np.ptp(r, axis=-1) < 100 * noise
    projection = interpolated(track.points[..., 0], places[is_constant], members[is_constant])
    marker[is_constant] = _on_a_finer_grid(np.fft.rfft(projection, norm="forward"), n_fine)

    moment = _rise_through_the_mean(marker, track, length)
    endings = Endings.unsettled(problem, unwound(problem, each_after(problem, state, moment * period)))
    endings.status[is_resolved] = Status.OSCILLATING
    endings.period[is_resolved] = period[is_resolved]
    endings.r_min[is_resolved] = _nearest_to_zero(z)[is_resolved]
    endings.r_max[is_resolved] = r.max(-1)[is_resolved]
    return endings


def _on_a_finer_grid(harmonics: np.ndarray, n_fine: int) -> np.ndarray:
    return np.fft.irfft(harmonics[..., :-1], n_fine, norm="forward")


def _nearest_to_zero(z: np.ndarray) -> np.ndarray:
    """The least |z| on each closed curve of `[D, member, sample]`. It may pass 0 between two samples."""
    side = np.roll(z, -1, -1) - z
    squared_length = np.maximum((side**2).sum(0), np.finfo(float).tiny)
    share = np.clip(-(z * side).sum(0) / squared_length, 0, 1)
    bend = side - np.roll(side, 1, -1)  # a straight side would cut the curve's corners
    return np.linalg.norm(z + share * side - share * (1 - share) / 2 * bend, axis=0).min(-1)


def _rise_through_the_mean(marker: np.ndarray, track: Track, length: np.ndarray) -> np.ndarray:
    """When each member's `marker` does so, as a share of the lap.

    Of several such moments it takes the one at which a projection of the state is greatest. So the choice
    does not depend on where the lap began.
    """
    now = marker - marker.mean(-1, keepdims=True)
    then = np.roll(now, -1, -1)
    member, sample = np.nonzero((now < 0) & (then >= 0))
    within = now[member, sample] / (now[member, sample] - then[member, sample])
    moments = (sample + within) / marker.shape[-1]
    height = interpolated(track.points[..., 1], moments * length[member], member)

    chosen = np.zeros(len(marker))
    rising = np.argsort(height)
    chosen[member[rising]] = moments[rising]  # the last to be written stands
    return chosen
