"""What an experiment hands back, and the ways of putting a batch of results into words and rows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sctorch.page import cell_text

if TYPE_CHECKING:
    from matplotlib.animation import Animation
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import DataArray, Dataset

SCORECARD_HEADER = ("Result", "Check", "Measured", "Expected", "Tolerance")
_MOST_LINES = 12
_DECIMALS = 8  # of an r that has no error


@dataclass(frozen=True)
class Check:
    """A claim that |`measured` − `expected`| ≤ `tolerance`. A NaN fails.

    Attributes:
        name: What was measured, as the scorecard shows it.
        measured: What the run found.
        expected: What theory says.
        tolerance: The largest gap that passes.

    Example:
        >>> from sctorch.report import Check
        >>> print(Check("onset", measured=1.02, expected=1, tolerance=0.05))
        pass  onset: 1.02, expected 1 ± 0.05
    """

    name: str
    measured: float
    expected: float
    tolerance: float

    @property
    def passed(self) -> bool:
        """Whether the claim holds."""
        if self.measured == self.expected:  # two infinities are equal, but have no difference
            return True
        return bool(abs(self.measured - self.expected) <= self.tolerance)

    @property
    def row(self) -> tuple[str, str, float, float, float]:
        """The cells under `SCORECARD_HEADER`."""
        verdict = "pass" if self.passed else "FAIL"
        rounded_tolerance = float(f"{self.tolerance:.2g}")
        return verdict, self.name, float(self.measured), float(self.expected), rounded_tolerance

    def __str__(self) -> str:
        return "{}  {}: {:.6g}, expected {:.6g} ± {:g}".format(*self.row)


@dataclass
class Report:
    """Everything that a run stores and prints.

    Attributes:
        summary: For summary.json. Arrays and tensors become lists.
        data: For data.nc.
        table: For data.csv.
        figures: By name, for NAME.png and NAME.pdf.
        lines: For the standard output.
        checks: For the scorecard. One failure makes the exit status 1.
        files: The text of further files, by name.
        reasons: For each key of the summary that may be NaN or infinite, why.
        tables: Further tables, by name, for NAME.csv.
        animations: What `plot.animate` returns, by name, for NAME.gif.

    Example:
        >>> import xarray
        >>> from sctorch.report import Report
        >>> data = xarray.Dataset({"r": ("K", [0.0, 0.87])}, {"K": [0.5, 2.0]})
        >>> Report({"K_c": 1.0}, data, data.to_dataframe().reset_index()).checks
        []
    """

    summary: dict[str, Any]
    data: Dataset
    table: DataFrame
    figures: dict[str, Figure] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    tables: dict[str, DataFrame] = field(default_factory=dict)
    animations: dict[str, Animation] = field(default_factory=dict)


def text_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    """A table for a terminal, with text to the left of its column and numbers to the right.

    Args:
        header: The name of each column.
        rows: The cells of each row. Numbers are shown to six figures.

    Returns:
        Its lines.

    Example:
        >>> from sctorch.report import text_table
        >>> text_table(["state", "r"], [["polarised", 0], ["consensus", 0.8660254]])[-1]
        'consensus  0.866025'
    """
    columns = []
    for name, *cells in zip(header, *rows, strict=True):
        texts = [name, *map(cell_text, cells)]
        width = max(map(len, texts))
        has_text = any(isinstance(cell, str) for cell in cells)
        pad = str.ljust if has_text else str.rjust
        columns.append([pad(text, width) for text in texts])
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]


def order_table(data: Dataset) -> DataFrame:
    """The order parameter as a table.

    Args:
        data: What `to_xarray` gives of a run or a sweep.

    Returns:
        A row for each time and member, with r, psi, status and, with several groups, the r of each.
        With more than two topics, each one's `mean_TOPIC` takes the place of psi.

    Example:
        >>> from sctorch.report import order_table
        >>> model = sc.AgentModel(sc.Population(1, [0.0, 1.0]), sc.GlobalCoupling(K=0))
        >>> list(order_table(sc.simulate(model, 1, engine="torchdiffeq").to_xarray()).columns)
        ['time', 'r', 'psi', 'status']
    """
    if "z_groups" in data:
        columns = data[["r", "psi", "status"]]
        r_groups = abs(data["z_groups"])
    else:
        columns = data[["r"]].assign(mean_on_each_topic(data)).assign(status=data["status"])
        r_groups = (data["mean_opinion_groups"] ** 2).sum("topic", skipna=False) ** 0.5
    if data.sizes["group"] > 1:
        for index, name in enumerate(data["group"].values):
            columns[f"r_group_{name}"] = r_groups.isel(group=index, drop=True)
    if not data["r"].dims:  # a table needs an axis
        return columns.expand_dims("row").to_dataframe().reset_index(drop=True)
    return columns.to_dataframe(dim_order=data["r"].dims).reset_index()


def mean_on_each_topic(data: Dataset) -> dict[str, DataArray]:
    """Internal: `mean_opinion` as the columns of a table."""
    means = data["mean_opinion"]
    topics = enumerate(data["topic"].values)
    return {f"mean_{name}": means.isel(topic=index, drop=True) for index, name in topics}


def describe_members(data: Dataset, engine: str) -> list[str]:
    """A batch of results in words.

    Args:
        data: What `to_xarray` gives of a sweep, or of a run at one time.
        engine: The name of the engine that ran it.

    Returns:
        A line for each member of a small batch, or the range of r in a large one; then a count of statuses.

    Example:
        >>> from sctorch.report import describe_members
        >>> model = sc.AgentModel(sc.Population(1, [0.0, 1.0]), sc.GlobalCoupling(K=0))
        >>> run = sc.simulate(model, 1, engine="torchdiffeq")
        >>> describe_members(run.to_xarray().isel(time=-1), run.engine)
        ['r = 0.87758256  settled', '1 settled; torchdiffeq engine']
    """
    r = data["r"]
    if r.size > _MOST_LINES:
        lines = [f"r from {float(r.min()):.8f} to {float(r.max()):.8f} over {r.size:,} runs"]
    else:
        table = order_table(data)
        table["r_error"] = data["r_error"].values.ravel() if "r_error" in data else math.nan
        lines = [_describe_member(row, r.dims) for row in table.to_dict("records")]
    statuses = Counter(data["status"].values.ravel().tolist())
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    return [*lines, f"{counts}; {engine} engine"]


def _describe_member(row: dict[Any, Any], dims: Sequence[Any]) -> str:
    words = []
    for dim in dims:
        value = row[dim] if dim == "direction" else f"{row[dim]:g}"
        words.append(f"{dim} = {value}")
    return "  ".join([*words, f"r = {_with_error(row['r'], row['r_error'])}", row["status"]])


def _with_error(r: float, error: float) -> str:
    """To the second figure of its standard error, if it has one."""
    if math.isnan(error):
        return f"{r:.{_DECIMALS}f}"
    if math.isinf(error):
        return f"{r:.3f} ± ?"
    decimals = min(1 - math.floor(math.log10(error)), _DECIMALS) if error else _DECIMALS
    return f"{r:.{decimals}f} ± {error:.{decimals}f}"
