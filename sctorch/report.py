"""What an experiment hands back, and the ways of putting a batch of results into words and rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset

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

    def __str__(self) -> str:
        verdict = "pass" if self.passed else "FAIL"
        expected = f"{self.expected:.6g} ± {self.tolerance:.2g}"
        return f"{verdict}  {self.name}: {self.measured:.6g}, expected {expected}"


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
