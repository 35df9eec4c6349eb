"""Collect the jobs of a multirun into one Dataset over the swept keys, and one table."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sctorch.errors import warn
from sctorch.store.job_result import COMMON_AXES, grid_axes_of, result_of, rows_of
from sctorch.store.jobs import Job
from sctorch.store.merge import merge
from sctorch.store.overrides import arithmetic, batch

_MOST_IN_TIME = 10**7  # values of r(t), over all jobs


def collect(jobs: list[Job]) -> tuple[xr.Dataset, pd.DataFrame]:
    """The table has a row for each job, or for each member of a job that is a batch."""
    results = [result_of(job) for job in jobs]
    results = _within_room(results)
    results = _without_null_lists(results)
    results = _with_means_alike(results)

    # The jobs of a split have the same settings, and each has its own share of one axis.
    keys = [key for key in jobs[0].swept if key != "part"]
    labels = {key.replace("/", "."): _labels_of([job.swept[key] for job in jobs]) for key in keys}
    grid_axes = list(dict.fromkeys(name for result in results for name in grid_axes_of(result)))

    pieces = []
    rows = []
    for job, result in zip(jobs, results, strict=True):
        swept = {name: values[job.number] for name, values in labels.items()}
        rows.append(rows_of(job, result, swept))
        pieces.append(_placed(result, swept, grid_axes))

    leading = [*labels, *COMMON_AXES, *grid_axes]
    merged = merge(pieces, _shared_axes(pieces, jobs, leading))
    swept_lists = [key for key in keys if key in grid_axes]
    if merged.has_conflict and swept_lists:
        # Where the state is carried along a list, a result depends on the whole list, and not on one value.
        # So a further axis, such as K_list, says which list each job had.
        list_axes = [{f"{key}_list": [str(job.swept[key])] for key in swept_lists} for job in jobs]
        pieces = [piece.expand_dims(own) for piece, own in zip(pieces, list_axes, strict=True)]
        merged = merge(pieces, _shared_axes(pieces, jobs, [*list_axes[0], *leading]))

    data = with_spread_over_seeds(_with_job_records(merged.data, jobs))
    table = pd.concat(rows, ignore_index=True)
    last = ["job_status", "job_error"]  # even after a column that the first job lacks
    return data, table[[*table.columns.drop(last), *last]]


def main_quantity(data: xr.Dataset) -> str | None:
    """The name of the number that a figure of the whole should show."""
    numbers = [str(name) for name in data if data[name].dtype.kind == "f" and name not in COMMON_AXES]
    for preferred in "r", "K_c", "r_mean", "time_mean":
        if preferred in numbers:
            return preferred
    # This comes from theory, so it says nothing of jobs that differ only in their agents.
    if "T_tricritical" in numbers and len(np.unique(data["T_tricritical"])) > 1:
        return "T_tricritical"
    if "checks_passed" in numbers:
        return "checks_passed"
    return numbers[0] if numbers else None


def with_spread_over_seeds(data: xr.Dataset) -> xr.Dataset:
    """With NAME_mean and NAME_std of the main quantity, if there is an axis of seeds. NaN is left out."""
    name = main_quantity(data)
    if name is None or "seed" not in data.dims:
        return data
    # Written out, since xarray's own `std` warns wherever fewer than two seeds have a value.
    values = data[name]
    count = values.count("seed")
    mean = values.sum("seed") / count.where(count > 0)
    squares = ((values - mean) ** 2).sum("seed")
    variance = squares / (count.where(count > 1) - 1)
    return data.assign({f"{name}_mean": mean, f"{name}_std": variance**0.5})


def without_failed_values(data: xr.Dataset) -> xr.Dataset:
    """For a figure: drop each value of a swept key for which no job has a result, as after a typing error."""
    name = main_quantity(data)
    if name is None or (data["job_status"] == "finished").all() or data[name].isnull().all():
        return data
    for key in set(data[name].dims) - {"K", "mu", "job"}:
        data = data.dropna(key, how="all", subset=[name])
        # Without the mistyped one, the labels may all be numbers.
        data = data.assign_coords({key: _labels_of(data[key].values.tolist())})
        if data[key].dtype.kind in "if":
            data = data.sortby(key)
    return data


def _labels_of(values: list[Any]) -> list[Any]:
    """Numbers if all are, so that pi/4 has its place on an axis; otherwise text."""
    if all(type(value) is int for value in values):  # and not bool
        return values
    numbers = [arithmetic(value) for value in values]
    if all(number is not None and math.isfinite(number) for number in numbers):
        return numbers
    return [str(value) for value in values]


def _within_room(results: list[xr.Dataset]) -> list[xr.Dataset]:
    """Without the courses through time, if together they would be too large."""
    timed = [result for result in results if "time" in result.dims]
    n_times = len({time for result in timed for time in result["time"].values.tolist()})
    n_members = sum(result["status"].size for result in timed)
    if n_times * n_members <= _MOST_IN_TIME:
        return results
    warn("The jobs' r(t) are too many to collect. Open each job's own folder for them.")
    return [result.drop_dims("time", errors="ignore") for result in results]


def _without_null_lists(results: list[xr.Dataset]) -> list[xr.Dataset]:
    """A null is read as one NaN. Where another job has a list of that name, it stands for a missing list."""
    lists = {name for result in results for name, values in result.items() if values.ndim}
    kept = []
    for result in results:
        single = [name for name in lists if name in result and not result[name].ndim]
        kept.append(result.drop_vars([name for name in single if result[name].isnull()]))
    return kept


def _with_means_alike(results: list[xr.Dataset]) -> list[xr.Dataset]:
    """Beside jobs with more numbered topics, one with two has its z as a mean opinion too."""
    if not any("topic" in result.coords and result["topic"].dtype.kind == "i" for result in results):
        return results
    alike = []
    for result in results:
        means = {}
        for name, z in {
            "mean_opinion": result.get("z"),
            "mean_opinion_groups": result.get("z_groups"),
        }.items():
            if z is not None:
                means[name] = xr.concat([z.real, z.imag], pd.Index([0, 1], name="topic"))
        alike.append(result.assign(means))
    return alike


def _placed(result: xr.Dataset, swept: dict[str, Any], grid_axes: list[str]) -> xr.Dataset:
    """A job's result with an axis of length one for each value that tells it from the other jobs.

    Those are its swept keys, and its single value of any key that is an axis of another job's grid.
    """
    place = dict(swept)
    for name in grid_axes:  # its own values stand, and not the text of the override
        if name in result.data_vars:
            place[name] = result[name].item()
        elif name in COMMON_AXES or name in result.variables:
            place.pop(name, None)
    new_axes = {name: [value] for name, value in place.items() if name not in result.dims}
    return result.drop_vars(new_axes, errors="ignore").expand_dims(new_axes)


def _shared_axes(pieces: list[xr.Dataset], jobs: list[Job], leading: list[str]) -> dict[str, pd.Index]:
    """Every label that any job has on each axis. Numbers are sorted, and names keep their order."""
    found: dict[str, list[Any]] = {name: [] for name in leading}
    for piece in pieces:
        for dim in piece.dims:
            found.setdefault(str(dim), []).extend(piece[dim].values.tolist())

    # A job that has no result still has its places in the grid.
    without_result = [job for job in jobs if not job.summary]
    for name in "K", "mu":
        for job in without_result:
            if found[name] and name in job.grid:
                found[name] += np.atleast_1d(batch(name, job.grid[name])).tolist()

    axes = {}
    for name, labels in found.items():
        if any(isinstance(label, str) for label in labels):
            distinct = list(dict.fromkeys(map(str, labels)))
            axes[name] = pd.Index(distinct, dtype=object)
        elif labels:
            axes[name] = pd.Index(sorted(set(labels)))
    return axes


def _with_job_records(data: xr.Dataset, jobs: list[Job]) -> xr.Dataset:
    data = data.assign(
        job_status=("job", [job.status for job in jobs]),
        job_error=("job", [job.error for job in jobs]),
        job_warnings=("job", [" ".join(job.summary.get("warnings", [])) for job in jobs]),
        job_overrides=("job", [job.label for job in jobs]),
    )
    return data.assign_coords(job=range(len(jobs)))
