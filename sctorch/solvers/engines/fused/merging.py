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
from sctorch.coupling.linear import LinearField
from sctorch.population import Population
from sctorch.population.agents import GivenAgents
from sctorch.population.classes import Classes, classes_by
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.status import Status

# Merging has costs of its own, which fewer agents, or smaller classes, do not repay.
_LEAST_AGENTS = 128
_LEAST_AGENTS_IN_A_CLASS = 4  # on average

_SAMPLE_SIZE = 256  # agents, among whom two must be alike before the whole population is sorted
_AGENTS_AT_ONCE = 2**22  # comparing them takes several copies of their states
_MET_WITHIN = 2000  # rounding errors, which add up over a run and keep agents from meeting exactly
_FIRST_LOOK = 32  # in units of 1/ρ, by when a kick has shrunk to rounding
_FAINTEST_CONVICTION = 1e-30  # keeps that time finite where ρ = 0

_Integrate = Callable[[Problem, Tensor, Progress], Run]


def run_merging(integrate: _Integrate, problem: Problem, state: Tensor, progress: Progress) -> Run:
    """What `integrate` returns, for a problem that has a `closed_form`."""
    merger = _merger_for(problem)
    if merger is None:
        return integrate(problem, state, progress)
    return _MergingRun(integrate, problem, merger, state, progress).to_the_end()


class _Merger:
    """Takes states `[M, N, width]` to and from those of the C classes of agents who are alike."""

    def __init__(self, population: Population, classes: Classes) -> None:
        self.first = torch.from_numpy(classes.first)  # [C]: one agent of each class
        self.label = torch.from_numpy(classes.label)  # [N]: each agent's class
        # A class of weightless agents must still have a mean.
        weight = population.weight.detach() + torch.finfo(population.rho.dtype).tiny
        class_weight = sum_by_group(weight, self.label)
        self.share = weight / class_weight[self.label]  # [N]: each agent's, of its class
        rho = population.rho.detach()[self.first]
        agents = GivenAgents(
            rho, population.headings(classes.first).detach(), class_weight, population.topics
        )
        self.population = Population.made_by(agents, population.group[self.first]).to(rho.dtype)
        self.typical_rho = float(np.median(population.rho.detach().numpy()))

    def merge(self, state: Tensor) -> tuple[Tensor, np.ndarray]:
        """Each class's mean, and whether all the agents of a member have met the others of their class."""
        leaders = state[:, self.first]
        gap = state - leaders[:, self.label]
        gap -= _whole_turns(gap)
        have_met = gap.abs().amax((1, 2)) < _MET_WITHIN * torch.finfo(state.dtype).eps
        mean_gap = sum_by_group(gap.mT * self.share, self.label).mT
        return leaders + mean_gap, have_met.numpy()

    def spread(self, class_state: Tensor, before: Tensor) -> Tensor:
        """Each agent at its class's state, plus the whole turns by which it led its class `before`."""
        gap = before - before[:, self.first[self.label]]
        return class_state[:, self.label] + _whole_turns(gap)

    def for_classes(self, problem: Problem) -> Problem:
        """A problem with one batch axis, with classes in place of its agents."""
        model = problem.model.with_population(self.population)
        on_circle = None if problem.on_circle is None else problem.on_circle[:, self.first]
        field = problem.linear_field
        timetable = problem.timetable
        return replace(
            problem,
            model=model,
            on_circle=on_circle,
            linear_field=self._among_classes(field) if field else None,
            timetable=timetable.with_fields(self._among_classes) if timetable else None,
        )

    def _among_classes(self, field: LinearField) -> LinearField:
        return field.select_agents(self.first)


def _whole_turns(angle: Tensor) -> Tensor:
    """The nearest multiple of 2π. For a gap between two points of the unit ball, that is 0."""
    return (angle / math.tau).round() * math.tau


def _merger_for(problem: Problem) -> _Merger | None:
    """None unless merging is exact and pays."""
    population = problem.model.population
    n_agents = len(population)
    fields = [term.field for term in problem.closed_form.terms] if problem.closed_form else []
    if n_agents < _LEAST_AGENTS or population.batch_shape or problem.keep_states:
        return None
    if any(field.networks for field in fields):
        return None

    # Agents are alike only if they also speak and listen alike on every channel.
    headings = population.headings().detach().reshape(n_agents, -1).numpy()
    traits = [population.group.numpy(), *headings.T, population.rho.detach().numpy()]
    for field in fields:
        for _, U, V in field.low_rank:
            traits += [*U.detach().numpy().T, *V.detach().numpy().T]
    if not _has_repeats_in_a_sample(traits):
        return None
    classes = classes_by(*traits)
    if len(classes.first) * _LEAST_AGENTS_IN_A_CLASS > n_agents:
        return None
    return _Merger(population, classes)


def _has_repeats_in_a_sample(traits: list[np.ndarray]) -> bool:
    stride = math.ceil(len(traits[0]) / _SAMPLE_SIZE)
    sample = np.array([trait[::stride] for trait in traits], float)
    # Irrational factors, so that agents who differ seldom share a key.
    factors = np.log(np.arange(len(traits)) + math.pi)
    keys = (factors[:, None] * sample).sum(0)
    gaps = np.diff(np.sort(keys))
    return bool((gaps == 0).any())


class _MergingRun:
    """A run in rounds. Each finishes the members whose agents have met, and takes the others further."""

    def __init__(
        self, integrate: _Integrate, problem: Problem, merger: _Merger, state: Tensor, progress: Progress
    ) -> None:
        self.integrate = integrate
        self.problem = problem
        self.merger = merger
        self.progress = progress
        self.t_end = problem.times[-1]

        population = problem.model.population
        self.n_members = problem.batch_shape.numel()
        self.state = state
        self.flat_state = state.view(self.n_members, len(population), -1)

        n_kept_sums = 1 if problem.until_rest else len(problem.times)
        sums_shape = (n_kept_sums, self.n_members, len(population.group_names), population.topics)
        self.sums = torch.full(sums_shape, math.nan, dtype=state.dtype, device="cpu")
        self.status = np.full(self.n_members, Status.UNSETTLED, np.int8)
        self.is_unchecked = np.zeros(self.n_members, bool)
        self.done = np.zeros(self.n_members)  # each member's share of its run

    def to_the_end(self) -> Run:
        apart = np.arange(self.n_members)  # the members that still run with all their agents
        t = 0.0
        while len(apart) and t < self.t_end:
            apart = self._finish_those_that_met(apart, t)
            next_look = self._next_look(t)
            if len(apart):
                part = self.problem.part(apart)
                self.flat_state[apart] = self._advance(part, apart, self.flat_state[apart], t, next_look)
            apart = apart[self.done[apart] < 1]
            t = next_look

        batch_shape = self.problem.batch_shape
        return Run(
            sums=self.sums.reshape(-1, *batch_shape, *self.sums.shape[-2:]),
            state=self.state,
            states=None,
            status=self.status.reshape(batch_shape),
            unchecked=np.flatnonzero(self.is_unchecked),
        )

    def _finish_those_that_met(self, members: np.ndarray, t: float) -> np.ndarray:
        """Run to the end, as classes, those of `members` whose agents have met. Returns the others."""
        n_agents = self.flat_state.shape[1]
        n_slabs = min(len(members), math.ceil(len(members) * n_agents / _AGENTS_AT_ONCE))
        merges = [self.merger.merge(self.flat_state[slab]) for slab in np.array_split(members, n_slabs)]
        means = torch.cat([mean for mean, _ in merges])
        have_met = np.concatenate([met for _, met in merges])

        if have_met.any():
            together = members[have_met]
            part = self.merger.for_classes(self.problem.part(together))
            last_state = self._advance(part, together, means[have_met], t, self.t_end)
            for slab in np.array_split(np.arange(len(together)), n_slabs):
                index = together[slab]
                self.flat_state[index] = self.merger.spread(last_state[slab], before=self.flat_state[index])
        return members[~have_met]

    def _next_look(self, t: float) -> float:
        """When to compare the agents again. The time doubles, so those who never meet cost few looks."""
        first_look = _FIRST_LOOK / (self.merger.typical_rho + _FAINTEST_CONVICTION)
        next_look = max(2 * t, first_look)
        step = self.problem.solver.step
        if step is not None:  # keep to the steps of a run without pauses
            next_look = math.ceil(next_look / step) * step
        return min(next_look, self.t_end)

    def _advance(self, part: Problem, members: np.ndarray, state: Tensor, t: float, end: float) -> Tensor:
        """Run `part`, which holds `members`, from t to `end`. Keep what it records, and return its state."""
        times = self.problem.times
        # A record at t itself belongs to the round before, unless there was none.
        is_ahead = (times > t) | (t == 0)
        recorded = np.flatnonzero(is_ahead & (times <= end))
        stops = np.union1d(times[recorded], [end])
        done_by_others = self.done.sum() - self.done[members].sum()

        def progress_of_part(fraction: float) -> None:
            now = t + fraction * (end - t)
            self.progress((done_by_others + len(members) * now / self.t_end) / self.n_members)

        run = self.integrate(part.seen_from(t, stops), state, progress_of_part)

        if self.problem.until_rest:
            has_stopped = run.status != Status.UNSETTLED
            places = torch.zeros(1, dtype=torch.int64, device="cpu")  # only the last sums are kept
        else:
            has_stopped = run.status == Status.DIVERGED
            places = torch.from_numpy(recorded)
        self.done[members] = np.where(has_stopped, 1, end / self.t_end)
        self.progress(self.done.mean())

        self.sums[places[:, None], torch.from_numpy(members)] = run.sums[: len(places)]
        self.status[members] = run.status
        assert run.unchecked is not None  # the kernels always name them
        self.is_unchecked[members] = np.isin(np.arange(len(members)), run.unchecked)
        return run.state
