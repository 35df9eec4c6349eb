"""Which of the closed-form results apply to the population and coupling that a command chose."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from xarray import Dataset

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.cli.values import number
from sctorch.errors import quiet
from sctorch.theory.ensemble import BALANCED_BELOW

DASHED: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}
DOTTED: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1}


@dataclass(frozen=True)
class FourClusters:
    """Equal clusters at ±φ₀ and π ± φ₀ with one conviction, for which the paper has exact results."""

    phi0: float
    rho: float
    communities: bool

    @classmethod
    def of(cls, setup: Setup) -> "FourClusters | None":
        get = setup.config.get
        choice = get("population.kind"), get("coupling._target_")
        if not is_the_papers_model(setup) or get("conviction._target_") != "sctorch.conviction.Constant":
            return None
        if not (rho := number("conviction.rho", get("conviction.rho"))):
            return None
        if choice == ("two_community", "sctorch.TwoCommunityCoupling"):
            return cls(number("population.phi0", get("population.phi0")), rho, communities=True)
        if choice == ("drawn", "sctorch.GlobalCoupling") and get("orientation._target_").endswith(
            "Quadrimodal"
        ):
            return cls(number("orientation.phi0", get("orientation.phi0")), rho, communities=False)
        return None

    def steady_r(self, K: np.ndarray) -> np.ndarray:
        """The strongest consensus under global coupling, which lies across the wider gap between clusters."""
        phi0 = math.acos(abs(math.cos(2 * self.phi0))) / 2
        return sc.theory.self_consistent_r(phi0, K, self.rho).numpy()

    def onset(self, mu: np.ndarray) -> np.ndarray:
        return self.rho * sc.theory.community_critical_coupling(self.phi0, mu).numpy()


def is_the_papers_model(setup: Setup) -> bool:
    """Whether the equations are the built-in ones, and nothing but K and mu varies."""
    return setup.config.get("model._target_").startswith("sctorch.") and setup.grid.keys() <= {"K", "mu"}


def balanced_and_global(setup: Setup) -> sc.Population | None:
    """The population, if the theory of the balanced state describes this run. A sample stands for itself."""
    if not is_the_papers_model(setup) or setup.config.get("coupling._target_") != "sctorch.GlobalCoupling":
        return None
    population = setup.population
    return population if population.mean((1j * population.phi).exp()).abs() <= BALANCED_BELOW else None


def draw_over_sweep(axes: Axes, setup: Setup, data: Dataset) -> None:
    """K_c on a curve over K or on a map, and the self-consistent r."""
    if "K" not in data.dims:
        return
    clusters, K = FourClusters.of(setup), np.linspace(float(data["K"].min()), float(data["K"].max()), 400)
    with quiet():
        if clusters and clusters.communities and "mu" in data.dims:
            mu = np.linspace(float(data["mu"].min()), float(data["mu"].max()), 400)
            onset = clusters.onset(mu)
            inside = (K[0] <= onset) & (onset <= K[-1])
            axes.plot(np.where(inside, onset, np.nan), mu, "--", color="red", label="K_c(μ), theory")
            return
        if clusters and clusters.communities:
            K_c = float(clusters.onset(data["mu"].values))
        elif (population := balanced_and_global(setup)) is not None:
            K_c = float(sc.theory.critical_coupling(population))
            if clusters:
                r = clusters.steady_r(K)
                axes.plot(K, np.where(r > 0, r, np.nan), label="Self-consistent r", zorder=3, **DOTTED)
        else:
            return
    if K[0] <= K_c <= K[-1]:
        axes.axvline(K_c, label=f"K_c = {K_c:.4g}, theory", **DASHED)


def draw_over_run(axes: Axes, setup: Setup, data: Dataset) -> None:
    """For one run above K_c: the growth e^{λt}, and the r that it heads for."""
    population, K = balanced_and_global(setup), setup.settings.K
    if population is None or isinstance(K, list):
        return
    with quiet():
        rate = float(sc.theory.growth_rate(population, K=K))
    if not rate > 0:
        return
    time, r = data["time"].values, data["r"].values
    if (linear := (r > 0) & (r < 0.03) & (time > 1 / rate)).any() and r[0] < 0.03:
        last = np.flatnonzero(linear)[-1]
        growth = np.exp(np.minimum(np.log(r[last]) + rate * (time - time[last]), 1))
        axes.plot(time, growth, label=f"Growth at λ = {rate:.3g}, theory", **DASHED)
    if clusters := FourClusters.of(setup):
        axes.axhline(float(clusters.steady_r(np.array(K))), label="Self-consistent r", **DOTTED)
