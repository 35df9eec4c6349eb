"""What `fit` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from pandas import DataFrame
from torch import Tensor

from sctorch.core.display import Display
from sctorch.fitting.panel.account import WaveAccount
from sctorch.models import Model
from sctorch.population.questions import Question

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Estimate:
    """One fitted number, with its 95% interval."""

    label: str
    value: float
    low: float
    high: float
    is_undetermined: bool

    def __str__(self) -> str:
        return f"{self.label} = {self.in_words()}"

    def in_words(self) -> str:
        line = f"{self.value:.5g}, 95% interval {self.low:.5g} to {self.high:.5g}"
        return f"{line} (undetermined)" if self.is_undetermined else line


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The best values that `fit` found, and how far to trust them. Printing it gives a summary.

    Attributes:
        estimates: Each fitted parameter by its name: a tensor with no axes, or `[G, G]` for "matrix".
        intervals: The low and the high end of each 95% interval: `[2]`, or `[2, G, G]`. An end is infinite
            where the data set none within the bounds.
        model: The model with the estimates in place.
        table: A row for each observed number, with the columns `observed` and `fitted`, after `t` and
            `series` or, for a panel, `id` and the angle in the `first` wave. A panel also has its answers on
            their own scales: `x_first`, `x_second`, `x_fitted`, `x_without_influence`, and the same for y.
        rms: The root mean square of the residuals.
        converged: Whether the search came to rest. If not, this is its best result.
        fits_well: Whether the residuals look like noise.
        undetermined: The parameters, or entries of the matrix, for which quite different values fit as well.
        notes: The warnings about this fit.
        findings: What the fitted model says, in sentences, and in a survey's own words.
        assumptions: What the method took for granted, in sentences.
        answer_noise: For a panel with noisy or rounded answers, the standard deviation of the noise in x and
            in y, in points of the scale, as it was stated or estimated. Otherwise None.
        waves: For each wave of a panel, its `source`, `filters` and `questions`, `n_compared`, and the
            number `not_compared` for each reason.
        elapsed: The time between those waves, or None for a series.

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
    # These have defaults for the sake of fits that were saved without them.
    findings: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    answer_noise: tuple[float, float] | None = None
    waves: Sequence[WaveAccount] = ()
    elapsed: float | None = None
    _questions: tuple[Question, ...] = field(default=(), kw_only=True)  # of a panel
    _labels: list[str] = field(kw_only=True)  # a name for each number of the estimates
    _curves: DataFrame | None = field(kw_only=True)  # the fitted series at many times; None for a panel

    def plot(self) -> Figure:
        """Draw the fit against the data, and the residuals.

        Returns:
            The Matplotlib figure.
        """
        # Found by name, as pandas finds its plotting: results do not depend on the layer that draws them.
        draw = import_module("sctorch.plot.fit").plot_fit
        return draw(self.table, self._curves, list(map(str, self.each_estimate())), self._questions)

    def to_html(self, path: str | Path) -> None:
        """Write one page that says what was estimated, what was assumed, and each doubt.

        Args:
            path: The file to write, which needs no other.

        Example:
            >>> pair = sc.Population(rho=1, phi=[-1, 1])
            >>> guess = sc.AgentModel(pair, sc.GlobalCoupling(K=1))
            >>> fit = sc.fit(guess, {"t": [0.25, 0.5, 1, 2], "r": [0.70, 0.83, 0.92, 0.95]}, starts=1)
            >>> fit.to_html("fit.html")
        """
        page = import_module("sctorch.analysis.fit_text").fit_page(self, self.plot())
        import_module("sctorch.analysis.page_files").write_page(page, Path(path))

    def each_estimate(self) -> list[Estimate]:
        """Internal: one for each estimated number."""
        values = []
        ends = []
        for name, estimate in self.estimates.items():
            values += estimate.flatten().tolist()
            ends += self.intervals[name].reshape(2, -1).T.tolist()
        return [
            Estimate(label, value, low, high, label in self.undetermined)
            for label, value, (low, high) in zip(self._labels, values, ends, strict=True)
        ]

    @property
    def is_panel(self) -> bool:
        """Internal: whether the data were two waves, and not a series."""
        return self._curves is None

    def __repr__(self) -> str:
        return "\n".join([*map(str, self.each_estimate()), *self._remarks()])

    def _repr_html_(self) -> str:
        rows = [(estimate.label, estimate.in_words()) for estimate in self.each_estimate()]
        return Display("Fit", rows, self._remarks()).html()

    def _remarks(self) -> list[str]:
        verdicts = [f"rms residual {self.rms:.3g} over {len(self.table)} values"]
        if self._questions:  # its rms is an angle, which says little to the reader of a survey
            verdicts = [f"{len(self.table):,} people compared"]
        if not self.converged:
            verdicts.append("did not converge")
        if not self.fits_well:
            verdicts.append("fits badly")
        return [*self.findings, *map(str, self.waves), "; ".join(verdicts)]
