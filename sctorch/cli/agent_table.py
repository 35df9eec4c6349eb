"""agents.csv, gathered from the parts of a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sctorch.cli.axes import Axes
from sctorch.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_ROWS = 10**7  # over a gigabyte of text


@dataclass
class AgentTable:
    """All the parts of a grid add to one.

    Attributes:
        axes: Those of the whole grid.
        parts: The rows so far.
    """

    axes: Axes = field(default_factory=dict)
    parts: list[DataFrame] = field(default_factory=list)

    def expect(self, axes: Axes, n_agents: int) -> None:
        """Note the grid, and refuse one that is too large before it has run."""
        n_rows = n_agents * math.prod(map(len, axes.values()))
        if n_rows > MOST_ROWS:
            raise InputError(
                f"agents.csv would have {n_rows:,} rows, and the limit is {MOST_ROWS:,}. "
                "Use a smaller grid or fewer agents, or leave out keep_agents."
            )
        self.axes = axes

    def add(self, rows: DataFrame, values: dict[str, Any]) -> None:
        """`values` holds this part's one value on each axis that its rows do not name."""
        lacking = {key: value for key, value in values.items() if key not in rows}
        self.parts.append(rows.assign(**lacking))

    def joined(self) -> DataFrame:
        """With the axes as its first columns, and the members in the order of the grid."""
        import pandas as pd

        table = pd.concat(self.parts, ignore_index=True)
        keys = [key for key in self.axes if key in table]
        table = table[[*keys, *table.columns.drop(keys)]]
        if len(self.parts) == 1:
            return table
        places = {key: {value: place for place, value in enumerate(self.axes[key])} for key in keys}
        return table.sort_values(keys, key=lambda column: column.map(places[column.name]), kind="stable")
