"""From models that differ in one parameter to the system of their equations."""

from collections.abc import Callable, Sequence

import numpy as np

from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.steady.block.system import MOST_GROUPS, Family, System, matrix_of

_LINEAR_WITHIN = 1e-5  # relative; a matrix that was computed in float32 passes
_WIDEST = 1e15  # the coupling, in units of the convictions, at which they are lost in its rounding


def family_over(model_at: Callable[[float], Model], low: float, high: float) -> Family:
    """The family of a model whose coupling depends on one number."""
    # A third value tests for linearity. It is off the middle, where an odd function would pass.
    models = [model_at(value) for value in (low, high, 0.6 * low + 0.4 * high)]
    first, last, inner = map(matrix_of, models)
    if first is None or last is None or inner is None:
        raise InputError(
            f"Branches need a block matrix, and {type(models[0].coupling).__name__} offers none. "
            "Use equilibria at one value, or sweep with direction='both'."
        )
    change = abs(last - first).max()
    if not np.allclose(0.6 * first + 0.4 * last, inner, rtol=_LINEAR_WITHIN, atol=_LINEAR_WITHIN * change):
        raise InputError("The block matrix is not linear in this parameter. Use equilibria at each value.")
    return Family(models[0].population, first, last)


def system_over(families: Sequence[Family], low: float, high: float) -> System:
    """Their system, unless its branches cannot be followed."""
    system = System(families, low, high)
    if max(abs(system.low), abs(system.high)) > _WIDEST:
        raise InputError(
            f"At {max(low, high, key=abs):g}, the convictions are lost in the rounding of the coupling. "
            f"Keep the range within ±{_WIDEST * system.unit:.3g}."
        )
    if system.n_groups > MOST_GROUPS:
        raise InputError(
            f"There are {system.n_groups} groups, and branches are limited to {MOST_GROUPS}. Merge some."
        )
    return system
