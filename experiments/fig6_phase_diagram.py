"""Polarization, consensus and bistability of two communities over K and μ, with K_c(μ) dashed.

Each point runs from three starts. θ = φ, kicked, shows whether polarization lasts. θ = π/2 finds the
paper's consensus, with z₂ = −z̄₁; it has no kick, which could carry it off that symmetric branch.
θ = 0 finds the consensus with real z, which the paper omits. Its status says whether a kick would grow:
at large K, a real one takes longer than any run to do so.
"""

import math
from typing import Any

import numpy as np
import torch
import xarray as xr

import sctorch as sc
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, UnsettledWarning, UnstableWarning, quiet
from sctorch.plot.phase_regions import PHASES, phase_panels
from sctorch.report import Check, Report

SOME_CONSENSUS = 1e-3  # a steady r above this is not 0
ITERATIONS = 1000


def run(setup: Setup) -> Report:
    settings, K, mu = setup.settings, np.unique(setup.settings.K), np.unique(setup.settings.mu)
    if setup.config.get("population.kind") != "two_community":
        raise InputError("Figure 6 needs population=two_community. Change population.phi0 instead.")
    if min(len(K), len(mu)) < 2 or K[0] < 0 or mu[0] < 0 or mu[-1] > 1:
        raise InputError("Figure 6 needs ranges of K ≥ 0 and of mu from 0 to 1, as in K=0:10:51 mu=0:1:51.")
    if settings.N % 4:
        raise InputError(f"N={settings.N} does not make four equal clusters. Use a multiple of 4.")
    phi0 = setup.config.read("population.phi0", v.bounded(lambda x: 0 <= x < math.pi / 2, "in [0, pi/2)"))
    classes = sc.Population(1, [phi0, -phi0, np.pi - phi0, phi0 - np.pi], group=[0, 0, 1, 1])
    coupling, device = sc.TwoCommunityCoupling(K[:, None], mu), setup.model.population.phi.device
    models: dict[str, sc.Model] = {
        "ott_antonsen": sc.OttAntonsen(classes, coupling),
        "agents": sc.AgentModel(merged(setup.population), coupling),
    }
    solver = settings.stepping(t_end=settings.t_end)
    panels = [classify(model.to(device), solver) for model in models.values()]
    data = xr.concat(panels, "model").assign_coords(model=list(models), K=K, mu=mu)
    data["K_c"] = ("mu", sc.theory.community_critical_coupling(phi0, mu).numpy())

    titles = {
        "ott_antonsen": "Ott–Antonsen",
        "agents": f"Agents, N = {settings.N:,}\n(a cluster's agents share one kick, and are merged exactly)",
    }
    counts = {
        name: {phase: int((data["phase"].sel(model=name) == phase).sum()) for phase in PHASES}
        for name in models
    }
    mu_limit = Check("μ∞, from the onsets at K = 40 and 80", asymptote(classes, settings.seed), 0, 2e-3)
    return Report(
        summary={"phi0": phi0, "counts": counts},
        data=data,
        table=data[["phase", "real_z_stable"]].to_dataframe().reset_index(),
        figures={"fig6_phase_diagram": phase_panels(data, titles)},
        lines=[f"{name}: " + ", ".join(f"{n:,} {x}" for x, n in row.items()) for name, row in counts.items()],
        checks=[*check_regions(data, phi0), mu_limit],
    )


def merged(agents: sc.Population) -> sc.Population:
    """One weighted agent for each set of identical ones. This is exact when they share their kick."""
    rows = torch.stack([agents.group, agents.rho, agents.phi], -1).cpu()
    kinds, count = rows.unique(dim=0, return_counts=True)
    return sc.Population(kinds[:, 1], kinds[:, 2], count, kinds[:, 0].long())


def classify(model: sc.Model, solver: dict[str, Any]) -> xr.Dataset:
    """The phase of each point `[K, mu]`, and the runs that decide it."""
    # The symmetric branch is wanted even where a nudge would leave it, and the figure marks the rest.
    with quiet(UnsettledWarning, UnstableWarning):
        unkicked: dict[str, Any] = solver | {"kick": 0}
        runs = {
            "phi": sc.sweep(model, **solver),
            "pi/2": sc.sweep(model, initial=model.initial_state(np.pi / 2), **unkicked),
            "0": sc.sweep(model, initial=model.initial_state(0), **unkicked),
        }
    z = np.stack([run.z.cpu().numpy() for run in runs.values()])
    status = np.stack([run.status for run in runs.values()])
    real, imaginary = abs(z.real) > SOME_CONSENSUS, abs(z.imag) > SOME_CONSENSUS
    rested = np.isin(status, ("settled", "unstable"))
    lost = (real[0] | imaginary[0]) & (rested[0] | (abs(z[0]) > 0.5))  # wherever it goes on to
    phase = np.select(
        [~rested[2], lost, (status[0] != "settled") | ~rested[1] | real[1], imaginary[1]],
        ["unresolved", "consensus", "unresolved", "bistable"],
        "polarized",
    )
    plane = ("K", "mu")
    return xr.Dataset(
        {
            "phase": (plane, phase),
            "real_z_stable": (plane, (status[2] == "settled") & real[2] & ~imaginary[2]),
            "z": (("start", *plane), z),
            "status": (("start", *plane), status),
        },
        {"start": list(runs)},
    )


def check_regions(data: xr.Dataset, phi0: float) -> list[Check]:
    K, mu, phase = data["K"], data["mu"], data["phase"]
    known, spacing = phase != "unresolved", float(K.diff("K").max())
    # The first loss of polarization lies between two points of the grid, and so must K_c.
    above = K.where(phase == "consensus", np.inf).min("K")
    below = K.where(known & (above > K), -np.inf).max("K")
    outside = abs(data["K_c"].clip(below, above).clip(max=2 * K.max()) - data["K_c"].clip(max=2 * K.max()))

    grid = K.values[:, None], mu.values
    bistable = known & (data["K_c"] > K) & xr.DataArray(symmetric_consensus(phi0, *grid), dims=("K", "mu"))
    cell = xr.DataArray(np.gradient(K), dims="K")
    width, expected = ((where * cell).sum("K") for where in (phase == "bistable", bistable))
    narrowing = [float((x.isel(mu=-1) - x.isel(mu=0)).mean()) for x in (width, expected)]
    real_z = xr.DataArray(real_consensus_is_stable(phi0, *grid), dims=("K", "mu"))
    wrong = float(
        ((real_z != data["real_z_stable"]) & known).sum() / (real_z | data["real_z_stable"]).sum().clip(1)
    )
    differ = sum(data[name][0] != data[name][1] for name in ("phase", "real_z_stable"))
    return [
        Check("Boundary against K_c(μ), largest distance beyond one cell", float(outside.max()), 0, 0.01),
        Check(
            "Agents against Ott–Antonsen, share of points that differ", float(np.mean(differ > 0)), 0, 0.005
        ),
        Check(
            "Bistable region, narrowing in K from the highest μ to the lowest",
            narrowing[0],
            narrowing[1],
            spacing / 2,
        ),
        Check(
            "Bistable region, largest error of its width",
            float(abs(width - expected).max()),
            0,
            1.5 * spacing,
        ),
        Check("Real-z consensus against theory, share of its points that differ", wrong, 0, 0.03),
        Check("Share of points unresolved", float((~known).mean()), 0, 0.02),
    ]


def symmetric_consensus(phi0: float, K: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """Whether z₁ = E[H/|H|] has a root with z₂ = −z̄₁ and z ≠ 0, by iteration from z₁ = i."""
    anchors, z = np.exp([1j * phi0, -1j * phi0])[:, None, None], np.full((K * mu).shape, 1j)
    for _ in range(ITERATIONS):
        H = anchors + K / 2 * (z - mu * z.conj())
        z, before = (H / abs(H)).mean(0), z
    # Just below a gradual onset, z is still on its way to 0.
    return (z.imag > SOME_CONSENSUS) & (z.imag > (1 - 1e-6) * before.imag)


def real_consensus_is_stable(phi0: float, K: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """Whether the largest real root of z_σ = E_σ[H/|H|] has z ≠ 0, and withstands a turn off the axis."""
    anchors, z = np.array([1, -1])[:, None, None] * math.cos(phi0), np.ones((2, *(K * mu).shape))
    for _ in range(ITERATIONS):
        along = anchors + K / 2 * (z + mu * z[::-1])
        size = np.sqrt(along**2 + math.sin(phi0) ** 2).clip(1e-12)
        z = along / size
    # An imaginary shift of (z₁, z₂) comes back multiplied by [[a, μa], [μb, b]].
    a, b = K / 2 * z**2 / size
    gain = (a + b) / 2 + np.sqrt((a - b) ** 2 / 4 + mu**2 * a * b)
    return (z.mean(0) > SOME_CONSENSUS) & (gain < 1)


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
