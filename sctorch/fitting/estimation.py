"""Estimate a model's parameters from observations."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_count, as_number
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.memory import require_memory
from sctorch.core.modules import with_tensors
from sctorch.core.progress import progress
from sctorch.errors import InputError, warn
from sctorch.fitting.doubts import ambiguity, doubts_before_search, misfit
from sctorch.fitting.intervals import intervals
from sctorch.fitting.objective import Objective
from sctorch.fitting.observations import Observations, read_panel
from sctorch.fitting.result import Fit
from sctorch.fitting.search import Minima, search
from sctorch.fitting.series import read_series
from sctorch.fitting.unknowns import Unknowns, with_values
from sctorch.models import Model
from sctorch.models.contract import check_contract
from sctorch.population import Population
from sctorch.readers.tables.table import Source
from sctorch.solvers.start import checked_start

Data: TypeAlias = Source | Mapping[str, Any] | Population

MOST_STARTS = 10_000
_SPARE_VALUES = 2  # beyond one for each unknown, from which to estimate the noise
_BYTES_PER_RESIDUAL = 64  # a few copies of it, and of the complex sums behind it
_CURVE_POINTS = 301


@explaining_exhaustion
def fit(
    model: Model,
    data: Data,
    parameters: Sequence[str] | str | None = None,
    *,
    elapsed: float | None = None,
    t0: float = 0,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    noise: float | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    initial: Numeric | None = None,
    kick: float = 0,
    seed: int = 0,
    starts: int = 8,
    steps: int = 100,
) -> Fit:
    """The values of `parameters` with which a model best matches observations, with 95% intervals.

    It minimises the sum of squares

        Σ_n w_n (model_n − observed_n)²

    over every observed r, x or y, with w = 1; or over a panel's angles, with each difference taken round the
    circle, and the weights of the first wave. The intervals come from the profile likelihood, and take the
    population as exact. It runs on the CPU in float64.

    Args:
        model: The population as it was at `t0`, and its coupling, with no batch. Its values of the parameters
            are one of the starts.
        data: A file, DataFrame or dict of arrays `[n]`, with `t` and `r`, or with `t`, `group`, `x` and `y`
            for each group's z = x + iy; a dict of `t` `[T]` and the complex `z_groups` `[T, G]`; or a panel's
            second wave, as a `Population` whose ids match the model's.
        parameters: Any of the coupling's numbers, "matrix", "conviction" (a factor on every ρ) and "kick".
            By default K, and mu if there is one.
        elapsed: The time between the waves of a panel.
        t0: The time, on the clock of the data, at which the model starts.
        columns: The data's own names for columns, as in `{"t": "year"}`.
        sheet: The name or number of the sheet, if `data` is a workbook.
        noise: The standard deviation of an observed number; by default it is estimated.
        bounds: The range to search for a parameter, as in `{"mu": (-1, 1)}`.
        initial: The first state `[*state_shape]`, as for `simulate`. By default θ = φ.
        kick: The standard deviation of a nudge to the first angles.
        seed: The seed of the kick, and of the spread of starts.
        starts: How many starts are tried together.
        steps: The most steps that each of them takes.

    Returns:
        A `Fit`, with the estimates, their intervals and the fitted model. Any doubt about them is a warning,
        and is kept in its `notes`.

    Example:
        >>> people = sc.Population(rho=1, phi=[0.9, -0.7, 2.0, 3.3])
        >>> t = np.linspace(0.5, 4, 8)
        >>> truth = sc.simulate(sc.AgentModel(people, sc.GlobalCoupling(K=2.6)), 4, times=t)
        >>> guess = sc.AgentModel(people, sc.GlobalCoupling(K=1))
        >>> fit = sc.fit(guess, {"t": t, "r": truth.r}, "K", starts=2)
        >>> round(fit.estimates["K"].item(), 3)
        2.6
    """
    with torch.no_grad():
        model, start = _checked_model(model, initial)
        kick = as_number("kick", kick, at_least=0)
        seed = as_count("seed", seed, at_least=0)
        starts = as_count("starts", starts, at_most=MOST_STARTS)
        steps = as_count("steps", steps)
        if noise is not None:
            noise = as_number("noise", noise, above=0)

        if isinstance(data, Population):
            if elapsed is None:
                raise InputError("A panel needs the time between its waves. Give elapsed.")
            _refuse("on a panel", t0=t0 or None, columns=columns or None, sheet=sheet, noise=noise)
            observed = read_panel(model.population, data, as_number("elapsed", elapsed, above=0))
        else:
            _refuse("on a series of times", elapsed=elapsed)
            groups = model.population.group_names
            observed = read_series(data, groups, columns or {}, sheet, as_number("t0", t0))

        unknowns = Unknowns(model, parameters, bounds or {}, kick)
        objective = Objective(model, observed, unknowns, start, kick, seed)
        _require_enough_values(observed, unknowns)
        notes = doubts_before_search(objective)
        _require_memory(observed, unknowns, starts)
        with progress("fit") as report:
            minima = search(objective, starts, steps, seed, report)
        return _conclude(model, objective, minima, notes, noise=noise, steps=steps, t0=t0)


def _checked_model(model: Model, initial: Numeric | None) -> tuple[Model, Tensor | None]:
    """A copy of the model to fit, and its first state, or None if that is the usual one."""
    start, batch_shape = checked_start(model, initial)
    if batch_shape:
        raise InputError(f"fit takes one model and start, not a batch {tuple(batch_shape)}. Give one.")
    model = with_tensors(model.frozen(), _plain_copy)
    check_contract(model)
    if initial is None or start is None:
        return model, None
    start = _plain_copy(start)
    if torch.equal(start, model.initial_state()):
        return model, None  # which lets identical agents be merged
    return model, start


def _plain_copy(tensor: Tensor) -> Tensor:
    """On the CPU, without gradients, and in float64 unless it holds whole numbers."""
    dtype = torch.float64 if tensor.is_floating_point() else tensor.dtype
    return tensor.detach().to("cpu", dtype, copy=True)


def _refuse(where: str, **given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise InputError(f"{name} has no effect {where}. Leave it out.")


def _require_enough_values(observed: Observations, unknowns: Unknowns) -> None:
    least = len(unknowns) + _SPARE_VALUES
    if len(observed) < least:
        raise InputError(
            f"There are too few points: {len(observed)}, to fit {', '.join(unknowns.labels[:4])}. "
            f"Give at least {least}, or fit fewer parameters."
        )


def _require_memory(observed: Observations, unknowns: Unknowns, starts: int) -> None:
    n_runs = starts * (2 * len(unknowns) + 1)  # each point, and a nudge either way in every unknown
    require_memory(
        _BYTES_PER_RESIDUAL * n_runs * len(observed),
        f"A fit of {len(observed):,} values from {starts:,} starts",
        "Use fewer starts.",
    )


def _conclude(
    model: Model,
    objective: Objective,
    minima: Minima,
    notes: list[str],
    *,
    noise: float | None,
    steps: int,
    t0: float,
) -> Fit:
    """The result at the best minimum. The doubts about it are added to `notes`, and all are warned of."""
    unknowns = objective.unknowns
    u = minima.u[minima.best]
    residuals = minima.residuals[minima.best]
    converged = bool(minima.converged[minima.best])
    ends, has_rival = intervals(objective, minima, noise)
    undetermined = _undetermined(unknowns, u, ends, has_rival)
    fault = misfit(model.population, objective.observed, residuals, len(unknowns), noise)
    at_edge = _labels_where(unknowns, unknowns.at_edge(u))

    if not converged:
        notes.append(
            f"The fit did not converge, with steps={steps}. This is its best result, and its intervals "
            "are unreliable. Raise steps or starts, or fit fewer parameters."
        )
    if fault:
        notes.append(f"The model fits badly: {fault}. Do not rely on the estimates or their intervals.")
    if at_edge:
        notes.append(f"{at_edge[0]} ended at a limit of the search. See bounds.")
    if undetermined:
        notes.append(ambiguity(undetermined, objective.observed))
    for note in notes:
        warn(note)

    estimates = unknowns.named_values(u)
    return Fit(
        estimates=estimates,
        intervals=unknowns.named_values(ends),
        model=with_values(model, estimates),
        table=_table(objective, model.population, u, t0),
        rms=float(residuals.square().mean().sqrt()),
        converged=converged,
        fits_well=fault is None,
        undetermined=undetermined,
        notes=notes,
        _labels=unknowns.labels,
        _curves=_curves(objective, model.population, u, t0),
    )


def _undetermined(unknowns: Unknowns, u: Tensor, ends: Tensor, has_rival: Tensor) -> list[str]:
    """Those with a second minimum, or with an interval that is wider than both the estimate and its unit."""
    low, high = unknowns.values(ends)
    size = torch.maximum(unknowns.values(u).abs(), unknowns.unit)
    return _labels_where(unknowns, has_rival | (high - low > size))


def _labels_where(unknowns: Unknowns, chosen: Tensor) -> list[str]:
    return [label for label, is_chosen in zip(unknowns.labels, chosen, strict=True) if is_chosen]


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


def _curves(objective: Objective, population: Population, u: Tensor, t0: float) -> pd.DataFrame | None:
    """The series that were observed, as the fitted model has them at many times. A panel has none."""
    observed = objective.observed
    if observed.kind == "panel":
        return None
    times = np.linspace(0, observed.times[-1], _CURVE_POINTS)
    shown = np.unique(observed.series_index)
    values = objective.series(u[None], times)[:, 0, shown]
    names = _series_names(observed, population)
    return pd.DataFrame(values.numpy(), index=times + t0, columns=names[shown])


def _series_names(observed: Observations, population: Population) -> np.ndarray:
    if observed.kind == "r":
        return np.array(["r"])
    return np.array([f"{part}, group {group}" for group in population.group_names for part in "xy"])
