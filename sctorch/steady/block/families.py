"""From models that differ in one parameter to the system of their equations."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch

from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.population import Population
from sctorch.steady.block.mean_fields import MOST_GROUPS
from sctorch.steady.block.system import Family, System, family_of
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
    """The family of one population whose real block matrix and T are linear in a number, if they are."""
    lowest = family_of(model_at(low))
    highest = family_of(model_at(high))
    if lowest is None or highest is None:
        return None
    family = replace(lowest, last=highest.last, last_T=highest.last_T)
    tolerance = within * max(abs(family.first).max(), abs(family.last).max())
    for u in PROBES:
        inner = family_of(model_at(float((1 - u) * low + u * high)))
        if inner is None or not _has_same_agents(inner.population, family.population):
            return None
        expected = family.held_at(u)
        if not np.allclose(expected.first, inner.first, rtol=0, atol=tolerance):
            return None
        if not math.isclose(expected.first_T, inner.first_T, rel_tol=within):
            return None
    return family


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
