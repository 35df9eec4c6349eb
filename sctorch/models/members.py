"""Copies of a model that share its tensors: some of its members, one of its moments, or other numbers."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.core.arguments import Module, replace, shallow_copy
from sctorch.coupling.base import Coupling
from sctorch.errors import InputError, suggestion
from sctorch.models import Model
from sctorch.population import GivenAgents
from sctorch.schedule import Mapped, Varying


def rebuilt(module: Module, change: Callable[[nn.Module], None]) -> Module:
    """A copy of the whole tree of modules, with `change` applied to each."""
    other = shallow_copy(module)
    other._modules = {
        name: None if part is None else rebuilt(part, change) for name, part in module._modules.items()
    }
    change(other)
    return other


def with_tensors(module: Module, swap: Callable[[Tensor], Tensor]) -> Module:
    """The module with `swap(tensor)` in the place of each tensor that it holds."""

    def change(part: nn.Module) -> None:
        for name, tensor in (part._parameters | part._buffers).items():
            if tensor is not None:
                replace(part, name, swap(tensor))
        vars(part).update(
            {name: swap(value) for name, value in vars(part).items() if isinstance(value, Tensor)}
        )

    return rebuilt(module, change)


def take(values: Tensor, batch_shape: torch.Size, index: np.ndarray, event_axes: int) -> Tensor:
    """The entries of `values` for the members `index` of the flattened batch."""
    event = values.shape[values.ndim - event_axes :]
    shape = batch_shape or (1,)
    places = tuple(torch.as_tensor(i, device=values.device) for i in np.unravel_index(index, shape))
    return values.expand((*shape, *event))[places]


def members_of(model: Model, batch_shape: torch.Size, index: np.ndarray) -> Model:
    """The model of the members `index` of the flattened batch."""

    def narrowed(values: Tensor, axes: int) -> Tensor:
        return values if values.ndim <= axes else take(values, batch_shape, index, axes)

    def narrow(part: nn.Module) -> None:
        if isinstance(part, Coupling):
            for name in part._names:
                axes = 2 * (name in part._matrices)
                replace(part, name, narrowed(getattr(part, name), axes))
                if name in part._scheduled:
                    part._modules[f"{name}_schedule"] = Mapped(
                        part._schedule(name), partial(narrowed, axes=axes)
                    )

    other = shallow_copy(model)
    rho, phi, weight = model.population._agents()
    other.population = model.population._with(
        narrowed(rho, 1), narrowed(phi, 1), None if weight is None else narrowed(weight, 1)
    )
    other.coupling = rebuilt(model.coupling, narrow)
    if model.conviction_factor is not None:
        other._set_factor(Mapped(model.conviction_factor, partial(narrowed, axes=0)))
    return other


def frozen(model: Model) -> Model:
    """The model with its agents computed once, for the length of a run. Gradients still flow."""
    if isinstance(model.population._agents, GivenAgents):
        return model
    other = shallow_copy(model)
    other.population = model.population._with(*model.population._agents())
    return other


def at_time(model: Model, t: Tensor) -> Model:
    """The model with every schedule held at its value at t."""
    other = shallow_copy(model)
    other.coupling = rebuilt(
        model.coupling, lambda part: part._hold(t) if isinstance(part, Coupling) else None
    )
    _, phi, weight = model.population._agents()
    other.population = model.population._with(model._convictions(t), phi, weight)
    other._set_factor(None)
    return other


def parameters_of(coupling: Coupling) -> dict[str, Tensor]:
    """A coupling's numbers other than matrices. Of a sum's several K, its own scales the whole."""
    parts = reversed(coupling._parts())
    found = {
        name: getattr(part, name) for part in parts for name in part._names if name not in part._matrices
    }
    return dict(sorted(found.items()))


def with_parameter(model: Model, name: str, value: Varying) -> Model:
    """The model with another value, or a schedule, for one parameter of its coupling."""
    other = shallow_copy(model)
    other.coupling = rebuilt(model.coupling, lambda part: None)
    owner = next((part for part in other.coupling._parts() if name in part._names), None)
    if owner is None:
        raise InputError(
            f"The coupling has no parameter {name!r}. {suggestion(name, parameters_of(model.coupling))}"
        )
    like = owner.K
    owner._set(name, value)
    replace(owner, name, getattr(owner, name).to(like))
    if name in owner._scheduled:
        owner._modules[f"{name}_schedule"] = with_tensors(
            owner._schedule(name), lambda tensor: tensor.to(like)
        )
    return other
