"""A whole state that is small enough for its Jacobian to be a matrix."""

from dataclasses import replace

import numpy as np

from sctorch.steady.equations import Effort, Linearisation
from sctorch.steady.full.flow import Flow
from sctorch.steady.full.merging import Merged
from sctorch.steady.full.whole_state import SPARING, WholeState
from sctorch.steady.matrices import bordered

_EXHAUSTIVE_UP_TO = 8  # unknowns, of which every rate is watched and every branch followed
_ALONG_A_RING = 1e-9  # of the largest singular value; a direction that is softer gets no step
_SYMMETRIC_WITHIN = 1e-13  # of the largest entry

# Each allows a few seconds.
_EXHAUSTIVE = Effort(
    breadth=1, rounds=4, passes=32, seeds_at_once=32, events_at_once=24, steps=250, points=2000, ways_out=24
)
_SELECTIVE = Effort(
    breadth=0.25, rounds=3, passes=32, seeds_at_once=4, events_at_once=6, steps=120, points=600, ways_out=8
)


class Dense(WholeState):
    """`jacobian` is `[P, n, n + 1]`."""

    n_directions = 8

    def __init__(self, flow: Flow, merged: Merged | None, on_circle: bool) -> None:
        super().__init__(flow, merged, on_circle)
        self._is_exhaustive = self.flow.size - self.flow.n_lengths <= _EXHAUSTIVE_UP_TO
        # The mean opinion can move in a direction for each topic.
        self.depth = self.n_rates if self._is_exhaustive else min(self.flow.variation.topics, self.n_rates)
        self.n_watched = min(self.depth + 1, self.n_rates)
        self.merges_images = not self._is_exhaustive

    @property
    def effort(self) -> Effort:
        if self.flow.variation.model.has_modes():
            return SPARING
        if not self._is_exhaustive:
            return _SELECTIVE
        # Many starts cost little more than one, if they can go through `forward` together.
        return _EXHAUSTIVE if self.flow.takes_batches else replace(_EXHAUSTIVE, breadth=_SELECTIVE.breadth)

    def linearise(self, y: np.ndarray, family: np.ndarray) -> Linearisation:
        velocity, jacobian = self.flow.matrices(*self.states_and_values(y))
        residual = velocity / (self.scale * self.rate)
        jacobian *= np.append(self.scale, self.unit) / (self.scale * self.rate)[:, None]
        # Where a `forward` has no value or no derivative, the point is unsolved, and takes no step.
        is_broken = ~np.isfinite(residual.sum(-1) + jacobian.sum((1, 2)))
        residual[is_broken] = 1
        jacobian[is_broken] = 0
        return Linearisation(residual, jacobian, closeness=np.zeros(len(y)))

    def solve(self, jacobian: np.ndarray, right: np.ndarray, finely: bool = False) -> np.ndarray:
        # Each equation is brought to one size, or an immovable agent's would drown the others.
        return super().solve(jacobian / self.speeds[:, None], right / self.speeds, finely)

    def solve_across(self, jacobian: np.ndarray, normal: np.ndarray, right: np.ndarray) -> np.ndarray:
        jacobian = jacobian / self.speeds[:, None]
        right = right / np.append(self.speeds, 1)
        if self.has_rings and self.flow.n_lengths:
            # On the sphere a ring is often exactly neutral. The quick way would let rounding carry a branch
            # round it, and so past its branch point.
            inverse = np.linalg.pinv(np.nan_to_num(bordered(jacobian, normal)), _ALONG_A_RING)
            return (inverse @ right[..., None])[..., 0]
        return super().solve_across(jacobian, normal, right)

    def implicit_step(self, jacobian: np.ndarray, residual: np.ndarray, inverse_dt: np.ndarray) -> np.ndarray:
        return self.solve(inverse_dt[:, None, None] * np.eye(*jacobian.shape[1:]) - jacobian, residual)

    def heading(self, y: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        stiffness, modes = self.free_modes(jacobian)
        heading = modes[:, -1]
        heading[stiffness[:, -2] < self.neutral] = np.eye(y.shape[1])[
            -1
        ]  # across a continuum, and not round it
        return heading

    def least_stiffness(self, jacobian: np.ndarray) -> np.ndarray:
        slowness = np.minimum(self.speeds, 1)[:, None]  # a slow variable is not a soft one
        return self.without_neutral(super().least_stiffness(jacobian / slowness))

    def largest_gain(self, jacobian: np.ndarray) -> np.ndarray:
        return self.eigenvalues(jacobian).real.max(-1)

    def eigenvalues(self, jacobian: np.ndarray) -> np.ndarray:
        square = jacobian[..., :-1]
        asymmetry = abs(square - square.swapaxes(1, 2)).max(initial=0)
        if asymmetry <= _SYMMETRIC_WITHIN * abs(square).max(initial=0):  # which is several times as quick
            return np.linalg.eigvalsh(square)
        return np.linalg.eigvals(square)

    def eigenvalues_of(self, flow: Flow, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        _, jacobian = flow.matrices(states, values)
        return self.eigenvalues(np.nan_to_num(jacobian, posinf=0, neginf=0) / self.rate)
