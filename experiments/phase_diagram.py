"""Which kinds of state are stable, over K and mu or a parameter of the population."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

import numpy as np
from matplotlib.figure import Figure
from xarray import Dataset

from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, warn
from sctorch.models import Model
from sctorch.plot.branches import draw_phases
from sctorch.plot.style import new_figure
from sctorch.report import Report
from sctorch.steady.phases import PHASES, phase_map

MOST_ROWS, MOST_POINTS = 2000, 4_000_000
SINGLE_MU = 0.5  # beside a range for the population, unless mu is given


@dataclass(frozen=True)
class Options:
    threshold: Annotated[float | None, v.optional(v.bounded(lambda x: 0 < x < 1, "between 0 and 1"))]


def run(setup: Setup) -> Report:
    key, values, model_at = second_axis(setup)
    K, name = rising("K", setup.settings.K), key.rpartition(".")[2]
    if len(values) > MOST_ROWS or len(values) * len(K) > MOST_POINTS:
        raise InputError(
            f"The limits are {MOST_ROWS:,} values of {key} and {MOST_POINTS:,} points. Use fewer."
        )
    data = phase_map(model_at, K, name, values, setup.options(Options).threshold)
    counts = {str(phase): int((data["phase"] == phase).sum()) for phase in np.roll(PHASES, -1)}
    if counts["unresolved"]:
        warn(f"{counts['unresolved']:,} points are unresolved: no state is stable, or some may be missing.")
    points = zip(data["tricritical_K"].values, data[f"tricritical_{name}"].values, strict=True)
    tricritical = [{"K": K, name: value} for K, value in points]
    return Report(
        summary={**counts, "tricritical": tricritical},
        data=data,
        table=data[["phase", "n_stable", "n_polarized", "n_consensus"]].to_dataframe().reset_index(),
        figures={"phase_diagram": draw(data, name, key)},
        lines=[
            ", ".join(f"{count:,} {phase}" for phase, count in counts.items()),
            *(f"Tricritical point: K = {each['K']:.7g}, {name} = {each[name]:.7g}" for each in tricritical),
        ],
    )


def rising(key: str, values: float | list[float]) -> np.ndarray:
    if np.size(values) < 2 or (np.diff(values) <= 0).any():
        raise InputError(f"{key} must rise through several values, as in {key}=0:1:51.")
    return np.array(values)


def second_axis(setup: Setup) -> tuple[str, np.ndarray, Callable[[float, float], Model]]:
    """Its key, its values, and the model at a K and one of them."""
    has_mu = "mu" in setup.coupling_plan.parameters
    if setup.range is None:
        if not has_mu:
            raise InputError(
                "This coupling has no mu. Use coupling=block on a population with groups, or give one key "
                "a range, as in orientation.phi0=0:pi/4:41."
            )
        return "mu", rising("mu", setup.settings.mu), lambda K, mu: setup.model_at(K=K, mu=mu)
    key, values = setup.range
    if "mu" in setup.grid and "mu" in setup.config.given:
        raise InputError(f"mu and {key} both have ranges. Give one of them a single value.")
    fixed = {"mu": SINGLE_MU} if "mu" in setup.grid else {}
    setup_at = lru_cache(1)(lambda value: Setup(setup.config.with_value(key, float(value))))
    return key, rising(key, values), lambda K, value: setup_at(value).model_at(K=K, **fixed)


def draw(data: Dataset, name: str, key: str) -> Figure:
    figure = new_figure(5.2, 4)
    axes = figure.add_subplot()
    handles = draw_phases(axes, data, name, key)
    levels = dict.fromkeys(f"{level:.3g}" for level in np.sort(data["threshold"])[[0, -1]])
    axes.set_title(f"Stable states, with consensus at r > {' to '.join(levels)}")
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure
