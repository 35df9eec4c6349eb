"""Run agents that are identical, and have come together, as one.

A kick parts them, but they return to each other at the rate |H|, and then move as one for ever. Each member
of a batch is merged when its own agents have met, so its result does not depend on the others.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sctorch.core.progress import Progress
from sctorch.core.summation import sum_by_group
from sctorch.population import Population
from sctorch.population.classes import merged
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.status import Status

_LEAST_AGENTS, _LEAST_GAIN, _SAMPLE = 128, 4, 256
_AT_ONCE = 2**22  # agents; comparing them takes several copies of their states
_FIRST_LOOK = 32  # in units of 1/ρ, by when a kick has shrunk to rounding


class Merger:
    """Takes states to and from the classes of agents who are alike."""

    def __init__(self, population: Population) -> None:
        self.population, classes = merged(population)
        self.first = torch.from_numpy(classes.first)
        self.label = torch.from_numpy(classes.label)
        weight = population.weight.detach() + torch.finfo(population.phi.dtype).tiny
        self.share = weight / sum_by_group(weight, self.label)[self.label]  # each agent's, of its class
        self.rho = float(np.median(population.rho.detach().numpy()))

    @classmethod
    def of(cls, problem: Problem) -> "Merger | None":
        """None unless merging is exact and pays."""
        population = problem.model.population
        n_agents = len(population)
        if n_agents < _LEAST_AGENTS or population.batch_shape or problem.network or problem.keep_states:
            return None
        # If no two of a sample are alike, the sort of the whole population is spared.
        stride = math.ceil(n_agents / _SAMPLE)
        rho = population.rho.detach().numpy()[::stride]
        phi = population.phi.detach().numpy()[::stride]
        if np.diff(np.sort(rho + math.pi * phi)).all():
            return None
        merger = cls(population)
        return merger if len(merger.first) * _LEAST_GAIN <= n_agents else None

    def turns(self, state: Tensor) -> Tensor:
        """For states `[M, N, width]`: the whole turns by which each agent differs from its class's first."""
        gap = state - state[:, self.first[self.label]]
        return (gap / math.tau).round() * math.tau

    def merge(self, state: Tensor) -> tuple[Tensor, np.ndarray]:
        """Each class's mean, and whether all the agents of a member have met the others of their class."""
        leaders = state[:, self.first]
        gap = state - leaders[:, self.label]
        gap -= (gap / math.tau).round() * math.tau
        met = gap.abs().amax((1, 2)) < 2000 * torch.finfo(state.dtype).eps
        return leaders + sum_by_group(gap.mT * self.share, self.label).mT, met.numpy()


def run_merging(
    integrate: Callable[[Problem, Tensor, Progress], Run], problem: Problem, state: Tensor, report: Progress
) -> Run:
    """What `integrate` returns, for an engine whose equations do not depend on time."""
    if (classes := Merger.of(problem)) is None:
        return integrate(problem, state, report)
    members, times, groups = (
        problem.batch_shape.numel(),
        problem.times,
        len(problem.model.population.group_names),
    )
    states, status = state.view(members, len(classes.label), -1), np.full(members, Status.UNSETTLED, np.int8)
    sums = torch.full(
        (1 if problem.until_rest else len(times), members, groups),
        math.nan,
        dtype=state.dtype.to_complex(),
        device="cpu",
    )
    unchecked = np.zeros(members, bool)
    done = np.zeros(members)  # each member's share of its run

    def advance(part: Problem, index: np.ndarray, start: Tensor, t: float, end: float) -> Tensor:
        """Run the members `index` from t to `end`, and keep what they record."""
        inside = np.flatnonzero(((times > t) | (t == 0)) & (times <= end))
        stops = np.unique(np.r_[times[inside], end]) - t
        others = done.sum() - done[index].sum()

        def report_all(fraction: float) -> None:
            report((others + len(index) * (t + fraction * (end - t)) / times[-1]) / members)

        run = integrate(replace(part, times=stops), start, report_all)
        stopped = run.status != Status.UNSETTLED if problem.until_rest else run.status == Status.DIVERGED
        done[index] = np.where(stopped, 1, end / times[-1])
        report(done.mean())
        places = torch.from_numpy(np.zeros(1, int) if problem.until_rest else inside)
        sums[places[:, None], torch.from_numpy(index)] = run.sums[: len(places)]
        status[index], unchecked[index] = run.status, np.isin(np.arange(len(index)), run.unchecked)  # type: ignore[arg-type]
        return run.state

    apart, t, step = np.arange(members), 0.0, problem.solver.step
    while len(apart) and t < times[-1]:
        slabs = np.array_split(apart, min(len(apart), math.ceil(len(apart) * len(classes.label) / _AT_ONCE)))
        found = [classes.merge(states[slab]) for slab in slabs]
        means = torch.cat([mean for mean, _ in found])
        met = np.concatenate([together for _, together in found])
        if met.any():
            part = problem.part(apart[met])
            model = part.model.with_population(classes.population)
            on_circle = None if part.on_circle is None else part.on_circle[:, classes.first]
            ends = advance(
                replace(part, model=model, on_circle=on_circle), apart[met], means[met], t, times[-1]
            )
            for slab in np.array_split(np.arange(len(ends)), len(slabs)):
                index = apart[met][slab]
                states[index] = ends[slab][:, classes.label] + classes.turns(states[index])
        end = max(2 * t, _FIRST_LOOK / (classes.rho + 1e-30))
        end = min(math.ceil(end / step) * step if step else end, times[-1])
        if len(apart := apart[~met]):
            states[apart] = advance(problem.part(apart), apart, states[apart], t, end)
        apart, t = apart[done[apart] < 1], end
    shape = problem.batch_shape
    return Run(
        sums.reshape(-1, *shape, groups), state, None, status.reshape(shape), np.flatnonzero(unchecked)
    )
