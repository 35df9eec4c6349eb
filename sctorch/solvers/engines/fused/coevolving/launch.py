"""From a problem with ties or anchors to the kernel's arrays, and back."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.progress import Progress, off_the_clock
from sctorch.core.variables import variables_of
from sctorch.coupling.ties import ECHO_CHAMBERS
from sctorch.models.coevolving import ANCHORS, TIES, Coevolving, as_coevolving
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
from sctorch.solvers.engines.fused.coevolving.loop import advance, set_rates
from sctorch.solvers.engines.fused.tableaus import TABLEAUS
from sctorch.solvers.engines.observing import strongest_pull
from sctorch.solvers.problem import Problem, Run

_NUMBERS_AT_ONCE = 2**27  # that the steps of one call move: a few tenths of a second's work
_COST_OF_A_STEP = 32  # numbers, which a stage costs however small the state is
_WORTH_A_THREAD = 2**15  # in the crew's measure, for each member
_COMPILING = "Compiling the kernel for ties and anchors. This happens once."


def integrate(problem: Problem, state: Tensor, progress: Progress) -> Run:
    order = _Order(problem)
    society = _society(problem, order)
    plan = _plan(problem)
    members = _members(problem, plan, order.to_kernel(state))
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

    return Run(
        sums=in_time(members.sums),
        state=order.from_kernel(members.state, state),
        states=order.from_kernel(members.states, state) if problem.keep_states else None,
        status=members.status.reshape(problem.batch_shape),
        summaries={ECHO_CHAMBERS: in_time(members.echo)} if order.firsts[TIES] else {},
    )


def velocity_of(problem: Problem, state: Tensor) -> Callable[[Tensor], Tensor] | None:
    """The velocity of states like this one, for the closer look at members at rest."""
    order = _Order(problem)
    if state.dtype != torch.float64 or order.places is not None:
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


class _Order:
    """A state has its ties in the order of the graph's edges, and the kernel in that of the agents."""

    def __init__(self, problem: Problem) -> None:
        model = problem.model
        self.n_members = problem.batch_shape.numel()
        self.places: Tensor | None = None  # in a state, of each of the kernel's entries; or else the same
        self.firsts = {TIES: 0, ANCHORS: 0}  # the place of each variable among those, or 0 if it is absent

        n_entries = len(model.population)
        pieces = [torch.arange(n_entries, device="cpu")]
        is_reordered = False
        for name, parameter in variables_of(model).items():
            size = parameter.value.shape_for(model.population).numel()
            order = parameter.value.pairs(model.population).order if name == TIES else None
            is_reordered |= order is not None
            self.firsts[name] = sum(map(len, pieces))
            pieces.append(n_entries + (torch.arange(size, device="cpu") if order is None else order))
            n_entries += size
        if is_reordered:
            self.places = torch.cat(pieces)

    def to_kernel(self, state: Tensor) -> np.ndarray:
        """`[M, size]`, which may share the memory of `state`."""
        rows = state.reshape(self.n_members, -1)
        if self.places is not None:
            rows = rows.index_select(-1, self.places)
        return rows.double().contiguous().numpy()

    def from_kernel(self, rows: np.ndarray, first_state: Tensor) -> Tensor:
        """From `[..., M, size]`. A tie that carries nothing stays as it began."""
        states = torch.from_numpy(rows).to(first_state.dtype)
        if self.places is not None:
            whole = first_state.reshape(self.n_members, -1).expand(*rows.shape[:-1], -1)
            states = whole.index_copy(-1, self.places, states)
        return states.view(*rows.shape[:-2], *first_state.shape)


def _society(problem: Problem, order: _Order) -> Society:
    known = as_coevolving(problem.model)
    assert known is not None
    agents = _agents(problem, known.anchors, order.firsts[ANCHORS])
    return Society(agents, _hearing(problem, known, order.firsts[TIES]))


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


def _hearing(problem: Problem, known: Coevolving, first_tie: int) -> Hearing:
    group = problem.model.population.group.numpy()
    network = known.field.only_network
    if network is None:
        K = np.ones(())
        offsets = len(group) * np.arange(len(group) + 1) if first_tie else np.zeros(0)
        source = strength = scale = np.zeros(0)
        blocks = as_array(cast(Tensor, known.field.blocks))
    else:
        K = as_array(network.K)
        offsets, source, strength, scale = (part.detach().numpy() for part in network.wiring)
        blocks = np.zeros((1, 1))
    return Hearing(
        is_network=network is not None,
        K=_for_each_member(problem, K),
        offsets=offsets.astype(np.uint32),
        source=np.ascontiguousarray(source, np.int32).view(np.uint32),
        strength=np.ascontiguousarray(strength, float),
        scale=np.ascontiguousarray(scale, float),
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
