"""Look for all the equilibria at given values of the parameter."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sctorch.steady.block.newton import newton, relax, solve_finely
from sctorch.steady.block.stability import is_stable, loop_gains
from sctorch.steady.block.system import System, own_orders

_ROUNDS = 6
_ALIGNED = 8
_NEARLY_SINGULAR, FLAT = 1e-6, 1e-10


@dataclass(frozen=True)
class Found:
    y: np.ndarray
    row: np.ndarray
    softest: np.ndarray  # the least singular value of the equations: 0 at a bifurcation, or in a continuum
    unresolved: int  # how many descents reached no state


def search(system: System, s: np.ndarray, row: np.ndarray, descents: int, shots: int, seed: int = 0) -> Found:
    """The distinct states, at each `s` of each `row`, that descents and Newton's method reach.

    Both start from the unmoved population, from consensus in eight directions, and from random points.
    """
    starts = [
        _starts(system, s, row, count, np.random.default_rng([seed, count])) for count in (descents, shots)
    ]
    y, rows = starts[0]
    for _ in range(8):  # plain steps are much cheaper than implicit ones, and safe without repulsion
        y[:, :-1] += (0.1 if system.negative else 0.7) * system.linearise(y, rows).residual
    ends, _, rested = relax(system, y, rows)
    if not rested.all():  # a descent stalls where a consensus is almost neutral in direction
        stalled = ~rested
        ends[stalled], _, rested[stalled] = newton(
            system, ends[stalled], rows[stalled], iterations=100, longest=0.1, solve=solve_finely
        )
    hits, _, solved = newton(system, *starts[1], iterations=30, longest=0.5)
    y, row = distinct(system, np.r_[ends[rested], hits[solved]], np.r_[rows[rested], starts[1][1][solved]])
    return Found(y, row, least_singular_value(system.linearise(y, row).jacobian), int((~rested).sum()))


def exhaust(system: System) -> tuple[Found, bool]:
    """Search one row with ever more starts, until they bring no new stable state. Says if that happened."""
    s, row, count = np.array([system.low]), np.zeros(1, int), 24 * system.groups
    y = np.empty((0, 2 * system.groups + 1))
    unresolved = 0
    known: list[int] = []  # the number of stable states after each round
    for number in range(_ROUNDS):
        new = search(system, s, row, count << number, min(8 * count, 1024), seed=number)
        y, rows = distinct(system, np.r_[y, new.y], np.zeros(len(y) + len(new.y), int))
        unresolved += new.unresolved
        jacobian = system.linearise(y, rows).jacobian
        softest = least_singular_value(jacobian)
        known.append(int((loop_gains(jacobian)[:, 0] < FLAT).sum()))
        # Among almost neutral states a start is as likely to end on an unstable one, so more are needed.
        quiet_rounds = 2 if ((softest > FLAT) & (softest < _NEARLY_SINGULAR)).any() else 1
        saturated = known[-quiet_rounds - 1 :].count(known[-1]) > quiet_rounds
        if saturated:
            break
    return Found(y, rows, softest, unresolved), saturated


def _starts(
    system: System, s: np.ndarray, row: np.ndarray, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    shape = (len(s), count, system.groups)
    # A third lie on the unit circles, a third fill the disks, and a third crowd near 0.
    radius = generator.random(shape) ** np.resize([0, 0.5, 2], count)[:, None]
    z = radius * np.exp(2j * np.pi * generator.random(shape))
    aligned = np.exp(2j * np.pi * np.arange(_ALIGNED) / _ALIGNED)[:, None] + np.zeros(
        (len(s), 1, system.groups)
    )
    z = np.concatenate([z, aligned, own_orders(system.unmoved(row))[:, None]], 1)
    y = np.column_stack([z.reshape(-1, system.groups).view(float), s.repeat(z.shape[1])])
    return y, row.repeat(z.shape[1])


def least_singular_value(jacobian: np.ndarray) -> np.ndarray:
    return np.linalg.svd(jacobian[..., :-1], compute_uv=False)[:, -1]


def distinct(system: System, y: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One point for each state. A continuum, such as a ring of consensus in any direction, counts as one."""
    y = system.upright(y, row)
    local = system.linearise(y, row)
    best = np.argsort(abs(local.residual).max(-1, initial=0), kind="stable")
    place = np.column_stack([y[best, :-1], 1e6 * y[best, -1], 10.0 * row[best]])
    first = np.sort(np.unique(place.round(7) + 0.0, axis=0, return_index=True)[1])
    best, place = best[first], place[first]
    softest, spare = least_singular_value(local.jacobian[best]), np.zeros(len(best), bool)
    # At a bifurcation, Newton's method stops anywhere within about the cube root of rounding.
    i, j = KDTree(place).query_pairs(4e-3, output_type="ndarray").T
    near = abs(place[i] - place[j]).max(-1, initial=0) < 1e-7
    spare[j[near | (np.maximum(softest[i], softest[j]) < _NEARLY_SINGULAR)]] = True
    flat = np.flatnonzero((softest < FLAT) & ~spare)
    flat = flat[
        np.argsort(loop_gains(local.jacobian[best[flat]])[:, 0])
    ]  # the most stable stands for the rest
    sizes = np.column_stack(
        [abs(own_orders(y[best[flat]])), abs(system.order(y[best[flat]], row[best[flat]]))]
    )
    spare[flat[KDTree(np.c_[sizes, place[flat, -2:]]).query_pairs(1e-6, output_type="ndarray")[:, 1]]] = True
    return y[best[~spare]], row[best[~spare]]


def stable_among(system: System, y: np.ndarray, row: np.ndarray) -> np.ndarray:
    return is_stable(system, y, row, loop_gains(system.linearise(y, row).jacobian))
