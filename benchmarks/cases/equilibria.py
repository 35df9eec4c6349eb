"""Steady states by continuation, against integrating to rest; a phase diagram; and growth with N."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torchdiffeq import odeint

import sctorch as sc
from benchmarks.measure import Effort, Finding, check_agreement, race
from benchmarks.peers import Compass
from benchmarks.workload import Workload
from sctorch.errors import BranchEndWarning, quiet
from sctorch.steady.phases import phase_map

PHI0, ACCURACY = math.pi / 6, 1e-6


def run(effort: Effort) -> Iterator[Finding]:
    with quiet(BranchEndWarning):
        yield branches(effort)
        yield diagram(effort)
    n = 10**4 // effort.shrink
    less, more = (Workload.draw(size, 0) for size in (n, 10 * n))
    models = [sc.AgentModel(sc.Population(work.rho, work.phi), sc.GlobalCoupling(2)) for work in (less, more)]
    before, after = race(
        {"less": lambda: sc.equilibria(models[0]), "more": lambda: sc.equilibria(models[1])}, effort.repeats
    ).values()
    yield Finding(
        f"equilibria, N = {n} → {10 * n}",
        after / before,
        "×",
        at_most=12,
        detail=f"{before:.3g} s → {after:.3g} s",
    )


def branches(effort: Effort) -> Finding:
    n, K = 2000 // effort.shrink, np.linspace(0, 3, 200 // effort.shrink)
    population = sc.Population.sample(sc.orientation.Quadrimodal(PHI0), sc.conviction.Constant(1), n)
    model = sc.AgentModel(population, sc.GlobalCoupling(1))

    def ours() -> np.ndarray:
        z = sc.continuation(model, K=(0, 3)).stable_z(K).numpy()
        return np.nanmax(np.where(abs(z.real) < 1e-9, abs(z), np.nan), -1)  # the branch that the peer finds

    runners = {"sctorch": ours, "torchdiffeq": lambda: to_rest(population, K)}
    gap = check_agreement(runners, ACCURACY)
    own, theirs = (
        race({"sctorch": ours}, effort.repeats)["sctorch"],
        race({"peer": runners["torchdiffeq"]}, 1)["peer"],
    )
    detail = f"{own:.3g} s against {theirs:.3g} s; r within {gap:.0e}"
    return Finding(
        f"stable branches, {len(K)} K, N = {n}, against torchdiffeq",
        theirs / own,
        "×",
        at_least=100,
        detail=detail,
    )


@torch.inference_mode()
def to_rest(population: sc.Population, K: np.ndarray) -> np.ndarray:
    """One branch, from consensus, as one batch. A member leaves it once its r has stopped moving."""
    rho, phi = population.rho.numpy(), population.phi.numpy()
    theta = torch.full((len(K), len(phi)), math.pi / 2, dtype=torch.float64)
    r, moving, leg = np.ones(len(K)), np.arange(len(K)), torch.tensor([0.0, 25.0], dtype=torch.float64)
    while len(moving):
        options = {"norm": lambda error: error.abs().max(), "max_step": 2.5 / (1 + K[moving].max())}
        theta = odeint(
            Compass(Workload(rho, phi, K[moving], 0)), theta, leg, rtol=1e-6, atol=1e-6, options=options
        )[-1]
        new = torch.hypot(theta.cos().mean(-1), theta.sin().mean(-1)).numpy()
        still = abs(new - r[moving]) > ACCURACY / 10
        r[moving], moving, theta = new, moving[still], theta[still]
    return r


def diagram(effort: Effort) -> Finding:
    clusters = sc.Population(1, np.array([1, -1, 3, -3]) * math.pi / 4, group=[0, 0, 1, 1])
    K, mu = np.linspace(0, 10, 101), np.linspace(0, 1, max(101 // effort.shrink, 2))

    def ours() -> object:
        return phase_map(
            lambda K, mu: sc.AgentModel(clusters, sc.TwoCommunityCoupling(K, mu)), K, "mu", mu, None
        )

    seconds = race({"sctorch": ours}, min(effort.repeats, 2))["sctorch"]
    return Finding(f"phase diagram of two communities, {len(K)} × {len(mu)}", seconds, " s", at_most=10)
