"""Classify each K of each row by all its stable states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from xarray import Dataset

from sctorch.core.progress import progress
from sctorch.errors import warn
from sctorch.models import Model
from sctorch.steady.block.search import distinct, exhaust, stable_among
from sctorch.steady.block.system import Row, System
from sctorch.steady.continuation.curves import Points, crossings
from sctorch.steady.continuation.events import CROSSING, bend
from sctorch.steady.continuation.explore import Atlas, chart
from sctorch.steady.continuation.tracing import UNRESOLVED
from sctorch.steady.diagram import row_over, system_over
from sctorch.steady.equilibria import NEGATIVE
from sctorch.steady.hysteresis import stable_stretches

PHASES = np.array(
    ["unresolved", "polarized", "consensus", "bistable"]
)  # 1 for one kind, plus 2 for the other
_BALANCED, _NO_CONSENSUS = 1e-9, 1e-6
_NARROWEST = 1e-7
MOST_SEARCHES = 5000  # of single points, each of which takes up to a second


@dataclass
class _Found:
    """What is known of each row."""

    counts: np.ndarray  # [polarized or consensus, K, row]: the stable states
    doubt: np.ndarray  # [K, row]: whether there may be more
    lost: np.ndarray  # [row]: whether a stable branch may be missing
    level: np.ndarray  # [row]: the r above which a state is a consensus
    spans: list[np.ndarray]  # for each row, (from, to, phase)
    onsets: np.ndarray  # [row, 2]

    def take_row(self, row: int, alone: "_Found") -> None:
        self.counts[..., row] = alone.counts[..., 0]
        self.doubt[:, row] = alone.doubt[:, 0]
        self.lost[row] = alone.lost[0]
        self.spans[row] = alone.spans[0]
        self.onsets[row] = alone.onsets[0]


def phase_map(
    model_at: Callable[[float, float], Model],
    K: np.ndarray,
    name: str,
    values: np.ndarray,
    threshold: float | None,
) -> Dataset:
    """The phases of `model_at(K, value)` on a grid, their exact spans in K, and any tricritical points."""

    def system_at(values: np.ndarray) -> System:
        rows = [row_over(lambda K: model_at(K, value), K[0], K[-1]) for value in values]  # noqa: B023
        return system_over(rows, K[0], K[-1])

    system = system_at(values)
    if system.negative:
        warn(NEGATIVE)
    found = _classify(system, K, threshold)
    for row in np.flatnonzero(found.lost).tolist():
        alone = system_at(values[row : row + 1])
        if alone.groups < system.groups:  # groups that are alike only here make its bifurcations degenerate
            found.take_row(row, _classify(alone, K, threshold))
    _search_doubtful_points(found, system.rows, K)

    kinds = (found.counts[0] > 0) + 2 * (found.counts[1] > 0)
    phase = np.where(found.doubt & (kinds < 3), 0, kinds)
    for row in np.flatnonzero(found.lost).tolist():
        found.spans[row] = _spans_on_grid(K, phase[:, row])
    spans = np.concatenate(found.spans)
    tricritical = _tricritical(system_at, values, found.onsets)
    plane = ("K", name)
    return Dataset(
        {
            "phase": (plane, PHASES[phase]),
            "n_stable": (plane, found.counts.sum(0)),
            "n_polarized": (plane, found.counts[0]),
            "n_consensus": (plane, found.counts[1]),
            "threshold": (name, found.level),
            f"span_{name}": ("span", values.repeat([len(own) for own in found.spans])),
            "span_from": ("span", spans[:, 0]),
            "span_to": ("span", spans[:, 1]),
            "span_phase": ("span", PHASES[spans[:, 2].astype(int)]),
            "tricritical_K": ("tricritical", tricritical[:, 0]),
            f"tricritical_{name}": ("tricritical", tricritical[:, 1]),
        },
        {"K": K, name: values},
    )


def _classify(system: System, K: np.ndarray, threshold: float | None) -> _Found:
    """Count the stable branches that pass each K."""
    atlas, rows = chart(system), np.arange(len(system.rows))
    r0 = abs(system.order(system.unmoved(rows), rows))
    level = np.where(r0 < _BALANCED, _NO_CONSENSUS, (1 + r0) / 2)
    if threshold is not None:
        level[:] = threshold
    stretches, lost = stable_stretches(atlas.points), _lost_rows(atlas)

    s = K / system.unit
    y, segment, place, solved = crossings(system, stretches, stretches.segments, s)
    doubt = np.zeros((len(K), len(rows)), bool) | lost
    doubt[place[~solved], stretches.row[segment[~solved]]] = True
    y, row = distinct(system, y[solved], stretches.row[segment[solved]])
    counts = np.zeros((2, *doubt.shape), int)
    np.add.at(counts, (1 * (abs(system.order(y, row)) > level[row]), np.searchsorted(s, y[:, -1]), row), 1)
    return _Found(counts, doubt, lost, level, _spans(system, stretches, level), _onsets(system, atlas))


def _search_doubtful_points(found: _Found, rows: Sequence[Row], K: np.ndarray) -> None:
    """Where the branches cannot tell, look for the states of that one point, as `equilibria` does."""
    points = np.argwhere(found.doubt)[:MOST_SEARCHES]
    with progress("phase diagram") as report:
        for count, (place, row) in enumerate(points):
            report(count / len(points))
            along = (K[place] - K[0]) / (K[-1] - K[0])
            matrix = (1 - along) * rows[row].first + along * rows[row].last
            system = System([Row(rows[row].population, matrix, matrix)])
            states, saturated = exhaust(system)
            r = abs(system.order(states.y[stable_among(system, states.y, states.row)], 0))
            counts = np.bincount(r > found.level[row], minlength=2)
            found.counts[:, place, row] = np.maximum(found.counts[:, place, row], counts)
            found.doubt[place, row] = not saturated or states.unresolved > 0


def _spans_on_grid(K: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """(from, to, phase), with each boundary halfway between the two points that it parts."""
    changes = np.flatnonzero(np.diff(phase))
    bounds = np.r_[K[0], (K[changes] + K[changes + 1]) / 2, K[-1]]
    return np.c_[bounds[:-1], bounds[1:], phase[np.r_[0, changes + 1]]]


def _lost_rows(atlas: Atlas) -> np.ndarray:
    """The rows that may have a stable state which the atlas lacks."""
    points, lost = atlas.points, atlas.incomplete.copy()
    edges = atlas.edges
    tips = np.c_[edges[:-1], edges[1:] - 1][atlas.ends == UNRESOLVED]
    lost[points.row[tips[points.stable[tips]]]] = True
    return lost


def _spans(system: System, stretches: Points, level: np.ndarray) -> list[np.ndarray]:
    """Each row's intervals of one phase, (from, to, phase), whose ends are special points or thresholds."""
    above, segment = abs(system.order(stretches.y, stretches.row)) > level[stretches.row], stretches.segments
    row, start, end = stretches.row[segment], stretches.y[segment, -1], stretches.y[segment + 1, -1]
    cut, middle = above[segment] != above[segment + 1], end.copy()
    middle[cut] = stretches.where(segment[cut], lambda y: abs(system.order(y, row[cut])) - level[row[cut]])[
        :, -1
    ]
    row, kind = np.r_[row, row[cut]], np.r_[above[segment], above[segment[cut] + 1]]
    start, end = np.r_[start, middle[cut]], np.r_[middle, end[cut]]
    spans = []
    for each in range(len(level)):
        starts, ends, kinds = start[row == each], end[row == each], kind[row == each]
        edges = np.unique(np.r_[system.low, starts, ends, system.high])
        wide = np.flatnonzero(np.diff(edges) > _NARROWEST)
        inside = (edges[wide] + edges[wide + 1])[:, None] / 2
        covering = (starts <= inside) & (inside <= ends)
        phase = (covering & ~kinds).any(-1) + 2 * (covering & kinds).any(-1)
        first = np.flatnonzero(np.diff(phase, prepend=-1))
        bounds = np.r_[edges[wide[first]], system.high] * system.unit
        spans.append(np.c_[bounds[:-1], bounds[1:], phase[first]])
    return spans


def _onsets(system: System, atlas: Atlas) -> np.ndarray:
    """For each row, K and the bend where z = 0 first loses stability, or NaN."""
    events, onsets = atlas.events, np.full((len(system.rows), 2), np.nan)
    balanced = abs(system.order(events.y, events.row)) < _NO_CONSENSUS
    events = events[(events.kind == CROSSING) & events.touches_stable & balanced]
    for row in np.unique(events.row):
        y = min(events.y[events.row == row], key=lambda y: y[-1])
        onsets[row] = y[-1] * system.unit, bend(system, y, row)
    return onsets


def _tricritical(
    system_at: Callable[[np.ndarray], System], values: np.ndarray, onsets: np.ndarray
) -> np.ndarray:
    """(K, value) wherever the onset changes from gradual to a jump, which is where its bend is 0."""

    def onset(value: float) -> np.ndarray:
        system = system_at(np.array([value]))
        return _onsets(system, chart(system))[0]

    found, known = [], np.flatnonzero(np.isfinite(onsets[:, 1]))
    for low, high in zip(known, known[1:], strict=False):
        if onsets[low, 1] * onsets[high, 1] < 0:
            try:
                value = brentq(lambda x: onset(x)[1], values[low], values[high], xtol=1e-9, maxiter=20)
            except (ValueError, RuntimeError):  # the sign changed by a jump, from one mode to another
                continue
            K, remainder = onset(value)
            found += [(K, value)] * int(abs(remainder) < 1e-4)
    return np.array(found).reshape(-1, 2)
