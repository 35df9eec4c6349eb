"""The time loop. A call takes a limited number of steps, so that Python can show progress and hear Ctrl-C."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.fused import control
from sctorch.solvers.engines.fused.cache import cached, edition_of
from sctorch.solvers.engines.fused.coevolving.layout import (
    ASIDE,
    FIRST_SLOPE,
    GOING,
    NOW,
    TRIAL,
    Members,
    Plan,
    Room,
    Society,
)
from sctorch.solvers.engines.fused.coevolving.passes import combine, copy, error_ratio, measure, move, speed
from sctorch.solvers.engines.fused.intrinsics import kernel, merged
from sctorch.solvers.status import Status

_SETTLED = int(Status.SETTLED)
_UNSETTLED = int(Status.UNSETTLED)
_DIVERGED = int(Status.DIVERGED)

# numba compiles a function again for each constant that it is given, unless that has a plain type.
_NOW = np.int64(NOW)
_TRIAL = np.int64(TRIAL)
_ASIDE = np.int64(ASIDE)


@kernel
def _set_trial(society: Society, plan: Plan, member: int, room: Room, h: float) -> None:
    """A step of h, from a first slope that is known."""
    rows = room.rows
    for stage in range(len(plan.tableau)):
        combine(rows, 1.0, _NOW, h, plan.tableau[stage], _TRIAL)
        if stage + 1 < len(plan.tableau):
            move(society, member, room, rows[TRIAL], 0.0, 1.0, rows[FIRST_SLOPE + stage + 1])


@merged
def _take_step(society: Society, plan: Plan, member: int, room: Room, h: float, out: ndarray) -> None:
    """A fixed one, which leaves the present state as it is unless that is `out`."""
    rows = room.rows
    if len(plan.tableau) == 1:
        move(society, member, room, rows[NOW], 1.0, h, out)
        return
    move(society, member, room, rows[NOW], 0.0, 1.0, rows[FIRST_SLOPE])
    _set_trial(society, plan, member, room, h)
    copy(rows[TRIAL], out)


@kernel
def _arrive(society: Society, plan: Plan, members: Members, member: int, room: Room, state: ndarray) -> None:
    """At the next of the times, record `state` or look for rest. The member may finish in it."""
    place = members.place[member]
    members.place[member] += 1
    is_last = place + 1 == len(plan.times)
    if plan.until_rest or is_last:
        slope = room.rows[FIRST_SLOPE + 1]  # which no step needs any more
        move(society, member, room, state, 0.0, 1.0, slope)
        found = speed(slope)
        if not np.isfinite(found):
            members.status[member] = _DIVERGED
        elif found <= plan.still[member]:
            members.status[member] = _SETTLED
        elif is_last:
            members.status[member] = _UNSETTLED
    has_finished = members.status[member] != GOING
    if has_finished:
        copy(state, members.state[member])
    if has_finished or not plan.until_rest:
        row = 0 if plan.until_rest else place
        members.echo[row, member] = measure(society, member, room, state, members.sums[row, member])
        if len(members.states):
            copy(state, members.states[row, member])


@merged
def _go_on_fixed(society: Society, plan: Plan, members: Members, member: int, room: Room) -> None:
    """One step, or the arrival at a time. One between two steps is reached by a short step aside."""
    place = members.place[member]
    is_due = members.taken[member] == plan.whole_steps[place]
    h = plan.remainders[place] if is_due else plan.step
    reached = room.rows[_ASIDE if is_due and h > 0 else _NOW]
    if h > 0:
        _take_step(society, plan, member, room, h, reached)
    if is_due:
        _arrive(society, plan, members, member, room, reached)
    else:
        members.taken[member] += 1
        members.t[member] += h


@merged
def _interpolate(plan: Plan, room: Room, h: float, share: float) -> None:
    """Set aside the state that lies this `share` of the way through a step."""
    for slot in range(len(room.weights)):
        room.weights[slot] = 0
        for power in range(len(plan.interpolation) - 1, -1, -1):
            room.weights[slot] = (room.weights[slot] + plan.interpolation[power, slot]) * share
    combine(room.rows, 1.0, _NOW, h, room.weights, _ASIDE)


@merged
def _go_on_adaptive(society: Society, plan: Plan, members: Members, member: int, room: Room) -> None:
    """One try of dopri5, from a first slope that is known."""
    rows = room.rows
    t = members.t[member]
    t_end = plan.times[-1]
    is_cut_short = t_end - t <= members.h[member]
    h = t_end - t if is_cut_short else members.h[member]
    _set_trial(society, plan, member, room, h)
    move(society, member, room, rows[TRIAL], 0.0, 1.0, rows[-1])
    combine(rows, 0.0, _NOW, h, plan.error_weights, _ASIDE)
    ratio = error_ratio(rows[ASIDE], rows[TRIAL], plan.rtol, plan.atol)

    factor = min(max(control.SAFETY * ratio**control.EXPONENT, control.LEAST_FACTOR), control.GREATEST_FACTOR)
    members.h[member] = min(h * factor, plan.longest[member])
    if ratio > 1:
        if members.h[member] < control.SHORTEST_STEP * plan.longest[member]:
            members.status[member] = _DIVERGED
        return

    arrival = t_end if is_cut_short else t + h
    while members.status[member] == GOING and plan.times[members.place[member]] <= arrival:
        time = plan.times[members.place[member]]
        is_within = time < arrival and not plan.until_rest  # a look for rest can wait for the end of the step
        if is_within:
            _interpolate(plan, room, h, (time - t) / h)
        _arrive(society, plan, members, member, room, rows[_ASIDE if is_within else _TRIAL])
    members.t[member] = arrival
    copy(rows[TRIAL], rows[NOW])
    copy(rows[-1], rows[FIRST_SLOPE])


def _entry_points() -> tuple[Any, Any]:
    folder = Path(__file__).parent
    shared = [folder.parent / name for name in ("control.py", "intrinsics.py")]
    compiled = [folder / name for name in ("layout.py", "loop.py", "passes.py")]
    edition = edition_of([*compiled, *shared])  # numba keys its cache on what a function closes over

    def advance(
        share: tuple[int, int], n_steps: int, society: Society, plan: Plan, members: Members, rooms: Room
    ) -> int:
        """Spend `n_steps` on the unfinished members of one rank among so many."""
        rank, n_ranks = share
        if n_ranks == 0:
            return edition
        room = Room(
            rooms.rows[rank], rooms.parts[rank], rooms.pairs[rank], rooms.fields[rank], rooms.weights[rank]
        )
        rows = room.rows
        for member in range(rank, len(members.state), n_ranks):
            if members.status[member] != GOING:
                continue
            copy(members.state[member], rows[NOW])
            if plan.step == 0:
                move(society, member, room, rows[NOW], 0.0, 1.0, rows[FIRST_SLOPE])
            while members.status[member] == GOING:
                if n_steps == 0:
                    copy(rows[NOW], members.state[member])
                    return edition
                n_steps -= 1
                if plan.step == 0:
                    _go_on_adaptive(society, plan, members, member, room)
                else:
                    _go_on_fixed(society, plan, members, member, room)
        return edition

    def set_rates(society: Society, room: Room, states: ndarray, out: ndarray) -> int:
        for member in range(len(states)):
            move(society, member, room, states[member], 0.0, 1.0, out[member])
        return edition

    return cached(advance), cached(set_rates)


advance, set_rates = _entry_points()
