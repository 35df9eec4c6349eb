"""Which members of a finished run through time have arrived on a limit cycle, or are stationary.

Most runs are on no cycle, and their own records show it at no cost.
"""

import math
from dataclasses import replace

import numpy as np
import torch

from sctorch.core.arguments import as_array
from sctorch.solvers.averaging import Tally
from sctorch.solvers.cycles import find_cycles, speed_of
from sctorch.solvers.energy import descends
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.stationarity import BURN_IN, FEWEST_SAMPLES, whole_bins
from sctorch.solvers.status import Status

_FEWEST_RECORDS = 16  # in a quarter of the run, to show its range
_WORTH_A_BLIND_SEARCH = 200  # shortest times. With too few records, a shorter run costs less than the search.
_SAME_RANGE = 0.2  # of that range, which the records only sample
_NO_RANGE = 1e-5  # symmetry can hold every group's z still while the agents move
_SMALL_MOVE = 0.3  # radians, between two records
_SAME_AMPLITUDE = 0.03  # relative: the samples of a lap can miss its extremes by half of this
_SAME_WITH_A_FIXED_STEP = 0.1  # an Euler step of 0.1 widens a cycle by about half of this
_EVEN = 0.01  # relative, between the gaps of records that were typed to a few figures


@torch.no_grad()
def mark_arrivals(problem: Problem, run: Run) -> None:
    """Give a better status to the members that still move, if they have earned one."""
    if problem.noise:
        _mark_stationary(problem, run)
    _mark_cycles(problem, run)


def _mark_stationary(problem: Problem, run: Run) -> None:
    """By a sweep's test, if there are enough records after the burn-in, and they are evenly spaced."""
    times = problem.times
    gaps = np.diff(times[times >= BURN_IN * times[-1]])
    if len(gaps) < FEWEST_SAMPLES:
        return
    # The last record is at t_end, and may come early.
    if np.ptp(gaps[:-1]) > _EVEN * gaps[0] or gaps[-1] > (1 + _EVEN) * gaps[0]:
        return
    n_samples = whole_bins(len(gaps))
    tally = Tally(problem, n_samples)
    tally.add(run.sums[-n_samples:])
    is_stationary = tally.averages(run.state, times[-1]).is_stationary.reshape(run.status.shape)
    run.status[is_stationary & problem.model.noisy_members()] = Status.STATIONARY


def _mark_cycles(problem: Problem, run: Run) -> None:
    """Set the status of the unsettled members that are on a cycle, and had time for four laps of it."""
    t_end = problem.times[-1]
    has_time_for_a_lap = problem.rates.fastest.max() * t_end / 4 >= math.pi
    index = np.flatnonzero((run.status == Status.UNSETTLED) & ~problem.model.noisy_members())
    problem = problem.without_noise or problem
    if problem.timing.varies or not has_time_for_a_lap or not len(index):
        return
    index = index[~_is_seen_to_drift(problem, run, index)]
    if not len(index) or descends(problem):
        return
    part = replace(problem.part(index), grad=False, record={})
    tolerance = _SAME_AMPLITUDE if problem.solver.step is None else _SAME_WITH_A_FIXED_STEP
    state = problem.part_of(run.state.detach(), index)
    # The search takes accurate steps, and should not cost far more than the run that was asked for.
    for cycles in find_cycles(part, state, longest=t_end / 4, patience=t_end / 4):
        has_arrived = abs(cycles.growth - 1) <= tolerance
        run.status.flat[index[cycles.index[has_arrived]]] = cycles.endings.status[has_arrived]


def _is_seen_to_drift(problem: Problem, run: Run, index: np.ndarray) -> np.ndarray:
    """Whether the groups' z range otherwise in the last quarter of the run than in the one before.

    A short run with few records is taken to drift.
    """
    times = problem.times
    half, three_quarters = np.searchsorted(times, [times[-1] / 2, times[-1] * 3 / 4])
    if min(three_quarters - half, len(times) - three_quarters) < _FEWEST_RECORDS:
        return np.full(len(index), problem.rates.fastest.max() * times[-1] < _WORTH_A_BLIND_SEARCH)
    sums = as_array(run.sums[half:])
    sums = sums.reshape(len(sums), run.status.size, -1)[:, index]
    earlier, later = (
        np.stack([part.min(0), part.max(0)]) for part in np.split(sums, [three_quarters - half])
    )
    extent = np.ptp(sums, axis=0).max(-1)
    drifts = (abs(later - earlier).max((0, 2)) > _SAME_RANGE * extent) & (extent > _NO_RANGE)

    # Records that are about a lap apart show a cycle as a drift.
    spacing = np.diff(times, prepend=0)[half:].max()
    if drifts.any() and spacing * problem.rates.fastest.max() > math.pi:
        speed = speed_of(problem.part(index), problem.part_of(run.state.detach(), index))
        drifts &= speed * spacing < _SMALL_MOVE
    return drifts
