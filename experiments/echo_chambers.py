"""Two camps whose ties weaken with disagreement, swept up and down in K and checked against closed forms.

Up to a homophily of ⅓, consensus comes and goes gradually. Beyond it the camps hold out until K = ρ/(1 − η),
while a consensus lasts down to K = (3ρ/2)√(3η). In between, it matters whether opinions or ties move first.
"""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import Batch, Positive
from sctorch.errors import InputError, UnsettledWarning, UnstableWarning, quiet, warn
from sctorch.report import Check, Report

Numbers = float | np.ndarray

AT_REST = 1e-4  # a settled run is within so many radians of its steady state
SOME_CONSENSUS = 1e-3  # a steady r above this is not 0
FINE_POINTS = 401  # on a curve of the theory
INTO_THE_WINDOW = 0.4  # of the way from the fold to K_c: where the race is run
RACE_TIMES = np.geomspace(0.1, 2000, 161)  # times 1/ρ
RACE_RATES = np.array([0.01, 1])  # times ρ: ties far slower than opinions, and ties as fast


@dataclass(frozen=True)
class Ties:
    homophily: Batch
    rate: Positive


@dataclass(frozen=True)
class Options:
    slices: Batch


@dataclass(frozen=True)
class Conviction:
    rho: Positive


def run(setup: Setup) -> Report:
    ties = setup.options(Ties, "ties")
    rho = setup.options(Conviction, "conviction").rho
    K = np.unique(setup.settings.K)
    slices = np.array(analysis.distinct("slices", setup.options(Options).slices))
    if len(K) < 2 or K[0] < 0:
        raise InputError("Give a range of K ≥ 0, as in K=0.5:4:36.")
    if slices.min() < 0 or slices.max() >= 1:
        raise InputError("slices must be homophilies from 0 to below 1, as in 'slices=[0.2,0.6]'.")
    rows = np.unique(np.append(ties.homophily, slices).round(12))  # so that 0.6 in a range is the slice 0.6
    slices = slices.round(12)

    # Identical agents share their ties, so these two stand for two camps of any size.
    camps = sc.Population(rho, [0, math.pi])
    data = sweep_up_and_down(setup, camps, K, rows, ties.rate)
    data = data.merge(closed_forms(K, rows, slices, rho), join="exact", compat="equals")
    checks = check_sweeps(data) + check_hysteresis(data)
    if slices.max() > 1 / 3:
        data = data.merge(race(setup, camps, slices.max(), rho), join="exact", compat="equals")
        checks += check_race(data)

    looping = data["homophily"].where(remembers(data).any("K"))
    n_unsettled = int((data["status"] != "settled").sum())
    steady = data[["r", "r_theory", "echo_chambers", "status"]]
    return Report(
        summary={"least_with_hysteresis": float(looping.min()), "n_unsettled": n_unsettled},
        reasons={"least_with_hysteresis": "no K of the range lies between a fold and its K_c"},
        data=data,
        table=steady.to_dataframe(["homophily", "direction", "K"]).reset_index(),
        figures={"echo_chambers": plot.draw_echo_chambers(data)},
        lines=describe(data, n_unsettled) + describe_added(slices, ties.homophily),
        checks=checks,
    )


# The runs.


def with_ties(camps: sc.Population, K: Numbers, homophily: Numbers, rate: Numbers) -> sc.AgentModel:
    coupling = sc.AdaptiveCoupling(sc.GlobalCoupling(K), homophily, rate)
    return sc.AgentModel(camps, coupling)


def sweep_up_and_down(
    setup: Setup, camps: sc.Population, K: np.ndarray, rows: np.ndarray, rate: float
) -> xr.Dataset:
    """K rises from camps that have long been apart, and falls from unanimity."""
    solver = setup.settings.stepping(t_end=setup.settings.t_end)
    model = with_ties(camps, K[:, None], rows, rate)
    with quiet(UnsettledWarning, UnstableWarning):  # as at K_c itself; the report counts them
        apart = sc.sweep(with_ties(camps, 0, rows, rate), **solver).state
        starts = {"up": apart, "down": model.initial_state(math.pi / 2)}
        sweeps = [sc.sweep(model, direction=way, initial=start, **solver) for way, start in starts.items()]
    labels = {"K": K, "homophily": rows}
    parts = [steady.to_xarray(labels)[["r", "echo_chambers", "status"]] for steady in sweeps]
    return xr.concat(parts, xr.DataArray(list(starts), dims="direction"))


def race(setup: Setup, camps: sc.Population, homophily: float, rho: float) -> xr.Dataset:
    """From whole ties and one small kick, where both states are stable."""
    fold = float(sc.theory.homophily_fold(homophily, rho))
    K_c = float(sc.theory.homophily_critical_coupling(homophily, rho))
    K = fold + INTO_THE_WINDOW * (K_c - fold)
    times = RACE_TIMES / rho
    rates = RACE_RATES * rho
    result = sc.simulate(
        with_ties(camps, K, homophily, rates), times[-1], times=times, **setup.settings.stepping()
    )
    courses = result.to_xarray({"rate": rates})[["r", "echo_chambers", "status"]].reset_coords(drop=True)
    courses = courses.rename({name: f"race_{name}" for name in courses})
    consensus = float(sc.theory.homophily_consensus(homophily, K, rho))
    return courses.assign(race_K=K, race_homophily=homophily, race_consensus=consensus)


# The theory.


def closed_forms(K: np.ndarray, rows: np.ndarray, slices: np.ndarray, rho: float) -> xr.Dataset:
    """Where each run should end; and, for the figure, the two boundaries and the branch of each slice."""
    K_c = sc.theory.homophily_critical_coupling(rows, rho).numpy()
    consensus = sc.theory.homophily_consensus(rows, K[:, None], rho).numpy()
    rising = np.where(K[:, None] > K_c, consensus, 0)

    fine = np.linspace(0, 1, FINE_POINTS)[:-1]  # which serves for η and for r
    x = np.sqrt(1 - fine**2)
    formulas = {
        "r_theory": (("direction", "K", "homophily"), np.stack([rising, consensus])),
        "K_c": ("homophily", K_c),
        "K_fold": ("homophily", sc.theory.homophily_fold(rows, rho).numpy()),
        "fine_K_c": ("fine_homophily", sc.theory.homophily_critical_coupling(fine, rho).numpy()),
        "fine_K_fold": ("fine_homophily", sc.theory.homophily_fold(fine, rho).numpy()),
        "branch_K": (("slice", "branch_r"), rho / (x * (1 - slices[:, None] * x**2))),
        "rho": rho,
    }
    return xr.Dataset(formulas, {"slice": slices, "fine_homophily": fine, "branch_r": fine})


# The checks.


def remembers(data: xr.Dataset) -> xr.DataArray:
    """Where both sweeps settled, and in different states."""
    gap = data["r"].sel(direction="down") - data["r"].sel(direction="up")
    return (abs(gap) > SOME_CONSENSUS) & (data["status"] == "settled").all("direction")


def check_sweeps(data: xr.Dataset) -> list[Check]:
    settled = data.where(data["status"] == "settled")
    checks = []
    for direction, moving in ("up", "rising"), ("down", "falling"):
        gaps = abs(settled["r"] - settled["r_theory"]).sel(direction=direction)
        name = f"r against theory, K {moving}: largest gap of {int(gaps.count())}"
        checks.append(Check(name, float(gaps.max()), 0, AT_REST))

    # Ties within a camp stay whole. The others come to rest at `tie`, and count half of all pairs.
    agreement = 2 * settled["r_theory"] ** 2 - 1
    tie = 1 - data["homophily"] * (1 - agreement) / 2
    expected = (1 + tie * agreement) / (1 + tie) - (1 + agreement) / 2
    gap = float(abs(settled["echo_chambers"] - expected).max())
    return [*checks, Check("Echo chambers against theory: largest gap", gap, 0, AT_REST)]


def check_hysteresis(data: xr.Dataset) -> list[Check]:
    """There is none up to η = ⅓, and beyond it just between the fold and K_c."""
    found = remembers(data)
    is_settled = (data["status"] == "settled").all("direction")
    in_window = (data["K"] > data["K_fold"]) & (data["K"] < data["K_c"]) & is_settled
    is_gradual = data["homophily"] <= 1 / 3
    checks = []
    if is_gradual.any():
        checks.append(Check("Points with hysteresis, η ≤ 1/3", int((found & is_gradual).sum()), 0, 0))
    if in_window.any():
        checks.append(
            Check(
                "Points with hysteresis, η > 1/3", int((found & ~is_gradual).sum()), int(in_window.sum()), 0
            )
        )
    else:
        warn("Hysteresis is not checked: no run settled between a fold and its K_c. Use more K, or η > 1/3.")
    return checks


def check_race(data: xr.Dataset) -> list[Check]:
    """The kick and η decide who wins. But whoever does, a run must end in one of the two stable states."""
    checks = []
    for rate in data["rate"].values:
        course = data.sel(rate=rate)
        r = float(course["race_r"][-1])
        expected = float(data["race_consensus"]) if r > SOME_CONSENSUS else 0
        if course["race_status"] == "settled":
            checks.append(Check(f"Last r with ties at the rate {rate:g}", r, expected, AT_REST))
    return checks


def describe(data: xr.Dataset, n_unsettled: int) -> list[str]:
    lines = []
    for homophily in data["slice"].values:
        K_c, fold = (float(data[name].sel(homophily=homophily)) for name in ("K_c", "K_fold"))
        onset = f"consensus comes gradually from K = {K_c:.5g}"
        if homophily > 1 / 3:
            onset = f"consensus comes with a jump at K = {K_c:.5g}, and lasts down to K = {fold:.5g}"
        lines.append(f"η = {homophily:g}: {onset}.")
    if "race_r" in data:
        ends = (f"r = {float(r):.4f} if the ties' rate is {float(r['rate']):g}" for r in data["race_r"][-1])
        place = f"η = {float(data['race_homophily']):g} and K = {float(data['race_K']):.4g}"
        lines.append(f"At {place}, the same start leads to {', and to '.join(ends)}.")
        if (data["race_status"] != "settled").any():
            lines.append("Not both of those runs had settled: see race_status.")
    if n_unsettled:
        lines.append(
            f"{n_unsettled} of {data['status'].size} runs did not settle, as happens at a transition or with "
            "a low rate. They are marked, and left out of the checks."
        )
    return lines


def describe_added(slices: np.ndarray, homophily: Batch) -> list[str]:
    added = np.setdiff1d(slices, np.round(homophily, 12))
    if not len(added):
        return []
    values = ", ".join(f"{value:g}" for value in added)
    return [f"The curves add rows to ties.homophily, at η = {values}. To choose those, set slices."]
