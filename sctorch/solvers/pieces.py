"""A long run in pieces, so that memory does not grow with its length.

Nothing about a piece depends on the batch, so neither does a member's result.
"""

import math
from dataclasses import replace

import numpy as np
from torch import Tensor

from sctorch.core.progress import Progress
from sctorch.solvers.dispatch import solve
from sctorch.solvers.noise import DEFAULT_STEP
from sctorch.solvers.problem import Problem, Run

STEPS_TO_A_SAMPLE = 5  # a quarter of a unit of time by default, in which r changes little

_SAMPLES_IN_A_PIECE = 512
_SUMS_AT_ONCE = 2**22


def step_of(problem: Problem) -> float:
    """An adaptive method is sampled as if it had the default step."""
    return problem.solver.step or DEFAULT_STEP


def steps_in(problem: Problem, duration: float) -> int:
    return max(round(duration / step_of(problem)), 1)


def pieces_of(samples: range) -> list[range]:
    starts = range(0, len(samples), _SAMPLES_IN_A_PIECE)
    return [samples[start : start + _SAMPLES_IN_A_PIECE] for start in starts]


def slabs_of(problem: Problem) -> list[np.ndarray]:
    """The members of the flattened batch, in parts that are small enough to record a piece of."""
    n_members = problem.batch_shape.numel()
    n_sums = _SAMPLES_IN_A_PIECE * n_members * problem.numbers_in_sums
    return np.array_split(np.arange(n_members), min(n_members, math.ceil(n_sums / _SUMS_AT_ONCE)))


def go_on(problem: Problem, state: Tensor, n_done: int, samples: range, report: Progress) -> Run:
    """From `state`, which is after `n_done` steps, record after each number of steps in `samples`."""
    times = step_of(problem) * (np.array(samples) - n_done)
    noise = replace(problem.noise, first_step=n_done) if problem.noise else None
    return solve(replace(problem, times=times, noise=noise), state, report)
