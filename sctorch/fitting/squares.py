"""Fit by least squares, which takes the population as exact."""

import numpy as np
import pandas as pd
from torch import Tensor

from sctorch.core.memory import require_memory
from sctorch.core.progress import progress
from sctorch.fitting.doubts import doubts_before_search, misfit
from sctorch.fitting.intervals import intervals
from sctorch.fitting.objective import Objective
from sctorch.fitting.observations import Observations
from sctorch.fitting.search import search
from sctorch.fitting.solution import Solution
from sctorch.population import Population
from sctorch.population.phrases import lean

_BYTES_PER_RESIDUAL = 64  # a few copies of it, and of the complex sums behind it
_CURVE_POINTS = 301


def fit_squares(
    objective: Objective,
    population: Population,
    *,
    noise: float | None,
    starts: int,
    steps: int,
    seed: int,
    t0: float,
) -> Solution:
    """The best of `starts` descents. The `population` is as it was given, with no agents merged."""
    observed = objective.observed
    n_unknowns = len(objective.unknowns)
    notes = doubts_before_search(objective)
    _require_memory(observed, n_unknowns, starts)
    with progress("fit") as report:
        minima = search(objective, starts, steps, seed, report)

    u = minima.u[minima.best]
    residuals = minima.residuals[minima.best]
    is_panel = observed.kind == "panel"
    ends, has_rival = intervals(objective, minima, noise, is_uneven=is_panel)
    return Solution(
        u,
        ends,
        has_rival,
        converged=bool(minima.converged[minima.best]),
        fault=misfit(population, observed, residuals, n_unknowns, noise),
        notes=notes,
        findings=[] if is_panel else _findings(objective, population, u, t0),
        assumptions=[] if is_panel else _assumptions(population, noise, t0),
        table=_table(objective, population, u, t0),
        rms=float(residuals.square().mean().sqrt()),
        curves=None if is_panel else _curves(objective, population, u, t0),
    )


def _require_memory(observed: Observations, n_unknowns: int, starts: int) -> None:
    n_runs = starts * (2 * n_unknowns + 1)  # each point, and a nudge either way in every unknown
    require_memory(
        _BYTES_PER_RESIDUAL * n_runs * len(observed),
        f"A fit of {len(observed):,} values from {starts:,} starts",
        "Use fewer starts.",
    )


def _findings(objective: Objective, population: Population, u: Tensor, t0: float) -> list[str]:
    """Where the fitted model takes the population, by the time of the last observation."""
    times = np.array([0, objective.observed.times[-1]])
    _, run = objective.run(u[None], times)
    first, last = run.z[:, 0].tolist()
    findings = [
        f"In the fitted model, consensus r goes from {abs(first):.2f} at t = {t0:g} "
        f"to {abs(last):.2f} at t = {t0 + times[-1]:g}."
    ]
    if population.survey is not None:
        findings.append(f"Opinion as a whole then leans {lean(population.survey.questions, last)}.")
    return findings


def _assumptions(population: Population, noise: float | None, t0: float) -> list[str]:
    size = (
        "one size, which was estimated from the residuals" if noise is None else f"size {noise:g}, as stated"
    )
    return [
        f"The population, of {len(population):,} agents, is exactly as it was given at t = {t0:g}.",
        f"The observations have independent errors of {size}.",
        "Nothing but the model's influence changes opinions.",
    ]


def _table(objective: Objective, population: Population, u: Tensor, t0: float) -> pd.DataFrame:
    """The observations beside their fitted values."""
    observed = objective.observed
    if observed.kind == "panel":
        agents = observed.series_index
        columns = {"id": population.ids[agents], "first": population.phi[agents].numpy()}
    else:
        names = _series_names(observed, population)
        columns = {"t": observed.times[observed.time_index] + t0, "series": names[observed.series_index]}
    (fitted,) = observed.counterparts(objective.series(u[None], observed.times))
    return pd.DataFrame({**columns, "observed": observed.values.numpy(), "fitted": fitted.numpy()})


def _curves(objective: Objective, population: Population, u: Tensor, t0: float) -> pd.DataFrame:
    """The series that were observed, as the fitted model has them at many times."""
    observed = objective.observed
    times = np.linspace(0, observed.times[-1], _CURVE_POINTS)
    shown = np.unique(observed.series_index)
    values = objective.series(u[None], times)[:, 0, shown]
    names = _series_names(observed, population)
    return pd.DataFrame(values.numpy(), index=times + t0, columns=names[shown])


def _series_names(observed: Observations, population: Population) -> np.ndarray:
    if observed.kind == "r":
        return np.array(["r"])
    return np.array([f"{part}, group {group}" for group in population.group_names for part in "xy"])
