"""What was observed, as one vector of numbers, and the same numbers from a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from sctorch.errors import InputError, choice, warn
from sctorch.population import Population
from sctorch.population.labels import match_ids
from sctorch.readers.cells import Column, fold
from sctorch.readers.tables.table import Source, column_names, read_columns

Data: TypeAlias = Source | Mapping[str, Any] | Population

_ROLES = ("t", "r", "group", "x", "y")


@dataclass(frozen=True)
class Observations:
    """`values[n]` was seen at `times[when[n]]`, in the series `which[n]`.

    A series is r; or a group's x (2g) or y (2g + 1); or, in a panel, an agent's angle.
    """

    kind: str  # "r", "groups" or "panel"
    times: np.ndarray
    when: np.ndarray
    which: np.ndarray
    values: Tensor
    weights: Tensor  # their mean is 1

    @classmethod
    def of(cls, kind: str, t: np.ndarray, which: np.ndarray, values: Any, weights: Any = 1) -> "Observations":
        times, when = np.unique(t, return_inverse=True)
        values = torch.tensor(np.asarray(values, float))
        weights = weights * torch.ones_like(values)
        return cls(kind, times, when, which, values, weights / weights.mean())

    def residuals(self, series: Tensor) -> Tensor:
        """Model minus data `[B, n]`, weighted, from every series `[time, B, series]`."""
        gap = series[self.when, :, self.which].T - self.values
        return (wrapped(gap) if self.kind == "panel" else gap) * self.weights.sqrt()


def wrapped(angles: Tensor) -> Tensor:
    return torch.atan2(angles.sin(), angles.cos())


def read_panel(first: Population, second: Population, elapsed: float) -> Observations:
    if first.given_ids is None or second.given_ids is None:
        raise InputError(
            "Waves are matched by id, and one of them has none. Name the column: id=COLUMN in read_survey, "
            "or population.id=COLUMN on the command line."
        )
    if second.batch_shape:
        raise InputError("The second wave is a batch of populations. Give one.")
    places = match_ids(second.ids, first.ids)
    if not (found := places >= 0).any():
        raise InputError(
            f"The waves have no id in common: the first's begin {first.ids[:3].tolist()}, and the second's "
            f"{second.ids[:3].tolist()}. Name a column that holds the same id for a person in both."
        )
    if found.sum() < max(len(first), len(second)):
        warn(
            f"Only {found.sum()} ids are in both waves, of {len(first)} and {len(second)}, and are compared."
        )
    found &= first.weight.numpy()[places] > 0
    angles, places = second.phi.detach().cpu().numpy()[found], places[found]
    return Observations.of("panel", np.full(len(places), elapsed), places, angles, first.weight[places])


def read_series(
    data: Source | Mapping[str, Any],
    groups: list[Any],
    columns: Mapping[str, str],
    sheet: str | int | None,
    t0: float,
) -> Observations:
    """r(t), or each group's z(t) = x + iy. Rows with an empty cell are left out."""
    source = _frame(data, groups) if isinstance(data, Mapping) else data
    table = _columns(source, columns, sheet, len(groups))
    numbers = {role: column.numbers() for role, column in table.items() if role != "group"}
    t, kept = numbers["t"], np.asarray(~np.isnan(list(numbers.values())).any(0))
    if "group" in table:
        kept &= ~table["group"].blank()
    if not kept.any():
        raise InputError("There are too few points: no row is complete. Check the columns.")
    if not kept.all():
        warn(f"{(~kept).sum()} of {len(kept)} rows have an empty cell, and were left out.")
    for role, values in numbers.items():
        low, high = {"t": (t0, np.finfo(float).max), "r": (0, 1)}.get(role, (-1, 1))
        if len(wrong := np.flatnonzero(kept & ((values < low) | (values > high)))):
            rule = (
                f"times must be finite, and not before t0={t0:g}. Set t0 to when the population was as given."
                if role == "t"
                else f"it must lie in [{low}, {high}]. Give a mean of unit vectors, and empty cells for gaps."
            )
            raise InputError(f"{role} is {values[wrong[0]]:g} in data row {wrong[0] + 1}, but {rule}")
    rows = np.flatnonzero(kept)
    group = _places(table["group"], kept, groups) if "group" in table else np.zeros(len(rows), int)
    for own in (rows[group == g] for g in np.unique(group)):
        if len(wrong := np.flatnonzero(np.diff(t[own]) <= 0)):
            before, row = own[wrong[0] : wrong[0] + 2]
            raise InputError(
                f"The times are out of order: {t[row]:g} in data row {row + 1} follows {t[before]:g}. "
                "Sort the rows by time, and give each time once in a series."
            )
    if t[rows].max() == t0:
        raise InputError("There are too few points: none is later than the start. Give later times.")
    if "r" in table:
        return Observations.of("r", t[rows] - t0, group, numbers["r"][rows])
    values = np.r_[numbers["x"][rows], numbers["y"][rows]]
    return Observations.of("groups", np.tile(t[rows] - t0, 2), np.r_[2 * group, 2 * group + 1], values)


def _frame(arrays: Mapping[str, Any], groups: list[Any]) -> pd.DataFrame:
    given = {k: np.asarray(v.detach().cpu() if isinstance(v, Tensor) else v) for k, v in arrays.items()}
    if "z_groups" in given:
        z, t = given["z_groups"], given.get("t", np.empty(0))
        if set(given) != {"t", "z_groups"} or z.shape != (t.size, len(groups)):
            raise InputError(
                f"z_groups has shape {z.shape}, with {t.size} times and {len(groups)} groups. "
                "Give just t, and z_groups as [time, group]."
            )
        names = np.tile(np.array(groups, object), t.size)
        given = {"t": t.repeat(len(groups)), "group": names, "x": z.real.ravel(), "y": z.imag.ravel()}
    shapes = {name: values.shape for name, values in given.items()}
    if len(set(shapes.values())) != 1 or any(len(shape) != 1 for shape in shapes.values()):
        raise InputError(f"The arrays have shapes {shapes}. Give lists of one length, such as t and r.")
    return pd.DataFrame(given)


def _columns(
    source: Source, named: Mapping[str, str], sheet: str | int | None, groups: int
) -> dict[str, Column]:
    if not isinstance(named, Mapping):
        raise InputError(f"columns={named!r} is not allowed. Map roles to columns, as in {{'t': 'year'}}.")
    named = {choice("columns", role, _ROLES): str(name) for role, name in named.items()}
    header = column_names(source, [*named.values(), *_ROLES, "time"], sheet)
    present = {fold(name): name for name in header}
    names = {"t": present["time"]} if "time" in present else {}
    names |= {role: present[role] for role in _ROLES if role in present} | named
    by_group = "r" not in named and ("r" not in names or {"x", "y"} <= names.keys())
    roles = ["t", "x", "y", *["group"] * (groups > 1 or "group" in names)] if by_group else ["t", "r"]
    if not set(roles) <= names.keys():
        raise InputError(
            f"The observations need the columns t and r, or t, group, x and y, but have {header[:12]}. Say "
            "which is which: columns={'t': 'year'} in Python, or columns.t=year on the command line."
        )
    labels = [names["group"]] if "group" in roles else []
    read = read_columns(source, [names[role] for role in roles], verbatim=labels, sheet=sheet)
    return {role: read[names[role]] for role in roles}


def _places(column: Column, kept: np.ndarray, groups: list[Any]) -> np.ndarray:
    index, names = column.groups(kept)
    if ((places := match_ids(names, groups)) < 0).any():
        raise InputError(
            f"The observations have a group {names[places.argmin()]!r}, but the population's groups are "
            f"{groups[:12]}. Use the same names in both."
        )
    return places[index]
