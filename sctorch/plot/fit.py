"""A fit against its data."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from sctorch.plot.style import COLORS, LABELS, literal, new_figure, paper_style


def plot_fit(table: DataFrame, curves: DataFrame | None, lines: list[str]) -> Figure:
    with paper_style():
        return draw_fit(table, curves, lines)


def draw_fit(table: DataFrame, curves: DataFrame | None, estimates: list[str]) -> Figure:
    figure = new_figure(7.5, 3.3)
    main, rest = figure.subplots(1, 2, width_ratios=[1.5, 1])
    if curves is None:
        _panel(main, rest, table)
    else:
        _series(main, rest, table, curves)
        figure.legend(loc="outside right center")
    rest.axhline(0, color="0.5", linewidth=0.8)
    rest.set_ylabel("Observed − fitted")
    if len(estimates) <= 4:
        main.set_title(literal("\n".join(estimates)), loc="left")
    return figure


def _series(main: Axes, rest: Axes, table: DataFrame, curves: DataFrame) -> None:
    for index, name in enumerate(curves):
        rows, color, is_y = table[table["series"] == name], COLORS[index // 2 % len(COLORS)], index % 2
        dots = {"color": color, "markersize": 3, "markerfacecolor": "none" if is_y else color}
        main.plot(curves[name], "--" if is_y else "-", color=color, label=literal(name))
        main.plot(rows["t"], rows["observed"], "o", **dots)  # type: ignore[arg-type]
        rest.plot(rows["t"], rows["observed"] - rows["fitted"], "o", **dots)  # type: ignore[arg-type]
    quantity = LABELS["r"] if curves.shape[1] == 1 else "Each group's z = x + iy"
    main.set(xlabel=LABELS["time"], ylabel=f"{quantity}\n(dots observed, lines fitted)")
    rest.set_xlabel(LABELS["time"])


def _panel(main: Axes, rest: Axes, table: DataFrame) -> None:
    fitted, gap = _turn(table["first"], table["fitted"]), _turn(table["fitted"], table["observed"])
    main.scatter(fitted, fitted + gap, s=6, alpha=0.4)
    main.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    main.set(xlabel="Fitted turn between the waves (radians)", ylabel="Observed turn")
    rest.scatter(table["first"], gap, s=6, alpha=0.4)
    rest.set_xlabel("Orientation in the first wave")


def _turn(start: object, end: object) -> np.ndarray:
    return np.angle(np.exp(1j * (np.asarray(end) - np.asarray(start))))
