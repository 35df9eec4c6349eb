"""The parameters that a fit estimates, as one vector, and the range in which it looks for them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from sctorch.core.arguments import as_real
from sctorch.core.parameters import own_parameters, scalars_of, with_parameters
from sctorch.coupling.block import matrix_parameter, mu_of, with_mu
from sctorch.errors import InputError, advice, choice
from sctorch.models import Model

_FIRST_KICK = 1e-3  # the guess for a kick that is fitted, where none is given
_KNEE = 200  # in a range that holds 0, values this many times below its end are searched evenly

# Times the mean conviction. At the lower end, and the usual greatest K, a class needs about 450 modes.
_TEMPERATURES = (0.01, 10)


class Unknowns:
    """The P numbers that are fitted.

    The search moves in u = asinh(value / knee): like a logarithm, but able to reach and cross 0.

    Attributes:
        names: The parameters. A matrix is one of them, with G² numbers.
        labels: A name for each of the P numbers.
        guess: The model's own values, in u, `[P]`.
        low, high: The range of the search, in u, `[P]`.
        unit: A natural size for each value, `[P]`: the mean conviction for K, and 1 for the others.
        is_strength: Which of them measure how strong the influence is, `[P]`: K, or a matrix's entries.
    """

    def __init__(
        self, model: Model, names: Sequence[str] | str | None, bounds: Mapping[str, Any], kick: float
    ) -> None:
        known = _fittable(model, kick)
        _refuse_complex_matrix(model, names)
        _refuse_temperature_without_noise(model, names, known)
        self.names = _checked_names(names, known)
        self.labels = _labels(self.names, model.population.group_names)
        self._shapes = [known[name].shape for name in self.names]
        for name in bounds:
            choice("bounds", name, self.names)

        mean_rho = float(model.population.mean(model.population.rho)) or 1.0
        self.unit = torch.tensor([mean_rho if label == "K" else 1.0 for label in self.labels])

        self.is_strength = torch.tensor(
            [label == "K" or label.startswith("matrix[") for label in self.labels]
        )

        ranges = []
        scalars = scalars_of(model)
        for name in self.names:
            limits = scalars[name].limits if name in scalars else (-math.inf, math.inf)
            low, high = _checked_bounds(name, bounds.get(name), mean_rho, model.has_modes(), limits)
            knee = low if low > 0 else max(-low, high) / _KNEE
            ranges += [(low, high, knee, *limits)] * known[name].numel()
        lows, highs, self._knee, self._least, self._most = torch.tensor(ranges, dtype=torch.float64).T
        self.low = self.coordinates(lows)
        self.high = self.coordinates(highs)
        present = torch.cat([known[name].flatten() for name in self.names])
        self.guess = self.clamped(self.coordinates(present))

    def __len__(self) -> int:
        return len(self.labels)

    def coordinates(self, values: Tensor) -> Tensor:
        """The u `[..., P]` of these values."""
        return (values / self._knee).asinh()

    def values(self, u: Tensor) -> Tensor:
        """The values `[..., P]` at u. Beyond what a parameter may take, it stays at its limit."""
        return (u.sinh() * self._knee).clamp(self._least, self._most)

    def within_limits(self, u: Tensor) -> Tensor:
        """The nearest point at which the model exists. The range of the search may be narrower."""
        return u.clamp(self.coordinates(self._least), self.coordinates(self._most))

    def named_values(self, u: Tensor) -> dict[str, Tensor]:
        """The values at u `[..., P]`, by parameter, and each in its own shape."""
        parts = self.values(u).split([shape.numel() for shape in self._shapes], -1)
        named = {}
        for name, part, shape in zip(self.names, parts, self._shapes, strict=True):
            named[name] = part.reshape((*u.shape[:-1], *shape))
        return named

    def clamped(self, u: Tensor) -> Tensor:
        """The nearest point within the range of the search."""
        return u.clamp(self.low, self.high)

    def may_be_no_influence(self, ends: Tensor) -> bool:
        """Whether the strength of the influence is fitted, and these intervals `[2, P]` allow it to be 0."""
        low, high = ends[:, self.is_strength]
        return bool(self.is_strength.any() and (low <= 0).all() and (high >= 0).all())

    def at_edge(self, u: Tensor) -> Tensor:
        """Which entries are held by the range of the search. A floor of 0 is part of the model."""
        at_floor = (u <= self.low) & (self.low != 0)
        return at_floor | (u >= self.high)


def with_values(model: Model, values: Mapping[str, Tensor]) -> Model:
    """A copy with these values of the unknowns. The kick is left out: it belongs to the start."""
    for name, value in values.items():
        if name == "conviction":
            rho = value[..., None] * model.population.rho
            model = model.with_population(model.population.with_convictions(rho))
        elif name == "mu":
            model = with_mu(model, value)
        elif name != "kick":
            model = with_parameters(model, {name: value})
    return model


def _fittable(model: Model, kick: float) -> dict[str, Tensor]:
    """Everything that can be fitted, with its present value."""
    known = {name: each.value for name, each in sorted(scalars_of(model).items()) if each.is_constant}
    if model.has_temperature():  # it is 0, and any other would make the agents random
        known.pop("temperature", None)
    matrix = matrix_parameter(model.coupling)
    if matrix is not None:
        known["matrix"] = matrix
    mu = mu_of(model.coupling)
    if mu is not None:
        known["mu"] = mu
    known["conviction"] = model.population.phi.new_tensor(1)
    known["kick"] = model.population.phi.new_tensor(kick or _FIRST_KICK)
    return known


def _refuse_complex_matrix(model: Model, names: Sequence[str] | str | None) -> None:
    asked = [names] if isinstance(names, str) else names or []
    if not {"matrix", "mu", "μ"} & set(asked):
        return
    for parameter in own_parameters(model.coupling):
        if parameter.name == "matrix" and parameter.is_constant and parameter.value.is_complex():
            raise InputError(
                "fit cannot estimate a complex matrix, whose entries are phase lags. Fit K, which multiplies "
                "the matrix as it is given, or give a real matrix."
            )


def _refuse_temperature_without_noise(
    model: Model, names: Sequence[str] | str | None, known: Mapping[str, Tensor]
) -> None:
    asked = [names] if isinstance(names, str) else names or []
    if "temperature" in asked and "temperature" not in known and not model.has_modes():
        fix = advice(
            python="Use FokkerPlanck(population, coupling, temperature), with a guess above 0",
            command="Call sctorch.fit from Python, on a FokkerPlanck",
        )
        raise InputError(
            f"fit cannot estimate the temperature of {type(model).__name__}: it needs a model that has noise "
            f"and is not random. {fix}."
        )


def _checked_names(names: Sequence[str] | str | None, known: Mapping[str, Tensor]) -> list[str]:
    """The parameters to fit, each once."""
    if names is None:
        names = [name for name in ("K", "mu") if name in known]
    elif isinstance(names, str):
        names = [names]
    names = ["mu" if name == "μ" else name for name in names]
    if "mu" in names and "mu" not in known:
        raise InputError(f"parameters='mu' is not known to this coupling. Choose from {list(known)}.")

    chosen = [choice("parameters", name, known) for name in names]
    if not chosen:
        raise InputError(f"There is nothing to fit. Give parameters, from {list(known)}.")
    if "matrix" in chosen and ("K" in chosen or "mu" in chosen):
        raise InputError("A fitted matrix already covers K and mu, as only K × matrix acts. Leave them out.")
    return list(dict.fromkeys(chosen))


def _labels(names: list[str], groups: list[Any]) -> list[str]:
    labels = []
    for name in names:
        if name == "matrix":
            labels += [f"matrix[{row}, {column}]" for row in groups for column in groups]
        else:
            labels.append(name)
    return labels


def _checked_bounds(
    name: str, given: Any, mean_rho: float, has_modes: bool, limits: tuple[float, float]
) -> tuple[float, float]:
    """The least and the greatest value to search."""
    positive = {"conviction": (0.01, 20.0), "kick": (1e-8, 1.0)}
    if has_modes:  # or else a temperature is some parameter of a user's
        positive["temperature"] = (_TEMPERATURES[0] * mean_rho, _TEMPERATURES[1] * mean_rho)
    least, most = limits
    usual = {"K": (0, 50 * mean_rho), **positive}.get(name, (0, min(most, 10)))
    ends = as_real(f"bounds of {name}", usual if given is None else given, at_least=least, at_most=most)
    must_be_positive = name in positive
    if ends.shape != (2,) or ends[0] >= ends[1] or (must_be_positive and ends[0] <= 0):
        condition = ", above 0" if must_be_positive else ""
        raise InputError(f"The bounds of {name} are {given!r}. Give [low, high]{condition}.")
    low, high = ends.tolist()
    return low, high
