"""A run in fixed steps, which all members take together."""

import math
from itertools import pairwise, repeat

import numpy as np
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.progress import Progress
from sctorch.solvers.engines.batched.batch import Batch
from sctorch.solvers.engines.diffusion import drifts_of_a_step
from sctorch.solvers.engines.segments import between_breaks
from sctorch.solvers.methods import ON_THE_GRID
from sctorch.solvers.problem import Problem, Run

# Progress is reported after this many steps, or fewer if they would move more than this many numbers.
_STEPS_AT_ONCE = 1000
_NUMBERS_AT_ONCE = 2**23


def run_fixed(problem: Problem, state: Tensor, progress: Progress) -> Run:
    batch = Batch(problem, state)
    step = problem.solver.step or 0.0
    t_end = float(problem.times[-1])
    at_once = min(_STEPS_AT_ONCE, math.ceil(_NUMBERS_AT_ONCE / state.numel()))
    is_moving = np.ones(len(batch.members), bool)
    whole_steps, remainders = problem.solver.grid(problem.times)

    taken = 0
    for place, (n_steps, remainder) in enumerate(zip(whole_steps.tolist(), remainders.tolist(), strict=True)):
        while taken < n_steps:
            count = min(at_once, n_steps - taken)
            _advance(batch, taken, count, step)
            taken += count
            progress(taken * step / t_end)

        # A time between two steps is reached by a short step aside, from which the run does not go on.
        on_the_grid = batch.stages.state.clone() if remainder else None
        if remainder:
            _advance(batch, taken, 1, remainder)
        if batch.logbook is None:
            _finish_the_still(batch, is_moving)
        elif problem.times[place] > 0:
            batch.stages.record(batch.logbook, place)
        if place + 1 == len(problem.times) or not is_moving.any():
            break
        if on_the_grid is not None:
            batch.stages.restore(on_the_grid)
        if problem.until_rest and batch.should_shrink(is_moving):
            batch.shrink(np.flatnonzero(is_moving))
            is_moving = is_moving[is_moving]

    batch.finish(np.flatnonzero(is_moving), is_at_rest=False)
    return batch.result()


def _advance(batch: Batch, taken: int, count: int, h: float) -> None:
    """Take `count` steps of h, after the `taken` whole ones."""
    solver = batch.whole.solver
    start = taken * (solver.step or 0.0)
    if batch.diffusion is None:
        _drift(batch, start, count, h)
        return
    before, after = drifts_of_a_step(solver.method, h)
    for number in range(count):
        t = start + number * h
        _drift(batch, t, 1, before)
        batch.stages.diffuse(batch.diffusion, taken + number, t, h)
        if after:
            _drift(batch, t + before, 1, after)


def _drift(batch: Batch, t: float, count: int, h: float) -> None:
    """Take `count` steps of h from t, without noise. One with a break inside it is taken in two."""
    if not batch.clock.varies:
        batch.stages.take_steps(repeat(0.0, count), h)
        return
    step = batch.whole.solver.step or 0.0
    grid = t + h * np.arange(count + 1)
    for piece in between_breaks(grid, batch.whole.timing.breaks(math.inf), ON_THE_GRID * step):
        batch.clock.keep_within(piece[0], piece[-1])
        for start, end in pairwise(piece.tolist()):
            batch.stages.take_steps([start], end - start)


def _finish_the_still(batch: Batch, is_moving: np.ndarray) -> None:
    """Finish the members that have come to rest or diverged, and take them out of `is_moving`."""
    stages = batch.stages
    stages.set_slope(0, 0.0, stages.state)
    speeds = as_array(stages.speeds())
    is_still = speeds <= batch.whole.rest
    rows = np.flatnonzero(is_moving & (is_still | ~np.isfinite(speeds)))
    if len(rows):
        batch.finish(rows, is_still[rows])
        is_moving[rows] = False
