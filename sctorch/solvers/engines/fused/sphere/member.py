"""A batch as the kernel receives it, and one member as the kernel holds it.

The agents are in the order of a padded `Tiling`, in `bundles`. A row of `work` holds a vector in ℝᴰ for
each agent, as `[bundle, topic, lane]`. So a pass reads each row from one end to the other, and finds the dot
products of a whole bundle at once.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.fused.clock import Clock, Schedules
from sctorch.solvers.engines.fused.intrinsics import (
    Pointer,
    inlined,
    keep_loops_rolled,
    kernel,
    merged,
    row_of,
)
from sctorch.solvers.engines.fused.member import Ties
from sctorch.solvers.engines.fused.sphere.bundles import BUNDLE_SIZE, Bundles, as_bundles
from sctorch.solvers.engines.fused.team import Team, meet
from sctorch.solvers.engines.fused.vectors import Vectors, as_vectors

# The rows of `work`, or slots. One that a run does not use is never touched, and so takes no memory.
STATE = 0
TRIAL = 1  # a stage of a step
OTHER = 2  # the end of an adaptive step, or the state at a recorded time between two fixed steps
PULL = 3  # the anchor, plus what the agent hears through its ties
SLOPES = 4  # the velocity at each stage


class Bath(NamedTuple):
    """The noise of a batch."""

    n_draws: int  # in a step; 0 if there is no noise
    seeds: ndarray  # [M]
    stream: int
    first_step: int
    times: ndarray  # [M or 1, knots]: those of the temperature,
    temperatures: ndarray  # [M or 1, knots]: and its values there
    lanes: ndarray  # [1, 8]: the integers 0 … 7
    places: ndarray  # [1, N′ D]: where among the draws each entry of a row finds its number


class Batch(NamedTuple):
    """M members, in and out. They have N agents, or N′ with the padding, in G groups. See `fused.batch`."""

    anchors: ndarray  # [P, N′ D]: ρn, laid out as a row of `work`, for the P distinct populations
    rho: ndarray  # [P, N′]
    weight: ndarray  # [P, N′]: 0 for an agent that only pads a tile
    population: ndarray  # [M]
    order: ndarray  # [N′]
    label: ndarray  # [N′], or empty if the groups are the blocks
    on_sphere: ndarray  # [M or 1, N′]: 1 for those who stay there, and otherwise 0
    in_ball: ndarray  # [M]: whether the equations are those of Ott–Antonsen
    ties: Ties
    pull_changes: bool
    terms: ndarray
    schedules: Schedules
    shares: ndarray  # [stages]: how far into a step each stage takes the schedules
    bath: Bath
    gain: ndarray  # [M]
    longest_step: ndarray  # [M]
    state: ndarray  # [M, N, D]
    sums: ndarray  # [T M or M, G, D]
    states: ndarray  # [T M or 0, N, D]
    status: ndarray  # [M]
    done: ndarray  # [M]


class Workspace(NamedTuple):
    """A thread's memory. A team shares the first three."""

    work: ndarray  # [rows, N′ D]
    mean_gains: ndarray  # [1, N′]: each class's mean of u over its α, in the state last summed; or 1
    means: ndarray  # [N′, D or more]: those means agent by agent, in whole vectors, as neighbours read them
    sums: ndarray  # [B, D or more]: Σ w u of each block
    fields: ndarray  # [B, D or more]: the social field on each
    channels: ndarray  # [rank, D]: what each carries, K included
    totals: ndarray  # [1, 8 D]: a vector for each topic, in which a pass adds up a tile; 0 between passes
    scratch: ndarray  # [1, n]: room for a bundle's rows of `means`
    lines: ndarray  # of the clock,
    coefficients: ndarray  # [1, coefficients]: and what it sets


class Member(NamedTuple):
    """One thread's view of the member that it is running."""

    number: int  # in the batch
    n_topics: int
    in_ball: bool
    anchors: Bundles
    pull: Bundles  # the anchors themselves, unless the pull changes
    rho: Bundles
    weight: Bundles
    on_sphere: Bundles
    mean_gains: Bundles
    totals: Vectors
    clock: Clock
    batch: Batch
    space: Workspace
    team: Team


@inlined
def own_row(table: ndarray, number: int) -> Pointer:
    """That of the member `number`, in a table that has one for each or one for all."""
    return row_of(table, number if len(table) > 1 else 0)


@merged
def member_of(batch: Batch, number: int, team: Team, space: Workspace) -> Member:
    population = batch.population[number]
    anchors = row_of(batch.anchors, population)
    return Member(
        number=number,
        n_topics=batch.state.shape[2],
        in_ball=batch.in_ball[number],
        anchors=as_bundles(anchors),
        pull=as_bundles(row_of(space.work, PULL) if batch.pull_changes else anchors),
        rho=as_bundles(row_of(batch.rho, population)),
        weight=as_bundles(row_of(batch.weight, population)),
        on_sphere=as_bundles(own_row(batch.on_sphere, number)),
        mean_gains=as_bundles(row_of(space.mean_gains, 0)),
        totals=as_vectors(row_of(space.totals, 0)),
        clock=Clock(batch.terms[number], space.lines, row_of(space.coefficients, 0)),
        batch=batch,
        space=space,
        team=team,
    )


@inlined
def row(member: Member, slot: int) -> Bundles:
    return as_bundles(row_of(member.space.work, slot))


@inlined
def bundles(team: Team, first_tile: int, end_tile: int) -> Any:
    """The bundles of some tiles."""
    bounds = row_of(team.bounds, 0)
    return range(np.int64(bounds[first_tile]) // BUNDLE_SIZE, np.int64(bounds[end_tile]) // BUNDLE_SIZE)


@kernel
def transfer(member: Member, slot: int, state: Pointer, inward: bool) -> None:
    """Copy between a slot and a state `[N, D]`."""
    keep_loops_rolled()
    team = member.team
    n_topics = member.n_topics
    order = row_of(member.batch.order, 0)
    numbers = row_of(member.space.work, slot)
    for bundle in bundles(team, team.first_tile, team.end_tile):
        for entry in range(n_topics * BUNDLE_SIZE):
            topic, lane = divmod(entry, BUNDLE_SIZE)
            inside = bundle * n_topics * BUNDLE_SIZE + entry
            outside = order[bundle * BUNDLE_SIZE + lane] * n_topics + topic
            if inward:
                numbers[inside] = state[outside]
            else:
                state[outside] = numbers[inside]


@kernel
def record(member: Member, slot: int, sums: Pointer) -> None:
    """Fill `sums` `[G, D]` for the state in `slot`, which was the last summed.

    Without labels the groups are the blocks, whose sums are known. The first thread of a team does it all.
    """
    keep_loops_rolled()
    n_topics = member.n_topics
    label = member.batch.label
    if member.team.rank == 0:
        for group in range(member.batch.sums.shape[1]):
            for topic in range(n_topics):
                sums[group * n_topics + topic] = 0.0 if len(label) else member.space.sums[group, topic]

        numbers = row_of(member.space.work, slot)
        weight = row_of(member.batch.weight, member.batch.population[member.number])
        mean_gains = row_of(member.space.mean_gains, 0)
        for agent in range(len(label)):
            first = agent // BUNDLE_SIZE * n_topics * BUNDLE_SIZE + agent % BUNDLE_SIZE
            loudness = weight[agent] * mean_gains[agent]
            for topic in range(n_topics):
                sums[label[agent] * n_topics + topic] += loudness * numbers[first + topic * BUNDLE_SIZE]
    if len(label):
        meet(member.team)  # or the others would move their agents on
