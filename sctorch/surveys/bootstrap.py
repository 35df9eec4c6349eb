"""What a sample of people says about consensus, and how much of it is the luck of the sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from sctorch import theory
from sctorch.core.progress import progress
from sctorch.errors import quiet, warn
from sctorch.population import Population
from sctorch.steady.quasistatic import halfway
from sctorch.surveys import resampling
from sctorch.surveys.resampling import Strata
from sctorch.surveys.sample import Sample, directions

LEVEL = 0.95
_NORMAL_QUANTILE = ndtri((1 + LEVEL) / 2)
FEW_PEOPLE = 30  # with fewer, an interval is too narrow
FEW_DEGREES = 8  # of freedom; with fewer, widening by Student's t is itself too rough
_MOST_RANDOM_SAMPLES = 2000  # they give a variance to about 3%, which is enough for a design effect


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float = math.nan
    high: float = math.nan
    variance: float = math.nan  # of the resamples

    @property
    def interval(self) -> list[float]:
        return [self.low, self.high]


@dataclass(frozen=True)
class Estimates:
    """The shares are those of the resamples."""

    r0: Estimate
    K_c: Estimate
    axis: Estimate  # its interval surrounds it, and so may pass 0 or π
    K_half: Estimate
    z_half: complex
    by_jump: bool
    jump_share: float
    other_side_share: float  # whose z_half is more than a quarter turn from the sample's own
    reversed_shares: tuple[float, float]  # whose z_half has the other sign in x, and in y


class _Statistics(NamedTuple):
    """Each is `[B]`, with a value for each set of weights."""

    r0: np.ndarray
    K_c: np.ndarray
    axis: np.ndarray
    K_half: np.ndarray
    z_half: np.ndarray
    by_jump: np.ndarray


def estimate(sample: Sample, resamples: int, seed: int) -> Estimates:
    """The sample's own values, with percentile intervals. There are none if it lies in a single cluster."""
    anchor = sample.kinds.anchor
    own = _statistics(anchor, sample.kinds.weight[None])
    factor = None
    if sample.design is None:
        draws = _of_batches(anchor, resampling.by_respondent(sample, resamples, seed), resamples)
    else:
        strata = Strata.of(sample.design)
        if strata.degrees_of_freedom == 0:
            return _with_intervals(own, _no_draws(), factor)
        draws = _of_batches(anchor, resampling.by_cluster(sample, strata, resamples, seed), resamples)
        factor = widening(strata.degrees_of_freedom)

    lost = resamples - int(np.isfinite(draws.K_half).sum())
    if lost:
        warn(f"K_half was not found in {lost} of {resamples} resamples. Its interval leaves them out.")
    return _with_intervals(own, draws, factor)


def widening(degrees_of_freedom: int) -> float:
    """Student's t over the normal quantile. It allows for a spread that is itself taken from few clusters."""
    return float(stdtrit(degrees_of_freedom, (1 + LEVEL) / 2) / _NORMAL_QUANTILE)


def design_effects(sample: Sample, estimates: Estimates, resamples: int, seed: int) -> tuple[float, float]:
    """The variances of r0 and of K_half, over those in simple random samples of as many people."""
    resamples = min(resamples, _MOST_RANDOM_SAMPLES)
    draws = _of_batches(sample.kinds.anchor, resampling.at_random(sample, resamples, seed), resamples)

    def effect(found: Estimate, simple: np.ndarray) -> float:
        variance = _with_interval(found.value, simple).variance
        return found.variance / variance if variance > 0 else math.nan

    return effect(estimates.r0, draws.r0), effect(estimates.K_half, draws.K_half)


def _no_draws() -> _Statistics:
    return _Statistics(*np.empty((len(_Statistics._fields), 0)))


def _of_batches(anchor: np.ndarray, batches: Iterator[np.ndarray], resamples: int) -> _Statistics:
    """Of the resamples that hold somebody."""
    found = [_no_draws()]
    done = 0
    with progress("resampling") as report:
        for batch in batches:
            report(done / resamples)
            done += len(batch)
            is_peopled = batch.any(-1)
            if is_peopled.any():
                found.append(_statistics(anchor, batch[is_peopled]))
    return _Statistics(*map(np.concatenate, zip(*found, strict=True)))


def _statistics(anchor: np.ndarray, weight: np.ndarray) -> _Statistics:
    r0 = abs((weight * directions(anchor)).sum(-1)) / weight.sum(-1)
    K_c, axis = _onset(anchor, weight)
    half = halfway(anchor, weight)
    return _Statistics(r0, K_c, axis, half.K, half.z, half.by_jump)


def _onset(anchor: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """K_c and the axis. Anyone without conviction makes K_c 0, and leaves the axis to the others."""
    K_c = np.zeros(len(weight))
    axis = np.full(len(weight), np.nan)
    convinced = anchor != 0
    rows = weight[:, convinced].any(-1)
    if rows.any():
        batch = Population(abs(anchor[convinced]), np.angle(anchor[convinced]), weight[rows][:, convinced])
        with quiet():
            K_c[rows] = theory.critical_coupling(batch).numpy()
            axis[rows] = theory.consensus_axis(batch).numpy()
    K_c[weight[:, ~convinced].any(-1)] = 0
    return K_c, axis


def _with_intervals(own: _Statistics, draws: _Statistics, factor: float | None) -> Estimates:
    # An axis is a line, so each resample's is taken within a quarter turn of the sample's own.
    axis = own.axis[0]
    axes = axis + (draws.axis - axis + math.pi / 2) % math.pi - math.pi / 2
    z_half = complex(own.z_half[0])
    found = np.isfinite(draws.K_half)
    ends = draws.z_half[found]
    return Estimates(
        r0=_with_interval(own.r0[0], draws.r0, factor, most=1),
        K_c=_with_interval(own.K_c[0], draws.K_c, factor),
        axis=_with_interval(axis, axes, factor, least=axis - math.pi / 2, most=axis + math.pi / 2),
        K_half=_with_interval(own.K_half[0], draws.K_half, factor),
        z_half=z_half,
        by_jump=bool(own.by_jump[0]),
        jump_share=_share(draws.by_jump[found]),
        other_side_share=_share((ends * z_half.conjugate()).real < 0),
        reversed_shares=(_share(ends.real * z_half.real < 0), _share(ends.imag * z_half.imag < 0)),
    )


def _share(holds: np.ndarray) -> float:
    return float(holds.mean()) if len(holds) else math.nan


def _with_interval(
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
