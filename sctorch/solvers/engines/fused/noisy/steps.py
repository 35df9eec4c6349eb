"""Single noisy steps of a pack, as `solvers.noise` defines them."""

from typing import Any

import numpy as np

from sctorch.solvers.engines.fused.clock import enter_piece, set_time
from sctorch.solvers.engines.fused.draws import fill_draws
from sctorch.solvers.engines.fused.intrinsics import Pointer, inlined, kernel, row_of
from sctorch.solvers.engines.fused.member import listen, move_clock, pull_changes
from sctorch.solvers.engines.fused.noisy import passes
from sctorch.solvers.engines.fused.noisy.pack import (
    ANGLE,
    HALFWAY_X,
    NORMALS,
    QUARTET,
    SEED,
    Pack,
    X,
    rows_of,
    vectors_of,
)
from sctorch.solvers.engines.fused.team import Team, meet, next_posts
from sctorch.solvers.engines.fused.vectors import (
    N_LANES,
    Vector,
    Vectors,
    as_vectors,
    in_every_lane,
    swapped,
    zeros,
)
from sctorch.solvers.engines.fused.words import as_words


@inlined
def span_of(team: Team, first_tile: int, end_tile: int) -> tuple[Any, Any]:
    """The first vector of some tiles, and their end."""
    bounds = team.bounds
    return np.int64(bounds[first_tile]) // N_LANES, np.int64(bounds[end_tile]) // N_LANES


@inlined
def _over_own_lanes(values: Vector, pack_size: int) -> Vector:
    """Give each lane the sum over those of its member."""
    if pack_size <= 4:
        values += swapped(values, 4)
    if pack_size <= 2:
        values += swapped(values, 2)
    if pack_size <= 1:
        values += swapped(values, 1)
    return values


@inlined
def _add_posts(pack: Pack, posts: Vectors) -> None:
    """As `team.add_posts`, for vectors."""
    team = pack.member.team
    blocks = team.blocks
    sums = vectors_of(pack.scratch.sums, 0)
    meet(team)
    x = y = zeros()
    for tile in range(len(blocks)):
        x += posts[2 * tile]
        y += posts[2 * tile + 1]
        block = blocks[tile]
        if tile + 1 == len(blocks) or blocks[tile + 1] != block:  # the block ends here
            sums[2 * block] = _over_own_lanes(x, pack.bath.pack_size)
            sums[2 * block + 1] = _over_own_lanes(y, pack.bath.pack_size)
            x = y = zeros()


@inlined
def _strength(pack: Pack, place: int) -> Vector:
    """An entry of the flattened block matrix."""
    if pack.bath.pack_size > 1:
        return vectors_of(pack.scratch.matrix, 0)[place]
    return in_every_lane(pack.member.matrix.flat[place])


@inlined
def _field_on(pack: Pack, block: int) -> tuple[Vector, Vector]:
    """As `member.field_on`, for vectors."""
    sums = vectors_of(pack.scratch.sums, 0)
    n_parts, n_blocks, _ = pack.member.matrix.shape
    x = y = zeros()
    for other in range(n_blocks):
        real = _strength(pack, block * n_blocks + other)
        x += real * sums[2 * other]
        y += real * sums[2 * other + 1]
        if n_parts > 1:
            imaginary = _strength(pack, (n_blocks + block) * n_blocks + other)
            x = x - imaginary * sums[2 * other + 1]
            y += imaginary * sums[2 * other]
    return x, y


@inlined
def _attend(pack: Pack, t: float, phasors: int) -> None:
    """Set the matrix and the pulls for the time t, and for the phasors in two rows from this one on."""
    member = pack.member
    move_clock(member, t)
    if pull_changes(member):
        listen(member, row_of(member.work, phasors), row_of(member.work, phasors + 1))


@kernel
def start_piece(pack: Pack, t: float) -> None:
    """Follow the schedules as they are from t on."""
    pack.scratch.next_break[0] = enter_piece(pack.member.clock, pack.batch.schedules, pack.first, t)
    set_time(pack.member.clock, t)


@kernel
def set_phasors(pack: Pack) -> None:
    """Make the phasors, and their sums, from the angles."""
    team = pack.member.team
    rows = rows_of(pack)
    posts = as_vectors(next_posts(team))
    for tile in range(team.first_tile, team.end_tile):
        lo, hi = span_of(team, tile, tile + 1)
        posts[2 * tile], posts[2 * tile + 1] = passes.set_phasors(rows, lo, hi)
    _add_posts(pack, posts)


@kernel
def exact_angles(pack: Pack, out: Pointer) -> None:
    team = pack.member.team
    lo, hi = span_of(team, team.first_tile, team.end_tile)
    passes.exact_angles(rows_of(pack), as_vectors(out), lo, hi)


@inlined
def renew(pack: Pack) -> None:
    """Make the rough angles exact, and put the phasors back on the unit circle."""
    exact_angles(pack, row_of(pack.member.work, ANGLE))
    set_phasors(pack)


@kernel
def _draw(pack: Pack, number: int) -> None:
    """Fill the row NORMALS for the step `number`."""
    bath = pack.bath
    draws = vectors_of(pack.member.work, NORMALS)
    seeds = as_words(vectors_of(pack.scratch.counters, SEED)[0])
    first_quartets = as_words(vectors_of(pack.scratch.counters, QUARTET)[0])
    quartets_in_a_draw = N_LANES // bath.pack_size
    fill_draws(pack.member.team, bath, number, seeds, first_quartets, quartets_in_a_draw, draws)


@inlined
def _noise(pack: Pack) -> Any:
    """The normal numbers, where each agent finds its own, and by how much they are multiplied."""
    spread = vectors_of(pack.scratch.spread, 0)[0]
    return row_of(pack.member.work, NORMALS), row_of(pack.bath.places, 0), spread


@kernel
def _turn(pack: Pack) -> None:
    team = pack.member.team
    rows = rows_of(pack)
    normals, places, spread = _noise(pack)
    room = vectors_of(pack.scratch.room, 0)
    posts = as_vectors(next_posts(team))
    for tile in range(team.first_tile, team.end_tile):
        lo, hi = span_of(team, tile, tile + 1)
        posts[2 * tile], posts[2 * tile + 1] = passes.turn(rows, normals, places, spread, room, lo, hi)
    _add_posts(pack, posts)


@kernel
def _mobius(pack: Pack, t: float, h: float) -> None:
    """Half the way to find H, and then the whole way. Each part takes the schedules from its own middle."""
    team = pack.member.team
    work = pack.member.work
    rows = rows_of(pack)
    room = vectors_of(pack.scratch.room, 0)
    for stage in range(2):
        is_final = stage == 1
        length = h if is_final else h / 2
        heard, moved = (HALFWAY_X, X) if is_final else (X, HALFWAY_X)
        out = (vectors_of(work, moved), vectors_of(work, moved + 1))
        _attend(pack, t + length / 2, heard)
        posts = as_vectors(next_posts(team))
        for tile in range(team.first_tile, team.end_tile):
            lo, hi = span_of(team, tile, tile + 1)
            field = _field_on(pack, team.blocks[tile])
            posts[2 * tile], posts[2 * tile + 1] = passes.mobius(
                rows, field, length, out, is_final, room, lo, hi
            )
        _add_posts(pack, posts)


@kernel
def _euler(pack: Pack, t: float, h: float, adds_noise: bool) -> None:
    team = pack.member.team
    rows = rows_of(pack)
    normals, places, spread = _noise(pack)
    _attend(pack, t, np.int64(X))
    for tile in range(team.first_tile, team.end_tile):
        lo, hi = span_of(team, tile, tile + 1)
        passes.euler(rows, _field_on(pack, team.blocks[tile]), h, lo, hi)
        if adds_noise:
            passes.add_noise(rows, normals, places, spread, lo, hi)
    set_phasors(pack)


@kernel
def step(pack: Pack, is_mobius: bool, number: int, t: float, h: float, rounding: float) -> None:
    """The step `number`, which lasts h from t. A drift is cut at breaks further inside than `rounding`."""
    next_break = pack.scratch.next_break
    n_drifts = 2 if is_mobius else 1
    _draw(pack, number)
    for drift in range(n_drifts):
        if drift == 1:
            _turn(pack)
        left = h / n_drifts
        now = t + drift * left
        while left > 0:
            while next_break[0] <= now + rounding:
                start_piece(pack, next_break[0])
            is_cut = next_break[0] < now + left - rounding
            length = next_break[0] - now if is_cut else left
            if is_mobius:
                _mobius(pack, now, length)
                if is_cut:  # or many small drifts could add up to a turn unnoticed
                    renew(pack)
            else:
                _euler(pack, now, length, not is_cut)
            now += length
            left -= length
