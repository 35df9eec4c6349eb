"""A survey that is yet to be read. Nothing here imports torch or pandas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sctorch as sc


@dataclass(frozen=True)
class Survey:
    """The arguments of `read_survey`."""

    path: Any
    arguments: dict[str, Any]
    items: list[str]  # the columns whose pairs `experiment=survey` ranks, if it was given more than two

    def build(self) -> sc.Population:
        return sc.read_survey(self.path, **self.arguments)

    def pair_reader(self) -> Callable[[str, str], sc.Population]:
        """Parses the file once, and gives a function from any two of `items` to their population.

        That raises `NoUsableRows` if nobody answered both. `x_scale` and `y_scale` stay with their columns.
        """
        from sctorch.readers.request import Request
        from sctorch.readers.survey import pair_reader

        return pair_reader(self.path, Request.parse(**self.arguments), self.items)
