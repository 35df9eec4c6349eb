"""Sweeps as curves along one parameter: for each member and direction, and for each group."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from xarray import DataArray, Dataset

from sctorch.plot.cycles import draw_cycles, is_on_cycle
from sctorch.plot.groups import EVERYONE, draw_groups, draw_groups_of_members, r_of_groups
from sctorch.plot.looks import PLAIN, Look, unused_colors
from sctorch.plot.maps import quantity_label
from sctorch.plot.marks import draw_errors, mark_unsettled
from sctorch.plot.scales import scale_for
from sctorch.plot.style import R_LIMITS, SYMBOLS, axis_label, literal

_MOST_MARKED = 100  # points on a curve, beyond which their markers would run together
_DIRECTIONS: dict[str, dict[str, Any]] = {
    "up": {"marker": "^", "ls": "-"},
    "down": {"marker": "v", "ls": "--"},
    "": {"marker": "o", "ls": "-"},
}


@dataclass(frozen=True)
class _Curve:
    """One member of a sweep, in one direction. `member` and `direction` are empty where there is only one."""

    member: str
    direction: str
    data: Dataset


def direction_label(along: str, direction: str) -> str:
    """Such as `K rising`."""
    return f"{SYMBOLS.get(along, literal(along))} {'rising' if direction == 'up' else 'falling'}"


def curves_against(
    axes: Axes,
    members: dict[str, Dataset],
    name: str,
    along: str,
    y: str = "r",
    groups: bool = False,
    look: Look = PLAIN,
) -> None:
    """`r_against` for any quantity, and for several sweeps by their labels."""
    curves = _curves_of(members, name)
    datasets = [curve.data for curve in curves]
    x = datasets[0][name].values
    r_groups = _groups_at_rest(datasets) if groups else None
    is_lone = len(members) == 1
    colors_groups = r_groups is not None and is_lone and look.is_alone_on(axes)
    colors = [EVERYONE["color"]] * len(curves) if colors_groups else _colors(axes, curves, is_lone, look)

    size = 3 if len(x) <= _MOST_MARKED else 0
    for curve, color in zip(curves, colors, strict=True):
        who = "Everyone" if r_groups is not None and is_lone else curve.member
        label = look.named(who, direction_label(along, curve.direction) if curve.direction else "")
        values = curve.data[y].where(~is_on_cycle(curve.data)).values if y == "r" else curve.data[y].values
        axes.plot(x, values, ms=size, c=color, label=label, **_DIRECTIONS[curve.direction])
        if y == "r":
            draw_errors(axes, x, values, curve.data, color)
    if y == "r":
        draw_cycles(axes, x, datasets, name, colors)

    if r_groups is not None and colors_groups:
        for place, curve in enumerate(curves):
            style = _DIRECTIONS[curve.direction]["ls"] if curve.direction else None
            draw_groups(axes, x, r_groups.isel(member=place), style)
    elif r_groups is not None:
        draw_groups_of_members(axes, x, r_groups, colors, look)

    heights = np.stack([data[y].fillna(0).values for data in datasets])
    status = np.stack([data["status"].values for data in datasets])
    mark_unsettled(axes, np.broadcast_to(x, status.shape), heights, status, size=36)
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=6)
    scale_for(axes.xaxis, x)
    limits = R_LIMITS if y == "r" else None
    axes.set(xlabel=axis_label(name), ylabel=quantity_label(datasets[0], y), ylim=limits)


def _curves_of(members: dict[str, Dataset], name: str) -> list[_Curve]:
    curves = []
    for label, data in members.items():
        data = data.assign_coords({name: data[name]}).sortby(name)
        if "direction" in data.dims:
            curves += [_Curve(label, str(way), data.sel(direction=way)) for way in data["direction"].values]
        else:
            curves.append(_Curve(label, "", data))
    return curves


def _colors(axes: Axes, curves: list[_Curve], is_lone: bool, look: Look) -> list[str]:
    """Each member has a colour. Only a sweep that is compared with nothing has one for each direction."""
    unused = unused_colors(axes)
    if is_lone and look.label is None:
        return [look.colored(color) for color in unused[: len(curves)]]
    members = list(dict.fromkeys(curve.member for curve in curves))
    return [look.colored(unused[members.index(curve.member)]) for curve in curves]


def _groups_at_rest(datasets: list[Dataset]) -> DataArray | None:
    """Their r, `[x, member, group]`. On a cycle a sweep has the groups at one moment only, so that is NaN."""
    found = [r.where(~is_on_cycle(data)) for data in datasets if (r := r_of_groups(data)) is not None]
    if not found:
        return None
    values = np.stack([r.values for r in found], axis=1)
    return DataArray(values, {"group": found[0]["group"].values}, ("x", "member", "group"))
