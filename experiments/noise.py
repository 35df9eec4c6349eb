"""The four clusters over K and T, beside noisy agents that are checked against the N → ∞ limit and theory.

The diagram comes from continuation of `FokkerPlanck`, and is checked against closed forms. At a few
temperatures, agents are swept up and down in K. Their tolerances add three things: standard errors, the bias
of a finite N, which the exact stationary law gives, and that of the time step.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import Batch
from sctorch.errors import InputError, UnsettledWarning, quiet, warn
from sctorch.report import Check, Report

STANDARD_ERRORS = 4.5  # wide, since there are a dozen checks and each error is an estimate
LOCATED_TO = 1e-5  # continuation finds an onset to 1e-8, but less well where two modes share it
NARROW_TIP = 2e-3  # times ρ: so near the tricritical T, the bistable window is too narrow to be found
SOME_CONSENSUS = 1e-3  # a steady r above this is not 0
# Farther than this from their limit, N agents are too near a transition for one run to average over it.
NEAR_LIMIT_R = 0.005
NEAR_LIMIT_FLUCTUATIONS = 0.1  # relative
DECAY_SEEDS = 32
DECAY_TIMES = np.linspace(0, 6, 25)  # times 1/ρ


@dataclass(frozen=True)
class Options:
    slices: Batch


def run(setup: Setup) -> Report:
    settings = setup.settings
    clusters = analysis.NoisyClusters.of(setup)
    K = np.unique(settings.K)
    rows = np.unique(settings.temperature)
    slices = np.array(analysis.distinct("slices", setup.options(Options).slices))
    if min(len(K), len(rows)) < 2 or K[0] < 0 or rows[0] == 0:
        raise InputError("Give ranges of K ≥ 0 and of a temperature above 0, as in temperature=0.01:1:100.")
    if slices.min() <= 0:
        raise InputError("slices must be temperatures above 0, as in 'slices=[0.1,0.5]'.")
    agents = clusters.agents(settings.N).to(settings.device)

    swept = sweep_agents(setup, agents, K, slices)
    decay = decay_from_unanimity(setup, clusters, agents, K[0], slices)
    plane = clusters.phases(K, rows).assign(K_c=("temperature", clusters.critical_coupling(rows)))
    landmarks = clusters.landmarks()
    data = xr.merge([plane, swept, clusters.beside(swept), decay], join="exact", compat="equals")
    data = data.assign(landmarks | {"phi0": clusters.phi0, "N": settings.N})

    checks = check_diagram(clusters, data)
    for T in slices:
        checks += check_averages(setup, clusters, data.sel(slice=T))
        checks += check_decay(setup, clusters, data.sel(slice=T))

    n_unsettled = int((data["status"] != "stationary").sum())
    averages = data[["r", "r_error", "r_limit", "susceptibility", "fluctuations", "status"]]
    return Report(
        summary={"phi0": clusters.phi0, **landmarks, "n_unsettled": n_unsettled},
        reasons=dict.fromkeys(landmarks, "these clusters have no such point"),
        data=data,
        table=averages.to_dataframe(["slice", "direction", "K"]).reset_index(),
        figures={"noise": plot.draw_noise(data)},
        lines=[*describe(clusters, landmarks), describe_runs(n_unsettled, data["status"].size)],
        checks=checks,
    )


def describe(clusters: analysis.NoisyClusters, landmarks: dict[str, float]) -> list[str]:
    def place(name: str) -> str:
        return f"K = {landmarks[f'K_{name}']:.7g}, T = {landmarks[f'T_{name}']:.6g}"

    cold_K_c = clusters.critical_coupling(0)
    dip = f"Noise lowers K_c from {cold_K_c:.7g} to its least, at {place('dip')}."
    if np.isnan(landmarks["T_dip"]):
        dip = f"Noise only raises K_c, from {cold_K_c:.7g}."
    order = f"The onset is a jump below the tricritical point, {place('tricritical')}, and gradual above it."
    if np.isnan(landmarks["T_tricritical"]):
        order = "There is no tricritical point: the onset is gradual at every temperature."
    return [dip, order]


def describe_runs(n_unsettled: int, n_runs: int) -> str:
    if not n_unsettled:
        return f"All {n_runs} runs of agents were stationary."
    return (
        f"{n_unsettled} of {n_runs} runs of agents were not stationary, as happens near a transition. They "
        "are marked, and left out of the checks."
    )


# The agents.


def sweep_agents(setup: Setup, agents: sc.Population, K: np.ndarray, slices: np.ndarray) -> xr.Dataset:
    """Their averages over `direction`, `K` and `slice`."""
    model = sc.AgentModel(agents, sc.GlobalCoupling(K[:, None]), temperature=slices).to(agents.phi.device)
    with quiet(UnsettledWarning):  # some are sure to be, and the report counts them
        steady = sc.sweep(
            model, direction="both", **setup.settings.stepping(t_end=setup.settings.t_end, kick=0)
        )
    data = steady.to_xarray({"K": K, "slice": slices})[["r", "r_error", "susceptibility", "status"]]
    return data.assign(fluctuations=len(agents) * data["r"] ** 2 + data["susceptibility"])  # N⟨r²⟩


def decay_from_unanimity(
    setup: Setup, clusters: analysis.NoisyClusters, agents: sc.Population, K: float, slices: np.ndarray
) -> xr.Dataset:
    """Re z from θ = 0, of agents with many seeds and of their limit. Unlike r, it has no floor of 1/√N."""
    times = DECAY_TIMES / clusters.rho
    model = sc.AgentModel(agents, sc.GlobalCoupling(K), temperature=slices[:, None]).to(agents.phi.device)
    seeds = setup.settings.seed * DECAY_SEEDS + np.arange(DECAY_SEEDS)
    solver = setup.settings.stepping(kick=0, seed=seeds)
    of_agents = sc.simulate(model, times[-1], times=times, initial=model.initial_state(0), **solver)
    limit = clusters.limit(K, slices)
    of_limit = sc.simulate(limit, times[-1], times=times, initial=limit.initial_state(0), kick=0)
    courses = {
        "decay_agents": (("time", "slice", "run"), of_agents.z.real.cpu().numpy()),
        "decay_limit": (("time", "slice"), of_limit.z.real.numpy()),
    }
    return xr.Dataset(courses, {"time": times, "slice": slices})


# The checks.


def check_diagram(clusters: analysis.NoisyClusters, data: xr.Dataset) -> list[Check]:
    """Continuation against the closed forms. A landmark is checked if the diagram holds it."""
    K = data["K"].values
    rows = data["temperature"].values
    checks = check_onset(data)

    def is_inside(T: float) -> bool:
        """With a row on each side whose onset is in the range."""
        place = np.searchsorted(rows, T)
        beside = data["K_c"].values[max(place - 1, 0) : place + 1]
        return len(beside) == 2 and K[0] < beside.min() and beside.max() < K[-1]

    T_tricritical = float(data["T_tricritical"])
    if is_inside(T_tricritical):
        tip = float(data["span_temperature"].where(data["span_phase"] == "bistable").max())
        spacing = np.diff(rows)[np.searchsorted(rows, T_tricritical) - 1]
        name = "Hottest bistable row against the tricritical point"
        checks.append(Check(name, tip, T_tricritical, spacing + NARROW_TIP * clusters.rho))
    T_dip = float(data["T_dip"])
    if is_inside(T_dip):
        K_dip = float(data["K_dip"])
        nearest_row = rows[abs(rows - T_dip).argmin()]
        missed_by_rows = float(clusters.critical_coupling(nearest_row)) - K_dip
        checks.append(Check("Least onset", float(data["onset"].min()), K_dip, missed_by_rows + LOCATED_TO))
    return checks


def check_onset(data: xr.Dataset) -> list[Check]:
    """Beyond the range of K an onset stands at the nearer end, where to agree shows nothing."""
    K = data["K"].values
    K_c = data["K_c"]
    gap = float(abs(data["onset"] - K_c.clip(K[0], K[-1])).max())
    check = Check("FokkerPlanck's onset against K_c(T), largest gap", gap, 0, LOCATED_TO)
    is_in_range = (K_c > K[0]) & (K_c < K[-1])
    if check.passed and not is_in_range.any():
        warn(
            f"The onset is not checked: K_c runs from {float(K_c.min()):.4g} to {float(K_c.max()):.4g}, and "
            f"no row has it between K = {K[0]:g} and {K[-1]:g}. Widen the range of K."
        )
        return []
    return [check]


def check_averages(setup: Setup, clusters: analysis.NoisyClusters, data: xr.Dataset) -> list[Check]:
    """At one temperature: the consensus as K falls, and the polarised state as it rises."""
    N = setup.settings.N
    K = data["K"].values
    T = float(data["slice"])
    strongest = data["r_strongest"]
    exact = clusters.mean_square(K, T, N)
    # The step acts as a small change of temperature, which is greatest under the greatest pull.
    step = analysis.StepBias.of(setup)
    rate = clusters.rho + data["K"] * strongest
    hotter = T * (1 + step.share(rate.values))
    step_bias = abs(clusters.mean_square(K, hotter, N) / exact - 1)  # of r², relative

    falling = data.sel(direction="down")
    r = falling["r"]
    size_bias = abs(np.sqrt(exact) - strongest)  # of the root of ⟨r²⟩, which the variance keeps above ⟨r⟩
    consensus = Comparison(
        f"T = {T:g}: r in consensus against FokkerPlanck",
        measured=r,
        expected=falling["r_limit"].where(falling["r_limit"] > SOME_CONSENSUS, strongest),  # there may be two
        error=falling["r_error"],
        bias=size_bias + falling["susceptibility"] / (2 * N * r) + r * step_bias / 2,
    )
    in_consensus = (strongest > SOME_CONSENSUS) & (size_bias < NEAR_LIMIT_R)

    rising = data.sel(direction="up")
    ratio = rising["fluctuations"] / (N * exact)
    polarized = Comparison(
        f"T = {T:g}: ⟨r²⟩ while polarized, over the exact value",
        measured=ratio,
        expected=xr.ones_like(ratio),
        error=2 * rising["r_error"] / rising["r"],
        bias=ratio.copy(data=step_bias),
    )
    is_near_limit = abs(N * exact / clusters.fluctuations(K, T) - 1) < NEAR_LIMIT_FLUCTUATIONS
    is_polarized = (strongest < SOME_CONSENSUS) & is_near_limit
    return [
        *consensus.check(in_consensus, falling["status"], step, rate),
        *polarized.check(is_polarized, rising["status"], step, rate),
    ]


@dataclass(frozen=True)
class Comparison:
    """The arrays are over K. Each K has a noise of its own, so their errors are independent."""

    name: str
    measured: xr.DataArray
    expected: xr.DataArray
    error: xr.DataArray
    bias: xr.DataArray

    def check(
        self, applies: xr.DataArray, status: xr.DataArray, step: analysis.StepBias, rate: xr.DataArray
    ) -> list[Check]:
        """Of the mean over each K at which it applies, and at which the step is short for the `rate`."""
        if not applies.any():
            warn(f"{self.name} is not checked: no K is far enough from the transition, at this N.")
            return []
        is_fine = applies & step.is_small(rate)
        if not is_fine.any():
            step.warn_unchecked(self.name, rate[applies])
            return []
        used = is_fine & (status == "stationary")
        count = int(used.sum())
        if not count:
            return [Check(f"{self.name}: no run was stationary, so raise t_end", np.nan, np.nan, 0)]
        error = float(np.linalg.norm(self.error[used])) / count
        tolerance = STANDARD_ERRORS * error + float(self.bias[used].mean())
        measured = float(self.measured[used].mean())
        expected = float(self.expected[used].mean())
        return [Check(f"{self.name}, mean of {count}", measured, expected, tolerance)]


def check_decay(setup: Setup, clusters: analysis.NoisyClusters, decay: xr.Dataset) -> list[Check]:
    """This one tests the motion of the modes, and not only their states of rest."""
    name = f"T = {float(decay['slice']):g}: decay from unanimity against FokkerPlanck"
    step = analysis.StepBias.of(setup)
    rate = clusters.rho + float(decay["K"][0])
    if not step.is_small(rate):
        step.warn_unchecked(name, rate)
        return []
    of_each_seed = decay["decay_agents"].mean("time")
    error = float(of_each_seed.std(ddof=1)) / np.sqrt(DECAY_SEEDS)
    size_bias = 1 / setup.settings.N  # z differs from its limit by a variance, which is at most this
    tolerance = STANDARD_ERRORS * error + size_bias + step.share(rate)
    expected = float(decay["decay_limit"].mean())
    return [Check(f"{name}, mean Re z", float(of_each_seed.mean()), expected, tolerance)]
