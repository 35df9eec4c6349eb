"""Consensus r as K is raised in six populations, with their steady states as lines; K_c is dashed."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import torch
from matplotlib.figure import Figure
from xarray import Dataset, concat

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import Number, bounded
from sctorch.errors import BranchEndWarning, InputError, UnstableWarning, quiet
from sctorch.report import Check, Report

EULER_LIMIT = 2  # of step × rate, beyond which Euler's method is unstable
STEADY_TOLERANCE = 1e-3  # in r: at K_c itself, a kick decays so slowly that some 1e-4 of it passes for rest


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
    settings = setup.settings
    sampler = analysis.Sampler.of(setup)
    K = np.atleast_1d(settings.K)
    if len(K) < 2 or (np.diff(K) <= 0).any():
        raise InputError("K must rise through several values, as in K=0:3:151.")
    if settings.kick == 0:
        raise InputError("kick=0 would leave a balanced population at rest for every K. Use kick=1e-3.")
    panels = six_panels(setup.options(Options))
    population = draw_together(panels, sampler)
    fastest = float(population.rho.max()) + abs(K).max()
    step = settings.solver.step
    if settings.solver.method == "euler" and step and step * fastest >= EULER_LIMIT:
        raise InputError(
            f"This sample holds a conviction of {population.rho.max():.3g}, for which Euler's step of "
            f"{step:g} is unstable. Add solver.step={1.2 / fastest:.1g} or solver=dopri5."
        )
    K_c = [float(sc.theory.critical_coupling(panel.orientation, panel.conviction)) for panel in panels]
    imbalance = population.mean(torch.exp(1j * population.phi)).abs().tolist()
    onsets = []
    for panel, panel_K_c, panel_imbalance in zip(panels, K_c, imbalance, strict=True):
        onset = analysis.Onset.forecast(setup, panel.orientation, panel.conviction, panel_imbalance)
        if onset is None:
            raise InputError(
                f"K from {K[0]:g} to {K[-1]:g} misses the onset of the panel {panel.name}, where "
                f"K_c = {panel_K_c:.4g}. Start below K_c, and end further above it or raise t_end."
            )
        onsets.append(onset)

    r, status = carry(population, K, settings.t_end, **settings.stepping())

    checks = [
        Check(f"onset, {panel.name}", onset.measured(K, curve), onset.K, onset.tolerance)
        for panel, curve, onset in zip(panels, r, onsets, strict=True)
    ]
    runs = Dataset(
        {"r": (("panel", "K"), r), "status": (("panel", "K"), status), "K_c": ("panel", K_c)},
        {"panel": [panel.name for panel in panels], "K": K},
    )
    steady = [
        steady_states(sc.Population(rho, phi), K, curve)
        for rho, phi, curve in zip(population.rho, population.phi, r, strict=True)
    ]
    data = runs.merge(concat(steady, "panel", join="outer"))
    method = f"{sampler}, T = {settings.t_end:g} for each K"
    return Report(
        summary={"K_c": K_c, "onset": [check.measured for check in checks], "sampling": sampler.method},
        reasons={"onset": "r did not rise within this range of K"},
        data=data,
        table=runs.to_dataframe().reset_index(),
        figures={"fig2_onset": draw(data, method)},
        lines=[
            f"Figure 2: {method}; {np.sum(status != 'settled')} of {status.size} runs had not settled.",
            f"K_c = {', '.join(f'{value:.6g}' for value in K_c)}.",
            "A finite T delays each onset. The imbalance of independent draws brings it forward.",
            "The lines are the stable steady states of the same agents.",
        ],
        checks=[*checks, *check_settled_runs(data)],
    )


def six_panels(options: Options) -> list[Panel]:
    """Row by row. Each distribution of conviction has a mean of 1."""
    a = options.exponent
    rows = {
        f"φ₀ = {plot.angle_label(options.phi0)}": sc.orientation.Quadrimodal(options.phi0),
        f"Cauchy v = {options.v:.3g}": sc.orientation.BimodalCauchy(options.v),
    }
    columns = {
        "ρ = 1": sc.conviction.Constant(1.0),
        f"P ∝ ρ^−{a:g}": sc.conviction.InversePowerLaw(a, (a - 2) / (a - 1)),
        f"P ∝ ρ^{a:g}": sc.conviction.PowerLaw(a, (a + 2) / (a + 1)),
    }
    return [Panel(f"{row}, {column}", Q, P) for row, Q in rows.items() for column, P in columns.items()]


def draw_together(panels: list[Panel], sampler: analysis.Sampler) -> sc.Population:
    """One population, with the panels as its batch."""
    samples = [sampler.draw(panel.orientation, panel.conviction) for panel in panels]
    return sc.Population(torch.stack([s.rho for s in samples]), torch.stack([s.phi for s in samples]))


def carry(
    population: sc.Population, K: np.ndarray, T: float, seed: int, **solver: Any
) -> tuple[np.ndarray, np.ndarray]:
    """r and the status, as [panel, K], after a time T at each K. Each run starts where the last ended."""
    state = None
    r = []
    status = []
    for index, strength in enumerate(K):
        model = sc.AgentModel(population, sc.GlobalCoupling(K=strength))
        with quiet(UnstableWarning):  # just above K_c, a kick has hardly grown by T; the status is kept
            result = sc.simulate(model, T, times=[T], initial=state, seed=seed * len(K) + index, **solver)
        state = result.state
        r.append(result.r[-1].numpy())
        status.append(result.status)
    return np.stack(r, -1), np.stack(status, -1)


def steady_states(agents: sc.Population, K: np.ndarray, r: np.ndarray) -> Dataset:
    """The stable branches as one line, which NaN breaks, and the gap from each run's r to the nearest."""
    with quiet(BranchEndWarning):  # some unstable branches end, and those are not drawn
        diagram = sc.continuation(sc.AgentModel(agents, sc.GlobalCoupling(K[0])), K=(K[0], K[-1]))
    line_K = []
    line_r = []
    for branch in diagram.branches:
        if branch.stable.any():
            line_K += [*np.asarray(branch.K), np.nan]
            line_r += [*np.where(branch.stable, branch.r, np.nan), np.nan]
    stable_r = diagram.stable_z(K).abs().numpy()  # [K, stretch], NaN beyond a stretch's ends
    gap = np.fmin.reduce(abs(stable_r - r[:, None]), axis=1, initial=np.inf)
    return Dataset(
        {"K_steady": ("point", line_K), "r_steady": ("point", line_r), "gap": ("K", gap)},
        {"point": np.arange(len(line_K))},
    )


def check_settled_runs(data: Dataset) -> list[Check]:
    """Each run that has settled must lie on a stable branch. A short `t_end` may leave none to check."""
    settled = data["status"] == "settled"
    if not settled.any():
        return []
    left_out = f"{int((~settled).sum())} of {settled.size} left out"
    name = f"steady curve, largest gap in r of settled runs ({left_out})"
    return [Check(name, float(data["gap"].where(settled).max()), 0, STEADY_TOLERANCE)]


def draw(data: Dataset, method: str) -> Figure:
    figure = plot.new_figure(7, 4.3)
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, letter, name in zip(grid.flat, "abcdef", data["panel"].values, strict=True):
        panel = data.sel(panel=name)
        axes.plot(panel["K"], panel["r"], "o", markersize=2.4, label="Agents")
        axes.plot(panel["K_steady"], panel["r_steady"], color=plot.COLORS[1], linewidth=0.9, label="Steady")
        K_c = float(panel["K_c"])
        axes.axvline(K_c, color="black", linestyle="--", linewidth=1, label=f"$K_c$ = {K_c:.3f}")
        law, _, power = name.partition("^")
        title = f"{law}$^{{{power.replace('−', '-')}}}$" if power else law
        axes.set(
            title=f"({letter}) {title}", xlabel=plot.LABELS["K"], ylabel=plot.LABELS["r"], ylim=(-0.03, 1.03)
        )
        axes.legend(loc="lower right", handlelength=1.5, borderaxespad=0.2)
        axes.label_outer()
    figure.supxlabel(method, fontsize=7, color="0.3")
    return figure
