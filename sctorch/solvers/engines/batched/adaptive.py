"""A run by dopri5, in which each member has its own time and its own step.

The steps are chosen on the device, so a GPU is kept busy: the host looks only now and then, to see who has
finished. A model that depends on time can be told only one time, so its members keep in step.
"""

import math
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.progress import Progress
from sctorch.solvers.engines.batched.batch import Batch
from sctorch.solvers.engines.fused import control
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.stalling import Watchdog

# A user's field may jump, which takes far shorter steps than a linear one ever needs.
_SHORTEST_STEP = 1e-15  # as a share of the time, which could not count less. One that needs it has diverged.

# A member that is nearly still has a step rejected only at the edge of stability, where it would jitter for
# ever and never settle. Its steps are then kept shorter.
_NEARLY_STILL = 100  # tolerances, as a speed
_BACK_FROM_THE_EDGE = 0.8

_RECORDED_BYTES = 2**25  # of the states that are interpolated within one step
_FIRST_MEASUREMENT = 32  # tries, after which a model's rates are measured again whenever the tries double

# Off the CPU, the host lets so many tries go by between two looks.
_FEWEST_UNSEEN = 8
_MOST_UNSEEN = 64


@dataclass
class Paces:
    """Where each member is, `[M]`. Times are in float64, since float32 breaks long runs."""

    t: Tensor
    h: Tensor  # the step to try next
    longest: Tensor
    place: Tensor  # the first of the problem's times that it has not yet reached
    speed: Tensor  # when it was last measured
    is_moving: Tensor
    is_lost: Tensor

    def __getitem__(self, rows: Tensor) -> "Paces":
        return Paces(*(getattr(self, each.name)[rows] for each in fields(self)))


class AdaptiveRun:
    def __init__(self, problem: Problem, state: Tensor) -> None:
        self.problem = problem
        self.batch = Batch(problem, state)
        self.watchdog = Watchdog(problem)
        self.sees_each_step = state.is_cpu  # where to look costs nothing
        self.n_tries = 0
        self.next_measurement = _FIRST_MEASUREMENT
        self.times = torch.as_tensor(problem.times, dtype=torch.float64, device=state.device)

        self.batch.measure_rates()
        longest = self._longest_steps()
        n_recorded = self.batch.logbook.n_at_start if self.batch.logbook else 0
        self.paces = Paces(
            t=torch.zeros_like(longest),
            h=longest / control.FIRST_STEP_SHORTER_BY,
            longest=longest,
            place=torch.full_like(longest, n_recorded, dtype=torch.int64),
            speed=torch.full_like(longest, math.inf),
            is_moving=torch.ones_like(longest, dtype=torch.bool),
            is_lost=torch.zeros_like(longest, dtype=torch.bool),
        )
        self.most_records = self._most_records(state)

    def _longest_steps(self) -> Tensor:
        part = self.batch.stages.problem
        longest = np.broadcast_to(part.longest_step, part.batch_shape).flatten()
        if part.timing.varies:
            longest[:] = longest.min()
        return self.times.new_tensor(longest)

    def _most_records(self, state: Tensor) -> int:
        """How many recorded times one step may cover: all that the longest can, if they fit in memory."""
        times = self.problem.times
        if self.problem.until_rest:
            return len(times)
        within_a_step = np.searchsorted(times, times + self.problem.longest_step.max(), "right")
        most = (within_a_step - np.arange(len(times))).max() + 1
        return int(max(1, min(most, _RECORDED_BYTES // state.nbytes)))

    def run(self, progress: Progress) -> Run:
        t_end = float(self.problem.times[-1])
        breaks = self.problem.timing.breaks(t_end).tolist()
        for start, end in pairwise([0.0, *breaks, t_end]):
            self._run_between(start, end, progress)
        self._finish(np.arange(len(self.batch.members)))
        return self.batch.result()

    def _run_between(self, start: float, end: float, progress: Progress) -> None:
        batch = self.batch
        batch.clock.keep_within(start, end)
        batch.stages.set_slope(0, start, batch.stages.state)
        self.paces.is_moving = ~self.paces.is_lost
        reaches = self._reaches(end)
        n_unseen = 1 if self.sees_each_step else _FEWEST_UNSEEN
        while True:
            for _ in range(n_unseen):
                self._try_step(reaches, end)
            self.n_tries += n_unseen

            paces = self.paces
            t, h, moving = as_array(torch.stack([paces.t, paces.h, paces.is_moving]))  # the one wait
            is_moving = moving > 0
            if not is_moving.any():
                return
            self._review(t, is_moving, progress)
            if not self.sees_each_step:
                n_unseen = self._tries_before_next_look((end - t[is_moving]) / h[is_moving])

    def _reaches(self, end: float) -> Tensor:
        """For each place, how far a step may go from just before it."""
        places = np.arange(len(self.problem.times) + 1) + self.most_records - 1
        return self.times.new_tensor(np.minimum(self.problem.times.take(places, mode="clip"), end))

    def _try_step(self, reaches: Tensor, end: float) -> None:
        paces = self.paces
        stages = self.batch.stages
        keeps_in_step = self.batch.clock.varies
        reach = reaches[paces.place]
        left = reach - paces.t
        is_cut_short = left <= paces.h
        step = torch.minimum(paces.h, left) * paces.is_moving
        if keeps_in_step:  # the first member gives the time, and may itself be lost
            stages.try_step(paces.t.amax(0, keepdim=True), step.amax().expand_as(step))
        else:
            stages.try_step(paces.t, step)

        ratio = stages.error_ratios().nan_to_num(math.inf)
        is_rejected = (ratio > 1) & paces.is_moving
        accepted = paces.is_moving & ~(is_rejected.any() if keeps_in_step else is_rejected)
        arrival = torch.where(is_cut_short, reach, paces.t + step).where(accepted, paces.t)
        self._pass_times(arrival, accepted)
        paces.t = arrival

        if self.problem.until_rest:
            solver = self.problem.solver
            jitters = is_rejected & (paces.speed < _NEARLY_STILL * (solver.rtol + solver.atol))
            paces.longest = torch.where(jitters, _BACK_FROM_THE_EDGE * step, paces.longest)
        h = step * (control.SAFETY * ratio**control.EXPONENT).clamp(
            control.LEAST_FACTOR, control.GREATEST_FACTOR
        )
        h = torch.where(is_cut_short & ~is_rejected, torch.maximum(h, paces.h), h)
        h = torch.minimum(h, paces.longest).where(paces.is_moving, paces.h)

        paces.is_lost |= paces.is_moving & (h < _SHORTEST_STEP * torch.maximum(arrival, paces.longest))
        paces.is_moving &= (arrival < end) & ~paces.is_lost & ~(paces.speed <= self.problem.rest)
        paces.h = h.where(~paces.is_lost, paces.longest).amin().expand_as(h) if keeps_in_step else h

    def _pass_times(self, arrival: Tensor, accepted: Tensor) -> None:
        """Accept the steps. At each of the problem's times that they cover, record or look for rest."""
        paces = self.paces
        stages = self.batch.stages
        logbook = self.batch.logbook
        place = torch.searchsorted(self.times, arrival, right=True)
        most = int((place - paces.place).max()) if self.sees_each_step else self.most_records
        if most and logbook:
            stages.record_within_step(logbook, paces.t, paces.place, place, most)
        stages.accept(accepted)
        if most and not logbook:
            paces.speed = torch.where(place > paces.place, stages.speeds(), paces.speed)
        paces.place = place

    def _review(self, t: np.ndarray, is_moving: np.ndarray, progress: Progress) -> None:
        """What the host does when it has looked."""
        batch = self.batch
        stages = batch.stages
        if self.watchdog.is_due(self.n_tries):
            state = stages.state.view(stages.shape)
            self.watchdog.check(self.n_tries, batch.members[is_moving], t[is_moving], stages.model, state)
        n_members = self.problem.batch_shape.numel()
        progress(1 - (1 - t[is_moving] / self.problem.times[-1]).sum() / n_members)

        if not batch.clock.varies and batch.should_shrink(is_moving):
            self._finish(np.flatnonzero(~is_moving))
            del stages
            self.paces = self.paces[batch.shrink(np.flatnonzero(is_moving))]
        if self.problem.until_rest and self.n_tries >= self.next_measurement:
            self.next_measurement = 2 * self.n_tries
            batch.measure_rates()
            self.paces.longest = torch.minimum(self.paces.longest, self._longest_steps())

    def _tries_before_next_look(self, steps_left: np.ndarray) -> int:
        """Steps lengthen as a run settles, and rest may come at any time, so it errs on the early side."""
        expected = min(steps_left.max() / 2, self.n_tries)
        return int(np.clip(expected, _FEWEST_UNSEEN, _MOST_UNSEEN))

    def _finish(self, rows: np.ndarray) -> None:
        paces = self.paces
        self.batch.stages.state.masked_fill_(paces.is_lost[:, None], math.nan)
        is_at_rest = np.zeros(len(rows), bool)
        if self.problem.until_rest:
            is_at_rest = as_array(paces.speed)[rows] <= self.problem.rest
        self.batch.finish(rows, is_at_rest)
