"""The figure of `experiment=noise`."""

from string import ascii_lowercase
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import Dataset, broadcast

from sctorch.plot.branches import draw_branches, draw_phases
from sctorch.plot.compass import angle_label
from sctorch.plot.marks import draw_errors, mark_unsettled
from sctorch.plot.style import COLORS, DASHED, LABELS, new_figure

_DIRECTIONS = {"up": ("^", COLORS[1], "Agents, K rising"), "down": ("v", COLORS[2], "Agents, K falling")}
_LANDMARKS: dict[str, dict[str, Any]] = {
    "tricritical": {"marker": "*", "ms": 11, "label": "Tricritical point"},
    "dip": {"marker": "o", "ms": 6, "label": "Least $K_c$"},
}
_SOME_CONSENSUS = 1e-3  # a steady r above this is not 0
_HEADROOM = 2  # above the largest fluctuations that were measured, while theory goes on to infinity


def draw_noise(data: Dataset) -> Figure:
    """The phases over K and T, and noisy agents beside their limit.

    Args:
        data: What `experiment=noise` stores.

    Returns:
        The diagram, the fluctuations and a decay above; and below, r against K at each of the slices.
    """
    slices = [data.sel(slice=T) for T in data["slice"].values]
    figure = new_figure(8, 7.4)
    cells = figure.add_gridspec(2, height_ratios=[1.75, 1])
    above = figure.add_subfigure(cells[0])
    below = figure.add_subfigure(cells[1])
    top = above.subplot_mosaic([["phases", "fluctuations"], ["phases", "decay"]], width_ratios=[1.6, 1])
    _draw_diagram(top["phases"], data)
    _draw_fluctuations(top["fluctuations"], data, slices)
    _draw_decay(top["decay"], slices)

    row = below.subplots(1, len(slices), sharey=True, squeeze=False)[0]
    for axes, at_T in zip(row, slices, strict=True):
        _draw_slice(axes, at_T)
    entries: dict[str, Artist] = {}  # by label, so that each is shown once
    for axes in row:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    labels = [f"{label}, N → ∞" if label in ("Stable", "Unstable") else label for label in entries]
    below.legend(entries.values(), labels, loc="outside lower center", ncols=len(entries))

    for letter, axes in zip(ascii_lowercase, [*top.values(), *row], strict=False):
        axes.set_title(f"({letter}) {axes.get_title()}")
    return figure


def _draw_diagram(axes: Axes, data: Dataset) -> None:
    handles = draw_phases(axes, data, "temperature", LABELS["temperature"])
    handles += axes.plot(data["K_c"], data["temperature"], label="$K_c$(T), theory", **DASHED)
    for name, style in _LANDMARKS.items():
        if data[f"T_{name}"].notnull():
            handles += axes.plot(
                data[f"K_{name}"], data[f"T_{name}"], ls="", mfc="white", mec="black", **style
            )
    for T in data["slice"].values:
        axes.axhline(T, color="white", lw=0.6)
    axes.set_title(f"Stable states for N → ∞, φ₀ = {angle_label(float(data['phi0']))}")
    axes.legend(handles=handles, loc="upper left", frameon=True, framealpha=0.9, edgecolor="none")


def _draw_fluctuations(axes: Axes, data: Dataset, slices: list[Dataset]) -> None:
    greatest = 1.0
    for at_T, color in zip(slices, COLORS, strict=False):
        rising = at_T.sel(direction="up")
        theory = at_T["fluctuations_limit"]
        is_polarized = rising["r_limit"] < _SOME_CONSENSUS
        measured = rising["fluctuations"].where(is_polarized & (rising["status"] == "stationary"))
        error = 2 * measured * rising["r_error"] / rising["r"]
        axes.plot(theory["fine_K"], theory, color=color, lw=1)
        axes.errorbar(rising["K"], measured, error, fmt="o", ms=2.5, lw=1, color=color)
        greatest = max(greatest, float(measured.fillna(0).max()))
    axes.set(xlabel=LABELS["K"], ylabel="N⟨r²⟩", yscale="log", title="Fluctuations while polarised")
    least = float(data["fluctuations_limit"].fillna(1).min())
    axes.set_ylim(least / _HEADROOM, greatest * _HEADROOM)


def _draw_decay(axes: Axes, slices: list[Dataset]) -> None:
    for at_T, color in zip(slices, COLORS, strict=False):
        axes.plot(at_T["time"], at_T["decay_limit"], color=color, lw=1)
        label = f"T = {float(at_T['slice']):g}"
        axes.plot(at_T["time"], at_T["decay_agents"].mean("run"), "o", ms=2.5, color=color, label=label)
    title = f"Decay from unanimity at K = {float(slices[0]['K'][0]):g}"
    axes.set(xlabel=LABELS["time"], ylabel="Re z", title=title)
    axes.legend(title="Dots: agents. Lines: N → ∞", title_fontsize="small")


def _draw_slice(axes: Axes, at_T: Dataset) -> None:
    names = ("branch", "K", "r", "stable")
    own = at_T["limit_slice"] == at_T["slice"]
    branches = Dataset({name: at_T[f"limit_{name}"][own].variable for name in names})
    draw_branches(axes, branches, "K")
    K = at_T["K"].values
    for direction, (marker, color, label) in _DIRECTIONS.items():
        curve = at_T.sel(direction=direction)
        axes.plot(K, curve["r"], marker, ms=4, mfc="none", color=color, label=label, zorder=2.5)
        draw_errors(axes, K, curve["r"].values, curve, color)
    x, r, status = broadcast(at_T["K"], at_T["r"], at_T["status"])
    mark_unsettled(axes, x.values, r.values, status.values, size=60)
    axes.set_title(f"T = {float(at_T['slice']):g}, N = {int(at_T['N']):,}")
    axes.label_outer()
