"""agents.csv and ties.csv, gathered from the parts of a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sctorch.cli.axes import Axes
from sctorch.errors import InputError
from sctorch.report import Report

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray

MOST_ROWS = 10**7  # over a gigabyte of text
MOST_UNASKED = 10**6  # rows of ties, which take a few seconds to write


@dataclass
class AgentTable:
    """All the parts of a grid add to one.

    Attributes:
        axes: Those of the whole grid.
        parts: The agents' rows so far.
        ties: Those of the ties.
        n_ties_left_out: How many rows of ties were too many to write.
    """

    axes: Axes = field(default_factory=dict)
    parts: list[DataFrame] = field(default_factory=list)
    ties: list[DataFrame] = field(default_factory=list)
    n_ties_left_out: int = 0

    @property
    def n_members(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def require_room(self, n_agents: int) -> None:
        """Refuse a grid that is too large before it has run."""
        n_rows = n_agents * self.n_members
        if n_rows > MOST_ROWS:
            raise InputError(
                f"agents.csv would have {n_rows:,} rows, and the limit is {MOST_ROWS:,}. "
                "Use a smaller grid or fewer agents, or leave out keep_agents."
            )

    def has_room_for_ties(self, n_edges: int, is_asked_for: bool) -> bool:
        """If one part of the grid has none, no part is written."""
        n_rows = n_edges * self.n_members
        if n_rows > (MOST_ROWS if is_asked_for else MOST_UNASKED):
            self.n_ties_left_out = n_rows
            self.ties.clear()
        return not self.n_ties_left_out

    def joined(self, parts: list[DataFrame]) -> DataFrame:
        """With the axes as its first columns, and the members in the order of the grid."""
        import pandas as pd

        table = pd.concat(parts, ignore_index=True)
        keys = [key for key in self.axes if key in table]
        table = table[[*keys, *table.columns.drop(keys)]]
        if len(parts) == 1:
            return table
        places = {key: {value: place for place, value in enumerate(self.axes[key])} for key in keys}
        return table.sort_values(keys, key=lambda column: column.map(places[column.name]), kind="stable")

    def add_to(self, report: Report) -> None:
        """The tables, and a line on each."""
        if self.parts:
            report.tables["agents"] = self.joined(self.parts)
            report.lines.append("Each agent's result is in agents.csv.")
        if self.ties:
            report.tables["ties"] = self.joined(self.ties)
            report.lines.append("The last tie on each edge is in ties.csv.")
        if self.n_ties_left_out:
            report.lines.append(
                f"ties.csv is left out, since it would have {self.n_ties_left_out:,} rows. The limit is "
                f"{MOST_UNASKED:,}, or {MOST_ROWS:,} with keep_agents=true."
            )


def edge_list(ties: DataArray, directed: bool) -> DataFrame:
    """A row for each member and edge of `ties_last`. The two ties of an undirected edge are equal."""
    if not directed:
        ties = ties.isel(edge=(ties["source"] <= ties["target"]).values)
    return ties.to_dataframe("tie").reset_index().drop(columns="edge")
