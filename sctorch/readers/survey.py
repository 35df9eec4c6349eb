"""A population from two questions of a survey."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sctorch.errors import InputError, warn
from sctorch.population import Population
from sctorch.readers.answers import Scale, describe, key, opinions
from sctorch.readers.cells import Column
from sctorch.readers.tables.table import Source, read_columns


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
    """One agent for each usable row, in the file's order, with ρe^{iφ} = x + iy.

    `x`, `y`, `weight`, `group` and `id` name columns. A scale is an item's two ends, mapped to −1 and +1,
    or the ordered list of its answers; `scale` serves each item that has none of its own. An answer is
    missing if it is empty, off the scale, in `missing`, or declared missing by the file. Words match value
    labels too. The result's `.dropped` counts the rows left out, each under the first reason that applies.
    """
    if scale is not None and x_scale is not None and y_scale is not None:
        raise InputError("scale has no effect when x_scale and y_scale are both given. Leave it out.")
    names = [str(x), str(y), *(str(name) for name in (weight, group, id) if name is not None)]
    labelled = [str(name) for name in (group, id) if name is not None]
    columns = read_columns(path_or_dataframe, names, verbatim=labelled, sheet=sheet)
    items = [columns[str(x)], columns[str(y)]]
    if items[0].cells.empty:
        raise InputError("The survey has column names but no rows. Check that it was saved in full.")

    codes = frozenset(key(code) for code in _as_list(missing))
    scales = _scales(items, scale, x_scale, y_scale)
    xs, ys = (opinions(item, item_scale, codes) for item, item_scale in zip(items, scales, strict=True))
    faults = {"missing answer": np.isnan(xs) | np.isnan(ys)}
    weights = None
    if weight is not None:
        weights = _weights(columns[str(weight)])
        faults["missing or zero weight"] = ~(weights > 0)
    if group is not None:
        faults["no group"] = columns[str(group)].blank()
    if id is not None:
        faults["no id"] = columns[str(id)].blank()
    faults["both answers at the midpoint"] = (xs == 0) & (ys == 0)

    kept, dropped = _sift(faults, items)
    groups, group_names = (None, [0]) if group is None else columns[str(group)].groups(kept)
    population = Population.from_opinions(
        xs[kept],
        ys[kept],
        weight=None if weights is None else weights[kept],
        group=groups,
        ids=None if id is None else _ids(columns[str(id)], kept),
    )
    population.group_names, population.dropped = group_names, dropped
    population.wording = [_wording(item, own) for item, own in zip(items, scales, strict=True)]
    for item, answers in zip(items, (xs, ys), strict=True):
        if len(population) >= 30 and not np.fmin.reduce(answers) < 0 < np.fmax.reduce(answers):
            warn(f"Every answer lies on one half of its scale, so check that scale. {describe(item)}")
    return population


def _wording(item: Column, scale: Scale) -> tuple[str, str | None, str | None]:
    """The question and the labels of its scale's two ends, as far as the file has them."""
    return item.title, item.value_labels.get(scale.points[0]), item.value_labels.get(scale.points[-1])


def _as_list(values: object) -> list[object]:
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _scales(
    items: list[Column], shared: Iterable[object] | None, *own: Iterable[object] | None
) -> list[Scale]:
    """Each item's scale. It is never guessed, because nothing in a file says whether 99 is an answer."""
    scales = []
    lacking = {}
    for argument, item, given in zip(("x_scale", "y_scale"), items, own, strict=True):
        if given is not None:
            scales.append(Scale.parse(argument, given))
        elif shared is not None:
            scales.append(Scale.parse("scale", shared))
        else:
            lacking[argument] = item
    if lacking:
        argument = "scale" if len(lacking) == 2 else next(iter(lacking))
        raise InputError(
            "\n".join(
                [
                    "The scale is needed, and is never guessed.",
                    *(describe(item) for item in lacking.values()),
                    f"Give its ends, or its words in order: {argument}=[LOW, HIGH] in Python, or "
                    f"'population.{argument}=[LOW,HIGH]' on the command line"
                    + (" (x_scale and y_scale where the items differ)." if len(lacking) == 2 else "."),
                ]
            )
        )
    return scales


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


def _sift(faults: dict[str, np.ndarray], items: list[Column]) -> tuple[np.ndarray, dict[str, int]]:
    """Which rows to keep, and how many were dropped for each reason that occurred."""
    total = len(items[0].cells)
    kept = np.ones(total, dtype=bool)
    dropped = {}
    for reason, fault in faults.items():
        if count := int(np.count_nonzero(kept & fault)):
            dropped[reason] = count
        kept &= ~fault
    lost = sum(dropped.values())
    reasons = "; ".join(f"{reason}: {count}" for reason, count in dropped.items())
    if lost == total:
        found = "\n".join(describe(item) for item in items)
        raise InputError(f"No row is usable ({reasons}). Check the columns and their scales.\n{found}")
    if lost > total / 2:
        warn(f"{lost} of {total} rows were dropped ({reasons}). Check the columns and their scales.")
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
