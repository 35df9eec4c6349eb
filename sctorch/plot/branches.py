"""Branches of equilibria, and the phases that they make."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from xarray import Dataset

from sctorch.plot.phase_regions import PHASES
from sctorch.plot.style import COLORS, LABELS, R_LIMITS, literal

_CELLS = 600  # across the picture; two curves in neighbouring cells look like one
_MARKS = {
    "fold": "o",
    "branch point": "s",
    "hopf": "D",
    "oscillation": "D",
    "H = 0": "x",
    "unresolved": "$?$",
}


def draw_branches(axes: Axes, data: Dataset, name: str) -> None:
    """r against the parameter, solid where stable and dashed where not.

    Args:
        axes: Where to draw.
        data: What `to_xarray` gives of a bifurcation diagram.
        name: Its parameter, `K` or `mu`.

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
    axes.set(xlabel=LABELS[name], ylabel=LABELS["r"], xlim=(values.min(), values.max()), ylim=R_LIMITS)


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


def mark_special(axes: Axes, kinds: Sequence[str], values: Sequence[float], r: Sequence[float]) -> None:
    """Mark the special points of a bifurcation diagram.

    Args:
        axes: Where to draw.
        kinds: Of each point: `fold`, `branch point`, `oscillation`, `H = 0` or `unresolved`.
        values: The parameter at each.
        r: The consensus at each.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot()
        >>> plot.mark_special(axes, ["fold"], values=[1.53], r=[0.68])
        >>> len(axes.get_legend_handles_labels()[1])
        1
    """
    for kind, marker in _MARKS.items():
        at = np.array(kinds, str) == kind
        if not at.any():
            continue
        x = np.array(values)[at]
        y = np.array(r)[at]
        label = "Hopf point" if kind == "hopf" else kind[0].upper() + kind[1:]
        axes.plot(x, y, marker=marker, ls="", ms=4, mfc="white", mec="black", mew=0.8, label=label)


def draw_phases(axes: Axes, data: Dataset, name: str, label: str) -> list[Patch | Line2D]:
    """A phase diagram. Each row is drawn from its exact spans in K, and a dot marks each boundary.

    Args:
        axes: Where to draw.
        data: The `data` of an `analysis.PhasePlane`.
        name: The dimension that runs up.
        label: For that axis, unless `LABELS` has one.

    Returns:
        The handles for a legend.
    """
    K = data["K"].values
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
            handles.append(Patch(color=color, label=phase.capitalize()))
    follows_another = np.append(False, row[1:] == row[:-1])
    handles += axes.plot(start[follows_another], values[row[follows_another]], "k.", ms=1.5, label="Boundary")
    if data.sizes["tricritical"]:
        x = data["tricritical_K"]
        y = data[f"tricritical_{name}"]
        handles += axes.plot(x, y, "*", ms=10, mfc="white", mec="black", label="Tricritical point")
    axes.set(
        xlabel=LABELS["K"], ylabel=LABELS.get(name, literal(label)), xlim=(K[0], K[-1]), ylim=edges[[0, -1]]
    )
    return handles
