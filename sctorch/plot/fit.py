"""A fit against its data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from sctorch.plot.style import COLORS, LABELS, literal, new_figure, paper_style

_MOST_ESTIMATES = 4  # that fit in a title


def plot_fit(table: DataFrame, curves: DataFrame | None, lines: list[str]) -> Figure:
    with paper_style():
        return draw_fit(table, curves, lines)


def draw_fit(table: DataFrame, curves: DataFrame | None, estimates: list[str]) -> Figure:
    """The data and the fit, beside the residuals. A panel survey has no `curves` in time."""
    figure = new_figure(7.5, 3.3)
    main, residuals = figure.subplots(1, 2, width_ratios=[1.5, 1])
    if curves is None:
        _panel(main, residuals, table)
    else:
        _series(main, residuals, table, curves)
        figure.legend(loc="outside right center")
    residuals.axhline(0, color="0.5", linewidth=0.8)
    residuals.set_ylabel("Observed − fitted")
    if len(estimates) <= _MOST_ESTIMATES:
        main.set_title(literal("\n".join(estimates)), loc="left")
    return figure


def _series(main: Axes, residuals: Axes, table: DataFrame, curves: DataFrame) -> None:
    for index, name in enumerate(curves):
        rows = table[table["series"] == name]
        group, is_y = divmod(index, 2)  # each group has a series for x, and then one for y
        color = COLORS[group % len(COLORS)]
        dots: dict[str, Any] = {"color": color, "markersize": 3, "markerfacecolor": "none" if is_y else color}
        main.plot(curves[name], "--" if is_y else "-", color=color, label=literal(name))
        main.plot(rows["t"], rows["observed"], "o", **dots)
        residuals.plot(rows["t"], rows["observed"] - rows["fitted"], "o", **dots)
    quantity = LABELS["r"] if curves.shape[1] == 1 else "Each group's z = x + iy"
    main.set(xlabel=LABELS["time"], ylabel=f"{quantity}\n(dots observed, lines fitted)")
    residuals.set_xlabel(LABELS["time"])


def _panel(main: Axes, residuals: Axes, table: DataFrame) -> None:
    fitted = _turn(table["first"], table["fitted"])
    gap = _turn(table["fitted"], table["observed"])
    main.scatter(fitted, fitted + gap, s=6, alpha=0.4)
    main.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    main.set(xlabel="Fitted turn between the waves (radians)", ylabel="Observed turn")
    residuals.scatter(table["first"], gap, s=6, alpha=0.4)
    residuals.set_xlabel("Orientation in the first wave")


def _turn(start: object, end: object) -> np.ndarray:
    """The shorter way round, from −π to π."""
    return np.angle(np.exp(1j * (np.asarray(end) - np.asarray(start))))
