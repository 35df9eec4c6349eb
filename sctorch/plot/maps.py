"""A sweep over two parameters, as a map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from xarray import Dataset

from sctorch.plot.cycles import hatch_cycles, is_on_cycle
from sctorch.plot.marks import DOUBTFUL, mark_unsettled
from sctorch.plot.scales import cell_edges, scale_for
from sctorch.plot.style import COLOR_MAP, COLORS, LABELS, axis_label

_MOST_VECTOR_MARKS = 10_000  # more would make a PDF slow to open
_APART = 0.05  # a difference of r that shows in a map's colours


def draw_map(axes: Axes, data: Dataset, across: str, up: str, name: str = "r") -> None:
    """One quantity in colour, with a mark on what did not settle, and cycles hatched."""
    data = _in_rows(data, across, up)
    x, y = np.meshgrid(data[across], data[up])
    edges = []
    for axis, values in (axes.xaxis, data[across].values), (axes.yaxis, data[up].values):
        scale_for(axis, values)
        edges.append(cell_edges(axis, values))
    limits: dict[str, Any] = {"vmin": 0, "vmax": 1} if name == "r" else {}
    mesh = axes.pcolormesh(*edges, data[name], cmap=COLOR_MAP, rasterized=True, **limits)
    axes.figure.colorbar(mesh, ax=axes, label=quantity_label(data, name))
    n_before = len(axes.collections)
    hatch_cycles(axes, x, y, is_on_cycle(data).values)
    mark_unsettled(axes, x, y, data["status"].values, size=10, fill="white")
    for marks in axes.collections[n_before:]:
        marks.set_rasterized(x.size > _MOST_VECTOR_MARKS)
    axes.set(xlabel=axis_label(across), ylabel=axis_label(up))


def mark_directions_apart(axes: Axes, data: Dataset, across: str, up: str) -> None:
    """Over the map of a rising sweep, where the falling one has another r, or did not settle."""
    data = _in_rows(data, across, up)
    rising = data.sel(direction="up")
    falling = data.sel(direction="down")
    x, y = np.meshgrid(data[across], data[up])
    apart = (abs(rising["r"] - falling["r"]) > _APART).values
    if apart.any():
        label = f"falling: r differs by over {_APART}"
        axes.scatter(x[apart], y[apart], 10, COLORS[1], marker="v", lw=0, label=label, rasterized=True)
    is_doubtful = falling["status"].isin(list(DOUBTFUL)).values
    if is_doubtful.any():
        label = "falling: did not settle"
        axes.scatter(
            x[is_doubtful], y[is_doubtful], 14, "red", marker="x", lw=0.7, label=label, rasterized=True
        )


def _in_rows(data: Dataset, across: str, up: str) -> Dataset:
    data = data.assign_coords({across: data[across], up: data[up]})
    return data.sortby([across, up]).transpose(up, across, ...)


def quantity_label(data: Dataset, y: str) -> str:
    if y != "r":
        return axis_label(y)
    if "r_min" not in data and "job_status" in data:  # the last r of runs through time
        return LABELS["r"]
    kind = "Average" if "r_error" in data else "Steady"
    return f"{kind} {LABELS['r'].lower()}"
