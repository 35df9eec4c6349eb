"""The reference engine: any model, on any device, by torchdiffeq."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sctorch.core.progress import Progress, share_of
from sctorch.models import Model
from sctorch.solvers.engines.observing import SUMS, Series, observe, run_of, status_at_end
from sctorch.solvers.engines.segments import cut_into_segments, run_segment
from sctorch.solvers.gradients import checkpointed
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.status import Status

_HELD_BYTES = 2**22  # of states at once: torchdiffeq keeps one for each time that it is asked for
_LOOKS_BETWEEN_MEASUREMENTS = 8  # of a model's rates, which cost as much as the steps between two looks
_FAILURES = ("underflow in dt", "non-finite values", "max_num_steps")  # it raises them as assertions


def obstacle(problem: Problem) -> str | None:
    return None


def states_held(problem: Problem) -> float:
    """The stages of a step and torch's intermediate results; or what autograd keeps of a whole segment."""
    return (2000 if problem.grad else 40) * problem.batch_shape.numel()


def run(problem: Problem, state: Tensor, progress: Progress) -> Run:
    if problem.until_rest:
        return _until_rest(problem, state, progress)
    return _run_from(_with_rates_at(problem, state, 0.0), 0.0, state, progress)


def _with_rates_at(problem: Problem, state: Tensor, t: float) -> Problem:
    """A user's equations may be faster in this state than in those on which they were first tried."""
    return replace(problem, rates=problem.rates.measured_at(problem.model, state, t))


def _run_from(problem: Problem, start: float, state: Tensor, progress: Progress) -> Run:
    series, state = _isolated(problem, start, state, progress)
    return run_of(series, state, status_at_end(problem, state))


def _isolated(problem: Problem, start: float, state: Tensor, progress: Progress) -> tuple[Series, Tensor]:
    """One member's failure stops torchdiffeq, so a batch that fails is run again in halves."""
    whole = _recorded(problem, start, state, progress)
    if whole is not None:
        return whole
    (first, first_state), (second, second_state) = (
        _isolated(problem.part(index), start, problem.part_of(state, index), progress)
        for index in np.array_split(np.arange(problem.batch_shape.numel()), 2)
    )
    series = {key: torch.cat([first[key], second[key]], 1).unflatten(1, problem.batch_shape) for key in first}
    return series, torch.cat([first_state, second_state]).reshape(state.shape)


def _recorded(
    problem: Problem, start: float, first_state: Tensor, progress: Progress, carefully: bool = False
) -> tuple[Series, Tensor] | None:
    """The series and the last state, or None if torchdiffeq failed on a batch of several."""
    grad = problem.grad and not carefully
    records_at_once = 1 if carefully else max(1, _HELD_BYTES // first_state.nbytes)
    segments = cut_into_segments(problem, start, records_at_once, grad)
    pieces: list[Series] = []

    def advance(model: Model, number: int, state: Tensor) -> tuple[Series, Tensor]:
        states, onward = run_segment(problem, model, segments[number], state, progress)
        is_last = number + 1 == len(segments)
        return observe(problem, model, segments[number].stops, states), states[-1] if is_last else onward

    state = first_state
    try:
        if grad:
            return checkpointed(advance, len(segments), problem.model, state, problem.times[-1])
        for number in range(len(segments)):
            with torch.no_grad():
                piece, state = advance(problem.model, number, state)
            pieces.append(piece)
    except AssertionError as failure:
        if not str(failure).startswith(_FAILURES):
            raise
        if problem.batch_shape.numel() > 1:
            return None
        if not carefully:  # once more, a time at a time, to keep the records from before the failure
            return _recorded(problem, start, first_state, progress, carefully=True)
        state = torch.full_like(state, np.nan)
        missed = problem.times[sum(len(piece[SUMS]) for piece in pieces) :]
        pieces.append(observe(problem, problem.model, missed, state.expand(len(missed), *state.shape)))
    series = {key: torch.cat([piece[key] for piece in pieces if key in piece]) for key in pieces[-1]}
    return series, state.clone()


def _until_rest(problem: Problem, state: Tensor, progress: Progress) -> Run:
    """Run from each time to the next, with only the members that still move."""
    model = problem.model
    state_shape = model.state_shape
    n_members = problem.batch_shape.numel()
    states = state.reshape(n_members, *state_shape)
    status = np.full(n_members, Status.UNSETTLED, np.int8)
    moving = np.arange(n_members)
    t = 0.0
    for number, end in enumerate(problem.times):
        if number % _LOOKS_BETWEEN_MEASUREMENTS == 1:
            problem = _with_rates_at(problem, states.reshape(state.shape), t)
        part = problem if len(moving) == n_members else problem.part(moving)
        rows = torch.as_tensor(moving, device=state.device)
        start = states[rows].reshape(*part.batch_shape, *state_shape)
        done = 1 - len(moving) / n_members * (1 - t / problem.times[-1])
        stage = _run_from(replace(part, times=np.array([end])), t, start, share_of(progress, done, done))
        states[rows] = stage.state.reshape(-1, *state_shape)
        status[moving] = stage.status.reshape(-1)
        moving = np.flatnonzero(status == Status.UNSETTLED)
        t = end
        if not len(moving):
            break
    state = states.reshape(state.shape)
    sums = model.group_sums(state)
    return Run(sums[None], state, None, status.reshape(problem.batch_shape))
