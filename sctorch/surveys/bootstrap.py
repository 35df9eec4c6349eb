"""What a sample of people says about consensus, and how much of it is the luck of the sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sctorch.core.progress import progress
from sctorch.errors import warn
from sctorch.surveys import resampling
from sctorch.surveys.intervals import Estimate, widening, with_interval
from sctorch.surveys.resampling import Strata
from sctorch.surveys.sample import Sample, components
from sctorch.surveys.spaces import Onset, Space, space_of

FEW_PEOPLE = 30  # with fewer, an interval is too narrow
FEW_DEGREES = 8  # of freedom; with fewer, widening by Student's t is itself too rough
_MOST_RANDOM_SAMPLES = 2000  # they give a variance to about 3%, which is enough for a design effect


@dataclass(frozen=True)
class Estimates(Onset):
    """The shares are those of the resamples."""

    r0: Estimate
    K_half: Estimate
    z_half: Any  # complex for two topics, and else `[D]`
    by_jump: bool
    jump_share: float
    other_side_share: float  # whose z_half is more than a quarter turn from the sample's own
    reversed_shares: list[float]  # whose z_half has the other sign, on each topic


class _Statistics(NamedTuple):
    """Each has a row for each set of weights."""

    r0: np.ndarray
    onset: np.ndarray  # in the form of the `Space`
    K_half: np.ndarray
    z_half: np.ndarray
    by_jump: np.ndarray


def estimate(sample: Sample, resamples: int, seed: int) -> Estimates:
    """The sample's own values, with percentile intervals. There are none if it lies in a single cluster."""
    space = space_of(sample)
    own = _statistics(space, sample.kinds.weight[None], is_resample=False)
    factor = None
    if sample.design is None:
        batches = resampling.by_respondent(sample, resamples, seed)
    else:
        strata = Strata.of(sample.design)
        if strata.degrees_of_freedom == 0:
            return _with_intervals(space, own, _none_like(own), factor)
        batches = resampling.by_cluster(sample, strata, resamples, seed)
        factor = widening(strata.degrees_of_freedom)

    draws = _joined([_none_like(own), *_of_batches(space, batches, resamples)])
    lost = resamples - int(np.isfinite(draws.K_half).sum())
    if lost:
        warn(f"K_half was not found in {lost} of {resamples} resamples. Its interval leaves them out.")
    return _with_intervals(space, own, draws, factor)


def design_effects(sample: Sample, estimates: Estimates, resamples: int, seed: int) -> tuple[float, float]:
    """The variances of r0 and of K_half, over those in simple random samples of as many people."""
    resamples = min(resamples, _MOST_RANDOM_SAMPLES)
    draws = _joined(_of_batches(space_of(sample), resampling.at_random(sample, resamples, seed), resamples))

    def effect(found: Estimate, simple: np.ndarray) -> float:
        variance = with_interval(found.value, simple).variance
        return found.variance / variance if variance > 0 else math.nan

    return effect(estimates.r0, draws.r0), effect(estimates.K_half, draws.K_half)


def _none_like(statistics: _Statistics) -> _Statistics:
    return _Statistics(*(each[:0] for each in statistics))


def _joined(batches: list[_Statistics]) -> _Statistics:
    return _Statistics(*map(np.concatenate, zip(*batches, strict=True)))


def _of_batches(space: Space, batches: Iterator[np.ndarray], resamples: int) -> list[_Statistics]:
    """Of the resamples that hold somebody."""
    found = []
    done = 0
    with progress("resampling") as report:
        for batch in batches:
            report(done / resamples)
            done += len(batch)
            is_peopled = batch.any(-1)
            if is_peopled.any():
                found.append(_statistics(space, batch[is_peopled], is_resample=True))
    return found


def _statistics(space: Space, weight: np.ndarray, is_resample: bool) -> _Statistics:
    half = space.halfway(weight, is_resample)
    return _Statistics(space.r0(weight), space.draw_onset(weight), half.K, half.z, half.by_jump)


def _with_intervals(space: Space, own: _Statistics, draws: _Statistics, factor: float | None) -> Estimates:
    found = np.isfinite(draws.K_half)
    agreement = components(draws.z_half[found]) * components(own.z_half)  # [B, D]
    return Estimates(
        **vars(space.onset(own.onset[0], draws.onset, factor)),
        r0=with_interval(own.r0[0], draws.r0, factor, most=1),
        K_half=with_interval(own.K_half[0], draws.K_half, factor),
        z_half=own.z_half[0],
        by_jump=bool(own.by_jump[0]),
        jump_share=_share(draws.by_jump[found]),
        other_side_share=_share(agreement.sum(-1) < 0),
        reversed_shares=[_share(on_topic < 0) for on_topic in agreement.T],
    )


def _share(holds: np.ndarray) -> float:
    return float(holds.mean()) if len(holds) else math.nan
