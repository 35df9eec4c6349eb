"""A run on torchdiffeq, in short segments, since it keeps a state for every time that one call asks for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torchdiffeq import odeint

from sctorch.core.progress import Progress
from sctorch.models import Model, Velocity
from sctorch.solvers.engines import mobius
from sctorch.solvers.engines.diffusion import Diffusion, drifts_of_a_step
from sctorch.solvers.methods import METHODS, ON_THE_GRID
from sctorch.solvers.problem import Problem
from sctorch.solvers.stalling import Watchdog

_STEPS_IN_A_CALL = 1000  # of a fixed-step method, whose times are all held at once
_LEAST_STEPS_IN_A_SEGMENT = 5
_STATES_IN_A_STEP = 100  # what autograd keeps of one step, roughly

# A run that takes this many steps, and this many for each that its rates call for, is lost.
_SPARE_STEPS = 2e4
_STEPS_FOR_EACH_EXPECTED = 1e3


@dataclass(frozen=True)
class Segment:
    """From `start` to `end`, recording at `stops`. A fixed step's ends count whole steps, and not time."""

    start: float
    end: float
    stops: np.ndarray


def cut_into_segments(problem: Problem, start: float, most_stops: int, for_gradients: bool) -> list[Segment]:
    """Segments of at most `most_stops` stops, which end on every break of an adaptive run."""
    step = problem.solver.step
    times = problem.times
    if step is None:
        places = times
        first = start
    else:
        places, _ = problem.solver.grid(times)
        first = round(start / step)
    last = places[-1]

    cuts = [np.array([first, last]), places[most_stops - 1 :: most_stops]]
    if step is None:
        cuts.append(problem.timing.breaks(times[-1]))
    if for_gradients:
        cuts.append(_checkpoints(problem, first, last))
    edges = np.unique(np.concatenate(cuts))
    edges = edges[edges >= first]
    if last <= first:  # the whole run is shorter than one step
        edges = np.array([first, first])

    stops = np.split(times, np.searchsorted(places, edges[1:-1], "right"))
    return [Segment(*ends, own_stops) for ends, own_stops in zip(pairwise(edges), stops, strict=True)]


def _checkpoints(problem: Problem, first: float, last: float) -> np.ndarray:
    """Memory is least when their number, and the steps between them, both grow as √steps."""
    is_fixed = problem.solver.step is not None
    n_steps = last - first
    if not is_fixed:
        n_steps /= float(problem.longest_step.min())
    length = max(_LEAST_STEPS_IN_A_SEGMENT, math.sqrt(n_steps / _STATES_IN_A_STEP))
    even = np.linspace(first, last, math.ceil(n_steps / length) + 1)
    return even.round() if is_fixed else even


def run_segment(
    problem: Problem, model: Model, segment: Segment, state: Tensor, progress: Progress
) -> tuple[Tensor, Tensor]:
    """The states at the segment's stops, and the one from which the next segment goes on."""
    if problem.solver.step is None:
        return _adaptive(problem, model, segment, state, progress)
    return _fixed(problem, model, segment, state, progress)


def _adaptive(
    problem: Problem, model: Model, segment: Segment, state: Tensor, progress: Progress
) -> tuple[Tensor, Tensor]:
    solver = problem.solver
    times = np.unique([segment.start, *segment.stops, segment.end])
    field = _Field(problem, problem.held_on_circle(model), segment.start, segment.end, state, progress)
    states = odeint(
        field,
        state,
        _times(times, state),
        rtol=solver.rtol,
        atol=solver.atol,
        method=solver.method,
        options=_adaptive_options(problem, segment, state),
    )
    states = problem.project(states)
    return states[np.searchsorted(times, segment.stops).tolist()], states[-1]


def _adaptive_options(problem: Problem, segment: Segment, state: Tensor) -> dict[str, Any]:
    longest = float(problem.longest_step.min())
    if problem.solver.method == "scipy_solver":
        return {"solver": "LSODA", "max_step": longest}
    duration = segment.end - segment.start
    expected_steps = duration / longest * problem.rates.surge.max()
    most_steps = _SPARE_STEPS + _STEPS_FOR_EACH_EXPECTED * expected_steps
    return {
        "norm": lambda error: error.abs().max(),  # the default, a mean, hides one member's error
        "first_step": min(longest / 10, duration),
        "max_step": longest,
        "max_num_steps": int(min(most_steps, 2**31 - 1)),  # torchdiffeq keeps it in 32 bits
        "step_t": _times([segment.end], state) if problem.timing.varies else None,
    }


class _Field:
    """A velocity between two breaks, as torchdiffeq calls it. At either end it is the limit from within."""

    def __init__(
        self,
        problem: Problem,
        velocity: Velocity,
        start: float,
        end: float,
        state: Tensor,
        progress: Progress,
    ) -> None:
        self.velocity = partial(problem.timing.call, velocity)
        self.progress = progress
        self.t_end = problem.times[-1]
        self.n_tries = 0
        self.watchdog = Watchdog(problem, start) if problem.solver.step is None else None
        self.limits = None
        if problem.timing.varies:
            ends = state.new_tensor([start, end])
            self.limits = torch.nextafter(ends, ends.flip(0))
        self.has_callback = problem.solver.method != "scipy_solver"
        if self.has_callback:
            self.callback_step = self.report  # torchdiffeq looks for this name

    def report(self, t: Tensor, state: Tensor, *step: Tensor) -> None:
        now = float(t)
        self.progress(now / self.t_end)
        self.n_tries += 1
        if self.watchdog is not None and self.watchdog.is_due(self.n_tries):
            self.watchdog.check_all(self.n_tries, now, state)

    def __call__(self, t: Tensor, state: Tensor) -> Tensor:
        if not self.has_callback:
            self.report(t, state)
        if self.limits is not None:
            t = t.clamp(self.limits[0], self.limits[1])
        return self.velocity(t, state)


def _times(values: Any, state: Tensor) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float64, device=state.device)  # float32 breaks long runs


def _fixed(
    problem: Problem, model: Model, segment: Segment, state: Tensor, progress: Progress
) -> tuple[Tensor, Tensor]:
    step = problem.solver.step or 0.0
    breaks = problem.timing.breaks(math.inf)

    def along(grid: np.ndarray, state: Tensor) -> Tensor:
        for piece in between_breaks(grid, breaks, ON_THE_GRID * step):
            state = _steps(problem, model, piece, state, progress)
        return state

    diffusion = Diffusion(problem) if problem.noise else None

    def onward(first: int, grid: np.ndarray, state: Tensor) -> Tensor:
        """Through the steps of `grid`, of which the first has this number."""
        if diffusion is None:
            return along(grid, state)
        for number, (t, end) in enumerate(pairwise(grid.tolist()), first):
            before, after = drifts_of_a_step(problem.solver.method, end - t)
            state = along(np.array([t, t + before]), state)
            state = model.turn(state, diffusion.turns(model, state, number, t, end - t))
            if after:
                state = along(np.array([t + before, end]), state)
        return state

    # The segment's end is reached as a stop is. Its record is dropped.
    stops = [*zip(*problem.solver.grid(segment.stops), strict=True), (int(segment.end), 0)]
    taken = int(segment.start)
    records = []
    for whole_steps, time_left in stops:
        while taken < whole_steps:
            numbers = np.arange(taken, min(whole_steps, taken + _STEPS_IN_A_CALL) + 1)
            state = onward(taken, step * numbers, state)
            taken = int(numbers[-1])
        if time_left:  # a short step aside, from which the run does not go on
            records.append(onward(taken, step * taken + np.array([0, time_left]), state))
        else:
            records.append(state)
    return torch.stack(records)[:-1], state


def _steps(problem: Problem, model: Model, grid: np.ndarray, state: Tensor, progress: Progress) -> Tensor:
    """Step from each time of `grid` to the next."""
    method = problem.solver.method
    times = _times(grid, state)

    def by_torchdiffeq(velocity: Velocity, times: Tensor, state: Tensor) -> Tensor:
        field = _Field(problem, velocity, grid[0], grid[-1], state, progress)
        ends = times[:: len(times) - 1]
        return odeint(field, state, ends, method=method, options={"grid_constructor": lambda *_: times})[-1]

    if method == "mobius":
        pull = partial(problem.timing.call, model.pull)
        starts = times.to(state.dtype)
        lengths = times.diff().to(state.dtype)
        for number, h in enumerate(lengths):
            progress(grid[number] / problem.times[-1])
            state = problem.project(mobius.step(model, pull, starts[number], h, state))
        return state
    if problem.on_circle is None or METHODS[method].multistep:
        return problem.project(by_torchdiffeq(problem.held_on_circle(model), times, state))
    for number in range(len(times) - 1):  # back onto the circle after every step, as the fused engine does
        state = problem.project(by_torchdiffeq(model, times[number : number + 2], state))
    return state


def between_breaks(grid: np.ndarray, breaks: np.ndarray, rounding: float) -> Iterator[np.ndarray]:
    """The grid in pieces that end on the breaks, so that a step with one inside it is taken in two."""
    inside = breaks[(breaks >= grid[0] - rounding) & (breaks <= grid[-1] + rounding)]
    for time in inside:
        grid = grid[abs(grid - time) > rounding]  # the break itself takes the place of such a time
    grid = np.union1d(grid, inside)
    cuts = np.unique([0, *np.searchsorted(grid, inside), len(grid) - 1])
    return (grid[first : last + 1] for first, last in pairwise(cuts))
