"""From the name of a parameter to the model at each of its values."""

from collections.abc import Callable

from sctorch.core.parameters import named, short_names, with_parameters
from sctorch.core.variables import variables_of
from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.solvers.axes import numbers_of
from sctorch.steady.variation import in_float64


def models_along(model: Model, name: str) -> Callable[[float], Model]:
    """`name` is found as `sweep` finds its `along`. Of several that share it, it means the outermost."""
    numbers = numbers_of(model)
    if name in short_names(variables_of(model)).values() and name not in short_names(numbers).values():
        raise InputError(
            f"{name} is a Variable, and so part of the state. Name a parameter, such as its own."
        )
    full_name = named(name, numbers)[0]
    model = in_float64(model)  # or the ends of the range would be rounded
    return lambda value: with_parameters(model, {f"model.{full_name}": value})
