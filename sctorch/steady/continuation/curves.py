"""Points along branches, kept end to end in flat arrays, and the curves between them.

A segment is the curve from one point to the next on the same branch, and has the number of its first point.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sctorch.steady.equations import MARGIN, Equations, Linearisation
from sctorch.steady.matrices import TINY, normalised
from sctorch.steady.newton import newton
from sctorch.steady.renamed import Renamed

ROUNDING_OF_S = 1e-12  # values of s that are nearer than this are the same

_BISECTIONS = 24  # they give a guess, which Newton's method can improve
_LOOKS_STRAIGHT = 0.01  # a shorter segment needs no more points in a picture
_SAME_STATE = 1e-5  # loose, since Newton's method ends less exactly near a bifurcation
_SIMILAR_SIGNATURE = 2e-3  # some times the error of the cubic along a segment
SAME_SIGNATURE_DECIMALS = 7


@dataclass
class Points(Renamed):
    """Solved points. Each field has them along its first axis."""

    y: np.ndarray
    family: np.ndarray
    branch: np.ndarray  # neighbours with the same number are joined
    tangent: np.ndarray  # of unit length
    gains: np.ndarray  # as the equations give them
    stable: np.ndarray
    closeness: np.ndarray  # as in a `Linearisation`

    _former_names = {"row": "family"}

    @classmethod
    def at(
        cls,
        equations: Equations,
        y: np.ndarray,
        family: np.ndarray,
        branch: np.ndarray,
        heading: np.ndarray,
        linear: Linearisation,
    ) -> "Points":
        """Solved points, with tangents that go the way of `heading`."""
        # The tangent t solves J t = 0 and heading · t = 1.
        right = np.zeros_like(y)
        right[:, -1] = 1
        tangent = normalised(equations.solve_across(linear.jacobian, heading, right))
        gains = equations.gains(y, family, linear.jacobian)
        return cls(y, family, branch, tangent, gains, equations.is_stable(y, family, gains), linear.closeness)

    @classmethod
    def join(cls, parts: Sequence["Points"]) -> "Points":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: np.ndarray | slice) -> "Points":
        return Points(*(values[index] for values in vars(self).values()))

    def __setitem__(self, index: np.ndarray, other: "Points") -> None:
        for name, values in vars(self).items():
            values[index] = getattr(other, name)

    def copy(self) -> "Points":
        return Points(*(values.copy() for values in vars(self).values()))

    def with_inserted(self, others: "Points", places: np.ndarray) -> "Points":
        """With the others among these. A place of 3.5 lies between the points numbered 3 and 4."""
        order = np.argsort(np.concatenate([np.arange(len(self)), places]))
        return Points.join([self, others])[order]

    @property
    def s(self) -> np.ndarray:
        """The parameter, in the equations' unit."""
        return self.y[:, -1]

    @property
    def n_unstable(self) -> np.ndarray:
        """The number of gains that are positive."""
        return (self.gains > MARGIN).sum(-1)

    @property
    def rising(self) -> np.ndarray:
        """Whether the parameter grows along the branch."""
        return self.tangent[:, -1] > 0

    @property
    def segments(self) -> np.ndarray:
        """The points that are joined to the next."""
        return np.flatnonzero(self.branch[:-1] == self.branch[1:])

    def differs_from(self, other: "Points") -> np.ndarray:
        """Whether a special point lies between these and the others."""
        gain_changes_sign = self.n_unstable != other.n_unstable
        turns_back = self.rising != other.rising
        return gain_changes_sign | turns_back | (self.stable != other.stable)

    def chords(self, segment: np.ndarray) -> np.ndarray:
        """The straight step along each segment."""
        return self.y[segment + 1] - self.y[segment]

    def between(self, segment: np.ndarray, u: np.ndarray | float) -> np.ndarray:
        """Hermite's cubic along each segment, at the fraction u."""
        u = np.broadcast_to(u, segment.shape)[:, None]
        chord = self.chords(segment)
        length = np.linalg.norm(chord, axis=-1, keepdims=True)
        leaving = length * self.tangent[segment] - chord
        arriving = length * self.tangent[segment + 1] - chord
        return self.y[segment] + u * chord + u * (1 - u) * ((1 - u) * leaving - u * arriving)

    def zero_of(self, f: Callable[[np.ndarray], np.ndarray], segment: np.ndarray) -> np.ndarray:
        """The y on each segment at which f(y), whose sign differs at the ends, is 0."""
        f_rises = f(self.y[segment + 1]) > f(self.y[segment])
        u = np.full(len(segment), 0.5)
        step = 0.25
        for _ in range(_BISECTIONS):
            zero_is_ahead = (f(self.between(segment, u)) < 0) == f_rises
            u += np.where(zero_is_ahead, step, -step)
            step /= 2
        return self.between(segment, u)


class Crossings(NamedTuple):
    """The states at which segments cross given values of s."""

    y: np.ndarray
    segment: np.ndarray
    place: np.ndarray  # which of the values
    converged: np.ndarray


def filled_in(equations: Equations, points: Points) -> Points:
    """Two more solved points in each long segment, for a smooth picture."""
    if not equations.effort.fills_in:
        return points
    segment = points.segments
    is_long = equations.extent(points.chords(segment)) > _LOOKS_STRAIGHT
    segment = segment[is_long].repeat(2)
    u = np.resize([1 / 3, 2 / 3], len(segment))

    added = points[segment]
    added.y, _, converged = newton(equations, points.between(segment, u), added.family, added.tangent)
    added.stable = added.stable & points.stable[segment + 1]
    return points.with_inserted(added[converged], (segment + u)[converged])


def segments_through(
    equations: Equations, points: Points, y: np.ndarray, family: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (segment, state) in which the segment passes through that one of the states y, or an image."""
    segment, state = _segments_through_themselves(equations, points, y, family)
    signatures = equations.signatures(y) if len(y) else None
    if signatures is None:
        return segment, state
    more_segments, more_states = _segments_through_images(equations, points, y, signatures)
    return np.concatenate([segment, more_segments]), np.concatenate([state, more_states])


def _segments_through_images(
    equations: Equations, points: Points, y: np.ndarray, signatures: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs in which the segment has the state's signature at the state's s."""
    order = np.argsort(y[:, -1])
    guess, segment, place = _guesses_at(points, y[order, -1])
    state = order[place]

    def gaps(candidates: np.ndarray, state: np.ndarray) -> np.ndarray:
        if not len(state):
            return np.zeros(0)
        return abs(equations.signatures(candidates) - signatures[state]).max(-1)

    near = gaps(guess, state) < _SIMILAR_SIGNATURE
    segment = segment[near]
    state = state[near]
    solved = newton(equations, guess[near], points.family[segment]).y
    met = gaps(solved, state) < 10.0**-SAME_SIGNATURE_DECIMALS
    return segment[met], state[met]


def _segments_through_themselves(
    equations: Equations, points: Points, y: np.ndarray, family: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    segment, state = _segments_near(equations, points, y, family)
    if not len(segment):
        return segment, state
    # Solve for the segment's own point in the plane that crosses it at the state, and see if they are one.
    chord = points.chords(segment)
    along = normalised(chord)
    length = np.maximum(np.linalg.norm(chord, axis=-1), TINY)
    target = equations.nearest_copy(y[state], points.y[segment])
    u = ((target - points.y[segment]) * along).sum(-1) / length
    guess = points.between(segment, u.clip(0, 1))
    guess += along * ((target - guess) * along).sum(-1, keepdims=True)
    on_segment = newton(equations, guess, family[state], along).y
    met = equations.extent(on_segment - target) < _SAME_STATE
    return segment[met], state[met]


def _segments_near(
    equations: Equations, points: Points, y: np.ndarray, family: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (segment, state) in which the state lies within the ball that has the segment as its diameter."""
    segment = points.segments
    no_pairs = (np.zeros(0, int), np.zeros(0, int))
    if not (len(segment) and len(y)):
        return no_pairs
    # One more coordinate sets the families further apart than any segment is long.
    spacing = 1e3 + equations.high - equations.low
    states = KDTree(np.column_stack([equations.places(y), spacing * family]))
    chord = points.chords(segment)
    middle = np.column_stack(
        [equations.places(points.y[segment] + chord / 2), spacing * points.family[segment]]
    )
    radius = 0.51 * np.linalg.norm(chord, axis=-1) + 1e-7  # a little over half, so that the ends are inside

    # Most balls are empty, and asking for the nearest state is much quicker than asking for a list.
    nearest, _ = states.query(middle, distance_upper_bound=radius.max())
    occupied = np.flatnonzero(nearest <= radius)
    if not len(occupied):
        return no_pairs
    inside = states.query_ball_point(middle[occupied], radius[occupied])
    counts = [len(each) for each in inside]
    return segment[occupied].repeat(counts), np.concatenate(inside).astype(int)


def crossings(equations: Equations, points: Points, s: np.ndarray) -> Crossings:
    """Solve wherever the branches cross the rising values `s`."""
    guess, segment, place = _guesses_at(points, s)
    # Many short steps, since near a fold a long one would land on its other side.
    y, _, converged = newton(equations, guess, points.family[segment], iterations=40, longest=0.02)
    return Crossings(y, segment, place, converged)


def _guesses_at(points: Points, s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first three fields of the `Crossings`, from the cubics alone."""
    segment = points.segments
    lowest = np.minimum(points.s[segment], points.s[segment + 1])
    highest = np.maximum(points.s[segment], points.s[segment + 1])
    first = np.searchsorted(s, lowest - ROUNDING_OF_S)
    count = np.searchsorted(s, highest + ROUNDING_OF_S) - first

    # Each segment appears once for each value that it spans, from its `first` on.
    segment = segment.repeat(count)
    earlier_crossings = (count.cumsum() - count).repeat(count)
    place = first.repeat(count) + np.arange(len(segment)) - earlier_crossings

    guess = points.zero_of(lambda y: y[:, -1] - s[place], segment)
    guess[:, -1] = s[place]
    return guess, segment, place
