"""What the hierarchy engine can run, and what it can run without calling Python."""

from typing import cast

import torch

from sctorch.core.variables import variables_of
from sctorch.models import FokkerPlanck
from sctorch.models.contract import has_users_code
from sctorch.models.packing import at_start
from sctorch.models.timetable import temperature_knots
from sctorch.models.trial_states import state_at
from sctorch.solvers.problem import Problem
from sctorch.solvers.resting import in_float64


def obstacle(problem: Problem) -> str | None:
    model = problem.model
    if not model.has_modes():
        return "it runs FokkerPlanck only"
    if not at_start(model).model.rests_in_von_mises():
        return f"{type(model).__name__} changes the equations"
    if variables_of(model) and cast(FokkerPlanck, model).is_bound_to_its_batch():
        return "it runs a Variable only if every batched tensor is a parameter"
    if problem.grad:
        return "it gives no gradients"
    if not model.population.rho.is_cpu:
        return "it runs on the CPU only"
    if not problem.solver.is_default:
        return f"it has a method of its own, and not method={problem.solver.method!r}"
    if has_users_code(model) and in_float64(model, 0, state_at(model))[1].dtype != torch.float64:
        return "it works in float64, which this coupling does not take"
    return None


def has_plain_blocks(problem: Problem) -> bool:
    """Whether the coupling is a block matrix, any schedules are built in, and there is no variable."""
    timetable = problem.closed_form
    if timetable is None or variables_of(problem.model) or temperature_knots(problem.model) is None:
        return False
    return all(term.field.only_blocks is not None for term in timetable.terms)
