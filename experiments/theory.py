"""What the theory says of a population, without running it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame
from xarray import Dataset

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import NonNegative, Number
from sctorch.errors import quiet
from sctorch.report import Report

BALANCED_BELOW = 1e-6  # r0
MOST_CURVES = 6
POINTS_FROM_MODES = 13  # on a curve, each of which takes an eigensolver
NAMES = {
    "r0": "Consensus at K = 0",
    "K_c": "Critical coupling K_c",
    "onset": "Kind of onset",
    "frequency": "Frequency at onset",
    "axis": "Axis of the emerging consensus",
    "transition": "Transition at onset",
    "growth_rate": "Growth rate λ",
    "growth_frequency": "Frequency of that mode",
    "near_onset_rate": "λ to first order in K − K_c",
    "self_consistent_r": "Self-consistent r",
    "K_2": "Second singularity of the response",
    "imbalance_r": "Steady r if a share c moved to gamma",
    "polarization": "Polarised state z₁ = −z₂",
}
REASONS = {
    "K_c": "no coupling brings consensus",
    "axis": "no single direction turns unstable first",
    "growth_rate": "the dispersion relation has no root",
    "near_onset_rate": "E[1/ρ²] diverges",
    "K_2": "the two camps do not move along their own axis",
    "imbalance_r": "K is not below K_c",
}
# For what comes from the modes of θ = φ, and not from a closed form.
UNKNOWN = "θ = φ is not at rest, or the eigensolver failed"
REASONS_FROM_MODES = {
    "K_c": "no coupling makes θ = φ unstable, or the onset is unknown",
    "frequency": "no onset is known",
    "axis": "no mode is known to move z along one line",
    "growth_rate": UNKNOWN,
    "growth_frequency": UNKNOWN,
}
VERDICTS = {
    "stationary": "At K_c a real rate passes through 0, and θ = φ turns unstable.",
    "hopf": "K_c is a Hopf point: a pair of complex rates passes through 0, and an oscillation grows.",
    "none": "There is no onset: no coupling makes θ = φ unstable.",
    "unknown": f"The onset is unknown where {UNKNOWN}.",
}
ONLY_FOR_MANY = "With noise, these hold for N → ∞."
ORDER_MARKERS = {"continuous": "o", "discontinuous": "s", "undetermined": "x"}
GROWTH_LABEL = "Growth rate λ of a small consensus"


@dataclass(frozen=True)
class Options:
    c: NonNegative
    gamma: Number


def run(setup: Setup) -> Report:
    options = setup.options(Options)
    found = analysis.closed_forms(setup, options.c, options.gamma)
    is_from_modes = "onset" in found
    clusters = analysis.FourClusters.of(setup)
    communities = clusters if clusters and clusters.communities else None
    parameters = setup.parameters if communities or is_from_modes else {"K": setup.settings.K}
    parameters |= {name: value for name, value in setup.parameters.items() if name.startswith("anchors.")}
    grid = {name: values for name, values in setup.grid.items() if name in parameters}
    T = setup.settings.temperature
    if T:
        parameters["temperature"] = T
    if isinstance(T, list):
        grid["temperature"] = T

    def dims(value: Any) -> tuple[str, ...]:
        """What does not depend on K has at most the last axis: that of mu, or of the temperature."""
        return tuple(grid)[len(grid) - np.ndim(value) :]

    numbers = {name: value for name, value in found.items() if name in NAMES}
    if setup.population.topics > 2:
        del numbers["axis"]  # a vector, which is added below
    data = Dataset({name: (dims(value), value) for name, value in numbers.items()}, grid)
    if grid:
        table = data.to_dataframe().reset_index()
    else:
        table = data.expand_dims("row").to_dataframe().reset_index(drop=True)
    K = couplings_to_draw(setup, float(np.min(found["K_c"])))
    figures = {}
    if isinstance(T, list):
        figures["theory"] = draw_temperatures(setup, data)
    elif not is_from_modes:
        figures["theory"] = draw(setup, communities, K)
    elif np.isfinite(found["growth_rate"]).any():
        figures["theory"] = draw_modes(setup, np.linspace(0, K[-1], POINTS_FROM_MODES), data)
    report = Report(
        summary={**parameters, **found},
        reasons=dict(REASONS_FROM_MODES if is_from_modes else REASONS),
        data=data,
        table=table,
        figures=figures,
        lines=describe(data, table) + ([ONLY_FOR_MANY] if setup.settings.has_temperature else []),
    )
    analysis.add_axis_and_spectrum(report, setup.population)
    return report


def describe(data: Dataset, table: DataFrame) -> list[str]:
    """A line for each single value, and a table of those that vary."""
    varying = [str(name) for name in data if data[name].dims]
    lines = []
    for name, words in NAMES.items():
        if name not in data or name in varying:
            continue
        value = data[name].item()
        if isinstance(value, str):
            lines.append(f"{words}: {value}")
        elif not (np.isnan(value) and (name == "imbalance_r" or "onset" in data)):  # no news, or said below
            lines.append(f"{words}: {value:.10g}")
    if varying:
        lines.append(table[[*data.dims, *varying]].to_string(index=False, max_rows=40))
    if "onset" in data:
        return lines + verdicts(data)
    for name, reason in REASONS.items():
        if name in data and name != "imbalance_r" and not np.isfinite(data[name]).all():
            lines.append(f"{NAMES[name]} is not finite where {reason}.")
    if (data["r0"] > BALANCED_BELOW).any():
        lines.append("As r > 0 from the start, there is no sharp onset: this describes the balanced case.")
    return lines


def verdicts(data: Dataset) -> list[str]:
    """What happens at K_c, in words."""
    lines = []
    for kind, K_c in zip(data["onset"].values.ravel(), data["K_c"].values.ravel(), strict=True):
        if K_c == 0:
            lines.append("θ = φ is unstable already at K = 0.")
        else:
            lines.append(VERDICTS[kind])
    return list(dict.fromkeys(lines))


def couplings_to_draw(setup: Setup, K_c: float) -> np.ndarray:
    beyond_onset = 2 * K_c if np.isfinite(K_c) else 0
    highest = max(beyond_onset, np.max(setup.settings.K), 1e-3)
    return np.linspace(0, highest, 101)[1:]


def draw_modes(setup: Setup, K: np.ndarray, data: Dataset) -> Figure:
    figure = plot.new_figure()
    axes = figure.add_subplot()
    with quiet():
        curves = analysis.growth_curves(setup, K, MOST_CURVES)
    for color, (mu, rate) in zip(plot.COLORS, curves.items(), strict=False):
        suffix = "" if mu is None else f", μ = {mu:g}"
        axes.plot(K, rate.real, ".-", color=color, label=f"Growth rate{suffix}")
        if (rate.imag > 0).any():
            axes.plot(K, rate.imag, ":", color=color, label=f"Frequency{suffix}")
    for kind, name in ("stationary", "branch point"), ("hopf", "oscillation"):
        K_c = data["K_c"].values[data["onset"].values == kind]
        K_c = K_c[(K_c > 0) & (K_c <= K[-1])].tolist()
        plot.mark_special(axes, [name] * len(K_c), K_c, [0] * len(K_c))
    axes.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    axes.set(xlabel=plot.LABELS["K"], ylabel="Leading mode at θ = φ")
    axes.legend()
    return figure


def draw(setup: Setup, communities: analysis.FourClusters | None, K: np.ndarray) -> Figure:
    figure = plot.new_figure()
    axes = figure.add_subplot()
    with quiet():
        if communities:
            mu = np.atleast_1d(setup.settings.mu)
            for each in mu[:: math.ceil(len(mu) / MOST_CURVES)]:
                _, across, along = communities.polarised_modes(K, each)
                axes.plot(K, np.maximum(across, along), label=f"μ = {each:g}")
        elif "anchors.share" in setup.parameters:
            drift = {name: setup.parameters[f"anchors.{name}"] for name in ("share", "rate")}
            rate = sc.theory.drifting_growth_rate(setup.population, K=K, **drift)
            axes.plot(K, rate, label="Dispersion relation, with drifting anchors")
        else:
            T = setup.settings.temperature
            rate = sc.theory.growth_rate(setup.population, K=K, temperature=T)
            near = sc.theory.growth_rate(setup.population, K=K, temperature=T, near_onset=True)
            axes.plot(K, rate, label=f"Dispersion relation at T = {T:g}" if T else "Dispersion relation")
            axes.plot(K, near, "--", color="black", linewidth=1, label="First order in K − K_c")
    axes.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    axes.set(xlabel=plot.LABELS["K"], ylabel=GROWTH_LABEL)
    axes.legend()
    return figure


def draw_temperatures(setup: Setup, data: Dataset) -> Figure:
    """λ against K for a few of them, and K_c against them all."""
    figure = plot.new_figure(7.5, 3.2)
    rates, onsets = figure.subplots(1, 2)
    data = data.sortby("temperature")
    T = data["temperature"].values
    K_c = data["K_c"].values

    K = couplings_to_draw(setup, K_c.max())
    for each in T[:: math.ceil(len(T) / MOST_CURVES)]:
        with quiet():
            rates.plot(
                K, sc.theory.growth_rate(setup.population, K=K, temperature=each), label=f"T = {each:g}"
            )
    rates.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    rates.set(xlabel=plot.LABELS["K"], ylabel=GROWTH_LABEL)
    rates.legend()

    onsets.plot(T, K_c, color="0.7", linewidth=1)
    for order, marker in ORDER_MARKERS.items():
        has_order = data["transition"].values == order
        if has_order.any():
            fill = "white" if order == "continuous" else "black"
            onsets.plot(T[has_order], K_c[has_order], marker, color="black", mfc=fill, ms=4, label=order)
    onsets.set(xlabel=plot.LABELS["temperature"], ylabel=NAMES["K_c"])
    onsets.legend(title="Onset")
    return figure
