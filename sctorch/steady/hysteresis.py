"""What a slow rise or fall of the parameter does, read from the stable stretches of the branches."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from sctorch.steady.block.newton import relax
from sctorch.steady.block.system import System
from sctorch.steady.continuation.curves import Points, crossings, passing
from sctorch.steady.continuation.explore import BEYOND, landings

_GRADUAL = 5e-3  # a state that lands nearer than this has not jumped


@dataclass(frozen=True)
class Jump:
    s: float
    before: complex  # z
    after: complex
    leg: int  # how many stretches of the path come before it

    @property
    def size(self) -> float:
        return abs(abs(self.after) - abs(self.before))


@dataclass(frozen=True)
class Loop:
    window: tuple[float, float]
    jump: tuple[complex, complex]
    equal_energy: float | None


@dataclass(frozen=True)
class Path:
    """The stretches that a state follows, in order."""

    legs: list[Points]
    jumps: list[Jump]


def stable_stretches(points: Points) -> Points:
    """The stable parts of the branches, cut and turned so that the parameter rises along each."""
    segment = points.segments
    segment = segment[points.stable[segment] & points.stable[segment + 1]]
    rising = points.y[segment + 1, -1] >= points.y[segment, -1]
    begins = np.r_[True, (np.diff(segment) != 1) | (rising[1:] != rising[:-1])][: len(segment)]
    number, last = begins.cumsum() - 1, np.r_[begins[1:], True][: len(segment)]
    index, number = np.r_[segment, segment[last] + 1], np.r_[number, number[last]]
    way = np.where(np.r_[rising, rising[last]], 1, -1)
    order = np.lexsort([way * index, number])
    stretches = points[index[order]]
    stretches.branch, stretches.tangent = number[order], stretches.tangent * way[order, None]
    return stretches


def follow(system: System, stretches: Points, y: np.ndarray, way: int) -> Path:
    """From the stable state y of the first row, for as long as there is a known state to land on."""
    legs: list[Points] = []
    jumps: list[Jump] = []
    options, row = y[None], np.zeros(1, int)
    while len(segment := passing(system, stretches, options, row.repeat(len(options)))[0]):
        touched = (stretches[stretches.branch == number] for number in stretches.branch[segment])
        leg = max(touched, key=lambda leg: (way * leg.y[:, -1]).max())  # the one that goes furthest
        end = leg.y[-1 if way > 0 else 0]
        if legs and way * (end[-1] - y[-1]) <= 0:
            break
        if legs and abs((landed := state_on(system, [leg], y[-1])) - y).max() > _GRADUAL:
            before, after = system.order(np.array([y, landed]), 0).tolist()
            jumps.append(Jump(y[-1], before, after, len(legs)))
        legs.append(leg)
        y, options = end, landings(system, end[None], row, way)[0]
    return Path(legs, jumps)


def state_on(system: System, legs: list[Points], s: float) -> np.ndarray:
    """The state at s on the first of the legs that reaches it, or else the nearest end."""
    leg = min(legs, key=lambda leg: max(leg.y[0, -1] - s, s - leg.y[-1, -1], 0))
    return crossings(system, leg, leg.segments, np.clip([s], leg.y[0, -1], leg.y[-1, -1]))[0][0]


def slow_rise(system: System, stretches: Points) -> Path:
    """From the state that the unmoved population reaches at the low end."""
    y = system.unmoved(row := np.zeros(1, int))
    y[:, :-1] += 1e-4 * np.sin(np.arange(1, y.shape[1]))
    return follow(system, stretches, system.upright(relax(system, y, row)[0], row)[0], 1)


def widest_loop(system: System, stretches: Points) -> Loop | None:
    """The window between the largest jump on the way up and the way back, and where the energies meet in it.

    The window starts at the low end of the range if the state has not jumped back by then. It is NaN
    if the rise loses its state before any jump.
    """
    up = slow_rise(system, stretches)
    lost = not up.legs or up.legs[-1].y[-1, -1] < system.high - 2 * BEYOND
    if not up.jumps:
        return Loop((np.nan, np.nan), (np.nan, np.nan), None) if lost else None
    jump = max(up.jumps, key=lambda jump: jump.size)
    down = follow(system, stretches, state_on(system, [up.legs[jump.leg]], jump.s), -1)
    back = max(down.jumps, key=lambda jump: jump.size, default=None)
    window = (back.s if back else down.legs[-1].y[0, -1] if down.legs else jump.s, jump.s)
    sides = up.legs[: jump.leg], down.legs[: back.leg if back else None]
    if not (system.has_energy[0] and all(sides)):
        return Loop(window, (jump.before, jump.after), None)

    def gap(s: float) -> float:
        lower, upper = (system.energy(state_on(system, legs, s), 0) or 0.0 for legs in sides)
        return lower - upper

    inside = np.array(window) + np.array([1e-7, -1e-7]) * (window[1] - window[0])
    equal = brentq(gap, *inside, xtol=1e-13) if gap(inside[0]) * gap(inside[1]) < 0 else None
    return Loop(window, (jump.before, jump.after), equal)
