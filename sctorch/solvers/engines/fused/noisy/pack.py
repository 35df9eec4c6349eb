"""Members that run side by side, and how they are loaded from a batch and recorded into it.

A row holds the pack's agents seat by seat: first every member's agent in seat 0, then in seat 1, and so on.
So lane i belongs to the member i modulo the pack's size.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.fused import passes as general
from sctorch.solvers.engines.fused.batch import Batch, set_anchors
from sctorch.solvers.engines.fused.clock import heat_of
from sctorch.solvers.engines.fused.intrinsics import Pointer, inlined, kernel, row_of
from sctorch.solvers.engines.fused.member import Member
from sctorch.solvers.engines.fused.noisy.passes import PER_TURN, Rows
from sctorch.solvers.engines.fused.team import meet, my_agents
from sctorch.solvers.engines.fused.vectors import N_LANES, Vectors, as_vectors

# The rows of `work`.
X = 0
Y = 1
ANGLE = 2
NORMALS = 3  # as `normals` draws them
HALFWAY_X = 4  # within a Möbius step; and between steps, the angles that are to be recorded
HALFWAY_Y = 5
SAVED = 6  # the first three, during a step aside
N_ROWS = 9

# The rows of `Scratch.counters`.
SEED = 0
QUARTET = 1  # which four agents the lane has in the first draw


class Bath(NamedTuple):
    """The noise of a batch of M members, and how they are packed."""

    seeds: ndarray  # [M]: the bits of each, as int64
    stream: int
    first_step: int
    times: ndarray  # [M or 1, knots]: those of the temperature, which has one if it is constant
    temperatures: ndarray  # [M or 1, knots]
    pack_size: int  # 1, 2, 4 or 8 members
    n_draws: int  # in a step
    places: ndarray  # [1, places in a row]: for each, the place of its agent's ξ in the row NORMALS


class Scratch(NamedTuple):
    """What a thread needs besides its `Workspace`, in tables of vectors."""

    counters: ndarray  # [2, 1], of words
    spread: ndarray  # [1, 1]: √(2Th), in turns
    matrix: ndarray  # [1, as many as `Member.matrix` has numbers], if a pack has several members
    sums: ndarray  # [2, 2B]: W z for each block, in all of a member's lanes; and a copy during a step aside
    room: ndarray  # [1, 2 STRIP]
    next_break: ndarray  # one number: the end of the clock's present piece


class Pack(NamedTuple):
    """One thread's view of the members that it is running. Those with ties or schedules run alone."""

    first: int  # its first member's index in the batch
    member: Member  # that one, but with the whole pack's rows. Its team's bounds count places in these.
    batch: Batch
    bath: Bath
    scratch: Scratch


@inlined
def vectors_of(table: ndarray, index: int) -> Vectors:
    return as_vectors(row_of(table, index))


@inlined
def rows_of(pack: Pack) -> Rows:
    agents = pack.member.agents
    work = pack.member.work
    return Rows(
        pull_x=vectors_of(agents, general.PULL_X),
        pull_y=vectors_of(agents, general.PULL_Y),
        weight=vectors_of(agents, general.WEIGHT),
        x=vectors_of(work, X),
        y=vectors_of(work, Y),
        angle=vectors_of(work, ANGLE),
    )


@inlined
def n_members(pack: Pack) -> int:
    """The last pack may have too few. Its last member then fills the other lanes too."""
    return min(pack.bath.pack_size, len(pack.batch.state) - pack.first)


@inlined
def member_in(pack: Pack, lane: int) -> int:
    """Its index in the batch."""
    return pack.first + min(lane & (pack.bath.pack_size - 1), n_members(pack) - 1)


@inlined
def _my_seats(pack: Pack) -> tuple[Any, Any]:
    lo, hi = my_agents(pack.member.team)
    return np.int64(lo) // pack.bath.pack_size, np.int64(hi) // pack.bath.pack_size


@inlined
def _row_for(table: ndarray, index: int) -> Pointer:
    """An axis of length 1 is shared."""
    return row_of(table, min(index, len(table) - 1))


@inlined
def _entry(table: ndarray, index: int, agent: int) -> float:
    return _row_for(table, index)[min(agent, table.shape[1] - 1)]


@kernel
def load(pack: Pack) -> None:
    """Fill in the agents, their angles, and what each lane needs."""
    batch = pack.batch
    agents = pack.member.agents
    size = pack.bath.pack_size
    lo, hi = _my_seats(pack)
    for lane in range(size):
        index = member_in(pack, lane)
        population = batch.population[index]
        for seat in range(lo, hi):
            place = seat * size + lane
            agent = np.int64(batch.order[seat])
            is_padding = seat > 0 and batch.order[seat] == batch.order[seat - 1]
            weight = 0.0 if is_padding else _entry(batch.weight, population, agent)
            row_of(agents, general.PULL_X)[place] = _entry(batch.rho, population, agent)
            row_of(agents, general.PULL_Y)[place] = _entry(batch.phi, population, agent)
            row_of(agents, general.WEIGHT)[place] = weight
            row_of(pack.member.work, ANGLE)[place] = PER_TURN * batch.state[index, agent, 0]
    set_anchors(pack.member)

    n_entries = pack.scratch.matrix.shape[1] // N_LANES
    first_entry = batch.terms.shape[2] - n_entries
    for lane in range(N_LANES):
        index = member_in(pack, lane)
        pack.scratch.counters[SEED, lane] = pack.bath.seeds[index]
        pack.scratch.counters[QUARTET, lane] = lane // size
        for entry in range(n_entries):
            pack.scratch.matrix[0, entry * N_LANES + lane] = batch.terms[index, 0, first_entry + entry]


@kernel
def set_spread(pack: Pack, t: float, h: float) -> None:
    """For the step that lasts h from t."""
    bath = pack.bath
    spread = row_of(pack.scratch.spread, 0)
    for lane in range(bath.pack_size):
        index = member_in(pack, lane)
        heat = heat_of(
            _row_for(bath.times, index), _row_for(bath.temperatures, index), bath.times.shape[1], t, h
        )
        spread[lane] = PER_TURN * math.sqrt(2 * heat)
    for lane in range(bath.pack_size, N_LANES):
        spread[lane] = spread[lane - bath.pack_size]


@kernel
def record_sums(pack: Pack, time: int) -> None:
    """Fill the pack's part of `batch.sums[time]`, as `batch.record` does for one member."""
    sums = pack.batch.sums[time]
    label = pack.batch.label
    size = pack.bath.pack_size
    block_sums = row_of(pack.scratch.sums, 0)
    weight = row_of(pack.member.agents, general.WEIGHT)
    x = row_of(pack.member.work, X)
    y = row_of(pack.member.work, Y)
    if pack.member.team.rank == 0:
        for lane in range(n_members(pack)):
            own = row_of(sums[pack.first + lane], 0)
            for part in range(2 * sums.shape[1]):
                own[part] = 0.0 if len(label) else block_sums[part * N_LANES + lane]
            for seat in range(len(label)):
                place = seat * size + lane
                group = np.int64(label[seat])
                own[2 * group] += weight[place] * x[place]
                own[2 * group + 1] += weight[place] * y[place]
    if len(label):
        meet(pack.member.team)  # or the others would move their agents on


@kernel
def record_angles(pack: Pack, angles: Pointer, state: ndarray) -> None:
    """Fill the pack's part of `state` `[M, N, 1]`, from a row of angles in turns."""
    order = pack.batch.order
    lo, hi = _my_seats(pack)
    for lane in range(n_members(pack)):
        for seat in range(lo, hi):
            state[pack.first + lane, order[seat], 0] = math.tau * angles[seat * pack.bath.pack_size + lane]
