"""One member of a batch as the kernels hold it, and the right-hand side of its equations.

A state has `width` rows of `work`: θ for agents, or the two parts of u = ᾱ for Ott–Antonsen classes.
Such a set of rows is a slot. To measure a slot is to find the sums and phasors that its velocity needs.
"""

from typing import Any, NamedTuple

from numpy import ndarray

from sctorch.solvers.engines.fused import passes
from sctorch.solvers.engines.fused.clock import CONVICTION, STRENGTHS, Clock, is_scheduled, set_time
from sctorch.solvers.engines.fused.intrinsics import Pointer, inlined, kernel, row_of
from sctorch.solvers.engines.fused.team import Team, add_posts, meet, next_posts

ANGLES = 1  # the width of the agent model's state

# The slots of `work`.
STATE = 0
TRIAL = 1  # a stage of a step, and then its end, until that is accepted
SLOPES = 2  # the state's velocity. That of each stage follows it, and the last is the trial's.

# Rows that come after the slots. Agents keep their phasors there.
N_SPARE_ROWS = 2
COS = -2
SIN = -1
ON_CIRCLE = -1  # classes keep there which of them belong on the unit circle


class Ties(NamedTuple):
    """Who hears whom, apart from the blocks, in the kernels' order. What is not needed is empty."""

    offsets: ndarray  # [networks, N + 1]: as in `Wiring`, among the edges of all the networks
    source: ndarray
    weight: ndarray  # A/c
    pairs: ndarray  # [N, 2]: the phasors that neighbours read
    factors: ndarray  # [2 rank, N]: the columns of U, and then those of V. Each pair makes a channel.


class Member(NamedTuple):
    """One thread's view of the member that it is running."""

    width: int
    equal_weights: bool
    projects: bool  # whether any class belongs on the unit circle
    agents: ndarray  # [3 or 5, N], with the rows that `passes` names
    clock: Clock
    matrix: (
        ndarray  # [1 or 2, B, B], for B blocks: its real and imaginary part, among the clock's coefficients
    )
    ties: Ties
    channels: Pointer  # [2 rank]: the two parts of what each carries, K included
    work: ndarray  # [rows, N]
    sums: ndarray  # [B, 2]: W z for each block, at the state last measured
    squared_turns: ndarray  # [tiles]: the largest in each tile's last Euler step
    team: Team


class Workspace(NamedTuple):
    """A thread's memory, as `Member` describes it. A team shares the first three."""

    agents: ndarray
    work: ndarray
    ties: Ties
    lines: ndarray
    coefficients: ndarray  # [1, coefficients]
    matrix: ndarray  # a view of the last of them
    channels: ndarray  # [1, 2 rank]
    sums: ndarray
    previewed_sums: ndarray  # as `sums`, for a time between two steps
    squared_turns: ndarray


@inlined
def row(member: Member, slot: int, part: int = 0) -> Pointer:
    return row_of(member.work, slot * member.width + part)


@inlined
def phasor_rows(member: Member, slot: int) -> tuple[Pointer, Pointer]:
    """The phasors of the state in `slot`, which was the last measured."""
    if member.width == ANGLES:
        return row_of(member.work, COS), row_of(member.work, SIN)
    return row(member, slot), row(member, slot, 1)


@inlined
def field_on(member: Member, block: int) -> tuple[Any, Any]:
    """The two parts of the social field on a block, at the state last measured."""
    x = y = 0.0
    for other in range(len(member.sums)):
        x += member.matrix[0, block, other] * member.sums[other, 0]
        y += member.matrix[0, block, other] * member.sums[other, 1]
    if len(member.matrix) > 1:
        for other in range(len(member.sums)):
            x -= member.matrix[1, block, other] * member.sums[other, 1]
            y += member.matrix[1, block, other] * member.sums[other, 0]
    real = member.work.dtype.type
    return real(x), real(y)


@inlined
def move_clock(member: Member, t: float) -> None:
    """Let the next state that is measured be one at the time t."""
    if is_scheduled(member.clock):
        set_time(member.clock, t)


@inlined
def pull_changes(member: Member) -> bool:
    """Whether the agents have to `listen`: there are ties, or a factor on the convictions."""
    return len(member.agents) > passes.ANCHOR_X


@kernel
def listen(member: Member, re: Pointer, im: Pointer) -> None:
    """Set each agent's pull to its anchor, plus what it hears of these phasors through its ties.

    Nobody can overwrite `pairs` while another thread reads it, because the team first meets for the next sum.
    """
    team = member.team
    ties = member.ties
    coefficients = member.clock.coefficients
    real = member.work.dtype.type
    n_networks = len(ties.offsets)
    rank = len(ties.factors) >> 1

    posts = next_posts(team)
    for tile in range(team.first_tile, team.end_tile):
        lo = team.bounds[tile]
        hi = team.bounds[tile + 1]
        for channel in range(rank):
            x, y = passes.sum_channel(member.agents, row_of(ties.factors, rank + channel), re, im, lo, hi)
            posts[2 * (rank * tile + channel)] = x
            posts[2 * (rank * tile + channel) + 1] = y
        if n_networks:
            passes.interleave(re, im, ties.pairs, lo, hi)
    meet(team)

    for place in range(2 * rank):
        total = 0.0
        for tile in range(len(team.blocks)):
            total += posts[2 * rank * tile + place]
        member.channels[place] = coefficients[STRENGTHS + n_networks + (place >> 1)] * total

    for tile in range(team.first_tile, team.end_tile):
        lo = team.bounds[tile]
        hi = team.bounds[tile + 1]
        passes.reset_pull(member.agents, real(coefficients[CONVICTION]), lo, hi)
        for channel in range(rank):
            x = real(member.channels[2 * channel])
            y = real(member.channels[2 * channel + 1])
            passes.hear_channel(member.agents, row_of(ties.factors, channel), x, y, lo, hi)
        for network in range(n_networks):
            passes.hear_network(member.agents, ties, network, coefficients[STRENGTHS + network], lo, hi)


@inlined
def measure(member: Member, slot: int) -> None:
    """Set the sums, and the phasors, to those of the state in `slot`."""
    team = member.team
    posts = next_posts(team)
    for tile in range(team.first_tile, team.end_tile):
        lo = team.bounds[tile]
        hi = team.bounds[tile + 1]
        if member.width == ANGLES:
            theta = row(member, slot)
            cos = row_of(member.work, COS)
            sin = row_of(member.work, SIN)
            x, y = passes.set_phasors(member.agents, theta, cos, sin, lo, hi)
        else:
            x, y = passes.sum_phasors(member.agents, row(member, slot), row(member, slot, 1), lo, hi)
        posts[2 * tile] = x
        posts[2 * tile + 1] = y
    add_posts(team, posts, member.sums)
    if pull_changes(member):
        re, im = phasor_rows(member, slot)
        listen(member, re, im)


@inlined
def set_slope(member: Member, slot: int, out: int) -> None:
    """Put the velocity of the state in `slot`, which was the last measured, into the slot `out`."""
    team = member.team
    for tile in range(team.first_tile, team.end_tile):
        lo = team.bounds[tile]
        hi = team.bounds[tile + 1]
        fx, fy = field_on(member, team.blocks[tile])
        if member.width == ANGLES:
            cos = row_of(member.work, COS)
            sin = row_of(member.work, SIN)
            passes.angle_velocity(member.agents, fx, fy, cos, sin, row(member, out), lo, hi)
        else:
            u = (row(member, slot), row(member, slot, 1))
            slope = (row(member, out), row(member, out, 1))
            passes.phasor_velocity(member.agents, fx, fy, u, slope, lo, hi)
