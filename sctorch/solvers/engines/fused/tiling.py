"""The order in which the kernels keep the agents, and its cut into tiles.

Indices are unsigned for the kernels, and are viewed as signed wherever NumPy or SciPy needs that.
"""

from dataclasses import dataclass, replace

import numpy as np

from sctorch.coupling.linear import Wiring
from sctorch.population import Population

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

    def padded(self, multiple: int) -> "Tiling":
        """Tiles whose sizes are multiples of this, by twins of each one's first agent, who has fewest edges.

        A kernel must give no weight to an agent that repeats the one before it.
        """
        n_agents = int(self.bounds[-1])
        starts = self.bounds[:-1].view(np.int64)
        sizes = np.diff(self.bounds).astype(np.int64)
        n_twins = -sizes % multiple
        agents = self.order if len(self.order) else np.arange(n_agents, dtype=np.uint64)
        order = np.insert(agents, starts.repeat(n_twins), agents[starts].repeat(n_twins))
        bounds = self.bounds + np.r_[0, n_twins.cumsum()].astype(np.uint64)
        return Tiling(order, bounds, self.blocks)


def tile_agents(population: Population, n_blocks: int, wirings: list[Wiring]) -> Tiling:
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
    return _sorted_by_degree(tiling, wirings) if wirings else tiling


def _sorted_by_degree(tiling: Tiling, wirings: list[Wiring]) -> Tiling:
    """Sort within each tile. The processor then foresees where an agent's edges end, in half the time."""
    largest = max(wirings, key=lambda wiring: len(wiring.source))
    degree = np.diff(largest.offsets.numpy())
    agents = tiling.in_order(np.arange(len(degree), dtype=np.int64))
    tile_sizes = np.diff(tiling.bounds).view(np.int64)
    tile = np.arange(tiling.n_tiles).repeat(tile_sizes)
    tile_then_degree = (tile << 32) + degree[agents]  # one key, since a degree fits in 32 bits
    order = agents[np.argsort(tile_then_degree, kind="stable")]
    return replace(tiling, order=order.view(np.uint64))
