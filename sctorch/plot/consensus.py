"""Panels of the consensus r: against time, against a coupling, and over K × mu."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from xarray import Dataset

from sctorch.plot.cycles import draw_cycles, hatch_cycles, is_on_cycle
from sctorch.plot.marks import draw_errors
from sctorch.plot.scales import cell_edges, scale_for
from sctorch.plot.style import COLOR_MAP, COLORS, LABELS, R_LIMITS, SYMBOLS, axis_label, literal

_MOST_NAMED = 6  # curves in a legend
_MOST_DRAWN = 300  # curves in a panel
_MOST_MARKED = 100  # points on a curve, beyond which their markers would run together
_DIRECTIONS: dict[str, dict[str, Any]] = {
    "up": {"marker": "^", "ls": "-", "label": "{} rising"},
    "down": {"marker": "v", "ls": "--", "label": "{} falling"},
}
_NO_DIRECTION: dict[str, Any] = {"marker": "o", "ls": "-", "label": ""}
_SCHEDULE_LABELS = SYMBOLS | {"conviction_factor": "Conviction factor"}
_SCHEDULE_STYLES = ("--", ":", "-.", (0, (8, 2)), (0, (1, 3)), (0, (4, 4)), (0, (6, 1, 1, 1, 1, 1)), "-")
_MARKS = {"unsettled": "o", "unstable": "s", "diverged": "X"}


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
    return ", ".join(f"{SYMBOLS.get(name, literal(name))} = {float(member[name]):.4g}" for name in names)


def r_against_time(axes: Axes, data: Dataset) -> None:
    """A curve for each member: labelled if they are few, and otherwise coloured by their first parameter.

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
        ['K = 0.5', 'K = 2']
    """
    against_time(axes, data, "r")
    axes.set_ylim(R_LIMITS)


def against_time(axes: Axes, data: Dataset, name: str) -> None:
    """Internal: the same for any quantity that has the axes of r."""
    dims = [str(dim) for dim in data["r"].dims if dim != "time"]
    time = data["time"].values
    curves = data[name].values.reshape(len(time), -1).T
    if len(curves) <= _MOST_NAMED:
        for index, curve in zip(np.ndindex(data["status"].shape), curves, strict=True):
            member = data.isel(dict(zip(dims, index, strict=True)))
            axes.plot(time, curve, label=member_label(member))
    else:
        values = data[dims[0]].broadcast_like(data["status"]).values.ravel()
        shown = np.unique(np.linspace(0, len(curves) - 1, _MOST_DRAWN).astype(int))
        segments = [np.column_stack([time, curve]) for curve in curves[shown]]
        lines = LineCollection(segments, array=values[shown], cmap=COLOR_MAP, linewidths=0.8)
        axes.add_collection(lines)
        axes.autoscale_view()
        axes.figure.colorbar(lines, ax=axes, label=axis_label(dims[0]))
        if len(shown) < len(curves):
            axes.set_title(f"{len(shown)} of {len(curves):,} runs")
    axes.set(xlabel=LABELS["time"], ylabel=axis_label(name), xlim=(time[0], time[-1]))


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
        twin.plot(data["time"], members[:, :_MOST_NAMED], ls=style, color="0.4", lw=1)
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
    data = data.sortby(name)
    if "direction" in data.dims:
        curves = [(data.sel(direction=way), _DIRECTIONS[way]) for way in data["direction"].values]
    else:
        curves = [(data, _NO_DIRECTION)]
    marker_size = 3 if data.sizes[name] <= _MOST_MARKED else 0
    for color, (curve, style) in zip(COLORS, curves, strict=False):
        style = style | {"label": style["label"].format(SYMBOLS.get(name, literal(name)))}
        r = curve["r"].where(~is_on_cycle(curve)).values
        axes.plot(curve[name], r, markersize=marker_size, color=color, **style)
        draw_errors(axes, curve[name].values, r, curve, color)
    draw_cycles(axes, data[name].values, [curve for curve, _ in curves], name, COLORS)
    x = data[name].broadcast_like(data["r"]).transpose(*data["r"].dims).values
    mark_unsettled(axes, x, data["r"].fillna(0).values, data["status"].values, size=36)
    axes.locator_params(axis="x", nbins=6)
    scale_for(axes.xaxis, data[name].values)
    axes.set(xlabel=axis_label(name), ylabel=_label_of_r(data), ylim=R_LIMITS)


def _label_of_r(data: Dataset) -> str:
    kind = "Average" if "r_error" in data else "Steady"
    return f"{kind} {LABELS['r'].lower()}"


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
    data = data.sortby(["K", "mu"]).transpose("mu", "K", ...)
    K, mu = np.meshgrid(data["K"], data["mu"])
    edges = []
    for axis, values in (axes.xaxis, data["K"].values), (axes.yaxis, data["mu"].values):
        scale_for(axis, values)
        edges.append(cell_edges(axis, values))
    mesh = axes.pcolormesh(*edges, data["r"], vmin=0, vmax=1, cmap=COLOR_MAP, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=_label_of_r(data))
    hatch_cycles(axes, K, mu, is_on_cycle(data).values)
    mark_unsettled(axes, K, mu, data["status"].values, size=10, fill="white")
    axes.set(xlabel=LABELS["K"], ylabel=LABELS["mu"])


def mark_unsettled(
    axes: Axes, x: np.ndarray, y: np.ndarray, status: np.ndarray, size: float, fill: str = "none"
) -> None:
    """Mark the points that are unsettled, unstable or diverged, each in its own way.

    Args:
        axes: Where to draw.
        x: Where each point lies across.
        y: Where it lies up, in the same shape.
        status: Its status, in the same shape.
        size: A mark's area, in square points.
        fill: A mark's colour.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot()
        >>> status = np.array(["settled", "unsettled"])
        >>> plot.mark_unsettled(axes, np.array([1, 2]), np.array([0, 0.1]), status, size=36)
        >>> axes.get_legend_handles_labels()[1]
        ['unsettled']
    """
    for name, marker in _MARKS.items():
        at = status == name
        if at.any():
            axes.scatter(x[at], y[at], size, marker=marker, fc=fill, ec="black", lw=0.7, label=name, zorder=3)
