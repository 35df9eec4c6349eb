"""A command's bifurcation diagram, and its phase diagram."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from xarray import Dataset

import sctorch as sc
from sctorch.analysis.samples import rising
from sctorch.cli.setup import Setup
from sctorch.errors import InputError
from sctorch.steady.diagram import Diagram, SpecialPoint, checked_range, diagram_over
from sctorch.steady.phases import phase_map

_MOST_SHOWN = 8  # special points in a line of text
_SAME_PLACE = 1e-7  # special points are located to 1e-8
_AT_THE_END = 1e-9  # a window that starts this near the low end of the range was cut off by it
_MOST_ROWS = 2000
_MOST_POINTS = 4_000_000
_SINGLE_MU = 0.5  # beside a range for the population, unless mu is given


@dataclass(frozen=True)
class Bifurcations:
    """The branches of steady states over a command's one range, as data, numbers and words.

    Attributes:
        diagram: As `sctorch.continuation` returns it.
        low: The low end of the range.
    """

    diagram: Diagram
    low: float

    @classmethod
    def of(cls, setup: Setup) -> Bifurcations:
        """Follow them between the ends of the grid, which must have one axis, K or mu."""
        ((name, values),) = setup.grid.items()
        low, high = checked_range(name, [values[0], values[-1]])
        return cls(diagram_over(lambda value: setup.model_at(**{name: value}), name, low, high), low)

    def to_xarray(self) -> Dataset:
        """The diagram's own Dataset, with the kind, the parameter and r of each `special` point."""
        name = self.diagram.parameter
        special = self._special
        data = self.diagram.to_xarray()
        data["special_kind"] = ("special", np.array([point.kind for point in special], str))
        data[f"special_{name}"] = ("special", np.array([getattr(point, name) for point in special], float))
        data["special_r"] = ("special", np.array([float(point.r) for point in special], float))
        return data

    def summary(self) -> dict[str, Any]:
        """Where each kind of special point lies, and the window of hysteresis. What there is not is NaN."""
        diagram = self.diagram
        felt = [getattr(point, diagram.parameter) for point in self._special if point.borders_stable]
        return {
            "parameter": diagram.parameter,
            "first_transition": min(felt, default=np.nan),
            "branches": len(diagram.branches),
            "folds": self._places(diagram.folds),
            "branch_points": self._places(diagram.branch_points),
            "oscillations": self._places(diagram.oscillations),
            "singular": self._places([point for point in diagram.stops if point.kind == "H = 0"]),
            "unresolved": self._places([point for point in diagram.stops if point.kind == "unresolved"]),
            "hysteresis": diagram.hysteresis or np.nan,
            "equal_energy": diagram.equal_energy or np.nan,
        }

    def describe(self) -> list[str]:
        """Lines for a terminal."""
        diagram = self.diagram
        lines = [
            f"{len(diagram.branches)} branches.",
            self._describe_points("Folds", diagram.folds),
            self._describe_points("Branch points", diagram.branch_points),
            *self._describe_loop(),
        ]
        if diagram.equal_energy is not None:
            place = f"{diagram.parameter} = {diagram.equal_energy:.10g}"
            lines.append(f"The two states have equal energies at {place}.")
        return lines

    @property
    def _special(self) -> list[SpecialPoint]:
        diagram = self.diagram
        return [*diagram.folds, *diagram.branch_points, *diagram.oscillations, *diagram.stops]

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
        before, after = np.round(diagram.jump, 3) + 0  # which turns −0 into 0
        rise = f"Hysteresis: a slow rise jumps at {name} = {up:.10g}, from z = {before:g} to {after:g}."
        if back > self.low + _AT_THE_END:
            return [rise, f"A slow fall jumps back at {name} = {back:.10g}."]
        return [rise, "A slow fall does not jump back in this range."]


@dataclass(frozen=True)
class PhasePlane:
    """Which kinds of state are stable, over K and one other key.

    Attributes:
        key: The other key: `mu`, or a parameter of the population such as `orientation.phi0`.
        name: Its dimension in `data`, which is the last part of the key.
        data: The phase and the counts of stable states at each point, their exact spans in K, and any
            tricritical points.
    """

    key: str
    name: str
    data: Dataset

    @classmethod
    def of(cls, setup: Setup, threshold: float | None = None) -> PhasePlane:
        """Classify a command's plane.

        Args:
            setup: The command. If its `uses` lists `range`, a parameter of the population may have one.
            threshold: The r above which a state is a consensus. None is 1e-6 if balanced, else (1 + r0)/2.

        Returns:
            The plane.
        """
        key, values, model_at = _second_axis(setup)
        K = rising("K", setup.settings.K)
        if len(values) > _MOST_ROWS or len(values) * len(K) > _MOST_POINTS:
            raise InputError(
                f"The limits are {_MOST_ROWS:,} values of {key} and {_MOST_POINTS:,} points. Use fewer."
            )
        name = key.rpartition(".")[2]
        return cls(key, name, phase_map(model_at, K, name, values, threshold))


def _second_axis(setup: Setup) -> tuple[str, np.ndarray, Callable[[float, float], sc.Model]]:
    """Its key, its values, and the model at a K and one of them."""
    if setup.range is None:
        if "mu" not in setup.parameters:
            raise InputError(
                "This coupling has no mu. Use coupling=block on a population with groups, or give one key "
                "a range, as in orientation.phi0=0:pi/4:41."
            )
        return "mu", rising("mu", setup.settings.mu), lambda K, mu: setup.model_at(K=K, mu=mu)

    key, values = setup.range
    if "mu" in setup.grid and "mu" in setup.given:
        raise InputError(f"mu and {key} both have ranges. Give one of them a single value.")
    fixed = {"mu": _SINGLE_MU} if "mu" in setup.grid else {}

    @lru_cache(1)  # a row asks for several K, which share one population
    def setup_at(value: float) -> Setup:
        return Setup(setup.config.with_value(key, float(value)))

    return key, rising(key, values), lambda K, value: setup_at(value).model_at(K=K, **fixed)
