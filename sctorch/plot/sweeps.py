"""A whole picture of a sweep over any parameters: a curve, a few curves, or a map."""

from typing import Any

import numpy as np
import yaml
from matplotlib.axes import Axes
from xarray import Dataset

from sctorch.errors import InputError
from sctorch.plot.canvas import add_legend, axes_for
from sctorch.plot.choosing import (
    axis_named,
    batch_axes,
    check_groups,
    check_quantity,
    choice_of,
    chosen,
    dataset_of,
    named_briefly,
)
from sctorch.plot.curves import curves_against, direction_label
from sctorch.plot.fonts import add_fallback_fonts
from sctorch.plot.looks import MOST_NAMED, Look
from sctorch.plot.maps import draw_map, mark_directions_apart

_MOST_INSIDE = 5  # entries of a legend, beyond which it would hide the curves


def sweep(
    result: Any,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str = "r",
    groups: bool = False,
    label: str | None = None,
    color: str | None = None,
    **at: Any,
) -> Axes:
    """The steady r against a parameter, with a mark on what did not settle.

    Both directions share the axes, so that hysteresis shows as a loop. Cycles are a band, and averages under
    noise have error bars. A second parameter gives a curve for each value, or a map if it has more than six.

    Args:
        result: What `sweep` returns, or its Dataset, or what `open_results` gives of a sweep or a multirun.
        ax: Where to draw. By default, a new figure.
        x: The parameter that runs across. By default it is the one that was swept up or down, or K, or the
            one with most values.
        y: Another quantity in the place of r, such as `susceptibility` or `echo_chambers`.
        groups: Whether curves of r have each group's own beside them.
        label: A name for this sweep in the legend, where several share the axes.
        color: One matplotlib colour for its curves.
        **at: Values that choose members, as in `mu=0.5` or `direction="up"`.

    Returns:
        The axes.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> steady = sc.sweep(sc.AgentModel(camps, sc.GlobalCoupling([0.5, 2])), direction="both")
        >>> sc.plot.sweep(steady).get_legend_handles_labels()[1]
        ['K rising', 'K falling']
    """
    data = dataset_of(result, "r", "what sweep returns, or a stored sweep from open_results")
    if "time" in data["r"].dims or "branch" in data:
        raise InputError("This result is no sweep. Use sc.plot.run, or sc.plot.diagram.")
    along = _carried_along(data)
    data, title = chosen(data, at)
    check_quantity(data, y)
    data, across, other = _arranged(data, x, along)
    along = along or across
    is_map = other is not None and data.sizes[other] > MOST_NAMED
    check_groups(groups)
    if groups and y != "r":
        raise InputError("groups=True is for curves of r. Leave out y.")
    look = Look(label, color)
    if other is not None:
        example = choice_of(data, other)
        look.require_curves(data.sizes[other], example)
        if groups and is_map:
            raise InputError(
                f"groups=True is for curves, and this is a map. Choose a value, as in {example}."
            )

    axes = axes_for(ax)
    if other is None:
        curves_against(axes, {"": data}, across, along, y, groups, look)
    elif not is_map:
        members = [data.isel({other: place}) for place in range(data.sizes[other])]
        labels = [named_briefly(other, value) for value in data[other].values.tolist()]
        if len(set(labels)) < len(labels):  # values that read the same
            labels = [f"{each}, member {place}" for place, each in enumerate(labels)]
        labelled = dict(zip(labels, members, strict=True))
        curves_against(axes, labelled, across, along, y, groups, look)
    elif "direction" in data.dims:
        draw_map(axes, data.sel(direction="up"), across, other, y)
        mark_directions_apart(axes, data, across, other)
        title = ", ".join(filter(None, [title, direction_label(along, "up")]))
    else:
        draw_map(axes, data, across, other, y)
    if title:
        axes.set_title(title)
    n_entries = len(axes.get_legend_handles_labels()[1])
    add_legend(axes, below=is_map or groups or n_entries > _MOST_INSIDE)
    add_fallback_fonts(axes)
    return axes


def _carried_along(data: Dataset) -> str | None:
    """The axis along which the state went up and down, if it did and the result says which."""
    if "direction" not in data.coords:
        return None
    settings = yaml.safe_load(data.attrs.get("config", "{}"))
    name = settings.get("along") or data["direction"].attrs.get("along", "K")
    return next((axis for axis in batch_axes(data) if f".{axis}".endswith(f".{name}")), None)


def _arranged(data: Dataset, x: str | None, along: str | None) -> tuple[Dataset, str, str | None]:
    """The data without axes of one value, the axis that runs across, and any other."""
    names = [name for name in batch_axes(data) if name != "direction"]
    if not names:
        raise InputError("Nothing varies in this sweep, so it has no curve. Give a list, as in K=[1, 2, 3].")

    def rank(name: str) -> tuple[bool, bool, bool, bool, int]:
        is_quantity = name != "seed" and data[name].dtype.kind in "iuf"
        return data.sizes[name] > 1, is_quantity, name == along, name == "K", data.sizes[name]

    across = max(names, key=rank) if x is None else axis_named(x, names)
    if data[across].dtype.kind not in "iuf":
        raise InputError(f"{across} has names, and not numbers. Use sc.plot.draw_overview(data, 'r').")
    single = [name for name in batch_axes(data) if name != across and data.sizes[name] == 1]
    others = [name for name in names if name not in (across, *single)]
    for name in others[::-1]:
        makes_no_map = data[name].dtype.kind not in "iuf" and data.sizes[name] > MOST_NAMED
        if len(others) > 1 or makes_no_map:
            raise InputError(
                f"One picture cannot hold {', '.join([across, *others])}. Choose a value, as in "
                f"{choice_of(data, name)}, or use sc.plot.draw_overview(data, 'r')."
            )
    data = data.squeeze(single)
    if "status" not in data:  # as in a multirun of an experiment that has none
        data = data.assign(status=(data["r"].dims, np.full(data["r"].shape, "")))
    return data, across, others[0] if others else None
