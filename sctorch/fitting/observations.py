"""What was observed, as one vector of numbers, and how far a run is from it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from sctorch.population import Population

ObservationKind = Literal["r", "groups", "panel"]


@dataclass(frozen=True)
class Observations:
    """`values[n]` was seen at `times[time_index[n]]`, in the series `series_index[n]`.

    Attributes:
        kind: What the series are. For "r" there is one. For "groups", series 2g is the x of group g, and
            series 2g + 1 its y. For "panel", each is an agent's angle.
        times: The distinct times, in order, on the model's clock.
        time_index: Each value's place in `times`, `[n]`.
        series_index: Each value's series, `[n]`.
        values: The observed numbers `[n]`.
        weights: Their weights `[n]`, whose mean is 1.
    """

    kind: ObservationKind
    times: np.ndarray
    time_index: np.ndarray
    series_index: np.ndarray
    values: Tensor
    weights: Tensor

    @classmethod
    def of(
        cls, kind: ObservationKind, t: np.ndarray, series_index: np.ndarray, values: Any, weights: Any = 1
    ) -> "Observations":
        """From each value's own time, and weights in any unit."""
        times, time_index = np.unique(t, return_inverse=True)
        values = torch.tensor(np.asarray(values, float))
        weights = weights * torch.ones_like(values)
        return cls(kind, times, time_index, series_index, values, weights / weights.mean())

    def __len__(self) -> int:
        return len(self.values)

    def counterparts(self, series: Tensor) -> Tensor:
        """The model's number `[B, n]` for each observed one, from every series `[time, B, series]`."""
        return series[self.time_index, :, self.series_index].T

    def residuals(self, series: Tensor) -> Tensor:
        """Model minus data `[B, n]`, weighted, from every series `[time, B, series]`."""
        gap = self.counterparts(series) - self.values
        if self.kind == "panel":
            gap = wrapped(gap)
        return gap * self.weights.sqrt()


def wrapped(angles: Tensor) -> Tensor:
    """The same angles, between −π and π."""
    return torch.atan2(angles.sin(), angles.cos())


def read_panel(first: Population, second: Population, places: np.ndarray, elapsed: float) -> Observations:
    """The orientation in the second wave of each person who has a place in the first, and a weight there."""
    compared = (places >= 0) & (first.weight.numpy()[places] > 0)
    agents = places[compared]
    angles = second.phi.detach().cpu().numpy()[compared]
    return Observations.of("panel", np.full(len(agents), elapsed), agents, angles, first.weight[agents])
