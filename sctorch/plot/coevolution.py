"""The figure of `experiment=echo_chambers`."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from xarray import DataArray, Dataset

from sctorch.plot.marks import mark_unsettled
from sctorch.plot.style import COLORS, DASHED, LABELS, R_LIMITS, new_figure

_MARKERS = {"up": ("^", "K rising"), "down": ("v", "K falling")}
_SOME_CONSENSUS = 1e-3  # a steady r above this is not 0
# By the number of the two sweeps that end in consensus; and last, for the rest.
_PHASES = (
    ("Polarised", "#C9DFF0"),
    ("The past decides", "#F2B880"),
    ("Consensus", "#BFE5D9"),
    ("Not settled", "#999999"),
)
# A cell says what happens near its own run. These are the most that it covers: in η, and of the range of K.
_TALLEST_CELL = 0.05
_WIDEST_CELL = 0.05
_RACE_COLORS = (COLORS[3], COLORS[6])


def draw_echo_chambers(data: Dataset) -> Figure:
    """Two camps with adaptive ties, beside the theory.

    Args:
        data: What `experiment=echo_chambers` stores.

    Returns:
        r against K at each slice, and the phases over K and η; and below, any race of opinions and ties.
    """
    has_race = "race_r" in data
    layout: list[Any] = [["curves", "phases"]]
    if has_race:
        layout.append(["race_r", "race_echo_chambers"])
    figure = new_figure(8, 5.6 if has_race else 3.4)
    panels = figure.subplot_mosaic(layout, height_ratios=[1.6, 1][: len(layout)])
    _draw_curves(panels["curves"], data)
    _draw_phases(panels["phases"], data)
    if has_race:
        _draw_race(panels["race_r"], panels["race_echo_chambers"], data)
    for letter, axes in zip("abcd", panels.values(), strict=False):
        axes.set_title(f"({letter}) {axes.get_title()}")
    return figure


def _draw_curves(axes: Axes, data: Dataset) -> None:
    K = data["K"].values
    handles = []
    for homophily, color in zip(data["slice"].values, COLORS, strict=False):
        branch = data["branch_K"].sel(slice=homophily)
        fold = int(branch.values.argmin())
        stable = branch[fold:]
        unstable = branch[: fold + 1]
        handles += axes.plot(stable, stable["branch_r"], color=color, lw=1, label=f"η = {homophily:g}")
        axes.plot(unstable, unstable["branch_r"], color=color, lw=1, ls="--")
        if fold:
            _draw_jumps(axes, stable, float(data["K_c"].sel(homophily=homophily)), color)
        for direction, (marker, _) in _MARKERS.items():
            curve = data.sel(homophily=homophily, direction=direction)
            axes.plot(K, curve["r"], marker, ms=3.5, mfc="none", mew=0.7, color=color)
            mark_unsettled(axes, K, curve["r"].values, curve["status"].values, size=50)
    for marker, label in _MARKERS.values():
        handles.append(Line2D([], [], marker=marker, ls="", ms=4, mfc="none", color="black", label=label))
    handles.append(Line2D([], [], label="Unstable", **DASHED))
    axes.set(xlabel=LABELS["K"], ylabel=LABELS["r"], xlim=(K[0], K[-1]), ylim=R_LIMITS)
    axes.set_title("Sweeps, and the theory as lines")
    axes.legend(handles=handles, loc="center right")


def _draw_jumps(axes: Axes, stable: DataArray, K_c: float, color: str) -> None:
    """Down from the fold, at which the `stable` branch begins, and up to it from K_c."""
    K = stable.values
    r = stable["branch_r"].values
    style = {"arrowstyle": "-|>", "color": color, "lw": 0.7, "alpha": 0.6, "shrinkA": 4, "shrinkB": 4}
    axes.annotate("", (K[0], 0), (K[0], r[0]), arrowprops=style)
    axes.annotate("", (K_c, float(np.interp(K_c, K, r))), (K_c, 0), arrowprops=style)


def _draw_phases(axes: Axes, data: Dataset) -> None:
    phase = (data["r"] > _SOME_CONSENSUS).sum("direction")
    phase = phase.where((data["status"] == "settled").all("direction"), len(_PHASES) - 1)
    colors = ListedColormap([color for _, color in _PHASES])
    K = data["K"].values
    edges = [_edges(K, _WIDEST_CELL * np.ptp(K)), _edges(data["homophily"].values, _TALLEST_CELL)]
    cells = np.full((len(edges[1]) - 1, len(edges[0]) - 1), np.nan)  # every other one is a gap
    cells[::2, ::2] = phase.transpose("homophily", "K")
    axes.pcolormesh(*edges, cells, cmap=colors, vmin=0, vmax=len(_PHASES), rasterized=True)
    handles: list[Artist] = [
        Patch(color=color, label=label) for number, (label, color) in enumerate(_PHASES) if number in phase
    ]

    axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])  # K_c goes on to infinity
    fine = data["fine_homophily"]
    handles += axes.plot(data["fine_K_c"], fine, color="black", lw=1, label="$K_c$, theory")
    handles += axes.plot(data["fine_K_fold"].where(fine > 1 / 3), fine, label="Fold, theory", **DASHED)
    handles += axes.plot(1.5 * data["rho"], 1 / 3, "*", ms=11, mfc="white", mec="black", label="η = 1/3")
    axes.set(xlabel=LABELS["K"], ylabel="Homophily η", title="Where the two sweeps end")
    axes.legend(handles=handles, loc="lower right", frameon=True, framealpha=0.9, edgecolor="none")


def _edges(centers: np.ndarray, widest: float) -> np.ndarray:
    """Where each cell begins and ends. Two cells meet half way, unless they would be too wide."""
    halves = np.minimum(np.diff(centers), widest) / 2
    outer = halves.min(initial=widest / 2)
    starts = centers - np.append(outer, halves)
    ends = centers + np.append(halves, outer)
    return np.column_stack([starts, ends]).ravel()


def _draw_race(of_r: Axes, of_echoes: Axes, data: Dataset) -> None:
    for rate, color in zip(data["rate"].values, _RACE_COLORS, strict=False):
        course = data.sel(rate=rate)
        of_r.plot(course["time"], course["race_r"], color=color, label=f"Ties at the rate {rate:g}")
        of_echoes.plot(course["time"], course["race_echo_chambers"], color=color)
    of_r.axhline(float(data["race_consensus"]), label="Consensus, theory", **DASHED)
    place = f"η = {float(data['race_homophily']):g}, K = {float(data['race_K']):.3g}"
    of_r.set(xlabel=LABELS["time"], ylabel=LABELS["r"], xscale="log", ylim=R_LIMITS)
    of_r.set_title(f"One start, two ends: {place}")
    of_r.legend(loc="center right")
    of_echoes.set(xlabel=LABELS["time"], ylabel="Echo chambers", xscale="log", title="The ties in those runs")
