"""The general engine: any model, on any device, by torchdiffeq."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor
from torchdiffeq import odeint

from sctorch.models import OttAntonsen
from sctorch.solvers import mobius
from sctorch.solvers.members import take
from sctorch.solvers.result import DIVERGED, SETTLED, UNSETTLED
from sctorch.solvers.task import Run, Task

_HELD_BYTES = 2**22  # of states at once: torchdiffeq keeps one for each time that it is asked for
_HELD_STEPS = 1000
_FAILURES = ("underflow in dt", "non-finite values", "max_num_steps")

Report = Callable[[float], None]


class _Field:
    """The model as torchdiffeq calls it, with a report of the time reached."""

    def __init__(self, task: Task, report: Report) -> None:
        self.model = task.model
        if task.solver.method != "scipy_solver":
            self.callback_step = lambda t, state, step: report(float(t) / task.times[-1])

    def __call__(self, t: Tensor, state: Tensor) -> Tensor:
        return self.model(t, state)


def integrate(task: Task, state: Tensor, report: Report) -> Run:
    return _until_rest(task, state, report) if task.until_rest else _isolated(task, 0.0, state, report)


def _isolated(task: Task, start: float, state: Tensor, report: Report) -> Run:
    """Record a run. One member's failure stops torchdiffeq, so a batch that fails is run again in halves."""
    members, axes = task.batch_shape.numel(), len(task.model.state_shape)
    run = _recorded(task, start, state, report)
    if run is not None:
        return run
    halves = [
        _isolated(task.part(index), start, take(state, task.batch_shape, index, axes), report)
        for index in np.array_split(np.arange(members), 2)
    ]
    kept = [half.states for half in halves if half.states is not None]
    return Run(
        sums=torch.cat([half.sums for half in halves], 1).reshape(len(task.times), *task.batch_shape, -1),
        state=torch.cat([half.state for half in halves]).reshape(state.shape),
        states=torch.cat(kept, 1).reshape(-1, *state.shape) if kept else None,
        outcome=np.concatenate([half.outcome for half in halves]).reshape(task.batch_shape),
    )


def _recorded(task: Task, start: float, state: Tensor, report: Report, carefully: bool = False) -> Run | None:
    """The run, or None if torchdiffeq failed on a batch of several."""
    model, first = task.model, state
    sums: list[Tensor] = []
    states: list[Tensor] = []
    if task.solver.step is None:
        legs = _adaptive_legs(task, _Field(task, report), start, state, 1 if carefully else _HELD_BYTES)
    else:
        legs = _fixed_legs(task, _Field(task, report), start, state)
    try:
        for leg in legs:
            sums.extend(model.population.group_sums(model.phasors(leg)))
            states.extend(leg if task.keep_states else ())
            state = leg[-1]
    except AssertionError as failure:
        if not str(failure).startswith(_FAILURES):
            raise
        if task.batch_shape.numel() > 1:
            return None
        if not carefully:  # once more, a time at a time, to keep the records from before the failure
            return _recorded(task, start, first, report, carefully=True)
        state = torch.full_like(state, np.nan)
        missing = len(task.times) - len(sums)
        sums += [model.population.group_sums(model.phasors(state))] * missing
        states += [state] * missing * task.keep_states
    return Run(
        torch.stack(sums), state.clone(), torch.stack(states) if states else None, _outcome(task, state)
    )


def _times(values: Any, state: Tensor) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float64, device=state.device)  # float32 breaks long runs


def _adaptive_legs(task: Task, field: _Field, t: float, state: Tensor, held: int) -> Iterator[Tensor]:
    """The states at the task's times, a few at once."""
    solver, times, longest = task.solver, task.times, float(task.longest_step.min())
    if times[0] == t:
        yield state[None]
        times = times[1:]
    count = max(1, held // state.nbytes)
    for first in range(0, len(times), count):
        leg = [t, *times[first : first + count]]
        options: dict[str, Any] = {
            "norm": lambda error: error.abs().max(),  # the default, a mean, hides one member's error
            "first_step": min(longest / 10, leg[-1] - t),
            "max_step": longest,
            "max_num_steps": int(min(2e4 + 1e3 * (leg[-1] - t) / longest, 2**31 - 1)),
        }
        options = {"solver": "LSODA"} if solver.method == "scipy_solver" else options
        states = odeint(
            field,
            state,
            _times(leg, state),
            rtol=solver.rtol,
            atol=solver.atol,
            method=solver.method,
            options=options,
        )[1:]
        yield states
        t, state = leg[-1], states[-1]


def _fixed_legs(task: Task, field: _Field, t: float, state: Tensor) -> Iterator[Tensor]:
    """The states at the task's times, one by one."""
    step = task.solver.step or 0.0

    def along(grid: Any, state: Tensor) -> Tensor:
        grid = _times(grid, state)
        if task.solver.method == "mobius":
            for t, h in zip(grid.to(state.dtype), grid.diff().to(state.dtype), strict=False):
                field.callback_step(t, state, h)
                state = mobius.step(cast(OttAntonsen, task.model), t, h, state)
            return state
        options = {"grid_constructor": lambda *_: grid}
        return odeint(field, state, grid[:: len(grid) - 1], method=task.solver.method, options=options)[-1]

    taken = round(t / step)
    for whole, left in zip(*task.solver.grid(task.times), strict=True):
        while taken < whole:
            numbers = np.arange(taken, min(whole, taken + _HELD_STEPS) + 1)
            state, taken = along(step * numbers, state), numbers[-1]
        yield (along([step * taken, step * taken + left], state) if left else state)[None]


@torch.no_grad()
def _outcome(task: Task, state: Tensor) -> np.ndarray:
    population = task.model.population
    velocity = task.model(state.new_tensor(task.times[-1]), state).abs()
    velocity = velocity.reshape(*task.batch_shape, len(population), -1).amax(-1)
    speed = (
        (velocity / (population.rho + state.new_tensor(task.rates.gain)[..., None])).amax(-1).cpu().numpy()
    )
    return np.select([~np.isfinite(speed), speed <= task.rest], [DIVERGED, SETTLED], UNSETTLED).astype(
        np.int8
    )


def _until_rest(task: Task, state: Tensor, report: Report) -> Run:
    """Run from each time to the next, with only the members that still move."""
    model, members, shape = task.model, task.batch_shape.numel(), state.shape
    states, outcome = state.reshape(members, *model.state_shape), np.full(members, UNSETTLED, np.int8)
    moving, t = np.arange(members), 0.0
    for end in task.times:
        part = task if len(moving) == members else task.part(moving)
        rows = torch.as_tensor(moving, device=state.device)
        start = states[rows].reshape(*part.batch_shape, *model.state_shape)
        done = 1 - len(moving) / members
        run = _isolated(dataclasses.replace(part, times=np.array([end])), t, start, lambda _: report(done))  # noqa: B023
        states[rows], outcome[moving] = run.state.reshape(-1, *model.state_shape), run.outcome.reshape(-1)
        moving, t = np.flatnonzero(outcome == UNSETTLED), end
        if not len(moving):
            break
    state = states.reshape(shape)
    return Run(
        model.population.group_sums(model.phasors(state))[None],
        state,
        None,
        outcome.reshape(task.batch_shape),
    )
