"""From models that differ in one parameter to the system of their equations."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import torch

from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.population import Population
from sctorch.steady.block.mean_fields import MOST_GROUPS
from sctorch.steady.block.system import Family, System, matrix_of
from sctorch.steady.equations import Equations
from sctorch.steady.interpolant import PROBES

Some = TypeVar("Some", bound=Equations)

# By how much, relative to its size, a matrix that is linear may miss: in float64, and if computed in float32.
_EXACT = 1e-13
_ROUGH = 1e-5
_WIDEST = 1e15  # the coupling, in units of the convictions, at which they are lost in its rounding


def linear_family(
    model_at: Callable[[float], Model], low: float, high: float, within: float = _EXACT
) -> Family | None:
    """The family of one population whose real block matrix is linear in a number, if the models are such."""
    lowest = model_at(low)
    population = lowest.population
    first = matrix_of(lowest)
    last = matrix_of(model_at(high))
    if first is None or last is None:
        return None
    tolerance = within * max(abs(first).max(), abs(last).max())
    for u in PROBES:
        model = model_at(float((1 - u) * low + u * high))
        inner = matrix_of(model)
        if inner is None or not _has_same_agents(model.population, population):
            return None
        if not np.allclose((1 - u) * first + u * last, inner, rtol=0, atol=tolerance):
            return None
    return Family(population, first, last)


def _has_same_agents(first: Population, second: Population) -> bool:
    if first is second:
        return True
    return all(torch.equal(getattr(first, name), getattr(second, name)) for name in ("rho", "phi", "weight"))


def family_over(model_at: Callable[[float], Model], low: float, high: float) -> Family:
    """The same, for a caller that can use no other."""
    family = linear_family(model_at, low, high, _ROUGH)
    if family is None:
        raise InputError(
            f"{type(model_at(low).coupling).__name__} offers no real block matrix that is linear in this "
            "parameter. Use continuation for each value of the other."
        )
    return family


def require_visible_convictions(equations: Some) -> Some:
    """The equations, unless their range is so wide that it drowns the convictions."""
    farthest = max(equations.low, equations.high, key=abs)
    if abs(farthest) > _WIDEST:
        raise InputError(
            f"At {farthest * equations.unit:g}, the convictions are lost in the rounding of the coupling. "
            f"Keep the range within ±{_WIDEST * equations.unit:.3g}."
        )
    return equations


def system_over(families: Sequence[Family], low: float, high: float) -> System:
    """Their system, unless its branches cannot be followed."""
    system = require_visible_convictions(System(families, low, high))
    if system.n_groups > MOST_GROUPS:
        raise InputError(
            f"There are {system.n_groups} groups, and branches are limited to {MOST_GROUPS}. Merge some."
        )
    return system
