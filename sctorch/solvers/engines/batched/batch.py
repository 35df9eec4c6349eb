"""The members that a run is still working on, and the last states of those that have left."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sctorch.solvers.engines.batched.clock import Clock
from sctorch.solvers.engines.batched.logbook import Logbook
from sctorch.solvers.engines.batched.stages import Stages
from sctorch.solvers.engines.diffusion import Diffusion
from sctorch.solvers.engines.observing import SUMS, run_of, status_at_end
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.status import Status

_IDLE_SHARE = 1 / 12  # of the members: fewer cost less to carry along than the others cost to move


class Batch:
    """Until a member leaves, `forward` sees the batch in its own shape. After that it sees one axis."""

    def __init__(self, problem: Problem, state: Tensor) -> None:
        self.whole = problem
        self.clock = Clock(problem.timing, state)
        self.logbook = None if problem.until_rest else Logbook(problem, state)
        self.diffusion = _diffusion_of(problem) if problem.noise else None
        n_members = problem.batch_shape.numel()
        self.last_states = state.reshape(n_members, -1)
        self.is_at_rest = np.zeros(n_members, bool)
        self.members = np.arange(n_members)  # of the whole batch, for each row of `stages`
        self.stages = self._stages(problem, self.last_states.clone())

    def _stages(self, part: Problem, state: Tensor) -> Stages:
        members = torch.as_tensor(self.members, device=state.device)
        return stages_for(part)(part, members, state, self.clock)

    def finish(self, rows: np.ndarray, is_at_rest: np.ndarray | bool) -> None:
        """Keep the present states of these rows as their last."""
        index = torch.as_tensor(rows, device=self.last_states.device)
        self.last_states[self.stages.members[index]] = self.stages.state[index]
        self.is_at_rest[self.members[rows]] = is_at_rest

    def should_shrink(self, is_moving: np.ndarray) -> bool:
        return bool(np.count_nonzero(~is_moving) >= _IDLE_SHARE * len(is_moving))

    def shrink(self, rows: np.ndarray) -> Tensor:
        """Go on with these rows alone, and their first slopes. Returns the rows as an index."""
        index = torch.as_tensor(rows, device=self.last_states.device)
        state = self.stages.state[index]
        slope = self.stages.slopes[0][index]
        self.members = self.members[rows]
        del self.stages  # so that the new ones can have their memory
        self.stages = self._stages(self.whole.part(self.members), state)
        self.stages.slopes[0] = slope
        return index

    def measure_rates(self) -> None:
        """A user's equations may be faster in the present state than in those on which they were tried."""
        part = self.stages.problem
        rates = part.rates.measured_at(part.model, self.stages.state.view(self.stages.shape), 0.0)
        self.stages.problem = replace(part, rates=rates)

    def result(self) -> Run:
        """The run, once every member has been finished."""
        del self.stages
        problem = self.whole
        model = problem.model
        state = self.last_states.view(*problem.batch_shape, *model.state_shape)
        if self.is_at_rest.all():
            status = np.full(problem.batch_shape, Status.SETTLED, np.int8)
        else:
            status = status_at_end(problem, state)
            status[self.is_at_rest.reshape(problem.batch_shape)] = Status.SETTLED
        if self.logbook is None:
            return run_of({SUMS: model.group_sums(state)[None]}, state, status)
        return run_of(self.logbook.finished(), state, status)


def stages_for(problem: Problem) -> type[Stages]:
    if not problem.model.population.rho.is_cpu:
        return Stages
    from sctorch.solvers.engines.batched import compiled, sphere  # numba is slow to import

    stages_by_kernel: dict[str | None, type[Stages]] = {
        None: compiled.CompiledStages,
        "angles": compiled.AngleStages,
        "phasors": compiled.ClassStages,
        "vectors": sphere.SphereStages,
        "ball": sphere.SphereStages,
    }
    return stages_by_kernel[problem.model.fitting_kernel()]


def _diffusion_of(problem: Problem) -> Diffusion:
    if not problem.model.population.rho.is_cpu:
        return Diffusion(problem)
    from sctorch.solvers.engines.batched.compiled import CompiledDiffusion

    return CompiledDiffusion(problem)
