"""From a problem with ties or anchors to the kernel's arrays, and back."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.progress import Progress, off_the_clock
from sctorch.coupling.ties import ECHO_CHAMBERS
from sctorch.models.coevolving import ANCHORS, TIES, Coevolving
from sctorch.solvers.engines.batched.sharing import Crew
from sctorch.solvers.engines.batched.stages import ERROR, INTERPOLATION
from sctorch.solvers.engines.fused import control
from sctorch.solvers.engines.fused.cache import announcing
from sctorch.solvers.engines.fused.coevolving.layout import (
    FIRST_SLOPE,
    GOING,
    Agents,
    Hearing,
    Members,
    Plan,
    Room,
    Society,
)
from sctorch.solvers.engines.fused.coevolving.links import Links
from sctorch.solvers.engines.fused.coevolving.loop import advance, set_rates
from sctorch.solvers.engines.fused.coevolving.order import Order
from sctorch.solvers.engines.fused.tableaus import TABLEAUS
from sctorch.solvers.engines.observing import strongest_pull
from sctorch.solvers.problem import Problem, Run

_NUMBERS_AT_ONCE = 2**27  # that the steps of one call move: a few tenths of a second's work
_COST_OF_A_STEP = 32  # numbers, which a stage costs however small the state is
_WORTH_A_THREAD = 2**15  # in the crew's measure, for each member
_COMPILING = "Compiling the kernel for ties and anchors. This happens once."


def integrate(problem: Problem, state: Tensor, progress: Progress) -> Run:
    first_rows = state.reshape(problem.batch_shape.numel(), -1).numpy()
    order = Order(problem, first_rows)
    society = _society(problem, order)
    plan = _plan(problem)
    members = _members(problem, plan, order.to_kernel(first_rows))
    n_members, size = members.state.shape
    crew = Crew(n_members * _WORTH_A_THREAD)
    rooms = _rooms(society, (crew.size,), FIRST_SLOPE + len(plan.tableau) + 1, size)
    n_steps = max(1, _NUMBERS_AT_ONCE // (len(plan.tableau) * (size + _COST_OF_A_STEP)))

    if not advance.overloads:
        with off_the_clock(), announcing(_COMPILING):
            advance((0, 0), n_steps, society, plan, members, rooms)
    while (is_going := members.status == GOING).any():
        progress(float(np.where(is_going, members.t / plan.times[-1], 1).mean()))
        crew.run(advance, n_steps, society, plan, members, rooms)
    del rooms

    def in_time(values: np.ndarray) -> Tensor:
        return (
            torch.from_numpy(values)
            .to(state.dtype)
            .view(len(values), *problem.batch_shape, *values.shape[2:])
        )

    def as_states(own_rows: np.ndarray) -> Tensor:
        states = torch.from_numpy(order.from_kernel(own_rows, first_rows)).to(state.dtype)
        return states.view(*own_rows.shape[:-2], *state.shape)

    return Run(
        sums=in_time(members.sums),
        state=as_states(members.state),
        states=as_states(members.states) if problem.keep_states else None,
        status=members.status.reshape(problem.batch_shape),
        summaries={ECHO_CHAMBERS: in_time(members.echo)} if society.hearing.first_tie else {},
    )


def velocity_of(problem: Problem, state: Tensor) -> Callable[[Tensor], Tensor] | None:
    """The velocity of any state in the shape of this one, whose ties need not be mutual."""
    order = Order(problem, None)
    if state.dtype != torch.float64 or order.links.places is not None:
        return None
    society = _society(problem, order)
    room = _rooms(society, (), 0, 0)
    n_members = problem.batch_shape.numel()

    def velocity(state: Tensor) -> Tensor:
        states = state.reshape(n_members, -1).contiguous().numpy()
        rates = np.empty_like(states)
        set_rates(society, room, states, rates)
        return torch.from_numpy(rates).view(state.shape)

    return velocity


def _society(problem: Problem, order: Order) -> Society:
    agents = _agents(problem, order.known.anchors, order.first_of(ANCHORS))
    return Society(agents, _hearing(problem, order.known, order.links, order.first_of(TIES)))


def _agents(problem: Problem, anchors: Any, first_anchor: int) -> Agents:
    population = problem.model.population
    rho = as_array(population.rho)
    phi = as_array(population.phi)
    return Agents(
        anchors=_table(problem, np.stack([rho * np.cos(phi), rho * np.sin(phi)], -1), 2),
        conviction=_table(problem, rho, 1),
        weight=_table(problem, as_array(population.weight), 1),
        group=population.group.numpy().astype(np.uint32),
        first_anchor=first_anchor,
        share=_parameter(problem, anchors, "share"),
        rate=_parameter(problem, anchors, "rate"),
    )


def _hearing(problem: Problem, known: Coevolving, links: Links, first_tie: int) -> Hearing:
    group = problem.model.population.group.numpy()
    network = known.field.only_network
    if network is None:
        K = np.ones(())
        scale = np.zeros(0)
        blocks = as_array(cast(Tensor, known.field.blocks))
    else:
        K = as_array(network.K)
        scale = as_array(network.wiring.scale)
        blocks = np.zeros((1, 1))
    return Hearing(
        is_network=network is not None,
        K=_for_each_member(problem, K),
        listener=np.ascontiguousarray(links.listener, np.int32).view(np.uint32),
        speaker=np.ascontiguousarray(links.speaker, np.int32).view(np.uint32),
        strength=np.ascontiguousarray(links.strength, float),
        is_mutual=links.mirrors is not None,
        scale=np.array(scale, float),
        blocks=_table(problem, blocks, 2),
        block=(group if blocks.shape[-1] > 1 else np.zeros_like(group)).astype(np.uint32),
        first_tie=first_tie,
        homophily=_parameter(problem, known.ties, "homophily"),
        rate=_parameter(problem, known.ties, "rate"),
    )


def _parameter(problem: Problem, variable: Any, name: str) -> np.ndarray:
    """`[M]`. It is 0 for a variable that is absent."""
    return _for_each_member(problem, np.zeros(()) if variable is None else as_array(getattr(variable, name)))


def _plan(problem: Problem) -> Plan:
    solver = problem.solver
    whole_steps, remainders = solver.grid(problem.times)
    pull = as_array(strongest_pull(problem).amin(-1))
    return Plan(
        times=np.array(problem.times, float),
        until_rest=problem.until_rest,
        still=_for_each_member(problem, problem.rest * pull),
        tableau=TABLEAUS[solver.method],
        step=float(solver.step or 0),
        whole_steps=whole_steps,
        remainders=remainders,
        rtol=float(solver.rtol),
        atol=float(solver.atol),
        longest=_for_each_member(problem, problem.longest_step),
        error_weights=ERROR,
        interpolation=INTERPOLATION,
    )


def _members(problem: Problem, plan: Plan, state: np.ndarray) -> Members:
    """What a member never reaches stays NaN."""
    n_members, size = state.shape
    n_records = 1 if problem.until_rest else len(problem.times)
    n_groups = len(problem.model.population.group_names)
    return Members(
        state=state,
        t=np.zeros(n_members),
        h=plan.longest / control.FIRST_STEP_SHORTER_BY,
        taken=np.zeros(n_members, np.int64),
        place=np.zeros(n_members, np.int64),
        status=np.full(n_members, GOING, np.int8),
        sums=np.full((n_records, n_members, n_groups, 2), np.nan),
        echo=np.full((n_records, n_members), np.nan),
        states=np.full((n_records if problem.keep_states else 0, n_members, size), np.nan),
    )


def _rooms(society: Society, leading: tuple[int, ...], n_rows: int, size: int) -> Room:
    n_agents = len(society.agents.group)
    n_blocks = society.hearing.blocks.shape[-1]
    return Room(
        rows=np.empty((*leading, n_rows, size)),
        parts=np.empty((*leading, 4, n_agents)),
        pairs=np.empty((*leading, n_agents, 2)),
        fields=np.empty((*leading, 2, n_blocks, 2)),
        weights=np.empty((*leading, len(ERROR))),
    )


def _for_each_member(problem: Problem, values: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values, problem.batch_shape).astype(float, order="C").reshape(-1)


def _table(problem: Problem, values: np.ndarray, event_axes: int) -> np.ndarray:
    """With a row for each member, or one for all."""
    event_shape = values.shape[values.ndim - event_axes :]
    if values.ndim > event_axes:
        values = np.broadcast_to(values, (*problem.batch_shape, *event_shape))
    return np.array(values, float, order="C").reshape(-1, *event_shape)
