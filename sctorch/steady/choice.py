"""Choose the equations that have the fewest unknowns for a model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, cast

import numpy as np

from sctorch.core.memory import require_memory
from sctorch.errors import InputError, warn
from sctorch.models import Model
from sctorch.models.ansatz import warn_unless_ansatz_holds_at_rest
from sctorch.models.packing import at_start
from sctorch.steady.block.channels import Channels
from sctorch.steady.block.families import linear_family, require_visible_convictions
from sctorch.steady.block.mean_fields import MOST_GROUPS
from sctorch.steady.block.system import System, family_of
from sctorch.steady.elimination import Elimination, require_moving_variables, simplified
from sctorch.steady.equations import Equations
from sctorch.steady.full.dense import Dense
from sctorch.steady.full.derivatives import require_derivatives
from sctorch.steady.full.flow import Flow, agree
from sctorch.steady.full.linear_flow import LinearFlow
from sctorch.steady.full.matrix_free import MatrixFree
from sctorch.steady.full.merging import merged
from sctorch.steady.full.noisy_flow import Concentrations, LinearNoisyFlow, NoisyFlow
from sctorch.steady.full.noisy_state import NoisyDense, NoisyMatrixFree
from sctorch.steady.full.sphere_flow import SphereFlow
from sctorch.steady.full.stand_in import Eliminated, Hastened
from sctorch.steady.full.tamed import Tamed, tamed
from sctorch.steady.full.tied_flow import TiedFlow, TiedTerms
from sctorch.steady.full.twins import as_agents
from sctorch.steady.full.whole_state import WholeState
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.sphere.fields import SphereFields
from sctorch.steady.variation import Variation

DENSE_UP_TO = 128  # entries of the state. Beyond, products are quicker than a matrix and its eigenvalues.
_DENSE_MODES_UP_TO = 512  # Fourier modes are so stiff that Krylov methods need hundreds of products

# For each entry of a large state: the Krylov bases and the starts, and in a diagram the branches too.
_BYTES_TO_SEARCH = 4_000
_BYTES_TO_FOLLOW = 40_000


def equations_of(model: Model) -> Equations:
    """Those of one model, in which nothing depends on s."""
    require_moving_variables(model, "equilibria")
    elimination = Elimination.over(lambda value: model, "", 0.0, 0.0)
    if elimination:
        return cast(Equations, Eliminated(equations_of(simplified(model)), elimination))

    warn_unless_ansatz_holds_at_rest(model)
    family = family_of(model)
    if family is not None:
        system = System([family])
        if system.n_groups <= MOST_GROUPS:
            return system
    variation = Variation.of_one(model)
    terms = LinearTerms.of(variation)
    if terms and terms.has_few_unknowns:
        return few_unknowns(variation, terms)
    return whole_state(variation, terms, "equilibria", "")


def equations_over(model_at: Callable[[float], Model], name: str, low: float, high: float) -> Equations:
    """Those of the models that `model_at` makes from each value of the parameter `name`."""
    for end in (low, high):
        model_at(end).require_no_noise("continuation")
        require_moving_variables(model_at(end), "continuation")
    elimination = Elimination.over(model_at, name, low, high)
    if elimination:
        # A rate is no parameter of the simpler model, and is not idle for all that. So it goes unnamed.
        simpler = equations_over(cache(lambda value: simplified(model_at(value))), "", low, high)
        return cast(Equations, Eliminated(simpler, elimination))

    warn_unless_ansatz_holds_at_rest(model_at(low), model_at(high))
    family = linear_family(model_at, low, high)
    if family is not None:
        system = System([family], low, high)
        if system.n_groups <= MOST_GROUPS:
            return require_visible_convictions(system)

    model_at = _with_enough_modes(model_at, low, high)
    variation = Variation.over(model_at, name, low, high)
    terms = LinearTerms.of(variation)
    equations: Equations
    if terms and terms.has_few_unknowns:
        equations = few_unknowns(variation, terms)
    else:
        equations = whole_state(variation, terms, "continuation", name)
    _require_same_model(variation, model_at(high), name)
    if name and equations.is_idle:
        warn(f"The equations never use {name}, so every value gives the same states. Use it in forward.")
    return require_visible_convictions(equations)


def few_unknowns(variation: Variation, terms: LinearTerms) -> Equations:
    """The equations in the means of a few channels."""
    kind = Channels if variation.topics == 2 else SphereFields
    return kind(variation, terms)


def _needs_no_modes(model: Model) -> bool:
    """Whether it is a `FokkerPlanck` whose classes rest in von Mises densities, whatever its variables do."""
    return at_start(model).model.rests_in_von_mises()


def _with_enough_modes(model_at: Callable[[float], Any], low: float, high: float) -> Callable[[float], Model]:
    """A subclass of `FokkerPlanck` with equations of its own needs one number of them for the whole range."""
    ends = [model_at(low), model_at(high)]
    if not ends[0].has_modes() or _needs_no_modes(ends[0]):
        return model_at
    return lambda value: model_at(value).fitted_to(ends)


def whole_state(variation: Variation, terms: LinearTerms | None, caller: str, name: str) -> Equations:
    """The equations in the whole state. `terms` gives a quicker Jacobian, where the field has them."""
    model = variation.model
    if _needs_no_modes(model):
        return _noisy_state(variation, terms, caller, name)
    on_circle = bool(model.fitting_kernel()) and model.stands_for_spreads()
    if on_circle:  # at rest every |α| is 1, and the classes are agents
        variation = replace(variation, model=as_agents(model))
    flow = _linear_flow(variation, terms) if terms else Flow(variation)
    smaller = None if terms else merged(flow)
    size = smaller.classes.size if smaller else flow.size
    is_small = size <= (_DENSE_MODES_UP_TO if model.has_modes() else DENSE_UP_TO)
    require_derivatives(flow, caller, name, by_products=not is_small)
    if not is_small:
        _require_room(variation, size, caller)

    if smaller:
        smaller = smaller.mapped(_fit_to_solve)
    elif not terms:
        flow = _fit_to_solve(flow)
    equations = (Dense if is_small else MatrixFree)(flow, smaller, on_circle)
    return cast(Equations, Hastened(equations, variation)) if equations.flow.is_hastened else equations


def _linear_flow(variation: Variation, terms: LinearTerms) -> Flow:
    if variation.topics == 2:
        return LinearFlow(variation, terms)
    return SphereFlow(cast(Tamed, tamed(Flow(variation))), terms)


def _fit_to_solve(flow: Flow) -> Flow:
    """The flow by autograd, tamed. Under ties that rest, there is a quicker one."""
    tied = TiedTerms.of(flow.variation)
    if tied is None:
        return tamed(flow)
    if flow.variation.topics == 2:
        return TiedFlow(flow.variation, tied)
    return SphereFlow(cast(Tamed, tamed(flow)), *tied)


def _noisy_state(variation: Variation, terms: LinearTerms | None, caller: str, name: str) -> WholeState:
    """Those of a `FokkerPlanck` in each class's mean phasor, and in any variables."""
    variation = replace(variation, model=Concentrations.of(variation.model))
    outputs = Flow(variation)
    smaller = None if terms else merged(outputs)
    size = smaller.classes.size if smaller else outputs.size
    require_derivatives(outputs, caller, name, by_products=True)
    flow = LinearNoisyFlow(variation, terms) if terms else NoisyFlow(variation)
    if size <= DENSE_UP_TO:
        return NoisyDense(flow, smaller)
    _require_room(variation, size, caller)
    return NoisyMatrixFree(flow, smaller)


def _require_room(variation: Variation, size: int, caller: str) -> None:
    per_entry = _BYTES_TO_FOLLOW if variation.high > variation.low else _BYTES_TO_SEARCH
    require_memory(
        per_entry * size, f"{caller} on a state of {size:,} numbers", "Use fewer agents, or sweep."
    )


def _require_same_model(variation: Variation, at_top: Model, name: str) -> None:
    """A variation sees the parameters and the population, and nothing else that may have changed."""
    if _needs_no_modes(at_top):
        variation = replace(variation, model=Concentrations.of(variation.model))
        at_top = Concentrations.of(at_top)
    top = Flow(Variation.of_one(at_top))
    states, _ = top.trials(2)
    values = np.full(len(states), variation.high)
    if not agree(Flow(variation).velocities(states, values), top.velocities(states, values)):
        raise InputError(
            f"{name} changes the model, but is not one of its parameters. Pass it on to super().__init__, "
            "and use it in forward."
        )
