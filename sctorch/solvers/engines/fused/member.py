"""One member of a batch as the kernels hold it, and the right-hand side of its equations.

A state has `width` rows of `work`: θ for agents, or the two parts of u = ᾱ for Ott–Antonsen classes.
Such a set of rows is a slot. To measure a slot is to find the sums and phasors that its velocity needs.
"""

from typing import Any, NamedTuple

from numpy import ndarray

from sctorch.solvers.engines.fused import passes
from sctorch.solvers.engines.fused.intrinsics import Pointer, inlined, kernel, row_of
from sctorch.solvers.engines.fused.team import Team, add_posts, meet, my_agents, next_posts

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


class WiringArrays(NamedTuple):
    """The edges, as `Wiring` describes them, in the kernels' order; all empty under block coupling."""

    offsets: ndarray
    source: ndarray
    weight: ndarray
    scale: ndarray
    pairs: ndarray  # [N, 2]: the phasors that neighbours read


class Member(NamedTuple):
    """One thread's view of the member that it is running."""

    width: int
    equal_weights: bool
    projects: bool  # whether any class belongs on the unit circle
    agents: ndarray  # [3 or 5, N], with the rows that `passes` names
    matrix: ndarray  # [B, B], for B blocks
    wiring: WiringArrays
    K: float  # on the network
    work: ndarray  # [rows, N]
    sums: ndarray  # [B, 2]: W z for each block, at the state last measured
    squared_turns: ndarray  # [tiles]: the largest in each tile's last Euler step
    team: Team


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
        x += member.matrix[block, other] * member.sums[other, 0]
        y += member.matrix[block, other] * member.sums[other, 1]
    real = member.work.dtype.type
    return real(x), real(y)


@kernel
def listen(member: Member, re: Pointer, im: Pointer) -> None:
    """Let each agent hear these phasors over the network.

    Nobody can overwrite `pairs` while another thread reads it, because the team first meets for the next sum.
    """
    lo, hi = my_agents(member.team)
    passes.interleave(re, im, member.wiring.pairs, lo, hi)
    meet(member.team)
    real = member.work.dtype.type
    passes.hear(member.agents, member.wiring, real(member.K), lo, hi)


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
    if len(member.wiring.scale):  # on a network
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
