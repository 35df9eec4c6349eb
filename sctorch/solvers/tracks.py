"""The path of each member's whole state, as a few numbers at even times, and where it passes a point.

A path of S states would take S times the memory of a run. So each state is cut down, as it arrives, to a few
random projections. Two states that differ anywhere differ in those, and distances keep their rough size.

Every problem here has one batch axis, and does not depend on time.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.topics import as_vectors
from sctorch.models import Model
from sctorch.solvers.dispatch import solve
from sctorch.solvers.problem import Problem, Run

_PROJECTIONS = 6
_BYTES_AT_ONCE = 2**23  # of recorded states
STENCIL = 12  # samples behind each interpolated value
_REFINEMENTS = 4  # of the time of a passage, by Gauss and Newton's method
_SHORT_STEP = 1e-3  # in units of the shortest time: one midpoint step of this length is exact to 1e-10
_TRIAL_TURN = 0.5  # radians


def velocity(problem: Problem, state: Tensor) -> Tensor:
    return problem.model(state.new_zeros(()), state).expand(state.shape)


def _run(problem: Problem, state: Tensor, times: np.ndarray, keep_states: bool) -> Run:
    """A run aside, which leaves `state` as it is. It does not look for rest."""
    aside = replace(problem, times=times, until_rest=False, keep_states=keep_states, rest=0.0)
    return solve(aside, state.clone(memory_format=torch.contiguous_format), lambda fraction: None)


def after(problem: Problem, state: Tensor, duration: float) -> Tensor:
    """The state that much later."""
    return _run(problem, state, np.array([duration]), keep_states=False).state


def each_after(problem: Problem, state: Tensor, durations: np.ndarray) -> Tensor:
    """Each member's state after its own duration. A run has one length, so each halves what is left."""
    state = state.clone()
    left = durations.copy()
    while left.max() * problem.rates.fastest.max() > _SHORT_STEP:
        index = np.flatnonzero(left >= left.max() / 2)
        shared = left[index].min()
        state[index.tolist()] = after(problem.part(index), problem.part_of(state, index), shared)
        left[index] -= shared
    step = state.new_tensor(left).reshape(-1, *[1] * (state.ndim - 1))
    return state + step * velocity(problem, state + step / 2 * velocity(problem, state))


def _shift_by_a_turn(model: Model, state: Tensor) -> Tensor:
    """How far each entry of a state moves when every agent turns by a radian. Only angles move from 0."""
    turn = state.new_full((len(state), *model.turn_shape), _TRIAL_TURN)
    return model.turn(torch.zeros_like(state), turn)[0] / _TRIAL_TURN


def unwound(problem: Problem, state: Tensor) -> Tensor:
    """`state` without the whole turns of its angles, if the equations take no notice of them."""
    is_angle = _shift_by_a_turn(problem.model, state) == 1
    plain = state - is_angle * math.tau * (state / math.tau).round()
    before = velocity(problem, state)
    half_the_digits = torch.finfo(state.dtype).eps ** 0.5
    is_same = (velocity(problem, plain) - before).abs().max() <= half_the_digits * before.abs().max()
    return plain if is_same else state


def _coordinates(model: Model, states: Tensor) -> Tensor:
    """`[time, member, coordinate]`: the states with phasors in the place of angles, which never return."""
    parts = list(as_vectors(model.phasors(states)).unbind(-1))
    if model.fitting_kernel() is None:
        is_other = _shift_by_a_turn(model, states[0]).flatten() == 0
        parts.append(states.flatten(2)[..., is_other])
    return torch.cat(parts, -1)


@lru_cache(maxsize=1)
def _directions(size: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((size, _PROJECTIONS), np.float32)


def _projected(coordinates: Tensor) -> np.ndarray:
    directions = torch.from_numpy(_directions(coordinates.shape[-1])).to(coordinates)
    return as_array(coordinates @ directions)


def point_of(model: Model, state: Tensor) -> np.ndarray:
    """`[member, projection]`: a state as a track shows it."""
    return _projected(_coordinates(model, state[None]))[0]


def interpolated(series: np.ndarray, places: np.ndarray, members: np.ndarray) -> np.ndarray:
    """`series` `[sample, member, …]` at fractional `places`, each for its entry of `members`."""
    first = np.clip(np.floor(places).astype(int) - STENCIL // 2 + 1, 0, len(series) - STENCIL)
    offset = places - first
    offset = offset.reshape(*offset.shape, *[1] * (series.ndim - 2))
    # Newton's form of the polynomial through the stencil. SciPy's take the same places for every member.
    differences = np.stack([series[first + node, members] for node in range(STENCIL)])
    values = differences[0]
    binomial = np.ones_like(offset)
    for order in range(1, STENCIL):
        differences = np.diff(differences, axis=0)
        binomial = binomial * (offset - order + 1) / order
        values = values + binomial * differences[0]
    return values


@dataclass(frozen=True)
class Passages:
    """Each time that some member comes nearest to its target, in order of time."""

    member: np.ndarray
    time: np.ndarray
    distance: np.ndarray
    n_members: int

    def nearest(self) -> np.ndarray:
        """For each member, the least distance; `inf` if it has no passage."""
        least = np.full(self.n_members, np.inf)
        np.fmin.at(least, self.member, self.distance)
        return least

    def first_within(self, distance: np.ndarray) -> np.ndarray:
        """For each member, when it first comes within its `distance`; NaN if it never does."""
        is_near = self.distance <= distance[self.member]
        first = np.full(self.n_members, np.nan)
        np.fmin.at(first, self.member[is_near], self.time[is_near])
        return first


@dataclass(frozen=True)
class Track:
    """The members' paths, sampled at 0, `spacing`, 2 `spacing` and so on."""

    spacing: float
    points: np.ndarray  # [sample, member, projection]
    z: np.ndarray  # [sample, member, D]
    amplitude: np.ndarray  # [member]: half the range of the coordinate that ranges most
    last_state: Tensor

    @classmethod
    def of(cls, problem: Problem, state: Tensor, spacing: float, duration: float) -> "Track":
        """It goes a little beyond `duration`, so that it can be interpolated up to there."""
        model = problem.model
        n_samples = math.ceil(duration / spacing) + STENCIL
        at_once = max(1, _BYTES_AT_ONCE // state.nbytes)
        lowest = highest = _coordinates(model, state[None])[0]
        points = [_projected(lowest[None])]
        z = [model.group_sums(state).sum(-2)[None]]
        for done in range(0, n_samples, at_once):
            times = spacing * np.arange(1, min(at_once, n_samples - done) + 1)
            run = _run(problem, state, times, keep_states=True)
            assert run.states is not None
            coordinates = _coordinates(model, run.states)
            lowest = torch.minimum(lowest, coordinates.amin(0))
            highest = torch.maximum(highest, coordinates.amax(0))
            points.append(_projected(coordinates))
            z.append(run.sums.sum(-2))
            state = run.state
        amplitude = as_array((highest - lowest).amax(-1)) / 2
        return cls(spacing, np.concatenate(points), as_array(torch.cat(z)), amplitude, state)

    @property
    def radius(self) -> np.ndarray:
        """`[member]`: the amplitude as distances between points measure it."""
        return np.linalg.norm(np.ptp(self.points, axis=0), axis=-1) / 2

    def passages(self, target: np.ndarray) -> Passages:
        """Where each member's distance from its `target` `[member, projection]` has a minimum."""
        distance = np.linalg.norm(self.points - target, axis=-1)
        is_least = (distance[1:-1] < distance[:-2]) & (distance[1:-1] <= distance[2:])
        sample, member = np.nonzero(is_least[: -STENCIL // 2])
        sample += 1

        def gap_at(places: np.ndarray) -> np.ndarray:
            return interpolated(self.points, places, member) - target[member]

        places = sample.astype(float)
        nudge = 1e-4  # of a sample, for the tangent
        for _ in range(_REFINEMENTS):
            gap = gap_at(places)
            tangent = (gap_at(places + nudge) - gap) / nudge
            squared_speed = np.maximum((tangent**2).sum(-1), np.finfo(float).tiny)
            places = np.clip(places - (gap * tangent).sum(-1) / squared_speed, sample - 1, sample + 1)
        return Passages(member, places * self.spacing, np.linalg.norm(gap_at(places), axis=-1), len(target))
