"""Lay out the social field, and its schedules, in the arrays that the kernels take."""

from dataclasses import dataclass

import numpy as np
import torch

from sctorch.core.arguments import as_array
from sctorch.coupling.linear import Wiring
from sctorch.models.timetable import Timetable
from sctorch.solvers.engines.fused.clock import STRENGTHS, Schedules
from sctorch.solvers.engines.fused.member import Ties
from sctorch.solvers.engines.fused.tiling import TILE_SIZE, Tiling, tile_agents
from sctorch.solvers.problem import Problem

# As blocks, G groups cost a sort of the agents, and G² for their fields at each stage.
_FEW_GROUPS = 8
_FEW_GROUPS_IF_RECORDED_OFTEN = 64
_OFTEN = 10  # records


@dataclass(frozen=True)
class Layout:
    """The social field of a batch of M members."""

    n_agents: int  # without any that pad the tiles
    tiling: Tiling
    ties: Ties  # each team adds its own `pairs`
    matrix_shape: tuple[int, int, int]  # [parts, B, B]: the real part and, if there is one, the imaginary
    terms: np.ndarray  # [M, terms, coefficients], as `clock` orders them
    schedules: Schedules
    pull_changes: bool  # whether any agent has ties, or there is a factor on the convictions


def lay_out(problem: Problem, dtype: np.dtype, tiles_in_multiples_of: int | None = None) -> Layout:
    timetable = problem.closed_form
    assert timetable is not None  # or else the engine had an obstacle
    population = problem.model.population
    fields = [term.field for term in timetable.terms]
    wirings = [network.wiring for field in fields for network in field.networks]
    low_rank = [term for field in fields for term in field.low_rank]
    matrices = [field.blocks for field in fields if field.blocks is not None]

    n_blocks = _number_of_blocks(matrices, problem)
    n_parts = 2 if any(matrix.is_complex() for matrix in matrices) else 1
    tiling = tile_agents(population, n_blocks, wirings)
    if tiles_in_multiples_of:
        tiling = tiling.padded(tiles_in_multiples_of)
    offsets, source, weight = _edges(wirings, tiling, len(population), dtype)
    columns = [term.U for term in low_rank] + [term.V for term in low_rank]
    ties = Ties(offsets, source, weight, np.zeros((0, 2), dtype), _factors(columns, tiling, dtype))

    matrix_shape = (n_parts, n_blocks, n_blocks)
    terms = _terms(timetable, problem.batch_shape, len(wirings), len(ties.factors) // 2, matrix_shape)
    pull_changes = bool(wirings or low_rank or timetable.conviction_factors)
    schedules = _schedules(timetable, problem)
    return Layout(len(population), tiling, ties, matrix_shape, terms, schedules, pull_changes)


def for_each_member(values: np.ndarray, batch_shape: tuple[int, ...], *entry_shape: int) -> np.ndarray:
    """`values` as `[M, *entry_shape]`. It is a copy, since numba would compile anew for a broadcast view."""
    entries = np.empty((*batch_shape, *entry_shape), values.dtype)
    entries[...] = values
    return entries.reshape(-1, *entry_shape)


def _number_of_blocks(matrices: list[torch.Tensor], problem: Problem) -> int:
    """A few large groups are blocks even if the coupling ignores them.

    Their sums then come free with each step. Other groups are summed at each record, by a pass of its own.
    """
    population = problem.model.population
    n_groups = len(population.group_names)
    # A noisy member has the same digits whatever times are recorded.
    may_be_recorded_often = problem.noise or len(problem.times) >= _OFTEN
    few = _FEW_GROUPS_IF_RECORDED_OFTEN if may_be_recorded_often else _FEW_GROUPS
    if n_groups <= few and len(population) >= n_groups * TILE_SIZE:
        return n_groups
    return max((matrix.shape[-1] for matrix in matrices), default=1)


def _edges(
    wirings: list[Wiring], tiling: Tiling, n_agents: int, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The offsets, sources and weights of `Ties`."""
    order = tiling.order.view(np.int64)
    offsets = np.zeros((len(wirings), int(tiling.bounds[-1]) + 1), np.int64)
    n_edges = [int(np.diff(wiring.offsets.numpy())[order].sum()) for wiring in wirings]
    source = np.empty(sum(n_edges), np.uint32)
    weight = np.empty(sum(n_edges), dtype)
    first = 0
    for network, wiring in enumerate(wirings):
        new_place = np.empty(n_agents, np.uint32)  # of each agent
        new_place[order] = np.arange(len(order))
        reordered = wiring.matrix()[order]
        end = first + n_edges[network]
        offsets[network] = reordered.indptr
        offsets[network] += first
        source[first:end] = new_place[reordered.indices]
        weight[first:end] = reordered.data
        first = end
    return offsets.view(np.uint64), source, weight


def _factors(tables: list[torch.Tensor], tiling: Tiling, dtype: np.dtype) -> np.ndarray:
    """The columns of `tables` `[N, rank]`, as rows in the kernels' order."""
    columns = [column for table in tables for column in table.detach().numpy().T]
    rows = np.empty((len(columns), int(tiling.bounds[-1])), dtype)
    for row, column in zip(rows, columns, strict=True):
        row[:] = tiling.in_order(column)
    return rows


def _terms(
    timetable: Timetable, batch_shape: torch.Size, n_networks: int, rank: int, shape: tuple[int, int, int]
) -> np.ndarray:
    """What each term adds to each coefficient, before it is multiplied by its schedules."""
    n_terms = len(timetable.terms)
    strengths = np.zeros((*batch_shape, n_terms, STRENGTHS + n_networks + rank))
    matrices = np.zeros((*batch_shape, n_terms, *shape))
    next_network = STRENGTHS
    next_channel = STRENGTHS + n_networks
    for place, (field, _) in enumerate(timetable.terms):
        for network in field.networks:
            strengths[..., place, next_network] = as_array(network.K)
            next_network += 1
        for K, U, _ in field.low_rank:
            strengths[..., place, next_channel : next_channel + U.shape[1]] = as_array(K)[..., None]
            next_channel += U.shape[1]
        if field.blocks is not None:
            matrix = as_array(field.blocks)
            matrices[..., place, 0, :, :] = matrix.real
            if field.blocks.is_complex():
                matrices[..., place, 1, :, :] = matrix.imag
    terms = np.concatenate([strengths, matrices.reshape(*batch_shape, n_terms, -1)], -1)
    return terms.reshape(batch_shape.numel(), n_terms, -1)


def _schedules(timetable: Timetable, problem: Problem) -> Schedules:
    products = [*(term.factors for term in timetable.terms), timetable.conviction_factors]
    spans = np.zeros((len(products), max(map(len, products)), 2), np.int64)
    times = []
    values = []
    n_knots = 0
    for product, factors in enumerate(products):
        for factor, knots in enumerate(factors):
            spans[product, factor] = (n_knots, n_knots + knots.times.shape[-1])
            n_knots += knots.times.shape[-1]
            times.append(knots.times)
            values.append(knots.values)

    # On torchdiffeq the members share their steps. To give its numbers, fixed steps are cut as there.
    shared_breaks = np.zeros(0)
    if problem.timing.varies and problem.solver.step is not None:
        shared_breaks = problem.timing.breaks(np.inf)
    batch_shape = problem.batch_shape
    return Schedules(joined(times, batch_shape), joined(values, batch_shape), spans, shared_breaks[None])


def joined(tables: list[np.ndarray], batch_shape: torch.Size) -> np.ndarray:
    """Arrays `[*batch, n]` side by side, as `[M, total]`; or as `[1, total]` if all members share them."""
    if not tables:
        return np.zeros((1, 0))
    shape = batch_shape if any(table.ndim > 1 for table in tables) else ()
    return np.hstack([for_each_member(table, shape, table.shape[-1]) for table in tables])
