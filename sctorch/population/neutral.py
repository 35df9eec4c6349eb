"""First orientations for people at the midpoint, who have none of their own, such that they cancel in z."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sctorch.errors import warn

if TYPE_CHECKING:
    from sctorch.population.population import Population

_ROUNDING = 1e-12  # relative: a weight that is exactly half of a sum may seem to exceed it by this
_MOST_PLANES = 256  # in a group: far more than there are topics, and few enough to take no time


def with_neutral_cancelled(population: "Population") -> "Population":
    """Those of a survey who have no conviction get first orientations that add nothing to z."""
    neutral = np.flatnonzero(population.rho.cpu().numpy() == 0)
    if not len(neutral):
        return population
    # By id, so that each person has the same orientation however the file is sorted.
    neutral = neutral[np.argsort(population.ids[neutral], kind="stable")]
    weights = population.weight.cpu().numpy()[neutral]
    groups = population.group.cpu().numpy()[neutral]
    _warn_unless_they_can_cancel(weights, population.topics)
    if population.topics > 2:
        directions = population.directions.clone()
        directions[neutral] = directions.new_tensor(cancelling_directions(weights, groups, population.topics))
        return population.with_numbers(population.rho, directions, population.weight)
    phi = population.phi.clone()
    phi[neutral] = phi.new_tensor(cancelling_orientations(weights, groups))
    return population.with_numbers(population.rho, phi, population.weight)


def cancelling_orientations(weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Angles φ with Σ w e^{iφ} = 0 in all, and in each group as far as that allows.

    They are spread round the circle, in an order that is shuffled but always the same. If one person
    outweighs all the others, no such angles exist. That person then points at π/2 and the others at −π/2,
    which leaves the least, and nothing along x.
    """
    random = np.random.default_rng(0)
    phi = np.empty(len(weights))
    for members in _sets_that_cancel(_shuffled_groups(groups, random), weights):
        # A turn of each set keeps people off the axes, and keeps small sets from lining up with each other.
        turn = random.uniform(0, 2 * math.pi) if excess_weight(weights[members]) == 0 else math.pi / 2
        phi[members] = _fan(weights[members]) + turn
    return (phi + math.pi) % (2 * math.pi) - math.pi


def cancelling_directions(weights: np.ndarray, groups: np.ndarray, topics: int) -> np.ndarray:
    """The same on the sphere: unit vectors n `[N, D]` with Σ w n = 0.

    A few people at a time cancel in a plane of their own, so that together they favour no topic. Someone who
    outweighs all the others points along the second topic, as on the circle.
    """
    random = np.random.default_rng(0)
    directions = np.empty((len(weights), topics))
    for members in _sets_that_cancel(_shuffled_groups(groups, random), weights):
        for few in _small_sets(members, weights):
            plane, _ = np.linalg.qr(random.normal(size=(topics, 2)))
            plane *= random.choice([-1, 1])  # QR favours one sign
            if excess_weight(weights[few]):
                plane = np.eye(topics)[:, [1, 0]]
            phi = _fan(weights[few])
            directions[few] = np.column_stack([np.cos(phi), np.sin(phi)]) @ plane.T
    return directions


def _shuffled_groups(groups: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
    """The places of each group's members."""
    shuffled = random.permutation(len(groups))
    by_group = shuffled[np.argsort(groups[shuffled], kind="stable")]
    boundaries = np.flatnonzero(np.diff(groups[by_group])) + 1
    return np.split(by_group, boundaries)


def _small_sets(members: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """These people in many sets that can each cancel, or else in one."""
    n_sets = min(len(members) // 2, _MOST_PLANES)
    while n_sets > 1:
        sets = np.array_split(members, n_sets)
        if not any(excess_weight(weights[few]) for few in sets):
            return sets
        n_sets //= 2
    return [members]


def _warn_unless_they_can_cancel(weights: np.ndarray, topics: int) -> None:
    excess = excess_weight(weights)
    if excess:
        who = "Only one person is" if len(weights) == 1 else "One person outweighs all the others who are"
        start = f"at π/2, which adds {excess:.2g} to z along y"
        if topics > 2:
            start = f"along the second topic, which adds {excess:.2g} to the mean there"
        warn(f"{who} at the midpoint, so their first orientations cannot cancel. That person starts {start}.")


def excess_weight(weights: np.ndarray) -> float:
    """By how much the heaviest outweighs all the others, or 0. No orientations leave less of Σ w e^{iφ}."""
    total = weights.sum()
    excess = 2 * weights.max() - total
    return float(excess) if excess > _ROUNDING * total else 0.0


def _sets_that_cancel(groups: list[np.ndarray], weights: np.ndarray) -> list[np.ndarray]:
    """Groups that cannot cancel alone are pooled, and joined by the heaviest of the rest until they can."""
    pooled = [members for members in groups if excess_weight(weights[members]) > 0]
    alone = [members for members in groups if excess_weight(weights[members]) == 0]
    if not pooled:
        return alone
    alone.sort(key=lambda members: weights[members].sum())
    while alone and excess_weight(weights[np.concatenate(pooled)]) > 0:
        pooled.append(alone.pop())
    return [*alone, _interleaved(pooled)]


def _interleaved(groups: list[np.ndarray]) -> np.ndarray:
    """In an order that spreads each group evenly, so that each nearly cancels by itself."""
    places = [(np.arange(len(members)) + 0.5) / len(members) for members in groups]
    return np.concatenate(groups)[np.argsort(np.concatenate(places), kind="stable")]


def _fan(weights: np.ndarray) -> np.ndarray:
    """The heaviest points at 0. The others fan out opposite, until their pull has shrunk to match it.

    Each takes a share of the fan in proportion to their weight, so equal weights make a regular polygon.
    """
    from scipy.optimize import brentq  # slow to import

    heaviest = weights.argmax()
    # In order round the circle, from the heaviest on.
    others = np.roll(np.arange(len(weights)), -heaviest)[1:]
    phi = np.zeros(len(weights))
    if not len(others):
        return phi
    pulls = weights[others] / weights[heaviest]
    places = (pulls.cumsum() - pulls / 2) / pulls.sum()

    def pull(opening: float) -> complex:
        return (pulls * np.exp(1j * opening * places)).sum()

    # Shut, the fan pulls with its whole weight. Wide open, it pulls no more than its heaviest member.
    opening = 0.0
    if pulls.sum() > 1 + _ROUNDING:
        opening = brentq(lambda opening: abs(pull(opening)) - 1, 0, 2 * math.pi, xtol=1e-15)
    phi[others] = opening * places - np.angle(-pull(opening))
    return phi
