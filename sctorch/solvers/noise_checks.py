"""The ways in which a noisy run can look right and be wrong."""

import numpy as np
import torch
from torch import Tensor
from torch.utils.weak import WeakTensorKeyDictionary

from sctorch.core.arguments import as_array
from sctorch.errors import InputError, advice, warn
from sctorch.models.packing import at_start, unpack
from sctorch.solvers.problem import Problem, Run

_ROUNDING = 1e-12  # a temperature that ends at 0 may pass it by this much
_COARSE = 0.25  # T × step × (D − 1), at which a turn is 0.7 radians, and the agents' response is 1% out

# Shares of the variance of z that a step may lose. The first is about the error of a long run's estimate.
_NOTICEABLE = 0.03
_HARMLESS = 0.01
_SHORTER_STEPS = np.outer(10.0 ** -np.arange(16), [5, 2, 1]).ravel()  # round ones, from the longest
_MOST_CONVICTIONS = 10_000  # that are looked at, evenly spread through a large population


@torch.no_grad()
def check_noise(problem: Problem) -> None:
    """Before a run."""
    hottest = _checked_hottest(problem)
    _warn_of_a_long_step(problem, hottest)
    population = problem.model.population
    if population.limit_of:
        warn(
            f"The classes of this quadrature run as {len(population):,} noisy people, and not as the limit "
            "N → ∞. Use FokkerPlanck for that, or Population.sample for N agents."
        )


def _checked_hottest(problem: Problem) -> float:
    held = at_start(problem.model).model
    hottest = 0.0
    for t in problem.timing.telling_times(problem.times[-1]):
        temperature = as_array(held.temperature_at(t))
        if not (temperature >= -_ROUNDING).all():
            raise InputError(f"temperature is negative or not a number at t = {t:g}. Keep it at 0 or more.")
        hottest = max(hottest, temperature.max())
    return hottest


def _warn_of_a_long_step(problem: Problem, temperature: float) -> None:
    step = problem.solver.step or 0.0
    topics = problem.model.population.topics
    forgetting = (topics - 1) * temperature  # the rate at which noise alone erases a direction
    lost = _lost_variance(problem, temperature, np.array([step]))[0]
    if lost > _NOTICEABLE:
        pull = (problem.rates.conviction + problem.rates.gain).max()
        fault = (
            f"for noise under a pull of up to {pull:.3g}: the agents can jitter {lost:.0%} too little, which "
            "biases r and its fluctuations"
        )
    elif forgetting * step > _COARSE:
        on_topics = f" on {topics} topics" if topics > 2 else ""
        fault = (
            f"for a temperature of {temperature:g}{on_topics}: the agents' response to their pull is biased"
        )
    else:
        return
    is_safe = _lost_variance(problem, temperature, _SHORTER_STEPS) <= _HARMLESS
    is_safe &= forgetting * _SHORTER_STEPS <= _COARSE
    safe = _SHORTER_STEPS[is_safe].max(initial=_SHORTER_STEPS[-1])
    key = advice(python="step", command="solver.step")
    warn(f"step={step:g} is too long {fault}. Set {key}={safe:g}.")


def _lost_variance(problem: Problem, temperature: float, steps: np.ndarray) -> np.ndarray:
    """For each of these steps, the share of the variance of z that it loses, under the strongest pulls.

    An agent that is pulled by |H| has a variance of about T/(|H| + T), of which a step of h leaves x/sinh x,
    where x = |H|h. Euler's method errs the other way, at first order, as those who choose it know.
    """
    if problem.solver.method == "euler":
        return np.zeros(len(steps))
    population = problem.model.population
    rho, weight = np.broadcast_arrays(as_array(population.rho), as_array(population.weight))
    strongest = np.unravel_index(rho.max(-1).argmax(), rho.shape[:-1])
    looked_at = (*strongest, slice(None, None, 1 + rho.shape[-1] // _MOST_CONVICTIONS))
    factor = problem.rates.conviction.max() / (rho.max() or 1)  # of any conviction_factor
    pull = factor * rho[looked_at] + problem.rates.gain.max()

    variances = weight[looked_at] ** 2 / (pull + temperature)
    x = np.clip(np.outer(steps, pull), 1e-8, 100)  # beyond which all or none is left
    return 1 - (x / np.sinh(x)) @ variances / variances.sum()


def warn_if_frozen(problem: Problem, run: Run) -> None:
    """After a run, of which only a `Variable` can have taken the temperature below 0."""
    held, _ = unpack(problem.model, run.state.detach())
    if "temperature" not in held.values:
        return
    temperatures = [held.values["temperature"], run.histories.get("temperature", held.values["temperature"])]
    if any((each < -_ROUNDING).any() for each in temperatures):
        warn("temperature fell below 0, which counted as no noise. Make its Variable stop at 0.")


# The last state of each noisy run that a user still holds, and the seeds of that run.
_SEEDS_SPENT = WeakTensorKeyDictionary()


def note_seeds(last_state: Tensor, seeds: np.ndarray) -> None:
    _SEEDS_SPENT[last_state] = seeds


def warn_if_replayed(initial: object, seeds: np.ndarray) -> None:
    """A run that goes on from another would repeat its turns, which then add up as a drift does."""
    if isinstance(initial, Tensor) and np.isin(seeds, _SEEDS_SPENT.get(initial, ())).any():
        warn(
            "initial is the end of a run with this same seed, so each agent gets the same noise again, and "
            "the statistics of the two together are wrong. Give another seed."
        )
