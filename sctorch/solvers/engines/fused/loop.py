"""The time loop, which takes each member of a batch from its first state to its last."""

import hashlib
import math
from pathlib import Path
from typing import Any, NamedTuple

from numpy import ndarray

from sctorch.solvers.engines.fused import passes, steps
from sctorch.solvers.engines.fused.cache import cached
from sctorch.solvers.engines.fused.intrinsics import Row, increment, inlined, kernel, row_of
from sctorch.solvers.engines.fused.steps import SLOPES, STATE, TRIAL, Member, Network
from sctorch.solvers.engines.fused.team import NEXT_MEMBER, Team, meet, stopped
from sctorch.solvers.status import Status

# As plain numbers, which numba compiles into the kernels.
UNSETTLED = int(Status.UNSETTLED)
SETTLED = int(Status.SETTLED)
DIVERGED = int(Status.DIVERGED)


class Batch(NamedTuple):
    """M members, in and out."""

    rho: ndarray  # [P, N], for the P distinct populations; an axis of length 1 is shared
    phi: ndarray
    weight: ndarray
    population: ndarray  # [M]: which population each member has
    order: ndarray  # [N]: the agents sorted by block, as the kernels keep them; empty if they already are
    label: ndarray  # [N], in that order: each agent's group, if the groups are not the blocks; or empty
    on_circle: ndarray  # [M, N]: the classes that stay on the unit circle; or empty
    matrix: ndarray  # [M, B, B], for B blocks
    K: ndarray  # [M], on a network
    gain: ndarray  # [M]
    longest_step: ndarray  # [M]
    state: ndarray  # [M, N, width]: the first on entry, and the last on return
    sums: ndarray  # [T or 1, M, G, 2]
    states: ndarray  # [T or 0, M, N, width]
    status: ndarray  # [M]
    compliance: ndarray  # [M, B, 3], for members at rest: see `resting.feedback`
    done: ndarray  # [M]: from 0 to 1, for the progress bar


class Course(NamedTuple):
    """What is the same for every member."""

    times: ndarray
    whole_steps: ndarray  # for a fixed step, the number that come before each time,
    remainders: ndarray  # and the time left over
    step: float  # 0 if adaptive
    tableau: ndarray
    mobius: bool
    error_weights: ndarray
    rtol: float
    atol: float
    rest: float  # the relative speed below which a member is at rest
    until_rest: bool


class Room(NamedTuple):
    """A thread's memory, as `Member` describes it. A team shares the first three."""

    agents: ndarray
    work: ndarray
    network: Network
    sums: ndarray
    turns: ndarray


@inlined
def _is_finite(member: Member) -> bool:
    total = 0.0
    for group in range(len(member.sums)):
        total += member.sums[group, 0] + member.sums[group, 1]
    return math.isfinite(total)


@inlined
def _trial(member: Member, course: Course, h: float) -> None:
    if course.mobius:
        steps.mobius(member, h)
    else:
        steps.runge_kutta(member, course.tableau, h)


@kernel
def _fixed_steps(member: Member, course: Course, first: int, last: int, done: ndarray) -> None:
    in_one_pass = member.width == 1 and len(course.tableau) == 1
    for number in range(first, last):
        if stopped(member.team) or not _is_finite(member):
            return
        if in_one_pass:
            steps.euler(member, course.step, number)
        else:
            _trial(member, course, course.step)
            steps.accept(member, len(course.tableau))
        if number % 16 == 0:
            done[0] = number / course.whole_steps[-1]


@kernel
def _adaptive_steps(
    member: Member, course: Course, t: float, end: float, h: float, longest: float, done: ndarray
) -> float:
    """Step from t to `end`, trying h first. Returns the step to try next, or 0 if the member diverged."""
    tries = 0
    while t < end and not stopped(member.team):
        pieces = math.ceil((end - t) / h)
        step = (end - t) / pieces
        steps.runge_kutta(member, course.tableau, step)
        ratio = steps.error_ratio(member, course.error_weights, step, course.rtol, course.atol)
        if not (_is_finite(member) and math.isfinite(ratio)):
            ratio = 1e9
        if ratio <= 1:
            steps.accept(member, len(course.tableau))
            t = end if pieces == 1 else t + step
        if ratio > 1e-5:
            h = min(longest, step * max(0.2, 0.9 * ratio**-0.2))
        else:
            h = min(longest, max(h, 9 * step))
        if h < 1e-10 * longest:
            return 0.0
        tries += 1
        if tries % 16 == 0:
            done[0] = t / course.times[-1]
    return h


@inlined
def _gather(values: ndarray, population: int, order: ndarray, out: Row, lo: int, hi: int) -> None:
    source = values[population if len(values) > 1 else 0]
    for n in range(lo, hi):
        out[n] = source[0] if len(source) == 1 else source[order[n] if len(order) else n]


@kernel
def _load_agents(member: Member, batch: Batch, population: int) -> None:
    lo, hi = steps.span(member.team)
    for place, values in enumerate((batch.rho, batch.phi, batch.weight)):
        _gather(values, population, batch.order, row_of(member.agents, place), lo, hi)
    passes.set_anchors(member.agents, lo, hi)
    for place in range(3, len(member.agents)):
        passes.copy(row_of(member.agents, place - 3), row_of(member.agents, place), lo, hi)


@kernel
def _transfer(member: Member, slot: int, order: ndarray, state: ndarray, inward: bool) -> None:
    """Copy between `work` and a state `[N, width]`, which holds α where `work` holds ᾱ."""
    lo, hi = steps.span(member.team)
    for part in range(member.width):
        values, sign = steps.row(member, slot, part), 1 - 2 * part
        for n in range(lo, hi):
            agent = order[n] if len(order) else n
            if inward:
                values[n] = sign * state[agent, part]
            else:
                state[agent, part] = sign * values[n]


@kernel
def _record(member: Member, slot: int, label: ndarray, sums: ndarray) -> None:
    """Fill `sums` `[G, 2]` for the state in `slot`. The first thread of a team does this alone."""
    if member.team.rank == 0:
        for group in range(len(sums)):
            for part in range(2):
                sums[group, part] = 0 if len(label) else member.sums[group, part]
        rows = steps.row(member, slot), steps.row(member, slot, 1)
        passes.add_by_label(member.agents, label, rows, member.width == 1, sums)
    if len(label):
        meet(member.team)  # or the others would move their agents on


@kernel
def _run_member(member: Member, batch: Batch, course: Course, m: int) -> int:
    stages, done = len(course.tableau), batch.done[m : m + 1]
    in_one_pass = member.width == 1 and stages == 1
    _transfer(member, STATE, batch.order, batch.state[m], inward=True)
    if member.projects:
        lo, hi = steps.span(member.team)
        _gather(batch.on_circle, m, batch.order, row_of(member.work, steps.ON_CIRCLE), lo, hi)
    steps.start(member)
    t, taken, h, slot = 0.0, 0, batch.longest_step[m] / 10, STATE
    for i in range(len(course.times)):
        if slot == TRIAL:
            steps.start(member)
        slot, slope = STATE, SLOPES
        checking = course.until_rest or i + 1 == len(course.times)
        if course.step == 0:
            h = _adaptive_steps(member, course, t, course.times[i], h, batch.longest_step[m], done)
            t = course.times[i]
        else:
            _fixed_steps(member, course, taken, course.whole_steps[i], done)
            taken = course.whole_steps[i]
            if in_one_pass and (checking or course.remainders[i] > 0):
                steps.start(member)
            if course.remainders[i] > 0:  # a step aside, from which the run does not go on
                _trial(member, course, course.remainders[i])
                slot, slope = TRIAL, SLOPES + stages
        if h == 0 or not _is_finite(member) or stopped(member.team):
            return DIVERGED
        _record(member, slot, batch.label, batch.sums[0 if course.until_rest else i, m])
        if len(batch.states):
            _transfer(member, slot, batch.order, batch.states[i, m], inward=False)
        if checking and steps.speed(member, slope, batch.gain[m]) <= course.rest:
            _transfer(member, slot, batch.order, batch.state[m], inward=False)
            steps.set_compliance(member, slot, batch.compliance[m])
            return SETTLED
    _transfer(member, slot, batch.order, batch.state[m], inward=False)
    return UNSETTLED


def _entry() -> Any:
    # numba watches only this file for changes, but keys its cache on what a function closes over.
    sources = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))
    edition = int(sources.hexdigest()[:12], 16)

    def run_members(batch: Batch, course: Course, team: Team, room: Room) -> int:
        """A team takes every member in turn. A thread on its own takes the next that nobody has."""
        width, equal, m, loaded = batch.state.shape[2], batch.weight.shape[1] == 1, -1, -1
        while not stopped(team):
            m = m + 1 if team.size > 1 else increment(team.counters, NEXT_MEMBER)
            if m >= len(batch.state):
                break
            member = Member(
                width,
                equal,
                len(batch.on_circle) > 0,
                room.agents,
                batch.matrix[m],
                room.network,
                batch.K[m],
                room.work,
                room.sums,
                room.turns,
                team,
            )
            if loaded != batch.population[m]:
                loaded = batch.population[m]
                _load_agents(member, batch, loaded)
            batch.status[m] = _run_member(member, batch, course, m)
            batch.done[m] = 1
        return edition

    return cached(run_members)


run_members = _entry()
