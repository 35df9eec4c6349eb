"""Branches of equilibria, and the phases that they make."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from xarray import Dataset

from sctorch.errors import InputError
from sctorch.plot.curves import direction_label
from sctorch.plot.cycles import draw_band, is_on_cycle
from sctorch.plot.marks import mark_special, mark_unsettled
from sctorch.plot.phase_regions import PHASES, phase_patch
from sctorch.plot.style import COLORS, LABELS, R_LIMITS, axis_label, legend, literal

_CELLS = 600  # across the picture; two curves in neighbouring cells look like one
_SIMULATED = {"up": ("^", COLORS[1]), "down": ("v", COLORS[2])}


def draw_diagram(axes: Axes, diagram: Any, steady: Any = None) -> None:
    """A whole bifurcation diagram: branches, special points and a legend, and the band of any cycles.

    Args:
        axes: Where to draw.
        diagram: What `continuation` returns.
        steady: What `sweep` returns for a batch of the same parameter, or its Dataset. Its cycles are drawn
            as a band from their Hopf point, and its other members as points.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot()
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> diagram = sc.continuation(sc.AgentModel(camps, sc.GlobalCoupling()), K=(0.2, 2))
        >>> plot.draw_diagram(axes, diagram, sc.sweep(sc.AgentModel(camps, sc.GlobalCoupling([0.5, 1.5]))))
        >>> axes.get_legend_handles_labels()[1][:3]
        ['Stable', 'Unstable', 'Simulated']
    """
    name = diagram.parameter
    data = with_special_points(diagram)
    draw_branches(axes, data, name)
    if steady is not None:
        draw_simulated(axes, steady if isinstance(steady, Dataset) else steady.to_xarray(), data, name)
    mark_special_points(axes, data, name)
    legend(axes, below=True)


def with_special_points(diagram: Any) -> Dataset:
    """A diagram's own Dataset, with each `special` point."""
    name = diagram.parameter
    special = special_points(diagram)
    data: Dataset = diagram.to_xarray()
    data["special_kind"] = ("special", np.array([point.kind for point in special], str))
    data[f"special_{name}"] = ("special", np.array([getattr(point, name) for point in special], float))
    data["special_r"] = ("special", np.array([float(point.r) for point in special], float))
    data["special_frequency"] = ("special", np.array([point.frequency for point in special], float))
    return data


def mark_special_points(axes: Axes, data: Dataset, name: str) -> None:
    if "special_kind" in data:
        columns = ("special_kind", f"special_{name}", "special_r")
        mark_special(axes, *(data[column].values.tolist() for column in columns))


def _hopf_points(data: Dataset, name: str) -> list[tuple[float, float]]:
    if "special_kind" not in data:
        return []
    hopf = data.isel(special=data["special_kind"] == "oscillation")
    return list(zip(hopf[f"special_{name}"].values, hopf["special_r"].values, strict=True))


def special_points(diagram: Any) -> list[Any]:
    return [*diagram.folds, *diagram.branch_points, *diagram.oscillations, *diagram.stops]


def draw_simulated(axes: Axes, data: Dataset, diagram: Dataset, name: str) -> None:
    """The sweep `data` as points over the branches of a `diagram`, and its cycles as a band."""
    dims = [str(dim) for dim in data["r"].dims if dim != "direction"]
    if len(dims) != 1 or dims[0].rpartition(".")[2] != name.rpartition(".")[2]:
        raise InputError(
            f"The diagram is over {name}, and the sweep over {' and '.join(dims) or 'nothing'}. "
            f"Sweep a model in which {name} alone has several values."
        )
    x = data[dims[0]].broadcast_like(data["r"]).transpose(*data["r"].dims).values
    status = data["status"].values
    is_steady = data["status"].isin(["settled", "stationary"])
    values = data[dims[0]].values
    curves = [data]
    if "direction" in data.dims:
        curves = [data.sel(direction=way) for way in data["direction"].values]
        for way in data["direction"].values:
            marker, color = _SIMULATED[way]
            label = f"Simulated, {direction_label(name, way)}"
            r = data["r"].where(~is_on_cycle(data)).sel(direction=way)
            axes.plot(values, r, marker, ms=4, mfc="none", color=color, label=label, zorder=2.2)
    elif is_steady.any():
        r = data["r"].where(is_steady)
        axes.plot(values, r, ".", ms=3, color="black", label="Simulated", zorder=2.2)
    mark_unsettled(axes, x, data["r"].fillna(0).values, status, size=50)
    for curve in curves:
        draw_band(axes, values, curve, _hopf_points(diagram, name), COLORS[1])


def draw_branches(axes: Axes, data: Dataset, name: str) -> None:
    """r against the parameter, solid where stable and dashed where not.

    Args:
        axes: Where to draw.
        data: What `to_xarray` gives of a bifurcation diagram. That of `Bifurcations` has its cycles too.
        name: Its parameter.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot()
        >>> camps = sc.Population(rho=1, phi=[0, math.pi], group=[0, 1])
        >>> diagram = sc.continuation(sc.AgentModel(camps, sc.GlobalCoupling()), K=(0.2, 2))
        >>> plot.draw_branches(axes, diagram.to_xarray(), "K")
        >>> axes.get_xlabel()
        'Coupling K'
    """
    values = data[name].values
    points = np.column_stack([values, data["r"].values])
    scale = np.array([np.ptp(values), 1])
    stretches = list(_stretches(points, data["branch"].values, data["stable"].values))
    solid = [curve for curve, is_stable in stretches if is_stable]
    unstable = [curve / scale for curve, is_stable in stretches if not is_stable]
    dashed = [scale * curve for curve in _without_overlaps(unstable)]
    axes.add_collection(LineCollection(solid, colors=COLORS[0], linewidths=2, label="Stable", zorder=2.1))
    axes.add_collection(
        LineCollection(dashed, colors="0.45", linestyles="--", linewidths=0.9, label="Unstable")
    )
    if data.sizes.get(f"cycle_{name}"):
        _draw_own_band(axes, data, name)
    axes.set(xlabel=axis_label(name), ylabel=LABELS["r"], xlim=(values.min(), values.max()), ylim=R_LIMITS)


def _draw_own_band(axes: Axes, data: Dataset, name: str) -> None:
    columns = [str(each) for each in data if str(each).startswith("cycle_")]
    band = data[columns].rename({each: each.removeprefix("cycle_") for each in columns})
    draw_band(axes, band[f"cycle_{name}"].values, band, _hopf_points(data, name), COLORS[1])


def _stretches(
    points: np.ndarray, branch: np.ndarray, stable: np.ndarray
) -> Iterator[tuple[np.ndarray, bool]]:
    """The branches, cut wherever they turn back or change stability, each with whether it is stable."""
    # Of each segment, from one point to the next:
    joined = branch[:-1] == branch[1:]
    is_stable = stable[:-1] & stable[1:]
    falling = np.diff(points[:, 0]) < 0
    changes = np.flatnonzero(np.diff(joined) | np.diff(is_stable) | np.diff(falling)) + 1
    for first, last in pairwise([0, *changes, len(joined)]):
        if first < last and joined[first]:
            yield points[first : last + 1], bool(is_stable[first])


def _without_overlaps(curves: list[np.ndarray]) -> list[np.ndarray]:
    """Mirror images share their r, and would fill each other's dashes. What is drawn already becomes NaN."""
    drawn = np.zeros((_CELLS + 3, _CELLS + 3), bool)  # with a margin of one cell
    left = min((curve[:, 0].min() for curve in curves), default=0)
    longest_first = sorted(curves, key=lambda curve: -np.ptp(curve, axis=0).sum())
    kept = []
    for curve in map(_with_a_point_in_each_cell, longest_first):
        i, j = ((curve - (left, 0)) * _CELLS).astype(int).T
        kept.append(np.where(drawn[i + 1, j + 1, None], np.nan, curve))
        for di, dj in np.ndindex(3, 3):
            drawn[i + di, j + dj] = True
    return kept


def _with_a_point_in_each_cell(curve: np.ndarray) -> np.ndarray:
    steps = np.linalg.norm(np.diff(curve, axis=0), axis=1)
    length = np.append(0, steps.cumsum())
    even = np.linspace(0, length[-1], int(_CELLS * length[-1]) + 2)
    return np.column_stack([np.interp(even, length, coordinate) for coordinate in curve.T])


def draw_phases(axes: Axes, data: Dataset, name: str, label: str) -> list[Patch | Line2D]:
    """A phase diagram. Each row is drawn from its spans, and a dot marks each boundary that is exact.

    Args:
        axes: Where to draw.
        data: The `data` of an `analysis.PhasePlane`.
        name: The dimension that runs up.
        label: For that axis, unless `LABELS` has one.

    Returns:
        The handles for a legend.
    """
    across = str(data["phase"].dims[0])
    K = data[across].values
    values = data[name].values
    edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
    # Of each span:
    row = np.searchsorted(values, data[f"span_{name}"])
    start = data["span_from"].values
    width = data["span_to"].values - start
    bottom = edges[row]
    height = np.diff(edges)[row]

    handles: list[Patch | Line2D] = []
    for phase, color in PHASES.items():
        at = data["span_phase"].values == phase
        if at.any():
            axes.barh(
                bottom[at], width[at], height[at], start[at], align="edge", color=color, antialiased=False
            )
            handles.append(phase_patch(phase))
    follows_another = np.append(False, row[1:] == row[:-1])
    if data.attrs.get("method") != "runs":
        handles += axes.plot(
            start[follows_another], values[row[follows_another]], "k.", ms=1.5, label="Boundary"
        )
    if data.sizes.get("tricritical"):
        x = data[f"tricritical_{across}"]
        y = data[f"tricritical_{name}"]
        handles += axes.plot(x, y, "*", ms=10, mfc="white", mec="black", label="Tricritical point")
    axes.set(
        xlabel=axis_label(across),
        ylabel=LABELS.get(name, literal(label)),
        xlim=(K[0], K[-1]),
        ylim=edges[[0, -1]],
    )
    return handles
