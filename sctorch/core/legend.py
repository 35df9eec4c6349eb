"""What the entries of a variable stand for. A result keeps this, and no model, so that it always pickles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Legend:
    """For each axis of one member's value, in order: its name, and any labels along it by their names."""

    axes: Mapping[str, Mapping[str, np.ndarray]]

    def coordinates(self) -> dict[str, tuple[str, np.ndarray]]:
        """Each label's axis and values, as a Dataset takes them."""
        return {
            name: (axis, storable(values))
            for axis, labels in self.axes.items()
            for name, values in labels.items()
        }

    @property
    def has_graph(self) -> bool:
        """Whether the entries lie on the edges of a graph."""
        return False

    def graph(self, values: np.ndarray) -> Any:
        """That graph, with one member's `values`."""
        raise NotImplementedError


def storable(names: np.ndarray) -> np.ndarray:
    """As netCDF can store them: numbers, or else text."""
    if names.dtype.kind in "iuf":
        return names
    return np.array([str(name) for name in names])
