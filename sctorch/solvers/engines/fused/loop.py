"""The time loop, which takes each member of a batch from its first state to its last.

A kernel is compiled once for each set of argument types. So an array that a run does not need is empty, and
never None: one compiled loop then serves every model, coupling and method.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.fused import control, steps
from sctorch.solvers.engines.fused.batch import Batch, gather, load_agents, member_of, record, transfer
from sctorch.solvers.engines.fused.cache import cached, edition_of
from sctorch.solvers.engines.fused.clock import enter_piece, set_time
from sctorch.solvers.engines.fused.intrinsics import inlined, kernel, merged, row_of
from sctorch.solvers.engines.fused.member import (
    ANGLES,
    ON_CIRCLE,
    SLOPES,
    STATE,
    TRIAL,
    Member,
    Workspace,
    move_clock,
)
from sctorch.solvers.engines.fused.references import by_reference
from sctorch.solvers.engines.fused.team import Team, my_agents, next_task, stopped
from sctorch.solvers.status import Status

# As plain numbers, which numba compiles into the kernels.
UNSETTLED = int(Status.UNSETTLED)
SETTLED = int(Status.SETTLED)
DIVERGED = int(Status.DIVERGED)

# Of a step's error to the tolerance.
NEGLIGIBLE_RATIO = 1e-5  # where the formula reaches the greatest factor
_FAILED_RATIO = 1e9  # stands in for one that is not finite, and shortens the step as far as is allowed

PROGRESS_EVERY = 16  # steps. Threads share the cache lines of `done`, so they write to it seldom.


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


@inlined
def _is_finite(member: Member) -> bool:
    """Whether the state last measured is finite. A NaN in any agent reaches the sums."""
    total = 0.0
    for block in range(len(member.sums)):
        total += member.sums[block, 0] + member.sums[block, 1]
    return math.isfinite(total)


@merged
def _trial(member: Member, stepping: Stepping, t: float, h: float) -> None:
    if stepping.mobius:
        steps.mobius(member, t, h)
    else:
        steps.runge_kutta(member, stepping.tableau, t, h)


@kernel
def _fixed_steps(
    member: Member, stepping: Stepping, t: float, first: int, end: int, cut: float, done: ndarray
) -> float:
    """Take the steps numbered first … end − 1, or as many as come before the member diverges.

    The first begins at t, which a break may have left inside it, and the last goes no further than `cut`.
    Returns the time at which they end, were there no cut.
    """
    is_euler_on_angles = member.width == ANGLES and len(stepping.tableau) == 1
    for number in range(first, end):
        if stopped(member.team) or not _is_finite(member):
            break
        already_taken = t - number * stepping.step
        h = min(stepping.step - already_taken, cut - t)
        if is_euler_on_angles:
            steps.euler(member, t, h, number)
        else:
            _trial(member, stepping, t, h)
            steps.accept(member, len(stepping.tableau))
        t = (number + 1) * stepping.step
        if number % PROGRESS_EVERY == 0:
            done[0] = min(t / stepping.times[-1], 1.0)
    return t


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

        steps.runge_kutta(member, stepping.tableau, t, step)
        ratio = steps.error_ratio(member, stepping.error_weights, step, stepping.rtol, stepping.atol)
        if not (_is_finite(member) and math.isfinite(ratio)):
            ratio = _FAILED_RATIO
        if ratio <= 1:
            steps.accept(member, len(stepping.tableau))
            t = end if n_steps_left == 1 else t + step

        if ratio > NEGLIGIBLE_RATIO:
            factor = max(control.LEAST_FACTOR, control.SAFETY * ratio**control.EXPONENT)
            h = min(longest, step * factor)
        else:  # the step may have been far shorter than h, only because `end` was near
            h = min(longest, max(h, control.GREATEST_FACTOR * step))
        if h < control.SHORTEST_STEP * longest:
            return 0.0

        n_tries += 1
        if n_tries % PROGRESS_EVERY == 0:
            done[0] = t / stepping.times[-1]
    return h


@merged
def _start_piece(member: Member, batch: Batch, index: int, t: float) -> float:
    """Begin anew at t, where the field may have jumped. Returns the time of the next break."""
    next_break = enter_piece(member.clock, batch.schedules, index, t)
    set_time(member.clock, t)
    steps.start(member)
    return next_break


@merged
def _run_member(member: Member, batch: Batch, stepping: Stepping, index: int, previewed: ndarray) -> int:
    """Run the member `index` of the batch, record it, and return its status."""
    n_stages = len(stepping.tableau)
    done = batch.done[index : index + 1]
    is_euler_on_angles = member.width == ANGLES and n_stages == 1
    records_blocks_only = not len(batch.label) and not len(batch.states)

    transfer(member, STATE, batch.order, batch.state[index], inward=True)
    if member.projects:
        lo, hi = my_agents(member.team)
        gather(batch.on_circle, index, batch.order, row_of(member.work, ON_CIRCLE), lo, hi)

    t = 0.0
    next_break = _start_piece(member, batch, index, t)
    n_steps_taken = np.int64(0)  # for a plain 0, numba would compile the steps once more
    longest = batch.longest_step[index]
    h = longest / control.FIRST_STEP_SHORTER_BY
    slot = STATE  # where the state at the latest recorded time is
    for i in range(len(stepping.times)):
        if slot == TRIAL:  # a step aside has left its own time, sums and phasors
            move_clock(member, t)
            steps.start(member)
        slot = STATE
        slope = SLOPES
        sums = member.sums
        checks_rest = stepping.until_rest or i + 1 == len(stepping.times)

        while next_break <= stepping.times[i]:
            if stepping.step == 0:
                h = _adaptive_steps(member, stepping, t, next_break, h, longest, done)
            else:
                cut_step = max(n_steps_taken, math.floor(next_break / stepping.step))
                _fixed_steps(member, stepping, t, n_steps_taken, cut_step + 1, next_break, done)
                n_steps_taken = cut_step
            if h == 0 or stopped(member.team):
                return DIVERGED
            t = next_break
            next_break = _start_piece(member, batch, index, t)

        if stepping.step == 0:
            h = _adaptive_steps(member, stepping, t, stepping.times[i], h, longest, done)
            t = stepping.times[i]
        else:
            t = _fixed_steps(member, stepping, t, n_steps_taken, stepping.whole_steps[i], math.inf, done)
            n_steps_taken = stepping.whole_steps[i]
            is_between_steps = stepping.remainders[i] > 0
            if is_between_steps and is_euler_on_angles and records_blocks_only and not checks_rest:
                steps.preview_euler(member, stepping.times[i] - t, previewed)
                sums = previewed
            else:
                if is_euler_on_angles and (checks_rest or is_between_steps):
                    steps.start(member)  # both need the slope, which `steps.euler` does not keep
                if is_between_steps:  # a step aside, from which the run does not go on
                    _trial(member, stepping, t, stepping.times[i] - t)
                    slot = TRIAL
                    slope = SLOPES + n_stages
        if h == 0 or not _is_finite(member) or stopped(member.team):
            return DIVERGED

        place = 0 if stepping.until_rest else i  # a run until rest keeps only its last sums
        record(member, slot, sums, batch.label, batch.sums[place, index])
        if len(batch.states):
            transfer(member, slot, batch.order, batch.states[i, index], inward=False)

        if checks_rest and steps.speed(member, slope, batch.gain[index]) <= stepping.rest:
            transfer(member, slot, batch.order, batch.state[index], inward=False)
            steps.set_compliance(member, slot, batch.compliance[index])
            return SETTLED

    transfer(member, slot, batch.order, batch.state[index], inward=False)
    return UNSETTLED


def _entry_point() -> Any:
    # numba watches only this file for changes, but keys its cache on what a function closes over.
    # So the kernel returns this number, for which no caller has a use.
    edition = edition_of(Path(__file__).parent.glob("*.py"))

    def run_members(batch: Batch, stepping: Stepping, team: Team, workspace: Workspace) -> int:
        index = -1
        loaded_population = -1
        while not stopped(team):
            index = next_task(team, index)
            if index >= len(batch.state):
                break
            member = member_of(batch, index, team, workspace)
            if loaded_population != batch.population[index]:
                loaded_population = batch.population[index]
                load_agents(by_reference(member), by_reference(batch), loaded_population)
            batch.status[index] = _run_member(
                by_reference(member),
                by_reference(batch),
                by_reference(stepping),
                index,
                workspace.previewed_sums,
            )
            batch.done[index] = 1
        return edition

    return cached(run_members)


run_members = _entry_point()
