"""What a sweep along one parameter found, in a sentence or two."""

import numpy as np
from xarray import Dataset

_FEWEST_VALUES = 5  # fewer are read more easily from their own lines
_TRUSTED = ("settled", "oscillating", "stationary")
_HALF = 0.5
_APART = 0.05  # in r: well above the error of a run, with or without noise


def describe_course(data: Dataset) -> list[str]:
    """How r goes along a sweep's one axis.

    Args:
        data: The Dataset of a sweep, in one direction or in both.

    Returns:
        Lines for a report. There are none for a grid, for a few values, or for a batch of seeds.
    """
    data = data[["r", "status"]].squeeze()
    axes = [str(dim) for dim in data["r"].dims if dim != "direction"]
    if len(axes) != 1 or axes[0].endswith("seed"):
        return []
    (name,) = axes
    r = data["r"].where(data["status"].isin(_TRUSTED)).sortby(name)
    is_complete = bool(r.notnull().all())
    r = r.dropna(name)
    if r.sizes[name] < _FEWEST_VALUES:
        return []

    values = r[name].values
    has_both = "direction" in r.dims
    course = r.sel(direction="up").values if has_both else r.values
    lines = [
        f"From {name} = {values[0]:g} to {values[-1]:g}, the consensus r goes from {course[0]:.2f} to "
        f"{course[-1]:.2f}, where 1 is full agreement.{_passing_half(name, values, course, has_both)}"
    ]
    if has_both:
        lines.append(_memory(name, values, course - r.sel(direction="down").values))
    if not is_complete:
        lines.append(f"That leaves out each {name} at which a run did not settle.")
    return lines


def _passing_half(name: str, values: np.ndarray, r: np.ndarray, has_both: bool) -> str:
    (crossings,) = np.nonzero(np.diff(r >= _HALF))
    if len(crossings) != 1:
        return ""
    before, after = values[crossings[0] : crossings[0] + 2]
    subject = "On the way up it" if has_both else "It"
    return f" {subject} passes {_HALF:g} between {name} = {before:g} and {after:g}."


def _memory(name: str, values: np.ndarray, gaps: np.ndarray) -> str:
    apart = values[abs(gaps) > _APART]
    if not len(apart):
        return f"The way down agrees with the way up to within {_APART:g} in r."
    where = f"{apart[0]:g}" if len(apart) == 1 else f"{apart[0]:g} to {apart[-1]:g}"
    return f"The way down differs from the way up at {name} = {where}: there the past decides."
