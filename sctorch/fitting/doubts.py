"""Reasons not to trust a fit, in words for the user."""

import numpy as np
from scipy import special
from torch import Tensor

from sctorch.errors import DivergedWarning, InputError, UnstableWarning, quiet
from sctorch.fitting.objective import ACCURACY, Objective
from sctorch.fitting.observations import Observations, wrapped
from sctorch.population import Population

_BALANCED = 1e-9  # an r below this at the start is 0 but for rounding
_LATE_START = 10  # data that begin this many of their own spans after the start are likely to be dated

_EXACT = 100 * ACCURACY  # residuals below this may be the solver's, whose errors do follow a pattern
_LARGE_RESIDUAL = 0.1  # for numbers that lie between −1 and 1
_LEAST_EXPLAINED = 0.1  # of the change between a panel's waves

# Each test of the residuals errs about once in a thousand fits.
_SIGNIFICANCE = 1e-3
_STANDARD_ERRORS = 3


def doubts_before_search(objective: Objective) -> list[str]:
    """What a run at the first guess warns of, and what is suspect in the start and the times."""
    observed = objective.observed
    # The search's own runs are silent. How this one ends says nothing of the fit, since it is only a guess.
    with quiet() as notes:
        guess = objective.unknowns.guess
        objective.run(guess[None], observed.times, silence=(DivergedWarning, UnstableWarning))
    notes += _doubts_on_balance(objective)
    if observed.kind != "panel" and observed.times[0] > _LATE_START * np.ptp(observed.times):
        notes.append(
            f"The data begin {observed.times[0]:g} time units after the start. If the times are dates, "
            "set t0 to the date on which the population was as given."
        )
    return notes


def _doubts_on_balance(objective: Objective) -> list[str]:
    """From a balanced start, the time at which r takes off is set by the kick as much as by K."""
    if objective.model.order_parameter(objective.start).abs() > _BALANCED:
        return []
    if "kick" in objective.unknowns.names:
        return [
            "The start is balanced, so the rise of r depends on whom the kick turns which way. Only its size "
            "was fitted, and the intervals leave the rest out. Compare fits with several seeds."
        ]
    if objective.kick:
        return [
            f"The start is balanced, so the time at which r rises depends on kick={objective.kick:g} and its "
            "seed, which the intervals take as known. Add kick to the parameters."
        ]
    if objective.observed.kind == "r":
        raise InputError(
            "The start is balanced: r is 0, and symmetry can keep it there whatever K is. Add kick to the "
            "parameters, or give the population or initial state that was observed."
        )
    return []


def misfit(
    population: Population, observed: Observations, residuals: Tensor, n_unknowns: int, noise: float | None
) -> str | None:
    """Why the residuals are more than noise, if they are."""
    cost = float(residuals.square().sum())
    n_values = len(residuals)
    rms = (cost / n_values) ** 0.5
    if rms < _EXACT:
        return None
    if observed.kind == "panel":
        return _misfit_of_panel(population, observed, cost)

    if noise is not None:
        chance = special.chdtrc(n_values - n_unknowns, cost / noise**2)  # of so large a χ²
        if chance < _SIGNIFICANCE:
            return f"the residuals are {rms / noise:.3g} times the stated noise"
    elif rms > _LARGE_RESIDUAL:
        return f"it misses a typical point by {rms:.2g}"

    # Independent errors correlate with their neighbours at 0 ± 1/√n.
    products = 0.0
    for index in np.unique(observed.series_index):
        series = residuals[observed.series_index == index]
        products += float(series[1:] @ series[:-1])
    correlation = products / cost
    if correlation * n_values**0.5 > _STANDARD_ERRORS:
        return f"its errors follow a pattern in time (neighbours correlate at {correlation:.2f})"
    return None


def _misfit_of_panel(first_wave: Population, observed: Observations, cost: float) -> str | None:
    """People are noisy, so the model need only do better than to say that nobody moves."""
    moves = wrapped(observed.values - first_wave.phi[observed.series_index])
    cost_if_still = float((observed.weights * moves**2).sum())
    explained = max(0, 1 - cost / cost_if_still) if cost_if_still else 0
    if explained < _LEAST_EXPLAINED:
        return f"it explains only {explained:.0%} of the change between the waves"
    return None


def ambiguity(undetermined: list[str], observed: Observations) -> str:
    """That the data do not fix these unknowns, and what would."""
    *others, last = undetermined
    failure = f"tell {', '.join(others)} and {last} apart" if others else f"fix {last}"
    if "K" in undetermined and "conviction" in undetermined:
        advice = "A steady state alone fixes only K/ρ. Add earlier times, or hold conviction fixed."
    elif observed.kind == "r":
        advice = "Add earlier times or each group's z, or fit fewer parameters."
    elif observed.kind == "panel":
        advice = (
            "Influence shows best in many people whose views differ but lean one way, while they still move. "
            "An index of several items has less noise and rounding."
        )
    else:
        advice = "Fit fewer parameters, or observe a start that is less symmetric, while it still moves."
    return f"The data cannot {failure}: quite different values fit as well. {advice}"
