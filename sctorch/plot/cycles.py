"""Limit cycles: as a band of r along a curve, and as hatching on a map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from xarray import DataArray, Dataset

from sctorch.plot.marks import mark_special
from sctorch.plot.scales import cell_edges
from sctorch.plot.style import once

BAND = ("r_min", "r_average", "r_max")
_MOST_SKIPPED = 2  # members between a band and its Hopf point. So near it, a run may well be unsettled.
_HATCH = "////"

Place = tuple[float, float]  # the parameter, and r


def is_on_cycle(data: Dataset) -> DataArray:
    """For each member, or one False for a result that has no band."""
    if not all(name in data for name in BAND):
        return DataArray(False)
    return data["status"] == "oscillating"


def draw_cycles(axes: Axes, x: np.ndarray, curves: list[Dataset], name: str, colors: Sequence[str]) -> None:
    """The bands of some curves of a sweep along the axis `name`, and any Hopf points that they hold."""
    places = []
    for curve, color in zip(curves, colors, strict=False):
        places += _hopf_points_of(curve, name)
        draw_band(axes, x, curve, _hopf_points_of(curve, name), color)
    mark_special(axes, ["oscillation"] * len(places), [at for at, _ in places], [r for _, r in places])


def _hopf_points_of(curve: Dataset, name: str) -> list[Place]:
    """Those that a command's sweep has found along the axis `name`."""
    if f"hopf_{name}" not in curve:
        return []
    found = curve[f"hopf_{name}"].notnull().values
    return list(zip(curve[f"hopf_{name}"].values[found], curve["hopf_r"].values[found], strict=True))


def draw_band(axes: Axes, x: np.ndarray, curve: Dataset, hopf_points: Sequence[Place], color: str) -> None:
    """Each run of members that oscillate, from `r_min` to `r_max`, drawn out to a Hopf point beside it."""
    if not is_on_cycle(curve).any():
        return
    order = np.argsort(x)
    x = x[order]
    on_cycle = np.flatnonzero(is_on_cycle(curve).values[order])
    is_unsettled = curve["status"].values[order] == "unsettled"
    rows = np.column_stack([x, *(curve[name].values[order] for name in BAND)])

    def adjoins(value: float, end: float) -> bool:
        between = (x > min(value, end)) & (x < max(value, end)) & ~np.isclose(x, value)
        return between.sum() <= _MOST_SKIPPED and is_unsettled[between].all()

    for run in np.split(on_cycle, np.flatnonzero(np.diff(on_cycle) > 1) + 1):
        first, last = x[run[[0, -1]]]
        before = [(at, r, r, r) for at, r in sorted(hopf_points) if at < first and adjoins(at, first)]
        after = [(at, r, r, r) for at, r in sorted(hopf_points) if at > last and adjoins(at, last)]
        at, least, mean, greatest = np.array([*before[-1:], *rows[run], *after[:1]]).T
        axes.fill_between(at, least, greatest, color=color, alpha=0.3, label=once(axes, "Cycle: range of r"))
        marker = "." if len(at) == 1 else ""
        axes.plot(at, mean, ":", marker=marker, color=color, label=once(axes, "Cycle: mean r"))


def hatch_cycles(axes: Axes, x: np.ndarray, y: np.ndarray, on_cycle: np.ndarray) -> None:
    """Over a map `[y, x]`."""
    if not on_cycle.any():
        return
    marked = np.ma.masked_array(np.zeros(on_cycle.shape), ~on_cycle)
    edges = cell_edges(axes.xaxis, x[0]), cell_edges(axes.yaxis, y[:, 0])
    axes.pcolor(*edges, marked, hatch=_HATCH, facecolor="none", edgecolor="white", lw=0)
    axes.fill([], [], hatch=_HATCH, facecolor="0.5", edgecolor="white", label="oscillating: mean r")
