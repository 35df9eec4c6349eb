"""Pseudo-arclength continuation, of many branches in step."""

import numpy as np

from sctorch.steady.block.newton import newton
from sctorch.steady.block.system import System
from sctorch.steady.continuation.curves import Points, unit

ENDS = ("range", "loop", "H = 0", "unresolved")
RANGE, LOOP, SINGULAR, UNRESOLVED = range(4)

_FIRST_STEP, _SHORTEST_STEP, _LONGEST_SHIFT = 0.05, 1e-9, 0.1
_STEPS_ACROSS, _MOST_STEPS = 15, 4000
_MOST_TURN, _MOST_CHANGE = 0.25, 0.35  # in one step: of the tangent, and of the gains
_EVENT_STEP, _EVENT_CHANGE = 1e-3, 5e-3  # the same for a step across a special point


def trace(system: System, y: np.ndarray, row: np.ndarray) -> tuple[Points, np.ndarray]:
    """The whole branch through each state, numbered as they are, and why it ends `[branch, 2]`."""
    count, local = len(y), system.linearise(y, row)
    heading = np.linalg.svd(local.jacobian)[2][:, -1]
    flat = np.linalg.svd(local.jacobian, compute_uv=False)[:, -1] < 1e-9  # in a continuum, go across it
    heading[flat] = unit(np.c_[y[flat, :-1], np.ones(flat.sum())])
    seeds = Points.at(system, y, row, np.arange(count), heading, local)
    start = Points.join([seeds, seeds])
    start.branch, start.tangent = np.arange(2 * count), np.r_[-seeds.tangent, seeds.tangent]
    points, number, ends = _walk(system, start)

    ends = ends.reshape(2, count).T
    ends[ends[:, 1] == LOOP] = LOOP
    back, points.branch = points.branch < count, points.branch % count
    points.tangent[back] *= -1
    order = np.lexsort([np.where(back, -number, number), points.branch])
    twice = back & ((number == 0) | (ends[points.branch, 1] == LOOP))
    return points[order[~twice[order]]], ends


def _walk(system: System, start: Points) -> tuple[Points, np.ndarray, np.ndarray]:
    """Every point that the walkers reach, the turn on which they did, and why each one stopped."""
    here, trail = start[np.arange(len(start))], [start]
    step, curvature = np.full(len(start), _FIRST_STEP), np.zeros_like(start.y)
    # Where a step has shown a special point, the walker bisects its way there, and crosses by a `fine` one.
    ahead, fine = np.full(len(start), np.inf), np.full(len(start), _EVENT_STEP)
    ends, active = np.full(len(start), UNRESOLVED), np.arange(len(start))
    for turn in range(_MOST_STEPS):
        old = here[active]
        room = np.where(old.rising, system.high - old.y[:, -1], old.y[:, -1] - system.low)
        singular = (old.closeness > 1e4) & ~old.stable & (abs(old.gains).max(-1) > 30)
        stuck = step[active] < _SHORTEST_STEP
        ends[active[singular | (stuck & (old.closeness > 1e3))]], ends[active[room < 1e-12]] = SINGULAR, RANGE
        going = (ends[active] == UNRESOLVED) & ~stuck
        if not going.all():
            active, old, room = active[going], old[going], room[going]
        if not len(active):
            break

        h = np.minimum(step[active], np.maximum(ahead[active] / 2, fine[active]))
        new, h, solved = _advance(system, old, curvature[active], h, room)
        change = (abs(new.gains - old.gains) / np.maximum(1, abs(old.gains))).max(-1)
        bend = np.linalg.norm(new.tangent - old.tangent, axis=-1)
        drift = np.linalg.norm(new.y - old.y - h[:, None] * old.tangent, axis=-1) / h
        rough = np.where(
            solved, np.maximum(np.maximum(bend, 2 * drift) / _MOST_TURN, change / _MOST_CHANGE), 9
        )
        special = (rough <= 1) & new.differs_from(old)
        hasty = special & (h > 1e-7) & ((h > 1.001 * _EVENT_STEP) | (change > _EVENT_CHANGE))
        taken = (rough <= 1) & ~hasty

        ahead[active] = np.where(hasty, h, ahead[active] - taken * h)
        ahead[active[(special & taken) | (ahead[active] <= 0)]] = np.inf
        fine[active[hasty]] = np.minimum(_EVENT_STEP, 0.5 * _EVENT_CHANGE * h / (change + 1e-300))[hasty]
        grown = h * np.clip(0.7 / (rough + 1e-9), 0.25, 2.5)
        step[active] = np.where((rough <= 0.7) & (h < step[active]), np.maximum(step[active], grown), grown)

        closed = taken & _passes(old, new, start[active]) & (turn > 3)
        new[closed], ends[active[closed]] = start[active[closed]], LOOP
        curvature[active[taken]] = ((new.tangent - old.tangent) / np.maximum(h, 1e-3)[:, None])[taken]
        trail.append(new[taken])
        here[active[taken]] = trail[-1]
    return Points.join(trail), np.arange(len(trail)).repeat([len(points) for points in trail]), ends


def _advance(
    system: System, old: Points, curvature: np.ndarray, h: np.ndarray, room: np.ndarray
) -> tuple[Points, np.ndarray, np.ndarray]:
    """Try a step of at most h along the tangent. One that would leave the range ends on its edge."""
    slope, shift = abs(old.tangent[:, -1]) + 1e-300, abs(old.tangent[:, :-1]).max(-1) + 1e-300
    h = np.minimum(h, np.minimum(_LONGEST_SHIFT / shift, (system.high - system.low) / _STEPS_ACROSS / slope))
    last = h * slope >= room
    h, normal = np.where(last, room / slope, h), old.tangent.copy()
    normal[last, :-1] = 0
    guess = old.y + h[:, None] * old.tangent + (~last * h**2 / 2)[:, None] * curvature
    y, local, solved = newton(system, guess, old.row, unit(normal), iterations=6)
    y[last, -1] = np.where(old.rising[last], system.high, system.low)
    solved &= (system.low <= y[:, -1]) & (y[:, -1] <= system.high)
    return Points.at(system, y, old.row, old.branch, old.tangent, local), h, solved


def _passes(old: Points, new: Points, start: Points) -> np.ndarray:
    """Whether a step went through the point at which its walker set out, in the same direction."""
    chord, offset = new.y - old.y, start.y - old.y
    squared = (chord**2).sum(-1) + 1e-300
    u = (offset * chord).sum(-1) / squared
    aside = ((offset - u[:, None] * chord) ** 2).sum(-1)
    return (u > 1e-9) & (u <= 1) & (aside < 0.002 * squared) & ((start.tangent * old.tangent).sum(-1) > 0.9)
