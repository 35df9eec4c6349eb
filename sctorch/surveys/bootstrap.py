"""What a sample of people says about consensus, and how much of it is the luck of the sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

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
_FEW_RESAMPLES = 0.05  # a share that may disagree with the rest, and leave no doubt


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

    def by_name(self) -> dict[str, Estimate]:
        return {"r0": self.r0, "K_c": self.K_c, "axis": self.axis, "K_half": self.K_half}

    @property
    def jump_is_in_doubt(self) -> bool:
        return _FEW_RESAMPLES < self.jump_share < 1 - _FEW_RESAMPLES


class _Statistics(NamedTuple):
    """Each is `[B]`, with a value for each set of weights."""

    r0: np.ndarray
    K_c: np.ndarray
    axis: np.ndarray
    K_half: np.ndarray
    z_half: np.ndarray
    by_jump: np.ndarray


def merged(population: Population) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct anchors, the weight of each, and each agent's place among them."""
    anchor = anchors_of(population)
    classes = classes_by(anchor.real, anchor.imag)
    return anchor[classes.first], classes.total(population.weight.numpy()), classes.label


def estimate(population: Population, resamples: int, seed: int) -> Estimates:
    """The sample's own values, with percentile intervals."""
    anchor, weight, place = merged(population)
    own = _statistics(anchor, weight[None])
    found = []
    done = 0
    with progress("resampling") as report:
        for batch in _resampled(place, population.weight.numpy(), resamples, seed):
            report(done / resamples)
            found.append(_statistics(anchor, batch))
            done += len(batch)
    draws = _Statistics(*map(np.concatenate, zip(*found, strict=True)))

    lost = int(np.isnan(draws.K_half).sum())
    if lost:
        warn(f"K_half was not found in {lost} of {resamples} resamples. Its interval leaves them out.")
    # An axis is a line, so each resample's is taken within a quarter turn of the sample's own.
    axes = own.axis + (draws.axis - own.axis + math.pi / 2) % math.pi - math.pi / 2
    return Estimates(
        r0=_with_interval(own.r0, draws.r0),
        K_c=_with_interval(own.K_c, draws.K_c),
        axis=_with_interval(own.axis, axes),
        K_half=_with_interval(own.K_half, draws.K_half),
        z_half=complex(own.z_half[0]),
        by_jump=bool(own.by_jump[0]),
        jump_share=float(draws.by_jump.mean()),
    )


def _resampled(place: np.ndarray, weight: np.ndarray, resamples: int, seed: int) -> Iterator[np.ndarray]:
    """Batches of weights for the anchors. Respondents are drawn with equal chances, and keep their weights.

    Drawing them in proportion to their weights would hide the precision that unequal weights cost.
    """
    # Those with the same anchor and weight are one kind. Complex numbers sort by the first, then the second.
    kinds, counts = np.unique(place + 1j * weight, return_counts=True)
    starts = np.flatnonzero(np.diff(kinds.real, prepend=-1))  # of each anchor's kinds
    random = np.random.default_rng(seed)
    size = max(_AT_ONCE // len(kinds), 2)
    for done in range(0, resamples, size):
        drawn = random.multinomial(len(place), counts / len(place), min(size, resamples - done))
        yield np.add.reduceat(drawn * kinds.imag, starts, axis=1)


def _statistics(anchor: np.ndarray, weight: np.ndarray) -> _Statistics:
    batch = Population(abs(anchor), np.angle(anchor), weight)
    with quiet():
        K_c = theory.critical_coupling(batch).numpy()
        axis = theory.consensus_axis(batch).numpy()
    r0 = abs((weight * (anchor / abs(anchor))).sum(-1)) / weight.sum(-1)
    half = halfway(anchor, weight)
    return _Statistics(r0, K_c, axis, half.K, half.z, half.by_jump)


def _with_interval(own: np.ndarray, draws: np.ndarray) -> Estimate:
    known = draws[~np.isnan(draws)]
    if not len(known):
        return Estimate(float(own[0]), math.nan, math.nan)
    low, high = np.quantile(known, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
    return Estimate(float(own[0]), low, high)
