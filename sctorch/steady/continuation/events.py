"""The special points of a branch: where it folds, where another meets it, and its Hopf points."""

from dataclasses import dataclass

import numpy as np

from sctorch.steady.continuation.curves import Points
from sctorch.steady.equations import Equations
from sctorch.steady.matrices import normalised
from sctorch.steady.newton import newton
from sctorch.steady.renamed import Renamed
from sctorch.steady.search import NEARLY_SINGULAR, close_pairs

# The kinds, in the order of trust where two coincide. The first two are both branch points: one as the branch
# that goes straight through sees it, and one as the side branch of a pitchfork does, which turns back there.
CROSSING, PITCHFORK, FOLD, HOPF = range(4)
BRANCH_POINTS = (CROSSING, PITCHFORK)

SAME_EVENT = 2e-5  # in y, since the branches that meet at a point do not place it equally well
# A side branch is flat at its pitchfork, and so fixes the parameter there much better than z.
_SAME_PITCHFORK_Z = 2e-3
_SAME_PITCHFORK_S = 1e-8

_FLAT_SLOPE = 1e-4  # of s along a branch
_NO_SLOPE = 1e-10  # with less, the branch is a family of states at one s, and rounding says which way it goes
_SINGULAR = 0.02  # of the least stiffness; loose, since it is taken near the event and not on it
_LEAST_FREQUENCY = 1e-2  # of a rate's change over the short step. Rounding splits a double real rate by less.


@dataclass(frozen=True)
class Events(Renamed):
    """Special points. Each field has them along its first axis."""

    y: np.ndarray
    family: np.ndarray
    kind: np.ndarray
    segment: np.ndarray  # on which it was found
    borders_stable: np.ndarray

    _former_names = {"row": "family", "touches_stable": "borders_stable"}

    def __getitem__(self, index: np.ndarray) -> "Events":
        return Events(*(values[index] for values in vars(self).values()))

    def of_kind(self, *kinds: int) -> "Events":
        return self[np.isin(self.kind, kinds)]

    def places(self, equations: Equations) -> np.ndarray:
        """With the family as one more coordinate, so that only events of one family can be near."""
        return np.column_stack([equations.places(self.y), self.family])


def find_events(equations: Equations, points: Points) -> Events:
    """Each special point lies in a very short segment, and is the root of a parabola through three points."""
    segment = points.segments
    segment = segment[points[segment].differs_from(points[segment + 1])]
    first = points[segment]
    last = points[segment + 1]
    along = normalised(last.y - first.y)
    y, linear, _ = newton(equations, points.between(segment, 0.5), first.family, along)
    middle = Points.at(equations, y, first.family, first.branch, along, linear)

    which, kind, test_values = _classify(equations, first, middle, last, linear.jacobian)
    u = _root_of_parabola(*test_values)
    y = _on_parabola(first.y[which], middle.y[which], last.y[which], u[:, None])
    family = first.family[which]
    regular = ~np.isin(kind, BRANCH_POINTS)  # at a branch point, a correction could slide to the other branch
    y[regular] = newton(equations, y[regular], family[regular], along[which[regular]]).y
    events = Events(y, family, kind, segment[which], borders_stable=(first.stable | last.stable)[which])
    # Near a tricritical point a side branch can see a crossing too, but places it badly. So it comes last.
    is_flat = abs(middle.tangent[which, -1]) < _FLAT_SLOPE
    return events[np.argsort((kind == CROSSING) & is_flat, kind="stable")]


def _classify(
    equations: Equations, first: Points, middle: Points, last: Points, middle_jacobian: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The events in these segments, of which one may hold two.

    For each, it gives which segment it is in, its kind, and the values `[3, event]` at the three points of a
    test function that is 0 there.
    """
    three = (first, middle, last)
    turns_back = first.rising != last.rising
    n_crossed = abs(first.n_unstable - last.n_unstable)
    slope = np.array([points.tangent[:, -1] for points in three])

    # The gains are sorted, so the one that changes sign follows those that stay positive.
    mode = np.minimum(first.n_unstable, last.n_unstable)
    mode = np.minimum(mode, first.gains.shape[1] - 1)
    has_neutral = np.array([(points.gains == 0).any(-1) for points in three]).min(0)
    gain = np.array([_gain_from(points, mode, has_neutral) for points in three])

    # Where the gains are not the rates, only a change of stability shows that a complex pair has crossed.
    may_oscillate = n_crossed > 0 if equations.gains_are_rates else first.stable != last.stable
    may_oscillate &= ~equations.has_energy[first.family] & ~turns_back
    # Rounding splits a multiple real rate into complex ones, but that leaves the equations singular.
    stiffness = equations.least_stiffness(middle_jacobian)
    may_oscillate &= (stiffness > NEARLY_SINGULAR) | has_neutral
    rate = np.zeros(gain.shape, complex)
    for n in np.flatnonzero(may_oscillate):
        rate[:, n] = [equations.critical_rate(points.y[n], points.family[n]) for points in three]
    frequency = np.minimum(abs(rate[0].imag), abs(rate[2].imag))
    oscillates = (frequency > _LEAST_FREQUENCY * abs(rate[2] - rate[0])) & (rate[0].real * rate[2].real <= 0)

    # Gains that change sign as a complex pair, or within rounding, leave the equations regular.
    singular = equations.gains_are_rates | (stiffness < _SINGULAR)
    singular &= ~oscillates & (abs(gain[2] - gain[0]) > equations.least_crossing)

    explained_by_fold = np.where(turns_back, 1, 0)  # a fold changes the sign of one gain
    is_upright = abs(slope).max(0) < _NO_SLOPE
    tests = [
        (CROSSING, singular & (n_crossed > explained_by_fold), gain),
        (PITCHFORK, turns_back & (n_crossed == 0) & ~is_upright, slope),
        (FOLD, turns_back & (n_crossed > 0), slope),
        (HOPF, oscillates, rate.real),
    ]
    which = np.concatenate([np.flatnonzero(holds) for _, holds, _ in tests])
    kinds = np.concatenate([np.full(holds.sum(), kind) for kind, holds, _ in tests])
    test_values = np.hstack([values[:, holds] for _, holds, values in tests])
    return which, kinds, test_values


def _gain_from(points: Points, mode: np.ndarray, has_neutral: np.ndarray) -> np.ndarray:
    """Each point's gain of that number. Where a symmetry keeps some at 0, it is the next that is not."""
    is_candidate = (np.arange(points.gains.shape[1]) >= mode[:, None]) & (points.gains != 0)
    chosen = np.where(has_neutral & is_candidate.any(-1), is_candidate.argmax(-1), mode)
    return points.gains[np.arange(len(points)), chosen]


def _parabola(first: np.ndarray, middle: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of u and u² in the parabola that has these values at 0, ½ and 1."""
    return 4 * middle - 3 * first - last, 2 * (first - 2 * middle + last)


def _on_parabola(first: np.ndarray, middle: np.ndarray, last: np.ndarray, u: np.ndarray) -> np.ndarray:
    linear, square = _parabola(first, middle, last)
    return first + u * linear + u**2 * square


def _root_of_parabola(first: np.ndarray, middle: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The one in [0, 1], by the form of the formula that stays exact for a straight line."""
    linear, square = _parabola(first, middle, last)
    with np.errstate(all="ignore"):
        discriminant = np.maximum(linear**2 - 4 * first * square, 0)
        u = -2 * first / (linear + np.sign(last - first) * np.sqrt(discriminant))
    return np.nan_to_num(u, nan=0.5).clip(0, 1)


def without_repeats(equations: Equations, events: Events) -> Events:
    """Several branches meet at a branch point, and each finds it. The most trusted finding is kept."""
    events = events[np.argsort(events.kind, kind="stable")]
    places = events.places(equations)
    kept, repeat = close_pairs(places, _SAME_PITCHFORK_Z)
    coincide = abs(places[kept] - places[repeat]).max(-1, initial=0) < SAME_EVENT
    apart = abs(events.y[kept, -1] - events.y[repeat, -1])
    at_same_s = apart < max(_SAME_PITCHFORK_S, 10 * equations.least_crossing)
    same = coincide | (np.isin(events.kind[repeat], BRANCH_POINTS) & at_same_s)
    # Where that branch is very flat, its gain is all rounding, and its turn can pass for a fold.
    same |= np.isin(events.kind[kept], BRANCH_POINTS) & (apart < equations.least_crossing)
    kept = kept[same]
    repeat = repeat[same]
    np.logical_or.at(events.borders_stable, kept, events.borders_stable[repeat])

    # A branch may fold just where another crosses it, and then both events count.
    fold_at_crossing = (events.kind[kept] == CROSSING) & (events.kind[repeat] == FOLD)
    both_count = fold_at_crossing & (events.segment[kept] == events.segment[repeat])
    return events[np.setdiff1d(np.arange(len(places)), repeat[~both_count])]
