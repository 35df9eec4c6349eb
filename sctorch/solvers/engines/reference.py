"""The general engine: any model, on any device, by torchdiffeq."""

import dataclasses

import numpy as np
import torch
from torch import Tensor

from sctorch.core.progress import Report
from sctorch.models import Model
from sctorch.models.members import take
from sctorch.solvers.engines.segments import plan, run_leg
from sctorch.solvers.gradients import checkpointed
from sctorch.solvers.problem import Run, Task
from sctorch.solvers.result import DIVERGED, SETTLED, UNSETTLED

_HELD_BYTES = 2**22  # of states at once: torchdiffeq keeps one for each time that it is asked for
_FAILURES = ("underflow in dt", "non-finite values", "max_num_steps")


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
    grad, first = task.grad and not carefully, state
    legs = plan(task, start, 1 if carefully else max(1, _HELD_BYTES // state.nbytes), grad)

    def record(model: Model, states: Tensor) -> list[Tensor]:
        return [model.population.group_sums(model.phasors(states)), *[states] * task.keep_states]

    def advance(model: Model, number: int, state: Tensor) -> tuple[list[Tensor], Tensor]:
        states, onward = run_leg(task, model, legs[number], state, report)
        return record(model, states), states[-1] if number + 1 == len(legs) else onward

    records = []
    try:
        if grad:
            *joined, state = checkpointed(advance, len(legs), task.model, state, task.times[-1])
            records.append(joined)
        for number in range(0 if grad else len(legs)):
            with torch.no_grad():
                recorded, state = advance(task.model, number, state)
            records.append(recorded)
    except AssertionError as failure:
        if not str(failure).startswith(_FAILURES):
            raise
        if task.batch_shape.numel() > 1:
            return None
        if not carefully:  # once more, a time at a time, to keep the records from before the failure
            return _recorded(task, start, first, report, carefully=True)
        state = torch.full_like(state, np.nan)
        missing = len(task.times) - sum(len(each[0]) for each in records)
        records.append(record(task.model, state.expand(missing, *state.shape)))
    sums, *kept = map(torch.cat, zip(*records, strict=True))
    return Run(sums, state.clone(), kept[0] if kept else None, _outcome(task, state))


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
        done = 1 - len(moving) / members * (1 - t / task.times[-1])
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
