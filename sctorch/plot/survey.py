"""The pictures of a survey's report."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from xarray import Dataset

from sctorch.plot.style import COLOR_MAP, COLORS, LABELS, legend, new_figure
from sctorch.plot.survey_axis import draw_loadings, draw_planes, draw_spectrum
from sctorch.plot.trend import draw_trend
from sctorch.plot.wrapping import row_labels, wrapped
from sctorch.steady.quasistatic import LEAST_JUMP
from sctorch.surveys.findings import Findings
from sctorch.surveys.sample import Sample
from sctorch.surveys.summary import Topic, has_two_topics
from sctorch.surveys.wording import group_labels, without_codes

_CELLS = 20  # to a unit of opinion, so that continuous answers make a bounded number of discs
_FEW_PLACES = 60  # as on two 7-point scales, which leave room for large discs


def draw_survey(found: Findings) -> dict[str, Figure]:
    """The figures of a survey's report.

    Args:
        found: What `sc.analyse_survey` or `analysis.survey_findings` returns.

    Returns:
        `compass` and `consensus`; `speed`, if K_half is above 0; `groups`, if they were mapped; and `trend`,
        with `by`. For more than two topics there are `loadings` and `spectrum` too.
    """
    if has_two_topics(found):
        figures = {"compass": _opinions(found)}
    else:
        figures = {
            "compass": draw_planes(found),
            "loadings": draw_loadings(found),
            "spectrum": draw_spectrum(found),
        }
    figures["consensus"] = _rise_and_fall(found)
    if "r_in_time" in found.data:
        figures["speed"] = _approach(found.data, found.r_halfway)
    if "map_r" in found.data:
        figures["groups"] = _group_map(found.data, found.r_halfway)
    if found.by:
        figures["trend"] = draw_trend(found)
    return figures


def _opinions(found: Findings) -> Figure:
    """A panel for each group, largest first, with a disc for each pair of answers."""
    sample = Sample.of(found.people)
    group = found.people.group.cpu().numpy()
    by_size = np.argsort(-np.bincount(group, sample.weight), kind="stable")
    labels = row_labels(without_codes(group_labels(found.people)), 24)
    titles = [labels[index] for index in by_size[: len(COLORS)]]
    if len(by_size) > len(titles):
        titles[-1] = "Other groups"
    panel_of = np.minimum(np.argsort(by_size)[group], len(titles) - 1)  # the smallest groups share the last

    # A population that was not read from a survey may be on any scale.
    reach = max(1.0, abs(sample.anchor.real).max(), abs(sample.anchor.imag).max())
    anchor = sample.anchor / reach
    if len(sample.kinds.anchor) > _CELLS**2:
        anchor = (anchor * _CELLS).round() / _CELLS
    discs = []
    for index in range(len(titles)):
        own = panel_of == index
        places, which = np.unique(anchor[own], return_inverse=True)
        discs.append((places, np.bincount(which, sample.weight[own])))

    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    largest_area = 400 if len(np.unique(anchor)) < _FEW_PLACES else 120
    area_per_share = largest_area / max(shares.max() for _, shares in discs)
    row_height = 3.2
    if columns == 3:  # the panels are smaller
        row_height = 2.3
        area_per_share /= 2
    figure = new_figure(min(1.6 + 3 * columns, 8), 1.4 + row_height * rows)
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()

    for axes, title, color, (places, shares) in zip(panels, titles, COLORS, discs, strict=False):
        axes.scatter(places.real, places.imag, area_per_share * shares, color, alpha=0.7, lw=0)
        _draw_directions(axes, found)
        if len(titles) > 1:
            axes.set_title(f"{title}\n{shares.sum():.1%} of all")
    for place in range(len(titles), len(panels)):
        panels[place].set_visible(False)
        panels[place - columns].tick_params(labelbottom=True)
    _label_questions(figure, found.questions)
    if len(titles) > 1:
        figure.suptitle(wrapped(found.group_wording, 70, 2, instead=["Groups"]), fontsize=9)
    return figure


def _label_questions(figure: Figure, topics: Sequence[Topic]) -> None:
    """On panels that share their axes. The ends of x face inwards, to keep clear of the next panel's."""
    x = topics[0]
    figure.supxlabel(wrapped(x.wording, 60, 2, instead=[x.name, "x"]), fontsize=9)
    for axes in figure.axes:
        axes.set_xticks([-1, 1], _ends(x), fontsize=8)
        for tick, side in zip(axes.xaxis.get_major_ticks(), ("left", "right"), strict=True):
            tick.label1.set_horizontalalignment(side)  # type: ignore[arg-type]
    if len(topics) == 1:
        figure.axes[0].set_yticks([])
        return
    y = topics[1]
    figure.supylabel(wrapped(y.wording, 45, 3, instead=[y.name, "y"]), fontsize=9)
    for axes in figure.axes:
        axes.set_yticks([-1, 1], _ends(y), fontsize=8)


def _ends(topic: Topic) -> list[str]:
    return [wrapped(topic.low, 12, 4, instead=["−1"]), wrapped(topic.high, 12, 4, instead=["+1"])]


def _draw_directions(axes: Axes, found: Findings) -> None:
    """The two questions' midpoints, the axis of consensus, and an arrow in its direction at K_half."""
    axes.axhline(0, color="0.85", lw=0.8, zorder=0)
    axes.axvline(0, color="0.85", lw=0.8, zorder=0)
    ends = 2 * np.exp(1j * found.axis) * np.array([-1, 1])
    axes.plot(ends.real, ends.imag, "--", color="0.3", lw=0.9)
    tip = found.r_halfway * np.exp(1j * found.psi_half)
    axes.arrow(0, 0, tip.real, tip.imag, width=0.015, head_width=0.08, color="k", lw=0)
    axes.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")


def _rise_and_fall(found: Findings) -> Figure:
    figure = new_figure(6, 3.8)
    axes = figure.add_subplot()
    K = found.data["K"].values
    axes.plot(*_with_jumps(found, "up"), "-", label="K rising")
    axes.plot(*_with_jumps(found, "down"), "--", label="K falling")
    axes.axvspan(*found.K_half_interval, color="0.88", lw=0, label="95% interval of K_half")
    axes.plot(found.K_half, found.r_halfway, "ko", ms=4, label="K_half")
    if found.midpoint.share and K[0] == 0:  # the step from here lies along the frame, which hides it
        axes.plot(0, found.r0, "o", color=COLORS[0], ms=4, clip_on=False, label="Today, before the step")
    axes.axvline(
        found.K_c, color="0.3", ls=":", lw=1, label="K_c" if has_two_topics(found) else "Nominal K_c"
    )
    axes.set(xlabel=LABELS["K"], ylabel=LABELS["r"], xlim=(K[0], K[-1]), ylim=(0, 1.02))
    legend(axes, below=True)
    return figure


def _with_jumps(found: Findings, direction: str) -> np.ndarray:
    """K and r in the order of travel, with both ends of each jump, so that it is drawn upright."""
    is_rising = direction == "up"
    K = found.data["K"].values
    points = list(zip(K, found.data["r" if is_rising else "r_down"].values, strict=True))
    if is_rising and K[0] == 0:
        points.append((0, found.midpoint.r_above_0))
    for jump in found.jumps:
        if jump.direction == direction:
            points += [(jump.K, jump.r_before), (jump.K, jump.r_after)]
    way = 1 if is_rising else -1
    return np.array(sorted(points, key=lambda point: way * point[0])).T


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
