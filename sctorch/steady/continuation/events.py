"""The special points of a branch: where it folds, where another meets it, and where an oscillation begins."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sctorch.steady.block.newton import bordered, excess, newton, solve
from sctorch.steady.block.stability import leading_mode
from sctorch.steady.block.system import System
from sctorch.steady.continuation.curves import Points, unit

# In the order of trust, where two coincide. A TURN is a pitchfork as its side branch meets it.
CROSSING, TURN, FOLD, OSCILLATION = range(4)
_RADIUS = 4e-3  # of the sphere round a branch point on which new branches are sought


@dataclass(frozen=True)
class Events:
    y: np.ndarray
    row: np.ndarray
    kind: np.ndarray
    segment: np.ndarray
    touches_stable: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "Events":
        return Events(*(values[index] for values in vars(self).values()))


def find_events(system: System, points: Points) -> Events:
    """Each special point lies in a very short segment, and is the root of a parabola through three points."""
    segment = points.segments
    segment = segment[points[segment].differs_from(points[segment + 1])]
    first, last = points[segment], points[segment + 1]
    chord = unit(last.y - first.y)
    y, local, _ = newton(system, points.between(segment, 0.5), first.row, chord)
    three = first, Points.at(system, y, first.row, first.branch, chord, local), last

    turns, crossed = first.rising != last.rising, abs(first.index - last.index)
    mode = np.minimum(np.minimum(first.index, last.index), first.gains.shape[1] - 1)
    gain = np.array([each.gains[np.arange(len(segment)), mode] for each in three])
    # Gains that change sign as a complex pair, or within rounding, leave the equations regular.
    singular = (np.linalg.svd(local.jacobian[..., :-1], compute_uv=False)[:, -1] < 0.02) & (
        abs(gain[2] - gain[0]) > 1e-10
    )
    slope = np.array([each.tangent[:, -1] for each in three])
    oscillates = np.flatnonzero(
        (first.stable != last.stable) & ~system.has_energy[first.row] & ~singular & ~turns
    )
    rate = np.zeros_like(gain)
    for n in oscillates:
        rate[:, n] = [leading_mode(system, each.y[n], each.row[n]).real for each in three]

    found = [
        (CROSSING, np.flatnonzero(singular & (crossed > turns)), gain),
        (TURN, np.flatnonzero(turns & (crossed == 0)), slope),
        (FOLD, np.flatnonzero(turns & (crossed > 0)), slope),
        (OSCILLATION, oscillates, rate),
    ]
    which = np.concatenate([index for _, index, _ in found])
    u = _root(*np.hstack([test[:, index] for _, index, test in found]))[:, None]
    a, b, c = (each.y[which] for each in three)
    y = a + u * (4 * b - 3 * a - c) + u**2 * 2 * (a - 2 * b + c)
    kind = np.concatenate([np.full(len(index), kind) for kind, index, _ in found])
    regular = kind >= FOLD  # at a branch point, a correction could slide onto the other branch
    y[regular] = newton(system, y[regular], first.row[which[regular]], chord[which[regular]])[0]
    return Events(
        y=y,
        row=first.row[which],
        kind=kind,
        segment=segment[which],
        touches_stable=(first.stable | last.stable)[which],
    )


def _root(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The root in [0, 1] of the parabola with these values at 0, ½ and 1."""
    linear, square = 4 * b - 3 * a - c, 2 * (a - 2 * b + c)
    with np.errstate(all="ignore"):
        u = -2 * a / (linear + np.sign(c - a) * np.sqrt(np.maximum(linear**2 - 4 * a * square, 0)))
    return np.nan_to_num(u, nan=0.5).clip(0, 1)


def without_repeats(events: Events) -> Events:
    """Several branches meet at a branch point, and each finds it."""
    events = events[np.argsort(events.kind, kind="stable")]
    place = np.c_[events.y, events.row]
    i, j = KDTree(place).query_pairs(2e-3, output_type="ndarray").T
    # A side branch is flat at its pitchfork, and so fixes the parameter there much better than z.
    gaps = abs(place[i] - place[j])
    same = (gaps.max(-1, initial=0) < 2e-5) | ((events.kind[j] <= TURN) & (gaps[:, -2] < 1e-8))
    i, j = i[same], j[same]
    both = (events.kind[i] == CROSSING) & (events.kind[j] == FOLD) & (events.segment[i] == events.segment[j])
    np.logical_or.at(events.touches_stable, i, events.touches_stable[j])
    return events[np.setdiff1d(np.arange(len(place)), j[~both])]


def side_branches(system: System, events: Events) -> tuple[np.ndarray, np.ndarray]:
    """States on the branches that leave each branch point: those on a small sphere round it."""
    _, sizes, modes = np.linalg.svd(system.linearise(events.y, events.row).jacobian)
    free = np.c_[sizes < 1e-3, np.ones(len(sizes), bool)]  # the directions in which a branch can leave
    count = np.minimum(8 * 3 ** (free.sum(-1) - 2).clip(0), 96)
    which = np.arange(len(free)).repeat(count)
    mix = np.random.default_rng(0).normal(size=(len(which), free.shape[1])) * free[which]
    angle = 2 * np.pi * (np.arange(len(which)) + 0.3) / 8
    mix[:, -2:] = np.where((count == 8)[which, None], np.c_[np.cos(angle), np.sin(angle)], mix[:, -2:])
    center, row = events.y[which], events.row[which]
    y = center + _RADIUS * unit(np.einsum("pi,pij->pj", mix, modes[which]))
    active = np.arange(len(y))
    for _ in range(40):
        local, outward = system.linearise(y[active], row[active]), unit(y[active] - center[active])
        step = solve(bordered(local.jacobian, outward), np.c_[local.residual, np.zeros(len(active))])
        step *= _RADIUS / 3 / np.maximum(np.linalg.norm(step, axis=-1, keepdims=True), _RADIUS / 3)
        y[active] = center[active] + _RADIUS * unit(y[active] - step - center[active])
        if not len(active := active[excess(system, local) > 1]):
            break
    y, _, solved = newton(system, y, row, unit(y - center))
    solved &= (system.low < y[:, -1]) & (y[:, -1] < system.high)
    return system.upright(y[solved], row[solved]), row[solved]


def bend(system: System, y: np.ndarray, row: int) -> float:
    """c in s − s₀ ≈ c a², for the side branch at a distance a from a simple pitchfork; otherwise NaN."""
    jacobian = system.linearise(y[None], np.array([row])).jacobian[0]
    _, sizes, modes = np.linalg.svd(jacobian[:, :-1])
    if sizes[-2] < 1e-6:
        return np.nan
    a, mode = np.array([1, -1, 2, -2, 4, -4]) * 2e-3, np.r_[modes[-1], 0]
    ends, _, solved = newton(
        system, y + a[:, None] * mode, np.full(6, row), np.tile(mode, (6, 1)), iterations=20
    )
    sides = ends[:, -1].reshape(3, 2) - y[-1]
    if not solved.all() or abs(sides[0, 0] - sides[0, 1]) > 1e-6:
        return np.nan
    return float(np.polynomial.polynomial.polyfit(a[::2] ** 2, sides.mean(1), 2)[1])
