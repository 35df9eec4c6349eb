"""The order in which the kernels keep the agents, and its cut into tiles.

Indices are unsigned for the kernels, and are viewed as signed wherever NumPy or SciPy needs that.
"""

from dataclasses import dataclass, replace

import numpy as np

from sctorch.coupling.linear import Wiring
from sctorch.population import Population
from sctorch.solvers.engines.fused.member import WiringArrays

TILE_SIZE = 1024  # agents; a tile's rows stay in cache between passes


@dataclass(frozen=True)
class Tiling:
    """Each tile is a run of agents from one block, who therefore feel one field."""

    order: np.ndarray  # [N]: the agents in the kernels' order; empty if it is their own
    bounds: np.ndarray  # [tiles + 1]: where each tile starts, and then N
    blocks: np.ndarray  # [tiles]: the block of each

    @property
    def n_tiles(self) -> int:
        return len(self.blocks)

    def in_order(self, values: np.ndarray) -> np.ndarray:
        """`values` `[N]` in the kernels' order."""
        return values[self.order] if len(self.order) else values


def tile_agents(population: Population, n_blocks: int, wiring: Wiring | None) -> Tiling:
    """The tiles of a population that is one block, or has a block for each group."""
    n_agents = len(population)
    if n_blocks > 1:
        group = population.group.numpy()
        order = np.argsort(group, kind="stable").view(np.uint64)
        block_sizes = np.bincount(group).tolist()
    else:
        order = np.zeros(0, np.uint64)
        block_sizes = [n_agents]

    starts: list[int] = []
    blocks: list[int] = []
    block_start = 0
    for block, size in enumerate(block_sizes):
        starts_in_block = range(block_start, block_start + size, TILE_SIZE)
        starts.extend(starts_in_block)
        blocks.extend([block] * len(starts_in_block))
        block_start += size

    tiling = Tiling(order, bounds=np.array([*starts, n_agents], np.uint64), blocks=np.array(blocks))
    return tiling if wiring is None else _sorted_by_degree(tiling, wiring)


def _sorted_by_degree(tiling: Tiling, wiring: Wiring) -> Tiling:
    """Sort within each tile. The processor then foresees where an agent's edges end, in half the time."""
    degree = np.diff(wiring.offsets.numpy())
    agents = tiling.in_order(np.arange(len(degree), dtype=np.int64))
    tile_sizes = np.diff(tiling.bounds).view(np.int64)
    tile = np.arange(tiling.n_tiles).repeat(tile_sizes)
    tile_then_degree = (tile << 32) + degree[agents]  # one key, since a degree fits in 32 bits
    order = agents[np.argsort(tile_then_degree, kind="stable")]
    return replace(tiling, order=order.view(np.uint64))


def wiring_arrays(wiring: Wiring | None, tiling: Tiling, dtype: np.dtype) -> WiringArrays:
    """The edges among the agents in the kernels' order. Each team adds its own `pairs`."""
    no_pairs = np.zeros((0, 2), dtype)
    if wiring is None:
        no_indices = np.zeros(0, np.uint32)
        no_numbers = np.zeros(0, dtype)
        return WiringArrays(no_indices, no_indices, no_numbers, no_numbers, no_pairs)

    from scipy.sparse import csr_array  # slow to import, and needed only for a network

    offsets, source, weight, scale = (part.detach().numpy() for part in wiring)
    n_agents = len(scale)
    adjacency = csr_array((weight, source, offsets), shape=(n_agents, n_agents))
    reordered = adjacency[tiling.order.view(np.int64)]
    new_place = np.argsort(tiling.order).astype(np.int32)  # of each agent
    return WiringArrays(
        offsets=reordered.indptr.astype(np.int32).view(np.uint32),
        source=new_place[reordered.indices].view(np.uint32),
        weight=reordered.data,
        scale=tiling.in_order(scale),
        pairs=no_pairs,
    )
