"""The pictures of a survey's report."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from xarray import Dataset

from sctorch.plot.compass import group_legend
from sctorch.plot.style import COLOR_MAP, COLORS, LABELS, legend, literal, new_figure
from sctorch.population import Population
from sctorch.steady.block.system import anchors_of
from sctorch.steady.quasistatic import LEAST_JUMP, Leap
from sctorch.surveys.bootstrap import Estimates

_CELLS = 20  # to a unit of opinion, so that continuous answers make a bounded number of discs


def _label(text: str, width: int) -> str:
    return literal(textwrap.fill(text, width, max_lines=3, placeholder="…"))


def opinions(people: Population, best: Estimates, x: Sequence[str], y: Sequence[str]) -> Figure:
    """A panel for each group, largest first. `x` and `y` are a question's name and its two ends."""
    by_size = np.argsort(-np.bincount(people.group.numpy(), people.weight.numpy()), kind="stable")
    titles = [handle.get_label() for handle in group_legend([people.group_names[n] for n in by_size])]
    columns = min(len(titles), 3 if len(titles) != 4 else 2)
    rows = -(-len(titles) // columns)
    figure = new_figure(min(1.4 + 3 * columns, 8), 1 + (3.2 if columns < 3 else 2.3) * rows)
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()
    anchor, weight = anchors_of(people), people.weight.numpy()
    if len(np.unique(anchor)) > _CELLS**2:
        anchor = (anchor * _CELLS).round() / _CELLS
    panel = np.minimum(np.argsort(by_size)[people.group.numpy()], len(titles) - 1)
    discs = []
    for index in range(len(titles)):
        places, which = np.unique(anchor[panel == index], return_inverse=True)
        discs.append((places, np.bincount(which, weight[panel == index])))
    largest = max(shares.max() for _, shares in discs)
    area = (400 if len(np.unique(anchor)) < 60 else 120) / largest / (1 if columns < 3 else 2)
    line = 2 * np.exp(1j * best.axis.value) * np.array([-1, 1])
    for axes, title, color, (places, shares) in zip(panels, titles, COLORS, discs, strict=False):
        axes.axhline(0, color="0.85", lw=0.8, zorder=0)
        axes.axvline(0, color="0.85", lw=0.8, zorder=0)
        axes.scatter(places.real, places.imag, area * shares, color, alpha=0.7, lw=0)
        axes.plot(line.real, line.imag, "--", color="0.3", lw=0.9)
        axes.arrow(0, 0, best.z_half.real, best.z_half.imag, width=0.015, head_width=0.08, color="k", lw=0)
        axes.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")
        axes.set_title(f"{textwrap.fill(str(title), 30)} ({shares.sum():.0%})" if len(titles) > 1 else "")
        axes.set_xticks([-1, 1], [_label(end, 13) for end in x[1:]])
        axes.set_yticks([-1, 1], [_label(end, 13) for end in y[1:]])
    for axes in panels[len(titles) :]:
        axes.set_visible(False)
    figure.supxlabel(_label(x[0], 60), fontsize=9)
    figure.supylabel(_label(y[0], 45), fontsize=9)
    return figure


def rise_and_fall(data: Dataset, best: Estimates, up: Sequence[Leap], down: Sequence[Leap]) -> Figure:
    figure = new_figure(6, 3.8)
    axes, K = figure.add_subplot(), data["K"].values
    for name, leaps, way, style, label in (
        ("r", up, 1, "-", "K rising"),
        ("r_down", down, -1, "--", "K falling"),
    ):
        edges = [(leap.K, r) for leap in leaps for r in (leap.before, leap.after)]
        points = np.array([*zip(K, data[name].values, strict=True), *edges])
        axes.plot(*points[np.argsort(way * points[:, 0], kind="stable")].T, style, label=label)
    axes.axvspan(best.K_half.low, best.K_half.high, color="0.88", lw=0, label="95% interval of K_half")
    axes.plot(best.K_half.value, (1 + best.r0.value) / 2, "ko", ms=4, label="K_half")
    axes.axvline(best.K_c.value, color="0.3", ls=":", lw=1, label="K_c")
    axes.set(xlabel=LABELS["K"], ylabel=LABELS["r"], xlim=(K[0], K[-1]), ylim=(0, 1.02))
    legend(axes, below=True)
    return figure


def approach(data: Dataset, halfway: float) -> Figure:
    figure = new_figure(6, 3.4)
    axes, reached = figure.add_subplot(), data["time_to_halfway"].values
    for K, r in zip(data["timed_K"].values, data["r_in_time"].values.T, strict=True):
        axes.plot(data["time"], r, label=f"K = {K:.3g}")
    axes.axhline(halfway, color="0.3", ls=":", lw=1, label="Halfway")
    end = np.fmin(2 * reached.max(), data["time"].values[-1])
    axes.set(xlabel=LABELS["time"], ylabel=LABELS["r"], xlim=(0, end), ylim=(0, 1.02))
    legend(axes, below=True)
    return figure


def group_map(data: Dataset, halfway: float) -> Figure:
    figure = new_figure(6, 4)
    axes, K, mu, r = figure.add_subplot(), data["K"].values, data["mu"].values, data["map_r"].values.T
    mesh = axes.pcolormesh(K, mu, r, vmin=0, vmax=1, cmap=COLOR_MAP, shading="nearest", rasterized=True)
    figure.colorbar(mesh, ax=axes, label=f"{LABELS['r']}, K rising")
    handles: list[Line2D | Patch] = []
    if (r < halfway).any() and (r > halfway).any():
        axes.contour(K, mu, r, [halfway], colors="black", linewidths=1.2)
        handles.append(Line2D([], [], color="black", label="Halfway to consensus"))
    if (differs := abs(data["map_r_down"].values.T - r) > LEAST_JUMP).any():
        axes.contourf(K, mu, 1.0 * differs, [0.5, 2], colors="none", hatches=["////"])
        handles.append(Patch(fill=False, hatch="////", label="Differs when K is falling"))
    axes.set(xlabel=LABELS["K"], ylabel=LABELS["mu"], xlim=(K[0], K[-1]), ylim=(mu[0], mu[-1]))
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure
