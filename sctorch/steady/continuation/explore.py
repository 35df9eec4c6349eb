"""All the branches of a system: search at a few values, trace what is new, and look round what that meets.

A seed is a state from which a branch is to be traced.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sctorch.steady.block.search import FLAT, NEARLY_SINGULAR, Found, first_of_each, search
from sctorch.steady.block.system import System
from sctorch.steady.continuation.curves import Points, segments_through
from sctorch.steady.continuation.events import BRANCH_POINTS, SAME_EVENT, Events, find_events, without_repeats
from sctorch.steady.continuation.switching import landings, side_branches
from sctorch.steady.continuation.tracing import trace

MOST_BRANCHES = 1000  # in a family
_MOST_ROUNDS = 40
_SEEDS_IN_A_ROUND = 400  # of a family. Many share a branch, and the rest wait to see whether it passes them.
_SAME_SEED_DECIMALS = 6
_STARTS_PER_GROUP = 4

# Where in the range to search, besides its top. They are not round numbers, as bifurcations often are.
_SEARCHED_FRACTIONS = (0.0617, 0.1913, 0.3541, 0.5279, 0.7639, 0)


@dataclass(frozen=True)
class BranchSet:
    """The branches of all of a system's families."""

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


def find_branches(system: System, effort: int = 1) -> BranchSet:
    """Every branch that can be reached. `effort` multiplies the number of random starts."""
    n_families = len(system.families)
    seeds, waiting = _first_seeds(system, effort)
    traced: list[Points] = []
    ends = np.zeros((0, 2), int)
    n_branches = np.zeros(n_families, int)
    known_places = np.zeros((0, seeds.y.shape[1] + 1))  # of the special points that have been looked round
    for _ in range(_MOST_ROUNDS):
        new, new_ends = _distinct_branches(system, seeds)
        new.branch += len(ends)
        traced.append(new)
        ends = np.concatenate([ends, new_ends])
        _, first_points = np.unique(new.branch, return_index=True)
        n_branches += np.bincount(new.family[first_points], minlength=n_families)

        events = without_repeats(find_events(system, new))
        distance_to_known, _ = KDTree(known_places).query(events.places)
        known_places = np.concatenate([known_places, events.places])
        seeds = _next_seeds(system, waiting, events[distance_to_known > SAME_EVENT], Points.join(traced))

        has_room = n_branches[seeds.family] < MOST_BRANCHES
        now = has_room & (_rank_in_family(seeds.family) < _SEEDS_IN_A_ROUND)
        waiting = seeds.select(~now)
        seeds = seeds.select(now)
        if not len(seeds.y):
            break

    points = Points.join(traced)
    events = find_events(system, points)
    incomplete = np.isin(np.arange(n_families), np.concatenate([seeds.family, waiting.family]))
    return BranchSet(_with_events(points, events), ends, without_repeats(events), incomplete)


def _first_seeds(system: System, effort: int) -> tuple[_Seeds, _Seeds]:
    """The states at the top of the range, and those elsewhere, most of which lie on the same branches."""
    family = np.arange(len(system.families))
    n_starts = _STARTS_PER_GROUP * effort * system.n_groups

    # The strongest coupling usually has the most states, and so gets the most starts.
    top = np.full(len(family), system.high)
    at_top = search(system, top, family, n_descents=2 * n_starts, n_newton=12 * n_starts)

    s = system.low + (system.high - system.low) * np.array(_SEARCHED_FRACTIONS)
    elsewhere = search(
        system, np.tile(s, len(family)), family.repeat(len(s)), n_descents=n_starts, n_newton=2 * n_starts
    )
    return _usable(at_top), _usable(elsewhere)


def _usable(found: Found) -> _Seeds:
    """At a bifurcation a branch has no one direction. A continuum is singular too, but can be crossed."""
    regular = found.least_singular_value > NEARLY_SINGULAR
    in_continuum = found.least_singular_value < FLAT
    return _Seeds(found.y, found.family).select(regular | in_continuum)


def _next_seeds(system: System, waiting: _Seeds, events: Events, traced: Points) -> _Seeds:
    """Those that were waiting and those that the events lead to, unless they are on a branch already."""
    of_stable = events[events.borders_stable]
    sources = [
        waiting,
        side_branches(system, events.of_kind(*BRANCH_POINTS)),
        landings(system, of_stable.y, of_stable.family, way=1),
        landings(system, of_stable.y, of_stable.family, way=-1),
    ]
    seeds = _Seeds(np.concatenate([y for y, _ in sources]), np.concatenate([family for _, family in sources]))
    seeds = seeds.select(first_of_each(np.column_stack(seeds), _SAME_SEED_DECIMALS))
    _, on_a_branch = segments_through(system, traced, seeds.y, seeds.family)
    return seeds.select(np.delete(np.arange(len(seeds.y)), on_a_branch))


def _rank_in_family(family: np.ndarray) -> np.ndarray:
    """For each entry, how many of its family come before it."""
    order = np.argsort(family, kind="stable")
    in_order = family[order]
    rank = np.empty(len(family), int)
    rank[order] = np.arange(len(family)) - np.searchsorted(in_order, in_order)
    return rank


def _distinct_branches(system: System, seeds: _Seeds) -> tuple[Points, np.ndarray]:
    """The branches through these states, each once, and why they end."""
    points, ends = trace(system, seeds.y, seeds.family)
    # A branch has the number of its seed. Drop it if an earlier one passes through that seed.
    segment, passed = segments_through(system, points, seeds.y, seeds.family)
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
