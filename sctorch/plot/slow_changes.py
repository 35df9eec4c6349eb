"""Ties and anchors, as a run has changed them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from xarray import Dataset

from sctorch.plot.compass import group_legend
from sctorch.plot.consensus import against_time
from sctorch.plot.groups import group_labels
from sctorch.plot.projection import Plane
from sctorch.plot.style import COLORS, columns_for, legend, new_figure

_BINS = 40
_LEAST_SPAN = 0.01  # of the axis, so that rounding error is not drawn as a finding


def draw_ties(data: Dataset, ties: np.ndarray, weight: np.ndarray, title: str) -> Figure:
    """The measure `echo_chambers` against time, beside the strengths of one member's last ties.

    Args:
        data: What `to_xarray` gives of a run.
        ties: Their strengths, in any shape.
        weight: How much each tie counts, in the same shape.
        title: Of the histogram.
    """
    figure = new_figure(7.5, 3.1)
    over_time, at_the_end = figure.subplots(1, 2, width_ratios=[1.5, 1])
    against_time(over_time, data, "echo_chambers")
    low, high = over_time.get_ylim()
    over_time.set(ylim=(low, max(high, _LEAST_SPAN)), title="Gain in agreement along the ties")
    legend(over_time, below=True)
    _draw_strengths(at_the_end, ties.ravel(), weight.ravel())
    at_the_end.set_title(title)
    return figure


def _draw_strengths(axes: Axes, ties: np.ndarray, weight: np.ndarray) -> None:
    known = np.isfinite(ties)
    places = np.rint(ties[known].clip(0, 1) * _BINS).astype(int)  # so that 0 and 1 are the middles of bars
    shares = np.bincount(places, weight[known], _BINS + 1) / (weight.sum() or 1)
    axes.bar(np.linspace(0, 1, _BINS + 1), shares, 1 / _BINS, color=COLORS[0])
    axes.set(xlabel="Strength of a tie", ylabel="Share of the ties")


def draw_anchors(
    plane: Plane, anchors: dict[str, np.ndarray], weight: ArrayLike, group: ArrayLike, groups: list[object]
) -> Figure:
    """A panel for each set of anchors `[N, D]`, under its title and all on one scale."""
    figure = new_figure(0.5 + 3 * len(anchors), 4.3 if plane.name else 3.7)
    panels = figure.subplots(1, len(anchors), squeeze=False)[0]
    for axes, (title, vectors) in zip(panels, anchors.items(), strict=True):
        plane.draw(axes, vectors, weight, group, title)
    widest = max(axes.get_xlim()[1] for axes in panels)
    for axes in panels:
        axes.set(xlim=(-widest, widest), ylim=(-widest, widest))
    if plane.name:
        figure.suptitle(f"In the plane of {plane.name}", fontsize="small")
    if len(groups) > 1:
        columns = columns_for(group_labels(groups), figure.get_figwidth())
        figure.legend(handles=group_legend(groups), loc="outside lower center", ncols=columns)
    return figure
