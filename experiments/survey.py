"""From a survey to a report: how polarised people are, and what would bring them to consensus."""

from dataclasses import dataclass
from typing import Annotated

from sctorch import analysis, plot
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import quiet, warn
from sctorch.report import Report

MOST_RESAMPLES = 10**6


@dataclass(frozen=True)
class Options:
    resamples: Annotated[int, v.whole(2, MOST_RESAMPLES)]


def run(setup: Setup) -> Report:
    try:
        with quiet() as caveats:  # whoever gets only the page must see them too
            found = analysis.survey_findings(setup, setup.options(Options).resamples)
    finally:  # a warning may explain an error
        for caveat in caveats:
            warn(caveat)
    figures = plot.draw_survey(found)
    return Report(
        summary=found.summary(),
        reasons=dict.fromkeys(("axis", "axis_interval"), "all directions turn unstable at once"),
        data=found.data,
        table=found.data[["r", "psi", "r_down"]].to_dataframe().reset_index(),
        figures=figures,
        files={"report.html": analysis.survey_page(found, figures, caveats).html()},
        lines=[*analysis.describe_survey(found), "Open report.html in a browser."],
    )
