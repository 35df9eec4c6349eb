"""A function of time that is straight between given points, as every built-in schedule is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.members import Pick


@dataclass(frozen=True)
class Knots:
    """It is level before the first point and after the last. Two points at one time make a jump.

    At the time of a jump it has the later value. Both arrays are `[*batch, n]`, and need not have every
    batch axis.
    """

    times: np.ndarray
    values: np.ndarray

    @classmethod
    def through(cls, times: Sequence[Tensor], values: Sequence[Tensor]) -> "Knots":
        """From a time `[*batch]` and a value `[*batch]` for each point."""
        return cls(_side_by_side(times), _side_by_side(values))

    def at(self, t: np.ndarray) -> np.ndarray:
        """The values at the times `t`, whose last axes broadcast with the batch."""
        if self.times.ndim == 1:
            n_passed = np.searchsorted(self.times, t, "right")
        else:
            n_passed = (self.times <= t[..., None]).sum(-1)
        before = np.maximum(n_passed - 1, 0)
        after = np.minimum(n_passed, self.times.shape[-1] - 1)

        start = _entries(self.times, before)
        duration = np.where(after > before, _entries(self.times, after) - start, np.inf)
        first = _entries(self.values, before)
        return first + (_entries(self.values, after) - first) * ((t - start) / duration)

    def seen_from(self, t: float) -> "Knots":
        """The same function, on a clock that starts at t."""
        return Knots(self.times - t, self.values)

    def select_members(self, pick: Pick) -> "Knots":
        times = pick(torch.from_numpy(self.times), 1)
        values = pick(torch.from_numpy(self.values), 1)
        return Knots(times.numpy(), values.numpy())


def _side_by_side(columns: Sequence[Tensor]) -> np.ndarray:
    return as_array(torch.stack(torch.broadcast_tensors(*columns), -1))


def _entries(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    """For each member, the entries `index` of its own row of `table`."""
    members = np.indices(table.shape[:-1], sparse=True)
    return table[(*members, index)]
