"""A run's folder. Files are written aside and moved in; summary.json comes last, and marks it complete."""

from __future__ import annotations

import json
import math
import re
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from sctorch import __version__
from sctorch.errors import InputError
from sctorch.plots.style import save_figure
from sctorch.report import Report

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
_SUMMARY = "summary.json"
_ALWAYS_WRITTEN = (_SUMMARY, "data.nc", "data.csv", "config.yaml")
_PACKAGES = ("torch", "torchdiffeq", "numba", "numpy")
_FORMULA = re.compile(r"(?![+-]?[\d.]+$)\s*[=+\-@\t\r]")


def require_usable(folder: Path) -> None:
    """Refuse, before the work, a folder that cannot be written or where a user's file would be lost."""
    _refuse_to_replace(folder, _ALWAYS_WRITTEN)
    with TemporaryDirectory(dir=folder, prefix=".writing-"):
        pass


def store(report: Report, config: dict[str, Any], folder: Path) -> None:
    """Write the report into `folder`, in place of any earlier run's results."""
    with TemporaryDirectory(dir=folder, prefix=".writing-") as temporary:
        staging = Path(temporary)
        names = _write(report, config, staging)
        _refuse_to_replace(folder, tuple(names))
        for name in [_SUMMARY, *_earlier_files(folder)]:
            (folder / name).unlink(missing_ok=True)
        for name in names:
            (staging / name).replace(folder / name)


def _write(report: Report, config: dict[str, Any], folder: Path) -> list[str]:
    """Write every file, and return their names with the summary's last."""
    import yaml

    settings = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
    versions = {f"{name}_version": version(name) for name in _PACKAGES}
    data = report.data.assign_attrs(
        format_version=FORMAT_VERSION, sctorch_version=__version__, **versions, config=settings
    )
    data.to_netcdf(folder / "data.nc", engine="h5netcdf")
    _inert(report.table).to_csv(folder / "data.csv", index=False)
    for name, figure in report.figures.items():
        save_figure(figure, folder / name)
    for name, content in {"config.yaml": settings, **report.files}.items():
        (folder / name).write_text(content, encoding="utf-8")
    names = [*sorted(path.name for path in folder.iterdir()), _SUMMARY]
    summary = {**report.summary, "format_version": FORMAT_VERSION, "files": names}
    if report.checks:
        summary["checks"] = [asdict(check) | {"passed": check.passed} for check in report.checks]
    text = json.dumps(_strict(summary, report.reasons), indent=2, allow_nan=False)
    (folder / _SUMMARY).write_text(text + "\n", encoding="utf-8")
    return names


def _earlier_files(folder: Path) -> set[str]:
    """The files here that an earlier run lists as its own."""
    try:
        summary = json.loads((folder / _SUMMARY).read_text(encoding="utf-8"))
        listed = set(summary["files"]) if "format_version" in summary else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    return listed & {path.name for path in folder.iterdir()}


def _refuse_to_replace(folder: Path, names: tuple[str, ...]) -> None:
    earlier = _earlier_files(folder)
    for name in names:
        if (folder / name).exists() and name not in earlier:
            raise InputError(
                f"{folder / name} is not from a finished run, and would be overwritten. "
                "Move it, or choose another hydra.run.dir."
            )


def _strict(value: Any, reasons: dict[str, str]) -> Any:
    """Plain JSON values. NaN and infinity become null, with the reason beside them as KEY_reason."""
    if hasattr(value, "tolist"):
        value = value.tolist()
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
