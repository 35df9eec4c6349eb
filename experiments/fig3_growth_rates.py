"""log r against time just above K_c, for convictions of growing spread s; the predicted slopes are dashed."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from xarray import Dataset, concat

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import Batch, Number, Positive
from sctorch.errors import InputError
from sctorch.report import Check, Report

EARLY_SHARE = 1 / 16  # of a run, in which the kick decays and the growth does not yet show
EARLY_RECORDS = 256
LATE_RECORDS = 481
TOLERANCE = 0.02  # of a slope, which the step and the curve's own bend both shift a little
AXIS_TOLERANCE = 1e-6  # the run that finds the axis goes on until it is steady
LINEAR_BELOW = 0.03  # the share of its last r up to which a curve is still straight
FEWEST_FITTED = 5  # records
LEAST_ALIGNMENT = 0.05  # |cos 2φ₀|, which sets how much faster one direction grows than the other


@dataclass(frozen=True)
class Options:
    s: Batch
    phi0: Number
    delta: Positive
    e_folds: Positive
    tilt: Number


def run(setup: Setup) -> Report:
    options = setup.options(Options)
    settings = setup.settings
    if settings.N % 2:
        raise InputError(f"N={settings.N} cannot be balanced, so r would not start from 0. Give an even N.")
    if settings.kick == 0:
        raise InputError("kick=0 would leave the population at rest. Use kick=1e-4.")
    if abs(math.cos(2 * options.phi0)) < LEAST_ALIGNMENT:
        raise InputError("Near phi0=pi/4 two directions grow at once, so r has no one slope. Choose another.")
    spreads = analysis.distinct("s", options.s)
    curves = [growth(s, options, setup) for s in spreads]
    data = concat(curves, "s").assign_coords(s=spreads)
    checks = []
    for s, curve in zip(spreads, curves, strict=True):
        slope, exact, near = (float(curve[name]) for name in ("slope", "growth_rate", "near_onset"))
        checks += [
            Check(f"slope, s = {s:g}", slope, exact, TOLERANCE * exact),
            # The near-onset formula is itself low, by a fraction of up to Δ/4.
            Check(f"slope near onset, s = {s:g}", slope, near, (TOLERANCE + options.delta / 4) * near),
        ]
    return Report(
        summary={"s": spreads, **{name: data[name].values for name in ("K", "slope", "growth_rate")}},
        reasons={"slope": "r did not grow for long enough: lower kick or raise e_folds"},
        data=data,
        table=data.to_dataframe().reset_index(),
        figures={"fig3_growth_rates": draw(data)},
        lines=[f"Figure 3: N = {settings.N}, K = {1 + options.delta:g} K_c"],
        checks=[*checks, axis_check(options.tilt, settings.seed)],
    )


def growth(s: float, options: Options, setup: Setup) -> Dataset:
    """One curve. Its theory is that of the sample, whose quotas are exact only for some N."""
    settings = setup.settings
    sampler = analysis.Sampler(settings.N, settings.seed, "stratified")
    population = sampler.draw(sc.orientation.Quadrimodal(options.phi0), sc.conviction.TwoPoint(s))
    K = (1 + options.delta) * float(sc.theory.critical_coupling(population))
    exact = float(sc.theory.growth_rate(population, K=K))
    near = float(sc.theory.growth_rate(population, K=K, near_onset=True))
    times = record_times(options.e_folds / exact, fastest_rate=float(population.rho.max()))
    model = sc.AgentModel(population, sc.GlobalCoupling(K=K))
    r = sc.simulate(model, times[-1], times=times, **settings.stepping()).r.numpy()
    # After the other modes have died away, and before the growth slows.
    straight = (times > 1 / exact) & (r < LINEAR_BELOW * r[-1])
    slope = intercept = np.nan
    if straight.sum() >= FEWEST_FITTED:
        slope, intercept = np.polyfit(times[straight], np.log(r[straight]), 1)
    numbers = {"K": K, "slope": slope, "intercept": intercept, "growth_rate": exact, "near_onset": near}
    return Dataset({"time": ("record", times), "r": ("record", r), **numbers})


def record_times(t_end: float, fastest_rate: float) -> np.ndarray:
    """Evenly spaced in log t at first, since a strong conviction undoes its kick at once; then in t."""
    late = np.linspace(EARLY_SHARE * t_end, t_end, LATE_RECORDS)
    first = min(1 / fastest_rate, late[1] - late[0])
    early = np.geomspace(first, late[0], EARLY_RECORDS, endpoint=False)
    return np.concatenate([[0], early, late])


def axis_check(tilt: float, seed: int) -> Check:
    """The direction of the growing mode, on two tilted camps: the figure's own are their mirror image."""
    camps = sc.Population(rho=1.0, phi=[tilt, tilt + math.pi])
    model = sc.AgentModel(camps, sc.GlobalCoupling(K=1.5 * sc.theory.critical_coupling(camps)))
    psi = float(sc.sweep(model, seed=seed).psi)
    axis = float(sc.theory.consensus_axis(camps))
    nearest = axis + math.remainder(psi - axis, math.pi)
    return Check(f"axis of consensus, camps tilted by {tilt:.3g}", nearest, axis, AXIS_TOLERANCE)


def draw(data: Dataset) -> Figure:
    """The same curves twice, on the time scales of the fastest and of the slowest."""
    figure = plot.new_figure(7, 3.2)
    ends = data["time"].values[:, -1]
    log_r = np.log(data["r"].values)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, end, title in zip(panels, (1.5 * ends.min(), ends.max()), ("Early", "Whole run"), strict=True):
        for index, color in enumerate(plot.COLORS[: len(ends)]):
            curve = data.isel(s=index)
            axes.plot(curve["time"], log_r[index], color=color, label=f"s = {float(curve['s']):g}")
            # Lifted a little, so that it does not hide the curve.
            line = curve["intercept"] + 0.5 + curve["near_onset"] * curve["time"]
            axes.plot(curve["time"], line.where(line < log_r[index].max()), "--", color=color, linewidth=0.9)
        axes.set(xlim=(-0.01 * end, end), xlabel=plot.LABELS["time"], title=title)
    panels[0].plot([], [], "--", color="black", linewidth=0.9, label="Slope Δ/(s − 1 + 1/s)")
    panels[0].set_ylabel("log r")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure
