"""Run each member until it is at rest, or on a limit cycle, or out of time.

The run goes in stages, between which the members that still move are tried for cycles.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.progress import Progress, share_of
from sctorch.core.variables import variables_of
from sctorch.solvers.cycles import find_cycles
from sctorch.solvers.dispatch import solve
from sctorch.solvers.endings import Endings
from sctorch.solvers.pace import slowest_rate
from sctorch.solvers.problem import Problem
from sctorch.solvers.status import Status

# These times take no account of the rates, so that a member's run does not depend on the rest of its batch.
_FIRST_STAGE = 50  # by when most members are at rest, or near their cycles
_LAST_STAGE = 0.25  # of the run. The averages of an unsettled member are over this stage.
_RECORD_EVERY = 0.5  # in that stage: about a step of an adaptive method
_FEWEST_RECORDS, _MOST_RECORDS = 32, 4096
_RECORDS_OF_A_DESCENT = 16  # in which r only drifts
_SUMS_AT_ONCE = 2**23

# A slow variable slows the whole approach to rest. Its member goes on for so many times as long again, if the
# run has lasted between so many of the variable's own times. With fewer, that would still be too short.
_OVERTIME = 9
_FEWEST_RELAXATIONS, _MOST_RELAXATIONS = 5, 2000


@dataclass(frozen=True)
class Settling:
    """How the members of one sweep are brought to their endings."""

    is_kicked: bool
    can_oscillate: bool
    allows_overtime: bool = False

    def __call__(self, problem: Problem, state: Tensor, report: Progress) -> Endings:
        """`state` may be overwritten. A member that stopped too soon is given all the time again.

        A kick can fade until it passes for rest, and only then grow; and a consensus can pass for still as it
        creeps round.
        """
        endings = self._in_stages(problem, state, report, is_patient=False)
        is_fading = (endings.status == Status.UNSTABLE) & np.isnan(endings.period) & self.is_kicked
        index = np.flatnonzero(is_fading | endings.creeping)
        if len(index):
            start = endings.part(index).state
            again = self._in_stages(problem.part(index), start, lambda fraction: None, is_patient=True)
            endings.put(index, again)
        if self.allows_overtime and variables_of(problem.model):
            self._overtime(problem, endings)
        return endings

    def _overtime(self, problem: Problem, endings: Endings) -> None:
        index = np.flatnonzero(endings.status == Status.UNSETTLED)
        if not len(index):
            return
        rate = slowest_rate(problem.part(index).model, 0, endings.part(index).state)
        relaxations = rate * problem.times[-1]
        index = index[(relaxations >= _FEWEST_RELAXATIONS) & (relaxations <= _MOST_RELAXATIONS)]
        if len(index):
            longer = replace(problem.part(index), times=_OVERTIME * problem.times)
            settle = replace(self, allows_overtime=False)
            endings.put(index, settle(longer, endings.part(index).state, lambda fraction: None))

    def _in_stages(self, problem: Problem, state: Tensor, report: Progress, is_patient: bool) -> Endings:
        t_end = problem.times[-1]
        n_members = problem.batch_shape.numel()
        endings: Endings | None = None
        moving = np.arange(n_members)
        part = problem
        t = 0.0
        for end in self._stage_ends(problem):
            share = len(moving) / n_members
            progress = share_of(report, 1 - share * (1 - t / t_end), 1 - share * (1 - end / t_end))
            if end == t_end:
                stage = self._last_stage(part, state, end - t, progress)
            else:
                looks = problem.times[(problem.times > t) & (problem.times < end) & (not is_patient)]
                until_rest = replace(part, times=np.append(looks, end) - t)
                stage = Endings.of(part, solve(until_rest, state, progress))

            goes_on = (stage.status == Status.UNSETTLED) & ~stage.creeping
            if self.can_oscillate and goes_on.any():
                self._mark_cycles(part, stage, np.flatnonzero(goes_on), end, is_last=end == t_end)
                goes_on &= stage.status == Status.UNSETTLED
            if is_patient:
                goes_on |= stage.creeping | ((stage.status == Status.UNSTABLE) & np.isnan(stage.period))

            if endings is None or len(moving) == n_members:
                endings = stage
            else:
                endings.put(moving, stage)
            if end == t_end or not goes_on.any():
                break
            moving = moving[goes_on]
            part = problem.part(moving)
            state = stage.part(np.flatnonzero(goes_on)).state
            t = end
        assert endings is not None
        return endings

    def _stage_ends(self, problem: Problem) -> np.ndarray:
        """Each stage doubles the time, so that members are tried for cycles only a few times."""
        t_end = problem.times[-1]
        last_start = (1 - _LAST_STAGE) * t_end
        ends = [last_start]
        end = _FIRST_STAGE
        while self.can_oscillate and 1.5 * end < last_start:  # or the next stage would be a short one
            ends.append(end)
            end *= 2
        return _on_steps(problem, np.array(ends), t_end)

    def _mark_cycles(
        self, problem: Problem, stage: Endings, index: np.ndarray, elapsed: float, is_last: bool
    ) -> None:
        for cycles in find_cycles(problem.part(index), stage.part(index).state, elapsed / 2, elapsed):
            may_yet_leave = (cycles.endings.status == Status.UNSTABLE) & self.is_kicked & (not is_last)
            final = np.flatnonzero(~may_yet_leave)
            stage.put(index[cycles.index[final]], cycles.endings.part(final))

    def _last_stage(self, problem: Problem, state: Tensor, duration: float, report: Progress) -> Endings:
        """It records r, for the averages of those who do not settle."""
        n_records = _RECORDS_OF_A_DESCENT
        if self.can_oscillate:
            n_records = int(np.clip(duration / _RECORD_EVERY, _FEWEST_RECORDS, _MOST_RECORDS))
        times = np.append(0, _on_steps(problem, np.linspace(0, duration, n_records + 1)[1:-1], duration))
        problem = replace(problem, times=times, until_rest=False)

        n_members = problem.batch_shape.numel()
        n_sums = len(times) * n_members * problem.numbers_in_sums
        n_slabs = min(n_members, math.ceil(n_sums / _SUMS_AT_ONCE))
        if n_slabs == 1:
            return _with_averages(problem, state, report)
        parts = []
        for number, index in enumerate(np.array_split(np.arange(n_members), n_slabs)):
            progress = share_of(report, number / n_slabs, (number + 1) / n_slabs)
            parts.append(_with_averages(problem.part(index), problem.part_of(state, index), progress))
        return Endings.joined(parts)


def _with_averages(problem: Problem, state: Tensor, report: Progress) -> Endings:
    """Run through the problem's times, which begin at 0."""
    times = problem.times
    run = solve(problem, state, report)
    endings = Endings.of(problem, run)
    moving = endings.status == Status.UNSETTLED
    z = as_array(run.sums.sum(-2)).reshape(len(times), len(moving), -1)[:, moving]
    r = np.hypot.reduce(z, -1)  # whose last digit, unlike that of a norm, does not depend on the batch
    areas = np.diff(times)[:, None] * (r[1:] + r[:-1]) / 2
    endings.r_min[moving] = r.min(0)
    endings.r_max[moving] = r.max(0)
    endings.r_average[moving] = areas.cumsum(0)[-1] / times[-1]  # in one order, whatever the batch
    return endings


def _on_steps(problem: Problem, times: np.ndarray, end: float) -> np.ndarray:
    """The `times` in order, and then `end`. A fixed step keeps to its multiples, as in one whole run."""
    if step := problem.solver.step:
        times = step * problem.solver.grid(times)[0]
    return np.append(np.unique(times[times > 0]), end)
