"""From a survey to a report: how polarised people are, and what would bring them to consensus."""

from dataclasses import dataclass
from typing import Annotated

from sctorch import analysis, plot
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.report import Report

MOST_RESAMPLES = 10**6


@dataclass(frozen=True)
class Options:
    resamples: Annotated[int, v.whole(2, MOST_RESAMPLES)]
    by: Annotated[str | None, v.optional(v.text)]


def run(setup: Setup) -> Report:
    options = setup.options(Options)
    found = analysis.survey_findings(setup, options.resamples, options.by)  # by way of sc.analyse_survey
    figures = plot.draw_survey(found)
    tables = {}
    lines = analysis.describe_survey(found)
    if found.by:
        tables["by"] = found.to_frame()
    if setup.settings.keep_agents:
        tables["agents"] = found.respondents()
        lines.append("Each respondent's opinions at K_half are in agents.csv.")
    return Report(
        summary=found.summary(),
        reasons={
            **dict.fromkeys(("axis", "axis_interval"), "no line is favoured, or there are too few people"),
            "spectrum_K": "everyone lies along that combination, which therefore never gives way",
            "time_to_halfway": "it takes longer than t_end",
            "K_halfway": "r stays below halfway on the map",
        },
        data=found.data,
        table=found.curves(),
        tables=tables,
        figures=figures,
        files={"report.html": analysis.survey_page(found, figures).html()},
        lines=[*lines, "Open report.html in a browser."],
    )
