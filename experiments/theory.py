"""What the theory says of a population, without running it."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame
from xarray import Dataset

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.cli.values import NonNegative, Number
from sctorch.core.memory import require_memory
from sctorch.errors import InputError, quiet, warn
from sctorch.experiments.predictions import DASHED, FourClusters
from sctorch.plot.style import LABELS, new_figure
from sctorch.report import Report

BYTES_PER_POINT = 400  # with its row of the table, and its place in the summary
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
    if setup.network_plan:
        return on_network(setup)
    population, clusters = setup.population, FourClusters.of(setup)
    communities = clusters if clusters and clusters.communities else None
    grid = setup.grid if communities else {name: K for name, K in setup.grid.items() if name == "K"}
    if communities:
        found = of_communities(communities, setup)
    else:
        refuse_other_couplings(setup)
        found = of_one_population(population, np.asarray(setup.settings.K))
        if clusters:
            found["self_consistent_r"] = clusters.steady_r(np.asarray(setup.settings.K))
    found |= response(setup, applies=not communities and found["r0"] < 1e-6)

    def dims(name: str) -> tuple[str, ...]:
        """What does not depend on K has at most mu's axis."""
        return tuple(grid)[len(grid) - np.ndim(found[name]) :]

    data = Dataset({name: (dims(name), value) for name, value in found.items()}, grid)
    table = (data if grid else data.expand_dims("row")).to_dataframe().reset_index(drop=not grid)
    parameters = setup.coupling_plan.parameters if communities else {"K": setup.settings.K}
    return Report(
        summary={**parameters, **found},
        reasons=REASONS,
        data=data,
        table=table,
        figures={"theory": draw(setup, communities, float(np.min(found["K_c"])))},
        lines=describe(data, table),
    )


def on_network(setup: Setup) -> Report:
    """Only K_c, which takes an eigenvalue and no closed form."""
    for key in {"K", "c", "gamma"} & set(setup.config.given):
        raise InputError(f"{key} has no effect: on a network, the theory gives only K_c. Remove it.")
    population = setup.population
    K_c = float(sc.theory.network_critical_coupling(population, cast(sc.NetworkCoupling, setup.coupling)))
    found = {"r0": initial_r(population), "K_c": K_c}
    unknown = {"axis": np.nan, "growth_rate": np.nan, "transition": "undetermined"}
    never = "no coupling makes θ = φ unstable"
    return Report(
        summary=found | unknown,
        reasons={"K_c": never} | dict.fromkeys(unknown, "there is no closed form on a network"),
        data=Dataset(found),
        table=DataFrame([found]),
        lines=[
            *(f"{NAMES[name]}: {value:.10g}" for name, value in found.items()),
            "K_c is where θ = φ turns unstable on this network." if K_c < np.inf else f"Here {never}.",
        ],
    )


def initial_r(population: sc.Population) -> float:
    return round(float(population.mean((1j * population.phi).exp()).abs()), 12)


def refuse_other_couplings(setup: Setup) -> None:
    if setup.config.get("coupling._target_") == "sctorch.GlobalCoupling":
        return
    scope = "The closed forms cover global coupling, and two communities of one conviction."
    for key in setup.config.given:
        if key == "mu" or key.startswith("coupling"):
            raise InputError(f"{key} has no effect here. {scope} Use experiment=bifurcation.")
    warn(f"{scope} These figures are for global coupling; for the groups' own, use experiment=bifurcation.")


def of_one_population(population: sc.Population, K: np.ndarray) -> dict[str, Any]:
    return {
        "r0": initial_r(population),
        "K_c": float(sc.theory.critical_coupling(population)),
        "axis": float(sc.theory.consensus_axis(population)),
        "transition": sc.theory.transition_order(population),
        "growth_rate": sc.theory.growth_rate(population, K=K).numpy(),
        "near_onset_rate": sc.theory.growth_rate(population, K=K, near_onset=True).numpy(),
    }


def polarised_modes(clusters: FourClusters, K: Any, mu: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """z₁ in the polarised state, and the rates at which z grows across the communities' axis and along it."""
    z1 = sc.theory.community_polarization(clusters.phi0, K / clusters.rho, mu).numpy()
    H = clusters.rho * np.exp(1j * clusters.phi0) + K * (1 - mu) * z1 / 2
    across, along = (K * (1 + abs(mu)) / 2 * (part / abs(H)) ** 2 - abs(H) for part in (H.real, H.imag))
    return z1, across, along


def of_communities(clusters: FourClusters, setup: Setup) -> dict[str, Any]:
    K, mu = np.asarray(setup.settings.K), np.asarray(setup.settings.mu)
    if (mu < 0).any():
        raise InputError("The closed forms hold for mu ≥ 0. Use experiment=bifurcation.")
    require_memory(
        BYTES_PER_POINT * K.size * mu.size, f"A table of {K.size * mu.size:,} rows", "Use fewer K and mu."
    )
    K_c = clusters.onset(mu)
    z1, across, along = polarised_modes(clusters, K[:, None] if K.ndim and mu.ndim else K, mu)
    _, first, second = polarised_modes(clusters, np.where(np.isfinite(K_c), K_c, 0), mu)
    axis = np.where(np.isfinite(K_c) & (abs(first - second) > 1e-9), np.pi / 2 * (first > second), np.nan)
    return {
        "r0": 0.0,
        "K_c": K_c,
        "axis": axis,
        "transition": "undetermined",  # there is no closed form
        "growth_rate": np.maximum(across, along),
        "polarization": z1,
    }


def response(setup: Setup, applies: bool) -> dict[str, Any]:
    """To a share c of a balanced population of one conviction moving to the angle γ."""
    get, options = setup.config.get, setup.options(Options)
    drawn = get("population.kind") == "drawn" and get("conviction._target_") == "sctorch.conviction.Constant"
    if not (applies and drawn and (rho := float(setup.population.rho[0]))):
        for key in {"c", "gamma"} & set(setup.config.given):
            raise InputError(f"{key} has no effect: it needs a balanced orientation and conviction=constant.")
        return {}
    orientation, K = setup.population.limit_of[0][0], np.asarray(setup.settings.K) / rho
    K_c, K_2 = sc.theory.imbalance_singularities(orientation)
    with quiet():  # beyond K_c it is left undefined instead
        r = sc.theory.imbalance_response(orientation, K, options.c, options.gamma).numpy()
    return {"K_2": rho * float(K_2), "imbalance_r": np.where(float(K_c) > K, r, np.nan)}


def describe(data: Dataset, table: DataFrame) -> list[str]:
    """A line for each single value, and a table of those that vary."""
    lines, varying = [], [str(name) for name in data if data[name].dims]
    for name in [name for name in NAMES if name in data and name not in varying]:
        if name != "imbalance_r" or data[name].notnull():
            lines.append(f"{NAMES[name]}: {data[name].item():{'' if name == 'transition' else '.10g'}}")
    if varying:
        lines.append(table[[*data.dims, *varying]].to_string(index=False, max_rows=40))
    lines += [
        f"{NAMES[n]} is not finite where {why}."
        for n, why in REASONS.items()
        if n in data and n != "imbalance_r" and not np.isfinite(data[n]).all()
    ]
    if data["r0"] > 1e-6:
        lines.append("As r > 0 from the start, there is no sharp onset: this describes the balanced case.")
    return lines


def draw(setup: Setup, communities: FourClusters | None, K_c: float) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot()
    K = np.linspace(0, max(2 * K_c if np.isfinite(K_c) else 0, np.max(setup.settings.K), 1e-3), 101)[1:]
    with quiet():
        if communities:
            mu = np.atleast_1d(setup.settings.mu)
            for each in mu[:: -(-len(mu) // 6)]:
                axes.plot(K, np.maximum(*polarised_modes(communities, K, each)[1:]), label=f"μ = {each:g}")
        else:
            axes.plot(K, sc.theory.growth_rate(setup.population, K=K), label="Dispersion relation")
            near = sc.theory.growth_rate(setup.population, K=K, near_onset=True)
            axes.plot(K, near, label="First order in K − K_c", **DASHED)
    axes.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    axes.set(xlabel=LABELS["K"], ylabel="Growth rate λ of a small consensus")
    axes.legend()
    return figure
