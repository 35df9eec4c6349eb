"""Which parameter varies along each axis of a batch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from sctorch.core.parameters import all_parameters, dotted_name, named, parameters_of, short_names
from sctorch.core.timed import Mapped
from sctorch.core.variables import variables_of
from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.models.contract import broadcasts_to
from sctorch.solvers.records import RESERVED


def numbers_of(model: Model) -> dict[str, Tensor]:
    """Everything that is one fixed number for each member, by its full name. The coupling's come first."""
    parameters = parameters_of(model)
    found = {}
    for name in sorted(parameters, key=lambda name: not name.startswith("coupling.")):
        parameter = parameters[name]
        if parameter.event_axes or parameter.is_variable:
            continue
        if parameter.schedule is None:
            found[name] = parameter.value
        else:
            found |= _numbers_of_schedule(name, parameter.schedule)
    if (factor := model.factor_schedule()) is not None:
        found |= _numbers_of_schedule("conviction_factor", factor)
    found |= {f"population.{name}": value for name, value in model.population.origins.items()}
    batch_shape = model.batch_shape
    return {name: value for name, value in found.items() if broadcasts_to(value.shape, batch_shape)}


def _numbers_of_schedule(name: str, schedule: Mapped) -> dict[str, Tensor]:
    return {f"{name}.{each.name}": each.value for each in all_parameters(schedule).values()}


def _array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().numpy().copy()


@dataclass(frozen=True, eq=False)
class Labels:
    """What a result needs of its model to label its axes."""

    batch_shape: tuple[int, ...]
    parameters: dict[str, np.ndarray]  # those that have batch axes, by the names that they are shown under
    groups: list[Any]
    topics: list[Any] | None = None  # their names, if there are more than two

    @classmethod
    def of(cls, model: Model, batch_shape: tuple[int, ...], seeds: np.ndarray) -> "Labels":
        batched = {}
        if batch_shape:
            batched = {name: _array(value) for name, value in numbers_of(model).items() if value.ndim}
        if seeds.ndim and not np.array_equal(seeds, batched.get("population.seed", ())):
            batched = (
                {"seed": seeds, **batched} if "population.seed" in batched else {**batched, "seed": seeds}
            )
        parameters = {short: batched[name] for name, short in short_names(batched, RESERVED).items()}
        # Of the two K of a sum, the first is `K`. It also gets the name that tells it from the other.
        own_names = [name.rpartition(".")[2] for name in batched if name.startswith("coupling.")]
        for name, values in batched.items():
            if name.startswith("coupling.") and own_names.count(name.rpartition(".")[2]) > 1:
                parameters.setdefault(dotted_name(name), values)
        population = model.population
        topics = population.topic_names if population.topics > 2 else None
        return cls(tuple(batch_shape), parameters, population.group_names, topics)

    def axes(self, dims: Mapping[str, Any] | None) -> tuple[list[str], dict[str, Any]]:
        """The names of the batch axes and their coordinates. By default an axis takes a parameter's name."""
        if dims is not None:
            if tuple(len(values) for values in dims.values()) != self.batch_shape:
                raise InputError(
                    f"dims does not fit the batch {self.batch_shape}. Give values for each axis."
                )
            return list(dims), dict(dims)
        spans = {name: self._span(values) for name, values in self.parameters.items()}
        names = []
        for axis in range(len(self.batch_shape)):
            along_it_alone = (name for name, span in spans.items() if span == [axis])
            names.append(next(along_it_alone, f"batch_{axis}"))
        coordinates = {}
        for name, span in spans.items():
            values = self.parameters[name].reshape([self.batch_shape[axis] for axis in span])
            coordinates[name] = ([names[axis] for axis in span], values)
        return names, coordinates

    def _span(self, values: np.ndarray) -> list[int]:
        """The batch axes along which `values` varies. A list of one value names a last axis of 1."""
        n_axes = len(self.batch_shape)
        if values.shape == (1,) and self.batch_shape[-1] == 1:
            return [n_axes - 1]
        first = n_axes - values.ndim
        return [first + axis for axis, size in enumerate(values.shape) if size > 1]


@dataclass(frozen=True)
class Axis:
    """The batch axis along which a state is carried, counted from the last, and its parameter's values."""

    place: int
    values: np.ndarray

    @classmethod
    def along(cls, model: Model, name: str) -> "Axis":
        if not isinstance(name, str):
            raise InputError(f"along={name!r} is not allowed. Give the name of a parameter, as in along='K'.")
        if name == "seed":
            raise InputError("A seed has no up or down. Give along the name of a parameter.")
        numbers = numbers_of(model)
        if name in short_names(variables_of(model)).values() and name not in short_names(numbers).values():
            raise InputError(
                f"{name} is a Variable, so it has no up or down. Give along the name of a parameter."
            )
        found = {}
        for full_name in named("mu" if name == "μ" else name, numbers):
            values = _array(numbers[full_name])
            for place in range(-values.ndim, 0):
                lines = np.moveaxis(values, place, 0).reshape(values.shape[place], -1)
                if (lines != lines[0]).any():
                    found[place] = (full_name, cls(place, lines[:, 0]))
        if not found:
            raise InputError(
                f"{name} has one value, so it has no up or down. Give a list for {name}, name another "
                "parameter as along, or leave out direction."
            )
        if len(found) > 1:
            meant = sorted({dotted_name(full_name) for full_name, _ in found.values()})
            fix = f"Give {name} one axis of its own."
            if len(meant) > 1:
                fix = f"Say which is meant: along={' or '.join(map(repr, meant))}."
            raise InputError(f"{name} varies along several axes, so it has no up or down. {fix}")
        ((_, axis),) = found.values()
        return axis
