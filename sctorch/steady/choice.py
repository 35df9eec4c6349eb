"""Choose the equations that have the fewest unknowns for a model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sctorch.core.memory import require_memory
from sctorch.errors import InputError, warn
from sctorch.models import AgentModel, Model
from sctorch.steady.block.channels import Channels
from sctorch.steady.block.families import linear_family, require_visible_convictions
from sctorch.steady.block.mean_fields import MOST_GROUPS
from sctorch.steady.block.system import System, matrix_of
from sctorch.steady.equations import Equations
from sctorch.steady.full.dense import Dense
from sctorch.steady.full.derivatives import require_derivatives
from sctorch.steady.full.flow import Flow, agree
from sctorch.steady.full.linear_flow import LinearFlow
from sctorch.steady.full.matrix_free import MatrixFree
from sctorch.steady.full.merging import merged
from sctorch.steady.full.whole_state import WholeState
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.variation import Variation

DENSE_UP_TO = 128  # entries of the state. Beyond, products are quicker than a matrix and its eigenvalues.

# For each entry of a large state: the Krylov bases and the starts, and in a diagram the branches too.
_BYTES_TO_SEARCH = 4_000
_BYTES_TO_FOLLOW = 40_000


def equations_of(model: Model) -> Equations:
    """Those of one model, in which nothing depends on s."""
    matrix = matrix_of(model)
    if matrix is not None:
        system = System.at_one_value(model.population, matrix)
        if system.n_groups <= MOST_GROUPS:
            return system
    variation = Variation.of_one(model)
    terms = LinearTerms.of(variation)
    if terms and terms.has_few_unknowns:
        return Channels(variation, terms)
    return whole_state(variation, terms, "equilibria", "")


def equations_over(model_at: Callable[[float], Model], name: str, low: float, high: float) -> Equations:
    """Those of the models that `model_at` makes from each value of the parameter `name`."""
    family = linear_family(model_at, low, high)
    if family is not None:
        system = System([family], low, high)
        if system.n_groups <= MOST_GROUPS:
            return require_visible_convictions(system)

    variation = Variation.over(model_at, name, low, high)
    terms = LinearTerms.of(variation)
    equations: Equations
    if terms and terms.has_few_unknowns:
        equations = Channels(variation, terms)
    else:
        equations = whole_state(variation, terms, "continuation", name)
    _require_same_model(variation, model_at(high), name)
    if isinstance(equations, WholeState) and equations.is_idle:
        warn(f"The equations never use {name}, so every value gives the same states. Use it in forward.")
    return require_visible_convictions(equations)


def whole_state(variation: Variation, terms: LinearTerms | None, caller: str, name: str) -> WholeState:
    """The equations in the whole state. `terms` gives a quicker Jacobian, where the field has them."""
    model = variation.model
    on_circle = model.fitting_kernel() == "phasors"
    if on_circle:  # at rest every |α| is 1, and the classes are agents
        variation = replace(variation, model=AgentModel(model.population, model.coupling))
    flow = LinearFlow(variation, terms) if terms else Flow(variation)
    smaller = None if terms else merged(flow)
    size = smaller.classes.size if smaller else flow.size
    require_derivatives(flow, caller, name, by_products=size > DENSE_UP_TO)
    if size <= DENSE_UP_TO:
        return Dense(flow, smaller, on_circle)
    per_entry = _BYTES_TO_FOLLOW if variation.high > variation.low else _BYTES_TO_SEARCH
    require_memory(
        per_entry * size, f"{caller} on a state of {size:,} numbers", "Use fewer agents, or sweep."
    )
    return MatrixFree(flow, smaller, on_circle)


def _require_same_model(variation: Variation, at_top: Model, name: str) -> None:
    """A variation sees the parameters and the population, and nothing else that may have changed."""
    top = Flow(Variation.of_one(at_top))
    states, _ = top.trials(2)
    values = np.full(len(states), variation.high)
    if not agree(Flow(variation).velocities(states, values), top.velocities(states, values)):
        raise InputError(
            f"{name} changes the model, but is not one of its parameters. Pass it on to super().__init__, "
            "and use it in forward."
        )
