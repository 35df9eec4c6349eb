"""Some of the members of a batch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

# From a batched tensor, and the number of its last axes that are not batch axes, to some members' entries.
Pick = Callable[[Tensor, int], Tensor]


def take(values: Tensor, batch_shape: torch.Size, index: np.ndarray, event_axes: int) -> Tensor:
    """The entries of `values` for the members `index` of the flattened batch."""
    event_shape = values.shape[values.ndim - event_axes :]
    shape = batch_shape or (1,)
    places = tuple(torch.as_tensor(i, device=values.device) for i in np.unravel_index(index, shape))
    return values.expand((*shape, *event_shape))[places]


@dataclass(frozen=True)
class Picking:
    """Picks the members `index` of the flattened batch, and leaves alone what all members share."""

    batch_shape: torch.Size
    index: np.ndarray

    def __call__(self, values: Tensor, event_axes: int) -> Tensor:
        if values.ndim <= event_axes:
            return values
        return take(values, self.batch_shape, self.index, event_axes)

    def then(self, other: "Picking") -> "Picking":
        """Those that `other` picks from among these."""
        return Picking(self.batch_shape, self.index[other.index])

    def put_back(self, values: Tensor, event_axes: int) -> Tensor:
        """From the picked members' entries to the whole batch. The first stands in for the absent."""
        if values.ndim <= event_axes:
            return values
        picked = values.expand(len(self.index), *values.shape[1:])
        return picked[torch.as_tensor(self._rows, device=values.device)].unflatten(0, (1, *self.batch_shape))[
            0
        ]

    @cached_property
    def _rows(self) -> np.ndarray:
        rows = np.zeros(self.batch_shape.numel(), np.int64)
        rows[self.index] = np.arange(len(self.index))
        return rows


def first_member(values: Tensor, event_axes: int) -> Tensor:
    """Picks one member, without any batch axis."""
    return values[(0,) * max(values.ndim - event_axes, 0)]
