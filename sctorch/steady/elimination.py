"""Take adaptive ties and drifting anchors out of a model, by putting each where it rests for the opinions.

What is left has unknowns for the agents and none for a tie, and knows nothing of the rates ε. It has the
model's states of rest, folds and branch points. Under an energy it has the model's stability too, since each
variable sits where its own energy is least.
"""

from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.modules import is_users
from sctorch.core.parameters import Parameter
from sctorch.core.variables import variables_of
from sctorch.errors import InputError, advice
from sctorch.models import Model
from sctorch.models.contract import has_users_code
from sctorch.models.packing import at_start, unpack
from sctorch.steady.energy import energy_of, masses_of
from sctorch.steady.full.flow import Flow, agree
from sctorch.steady.full.twins import as_agents, state_along
from sctorch.steady.variation import Variation

_TRIALS = 3


def simplified(model: Model) -> Model:
    """The agents of a built-in model, without each variable that knows where it rests."""
    model = as_agents(model)
    for parameter in _built_in_variables(model):
        model = parameter.value.eliminated_from(model, parameter) or model
    return model


def condensed(model: Model) -> Model:
    """The same agents, with variables that are as few as give the model's growth rates."""
    model = as_agents(model)
    for parameter in _built_in_variables(model):
        model = parameter.value.condensed_in(model, parameter) or model
    return model


def has_built_in_variables(model: Model) -> bool:
    """Whether it has ties or anchors, in equations that are all built in."""
    if not variables_of(model) or has_users_code(model):
        return False
    return bool(at_start(model).model.fitting_kernel())


def _built_in_variables(model: Model) -> list[Parameter]:
    """A subclass may have changed their equations."""
    return [parameter for parameter in variables_of(model).values() if not is_users(parameter.value)]


def require_moving_variables(model: Model, caller: str) -> None:
    """One that never moves is at rest wherever it is, so that each state would be one of countless."""
    for parameter in _built_in_variables(model):
        variable = parameter.value
        held = at_start(model).model
        variable.check_start(held, held.initial_state())
        if variable.relaxes and not variable.rate > 0:
            rate = advice(python="rate", command=f"{parameter.name}.rate")
            raise InputError(
                f"With {rate}=0 the {parameter.name} rest wherever they are, so {caller} has no single "
                f"states to find. Give a rate above 0, however small, or leave the {parameter.name} out."
            )


@torch.no_grad()
def state_at_rest(model: Model, simpler: Model, state: Tensor) -> Tensor:
    """That of `model` for a `state` of the simpler one. Each variable that the latter lacks is at rest."""
    known, opinions = unpack(simpler, state)
    phasors = known.model.phasors(opinions)
    held = at_start(model)
    values = dict(known.values)
    for name, parameter in variables_of(model).items():
        if name not in values:
            first = held.values[name]
            velocity = parameter.value.rate_of(state.new_zeros(()), first, phasors, model.population)
            values[name] = first + velocity / parameter.value.rate
    return held.pack(state_along(held.model, phasors), values)


class Elimination:
    """For the models of a variation."""

    def __init__(self, variation: Variation) -> None:
        self.variation = variation

    @classmethod
    def over(
        cls, model_at: Callable[[float], Model], name: str, low: float, high: float
    ) -> "Elimination | None":
        """That of the models that `model_at` makes, if their equations are built in and a variable can go."""
        model = model_at(low)
        names = variables_of(model).keys()
        if not (names and at_start(model).model.fitting_kernel()):
            return None
        if variables_of(simplified(model)).keys() == names:
            return None
        elimination = cls(Variation.over(model_at, name, low, high))
        return elimination if elimination._is_faithful() else None

    @torch.no_grad()
    def _is_faithful(self) -> bool:
        """A user's code may read the convictions, which the simpler model has changed."""
        if not has_users_code(self.variation.model):
            return True
        for value in self.variation.probes:
            model = as_agents(self.variation.at(value))
            simpler = simplified(model)
            flow = Flow(Variation.of_one(simpler))
            for entries in flow.trials(_TRIALS)[0]:
                known, opinions = unpack(simpler, flow.tensor_of(entries))
                state = known.pack(state_along(known.model, known.model.phasors(opinions)))  # of unit length
                whole = state_at_rest(model, simpler, state)
                held, velocity = unpack(model, flow.velocity_of(model, whole))
                claimed = flow.velocity_of(simpler, state)
                if not agree(as_array(claimed), as_array(known.pack(velocity, held.values))):
                    return False
        return True

    @cached_property
    def of_simplified(self) -> Variation:
        return self._of(simplified)

    @cached_property
    def of_condensed(self) -> Variation:
        return self._of(condensed)

    def _of(self, change: Callable[[Model], Model]) -> Variation:
        variation = self.variation
        return Variation.over(lambda value: change(variation.at(value)), "", variation.low, variation.high)

    def model_at(self, value: float) -> Model:
        """The model itself. Agents who share their ties at one value may not at another."""
        model = self.variation.at(value)
        if self.variation.moves_agents:
            for parameter in variables_of(model).values():
                model = model.with_population(parameter.value.population_for(model))
        return model

    @cached_property
    def descends(self) -> bool:
        """Whether the flow is known to descend an energy, over the whole range."""
        return all(masses_of(self.of_simplified.at(value)) is not None for value in self.variation.probes)

    @torch.no_grad()
    def energy(self, state: Tensor, value: float) -> float | None:
        """V of the model, with the variables' own terms, for a state of the simpler model."""
        simpler = self.of_simplified.at(value)
        masses = masses_of(simpler)
        if masses is None:
            return None
        # An anchor's share γρ₀ along the opinion lowers V by that much, and its own term gives back half.
        internalised = self.variation.at(value).population.rho - simpler.population.rho
        return energy_of(simpler, simpler.phasors(state), masses) - float(masses @ internalised) / 2
