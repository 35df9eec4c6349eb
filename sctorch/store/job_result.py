"""One job of a multirun as a Dataset, and as rows of a table, whichever experiment it ran."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sctorch.report import mean_on_each_topic
from sctorch.solvers.status import CYCLE_FIELDS, NOISE_FIELDS
from sctorch.store.chunks import ChunkedGrid
from sctorch.store.files import read_record
from sctorch.store.folder import CHECKSUMS, ResultFolder
from sctorch.store.jobs import Job
from sctorch.store.unfinished import GRID_FILE, place_of_chunks
from sctorch.store.write import open_netcdf

COMMON_AXES = ("direction", "K", "mu")  # in any experiment, a dimension of this name is an axis of its grid

# What a simulation or a sweep has for each member: with two topics, and with more.
_ORDERS = (["r", "psi", "z", "z_groups", "status"], ["r", "mean_opinion", "mean_opinion_groups", "status"])

# The keys of a summary that are about the run, and not what it found.
_BOOKKEEPING = (
    "format_version",
    "files",
    "fingerprint",
    "printed",
    "warnings",
    "checks",
    "config",
    CHECKSUMS,
)


def result_of(job: Job) -> xr.Dataset:
    """A job's summary with labelled axes; of an unfinished grid, the chunks that are done.

    The attribute `grid` names the axes of the job's own grid.
    """
    if not job.summary:
        return _finished_chunks(job)

    result = xr.Dataset()
    with open_netcdf(ResultFolder.of_run(job.folder).data_file) as data:
        grid = [name for name in data.attrs.get("grid", "").split() if name in data.dims]
        order = next((names for names in _ORDERS if set(names) <= set(data)), None)
        if order:
            result = _final_order(data, order).load()
            grid = [dim for dim in data["status"].dims if dim in job.summary]
        axes = {name: data[name].values for name in [*COMMON_AXES, *grid] if name in data.dims}
    result.attrs = {"grid": grid}

    for name, value in _findings(job.summary):
        if name in result.variables:
            continue
        values = _as_array(value)
        if values is None:
            continue
        if name in axes and values.ndim:  # the labels of an axis, and not a finding
            continue
        result[name] = _labelled(name, values, axes)

    checks = job.summary.get("checks")
    if checks:
        result["checks_passed"] = float(sum(check["passed"] for check in checks))
    return result


def grid_axes_of(result: xr.Dataset) -> list[str]:
    """The axes of the grid that a job ran as one command."""
    names = dict.fromkeys([*COMMON_AXES, *result.attrs.get("grid", ())])
    return [name for name in names if name in result.dims]


def rows_of(job: Job, result: xr.Dataset, swept: dict[str, Any]) -> pd.DataFrame:
    """A row for each member of the job's grid. The job's number and its `swept` values come first."""
    grid = grid_axes_of(result)
    fit_a_cell = [
        name for name, values in result.items() if set(values.dims) <= set(grid) and values.dtype.kind != "c"
    ]
    columns = result[fit_a_cell]
    if "mean_opinion" in result and set(result["mean_opinion"].dims) <= {*grid, "topic"}:
        columns = columns.assign(mean_on_each_topic(result))
    dims = [dim for dim in grid if dim in columns.dims]
    if dims:
        table = columns.to_dataframe(dims).reset_index()
    else:
        table = pd.DataFrame([{name: values.item() for name, values in columns.items()}])

    for name, values in result.items():
        if values.dims == (_item_axis(str(name), 0),):  # a plain list goes into one cell
            table[name] = json.dumps(values.values.tolist())

    leading: dict[str, Any] = {"job": job.number}
    for key, value in swept.items():
        leading[key] = table.get(key, value)  # each member's own value, where the override was a list
    others = table.drop(columns=list(leading), errors="ignore")
    table = pd.concat([pd.DataFrame(leading, table.index), others], axis=1)
    return table.assign(job_status=job.status, job_error=job.error)


def _finished_chunks(job: Job) -> xr.Dataset:
    place = place_of_chunks(job.folder, job.fingerprint)
    if not read_record(place / GRID_FILE):
        return xr.Dataset()
    so_far = ChunkedGrid.open(place)
    return so_far.assign_attrs(grid=so_far["status"].dims)


def _final_order(data: xr.Dataset, order: list[str]) -> xr.Dataset:
    """The order parameters at the end, and what was recorded for each member on the way there."""
    result = data[order]
    if "time" in result.dims:
        result = result.isel(time=-1, drop=True)
        # The summary has the final psi, or null where it is undefined.
        result = result.drop_vars("psi", errors="ignore")
        result["r_in_time"] = data["r"]
        if "echo_chambers" in data:  # the summary has its last value
            result["echo_chambers_in_time"] = data["echo_chambers"]
    for name, values in data.items():
        of_variable_or_schedule = str(name).endswith(("_last", "_in_time"))
        of_sweep = name in (*CYCLE_FIELDS, *NOISE_FIELDS)
        if (of_variable_or_schedule or of_sweep) and set(values.dims) <= set(data["r"].dims):
            result[name] = values
    return result


def _findings(summary: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of a summary at any depth, by their dotted names."""
    for key, value in summary.items():
        if key in _BOOKKEEPING:
            continue
        name = f"{prefix}{key}".replace("/", ".")  # netCDF allows no slash in a name
        if isinstance(value, dict):
            yield from _findings(value, f"{name}.")
        else:
            yield name, value


def _as_array(value: Any) -> np.ndarray | None:
    """Numbers with NaN for null, or text. A ragged list, or one of records, stays in the job's summary."""
    cells = np.array(value, dtype=object)
    kinds = set(map(type, cells.flat))
    if not cells.size or list in kinds or dict in kinds:
        return None
    if str in kinds:
        is_null = np.equal(cells, np.array(None))
        return np.where(is_null, "", cells).astype(str)
    return cells.astype(float)


def _labelled(name: str, values: np.ndarray, axes: dict[Any, np.ndarray]) -> xr.DataArray:
    """Over the axes of the grid if it has their shape, and otherwise over axes that count its items."""
    grid_shape = tuple(len(labels) for labels in axes.values())
    if values.ndim and values.shape == grid_shape:
        return xr.DataArray(values, axes, list(axes))
    items = {_item_axis(name, axis): np.arange(size) for axis, size in enumerate(values.shape)}
    return xr.DataArray(values, items, list(items))


def _item_axis(name: str, axis: int) -> str:
    """NAME_item, NAME_item1, NAME_item2 and so on."""
    if axis == 0:
        return f"{name}_item"
    return f"{name}_item{axis}"
