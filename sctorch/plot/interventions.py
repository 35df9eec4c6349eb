"""Each plan beside a naive one and doing nothing, and the ranking of convictions."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from sctorch.intervention.answers import Answer, Comparison, Interventions, Minority, Ranking, Rise
from sctorch.plot.style import COLORS, LABELS, R_LIMITS, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 12
_LONGEST_NAME = 30
_BALANCED_BELOW = 1e-8  # r, which has no gradient at 0: only the size of its slope has a meaning


def draw_interventions(answers: Interventions) -> Figure:
    """A panel for each plan that `sctorch.intervene` returned, and one for its ranking."""
    figure = new_figure(9, 6.2)
    panels = figure.subplot_mosaic("aabbcc;dddeee")
    for axes, (title, answer) in zip(panels.values(), answers.by_title().items(), strict=False):
        axes.set_title(title)
        if answer.check is None:
            axes.text(0.5, 0.5, literal(textwrap.fill(answer.message, 36)), ha="center", va="center")
            axes.set_axis_off()
        else:
            target = None if answer is answers.ranking else answers.target  # a ranking aims at none
            _compare(axes, answer.check, _plan(answer), target)
    if answers.ranking.status == "found":
        _bars(panels["e"], answers.ranking, balanced=answers.r < _BALANCED_BELOW)
    else:
        panels["e"].set_axis_off()
    return figure


def _plan(answer: Answer) -> str:
    if isinstance(answer, Minority):
        return f"The plan: {answer.share:.2%} at {answer.orientation:.3g} rad"
    if isinstance(answer, Rise):
        return f"The plan: {answer.peak:.3g} until t = {answer.duration:.3g}"
    return "The plan: a 20% change for the first"


def _compare(axes: Axes, check: Comparison, plan: str, target: float | None) -> None:
    axes.plot(check.t, check.plan, color=COLORS[0], linewidth=2, label=plan)
    naive = textwrap.fill(f"Naive: {check.naive_plan}", 34)
    axes.plot(check.t, check.naive, "--", color=COLORS[1], label=naive)
    axes.plot(check.t, check.nothing, ":", color="black", label="Doing nothing")
    if target is not None:
        axes.axhline(target, color="0.6", linewidth=0.8, label="Target")
        axes.set_ylim(*R_LIMITS)
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    axes.set(xlabel=LABELS["time"], ylabel=LABELS["r"], xlim=(0, check.t[-1]))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25))


def _bars(axes: Axes, ranking: Ranking, balanced: bool) -> None:
    gradient = ranking.gradient[:_MOST_BARS]
    names = [literal(str(name)[:_LONGEST_NAME]) for name in ranking.names[:_MOST_BARS]]
    axes.barh(range(len(names)), gradient, tick_label=names, color=COLORS[0])
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=5)
    if balanced:
        axes.set_xlabel("|∂r/∂ρ|: r rises for a change either way")
    else:
        axes.set_xlabel("Gradient of the steady r in conviction, ∂r/∂ρ")
    axes.set_ylabel(ranking.unit.capitalize())
