"""Run each noisy member of a sweep, and average it over the time after a burn-in."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.progress import Progress, share_of
from sctorch.solvers.endings import Endings
from sctorch.solvers.pace import slowest_rate
from sctorch.solvers.pieces import STEPS_TO_A_SAMPLE, go_on, pieces_of, slabs_of, steps_in
from sctorch.solvers.problem import Problem
from sctorch.solvers.stationarity import BURN_IN, Averages, Bins, whole_bins
from sctorch.solvers.status import Status

_EARLY_ENDS = 2  # at 1/16 and 1/4 of the longest run
_ROUNDINGS_IN_R = 100  # it is a sum over the agents
_RELAXATIONS = (
    3  # of the slowest variable, in the burn-in. What is left of its drift then shows, if it matters.
)


def averaged(problem: Problem, state: Tensor, report: Progress, may_end_early: bool) -> Endings:
    """`state` may be overwritten.

    With `may_end_early`, a member ends once it is stationary with room to spare. If it goes on, all that it
    has run so far becomes its burn-in. So no sample that failed the test is used again.
    """
    t_end = problem.times[-1]
    n_early = _EARLY_ENDS if may_end_early else 0
    ends = [steps_in(problem, t_end * BURN_IN**power) for power in range(n_early, -1, -1)]
    slabs = slabs_of(problem)
    parts = []
    for number, index in enumerate(slabs):
        progress = share_of(report, number / len(slabs), (number + 1) / len(slabs))
        parts.append(
            _in_stages(problem.part(index), problem.part_of(state, index), sorted(set(ends)), progress)
        )
    return Endings.joined(parts)


def _in_stages(problem: Problem, state: Tensor, ends: list[int], report: Progress) -> Endings:
    endings = Endings.unsettled(problem, state)
    going = np.arange(len(state))
    n_done = 0
    for number, end in enumerate(ends):
        progress = share_of(report, number / len(ends), (number + 1) / len(ends))
        stage, is_ample = _stage(problem.part(going), endings.part(going).state, n_done, end, progress)
        endings.put(going, stage)
        going = going[~is_ample & (stage.status != Status.DIVERGED)]
        n_done = end
        if not len(going):
            break
    return endings


def _stage(
    problem: Problem, state: Tensor, n_done: int, end: int, report: Progress
) -> tuple[Endings, np.ndarray]:
    """Go on from step `n_done` to step `end`. It also says which members need no more."""
    n_samples = whole_bins(max(int((1 - BURN_IN) * end / STEPS_TO_A_SAMPLE), 1))
    samples = range(end - STEPS_TO_A_SAMPLE * (n_samples - 1), end + 1, STEPS_TO_A_SAMPLE)
    tally = Tally(problem, n_samples)
    start = n_done
    for piece in pieces_of(samples):  # the first takes in the burn-in, of which it records nothing
        progress = share_of(report, (n_done - start) / (end - start), (piece[-1] - start) / (end - start))
        run = go_on(problem, state, n_done, piece, progress)
        tally.add(run.sums)
        state = run.state
        n_done = piece[-1]
    averages = tally.averages(state, end * (problem.solver.step or 0))
    return tally.endings(state, averages), averages.is_ample


class Tally:
    """What is kept of a noisy batch's order parameters: of the whole first, and then of any groups."""

    def __init__(self, problem: Problem, n_samples: int) -> None:
        self.problem = problem
        self.n_samples = n_samples
        n_members = problem.batch_shape.numel()
        n_groups = len(problem.model.population.group_names)
        shape = (n_members, 1 + n_groups if n_groups > 1 else 1)
        self.sizes = Bins(shape, n_samples)
        self.total = np.zeros((*shape, problem.model.population.topics))
        self.fourth_powers = np.zeros(n_members)
        self.r_min = np.full(n_members, np.inf)
        self.r_max = np.full(n_members, -np.inf)

    def add(self, sums: Tensor) -> None:
        """Take the next samples of W z for each group, `[time, *batch, G, D]`."""
        sums = sums.detach().reshape(len(sums), -1, *sums.shape[-2:])
        if sums.shape[-2] > 1:
            sums = torch.cat([sums.sum(-2, keepdim=True), sums], -2)
        z = np.ascontiguousarray(np.moveaxis(as_array(sums), 0, -1), float)
        sizes = np.sqrt(np.square(z).sum(-2))
        r = sizes[:, 0]
        self.sizes.add(sizes)
        self.total += z.sum(-1)
        self.fourth_powers += np.square(r**2).sum(-1)
        self.r_min = np.minimum(self.r_min, r.min(-1))
        self.r_max = np.maximum(self.r_max, r.max(-1))

    def averages(self, state: Tensor, elapsed: float) -> Averages:
        """At the last `state`. A variable that has had no time to move would show no drift in the samples."""
        precision = torch.finfo(self.problem.model.population.rho.dtype).eps
        averages = self.sizes.averages(_ROUNDINGS_IN_R * precision)
        has_had_time = slowest_rate(self.problem.model, elapsed, state) * BURN_IN * elapsed >= _RELAXATIONS
        return replace(
            averages,
            is_stationary=averages.is_stationary & has_had_time,
            is_ample=averages.is_ample & has_had_time,
        )

    def endings(self, state: Tensor, averages: Averages) -> Endings:
        """Each z is given the average of its size, and the direction of its own average."""
        population = self.problem.model.population
        lengths = np.linalg.norm(self.total, axis=-1, keepdims=True)
        first_topic = np.eye(population.topics)[0]  # for an average of exactly 0
        directions = np.where(lengths == 0, first_topic, self.total / np.where(lengths == 0, 1, lengths))
        z = averages.mean[..., None] * directions
        variance = averages.variance[:, 0]
        mean_square = variance + averages.mean[:, 0] ** 2
        has_diverged = np.isnan(variance)
        effective_size = 1 / as_array(population.weight.double().square().sum(-1))  # Kish's

        endings = Endings.unsettled(self.problem, state)
        endings.status[averages.is_stationary] = Status.STATIONARY
        endings.status[has_diverged] = Status.DIVERGED
        endings.z_average = z[:, 0]
        endings.sums = endings.sums.new_tensor(z[:, -len(population.group_names) :])
        endings.r_min = self.r_min
        endings.r_max = self.r_max
        endings.r_error = np.where(has_diverged, np.nan, averages.error[:, 0])
        endings.susceptibility = effective_size * variance
        endings.binder = 1 - self.fourth_powers / self.n_samples / (3 * mean_square**2)
        return endings
