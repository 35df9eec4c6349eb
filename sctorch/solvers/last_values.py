"""The last values of a result's variables, with labels or as a graph."""

from typing import Any

import numpy as np
from torch import Tensor

from sctorch.core.arguments import to_numpy
from sctorch.core.legend import Legend
from sctorch.errors import InputError

Array = tuple[list[str], np.ndarray]  # as a Dataset takes one


def with_own_axes(name: str, leading: list[str], values: Tensor) -> Array:
    """Any axes after the leading ones are NAME_0, NAME_1 and so on."""
    own = [f"{name}_{axis}" for axis in range(values.ndim - len(leading))]
    return [*leading, *own], to_numpy(values)


def labelled(
    name: str, leading: list[str], values: Tensor, legend: Legend | None
) -> tuple[Array, dict[str, Any]]:
    """The array of a variable, and the coordinates along its own axes."""
    if legend is None:
        return with_own_axes(name, leading, values), {}
    prefix = name[: name.rfind(".") + 1]  # the axis of `second.ties` is `second.edge`
    coordinates = {}
    for label, (axis, entries) in legend.coordinates().items():
        is_taken = label in leading  # by a parameter
        coordinates[f"{axis}_{label}" if is_taken else prefix + label] = (prefix + axis, entries)
    return ([*leading, *(prefix + axis for axis in legend.axes)], to_numpy(values)), coordinates


def graph_of(
    variables: dict[str, Tensor], legends: dict[str, Legend], name: str, member: int | tuple[int, ...]
) -> Any:
    if name not in legends:
        raise InputError(f"This result has no ties called {name!r}. Run an AdaptiveCoupling on a network.")
    if not legends[name].has_graph:
        raise InputError(
            f"These {name} lie on no network, so there is no graph. They are in to_xarray()['{name}_last']."
        )
    values = to_numpy(variables[name])
    batch_shape = values.shape[:-1]
    rows = np.arange(np.prod(batch_shape, dtype=int)).reshape(batch_shape)
    try:
        row = rows[member].item()
    except (IndexError, ValueError):
        example = ", ".join("0" * len(batch_shape))
        raise InputError(
            f"member={member!r} is not one member of the batch {batch_shape}. Give an index for each axis, "
            f"as in member=({example})."
        ) from None
    return legends[name].graph(values.reshape(rows.size, values.shape[-1])[row])
