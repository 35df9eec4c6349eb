"""The Möbius step of agents, in compiled loops over tiles. Noise takes two of them in each of its steps.

In a fixed pull an agent turns by twice the angle of 1 + bū, with the b of `engines/mobius.py`.
"""

import math

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.batched.tiles import Share, Tile, my_tiles, row_for, tile_at
from sctorch.solvers.engines.fused.cache import cached
from sctorch.solvers.engines.fused.intrinsics import larger, row_of, vectorised
from sctorch.solvers.engines.fused.passes import tanh_ratio

# The rows of a rank's room.
_X = 0  # of the pull, and then of the turned phasor
_Y = 1
_TANGENT = 2  # of half the turn

_SMALL_TANGENT = 2.0**-3  # up to here, eight terms give atan(x)/x to rounding
_ARCTANGENT = tuple((-1) ** k / (2 * k + 1) for k in reversed(range(8)))


@vectorised
def _set_pulls(field: ndarray, anchors: ndarray, tile: Tile, room: ndarray) -> None:
    member, lo, length = tile
    heard = row_for(field, member)
    anchor_x = row_for(anchors[0], member)
    anchor_y = row_for(anchors[1], member)
    pull_x = row_of(room, _X)
    pull_y = row_of(room, _Y)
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
def _set_tangents(h: float, parts: ndarray, tile: Tile, room: ndarray) -> float:
    """For a time h in the pulls. Returns the largest."""
    member, lo, length = tile
    real = parts.dtype.type
    cos = row_of(parts[0], member)
    sin = row_of(parts[1], member)
    pull_x = row_of(room, _X)
    pull_y = row_of(room, _Y)
    tangent = row_of(room, _TANGENT)
    largest = real(0)
    for n in range(length):
        ax = real(h / 2) * pull_x[n]
        ay = real(h / 2) * pull_y[n]
        scale = tanh_ratio(ax * ax + ay * ay, real)
        along = scale * (ax * cos[lo + n] + ay * sin[lo + n])
        across = scale * (ay * cos[lo + n] - ax * sin[lo + n])
        tangent[n] = across / (real(1) + along)
        largest = larger(largest, abs(tangent[n]))
    return largest


@vectorised
def _turn_phasors(parts: ndarray, tile: Tile, room: ndarray) -> None:
    """Into the rows of the pulls, which have been used."""
    member, lo, length = tile
    one = parts.dtype.type(1)
    cos = row_of(parts[0], member)
    sin = row_of(parts[1], member)
    tangent = row_of(room, _TANGENT)
    new_cos = row_of(room, _X)
    new_sin = row_of(room, _Y)
    for n in range(length):
        twice_inverse = (one + one) / (one + tangent[n] * tangent[n])
        cos_turn = twice_inverse - one
        sin_turn = twice_inverse * tangent[n]
        new_cos[n] = cos[lo + n] * cos_turn - sin[lo + n] * sin_turn
        new_sin[n] = sin[lo + n] * cos_turn + cos[lo + n] * sin_turn


@vectorised
def _show(room: ndarray, tile: Tile, pairs: ndarray) -> None:
    """The turned phasors, to `forward`."""
    member, lo, length = tile
    cos = row_of(room, _X)
    sin = row_of(room, _Y)
    pair = row_of(pairs, member)
    for n in range(length):
        x = cos[n]
        y = sin[n]
        pair[np.uint64(2) * (lo + n)] = x
        pair[np.uint64(2) * (lo + n) + np.uint64(1)] = y


@vectorised
def _keep(room: ndarray, tile: Tile, parts: ndarray) -> None:
    member, lo, length = tile
    for part in _X, _Y:
        turned = row_of(room, part)
        kept = row_of(parts[part], member)
        for n in range(length):
            kept[lo + n] = turned[n]


@vectorised
def _turn_angles(are_small: bool, tile: Tile, room: ndarray, theta: ndarray) -> None:
    member, lo, length = tile
    real = theta.dtype.type
    angles = row_of(theta, member)
    tangent = row_of(room, _TANGENT)
    if not are_small:
        for n in range(length):
            angles[lo + n] += 2 * math.atan(tangent[n])
        return
    for n in range(length):
        series = real(0)
        for k in range(len(_ARCTANGENT)):
            series = series * (tangent[n] * tangent[n]) + real(_ARCTANGENT[k])
        angles[lo + n] += real(2) * tangent[n] * series


@cached
def mobius_move(
    share: Share,
    field: ndarray,
    anchors: ndarray,
    h: float,
    is_trial: bool,
    theta: ndarray,
    parts: ndarray,
    pairs: ndarray,
    room: ndarray,
) -> None:
    """Move `pairs` to where `parts` come in a time h. Unless it `is_trial`, θ and `parts` go there too.

    `field` must not be a view of `pairs`.
    """
    own_room = room[share[0]]
    for number in my_tiles(share, theta):
        tile = tile_at(number, theta)
        _set_pulls(field, anchors, tile, own_room)
        largest = _set_tangents(h, parts, tile, own_room)
        _turn_phasors(parts, tile, own_room)
        _show(own_room, tile, pairs)
        if not is_trial:
            _keep(own_room, tile, parts)
            _turn_angles(largest <= _SMALL_TANGENT, tile, own_room, theta)
