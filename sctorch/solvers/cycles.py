"""Whether a member that still moves is on a limit cycle.

Each test costs more than the one before it, and sees only the members that are left:

1. It moves fast enough, and turns enough, to come round in the time.
2. By the run's own method, it comes back to about where it is, and no variable is too slow to show a drift.
3. By an accurate method, it goes on to an orbit that closes. A long Euler step can make a cycle of a spiral.
4. After a nudge, it returns to that orbit.

Every problem here has one batch axis, and does not depend on time.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.errors import InputError, quiet
from sctorch.models.krylov import Flow, generic_vector
from sctorch.solvers.dispatch import plan
from sctorch.solvers.endings import Endings
from sctorch.solvers.laps import measured
from sctorch.solvers.methods import Solver
from sctorch.solvers.pace import slowest_rate
from sctorch.solvers.problem import Problem
from sctorch.solvers.resting import in_float64
from sctorch.solvers.status import Status
from sctorch.solvers.tracks import Track, after, point_of, velocity


@dataclass(frozen=True)
class _Limits:
    """Near a Hopf point, a spiral of amplitude a gains or loses about a³ in a lap, however slow it is.

    So the least amplitude is one whose cube is far above the gap that passes for closed.
    """

    tolerance: float  # of the accurate method
    closed: float  # the gap after a lap that the errors of that method can leave
    least_amplitude: float


# The second serves only a user's function that cannot run in float64.
_LIMITS = {
    torch.float64: _Limits(tolerance=1e-10, closed=4e-9, least_amplitude=5e-3),
    torch.float32: _Limits(tolerance=3e-7, closed=3e-5, least_amplitude=0.1),
}
_LEAST_AMPLITUDE = _LIMITS[torch.float64].least_amplitude

_LEAST_TURN = 2  # radians, of the 2π in a lap, since a path turns less in some parts than in others
_LONG_RUN = 1000  # shortest times. A cycle as slow as this may run straight for most of its lap.

_ROUGH_SPACING = 0.3  # of the time in which the velocity changes
_FINE_SPACING = 0.1
_FEWEST_SAMPLES, _MOST_SAMPLES = 64, 2**13  # in one track
_SAMPLES_IN_A_LAP = 96
_MEMBERS_AT_ONCE = 256

_ROUGHLY = 1e-2  # of the amplitude: a gap after which it pays to look closely
_MOST_LOOPS = 8  # a period may hold so many laps that nearly close, as after it has doubled three times
_SAME_LOOP = 1000  # times `closed`. A gap that alternates in sign closes sooner over two laps than over one.

# Of a variable's way, in one lap. With less, it could be a thousandth off its course in an orbit that closes.
_LEAST_PROGRESS = 1000 * _LIMITS[torch.float64].closed

_NUDGE = 1e-4  # of the amplitude
_RETURNED, _LEFT = 1e-3, 10  # times the nudge. In the first, even 10⁶ agents' common mode has shrunk.
_LAPS_AFTER_A_NUDGE = (1, 2, 4, 8, 16)


@dataclass(frozen=True)
class Cycles:
    """The members that were found on cycles, whose status is "unstable" if a nudge would leave theirs."""

    index: np.ndarray
    endings: Endings
    growth: np.ndarray  # the cycle's amplitude, over that of the member's next lap


def find_cycles(problem: Problem, state: Tensor, longest: float, patience: float) -> Iterator[Cycles]:
    """Those with periods up to `longest`. An orbit that nearly closes is followed for about `patience`."""
    index, pace = _lively(problem, state, longest)
    if not len(index):
        return
    period = np.full(len(state), np.nan)
    amplitude = np.full(len(state), np.nan)
    for group in _alike(pace):
        members = index[group]
        period[members], amplitude[members] = _rough_return(
            problem.part(members), problem.part_of(state, members), pace[group].max(), longest
        )
    period[slowest_rate(problem.model, 0, state) * period < _LEAST_PROGRESS] = np.nan
    for members in _alike(period):
        part = problem.part(members)
        start = problem.part_of(state, members)
        try:
            with quiet():
                found = list(_confirmed(part, start, period[members], amplitude[members], patience))
        except InputError:  # the accurate method cannot follow a field that jumps
            continue
        yield from (replace(cycles, index=members[cycles.index]) for cycles in found)


def _alike(values: np.ndarray) -> Iterator[np.ndarray]:
    """Groups of places whose values lie within a factor of 2, and so can share the times of a run."""
    left = np.argsort(values)[: np.count_nonzero(np.isfinite(values))]
    while len(left):
        size = min(np.count_nonzero(values[left] <= 2 * values[left[0]]), _MEMBERS_AT_ONCE)
        yield left[:size]
        left = left[size:]


def speed_of(problem: Problem, state: Tensor) -> np.ndarray:
    """For each member, that of the fastest entry of its state."""
    return as_array(velocity(problem, state).abs().flatten(1).amax(-1))


def _lively(problem: Problem, state: Tensor, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """The members that could go round in `duration`, and the pace of each."""
    index = np.flatnonzero(speed_of(problem, state) * duration >= 2 * _LEAST_AMPLITUDE)
    if not len(index):
        return index, np.zeros(0)
    part = problem.part(index)
    pace, turning = _pace_and_turning(part, problem.part_of(state, index))
    can_go_round = (turning * duration >= _LEAST_TURN) | (part.rates.fastest * duration >= _LONG_RUN)
    return index[can_go_round], pace[can_go_round]


def _pace_and_turning(problem: Problem, state: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """The rates at which each member's velocity changes at all, and at which it changes direction."""
    flow = Flow(partial(velocity, problem), state, len(state))
    motion = velocity(problem, state).flatten(1)
    speed = motion.abs().amax(-1)  # a phasor turns at this rate even if its angle's velocity is constant
    heading = (motion / motion.norm(dim=-1, keepdim=True)).nan_to_num(0, 0, 0)
    change = flow.product(heading)
    sideways = change - heading * (change * heading).sum(-1, keepdim=True)
    turning = torch.maximum(speed, sideways.norm(dim=-1))

    # Half way along a narrow ellipse the velocity hardly changes, but its change does.
    rate = change.norm(dim=-1, keepdim=True)
    next_rate = flow.product((change / rate).nan_to_num(0, 0, 0)).norm(dim=-1, keepdim=True)
    pace = torch.cat([speed[:, None], rate, (rate * next_rate).sqrt()], -1).amax(-1)
    return as_array(pace.nan_to_num(0, 0, 0)), as_array(turning)


@quiet()  # the run itself has warned of its step
def _rough_return(
    problem: Problem, state: Tensor, pace: float, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """When each member first comes back to about where it is, or NaN; and its amplitude on the way."""
    spacing = longest / max(_FEWEST_SAMPLES, longest * pace / _ROUGH_SPACING)
    if step := problem.solver.step:
        spacing = step * math.ceil(spacing / step)
    longest = min(longest, _MOST_SAMPLES * spacing)
    period = np.full(len(state), np.nan)
    amplitude = np.full(len(state), np.nan)
    left = np.arange(len(state))
    duration = 0.0
    while len(left) and duration < longest:
        duration = min(max(4 * duration, _FEWEST_SAMPLES * spacing), longest)
        track = Track.of(problem.part(left), problem.part_of(state, left), spacing, duration)
        passages = track.passages(track.points[0])
        period[left] = passages.first_within(_ROUGHLY * track.radius)
        amplitude[left] = track.amplitude
        is_small_loop = (track.amplitude < _LEAST_AMPLITUDE) & (passages.nearest() < track.radius)
        left = left[np.isnan(period[left]) & ~is_small_loop & np.isfinite(track.amplitude)]
    return np.where(amplitude >= _LEAST_AMPLITUDE, period, np.nan), amplitude


def _confirmed(
    problem: Problem, state: Tensor, rough_period: np.ndarray, rough_amplitude: np.ndarray, patience: float
) -> Iterator[Cycles]:
    """Those whose orbits close under the accurate method."""
    model, state = in_float64(problem.model, 0, state)
    limits = _LIMITS[state.dtype]
    rounding = 4 * torch.finfo(state.dtype).eps  # an angle's whole turns must not loosen the tolerance
    solver = Solver(
        "dopri5", step=None, rtol=rounding, atol=limits.tolerance, is_default=problem.solver.is_default
    )
    problem = plan(model, problem.batch_shape, np.array([patience]), solver, problem.engine, problem.timing)

    state, period, amplitude = _closed(problem, state, rough_period, patience)
    for index in _alike(period):
        part = problem.part(index)
        start = problem.part_of(state, index)
        endings = measured(part, start, period[index], limits.closed)
        resolved = np.flatnonzero(endings.status == Status.OSCILLATING)
        is_unstable = _is_left_after_a_nudge(part, start, period[index], amplitude[index])
        endings.status[is_unstable] = Status.UNSTABLE
        found = index[resolved]
        yield Cycles(found, endings.part(resolved), amplitude[found] / rough_amplitude[found])


def _fine_track(problem: Problem, state: Tensor, period: np.ndarray, n_laps: float, pace: float) -> Track:
    """It is fine enough to be interpolated wherever the velocity changes at no more than that `pace`."""
    duration = (n_laps + 0.1) * period.max()  # a period that is only roughly known may be a little longer
    spacing = 1 / max(_SAMPLES_IN_A_LAP / period.min(), pace / _FINE_SPACING)
    return Track.of(problem, state, max(spacing, duration / _MOST_SAMPLES), duration)


def _closed(
    problem: Problem, state: Tensor, rough_period: np.ndarray, patience: float
) -> tuple[Tensor, np.ndarray, np.ndarray]:
    """Run on, for about `patience` at most, until each orbit closes: its state, period or NaN, amplitude."""
    limits = _LIMITS[state.dtype]
    state = state.clone()
    period = np.full(len(state), np.nan)
    amplitude = np.full(len(state), np.nan)
    last_gap = np.full(len(state), np.inf)
    left = np.arange(len(state))
    n_laps = 2  # between two looks
    n_loops = 1  # in a look
    while len(left):
        part = problem.part(left)
        pause = n_laps * rough_period[left].max()
        start = after(part, problem.part_of(state, left), pause)
        pace = _pace_and_turning(part, start)[0].max()
        track = _fine_track(part, start, rough_period[left], n_loops, pace)
        passages = track.passages(track.points[0])
        closed = limits.closed * track.radius / np.clip(track.amplitude, limits.least_amplitude, 1)
        with np.errstate(all="ignore"):  # a member may have come to rest, or diverged
            gap = passages.nearest() / closed
            hoped_for = gap * np.minimum(gap / last_gap[left], 1) ** (2 * patience / pause)

        is_large = track.amplitude >= limits.least_amplitude
        has_closed = is_large & (gap <= 1)
        period[left[has_closed]] = passages.first_within(_SAME_LOOP * closed)[has_closed]
        amplitude[left] = track.amplitude
        state[left.tolist()] = track.last_state

        # A gap that does not shrink may close after several loops.
        has_stalled = hoped_for > 1
        may_close = np.where(has_stalled, n_loops < _MOST_LOOPS, pause < patience)
        goes_on = is_large & ~has_closed & may_close & np.isfinite(gap)
        if (goes_on & has_stalled).any():
            n_loops = _MOST_LOOPS
        last_gap[left] = gap
        left = left[goes_on]
        n_laps *= 2
    return state, period, amplitude


def _is_left_after_a_nudge(
    problem: Problem, state: Tensor, period: np.ndarray, amplitude: np.ndarray
) -> np.ndarray:
    """Which members' cycles are unstable. One that repels by under a tenth in a lap may pass for neutral."""
    model = problem.model
    target = point_of(model, state)
    pace = _pace_and_turning(problem, state)[0]
    sizes = state.new_tensor(_NUDGE * np.minimum(amplitude, 1))
    turns = sizes[:, None] * generic_vector(math.prod(model.turn_shape), state)
    state = model.turn(state, turns.unflatten(-1, model.turn_shape)).contiguous()
    nudge = np.linalg.norm(point_of(model, state) - target, axis=-1)

    distance = nudge.copy()
    left = np.arange(len(state))
    for n_laps in _LAPS_AFTER_A_NUDGE:
        part = problem.part(left)
        start = after(part, problem.part_of(state, left), n_laps * period[left].max())
        state[left.tolist()] = start
        # A passage at the very start of a track would be missed, but then there is another at its end.
        track = _fine_track(part, start, period[left], 1, pace[left].max())
        distance[left] = track.passages(target[left]).nearest()
        left = left[(distance[left] > _RETURNED * nudge[left]) & np.isfinite(track.amplitude)]
        if not len(left):
            break
    return distance > _LEFT * nudge
