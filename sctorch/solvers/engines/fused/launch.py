"""Turn a problem into the arrays that the kernels take, and what they leave there into a run."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.progress import Progress
from sctorch.population import Population
from sctorch.solvers.engines.fused.batch import Batch
from sctorch.solvers.engines.fused.layout import Layout, for_each_member, lay_out
from sctorch.solvers.engines.fused.loop import Stepping, run_members
from sctorch.solvers.engines.fused.member import N_SPARE_ROWS, SLOPES
from sctorch.solvers.engines.fused.rest import judge_rest
from sctorch.solvers.engines.fused.tableaus import ERROR_WEIGHTS, TABLEAUS
from sctorch.solvers.engines.fused.threads import Job, run_on_threads
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.status import Status


def integrate(problem: Problem, state: Tensor, progress: Progress) -> Run:
    """Run `problem` from `state`, which is overwritten."""
    layout = lay_out(problem, state.numpy().dtype)
    batch = batch_of(problem, state, layout)
    stepping = stepping_of(problem)
    n_members, n_agents, width = batch.state.shape
    n_stages = len(stepping.tableau)
    job = Job(
        kernel="the fused engine for this precision",
        task=lambda team, workspace: partial(run_members, batch, stepping, team, workspace),
        n_parts=n_members,
        n_stages=n_stages,
        n_work_rows=(SLOPES + n_stages + 1) * width + N_SPARE_ROWS,
        row_length=n_agents,
        posts_of_a_tile=2,
    )
    run_on_threads(job, batch, stepping, layout, progress)
    return run_of(problem, batch, state)


def run_of(problem: Problem, batch: Batch, state: Tensor) -> Run:
    """What a kernel has left in `batch`, in the precision of the last `state`."""
    population = problem.model.population
    unchecked = _unchecked(problem, batch)
    sums = torch.from_numpy(batch.sums).to(state.dtype)
    states = None
    if problem.keep_states:
        states = torch.from_numpy(batch.states.reshape(-1, *state.shape)).to(state.dtype)
    return Run(
        sums=sums.reshape(-1, *problem.batch_shape, len(population.group_names), population.topics),
        state=state,
        states=states,
        status=batch.status.reshape(problem.batch_shape),
        unchecked=unchecked,
    )


def _unchecked(problem: Problem, batch: Batch) -> np.ndarray:
    """Judge the still members where their compliance can tell. Returns those that need a closer look."""
    still = np.flatnonzero(batch.status == Status.SETTLED)
    if not len(still):
        return still
    blocks = problem.blocks
    if problem.timetable:
        t_end = np.array(problem.times[-1])
        blocks = problem.timetable.field_at(t_end, problem.model.population.phi).only_real_blocks
    if blocks is None:
        return still
    n_blocks = batch.compliance.shape[1]
    matrix = for_each_member(as_array(blocks), problem.batch_shape, n_blocks, n_blocks)
    n_bits = 8 * batch.state.itemsize
    return judge_rest(batch.status, matrix, batch.compliance, batch.gain, problem.rest, n_bits)


def batch_of(problem: Problem, state: Tensor, layout: Layout) -> Batch:
    """The flattened batch, with room for its results. Its `state` shares the tensor's memory."""
    population = problem.model.population
    batch_shape = problem.batch_shape
    n_members = batch_shape.numel()
    n_agents = len(population)
    n_groups = len(population.group_names)
    n_blocks = layout.matrix_shape[-1]
    tiling = layout.tiling

    label = np.zeros(0, np.uint64)
    if n_blocks < n_groups:
        label = tiling.in_order(population.group.numpy()).astype(np.uint64)
    on_circle = np.zeros((0, n_agents), bool)
    if problem.on_circle is not None:
        on_circle = for_each_member(problem.on_circle.numpy(), batch_shape, n_agents)
    which_population = np.arange(population.batch_shape.numel()).reshape(population.batch_shape)

    flat_state = state.numpy().reshape(n_members, n_agents, -1)
    n_kept_sums = 1 if problem.until_rest else len(problem.times)
    n_kept_states = len(problem.times) if problem.keep_states else 0
    return Batch(
        rho=_table(population.rho, population, flat_state.dtype),
        phi=_table(population.phi, population, flat_state.dtype),
        weight=_table(population.weight, population, flat_state.dtype),
        population=for_each_member(which_population, batch_shape),
        order=tiling.order,
        label=label,
        on_circle=on_circle,
        terms=layout.terms,
        schedules=layout.schedules,
        gain=for_each_member(problem.rates.gain, batch_shape),
        longest_step=for_each_member(problem.longest_step, batch_shape),
        state=flat_state,
        # A member that diverges leaves the rest of its records as NaN.
        sums=np.full((n_kept_sums, n_members, n_groups, 2), np.nan),
        states=np.full((n_kept_states, *flat_state.shape), np.nan, flat_state.dtype),
        status=np.zeros(n_members, np.int8),
        compliance=np.zeros((n_members, n_blocks, 3)),
        done=np.zeros(n_members),
    )


def stepping_of(problem: Problem) -> Stepping:
    solver = problem.solver
    whole_steps, remainders = solver.grid(problem.times)
    return Stepping(
        times=problem.times,
        whole_steps=whole_steps,
        remainders=remainders,
        step=solver.step or 0.0,
        tableau=TABLEAUS[solver.method],
        mobius=solver.method == "mobius",
        error_weights=ERROR_WEIGHTS,
        rtol=solver.rtol,
        atol=solver.atol,
        rest=problem.rest,
        until_rest=problem.until_rest,
    )


def _table(values: Tensor, population: Population, dtype: np.dtype) -> np.ndarray:
    """One of a population's arrays as `[P or 1, N or 1]`, without copying what it repeats."""
    array = values.detach().numpy()
    if array.strides[-1] == 0:  # the same for every agent
        array = array[..., :1]
    if array.ndim > 1:
        array = for_each_member(array, population.batch_shape, array.shape[-1])
    return np.ascontiguousarray(array, dtype).reshape(-1, array.shape[-1])
