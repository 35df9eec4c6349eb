"""A run on torchdiffeq, as short legs: it keeps a state for every time that one call is asked for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor
from torchdiffeq import odeint

from sctorch.core.progress import Report
from sctorch.models import Model, OttAntonsen, Velocity
from sctorch.solvers.engines import mobius
from sctorch.solvers.methods import METHODS
from sctorch.solvers.problem import Task

_HELD_STEPS, _LEAST_STEPS_IN_A_LEG = 1000, 5
_STATES_IN_A_STEP = 100  # what autograd keeps of one step, roughly


@dataclass(frozen=True)
class Leg:
    """From `start` to `end`, recording at `stops`. A fixed step's ends count whole steps, and not time."""

    start: float
    end: float
    stops: np.ndarray


def plan(task: Task, start: float, records: int, for_gradients: bool) -> list[Leg]:
    """Legs of at most `records` stops. For gradients, their number and length both grow as √steps."""
    step, times = task.solver.step, task.times
    places, first = (times, start) if step is None else (task.solver.grid(times)[0], round(start / step))
    cuts = [np.array([first, places[-1]]), places[records - 1 :: records]]
    if step is None:
        cuts.append(task.timing.breaks(times[-1]))
    if for_gradients:
        steps = (places[-1] - first) / (1 if step else float(task.longest_step.min()))
        length = max(_LEAST_STEPS_IN_A_LEG, math.sqrt(steps / _STATES_IN_A_STEP))
        even = np.linspace(first, places[-1], math.ceil(steps / length) + 1)
        cuts.append(even.round() if step else even)
    edges = np.unique(np.concatenate(cuts))
    edges = edges[edges >= first] if places[-1] > first else np.array([first, first])
    stops = np.split(times, np.searchsorted(places, edges[1:-1], "right"))
    return [Leg(*each) for each in zip(edges[:-1], edges[1:], stops, strict=True)]


def run_leg(task: Task, model: Model, leg: Leg, state: Tensor, report: Report) -> tuple[Tensor, Tensor]:
    """The states at the leg's stops, and the one from which the next leg goes on."""
    if task.solver.step is not None:
        return _fixed(task, model, leg, state, report)
    solver = task.solver
    longest = float(task.longest_step.min())
    times = np.unique([leg.start, *leg.stops, leg.end])
    expected_steps = (leg.end - leg.start) / longest * task.rates.surge.max()
    options: dict[str, Any] = {
        "norm": lambda error: error.abs().max(),  # the default, a mean, hides one member's error
        "first_step": min(longest / 10, leg.end - leg.start),
        "max_step": longest,
        "max_num_steps": int(min(2e4 + 1e3 * expected_steps, 2**31 - 1)),
        "step_t": _times([leg.end], state) if task.timing.varies else None,
    }
    states = odeint(
        _Field(task, task.held_on_circle(model), leg.start, leg.end, state, report),
        state,
        _times(times, state),
        rtol=solver.rtol,
        atol=solver.atol,
        method=solver.method,
        options={"solver": "LSODA", "max_step": longest} if solver.method == "scipy_solver" else options,
    )
    states = task.project(states)
    return states[np.searchsorted(times, leg.stops).tolist()], states[-1]


class _Field:
    """A velocity between two breaks, as torchdiffeq calls it. At either end it is the limit from within."""

    def __init__(
        self, task: Task, velocity: Velocity, start: float, end: float, state: Tensor, report: Report
    ) -> None:
        self.velocity = partial(task.timing.call, velocity)
        self.limits = None
        if task.timing.varies:
            ends = state.new_tensor([start, end])
            self.limits = torch.nextafter(ends, ends.flip(0))
        self.report = lambda t, *state_and_step: report(float(t) / task.times[-1])
        self.has_callback = task.solver.method != "scipy_solver"
        if self.has_callback:
            self.callback_step = self.report

    def __call__(self, t: Tensor, state: Tensor) -> Tensor:
        if not self.has_callback:
            self.report(t)
        return self.velocity(t if self.limits is None else t.clamp(self.limits[0], self.limits[1]), state)


def _times(values: Any, state: Tensor) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float64, device=state.device)  # float32 breaks long runs


def _fixed(task: Task, model: Model, leg: Leg, state: Tensor, report: Report) -> tuple[Tensor, Tensor]:
    step, breaks = task.solver.step or 0.0, task.timing.breaks(math.inf)

    def along(grid: np.ndarray, state: Tensor) -> Tensor:
        for piece in _between_breaks(grid, breaks, 1e-9 * step):
            state = _steps(task, model, piece, state, report)
        return state

    taken, records = int(leg.start), []
    for whole, left in [*zip(*task.solver.grid(leg.stops), strict=True), (int(leg.end), 0)]:
        while taken < whole:
            numbers = np.arange(taken, min(whole, taken + _HELD_STEPS) + 1)
            state, taken = along(step * numbers, state), numbers[-1]
        records.append(along(step * taken + np.array([0, left]), state) if left else state)
    return torch.stack(records)[:-1], state


def _steps(task: Task, model: Model, grid: np.ndarray, state: Tensor, report: Report) -> Tensor:
    """Step from each time of `grid` to the next."""
    method, times = task.solver.method, _times(grid, state)

    def by_torchdiffeq(velocity: Velocity, times: Tensor, state: Tensor) -> Tensor:
        field = _Field(task, velocity, grid[0], grid[-1], state, report)
        options = {"grid_constructor": lambda *_: times}
        return odeint(field, state, times[:: len(times) - 1], method=method, options=options)[-1]

    if method == "mobius":
        pull = partial(task.timing.call, model._pull)
        for number, (t, h) in enumerate(
            zip(times.to(state.dtype), times.diff().to(state.dtype), strict=False)
        ):
            report(grid[number] / task.times[-1])
            state = task.project(mobius.step(cast(OttAntonsen, model), pull, t, h, state))
        return state
    if task.on_circle is None or METHODS[method].multistep:
        return task.project(by_torchdiffeq(task.held_on_circle(model), times, state))
    for number in range(len(times) - 1):  # as the fused engine does
        state = task.project(by_torchdiffeq(model, times[number : number + 2], state))
    return state


def _between_breaks(grid: np.ndarray, breaks: np.ndarray, rounding: float) -> Iterator[np.ndarray]:
    """The grid in pieces that end on the breaks, so that a step with one inside it is taken in two."""
    near = breaks[(breaks >= grid[0] - rounding) & (breaks <= grid[-1] + rounding)]
    for time in near:
        grid = grid[abs(grid - time) > rounding]
    grid = np.union1d(grid, near)
    cuts = np.unique([0, *np.searchsorted(grid, near), len(grid) - 1])
    return (grid[first : last + 1] for first, last in zip(cuts, cuts[1:], strict=False))
