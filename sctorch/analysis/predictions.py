"""Draw over a result those of the closed forms that apply to the population and coupling of a command."""

import numpy as np
from matplotlib.axes import Axes
from xarray import Dataset

import sctorch as sc
from sctorch.analysis.four_clusters import FourClusters, is_the_papers_model
from sctorch.cli.setup import Setup
from sctorch.errors import quiet
from sctorch.plot.style import DASHED, DOTTED
from sctorch.theory.ensemble import BALANCED_BELOW

_POINTS = 400  # on a curve
_LINEAR_BELOW = 0.03  # the r up to which growth is still exponential


def draw_over_sweep(axes: Axes, setup: Setup, data: Dataset) -> None:
    """K_c and the self-consistent r, where the theory has them.

    Args:
        axes: A curve over K, or a map over K and mu.
        setup: The command.
        data: The sweep, with `K` and any `mu` as coordinates.
    """
    if "K" not in data.dims:
        return
    clusters = FourClusters.of(setup)
    K = np.linspace(float(data["K"].min()), float(data["K"].max()), _POINTS)
    with quiet():
        if clusters and clusters.communities and "mu" in data.dims:
            mu = np.linspace(float(data["mu"].min()), float(data["mu"].max()), _POINTS)
            onset = clusters.onset(mu)
            inside = (K[0] <= onset) & (onset <= K[-1])
            axes.plot(np.where(inside, onset, np.nan), mu, "--", color="red", label="K_c(μ), theory")
            return
        if clusters and clusters.communities:
            K_c = float(clusters.onset(data["mu"].values))
        elif _is_balanced_and_global(setup):
            K_c = float(sc.theory.critical_coupling(setup.population))
            if clusters:
                r = clusters.steady_r(K)
                axes.plot(K, np.where(r > 0, r, np.nan), label="Self-consistent r", zorder=3, **DOTTED)
        else:
            return
    if K[0] <= K_c <= K[-1]:
        axes.axvline(K_c, label=f"K_c = {K_c:.4g}, theory", **DASHED)


def draw_over_run(axes: Axes, setup: Setup, data: Dataset) -> None:
    """For one run above K_c: the growth e^{λt}, and the r that it heads for.

    Args:
        axes: r against time.
        setup: The command.
        data: The run.
    """
    K = setup.settings.K
    if not _is_balanced_and_global(setup) or isinstance(K, list):
        return
    with quiet():
        rate = float(sc.theory.growth_rate(setup.population, K=K))
    if not rate > 0:  # or NaN
        return
    time = data["time"].values
    r = data["r"].values
    # The other modes take about 1/λ to die away.
    linear = (r > 0) & (r < _LINEAR_BELOW) & (time > 1 / rate)
    if linear.any() and r[0] < _LINEAR_BELOW:
        last = np.flatnonzero(linear)[-1]
        log_growth = np.log(r[last]) + rate * (time - time[last])
        growth = np.exp(np.minimum(log_growth, 1))  # off the top of the picture, and short of overflow
        axes.plot(time, growth, label=f"Growth at λ = {rate:.3g}, theory", **DASHED)
    clusters = FourClusters.of(setup)
    if clusters:
        axes.axhline(float(clusters.steady_r(np.array(K))), label="Self-consistent r", **DOTTED)


def _is_balanced_and_global(setup: Setup) -> bool:
    """Whether the theory of the balanced state describes this run. A sample stands for itself."""
    if setup.settings.has_temperature:
        return False
    if not is_the_papers_model(setup) or setup.value("coupling._target_") != "sctorch.GlobalCoupling":
        return False
    population = setup.population
    return bool(population.mean((1j * population.phi).exp()).abs() <= BALANCED_BELOW)
