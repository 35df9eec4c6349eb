"""Read a table of r, or of each group's z, over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from sctorch.errors import InputError, choice, warn
from sctorch.fitting.observations import Observations
from sctorch.population.labels import match_ids
from sctorch.readers.cells import Column, fold
from sctorch.readers.tables.table import Source, column_names, read_columns

_ROLES = ("t", "r", "group", "x", "y")  # what a column can hold, and its usual name
_NAMES_SHOWN = 12  # of columns or groups, in an error


def read_series(
    data: Source | Mapping[str, Any],
    groups: list[Any],
    columns: Mapping[str, str],
    sheet: str | int | None,
    encoding: str | None,
    t0: float,
) -> Observations:
    """r(t), or each group's z(t) = x + iy. Rows with an empty cell are left out."""
    source = _as_frame(data, groups) if isinstance(data, Mapping) else data
    table = _columns_by_role(source, columns, sheet, encoding, len(groups))
    numbers = {role: column.numbers() for role, column in table.items() if role != "group"}
    complete = _complete_rows(numbers, table.get("group"))
    for role, values in numbers.items():
        _check_range(role, values, complete, t0)

    rows = np.flatnonzero(complete)
    group = _group_index(table.get("group"), complete, groups)
    for each in np.unique(group):
        _check_order(numbers["t"], rows[group == each])
    t = numbers["t"][rows]
    if t.max() == t0:
        raise InputError("There are too few points: none is later than the start. Give later times.")

    if "r" in table:
        return Observations.of("r", t - t0, group, numbers["r"][rows])
    # Every x, and then every y.
    values = np.concatenate([numbers["x"][rows], numbers["y"][rows]])
    series_index = np.concatenate([2 * group, 2 * group + 1])
    return Observations.of("groups", np.tile(t - t0, 2), series_index, values)


def _as_frame(given: Mapping[str, Any], groups: list[Any]) -> pd.DataFrame:
    arrays = {}
    for name, values in given.items():
        if isinstance(values, Tensor):
            values = values.detach().cpu()
        arrays[name] = np.asarray(values)
    if "z_groups" in arrays:
        arrays = _row_for_each_group(arrays, groups)

    shapes = {name: values.shape for name, values in arrays.items()}
    are_lists = all(len(shape) == 1 for shape in shapes.values())
    if not are_lists or len(set(shapes.values())) != 1:
        raise InputError(f"The arrays have shapes {shapes}. Give lists of one length, such as t and r.")
    return pd.DataFrame(arrays)


def _row_for_each_group(arrays: Mapping[str, np.ndarray], groups: list[Any]) -> dict[str, np.ndarray]:
    """The columns t, group, x and y, from t and `z_groups` `[time, group]`."""
    z = arrays["z_groups"]
    t = arrays.get("t", np.empty(0))
    if set(arrays) != {"t", "z_groups"} or z.shape != (t.size, len(groups)):
        raise InputError(
            f"z_groups has shape {z.shape}, with {t.size} times and {len(groups)} groups. "
            "Give just t, and z_groups as [time, group]."
        )
    return {
        "t": t.repeat(len(groups)),
        "group": np.tile(np.array(groups, object), t.size),
        "x": z.real.ravel(),
        "y": z.imag.ravel(),
    }


def _columns_by_role(
    source: Source, columns: Mapping[str, str], sheet: str | int | None, encoding: str | None, n_groups: int
) -> dict[str, Column]:
    if not isinstance(columns, Mapping):
        raise InputError(f"columns={columns!r} is not allowed. Map roles to columns, as in {{'t': 'year'}}.")
    if any(isinstance(name, list) for name in columns.values()):
        raise InputError("An index of several columns is for a panel. Name one column each, or give elapsed.")
    given = {choice("columns", role, _ROLES): str(name) for role, name in columns.items()}
    header = column_names(source, [*given.values(), *_ROLES, "time"], sheet, encoding=encoding)
    names = _usual_names(header) | given

    # Each group's z says more than r, so a table with both is read for z, unless the user has named its r.
    has_z = {"x", "y"} <= names.keys()
    if "r" in given or ("r" in names and not has_z):
        roles = ["t", "r"]
    elif n_groups > 1 or "group" in names:
        roles = ["t", "x", "y", "group"]
    else:
        roles = ["t", "x", "y"]
    if not set(roles) <= names.keys():
        raise InputError(
            "The observations need the columns t and r, or t, group, x and y, but have "
            f"{header[:_NAMES_SHOWN]}. Say which is which: columns={{'t': 'year'}} in Python, "
            "or columns.t=year on the command line."
        )

    labels = [names["group"]] if "group" in roles else []
    read = read_columns(
        source, [names[role] for role in roles], verbatim=labels, sheet=sheet, encoding=encoding
    )
    return {role: read[names[role]] for role in roles}


def _usual_names(header: list[str]) -> dict[str, str]:
    """The columns that are named after their roles, in any case. "time" serves where there is no "t"."""
    spelling = {fold(name): name for name in header}
    names = {role: spelling[role] for role in _ROLES if role in spelling}
    if "time" in spelling:
        names.setdefault("t", spelling["time"])
    return names


def _complete_rows(numbers: Mapping[str, np.ndarray], group: Column | None) -> np.ndarray:
    """Which rows have no empty cell."""
    complete = np.asarray(~np.isnan(list(numbers.values())).any(0))
    if group is not None:
        complete &= ~group.blank()
    if not complete.any():
        raise InputError("There are too few points: no row is complete. Check the columns.")
    if not complete.all():
        warn(f"{(~complete).sum()} of {len(complete)} rows have an empty cell, and were left out.")
    return complete


def _check_range(role: str, values: np.ndarray, complete: np.ndarray, t0: float) -> None:
    if role == "t":
        outside = (values < t0) | np.isinf(values)
        rule = f"times must be finite, and not before t0={t0:g}. Set t0 to when the population was as given."
    else:
        low = 0 if role == "r" else -1
        outside = (values < low) | (values > 1)
        rule = f"it must lie in [{low}, 1]. Give a mean of unit vectors, and empty cells for gaps."
    wrong = np.flatnonzero(complete & outside)
    if len(wrong):
        row = wrong[0]
        raise InputError(f"{role} is {values[row]:g} in data row {row + 1}, but {rule}")


def _check_order(t: np.ndarray, rows: np.ndarray) -> None:
    """The times must rise along the `rows` of one series."""
    wrong = np.flatnonzero(np.diff(t[rows]) <= 0)
    if len(wrong):
        before = rows[wrong[0]]
        row = rows[wrong[0] + 1]
        raise InputError(
            f"The times are out of order: {t[row]:g} in data row {row + 1} follows {t[before]:g}. "
            "Sort the rows by time, and give each time once in a series."
        )


def _group_index(column: Column | None, complete: np.ndarray, groups: list[Any]) -> np.ndarray:
    """For each complete row, the place of its group among the population's `groups`."""
    if column is None:
        return np.zeros(complete.sum(), int)
    index, names = column.groups(complete)
    places = match_ids(names, groups)
    if (places < 0).any():
        raise InputError(
            f"The observations have a group {names[places.argmin()]!r}, but the population's groups are "
            f"{groups[:_NAMES_SHOWN]}. Use the same names in both."
        )
    return places[index]
