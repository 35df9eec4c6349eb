"""The steady state under global coupling as K moves slowly, one state at a time, compiled.

Tracing every branch costs too much for a thousand resamples, or for answers on a continuous scale, where
each agent ends a branch. This follows only the state that the population is in. A step in K stands if z
settles nearby, and is otherwise halved, so that a jump is made at its fold and not before or after.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray

from sctorch.core.progress import progress
from sctorch.population import Population
from sctorch.solvers.engines.fused.cache import cached
from sctorch.steady.block.kernel import response
from sctorch.steady.block.newton import relax
from sctorch.steady.block.system import Row, System

LEAST_JUMP = 0.02  # a smaller move of z counts as gradual
_PRECISION, _RESIDUAL, _NUDGE = 1e-8, 1e-12, 1e-4
_IMPLICIT_STEPS, _MOST_STEPS = 300, 20_000


class Leap(NamedTuple):
    K: float
    before: float  # r
    after: float


class Halfway(NamedTuple):
    K: ndarray  # NaN where the state was lost
    z: ndarray
    by_jump: ndarray


def halfway(anchor: ndarray, weight: ndarray) -> Halfway:
    """For each row of `weight` `[B, N]`, the least K at which a slow rise from 0 brings r to (1 + r0)/2."""

    def one(row: ndarray) -> tuple[float, complex, bool]:
        agents, z = _packed(anchor, row)
        K, z, leap_at, _, _ = _move(agents, 0.0, z, math.inf, (1 + abs(z)) / 2 - _RESIDUAL)
        return K, z, leap_at == K

    with ThreadPoolExecutor(torch.get_num_threads() if len(anchor) > 200 else 1) as pool:
        return Halfway(*map(np.array, zip(*pool.map(one, weight), strict=True)))


def ramp(anchor: ndarray, weight: ndarray, stops: ndarray) -> tuple[ndarray, list[Leap | None]]:
    """z at each of the `stops`, visited in order from K = 0, and the largest jump on the way to each."""
    (agents, z), K = _packed(anchor, weight), 0.0
    path, leaps = [], []
    for stop in stops:
        K, z, *leap = _move(agents, K, z, float(stop), math.inf)
        path.append(z)
        leaps.append(None if math.isnan(leap[0]) else Leap(*leap))
    return np.array(path), leaps


def _packed(anchor: ndarray, weight: ndarray) -> tuple[ndarray, complex]:
    """The agents who have weight, laid out for the kernel, and their z at K = 0."""
    anchor, weight = anchor[weight > 0], weight[weight > 0] / weight.sum()
    return np.array([anchor.real, anchor.imag, weight]), complex((weight * anchor / abs(anchor)).sum())


@cached
def _pull(agents: ndarray, K: float, z: complex) -> tuple[complex, float, float, float]:
    """E[H/|H|] − z, and the three entries of its symmetric derivative."""
    x, y, xx, xy, yy, _ = response(agents, K * z.real, K * z.imag, np.uint64(0), np.uint64(agents.shape[1]))
    return complex(x, y) - z, K * xx - 1, K * xy, K * yy - 1


@cached
def _settle(agents: ndarray, K: float, start: complex, reach: float) -> tuple[complex, bool]:
    """Descend to a stable state as `relax` does, and give up on passing `reach` from the start."""
    z = start
    for count in range(_MOST_STEPS):
        pull, xx, xy, yy = _pull(agents, K, z)
        gain = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
        if abs(pull) < _RESIDUAL:
            if gain < _PRECISION:
                return z, True
            # An exactly balanced state has no side to fall to, so it takes the steeper.
            angle = math.atan2(2 * xy, xx - yy) / 2
            step = _NUDGE * complex(math.cos(angle), math.sin(angle))
            bias = _pull(agents, K, z + step)[0] + _pull(agents, K, z - step)[0]
            step *= math.copysign(1.0, (bias * step.conjugate()).real)
        elif count < _IMPLICIT_STEPS:
            rate = 2 * max(gain, 0.0) + math.sqrt(abs(pull)) / 4
            a, b = rate - xx, rate - yy
            step = complex(b * pull.real + xy * pull.imag, xy * pull.real + a * pull.imag) / (a * b - xy * xy)
            step *= min(1.0, LEAST_JUMP / 2 / abs(step))
        else:
            step = pull  # slow, but it always lowers the energy, so it cannot cycle
        z += step
        if not abs(z - start) <= reach:
            break
    return z, False


@cached
def _move(
    agents: ndarray, K: float, z: complex, end: float, target: float
) -> tuple[float, complex, float, float, float]:
    """K and z on reaching `end`, or r = `target`; then the largest jump, or the one that passed `target`."""
    leap_at, before, after, largest = math.nan, 0.0, 0.0, 0.0
    step, failed = 0.02, False
    while end != K and abs(z) < target:
        trial = min(K + step, end) if end > K else max(K - step, end)
        last_resort = abs(trial - K) <= _PRECISION * max(K, 1e-3)
        landed, settled = _settle(agents, trial, z, 4.0 if last_resort else LEAST_JUMP)
        if not math.isfinite(trial) or (last_resort and not settled):
            return math.nan, complex(math.nan, math.nan), math.nan, 0.0, 0.0
        if not last_resort and not (settled and abs(landed) < target):
            step, failed = abs(trial - K) / 2, True
            continue
        moved = abs(landed - z)
        if moved > LEAST_JUMP and (moved > largest or abs(landed) >= target):
            leap_at, before, after, largest = trial, abs(z), abs(landed), moved
        if not failed and moved < LEAST_JUMP / 2:
            step *= 2
        K, z, failed = trial, landed, False
    return K, z, leap_at, before, after


def group_ramp(population: Population, K: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """The steady r `[up or down, K, mu]`, each state relaxed from the last. NaN where none was found."""
    same, rows = np.eye(len(population.group_names), dtype=bool), np.arange(len(mu))
    ends = [K[-1] * np.where(same, 1.0, value) for value in mu]
    system = System([Row(population, 0 * end, end) for end in ends], 0.0, K[-1])
    lead_in = np.linspace(0, K[0], 50 if K[0] else 0)
    y = system.unmoved(rows)
    path: list[np.ndarray] = []
    stops = np.r_[lead_in, K, K[::-1]]
    with progress("the K × μ map") as report:
        for value in stops:
            report(len(path) / len(stops))
            y[:, :-1] += 1e-4 * np.sin(np.arange(1, y.shape[1]))  # or a balanced state would never be left
            y[:, -1] = value / system.unit
            y, _, solved = relax(system, y, rows)
            path.append(np.where(solved, abs(system.order(y, rows)), np.nan))
    up, down = np.split(np.array(path[len(lead_in) :]), 2)
    return np.array([up, down[::-1]])
