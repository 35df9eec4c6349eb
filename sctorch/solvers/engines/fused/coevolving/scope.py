"""What the kernel for ties and anchors can run. Nothing here imports numba."""

import torch

from sctorch.coupling.tie_classes import shared_classes
from sctorch.models.coevolving import as_coevolving
from sctorch.models.packing import at_start
from sctorch.solvers.lumping import can_be_lumped
from sctorch.solvers.problem import Problem

_ROWS = 10  # that a thread works in, each as long as a state


def obstacle(problem: Problem) -> str | None:
    """For a model with variables, and a method and a device that suit the engine."""
    model = problem.model
    known = as_coevolving(model)
    if known is None:
        return (
            "it takes no Variable but DriftingAnchors and the ties of a whole coupling, and those only among "
            "built-in parts that have no schedules"
        )
    if problem.noise or at_start(model).model.fitting_kernel() != "angles":
        return "it takes ties and anchors only for agents on two topics, without a temperature"
    if known.field.only_network is None and known.field.only_real_blocks is None:
        return "it takes ties and anchors only on one network, or under real blocks"
    if problem.record:
        return "record needs every state at once from it, and these are too large"
    assert shared_classes(model) is None or can_be_lumped(problem)  # so each agent has a row of ties
    return None


def states_held(problem: Problem) -> float:
    """The threads' rows, and each member's state before and after its kick. It works in float64."""
    n_members = problem.batch_shape.numel()
    widening = 8 / problem.model.population.rho.element_size()
    n_widened_records = len(problem.times) if problem.keep_states and widening > 1 else 0
    return (
        widening * (_ROWS * min(torch.get_num_threads(), n_members) + 3 * n_members)
        + n_widened_records * n_members
    )
