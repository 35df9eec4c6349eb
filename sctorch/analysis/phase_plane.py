"""A command's phase diagram: by continuation where its rows have few unknowns, and otherwise by runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from xarray import Dataset

import sctorch as sc
from sctorch.analysis.phase_runs import (
    N_STARTS,
    affordable,
    cycles_where_nothing_is_stable,
    other_axes,
    phases_by_runs,
)
from sctorch.analysis.samples import rising
from sctorch.cli.axes import is_discrete
from sctorch.cli.coevolution import KEYS as COEVOLUTION_KEYS
from sctorch.cli.families import dimension_names, models_along
from sctorch.cli.own_classes import require_one_constant_model
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, warn
from sctorch.steady.census import with_oscillating
from sctorch.steady.elimination import has_built_in_variables
from sctorch.steady.phase_rows import phase_map_by_rows, rows_can_be_followed
from sctorch.steady.phases import phase_map

_TEMPERATURE = "temperature"
_MOST_ROWS = 2000
_USUAL_ROWS = 21  # where each takes a continuation of its own, of about a second
_MOST_POINTS = 4_000_000

_MAY_MISS = {
    "continuation": (
        "The search can miss a stable state with a very small basin; and a cycle that θ = φ does not lead "
        "to, or that exists beside a stable state."
    ),
    "runs": (
        f"The search can miss a stable state or a cycle that none of {N_STARTS} starts leads to; a phase "
        "that is narrower than the grid; and a consensus that takes longer than t_end to turn round."
    ),
}


@dataclass(frozen=True)
class PhasePlane:
    """Which kinds of state are stable, over two keys. K runs across, if it is one of them.

    Attributes:
        key: The key that runs up, such as `mu` or `orientation.phi0`.
        name: Its dimension in `data`, which is the last part of the key.
        data: The phase, the counts of stable states and any cycle at each point; each row's spans of one
            phase; and any tricritical points. Its attribute `method` is "continuation" or "runs".
    """

    key: str
    name: str
    data: Dataset

    @classmethod
    def of(cls, setup: Setup, threshold: float | None = None) -> PhasePlane:
        """Classify a command's plane.

        Args:
            setup: The command. If its `uses` lists `axes`, any two keys may have the ranges.
            threshold: The r above which a state is a consensus. None is just above 0 if the population is
                balanced, and else (1 + r0)/2.

        Returns:
            The plane.
        """
        axes = _axes_of(setup)
        across, up = axes
        for end in (0, -1):
            corner = {key: values[end].item() for key, values in axes.items()}
            model = setup.at(other_axes(setup, axes) | corner).model_at()
            model.require_no_noise("A phase diagram")
            require_one_constant_model(model, "A phase diagram")

        data = _by_continuation(setup, axes, threshold)
        if data is None:
            model.population.require_two_topics(
                "A phase diagram whose rows have too many unknowns to follow along K",
                "Use fewer classes under global or block coupling, or experiment=bifurcation for one row.",
            )
            data = phases_by_runs(setup, affordable(setup, axes), threshold).assign_attrs(method="runs")
        else:
            axes = {key: data[key].values for key in axes}
            data = cycles_where_nothing_is_stable(setup, axes, data).assign_attrs(method="continuation")
        names = dimension_names(across, up)
        data = with_oscillating(data)
        for key, name in zip(axes, names, strict=True):
            data = _renamed(data, key, name)
        return cls(up, names[1], data)

    @property
    def may_miss(self) -> str:
        """A sentence that says what the search can miss."""
        return _MAY_MISS[self.data.attrs["method"]]


def _axes_of(setup: Setup) -> dict[str, np.ndarray]:
    """The values across, and then those up. The default range of mu gives way to one that the user set."""
    ranges = dict(setup.grid)
    if setup.range:
        key, values = setup.range
        ranges[key] = values
    if len(ranges) > 2 and "mu" in ranges and "mu" not in setup.given:
        del ranges["mu"]
    if len(ranges) > 2:
        *others, last = ranges
        raise InputError(f"{', '.join(others)} and {last} all have ranges. Give one of them a single value.")
    if "K" not in ranges and len(ranges) < 2:
        rising("K", setup.settings.K)
    if len(ranges) < 2:
        if "mu" in setup.parameters:
            rising("mu", setup.settings.mu)
        group = "orientation" if setup.value("population.kind") == "drawn" else "population"
        example = f", as in {group}.phi0=0:pi/4:41" if setup.value(f"{group}.phi0") is not None else ""
        raise InputError(f"This coupling has no mu. Give another key a range{example}.")

    across, up = sorted(ranges, key=lambda key: (not _is_of_the_coupling(key), key != _TEMPERATURE))
    if len(ranges[up]) > _MOST_ROWS or len(ranges[up]) * len(ranges[across]) > _MOST_POINTS:
        raise InputError(
            f"The limits are {_MOST_ROWS:,} values of {up} and {_MOST_POINTS:,} points. Use fewer."
        )
    return {key: rising(key, ranges[key]) for key in (across, up)}


def _is_of_the_coupling(key: str) -> bool:
    return key.partition(".")[0] in ("K", "mu", "coupling") and not is_discrete(key)


def _by_continuation(setup: Setup, axes: dict[str, np.ndarray], threshold: float | None) -> Dataset | None:
    (across, x), (up, y) = axes.items()
    is_linear = _is_of_the_coupling(across) or across == _TEMPERATURE
    if not (is_linear or across in COEVOLUTION_KEYS):
        return None

    @lru_cache(1)  # a row asks for several models, which share one population
    def row_at(value: float) -> Callable[[float], sc.Model]:
        return models_along(setup, across, other_axes(setup, axes) | {up: value})

    def model_at(K: float, value: float) -> sc.Model:
        return row_at(value)(K)

    K = x.astype(float)
    is_continuous = not is_discrete(up)
    data = phase_map(model_at, K, up, y, threshold, is_continuous) if is_linear else None
    if data is None and _goes_by_rows(row_at(y[-1].item()), K):
        if up not in setup.given and len(y) > _USUAL_ROWS:
            y = y[np.linspace(0, len(y) - 1, _USUAL_ROWS).round().astype(int)]
            warn(f"Each row takes a continuation, so {up} has only {len(y)} values. Set {up} for more.")
        data = phase_map_by_rows(model_at, K, up, y, threshold, is_continuous)
    return None if data is None else _renamed(data, "K", across)


def _goes_by_rows(model_at: Callable[[float], sc.Model], K: np.ndarray) -> bool:
    """Runs would have to outlast a slow variable, and their starts and their z are those of two topics."""
    model = model_at(K[-1].item())
    if model.population.topics == 2 and not has_built_in_variables(model):
        return False
    return rows_can_be_followed(model_at, K)


def _renamed(data: Dataset, old: str, new: str) -> Dataset:
    """With another name for one axis, and for the variables that hold values of it."""
    names = {f"{prefix}{old}": f"{prefix}{new}" for prefix in ("", "span_", "tricritical_")}
    return data.rename({name: other for name, other in names.items() if name in data.variables})
