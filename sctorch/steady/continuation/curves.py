"""Points along branches, kept end to end in flat arrays, and the curves between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import KDTree

from sctorch.steady.block.newton import bordered, newton, solve
from sctorch.steady.block.stability import MARGIN, is_stable, loop_gains
from sctorch.steady.block.system import Local, System


@dataclass
class Points:
    y: np.ndarray
    row: np.ndarray
    branch: np.ndarray  # neighbours with the same number are joined
    tangent: np.ndarray
    gains: np.ndarray
    stable: np.ndarray
    closeness: np.ndarray

    @classmethod
    def at(
        cls,
        system: System,
        y: np.ndarray,
        row: np.ndarray,
        branch: np.ndarray,
        heading: np.ndarray,
        local: Local,
    ) -> "Points":
        """Solved points, with tangents that go the way of `heading`."""
        last = np.zeros_like(y)
        last[:, -1] = 1
        tangent, gains = unit(solve(bordered(local.jacobian, heading), last)), loop_gains(local.jacobian)
        return cls(y, row, branch, tangent, gains, is_stable(system, y, row, gains), local.closeness)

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

    @property
    def index(self) -> np.ndarray:
        """The number of directions in which a shift of z returns enlarged."""
        return (self.gains > MARGIN).sum(-1)

    @property
    def rising(self) -> np.ndarray:
        return self.tangent[:, -1] > 0

    @property
    def segments(self) -> np.ndarray:
        """The points that are joined to the next."""
        return np.flatnonzero(self.branch[:-1] == self.branch[1:])

    def differs_from(self, other: "Points") -> np.ndarray:
        """Whether a special point lies between these and the others."""
        return (self.index != other.index) | (self.rising != other.rising) | (self.stable != other.stable)

    def between(self, segment: np.ndarray, u: np.ndarray | float) -> np.ndarray:
        """The cubic from each point to the next, at the fraction u."""
        u = np.broadcast_to(u, segment.shape)[:, None]
        start, chord = self.y[segment], self.y[segment + 1] - self.y[segment]
        length = np.linalg.norm(chord, axis=-1, keepdims=True)
        leaving, arriving = (length * self.tangent[end] - chord for end in (segment, segment + 1))
        return start + u * chord + u * (1 - u) * ((1 - u) * leaving - u * arriving)

    def where(self, segment: np.ndarray, f: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The place on each segment at which f, whose sign differs at the ends, is 0."""
        u, rises = np.full(len(segment), 0.5), f(self.y[segment + 1]) > f(self.y[segment])
        for halvings in range(2, 26):
            u += np.where((f(self.between(segment, u)) < 0) == rises, 1, -1) / 2**halvings
        return self.between(segment, u)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def filled_in(system: System, points: Points) -> Points:
    """Two more solved points in each long segment, for a smooth picture."""
    segment = points.segments
    segment = segment[abs(points.y[segment + 1] - points.y[segment]).max(-1) > 0.01].repeat(2)
    added, u = points[segment], np.resize([1 / 3, 2 / 3], len(segment))
    added.y, _, solved = newton(system, points.between(segment, u), added.row, added.tangent)
    added.stable = added.stable & points.stable[segment + 1]
    return Points.join([points, added[solved]])[
        np.argsort(np.r_[np.arange(len(points)), (segment + u)[solved]])
    ]


def passing(system: System, points: Points, y: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (segment, state) in which the segment passes through that one of the states y."""
    segment, apart = points.segments, 1e3 + system.high - system.low
    if not (len(segment) and len(y)):
        return np.zeros(0, int), np.zeros(0, int)
    chord = points.y[segment + 1] - points.y[segment]
    length, tree = np.linalg.norm(chord, axis=-1), KDTree(np.c_[y, apart * row])
    middle = np.c_[points.y[segment] + chord / 2, apart * points.row[segment]]
    near = np.flatnonzero(
        tree.query(middle, distance_upper_bound=0.51 * length.max() + 1e-7)[0] <= 0.51 * length + 1e-7
    )
    if not len(near):
        return near, near
    lists = tree.query_ball_point(middle[near], 0.51 * length[near] + 1e-7)
    near, state = near.repeat([len(each) for each in lists]), np.concatenate(lists).astype(int)
    segment, along = segment[near], unit(chord[near])
    u = ((y[state] - points.y[segment]) * along).sum(-1) / np.maximum(length[near], 1e-300)
    guess = points.between(segment, u.clip(0, 1))
    guess += along * ((y[state] - guess) * along).sum(-1, keepdims=True)
    met = abs(newton(system, guess, row[state], along)[0] - y[state]).max(-1) < 1e-5
    return segment[met], state[met]


def crossings(system: System, points: Points, segment: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, ...]:
    """Solve where the segments cross the rising values `s`: points, segments, places in s and success."""
    ends = np.sort(np.c_[points.y[segment, -1], points.y[segment + 1, -1]])
    first, last = np.searchsorted(s, ends[:, 0] - 1e-12), np.searchsorted(s, ends[:, 1] + 1e-12)
    count = last - first
    segment = segment.repeat(count)
    place = np.arange(count.sum()) + (first - (count.cumsum() - count)).repeat(count)
    guess = points.where(segment, lambda y: y[:, -1] - s[place])
    guess[:, -1] = s[place]
    y, _, solved = newton(system, guess, points.row[segment], iterations=40, longest=0.02)
    return y, segment, place, solved
