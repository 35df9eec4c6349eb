"""The Möbius step of agents, in compiled loops over tiles. Noise takes two of them in each of its steps."""

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.batched.tiles import Share, Tile, my_tiles, row_for, tile_at
from sctorch.solvers.engines.fused.cache import cached
from sctorch.solvers.engines.fused.intrinsics import (
    row_of,
    vectorised,
)


@vectorised
def _set_pulls(field: ndarray, anchors: ndarray, tile: Tile, room: ndarray) -> None:
    """The two parts of H, into the first two rows of `room`."""
    member, lo, length = tile
    heard = row_for(field, member)
    anchor_x = row_for(anchors[0], member)
    anchor_y = row_for(anchors[1], member)
    pull_x = row_of(room, 0)
    pull_y = row_of(room, 1)
    if field.shape[1] == 1:
        common = heard[0]
        for n in range(length):
            pull_x[n] = anchor_x[lo + n] + common.real
            pull_y[n] = anchor_y[lo + n] + common.imag
    else:
        for n in range(length):
            pull_x[n] = anchor_x[lo + n] + heard[lo + n].real
            pull_y[n] = anchor_y[lo + n] + heard[lo + n].imag


@vectorised
def _set_tangents(h: float, parts: ndarray, tile: Tile, room: ndarray, out: ndarray) -> None:
    """The tangent of half the turn that the pulls in `room` give in a time h, as in `engines/mobius.py`."""
    member, lo, length = tile
    real = parts.dtype.type
    cos = row_of(parts[0], member)
    sin = row_of(parts[1], member)
    pull_x = row_of(room, 0)
    pull_y = row_of(room, 1)
    tangent = row_of(out, member)
    for n in range(length):
        # b = a tanh|a|/|a| with a = Hh/2, and the tangent is that of the angle of 1 + bū.
        ax = real(h / 2) * pull_x[n]
        ay = real(h / 2) * pull_y[n]
        squared = ax * ax + ay * ay
        capped = min(squared, real(400))
        series = real(1) + capped * (real(1 / 6) + capped * (real(1 / 120) + capped * real(1 / 5040)))
        cosh = np.sqrt(real(1) + squared * series * series)
        along = ax * cos[lo + n] + ay * sin[lo + n]
        across = ay * cos[lo + n] - ax * sin[lo + n]
        tangent[lo + n] = series * across / (cosh + series * along)


@vectorised
def _pair_up_turned(parts: ndarray, tangents: ndarray, tile: Tile, pairs: ndarray) -> None:
    member, lo, length = tile
    one = parts.dtype.type(1)
    cos = row_of(parts[0], member)
    sin = row_of(parts[1], member)
    tangent = row_of(tangents, member)
    pair = row_of(pairs, member)
    for n in range(lo, lo + length):
        twice_inverse = (one + one) / (one + tangent[n] * tangent[n])
        cos_turn = twice_inverse - one
        sin_turn = twice_inverse * tangent[n]
        x = cos[n]
        y = sin[n]
        pair[np.uint64(2) * n] = x * cos_turn - y * sin_turn
        pair[np.uint64(2) * n + np.uint64(1)] = y * cos_turn + x * sin_turn


@cached
def mobius_turns(
    share: Share,
    field: ndarray,
    anchors: ndarray,
    h: float,
    moves_pairs: bool,
    parts: ndarray,
    pairs: ndarray,
    tangents: ndarray,
    room: ndarray,
) -> None:
    """The `tangents` of half of each turn from `parts`. `field` must not be a view of `pairs` that move."""
    own_room = room[share[0]]
    for number in my_tiles(share, tangents):
        tile = tile_at(number, tangents)
        _set_pulls(field, anchors, tile, own_room)
        _set_tangents(h, parts, tile, own_room, tangents)
        if moves_pairs:
            _pair_up_turned(parts, tangents, tile, pairs)
