"""A run on torchdiffeq, as short segments: it keeps a state for every time that one call is asked for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torchdiffeq import odeint

from sctorch.core.progress import Progress
from sctorch.models import Model, Velocity
from sctorch.solvers.engines import mobius
from sctorch.solvers.methods import METHODS
from sctorch.solvers.problem import Problem

_HELD_STEPS, _LEAST_STEPS_IN_A_SEGMENT = 1000, 5
_STATES_IN_A_STEP = 100  # what autograd keeps of one step, roughly


@dataclass(frozen=True)
class Segment:
    """From `start` to `end`, recording at `stops`. A fixed step's ends count whole steps, and not time."""

    start: float
    end: float
    stops: np.ndarray


def cut_into_segments(problem: Problem, start: float, records: int, for_gradients: bool) -> list[Segment]:
    """Segments of at most `records` stops. For gradients, their number and length both grow as √steps."""
    step, times = problem.solver.step, problem.times
    places, first = (times, start) if step is None else (problem.solver.grid(times)[0], round(start / step))
    cuts = [np.array([first, places[-1]]), places[records - 1 :: records]]
    if step is None:
        cuts.append(problem.timing.breaks(times[-1]))
    if for_gradients:
        steps = (places[-1] - first) / (1 if step else float(problem.longest_step.min()))
        length = max(_LEAST_STEPS_IN_A_SEGMENT, math.sqrt(steps / _STATES_IN_A_STEP))
        even = np.linspace(first, places[-1], math.ceil(steps / length) + 1)
        cuts.append(even.round() if step else even)
    edges = np.unique(np.concatenate(cuts))
    edges = edges[edges >= first] if places[-1] > first else np.array([first, first])
    stops = np.split(times, np.searchsorted(places, edges[1:-1], "right"))
    return [Segment(*each) for each in zip(edges[:-1], edges[1:], stops, strict=True)]


def run_segment(
    problem: Problem, model: Model, segment: Segment, state: Tensor, report: Progress
) -> tuple[Tensor, Tensor]:
    """The states at the segment's stops, and the one from which the next segment goes on."""
    if problem.solver.step is not None:
        return _fixed(problem, model, segment, state, report)
    solver = problem.solver
    longest = float(problem.longest_step.min())
    times = np.unique([segment.start, *segment.stops, segment.end])
    expected_steps = (segment.end - segment.start) / longest * problem.rates.surge.max()
    options: dict[str, Any] = {
        "norm": lambda error: error.abs().max(),  # the default, a mean, hides one member's error
        "first_step": min(longest / 10, segment.end - segment.start),
        "max_step": longest,
        "max_num_steps": int(min(2e4 + 1e3 * expected_steps, 2**31 - 1)),
        "step_t": _times([segment.end], state) if problem.timing.varies else None,
    }
    states = odeint(
        _Field(problem, problem.held_on_circle(model), segment.start, segment.end, state, report),
        state,
        _times(times, state),
        rtol=solver.rtol,
        atol=solver.atol,
        method=solver.method,
        options={"solver": "LSODA", "max_step": longest} if solver.method == "scipy_solver" else options,
    )
    states = problem.project(states)
    return states[np.searchsorted(times, segment.stops).tolist()], states[-1]


class _Field:
    """A velocity between two breaks, as torchdiffeq calls it. At either end it is the limit from within."""

    def __init__(
        self, problem: Problem, velocity: Velocity, start: float, end: float, state: Tensor, report: Progress
    ) -> None:
        self.velocity = partial(problem.timing.call, velocity)
        self.limits = None
        if problem.timing.varies:
            ends = state.new_tensor([start, end])
            self.limits = torch.nextafter(ends, ends.flip(0))
        self.report = lambda t, *state_and_step: report(float(t) / problem.times[-1])
        self.has_callback = problem.solver.method != "scipy_solver"
        if self.has_callback:
            self.callback_step = self.report

    def __call__(self, t: Tensor, state: Tensor) -> Tensor:
        if not self.has_callback:
            self.report(t)
        return self.velocity(t if self.limits is None else t.clamp(self.limits[0], self.limits[1]), state)


def _times(values: Any, state: Tensor) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float64, device=state.device)  # float32 breaks long runs


def _fixed(
    problem: Problem, model: Model, segment: Segment, state: Tensor, report: Progress
) -> tuple[Tensor, Tensor]:
    step, breaks = problem.solver.step or 0.0, problem.timing.breaks(math.inf)

    def along(grid: np.ndarray, state: Tensor) -> Tensor:
        for piece in _between_breaks(grid, breaks, 1e-9 * step):
            state = _steps(problem, model, piece, state, report)
        return state

    taken, records = int(segment.start), []
    for whole, left in [*zip(*problem.solver.grid(segment.stops), strict=True), (int(segment.end), 0)]:
        while taken < whole:
            numbers = np.arange(taken, min(whole, taken + _HELD_STEPS) + 1)
            state, taken = along(step * numbers, state), numbers[-1]
        records.append(along(step * taken + np.array([0, left]), state) if left else state)
    return torch.stack(records)[:-1], state


def _steps(problem: Problem, model: Model, grid: np.ndarray, state: Tensor, report: Progress) -> Tensor:
    """Step from each time of `grid` to the next."""
    method, times = problem.solver.method, _times(grid, state)

    def by_torchdiffeq(velocity: Velocity, times: Tensor, state: Tensor) -> Tensor:
        field = _Field(problem, velocity, grid[0], grid[-1], state, report)
        options = {"grid_constructor": lambda *_: times}
        return odeint(field, state, times[:: len(times) - 1], method=method, options=options)[-1]

    if method == "mobius":
        pull = partial(problem.timing.call, model.pull)
        for number, (t, h) in enumerate(
            zip(times.to(state.dtype), times.diff().to(state.dtype), strict=False)
        ):
            report(grid[number] / problem.times[-1])
            state = problem.project(mobius.step(model, pull, t, h, state))
        return state
    if problem.on_circle is None or METHODS[method].multistep:
        return problem.project(by_torchdiffeq(problem.held_on_circle(model), times, state))
    for number in range(len(times) - 1):  # as the fused engine does
        state = problem.project(by_torchdiffeq(model, times[number : number + 2], state))
    return state


def _between_breaks(grid: np.ndarray, breaks: np.ndarray, rounding: float) -> Iterator[np.ndarray]:
    """The grid in pieces that end on the breaks, so that a step with one inside it is taken in two."""
    near = breaks[(breaks >= grid[0] - rounding) & (breaks <= grid[-1] + rounding)]
    for time in near:
        grid = grid[abs(grid - time) > rounding]
    grid = np.union1d(grid, near)
    cuts = np.unique([0, *np.searchsorted(grid, near), len(grid) - 1])
    return (grid[first : last + 1] for first, last in zip(cuts, cuts[1:], strict=False))
