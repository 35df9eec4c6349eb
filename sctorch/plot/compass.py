"""Orientations on the compass."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from sctorch.plot.style import COLORS, literal, new_figure

_BINS = 48  # so that multiples of π/4 and π/6 are the middles of sectors
_POINTS_PER_ARC = 4


def polar_histogram(
    axes: Axes, theta: ArrayLike, weight: ArrayLike, group: ArrayLike, colors: Sequence[str] = COLORS
) -> None:
    """The share of the population in each 7.5° sector, stacked by group, on polar axes. Each array is [N]."""
    theta, weight, group = np.asarray(theta), np.asarray(weight), np.asarray(group)
    known = np.isfinite(theta)
    # Sectors are centred on 0, so that a cluster on an axis is not split in two.
    sector = np.floor(theta[known] / (2 * np.pi) * _BINS + 0.5 + 1e-6).astype(int) % _BINS
    arcs = (np.arange(_BINS)[:, None] + np.linspace(-0.5, 0.5, _POINTS_PER_ARC)).ravel() * 2 * np.pi / _BINS
    color = np.minimum(group[known], len(colors) - 1)
    inner = np.zeros_like(arcs)
    for index in np.unique(color):
        shares = np.bincount(sector, weight[known] * (color == index), _BINS)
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
    """Legend handles in the histogram's colours. Groups past the last colour share it."""
    labels = [f"Group {literal(name)}" for name in names]
    if len(labels) > len(COLORS):
        labels[len(COLORS) - 1 :] = ["Other groups"]
    return [Patch(color=color, label=label) for color, label in zip(COLORS, labels, strict=False)]


def stacked_histograms(
    phi: np.ndarray, titles: Sequence[str], group: ArrayLike = 0, colors: Sequence[str] = COLORS
) -> Figure:
    """A column of polar histograms, for equal agents at `phi` [panel, N]."""
    figure = new_figure(3.4, 3.2 * len(phi))
    panels = figure.subplots(len(phi), 1, squeeze=False, subplot_kw={"projection": "polar"})[:, 0]
    figure.get_layout_engine().set(hspace=0.08)  # type: ignore[union-attr, call-arg]
    for axes, angles, title in zip(panels, phi, titles, strict=True):
        weight = np.full(len(angles), 1 / len(angles))
        polar_histogram(axes, angles, weight, np.broadcast_to(group, len(angles)), colors)
        axes.set_title(title)
    return figure


def angle_label(angle: float) -> str:
    """An angle as a simple fraction of π, such as 3π/4, where it is one."""
    ratio = Fraction(angle / np.pi).limit_denominator(24)
    if ratio == 0 or abs(ratio * np.pi - angle) > 1e-9:
        return f"{angle:.4g}"
    multiple = {1: "", -1: "-"}.get(ratio.numerator, ratio.numerator)
    return f"{multiple}π" if ratio.denominator == 1 else f"{multiple}π/{ratio.denominator}"
