"""What would bring a population to consensus: a committed minority, a pulse, or a change of conviction."""

import textwrap
from dataclasses import dataclass, fields
from typing import Annotated, Any

from xarray import Dataset

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, overheard, warn
from sctorch.report import Report

PLANS = ["plan", "naive", "nothing"]
RANKED = ["gradient", "share", "per_person"]


@dataclass(frozen=True)
class Options:
    target: Annotated[float, v.bounded(lambda r: 0 < r < 1, "above 0 and below 1")]
    max_K: Annotated[float | None, v.optional(v.number)]
    max_mu: v.Number


def run(setup: Setup) -> Report:
    options = setup.options(Options)
    settings = setup.settings
    for group in setup.coevolving:
        raise InputError(
            f"Interventions are planned for {group} that stay fixed. Remove the keys of {group}."
        )
    with overheard() as caveats:  # whoever gets only the page must see them too
        is_of_real_people = setup.value("population.kind") in ("survey", "nodes")
        if is_of_real_people and "K" in setup.parameters and "K" not in setup.given:
            warn(f"No K was given, so the default of {settings.K:g} is assumed. Choose one, as in K=0.5.")
        found = sc.intervene(
            setup.model, **vars(options), t_end=settings.t_end, kick=settings.kick, seed=settings.seed
        )
    answers: dict[str, Any] = {
        "minority": found.minority,
        **{f"pulse_{name}": pulse for name, pulse in found.pulses.items()},
        "ranking": found.ranking,
    }
    ranking = found.ranking
    data = Dataset(
        {name: (ranking.unit, getattr(ranking, name)) for name in RANKED},
        {ranking.unit: [str(name) for name in ranking.names], "plan": PLANS},
    )
    table = data[RANKED].to_dataframe().reset_index()
    for name, answer in answers.items():
        check = answer.check
        if check:
            data.coords[f"time_{name}"] = check.t
            data[f"r_{name}"] = (("plan", f"time_{name}"), [getattr(check, plan) for plan in PLANS])
    lines = str(found).splitlines()
    figure = plot.draw_interventions(found)
    page = analysis.intervention_page(found, figure, caveats)
    return Report(
        summary={
            **setup.parameters,
            "target": found.target,
            "r": found.r,
            **{name: summarise(answer) for name, answer in answers.items()},
            "assumption": found.assumption,
            "respondents": found.respondents,
            "questions": found.questions,
            "caveat": lines[-1],  # that all this is about the model, and not about people
        },
        data=data,
        table=table,
        figures={"interventions": figure},
        files={"report.html": page.html()},
        lines=[
            textwrap.fill(line, 110, subsequent_indent="  ")
            for line in [*lines, "Open report.html in a browser."]
        ],
    )


def summarise(answer: Any) -> dict[str, Any]:
    """Its fields, with the last r of each simulation in the place of the curves."""
    own = {field.name: getattr(answer, field.name) for field in fields(answer) if field.name != "check"}
    if answer.check:
        own |= {f"r_{plan}": getattr(answer.check, plan)[-1] for plan in PLANS}
    return own
