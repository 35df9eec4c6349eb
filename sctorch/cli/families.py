"""The models of a command along one of its keys."""

from collections.abc import Callable
from typing import Any

from sctorch.cli.axes import is_discrete
from sctorch.cli.own_classes import require_one_constant_model, try_out
from sctorch.errors import InputError
from sctorch.models import Model

ModelAt = Callable[[float], Model]

# The names that a diagram, or its Dataset, uses for something else.
_TAKEN = {
    *("K", "mu", "r", "z", "psi", "z_groups", "stable", "kind", "ends", "bend", "frequency", "branch"),
    *("point", "group", "special", "span", "from", "to", "phase", "threshold", "period", "status"),
}
_INSIDE = 0.382  # of a range: a place at which no whole number is likely to lie


def dimension_names(*keys: str) -> list[str]:
    """The last part of each key, as `phi0` for `orientation.phi0`, unless that has another meaning."""
    endings = [key.rpartition(".")[2] for key in keys]
    return [
        key if ending in _TAKEN or endings.count(ending) > 1 else ending
        for key, ending in zip(keys, endings, strict=True)
    ]


def models_along(setup: Any, key: str, fixed: dict[str, Any]) -> ModelAt:
    """Builds each model from the config. `fixed` has a value for each other axis of the grid."""
    others = {name: _as_typed(value) for name, value in fixed.items() if name not in ("K", "mu")}
    own = {name: value for name, value in fixed.items() if name in ("K", "mu")}
    if key not in ("K", "mu"):
        return lambda value: setup.at(own | others | {key: _as_typed(value)}).model_at()
    part = setup.at(others) if others else setup
    return lambda value: part.model_at(**own, **{key: value})


def _as_typed(value: float) -> float:
    """A whole number is an integer, as it would be in a command."""
    return int(value) if float(value).is_integer() else float(value)


def smooth_along(setup: Any, key: str, fixed: dict[str, Any], low: float, high: float) -> ModelAt:
    """The same, if the key can take any value from `low` to `high`."""
    refusal = InputError(
        f"Branches cannot be followed in {key}, which takes only whole numbers or draws the model anew. "
        f"Give K a range, and vary {key} over jobs, as in: -m {key}={low:g},{high:g}"
    )
    if is_discrete(key):
        raise refusal
    model_at = models_along(setup, key, fixed)
    require_one_constant_model(model_at(low), "A bifurcation diagram")
    try:
        try_out(model_at(low + _INSIDE * (high - low)))
    except (TypeError, IndexError) as error:  # a user's class counts with it
        raise refusal from error
    return model_at
