"""The hierarchy engine, as the dispatcher sees it. Each member has its own step, unless time matters."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.progress import Progress
from sctorch.core.variables import variables_of
from sctorch.models.contract import has_users_code
from sctorch.models.timing import BLIND_STEPS
from sctorch.models.trial_states import state_at
from sctorch.solvers.engines.batched.clock import Clock
from sctorch.solvers.engines.fused import control
from sctorch.solvers.engines.observing import Series, observe, run_of
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.resting import in_float64
from sctorch.solvers.stalling import Watchdog
from sctorch.solvers.status import Status

_STABLE_TO = 3.0  # the coupling acts explicitly, and a mode that it damps at rate λ needs a step under 3.55/λ
_SHORTEST_STEP = 1e-14  # as a share of the time. A member that needs less has diverged.
_TELLING_STEP = 1e-2  # in units of the shortest time. Over less, a speed near rest is lost in rounding.

# A member that is nearly still has a step rejected only at the edge of stability, where it never settles.
_NEARLY_STILL = 100  # tolerances, as a speed
_BACK_FROM_THE_EDGE = 0.8


def obstacle(problem: Problem) -> str | None:
    model = problem.model
    if not model.has_modes():
        return "it runs FokkerPlanck only"
    if not model.rests_in_von_mises():
        return f"{'a Variable' if variables_of(model) else type(model).__name__} changes the equations"
    if problem.grad:
        return "it gives no gradients"
    if not model.population.phi.is_cpu:
        return "it runs on the CPU only"
    if not problem.solver.is_default:
        return f"it has a method of its own, and not method={problem.solver.method!r}"
    if has_users_code(model) and in_float64(model, 0, state_at(model))[1].dtype != torch.float64:
        return "it works in float64, which this coupling does not take"
    return None


def states_held(problem: Problem) -> float:
    """Its own copy in float64, and what it hands back. Unless H comes from blocks, the six trials too."""
    has_blocks = problem.linear_field is not None and problem.linear_field.only_blocks is not None
    widening = 8 / problem.model.population.phi.element_size()
    return widening * (10 + (4 if has_blocks else 20) * problem.batch_shape.numel())


def run(problem: Problem, state: Tensor, progress: Progress) -> Run:
    batch = _Batch(problem, state, progress)
    t_end = problem.times[-1]
    pieces = [batch.observed(0.0)] if problem.times[0] == 0 else []
    for first, last in pairwise([0.0, *problem.timing.breaks(t_end), t_end]):
        batch.clock.keep_within(first, last)
        stops = problem.times[(problem.times > first) & (problem.times <= last)]
        for start, end in pairwise(np.unique([first, *stops, last])):
            batch.advance(start, end)
            if problem.until_rest:
                batch.leave_the_still()
            elif end in stops:
                pieces.append(batch.observed(end))
            if not len(batch.members):
                break

    batch.leave(np.ones(len(batch.members), bool))
    last_state = batch.last_states.reshape(state.shape)
    if problem.until_rest:
        pieces = [observe(problem, problem.model, np.zeros(0), last_state[None])]
    series = {key: torch.cat([piece[key] for piece in pieces]) for key in pieces[0]}
    return run_of(series, last_state, batch.status.reshape(problem.batch_shape))


class _Batch:
    """The members that still run, with their modes as the kernels lay them out, and the ends of the rest."""

    def __init__(self, problem: Problem, state: Tensor, progress: Progress) -> None:
        from sctorch.solvers.engines.hierarchy.steps import ORDER, steps_for  # numba is slow to import

        self.steps_for = steps_for
        self.exponent = -1 / ORDER
        self.problem = problem
        self.progress = progress
        self.watchdog = Watchdog(problem)
        self.n_tries = 0
        n_members = problem.batch_shape.numel()
        self.last_states = state.reshape(n_members, *state.shape[-3:])
        self.status = np.full(n_members, Status.UNSETTLED, np.int8)

        model, state = in_float64(problem.model, 0, state)
        self.in_float64 = replace(problem, model=model)
        self.part = self.in_float64
        self.clock = Clock(problem.timing, state)
        self.members = np.arange(n_members)
        self.modes = _laid_out(state)
        self.steps = steps_for(self.part, self.modes, self.clock)

        def of_members(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, problem.batch_shape).flatten()

        rates = problem.rates
        t_end = problem.times[-1]
        longest = _STABLE_TO / (rates.fastest if problem.timing.varies else rates.social + 1 / t_end)
        self.longest = of_members(
            np.minimum(longest, t_end / BLIND_STEPS if problem.timing.unlisted else t_end)
        )
        self.h = np.minimum(self.longest, of_members(1 / rates.stiffest))
        self.pace = of_members(rates.conviction + rates.gain + as_array(model.temperature_at(t_end)))
        self.speed = np.full(n_members, np.inf)  # as a share of that pace. It is NaN once a member is lost.

    def advance(self, start: float, end: float) -> None:
        left = np.where(np.isnan(self.speed), 0, end - start)
        while left.any():
            is_moving = left > 0
            h = self.h[is_moving].min() if self.clock.varies else self.h
            steps = left / np.maximum(np.ceil(left / h), 1)  # even ones, so that none is a sliver
            is_kept = self._try(end - left.max(), steps)
            left = np.where(is_kept, left - steps, left)

            is_lost = is_moving & (self.h < _SHORTEST_STEP * (end - left + 1 / self.pace))
            if is_lost.any():
                self.speed[is_lost] = np.nan
                self._by_member()[:, 1:-1, is_lost] = np.nan
                left[is_lost] = 0
            self._review(end - left, left > 0)

    def _try(self, t: float, steps: np.ndarray) -> np.ndarray:
        """Returns whose steps were kept, and chooses the next."""
        ratio, change = self.steps.attempt(t, steps)
        is_moving = steps > 0
        is_rejected = is_moving & (ratio > 1)
        is_kept = is_moving & ~(is_rejected.any() if self.clock.varies else is_rejected)

        solver = self.problem.solver
        if not self.clock.varies:
            jitters = is_rejected & (self.speed < _NEARLY_STILL * (solver.rtol + solver.atol))
            jitters &= steps * self.pace > 1
            self.longest[jitters] = _BACK_FROM_THE_EDGE * steps[jitters]
        reach = steps * self.pace
        np.divide(change, reach, out=self.speed, where=is_kept & (reach > _TELLING_STEP))

        with np.errstate(divide="ignore"):
            factor = control.SAFETY * ratio**self.exponent
        h = steps * np.minimum(np.maximum(factor, control.LEAST_FACTOR), control.GREATEST_FACTOR)
        h = np.where(factor >= 1, np.maximum(h, self.h), h)  # a step may have been cut short by a stop
        np.minimum(h, self.longest, out=self.h, where=is_moving)
        return is_kept

    def _review(self, t: np.ndarray, is_moving: np.ndarray) -> None:
        self.n_tries += 1
        self.progress(1 - (1 - t / self.problem.times[-1]).sum() / len(self.status))
        if self.watchdog.is_due(self.n_tries) and is_moving.any():
            first_modes = self._states(1).reshape(*self.part.batch_shape, -1, 1, 2)
            self.watchdog.check(
                self.n_tries, self.members[is_moving], t[is_moving], self.part.model, first_modes
            )

    def observed(self, t: float) -> Series:
        """The order parameters need only the first mode."""
        problem = self.problem
        states = self._states(self.last_states.shape[-2] if problem.keep_states or problem.record else 1)
        states = states.to(self.last_states.dtype).reshape(1, *problem.batch_shape, *states.shape[1:])
        return observe(problem, problem.model, np.array([t]), states)

    def leave_the_still(self) -> None:
        goes_on = self.speed > self.problem.rest
        if goes_on.all():
            return
        self.leave(~goes_on)
        if len(self.members):
            self.part = self.in_float64.part(self.members)
            self.steps = self.steps_for(self.part, self.modes, self.clock)

    def leave(self, leaves: np.ndarray) -> None:
        """Keep the present states of these members as their last, and go on without them."""
        if not leaves.any():
            return
        speed = self.speed[leaves]
        conditions = [np.isnan(speed), speed <= self.problem.rest]
        members = self.members[leaves]
        self.status[members] = np.select(conditions, [Status.DIVERGED, Status.SETTLED], Status.UNSETTLED)
        by_member = self._by_member()
        self.last_states.numpy()[members] = by_member[:, 1:-1, leaves].transpose(2, 3, 1, 0)

        stays = ~leaves
        self.modes = np.ascontiguousarray(by_member.compress(stays, 2)).reshape(*by_member.shape[:2], -1)
        self.members = self.members[stays]
        self.longest = self.longest[stays]
        self.h = self.h[stays]
        self.pace = self.pace[stays]
        self.speed = self.speed[stays]

    def _by_member(self) -> np.ndarray:
        """A view of the modes, `[2, M + 2, member, N]`."""
        return self.modes.reshape(*self.modes.shape[:2], len(self.members), -1)

    def _states(self, n_modes: int) -> Tensor:
        """`[member, N, n_modes, 2]`."""
        return torch.from_numpy(self._by_member()[:, 1 : n_modes + 1].transpose(2, 3, 1, 0).copy())


def _laid_out(state: Tensor) -> np.ndarray:
    """`[2, M + 2, class]`, between Z_0 = 1 and Z_{M+1} = 0."""
    by_class = state.detach().flatten(0, -3).numpy()
    modes = np.zeros((2, by_class.shape[1] + 2, len(by_class)))
    modes[0, 0] = 1
    modes[:, 1:-1] = by_class.T
    return modes
