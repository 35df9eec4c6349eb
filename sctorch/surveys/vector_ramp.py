"""The slow ramp of `steady/quasistatic.py` for more than two topics, under global coupling.

The rules are the same. But a step now costs N·D², so all resamples move together, as products of matrices,
and each step starts from where the tangent of the branch points.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from numpy.linalg import norm

from sctorch.steady.quasistatic import LEAST_JUMP, Halfway, Leap
from sctorch.surveys.moments import Anchors
from sctorch.theory.ensemble import BALANCED_BELOW

_JUST_ABOVE_0 = 1e-9  # a K that turns agents without conviction, and moves nobody else visibly
_FIRST_STEP = 0.1  # in K
_LEAST_SCALE = 1e-3  # stands for K in a relative step, near K = 0
_ROUNDING = 1e-12  # of a residual, which is a mean over many agents
_NEUTRAL = 1e-8  # a smaller gain is rounding, and the state counts as stable
_NUDGE = 1e-3  # off a saddle: far below a jump
_IMPLICIT_STEPS = 300  # a descent that needs more may be cycling
_MOST_STEPS = 5000


@dataclass(frozen=True)
class Care:
    """How closely a ramp follows its branch."""

    stride: float  # the furthest that the tangent may carry z in one step
    reach: float  # how far from there z may settle
    at_rest: float  # a shorter step of Newton's is the last. It leaves an error of about its square.
    shortest: float  # relative to K, and so the precision of a jump's place


# For a sample's own numbers. Stride and reach add up to a jump, so that none can hide in a step.
CLOSELY = Care(stride=LEAST_JUMP / 2, reach=LEAST_JUMP / 2, at_rest=1e-7, shortest=1e-8)
# For resamples, whose K_half need only be well within its own sampling error.
ROUGHLY = Care(stride=4 * LEAST_JUMP, reach=LEAST_JUMP, at_rest=1e-3, shortest=3e-4)


def halfway(anchors: Anchors, weight: ndarray, care: Care) -> Halfway:
    """For each row of `weight` `[B, A]`, the least K at which a slow rise from 0 brings r to (1 + r0)/2."""
    members = _Members(anchors, weight, care)
    target = (1 + norm(members.unmoved, axis=1)) / 2 - _ROUNDING
    is_there = norm(members.z, axis=1) >= target
    first_step = norm(members.z - members.unmoved, axis=1)
    members.move(math.inf, target)
    by_jump = np.where(is_there, first_step > LEAST_JUMP, members.leap_K == members.K)
    return Halfway(np.where(is_there, 0.0, members.K), members.z, by_jump)


def ramp(anchors: Anchors, weight: ndarray, stops: ndarray) -> tuple[ndarray, list[Leap | None]]:
    """The mean `[stops, D]`, visited in order from K = 0, and the largest jump on the way to each stop."""
    members = _Members(anchors, weight[None], CLOSELY)
    no_target = np.array([math.inf])
    path = []
    leaps = []
    for stop, highest_so_far in zip(stops, np.maximum.accumulate(stops), strict=True):
        members.move(max(stop, _JUST_ABOVE_0), no_target)
        path.append(members.z[0].copy() if highest_so_far > 0 else members.unmoved[0])
        leap = Leap(float(members.leap_K[0]), members.before[0], members.after[0])
        leaps.append(None if math.isnan(leap.K) else leap)
    return np.array(path), leaps


class _Members:
    """B populations with the same anchors and other weights, each at rest at its own K.

    Attributes:
        K: `[B]`, or NaN where the state was lost.
        z: The means `[B, D]`.
        leap_K: Where each jumped in the last move, or NaN; `before` and `after` are its means there.
    """

    def __init__(self, anchors: Anchors, weight: ndarray, care: Care) -> None:
        self._anchors = anchors
        self._weight = weight / weight.sum(-1, keepdims=True)
        self._care = care
        self.unmoved = anchors.unmoved(self._weight)
        self.K = np.full(len(weight), _JUST_ABOVE_0)
        self.z = self._just_above_0()
        self._slope = np.zeros_like(self.z)  # dz/dK, which the first step finds

    def _just_above_0(self) -> ndarray:
        """z once the agents without conviction have joined it. If it was 0, they lie along the axis."""
        share = self._weight[:, self._anchors.rho == 0].sum(-1)
        direction = self.unmoved.copy()
        is_balanced = norm(direction, axis=1) <= BALANCED_BELOW
        if is_balanced.any():
            _, axes = np.linalg.eigh(self._anchors.spread(self._weight[is_balanced]))
            direction[is_balanced] = axes[:, :, 0]
        return self.unmoved + share[:, None] * _unit(direction)

    def move(self, end: float, target: ndarray) -> None:
        """Move K towards `end`. A member stops early if its r reaches its `target`."""
        self.leap_K = np.full(len(self.K), math.nan)
        self.before = np.zeros_like(self.z)
        self.after = np.zeros_like(self.z)
        self._step = np.where(self._slope.any(-1), _FIRST_STEP, 0.0)
        self._was_refused = np.zeros(len(self.K), bool)
        while True:
            # Both comparisons fail for a member that is lost.
            rows = np.flatnonzero((abs(self.K - end) > 0) & (norm(self.z, axis=1) < target))
            if not len(rows):
                return
            self._try_step(rows, end, target[rows])

    def _try_step(self, rows: ndarray, end: float, target: ndarray) -> None:
        """A step stands if z settles near the tangent. Only one that cannot be halved again may jump."""
        care = self._care
        K = self.K[rows]
        z = self.z[rows]
        slope = self._slope[rows]
        r = norm(z, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            to_target = (target - r) / abs((_unit(z) * slope).sum(-1))
            step = np.minimum.reduce([self._step[rows], care.stride / norm(slope, axis=1), to_target])
        shortest = care.shortest * np.maximum(K, _LEAST_SCALE)
        step = np.maximum(step, shortest)
        is_shortest = np.minimum(step, abs(end - K)) <= shortest
        trial = np.clip(end, K - step, K + step)

        expected = z + np.where(is_shortest, 0, trial - K)[:, None] * slope
        reach = np.where(is_shortest, math.inf, care.reach)
        landed, new_slope, settled = self._settle(rows, trial, expected, reach)
        overshoot = norm(landed, axis=1) - target
        near = care.at_rest * (1 - target)  # −∞ without a target
        overshoots = settled & (overshoot > abs(near)) & ~is_shortest
        stands = settled & ~overshoots

        factor = np.where(self._was_refused[rows], 1.0, 2.0)
        factor[~settled] = 0.5
        gap = (target - r)[overshoots]
        factor[overshoots] = gap / (gap + overshoot[overshoots])  # by the secant
        self._step[rows] = np.where(self._step[rows] > 0, factor * abs(trial - K), _FIRST_STEP)
        self._was_refused[rows] = ~stands

        jumps = stands & is_shortest & (norm(landed - z, axis=1) > LEAST_JUMP)
        self._note_jumps(rows[jumps], trial[jumps], landed[jumps], overshoot[jumps] >= 0)
        self.K[rows[stands]] = trial[stands]
        self.z[rows[stands]] = landed[stands]
        self._slope[rows[stands]] = new_slope[stands]
        arrives = stands & ~jumps & (abs(overshoot) <= near)
        self._slide_to(rows[arrives], target[arrives])
        lost = rows[is_shortest & ~settled]
        self.K[lost] = math.nan
        self.z[lost] = math.nan

    def _note_jumps(self, rows: ndarray, K: ndarray, landed: ndarray, passes_target: ndarray) -> None:
        """Each member keeps its largest, or the one that passed its target."""
        largest = norm(self.after[rows] - self.before[rows], axis=1)
        counts = passes_target | (norm(landed - self.z[rows], axis=1) > largest)
        rows = rows[counts]
        self.leap_K[rows] = K[counts]
        self.before[rows] = self.z[rows]
        self.after[rows] = landed[counts]

    def _slide_to(self, rows: ndarray, target: ndarray) -> None:
        """The last hair's breadth, along the tangent."""
        z = self.z[rows]
        slope = self._slope[rows]
        step = (target - norm(z, axis=1)) / (_unit(z) * slope).sum(-1)
        self.K[rows] += step
        self.z[rows] = _unit(z + step[:, None] * slope) * (target[:, None] + _ROUNDING)

    def _settle(
        self, rows: ndarray, K: ndarray, start: ndarray, reach: ndarray
    ) -> tuple[ndarray, ndarray, ndarray]:
        """Descend to stable states, and give up on any that passes its `reach`: (z, dz/dK, whether found)."""
        z = start.copy()
        slope = np.zeros_like(z)
        settled = np.zeros(len(z), bool)
        active = np.arange(len(z))
        for count in range(_MOST_STEPS):
            step, slope[active], settled[active] = self._descent(
                rows[active], K[active], z[active], is_implicit=count < _IMPLICIT_STEPS
            )
            z[active] += step
            is_near = norm(z[active] - start[active], axis=1) <= reach[active]
            active = active[is_near & ~settled[active]]
            if not len(active):
                break
        return z, slope, settled

    def _descent(
        self, rows: ndarray, K: ndarray, z: ndarray, is_implicit: bool
    ) -> tuple[ndarray, ndarray, ndarray]:
        """One step of backward Euler, which near a stable state is Newton's: (step, dz/dK, whether last)."""
        identity = np.eye(self._anchors.topics)
        mean, response = self._anchors.response(self._weight[rows], K[:, None] * z)
        residual = mean - z
        size = norm(residual, axis=1)
        jacobian = K[:, None, None] * response - identity
        gain = np.linalg.eigvalsh(jacobian)[:, -1]

        damping = np.minimum(np.sqrt(size) / 4, size / LEAST_JUMP) + _NEUTRAL
        inverse_dt = 2 * np.maximum(gain, 0) + damping
        right_sides = np.concatenate([residual[:, :, None], response @ z[:, :, None]], axis=2)
        solved = np.linalg.solve(inverse_dt[:, None, None] * identity - jacobian, right_sides)
        step = solved[:, :, 0]
        length = norm(step, axis=1)
        is_still = (length < self._care.at_rest) | (size < _ROUNDING)
        step *= LEAST_JUMP / np.maximum(length, LEAST_JUMP)[:, None]  # or it could pass over a state nearby
        if not is_implicit:
            step = residual  # slow, but it always lowers the energy, so it cannot cycle

        on_saddle = (gain >= _NEUTRAL) & (length < _NUDGE)
        if on_saddle.any():
            unstable = np.linalg.eigh(jacobian[on_saddle])[1][:, :, -1]
            side = np.copysign(_NUDGE, (unstable * residual[on_saddle]).sum(-1))
            step[on_saddle] += side[:, None] * unstable
        return step, solved[:, :, 1], is_still & (gain < _NEUTRAL)


def _unit(vectors: ndarray) -> ndarray:
    """Each of length 1, or 0 if it was."""
    length = norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, 1)
