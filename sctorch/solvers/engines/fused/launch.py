"""Turn a problem into the arrays that the kernels take, and what they leave there into a run."""

import numpy as np
import torch
from torch import Tensor

from sctorch.core.progress import Progress
from sctorch.population import Population
from sctorch.solvers.engines.fused.loop import Batch, Stepping
from sctorch.solvers.engines.fused.rest import judge_rest
from sctorch.solvers.engines.fused.tableaus import ERROR_WEIGHTS, TABLEAUS
from sctorch.solvers.engines.fused.threads import run_on_threads
from sctorch.solvers.engines.fused.tiling import TILE_SIZE, Tiling, tile_agents, wiring_arrays
from sctorch.solvers.problem import Problem, Run

_FEW_GROUPS = 8  # as blocks, G groups cost G² for their fields at each stage


def integrate(problem: Problem, state: Tensor, progress: Progress) -> Run:
    """Run `problem` from `state`, which is overwritten."""
    population = problem.model.population
    network = problem.network
    wiring = None if network is None else network.wiring
    matrix = _block_matrix(problem)
    tiling = tile_agents(population, matrix.shape[-1], wiring)
    batch = _batch(problem, state, matrix, tiling)

    edges = wiring_arrays(wiring, tiling, batch.state.dtype)
    run_on_threads(batch, _stepping(problem), tiling, edges, progress)

    # The compliance of blocks says nothing of a network, so all its members at rest need a closer look.
    unchecked = None
    if network is None:
        n_bits = 8 * batch.state.itemsize
        unchecked = judge_rest(batch.status, batch.matrix, batch.compliance, batch.gain, problem.rest, n_bits)
    sums = torch.view_as_complex(torch.from_numpy(batch.sums).to(state.dtype))
    states = None
    if problem.keep_states:
        states = torch.from_numpy(batch.states.reshape(-1, *state.shape))
    return Run(
        sums=sums.reshape(-1, *problem.batch_shape, len(population.group_names)),
        state=state,
        states=states,
        status=batch.status.reshape(problem.batch_shape),
        unchecked=unchecked,
    )


def _block_matrix(problem: Problem) -> np.ndarray:
    """The matrix for the kernels. A few large groups are blocks even if the coupling ignores them.

    Their sums then come free with each step. Other groups are summed at each record, by a pass of its own.
    """
    blocks = problem.blocks
    matrix = np.zeros((1, 1)) if blocks is None else blocks.detach().double().numpy()
    population = problem.model.population
    n_groups = len(population.group_names)
    if n_groups <= _FEW_GROUPS and len(population) >= n_groups * TILE_SIZE:
        return np.broadcast_to(matrix, (*matrix.shape[:-2], n_groups, n_groups))
    return matrix


def _batch(problem: Problem, state: Tensor, matrix: np.ndarray, tiling: Tiling) -> Batch:
    """The flattened batch, with room for its results. Its `state` shares the tensor's memory."""
    population = problem.model.population
    batch_shape = problem.batch_shape
    n_members = batch_shape.numel()
    n_agents = len(population)
    n_groups = len(population.group_names)
    n_blocks = matrix.shape[-1]

    label = np.zeros(0, np.uint64)
    if n_blocks < n_groups:
        label = tiling.in_order(population.group.numpy()).astype(np.uint64)
    on_circle = np.zeros((0, n_agents), bool)
    if problem.on_circle is not None:
        on_circle = _for_each_member(problem.on_circle.numpy(), batch_shape, n_agents)
    network = problem.network
    K = np.zeros(()) if network is None else network.K.detach().double().numpy()
    which_population = np.arange(population.batch_shape.numel()).reshape(population.batch_shape)

    flat_state = state.numpy().reshape(n_members, n_agents, -1)
    n_kept_sums = 1 if problem.until_rest else len(problem.times)
    n_kept_states = len(problem.times) if problem.keep_states else 0
    return Batch(
        rho=_table(population.rho, population),
        phi=_table(population.phi, population),
        weight=_table(population.weight, population),
        population=_for_each_member(which_population, batch_shape),
        order=tiling.order,
        label=label,
        on_circle=on_circle,
        matrix=_for_each_member(matrix, batch_shape, n_blocks, n_blocks),
        K=_for_each_member(K, batch_shape),
        gain=_for_each_member(problem.rates.gain, batch_shape),
        longest_step=_for_each_member(problem.longest_step, batch_shape),
        state=flat_state,
        # A member that diverges leaves the rest of its records as NaN.
        sums=np.full((n_kept_sums, n_members, n_groups, 2), np.nan),
        states=np.full((n_kept_states, *flat_state.shape), np.nan, flat_state.dtype),
        status=np.zeros(n_members, np.int8),
        compliance=np.zeros((n_members, n_blocks, 3)),
        done=np.zeros(n_members),
    )


def _stepping(problem: Problem) -> Stepping:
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


def _for_each_member(values: np.ndarray, batch_shape: torch.Size, *entry_shape: int) -> np.ndarray:
    """`values` as `[M, *entry_shape]`. It is a copy, since numba would compile anew for a broadcast view."""
    entries = np.empty((*batch_shape, *entry_shape), values.dtype)
    entries[...] = values
    return entries.reshape(-1, *entry_shape)


def _table(values: Tensor, population: Population) -> np.ndarray:
    """One of a population's arrays as `[P or 1, N or 1]`, without copying what it repeats."""
    array = values.detach().numpy()
    if array.strides[-1] == 0:  # the same for every agent
        array = array[..., :1]
    if array.ndim > 1:
        array = _for_each_member(array, population.batch_shape, array.shape[-1])
    return np.ascontiguousarray(array).reshape(-1, array.shape[-1])
