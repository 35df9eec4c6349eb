"""The loops over one member's state. Indices are unsigned, which spares a test for negative ones."""

from typing import Any

import numpy as np
from numba import njit
from numpy import ndarray, uint64

from sctorch.solvers.engines.fused.coevolving.layout import FIRST_SLOPE, Agents, Hearing, Room, Society
from sctorch.solvers.engines.fused.intrinsics import OPTIONS, inlined, larger, phasor

_OPTIONS: dict[str, Any] = OPTIONS | {"no_cpython_wrapper": True}  # Python never calls a pass

# Each pass may regroup its sums. None is inlined, since each has several callers and would compile for all.
a_pass: Any = njit(fastmath={"contract", "reassoc", "nsz"}, **_OPTIONS)

_TORQUE, _LOUDNESS = 2, 3  # rows of `room.parts`
_Totals = tuple[float, float, float, float]
_TILE = 1024  # numbers, which stay in the first cache while the slopes are added to them


@a_pass
def set_phasors(state: ndarray, parts: ndarray, pairs: ndarray) -> None:
    n_agents = uint64(len(pairs))
    for n in range(n_agents):
        parts[0, n], parts[1, n] = phasor(state[n])
    for n in range(n_agents):  # a loop of its own, since it would keep the sines from being vectorised
        pairs[n, 0] = parts[0, n]
        pairs[n, 1] = parts[1, n]


@a_pass
def move(
    society: Society, member: int, room: Room, state: ndarray, keep: float, h: float, out: ndarray
) -> None:
    """out = keep × state + h × its rate of change. So it gives a slope, or a whole Euler step in place."""
    agents, hearing = society
    weight = agents.weight[member % len(agents.weight)]
    set_phasors(state, room.parts, room.pairs)
    ties = state[hearing.first_tie :]
    moved = out[hearing.first_tie :]
    pace = h * hearing.rate[member]
    if hearing.is_network:
        _move_links(hearing, member, room, ties, keep, pace, moved)
    elif hearing.first_tie:
        _move_pairs(hearing, member, room, weight, ties, keep, pace, moved)
    else:
        _hear_blocks(hearing, member, room, weight)
    _move_agents(agents, member, room, state, keep, h, out)


@inlined
def _agreement(pairs: ndarray, n: int, m: int) -> float:
    return pairs[m, 0] * pairs[n, 0] + pairs[m, 1] * pairs[n, 1]


@inlined
def _moved_tie(tie: float, agreement: float, homophily: float, keep: float, pace: float) -> float:
    return keep * tie + pace * (1 - homophily / 2 * (1 - agreement) - tie)


@a_pass
def _move_links(
    hearing: Hearing, member: int, room: Room, ties: ndarray, keep: float, pace: float, moved: ndarray
) -> None:
    """Set the torques through a network, and move its ties if they adapt."""
    pairs = room.pairs
    torque = room.parts[_TORQUE]
    homophily = hearing.homophily[member]
    for n in range(uint64(len(torque))):
        torque[n] = 0
    for link in range(uint64(len(hearing.speaker))):
        n = hearing.listener[link]
        m = hearing.speaker[link]
        pull = hearing.strength[link] * (pairs[m, 1] * pairs[n, 0] - pairs[m, 0] * pairs[n, 1])
        if hearing.first_tie:
            pull *= ties[link]
            moved[link] = _moved_tie(ties[link], _agreement(pairs, n, m), homophily, keep, pace)
        torque[n] += pull
        if hearing.is_mutual:
            torque[m] -= pull
    K = hearing.K[member]
    for n in range(uint64(len(torque))):
        torque[n] *= K * hearing.scale[n]


@a_pass
def _move_pairs(
    hearing: Hearing,
    member: int,
    room: Room,
    weight: ndarray,
    ties: ndarray,
    keep: float,
    pace: float,
    moved: ndarray,
) -> None:
    """The same with a tie between every two agents."""
    blocks = hearing.blocks[member % len(hearing.blocks)]
    homophily = hearing.homophily[member]
    cos = room.parts[0]
    sin = room.parts[1]
    loudness = room.parts[_LOUDNESS]
    n_agents = uint64(len(cos))
    for n in range(n_agents):
        if n == 0 or hearing.block[n] != hearing.block[n - uint64(1)]:
            for m in range(n_agents):
                loudness[m] = blocks[hearing.block[n], hearing.block[m]] * weight[m]
        x = cos[n]
        y = sin[n]
        row = n * n_agents
        torque = 0.0
        for m in range(n_agents):
            tie = ties[row + m]
            torque += loudness[m] * tie * (sin[m] * x - cos[m] * y)
            moved[row + m] = _moved_tie(tie, cos[m] * x + sin[m] * y, homophily, keep, pace)
        room.parts[_TORQUE, n] = torque


@a_pass
def _hear_blocks(hearing: Hearing, member: int, room: Room, weight: ndarray) -> None:
    """Set the torques under blocks whose ties are fixed."""
    blocks = hearing.blocks[member % len(hearing.blocks)]
    sums = room.fields[0]
    fields = room.fields[1]
    _set_sums(room, weight, hearing.block, sums)
    for listener in range(len(blocks)):
        x = y = 0.0
        for speaker in range(len(blocks)):
            x += blocks[listener, speaker] * sums[speaker, 0]
            y += blocks[listener, speaker] * sums[speaker, 1]
        fields[listener, 0] = x
        fields[listener, 1] = y
    for n in range(uint64(len(weight))):
        block = hearing.block[n]
        room.parts[_TORQUE, n] = fields[block, 1] * room.parts[0, n] - fields[block, 0] * room.parts[1, n]


@a_pass
def _set_sums(room: Room, weight: ndarray, label: ndarray, sums: ndarray) -> None:
    """W z `[G, 2]` of the agents with each label."""
    if len(sums) == 1:  # which can add several terms at once
        x = y = 0.0
        for n in range(uint64(len(weight))):
            x += weight[n] * room.parts[0, n]
            y += weight[n] * room.parts[1, n]
        sums[0, 0] = x
        sums[0, 1] = y
        return
    for row in range(len(sums)):
        sums[row, 0] = sums[row, 1] = 0
    for n in range(uint64(len(weight))):
        sums[label[n], 0] += weight[n] * room.parts[0, n]
        sums[label[n], 1] += weight[n] * room.parts[1, n]


@a_pass
def _move_agents(
    agents: Agents, member: int, room: Room, state: ndarray, keep: float, h: float, out: ndarray
) -> None:
    """Their angles, by the torques that have been set, and any anchors that drift."""
    origins = agents.anchors[member % len(agents.anchors)]
    conviction = agents.conviction[member % len(agents.conviction)]
    share = agents.share[member]
    pace = h * agents.rate[member]
    first = uint64(agents.first_anchor)
    for n in range(uint64(len(conviction))):
        x = room.parts[0, n]
        y = room.parts[1, n]
        anchor_x = origins[n, 0]
        anchor_y = origins[n, 1]
        if first:
            target_x = anchor_x + share * (conviction[n] * x - anchor_x)
            target_y = anchor_y + share * (conviction[n] * y - anchor_y)
            place = first + n + n
            anchor_x = state[place]
            anchor_y = state[place + uint64(1)]
            out[place] = keep * anchor_x + pace * (target_x - anchor_x)
            out[place + uint64(1)] = keep * anchor_y + pace * (target_y - anchor_y)
        out[n] = keep * state[n] + h * (room.parts[_TORQUE, n] + anchor_y * x - anchor_x * y)


@a_pass
def combine(rows: ndarray, keep: float, start: int, h: float, weights: ndarray, end: int) -> None:
    """rows[end] = keep × rows[start] + h Σ weight × slope. A slope without weight is not read."""
    state = rows[start]
    out = rows[end]
    for first in range(0, len(state), _TILE):
        low = uint64(first)
        high = uint64(min(first + _TILE, len(state)))
        for i in range(low, high):
            out[i] = keep * state[i]
        for slot in range(len(weights)):
            weight = h * weights[slot]
            if weight != 0:
                slope = rows[FIRST_SLOPE + slot]
                for i in range(low, high):
                    out[i] += weight * slope[i]


@a_pass
def copy(source: ndarray, out: ndarray) -> None:
    for i in range(uint64(len(source))):
        out[i] = source[i]


@a_pass
def error_ratio(errors: ndarray, trial: ndarray, rtol: float, atol: float) -> float:
    """The largest error in units of the tolerance, or infinity if any is not finite."""
    worst = check = 0.0
    for i in range(uint64(len(trial))):
        ratio = abs(errors[i]) / (atol + rtol * abs(trial[i]))
        worst = larger(worst, ratio)
        check += ratio
    return worst if np.isfinite(check) else np.inf


@a_pass
def speed(slope: ndarray) -> float:
    """The largest, or infinity if any is not finite."""
    largest = check = 0.0
    for i in range(uint64(len(slope))):
        largest = larger(largest, abs(slope[i]))
        check += slope[i]
    return largest if np.isfinite(check) else np.inf


@a_pass
def measure(society: Society, member: int, room: Room, state: ndarray, sums: ndarray) -> float:
    """Set the groups' `sums` `[G, 2]`, and return the echo chambers, as `Ties.summaries` defines them."""
    agents, hearing = society
    weight = agents.weight[member % len(agents.weight)]
    set_phasors(state, room.parts, room.pairs)
    _set_sums(room, weight, agents.group, sums)
    if not hearing.first_tie:
        return 0.0

    # The sums of w_n w_m, and of that times the agreement: at full strength, and with the ties as they are.
    ties = state[hearing.first_tie :]
    n_agents = uint64(len(weight))
    totals = (0.0, 0.0, 0.0, 0.0)
    if hearing.is_network:
        for link in range(uint64(len(hearing.speaker))):
            n = hearing.listener[link]
            m = hearing.speaker[link]
            n_directions = 2.0 if hearing.is_mutual and n != m else 1.0
            share = n_directions * weight[n] * weight[m]
            totals = _with_pair(totals, share, ties[link], _agreement(room.pairs, n, m))
    else:
        for row in range(n_agents):
            for column in range(n_agents):
                tie = ties[row * n_agents + column]
                agreement = _agreement(room.pairs, row, column)
                totals = _with_pair(totals, weight[row] * weight[column], tie, agreement)
    full, full_agreement, tied, tied_agreement = totals
    return _mean(tied_agreement, tied) - _mean(full_agreement, full)


@inlined
def _with_pair(totals: _Totals, share: float, tie: float, agreement: float) -> _Totals:
    full, full_agreement, tied, tied_agreement = totals
    tied_share = share * tie
    return (
        full + share,
        full_agreement + share * agreement,
        tied + tied_share,
        tied_agreement + tied_share * agreement,
    )


@inlined
def _mean(total: float, weight: float) -> float:
    return total / weight if weight != 0 else total
