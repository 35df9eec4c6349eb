"""Branches of equilibria, and the phases that they make."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from xarray import Dataset

from sctorch.plot.phase_regions import PHASES
from sctorch.plot.style import COLORS, LABELS, literal

_CELLS = 600
_MARKS = {"fold": "o", "branch point": "s", "oscillation": "D", "H = 0": "x", "unresolved": "$?$"}


def draw_branches(axes: Axes, data: Dataset, name: str) -> None:
    """r against the parameter, solid where stable and dashed where not."""
    points, stable, branch = np.c_[data[name], data["r"]], data["stable"].values, data["branch"].values
    span, falling = np.array([np.ptp(points[:, 0]), 1]), np.diff(points[:, 0]) < 0
    kind = np.where(branch[:-1] == branch[1:], (stable[:-1] & stable[1:]) + 2 * falling, -1)
    cuts = np.flatnonzero(np.diff(kind, prepend=-2, append=-2))
    runs = [(kind[i], points[i : j + 1]) for i, j in zip(cuts, cuts[1:], strict=False) if kind[i] >= 0]
    solid = [run for kind, run in runs if kind % 2]
    dashed = [span * run for run in _once([run / span for kind, run in runs if kind % 2 == 0])]
    axes.add_collection(LineCollection(solid, colors=COLORS[0], linewidths=2, label="Stable", zorder=2.1))
    axes.add_collection(
        LineCollection(dashed, colors="0.45", linestyles="--", linewidths=0.9, label="Unstable")
    )
    axes.set(
        xlabel=LABELS[name],
        ylabel=LABELS["r"],
        xlim=(points[:, 0].min(), points[:, 0].max()),
        ylim=(-0.03, 1.03),
    )


def _once(curves: list[np.ndarray]) -> list[np.ndarray]:
    """Mirror images share their r, and would fill each other's dashes. What is drawn already becomes NaN."""
    drawn, kept = np.zeros((_CELLS + 3, _CELLS + 3), bool), []
    corner = min((curve[:, 0].min() for curve in curves), default=0), 0
    for curve in sorted(curves, key=lambda curve: -np.ptp(curve, axis=0).sum()):
        length = np.r_[0, np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum()]
        even = np.linspace(0, length[-1], int(_CELLS * length[-1]) + 2)
        curve = np.c_[np.interp(even, length, curve[:, 0]), np.interp(even, length, curve[:, 1])]
        i, j = ((curve - corner) * _CELLS).astype(int).T
        kept.append(np.where(drawn[i + 1, j + 1, None], np.nan, curve))
        for di, dj in np.ndindex(3, 3):
            drawn[i + di, j + dj] = True
    return kept


def mark_special(axes: Axes, kinds: Sequence[str], values: Sequence[float], r: Sequence[float]) -> None:
    for kind, marker in _MARKS.items():
        if (at := np.array(kinds, str) == kind).any():
            label = kind[0].upper() + kind[1:]
            axes.plot(
                np.array(values)[at],
                np.array(r)[at],
                marker=marker,
                ls="",
                ms=4,
                mfc="white",
                mec="black",
                mew=0.8,
                label=label,
            )


def draw_phases(axes: Axes, data: Dataset, name: str, label: str) -> list[Patch | Line2D]:
    """Each row is drawn from its exact spans, and a dot marks each boundary. Returns the legend's handles."""
    values, K = data[name].values, data["K"].values
    edges = np.r_[values[0], (values[1:] + values[:-1]) / 2, values[-1]]
    row, start, end = (
        np.searchsorted(values, data[f"span_{name}"]),
        data["span_from"].values,
        data["span_to"].values,
    )
    handles: list[Patch | Line2D] = []
    for phase, color in PHASES.items():
        if (at := data["span_phase"].values == phase).any():
            heights = np.diff(edges)[row[at]]
            axes.barh(
                edges[row[at]],
                (end - start)[at],
                heights,
                start[at],
                align="edge",
                color=color,
                antialiased=False,
            )
            handles.append(Patch(color=color, label=phase.capitalize()))
    inner = np.r_[False, row[1:] == row[:-1]]
    handles += axes.plot(start[inner], values[row[inner]], "k.", ms=1.5, label="Boundary")
    if data.sizes["tricritical"]:
        where = data["tricritical_K"], data[f"tricritical_{name}"]
        handles += axes.plot(*where, "*", ms=10, mfc="white", mec="black", label="Tricritical point")
    axes.set(
        xlabel=LABELS["K"], ylabel=LABELS.get(name, literal(label)), xlim=(K[0], K[-1]), ylim=edges[[0, -1]]
    )
    return handles
