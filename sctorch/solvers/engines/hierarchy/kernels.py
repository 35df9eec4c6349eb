"""Compiled loops over the modes of a tile of classes, eight of which share each vector.

Between steps the states are `[class, M, 2]`, as the model has them. A step copies some into a tile: `modes`
`[slot, bundle, 2M vectors]`, where a bundle is eight classes, and real and imaginary parts alternate.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.fused.cache import cached
from sctorch.solvers.engines.fused.intrinsics import inlined, row_of
from sctorch.solvers.engines.fused.vectors import N_LANES, Vectors, as_vectors, table, zeros

ORDER = 6

# As shares of a step: where each part of each trial ends, in the order in which they are taken.
ENDS = np.array([part / n_parts for n_parts in range(1, ORDER + 1) for part in range(1, n_parts + 1)])

START, TRIAL, CHANGE, ERROR = range(4)  # the slots of `modes`
PULL_X, PULL_Y, TEMPERATURE, STEP = range(4)  # the rows of `forces`
ERROR_RATIO, DISTANCE, KAPPA = range(3)  # the rows of `outcome`; `sizes` has the first two

_FLOOR = 1e-100  # added to each mode. Unused ones would sink to subnormal numbers, which are very slow.


def _extrapolation(counts: range) -> np.ndarray:
    """Lagrange's weights, by which results in these numbers of parts give the one in infinitely many."""
    weights = np.zeros(ORDER)
    for count in counts:
        weights[count - 1] = math.prod(count / (count - other) for other in counts if other != count)
    return weights


WEIGHTS = _extrapolation(range(1, ORDER + 1))
ERROR_WEIGHTS = WEIGHTS - _extrapolation(range(2, ORDER + 1))


class Tiles(NamedTuple):
    """The room in which to step, for each thread."""

    modes: ndarray  # [rank, slot, bundle, 2M vectors]
    p: ndarray  # [rank, M vectors]: see `backward_euler`
    forces: ndarray  # [rank, 4, class]
    sizes: ndarray  # [rank, 2, class]: see `measure`

    @classmethod
    def empty(cls, n_ranks: int, n_classes: int, n_modes: int) -> "Tiles":
        n_bundles = math.ceil(n_classes / N_LANES)
        return cls(
            modes=table(n_ranks * 4 * n_bundles, 2 * n_modes).reshape(n_ranks, 4, n_bundles, -1),
            p=table(n_ranks, n_modes),
            forces=table(n_ranks * 4, n_bundles).reshape(n_ranks, 4, -1),
            sizes=table(n_ranks * 2, n_bundles).reshape(n_ranks, 2, -1),
        )


@inlined
def _vectors(rows: ndarray, index: int) -> Vectors:
    return as_vectors(row_of(rows, index))


@cached
def load(states: ndarray, modes: ndarray, n_modes: int) -> None:
    """Begin a step from the first `n_modes` of these states."""
    for n in range(len(states)):
        start = row_of(modes[START], n // N_LANES)
        for k in range(n_modes):
            start[2 * k * N_LANES + n % N_LANES] = states[n, k, 0]
            start[(2 * k + 1) * N_LANES + n % N_LANES] = states[n, k, 1]
    for bundle in range(modes.shape[1]):
        for place in range(2 * n_modes):
            _vectors(modes[TRIAL], bundle)[place] = _vectors(modes[START], bundle)[place]
            _vectors(modes[CHANGE], bundle)[place] = zeros()
            _vectors(modes[ERROR], bundle)[place] = zeros()


@cached
def backward_euler(trial: ndarray, room: ndarray, forces: ndarray, n_modes: int) -> None:
    """Solve Z − h dZ/dt = the `trial` for Z = x + iy, in place.

    From the top down each mode is written as Z_k = p_k H Z_{k−1} + q_k. Then Z_0 = 1 gives them all.
    """
    p = _vectors(room, 0)
    for bundle in range(len(trial)):
        Z = _vectors(trial, bundle)
        h = _vectors(forces, STEP)[bundle]
        Hx = _vectors(forces, PULL_X)[bundle]
        Hy = _vectors(forces, PULL_Y)[bundle]
        damping = h * _vectors(forces, TEMPERATURE)[bundle]
        squared_pull = Hx * Hx + Hy * Hy

        p_above = qx = qy = zeros()
        for place in range(n_modes - 1, -1, -1):
            k = place + 1.0
            link = h * (k / 2)
            inverse = 1.0 / (1.0 + damping * (k * k) + link * squared_pull * p_above)
            x = (Z[2 * place] + _FLOOR) - link * Hx * qx - link * Hy * qy
            y = (Z[2 * place + 1] + _FLOOR) - link * Hx * qy + link * Hy * qx
            qx = x * inverse
            qy = y * inverse
            p_above = link * inverse
            Z[2 * place] = qx
            Z[2 * place + 1] = qy
            p[place] = p_above

        x_below = zeros() + 1.0
        y_below = zeros()
        for place in range(n_modes):
            x = Z[2 * place] + p[place] * Hx * x_below - p[place] * Hy * y_below
            y = Z[2 * place + 1] + p[place] * Hx * y_below + p[place] * Hy * x_below
            Z[2 * place] = x_below = x
            Z[2 * place + 1] = y_below = y


@cached
def add_trial(modes: ndarray, n_parts: int, n_modes: int) -> None:
    """Give the trial in `n_parts` its share in the change and in the error, and set it back to the start."""
    weight = WEIGHTS[n_parts - 1]
    error_weight = ERROR_WEIGHTS[n_parts - 1]
    for bundle in range(modes.shape[1]):
        start = _vectors(modes[START], bundle)
        trial = _vectors(modes[TRIAL], bundle)
        change = _vectors(modes[CHANGE], bundle)
        error = _vectors(modes[ERROR], bundle)
        for place in range(2 * n_modes):
            moved = trial[place] - start[place]
            change[place] += weight * moved
            error[place] += error_weight * moved
            trial[place] = start[place]


@cached
def measure(modes: ndarray, n_modes: int, rtol: float, atol: float, sizes: ndarray) -> None:
    """The size of each class's error, in tolerances, and of its change.

    Mode k counts for 1/k², since an error in it has died away before much of it reaches the first.
    """
    for bundle in range(modes.shape[1]):
        start = _vectors(modes[START], bundle)
        change = _vectors(modes[CHANGE], bundle)
        error = _vectors(modes[ERROR], bundle)
        squared_ratio = squared_distance = zeros()
        for place in range(2 * n_modes):
            k = place // 2 + 1
            importance = 1 / (k * k)
            ratio = importance * error[place] / (atol + rtol * abs(start[place]))
            distance = importance * change[place]
            squared_ratio += ratio * ratio
            squared_distance += distance * distance
        _vectors(sizes, ERROR_RATIO)[bundle] = math.sqrt(squared_ratio)
        _vectors(sizes, DISTANCE)[bundle] = math.sqrt(squared_distance)


@cached
def keep(modes: ndarray, first: int, n_modes: int, states: ndarray) -> None:
    """Move `states`, which are the tile's from its class `first` on. Modes that were left out become 0."""
    for n in range(len(states)):
        bundle, lane = divmod(first + n, N_LANES)
        change = row_of(modes[CHANGE], bundle)
        for k in range(n_modes):
            states[n, k, 0] += change[2 * k * N_LANES + lane]
            states[n, k, 1] += change[(2 * k + 1) * N_LANES + lane]
        for k in range(n_modes, states.shape[1]):
            states[n, k, 0] = 0
            states[n, k, 1] = 0


class Members(NamedTuple):
    """What does not change, of members whose coupling is a block matrix."""

    anchor: ndarray  # [member, N]: ρe^{iφ}
    weight: ndarray  # [member, N]
    group: ndarray  # [N]
    n_modes: ndarray  # [member]: as many as it needs


class Settings(NamedTuple):
    """What a schedule can change, at each of the `ENDS` within a step; or once, if nothing does."""

    blocks: ndarray  # [time, member, G, G], complex
    conviction_factor: ndarray  # [time, member]
    temperature: ndarray  # [time, member]


@cached
def step_under_blocks(
    share: tuple[int, int],
    states: ndarray,
    trend: ndarray,
    members: Members,
    settings: Settings,
    steps: ndarray,
    tolerances: tuple[float, float],
    tiles: Tiles,
    sums: ndarray,
    outcome: ndarray,
) -> None:
    """Try each member's whole step, and keep it if its error is within the tolerance.

    The thread whose `share` is (rank, size) takes every size-th tile of whole members, and works in its own
    part of `tiles` and of `sums` `[rank, 2, G]`. Here the `trend` is the velocity of each mean phasor.
    """
    rank, size = share
    if size == 0:
        return
    modes = tiles.modes[rank]
    forces = tiles.forces[rank]
    sizes = tiles.sizes[rank]
    n_members, n_agents = members.anchor.shape
    in_a_tile = forces.shape[1] // n_agents
    for first in range(rank * in_a_tile, n_members, size * in_a_tile):
        end = min(first + in_a_tile, n_members)
        n_modes = np.int64(0)
        for member in range(first, end):
            if steps[member] > 0:
                n_modes = max(n_modes, members.n_modes[member])
        if n_modes == 0:
            continue

        load(states[first * n_agents : end * n_agents], modes, n_modes)
        n_taken = 0
        for n_parts in range(1, ORDER + 1):
            for _ in range(n_parts):
                now = min(n_taken, len(settings.blocks) - 1)
                n_taken += 1
                for member in range(first, end):
                    place = (member - first) * n_agents
                    h = steps[member] / n_parts
                    _set_sums(members, member, modes[TRIAL], place, trend[member], h, sums[rank, 0])
                    _set_forces(members, member, settings, now, sums[rank], place, h, forces)
                backward_euler(modes[TRIAL], tiles.p[rank : rank + 1], forces, n_modes)
            add_trial(modes, n_parts, n_modes)

        measure(modes, n_modes, tolerances[0], tolerances[1], sizes)
        for member in range(first, end):
            place = (member - first) * n_agents
            _judge(sizes, forces, place, n_agents, outcome, member)
            if steps[member] > 0 and outcome[ERROR_RATIO, member] <= 1:
                keep(modes, place, n_modes, states[member * n_agents : (member + 1) * n_agents])
                _set_trend(modes[CHANGE], place, steps[member], trend[member])


@inlined
def _set_trend(change: ndarray, place: int, step: float, trend: ndarray) -> None:
    for n in range(len(trend)):
        bundle, lane = divmod(place + n, N_LANES)
        trend[n, 0] = change[bundle, lane] / step
        trend[n, 1] = change[bundle, N_LANES + lane] / step


@inlined
def _set_sums(
    members: Members, member: int, trial: ndarray, place: int, trend: ndarray, h: float, sums: ndarray
) -> None:
    """The groups' W z as they will be after the time h, for the member whose classes begin at `place`."""
    for group in range(len(sums)):
        sums[group] = 0
    for n in range(len(members.group)):
        bundle, lane = divmod(place + n, N_LANES)
        x = trial[bundle, lane] + h * trend[n, 0]
        y = trial[bundle, N_LANES + lane] + h * trend[n, 1]
        weight = members.weight[member, n]
        sums[members.group[n]] += complex(weight * x, weight * y)


@inlined
def _set_forces(
    members: Members,
    member: int,
    settings: Settings,
    now: int,
    sums: ndarray,
    place: int,
    h: float,
    forces: ndarray,
) -> None:
    """From the groups' W z in the first row of `sums`. The second takes the fields on them."""
    n_groups = settings.blocks.shape[-1]
    for group in range(n_groups):
        sums[1, group] = 0
        for other in range(n_groups):
            sums[1, group] += settings.blocks[now, member, group, other] * sums[0, other]
    factor = settings.conviction_factor[now, member]
    for n in range(len(members.group)):
        anchor = members.anchor[member, n]
        field = sums[1, members.group[n]]
        forces[PULL_X, place + n] = factor * anchor.real + field.real
        forces[PULL_Y, place + n] = factor * anchor.imag + field.imag
        forces[TEMPERATURE, place + n] = settings.temperature[now, member]
        forces[STEP, place + n] = h


@inlined
def _judge(sizes: ndarray, forces: ndarray, place: int, n_agents: int, outcome: ndarray, member: int) -> None:
    """A member's outcome is that of its worst class."""
    ratio = distance = squared_pull = 0.0
    for n in range(place, place + n_agents):
        ratio = max(ratio, math.inf if math.isnan(sizes[ERROR_RATIO, n]) else sizes[ERROR_RATIO, n])
        distance = max(distance, sizes[DISTANCE, n])
        squared_pull = max(squared_pull, forces[PULL_X, n] ** 2 + forces[PULL_Y, n] ** 2)
    outcome[ERROR_RATIO, member] = ratio
    outcome[DISTANCE, member] = distance
    outcome[KAPPA, member] = math.sqrt(squared_pull) / forces[TEMPERATURE, place] if ratio <= 1 else 0.0
