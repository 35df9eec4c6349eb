"""What a sample of people says about consensus, and how much of it is the luck of the sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sctorch import theory
from sctorch.core.progress import progress
from sctorch.errors import quiet, warn
from sctorch.population import Population
from sctorch.population.classes import classes_by
from sctorch.steady.block.system import anchors_of
from sctorch.steady.quasistatic import halfway

LEVEL = 0.95
_AT_ONCE = 500_000  # resamples × kinds of respondent


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Estimates:
    r0: Estimate
    K_c: Estimate
    axis: Estimate  # its interval surrounds it, and so may pass 0 or π
    K_half: Estimate
    z_half: complex
    by_jump: bool
    jump_share: float  # of the resamples


def merged(population: Population) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct anchors, the weight of each, and each agent's place among them."""
    anchor = anchors_of(population)
    classes = classes_by(anchor.real, anchor.imag)
    return anchor[classes.first], classes.total(population.weight.numpy()), classes.label


def estimate(population: Population, resamples: int, seed: int) -> Estimates:
    """The sample's own values, with percentile intervals."""
    anchor, weight, place = merged(population)
    own = _statistics(anchor, weight[None])[:, 0]
    batches = _resampled(place, population.weight.numpy(), resamples, seed)
    found, done = [], 0
    with progress("resampling") as report:
        for batch in batches:
            report(done / resamples)
            found.append(_statistics(anchor, batch))
            done += len(batch)
    draws = np.concatenate(found, 1)
    if lost := int(np.isnan(draws[3]).sum()):
        warn(f"K_half was not found in {lost} of {resamples} resamples. Its interval leaves them out.")
    draws[2] = own[2] + (draws[2] - own[2] + math.pi / 2) % math.pi - math.pi / 2
    r0, K_c, axis, K_half = (Estimate(float(own[i]), *_interval(draws[i])) for i in range(4))
    return Estimates(r0, K_c, axis, K_half, complex(*own[4:6]), bool(own[6]), float(draws[6].mean()))


def _resampled(place: np.ndarray, weight: np.ndarray, resamples: int, seed: int) -> Iterator[np.ndarray]:
    """Batches of weights for the anchors. Respondents are drawn with equal chances, and keep their weights.

    Drawing them in proportion to their weights would hide the precision that unequal weights cost.
    """
    kinds, counts = np.unique(place + 1j * weight, return_counts=True)
    starts = np.flatnonzero(np.diff(kinds.real, prepend=-1))
    random, size = np.random.default_rng(seed), max(_AT_ONCE // len(kinds), 2)
    for done in range(0, resamples, size):
        drawn = random.multinomial(len(place), counts / len(place), min(size, resamples - done))
        yield np.add.reduceat(drawn * kinds.imag, starts, axis=1)


def _statistics(anchor: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """r0, K_c, axis, K_half, the two parts of z there, and whether it jumped there, each `[B]`."""
    batch = Population(abs(anchor), np.angle(anchor), weight)
    with quiet():
        K_c, axis = theory.critical_coupling(batch).numpy(), theory.consensus_axis(batch).numpy()
    r0, half = abs((weight * (anchor / abs(anchor))).sum(-1)) / weight.sum(-1), halfway(anchor, weight)
    return np.array([r0, K_c, axis, half.K, half.z.real, half.z.imag, half.by_jump])


def _interval(draws: np.ndarray) -> list[float]:
    draws = draws[~np.isnan(draws)]
    return np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist() if len(draws) else [math.nan] * 2
