"""Panels of the consensus r: against time, against a coupling, and over K × mu."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from xarray import Dataset

from sctorch.plot.style import COLOR_MAP, COLORS, LABELS, SYMBOLS, literal

_MOST_NAMED = 6
_MOST_DRAWN = 300
_R_LIMITS = (-0.03, 1.03)
_DIRECTIONS = {"up": ("^", "-", "K rising"), "down": ("v", "--", "K falling")}
_MARKS = {"unsettled": "o", "unstable": "s", "diverged": "X"}


def member_label(member: Dataset) -> str:
    """`K = 2, μ = 0.5`, for one member of a batch."""
    numbers = [name for name, value in member.coords.items() if not value.ndim and value.dtype.kind in "if"]
    names = dict.fromkeys([*(name for name in SYMBOLS if name in member), *map(str, numbers)])
    return ", ".join(f"{SYMBOLS.get(name, literal(name))} = {float(member[name]):.4g}" for name in names)


def r_against_time(axes: Axes, data: Dataset) -> None:
    """A curve for each member: labelled if they are few, and otherwise coloured by their value."""
    dims = [str(dim) for dim in data["r"].dims if dim != "time"]
    time, shape = data["time"].values, data["status"].shape
    curves = data["r"].values.reshape(len(time), -1).T
    if len(curves) <= _MOST_NAMED:
        for index, r in zip(np.ndindex(shape), curves, strict=True):
            axes.plot(time, r, label=member_label(data.isel(dict(zip(dims, index, strict=True)))))
    else:
        values = data[dims[0]].broadcast_like(data["status"]).values.ravel()
        shown = np.unique(np.linspace(0, len(curves) - 1, _MOST_DRAWN).astype(int))
        segments = [np.column_stack([time, r]) for r in curves[shown]]
        lines = LineCollection(segments, array=values[shown], cmap=COLOR_MAP, linewidths=0.8)
        axes.add_collection(lines)
        axes.figure.colorbar(lines, ax=axes, label=LABELS.get(dims[0], literal(dims[0])))
        if len(shown) < len(curves):
            axes.set_title(f"{len(shown)} of {len(curves):,} runs")
    axes.set(xlabel=LABELS["time"], ylabel=LABELS["r"], xlim=(time[0], time[-1]), ylim=_R_LIMITS)


def draw_schedules(axes: Axes, data: Dataset, names: list[str]) -> None:
    """What changes with time, on a second scale."""
    twin, labels = axes.twinx(), [SYMBOLS.get(name, "Conviction factor") for name in names]
    for name, label, style in zip(names, labels, ("--", ":", "-."), strict=False):
        members = data[f"{name}_in_time"].values.reshape(data.sizes["time"], -1)
        twin.plot(data["time"], members[:, :_MOST_NAMED], style, color="0.4", lw=1)
        axes.plot([], [], style, color="0.4", lw=1, label=label)
    twin.set(ylabel=", ".join(labels))
    twin.spines.right.set_visible(True)


def r_against(axes: Axes, data: Dataset, name: str = "K") -> None:
    """The steady r along one axis, with a curve for each direction, and a mark on what did not settle."""
    data = data.sortby(name)
    if "direction" in data.dims:
        curves = [(data.sel(direction=way), *_DIRECTIONS[way]) for way in data["direction"].values]
    else:
        curves = [(data, "o", "-", "")]
    for color, (curve, marker, line, label) in zip(COLORS, curves, strict=False):
        size = 3 if data.sizes[name] <= 100 else 0
        axes.plot(curve[name], curve["r"], marker=marker, markersize=size, ls=line, color=color, label=label)
    x = data[name].broadcast_like(data["r"]).transpose(*data["r"].dims).values
    mark_unsettled(axes, x, data["r"].fillna(0).values, data["status"].values, size=36)
    axes.locator_params(axis="x", nbins=6)
    axes.set(xlabel=LABELS[name], ylabel=f"Steady {LABELS['r'].lower()}", ylim=_R_LIMITS)


def r_map(axes: Axes, data: Dataset) -> None:
    """The steady r over K (across) and mu (up), with a mark on what did not settle."""
    data = data.sortby(["K", "mu"]).transpose("mu", "K", ...)
    K, mu = np.meshgrid(data["K"], data["mu"])
    mesh = axes.pcolormesh(
        K, mu, data["r"], vmin=0, vmax=1, cmap=COLOR_MAP, shading="nearest", rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=f"Steady {LABELS['r'].lower()}")
    mark_unsettled(axes, K, mu, data["status"].values, size=10, fill="white")
    axes.set(xlabel=LABELS["K"], ylabel=LABELS["mu"])


def mark_unsettled(
    axes: Axes, x: np.ndarray, y: np.ndarray, status: np.ndarray, size: float, fill: str = "none"
) -> None:
    for name, marker in _MARKS.items():
        if (at := status == name).any():
            axes.scatter(x[at], y[at], size, marker=marker, fc=fill, ec="black", lw=0.7, label=name, zorder=3)
