"""From the name of a parameter to the model at each of its values."""

import math
from collections.abc import Callable

import torch
from torch import nn

from sctorch.conviction import Conviction
from sctorch.core.modules import Module, changed_at
from sctorch.core.parameters import Parameter, all_parameters, named, short_names, with_parameters
from sctorch.core.variables import variables_of
from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.orientation import Orientation
from sctorch.population import Population
from sctorch.population.agents import distribution_parameters
from sctorch.solvers.axes import numbers_of
from sctorch.steady.variation import in_float64

_SAME_AGENTS = 1e-6  # a quadrature that is made again agrees to rounding, even in float32


def models_along(model: Model, source: Population, name: str) -> Callable[[float], Model]:
    """`name` is found as `sweep` finds its `along`. Of several that share it, it means the outermost.

    `source` is the model's population as the user gave it, before its agents were fixed.
    """
    numbers = numbers_of(model)
    if name in short_names(variables_of(model)).values() and name not in short_names(numbers).values():
        raise InputError(
            f"{name} is a Variable, and so part of the state. Name a parameter, such as its own."
        )
    if name == "temperature" and name not in short_names(numbers).values():
        raise InputError(
            f"{type(model).__name__} has no temperature to follow. Use FokkerPlanck(population, coupling, "
            "temperature), which is noise in an infinite population."
        )
    full_name = named(name, numbers)[0]
    model = in_float64(model)  # or the ends of the range would be rounded
    if not full_name.startswith("population."):
        return lambda value: with_parameters(model, {f"model.{full_name}": value})

    origin = full_name.removeprefix("population.")
    if origin not in _scalars(source):
        source = _as_quadratures(source, name)
    parameter = _scalars(source)[origin]

    @torch.no_grad()
    def model_at(value: float) -> Model:
        changed = _with_value(source, parameter, value)
        numbers = (each.to(model.population.rho) for each in _numbers(changed))
        return model.with_population(model.population.with_numbers(*numbers))

    return model_at


def _scalars(population: Population) -> dict[str, Parameter]:
    """The parameters of the distributions that it has kept, which it does if any of them is trainable."""
    scalars = [each for each in all_parameters(population).values() if not each.event_axes]
    return dict(zip(distribution_parameters(population), scalars, strict=True))


def _with_value(module: Module, parameter: Parameter, value: float | nn.Parameter) -> Module:
    return changed_at(module, parameter.path, lambda owner: setattr(owner, parameter.name, value))


def _as_quadratures(population: Population, name: str) -> Population:
    """The same classes, made again from distributions that are trainable, so that it keeps them."""
    limits = population.limit_of
    is_joined = all(origin[0].isdigit() for origin in population.origins)
    if limits and (len(limits) == len(population.group_names) if is_joined else len(limits) == 1):
        parts = []
        for number, (orientation, conviction) in enumerate(limits):
            rho = population.rho[population.group == number] if is_joined else population.rho
            parts.append(_quadrature_of(_trainable(orientation), _trainable(conviction), rho))
        again = Population.join(parts, population.group_weights()) if is_joined else parts[0]
        if _agree(again, population):
            return again
    raise InputError(
        f"The population has not kept the distribution that has {name}. Make it with Population.quadrature, "
        f"or give {name} as nn.Parameter(torch.tensor(…, dtype=torch.float64))."
    )


def _trainable(distribution: Module) -> Module:
    for parameter in all_parameters(distribution).values():
        distribution = _with_value(distribution, parameter, nn.Parameter(parameter.value.detach().clone()))
    return distribution


def _quadrature_of(orientation: Orientation, conviction: Conviction, rho: torch.Tensor) -> Population:
    """That which has these convictions: with the default nodes, or else with as many as they show."""
    default = Population.quadrature(orientation, conviction)
    n_convictions = len(rho.unique())
    if len(default) == len(rho) and len(default.rho.unique()) == n_convictions:
        return default
    nodes = _nodes_for(orientation, max(len(rho) // n_convictions, 1))
    return Population.quadrature(orientation, conviction, (nodes, n_convictions))


def _nodes_for(orientation: Orientation, n_directions: int) -> int:
    """On the sphere each node is a ring, which has at least as many directions as there are rings."""
    if orientation.topics == 2:
        return n_directions
    candidates = range(math.isqrt(n_directions), 0, -1)
    return next((n for n in candidates if len(orientation.quadrature(n)[1]) == n_directions), 1)


def _numbers(population: Population) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    return population.rho, population.headings(), population.weight


def _agree(first: Population, second: Population) -> bool:
    return all(
        ours.shape == theirs.shape and (ours - theirs.to(ours)).abs().max() < _SAME_AGENTS
        for ours, theirs in zip(_numbers(first), _numbers(second), strict=True)
    )
