"""The model in other coordinates that runs in the place of the one given, since the kernels know it."""

import torch
from torch import Tensor

from sctorch.models import AgentModel
from sctorch.models.base import Twin
from sctorch.models.coevolving import as_coevolving
from sctorch.models.packing import at_start, unpack
from sctorch.solvers.problem import Problem

_MIRRORS = {"vectors": 1, "ball": 1, "phasors": -1}  # the planar α is the conjugate of its phasor


def twin_of(problem: Problem, state: Tensor | None = None) -> Twin | None:
    """For a run from `state` or, without one, from the usual start."""
    return problem.model.planar_twin() or _as_agents(problem, state)


def _as_agents(problem: Problem, start: Tensor | None) -> Twin | None:
    """Ties and anchors hold only for classes without a spread, and on two topics those are agents' angles.

    A fixed step would make other errors there, and a gradient would miss the radius.
    """
    model = problem.model
    if problem.solver.step is not None or problem.grad or model.population.topics > 2:
        return None
    if as_coevolving(model) is None:
        return None
    mirror = _MIRRORS.get(at_start(model).model.fitting_kernel())
    if mirror is None:
        return None
    if start is not None:
        held, opinions = unpack(model, start)
        if held.model.has_spread(opinions):
            return None
    agents = model.as_kind(AgentModel)

    def to_twin(state: Tensor) -> Tensor:
        held, opinions = unpack(model, state)
        return at_start(agents).pack(held.model.angles(opinions), held.values)

    def from_twin(state: Tensor) -> Tensor:
        held, theta = unpack(agents, state)
        return at_start(model).pack(torch.stack([theta.cos(), mirror * theta.sin()], -1), held.values)

    return Twin(agents, to_twin, from_twin)
