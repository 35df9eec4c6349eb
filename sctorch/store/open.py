"""Open what the command line wrote."""

import os
from pathlib import Path

import xarray as xr

from sctorch.errors import InputError, warn
from sctorch.store import chunks, jobs
from sctorch.store.collect import collect
from sctorch.store.folder import Shelf, damaged, require_known_format
from sctorch.store.write import SUMMARY, open_netcdf


def open_results(folder: str | os.PathLike[str]) -> xr.Dataset:
    """The results in the folder of a run or of a multirun, finished or not, loaded into memory.

    What has not been computed is NaN, with the status "missing", and draws a warning.
    """
    folder = Path(folder).expanduser()
    data = _open(folder)
    if "job_status" in data and (count := int((data["job_status"] != "finished").sum())):
        warn(f"{count} of {data.sizes['job']} jobs in {folder} failed or are unfinished. See job_status.")
    elif "status" in data and (count := int((data["status"] == chunks.MISSING).sum())) and "job" not in data:
        warn(f"{folder} is unfinished: {count:,} of {data['status'].size:,} runs are missing.")
    return data


def _open(folder: Path) -> xr.Dataset:
    if (folder / jobs.RECORDS / jobs.PLAN).is_file():
        return collect(jobs.read_jobs(folder))[0]
    if (folder / chunks.PLAN).is_file():
        return chunks.ChunkedGrid.open(folder)
    begun = sorted(folder.glob(f"{chunks.UNFINISHED}/*/{chunks.PLAN}"), key=lambda path: path.stat().st_mtime)
    for index, name in ((jobs.INDEX, "sweep.nc"), (SUMMARY, "data.nc")):
        if found := Shelf(folder, index).read():
            require_known_format(found["format_version"], folder / index)
            if begun:
                warn(f"This is the finished result. Another run is unfinished: open {begun[-1].parent}.")
            with open_netcdf(folder / name) as data:
                return data.load()
        if Shelf(folder, index).damage():
            raise damaged(folder / index)
    if begun:
        return chunks.ChunkedGrid.open(begun[-1].parent)
    raise InputError(
        f"{folder} holds no results{' yet' if folder.is_dir() else ', and is not a folder'}. "
        "Give the folder that a run printed: its hydra.run.dir, or a multirun's hydra.sweep.dir."
    )
