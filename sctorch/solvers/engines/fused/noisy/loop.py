"""The time loop, which takes each pack of a batch from its first state to its last."""

from pathlib import Path
from typing import Any

import numpy as np

from sctorch.solvers.engines.fused import normals
from sctorch.solvers.engines.fused.batch import Batch, member_of
from sctorch.solvers.engines.fused.cache import cached, edition_of
from sctorch.solvers.engines.fused.intrinsics import inlined, kernel, merged, row_of
from sctorch.solvers.engines.fused.loop import PROGRESS_EVERY, Stepping
from sctorch.solvers.engines.fused.member import Workspace
from sctorch.solvers.engines.fused.noisy import steps
from sctorch.solvers.engines.fused.noisy.pack import (
    HALFWAY_X,
    NORMALS,
    SAVED,
    Bath,
    Pack,
    Scratch,
    load,
    n_members,
    record_angles,
    record_sums,
    set_spread,
    vectors_of,
)
from sctorch.solvers.engines.fused.references import by_reference
from sctorch.solvers.engines.fused.team import Team, next_task, stopped
from sctorch.solvers.engines.fused.vectors import Vectors
from sctorch.solvers.methods import ON_THE_GRID

_RENEW_EVERY = 1024  # Möbius steps, after which turned phasors are replaced before their rounding adds up


@inlined
def _copy(original: Vectors, copy: Vectors, lo: int, hi: int, back: bool) -> None:
    source, out = (copy, original) if back else (original, copy)
    for n in range(lo, hi):
        out[n] = source[n]


@kernel
def _set_aside(pack: Pack, back: bool) -> None:
    """Copy the state and its sums before a step aside, or bring them `back` after it."""
    team = pack.member.team
    work = pack.member.work
    lo, hi = steps.span_of(team, team.first_tile, team.end_tile)
    for row in range(NORMALS):
        _copy(vectors_of(work, row), vectors_of(work, SAVED + row), lo, hi, back)
    sums = pack.scratch.sums
    _copy(vectors_of(sums, 0), vectors_of(sums, 1), np.int64(0), 2 * pack.member.matrix.shape[1], back)


@kernel
def _report(pack: Pack, fraction: float) -> None:
    for index in range(pack.first, pack.first + n_members(pack)):
        pack.batch.done[index] = fraction


@merged
def _run_pack(pack: Pack, stepping: Stepping) -> None:
    """Run the pack and record it. A member that is not finite runs on as NaN, in lanes of its own."""
    batch = pack.batch
    team = pack.member.team
    h = stepping.step
    rounding = ON_THE_GRID * h
    temperature_changes = pack.bath.times.shape[1] > 1
    angles = row_of(pack.member.work, HALFWAY_X)

    steps.start_piece(pack, 0.0)
    steps.set_phasors(pack)
    set_spread(pack, 0.0, h)
    n_taken = 0
    for i in range(len(stepping.times)):
        for number in range(n_taken, stepping.whole_steps[i]):
            if stopped(team):
                return
            t = number * h
            if temperature_changes:
                set_spread(pack, t, h)
            steps.step(pack, stepping.mobius, number, t, h, rounding)
            if stepping.mobius and (number + 1) % _RENEW_EVERY == 0:
                steps.renew(pack)
            if number % PROGRESS_EVERY == 0:
                _report(pack, t / stepping.times[-1])
        if stopped(team):
            return
        n_taken = stepping.whole_steps[i]
        t = n_taken * h

        remainder = stepping.remainders[i]
        if remainder > 0:  # a step aside, from which the run does not go on
            _set_aside(pack, remainder < 0)
            set_spread(pack, t, remainder)
            steps.step(pack, stepping.mobius, n_taken, t, remainder, rounding)

        record_sums(pack, i)
        is_last = i + 1 == len(stepping.times)
        if len(batch.states) or is_last:
            steps.exact_angles(pack, angles)
        if len(batch.states):
            record_angles(pack, angles, batch.states[i])
        if is_last:
            record_angles(pack, angles, batch.state)

        if remainder > 0:
            _set_aside(pack, remainder > 0)
            set_spread(pack, t, h)
            steps.start_piece(pack, t)
    _report(pack, 1.0)


def _entry_point() -> Any:
    folder = Path(__file__).parent
    sources = {*folder.glob("*.py"), *folder.parent.glob("*.py"), *normals.sources()}
    edition = edition_of(sources)  # numba keys its cache on what a function closes over

    def run_packs(
        batch: Batch, stepping: Stepping, bath: Bath, team: Team, workspace: Workspace, scratch: Scratch
    ) -> int:
        task = -1
        while not stopped(team):
            task = next_task(team, task)
            first = task * bath.pack_size
            if first >= len(batch.state):
                break
            pack = by_reference(Pack(first, member_of(batch, first, team, workspace), batch, bath, scratch))
            load(pack)
            _run_pack(pack, stepping)
        return edition

    return cached(run_packs)


run_packs = _entry_point()
