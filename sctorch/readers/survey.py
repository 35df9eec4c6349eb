"""A population from two questions of a survey."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from sctorch.errors import InputError, warn
from sctorch.population import Population
from sctorch.population.questions import Item, Question
from sctorch.population.record import SurveyRecord
from sctorch.readers.answers import describe_answers, opinions
from sctorch.readers.cells import Column
from sctorch.readers.scales import Answer, Scale, as_answer
from sctorch.readers.tables.table import Source, read_columns

# Fewer people than this may all answer on one half of a scale by chance.
_FEWEST_TO_DOUBT_A_SCALE = 30


def read_survey(
    path_or_dataframe: Source,
    x: str | int,
    y: str | int,
    *,
    scale: Iterable[object] | None = None,
    x_scale: Iterable[object] | None = None,
    y_scale: Iterable[object] | None = None,
    weight: str | int | None = None,
    group: str | int | None = None,
    id: str | int | None = None,
    missing: Iterable[object] = (),
    sheet: str | int | None = None,
) -> Population:
    """The respondents of a survey, whose two opinions give their conviction and orientation.

        ρe^{iφ} = x + iy,  where an answer a on the scale [first, last] is (2a − first − last)/(last − first)

    An answer is missing if it is empty, off the scale, in `missing`, or declared missing by the file. A row
    is left out if it lacks an answer, a weight above 0, a group or an id, or has both answers at the
    midpoint, where φ has no meaning.

    Args:
        path_or_dataframe: A pandas DataFrame, or a file of delimited text, Excel, SPSS, Stata or Parquet,
            which may be compressed. The format is known by content, and not by the file's name.
        x: The column of the first question. A number is a column's name too, and not its place.
        y: The column of the second question.
        scale: The scale of each question that has none of its own. It is never guessed. Give its two ends,
            which become −1 and +1, or all its answers in order, which are evenly spaced. Words match in any
            letter case, and match the value labels of SPSS and Stata too.
        x_scale: The scale of `x` alone.
        y_scale: The scale of `y` alone.
        weight: A column of weights, which are rescaled to sum to 1.
        group: A column of labels. Groups are numbered in the labels' sorted order.
        id: A column that names each respondent, by which networks and later waves are matched.
        missing: Codes or words in `x` and `y` that are not answers, such as `[99, "Don't know"]`.
        sheet: An Excel sheet's name, or its place counted from 0. By default, the first with these columns.

    Returns:
        A `Population` with one agent for each of the N usable rows, in the file's order, so that `rho` and
        `phi` are `[N]`. Its `dropped` counts the other rows, each under the first reason that applies.

    Example:
        >>> import pandas as pd
        >>> poll = pd.DataFrame({"tax": [7, 4, 99], "climate": ["Agree", "Disagree", "Agree"]})
        >>> people = sc.read_survey(poll, "tax", "climate", x_scale=[1, 7], y_scale=["Disagree", "Agree"])
        >>> people.rho.round(decimals=3).tolist()
        [1.414, 1.0]
        >>> people.dropped
        {'missing answer': 1}
    """
    if scale is not None and x_scale is not None and y_scale is not None:
        raise InputError("scale has no effect when x_scale and y_scale are both given. Leave it out.")
    names = [str(x), str(y), *_given_names(weight, group, id)]
    columns = read_columns(path_or_dataframe, names, verbatim=_given_names(group, id), sheet=sheet)
    items = [columns[str(x)], columns[str(y)]]
    group_column = None if group is None else columns[str(group)]
    id_column = None if id is None else columns[str(id)]
    if items[0].cells.empty:
        raise InputError("The survey has column names but no rows. Check that it was saved in full.")

    missing_answers = _missing_answers(missing)
    scales = _scales(items, scale, x_scale, y_scale)
    x_opinions = opinions(items[0], scales[0], missing_answers)
    y_opinions = opinions(items[1], scales[1], missing_answers)
    weights = None if weight is None else _weights(columns[str(weight)])

    faults = _faults(x_opinions, y_opinions, weights, group_column, id_column)
    kept, dropped = _usable_rows(faults, items)

    groups = None
    group_names = [0]
    if group_column is not None:
        groups, group_names = group_column.groups(kept)
    population = Population.from_opinions(
        x_opinions[kept],
        y_opinions[kept],
        weight=None if weights is None else weights[kept],
        group=groups,
        ids=None if id_column is None else _ids(id_column, kept),
    )
    population.group_names = group_names
    population.dropped = dropped
    questions = [Question((_item(item, own),)) for item, own in zip(items, scales, strict=True)]
    roles = {"weight": weight, "group": group, "id": id}
    population.survey = SurveyRecord(
        tuple(questions),
        source="" if isinstance(path_or_dataframe, pd.DataFrame) else Path(path_or_dataframe).name,
        columns={role: str(name) for role, name in roles.items() if name is not None},
        group_title="" if group_column is None else group_column.title,
    )

    if len(population) >= _FEWEST_TO_DOUBT_A_SCALE:
        _warn_if_one_sided(items[0], x_opinions)
        _warn_if_one_sided(items[1], y_opinions)
    return population


def _given_names(*names: str | int | None) -> list[str]:
    return [str(name) for name in names if name is not None]


def _missing_answers(missing: object) -> frozenset[Answer]:
    """One code or word may be given without a list."""
    if missing is None:
        return frozenset()
    if isinstance(missing, str) or not isinstance(missing, Iterable):
        return frozenset([as_answer(missing)])
    return frozenset(as_answer(each) for each in missing)


def _scales(
    items: list[Column],
    shared: Iterable[object] | None,
    x_scale: Iterable[object] | None,
    y_scale: Iterable[object] | None,
) -> list[Scale]:
    """Each item's scale. It is never guessed, because nothing in a file says whether 99 is an answer."""
    own_scales = {"x_scale": x_scale, "y_scale": y_scale}
    scales = []
    lacking = {}
    for item, (argument, own) in zip(items, own_scales.items(), strict=True):
        if own is not None:
            scales.append(Scale.parse(argument, own))
        elif shared is not None:
            scales.append(Scale.parse("scale", shared))
        else:
            lacking[argument] = item
    if lacking:
        raise InputError(_request_for_scales(lacking))
    return scales


def _request_for_scales(lacking: dict[str, Column]) -> str:
    """What the items hold, and how to give their scales. Each is listed under its own argument."""
    if len(lacking) == 2:
        argument = "scale"
        aside = " (x_scale and y_scale where the items differ)"
    else:
        argument = next(iter(lacking))
        aside = ""
    found = "\n".join(describe_answers(item) for item in lacking.values())
    return (
        f"The scale is needed, and is never guessed.\n{found}\n"
        f"Give its ends, or its words in order: {argument}=[LOW, HIGH] in Python, or "
        f"'population.{argument}=[LOW,HIGH]' on the command line{aside}."
    )


def _weights(column: Column) -> np.ndarray:
    weights = column.numbers()
    wrong = (weights < 0) | np.isinf(weights)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"The weight {column.name!r} is {weights[row]:g} in data row {row + 1}, but a weight cannot be "
            "negative or infinite. Correct it, or empty the cell to drop that row."
        )
    return weights


def _faults(
    x_opinions: np.ndarray,
    y_opinions: np.ndarray,
    weights: np.ndarray | None,
    group_column: Column | None,
    id_column: Column | None,
) -> dict[str, np.ndarray]:
    """The reasons to drop a row, in the order in which they count, each with the rows that it applies to."""
    faults = {"missing answer": np.isnan(x_opinions) | np.isnan(y_opinions)}
    if weights is not None:
        faults["missing or zero weight"] = ~(weights > 0)  # which holds for NaN too
    if group_column is not None:
        faults["no group"] = group_column.blank()
    if id_column is not None:
        faults["no id"] = id_column.blank()
    faults["both answers at the midpoint"] = (x_opinions == 0) & (y_opinions == 0)
    return faults


def _usable_rows(faults: dict[str, np.ndarray], items: list[Column]) -> tuple[np.ndarray, dict[str, int]]:
    """Which rows to keep, and how many were dropped for each reason that occurred."""
    n_rows = len(items[0].cells)
    kept = np.ones(n_rows, dtype=bool)
    dropped = {}
    for reason, applies in faults.items():
        count = int(np.count_nonzero(kept & applies))
        if count:
            dropped[reason] = count
        kept &= ~applies

    n_dropped = sum(dropped.values())
    reasons = "; ".join(f"{reason}: {count}" for reason, count in dropped.items())
    if n_dropped == n_rows:
        found = "\n".join(describe_answers(item) for item in items)
        raise InputError(f"No row is usable ({reasons}). Check the columns and their scales.\n{found}")
    if n_dropped > n_rows / 2:
        warn(f"{n_dropped} of {n_rows} rows were dropped ({reasons}). Check the columns and their scales.")
    return kept, dropped


def _ids(column: Column, kept: np.ndarray) -> np.ndarray:
    ids = column.labels(kept)
    repeated = ids[pd.Index(ids).duplicated()].tolist()
    if repeated:
        raise InputError(
            f"The id {repeated[0]!r} stands in more than one row of column {column.name!r}. "
            "Give each row its own id, or name another column."
        )
    return ids


def _item(item: Column, scale: Scale) -> Item:
    """With the labels of its scale's two ends, as far as the file has them."""
    words = [f"{point:g}" if isinstance(point, float) else point for point in scale.points]
    low = item.value_labels.get(scale.points[0], words[0])
    high = item.value_labels.get(scale.points[-1], words[-1])
    ends = scale.ends or (1.0, float(len(scale.points)))
    n_points = len(scale.points)
    if scale.ends:
        numbers = item.parse(item.distinct[1])
        is_discrete = not (numbers % 1 > 0).any()
        n_points = round(abs(ends[1] - ends[0])) + 1 if is_discrete else 0
    return Item(item.name, item.title, scale.points, low, high, ends, n_points or None)


def _warn_if_one_sided(item: Column, item_opinions: np.ndarray) -> None:
    """That is the sign of a wrong scale, such as [1, 7] for an item that runs from 1 to 4."""
    lowest = np.fmin.reduce(item_opinions)  # fmin and fmax pass over NaN
    highest = np.fmax.reduce(item_opinions)
    if not lowest < 0 < highest:
        warn(f"Every answer lies on one half of its scale, so check that scale. {describe_answers(item)}")
