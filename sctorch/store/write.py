"""The files of a result."""

from __future__ import annotations

import io
import json
import math
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sctorch import __version__
from sctorch.plot.style import save_figure
from sctorch.report import Report
from sctorch.store.folder import CHECKSUMS, FORMAT_VERSION, Shelf, checksum, damaged

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset

SUMMARY = "summary.json"
ALWAYS_WRITTEN = (SUMMARY, "data.nc", "data.csv", "config.yaml")
_PACKAGES = ("torch", "torchdiffeq", "numba", "numpy")
_FORMULA = re.compile(r"(?![+-]?[\d.]+$)\s*[=+\-@\t\r]")


def store(report: Report, config: dict[str, Any], folder: Path) -> Path | None:
    """Write a run's report into `folder`. Return the place to which an earlier result there has moved."""
    import yaml

    settings = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
    report.data = report.data.assign_attrs(config=settings)
    report.files = {"config.yaml": settings, **report.files}
    return Shelf(folder, SUMMARY).put(lambda staging: write(report, staging, "data", SUMMARY))


def write(report: Report, folder: Path, stem: str, index: str) -> None:
    """Write STEM.nc, STEM.csv, the figures and further files, and an index that holds the summary."""
    from importlib.metadata import version

    versions = {f"{name}_version": version(name) for name in _PACKAGES}
    data = report.data.assign_attrs(format_version=FORMAT_VERSION, sctorch_version=__version__, **versions)
    _write_netcdf(data, folder / f"{stem}.nc")
    _inert(report.table).to_csv(folder / f"{stem}.csv", index=False)
    for name, figure in report.figures.items():
        save_figure(figure, folder / name)
    for name, content in report.files.items():
        (folder / name).write_text(content, encoding="utf-8")
    checksums = {path.name: checksum(path) for path in sorted(folder.iterdir())}
    summary = {
        **report.summary,
        "format_version": FORMAT_VERSION,
        "files": [*checksums, index],
        CHECKSUMS: checksums,
    }
    if report.checks:
        summary["checks"] = [asdict(check) | {"passed": check.passed} for check in report.checks]
    with (folder / index).open("w", encoding="utf-8") as file:
        json.dump(_strict(summary, report.reasons), file, indent=2, allow_nan=False)
        file.write("\n")


def _write_netcdf(data: Dataset, path: Path) -> None:
    """By way of memory, because HDF5 can crash the process when it meets a full disk."""
    image = io.BytesIO()
    data.to_netcdf(image, engine="h5netcdf")  # type: ignore[call-overload, unused-ignore]
    path.write_bytes(image.getbuffer())


@contextmanager
def open_netcdf(path: Path) -> Iterator[Dataset]:
    """Through a file of our own, because HDF5 would lock it, which some file systems refuse."""
    import xarray

    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
            data = stack.enter_context(xarray.open_dataset(file, engine="h5netcdf"))
        except PermissionError:
            raise
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise damaged(path) from error
        yield data


def _strict(value: Any, reasons: dict[str, str]) -> Any:
    """Plain JSON values. NaN and infinity become null, with the reason beside them as KEY_reason."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str):
        return sys.intern(str(value))  # a grid has a million copies of a few words
    if isinstance(value, list | tuple):
        return [_strict(item, reasons) for item in value]
    if isinstance(value, dict):
        result = {}
        for key, item in value.items():
            result[key] = _strict(item, reasons)
            if fault := _not_finite(item):
                result[f"{key}_reason"] = reasons.get(key, fault)
        return result
    return None if _not_finite(value) else value


def _not_finite(value: Any) -> str | None:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return next(filter(None, map(_not_finite, value)), None)
    if isinstance(value, float) and not math.isfinite(value):
        return "undefined" if math.isnan(value) else "infinite"
    return None


def _inert(table: DataFrame) -> DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""

    def quote(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    table = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map({cell: quote(cell) for cell in table[name].unique()})
    return table.rename(columns=quote)
