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
NAMES = {
    "r0": "Consensus at K = 0",
    "K_c": "Critical coupling K_c",
    "axis": "Axis of the emerging consensus",
    "transition": "Transition at onset",
    "growth_rate": "Growth rate λ",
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


@dataclass(frozen=True)
class Options:
    c: NonNegative
    gamma: Number


def run(setup: Setup) -> Report:
    options = setup.options(Options)
    found = analysis.closed_forms(setup, options.c, options.gamma)
    if setup.value("coupling._target_") == "sctorch.NetworkCoupling":
        return report_on_network(found)

    clusters = analysis.FourClusters.of(setup)
    communities = clusters if clusters and clusters.communities else None
    parameters = setup.parameters if communities else {"K": setup.settings.K}
    grid = {name: values for name, values in setup.grid.items() if name in parameters}

    def dims(value: Any) -> tuple[str, ...]:
        """What does not depend on K has at most mu's axis."""
        return tuple(grid)[len(grid) - np.ndim(value) :]

    data = Dataset({name: (dims(value), value) for name, value in found.items()}, grid)
    if grid:
        table = data.to_dataframe().reset_index()
    else:
        table = data.expand_dims("row").to_dataframe().reset_index(drop=True)
    return Report(
        summary={**parameters, **found},
        reasons=REASONS,
        data=data,
        table=table,
        figures={"theory": draw(setup, communities, float(np.min(found["K_c"])))},
        lines=describe(data, table),
    )


def report_on_network(found: dict[str, Any]) -> Report:
    """Only K_c, which takes an eigenvalue and no closed form."""
    unknown = {"axis": np.nan, "growth_rate": np.nan, "transition": "undetermined"}
    never = "no coupling makes θ = φ unstable"
    verdict = (
        "K_c is where θ = φ turns unstable on this network." if found["K_c"] < np.inf else f"Here {never}."
    )
    return Report(
        summary=found | unknown,
        reasons={"K_c": never} | dict.fromkeys(unknown, "there is no closed form on a network"),
        data=Dataset(found),
        table=DataFrame([found]),
        lines=[
            *(f"{NAMES[name]}: {value:.10g}" for name, value in found.items()),
            verdict,
        ],
    )


def describe(data: Dataset, table: DataFrame) -> list[str]:
    """A line for each single value, and a table of those that vary."""
    varying = [str(name) for name in data if data[name].dims]
    lines = []
    for name, words in NAMES.items():
        if name not in data or name in varying:
            continue
        value = data[name].item()
        if name == "transition":
            lines.append(f"{words}: {value}")
        elif name != "imbalance_r" or not np.isnan(value):  # few ask for that one, so its absence goes unsaid
            lines.append(f"{words}: {value:.10g}")
    if varying:
        lines.append(table[[*data.dims, *varying]].to_string(index=False, max_rows=40))
    for name, reason in REASONS.items():
        if name in data and name != "imbalance_r" and not np.isfinite(data[name]).all():
            lines.append(f"{NAMES[name]} is not finite where {reason}.")
    if data["r0"] > BALANCED_BELOW:
        lines.append("As r > 0 from the start, there is no sharp onset: this describes the balanced case.")
    return lines


def draw(setup: Setup, communities: analysis.FourClusters | None, K_c: float) -> Figure:
    figure = plot.new_figure()
    axes = figure.add_subplot()
    beyond_onset = 2 * K_c if np.isfinite(K_c) else 0
    highest = max(beyond_onset, np.max(setup.settings.K), 1e-3)
    K = np.linspace(0, highest, 101)[1:]
    with quiet():
        if communities:
            mu = np.atleast_1d(setup.settings.mu)
            for each in mu[:: math.ceil(len(mu) / MOST_CURVES)]:
                _, across, along = communities.polarised_modes(K, each)
                axes.plot(K, np.maximum(across, along), label=f"μ = {each:g}")
        else:
            axes.plot(K, sc.theory.growth_rate(setup.population, K=K), label="Dispersion relation")
            near = sc.theory.growth_rate(setup.population, K=K, near_onset=True)
            axes.plot(K, near, "--", color="black", linewidth=1, label="First order in K − K_c")
    axes.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    axes.set(xlabel=plot.LABELS["K"], ylabel="Growth rate λ of a small consensus")
    axes.legend()
    return figure
