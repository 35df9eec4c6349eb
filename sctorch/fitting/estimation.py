"""Estimate a model's parameters from observations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import special
from torch import Tensor

from sctorch.core.arguments import Numeric, as_count, as_number
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.memory import require_memory
from sctorch.core.modules import with_tensors
from sctorch.core.progress import progress
from sctorch.errors import DivergedWarning, InputError, UnstableWarning, quiet, warn
from sctorch.fitting.intervals import intervals
from sctorch.fitting.observations import Data, Observations, read_panel, read_series, wrapped
from sctorch.fitting.problem import Problem, with_values
from sctorch.fitting.result import Fit
from sctorch.fitting.search import ACCURACY, search
from sctorch.models import Model
from sctorch.models.contract import check_contract
from sctorch.population import Population
from sctorch.solvers.start import checked_start

MOST_STARTS = 10_000
_BALANCED = 1e-9
_LARGE_RESIDUAL = 0.1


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
    """The least-squares values of `parameters`, with 95% intervals. It runs on the CPU in float64.

    Args:
        data: A file, DataFrame or dict of arrays, with `t` and `r`, or with `t`, `group`, `x` and `y` for
            each group's z = x + iy; a dict of `t` and `z_groups`; or a panel's second wave, as a
            `Population` whose ids match the model's.
        parameters: Any of the coupling's numbers, "matrix", "conviction" (a factor on every ρ) and "kick".
            By default K, and mu if there is one. The model's own values are one of the starts.
        elapsed: The time between the waves of a panel.
        t0: The time, on the clock of the data, at which the model starts.
        columns: The data's own names for columns, as in `{"t": "year"}`.
        noise: The standard deviation of an observed number; by default it is estimated.
        bounds: The range to search for a parameter, as in `{"mu": (-1, 1)}`.
        initial, kick, seed: The start, as for `simulate`.
        starts, steps: How many starts are tried together, and the most steps that each takes.
    """
    with torch.no_grad():
        start, batch_shape = checked_start(model, initial)
        if batch_shape:
            raise InputError(f"fit takes one model and start, not a batch {tuple(batch_shape)}. Give one.")
        model = with_tensors(model.frozen(), _plain)
        check_contract(model)
        kick, seed = as_number("kick", kick, at_least=0), as_count("seed", seed, at_least=0)
        starts, steps = as_count("starts", starts, at_most=MOST_STARTS), as_count("steps", steps)
        noise = None if noise is None else as_number("noise", noise, above=0)
        if not isinstance(data, Population):
            _refuse("on a series of times", elapsed=elapsed)
            seen = read_series(data, model.population.group_names, columns or {}, sheet, as_number("t0", t0))
        elif elapsed is None:
            raise InputError("A panel needs the time between its waves. Give elapsed.")
        else:
            _refuse("on a panel", t0=t0 or None, columns=columns or None, sheet=sheet, noise=noise)
            seen = read_panel(model.population, data, as_number("elapsed", elapsed, above=0))
        given = None if initial is None or start is None else _plain(start)
        if given is not None and torch.equal(given, model.initial_state()):
            given = None
        problem = Problem(model, seen, parameters, bounds or {}, given, kick, seed)
        if len(seen.values) < (least := len(problem.labels) + 2):
            raise InputError(
                f"There are too few points: {len(seen.values)}, to fit {', '.join(problem.labels[:4])}. "
                f"Give at least {least}, or fit fewer parameters."
            )
        with quiet() as notes:  # the search's own runs are silent
            problem.series(problem.guess[None], seen.times, silence=(DivergedWarning, UnstableWarning))
        notes += _doubts_on_start(problem)
        if seen.kind != "panel" and seen.times[0] > 10 * np.ptp(seen.times):
            notes.append(
                f"The data begin {seen.times[0]:g} time units after the start. If the times are dates, "
                "set t0 to the date on which the population was as given."
            )

        size = 64 * starts * len(seen.values) * (2 * len(problem.labels) + 1)
        require_memory(
            size, f"A fit of {len(seen.values):,} values from {starts:,} starts", "Use fewer starts."
        )
        with progress("fit") as report:
            found = search(problem, starts, steps, seed, report)
        best = int(found.cost.argmin())
        u, residuals, converged = found.u[best], found.residuals[best], bool(found.converged[best])
        ends, rivals = intervals(problem, found, noise)
        low, high = problem.values(ends)
        unknown = rivals | (high - low > problem.values(u).abs().maximum(problem.unit))
        undetermined = [label for label, flag in zip(problem.labels, unknown, strict=True) if flag]
        if not converged:
            notes.append(
                f"The fit did not converge, with steps={steps}. This is its best result, and its intervals "
                "are unreliable. Raise steps or starts, or fit fewer parameters."
            )
        if misfit := _misfit(model, seen, residuals, len(u), noise):
            notes.append(f"The model fits badly: {misfit}. Do not rely on the estimates or their intervals.")
        if (edge := problem.at_edge(u)).any():
            notes.append(
                f"{problem.labels[int(edge.int().argmax())]} ended at a limit of the search. See bounds."
            )
        if undetermined:
            notes.append(_ambiguity(undetermined, seen))
        for note in notes:
            warn(note)
        estimates = problem.named(problem.values(u))
        table, curves = _tables(problem, model.population, u, t0)
        return Fit(
            estimates=estimates,
            intervals=problem.named(problem.values(ends)),
            model=with_values(model, estimates),
            table=table,
            rms=float(residuals.square().mean().sqrt()),
            converged=converged,
            fits_well=not misfit,
            undetermined=undetermined,
            notes=notes,
            _labels=problem.labels,
            _curves=curves,
        )


def _plain(tensor: Tensor) -> Tensor:
    return tensor.detach().to("cpu", torch.float64 if tensor.is_floating_point() else tensor.dtype, copy=True)


def _refuse(where: str, **given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise InputError(f"{name} has no effect {where}. Leave it out.")


def _doubts_on_start(problem: Problem) -> list[str]:
    """From a balanced start, the time at which r takes off is set by the kick as much as by K."""
    if problem.model.order_parameter(problem.start).abs() > _BALANCED:
        return []
    if "kick" in problem.names:
        return [
            "The start is balanced, so the rise of r depends on whom the kick turns which way. Only its size "
            "was fitted, and the intervals leave the rest out. Compare fits with several seeds."
        ]
    if problem.kick:
        return [
            f"The start is balanced, so the time at which r rises depends on kick={problem.kick:g} and its "
            "seed, which the intervals take as known. Add kick to the parameters."
        ]
    if problem.seen.kind == "r":
        raise InputError(
            "The start is balanced: r is 0, and symmetry can keep it there whatever K is. Add kick to the "
            "parameters, or give the population or initial state that was observed."
        )
    return []


def _misfit(model: Model, seen: Observations, residuals: Tensor, unknowns: int, noise: float | None) -> str:
    """Why the residuals are more than noise, if they are. A test errs about once in a thousand fits."""
    cost, count = float(residuals.square().sum()), len(residuals)
    if (rms := (cost / count) ** 0.5) < 100 * ACCURACY:
        return ""
    if seen.kind == "panel":
        moves = float((seen.weights * wrapped(seen.values - model.population.phi[seen.which]) ** 2).sum())
        share = max(0, 1 - cost / moves) if moves else 0
        return f"it explains only {share:.0%} of the change between the waves" if share < 0.1 else ""
    if noise is not None and special.chdtrc(count - unknowns, cost / noise**2) < 1e-3:
        return f"the residuals are {rms / noise:.3g} times the stated noise"
    if noise is None and rms > _LARGE_RESIDUAL:
        return f"it misses a typical point by {rms:.2g}"
    series = [residuals[seen.which == which] for which in np.unique(seen.which)]
    correlation = sum(float(each[1:] @ each[:-1]) for each in series) / cost
    if correlation * count**0.5 > 3:
        return f"its errors follow a pattern in time (neighbours correlate at {correlation:.2f})"
    return ""


def _ambiguity(labels: list[str], seen: Observations) -> str:
    if {"K", "conviction"} <= set(labels):
        advice = "A steady state alone fixes only K/ρ. Add earlier times, or hold conviction fixed."
    elif seen.kind == "r":
        advice = "Add earlier times or each group's z, or fit fewer parameters."
    else:
        advice = "Fit fewer parameters, or observe a start that is less symmetric, while it still moves."
    problem = f"tell {', '.join(labels[:-1])} and {labels[-1]} apart" if labels[1:] else f"fix {labels[0]}"
    return f"The data cannot {problem}: quite different values fit as well. {advice}"


def _tables(
    problem: Problem, population: Population, u: Tensor, t0: float
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The observations beside their fitted values, and the fitted series as smooth curves."""
    seen = problem.seen
    fitted = problem.series(u[None], seen.times)[seen.when, 0, seen.which]
    values = {"observed": seen.values.numpy(), "fitted": fitted.numpy()}
    if seen.kind == "panel":
        first = {"id": population.ids[seen.which], "first": population.phi[seen.which].numpy()}
        return pd.DataFrame(first | values), None
    names = np.array(
        ["r"] if seen.kind == "r" else [f"{c}, group {g}" for g in population.group_names for c in "xy"]
    )
    times, shown = np.linspace(0, seen.times[-1], 301), np.unique(seen.which)
    curves = pd.DataFrame(problem.series(u[None], times)[:, 0, shown].numpy(), times + t0, names[shown])
    return pd.DataFrame({"t": seen.times[seen.when] + t0, "series": names[seen.which], **values}), curves
