"""A phase diagram: classify each K of each row by all its stable states.

Each row has one value of a second parameter, and is one family of a system, which is continued in K.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise, product

import numpy as np
from scipy.optimize import brentq
from xarray import Dataset

from sctorch.core.progress import progress
from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.steady.block.families import family_over, system_over
from sctorch.steady.block.mean_fields import MOST_GROUPS
from sctorch.steady.block.stability import stable_among
from sctorch.steady.block.system import Family, System
from sctorch.steady.census import Census, phase_of, spans_on_grid
from sctorch.steady.continuation.curves import Points, crossings
from sctorch.steady.continuation.events import CROSSING
from sctorch.steady.continuation.explore import BranchSet, find_branches
from sctorch.steady.continuation.switching import bend, least_bend
from sctorch.steady.continuation.tracing import UNRESOLVED
from sctorch.steady.elimination import has_built_in_variables, require_moving_variables, simplified
from sctorch.steady.equations import Equations
from sctorch.steady.equilibria import warn_if_negative
from sctorch.steady.hysteresis import stable_stretches
from sctorch.steady.search import distinct, search_until_saturated

MOST_SEARCHES = 5000  # of single points, each of which takes up to a second

_BALANCED = 1e-9  # a smaller r0 is rounding
_NO_CONSENSUS = 1e-6  # a smaller r is the solver's error in a state with z = 0
_NARROWEST = 1e-7  # a narrower span lies between two findings of one special point
_TRICRITICAL_WITHIN = 1e-9  # in the second parameter
_ZERO_BEND = 1e-4


def phase_map(
    model_at: Callable[[float, float], Model],
    K: np.ndarray,
    name: str,
    values: np.ndarray,
    threshold: float | None,
    is_continuous: bool = True,
) -> Dataset | None:
    """The phases on a grid, their exact spans in K, and any tricritical points.

    Args:
        model_at: Makes the model for one K and one value of the second parameter.
        K: The columns, rising.
        name: That of the second parameter.
        values: Its value in each row.
        threshold: The r above which a stable state is a consensus. None means 1e-6 for a balanced
            population, and otherwise (1 + r0)/2.
        is_continuous: Whether there are models between the rows, at which to seek tricritical points.

    Returns:
        `phase`, `n_stable`, `n_polarized` and `n_consensus` on the grid; each row's `threshold`; the rows'
        intervals of one phase, along `span`; and the tricritical points, along `tricritical`. It is None
        unless every row has a few real blocks that are linear in K. Drifting anchors count as the weaker
        convictions at which people rest, provided that there is an energy.
    """

    def plain_at(strength: float, value: float) -> Model:
        model = model_at(strength, value)
        return simplified(model) if has_variables else model

    def family_at(value: float) -> Family:
        return family_over(lambda strength: plain_at(strength, value), K[0], K[-1])

    def system_at(values: np.ndarray) -> System:
        return system_over([family_at(value) for value in values], K[0], K[-1])

    for corner in product(K[[0, -1]], values[[0, -1]]):
        model_at(*corner).require_no_noise("A phase diagram")
        require_moving_variables(model_at(*corner), "a phase diagram")
    has_variables = has_built_in_variables(model_at(K[0], values[0]))
    families = _block_families(plain_at, K, values)
    if families is None:
        return None
    system = system_over(families, K[0], K[-1])
    if has_variables and not system.has_energy.all():  # their rates then bear on stability
        return None
    warn_if_negative(system)
    census = take_census(system, K, threshold)
    for row in np.flatnonzero(census.lost).tolist():
        # Groups that are alike only in this row make its bifurcations degenerate. Alone, it merges them.
        alone = system_at(values[row : row + 1])
        if alone.n_groups < system.n_groups:
            census.take_row(row, take_census(alone, K, threshold))
    _search_doubtful_points(census, system.families, K)

    phase = census.phases()
    for row in np.flatnonzero(census.lost).tolist():
        census.spans[row] = spans_on_grid(K, phase[:, row])
    tricritical = np.zeros((0, 2))
    if is_continuous:
        tricritical = tricritical_points(
            lambda value: system_at(np.array([value])), values, census.onset_bend
        )
    return census.to_xarray({"K": K, name: values}, tricritical)


def _block_families(
    model_at: Callable[[float, float], Model], K: np.ndarray, values: np.ndarray
) -> list[Family] | None:
    try:
        families = [family_over(lambda x, y=value: model_at(x, y), K[0], K[-1]) for value in values]  # type: ignore[misc]
    except InputError:
        return None
    counts = {len(family.population.group_names) for family in families}
    if len(counts) > 1 or (
        max(counts) > MOST_GROUPS and System(families, K[0], K[-1]).n_groups > MOST_GROUPS
    ):
        return None
    return families


def take_census(system: Equations, K: np.ndarray, given_threshold: float | None) -> Census:
    """Count the stable branches that pass each K."""
    branch_set = find_branches(system)
    stretches = stable_stretches(branch_set.points)
    threshold = _thresholds(system, given_threshold)
    lost = _lost_rows(branch_set)

    s = K / system.unit
    y, segment, place, converged = crossings(system, stretches, s)
    row = stretches.family[segment]
    doubt = np.tile(lost, (len(K), 1))
    doubt[place[~converged], row[~converged]] = True

    y, row = distinct(system, y[converged], row[converged])
    place = np.searchsorted(s, y[:, -1])
    is_consensus = system.consensus(y, row) > threshold[row]

    def count(chosen: np.ndarray) -> np.ndarray:
        counts = np.zeros(doubt.shape, int)
        np.add.at(counts, (place[chosen], row[chosen]), 1)
        return counts

    spans = _spans(system, stretches, threshold)
    _, onset_bend = _onsets(system, branch_set)
    return Census(count(~is_consensus), count(is_consensus), doubt, lost, threshold, spans, onset_bend)


def _thresholds(system: Equations, given: float | None) -> np.ndarray:
    """For each row, the r above which a state is a consensus."""
    rows = np.arange(system.n_families)
    if given is not None:
        return np.full(len(rows), given, float)
    r0 = system.consensus(system.unmoved(rows), rows)
    return np.where(r0 < _BALANCED, _NO_CONSENSUS, (1 + r0) / 2)


def _lost_rows(branch_set: BranchSet) -> np.ndarray:
    """The rows that may have a stable state which their branches lack."""
    points = branch_set.points
    edges = branch_set.edges
    tips = np.column_stack([edges[:-1], edges[1:] - 1])
    unresolved = points[tips[branch_set.ends == UNRESOLVED]]
    lost = branch_set.incomplete.copy()
    lost[unresolved.family[unresolved.stable]] = True
    return lost


def _search_doubtful_points(census: Census, families: Sequence[Family], K: np.ndarray) -> None:
    """Where the branches cannot tell, look for the states of that one point, as `equilibria` does."""
    doubtful = np.argwhere(census.doubt)[:MOST_SEARCHES]
    with progress("phase diagram") as report:
        for done, (place, row) in enumerate(doubtful):
            report(done / len(doubtful))
            u = (K[place] - K[0]) / (K[-1] - K[0])
            system = System([families[row].held_at(u)])
            found, saturated = search_until_saturated(system)
            stable = found.y[stable_among(system, found.y, found.family)]
            is_consensus = system.consensus(stable, 0) > census.threshold[row]

            census.n_polarized[place, row] = max(census.n_polarized[place, row], (~is_consensus).sum())
            census.n_consensus[place, row] = max(census.n_consensus[place, row], is_consensus.sum())
            census.doubt[place, row] = not saturated or found.unresolved > 0


def _spans(system: Equations, stretches: Points, threshold: np.ndarray) -> list[np.ndarray]:
    """Each row's intervals of one phase, (from, to, phase), whose ends are special points or thresholds."""
    above = system.consensus(stretches.y, stretches.family) > threshold[stretches.family]
    segment = stretches.segments

    # A segment along which r passes the threshold is cut there, into a first and a second piece.
    is_cut = above[segment] != above[segment + 1]
    cut = segment[is_cut]
    cut_row = stretches.family[cut]
    cut_s = stretches.zero_of(lambda y: system.consensus(y, cut_row) - threshold[cut_row], cut)[:, -1]
    first_ends = stretches.s[segment + 1]
    first_ends[is_cut] = cut_s

    start = np.concatenate([stretches.s[segment], cut_s])
    end = np.concatenate([first_ends, stretches.s[cut + 1]])
    is_consensus = np.concatenate([above[segment], above[cut + 1]])
    row_of_piece = np.concatenate([stretches.family[segment], cut_row])
    spans = []
    for row in range(len(threshold)):
        own = row_of_piece == row
        spans.append(_spans_of_row(system, start[own], end[own], is_consensus[own]))
    return spans


def _spans_of_row(
    system: Equations, start: np.ndarray, end: np.ndarray, is_consensus: np.ndarray
) -> np.ndarray:
    """(from, to, phase), given the intervals of s over which each stable state is of one kind."""
    edges = np.unique(np.concatenate([[system.low], start, end, [system.high]]))
    wide = np.flatnonzero(np.diff(edges) > _NARROWEST)
    middle = (edges[wide] + edges[wide + 1])[:, None] / 2
    covering = (start <= middle) & (middle <= end)
    phase = phase_of((covering & ~is_consensus).any(-1), (covering & is_consensus).any(-1))

    firsts = np.flatnonzero(np.diff(phase, prepend=-1))
    bounds = np.append(edges[wide[firsts]], system.high) * system.unit
    return np.column_stack([bounds[:-1], bounds[1:], phase[firsts]])


def _onsets(system: Equations, branch_set: BranchSet) -> tuple[np.ndarray, np.ndarray]:
    """For each row, K and the bend where z = 0 first loses stability, or NaN."""
    events = branch_set.events.of_kind(CROSSING)
    balanced = system.consensus(events.y, events.family) < _NO_CONSENSUS
    events = events[balanced & events.borders_stable]

    K = np.full(system.n_families, np.nan)
    bends = np.full(system.n_families, np.nan)
    for row in np.unique(events.family):
        own = events[events.family == row]
        onset = own[own.y[:, -1].argmin(0, keepdims=True)]
        (y,) = onset.y
        K[row] = y[-1] * system.unit
        bends[row] = bend(system, y, row)
        if np.isnan(bends[row]) and system.is_noisy:  # which can make even a double onset gradual
            bends[row] = least_bend(system, onset)
    return K, bends


def tricritical_points(
    equations_at: Callable[[float], Equations], values: np.ndarray, bends: np.ndarray
) -> np.ndarray:
    """(K, value) wherever the onset changes from gradual to a jump, which is where its bend is 0."""

    def onset_at(value: float) -> tuple[float, float]:
        system = equations_at(value)
        K, bends = _onsets(system, find_branches(system))
        return K[0], bends[0]

    def bend_at(value: float) -> float:
        return onset_at(value)[1]

    found = []
    for low, high in pairwise(np.flatnonzero(np.isfinite(bends))):
        if bends[low] * bends[high] >= 0:
            continue
        # A change of sign may be a jump from one mode to another, and not a zero. The search then fails, or
        # ends where the bend is not small.
        try:
            value = brentq(bend_at, values[low], values[high], xtol=_TRICRITICAL_WITHIN, maxiter=20)
        except (ValueError, RuntimeError):
            continue
        K, remainder = onset_at(value)
        if abs(remainder) < _ZERO_BEND:
            found.append((K, value))
    return np.array(found).reshape(-1, 2)
