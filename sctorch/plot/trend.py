"""A survey's r0 and K_half for each value of a column."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sctorch.plot.style import COLORS, DOTTED, new_figure
from sctorch.plot.wrapping import row_labels, wrapped
from sctorch.surveys.findings import Findings
from sctorch.surveys.wording import without_codes

_QUANTITIES = {"r0": "Consensus as surveyed\nr0", "K_half": "Coupling to get halfway\nK_half"}
_LINE_HEIGHT = 0.17  # inches


def draw_trend(found: Findings) -> Figure:
    """Lines over numbers, such as years; and for labels, a row for each."""
    values = found.data["by"].values
    if values.dtype.kind in "iuf" and len(values) > 1:
        return _over_numbers(found, values)
    return _for_labels(found)


def _over_numbers(found: Findings, values: np.ndarray) -> Figure:
    figure = new_figure(6, 4.8)
    panels = figure.subplots(len(_QUANTITIES), sharex=True)
    order = np.argsort(values)
    for axes, (name, label) in zip(panels, _QUANTITIES.items(), strict=True):
        estimate = found.data[name].values
        axes.axhline(getattr(found, name), **DOTTED)
        axes.vlines(values, *found.data[f"{name}_interval"].values.T, color=COLORS[0], lw=1, alpha=0.7)
        axes.plot(values[order], estimate[order], color=COLORS[0], lw=1)
        _dots(axes, values, estimate, found)
        axes.set_ylabel(label)
    if (values % 1 == 0).all():
        panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    panels[-1].ticklabel_format(axis="x", useOffset=False)
    panels[-1].set_xlabel(_column(found))
    return figure


def _for_labels(found: Findings) -> Figure:
    words = without_codes([part.value for part in found.by])
    labels = row_labels(words, 28)
    n_lines = 1 + max(label.count("\n") for label in labels)
    figure = new_figure(6.5, 1.2 + len(labels) * _LINE_HEIGHT * (n_lines + 0.4))
    panels = figure.subplots(1, len(_QUANTITIES), sharey=True)
    rows = np.arange(len(labels))
    for axes, (name, label) in zip(panels, _QUANTITIES.items(), strict=True):
        estimate = found.data[name].values
        axes.axvline(getattr(found, name), **DOTTED)
        axes.hlines(rows, *found.data[f"{name}_interval"].values.T, color=COLORS[0])
        _dots(axes, estimate, rows, found)
        for row in rows[np.isnan(estimate)]:
            axes.text(0.02, row, "too few", color="0.4", va="center", transform=axes.get_yaxis_transform())
        axes.grid(axis="y", color="0.93")
        axes.set(xlabel=label, axisbelow=True)
    panels[0].set_yticks(rows, labels)
    panels[0].set_ylim(len(labels) - 0.5, -0.5)
    figure.suptitle(_column(found), fontsize=9)
    return figure


def _dots(axes: Axes, x: np.ndarray, y: np.ndarray, found: Findings) -> None:
    faces = ["white" if part.note else COLORS[0] for part in found.by]
    axes.scatter(x, y, 18, faces, edgecolors=COLORS[0], zorder=3)


def _column(found: Findings) -> str:
    return wrapped(found.by_wording, 70, 2, instead=[str(found.by_column), "Value"])
