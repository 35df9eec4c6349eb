"""Consensus r against coupling K when a share c of the agents starts at the angle γ.

Q = (1 − c) Q̄ + c δ(φ − γ), where Q̄ is quadrimodal, and ρ = 1. Agents run until `t_end`, and
Ott–Antonsen until it is steady.
"""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from xarray import DataArray, Dataset

import sctorch as sc
from sctorch import plot
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import BeyondTheoryWarning, InputError, quiet
from sctorch.report import Check, Report

MOST_PANELS = 8
TINY_C = 1e-4
TINY_C_TOLERANCE = 1e-3  # relative; the formula is of first order in c
SETTLED_TOLERANCE = 1e-5  # in r, between two runs that have both come to rest
GAP_PER_ROUNDING = 30  # near K_c, r magnifies what a sample's moments miss
NEGLECTED = 0.025  # the small-c formula holds where the terms that it drops are under this share of r


@dataclass(frozen=True)
class Options:
    c: v.Batch
    gamma: v.Number


def run(setup: Setup) -> Report:
    settings = setup.settings
    options = setup.options(Options)
    K = np.unique(settings.K)
    shares = np.unique(options.c)
    gamma = options.gamma
    if setup.value("orientation._target_") != "sctorch.orientation.Quadrimodal":
        raise InputError("Figure 4 needs orientation=quadrimodal. Change orientation.phi0 instead.")
    if len(K) < 2 or K[0] < 0:
        raise InputError("Figure 4 needs several K, none negative. Give a range, as in K=0:2.5:101.")
    if len(shares) > MOST_PANELS or shares[0] < 0 or shares[-1] >= 1:
        raise InputError(f"c={options.c} is not allowed. Give up to {MOST_PANELS} shares from 0 to below 1.")
    balanced = sc.orientation.Quadrimodal(setup.value("orientation.phi0", v.number))
    K_c = float(sc.theory.imbalance_singularities(balanced)[0])

    panels = []
    rounding = []
    for c in shares:
        orientation = tilted(balanced, c, gamma)
        people = sc.Population.sample(orientation, sc.conviction.Constant(1), settings.N, seed=settings.seed)
        rounding.append(missed_moments(people, orientation))
        model = sc.AgentModel(people, sc.GlobalCoupling(K)).to(setup.model.population.phi.device)
        agents = sc.simulate(model, settings.t_end, times=[settings.t_end], **settings.stepping())
        reduced = steady(setup, orientation, K)
        panels.append(
            {
                "r_agents": agents.r[-1].cpu().numpy(),
                "status_agents": agents.status,
                "r_ott_antonsen": reduced["r"].values,
                "status_ott_antonsen": reduced["status"].values,
                "r_formula": small_c_formula(balanced, K, K_c, c, gamma),
            }
        )
    columns = {name: (("c", "K"), np.stack([panel[name] for panel in panels])) for name in panels[0]}
    data = Dataset(columns, {"c": shares, "K": K}).assign(K_c=K_c)

    checks = [check_tiny_share(setup, balanced, K_c, gamma)]
    for c, missed in zip(shares, rounding, strict=True):
        checks += check_panel(data.sel(c=c), missed)
    moving = int((data["status_agents"] != "settled").sum())
    return Report(
        summary={"K_c": K_c, "c": shares, "gamma": gamma, "agent_runs_not_settled": moving},
        data=data,
        table=data.drop_vars("K_c").to_dataframe().reset_index(),
        figures={"fig4_imbalance": draw(data, settings.N, settings.t_end)},
        lines=[f"K_c = {K_c:.6g}. Runs of agents not settled, so marked and not checked: {moving}."],
        checks=checks,
    )


def tilted(balanced: sc.orientation.Orientation, c: float, gamma: float) -> sc.orientation.Orientation:
    return sc.orientation.Mixture([balanced, sc.orientation.Clusters([gamma])], [1 - c, c])


def missed_moments(people: sc.Population, orientation: sc.orientation.Orientation) -> float:
    """Where N does not divide into the clusters' shares, the agents' first two moments miss those of Q."""
    misses = [people.mean((1j * k * people.phi).exp()) - orientation.moment(k) for k in (1, 2)]
    return sum(float(miss.abs()) for miss in misses)


def steady(setup: Setup, orientation: sc.orientation.Orientation, K: np.ndarray) -> Dataset:
    """Ott–Antonsen, run until it is steady."""
    classes = sc.Population.quadrature(orientation, sc.conviction.Constant(1))
    model = sc.OttAntonsen(classes, sc.GlobalCoupling(K)).to(setup.model.population.phi.device)
    return sc.sweep(model, **setup.settings.stepping()).to_xarray({"K": K})


def small_c_formula(
    balanced: sc.orientation.Orientation, K: np.ndarray, K_c: float, c: float, gamma: float
) -> np.ndarray:
    """r, or NaN beyond K_c, where the formula describes an unstable state."""
    r = np.full(len(K), np.nan)
    below = K_c > K
    if below.any():
        with quiet(BeyondTheoryWarning):  # the figure shows where the formula gives out
            r[below] = sc.theory.imbalance_response(balanced, K[below], c, gamma).numpy()
    return r


def check_tiny_share(setup: Setup, balanced: sc.orientation.Orientation, K_c: float, gamma: float) -> Check:
    """The plotted c are too large to pin the formula down, so it also meets one that is truly small."""
    K = np.linspace(0, 0.75 * K_c, 16)
    r = steady(setup, tilted(balanced, TINY_C, gamma), K)["r"].values
    formula = sc.theory.imbalance_response(balanced, K, TINY_C, gamma).numpy()
    name = f"Ott–Antonsen against the formula at c = {TINY_C:g}, largest relative gap"
    return Check(name, float(abs(r / formula - 1).max()), 0, TINY_C_TOLERANCE)


def check_panel(panel: Dataset, rounding: float) -> list[Check]:
    """Compare the settled runs at one c. If there are none, the gap is NaN and fails."""
    c = float(panel["c"])
    K = panel["K"]
    K_c = panel["K_c"]
    formula = panel["r_formula"]
    agents = panel["r_agents"].where(panel["status_agents"] == "settled")
    reduced = panel["r_ott_antonsen"].where(panel["status_ott_antonsen"] == "settled")
    gap = float(abs(agents - reduced).max())
    tolerance = SETTLED_TOLERANCE + GAP_PER_ROUNDING * rounding
    name = f"c = {c:g}: agents against Ott–Antonsen, largest gap in r {of_settled(agents - reduced)}"
    checks = [Check(name, gap, 0, tolerance)]

    holds = (K > 0) & (K * (c + (K * formula) ** 2) <= NEGLECTED * (K_c - K))
    if c > 0 and holds.any():
        where = f"for K ≤ {float(K[holds].max()):g}"
        for model, r, slack in ("agents", agents, 2 * rounding / c), ("Ott–Antonsen", reduced, 0):
            gaps = abs(r / formula - 1)[holds]
            name = f"c = {c:g}: {model} against the formula {where}, largest relative gap"
            if gaps.isnull().any():
                name += f" {of_settled(gaps)}"
            checks.append(Check(name, float(gaps.max()), 0, 1.2 * NEGLECTED + slack))
    return checks


def of_settled(gaps: DataArray) -> str:
    """For the name of a check. A gap is NaN where a run had not settled."""
    return f"of settled runs ({int(gaps.isnull().sum())} of {gaps.size} left out)"


def draw(data: Dataset, n: int, t_end: float) -> Figure:
    figure = plot.new_figure(4.5, 0.9 + 1.6 * data.sizes["c"])
    column = figure.subplots(data.sizes["c"], sharex=True, squeeze=False)[:, 0]
    K = data["K"]
    lines = []
    for axes, c in zip(column, data["c"].values, strict=True):
        panel = data.sel(c=c)
        axes.plot(K, panel["r_agents"], "o", ms=3.5, mfc="none", mew=0.7, label=f"Agents, N = {n:,}")
        axes.plot(K, panel["r_ott_antonsen"], color="black", lw=1, label="Ott–Antonsen, steady")
        axes.plot(K, panel["r_formula"], "--", color=plot.COLORS[1], label="Small-c formula, corrected")
        axes.axvline(float(data["K_c"]), ls=":", color="0.35", lw=1, label="$K_c$")
        marks = {"agents": ("x", f"Not settled by t = {t_end:g}"), "ott_antonsen": ("+", "Not steady")}
        for model, (marker, label) in marks.items():
            moving = panel[f"status_{model}"] != "settled"
            if moving.any():
                r = panel[f"r_{model}"][moving]
                axes.plot(K[moving], r, marker, ms=3.5, mew=0.8, color=plot.COLORS[3], label=label)
        axes.text(0.03, 0.88, f"c = {c:g}", transform=axes.transAxes)
        axes.set(ylabel=plot.LABELS["r"], xlim=(float(K[0]), float(K[-1])), ylim=(-0.05, 1.03))
        lines += axes.lines
    column[-1].set_xlabel(plot.LABELS["K"])
    handles = list({line.get_label(): line for line in lines}.values())
    figure.legend(handles=handles, loc="outside upper center", ncols=2)
    return figure
