"""Orientations on the compass."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from sctorch.plot.groups import group_labels
from sctorch.plot.style import COLORS, new_figure

_BINS = 48  # so that multiples of π/4 and π/6 are the middles of sectors
_POINTS_PER_ARC = 4
_PAST_THE_EDGE = 1e-6  # of a sector, so that rounding does not split a cluster that lies on an edge
_LARGEST_DENOMINATOR = 24
_SAME_ANGLE = 1e-9  # far above rounding, and far below the figures that a label shows


def polar_histogram(
    axes: Axes, theta: ArrayLike, weight: ArrayLike, group: ArrayLike, colors: Sequence[str] = COLORS
) -> None:
    """The share of the population in each 7.5° sector, stacked by group.

    Args:
        axes: Polar axes.
        theta: Each agent's angle, `[N]`. Those that are not finite are left out.
        weight: Each agent's share, `[N]`.
        group: The index of each agent's group, `[N]`.
        colors: One for each group. Groups past the last colour share it.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot(projection="polar")
        >>> plot.polar_histogram(axes, theta=[0, math.pi], weight=[0.5, 0.5], group=[0, 1])
        >>> axes.get_xlabel()
        'ring: 50% of the population'
    """
    theta = np.asarray(theta)
    known = np.isfinite(theta)
    weight = np.asarray(weight)[known]
    color = np.minimum(np.asarray(group)[known], len(colors) - 1)
    # Sectors are centred on 0, so that a cluster on an axis is not split in two.
    sector = np.floor(theta[known] / (2 * np.pi) * _BINS + 0.5 + _PAST_THE_EDGE).astype(int) % _BINS
    within_sector = np.linspace(-0.5, 0.5, _POINTS_PER_ARC)
    arcs = (np.arange(_BINS)[:, None] + within_sector).ravel() * 2 * np.pi / _BINS

    inner = np.zeros_like(arcs)
    for index in np.unique(color):
        shares = np.bincount(sector, weight * (color == index), _BINS)
        outer = inner + shares.repeat(_POINTS_PER_ARC)
        axes.fill_between(arcs, inner, outer, color=colors[index], linewidth=0, zorder=2)
        inner = outer

    top = float(inner.max()) or 1.0
    axes.set_ylim(0, 1.08 * top)
    axes.set_yticks([top], [""])
    axes.set_xticks(np.arange(4) * np.pi / 2, ["0", "π/2", "π", "3π/2"])
    axes.tick_params(pad=-1)
    axes.set_xlabel(f"ring: {100 * top:.3g}% of the population", fontsize=7, color="0.3")
    axes.grid(color="0.85")


def group_legend(names: Sequence[object]) -> list[Patch]:
    """Legend handles for the groups with these `names`, in the colours of `polar_histogram`.

    Example:
        >>> from sctorch import plot
        >>> len(plot.group_legend(["left", "right"]))
        2
    """
    labels = group_labels(names)
    return [Patch(color=color, label=label) for color, label in zip(COLORS, labels, strict=False)]


def stacked_histograms(
    phi: np.ndarray, titles: Sequence[str], group: ArrayLike = 0, colors: Sequence[str] = COLORS
) -> Figure:
    """A column of polar histograms, of agents with equal weights.

    Args:
        phi: Their angles, `[panel, N]`.
        titles: One for each panel.
        group: The index of each agent's group, `[N]`, or of all.
        colors: One for each group.

    Returns:
        The figure.

    Example:
        >>> from sctorch import plot
        >>> figure = plot.stacked_histograms(np.array([[0.0, math.pi]]), ["Two camps"])
        >>> figure.axes[0].get_xlabel()
        'ring: 50% of the population'
    """
    figure = new_figure(3.4, 3.2 * len(phi))
    panels = figure.subplots(len(phi), 1, squeeze=False, subplot_kw={"projection": "polar"})[:, 0]
    figure.get_layout_engine().set(hspace=0.08)  # type: ignore[union-attr, call-arg]
    for axes, angles, title in zip(panels, phi, titles, strict=True):
        weight = np.full(len(angles), 1 / len(angles))
        polar_histogram(axes, angles, weight, np.broadcast_to(group, len(angles)), colors)
        axes.set_title(title)
    return figure


def angle_label(angle: float) -> str:
    """An angle as a simple fraction of π, where it is one.

    Example:
        >>> from sctorch import plot
        >>> plot.angle_label(3 * math.pi / 4), plot.angle_label(0.3)
        ('3π/4', '0.3')
    """
    ratio = Fraction(angle / np.pi).limit_denominator(_LARGEST_DENOMINATOR)
    if ratio == 0 or abs(ratio * np.pi - angle) > _SAME_ANGLE:
        return f"{angle:.4g}"
    multiple = {1: "π", -1: "-π"}.get(ratio.numerator, f"{ratio.numerator}π")
    if ratio.denominator == 1:
        return multiple
    return f"{multiple}/{ratio.denominator}"
