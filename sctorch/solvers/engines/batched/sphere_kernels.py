"""The compiled loops of agents and classes on more than two topics. `tiles` says how they share the work.

A state is `[M, N, D]`. The anchors are `[M or 1, N, D]`, and a field is `[D, M, N or 1]`.
"""

import math

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.batched.tiles import Share, my_tiles, tile_at
from sctorch.solvers.engines.fused.cache import cached
from sctorch.solvers.engines.fused.intrinsics import inlined
from sctorch.solvers.engines.fused.passes import tanh_ratio


@cached
def put_topics_first(share: Share, state: ndarray, phasors: ndarray) -> None:
    for number in my_tiles(share, state):
        member, lo, length = tile_at(number, state)
        for topic in range(state.shape[2]):
            for n in range(lo, lo + length):
                phasors[topic, member, n] = state[member, n, topic]


@inlined
def _set_pull(
    field: ndarray, anchors: ndarray, state: ndarray, member: int, n: int, pull: ndarray
) -> tuple[float, float, float]:
    """Put one agent's H in `pull`. Returns H·x, |x|² and |H|², where x is its state."""
    column = n if field.shape[2] > 1 else np.uint64(0)
    row = member if len(anchors) > 1 else 0
    along = squared = squared_pull = state.dtype.type(0)
    for topic in range(state.shape[2]):
        H = anchors[row, n, topic] + field[topic, member, column]
        x = state[member, n, topic]
        pull[topic] = H
        along += H * x
        squared += x * x
        squared_pull += H * H
    return along, squared, squared_pull


@cached
def slopes(
    share: Share,
    field: ndarray,
    anchors: ndarray,
    are_classes: bool,
    state: ndarray,
    out: ndarray,
    room: ndarray,
) -> None:
    """Those of `SphereModel.forward`, or of `SphereOttAntonsen.forward`."""
    real = state.dtype.type
    pull = room[share[0]]
    for number in my_tiles(share, state):
        member, lo, length = tile_at(number, state)
        for n in range(lo, lo + length):
            along, squared, _ = _set_pull(field, anchors, state, member, n, pull)
            factor = (real(1) + squared) / real(2) if are_classes else squared
            for topic in range(state.shape[2]):
                out[member, n, topic] = factor * pull[topic] - along * state[member, n, topic]


@cached
def mobius_move(
    share: Share, field: ndarray, anchors: ndarray, h: float, state: ndarray, out: ndarray, room: ndarray
) -> None:
    """As `ball.moved`, with the b of `engines/mobius.py`."""
    real = state.dtype.type
    one = real(1)
    half_step = real(h / 2)
    pull = room[share[0]]
    for number in my_tiles(share, state):
        member, lo, length = tile_at(number, state)
        for n in range(lo, lo + length):
            along, squared, squared_pull = _set_pull(field, anchors, state, member, n, pull)
            scale = half_step * tanh_ratio(half_step * half_step * squared_pull, real)  # b = scale H
            shared = one + real(2) * scale * along
            b_squared = scale * scale * squared_pull
            inverse = one / (shared + b_squared * squared)
            of_pull = (shared + squared) * scale * inverse
            of_state = (one - b_squared) * inverse
            for topic in range(state.shape[2]):
                out[member, n, topic] = of_pull * pull[topic] + of_state * state[member, n, topic]


@cached
def project(share: Share, on_sphere: ndarray, state: ndarray) -> None:
    """Give unit length to the vectors that are marked in `on_sphere` `[M, N]`."""
    real = state.dtype.type
    for number in my_tiles(share, state):
        member, lo, length = tile_at(number, state)
        for n in range(lo, lo + length):
            if not on_sphere[member, n]:
                continue
            squared = real(0)
            for topic in range(state.shape[2]):
                squared += state[member, n, topic] ** 2
            inverse = real(1) / math.sqrt(squared)
            for topic in range(state.shape[2]):
                state[member, n, topic] *= inverse


@cached
def turn(share: Share, spread: ndarray, normals: ndarray, state: ndarray) -> None:
    """As `ball.turned` for unit vectors, by `spread` `[M]` times `normals` `[M or 1, N, D]`."""
    real = state.dtype.type
    for number in my_tiles(share, state):
        member, lo, length = tile_at(number, state)
        row = member if len(normals) > 1 else 0
        for n in range(lo, lo + length):
            along = squared = real(0)
            for topic in range(state.shape[2]):
                along += normals[row, n, topic] * state[member, n, topic]
                squared += normals[row, n, topic] ** 2
            arc = spread[member] * math.sqrt(max(squared - along * along, real(0)))
            of_normals = spread[member] * (math.sin(arc) / arc if arc > 0 else real(1))
            of_state = math.cos(arc) - of_normals * along
            for topic in range(state.shape[2]):
                turned = of_state * state[member, n, topic] + of_normals * normals[row, n, topic]
                state[member, n, topic] = turned
