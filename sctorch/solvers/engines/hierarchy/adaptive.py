"""A run in which each member has its own steps, where it can. All of them land on each stop."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.progress import Progress
from sctorch.models.packing import unpack
from sctorch.models.timing import BLIND_STEPS
from sctorch.solvers.energy import descends
from sctorch.solvers.engines.batched.clock import Clock
from sctorch.solvers.engines.fused import control
from sctorch.solvers.engines.hierarchy.kernels import ORDER
from sctorch.solvers.engines.hierarchy.steps import Steps, for_each_member, steps_for
from sctorch.solvers.engines.observing import Series, observe, run_of
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.resting import in_float64
from sctorch.solvers.stalling import Watchdog
from sctorch.solvers.status import Status

# The coupling acts explicitly. A mode that it damps at the rate λ needs a step under 3.3/λ, and one that it
# turns under 2.2/λ. One that it only strengthens is stable at any step, but could pass for still if it grew.
_STABLE_IF_MUTUAL = 3.0
_STABLE_OTHERWISE = 2.0
_SHARE_OF_THE_GAIN = 0.25

_SHORTEST_STEP = 1e-14  # as a share of the time. A member that needs less has diverged.
_ROUNDING = 1e-13  # of a step, which the extrapolation magnifies some 300 times
_NO_ERROR = 1e-30  # keeps a member that does not move from dividing by 0

# A user's field or variable may damp faster than was foreseen. A member that is nearly still then has steps
# rejected at the edge of stability, where it would jitter for ever and never settle. So they are shortened.
_NEARLY_STILL = 100  # tolerances, as a speed
_BACK_FROM_THE_EDGE = 0.8


@dataclass
class _Running:
    """The members that have not left the run, `[member, …]`."""

    index: np.ndarray  # in the flattened batch
    states: np.ndarray  # in float64
    values: np.ndarray  # of all its variables, on one axis
    trend: np.ndarray  # see `Steps.attempt`
    h: np.ndarray  # the step to try next
    longest: np.ndarray
    pace: np.ndarray  # the strongest pull plus T, which is the scale of its speed
    speed: np.ndarray  # in its last step, as a share of that. It is NaN once the member is lost.

    def __getitem__(self, rows: np.ndarray) -> "_Running":
        return _Running(*(values[rows] for values in vars(self).values()))

    def whole_states(self, n_modes: int | None = None) -> np.ndarray:
        """As the model has them, but with only the first `n_modes`."""
        states = self.states[:, :, :n_modes]
        if not self.values.size:
            return states
        return np.hstack([states.reshape(len(states), -1), self.values])


class AdaptiveRun:
    def __init__(self, problem: Problem, state: Tensor, progress: Progress) -> None:
        n_members = problem.batch_shape.numel()
        self.problem = problem
        self.progress = progress
        self.watchdog = Watchdog(problem)
        self.n_tries = 0
        self.last_states = state.detach().reshape(n_members, *problem.model.state_shape).contiguous()
        self.status = np.full(n_members, Status.UNSETTLED, np.int8)

        model, wide_states = in_float64(problem.model, 0, state)
        self.in_float64 = replace(problem, model=model)
        self.part = self.in_float64
        self.clock = Clock(problem.timing, wide_states)

        rates = problem.rates
        longest = for_each_member(problem, self._longest_steps())
        held, opinions = unpack(model, self.last_states.double().reshape(wide_states.shape))
        pace = rates.conviction + rates.gain + as_array(held.model.temperature_at(problem.times[-1]))
        states = opinions.reshape(n_members, len(model.population), -1, 2).contiguous()
        values = self.last_states.flatten(1)[:, states[0].numel() :]
        self.running = _Running(
            index=np.arange(n_members),
            states=states.numpy(),
            values=values.double().numpy().copy(),
            trend=np.zeros((n_members, len(model.population), 3)),
            h=np.minimum(longest, for_each_member(problem, 1 / rates.stiffest)),
            longest=longest,
            pace=for_each_member(problem, pace),
            speed=np.full(n_members, np.inf),
        )
        self.steps = self._steps()

    def _steps(self) -> Steps:
        return steps_for(self.part, self.running.states, self.running.values, self.clock)

    def _longest_steps(self) -> np.ndarray:
        """Convictions act implicitly. They limit a step only lest it pass over a smooth change."""
        rates = self.problem.rates
        timing = self.problem.timing
        t_end = self.problem.times[-1]
        if descends(self.problem):
            damping = rates.social - rates.gain
            longest = _STABLE_IF_MUTUAL / (damping + _SHARE_OF_THE_GAIN * rates.gain + 1 / t_end)
        else:
            rate = rates.conviction + rates.social if timing.varies else rates.social
            longest = _STABLE_OTHERWISE / (rate + 1 / t_end)
        return np.minimum(longest, t_end / BLIND_STEPS) if timing.unlisted else longest

    def run(self) -> Run:
        problem = self.problem
        times = problem.times
        pieces = [self._observed(0.0)] if times[0] == 0 else []
        for first, last in pairwise([0.0, *problem.timing.breaks(times[-1]), times[-1]]):
            self.clock.keep_within(first, last)
            stops = times[(times > first) & (times <= last)]
            for number, (start, end) in enumerate(pairwise(np.unique([first, *stops, last]))):
                self._advance(start, end)
                if problem.until_rest:
                    self._go_on_with(self.running.speed > problem.rest)
                elif number < len(stops):
                    pieces.append(self._observed(end))

        self._go_on_with(np.zeros(len(self.running.index), bool))
        state = self.last_states.reshape(*problem.batch_shape, *problem.model.state_shape)
        if problem.until_rest:
            pieces = [observe(problem, problem.model, np.zeros(0), state[None])]
        series = {key: torch.cat([piece[key] for piece in pieces]) for key in pieces[0]}
        return run_of(series, state, self.status.reshape(problem.batch_shape))

    def _advance(self, start: float, end: float) -> None:
        running = self.running
        left = np.where(np.isnan(running.speed), 0, end - start)
        while left.any():
            is_moving = left > 0
            h = running.h[is_moving].min() if self.steps.keeps_in_step else running.h
            steps = left / np.maximum(np.ceil(left / h), 1)  # even ones, so that none is a sliver
            is_kept = self._try(end - left, steps)
            left -= steps * is_kept

            is_lost = is_moving & (running.h < _SHORTEST_STEP * (end - left + 1 / running.pace))
            if is_lost.any():
                running.speed[is_lost] = np.nan
                running.states[is_lost] = np.nan
                running.values[is_lost] = np.nan
                left[is_lost] = 0
            self._review(end - left, left > 0)

    def _try(self, t: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Returns whose steps were kept, and chooses the next."""
        running = self.running
        ratio, distance = self.steps.attempt(t, steps, running.trend)
        is_moving = steps > 0
        is_rejected = is_moving & (ratio > 1)
        is_kept = is_moving & ~(is_rejected.any() if self.steps.keeps_in_step else is_rejected)

        reach = steps * running.pace
        has_variables = running.values.size > 0
        if self.problem.until_rest and (self.problem.linear_field is None or has_variables):
            tolerance = self.problem.solver.rtol + self.problem.solver.atol
            jitters = is_rejected & (running.speed < _NEARLY_STILL * tolerance)
            jitters &= (reach > 1) | has_variables  # which have a pace of their own
            running.longest[jitters] = _BACK_FROM_THE_EDGE * steps[jitters]
        shows_speed = np.maximum(distance, reach * self.problem.rest) > _ROUNDING
        np.divide(distance, reach, out=running.speed, where=is_kept & shows_speed)

        factor = control.SAFETY * (ratio + _NO_ERROR) ** (-1 / ORDER)
        h = steps * np.minimum(np.maximum(factor, control.LEAST_FACTOR), control.GREATEST_FACTOR)
        np.maximum(h, running.h, out=h, where=factor >= 1)  # a stop may have cut this step short
        np.minimum(h, running.longest, out=running.h, where=is_moving)
        return is_kept

    def _review(self, t: np.ndarray, is_moving: np.ndarray) -> None:
        self.n_tries += 1
        self.progress(1 - (len(t) - t.sum() / self.problem.times[-1]) / len(self.status))
        if self.watchdog.is_due(self.n_tries) and is_moving.any():
            members = self.running.index[is_moving]
            self.watchdog.check(self.n_tries, members, t[is_moving], self.part.model, self._first_modes(1))

    def _first_modes(self, count: int | None) -> Tensor:
        states = self.running.whole_states(count).copy()
        return torch.from_numpy(states.reshape(*self.part.batch_shape, *states.shape[1:]))

    def _observed(self, t: float) -> Series:
        """The order parameters need only the first mode."""
        problem = self.problem
        states = self._first_modes(None if problem.keep_states or problem.record else 1)
        return observe(problem, problem.model, np.array([t]), states.to(self.last_states.dtype)[None])

    def _go_on_with(self, stays: np.ndarray) -> None:
        """The others leave the run, with their present states and speeds."""
        if stays.all():
            return
        leaving = self.running[~stays]
        conditions = [np.isnan(leaving.speed), leaving.speed <= self.problem.rest]
        self.status[leaving.index] = np.select(
            conditions, [Status.DIVERGED, Status.SETTLED], Status.UNSETTLED
        )
        self.last_states.numpy()[leaving.index] = leaving.whole_states()
        self.running = self.running[stays]
        if stays.any():
            self.part = self.in_float64.part(self.running.index)
            self.steps = self._steps()
