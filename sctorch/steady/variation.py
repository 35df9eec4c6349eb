"""A model as a smooth function of one number, which may be a parameter of the equations or of the population.

To make a model anew at each value would be slow, and would give neither a batch nor a derivative. So whatever
changes in it is found once, and is interpolated.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from sctorch.core.arguments import as_array
from sctorch.core.modules import in_precision_of, with_tensors
from sctorch.core.parameters import Parameter, holding, parameters_of
from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.population.classes import Classes, classes_by
from sctorch.steady.interpolant import PROBES, Interpolant
from sctorch.steady.matrices import normalised
from sctorch.steady.noise.rest import coldest, resting_temperature

_SAME_AGENT_DECIMALS = 12  # agents who agree so far differ by rounding, or by a whole turn of φ
_UNIFORM_UP_TO = 7  # the harmonics of the anchors that vanish in a population that is almost uniform
_ZERO_MOMENT = 1e-3
_TRIAL_AXES = 8  # along which the moments of anchors on a sphere are compared
_UNSPANNED = 1e-9  # relative; the anchors have no part along an axis with a smaller singular value


@dataclass(frozen=True)
class Variation:
    """The models from `low` to `high`, in float64."""

    model: Model  # at the low end
    low: float
    high: float
    parameters: list[tuple[Parameter, Interpolant]]  # those that change
    rho: Interpolant
    # exp(iφ) `[N]`, which is smooth where φ jumps by a whole turn. On more topics it is n, `[N, D]`.
    direction: Interpolant
    weight: Interpolant

    @classmethod
    def over(cls, model_at: Callable[[float], Model], name: str, low: float, high: float) -> "Variation":
        """Of the models that `model_at` makes from each value of the parameter `name`."""
        model_at = cache(model_at)
        model = in_float64(model_at(low))

        def fitted(read: Callable[[Model], Tensor]) -> Interpolant:
            def numbers_at(value: float) -> np.ndarray:
                other = model_at(value)
                if len(other.population) != len(model.population):
                    raise InputError(f"The number of agents changes with {name}. Follow another parameter.")
                return as_array(read(other))

            series = Interpolant.fit(numbers_at, low, high)
            if series is None:
                raise InputError(
                    f"The model does not change smoothly with {name} from {low:g} to {high:g}. "
                    "Narrow the range, or use sweep."
                )
            return series

        parameters = []
        for full_name, parameter in parameters_of(model).items():
            if parameter.is_constant:
                series = fitted(lambda other, key=full_name: parameters_of(other)[key].value)  # type: ignore[misc]
                if not series.is_constant:
                    parameters.append((parameter, series))
        return cls(
            model,
            low,
            high,
            parameters,
            rho=fitted(lambda other: other.population.rho),
            direction=fitted(_directions_of),
            weight=fitted(lambda other: other.population.weight),
        )

    @classmethod
    def of_one(cls, model: Model) -> "Variation":
        """A model in which nothing changes."""
        return cls.over(lambda value: model, "", 0.0, 0.0)

    @property
    def moves_agents(self) -> bool:
        """Whether the population changes."""
        return not (self.rho.is_constant and self.direction.is_constant and self.weight.is_constant)

    @cached_property
    def temperature(self) -> Interpolant:
        """The T at which the classes rest, which is 0 unless they have a von Mises spread."""
        if self.model.rests_in_von_mises():
            for parameter, series in self.parameters:
                if not parameter.path and parameter.name == "temperature":
                    return series
        return Interpolant(np.array([float(resting_temperature(self.model))]), self.low, self.high)

    def temperature_at(self, values: np.ndarray) -> np.ndarray:
        """`[P]`. Beyond the range it stays above 0."""
        return np.maximum(self.temperature(values), np.full(len(values), self._coldest))

    @cached_property
    def _coldest(self) -> float:
        return coldest(self.temperature(self.probes))

    @property
    def probes(self) -> np.ndarray:
        """Values that stand for the whole range: its ends, and a few between."""
        return np.unique([self.low, *(self.low + (self.high - self.low) * PROBES), self.high])

    @property
    def topics(self) -> int:
        return self.model.population.topics

    def is_almost_uniform(self) -> bool:
        """Whether the anchors favour no direction within some plane, at either end of the range."""
        ends = np.array([self.low, self.high])
        pull = self.weight(ends) * self.rho(ends)
        if self.topics > 2:
            pulls, directions = np.broadcast_arrays(pull[..., None], self.direction(ends))
            return any(map(_is_uniform_in_a_plane, pulls[..., 0], directions))
        harmonics = np.arange(1, _UNIFORM_UP_TO + 1)[:, None, None]
        moments = abs((pull * self.direction(ends) ** harmonics).sum(-1)).max(0)
        return bool((moments <= _ZERO_MOMENT * pull.sum(-1)).any())

    def at(self, values: np.ndarray | float, shift: Tensor | None = None) -> Model:
        """The model at one value, or the batch at values `[P]`.

        `shift` is 0, in their shape. It stands for a change of the values, and takes the gradient in them.
        """
        like = self.model.population.rho
        batch_shape = np.shape(values)
        flat = np.reshape(values, -1)

        def tensor_of(numbers: np.ndarray) -> Tensor:
            shape = numbers.shape[1:] if len(numbers) < len(flat) else (*batch_shape, *numbers.shape[1:])
            return in_precision_of(like, torch.from_numpy(numbers.reshape(shape)))

        def present(series: Interpolant) -> Tensor:
            value = tensor_of(series(flat))
            if shift is None or series.is_constant:
                return value
            own_axes = [1] * (value.ndim - shift.ndim)
            return value + shift.reshape((*batch_shape, *own_axes)) * tensor_of(series.slope(flat))

        model = self.model
        for parameter, series in self.parameters:
            model = holding(model, parameter, present(series), parameter.event_axes)
        if self.moves_agents:
            direction = present(self.direction)
            heading = direction.angle() if self.topics == 2 else normalize(direction, dim=-1)
            population = model.population.with_numbers(present(self.rho), heading, present(self.weight))
            model = model.with_population(population)
        return model

    def classes(self, *traits: np.ndarray) -> Classes:
        """The sets of agents who are alike throughout the range, and in any further `traits` `[N]`."""
        rho = self.rho(self.probes)
        direction = self.direction(self.probes)
        parts = [direction.real, direction.imag] if self.topics == 2 else np.moveaxis(direction, -1, 0)
        numbers = [*np.log(rho.clip(np.finfo(float).tiny)), *np.concatenate(parts)]
        group = self.model.population.group.cpu().numpy()
        return classes_by(group, *(each.round(_SAME_AGENT_DECIMALS) for each in numbers), *traits)

    def of_classes(self, classes: Classes) -> "Variation":
        """With one agent for each class, who has all its weight."""
        rho = self.rho.mapped(lambda numbers: numbers[classes.first])
        direction = self.direction.mapped(lambda numbers: numbers[classes.first])
        weight = self.weight.mapped(classes.total)

        whole = self.model.population
        first = torch.as_tensor(classes.first, device=whole.rho.device)
        first_weights = torch.from_numpy(classes.total(as_array(whole.weight))).to(whole.rho)
        population = whole.chosen(classes.first, whole.ids[classes.first])
        population = population.with_numbers(whole.rho[first], whole.headings(classes.first), first_weights)
        model = self.model.with_population(population)
        return replace(self, model=model, rho=rho, direction=direction, weight=weight)


def _directions_of(model: Model) -> Tensor:
    heading = model.population.headings().double()
    return torch.exp(1j * heading) if model.population.topics == 2 else heading


def _is_uniform_in_a_plane(pull: np.ndarray, directions: np.ndarray) -> bool:
    """For anchors on a sphere: they leave two axes out, or their moments are the same along every axis."""
    topics = directions.shape[-1]
    spread = np.linalg.svd(pull[:, None] * directions, compute_uv=False)
    if (spread > _UNSPANNED * spread[0]).sum() <= topics - 2:
        return True
    axes = normalised(np.random.default_rng(0).normal(size=(_TRIAL_AXES, topics)))
    cosines = directions @ axes.T
    moments = np.array([pull @ cosines**power for power in range(1, _UNIFORM_UP_TO + 1)])
    typical = np.array([pull @ abs(cosines) ** power for power in range(1, _UNIFORM_UP_TO + 1)])
    return bool((np.ptp(moments, axis=-1) <= _ZERO_MOMENT * typical.mean(-1)).all())


def in_float64(model: Model) -> Model:
    """A copy without gradients, whose agents are fixed."""

    def widened(tensor: Tensor) -> Tensor:
        tensor = tensor.detach()
        if tensor.is_complex():
            return tensor.to(torch.complex128)
        return tensor.double() if tensor.is_floating_point() else tensor

    return with_tensors(model.frozen(), widened)
