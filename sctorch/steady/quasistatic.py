"""A slow ramp: the state that a population is in while a parameter moves too slowly to disturb it.

Every ramp obeys three rules, which are defined here.

1. It starts from the unmoved population, each agent at rest without a social field.
2. Its state is nudged by `_NUDGE`, or one that is exactly balanced would never be left.
3. It has jumped if `is_jump` says so.

Which of two mirror images an exactly balanced population takes is arbitrary, and may turn on rounding.
Agents whose anchor is 0 count for nothing in z until K leaves 0. From then on they point along the social
field, and they keep that direction when K returns to 0.

Three methods follow the state from there. None can do the work of another.

- `relaxed_along` relaxes from each value of a grid to the next, under any equations. It serves
  `group_ramp`, and starts `hysteresis.slow_rise`. It cannot tell where between two values a jump was made.
- `hysteresis.follow` reads the path from the traced branches, so that each jump lies exactly at a special
  point. Tracing costs too much for a thousand resamples, or for answers on a continuous scale, where each
  agent ends a branch.
- `ramp` and `halfway` follow one z under global coupling, compiled. A step in K stands if z settles nearby,
  and is otherwise halved, so that a jump is made at its fold and not before or after. They have their own
  descent, since `relax` is NumPy, whose calls would cost far more than the arithmetic for a single z. That
  descent sees when it has stopped on a saddle, and so it nudges only then, along the unstable direction.

`group_ramp`, `ramp` and `halfway` take agents and no model, and so have no temperature. With noise, follow
the equations of a `FokkerPlanck` by either of the other two.
"""

import cmath
import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from numba.extending import register_jitable
from numpy import ndarray

from sctorch.core.progress import progress
from sctorch.population import Population
from sctorch.solvers.engines.fused.cache import cached
from sctorch.steady.block.kernel import response
from sctorch.steady.block.system import Family, System
from sctorch.steady.equations import Equations
from sctorch.steady.matrices import generic_vector
from sctorch.steady.newton import Solved, relax
from sctorch.theory.ensemble import BALANCED_BELOW

_NUDGE = 1e-4  # far above rounding, and far below a jump

# A smaller move of z counts as gradual. Without branches this also limits each step, so a finer one would
# slow the bootstrap. Traced branches show finer jumps, such as those near a tricritical point, at no cost.
LEAST_JUMP = 0.02
_LEAST_TRACED_JUMP = 5e-3

_LEAD_IN = 50  # values of K that bring the state from 0 to the start of a grid

_JUST_ABOVE_0 = 1e-9  # a K that turns agents without conviction, and moves nobody else visibly

_FIRST_STEP = 0.02  # in K
_SHORTEST_STEP = 1e-8  # relative to K, and so the precision of a jump's place
_LEAST_SCALE = 1e-3  # stands for K in that, near K = 0
_AT_REST = 1e-12  # of the residual: a little above the rounding of a mean over many agents
_NEUTRAL = 1e-8  # a smaller gain is rounding, and the state counts as stable
_ANYWHERE = 4.0  # further than z can move
_IMPLICIT_STEPS = 300  # a descent that needs more may be cycling
_MOST_STEPS = 20_000
_THREADS_FROM = 200  # distinct agents; with fewer, a resample is over too soon to repay a thread


class Leap(NamedTuple):
    """A jump of z at some K."""

    K: float
    before: complex
    after: complex


class Halfway(NamedTuple):
    """Where each of some populations comes halfway to consensus. Each field is `[B]`."""

    K: ndarray  # NaN where the state was lost
    z: ndarray
    by_jump: ndarray


@register_jitable
def is_jump(distance: float, traced: bool) -> bool:
    """Whether a state that lands so far from where it was has jumped. `traced` says if it is on a branch."""
    least = _LEAST_TRACED_JUMP if traced else LEAST_JUMP
    return distance > least


def relaxed_along(system: Equations, stops: Iterable[float]) -> Iterator[Solved]:
    """The state of every family at each value of s in turn, from the unmoved population."""
    family = np.arange(system.n_families)
    y = system.unmoved(family)
    nudge = _NUDGE * generic_vector(y.shape[1] - 1)
    for s in stops:
        start = np.column_stack([y[:, :-1] + nudge, np.full(len(y), s)])
        relaxed = relax(system, start, family)
        yield relaxed
        y = relaxed.y


def group_ramp(population: Population, K: ndarray, mu: ndarray) -> ndarray:
    """The steady r `[up or down, K, mu]`, where groups hear each other by μ. NaN where none was found."""
    same_group = np.eye(len(population.group_names), dtype=bool)
    strongest = [K[-1] * np.where(same_group, 1.0, value) for value in mu]
    system = System([Family(population, 0 * matrix, matrix) for matrix in strongest], 0.0, K[-1])
    family = np.arange(len(mu))

    lead_in = np.linspace(0, K[0], _LEAD_IN if K[0] else 0)
    has_unconvinced = bool((population.rho == 0).any())
    way_back = np.maximum(K[::-1], _JUST_ABOVE_0 if has_unconvinced else 0)
    stops = np.concatenate([lead_in, K, way_back])
    path: list[ndarray] = []
    with progress("the K × μ map") as report:
        report(0.0)
        for y, _, converged in relaxed_along(system, stops / system.unit):
            path.append(np.where(converged, abs(system.order(y, family)), np.nan))
            report(len(path) / len(stops))
    up, down = np.split(np.array(path[len(lead_in) :]), 2)
    return np.array([up, down[::-1]])


def halfway(anchor: ndarray, weight: ndarray) -> Halfway:
    """For each row of `weight` `[B, N]`, the least K at which a slow rise from 0 brings r to (1 + r0)/2.

    It is 0 if any K above 0 will do.
    """

    def rise(own_weight: ndarray) -> tuple[float, complex, bool]:
        agents, unmoved = _start(anchor, own_weight)
        target = (1 + abs(unmoved)) / 2 - _AT_REST  # those who agree already are there, whatever the rounding
        z = _just_above_0(agents, unmoved) if has_unconvinced else unmoved
        if abs(z) >= target:
            return 0.0, z, is_jump(abs(z - unmoved), traced=False)
        K, z, leap_K, _, _ = _move(agents, 0.0, z, math.inf, target)
        return K, z, leap_K == K

    has_unconvinced = not anchor.all()
    if len(anchor) > _THREADS_FROM:
        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            rises = list(pool.map(rise, weight))
    else:
        rises = list(map(rise, weight))
    K, z, by_jump = zip(*rises, strict=True)
    return Halfway(np.array(K), np.array(z), np.array(by_jump))


def ramp(anchor: ndarray, weight: ndarray, stops: ndarray) -> tuple[ndarray, list[Leap | None]]:
    """z at each of the `stops`, visited in order from K = 0, and the largest jump on the way to each.

    The step that agents without conviction make as K leaves 0 is not among those jumps.
    """
    agents, unmoved = _start(anchor, weight)
    least_K = 0.0 if anchor.all() else _JUST_ABOVE_0
    K = least_K
    z = _just_above_0(agents, unmoved)
    path = []
    leaps = []
    for stop, highest_so_far in zip(stops, np.maximum.accumulate(stops), strict=True):
        K, z, leap_K, before, after = _move(agents, K, z, max(float(stop), least_K), math.inf)
        path.append(z if highest_so_far > 0 else unmoved)
        leaps.append(None if math.isnan(leap_K) else Leap(leap_K, before, after))
    return np.array(path), leaps


def _start(anchor: ndarray, weight: ndarray) -> tuple[ndarray, complex]:
    """The agents who have weight, laid out for the kernel, and their z when unmoved."""
    present = weight > 0
    anchor = anchor[present]
    agents = np.array([anchor.real, anchor.imag, weight[present] / weight.sum()])
    z, *_ = _linearise(agents, 0.0, 0j)  # as in `System.unmoved`
    return agents, z


def _just_above_0(agents: ndarray, unmoved: complex) -> complex:
    """z once the agents without conviction have joined it. If it was 0, they lie along the axis of onset."""
    anchor = agents[0] + 1j * agents[1]
    weight = agents[2]
    convinced = anchor != 0
    if abs(unmoved) > BALANCED_BELOW:
        angle = cmath.phase(unmoved)
    else:
        anchor = anchor[convinced]
        angle = cmath.phase(-weight[convinced] @ (anchor**2 / abs(anchor) ** 3)) / 2
    return unmoved + cmath.rect(weight[~convinced].sum(), angle)


@cached
def _linearise(agents: ndarray, K: float, z: complex) -> tuple[complex, float, float, float]:
    """The residual E[H/|H|] − z, and the three entries of its symmetric derivative."""
    start = np.uint64(0)
    stop = np.uint64(agents.shape[1])
    x, y, xx, xy, yy, _ = response(agents, K * z.real, K * z.imag, start, stop)
    return complex(x, y) - z, K * xx - 1, K * xy, K * yy - 1


@cached
def _off_saddle(agents: ndarray, K: float, z: complex, xx: float, xy: float, yy: float) -> complex:
    """A nudge along the unstable direction. A balanced state has no side to fall to, so it is the steeper."""
    angle = math.atan2(2 * xy, xx - yy) / 2
    nudge = _NUDGE * complex(math.cos(angle), math.sin(angle))
    bias = _linearise(agents, K, z + nudge)[0] + _linearise(agents, K, z - nudge)[0]
    return nudge * math.copysign(1.0, (bias * nudge.conjugate()).real)


@cached
def _settle(agents: ndarray, K: float, start: complex, reach: float, on_ring: bool) -> tuple[complex, bool]:
    """Descend to a stable state as `relax` does, and give up on passing `reach` from the start.

    Agents without conviction hold z `on_ring` about 0, round which the others may pull it very faintly. Its
    steps then follow that ring, and are damped no more than the pull is strong.
    """
    z = start
    for count in range(_MOST_STEPS):
        residual, xx, xy, yy = _linearise(agents, K, z)
        gain = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)  # the larger eigenvalue
        if abs(residual) < _AT_REST:
            if gain < _NEUTRAL:
                return z, True
            step = _off_saddle(agents, K, z, xx, xy, yy)
        elif count < _IMPLICIT_STEPS:
            # Backward Euler, by Cramer's rule.
            damping = math.sqrt(abs(residual)) / 4
            if on_ring:
                damping = min(damping, abs(residual) / LEAST_JUMP)
            inverse_dt = 2 * max(gain, 0.0) + damping
            a = inverse_dt - xx
            b = inverse_dt - yy
            step = complex(b * residual.real + xy * residual.imag, xy * residual.real + a * residual.imag)
            step /= a * b - xy * xy
            step *= min(1.0, LEAST_JUMP / 2 / abs(step))  # or it could pass over a state nearby
        else:
            step = residual  # slow, but it always lowers the energy, so it cannot cycle
        if on_ring and abs(step) < abs(z):
            z *= cmath.exp(step / z)
        else:
            z += step
        if not abs(z - start) <= reach:  # NaN fails this too
            break
    return z, False


@cached
def _move(
    agents: ndarray, K: float, z: complex, end: float, target: float
) -> tuple[float, complex, float, complex, complex]:
    """Move K towards `end`, and stop early if r reaches `target`.

    It gives K and z there, and then the fields of a `Leap`: the largest on the way, or the one that passed
    `target`. Its K is NaN if there was none. K and z are NaN if the state was lost.
    """
    leap_K = math.nan
    before = after = 0j
    largest = 0.0
    step = _FIRST_STEP
    just_halved = False
    on_ring = False
    for n in range(agents.shape[1]):
        on_ring |= agents[0, n] == 0 and agents[1, n] == 0
    while end != K and abs(z) < target:
        trial = min(K + step, end) if end > K else max(K - step, end)
        # Only a step that cannot be halved again may jump, or pass the target.
        is_shortest = abs(trial - K) <= _SHORTEST_STEP * max(K, _LEAST_SCALE)
        reach = _ANYWHERE if is_shortest else LEAST_JUMP
        landed, settled = _settle(agents, trial, z, reach, on_ring)
        if not math.isfinite(trial) or (is_shortest and not settled):
            return math.nan, complex(math.nan, math.nan), math.nan, 0j, 0j
        if not is_shortest and not (settled and abs(landed) < target):
            step = abs(trial - K) / 2
            just_halved = True
            continue

        moved = abs(landed - z)
        if is_jump(moved, traced=False) and (moved > largest or abs(landed) >= target):
            leap_K = trial
            before = z
            after = landed
            largest = moved
        if not just_halved and moved < LEAST_JUMP / 2:
            step *= 2
        K = trial
        z = landed
        just_halved = False
    return K, z, leap_K, before, after
