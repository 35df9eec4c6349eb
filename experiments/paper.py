"""Every figure of the paper, one scorecard, and one page that holds them."""

import inspect
import sys
import time
from dataclasses import asdict, dataclass, fields, replace
from typing import Annotated, Any

import pandas as pd
import xarray as xr

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, quiet, warn
from sctorch.page import Page
from sctorch.report import SCORECARD_HEADER, Check, Report, text_table

FIGURES = {
    1: "fig1_polarized_states",
    2: "fig2_onset",
    3: "fig3_growth_rates",
    4: "fig4_imbalance",
    5: "fig5_communities",
    6: "fig6_phase_diagram",
    7: "fig7_cauchy",
    8: "fig8_symmetry",
}
TITLE = "Low-dimensional Dynamics of the Social Compass Model"
OVERVIEW_HEADER = ("Figure", "Result", "Passed", "Checks", "Seconds")


def figure_numbers(key: str, value: Any) -> list[int]:
    numbers = value if isinstance(value, list) else [value]
    if not numbers or not all(type(number) is int and number in FIGURES for number in numbers):
        raise InputError(f"{key}={value} must list numbers from 1 to {len(FIGURES)}, as in '{key}=[2,3]'.")
    return sorted(set(numbers))


@dataclass(frozen=True)
class Options:
    figures: Annotated[list[int], figure_numbers]


@dataclass(frozen=True)
class Reproduced:
    """One figure's run."""

    number: int
    setup: Setup
    report: Report
    seconds: float
    warnings: list[str]

    @property
    def name(self) -> str:
        return FIGURES[self.number]

    @property
    def caption(self) -> str:
        """The first line of the experiment's docstring."""
        return (inspect.getdoc(inspect.getmodule(self.setup.experiment)) or self.name).splitlines()[0]


def run(setup: Setup) -> Report:
    numbers = setup.options(Options).figures
    setups = setup.experiments({f"fig{number}": FIGURES[number] for number in numbers})
    figures = [reproduce(number, setups[f"fig{number}"]) for number in numbers]
    checks = [
        replace(check, name=f"Figure {figure.number}: {check.name}")
        for figure in figures
        for check in figure.report.checks
    ]
    return Report(
        summary={"figures": {figure.name: summarise(figure) for figure in figures}},
        reasons={key: reason for figure in figures for key, reason in figure.report.reasons.items()},
        data=xr.merge([prefixed_data(figure) for figure in figures], combine_attrs="no_conflicts"),
        table=scorecard(figures),
        figures={name: drawn for figure in figures for name, drawn in figure.report.figures.items()},
        lines=[*text_table(OVERVIEW_HEADER, overview(figures)), "Figures and scorecard: paper.html"],
        checks=checks,
        files={"paper.html": page(figures, checks).html()},
    )


def reproduce(number: int, setup: Setup) -> Reproduced:
    print(f"Running {FIGURES[number]}", file=sys.stderr)
    start = time.perf_counter()
    try:
        with quiet() as messages:
            report = setup.experiment(setup)
    except InputError as error:
        raise InputError(f"In {FIGURES[number]}: {error}") from error
    for message in messages:
        warn(f"Figure {number}: {message}")
    return Reproduced(number, setup, report, time.perf_counter() - start, messages)


def summarise(figure: Reproduced) -> dict[str, Any]:
    return {**figure.report.summary, "seconds": figure.seconds, "config": figure.setup.value()}


def scorecard(figures: list[Reproduced]) -> pd.DataFrame:
    rows = [
        {"figure": figure.name, **asdict(check), "passed": check.passed}
        for figure in figures
        for check in figure.report.checks
    ]
    return pd.DataFrame(rows, columns=["figure", *(field.name for field in fields(Check)), "passed"])


def prefixed_data(figure: Reproduced) -> xr.Dataset:
    """Figures give one name to different things, so K becomes fig2_K, fig4_K and so on."""
    data = figure.report.data
    prefix = f"fig{figure.number}_"
    renamed = data.rename({name: f"{prefix}{name}" for name in {*data.variables, *data.dims}})
    renamed.attrs = {f"{prefix}{name}": value for name, value in data.attrs.items()}
    return renamed


def overview(figures: list[Reproduced]) -> list[tuple[str, str, int, int, float]]:
    """A row for each figure, and one for them all."""

    def row(name: str, among: list[Reproduced]) -> tuple[str, str, int, int, float]:
        passed = [check.passed for figure in among for check in figure.report.checks]
        result = "pass" if all(passed) else "FAIL"
        if not passed:
            result = "unchecked"
        return name, result, sum(passed), len(passed), round(sum(figure.seconds for figure in among), 1)

    return [*(row(figure.name, [figure]) for figure in figures), row("All", figures)]


def page(figures: list[Reproduced], checks: list[Check]) -> Page:
    page = Page(TITLE)
    page.paragraph(
        f"Figures from the paper by Sampson and Restrepo, reproduced by sctorch {sc.__version__}. "
        "A check passes if what this run measured is within the tolerance of what theory expects."
    )
    failed = sum(not check.passed for check in checks)
    if failed:
        page.paragraph(f"{failed} of {len(checks)} checks failed.", alert=True)
    rows = overview(figures)
    page.table(OVERVIEW_HEADER, rows, alerts=[i for i, row in enumerate(rows) if row[1] != "pass"])
    for figure in figures:
        page.heading(f"Figure {figure.number}")
        for drawn in figure.report.figures.values():
            page.figure(drawn, figure.caption)
        page.paragraph(f"Settings: {' '.join(figure.setup.overrides)}")
        for message in figure.warnings:
            page.paragraph(f"Warning: {message}", alert=True)
        own = figure.report.checks
        failures = [i for i, check in enumerate(own) if not check.passed]
        page.table(SCORECARD_HEADER, [check.row for check in own], alerts=failures)
    return page
