"""Merge the jobs of a multirun into one Dataset over the swept keys, and one table."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sctorch.core.memory import require_memory
from sctorch.errors import warn
from sctorch.store import chunks
from sctorch.store.folder import CHECKSUMS, read_record
from sctorch.store.jobs import Job
from sctorch.store.overrides import arithmetic, batch
from sctorch.store.write import open_netcdf

LIST = "_list"  # ends the name of an axis that says which list of K or mu a job had
_SAME = 1e-7  # two jobs agree if they differ by no more than solvers with shared steps can
_MOST_IN_TIME = 10**7  # values of r(t), over all jobs
_BATCH = ("direction", "K", "mu")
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


def collect(jobs: list[Job]) -> tuple[xr.Dataset, pd.DataFrame]:
    """The table has a row for each job, or for each member of a job that is a batch."""
    results = _within_room([_result(job) for job in jobs])
    batch_dims = list(dict.fromkeys([*_BATCH, *(dim for result in results for dim in _batch_of(result))]))
    listed = {name for result in results for name, values in result.items() if values.ndim}
    results = [  # a null stands for a list as well as for a number
        result.drop_vars(
            [name for name in listed if name in result and not result[name].ndim and result[name].isnull()]
        )
        for result in results
    ]
    batched = {name for result in results for name in _batch_of(result)}
    keys = [key for key in jobs[0].swept if key != "part"]
    labels = {key: labels_of([job.swept[key] for job in jobs]) for key in keys}
    pieces, rows = [], []
    for job, result in zip(jobs, results, strict=True):
        place = {key.replace("/", "."): labels[key][job.number] for key in keys}
        rows.append(_rows(job, result, place))
        for name in batched:  # its own values stand, and not the text of the override
            if name in _BATCH or name in result.variables:
                place.pop(name, None)
            if name in result.data_vars:
                place[name] = result[name].item()
        place = {name: [value] for name, value in place.items() if name not in result.dims}
        pieces.append(result.drop_vars(place, errors="ignore").expand_dims(place))
    first = [*(key.replace("/", ".") for key in keys), *batch_dims]
    data, overwritten = _merge(pieces, _axes(pieces, jobs, first))
    if overwritten and (lists := [key for key in keys if key in batched]):
        # Where the state is carried along a list, a result depends on the whole list, and not on one value.
        names = [{f"{key}{LIST}": [str(job.swept[key])] for key in lists} for job in jobs]
        pieces = [piece.expand_dims(own) for piece, own in zip(pieces, names, strict=True)]
        data, _ = _merge(pieces, _axes(pieces, jobs, [*names[0], *first]))
    data = data.assign(
        job_status=("job", [job.status for job in jobs]),
        job_error=("job", [job.error for job in jobs]),
        job_warnings=("job", [" ".join(job.summary.get("warnings", [])) for job in jobs]),
        job_overrides=("job", [job.label for job in jobs]),
    )
    data = data.assign_coords(job=range(len(jobs)))
    return with_spread_over_seeds(data), pd.concat(rows, ignore_index=True)


def with_spread_over_seeds(data: xr.Dataset) -> xr.Dataset:
    """With NAME_mean and NAME_std of the main quantity, if there is an axis of seeds. NaN is left out."""
    name = main_quantity(data)
    if name is None or "seed" not in data.dims:
        return data
    count = data[name].count("seed")
    mean = data[name].sum("seed") / count.where(count > 0)
    variance = ((data[name] - mean) ** 2).sum("seed") / (count.where(count > 1) - 1)
    return data.assign({f"{name}_mean": mean, f"{name}_std": variance**0.5})


def _batch_of(result: xr.Dataset) -> list[str]:
    """The axes of the grid that a job ran as one command."""
    return [dim for dim in dict.fromkeys([*_BATCH, *result.attrs.get("grid", ())]) if dim in result.dims]


def _within_room(results: list[xr.Dataset]) -> list[xr.Dataset]:
    """Without the courses through time, if together they would be too large."""
    timed = [result for result in results if "time" in result.dims]
    n_times = len({time for result in timed for time in result["time"].values.tolist()})
    if n_times * sum(result["status"].size for result in timed) <= _MOST_IN_TIME:
        return results
    warn("The jobs' r(t) are too many to collect. Open each job's own folder for them.")
    return [result.drop_dims("time", errors="ignore") for result in results]


def main_quantity(data: xr.Dataset) -> str | None:
    numbers = [str(name) for name in data if data[name].dtype.kind == "f" and name not in _BATCH]
    return next((name for name in ("r", "K_c", "checks_passed", *numbers) if name in numbers), None)


def without_failed_values(data: xr.Dataset) -> xr.Dataset:
    """For a figure: drop each value of a swept key for which no job has a result, as after a typing error."""
    name = main_quantity(data)
    if name is None or (data["job_status"] == "finished").all() or data[name].isnull().all():
        return data
    for key in set(data[name].dims) - {"K", "mu", "job"}:
        data = data.dropna(key, how="all", subset=[name])
        data = data.assign_coords({key: labels_of(data[key].values.tolist())})
        if data[key].dtype.kind in "if":
            data = data.sortby(key)
    return data


def labels_of(values: list[Any]) -> list[Any]:
    """Numbers if all are, so that pi/4 has its place on an axis; otherwise text."""
    if all(type(value) is int for value in values):
        return values
    numbers = [arithmetic(value) for value in values]
    if all(number is not None and math.isfinite(number) for number in numbers):
        return numbers
    return [str(value) for value in values]


def _result(job: Job) -> xr.Dataset:
    """A job's summary with labelled axes; of an unfinished grid, the chunks that are done."""
    if not job.summary:
        place = chunks.place_of_chunks(job.folder, job.fingerprint)
        if not read_record(place / chunks.PLAN):
            return xr.Dataset()
        begun = chunks.ChunkedGrid.open(place)
        return begun.assign_attrs(grid=begun["status"].dims)
    with open_netcdf(job.folder / "data.nc") as data:
        result = xr.Dataset()
        grid = []
        if all(name in data for name in ("r", "psi", "z", "z_groups", "status")):
            result = data[["r", "psi", "z", "z_groups", "status"]]
            if "time" in result.dims:  # the summary has the final psi, or null where it is undefined
                result = result.isel(time=-1, drop=True).drop_vars("psi")
                result["r_in_time"] = data["r"]
            for name, own in data.items():  # of variables and schedules
                if str(name).endswith(("_last", "_in_time")) and set(own.dims) <= set(data["r"].dims):
                    result[name] = own
            result = result.load()
            grid = [dim for dim in data["status"].dims if dim in job.summary]
        axes = {name: data[name].values for name in dict.fromkeys([*_BATCH, *grid]) if name in data.dims}
    result.attrs = {"grid": grid}
    for name, value in _flat(job.summary):
        if name in result.variables or (values := _array(value)) is None or (name in axes and values.ndim):
            continue
        if values.ndim and values.shape == tuple(map(len, axes.values())):
            result[name] = xr.DataArray(values, axes, list(axes))
        else:
            items = {f"{name}_item{axis or ''}": np.arange(size) for axis, size in enumerate(values.shape)}
            result[name] = xr.DataArray(values, items, list(items))
    if checks := job.summary.get("checks"):
        result["checks_passed"] = float(sum(check["passed"] for check in checks))
    return result


def _flat(summary: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in summary.items():
        name = f"{prefix}{key}".replace("/", ".")
        if key in _BOOKKEEPING:
            continue
        if isinstance(value, dict):
            yield from _flat(value, f"{name}.")
        else:
            yield name, value


def _array(value: Any) -> np.ndarray | None:
    """Numbers with NaN for null, or text. A ragged list, or one of records, stays in the job's summary."""
    cells = np.array(value, dtype=object)
    kinds = set(map(type, cells.flat))
    if not cells.size or kinds & {list, dict}:
        return None
    return (
        np.where(np.equal(cells, np.array(None)), "", cells).astype(str)
        if str in kinds
        else cells.astype(float)
    )


def _rows(job: Job, result: xr.Dataset, place: dict[str, Any]) -> pd.DataFrame:
    batch_dims = _batch_of(result)
    columns = result[
        [name for name, x in result.items() if set(x.dims) <= set(batch_dims) and x.dtype.kind != "c"]
    ]
    if dims := [dim for dim in batch_dims if dim in columns.dims]:
        table = columns.to_dataframe(dims).reset_index()
    else:
        table = pd.DataFrame([{name: values.item() for name, values in columns.items()}])
    for name, values in result.items():
        if values.dims == (f"{name}_item",):
            table[name] = json.dumps(values.values.tolist())
    first = {"job": job.number} | {key: table.get(key, value) for key, value in place.items()}
    table = pd.concat(
        [pd.DataFrame(first, table.index), table.drop(columns=list(first), errors="ignore")], axis=1
    )
    return table.assign(job_status=job.status, job_error=job.error)


def _axes(pieces: list[xr.Dataset], jobs: list[Job], first: list[str]) -> dict[str, pd.Index]:
    """Every value that any job has on each axis. Numbers are sorted, and names keep their order."""
    found: dict[str, list[Any]] = {name: [] for name in first}
    for piece in pieces:
        for dim in piece.dims:
            found.setdefault(str(dim), []).extend(piece[dim].values.tolist())
    for name in ("K", "mu"):  # a job that has no result still has its places in the grid
        for job in jobs:
            if found[name] and not job.summary and name in job.grid:
                found[name] += np.atleast_1d(batch(name, job.grid[name])).tolist()
    axes = {}
    for name, values in found.items():
        if any(isinstance(value, str) for value in values):
            axes[name] = pd.Index(list(dict.fromkeys(map(str, values))), dtype=object)
        elif values:
            axes[name] = pd.Index(sorted(set(values)))
    return axes


def _merge(pieces: list[xr.Dataset], axes: dict[str, pd.Index]) -> tuple[xr.Dataset, bool]:
    """Fill one array for each variable, and say whether two jobs gave one cell different values.

    Unlike `xarray.merge`, this takes time in proportion to the jobs.
    """
    overwritten = False
    shares: dict[tuple[str, tuple[str, ...]], list[xr.DataArray]] = {}
    for piece in pieces:
        for name, values in piece.items():
            dims = tuple(dim for dim in axes if dim in values.dims)
            shares.setdefault((str(name), dims), []).append(values.transpose(*dims))
    merged = xr.Dataset(coords={name: np.array(index.tolist()) for name, index in axes.items()})
    for (name, dims), parts in shares.items():
        shape = [len(axes[dim]) for dim in dims]
        require_memory(100 * math.prod(shape), f"Merging {name} over {', '.join(dims)}", "Sweep fewer keys.")
        if any(part.dtype.kind in "UO" for part in parts):
            parts = [part.fillna("").astype(str) if part.dtype.kind == "f" else part for part in parts]
            whole = np.full(shape, chunks.MISSING if name == "status" else "", object)
        else:
            whole = np.full(shape, np.nan, np.result_type(np.float32, *{part.dtype for part in parts}))
        filled = np.zeros(shape, bool)
        for part in parts:
            cells = np.ix_(*(_places(axes[dim], part[dim].values) for dim in dims))
            if name != "psi" and filled[cells].any():  # z covers psi, which is noise where z is 0
                overwritten |= bool((filled[cells] & _differ(np.asarray(whole[cells]), part.values)).any())
            whole[cells] = part.values if dims else part.item()
            filled[cells] = True
        # Jobs of different experiments can give one name to arrays with different axes.
        merged[f"{name}_over_{'_'.join(dims)}" if name in merged.variables else name] = (dims, whole)
    return merged, overwritten


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if second.dtype.kind in "UO":
        return first != second
    return ~np.isclose(first, second, rtol=0, atol=_SAME, equal_nan=True)


def _places(axis: pd.Index, values: np.ndarray) -> np.ndarray:
    return axis.get_indexer(values.astype(str) if axis.dtype == object else values)
