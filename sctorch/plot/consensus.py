"""Panels of the consensus r: against time, against a parameter, and over two."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from xarray import DataArray, Dataset

from sctorch.plot.choosing import named_briefly
from sctorch.plot.cycles import draw_cycles, is_on_cycle
from sctorch.plot.groups import EVERYONE, draw_groups, draw_groups_of_members, r_of_groups
from sctorch.plot.looks import PLAIN, Look
from sctorch.plot.maps import draw_map, quantity_label
from sctorch.plot.marks import draw_errors, mark_unsettled
from sctorch.plot.scales import scale_for
from sctorch.plot.style import COLOR_MAP, COLORS, LABELS, R_LIMITS, SYMBOLS, axis_label, literal

MOST_NAMED = 6  # curves in a legend
_MOST_DRAWN = 300  # curves in a panel
_MOST_MARKED = 100  # points on a curve, beyond which their markers would run together
_MOST_GROUP_CURVES = 3000  # of all the members together
_DIRECTIONS: dict[str, dict[str, Any]] = {
    "up": {"marker": "^", "ls": "-"},
    "down": {"marker": "v", "ls": "--"},
    "": {"marker": "o", "ls": "-"},
}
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
    if len(curves) == 1 and groups is not None:
        style: dict[str, Any] = EVERYONE | {"color": look.colored(EVERYONE["color"])}
        axes.plot(time, curves[0], label=look.named("Everyone"), **style)
    elif len(curves) <= MOST_NAMED:
        # A second run on the same axes takes the next colour.
        colors = [look.colored(color) for color in np.roll(COLORS, -len(axes.lines))[: len(curves)]]
        for index, curve, color in zip(np.ndindex(data["r"].shape[1:]), curves, colors, strict=True):
            member = data.isel(dict(zip(dims, index, strict=True)))
            axes.plot(time, curve, color=color, label=look.named(member_label(member)))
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
        _draw_groups_in_time(axes, time, groups, shown, colors)
    axes.set(xlabel=LABELS["time"], ylabel=axis_label(name))
    if name == "r":
        axes.set_ylim(R_LIMITS)
    if len(time) > 1:
        axes.set_xlim(min(time[0], axes.dataLim.x0), max(time[-1], axes.dataLim.x1))


def _drawn_members(n_members: int) -> np.ndarray:
    return np.unique(np.linspace(0, n_members - 1, _MOST_DRAWN).round().astype(int))


def _draw_groups_in_time(
    axes: Axes, time: np.ndarray, groups: DataArray, shown: np.ndarray, colors: Any
) -> None:
    values = groups.values.reshape(len(time), -1, groups.sizes["group"])[:, shown]
    r = DataArray(values, {"group": groups["group"].values}, ("time", "member", "group"))
    if r[0].size > _MOST_GROUP_CURVES:
        axes.plot([], [], " ", label="Too many groups to draw")
    elif len(shown) == 1:
        draw_groups(axes, time, r.isel(member=0))
    else:
        draw_groups_of_members(axes, time, r, colors)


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


def direction_label(along: str, direction: str) -> str:
    """Internal: such as `K rising`."""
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
    """Internal: `r_against` for any quantity, and for several sweeps by their labels."""
    curves = []
    labels = []
    for label, data in members.items():
        data = data.assign_coords({name: data[name]}).sortby(name)
        for way, curve in _by_direction(data).items():
            curves.append(curve)
            labels.append((way, [label, direction_label(along, way) if way else ""]))
    x = data[name].values
    is_beside_groups = groups and len(curves) == 1 and r_of_groups(data) is not None
    colors = [EVERYONE["color"]] if is_beside_groups else _colors_of_sweeps(axes, len(members), len(curves))
    colors = [look.colored(color) for color in colors]

    size = 3 if len(x) <= _MOST_MARKED else 0
    for curve, (way, words), color in zip(curves, labels, colors, strict=True):
        label = look.named(*words, "Everyone" if is_beside_groups else "")
        values = curve[y].where(~is_on_cycle(curve)).values if y == "r" else curve[y].values
        axes.plot(x, values, ms=size, c=color, label=label, **_DIRECTIONS[way])
        if y == "r":
            draw_errors(axes, x, values, curve, color)
    if y == "r":
        draw_cycles(axes, x, curves, name, colors)
    if groups:
        _draw_groups_at_rest(axes, x, curves, colors)
    heights = np.stack([curve[y].fillna(0).values for curve in curves])
    status = np.stack([curve["status"].values for curve in curves])
    mark_unsettled(axes, np.broadcast_to(x, status.shape), heights, status, size=36)
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=6)
    scale_for(axes.xaxis, x)
    axes.set(xlabel=axis_label(name), ylabel=quantity_label(data, y), ylim=R_LIMITS if y == "r" else None)


def _colors_of_sweeps(axes: Axes, n_members: int, n_curves: int) -> list[str]:
    """Each member has a colour, or a lone one has a colour for each direction.

    Those of a second sweep on the same axes follow on from the first's.
    """
    unused = np.roll(COLORS, -len(axes.lines)).tolist()
    if n_members == 1:
        return unused[:n_curves]
    return np.repeat(unused[:n_members], n_curves // n_members).tolist()


def _by_direction(data: Dataset) -> dict[str, Dataset]:
    if "direction" not in data.dims:
        return {"": data}
    return {str(way): data.sel(direction=way) for way in data["direction"].values}


def _draw_groups_at_rest(axes: Axes, x: np.ndarray, curves: list[Dataset], colors: list[str]) -> None:
    """On a cycle, a sweep has the groups at one moment only, so those are left out."""
    found = [r.where(~is_on_cycle(curve)) for curve in curves if (r := r_of_groups(curve)) is not None]
    if len(found) == 1:
        draw_groups(axes, x, found[0])
    elif found:
        values = np.stack([r.values for r in found], axis=1)
        r = DataArray(values, {"group": found[0]["group"].values}, ("x", "member", "group"))
        draw_groups_of_members(axes, x, r, colors)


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
