"""All the branches: search at a few values, trace what is new, and look round what that meets.

A seed is a state from which a branch is to be traced.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sctorch.steady.continuation.curves import SAME_SIGNATURE_DECIMALS, Points, segments_through
from sctorch.steady.continuation.events import BRANCH_POINTS, SAME_EVENT, Events, find_events, without_repeats
from sctorch.steady.continuation.switching import landings, side_branches
from sctorch.steady.continuation.tracing import trace
from sctorch.steady.equations import Equations
from sctorch.steady.search import FLAT, NEARLY_SINGULAR, Found, first_of_each, search

_MOST_ROUNDS = 40
_SAME_SEED_DECIMALS = 6
_STARTS = 4  # for each unit of breadth


@dataclass(frozen=True)
class BranchSet:
    """The branches of all the families."""

    points: Points  # with the special points among them
    ends: np.ndarray  # [branch, 2]: why each ends
    events: Events
    incomplete: np.ndarray  # [family]: whether states were found that there was no room to follow

    @property
    def edges(self) -> np.ndarray:
        """Where each branch begins among the points, and then where the last one ends."""
        return np.searchsorted(self.points.branch, np.arange(len(self.ends) + 1))


class _Seeds(NamedTuple):
    y: np.ndarray
    family: np.ndarray

    def select(self, index: np.ndarray) -> "_Seeds":
        return _Seeds(self.y[index], self.family[index])


def find_branches(equations: Equations, thoroughness: int = 1) -> BranchSet:
    """Every branch that can be reached. `thoroughness` multiplies the number of random starts."""
    n_families = equations.n_families
    effort = equations.effort
    seeds, waiting = _first_seeds(equations, thoroughness)
    traced: list[Points] = []
    ends = np.zeros((0, 2), int)
    n_branches = np.zeros(n_families, int)
    dropped = np.zeros(n_families, bool)
    known_places = np.zeros((0, equations.places(seeds.y).shape[1] + 1))  # of the special points so far
    for _ in range(_MOST_ROUNDS):
        new, new_ends = _distinct_branches(equations, seeds)
        new.branch += len(ends)
        traced.append(new)
        ends = np.concatenate([ends, new_ends])
        _, first_points = np.unique(new.branch, return_index=True)
        n_branches += np.bincount(new.family[first_points], minlength=n_families)
        has_room = (n_branches < effort.branches) & (sum(map(len, traced)) < effort.points)

        events = without_repeats(equations, find_events(equations, new))
        places = events.places(equations)
        distance_to_known, _ = KDTree(known_places).query(places)
        known_places = np.concatenate([known_places, places])
        events = events[distance_to_known > SAME_EVENT]
        events = events[np.argsort(~events.borders_stable, kind="stable")]
        is_affordable = _rank_in_family(events.family) < effort.events_at_once
        dropped[events.family[~is_affordable & events.borders_stable]] = True
        seeds = _next_seeds(equations, waiting, events[is_affordable], Points.join(traced))

        now = has_room[seeds.family] & (_rank_in_family(seeds.family) < effort.seeds_at_once)
        waiting = seeds.select(~now)
        seeds = seeds.select(now)
        if not len(seeds.y):
            break

    points = Points.join(traced)
    events = find_events(equations, points)
    incomplete = dropped | np.isin(np.arange(n_families), np.concatenate([seeds.family, waiting.family]))
    return BranchSet(_with_events(points, events), ends, without_repeats(equations, events), incomplete)


def _first_seeds(equations: Equations, thoroughness: int) -> tuple[_Seeds, _Seeds]:
    """The states at the top of the range, and those elsewhere, most of which lie on the same branches."""
    family = np.arange(equations.n_families)
    n_starts = math.ceil(_STARTS * thoroughness * equations.effort.breadth)

    # The strongest coupling usually has the most states, and so gets the most starts.
    top = np.full(len(family), equations.high)
    at_top = search(equations, top, family, n_descents=2 * n_starts, n_newton=12 * n_starts)

    s = equations.low + (equations.high - equations.low) * np.array(equations.effort.fractions)
    elsewhere = search(
        equations, np.tile(s, len(family)), family.repeat(len(s)), n_descents=n_starts, n_newton=2 * n_starts
    )
    first = _unlike(equations, _usable(at_top))
    later = _unlike(equations, _usable(elsewhere))
    if equations.effort.points == np.inf:
        return first, later

    # Where not all can be followed at once, the ends of a slow rise and of a slow fall come first.
    is_lowest = later.y[:, -1] == equations.low
    parts = (later.select(is_lowest), first, later.select(~is_lowest))
    seeds = _joined([_by_falling_r(equations, part) for part in parts])
    now = _rank_in_family(seeds.family) < equations.effort.seeds_at_once
    return seeds.select(now), seeds.select(~now)


def _by_falling_r(equations: Equations, seeds: _Seeds) -> _Seeds:
    return seeds.select(np.argsort(-equations.consensus(seeds.y, seeds.family), kind="stable"))


def _unlike(equations: Equations, seeds: _Seeds) -> _Seeds:
    """The first of each set of seeds that are one state, or images of one."""
    places = np.column_stack([equations.places(seeds.y), seeds.family])
    seeds = seeds.select(first_of_each(places, _SAME_SEED_DECIMALS))
    signatures = equations.signatures(seeds.y) if len(seeds.y) else None
    if signatures is None:
        return seeds
    plainest_first = np.argsort(-equations.plainness(seeds.y), kind="stable")
    images = np.column_stack([signatures, seeds.y[:, -1]])[plainest_first]
    return seeds.select(np.sort(plainest_first[first_of_each(images, SAME_SIGNATURE_DECIMALS)]))


def _joined(parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> _Seeds:
    return _Seeds(np.concatenate([y for y, _ in parts]), np.concatenate([family for _, family in parts]))


def _usable(found: Found) -> _Seeds:
    """At a bifurcation a branch has no one direction. A continuum is singular too, but can be crossed."""
    regular = found.least_stiffness > NEARLY_SINGULAR
    in_continuum = found.least_stiffness < FLAT
    return _Seeds(found.y, found.family).select((regular | in_continuum) & found.is_of_interest)


def _next_seeds(equations: Equations, waiting: _Seeds, events: Events, traced: Points) -> _Seeds:
    """Those that the events lead to and those that were waiting, unless they are on a branch already."""
    of_stable = events[events.borders_stable]
    branch_points = events.of_kind(*BRANCH_POINTS)
    jacobian = equations.linearise(branch_points.y, branch_points.family).jacobian
    wanted = equations.is_of_interest(branch_points.y, branch_points.family, jacobian)
    sources = [
        side_branches(equations, branch_points[wanted | branch_points.borders_stable]),
        landings(equations, of_stable.y, of_stable.family, way=1),
        landings(equations, of_stable.y, of_stable.family, way=-1),
        waiting,
    ]
    seeds = _unlike(equations, _joined(sources))
    _, on_a_branch = segments_through(equations, traced, seeds.y, seeds.family)
    return seeds.select(np.delete(np.arange(len(seeds.y)), on_a_branch))


def _rank_in_family(family: np.ndarray) -> np.ndarray:
    """For each entry, how many of its family come before it."""
    order = np.argsort(family, kind="stable")
    in_order = family[order]
    rank = np.empty(len(family), int)
    rank[order] = np.arange(len(family)) - np.searchsorted(in_order, in_order)
    return rank


def _distinct_branches(equations: Equations, seeds: _Seeds) -> tuple[Points, np.ndarray]:
    """The branches through these states, each once, and why they end."""
    points, ends = trace(equations, seeds.y, seeds.family)
    # A branch has the number of its seed. Drop it if an earlier one passes through that seed.
    segment, passed = segments_through(equations, points, seeds.y, seeds.family)
    meetings = set(zip(points.branch[segment].tolist(), passed.tolist(), strict=True))
    kept = np.ones(len(seeds.y), bool)
    for branch, seed in sorted(meetings):
        if branch < seed and kept[branch]:
            kept[seed] = False

    points = points[kept[points.branch]]
    new_number = kept.cumsum() - 1
    points.branch = new_number[points.branch]
    return points, ends[kept]


def _with_events(points: Points, events: Events) -> Points:
    """A special point counts as stable if a neighbour is, so that a stable stretch includes its ends."""
    segment, first = np.unique(events.segment, return_index=True)
    added = points[segment]
    added.y = events.y[first]
    added.stable = events.borders_stable[first]
    added.tangent = (added.tangent + points.tangent[segment + 1]) / 2
    return points.with_inserted(added, segment + 0.5)


Atlas = BranchSet  # the name by which pickles of release 0.1 ask for it
