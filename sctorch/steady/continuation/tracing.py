"""Pseudo-arclength continuation, of many branches in step.

Two walkers set out from each state, one each way. A step goes along the tangent, and Newton's method brings
it back to the branch, within the plane across that tangent.
"""

import numpy as np

from sctorch.steady.continuation.curves import ROUNDING_OF_S, Points
from sctorch.steady.equations import Equations
from sctorch.steady.matrices import TINY, normalised
from sctorch.steady.newton import newton

# Why a branch ends, and the word for each.
RANGE, LOOP, SINGULAR, UNRESOLVED, TOO_UNSTABLE = range(5)
ENDS = ("range", "loop", "H = 0", "unresolved", "too unstable")

_FIRST_STEP = 0.05
_SHORTEST_STEP = 1e-9  # a walker that needs a shorter one is stuck

# The limits of one step. A longer one could land on another branch, or pass two special points that cancel.
_LONGEST_SHIFT = 0.1  # of any unknown, in strides
_STEPS_ACROSS = 15  # at least, over the whole range
_MOST_TURN = 0.25  # of the tangent
_MOST_CHANGE = 0.35  # of the gains

# A step's roughness is the share of those limits that it uses.
_TARGET_ROUGHNESS = 0.7  # with room to spare, so that few steps fail
_UNSOLVED_ROUGHNESS = 9  # enough to shorten the next try as much as is allowed
_LEAST_FACTOR = 0.25  # by which one step differs from the last
_MOST_FACTOR = 2.5

# The limits of a step across a special point, which `events` then finds by a parabola.
_EVENT_STEP = 1e-3
_EVENT_CHANGE = 5e-3  # of the gains
_ALWAYS_SHORT_ENOUGH = 1e-7  # since the gains may jump, and then no step would satisfy that

_NOISY_STEP = 1e-3  # the turn over a shorter step is too much rounding to give a curvature

# The closeness at which an agent's H counts as 0: for a walker that is stuck, and for one on a state that is
# unstable, with a gain that is diverging.
_SINGULAR_IF_STUCK = 1e3
_SINGULAR_IF_UNSTABLE = 1e4
_DIVERGING_GAIN = 30

_SHORTEST_LOOP = 4  # steps; before that, a walker is near its start only because it has just left


def trace(equations: Equations, y: np.ndarray, family: np.ndarray) -> tuple[Points, np.ndarray]:
    """The whole branch through each state, numbered as they are, and why it ends `[branch, 2]`."""
    n_branches = len(y)
    seeds = _seeds(equations, y, family)
    start = Points.join([seeds, seeds])
    start.branch = np.arange(2 * n_branches)
    start.tangent = np.concatenate([-seeds.tangent, seeds.tangent])
    points, step_number, ends = _walk(equations, start)

    ends = ends.reshape(2, n_branches).T
    is_loop = ends[:, 1] == LOOP
    ends[is_loop] = LOOP

    # A branch is its backward half, reversed, and then its forward half.
    backward = points.branch < n_branches
    points.branch = points.branch % n_branches
    points.tangent[backward] *= -1
    order = np.lexsort([np.where(backward, -step_number, step_number), points.branch])
    # The forward half has the seed too, and the whole of a loop.
    repeated = backward & ((step_number == 0) | is_loop[points.branch])
    return points[order[~repeated[order]]], ends


def _seeds(equations: Equations, y: np.ndarray, family: np.ndarray) -> Points:
    """The states with their tangents, each of which is the Jacobian's null vector."""
    linear = equations.linearise(y, family)
    heading = equations.heading(y, linear.jacobian)
    return Points.at(equations, y, family, np.arange(len(y)), heading, linear)


def _walk(equations: Equations, start: Points) -> tuple[Points, np.ndarray, np.ndarray]:
    """Every point that the walkers reach, the step on which they did, and why each one stopped."""
    walkers = _Walkers(equations, start)
    trail = [start]
    for number in range(equations.effort.steps):
        walkers.stop_at_ends()
        if not len(walkers.active):
            break
        trail.append(walkers.try_a_step(may_close=number >= _SHORTEST_LOOP))
    step_number = np.arange(len(trail)).repeat([len(points) for points in trail])
    return Points.join(trail), step_number, walkers.ends


class _Walkers:
    """Each has its own place and its own step. `active` numbers those that have not stopped."""

    def __init__(self, equations: Equations, start: Points) -> None:
        n_walkers = len(start)
        self.equations = equations
        self.start = start
        self.active = np.arange(n_walkers)
        self.here = start.copy()  # of the active walkers alone
        self.ends = np.full(n_walkers, UNRESOLVED)
        self.step = np.full(n_walkers, _FIRST_STEP)
        self.curvature = np.zeros_like(start.y)
        # Once a step has shown a special point, the walker bisects its way there, and crosses by a short one.
        self.event_within = np.full(n_walkers, np.inf)
        self.event_step = np.full(n_walkers, _EVENT_STEP)

    def stop_at_ends(self) -> None:
        """Stop those that are at the end of the range, at an H of 0, round a loop, or stuck."""
        here = self.here
        stuck = self.step[self.active] < _SHORTEST_STEP
        diverging = ~here.stable & (abs(here.gains).max(-1) > _DIVERGING_GAIN)
        singular = diverging & (here.closeness > _SINGULAR_IF_UNSTABLE)
        singular |= stuck & (here.closeness > _SINGULAR_IF_STUCK)
        self.ends[self.active[singular]] = SINGULAR
        self.ends[self.active[_room(self.equations, here) < ROUNDING_OF_S]] = RANGE

        going = (self.ends[self.active] == UNRESOLVED) & ~stuck
        if not going.all():
            self.active = self.active[going]
            self.here = here[going]

    def try_a_step(self, may_close: bool) -> Points:
        """Let every active walker try one step, and give the points that were accepted."""
        active = self.active
        old = self.here
        towards_event = np.maximum(self.event_within[active] / 2, self.event_step[active])
        h = np.minimum(self.step[active], towards_event)
        new, h, converged = _predict_and_correct(self.equations, old, self.curvature[active], h)

        gain_change = (abs(new.gains - old.gains) / np.maximum(1, abs(old.gains))).max(-1)
        roughness = np.where(converged, _roughness(old, new, h, gain_change), _UNSOLVED_ROUGHNESS)
        smooth = roughness <= 1
        over_event = smooth & new.differs_from(old)
        is_long = (h > 1.001 * _EVENT_STEP) | (gain_change > _EVENT_CHANGE)  # with room for rounding
        too_long = over_event & is_long & (h > _ALWAYS_SHORT_ENOUGH)
        accepted = smooth & ~too_long

        # Such a branch would wind through countless saddles, whose special points the gains do not show.
        uncounted = self.equations.is_beyond_count(old.gains) & self.equations.is_beyond_count(new.gains)
        winds = over_event & uncounted
        self.ends[active[winds]] = TOO_UNSTABLE
        accepted &= ~winds

        self._close_in_on_events(h, gain_change, accepted, over_event)
        self._adapt_steps(h, roughness)
        if may_close:
            self._close_loops(new, accepted)

        curvature = (new.tangent - old.tangent) / np.maximum(h, _NOISY_STEP)[:, None]
        self.curvature[active[accepted]] = curvature[accepted]
        reached = new[accepted]
        self.here[accepted] = reached
        return reached

    def _close_in_on_events(
        self, h: np.ndarray, gain_change: np.ndarray, accepted: np.ndarray, over_event: np.ndarray
    ) -> None:
        too_long = over_event & ~accepted
        within = self.event_within[self.active]
        within[accepted] -= h[accepted]
        within[too_long] = h[too_long]
        within[(over_event & accepted) | (within <= 0)] = np.inf  # it is behind, or was not there after all
        self.event_within[self.active] = within

        # The step that would change the gains by half of what is allowed.
        short_enough = 0.5 * _EVENT_CHANGE * h[too_long] / (gain_change[too_long] + TINY)
        self.event_step[self.active[too_long]] = np.minimum(_EVENT_STEP, short_enough)

    def _adapt_steps(self, h: np.ndarray, roughness: np.ndarray) -> None:
        planned = self.step[self.active]
        factor = _TARGET_ROUGHNESS / (roughness + 1e-9)  # a straight branch has no roughness
        adapted = h * np.clip(factor, _LEAST_FACTOR, _MOST_FACTOR)
        # An easy step that was cut short for another reason says nothing against the planned one.
        cut_short = (roughness <= _TARGET_ROUGHNESS) & (h < planned)
        self.step[self.active] = np.where(cut_short, np.maximum(planned, adapted), adapted)

    def _close_loops(self, new: Points, accepted: np.ndarray) -> None:
        """A step that comes round to its walker's start ends there."""
        start = self.start[self.active]
        start.y = self.equations.nearest_copy(start.y, new.y)
        closed = accepted & _passes_through(start, self.here, new)
        new[closed] = start[closed]
        self.ends[self.active[closed]] = LOOP


def _room(equations: Equations, points: Points) -> np.ndarray:
    """How far the parameter can go before it leaves the range."""
    return np.where(points.rising, equations.high - points.s, points.s - equations.low)


def _predict_and_correct(
    equations: Equations, old: Points, curvature: np.ndarray, h: np.ndarray
) -> tuple[Points, np.ndarray, np.ndarray]:
    """Try a step of at most h along the tangent. It gives the points, the steps, and which converged."""
    z_speed = abs(old.tangent[:, :-1]).max(-1) / equations.stride + TINY
    s_speed = abs(old.tangent[:, -1]) + TINY
    h = np.minimum(h, _LONGEST_SHIFT / z_speed)
    h = np.minimum(h, (equations.high - equations.low) / _STEPS_ACROSS / s_speed)

    # A step that would leave the range goes straight to its edge, and is corrected at that value of s.
    room = _room(equations, old)
    to_edge = h * s_speed >= room
    h = np.where(to_edge, room / s_speed, h)
    second_order = np.where(to_edge, 0, h**2 / 2)
    normal = old.tangent.copy()
    normal[to_edge, :-1] = 0

    guess = old.y + h[:, None] * old.tangent + second_order[:, None] * curvature
    y, linear, converged = newton(equations, guess, old.family, normalised(normal), iterations=6)
    y[to_edge, -1] = np.where(old.rising[to_edge], equations.high, equations.low)
    converged &= (equations.low <= y[:, -1]) & (y[:, -1] <= equations.high)
    return Points.at(equations, y, old.family, old.branch, old.tangent, linear), h, converged


def _roughness(old: Points, new: Points, h: np.ndarray, gain_change: np.ndarray) -> np.ndarray:
    """The share of its limits that each step has used."""
    turn = np.linalg.norm(new.tangent - old.tangent, axis=-1)
    # Along an arc, the drift from the tangent is half the turn. More than that is a slip to another branch.
    drift = np.linalg.norm(new.y - old.y - h[:, None] * old.tangent, axis=-1) / h
    return np.maximum(np.maximum(turn, 2 * drift) / _MOST_TURN, gain_change / _MOST_CHANGE)


def _passes_through(start: Points, old: Points, new: Points) -> np.ndarray:
    """Whether the step from `old` to `new` went through `start`, and in the direction of its tangent."""
    chord = new.y - old.y
    offset = start.y - old.y
    length_squared = (chord**2).sum(-1) + TINY
    u = (offset * chord).sum(-1) / length_squared
    miss_squared = ((offset - u[:, None] * chord) ** 2).sum(-1)

    alongside = (u > 1e-9) & (u <= 1)
    near = miss_squared < 0.002 * length_squared  # an arc that turns by `_MOST_TURN` bulges less than this
    same_way = (start.tangent * old.tangent).sum(-1) > 0.9
    return alongside & near & same_way
