"""Polarization, consensus and bistability of two communities over K and μ, with K_c(μ) dashed.

Each point runs from three starts. θ = φ, where each agent has its own kick, shows whether polarization
lasts. θ = π/2 finds the paper's consensus, with z₂ = −z̄₁; it has no kick, which could carry it off that
symmetric branch.
θ = 0 finds the consensus with real z, which the paper omits. Its status says whether a kick would grow:
at large K, a real one takes longer than any run to do so.
"""

import math

import numpy as np
import xarray as xr

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import InputError
from sctorch.report import Check, Report

SOME_CONSENSUS = 1e-3  # a steady r above this is not 0
PHASES = ("polarized", "bistable", "consensus", "unresolved")
# Runs near a boundary are slow to settle, so each check allows a few points to fall on the wrong side.
BOUNDARY_TOLERANCE = 0.01  # in K
MOST_DIFFERING = 0.005  # this and the next two are shares of points
MOST_WRONG_REAL_Z = 0.03
MOST_UNRESOLVED = 0.02
ON_THE_BOUNDARY = 1e-9  # in K: the rounding of K_c
MU_LIMIT_TOLERANCE = 2e-3  # a few steps of the grid in μ, which the extrapolation magnifies


def run(setup: Setup) -> Report:
    settings = setup.settings
    K = np.unique(settings.K)
    mu = np.unique(settings.mu)
    if setup.value("population.kind") != "two_community":
        raise InputError("Figure 6 needs population=two_community. Change population.phi0 instead.")
    if min(len(K), len(mu)) < 2 or K[0] < 0 or mu[0] < 0 or mu[-1] > 1:
        raise InputError("Figure 6 needs ranges of K ≥ 0 and of mu from 0 to 1, as in K=0:10:51 mu=0:1:51.")
    if settings.N % 4:
        raise InputError(f"N={settings.N} does not make four equal clusters. Use a multiple of 4.")
    phi0 = setup.value("population.phi0", v.bounded(lambda x: 0 <= x < math.pi / 2, "in [0, pi/2)"))
    classes = sc.Population(1, [phi0, -phi0, np.pi - phi0, phi0 - np.pi], group=[0, 0, 1, 1])
    coupling = sc.TwoCommunityCoupling(K[:, None], mu)
    device = setup.model.population.phi.device
    models: dict[str, sc.Model] = {
        "ott_antonsen": sc.OttAntonsen(classes, coupling),
        "agents": sc.AgentModel(setup.population, coupling),
    }
    solver = settings.stepping(t_end=settings.t_end)
    panels = [analysis.phases_from_three_starts(model.to(device), solver) for model in models.values()]
    data = xr.concat(panels, "model").assign_coords(model=list(models), K=K, mu=mu)
    data["K_c"] = ("mu", sc.theory.community_critical_coupling(phi0, mu).numpy())
    # At K_c itself, as at K = 2 and μ = 1, a kick neither grows nor decays. The mean of many kicks is so
    # small that it would pass for rest.
    data["phase"] = data["phase"].where(abs(data["K"] - data["K_c"]) > ON_THE_BOUNDARY, "unresolved")

    titles = {"ott_antonsen": "Ott–Antonsen", "agents": f"Agents, N = {settings.N:,}"}
    if settings.kick:
        titles["agents"] += ", each with its own kick"
    counts = {
        name: {phase: int((data["phase"].sel(model=name) == phase).sum()) for phase in PHASES}
        for name in models
    }
    mu_limit = Check(
        "μ∞, from the onsets at K = 40 and 80", asymptote(classes, settings.seed), 0, MU_LIMIT_TOLERANCE
    )
    return Report(
        summary={"phi0": phi0, "counts": counts},
        data=data,
        table=data[["phase", "real_z_stable"]].to_dataframe().reset_index(),
        figures={"fig6_phase_diagram": plot.phase_panels(data, titles)},
        lines=[f"{name}: " + ", ".join(f"{n:,} {x}" for x, n in row.items()) for name, row in counts.items()],
        checks=[*check_regions(data, analysis.FourClusters(phi0, rho=1, communities=True)), mu_limit],
    )


def check_regions(data: xr.Dataset, theory: analysis.FourClusters) -> list[Check]:
    known = data["phase"] != "unresolved"
    differ = sum(data[name][0] != data[name][1] for name in ("phase", "real_z_stable"))
    differing = float(np.mean(differ > 0))
    return [
        check_boundary(data, known),
        Check("Agents against Ott–Antonsen, share of points that differ", differing, 0, MOST_DIFFERING),
        *check_bistable_region(data, known, theory),
        check_real_consensus(data, known, theory),
        Check("Share of points unresolved", float((~known).mean()), 0, MOST_UNRESOLVED),
    ]


def check_boundary(data: xr.Dataset, known: xr.DataArray) -> Check:
    """The first loss of polarization lies between two points of the grid, and so must K_c."""
    K = data["K"]
    above = K.where(data["phase"] == "consensus", np.inf).min("K")
    below = K.where(known & (above > K), -np.inf).max("K")
    far = 2 * K.max()  # it stands in for an infinite K_c
    outside = abs(data["K_c"].clip(below, above).clip(max=far) - data["K_c"].clip(max=far))
    name = "Boundary against K_c(μ), largest distance beyond one cell"
    return Check(name, float(outside.max()), 0, BOUNDARY_TOLERANCE)


def check_bistable_region(
    data: xr.Dataset, known: xr.DataArray, theory: analysis.FourClusters
) -> list[Check]:
    """Its width in K, which the grid can resolve only to its spacing."""
    K = data["K"]
    spacing = float(K.diff("K").max())
    cell = xr.DataArray(np.gradient(K), dims="K")
    exists = theory.has_symmetric_consensus(K.values[:, None], data["mu"].values)
    bistable = known & (data["K_c"] > K) & xr.DataArray(exists, dims=("K", "mu"))
    width = ((data["phase"] == "bistable") * cell).sum("K")
    expected = (bistable * cell).sum("K")

    def narrowing(width: xr.DataArray) -> float:
        return float((width.isel(mu=-1) - width.isel(mu=0)).mean())

    name = "Bistable region, narrowing in K from the highest μ to the lowest"
    largest_error = float(abs(width - expected).max())
    return [
        Check(name, narrowing(width), narrowing(expected), spacing / 2),
        Check("Bistable region, largest error of its width", largest_error, 0, 1.5 * spacing),
    ]


def check_real_consensus(data: xr.Dataset, known: xr.DataArray, theory: analysis.FourClusters) -> Check:
    found = data["real_z_stable"]
    is_stable = theory.has_stable_real_consensus(data["K"].values[:, None], data["mu"].values)
    expected = xr.DataArray(is_stable, dims=("K", "mu"))
    n_wrong = int(((expected != found) & known).sum())
    n_either = max(int((expected | found).sum()), 1)
    name = "Real-z consensus against theory, share of its points that differ"
    return Check(name, n_wrong / n_either, 0, MOST_WRONG_REAL_Z)


def asymptote(classes: sc.Population, seed: int) -> float:
    """The least μ that ends polarization, measured at two large K and extrapolated to 1/K = 0.

    These runs are stiff, so they always take adaptive steps, on the CPU.
    """
    K = np.array([[40.0], [80.0]])
    mu = np.linspace(0.01, 1.51, 51) / K
    model = sc.OttAntonsen(classes, sc.TwoCommunityCoupling(K, mu))
    steady = sc.sweep(model.cpu(), seed=seed)
    onset = np.where(steady.r.cpu().numpy() > SOME_CONSENSUS, mu, np.inf).min(-1).tolist()
    return 2 * onset[1] - onset[0]
