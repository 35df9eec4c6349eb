"""Take some members out of a batched model."""

import copy
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.coupling.base import Coupling
from sctorch.models import Model
from sctorch.population import GivenAgents

Module = TypeVar("Module", bound=nn.Module)


def shallow_copy(module: Module) -> Module:
    """A module that shares the tensors of `module`, but whose own can be replaced."""
    other = copy.copy(module)
    other._parameters, other._buffers = dict(module._parameters), dict(module._buffers)
    other._modules = dict(module._modules)
    return other


def replace(module: nn.Module, name: str, values: Tensor) -> None:
    """Put `values`, which keep their gradient, in the place of a parameter or buffer."""
    module._parameters.pop(name, None)
    module._buffers[name] = values


def take(values: Tensor, batch_shape: torch.Size, index: np.ndarray, event_axes: int) -> Tensor:
    """The entries of `values` for the members `index` of the flattened batch."""
    event = values.shape[values.ndim - event_axes :]
    shape = batch_shape or (1,)
    places = tuple(torch.as_tensor(i, device=values.device) for i in np.unravel_index(index, shape))
    return values.expand((*shape, *event))[places]


def members_of(model: Model, batch_shape: torch.Size, index: np.ndarray) -> Model:
    """The model of the members `index` of the flattened batch."""

    def narrowed(values: Tensor, event_axes: int) -> Tensor:
        return values if values.ndim <= event_axes else take(values, batch_shape, index, event_axes)

    def narrowed_coupling(module: nn.Module) -> nn.Module:
        other = shallow_copy(module)
        other._modules = {
            name: None if part is None else narrowed_coupling(part) for name, part in module._modules.items()
        }
        if isinstance(module, Coupling):
            for name in module._names:
                replace(other, name, narrowed(getattr(module, name), 2 * (name in module._matrices)))
        return other

    other = shallow_copy(model)
    rho, phi, weight = model.population._agents()
    other.population = model.population._with(
        narrowed(rho, 1), narrowed(phi, 1), None if weight is None else narrowed(weight, 1)
    )
    other._modules["coupling"] = narrowed_coupling(model.coupling)
    return other


def frozen(model: Model) -> Model:
    """The model with its agents computed once, for the length of a run. Gradients still flow."""
    if isinstance(model.population._agents, GivenAgents):
        return model
    other = shallow_copy(model)
    other.population = model.population._with(*model.population._agents())
    return other
