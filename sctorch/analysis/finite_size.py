"""A command's statistics over K and N, from many seeds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit
from xarray import DataArray, Dataset, merge

from sctorch.analysis.across_seeds import MeanTime, Moments, jackknife_error
from sctorch.analysis.size_theory import SizeTheory
from sctorch.analysis.step_bias import StepBias
from sctorch.cli.grid import Grid
from sctorch.cli.populations import Drawn
from sctorch.cli.setup import Setup
from sctorch.cli.temperature import REDUCTIONS
from sctorch.errors import DivergedWarning, InputError, UnsettledWarning, quiet, warn
from sctorch.report import Check
from sctorch.solvers.passage import passage_times

_AXES = ("K", "N", "seed")
_PLANE = ("K", "N")
_FEWEST_SEEDS = 3  # the jackknife leaves one out, and a variance needs two
_MOST_UNSETTLED = 0.25  # of the noisy runs at one K and N. Chance alone marks a few.
_NO_SPREAD = 1e-6  # in r, between runs that settle on one state

_FALSE_ALARMS = 1e-3  # the chance that some check fails though all is well
_WIDEST = 0.5  # of ⟨r²⟩. To agree within a wider tolerance shows nothing.
_HIGH_BARRIER = 3  # NΔF/T, above which Eyring and Kramers's formula should be right to within…
_ASYMPTOTIC = 1.5  # …this factor
_FEWEST_ESCAPES = 10  # for a check
_WIDTHS = 2  # of the 95% interval, in the logarithm, by which chance never moves an estimate


@dataclass(frozen=True)
class FiniteSize:
    """Statistics of finite populations, beside what theory says of them.

    Attributes:
        data: Over `K` and `N`, and for each run over `seed` too.
        checks: Against theory, where that holds and the runs can be trusted.
    """

    data: Dataset
    checks: list[Check]

    @classmethod
    def averages(cls, setup: Setup) -> FiniteSize:
        """`r_mean`, `r_squared`, `susceptibility` and `binder`, each with its `NAME_error`.

        They are over time and seeds, or without noise over seeds alone. The errors come from the seeds.
        """
        setup = _with_varied_seeds(setup)
        theory = _theory(setup)
        expected = [theory.limit(), theory.susceptibility(), theory.gibbs()]  # first, in case it is refused
        with quiet(UnsettledWarning):  # the seeds are judged together
            runs = _on_the_axes(setup.sweep(), theory)
        sizes = np.array([float(1 / agents.weight.square().sum()) for agents in theory.populations])  # Kish's
        data = _pooled(runs, sizes)
        data = data.assign(r=runs["r"], status=runs["status"]).assign(_trust(setup, runs))
        data = merge([data, *expected])
        return cls(_described(data, setup), _gibbs_checks(setup, data, theory))

    @classmethod
    def escapes(cls, setup: Setup, r: float) -> FiniteSize:
        """Each run's `time_to` the value `r`; and `time_mean`, from `time_low` to `time_high` at 95%.

        A run that has not escaped by `t_end` has an infinite time, and counts for as long as it lasted.
        The time is that of the first passage from either side. The attribute `passage` says which the runs
        make: a "rise", a "fall", or a "rise or fall".
        """
        setup = _with_varied_seeds(setup)
        theory = _theory(setup)
        expected = theory.eyring_kramers(r)
        data = _on_the_axes(_times_to(setup, r), theory)
        mean = MeanTime.of(data["time_to"].values, setup.settings.t_end)
        for name, values in {"mean": mean.estimate, "low": mean.low, "high": mean.high}.items():
            data[f"time_{name}"] = (_PLANE, values)
            if not setup.settings.has_temperature:  # those that have stayed will stay for ever
                data[f"time_{name}"] = data[f"time_{name}"].where(mean.n_events == data.sizes["seed"])
        data["n_escaped"] = (_PLANE, mean.n_events)
        data = data.merge(expected)
        return cls(_described(data, setup), _escape_checks(data))


def _with_varied_seeds(setup: Setup) -> Setup:
    """Stratified draws give every seed the same agents. So without noise they are random by default."""
    if setup.value("model._target_") in REDUCTIONS:
        raise InputError("This model is the limit N → ∞, which has no finite size. Use model=agents.")
    if setup.schedules:
        raise InputError(f"{next(iter(setup.schedules))} must be a plain number or list in this experiment.")
    for key in setup.grid.keys() - set(_AXES):
        raise InputError(
            f"{key} has several values, and here only K, N and seed can. Give it one, or add -m, as in: "
            f"-m {key}={','.join(f'{value:g}' for value in setup.grid[key][:2])}"
        )
    seeds = setup.grid.get("seed", [])
    if len(set(seeds)) < max(len(seeds), _FEWEST_SEEDS):
        raise InputError(
            f"The statistics need at least {_FEWEST_SEEDS} seeds, each of them once. Give, say, seed=0:15:16."
        )
    is_drawn = isinstance(setup.population_plan, Drawn)
    if is_drawn and not setup.settings.has_temperature and "population.method" not in setup.given:
        return setup.with_value("population.method", "random")
    return setup


def _theory(setup: Setup) -> SizeTheory:
    first = Grid(setup.grid).first
    choices = [{"N": size} for size in setup.grid["N"]] if "N" in setup.grid else [{}]
    populations = [setup.at(first | choice).population for choice in choices]
    if "K" not in setup.parameters:
        raise InputError("This coupling has no K, which the experiment varies. Use experiment=sweep.")
    return SizeTheory(setup, np.atleast_1d(setup.parameters["K"]).astype(float), populations)


def _on_the_axes(data: Dataset, theory: SizeTheory) -> Dataset:
    """One value of K or of N still makes an axis."""
    values = {"K": theory.K, "N": [len(agents) for agents in theory.populations]}
    data = data.expand_dims({name: values[name] for name in _PLANE if name not in data.dims})
    return data.transpose(*_AXES, ...)


def _described(data: Dataset, setup: Setup) -> Dataset:
    """`grid` tells a multirun which axes the summary's arrays have."""
    plan = setup.population_plan
    sampling = plan.method if isinstance(plan, Drawn) else "none"
    return data.assign_attrs(sampling=sampling, grid=" ".join(_PLANE))


def _times_to(setup: Setup, r: float) -> Dataset:
    parts = []
    starts_above: set[bool] = set()
    for batch in setup.batches():
        model = batch.model
        solver = batch.solver(model)
        starts_above.update((model.order_parameter(solver["initial"]).abs() > r).flatten().tolist())
        times = passage_times(model, r, setup.settings.t_end, **solver)
        times = np.broadcast_to(times, [len(values) for values in batch.grid.values()])
        parts.append(Dataset({"time_to": (list(batch.grid), times)}, batch.grid))
    passage = "fall" if True in starts_above else "rise"
    if len(starts_above) > 1:
        passage = "rise or fall"
        warn(f"Some runs start below r = {r:g} and some above, so rises and falls are mixed. Change time_to.")
    data = setup.joined(parts)
    if count := int(data["time_to"].isnull().sum()):
        warn(f"{count} runs diverged, and leave no mean. Check the coupling and the step.", DivergedWarning)
    return data.assign_attrs(passage=passage)


def _pooled(runs: Dataset, sizes: np.ndarray) -> Dataset:
    r = runs["r_average"].values.astype(float)
    moments = Moments(r, np.zeros_like(r), r**4)
    if "binder" in runs:
        variance = runs["susceptibility"].values / sizes[:, None]
        moments = Moments(r, variance, 3 * (1 - runs["binder"].values) * (variance + r**2) ** 2)
    statistics = {
        "r_mean": Moments.pooled_mean,
        "r_squared": Moments.pooled_square,
        "susceptibility": lambda moments: sizes * moments.pooled_variance(),
        "binder": Moments.pooled_binder,
    }
    data = Dataset(coords={name: runs[name] for name in _PLANE})
    for name, statistic in statistics.items():
        data[name] = (_PLANE, statistic(moments))
        data[f"{name}_error"] = (_PLANE, jackknife_error(statistic, moments))
    return data


def _trust(setup: Setup, runs: Dataset) -> dict[str, DataArray]:
    """`n_unsettled` and `is_trusted`, with a warning if need be."""
    n_unsettled = (runs["status"] == "unsettled").sum("seed")
    allowed = _MOST_UNSETTLED * runs.sizes["seed"] if setup.settings.has_temperature else 0
    if count := int((n_unsettled > allowed).sum()):
        warn(
            f"At {count} of {n_unsettled.size} points, too many runs were unsettled at t_end="
            f"{setup.settings.t_end:g} for the statistics to be trusted: see n_unsettled. Runs are slow near "
            "a transition, and slower for a larger N: raise t_end.",
            UnsettledWarning,
        )
    spread = runs["r"].max("seed") - runs["r"].min("seed")
    if not setup.settings.has_temperature and (spread < _NO_SPREAD).all():
        warn("Every seed gave the same r. Give a temperature, or a population that is drawn at random.")
    has_failed = runs["status"].isin(["diverged", "unstable"]).any("seed")
    return {"n_unsettled": n_unsettled, "is_trusted": (n_unsettled <= allowed) & ~has_failed}


def _gibbs_checks(setup: Setup, data: Dataset, theory: SizeTheory) -> list[Check]:
    """For each N, the K that agrees worst. Where states compete, a run may never see the likeliest."""
    step = StepBias.of(setup)
    if "r_squared_exact" not in data or step.is_euler:
        return []
    exact = data["r_squared_exact"]
    pull = float(theory.populations[-1].rho.mean()) + data["K"] * exact**0.5
    rate = np.hypot(pull, theory.temperature)  # an angle forgets by its pull or by the noise
    errors_allowed = stdtrit(data.sizes["seed"] - 1, 1 - _FALSE_ALARMS / (2 * exact.size))
    tolerance = errors_allowed * data["r_squared_error"] + step.share(rate) * exact
    gap = abs(data["r_squared"] - exact)

    is_checked = data["is_trusted"] & ~data["is_multistable"] & exact.notnull()
    is_coarse = is_checked & ~step.is_small(rate)
    if is_coarse.any():
        step.warn_unchecked(_at_points(is_coarse), rate.where(is_coarse, 0))
    is_checked &= ~is_coarse
    is_vague = is_checked & (tolerance > _WIDEST * exact) & (gap <= tolerance)
    if is_vague.any():
        warn(
            f"{_at_points(is_vague)} is not checked: its error is too large. Give more seeds, or raise t_end."
        )
    is_checked &= ~is_vague
    strain = (gap / tolerance).where(is_checked).transpose(*_PLANE).values

    checks = []
    for column in np.flatnonzero(is_checked.any("K")):
        worst = {"K": int(np.nanargmax(strain[:, column])), "N": column}
        point = data.isel(worst)
        name = f"⟨r²⟩ for N = {int(point['N'])} against Gibbs's law, at its worst (K = {float(point['K']):g})"
        checks.append(Check(name, float(point["r_squared"]), float(exact[worst]), float(tolerance[worst])))
    return checks


def _at_points(is_left_out: DataArray) -> str:
    return f"At {int(is_left_out.sum())} of {is_left_out.size} points, ⟨r²⟩"


def _escape_checks(data: Dataset) -> list[Check]:
    if "barrier" not in data:
        return []
    is_checked = (data["barrier"] >= _HIGH_BARRIER) & (data["n_escaped"] >= _FEWEST_ESCAPES)
    checks = []
    for row, column in np.argwhere(is_checked.values):
        point = data.isel(K=row, N=column)
        by_chance = _WIDTHS * math.log(point["time_high"] / point["time_low"]) / 2
        name = f"ln(mean time) for K = {float(point['K']):g}, N = {int(point['N'])} against Eyring–Kramers"
        expected = math.log(point["time_eyring_kramers"])
        checks.append(Check(name, math.log(point["time_mean"]), expected, by_chance + math.log(_ASYMPTOTIC)))
    return checks
