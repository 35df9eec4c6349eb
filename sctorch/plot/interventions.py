"""Each plan beside a naive one and doing nothing, and the ranking of convictions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sctorch.intervention.answers import Answer, Comparison, Interventions, Minority, Ranking, Rise
from sctorch.plot.style import COLORS, LABELS, R_LIMITS, new_figure
from sctorch.plot.wrapping import wrapped, wrapped_apart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_MOST_BARS = 12
_NAME_WIDTH = 34  # characters in each of a name's two lines
_MESSAGE_SIZE = (44, 14)  # letters and lines, which an empty panel holds
_BAR_HEIGHT = 0.4  # inches, which two lines of a name need
_BALANCED_BELOW = 1e-8  # r, which has no gradient at 0: only the size of its slope has a meaning


def draw_interventions(answers: Interventions) -> Figure:
    """A panel for each plan that `sctorch.intervene` returned, and its ranking below them."""
    ranking = answers.ranking
    heights = [6.4]
    if ranking.status == "found":
        heights.append(0.9 + _BAR_HEIGHT * min(len(ranking.names), _MOST_BARS))
    figure = new_figure(8, sum(heights))
    rows: Any = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    panels = rows[0].subplots(2, 2).flat
    for axes, (title, answer) in zip(panels, answers.by_title().items(), strict=True):
        axes.set_title(title)
        if answer.check is None:
            axes.text(0.5, 0.5, wrapped(answer.message, *_MESSAGE_SIZE), ha="center", va="center")
            axes.set_axis_off()
        else:
            target = None if answer is ranking else answers.target  # a ranking aims at none
            _compare(axes, answer.check, _plan(answer), target)
    if ranking.status == "found":
        _bars(rows[1], ranking, balanced=answers.r < _BALANCED_BELOW)
    return figure


def _plan(answer: Answer) -> str:
    if isinstance(answer, Minority):
        view = "committed" if answer.view else f"at {answer.orientation:.3g} rad"
        return f"The plan: {answer.share:.2%} {view}"
    if isinstance(answer, Rise):
        return f"The plan: {answer.peak:.3g} until t = {answer.duration:.3g}"
    return "The plan: a 20% change for the first below"


def _compare(axes: Axes, check: Comparison, plan: str, target: float | None) -> None:
    axes.plot(check.t, check.plan, color=COLORS[0], linewidth=2, label=plan)
    axes.plot(check.t, check.naive, "--", color=COLORS[1], label=f"Naive: {check.naive_plan}")
    axes.plot(check.t, check.nothing, ":", color="black", label="Doing nothing")
    if target is not None:
        axes.axhline(target, color="0.6", linewidth=0.8, label="Target")
        axes.set_ylim(*R_LIMITS)
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    axes.set(xlabel=LABELS["time"], ylabel=LABELS["r"], xlim=(0, check.t[-1]))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25))


def _bars(row: SubFigure, ranking: Ranking, balanced: bool) -> None:
    """For groups, the effect of each person stands beside that of the whole group."""
    slope = "|∂r/∂ρ|\nr rises for a change either way" if balanced else "∂r/∂ρ"
    columns = {f"Whole {ranking.unit}": ranking.gradient}
    if ranking.unit == "group":
        columns["Each person"] = ranking.per_person
    shown = list(ranking.names[:_MOST_BARS])
    by_rank = [f"Number {place + 1} in the ranking" for place in range(len(shown))]
    names = wrapped_apart(shown, _NAME_WIDTH, 2, by_rank)
    panels = row.subplots(1, len(columns), sharey=True, squeeze=False)[0]
    for axes, (title, slopes) in zip(panels, columns.items(), strict=True):
        axes.barh(range(len(names)), slopes[:_MOST_BARS], tick_label=names, color=COLORS[0])
        axes.locator_params(axis="x", nbins=4)
        axes.ticklabel_format(axis="x", scilimits=(-2, 3))  # or small slopes run into each other
        axes.set(title=title, xlabel=slope)
    panels[0].invert_yaxis()
    panels[0].set_ylabel(ranking.unit.capitalize())
