"""The time loop, which takes each member of a batch from its first state to its last."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from sctorch.core import ball
from sctorch.solvers.engines.fused import control, normals
from sctorch.solvers.engines.fused.cache import cached, edition_of
from sctorch.solvers.engines.fused.clock import set_time
from sctorch.solvers.engines.fused.intrinsics import inlined, keep_loops_rolled, merged, row_of
from sctorch.solvers.engines.fused.loop import DIVERGED, PROGRESS_EVERY, SETTLED, UNSETTLED, Stepping
from sctorch.solvers.engines.fused.references import by_reference
from sctorch.solvers.engines.fused.sphere import steps
from sctorch.solvers.engines.fused.sphere.member import (
    OTHER,
    STATE,
    Batch,
    Member,
    Workspace,
    member_of,
    record,
    transfer,
)
from sctorch.solvers.engines.fused.team import Team, next_task, stopped


@inlined
def _is_lost(member: Member) -> bool:
    """Whether the state last summed is not finite, or the threads are to give up."""
    keep_loops_rolled()
    sums = row_of(member.space.sums, 0)
    total = 0.0
    for place in range(member.space.sums.size):
        total += sums[place]  # a NaN in any agent reaches the sums
    return stopped(member.team) or not math.isfinite(total)


@merged
def _fixed_steps(member: Member, stepping: Stepping, i: int) -> int:
    """Step on to the time i. Returns the slot of the state at that time."""
    slot: Any = np.int64(STATE)
    n_taken = stepping.whole_steps[i - 1] if i else 0
    n_whole = stepping.whole_steps[i]
    n_aside = 1 if stepping.remainders[i] > 0 else 0  # the run does not go on from such a step
    for number in range(n_taken, n_whole + n_aside):
        if _is_lost(member):
            break
        length = stepping.step
        if number == n_whole:
            length = stepping.remainders[i]
            slot = OTHER
        steps.fixed_step(member, stepping, number, length, slot)
        if number % PROGRESS_EVERY == 0:
            member.batch.done[member.number] = number * stepping.step / stepping.times[-1]
    return slot


@merged
def _run_member(member: Member, stepping: Stepping) -> int:
    """Run the member, record it, and return its status."""
    batch = member.batch
    number = member.number
    n_members = len(batch.state)
    set_time(member.clock, 0.0)  # once and for all, if there are no schedules

    # The state at the latest recorded time is in `slot`.
    slot: Any = np.int64(STATE)
    transfer(member, slot, row_of(batch.state, number), np.bool_(True))
    status = UNSETTLED
    t = 0.0
    h = batch.longest_step[number] / control.FIRST_STEP_SHORTER_BY
    for i in range(len(stepping.times)):
        if i == 0 or slot != STATE:
            steps.begin_from(member, STATE)
        if stepping.step == 0:
            h = steps.adaptive_steps(member, stepping, t, stepping.times[i], h)
        else:
            slot = _fixed_steps(member, stepping, i)
        t = stepping.times[i]
        if h == 0 or _is_lost(member):
            return DIVERGED

        place = 0 if stepping.until_rest else i  # a run until rest keeps only its last sums
        record(member, slot, row_of(batch.sums, place * n_members + number))
        if len(batch.states):
            transfer(member, slot, row_of(batch.states, i * n_members + number), np.bool_(False))

        may_rest = batch.bath.n_draws == 0 and (stepping.until_rest or i + 1 == len(stepping.times))
        if may_rest and steps.speed(member, stepping, slot, t) <= stepping.rest:
            status = SETTLED
            break

    transfer(member, slot, row_of(batch.state, number), np.bool_(False))
    return status


def _entry_point() -> Any:
    folder = Path(__file__).parent
    sources = {*folder.glob("*.py"), *folder.parent.glob("*.py"), *normals.sources(), Path(ball.__file__)}
    edition = edition_of(sources)  # numba keys its cache on what a function closes over

    def run_spheres(batch: Batch, stepping: Stepping, team: Team, space: Workspace) -> int:
        keep_loops_rolled()
        number = -1
        while not stopped(team):
            number = next_task(team, number)
            if number >= len(batch.state):
                break
            member = by_reference(member_of(batch, number, team, space))
            batch.status[number] = _run_member(member, by_reference(stepping))
            batch.done[number] = 1
        return edition

    return cached(run_spheres)


run_spheres = _entry_point()
