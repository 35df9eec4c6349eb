"""The waves of a command's panel: in two files, or in one that has a column for the wave."""

from collections.abc import Mapping
from typing import Any

import sctorch as sc
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import InputError
from sctorch.population.questions import Question
from sctorch.readers.cells import fold
from sctorch.readers.missing import Missing
from sctorch.surveys.plan import Survey

_ROLES = ("x", "y", "id", "wave")  # of the second wave's own columns
_SHARED_ARGUMENTS = ("x", "y", "id", "missing", "midpoint", "encoding")


def first_wave(setup: Setup, column: str, wave: Any) -> Setup:
    """The same command, with only the rows of one wave as its population.

    Args:
        setup: A command whose survey has a row for each person and wave.
        column: That which holds the wave.
        wave: The value or label of the first wave.

    Returns:
        Its setup, with one more condition in `population.where`.
    """
    arguments = _survey_of(setup).arguments
    for key in "where", "exclude":
        if column.casefold() in map(str.casefold, arguments.get(key, {})):
            raise InputError(
                f"waves chooses the rows by {column!r}. Remove that column from population.{key}."
            )
    return setup.at({"population.where": arguments.get("where", {}) | {column: wave}})


def second_wave(
    setup: Setup,
    path: str | None,
    columns: Mapping[str, Any],
    sheet: Any = None,
    *,
    encoding: str | None = None,
    wave: Any = None,
) -> sc.Population:
    """A panel's second wave, read with the first's scales, indices and encoding.

    The first's filters, weights, groups and design stand for both.

    Args:
        setup: A command whose population is the first wave.
        path: The second wave's file, or None if that is the first's.
        columns: Its own names for `x`, `y` and `id`, where they differ, and any column that holds the `wave`.
        sheet: Its sheet, in a workbook.
        encoding: That of its text, if it is not the first's.
        wave: The value or label of its rows, in the column `columns["wave"]`.

    Returns:
        The respondents of the second wave.
    """
    plan = _survey_of(setup)
    extra = columns.keys() - set(_ROLES)
    if extra:
        raise InputError(f"columns.{min(extra)} has no effect on a panel. Remove it.")
    first = setup.population
    first.require_two_topics("fit")
    assert first.survey is not None

    arguments = {name: value for name, value in plan.arguments.items() if name in _SHARED_ARGUMENTS}
    arguments |= dict(zip("xy", plan.arguments.get("topics", ()), strict=False))
    arguments |= {role: name for role, name in columns.items() if role != "wave"}
    arguments["scales"] = {}
    for axis, question in zip("xy", first.survey.questions, strict=False):
        arguments["scales"] |= _scales_by_column(axis, v.listed(arguments[axis]), question)
    if "missing" in arguments:
        items = [item.column for question in first.survey.questions for item in question.items]
        names = [name for axis in "xy" for name in v.listed(arguments[axis])]
        arguments["missing"] = _renamed(arguments["missing"], dict(zip(names, items, strict=True)))
    if "wave" in columns:
        arguments["where"] = {columns["wave"]: wave}
    if encoding is not None:
        arguments["encoding"] = encoding
    if path is None and sheet is None:
        sheet = plan.arguments.get("sheet")
    return sc.read_survey(plan.path if path is None else path, **arguments, sheet=sheet)


def _survey_of(setup: Setup) -> Survey:
    plan = setup.population_plan
    if not isinstance(plan, Survey):
        raise InputError("A panel's first wave is a survey. Add population=survey and its keys, with its id.")
    return plan


def _scales_by_column(axis: str, names: list[str], question: Question) -> dict[str, Any]:
    """The scales of the first wave's items, under the second's names for them."""
    if len(names) != len(question.items):
        raise InputError(
            f"columns.{axis} names {len(names)} of the second wave's columns, but the first has "
            f"{len(question.items)}: {question.name}. Name one for each, in the same order."
        )
    return {name: item.scale for name, item in zip(names, question.items, strict=True)}


def _renamed(missing: Any, first_names: Mapping[str, str]) -> Any:
    """Codes that are listed by column, under the second wave's names for those columns."""
    by_column = Missing.parse(missing, first_names.values()).by_column
    if not by_column:
        return missing
    listed = {fold(name): list(codes) for name, codes in by_column.items()}
    return {name: listed.get(fold(name), listed.get(fold(first), [])) for name, first in first_names.items()}
