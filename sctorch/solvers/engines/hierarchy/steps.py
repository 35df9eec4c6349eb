"""One extrapolated step of each member: wholly compiled under blocks, and otherwise with H from Python."""

import math
from typing import NamedTuple, Protocol, cast

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.knots import Knots
from sctorch.core.parameters import Parameter
from sctorch.core.watching import unwatched
from sctorch.models import FokkerPlanck
from sctorch.models.timetable import Timetable, temperature_knots
from sctorch.models.truncation import require_warmth
from sctorch.solvers.engines.batched.clock import Clock
from sctorch.solvers.engines.batched.sharing import Crew
from sctorch.solvers.engines.fused.vectors import N_LANES
from sctorch.solvers.engines.hierarchy import kernels
from sctorch.solvers.engines.hierarchy.kernels import ORDER, Tiles
from sctorch.solvers.engines.hierarchy.scope import has_plain_blocks
from sctorch.solvers.engines.hierarchy.variables import Variables
from sctorch.solvers.problem import Problem

_LEVELS_IN_AN_OCTAVE = 8  # of κ, at which the modes that a member needs are counted

# They give the difference of order `ORDER`, which is next to nothing in a smooth series.
_ROUGHNESS = np.array([(-1) ** place * math.comb(ORDER, place) for place in range(ORDER + 1)])


class Outcome(NamedTuple):
    """Of each member's step. It was kept if the ratio is 1 or less, for all if they keep in step."""

    error_ratio: np.ndarray  # in units of the tolerance
    distance: np.ndarray


class Steps(Protocol):
    keeps_in_step: bool  # whether all members must take the same steps

    def attempt(self, t: np.ndarray, steps: np.ndarray, trend: np.ndarray) -> Outcome:
        """Move each member's state on from its time t, in place, by its step, which may be 0.

        In `trend` `[member, N, 3]` it notes how things changed in each member's last step, so as to hold H
        where it will be at the end of a part. Any guess keeps the order, and this one halves the steps.
        """


def steps_for(problem: Problem, states: np.ndarray, values: np.ndarray, clock: Clock) -> Steps:
    """For the `states` `[member, N, M, 2]` and the variables' `values` `[member, V]`, all in float64."""
    if has_plain_blocks(problem):
        return _UnderBlocks(problem, states, clock)
    return _UnderAnyField(problem, states, Variables(problem, values), clock)


def for_each_member(problem: Problem, values: Tensor | np.ndarray, *event_shape: int) -> np.ndarray:
    """`[member, …]`, in memory of its own."""
    array = as_array(values) if isinstance(values, Tensor) else values
    return np.broadcast_to(array, (*problem.batch_shape, *event_shape)).reshape(-1, *event_shape).copy()


class _UnderBlocks:
    keeps_in_step = False

    def __init__(self, problem: Problem, states: np.ndarray, clock: Clock) -> None:
        n_members, n_agents, n_modes, _ = states.shape
        self.problem = problem
        self.model = cast(FokkerPlanck, problem.model)
        self.clock = clock
        self.states = states.reshape(-1, n_modes, 2)
        self.timetable = cast(Timetable, problem.closed_form)
        self.temperature = cast(Knots, temperature_knots(self.model))
        self.settings = self._settings_at(np.zeros((1, n_members)))

        population = self.model.population.as_heard_through(torch.from_numpy(self.settings.blocks))
        pull = for_each_member(problem, problem.rates.conviction + problem.rates.gain)
        counts = np.full(n_members, n_modes)
        if not clock.varies:
            counts = self._modes_of_members(pull / self.settings.temperature[0])
        self.members = kernels.Members(
            anchor=for_each_member(problem, population.rho * torch.exp(1j * population.phi), n_agents),
            weight=for_each_member(problem, population.weight, n_agents),
            group=population.group.numpy().astype(np.int64),
            n_modes=counts.astype(np.int64),
        )
        self.crew = Crew(ORDER * states.size)
        self.tiles = Tiles.empty(self.crew.size, n_agents, n_modes)
        n_sums = self.timetable.n_blocks + N_LANES  # with some to spare, or threads would share cache lines
        self.sums = np.zeros((self.crew.size, 2, n_sums), complex)
        self.outcome = np.zeros((3, n_members))

    def _settings_at(self, times: np.ndarray) -> kernels.Settings:
        """For `times` `[time, member]`."""
        t = times.reshape(len(times), *self.problem.batch_shape)
        blocks = as_array(cast(Tensor, self.timetable.field_at(t, self.clock.zero).blocks))
        blocks = np.broadcast_to(blocks, (*t.shape, *blocks.shape[-2:]))
        return kernels.Settings(
            blocks=blocks.reshape(*times.shape, *blocks.shape[-2:]).astype(complex, order="C"),
            conviction_factor=self.timetable.conviction_factor_at(t).reshape(times.shape).copy(),
            temperature=self.temperature.at(t).reshape(times.shape).copy(),
        )

    def _modes_of_members(self, kappa: np.ndarray) -> np.ndarray:
        """In a grid of temperatures, most members need far fewer than the coldest."""
        levels = np.ceil(_LEVELS_IN_AN_OCTAVE * np.log2(1 + kappa))
        levels, places = np.unique(levels, return_inverse=True)
        counts = [self.model.modes_at(2 ** (level / _LEVELS_IN_AN_OCTAVE) - 1) for level in levels]
        return np.array(counts)[places]

    def attempt(self, t: np.ndarray, steps: np.ndarray, trend: np.ndarray) -> Outcome:
        if self.clock.varies:
            self.settings = self._settings_at(
                (t + kernels.ENDS[:, None] * steps).clip(*self.clock.limits.tolist())
            )
        tolerances = (self.problem.solver.rtol, self.problem.solver.atol)
        arguments = (self.states, trend, self.members, self.settings, steps, tolerances)
        self.crew.run(kernels.step_under_blocks, *arguments, self.tiles, self.sums, self.outcome)
        self.model.watch_kappa(self.outcome[kernels.KAPPA].max())
        return Outcome(self.outcome[kernels.ERROR_RATIO], self.outcome[kernels.DISTANCE])


class _UnderAnyField:
    """The whole batch is one tile."""

    def __init__(self, problem: Problem, states: np.ndarray, variables: Variables, clock: Clock) -> None:
        self.model = cast(FokkerPlanck, variables.model)
        self.variables = variables
        self.rates = np.zeros_like(variables.values)  # of the variables, when the forces were last found
        self.solver = problem.solver
        self.clock = clock
        self.keeps_in_step = clock.varies  # since a model can be told only one time
        self.shape = (*problem.batch_shape, len(self.model.population))
        self.n_modes = states.shape[-2]
        self.states = states.reshape(-1, self.n_modes, 2)
        self.tiles = Tiles.empty(1, len(self.states), self.n_modes)
        self.anchors = as_array(self.model.anchor_pull(clock.zero))
        self.temperature = as_array(self.model.temperature)  # a variable's is a view, and follows its trial
        self.is_scheduled = not Parameter((), self.model, "temperature").is_constant

    @np.errstate(over="ignore", invalid="ignore")  # a trial that runs away is rejected
    def attempt(self, t: np.ndarray, steps: np.ndarray, trend: np.ndarray) -> Outcome:
        modes = self.tiles.modes[0]
        forces = self.tiles.forces[0]
        sizes = self.tiles.sizes[0]
        n_classes = len(self.states)
        start = t.min()  # if time matters, all that move have the same
        length = steps.max()
        steps_of_classes = steps.repeat(self.shape[-1])
        slopes = trend.reshape(-1, 3).T

        kernels.load(self.states, modes, self.n_modes)
        self.variables.begin_step()
        at_start = self._forces(start)
        first_rates = self.rates
        for n_parts in range(1, ORDER + 1):
            forces[kernels.STEP, :n_classes] = steps_of_classes / n_parts
            lead = slopes * (steps_of_classes / n_parts)
            history = [at_start]
            rates = [first_rates]
            self.variables.begin_trial()
            for part in range(1, n_parts + 1):
                forces[: kernels.STEP, :n_classes] = history[-1] + lead
                kernels.backward_euler(modes[kernels.TRIAL], self.tiles.p, forces, self.n_modes)
                self.variables.advance(rates[-1], steps / n_parts)
                if part < n_parts or n_parts == ORDER:
                    history.append(self._forces(start + length * part / n_parts))
                    rates.append(self.rates)
            kernels.add_trial(modes, n_parts, self.n_modes)
            self.variables.add_trial(n_parts)
        kernels.measure(modes, self.n_modes, self.solver.rtol, self.solver.atol, sizes)

        # No trial feels a jump of the forces that falls within the last part of every one of them.
        jump = abs(np.tensordot(_ROUGHNESS, history, 1)).max(0)
        unseen = jump * steps_of_classes / ORDER / (self.solver.rtol + self.solver.atol)
        ratio = np.maximum(sizes[kernels.ERROR_RATIO, :n_classes], unseen).reshape(len(steps), -1).max(-1)
        unseen = abs(np.tensordot(_ROUGHNESS, rates, 1)) * steps[:, None] / ORDER
        ratio = np.maximum(ratio, self.variables.error_ratio(unseen))
        distance = sizes[kernels.DISTANCE, :n_classes].reshape(len(steps), -1).max(-1)
        distance = np.maximum(distance, self.variables.distance())

        is_kept = (ratio <= 1) & (steps > 0)
        if not self.keeps_in_step or (is_kept | (steps == 0)).all():
            self._keep(is_kept, history[-1])
            np.divide(
                history[-1] - at_start, steps_of_classes, out=slopes, where=is_kept.repeat(self.shape[-1])
            )
        return Outcome(np.nan_to_num(ratio, nan=np.inf), distance)

    def _keep(self, is_kept: np.ndarray, forces: np.ndarray) -> None:
        n_agents = self.shape[-1]
        edges = n_agents * np.flatnonzero(np.diff(is_kept, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2).tolist():  # of each run of neighbours
            kernels.keep(self.tiles.modes[0], first, self.n_modes, self.states[first:end])
        self.variables.keep(is_kept)
        temperature = np.broadcast_to(self.temperature, self.shape[:-1]).ravel()[is_kept]
        require_warmth(temperature.min(initial=1), " in the course of the run")
        pull = np.hypot(forces[kernels.PULL_X], forces[kernels.PULL_Y]).reshape(-1, n_agents).max(-1)
        self.model.watch_kappa((pull[is_kept] / temperature).max(initial=0))

    def _forces(self, t: float) -> np.ndarray:
        """`[3, class]`: the two parts of H, and T, in the trial."""
        trial = self.tiles.modes[0, kernels.TRIAL]
        phasors = (trial[:, :N_LANES] + 1j * trial[:, N_LANES : 2 * N_LANES]).ravel()[: len(self.states)]
        field = self.clock.call(self._field, t, torch.from_numpy(phasors.reshape(self.shape)))
        H = self.anchors + as_array(field)
        forces = np.empty((3, *self.shape))
        forces[kernels.PULL_X] = H.real
        forces[kernels.PULL_Y] = H.imag
        forces[kernels.TEMPERATURE] = self.temperature[..., None]
        return forces.reshape(3, -1)

    def _field(self, t: Tensor, phasors: Tensor) -> Tensor:
        """The social field. The anchors, the temperature and the variables' rates are brought up to date."""
        self.rates = self.variables.rates_at(t, phasors)
        if self.is_scheduled:
            now = float(unwatched(t))
            self.temperature = as_array(self.model.temperature_at(now))
            require_warmth(self.temperature.min(), f" at t = {now:g}")
        if self.model.conviction_factor is not None:
            self.anchors = as_array(self.model.anchor_pull(t))
        return self.model.social_field(t, phasors)
