"""How the compiled loops share out the M members of a batch and their agents.

The work is cut into tiles, each a stretch of one member's row. A kernel does the `share` (rank, size) of
them, in its rank's `room` `[rank, 3, TILE]`. A table with one row is the same for all members, and a field
with one column for all agents. Indices are unsigned, which spares numba's test for negative ones.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.fused.intrinsics import (
    Pointer,
    inlined,
    row_of,
)

TILE = 1024  # numbers, of which a few rows stay in the processor's first cache

Share = tuple[int, int]
Tile = tuple[int, Any, Any]  # the member, the first place in its row, and the length


@inlined
def my_part(share: Share, count: int) -> range:
    rank, size = share
    if size == 0:
        return range(0)
    return range(count * rank // size, count * (rank + 1) // size)


@inlined
def tiles_in(size: int) -> int:
    return (size + TILE - 1) // TILE


@inlined
def my_tiles(share: Share, table: ndarray) -> range:
    return my_part(share, len(table) * tiles_in(table.shape[1]))


@inlined
def tile_at(number: int, table: ndarray) -> Tile:
    size = table.shape[1]
    member, place = divmod(number, tiles_in(size))
    start = place * TILE
    return member, np.uint64(start), np.uint64(min(TILE, size - start))


@inlined
def row_for(table: ndarray, member: int) -> Pointer:
    return row_of(table, member if len(table) > 1 else 0)
