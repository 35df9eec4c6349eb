"""One extrapolated step of each member: wholly compiled under blocks, and otherwise with H from Python."""

import math
from typing import NamedTuple, Protocol, cast

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.watching import unwatched
from sctorch.models import FokkerPlanck
from sctorch.models.truncation import require_warmth
from sctorch.solvers.engines.batched.clock import Clock
from sctorch.solvers.engines.batched.sharing import Crew
from sctorch.solvers.engines.hierarchy import kernels
from sctorch.solvers.engines.hierarchy.kernels import ORDER
from sctorch.solvers.problem import Problem

_LEVELS_IN_AN_OCTAVE = 8  # of κ, at which the modes that a member needs are counted

# They give the difference of order `ORDER`, which is next to nothing in a smooth series.
_ROUGHNESS = np.array([(-1) ** place * math.comb(ORDER, place) for place in range(ORDER + 1)])


class Outcome(NamedTuple):
    """Of each member's step. It was kept if the ratio is 1 or less."""

    error_ratio: np.ndarray  # in units of the tolerance
    change: np.ndarray


class Steps(Protocol):
    def attempt(self, t: float, steps: np.ndarray) -> Outcome:
        """Move the modes on from t by each member's step, which may be 0."""


def steps_for(problem: Problem, modes: np.ndarray, clock: Clock) -> Steps:
    blocks = problem.linear_field.only_blocks if problem.linear_field else None
    if blocks is None:
        return _UnderAnyField(problem, modes, clock)
    return _UnderBlocks(problem, modes, blocks)


def _for_each_member(problem: Problem, values: Tensor, event_shape: tuple[int, ...] = ()) -> np.ndarray:
    """`[member, …]`, in memory of its own."""
    whole = np.broadcast_to(as_array(values), (*problem.batch_shape, *event_shape))
    return whole.reshape(-1, *event_shape).copy()


class _UnderBlocks:
    def __init__(self, problem: Problem, modes: np.ndarray, blocks: Tensor) -> None:
        self.model = cast(FokkerPlanck, problem.model)
        self.solver = problem.solver
        self.modes = modes
        population = self.model.population.as_heard_through(blocks)
        n_agents = len(population)
        n_groups = blocks.shape[-1]
        n_members = problem.batch_shape.numel()
        temperature = _for_each_member(problem, self.model.temperature)
        pull = np.broadcast_to(problem.rates.conviction + problem.rates.gain, problem.batch_shape).ravel()
        self.members = kernels.Members(
            anchor=_for_each_member(problem, self.model.anchor_pull(torch.zeros(())), (n_agents,)),
            weight=_for_each_member(problem, population.weight, (n_agents,)),
            group=population.group.numpy().astype(np.int64),
            blocks=_for_each_member(problem, blocks, (n_groups, n_groups)).astype(complex),
            temperature=temperature,
            n_modes=self._modes_of_members(pull / temperature),
        )

        self.crew = Crew(ORDER * modes.size)
        n_ranks = self.crew.size
        n_rows = modes.shape[1]
        width = n_agents * min(n_members, max(1, kernels.TILE // n_agents))
        self.room = kernels.Room(
            modes=np.zeros((n_ranks, 4, 2, n_rows, width)),
            p=np.zeros((n_ranks, n_rows, width)),
            forces=np.zeros((n_ranks, 4, width)),
            sums=np.zeros((n_ranks, 2, n_groups), complex),
            sizes=np.zeros((n_ranks, 2, width)),
        )
        self.outcome = np.zeros((3, n_members))

    def _modes_of_members(self, kappa: np.ndarray) -> np.ndarray:
        """In a grid of temperatures, most members need far fewer than the coldest."""
        levels = np.ceil(_LEVELS_IN_AN_OCTAVE * np.log2(1 + kappa))
        levels, places = np.unique(levels, return_inverse=True)
        counts = [self.model.modes_at(2 ** (level / _LEVELS_IN_AN_OCTAVE) - 1) for level in levels]
        return np.array(counts, np.int64)[places]

    def attempt(self, t: float, steps: np.ndarray) -> Outcome:
        tolerances = (float(self.solver.rtol), float(self.solver.atol))
        arguments = (self.modes, self.members, steps, *tolerances, self.room, self.outcome)
        self.crew.run(kernels.step_under_blocks, *arguments)
        self.model.watch_kappa((self.outcome[kernels.STRONGEST_PULL] / self.members.temperature).max())
        return Outcome(self.outcome[kernels.ERROR_RATIO], self.outcome[kernels.CHANGE])


class _UnderAnyField:
    def __init__(self, problem: Problem, modes: np.ndarray, clock: Clock) -> None:
        self.problem = problem
        self.model = cast(FokkerPlanck, problem.model)
        self.clock = clock
        self.modes = modes
        self.n_agents = len(self.model.population)
        self.crew = Crew(modes.size)
        self.trials = np.empty((ORDER, *modes.shape))
        self.p = np.zeros(modes.shape[1:])
        self.anchors = None if clock.varies else self.model.anchor_pull(clock.zero)
        self.importance = 1 / np.arange(1, modes.shape[1] - 1)[:, None] ** 2

    def attempt(self, t: float, steps: np.ndarray) -> Outcome:
        length = steps.max()  # members keep in step if time matters
        of_classes = steps.repeat(self.n_agents)
        at_start = self._forces(t, self.modes)
        self.trials[:] = self.modes
        for n_parts, trial in enumerate(self.trials, start=1):
            history = [at_start]
            for part in range(1, n_parts + 1):
                history[-1][kernels.STEP] = of_classes / n_parts
                self.crew.run(kernels.backward_euler, trial, self.p, history[-1])
                if part < n_parts or n_parts == ORDER:
                    history.append(self._forces(t + length * part / n_parts, trial))

        self.trials -= self.modes
        change, error = np.tensordot([kernels.WEIGHTS, kernels.ERROR_WEIGHTS], self.trials[:, :, 1:-1], 1)
        solver = self.problem.solver
        ratio = self._size(error / (solver.atol + solver.rtol * abs(self.modes[:, 1:-1])))

        # No trial feels a jump of the forces that falls within the last part of all of them.
        jump = abs(np.tensordot(_ROUGHNESS, history, 1)[: kernels.STEP]).reshape(3, len(steps), -1)
        ratio = np.maximum(ratio, jump.max((0, 2)) * steps / ORDER / (solver.atol + solver.rtol))

        is_kept = (ratio <= 1) & (steps > 0)
        if self.clock.varies:
            is_kept &= (is_kept | (steps == 0)).all()
        self.modes[:, 1:-1] += np.where(is_kept.repeat(self.n_agents), change, 0)
        return Outcome(np.nan_to_num(ratio, nan=np.inf), self._size(change))

    def _size(self, values: np.ndarray) -> np.ndarray:
        """`[member]`: that of its largest class. Mode k counts for 1/k², since its errors soon die away."""
        squares = ((self.importance * values) ** 2).sum((0, 1))
        return np.sqrt(squares.reshape(-1, self.n_agents).max(-1))

    def _forces(self, t: float, modes: np.ndarray) -> np.ndarray:
        shape = (*self.problem.batch_shape, self.n_agents)
        phasors = torch.from_numpy((modes[0, 1] + 1j * modes[1, 1]).reshape(shape))
        forces = np.zeros((4, *shape))

        def fill(t: Tensor, phasors: Tensor) -> Tensor:
            if self.anchors is None:
                H = self.model.pull(t, phasors)
                forces[kernels.TEMPERATURE] = as_array(self.model.temperature_at(float(unwatched(t))))[
                    ..., None
                ]
            else:
                H = self.anchors + self.model.social_field(t, phasors)
                forces[kernels.TEMPERATURE] = as_array(self.model.temperature)[..., None]
            return H

        H = as_array(self.clock.call(fill, t, phasors))
        forces[kernels.PULL_X] = H.real
        forces[kernels.PULL_Y] = H.imag
        temperature = forces[kernels.TEMPERATURE]
        require_warmth(temperature.min(), f" at t = {t:g}")
        kappa = abs(H) / temperature
        self.model.watch_kappa(kappa.max(where=np.isfinite(kappa), initial=0))
        return forces.reshape(4, -1)
