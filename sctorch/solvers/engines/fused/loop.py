"""The time loop, which takes each member of a batch from its first state to its last.

A kernel is compiled once for each set of argument types. So an array that a run does not need is empty, and
never None: one compiled loop then serves every model, coupling and method.
"""

import hashlib
import math
from pathlib import Path
from typing import Any, NamedTuple

from numpy import ndarray

from sctorch.solvers.engines.fused import passes, steps
from sctorch.solvers.engines.fused.cache import cached
from sctorch.solvers.engines.fused.intrinsics import Pointer, increment, inlined, kernel, row_of
from sctorch.solvers.engines.fused.member import (
    ANGLES,
    ON_CIRCLE,
    SLOPES,
    STATE,
    TRIAL,
    Member,
    WiringArrays,
    row,
)
from sctorch.solvers.engines.fused.team import NEXT_MEMBER, Team, meet, my_agents, stopped
from sctorch.solvers.status import Status

# As plain numbers, which numba compiles into the kernels.
UNSETTLED = int(Status.UNSETTLED)
SETTLED = int(Status.SETTLED)
DIVERGED = int(Status.DIVERGED)

# The control of adaptive steps. The ratio is that of a step's error to the tolerance.
FIRST_STEP_SHORTER_BY = 10  # than the longest that is stable
_EXPONENT = -0.2  # the error goes as the fifth power of the step
_SAFETY = 0.9  # aim short of the tolerance, since a rejected step is wasted
_LEAST_FACTOR = 0.2
_GREATEST_FACTOR = 9
_NEGLIGIBLE_RATIO = 1e-5  # where the formula reaches the greatest factor
_FAILED_RATIO = 1e9  # stands in for one that is not finite, and shortens the step as far as is allowed
_SHORTEST_STEP = 1e-10  # as a share of the longest. A member that needs less has diverged.

_PROGRESS_EVERY = 16  # steps. Threads share the cache lines of `done`, so they write to it seldom.


class Batch(NamedTuple):
    """M members, in and out. They have N agents in G groups and B blocks, and are recorded at T times."""

    rho: ndarray  # [P, N], for the P distinct populations; an axis of length 1 is shared
    phi: ndarray
    weight: ndarray
    population: ndarray  # [M]: which population each member has
    order: ndarray  # [N]: the agents in the order that the kernels keep them; empty if it is their own
    label: ndarray  # [N], in that order: each agent's group, if the groups are not the blocks; or empty
    on_circle: ndarray  # [M, N]: the classes that stay on the unit circle; or empty
    matrix: ndarray  # [M, B, B]
    K: ndarray  # [M], on a network
    gain: ndarray  # [M]: the strongest social field
    longest_step: ndarray  # [M]
    state: ndarray  # [M, N, width]: the first on entry, and the last on return
    sums: ndarray  # [T or 1, M, G, 2]
    states: ndarray  # [T or 0, M, N, width]
    status: ndarray  # [M]
    compliance: ndarray  # [M, B, 3], for members at rest: see `resting.feedback`
    done: ndarray  # [M]: from 0 to 1, for the progress bar


class Stepping(NamedTuple):
    """How to go through time, which is the same for every member."""

    times: ndarray  # [T]
    whole_steps: ndarray  # [T]: for a fixed step, the number that come before each time,
    remainders: ndarray  # [T]: and the time left over
    step: float  # 0 if adaptive
    tableau: ndarray
    mobius: bool
    error_weights: ndarray
    rtol: float
    atol: float
    rest: float  # the relative speed below which a member is at rest
    until_rest: bool


class Workspace(NamedTuple):
    """A thread's memory, as `Member` describes it. A team shares the first three."""

    agents: ndarray
    work: ndarray
    wiring: WiringArrays
    sums: ndarray
    squared_turns: ndarray


@inlined
def _is_finite(member: Member) -> bool:
    """Whether the state last measured is finite. A NaN in any agent reaches the sums."""
    total = 0.0
    for block in range(len(member.sums)):
        total += member.sums[block, 0] + member.sums[block, 1]
    return math.isfinite(total)


@inlined
def _trial(member: Member, stepping: Stepping, h: float) -> None:
    if stepping.mobius:
        steps.mobius(member, h)
    else:
        steps.runge_kutta(member, stepping.tableau, h)


@kernel
def _fixed_steps(member: Member, stepping: Stepping, first: int, end: int, done: ndarray) -> None:
    """Take the steps numbered first … end − 1, or as many as come before the member diverges."""
    is_euler_on_angles = member.width == ANGLES and len(stepping.tableau) == 1
    for number in range(first, end):
        if stopped(member.team) or not _is_finite(member):
            return
        if is_euler_on_angles:
            steps.euler(member, stepping.step, number)
        else:
            _trial(member, stepping, stepping.step)
            steps.accept(member, len(stepping.tableau))
        if number % _PROGRESS_EVERY == 0:
            done[0] = number / stepping.whole_steps[-1]


@kernel
def _adaptive_steps(
    member: Member, stepping: Stepping, t: float, end: float, h: float, longest: float, done: ndarray
) -> float:
    """Step from t to `end`, trying h first. Returns the step to try next, or 0 if the member diverged."""
    n_tries = 0
    while t < end and not stopped(member.team):
        # Equal steps arrive exactly at `end`, with no sliver left over.
        n_steps_left = math.ceil((end - t) / h)
        step = (end - t) / n_steps_left

        steps.runge_kutta(member, stepping.tableau, step)
        ratio = steps.error_ratio(member, stepping.error_weights, step, stepping.rtol, stepping.atol)
        if not (_is_finite(member) and math.isfinite(ratio)):
            ratio = _FAILED_RATIO
        if ratio <= 1:
            steps.accept(member, len(stepping.tableau))
            t = end if n_steps_left == 1 else t + step

        if ratio > _NEGLIGIBLE_RATIO:
            factor = max(_LEAST_FACTOR, _SAFETY * ratio**_EXPONENT)
            h = min(longest, step * factor)
        else:  # the step may have been far shorter than h, only because `end` was near
            h = min(longest, max(h, _GREATEST_FACTOR * step))
        if h < _SHORTEST_STEP * longest:
            return 0.0

        n_tries += 1
        if n_tries % _PROGRESS_EVERY == 0:
            done[0] = t / stepping.times[-1]
    return h


@inlined
def _gather(table: ndarray, index: int, order: ndarray, out: Pointer, lo: int, hi: int) -> None:
    """Copy `table[index]` to `out`, in the kernels' order. An axis of length 1 is shared."""
    values = table[index if len(table) > 1 else 0]
    for n in range(lo, hi):
        if len(values) == 1:
            out[n] = values[0]
        else:
            agent = order[n] if len(order) else n
            out[n] = values[agent]


@kernel
def _load_agents(member: Member, batch: Batch, population: int) -> None:
    """Fill the rows of `member.agents` from one of the batch's populations."""
    lo, hi = my_agents(member.team)
    for place, table in enumerate((batch.rho, batch.phi, batch.weight)):
        _gather(table, population, batch.order, row_of(member.agents, place), lo, hi)
    passes.set_anchors(member.agents, lo, hi)
    # On a network the pull is overwritten, so two more rows keep the anchor.
    for place in range(passes.ANCHOR_X, len(member.agents)):
        pull = row_of(member.agents, place - passes.ANCHOR_X)
        passes.copy(pull, row_of(member.agents, place), lo, hi)


@kernel
def _transfer(member: Member, slot: int, order: ndarray, state: ndarray, inward: bool) -> None:
    """Copy between a slot and a state `[N, width]`, which holds α where the slot holds ᾱ."""
    lo, hi = my_agents(member.team)
    for part in range(member.width):
        values = row(member, slot, part)
        sign = 1 - 2 * part  # −1 for the imaginary part
        for n in range(lo, hi):
            agent = order[n] if len(order) else n
            if inward:
                values[n] = sign * state[agent, part]
            else:
                state[agent, part] = sign * values[n]


@kernel
def _record(member: Member, slot: int, label: ndarray, sums: ndarray) -> None:
    """Fill `sums` `[G, 2]` for the state in `slot`. The first thread of a team does this alone.

    Without labels the groups are the blocks, whose sums are known. With them, the sums are made afresh.
    """
    if member.team.rank == 0:
        for group in range(len(sums)):
            for part in range(2):
                sums[group, part] = 0 if len(label) else member.sums[group, part]
        rows = (row(member, slot), row(member, slot, 1))
        passes.add_by_label(member.agents, label, rows, member.width == ANGLES, sums)
    if len(label):
        meet(member.team)  # or the others would move their agents on


@kernel
def _run_member(member: Member, batch: Batch, stepping: Stepping, index: int) -> int:
    """Run the member `index` of the batch, record it, and return its status."""
    n_stages = len(stepping.tableau)
    done = batch.done[index : index + 1]
    is_euler_on_angles = member.width == ANGLES and n_stages == 1

    _transfer(member, STATE, batch.order, batch.state[index], inward=True)
    if member.projects:
        lo, hi = my_agents(member.team)
        _gather(batch.on_circle, index, batch.order, row_of(member.work, ON_CIRCLE), lo, hi)
    steps.start(member)

    t = 0.0
    n_steps_taken = 0
    h = batch.longest_step[index] / FIRST_STEP_SHORTER_BY
    slot = STATE  # where the state at the latest recorded time is
    for i in range(len(stepping.times)):
        if slot == TRIAL:  # a step aside has left its own sums and phasors
            steps.start(member)
        slot = STATE
        slope = SLOPES
        checks_rest = stepping.until_rest or i + 1 == len(stepping.times)

        if stepping.step == 0:
            h = _adaptive_steps(member, stepping, t, stepping.times[i], h, batch.longest_step[index], done)
            t = stepping.times[i]
        else:
            _fixed_steps(member, stepping, n_steps_taken, stepping.whole_steps[i], done)
            n_steps_taken = stepping.whole_steps[i]
            if is_euler_on_angles and (checks_rest or stepping.remainders[i] > 0):
                steps.start(member)  # both need the slope, which `steps.euler` does not keep
            if stepping.remainders[i] > 0:  # a step aside, from which the run does not go on
                _trial(member, stepping, stepping.remainders[i])
                slot = TRIAL
                slope = SLOPES + n_stages
        if h == 0 or not _is_finite(member) or stopped(member.team):
            return DIVERGED

        place = 0 if stepping.until_rest else i  # a run until rest keeps only its last sums
        _record(member, slot, batch.label, batch.sums[place, index])
        if len(batch.states):
            _transfer(member, slot, batch.order, batch.states[i, index], inward=False)

        if checks_rest and steps.speed(member, slope, batch.gain[index]) <= stepping.rest:
            _transfer(member, slot, batch.order, batch.state[index], inward=False)
            steps.set_compliance(member, slot, batch.compliance[index])
            return SETTLED

    _transfer(member, slot, batch.order, batch.state[index], inward=False)
    return UNSETTLED


def _hash_of_sources() -> int:
    """A number that changes with any file of this folder, and fits in an int64."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return int(digest.hexdigest()[:12], 16)


def _entry_point() -> Any:
    # numba watches only this file for changes, but keys its cache on what a function closes over.
    # So the kernel returns this number, for which no caller has a use.
    edition = _hash_of_sources()

    def run_members(batch: Batch, stepping: Stepping, team: Team, workspace: Workspace) -> int:
        """A team takes every member in turn. A thread on its own takes the next that nobody has."""
        width = batch.state.shape[2]
        equal_weights = batch.weight.shape[1] == 1
        index = -1
        loaded_population = -1
        while not stopped(team):
            if team.size > 1:
                index += 1
            else:
                index = increment(team.counters, NEXT_MEMBER)
            if index >= len(batch.state):
                break
            member = Member(
                width=width,
                equal_weights=equal_weights,
                projects=len(batch.on_circle) > 0,
                agents=workspace.agents,
                matrix=batch.matrix[index],
                wiring=workspace.wiring,
                K=batch.K[index],
                work=workspace.work,
                sums=workspace.sums,
                squared_turns=workspace.squared_turns,
                team=team,
            )
            if loaded_population != batch.population[index]:
                loaded_population = batch.population[index]
                _load_agents(member, batch, loaded_population)
            batch.status[index] = _run_member(member, batch, stepping, index)
            batch.done[index] = 1
        return edition

    return cached(run_members)


run_members = _entry_point()
