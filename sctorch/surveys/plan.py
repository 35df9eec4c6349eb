"""A survey that is yet to be read. Nothing here imports torch or pandas."""

from __future__ import annotations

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
