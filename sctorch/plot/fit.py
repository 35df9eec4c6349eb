"""A fit against its data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pandas import DataFrame

from sctorch.plot.style import COLORS, DASHED, LABELS, new_figure, paper_style
from sctorch.plot.wrapping import wrapped, wrapped_apart
from sctorch.population.questions import Question

_MOST_ESTIMATES = 4  # that fit in a title
_MOST_BINS = 11  # of first answers
_FEWEST_IN_A_BIN = 5  # the spread of fewer people would give a misleading margin
_STANDARD_ERRORS = 2
_OBSERVED = f"Observed, ± {_STANDARD_ERRORS} standard errors"
# Of a question's wording, over half a figure.
_LINE_LENGTH = 52
_MOST_LINES = 3
_NAME_LENGTH = 24  # letters on each of two lines in the legend
_LEGEND_LINE = 0.19  # inches


def plot_fit(
    table: DataFrame, curves: DataFrame | None, estimates: list[str], questions: Sequence[Question]
) -> Figure:
    """The data and the fit, under the `estimates`. A panel has `questions`, and no `curves` in time."""
    with paper_style():
        if curves is not None:
            figure = _series(table, curves)
        elif questions:
            figure = _panel(table, questions)
        else:
            figure = _turns(table)
        if len(estimates) <= _MOST_ESTIMATES:
            lines = [wrapped(estimate, 2 * _LINE_LENGTH, 2) for estimate in estimates]
            figure.suptitle("\n".join(lines), fontsize="medium")
        return figure


def _series(table: DataFrame, curves: DataFrame) -> Figure:
    labels = _series_labels(list(curves))
    n_lines = sum(len(label.splitlines()) for label in labels)
    figure = new_figure(7.5, max(3.3, _LEGEND_LINE * n_lines))
    main, residuals = figure.subplots(1, 2, width_ratios=[1.5, 1])
    for index, name in enumerate(curves):
        rows = table[table["series"] == name]
        group, is_y = divmod(index, 2)  # each group has a series for x, and then one for y
        color = COLORS[min(group, len(COLORS) - 1)]
        dots: dict[str, Any] = {"color": color, "markersize": 3, "markerfacecolor": "none" if is_y else color}
        main.plot(curves[name], "--" if is_y else "-", color=color, label=labels[index])
        main.plot(rows["t"], rows["observed"], "o", **dots)
        residuals.plot(rows["t"], rows["observed"] - rows["fitted"], "o", **dots)
    quantity = LABELS["r"] if curves.shape[1] == 1 else "Each group's z = x + iy"
    main.set(xlabel=LABELS["time"], ylabel=f"{quantity}\n(dots observed, lines fitted)")
    residuals.axhline(0, color="0.5", linewidth=0.8)
    residuals.set(xlabel=LABELS["time"], ylabel="Observed − fitted")
    figure.legend(loc="outside right center")
    return figure


def _series_labels(names: list[object]) -> list[str]:
    """Groups past the last colour share it, and one label."""
    labels = wrapped_apart(names, _NAME_LENGTH, 2, [f"Series {place + 1}" for place in range(len(names))])
    if len(labels) <= 2 * len(COLORS):
        return labels
    own = labels[: 2 * (len(COLORS) - 1)]
    return [*own, "Other groups"] + [""] * (len(labels) - len(own) - 1)


def _panel(table: DataFrame, questions: Sequence[Question]) -> Figure:
    """For each question, how the answer changed, by the first answer. Noise alone pulls the extremes in."""
    figure = new_figure(7.5, 3.9)
    for axes, name, question in zip(figure.subplots(1, 2), "xy", questions, strict=True):
        first = table[f"{name}_first"]
        is_coarse = first.nunique() <= _MOST_BINS
        bins = first if is_coarse else pd.qcut(first, _MOST_BINS, duplicates="drop")
        alike = [members for _, members in table.groupby(bins, observed=True)]
        shown = [members for members in alike if len(members) >= _FEWEST_IN_A_BIN] or alike
        rows = DataFrame([_mean_changes(members, name) for members in shown])

        axes.axhline(0, color="0.8", linewidth=0.8)
        axes.errorbar(rows["first"], rows["second"], rows["margin"], fmt="o", markersize=4, label=_OBSERVED)
        axes.plot(rows["first"], rows["fitted"], color=COLORS[1], label="Fitted")
        axes.plot(rows["first"], rows["without_influence"], label="Expected without influence", **DASHED)
        title = wrapped(question.wording, _LINE_LENGTH, _MOST_LINES, instead=[question.name, name])
        ends = wrapped(_ends_in_words(question), _LINE_LENGTH, _MOST_LINES, instead=[""])
        axes.set_title(title, loc="left")
        axes.set_xlabel(f"Answer in the first wave\n{ends}")
        axes.set_ylabel("Mean change of answer")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _mean_changes(members: DataFrame, name: str) -> dict[str, float]:
    """The mean first answer of these people, the mean changes from it, and the margin of the observed one."""
    shares = members["weight"] / members["weight"].sum()
    first = members[f"{name}_first"]
    means = {"first": shares @ first}
    for kind in "second", "fitted", "without_influence":
        means[kind] = shares @ (members[f"{name}_{kind}"] - first)
    deviations = members[f"{name}_second"] - first - means["second"]
    return means | {"margin": _STANDARD_ERRORS * float(np.linalg.norm(shares * deviations))}


def _ends_in_words(question: Question) -> str:
    ends = [(f"{number:g}", question.end(sign)) for number, sign in zip(question.ends, (-1, 1), strict=True)]
    return "; ".join(f"{number} is “{words}”" for number, words in ends if words != number)


def _turns(table: DataFrame) -> Figure:
    """For a panel that was saved with its angles alone."""
    figure = new_figure()
    axes = figure.add_subplot()
    fitted, observed = (
        np.angle(np.exp(1j * (table[end] - table["first"]))) for end in ("fitted", "observed")
    )
    axes.scatter(fitted, observed, s=6, alpha=0.4)
    axes.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    axes.set(xlabel="Fitted turn between the waves (radians)", ylabel="Observed turn")
    return figure
