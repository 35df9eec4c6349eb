"""The waves of a command's panel."""

from typing import Any

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.errors import InputError
from sctorch.surveys.plan import Survey


def second_wave(setup: Setup, path: str, columns: dict[str, str], sheet: Any = None) -> sc.Population:
    """A panel's second wave, read as the first is. The first's weights and groups stand for both.

    Args:
        setup: A command whose population is the first wave.
        path: The second wave's file.
        columns: Its own names for `x`, `y` and `id`, where they differ.
        sheet: Its sheet, in a workbook.

    Returns:
        The respondents of the second wave.
    """
    plan = setup.population_plan
    if not isinstance(plan, Survey):
        raise InputError("A panel's first wave is a survey. Add population=survey and its keys, with its id.")
    extra = columns.keys() - {"x", "y", "id"}
    if extra:
        raise InputError(f"columns.{min(extra)} has no effect on a panel. Remove it.")
    shared = {
        name: value for name, value in plan.arguments.items() if name not in ("weight", "group", "sheet")
    }
    shared |= columns
    return sc.read_survey(path, **shared, sheet=sheet)
