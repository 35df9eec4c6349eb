"""Open what the command line wrote."""

import os
from pathlib import Path

import xarray as xr

from sctorch.errors import InputError, warn
from sctorch.store.chunks import MISSING, ChunkedGrid
from sctorch.store.collect import collect
from sctorch.store.files import damage_error, require_known_format
from sctorch.store.folder import ResultFolder
from sctorch.store.jobs import plan_file, read_jobs
from sctorch.store.unfinished import GRID_FILE, latest_place_of_chunks
from sctorch.store.write import open_netcdf


def open_results(folder: str | os.PathLike[str]) -> xr.Dataset:
    """The results of a run or of a multirun of the command line, finished or not, loaded into memory.

    What has not been computed is NaN, has the status "missing", and draws a `ResultWarning`.

    Args:
        folder: The folder that the command printed: a run's `hydra.run.dir`, or a multirun's
            `hydra.sweep.dir`. A folder within it, such as a job's `0` or `earlier/1`, opens too.

    Returns:
        For a run, its data.nc. That of a simulation or a sweep has `r`, `psi`, `z` and `status` over the axes
        of its grid, such as `K` and `mu`, and `z_groups` over `group` as well. A sweep also has `period`,
        `r_min`, `r_max` and `r_average`, and with noisy agents `r_error`, `susceptibility` and `binder`. The
        attribute `config` of a finished run holds its settings. With more than two topics, `mean_opinion` and
        `mean_opinion_groups`, over `topic`, take the place of `psi`, `z` and `z_groups`. Adaptive ties add
        `echo_chambers`, and a simulation keeps `ties_last` and `anchors_last`.

        For a multirun, the jobs' summaries with an axis for each swept key, and `job_status`, `job_error`,
        `job_warnings` and `job_overrides` over `job`. If `seed` is an axis, the main quantity also has its
        mean and spread over it, such as `r_mean` and `r_std`.

    Raises:
        ValueError: If the folder holds no results, or they are damaged, or a later sctorch wrote them.

    Example:
        Two opposed camps come to rest at r = √(1 − 1/K²).

        >>> import contextlib, io
        >>> from sctorch.cli.main import main
        >>> command = "experiment=sweep orientation.phi0=0 N=4 K=[2,3] hydra.run.dir=camps"
        >>> with contextlib.redirect_stdout(io.StringIO()):
        ...     exit_status = main(command.split())
        >>> data = sc.open_results("camps")
        >>> data["r"].dims
        ('K',)
        >>> round(data["r"].sel(K=2).item(), 4)
        0.866
    """
    folder = Path(folder).expanduser()
    data = _open(folder)
    _warn_if_incomplete(data, folder)
    return data


def _open(folder: Path) -> xr.Dataset:
    if plan_file(folder).is_file():  # a multirun removes its plan once every job has ended
        data, _ = collect(read_jobs(folder))
        return data
    if (folder / GRID_FILE).is_file():  # the chunks of an unfinished run, named by the warning below
        return ChunkedGrid.open(folder)

    unfinished = latest_place_of_chunks(folder)
    for result in ResultFolder.of_multirun(folder), ResultFolder.of_run(folder):
        index = result.read_index()
        if index:
            require_known_format(index["format_version"], result.index_file)
            if unfinished:
                warn(f"This is the finished result. Another run is unfinished: open {unfinished}.")
            with open_netcdf(result.data_file) as data:
                return data.load()
        if result.damaged_files():
            raise damage_error(result.index_file)
    if unfinished:
        return ChunkedGrid.open(unfinished)

    fault = "holds no results yet" if folder.is_dir() else "holds no results, and is not a folder"
    raise InputError(
        f"{folder} {fault}. "
        "Give the folder that a run printed: its hydra.run.dir, or a multirun's hydra.sweep.dir."
    )


def _warn_if_incomplete(data: xr.Dataset, folder: Path) -> None:
    if "job_status" in data:
        n_bad = int((data["job_status"] != "finished").sum())
        if n_bad:
            warn(f"{n_bad} of {data.sizes['job']} jobs in {folder} failed or are unfinished. See job_status.")
    elif "status" in data and "job" not in data:
        n_missing = int((data["status"] == MISSING).sum())
        if n_missing:
            warn(f"{folder} is unfinished: {n_missing:,} of {data['status'].size:,} runs are missing.")
