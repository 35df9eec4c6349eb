"""Merge many Datasets that each cover a few cells of one grid.

Unlike `xarray.merge`, this fills one array for each variable, and so takes time in proportion to the pieces.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sctorch.core.memory import require_memory
from sctorch.store.chunks import MISSING

_SAME = 1e-7  # two jobs agree if they differ by no more than solvers with shared steps can
_BYTES_PER_CELL = 100  # generous, since a cell may be text, and is copied as it is compared and written


@dataclass(frozen=True)
class Merged:
    data: xr.Dataset
    has_conflict: bool  # whether two pieces gave one cell different values, of which the later one stands


def merge(pieces: list[xr.Dataset], axes: dict[str, pd.Index]) -> Merged:
    """`axes` holds every label that any piece has. A cell that no piece covers is NaN, or empty text."""
    parts_of = defaultdict(list)
    for piece in pieces:
        for key, values in piece.items():
            dims = tuple(dim for dim in axes if dim in values.dims)
            parts_of[str(key), dims].append(values.transpose(*dims))

    data = xr.Dataset(coords={name: np.array(labels.tolist()) for name, labels in axes.items()})
    has_conflict = False
    for (name, dims), parts in parts_of.items():
        whole, differs = _merge_variable(name, parts, {dim: axes[dim] for dim in dims})
        has_conflict |= differs
        if name in data.variables:  # different experiments can give one name to arrays with different axes
            name = f"{name}_over_{'_'.join(dims)}"
        data[name] = (dims, whole)
    return Merged(data, has_conflict)


def _merge_variable(
    name: str, parts: list[xr.DataArray], axes: dict[str, pd.Index]
) -> tuple[np.ndarray, bool]:
    """One array over `axes`, and whether two parts gave one of its cells different values."""
    shape = [len(labels) for labels in axes.values()]
    size = _BYTES_PER_CELL * math.prod(shape)
    require_memory(size, f"Merging {name} over {', '.join(axes)}", "Sweep fewer keys.")

    if any(_is_text(part.dtype) for part in parts):
        parts = [_as_text(part) for part in parts]
        whole = np.full(shape, MISSING if name == "status" else "", object)
    else:
        # At least float32, to have a NaN.
        dtype = np.result_type(np.float32, *{part.dtype for part in parts})
        whole = np.full(shape, np.nan, dtype)

    is_filled = np.zeros(shape, bool)
    has_conflict = False
    for part in parts:
        cells = np.ix_(*(_places(labels, part[dim].values) for dim, labels in axes.items()))
        if name != "psi" and is_filled[cells].any():  # z covers psi, which is noise where z is 0
            differs = _differ(np.asarray(whole[cells]), part.values)
            has_conflict |= bool((is_filled[cells] & differs).any())
        whole[cells] = part.values if axes else part.item()
        is_filled[cells] = True
    return whole, has_conflict


def _is_text(dtype: np.dtype) -> bool:
    return dtype.kind in "UO"


def _as_text(part: xr.DataArray) -> xr.DataArray:
    """A null in a summary was read as NaN. Among text, it is empty."""
    if part.dtype.kind == "f":
        return part.fillna("").astype(str)
    return part


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if _is_text(second.dtype):
        return first != second
    return ~np.isclose(first, second, rtol=0, atol=_SAME, equal_nan=True)


def _places(axis: pd.Index, labels: np.ndarray) -> np.ndarray:
    """Where each label lies on an axis. If some piece has text there, all the labels are text."""
    if axis.dtype == object:
        labels = labels.astype(str)
    return axis.get_indexer(labels)
