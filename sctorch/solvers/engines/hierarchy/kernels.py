"""Compiled loops over the modes of many classes, which lie side by side so that the loops vectorise.

Modes are `[2, M + 2, class]`: the real and the imaginary parts of Z_0 = 1, Z_1 … Z_M and Z_{M+1} = 0. The
classes of one member are neighbours. A kernel does the `share` (rank, size) of the work.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.fused.cache import cached
from sctorch.solvers.engines.fused.intrinsics import inlined, kernel, row_of

ORDER = 6
TILE = 64  # classes, whose modes stay in the processor's caches

_FLOOR = 1e-100  # added to each mode. Unused ones would sink to subnormal numbers, which are very slow.

Share = tuple[int, int]


def _extrapolation(counts: range) -> np.ndarray:
    """Lagrange's weights, by which results in these numbers of parts give the one in infinitely many."""
    weights = np.zeros(ORDER)
    for count in counts:
        weights[count - 1] = math.prod(count / (count - other) for other in counts if other != count)
    return weights


WEIGHTS = _extrapolation(range(1, ORDER + 1))
ERROR_WEIGHTS = WEIGHTS - _extrapolation(range(2, ORDER + 1))

# The rows of `forces` `[4, class]`.
PULL_X, PULL_Y, TEMPERATURE, STEP = range(4)


@inlined
def _backward_euler(
    x: ndarray, y: ndarray, p: ndarray, forces: ndarray, n_modes: int, first: int, end: int
) -> None:
    """Solve Z − h dZ/dt = the present Z = x + iy, in place, for the classes `first` … `end` − 1.

    From the top down each mode is written as Z_k = p_k H Z_{k−1} + q_k. Then Z_0 = 1 gives them all.
    """
    Hx = row_of(forces, PULL_X)
    Hy = row_of(forces, PULL_Y)
    T = row_of(forces, TEMPERATURE)
    h = row_of(forces, STEP)
    classes = range(np.uint64(first), np.uint64(end))  # unsigned, which spares the test for negative indices
    for k in range(n_modes, 0, -1):
        x_here, x_above = row_of(x, k), row_of(x, k + 1)
        y_here, y_above = row_of(y, k), row_of(y, k + 1)
        p_here, p_above = row_of(p, k), row_of(p, k + 1)
        for n in classes:
            link = h[n] * (k / 2)
            inverse = 1 / (1 + h[n] * T[n] * (k * k) + link * (Hx[n] ** 2 + Hy[n] ** 2) * p_above[n])
            qx = x_here[n] - link * (Hx[n] * x_above[n] + Hy[n] * y_above[n]) + _FLOOR
            qy = y_here[n] - link * (Hx[n] * y_above[n] - Hy[n] * x_above[n]) + _FLOOR
            x_here[n] = qx * inverse
            y_here[n] = qy * inverse
            p_here[n] = link * inverse
    for k in range(1, n_modes + 1):
        x_here, x_below = row_of(x, k), row_of(x, k - 1)
        y_here, y_below = row_of(y, k), row_of(y, k - 1)
        p_here = row_of(p, k)
        for n in classes:
            dx = p_here[n] * (Hx[n] * x_below[n] - Hy[n] * y_below[n])
            dy = p_here[n] * (Hx[n] * y_below[n] + Hy[n] * x_below[n])
            x_here[n] += dx
            y_here[n] += dy


@cached
def backward_euler(share: Share, modes: ndarray, p: ndarray, forces: ndarray) -> None:
    """One step of each class, under its own `forces`. `p` is room `[M + 2, class]`, whose last row is 0."""
    rank, size = share
    n_classes = forces.shape[1]
    n_tiles = (n_classes + TILE - 1) // TILE
    for tile in _my_part(rank, size, n_tiles):
        first = tile * TILE
        _backward_euler(modes[0], modes[1], p, forces, len(p) - 2, first, min(first + TILE, n_classes))


@inlined
def _my_part(rank: int, size: int, count: int) -> range:
    """Every `size`th, since neighbours in a grid cost about the same."""
    if size == 0:
        return range(0)
    return range(rank, count, size)


class Members(NamedTuple):
    """What does not change, of members whose coupling is a block matrix."""

    anchor: ndarray  # [member, N]: ρe^{iφ}
    weight: ndarray  # [member, N]
    group: ndarray  # [N]
    blocks: ndarray  # [member, G, G], complex
    temperature: ndarray  # [member]
    n_modes: ndarray  # [member]: as many as it needs


class Room(NamedTuple):
    """Where each rank works on a tile of whole members."""

    modes: ndarray  # [rank, 4, 2, M + 2, class]: by the names below
    p: ndarray  # [rank, M + 2, class]
    forces: ndarray  # [rank, 4, class]
    sums: ndarray  # [rank, 2, G], complex: the groups' W z, and the fields on them
    sizes: ndarray  # [rank, 2, class]: of each class's error, and of its change


_START, _TRIAL, _CHANGE, _ERROR = range(4)

# The rows of `outcome` `[3, member]`.
ERROR_RATIO, CHANGE, STRONGEST_PULL = range(3)


@cached
def step_under_blocks(
    share: Share,
    modes: ndarray,
    members: Members,
    steps: ndarray,
    rtol: float,
    atol: float,
    room: Room,
    outcome: ndarray,
) -> None:
    """Try each member's whole step, and keep it if its error is within the tolerance."""
    rank, size = share
    n_members, n_agents = members.anchor.shape
    in_a_tile = room.forces.shape[2] // n_agents
    for tile in _my_part(rank, size, (n_members + in_a_tile - 1) // in_a_tile):
        first = tile * in_a_tile
        end = min(first + in_a_tile, n_members)
        n_modes = 0
        for member in range(first, end):
            if steps[member] > 0:
                n_modes = max(n_modes, members.n_modes[member])
        if n_modes == 0:
            continue

        own = room.modes[rank]
        width = (end - first) * n_agents
        _load(modes, first * n_agents, width, n_modes, own, room.p[rank])
        for n_parts in range(1, ORDER + 1):
            for _ in range(n_parts):
                for member in range(first, end):
                    h = steps[member] / n_parts
                    _set_forces(members, member, first, h, own[_TRIAL], room.forces[rank], room.sums[rank])
                _backward_euler(
                    own[_TRIAL, 0], own[_TRIAL, 1], room.p[rank], room.forces[rank], n_modes, 0, width
                )
            _add_trial(own, WEIGHTS[n_parts - 1], ERROR_WEIGHTS[n_parts - 1], n_modes, width)

        _measure(own, n_modes, width, rtol, atol, room.sizes[rank])
        for member in range(first, end):
            place = (member - first) * n_agents
            _judge(room.sizes[rank], room.forces[rank], place, n_agents, outcome, member)
            if steps[member] > 0 and outcome[ERROR_RATIO, member] <= 1:
                _keep(own, place, n_agents, n_modes, modes, member * n_agents)


@kernel
def _load(modes: ndarray, first: int, width: int, n_modes: int, own: ndarray, p: ndarray) -> None:
    """Copy a tile's classes, with their series cut off after `n_modes`."""
    for part in range(2):
        for k in range(n_modes + 2):
            source = row_of(modes[part], k)
            for n in range(np.uint64(width)):
                value = source[np.uint64(first) + n] if k <= n_modes else 0.0
                own[_START, part, k, n] = value
                own[_TRIAL, part, k, n] = value
                own[_CHANGE, part, k, n] = 0
                own[_ERROR, part, k, n] = 0
    for n in range(width):
        p[n_modes + 1, n] = 0


@inlined
def _set_forces(
    members: Members, member: int, first: int, h: float, trial: ndarray, forces: ndarray, sums: ndarray
) -> None:
    """For one member of the tile that begins with the member `first`."""
    n_agents = len(members.group)
    n_groups = sums.shape[1]
    place = (member - first) * n_agents
    for group in range(n_groups):
        sums[0, group] = 0
        sums[1, group] = 0
    for n in range(n_agents):
        weight = members.weight[member, n]
        sums[0, members.group[n]] += complex(weight * trial[0, 1, place + n], weight * trial[1, 1, place + n])
    for group in range(n_groups):
        for other in range(n_groups):
            sums[1, group] += members.blocks[member, group, other] * sums[0, other]
    for n in range(n_agents):
        H = members.anchor[member, n] + sums[1, members.group[n]]
        forces[PULL_X, place + n] = H.real
        forces[PULL_Y, place + n] = H.imag
        forces[TEMPERATURE, place + n] = members.temperature[member]
        forces[STEP, place + n] = h


@kernel
def _add_trial(own: ndarray, weight: float, error_weight: float, n_modes: int, width: int) -> None:
    """Give the trial its share in the change and in the error, and set it back to the start."""
    for part in range(2):
        for k in range(1, n_modes + 1):
            start = row_of(own[_START, part], k)
            trial = row_of(own[_TRIAL, part], k)
            change = row_of(own[_CHANGE, part], k)
            error = row_of(own[_ERROR, part], k)
            for n in range(np.uint64(width)):
                moved = trial[n] - start[n]
                change[n] += weight * moved
                error[n] += error_weight * moved
                trial[n] = start[n]


@kernel
def _measure(own: ndarray, n_modes: int, width: int, rtol: float, atol: float, sizes: ndarray) -> None:
    """As `steps.sizes_of` does. A sum of squares, unlike a maximum, passes on a NaN."""
    for n in range(width):
        sizes[0, n] = 0
        sizes[1, n] = 0
    for part in range(2):
        for k in range(1, n_modes + 1):
            importance = 1 / (k * k)
            for n in range(np.uint64(width)):
                tolerance = atol + rtol * abs(own[_START, part, k, n])
                sizes[0, n] += (importance * own[_ERROR, part, k, n] / tolerance) ** 2
                sizes[1, n] += (importance * own[_CHANGE, part, k, n]) ** 2


@kernel
def _judge(sizes: ndarray, forces: ndarray, place: int, n_agents: int, outcome: ndarray, member: int) -> None:
    """A member's outcome is that of its worst class."""
    error = change = pull = 0.0
    for n in range(place, place + n_agents):
        error = max(error, math.inf if math.isnan(sizes[0, n]) else sizes[0, n])
        change = max(change, sizes[1, n])
        pull = max(pull, forces[PULL_X, n] ** 2 + forces[PULL_Y, n] ** 2)
    outcome[ERROR_RATIO, member] = math.sqrt(error)
    outcome[CHANGE, member] = math.sqrt(change)
    outcome[STRONGEST_PULL, member] = max(outcome[STRONGEST_PULL, member], math.sqrt(pull))


@kernel
def _keep(own: ndarray, place: int, n_agents: int, n_modes: int, modes: ndarray, first: int) -> None:
    """Write back a member's step. The modes that it does not need are 0."""
    for part in range(2):
        for k in range(1, modes.shape[1] - 1):
            for n in range(n_agents):
                value = 0.0
                if k <= n_modes:
                    value = own[_START, part, k, place + n] + own[_CHANGE, part, k, place + n]
                modes[part, k, first + n] = value
