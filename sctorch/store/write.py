"""The files of a result. This is loaded before a config is checked, so it imports its libraries late."""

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
from sctorch.store.files import FORMAT_VERSION, checksum, damage_error
from sctorch.store.folder import CHECKSUMS, ResultFolder

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset

CONFIG_FILE = "config.yaml"
_PACKAGES = ("torch", "torchdiffeq", "numba", "numpy")  # whose versions can change a result's last digits

# Text that a spreadsheet would run. A number with a sign is harmless.
_FORMULA = re.compile(r"(?![+-]?[\d.]+$)\s*[=+\-@\t\r]")


def store(report: Report, config: dict[str, Any], folder: Path) -> Path | None:
    """Write a run's report and config into `folder`. Return where an earlier result there has moved."""
    import yaml

    settings = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
    report.data = report.data.assign_attrs(config=settings)
    report.files = {CONFIG_FILE: settings, **report.files}
    return put_report(report, ResultFolder.of_run(folder))


def put_report(report: Report, folder: ResultFolder) -> Path | None:
    """Make `report` the result that `folder` holds. Return where an earlier result there has moved."""
    return folder.put(lambda staging: _write_report(report, folder.at(staging)))


def _write_report(report: Report, folder: ResultFolder) -> None:
    _write_netcdf(_with_versions(report.data), folder.data_file)
    _without_formulas(report.table).to_csv(folder.table_file, index=False)
    for name, table in report.tables.items():
        _without_formulas(table).to_csv(folder.path / f"{name}.csv", index=False)
    for name, figure in report.figures.items():
        save_figure(figure, folder.path / name)
    for name, animation in report.animations.items():
        animation.save(folder.path / f"{name}.gif")
    for name, content in report.files.items():
        (folder.path / name).write_text(content, encoding="utf-8")
    _write_index(report, folder)


def _write_index(report: Report, folder: ResultFolder) -> None:
    """The summary, with the names and digests of all the files that were written before it."""
    checksums = {path.name: checksum(path) for path in sorted(folder.path.iterdir())}
    index = {
        **report.summary,
        "format_version": FORMAT_VERSION,
        "files": [*checksums, folder.index_name],
        CHECKSUMS: checksums,
    }
    if report.checks:
        index["checks"] = [asdict(check) | {"passed": check.passed} for check in report.checks]
    with folder.index_file.open("w", encoding="utf-8") as file:
        json.dump(_strict_json(index, report.reasons), file, indent=2, allow_nan=False)
        file.write("\n")


def _with_versions(data: Dataset) -> Dataset:
    from importlib.metadata import version

    versions = {f"{name}_version": version(name) for name in _PACKAGES}
    return data.assign_attrs(format_version=FORMAT_VERSION, sctorch_version=__version__, **versions)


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
        except PermissionError:  # the file may be sound, and running again would not help
            raise
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise damage_error(path) from error
        yield data


def _strict_json(value: Any, reasons: dict[str, str]) -> Any:
    """Plain JSON values. NaN and infinity become null, with the reason beside them as KEY_reason."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str):
        return sys.intern(str(value))  # a grid has a million copies of a few words
    if isinstance(value, list | tuple):
        return [_strict_json(item, reasons) for item in value]
    if isinstance(value, dict):
        strict = {}
        for key, item in value.items():
            strict[key] = _strict_json(item, reasons)
            fault = _why_not_finite(item)
            if fault:
                strict[f"{key}_reason"] = reasons.get(key, fault)
        return strict
    if _why_not_finite(value):
        return None
    return value


def _why_not_finite(value: Any) -> str | None:
    """A word for the first number in `value` that is not finite, if there is one."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        faults = filter(None, map(_why_not_finite, value))
        return next(faults, None)
    if isinstance(value, float) and not math.isfinite(value):
        return "undefined" if math.isnan(value) else "infinite"
    return None


def _without_formulas(table: DataFrame) -> DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""

    def quote(cell: Any) -> Any:
        if isinstance(cell, str) and _FORMULA.match(cell):
            return f"'{cell}"
        return cell

    table = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        # A long column has few distinct words, so each is looked at once.
        quoted = {cell: quote(cell) for cell in table[name].unique()}
        table[name] = table[name].map(quoted)
    return table.rename(columns=quote)
