"""A command's bifurcation diagram."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from xarray import Dataset

from sctorch.analysis.band import band_beside, distinct_hopf_points
from sctorch.analysis.runs import CYCLE
from sctorch.cli.families import dimension_names, smooth_along
from sctorch.cli.setup import Setup
from sctorch.errors import warn
from sctorch.plot.branches import special_points, with_special_points
from sctorch.steady.diagram import Diagram, SpecialPoint, checked_range, diagram_over

_MOST_SHOWN = 8  # special points, or topics, in a line of text
_SAME_PLACE = 1e-7  # special points are located to 1e-8
_AT_THE_END = 1e-9  # a window that starts this near the low end of the range was cut off by it


@dataclass(frozen=True)
class Bifurcations:
    """The branches of steady states over a command's one range, as data, numbers and words.

    Attributes:
        diagram: As `sctorch.continuation` returns it.
        low: The low end of the range.
        band: Where runs sought cycles, their `status`, `period`, `r_min`, `r_max` and `r_average`.
    """

    diagram: Diagram
    low: float
    band: Dataset = field(default_factory=Dataset)

    @classmethod
    def of(cls, setup: Setup) -> Bifurcations:
        """Follow them between the ends of the grid, which must have one axis."""
        ((key, values),) = setup.grid.items()
        (name,) = dimension_names(key)
        low, high = checked_range(key, [values[0], values[-1]])
        diagram = diagram_over(smooth_along(setup, key, {}, low, high), name, low, high)
        band = band_beside(setup, key, diagram, low, high).rename({key: name})
        n_unsettled = int((band["status"] == "unsettled").sum())
        if n_unsettled:
            warn(
                f"At {n_unsettled} values of {name}, a run was neither at rest nor on a cycle by t_end. It "
                "may be slow, or irregular: look at experiment=simulate."
            )
        return cls(diagram, low, band)

    def to_xarray(self) -> Dataset:
        """The diagram's own Dataset, with each `special` point, and the band as `cycle_…`."""
        data = with_special_points(self.diagram)
        return data.merge(self.band.rename({each: f"cycle_{each}" for each in self.band.variables}))

    def summary(self) -> dict[str, Any]:
        """Where each kind of special point lies, and the window of hysteresis. What there is not is NaN."""
        diagram = self.diagram
        felt = [
            getattr(point, diagram.parameter) for point in special_points(diagram) if point.borders_stable
        ]
        hopf_points = distinct_hopf_points(diagram)
        return {
            "parameter": diagram.parameter,
            "first_transition": min(felt, default=np.nan),
            "branches": len(diagram.branches),
            "folds": self._places(diagram.folds),
            "branch_points": self._places(diagram.branch_points),
            "oscillations": self._places(diagram.oscillations),
            "hopf": {
                diagram.parameter: [getattr(point, diagram.parameter) for point in hopf_points],
                "r": [float(point.r) for point in hopf_points],
                "frequency": [point.frequency for point in hopf_points],
            },
            "cycles": self._cycles(),
            "singular": self._places([point for point in diagram.stops if point.kind == "H = 0"]),
            "unresolved": self._places([point for point in diagram.stops if point.kind == "unresolved"]),
            "hysteresis": diagram.hysteresis or np.nan,
            "equal_energy": diagram.equal_energy or np.nan,
            "may_miss": self._may_miss(),
        }

    def describe(self) -> list[str]:
        """Lines for a terminal."""
        diagram = self.diagram
        lines = [
            f"{len(diagram.branches)} branches.",
            self._describe_points("Folds", diagram.folds),
            self._describe_points("Branch points", diagram.branch_points),
            *self._describe_cycles(),
            *self._describe_loop(),
        ]
        if diagram.equal_energy is not None:
            place = f"{diagram.parameter} = {diagram.equal_energy:.10g}"
            lines.append(f"The two states have equal energies at {place}.")
        if diagram.one_way_jump:
            jump = self._describe_jump(*diagram.one_way_jump)
            lines.append(f"Earlier, the rise jumps {jump}. No fall in this range undoes that.")
        return [*lines, self._may_miss()]

    def _may_miss(self) -> str:
        start = "θ = φ" if self.diagram.topics == 2 else "the first opinions"
        return f"{self.diagram.may_miss} Cycles are sought only by runs from {start} and from Hopf points."

    def _cycles(self) -> dict[str, list[float]]:
        """The members of the band that are on a cycle."""
        names = (self.diagram.parameter, *CYCLE)
        if "period" not in self.band:
            return {name: [] for name in names}
        on_cycle = self.band["period"].notnull().values
        return {name: self.band[name].values[on_cycle].tolist() for name in names}

    def _describe_cycles(self) -> list[str]:
        name = self.diagram.parameter
        lines = [
            f"Hopf point: {name} = {getattr(point, name):.10g}, with the frequency {point.frequency:.7g}."
            for point in distinct_hopf_points(self.diagram)[:_MOST_SHOWN]
        ]
        cycles = self._cycles()
        if cycles[name]:
            lines.append(
                f"Runs end on a cycle at {len(cycles[name])} values from {name} = {cycles[name][0]:.4g} to "
                f"{cycles[name][-1]:.4g}, with periods from {min(cycles['period']):.4g} to "
                f"{max(cycles['period']):.4g}."
            )
        elif lines:
            lines.append("No run ended on a cycle.")
        return lines

    def _places(self, points: list[SpecialPoint]) -> list[float]:
        """Mirror images lie at the same value, and count once."""
        values = np.sort([getattr(point, self.diagram.parameter) for point in points])
        return values[np.diff(values, prepend=-np.inf) > _SAME_PLACE].tolist()

    def _describe_points(self, title: str, points: list[SpecialPoint]) -> str:
        felt = self._places([point for point in points if point.borders_stable])
        shown = [f"{value:.10g}" for value in felt[:_MOST_SHOWN]]
        if len(felt) > _MOST_SHOWN:
            shown.append("…")
        where = f"{self.diagram.parameter} = {', '.join(shown)}" if felt else "none"
        return f"{title} of stable states: {where}. Others: {len(self._places(points)) - len(felt)}."

    def _describe_loop(self) -> list[str]:
        diagram = self.diagram
        name = diagram.parameter
        if not (diagram.hysteresis and diagram.jump):
            return [
                "Within this range a slow rise makes no jump, though several states may be stable at once."
            ]
        if not np.isfinite(diagram.hysteresis).all():  # a warning has said why
            return []
        back, up = diagram.hysteresis
        lines = [f"Hysteresis: a slow rise jumps {self._describe_jump(up, *diagram.jump)}."]
        if back > self.low + _AT_THE_END:
            lines.append(f"A slow fall jumps back at {name} = {back:.10g}.")
        else:
            lines.append("A slow fall does not jump back in this range.")
        return lines

    def _describe_jump(self, value: float, before: Any, after: Any) -> str:
        before, after = np.round([before, after], 3) + 0  # which turns −0 into 0
        place = f"at {self.diagram.parameter} = {value:.10g}"
        if np.iscomplexobj(before):
            return f"{place}, from z = {before:g} to {after:g}"
        return f"{place}, from {_mean_in_words(before)} to {_mean_in_words(after)}"


def _mean_in_words(mean: np.ndarray) -> str:
    entries = [f"{entry:g}" for entry in mean[:_MOST_SHOWN]]
    if len(mean) > _MOST_SHOWN:
        entries.append("…")
    r = np.linalg.norm(mean)
    return f"r = {r:.3f} with the mean opinion ({', '.join(entries)})" if r else "r = 0"
