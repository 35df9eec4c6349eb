"""Consensus r as K is raised, for two distributions of orientation and three of conviction; K_c is dashed."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import torch
from matplotlib.figure import Figure
from xarray import Dataset

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.cli.values import Number, bounded
from sctorch.errors import InputError, UnstableWarning, quiet
from sctorch.experiments.samples import Sampler
from sctorch.plot.compass import angle_label
from sctorch.plot.style import LABELS, new_figure
from sctorch.report import Check, Report


@dataclass(frozen=True)
class Options:
    phi0: Number
    v: Number
    exponent: Annotated[float, bounded(lambda x: x > 2, "above 2, or the mean conviction is infinite")]


@dataclass(frozen=True)
class Panel:
    name: str
    orientation: sc.orientation.Orientation
    conviction: sc.conviction.Conviction


def run(setup: Setup) -> Report:
    settings, sampler, K = setup.settings, Sampler.of(setup), np.atleast_1d(setup.settings.K)
    if len(K) < 2 or (np.diff(K) <= 0).any():
        raise InputError("K must rise through several values, as in K=0:3:151.")
    if settings.kick == 0:
        raise InputError("kick=0 would leave a balanced population at rest for every K. Use kick=1e-3.")
    panels = six_panels(setup.options(Options))
    population = draw_together(panels, sampler)
    fastest = float(population.rho.max()) + abs(K).max()
    if settings.solver.method == "euler" and (step := settings.solver.step) and step * fastest >= 2:
        raise InputError(
            f"This sample holds a conviction of {population.rho.max():.3g}, for which Euler's step of "
            f"{step:g} is unstable. Add solver.step={1.2 / fastest:.1g} or solver=dopri5."
        )
    K_c = [float(sc.theory.critical_coupling(panel.orientation, panel.conviction)) for panel in panels]
    imbalance = population.mean(torch.exp(1j * population.phi)).abs().tolist()
    forecasts = [forecast(*each, K, setup) for each in zip(panels, K_c, imbalance, strict=True)]

    r, status = carry(population, K, settings.t_end, **settings.stepping())

    checks = [
        Check(f"onset, {panel.name}", first(K, curve > each.level), each.K, each.tolerance)
        for panel, curve, each in zip(panels, r, forecasts, strict=True)
    ]
    data = Dataset(
        {"r": (("panel", "K"), r), "status": (("panel", "K"), status), "K_c": ("panel", K_c)},
        {"panel": [panel.name for panel in panels], "K": K},
    )
    method = f"{sampler}, T = {settings.t_end:g} for each K"
    return Report(
        summary={"K_c": K_c, "onset": [check.measured for check in checks], "sampling": sampler.method},
        reasons={"onset": "r did not rise within this range of K"},
        data=data,
        table=data.to_dataframe().reset_index(),
        figures={"fig2_onset": draw(data, method)},
        lines=[
            f"Figure 2: {method}; {np.sum(status != 'settled')} of {status.size} runs had not settled.",
            f"K_c = {', '.join(f'{value:.6g}' for value in K_c)}.",
            "A finite T delays each onset. The imbalance of independent draws brings it forward.",
        ],
        checks=checks,
    )


def six_panels(options: Options) -> list[Panel]:
    """Row by row. Each distribution of conviction has a mean of 1."""
    a = options.exponent
    rows = {
        f"φ₀ = {angle_label(options.phi0)}": sc.orientation.Quadrimodal(options.phi0),
        f"Cauchy v = {options.v:.3g}": sc.orientation.BimodalCauchy(options.v),
    }
    columns = {
        "ρ = 1": sc.conviction.Constant(1.0),
        f"P ∝ ρ^−{a:g}": sc.conviction.InversePowerLaw(a, (a - 2) / (a - 1)),
        f"P ∝ ρ^{a:g}": sc.conviction.PowerLaw(a, (a + 2) / (a + 1)),
    }
    return [Panel(f"{row}, {column}", Q, P) for row, Q in rows.items() for column, P in columns.items()]


def draw_together(panels: list[Panel], sampler: Sampler) -> sc.Population:
    """One population, with the panels as its batch."""
    samples = [sampler.draw(panel.orientation, panel.conviction) for panel in panels]
    return sc.Population(torch.stack([s.rho for s in samples]), torch.stack([s.phi for s in samples]))


def carry(
    population: sc.Population, K: np.ndarray, T: float, seed: int, **solver: Any
) -> tuple[np.ndarray, np.ndarray]:
    """r and the status, as [panel, K], after a time T at each K. Each run starts where the last ended."""
    state, r, status = None, [], []
    for index, strength in enumerate(K):
        model = sc.AgentModel(population, sc.GlobalCoupling(K=strength))
        with quiet(UnstableWarning):  # just above K_c, a kick has hardly grown by T; the status is kept
            result = sc.simulate(model, T, times=[T], initial=state, seed=seed * len(K) + index, **solver)
        state = result.state
        r.append(result.r[-1].numpy())
        status.append(result.status)
    return np.stack(r, -1), np.stack(status, -1)


@dataclass(frozen=True)
class Forecast:
    """r should first pass `level` within `tolerance` of `K`."""

    level: float
    K: float
    tolerance: float


def forecast(panel: Panel, K_c: float, imbalance: float, K: np.ndarray, setup: Setup) -> Forecast:
    """The onset lags K_c: a kick leaves r ≈ kick/√(2N), which grows by exp(λT) at each K above K_c."""
    settings, above = setup.settings, K_c * (1 + 1e-6) < K
    growth = np.zeros(len(K))
    if above.any():
        growth[above] = sc.theory.growth_rate(panel.orientation, panel.conviction, K=K[above]).numpy()
    # An imbalance ε rounds the onset off, up to r ≈ ε^(1/3) and over a range ε^(2/3) of K/K_c.
    level = max(0.05, imbalance ** (1 / 3))
    needed = math.log(level * math.sqrt(2 * settings.N) / settings.kick)
    # The kick is random, so its part along the growing mode may be a few e-folds smaller than usual.
    e_folds = np.cumsum(growth) * settings.t_end
    expected, latest = (first(K, above & (e_folds > needed + more)) for more in (0, 4))
    if above[0] or math.isnan(latest):
        raise InputError(
            f"K from {K[0]:g} to {K[-1]:g} misses the onset of the panel {panel.name}, where "
            f"K_c = {K_c:.4g}. Start below K_c, and end further above it or raise t_end."
        )
    spacing = np.diff(K)[np.searchsorted(K, expected) - 1]
    return Forecast(level, expected, latest - expected + 1.5 * spacing + 2 * K_c * imbalance ** (2 / 3))


def first(K: np.ndarray, holds: np.ndarray) -> float:
    return float(K[holds.argmax()]) if holds.any() else math.nan


def draw(data: Dataset, method: str) -> Figure:
    figure = new_figure(7, 4.3)
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, letter, name in zip(grid.flat, "abcdef", data["panel"].values, strict=True):
        panel = data.sel(panel=name)
        axes.plot(panel["K"], panel["r"], "o", markersize=1.8, label="Agents")
        K_c = float(panel["K_c"])
        axes.axvline(K_c, color="black", linestyle="--", linewidth=1, label=f"$K_c$ = {K_c:.3f}")
        law, _, power = name.partition("^")
        title = f"{law}$^{{{power.replace('−', '-')}}}$" if power else law
        axes.set(title=f"({letter}) {title}", xlabel=LABELS["K"], ylabel=LABELS["r"], ylim=(-0.03, 1.03))
        axes.legend(loc="lower right", handlelength=1.5, borderaxespad=0.2)
        axes.label_outer()
    figure.supxlabel(method, fontsize=7, color="0.3")
    return figure
