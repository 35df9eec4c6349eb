"""How variables share a model's state.

With variables, a state is one flat axis, `[*batch, size]`: the opinions, and then each variable. A subclass
of `Model` is written for the opinions alone. It runs on a copy of the model in which each variable is held at
its present value, and which therefore has none.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any

import torch
from torch import Tensor

from sctorch.core.arguments import common_shape
from sctorch.core.modules import defined_by, is_ours
from sctorch.core.parameters import holding
from sctorch.core.variables import variables_of
from sctorch.errors import InputError


@dataclass(frozen=True)
class Held:
    """A model whose variables are held at `values`, by their full names. Each ends in its `shapes`."""

    model: Any
    values: dict[str, Tensor]
    shapes: dict[str, torch.Size]

    @classmethod
    def at(cls, model: Any, values: dict[str, Tensor], shapes: dict[str, torch.Size]) -> "Held":
        for name, variable in variables_of(model).items():
            model = holding(model, variable, values[name], len(shapes[name]))
        return cls(model, values, shapes)

    def pack(self, opinions: Tensor, values: dict[str, Tensor] | None = None) -> Tensor:
        """The whole state, with the variables as they are held unless other `values` are given."""
        if not self.shapes:
            return opinions
        values = self.values if values is None else values
        parts = [_flat(opinions, len(self.model.state_shape))]
        parts += [_flat(values[name], len(shape)) for name, shape in self.shapes.items()]
        batch_shape = common_shape({f"part {place}": part.shape[:-1] for place, part in enumerate(parts)})
        return torch.cat([part.expand(*batch_shape, part.shape[-1]) for part in parts], -1)


def at_start(model: Any) -> Held:
    """The model with each variable held at its first value."""
    shapes = _shapes(model)
    if not shapes:
        return Held(model, {}, {})
    values = {}
    for name, parameter in variables_of(model).items():
        values[name] = parameter.value.first_value(model.population).expand(
            (*model.batch_shape, *shapes[name])
        )
    return Held.at(model.sized(), values, shapes)


def unpack(model: Any, state: Tensor) -> tuple[Held, Tensor]:
    """The model as it is in `state`, and the opinions. Without variables, these are the two as they came."""
    shapes = _shapes(model)
    if not shapes:
        return Held(model, {}, {}), state
    sizes = [shape.numel() for shape in shapes.values()]
    opinions, *parts = state.split([state.shape[-1] - sum(sizes), *sizes], -1)
    leading = state.shape[:-1]
    values = {name: part.reshape((*leading, *shapes[name])) for name, part in zip(shapes, parts, strict=True)}
    held = Held.at(model.sized(opinions.shape[-1]), values, shapes)
    return held, opinions.reshape((*leading, *held.model.state_shape))


def projected_state(model: Any, state: Tensor, on_circle: Tensor) -> Tensor:
    """The model's `project`, for a whole state."""
    held, opinions = unpack(model, state)
    return held.pack(held.model.project(opinions, on_circle))


def check_variables(model: Any) -> None:
    """A built-in coupling has no use for a K with a value for each agent."""
    for name, parameter in variables_of(model).items():
        if name == "conviction_factor" or not is_ours(defined_by(parameter.owner, "forward")):
            continue
        shape = parameter.value.shape_for(model.population)
        if len(shape) != parameter.event_axes:
            wanted = "a matrix" if parameter.event_axes else "one number"
            raise InputError(
                f"{type(parameter.value).__name__}.initial has shape {tuple(shape)}, but {parameter.name} of "
                f"{type(parameter.owner).__name__} is {wanted}. Return that, or write your own coupling."
            )


def _shapes(model: Any) -> dict[str, torch.Size]:
    return {name: each.value.shape_for(model.population) for name, each in variables_of(model).items()}


def _flat(values: Tensor, event_axes: int) -> Tensor:
    return values.flatten(-event_axes) if event_axes else values[..., None]


def admit_variables(kind: type, base: type) -> None:
    """Let the members of the subclass `kind`, which know only the opinions, take and give whole states."""
    wrappers: dict[str, Callable[[Any], Any]] = {
        "state_shape": _state_shape,
        "initial_state": _initial_state,
        "phasors": _phasors,
        "turn": _turn,
    }
    for name, wrap in wrappers.items():
        author = next(each for each in kind.__mro__ if name in vars(each))
        if author is kind or not issubclass(author, base):  # or else it has been wrapped already
            setattr(kind, name, wrap(vars(author)[name]))


def _bound(member: Any, model: Any) -> Any:
    """A member of a class as `model` has it, be it a method, a property or a plain value."""
    return member.__get__(model, type(model)) if hasattr(member, "__get__") else member


def _state_shape(member: Any) -> property:
    def own_shape(model: Any) -> tuple[int, ...]:
        shape = _bound(member, model)
        if not isinstance(shape, tuple | list) or not shape:
            raise InputError(
                f"{type(model).__name__}.state_shape must be a @property that gives a tuple, such as (N, 2)."
            )
        return tuple(shape)

    def state_shape(model: Any) -> tuple[int, ...]:
        shapes = _shapes(model)
        if not shapes:
            return own_shape(model)
        blank = model.population.rho.new_zeros(())
        held = Held.at(model.sized(), {name: blank.expand(shape) for name, shape in shapes.items()}, shapes)
        n_variables = sum(shape.numel() for shape in shapes.values())
        return (math.prod(own_shape(held.model)) + n_variables,)

    return property(state_shape, doc=member.__doc__)


def _initial_state(member: Any) -> Callable[..., Tensor]:
    @wraps(member)
    def initial_state(model: Any, *arguments: Any, **options: Any) -> Tensor:
        held = at_start(model)
        return held.pack(_bound(member, held.model)(*arguments, **options))

    return initial_state


def _phasors(member: Any) -> Callable[..., Tensor]:
    @wraps(member)
    def phasors(model: Any, state: Tensor) -> Tensor:
        held, opinions = unpack(model, state)
        return _bound(member, held.model)(opinions)

    return phasors


def _turn(member: Any) -> Callable[..., Tensor]:
    @wraps(member)
    def turn(model: Any, state: Tensor, angles: Tensor) -> Tensor:
        held, opinions = unpack(model, state)
        return held.pack(_bound(member, held.model)(opinions, angles))

    return turn
