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
    """The best values that `fit` found, and how far to trust them. Printing it gives a summary.

    Attributes:
        estimates: Each fitted parameter by its name: a tensor with no axes, or `[G, G]` for "matrix".
        intervals: The low and the high end of each 95% interval: `[2]`, or `[2, G, G]`. An end is infinite
            where the data set none within the bounds.
        model: The model with the estimates in place.
        table: A row for each observed number, with the columns `observed` and `fitted`, after `t` and
            `series` or, for a panel, `id` and the angle in the `first` wave.
        rms: The root mean square of the residuals.
        converged: Whether the search came to rest. If not, this is its best result.
        fits_well: Whether the residuals look like noise.
        undetermined: The parameters, or entries of the matrix, for which quite different values fit as well.
        notes: The warnings about this fit.

    Example:
        >>> pair = sc.Population(rho=1, phi=[-1, 1])
        >>> guess = sc.AgentModel(pair, sc.GlobalCoupling(K=1))
        >>> fit = sc.fit(guess, {"t": [0.25, 0.5, 1, 2], "r": [0.70, 0.83, 0.92, 0.95]}, starts=1)
        >>> round(fit.estimates["K"].item(), 1), fit.intervals["K"].round(decimals=1).tolist()
        (2.1, [1.9, 2.3])
        >>> list(fit.table.columns)
        ['t', 'series', 'observed', 'fitted']
    """

    estimates: dict[str, Tensor]
    intervals: dict[str, Tensor]
    model: Model
    table: DataFrame
    rms: float
    converged: bool
    fits_well: bool
    undetermined: list[str]
    notes: list[str]
    _labels: list[str] = field(kw_only=True)  # a name for each number of the estimates
    _curves: DataFrame | None = field(kw_only=True)  # the fitted series at many times; None for a panel

    def plot(self) -> Figure:
        """Draw the fit against the data, and the residuals.

        Returns:
            The Matplotlib figure.
        """
        # Found by name, as pandas finds its plotting: results do not depend on the layer that draws them.
        return import_module("sctorch.plot.fit").plot_fit(self.table, self._curves, self._lines())

    def _lines(self) -> list[str]:
        """One for each estimated number."""
        values = []
        ends = []
        for name, estimate in self.estimates.items():
            values += estimate.flatten().tolist()
            ends += self.intervals[name].reshape(2, -1).T.tolist()

        lines = []
        for label, value, (low, high) in zip(self._labels, values, ends, strict=True):
            line = f"{label} = {value:.5g}, 95% interval {low:.5g} to {high:.5g}"
            if label in self.undetermined:
                line += " (undetermined)"
            lines.append(line)
        return lines

    def __repr__(self) -> str:
        verdict = f"rms residual {self.rms:.3g} over {len(self.table)} values"
        if not self.converged:
            verdict += "; did not converge"
        if not self.fits_well:
            verdict += "; fits badly"
        return "\n".join([*self._lines(), verdict])
