"""All the branches of a system: search at a few stations, trace what is new, and look round what it meets."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sctorch.steady.block.newton import relax
from sctorch.steady.block.search import FLAT, search
from sctorch.steady.block.system import System
from sctorch.steady.continuation.curves import Points, passing
from sctorch.steady.continuation.events import (
    CROSSING,
    TURN,
    Events,
    find_events,
    side_branches,
    without_repeats,
)
from sctorch.steady.continuation.tracing import trace

MOST_BRANCHES = 1000  # in a row
_WAVES, _SEEDS_IN_A_WAVE = 40, 400
_STATIONS = (1, 0.0617, 0.1913, 0.3541, 0.5279, 0.7639, 0)  # not round, as bifurcations often are
BEYOND = 1e-4


@dataclass(frozen=True)
class Atlas:
    points: Points  # with the special points among them
    ends: np.ndarray  # [branch, 2]: why each ends
    events: Events
    incomplete: np.ndarray  # [row]: whether states were found that there was no room to follow

    @property
    def edges(self) -> np.ndarray:
        """Where each branch begins among the points, and then where the last one ends."""
        return np.searchsorted(self.points.branch, np.arange(len(self.ends) + 1))


def chart(system: System, effort: int = 1) -> Atlas:
    """`effort` multiplies the number of random starts."""
    rows, starts = np.arange(len(system.rows)), 4 * effort * system.groups
    s = system.low + (system.high - system.low) * np.array(_STATIONS)
    s[0] = system.high
    found = [  # the strongest coupling usually has the most states
        search(system, s[:1].repeat(len(rows)), rows, 2 * starts, 12 * starts),
        search(system, np.tile(s[1:], len(rows)), rows.repeat(len(s) - 1), starts, 2 * starts),
    ]
    # A branch has no one direction at a bifurcation.
    usable = [(each.softest > 1e-6) | (each.softest < FLAT) for each in found]
    waves = [(each.y[keep], each.row[keep]) for each, keep in zip(found, usable, strict=True)]
    (y, row), waiting = waves
    parts: list[Points] = []
    ends, counts = np.zeros((0, 2), int), np.zeros(len(rows), int)
    visited = np.zeros((0, y.shape[1] + 1))
    for _ in range(_WAVES):
        new, why = _distinct_branches(system, y, row)
        new.branch += len(ends)
        parts, ends = [*parts, new], np.r_[ends, why]
        counts += np.bincount(new.row[np.unique(new.branch, return_index=True)[1]], minlength=len(rows))
        events = without_repeats(find_events(system, new))
        places = np.c_[events.y, events.row]
        events, visited = events[KDTree(visited).query(places)[0] > 2e-5], np.r_[visited, places]
        leads = [waiting, side_branches(system, events[np.isin(events.kind, (CROSSING, TURN))])]
        leads += [
            landings(system, events.y[events.touches_stable], events.row[events.touches_stable], way)
            for way in (1, -1)
        ]
        y, row = (np.concatenate(each) for each in zip(*leads, strict=True))
        unique = np.sort(np.unique(np.c_[y.round(6) + 0.0, row], axis=0, return_index=True)[1])
        y, row = y[unique], row[unique]
        y, row = (np.delete(each, passing(system, Points.join(parts), y, row)[1], 0) for each in (y, row))
        now = (_rank_in_row(row) < _SEEDS_IN_A_WAVE) & (counts[row] < MOST_BRANCHES)
        waiting, y, row = (y[~now], row[~now]), y[now], row[now]
        if not len(y):
            break
    points = Points.join(parts)
    events = find_events(system, points)
    return Atlas(
        _with_events(points, events),
        ends,
        without_repeats(events),
        incomplete=np.isin(rows, np.r_[row, waiting[1]]),
    )


def _rank_in_row(row: np.ndarray) -> np.ndarray:
    order, rank = np.argsort(row, kind="stable"), np.empty(len(row), int)
    rank[order] = np.arange(len(row)) - np.searchsorted(row[order], row[order])
    return rank


def _distinct_branches(system: System, y: np.ndarray, row: np.ndarray) -> tuple[Points, np.ndarray]:
    """The branches through these states, each once."""
    points, ends = trace(system, y, row)
    segment, state = passing(system, points, y, row)
    kept = np.ones(len(y), bool)
    for branch, seed in sorted(set(zip(points.branch[segment].tolist(), state.tolist(), strict=True))):
        if branch < seed and kept[branch]:
            kept[seed] = False
    points = points[kept[points.branch]]
    points.branch = (kept.cumsum() - 1)[points.branch]
    return points, ends[kept]


def landings(system: System, y: np.ndarray, row: np.ndarray, way: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each special point leads once the parameter has passed it: the states and their rows."""
    mode = np.linalg.svd(system.linearise(y, row).jacobian[..., :-1])[2][:, -1]
    # The slant breaks the tie where two directions turn unstable at once.
    nudge = np.c_[2e-3 * mode + 2e-4 * np.sin(np.arange(1, y.shape[1])), np.zeros(len(y))]
    start, origin = np.r_[y + nudge, y - nudge], np.tile(np.arange(len(y)), 2)
    start[:, -1] += way * BEYOND
    inside = (system.low < start[:, -1]) & (start[:, -1] < system.high)
    y, _, solved = relax(system, start[inside], row[origin[inside]])
    row = row[origin[inside]][solved]
    return system.upright(y[solved], row), row


def _with_events(points: Points, events: Events) -> Points:
    """A special point counts as stable if a neighbour is, so that a stable stretch includes its ends."""
    segment, first = np.unique(events.segment, return_index=True)
    added = points[segment]
    added.y, added.stable = events.y[first], events.touches_stable[first]
    added.tangent = (added.tangent + points.tangent[segment + 1]) / 2
    return Points.join([points, added])[np.argsort(np.r_[np.arange(len(points)), segment + 0.5])]
