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

from sctorch.core.arguments import shallow_copy
from sctorch.core.progress import Report
from sctorch.core.summation import sum_by_group
from sctorch.population import Population
from sctorch.solvers.problem import Run, Task
from sctorch.solvers.result import DIVERGED, UNSETTLED

_LEAST_AGENTS, _LEAST_GAIN, _SAMPLE = 128, 4, 256
_AT_ONCE = 2**22  # agents; comparing them takes several copies of their states
_FIRST_LOOK = 32  # in units of 1/ρ, by when a kick has shrunk to rounding


class Classes:
    """The sets of agents that share a conviction, a first orientation and a group."""

    def __init__(self, population: Population) -> None:
        keys = np.stack([x.detach().numpy() for x in (population.rho, population.phi, population.group)])
        order = np.lexsort(keys)
        begins = np.r_[True, np.diff(keys[:, order]).any(0)]
        self.first, self.label = (
            torch.from_numpy(order[begins]),
            torch.from_numpy((begins.cumsum() - 1)[order.argsort()]),
        )
        weight = population.weight.detach() + torch.finfo(population.phi.dtype).tiny
        total = sum_by_group(weight, self.label)
        self.share, self.rho = weight / total[self.label], float(np.median(keys[0]))
        rho, phi = (x.detach()[self.first] for x in (population.rho, population.phi))
        self.population = Population(rho, phi, total, population.group[self.first]).to(phi.dtype)

    @classmethod
    def of(cls, task: Task) -> "Classes | None":
        """None unless merging is exact and pays."""
        population, n = task.model.population, len(task.model.population)
        if n < _LEAST_AGENTS or population.batch_shape or task.wiring or task.keep_states:
            return None
        sample = (x.detach().numpy()[:: -(-n // _SAMPLE)] for x in (population.rho, population.phi))
        if np.diff(np.sort(next(sample) + math.pi * next(sample))).all():  # spares most populations the sort
            return None
        classes = cls(population)
        return classes if len(classes.first) * _LEAST_GAIN <= n else None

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
    integrate: Callable[[Task, Tensor, Report], Run], task: Task, state: Tensor, report: Report
) -> Run:
    """What `integrate` returns, for an engine whose equations do not depend on time."""
    if (classes := Classes.of(task)) is None:
        return integrate(task, state, report)
    members, times, groups = task.batch_shape.numel(), task.times, len(task.model.population.group_names)
    states, outcome = state.view(members, len(classes.label), -1), np.full(members, UNSETTLED, np.int8)
    sums = torch.full(
        (1 if task.until_rest else len(times), members, groups),
        math.nan,
        dtype=state.dtype.to_complex(),
        device="cpu",
    )
    unchecked = np.zeros(members, bool)
    done = np.zeros(members)  # each member's share of its run

    def advance(part: Task, index: np.ndarray, start: Tensor, t: float, end: float) -> Tensor:
        """Run the members `index` from t to `end`, and keep what they record."""
        inside = np.flatnonzero(((times > t) | (t == 0)) & (times <= end))
        stops = np.unique(np.r_[times[inside], end]) - t
        others = done.sum() - done[index].sum()

        def report_all(fraction: float) -> None:
            report((others + len(index) * (t + fraction * (end - t)) / times[-1]) / members)

        run = integrate(replace(part, times=stops), start, report_all)
        stopped = run.outcome != UNSETTLED if task.until_rest else run.outcome == DIVERGED
        done[index] = np.where(stopped, 1, end / times[-1])
        report(done.mean())
        places = torch.from_numpy(np.zeros(1, int) if task.until_rest else inside)
        sums[places[:, None], torch.from_numpy(index)] = run.sums[: len(places)]
        outcome[index], unchecked[index] = run.outcome, np.isin(np.arange(len(index)), run.unchecked)  # type: ignore[arg-type]
        return run.state

    apart, t, step = np.arange(members), 0.0, task.solver.step
    while len(apart) and t < times[-1]:
        slabs = np.array_split(apart, min(len(apart), math.ceil(len(apart) * len(classes.label) / _AT_ONCE)))
        found = [classes.merge(states[slab]) for slab in slabs]
        means = torch.cat([mean for mean, _ in found])
        met = np.concatenate([together for _, together in found])
        if met.any():
            part = task.part(apart[met])
            (model := shallow_copy(part.model)).population = classes.population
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
            states[apart] = advance(task.part(apart), apart, states[apart], t, end)
        apart, t = apart[done[apart] < 1], end
    shape = task.batch_shape
    return Run(
        sums.reshape(-1, *shape, groups), state, None, outcome.reshape(shape), np.flatnonzero(unchecked)
    )
