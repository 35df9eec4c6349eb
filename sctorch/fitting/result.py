"""What `fit` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING

from pandas import DataFrame
from torch import Tensor

from sctorch.models import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The best values found. Each of `intervals` has the low and the high end on its first axis."""

    estimates: dict[str, Tensor]
    intervals: dict[str, Tensor]
    model: Model  # with the estimates in place
    table: DataFrame  # a row for each observed number, beside its fitted value
    rms: float  # of the residuals
    converged: bool
    fits_well: bool
    undetermined: list[str]
    notes: list[str]  # the warnings that were issued
    _labels: list[str] = field(kw_only=True)
    _curves: DataFrame | None = field(kw_only=True)  # the fitted series at many times; None for a panel

    def plot(self) -> Figure:
        """The fit against the data, and the residuals."""
        # Found by name, as pandas finds its plotting: results do not depend on the layer that draws them.
        return import_module("sctorch.plot.fit").plot_fit(self.table, self._curves, self._lines())

    def _lines(self) -> list[str]:
        values = [x for each in self.estimates.values() for x in each.flatten().tolist()]
        ends = [pair for each in self.intervals.values() for pair in each.reshape(2, -1).T.tolist()]
        return [
            f"{label} = {value:.5g}, 95% interval {low:.5g} to {high:.5g}"
            + " (undetermined)" * (label in self.undetermined)
            for label, value, (low, high) in zip(self._labels, values, ends, strict=True)
        ]

    def __repr__(self) -> str:
        verdict = "; did not converge" * (not self.converged) + "; fits badly" * (not self.fits_well)
        return "\n".join(
            [*self._lines(), f"rms residual {self.rms:.3g} over {len(self.table)} values{verdict}"]
        )
