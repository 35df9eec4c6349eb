"""Compiled loops over the tiles of a batch. Each is compiled when it is first called."""

from typing import Any

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.batched.tiles import Share, Tile, my_part, my_tiles, row_for, tile_at, tiles_in
from sctorch.solvers.engines.fused.cache import cached
from sctorch.solvers.engines.fused.intrinsics import (
    SMALL_ANGLE,
    Pointer,
    inlined,
    larger,
    phasor,
    row_of,
    small_phasor,
    vectorised,
)


@vectorised
def _sum_slopes(slopes: ndarray, weights: ndarray, tile: Tile, total: ndarray) -> None:
    """Fill `total` with Σ weight × slope. A slope without weight may hold NaN, and is not read."""
    member, lo, length = tile
    for n in range(length):
        total[n] = 0
    for slot in range(len(weights)):
        weight = slopes.dtype.type(weights[slot])
        if weight != 0:
            slope = row_of(slopes[slot], member)
            for n in range(length):
                total[n] += weight * slope[lo + n]


@vectorised
def _move(state: ndarray, h: float, slope: ndarray, tile: Tile, out: ndarray) -> None:
    member, lo, length = tile
    start = row_of(state, member)
    end = row_of(out, member)
    for n in range(length):
        end[lo + n] = start[lo + n] + h * slope[n]


@cached
def combine(
    share: Share, state: ndarray, slopes: ndarray, weights: ndarray, h: ndarray, out: ndarray, room: ndarray
) -> None:
    """out = state + h Σ weight × slope."""
    total = room[share[0], 0]
    for number in my_tiles(share, state):
        tile = tile_at(number, state)
        _sum_slopes(slopes, weights, tile, total)
        _move(state, h[tile[0]], total, tile, out)


@vectorised
def _worst_error(trial: ndarray, errors: ndarray, tolerances: Any, tile: Tile) -> Any:
    """The largest in units of the tolerance, and a sum that is finite only if they all are."""
    member, lo, length = tile
    rtol, atol = tolerances
    values = row_of(trial, member)
    worst = check = errors.dtype.type(0)
    for n in range(length):
        ratio = abs(errors[n]) / (atol + rtol * abs(values[lo + n]))
        worst = larger(worst, ratio)
        check += ratio
    return worst, check


@cached
def error_ratios(
    share: Share,
    trial: ndarray,
    slopes: ndarray,
    weights: ndarray,
    tolerances: Any,
    out: ndarray,
    room: ndarray,
) -> None:
    """Raise `out` `[rank, M]` to the largest |Σ weight × slope| in units of the tolerance, or to infinity."""
    rank = share[0]
    for number in my_tiles(share, trial):
        tile = tile_at(number, trial)
        member = tile[0]
        _sum_slopes(slopes, weights, tile, room[rank, 0])
        worst, check = _worst_error(trial, room[rank, 0], tolerances, tile)
        out[rank, member] = max(out[rank, member], worst) if np.isfinite(check) else np.inf


@inlined
def _copy(source: ndarray, tile: Tile, out: ndarray) -> None:
    member, lo, length = tile
    values = row_of(source, member)
    copies = row_of(out, member)
    for n in range(lo, lo + length):
        copies[n] = values[n]


@cached
def accept(share: Share, state: ndarray, trial: ndarray, slopes: ndarray, accepted: ndarray) -> None:
    for number in my_tiles(share, state):
        tile = tile_at(number, state)
        if accepted[tile[0]]:
            _copy(trial, tile, state)
            _copy(slopes[-1], tile, slopes[0])


# The agent model. Its phasors are in `pairs` `[M, 2N]`, as torch has complex numbers. `forward` may write on
# those, so `parts` `[2, M, N]` keeps them too.


@vectorised
def _set_parts(theta: ndarray, tile: Tile, parts: ndarray) -> None:
    member, lo, length = tile
    angles = row_of(theta, member)
    cos = row_of(parts[0], member)
    sin = row_of(parts[1], member)
    for n in range(lo, lo + length):
        cos[n], sin[n] = phasor(angles[n])


@vectorised
def _pair_up(parts: ndarray, tile: Tile, pairs: ndarray) -> None:
    """A loop of its own, since it would keep that of the sines from being vectorised."""
    member, lo, length = tile
    cos = row_of(parts[0], member)
    sin = row_of(parts[1], member)
    pair = row_of(pairs, member)
    for n in range(lo, lo + length):
        x = cos[n]
        y = sin[n]
        pair[np.uint64(2) * n] = x
        pair[np.uint64(2) * n + np.uint64(1)] = y


@cached
def set_phasors(share: Share, theta: ndarray, parts: ndarray, pairs: ndarray) -> None:
    for number in my_tiles(share, theta):
        tile = tile_at(number, theta)
        _set_parts(theta, tile, parts)
        _pair_up(parts, tile, pairs)


@vectorised
def _angle_slope(field: ndarray, anchors: ndarray, parts: ndarray, tile: Tile, out: ndarray) -> None:
    """dθ/dt = Im(H e^{−iθ}). `out` begins with the tile."""
    member, lo, length = tile
    heard = row_for(field, member)
    anchor_x = row_for(anchors[0], member)
    anchor_y = row_for(anchors[1], member)
    cos = row_of(parts[0], member)
    sin = row_of(parts[1], member)
    if field.shape[1] == 1:
        common = heard[0]
        for n in range(lo, lo + length):
            out[n - lo] = (anchor_y[n] + common.imag) * cos[n] - (anchor_x[n] + common.real) * sin[n]
    else:
        for n in range(lo, lo + length):
            out[n - lo] = (anchor_y[n] + heard[n].imag) * cos[n] - (anchor_x[n] + heard[n].real) * sin[n]


@cached
def angle_slopes(share: Share, field: ndarray, anchors: ndarray, parts: ndarray, out: ndarray) -> None:
    for number in my_tiles(share, out):
        tile = tile_at(number, out)
        _angle_slope(field, anchors, parts, tile, out[tile[0], tile[1] :])


@vectorised
def _turn(h: float, slope: ndarray, tile: Tile, theta: ndarray) -> float:
    """Move θ by h × slope, which is left in `slope`. Returns the largest turn."""
    member, lo, length = tile
    angles = row_of(theta, member)
    largest = theta.dtype.type(0)
    for n in range(length):
        turn = h * slope[n]
        slope[n] = turn
        angles[lo + n] += turn
        largest = larger(largest, abs(turn))
    return largest


@vectorised
def _turn_phasors(turns: ndarray, tile: Tile, parts: ndarray) -> None:
    """By small angles, which costs half as much as a new sine."""
    member, lo, length = tile
    cos = row_of(parts[0], member)
    sin = row_of(parts[1], member)
    for n in range(length):
        cos_turn, sin_turn = small_phasor(turns[n])
        x = cos[lo + n]
        y = sin[lo + n]
        cos[lo + n] = x * cos_turn - y * sin_turn
        sin[lo + n] = y * cos_turn + x * sin_turn


@cached
def euler_step(
    share: Share,
    field: ndarray,
    anchors: ndarray,
    h: float,
    renews: bool,
    theta: ndarray,
    parts: ndarray,
    pairs: ndarray,
    room: ndarray,
) -> None:
    """Move θ on, and turn its phasors, unless it `renews` them. `field` must not be a view of those."""
    slope = room[share[0], 0]
    for number in my_tiles(share, theta):
        tile = tile_at(number, theta)
        _angle_slope(field, anchors, parts, tile, slope)
        largest_turn = _turn(theta.dtype.type(h), slope, tile, theta)
        if renews or largest_turn > SMALL_ANGLE:
            _set_parts(theta, tile, parts)
        else:
            _turn_phasors(slope, tile, parts)
        _pair_up(parts, tile, pairs)


# Records. `voices` has the weights, each agent's group, and room `[rank, G, 2]` for the groups' Σ w e^{iθ}.
# That is in float64, where a million terms lose nothing that float32 could show.


@vectorised
def _add_to_sums(cos: ndarray, sin: ndarray, voices: Any, tile: Tile, sums: ndarray) -> None:
    """`cos` and `sin` begin with the tile."""
    member, lo, length = tile
    weight = row_for(voices[0], member)
    group = voices[1]
    if len(sums) > 1:
        for n in range(length):
            sums[group[lo + n], 0] += weight[lo + n] * cos[n]
            sums[group[lo + n], 1] += weight[lo + n] * sin[n]
        return
    x = y = cos.dtype.type(0)
    for n in range(length):
        x += weight[lo + n] * cos[n]
        y += weight[lo + n] * sin[n]
    sums[0, 0] += x
    sums[0, 1] += y


@inlined
def _hand_over(sums: ndarray, out: ndarray) -> None:
    for group in range(len(sums)):
        for part in range(2):
            out[group, part] = sums[group, part]
            sums[group, part] = 0


@inlined
def _tiles_of(member: int, table: ndarray) -> range:
    count = tiles_in(table.shape[1])
    return range(member * count, (member + 1) * count)


@cached
def record_phasors(share: Share, parts: ndarray, voices: Any, members: ndarray, out: ndarray) -> None:
    """Into the rows `members` of `out` `[member, G, 2]`."""
    sums = voices[2][share[0]]
    for member in my_part(share, len(members)):
        for number in _tiles_of(member, parts[0]):
            tile = tile_at(number, parts[0])
            _add_to_sums(parts[0, member, tile[1] :], parts[1, member, tile[1] :], voices, tile, sums)
        _hand_over(sums, out[members[member]])


@vectorised
def _phasors_ahead(theta: ndarray, tile: Tile, room: ndarray) -> None:
    """From a turn in the first row of `room` to e^{i(θ + turn)} in the other two."""
    member, lo, length = tile
    angles = row_of(theta, member)
    turn = row_of(room, 0)
    cos = row_of(room, 1)
    sin = row_of(room, 2)
    for n in range(length):
        cos[n], sin[n] = phasor(angles[lo + n] + turn[n])


@cached
def record_within_step(
    share: Share,
    theta: ndarray,
    slopes: ndarray,
    weights: ndarray,
    due: Any,
    voices: Any,
    out: ndarray,
    room: ndarray,
) -> None:
    """Record at θ + Σ weight × slope, into `out` `[time, member, G, 2]`, for each row of `weights`.

    `due` gives each record's row of θ, and its two places in `out`.
    """
    rows, places, members = due
    own_room = room[share[0]]
    sums = voices[2][share[0]]
    for record in my_part(share, len(weights)):
        for number in _tiles_of(rows[record], theta):
            tile = tile_at(number, theta)
            _sum_slopes(slopes, weights[record], tile, own_room[0])
            _phasors_ahead(theta, tile, own_room)
            _add_to_sums(own_room[1], own_room[2], voices, tile, sums)
        _hand_over(sums, out[places[record], members[record]])


# The Ott–Antonsen model, whose state is α, in pairs of numbers.


@inlined
def _class_slope(hx: float, hy: float, alpha: Pointer, n: int, out: Pointer, half: float) -> None:
    """dα/dt = (H̄ − Hα²)/2."""
    re = np.uint64(2) * n
    im = re + np.uint64(1)
    square_x = alpha[re] * alpha[re] - alpha[im] * alpha[im]
    square_y = (alpha[re] + alpha[re]) * alpha[im]
    out[re] = half * (hx - (hx * square_x - hy * square_y))
    out[im] = -half * (hy + (hx * square_y + hy * square_x))


@cached
def class_slopes(share: Share, field: ndarray, anchors: ndarray, state: ndarray, out: ndarray) -> None:
    half = state.dtype.type(0.5)
    for number in my_tiles(share, state):
        member, lo, length = tile_at(number, state)
        classes = range(lo // np.uint64(2), (lo + length) // np.uint64(2))
        heard = row_for(field, member)
        anchor_x = row_for(anchors[0], member)
        anchor_y = row_for(anchors[1], member)
        alpha = row_of(state, member)
        slope = row_of(out, member)
        if field.shape[1] == 1:
            common = heard[0]
            for n in classes:
                _class_slope(anchor_x[n] + common.real, anchor_y[n] + common.imag, alpha, n, slope, half)
        else:
            for n in classes:
                _class_slope(anchor_x[n] + heard[n].real, anchor_y[n] + heard[n].imag, alpha, n, slope, half)
