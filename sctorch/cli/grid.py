"""The grid of a command: its axes, and which of them a model can hold as one batch.

An axis that cannot be batched, such as N or a whole number that shapes a user's class, is run a value at a
time. The result is labelled in the same way.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sctorch.cli.axes import Axes
from sctorch.errors import InputError, quiet, warn

if TYPE_CHECKING:
    from numpy import ndarray
    from xarray import Dataset

# From a value, or a list of them, for each key that it names, to the batch shape of the model they make.
Trial = Callable[[dict[str, Any]], tuple[int, ...]]

_MOST_LISTS = 8  # given to users' classes; each subset of them may have to be tried
_MOST_BATCHES = 10_000


@dataclass(frozen=True)
class Grid:
    axes: Axes
    unbatched: tuple[str, ...] = ()  # the keys that are run a value at a time

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def first(self) -> dict[str, Any]:
        return {key: values[0] for key, values in self.axes.items()}

    def arrays(self) -> dict[str, ndarray]:
        """Each axis's values, in a shape that broadcasts to the grid."""
        import numpy as np

        for key in self.unbatched:
            raise InputError(
                f"{key} has several values, which cannot form one batch here. Add -m, as in: -m {key}=1,2"
            )
        return dict(zip(self.axes, np.ix_(*self.axes.values()), strict=True))

    def batches(self) -> Iterator[dict[str, Any]]:
        """The values of each batch: one for each key that cannot be batched, and all of the others'."""
        count = math.prod(len(self.axes[key]) for key in self.unbatched)
        if count > _MOST_BATCHES:
            raise InputError(
                f"{' and '.join(self.unbatched)} make {count:,} separate runs, and the limit is "
                f"{_MOST_BATCHES:,}. Use fewer values."
            )
        for values in itertools.product(*(self.axes[key] for key in self.unbatched)):
            yield self.axes | dict(zip(self.unbatched, values, strict=True))

    def joined(self, parts: list[Dataset]) -> Dataset:
        """The results of `batches`, in their order, as one."""
        import xarray

        parts = _without_uneven_variables(parts)
        try:
            for key in reversed(self.unbatched):
                values = self.axes[key]
                runs = [parts[start : start + len(values)] for start in range(0, len(parts), len(values))]
                axis = xarray.DataArray(values, dims=key, name=key)
                parts = [xarray.concat(run, axis, data_vars="all", join="exact") for run in runs]
        except ValueError as error:
            raise InputError(
                f"The runs for each {' and '.join(self.unbatched)} differ in their agents or groups, and "
                "cannot be joined. Leave out keep_states, or vary the key over jobs, with -m."
            ) from error
        leading = [dim for dim in ("time", "direction") if dim in parts[0].dims]
        return parts[0].transpose(*leading, *self.axes, ...)


def _without_uneven_variables(parts: list[Dataset]) -> list[Dataset]:
    """The last ties and anchors have no common axes, if the parts differ in their edges or agents."""
    names = [name for name in parts[0] if str(name).endswith("_last")]
    uneven = [name for name in names if len({part[name].shape for part in parts}) > 1]
    if not uneven:
        return parts
    warn(f"The runs differ in size, so data.nc lacks {' and '.join(map(str, uneven))}. To keep that, add -m.")
    parts = [part.drop_vars(uneven) for part in parts]
    in_use = {dim for values in parts[0].values() for dim in values.dims}
    return [part.drop_dims(set(part.dims) - in_use) for part in parts]


def explore(known: Axes, lists: Axes, trial: Trial, order: list[str], seed_can_batch: bool) -> Grid:
    """Find, by building small models, which of a user's `lists` are axes, and which axes can be batched."""
    if not (lists or known.keys() - {"K", "mu"}):
        return Grid(known)
    with quiet():  # the run itself gives any warning
        axes = known | _axes_among(lists, Grid(known).first, trial)
        keys = [key for key in dict.fromkeys(["K", "mu", *order]) if key in axes]
        axes = {key: axes[key] for key in keys}

        def can_batch(key: str) -> bool:
            if key in ("K", "mu"):
                return True
            if key == "seed":
                return seed_can_batch
            two = axes[key][:2]
            try:
                return trial(Grid(axes).first | {key: two}) == (len(two),)
            except Exception:  # a value at a time, it will work or say why not
                return False

        return Grid(axes, tuple(key for key in keys if not can_batch(key)))


def _axes_among(lists: Axes, first: dict[str, Any], trial: Trial) -> Axes:
    """The fewest of the lists that must become numbers for the model to be a single one that runs."""
    if len(lists) > _MOST_LISTS:
        lists = {}
    failures: list[Exception | None] = []
    for count in range(len(lists) + 1):
        for keys in itertools.combinations(lists, count):
            try:
                if not trial(first | {key: lists[key][0] for key in keys}):
                    return {key: lists[key] for key in keys}
                failures.append(None)
            except Exception as error:
                failures.append(error)
    # With every list as typed, or else with none: the one that says most about the user's own mistake.
    raise (
        failures[0]
        or failures[-1]
        or InputError(
            "Some key is a list of lists, or a class makes a batch of its own, which would have no labels. "
            "Give each key a number or a plain list, or vary it over jobs, with -m."
        )
    )
