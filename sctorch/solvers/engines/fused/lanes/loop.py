"""The loop that keeps a thread's lanes busy: it looks at each member, and replaces one that has finished.

It returns to Python now and then, for progress and Ctrl-C, and goes on where it was when it is called again.
"""

import math
from pathlib import Path
from typing import Any

from numpy import ndarray

from sctorch.solvers.engines.fused import control, intrinsics, tableaus, vectors
from sctorch.solvers.engines.fused.cache import cached, edition_of
from sctorch.solvers.engines.fused.intrinsics import increment, inlined, kernel, phasor
from sctorch.solvers.engines.fused.lanes import newton, steps
from sctorch.solvers.engines.fused.lanes.layout import (
    ANCHOR_X,
    ANCHOR_Y,
    ANGLES,
    IDLE,
    LONGEST_STEP,
    NEXT_TRY,
    ON_CIRCLE,
    PER_PULL,
    SPEED,
    STATE,
    STEP,
    STOP,
    TIME,
    WEIGHT,
    Batch,
    Lanes,
    Limits,
    Scratch,
)
from sctorch.solvers.engines.fused.vectors import N_LANES
from sctorch.solvers.status import Status

_SETTLED = int(Status.SETTLED)
_DIVERGED = int(Status.DIVERGED)


# A try of Newton's method costs many steps, so it waits until a member has slowed down.
_FIRST_TRY = 0.02  # the speed above which the proof seldom holds
_NEXT_TRY = 1 / 3  # as a share of the greatest speed since the last try


@inlined
def _place(lanes: Lanes, lane: int, seat: int) -> int:
    """Where in a row the member that begins at `lane` keeps this seat."""
    return seat if lanes.span > 1 else seat * N_LANES + lane


@kernel
def _load(batch: Batch, index: int, lanes: Lanes, lane: int, first_record: float) -> None:
    rows = lanes.rows
    agents = batch.agents[batch.population[index]]
    for seat in range(len(batch.seated)):
        n = _place(lanes, lane, seat)
        agent = batch.seated[seat]
        x = agents[ANCHOR_X, seat]
        y = agents[ANCHOR_Y, seat]
        rows[ANCHOR_X, n] = x
        rows[ANCHOR_Y, n] = y
        rows[WEIGHT, n] = agents[WEIGHT, seat]
        rows[PER_PULL, n] = 1 / (math.sqrt(x * x + y * y) + batch.gain[index])
        rows[STATE, n] = batch.state[index, agent, 0]
        if lanes.width != ANGLES:
            rows[STATE + 1, n] = -batch.state[index, agent, 1]  # from α to ᾱ
            rows[ON_CIRCLE, n] = len(batch.on_circle) > 0 and batch.on_circle[index, agent]

    n_blocks = len(lanes.matrix)
    for own in range(lane, lane + lanes.span):
        for block in range(n_blocks):
            for other in range(n_blocks):
                lanes.matrix[block, other * N_LANES + own] = batch.matrix[index, block, other]
    _set_gauge(lanes, lane, TIME, 0.0)
    _set_gauge(lanes, lane, STEP, batch.longest_step[index] / control.FIRST_STEP_SHORTER_BY)
    _set_gauge(lanes, lane, LONGEST_STEP, batch.longest_step[index])
    _set_gauge(lanes, lane, STOP, first_record)
    _set_gauge(lanes, lane, NEXT_TRY, _FIRST_TRY)
    lanes.n_records[lane] = 0
    lanes.n_looks[lane] = 0


@inlined
def _set_gauge(lanes: Lanes, lane: int, gauge: int, value: float) -> None:
    for own in range(lane, lane + lanes.span):
        lanes.gauges[gauge, own] = value


@inlined
def _is_still_at_a_look(lanes: Lanes, lane: int, limits: Limits) -> bool:
    """Steps do not stop for a look, which comes as soon after its time as it can."""
    is_due = False
    while lanes.n_looks[lane] < len(limits.looks):
        if lanes.gauges[TIME, lane] < limits.looks[lanes.n_looks[lane]]:
            break
        lanes.n_looks[lane] += 1
        is_due = True
    return is_due and lanes.gauges[SPEED, lane] <= limits.rest


@inlined
def _has_slowed_down(gauges: ndarray, lane: int) -> bool:
    speed = gauges[SPEED, lane]
    if speed < gauges[NEXT_TRY, lane]:
        gauges[NEXT_TRY, lane] = _NEXT_TRY * speed
        return True
    gauges[NEXT_TRY, lane] = max(gauges[NEXT_TRY, lane], min(_NEXT_TRY * speed, _FIRST_TRY))
    return False


@inlined
def _read_phasors(lanes: Lanes, lane: int, out: ndarray) -> None:
    for seat in range(out.shape[1]):
        n = _place(lanes, lane, seat)
        if lanes.width == ANGLES:
            out[0, seat], out[1, seat] = phasor(lanes.rows[STATE, n])
        else:
            out[0, seat] = lanes.rows[STATE, n]
            out[1, seat] = lanes.rows[STATE + 1, n]


@inlined
def _move_to_root(lanes: Lanes, lane: int, scratch: Scratch) -> None:
    """An angle keeps its whole turns."""
    for seat in range(scratch.root.shape[1]):
        n = _place(lanes, lane, seat)
        x = scratch.root[0, seat]
        y = scratch.root[1, seat]
        if lanes.width == ANGLES:
            cos = scratch.phasors[0, seat]
            sin = scratch.phasors[1, seat]
            lanes.rows[STATE, n] += math.asin(y * cos - x * sin)
        else:
            lanes.rows[STATE, n] = x
            lanes.rows[STATE + 1, n] = y


@inlined
def _store(batch: Batch, index: int, lanes: Lanes, lane: int) -> None:
    for seat in range(len(batch.seated)):
        n = _place(lanes, lane, seat)
        agent = batch.seated[seat]
        batch.state[index, agent, 0] = lanes.rows[STATE, n]
        if lanes.width != ANGLES:
            batch.state[index, agent, 1] = -lanes.rows[STATE + 1, n]


@kernel
def _record(agents: ndarray, group: ndarray, phasors: ndarray, sums: ndarray) -> None:
    for number in range(len(sums)):
        sums[number, 0] = 0.0
        sums[number, 1] = 0.0
    for seat in range(len(group)):
        sums[group[seat], 0] += agents[WEIGHT, seat] * phasors[0, seat]
        sums[group[seat], 1] += agents[WEIGHT, seat] * phasors[1, seat]


@inlined
def _has_finished(
    batch: Batch, index: int, lanes: Lanes, lane: int, limits: Limits, scratch: Scratch
) -> bool:
    """Look at the member `index`, and put into the batch whatever results are due."""
    gauges = lanes.gauges
    t = gauges[TIME, lane]
    if gauges[STEP, lane] < control.SHORTEST_STEP * gauges[LONGEST_STEP, lane]:
        batch.status[index] = _DIVERGED
        return True
    is_at_stop = t >= gauges[STOP, lane]
    is_still = _is_still_at_a_look(lanes, lane, limits)
    if not (_has_slowed_down(gauges, lane) or is_at_stop or is_still):
        return False

    agents = batch.agents[batch.population[index]]
    member = newton.Member(agents, batch.bounds, batch.matrix[index], batch.gain[index], batch.hearing[index])
    phasors = scratch.phasors
    _read_phasors(lanes, lane, phasors)
    if t < limits.deadline and newton.finish(member, scratch, limits.deadline - t, limits.rest):
        _move_to_root(lanes, lane, scratch)
        phasors = scratch.root
        batch.status[index] = _SETTLED
        batch.is_proven[index] = True
    elif is_still:
        newton.set_sums(member, phasors, scratch.sums)
        newton.set_compliance(member, phasors, scratch.sums, 1.0, 0.0, batch.compliance[index])
        batch.status[index] = _SETTLED
    elif not is_at_stop:
        return False

    _record(agents, batch.group, phasors, batch.sums[lanes.n_records[lane], index])
    lanes.n_records[lane] += 1
    if lanes.n_records[lane] < len(limits.records):
        _set_gauge(lanes, lane, STOP, limits.records[lanes.n_records[lane]])
        return False
    _store(batch, index, lanes, lane)
    return True


def _edition() -> int:
    """A number that changes with any file that the kernel is made from."""
    shared = [Path(str(module.__file__)) for module in (intrinsics, vectors, tableaus, control)]
    return edition_of([*Path(__file__).parent.glob("*.py"), *shared])


def _entry_point() -> Any:
    edition = _edition()  # numba keys its cache on what a function closes over, so the kernel must use this

    def run_lanes(batch: Batch, limits: Limits, lanes: Lanes, scratch: Scratch, n_rounds: int) -> int:
        """Advance the lanes up to `n_rounds` times. Returns 0 once this thread has nothing left to do."""
        members = lanes.members
        for _ in range(n_rounds):
            is_busy = False
            for lane in range(len(members)):
                if members[lane] == IDLE and batch.n_taken[0] < len(batch.state):
                    index = increment(batch.n_taken, 0)
                    if index < len(batch.state):  # or another thread was quicker
                        members[lane] = index
                        _load(batch, index, lanes, lane, limits.records[0])
                is_busy |= members[lane] != IDLE
            if not is_busy:
                return 0
            steps.advance(lanes, limits)
            for lane in range(len(members)):
                if members[lane] != IDLE and _has_finished(
                    batch, members[lane], lanes, lane, limits, scratch
                ):
                    members[lane] = IDLE
        return edition

    return cached(run_lanes)


run_lanes = _entry_point()
