"""What an experiment hands back, and the ways of putting a batch of results into words and rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sctorch.page import cell_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset

SCORECARD_HEADER = ("Result", "Check", "Measured", "Expected", "Tolerance")
_MOST_LINES = 12


@dataclass(frozen=True)
class Check:
    """A claim that `measured` is within `tolerance` of `expected`."""

    name: str
    measured: float
    expected: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return bool(self.measured == self.expected or abs(self.measured - self.expected) <= self.tolerance)

    @property
    def row(self) -> tuple[str, str, float, float, float]:
        """The cells under `SCORECARD_HEADER`."""
        verdict, tolerance = "pass" if self.passed else "FAIL", float(f"{self.tolerance:.2g}")
        return verdict, self.name, float(self.measured), float(self.expected), tolerance

    def __str__(self) -> str:
        return "{}  {}: {:.6g}, expected {:.6g} ± {:g}".format(*self.row)


@dataclass
class Report:
    """Everything that a run stores and prints."""

    summary: dict[str, Any]  # summary.json; arrays and tensors become lists
    data: Dataset  # data.nc
    table: DataFrame  # data.csv
    figures: dict[str, Figure] = field(default_factory=dict)  # NAME.png and NAME.pdf
    lines: list[str] = field(default_factory=list)  # standard output
    checks: list[Check] = field(default_factory=list)  # one failure makes the exit status non-zero
    files: dict[str, str] = field(default_factory=dict)  # further text files, by name
    reasons: dict[str, str] = field(default_factory=dict)  # why a key of the summary may be NaN or infinite


def text_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    """Lines for a terminal, with text to the left of its column and numbers to the right."""
    columns = []
    for name, *cells in zip(header, *rows, strict=True):
        texts = [name, *map(cell_text, cells)]
        pad = str.ljust if any(isinstance(cell, str) for cell in cells) else str.rjust
        columns.append([pad(text, max(map(len, texts))) for text in texts])
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]


def order_table(data: Dataset) -> DataFrame:
    """A row for each time and member: r, psi, status and, with several groups, the r of each."""
    columns = data[["r", "psi", "status"]]
    if data.sizes["group"] > 1:
        for index, name in enumerate(data["group"].values):
            columns[f"r_group_{name}"] = abs(data["z_groups"].isel(group=index, drop=True))
    if not data["r"].dims:
        return columns.expand_dims("row").to_dataframe().reset_index(drop=True)
    return columns.to_dataframe(dim_order=data["r"].dims).reset_index()


def describe_members(data: Dataset, engine: str) -> list[str]:
    """A line for each member of a small batch, or the range of r in a large one."""
    r, status = data["r"], data["status"]
    counts = ", ".join(f"{n:,} {name}" for name, n in Counter(status.values.ravel().tolist()).items())
    if r.size > _MOST_LINES:
        lines = [f"r from {float(r.min()):.8f} to {float(r.max()):.8f} over {r.size:,} runs"]
    else:
        lines = []
        for row in order_table(data).to_dict("records"):
            where = "".join(f"{dim} = {row[dim]:{'' if dim == 'direction' else 'g'}}  " for dim in r.dims)
            lines.append(f"{where}r = {row['r']:.8f}  {row['status']}")
    return [*lines, f"{counts}; {engine} engine"]
