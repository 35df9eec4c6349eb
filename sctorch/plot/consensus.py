"""Panels of the consensus r: against time, against a parameter, and over two."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from xarray import DataArray, Dataset

from sctorch.plot.choosing import named_briefly
from sctorch.plot.curves import curves_against
from sctorch.plot.groups import EVERYONE, draw_groups, draw_groups_of_members, r_of_groups
from sctorch.plot.looks import MOST_NAMED, PLAIN, Look, unused_colors
from sctorch.plot.maps import draw_map
from sctorch.plot.marks import mark_unsettled
from sctorch.plot.style import COLOR_MAP, COLORS, LABELS, R_LIMITS, SYMBOLS, axis_label

_MOST_DRAWN = 300  # curves in a panel
_MOST_GROUP_CURVES = 3000  # of all the members together
_SCHEDULE_LABELS = SYMBOLS | {"conviction_factor": "Conviction factor"}
_SCHEDULE_STYLES = ("--", ":", "-.", (0, (8, 2)), (0, (1, 3)), (0, (4, 4)), (0, (6, 1, 1, 1, 1, 1)), "-")


def member_label(member: Dataset) -> str:
    """The parameters of one member of a batch, with K and μ first.

    Example:
        >>> import xarray
        >>> from sctorch import plot
        >>> plot.member_label(xarray.Dataset(coords={"mu": 0.5, "K": 2}))
        'K = 2, μ = 0.5'
    """
    names = [name for name in SYMBOLS if name in member]
    for name, value in member.coords.items():
        is_number = value.ndim == 0 and value.dtype.kind in "if"
        if is_number and name not in (*names, "group"):
            names.append(str(name))
    return ", ".join(named_briefly(name, member[name].item()) for name in names)


def r_against_time(axes: Axes, data: Dataset) -> None:
    """A curve for each member: labelled if they are few, and otherwise coloured by their first parameter.

    If there are several groups, each has a curve of its own r too.

    Args:
        axes: Where to draw.
        data: What `to_xarray` gives of a run.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot()
        >>> camps = sc.Population(rho=1, phi=[0, math.pi], group=[0, 1])
        >>> run = sc.simulate(sc.AgentModel(camps, sc.GlobalCoupling([0.5, 2])), t_end=9, kick=0.1)
        >>> plot.r_against_time(axes, run.to_xarray())
        >>> axes.get_legend_handles_labels()[1]
        ['K = 0.5', 'K = 2', 'Group 0', 'Group 1']
    """
    against_time(axes, data, "r")


def against_time(axes: Axes, data: Dataset, name: str, with_groups: bool = True, look: Look = PLAIN) -> None:
    """Internal: the same for any quantity that has the axes of r."""
    dims = [str(dim) for dim in data["r"].dims if dim != "time"]
    time = data["time"].values
    curves = data[name].values.reshape(len(time), -1).T
    groups = r_of_groups(data) if name == "r" and with_groups else None
    shown = _drawn_members(len(curves))
    colors: Any = COLORS[: len(curves)]
    colors_groups = groups is not None and len(curves) == 1 and look.is_alone_on(axes)
    if colors_groups:
        axes.plot(time, curves[0], label="Everyone", **EVERYONE)
    elif len(curves) <= MOST_NAMED:
        colors = [look.colored(color) for color in unused_colors(axes)[: len(curves)]]
        for index, curve, color in zip(np.ndindex(data["r"].shape[1:]), curves, colors, strict=True):
            member = data.isel(dict(zip(dims, index, strict=True)))
            label = member_label(member) or ("" if groups is None else "Everyone")
            axes.plot(time, curve, color=color, label=look.named(label))
    else:
        key = next(dim for dim in dims if data.sizes[dim] > 1)
        values = data[key].broadcast_like(data["status"]).transpose(*dims).values.ravel()
        segments = [np.column_stack([time, curve]) for curve in curves[shown]]
        lines = LineCollection(segments, array=values[shown], cmap=COLOR_MAP, linewidths=0.8)
        axes.add_collection(lines)
        axes.autoscale_view()
        axes.figure.colorbar(lines, ax=axes, label=axis_label(key))
        colors = lines.to_rgba(values[shown])
        if len(shown) < len(curves):
            axes.set_title(f"{len(shown)} of {len(curves):,} runs")
    if groups is not None:
        r = _of_shown_members(groups, shown)
        if r[0].size > _MOST_GROUP_CURVES:
            axes.plot([], [], " ", label="Too many groups to draw")
        elif colors_groups:
            draw_groups(axes, time, r.isel(member=0))
        else:
            draw_groups_of_members(axes, time, r, colors, look)
    axes.set(xlabel=LABELS["time"], ylabel=axis_label(name))
    if name == "r":
        axes.set_ylim(R_LIMITS)
    if len(time) > 1:
        axes.set_xlim(min(time[0], axes.dataLim.x0), max(time[-1], axes.dataLim.x1))


def _drawn_members(n_members: int) -> np.ndarray:
    return np.unique(np.linspace(0, n_members - 1, _MOST_DRAWN).round().astype(int))


def _of_shown_members(groups: DataArray, shown: np.ndarray) -> DataArray:
    """The groups' r as `[time, member, group]`, from one with any axes of a batch."""
    values = groups.values.reshape(groups.sizes["time"], -1, groups.sizes["group"])[:, shown]
    return DataArray(values, {"group": groups["group"].values}, ("time", "member", "group"))


def mark_endings(axes: Axes, data: Dataset, name: str) -> None:
    """Internal: mark the last known point of each curve through time that did not settle."""
    curves = data[name].values.reshape(data.sizes["time"], -1).T
    shown = _drawn_members(len(curves))
    curves = curves[shown]
    last = np.maximum(np.isfinite(curves).sum(1) - 1, 0)
    y = np.nan_to_num(curves[np.arange(len(curves)), last])
    n_before = len(axes.collections)
    mark_unsettled(axes, data["time"].values[last], y, data["status"].values.ravel()[shown], size=36)
    for marks in axes.collections[n_before:]:
        marks.set_clip_on(False)  # they lie on the frame


def draw_schedules(axes: Axes, data: Dataset, names: list[str]) -> None:
    """What changes with time, on a second scale.

    Args:
        axes: Those of `r_against_time`.
        data: It holds `NAME_in_time` for each of the names.
        names: The keys that follow schedules, such as `K` and `ties.homophily`.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot()
        >>> import xarray
        >>> data = xarray.Dataset({"K_in_time": ("time", [0, 3])}, {"time": [0, 50]})
        >>> plot.draw_schedules(axes, data, ["K"])
        >>> axes.get_legend_handles_labels()[1]
        ['K']
    """
    twin = axes.twinx()
    labels = [_SCHEDULE_LABELS.get(name, name) for name in names]
    for name, label, style in zip(names, labels, _SCHEDULE_STYLES, strict=False):
        members = data[f"{name}_in_time"].values.reshape(data.sizes["time"], -1)
        twin.plot(data["time"], members[:, :MOST_NAMED], ls=style, color="0.4", lw=1)
        axes.plot([], [], ls=style, color="0.4", lw=1, label=label)  # for the legend, which is not the twin's
    twin.set(ylabel=", ".join(labels))
    twin.spines.right.set_visible(True)


def r_against(axes: Axes, data: Dataset, name: str = "K") -> None:
    """The steady r along one axis, with a curve for each direction, and a mark on what did not settle.

    Cycles are drawn as a band from `r_min` to `r_max`, with their mean. An average under noise has a bar of
    one standard error.

    Args:
        axes: Where to draw.
        data: A sweep's Dataset, over `name` and perhaps `direction`.
        name: That of the axis.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot()
        >>> camps = sc.Population(rho=1, phi=[0, math.pi], group=[0, 1])
        >>> steady = sc.sweep(sc.AgentModel(camps, sc.GlobalCoupling([0.5, 2])), direction="both")
        >>> plot.r_against(axes, steady.to_xarray())
        >>> axes.get_legend_handles_labels()[1]
        ['K rising', 'K falling']
    """
    curves_against(axes, {"": data}, name, along=name)


def r_map(axes: Axes, data: Dataset) -> None:
    """The steady r over K (across) and mu (up), with a mark on what did not settle, and cycles hatched.

    Args:
        axes: Where to draw.
        data: A sweep's `r` and `status`, over `K` and `mu`.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot()
        >>> camps = sc.Population(rho=1, phi=[0, math.pi], group=[0, 1])
        >>> coupling = sc.TwoCommunityCoupling(K=[[0.5], [3]], mu=[0.5, 1])
        >>> plot.r_map(axes, sc.sweep(sc.AgentModel(camps, coupling)).to_xarray())
        >>> axes.get_xlabel()
        'Coupling K'
    """
    draw_map(axes, data, "K", "mu")
