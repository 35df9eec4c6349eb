"""A batch as the kernels receive it, and how a member is loaded from it and recorded into it."""

from typing import NamedTuple

from numpy import ndarray

from sctorch.solvers.engines.fused import passes
from sctorch.solvers.engines.fused.clock import Clock, Schedules
from sctorch.solvers.engines.fused.intrinsics import Pointer, inlined, kernel, merged, row_of
from sctorch.solvers.engines.fused.member import ANGLES, Member, Workspace, row
from sctorch.solvers.engines.fused.team import Team, meet, my_agents


class Batch(NamedTuple):
    """M members, in and out. They have N agents in G groups and B blocks, and are recorded at T times."""

    rho: ndarray  # [P, N], for the P distinct populations; an axis of length 1 is shared
    phi: ndarray
    weight: ndarray
    population: ndarray  # [M]: which population each member has
    order: ndarray  # [N]: the agents in the order that the kernels keep them; empty if it is their own
    label: ndarray  # [N], in that order: each agent's group, if the groups are not the blocks; or empty
    on_circle: ndarray  # [M, N]: the classes that stay on the unit circle; or empty
    terms: ndarray  # [M, terms, coefficients]: see `clock`
    schedules: Schedules
    gain: ndarray  # [M]: the strongest social field
    longest_step: ndarray  # [M]
    state: ndarray  # [M, N, width]: the first on entry, and the last on return
    sums: ndarray  # [T or 1, M, G, 2]
    states: ndarray  # [T or 0, M, N, width]
    status: ndarray  # [M]
    compliance: ndarray  # [M, B, 3], for members at rest: see `resting.feedback`
    done: ndarray  # [M]: from 0 to 1, for the progress bar


@merged
def member_of(batch: Batch, index: int, team: Team, workspace: Workspace) -> Member:
    return Member(
        width=batch.state.shape[2],
        equal_weights=batch.weight.shape[1] == 1,
        projects=len(batch.on_circle) > 0,
        agents=workspace.agents,
        clock=Clock(batch.terms[index], workspace.lines, row_of(workspace.coefficients, 0)),
        matrix=workspace.matrix,
        ties=workspace.ties,
        channels=row_of(workspace.channels, 0),
        work=workspace.work,
        sums=workspace.sums,
        squared_turns=workspace.squared_turns,
        team=team,
    )


@inlined
def gather(table: ndarray, index: int, order: ndarray, out: Pointer, lo: int, hi: int) -> None:
    """Copy `table[index]` to `out`, in the kernels' order. An axis of length 1 is shared."""
    values = table[index if len(table) > 1 else 0]
    for n in range(lo, hi):
        if len(values) == 1:
            out[n] = values[0]
        else:
            agent = order[n] if len(order) else n
            out[n] = values[agent]


@kernel
def load_agents(member: Member, batch: Batch, population: int) -> None:
    """Fill the rows of `member.agents` from one of the batch's populations."""
    lo, hi = my_agents(member.team)
    for place, table in enumerate((batch.rho, batch.phi, batch.weight)):
        gather(table, population, batch.order, row_of(member.agents, place), lo, hi)
    set_anchors(member)


@merged
def set_anchors(member: Member) -> None:
    """Turn the ρ and φ that have been loaded into the pull."""
    lo, hi = my_agents(member.team)
    passes.set_anchors(member.agents, lo, hi)
    # If the pull is to be overwritten, two more rows keep the anchor.
    for place in range(passes.ANCHOR_X, len(member.agents)):
        pull = row_of(member.agents, place - passes.ANCHOR_X)
        passes.copy(pull, row_of(member.agents, place), lo, hi)


@kernel
def transfer(member: Member, slot: int, order: ndarray, state: ndarray, inward: bool) -> None:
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
def record(member: Member, slot: int, block_sums: ndarray, label: ndarray, sums: ndarray) -> None:
    """Fill `sums` `[G, 2]` for the state in `slot`. The first thread of a team does this alone.

    Without labels the groups are the blocks, whose sums are known. With them, the sums are made afresh.
    """
    if member.team.rank == 0:
        for group in range(len(sums)):
            for part in range(2):
                sums[group, part] = 0 if len(label) else block_sums[group, part]
        rows = (row(member, slot), row(member, slot, 1))
        passes.add_by_label(member.agents, label, rows, member.width == ANGLES, sums)
    if len(label):
        meet(member.team)  # or the others would move their agents on
