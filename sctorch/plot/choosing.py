"""From a result, or a stored one, to the part of it that one picture shows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from xarray import DataArray, Dataset

from sctorch.errors import InputError
from sctorch.plot.names import is_fraction_of_pi, named

_SAME_VALUE = 1e-3  # relative: a value that is copied from a legend has four figures
_MOST_LISTED = 8
_OF_STYLE = " Curves take a label and a color. For any other style, use matplotlib on the axes."


def dataset_of(result: Any, needs: str, wanted: str) -> Dataset:
    """The Dataset of a result, which must hold the variable `needs`. `wanted` says what has one."""
    data = result.to_xarray() if hasattr(result, "to_xarray") else result
    if not isinstance(data, Dataset) or needs not in data:
        raise InputError(f"This {type(result).__name__} cannot be drawn here. Give {wanted}.")
    return data


def axis_named(name: str, axes: list[str], otherwise: str = "") -> str:
    """Any ending of a key names it, as `phi0` does `orientation.phi0`."""
    name = "mu" if name == "μ" else name
    if name in axes:
        return name
    found = [axis for axis in axes if axis.endswith(f".{name}")]
    if len(found) != 1:
        known = f"Only {', '.join(axes)} can be chosen." if axes else "Nothing varies in it."
        raise InputError(f"{name} is not a parameter that varies in this result. {known}{otherwise}")
    return found[0]


def batch_axes(data: Dataset) -> list[str]:
    return [str(dim) for dim in data["r"].dims if dim != "time"]


def chosen(data: Dataset, at: Mapping[str, Any]) -> tuple[Dataset, str]:
    """The members that have these values, and a title that says so."""
    words = []
    for name, value in at.items():
        axis = axis_named(name, batch_axes(data), _OF_STYLE)
        place = _place_of(value, data[axis])
        words.append(named_briefly(axis, data[axis].values.tolist()[place]))
        data = data.isel({axis: place})
    return data, ", ".join(words)


def choice_of(data: Dataset, axis: str) -> str:
    """Such as `mu=0.25`, for an error to offer: a value that the axis has, as the user would type it."""
    value = data[axis].values.tolist()[data.sizes[axis] // 2]
    typed = f"{value:.4g}" if isinstance(value, float) else repr(value)
    return f"{axis.rpartition('.')[2]}={typed}"


def check_groups(groups: object) -> None:
    if not isinstance(groups, bool | np.bool_):
        raise InputError(f"groups={groups!r} is not allowed. Give True to draw every group, or False.")


def named_briefly(key: str, value: object) -> str:
    """Such as `μ = 0.5` or `φ₀ = π/8`, to four figures."""
    if isinstance(value, float) and not is_fraction_of_pi(value):
        value = float(f"{value:.4g}")
    return named(key, value)


def _place_of(value: Any, axis: DataArray) -> int:
    values = axis.values
    is_numeric = values.dtype.kind in "iuf"
    if is_numeric and np.ndim(value) == 0 and not isinstance(value, str | None):
        gaps = abs(values - float(value))
        # A 0 within a range is 0 only to rounding.
        allowed = _SAME_VALUE * abs(float(value)) + np.finfo(float).eps * abs(values).max()
        if gaps.min() <= (allowed if values.dtype.kind == "f" else 0):
            return int(gaps.argmin())
        if len(values) > _MOST_LISTED and np.isfinite(gaps).all():
            nearest = " or ".join(f"{each:.4g}" for each in np.sort(values[gaps.argsort()[:2]]))
            raise InputError(f"No member has {axis.name}={value!r}. Give a value that was run, as {nearest}.")
    elif np.ndim(value) == 0 and value in values.tolist():
        return int(values.tolist().index(value))
    listed = [f"{each:.4g}" if is_numeric else repr(each) for each in values[:_MOST_LISTED].tolist()]
    more = ", …" if len(values) > _MOST_LISTED else ""
    raise InputError(f"No member has {axis.name}={value!r}. Give one of {', '.join(listed)}{more}.")


def check_quantity(data: Dataset, name: str) -> None:
    """It must be one real number wherever r is."""
    fitting = [
        str(each)
        for each, values in data.items()
        if values.dims == data["r"].dims and values.dtype.kind in "iuf"
    ]
    if name not in fitting:
        raise InputError(f"y={name!r} is not a quantity of this result. Use one of {', '.join(fitting)}.")
