"""The pictures of a survey's report."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from xarray import Dataset

from sctorch.plot.compass import group_legend
from sctorch.plot.style import COLOR_MAP, COLORS, LABELS, legend, literal, new_figure
from sctorch.steady.block.system import anchors_of
from sctorch.steady.quasistatic import LEAST_JUMP, Leap
from sctorch.surveys.bootstrap import Estimates
from sctorch.surveys.findings import Findings

_CELLS = 20  # to a unit of opinion, so that continuous answers make a bounded number of discs
_FEW_PLACES = 60  # as on two 7-point scales, which leave room for large discs


def draw_survey(found: Findings) -> dict[str, Figure]:
    """The figures of a survey's report.

    Args:
        found: What `analysis.survey_findings` returns.

    Returns:
        `compass` and `consensus`; `speed`, if K_half is above 0; and `groups`, if they were mapped.
    """
    figures = {"compass": _opinions(found), "consensus": _rise_and_fall(found)}
    if "r_in_time" in found.data:
        figures["speed"] = _approach(found.data, found.halfway)
    if "map_r" in found.data:
        figures["groups"] = _group_map(found.data, found.halfway)
    return figures


def _label(text: str, width: int) -> str:
    return literal(textwrap.fill(text, width, max_lines=3, placeholder="…"))


def _opinions(found: Findings) -> Figure:
    """A panel for each group, largest first, with a disc for each pair of answers."""
    people = found.people
    group = people.group.numpy()
    weight = people.weight.numpy()
    by_size = np.argsort(-np.bincount(group, weight), kind="stable")
    titles = [handle.get_label() for handle in group_legend([people.group_names[n] for n in by_size])]
    panel_of = np.minimum(np.argsort(by_size)[group], len(titles) - 1)  # the smallest groups share the last

    anchor = anchors_of(people)
    if len(np.unique(anchor)) > _CELLS**2:
        anchor = (anchor * _CELLS).round() / _CELLS
    discs = []
    for index in range(len(titles)):
        own = panel_of == index
        places, which = np.unique(anchor[own], return_inverse=True)
        discs.append((places, np.bincount(which, weight[own])))

    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    largest_area = 400 if len(np.unique(anchor)) < _FEW_PLACES else 120
    area_per_share = largest_area / max(shares.max() for _, shares in discs)
    row_height = 3.2
    if columns == 3:  # the panels are smaller
        row_height = 2.3
        area_per_share /= 2
    figure = new_figure(min(1.4 + 3 * columns, 8), 1 + row_height * rows)
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()

    for axes, title, color, (places, shares) in zip(panels, titles, COLORS, discs, strict=False):
        axes.scatter(places.real, places.imag, area_per_share * shares, color, alpha=0.7, lw=0)
        _draw_directions(axes, found.estimates)
        if len(titles) > 1:
            axes.set_title(f"{textwrap.fill(str(title), 30)} ({shares.sum():.0%})")
        axes.set_xticks([-1, 1], [_label(found.x.end(sign), 13) for sign in (-1, 1)])
        axes.set_yticks([-1, 1], [_label(found.y.end(sign), 13) for sign in (-1, 1)])
    for axes in panels[len(titles) :]:
        axes.set_visible(False)
    figure.supxlabel(_label(found.x.title, 60), fontsize=9)
    figure.supylabel(_label(found.y.title, 45), fontsize=9)
    return figure


def _draw_directions(axes: Axes, best: Estimates) -> None:
    """The two questions' midpoints, the axis of consensus, and an arrow to z at K_half."""
    axes.axhline(0, color="0.85", lw=0.8, zorder=0)
    axes.axvline(0, color="0.85", lw=0.8, zorder=0)
    ends = 2 * np.exp(1j * best.axis.value) * np.array([-1, 1])
    axes.plot(ends.real, ends.imag, "--", color="0.3", lw=0.9)
    axes.arrow(0, 0, best.z_half.real, best.z_half.imag, width=0.015, head_width=0.08, color="k", lw=0)
    axes.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")


def _rise_and_fall(found: Findings) -> Figure:
    figure = new_figure(6, 3.8)
    axes = figure.add_subplot()
    best = found.estimates
    K = found.data["K"].values
    axes.plot(*_with_leaps(K, found.data["r"].values, found.up, way=1), "-", label="K rising")
    axes.plot(*_with_leaps(K, found.data["r_down"].values, found.down, way=-1), "--", label="K falling")
    axes.axvspan(best.K_half.low, best.K_half.high, color="0.88", lw=0, label="95% interval of K_half")
    axes.plot(best.K_half.value, found.halfway, "ko", ms=4, label="K_half")
    axes.axvline(best.K_c.value, color="0.3", ls=":", lw=1, label="K_c")
    axes.set(xlabel=LABELS["K"], ylabel=LABELS["r"], xlim=(K[0], K[-1]), ylim=(0, 1.02))
    legend(axes, below=True)
    return figure


def _with_leaps(K: np.ndarray, r: np.ndarray, leaps: Sequence[Leap], way: int) -> np.ndarray:
    """K and r in the order of travel, with both ends of each jump, so that it is drawn upright."""
    ends = [(leap.K, end) for leap in leaps for end in (leap.before, leap.after)]
    points = np.array([*zip(K, r, strict=True), *ends])
    return points[np.argsort(way * points[:, 0], kind="stable")].T


def _approach(data: Dataset, halfway: float) -> Figure:
    figure = new_figure(6, 3.4)
    axes = figure.add_subplot()
    for K, r in zip(data["timed_K"].values, data["r_in_time"].values.T, strict=True):
        axes.plot(data["time"], r, label=f"K = {K:.3g}")
    axes.axhline(halfway, color="0.3", ls=":", lw=1, label="Halfway")
    slowest = data["time_to_halfway"].values.max()  # NaN if one never gets there, and `fmin` passes it over
    end = np.fmin(2 * slowest, data["time"].values[-1])
    axes.set(xlabel=LABELS["time"], ylabel=LABELS["r"], xlim=(0, end), ylim=(0, 1.02))
    legend(axes, below=True)
    return figure


def _group_map(data: Dataset, halfway: float) -> Figure:
    figure = new_figure(6, 4)
    axes = figure.add_subplot()
    K = data["K"].values
    mu = data["mu"].values
    r = data["map_r"].values.T
    mesh = axes.pcolormesh(K, mu, r, vmin=0, vmax=1, cmap=COLOR_MAP, shading="nearest", rasterized=True)
    figure.colorbar(mesh, ax=axes, label=f"{LABELS['r']}, K rising")

    handles: list[Line2D | Patch] = []
    if (r < halfway).any() and (r > halfway).any():
        axes.contour(K, mu, r, [halfway], colors="black", linewidths=1.2)
        handles.append(Line2D([], [], color="black", label="Halfway to consensus"))
    differs = abs(data["map_r_down"].values.T - r) > LEAST_JUMP
    if differs.any():
        axes.contourf(K, mu, differs.astype(float), [0.5, 2], colors="none", hatches=["////"])
        handles.append(Patch(fill=False, hatch="////", label="Differs when K is falling"))
    axes.set(xlabel=LABELS["K"], ylabel=LABELS["mu"], xlim=(K[0], K[-1]), ylim=(mu[0], mu[-1]))
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure
