"""What a slow rise or fall of the parameter does, read from the stable stretches of the branches.

A stretch is a piece of a branch that is stable throughout, and along which the parameter rises. The rules of
a slow ramp are those of `quasistatic`. The systems here have one family.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from sctorch.steady.continuation.curves import Points, crossings, segments_through
from sctorch.steady.continuation.switching import BEYOND, landings
from sctorch.steady.equations import Equations
from sctorch.steady.newton import newton
from sctorch.steady.order import length_of
from sctorch.steady.quasistatic import is_jump, relaxed_along

_RISE = 1
_FALL = -1
_SAME_Z = 1e-9  # far above the error of a solved state, and far below any jump
_INSET = 1e-7  # of the window's width. Its very ends are special points, where a state is hard to solve for.
_EQUAL_ENERGY_WITHIN = 1e-13  # in s, which is to rounding


@dataclass(frozen=True)
class Jump:
    """A jump of z, from the end of one stretch onto another."""

    s: float
    before: np.ndarray  # the order parameter, as the equations give it
    after: np.ndarray
    onto: int  # the place of that stretch in its `Route`

    @property
    def size(self) -> float:
        """The change in r."""
        return float(abs(length_of(self.after) - length_of(self.before)))

    def takes_back(self, earlier: "Jump") -> bool:
        """Whether it comes later in a rise, and lands nearer to where that one began than to its end."""
        is_nearer = length_of(self.after - earlier.before) < length_of(self.after - earlier.after)
        return self.s > earlier.s and bool(is_nearer)


@dataclass(frozen=True)
class Route:
    """The stretches that a state follows, in order, and its jumps between them."""

    stretches: list[Points]
    jumps: list[Jump]

    @property
    def largest_jump(self) -> Jump | None:
        return max(self.jumps, key=lambda jump: jump.size, default=None)


@dataclass(frozen=True)
class Loop:
    """A hysteresis loop."""

    window: tuple[float, float]  # in s
    jump: tuple[Any, Any]  # the order parameter before and after, on the way up
    equal_energy: float | None  # the s at which its two sides have the same
    is_closed: bool = True  # whether a fall undoes the jump within the range
    one_way_jump: Jump | None = None  # a larger one that no fall undoes, and that this loop's jump takes back


def stable_stretches(points: Points) -> Points:
    """The stable parts of the branches, cut and turned so that the parameter rises along each.

    In the result, `branch` numbers the stretches.
    """
    segment = points.segments
    segment = segment[points.stable[segment] & points.stable[segment + 1]]
    rising = points.s[segment + 1] >= points.s[segment]

    # A stretch ends where the next stable segment does not join on, or goes the other way.
    breaks = (np.diff(segment) != 1) | (rising[1:] != rising[:-1])
    is_first = np.ones(len(segment), bool)
    is_first[1:] = breaks
    is_last = np.ones(len(segment), bool)
    is_last[:-1] = breaks
    number = is_first.cumsum() - 1

    # Its points are the start of each of its segments, and the end of the last.
    index = np.concatenate([segment, segment[is_last] + 1])
    number = np.concatenate([number, number[is_last]])
    way = np.where(np.concatenate([rising, rising[is_last]]), _RISE, _FALL)
    order = np.lexsort([way * index, number])
    stretches = points[index[order]]
    stretches.branch = number[order]
    stretches.tangent = stretches.tangent * way[order, None]
    return stretches


def follow(system: Equations, stretches: Points, y: np.ndarray, way: int) -> Route:
    """From the stable state y, for as long as there is a known state to land on. `way` is 1 or −1."""
    route = Route([], [])
    candidates = y[None]
    while True:
        stretch = _furthest_through(system, stretches, candidates, way)
        if stretch is None:
            return route
        end = stretch.y[-1] if way == _RISE else stretch.y[0]
        if route.stretches:  # so y is the end of the last stretch
            if way * (end[-1] - y[-1]) <= 0:
                return route
            landed = _landing_on(system, stretch, y, candidates)
            if is_jump(abs(landed - y).max(), traced=True):
                before, after = system.order(np.array([y, landed]), 0)
                route.jumps.append(Jump(y[-1], before, after, onto=len(route.stretches)))
        route.stretches.append(stretch)
        y = end
        candidates, _ = landings(system, end[None], np.zeros(1, int), way)


def _landing_on(system: Equations, stretch: Points, y: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """Where y goes, at its own s. `beyond` has the states that it reaches just past that.

    The stretch may be only an image of the one that y meets, and to go over to it is no jump.
    """
    landed = state_on(system, [stretch], y[-1])
    if system.signatures(y[None]) is None:
        return landed
    _, on_stretch = segments_through(system, stretch, beyond, np.zeros(len(beyond), int))
    own = beyond[on_stretch[:1]]
    own[:, -1] = landed[-1]
    own, _, converged = newton(system, own, np.zeros(len(own), int), iterations=40, longest=0.02)
    return min([landed, *own[converged]], key=lambda state: abs(state - y).max())


def _furthest_through(system: Equations, stretches: Points, y: np.ndarray, way: int) -> Points | None:
    """Of the stretches that pass through any of the states y, the one that goes furthest."""
    segment, _ = segments_through(system, stretches, y, np.zeros(len(y), int))
    touched = (stretches[stretches.branch == number] for number in stretches.branch[segment])
    return max(touched, key=lambda stretch: (way * stretch.s).max(), default=None)


def state_on(system: Equations, stretches: list[Points], s: float) -> np.ndarray:
    """The state at s on the first of the stretches that reaches it, or else the nearest end."""

    def shortfall(stretch: Points) -> float:
        return max(stretch.s[0] - s, s - stretch.s[-1], 0)

    nearest = min(stretches, key=shortfall)
    within = np.clip([s], nearest.s[0], nearest.s[-1])
    return crossings(system, nearest, within).y[0]


def slow_rise(system: Equations, stretches: Points) -> Route:
    """From the state that the unmoved population reaches at the low end."""
    (start,) = relaxed_along(system, [system.low])
    (y,) = system.upright(start.y, np.zeros(1, int))
    return follow(system, stretches, y, _RISE)


def widest_loop(system: Equations, stretches: Points) -> Loop | None:
    """The window between the largest jump on the way up and the way back, and where the energies meet in it.

    The window starts at the low end of the range if the state has not jumped back by then. It is NaN
    if the rise loses its state before any jump. Along a re-entrant parameter, the rise itself takes back a
    jump that no fall undoes. The loop is then that of the later jump, if a fall undoes that one.
    """
    up = slow_rise(system, stretches)
    jump_up = up.largest_jump
    if jump_up is None:
        # No landing is sought within `BEYOND` of the top, so a rise may stop just short of it.
        reached_top = up.stretches and up.stretches[-1].s[-1] >= system.high - 2 * BEYOND
        return None if reached_top else Loop((np.nan, np.nan), (np.nan, np.nan), None)

    if length_of(jump_up.after - jump_up.before) < _SAME_Z:  # two stretches met, with angles a turn apart
        return None

    loop = _loop_of(system, stretches, up, jump_up)
    returns = [jump for jump in up.jumps if jump.takes_back(jump_up)]
    if loop.is_closed or not returns:
        return loop
    later = _loop_of(system, stretches, up, max(returns, key=lambda jump: jump.size))
    return replace(later, one_way_jump=jump_up) if later.is_closed else loop


def _loop_of(system: Equations, stretches: Points, up: Route, jump_up: Jump) -> Loop:
    """What a fall does, from just after one jump of the rise."""
    landed = state_on(system, [up.stretches[jump_up.onto]], jump_up.s)
    down = follow(system, stretches, landed, _FALL)
    jump_down = down.largest_jump
    lower_side = up.stretches[: jump_up.onto]
    upper_side = down.stretches
    back = _place_of_return(down, lower_side)
    if jump_down:
        window = (jump_down.s, jump_up.s)
        upper_side = down.stretches[: jump_down.onto]
    elif back:  # near a tricritical point, by too little for a jump
        upper_side = down.stretches[:back]
        window = (upper_side[-1].s[0], jump_up.s)
    elif down.stretches:
        window = (down.stretches[-1].s[0], jump_up.s)
    else:
        window = (jump_up.s, jump_up.s)
    equal_energy = _equal_energy(system, lower_side, upper_side, window)
    return Loop(window, (jump_up.before, jump_up.after), equal_energy, is_closed=bool(jump_down or back))


def _place_of_return(down: Route, lower_side: list[Points]) -> int | None:
    """The place, among the stretches of a fall, of the first that the rise had followed before its jump."""
    numbers = {stretch.branch[0] for stretch in lower_side}
    return next((place for place, each in enumerate(down.stretches) if each.branch[0] in numbers), None)


def _equal_energy(
    system: Equations, lower_side: list[Points], upper_side: list[Points], window: tuple[float, float]
) -> float | None:
    """The s within the window at which the two sides of a loop have the same energy, if there is one."""
    if not (system.has_energy[0] and lower_side and upper_side):
        return None

    def energy(side: list[Points], s: float) -> float:
        return system.energy(state_on(system, side, s), 0) or 0.0

    def gap(s: float) -> float:
        return energy(lower_side, s) - energy(upper_side, s)

    inset = _INSET * (window[1] - window[0])
    low = window[0] + inset
    high = window[1] - inset
    if gap(low) * gap(high) < 0:
        return brentq(gap, low, high, xtol=_EQUAL_ENERGY_WITHIN)
    return None
