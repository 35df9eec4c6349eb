"""Draw over a result those of the closed forms that apply to the population and coupling of a command."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import brentq
from xarray import Dataset

import sctorch as sc
from sctorch.analysis.four_clusters import FourClusters, is_the_papers_model
from sctorch.analysis.infinite_limit import draw_stable_curves, draw_stable_levels
from sctorch.cli.filling import noticeable_shift
from sctorch.cli.setup import Setup
from sctorch.cli.temperature import REDUCTIONS
from sctorch.errors import quiet
from sctorch.plot.style import DASHED, DOTTED
from sctorch.theory.ensemble import BALANCED_BELOW
from sctorch.theory.thermal import Members

_POINTS = 400  # on a curve
_LINEAR_BELOW = 0.03  # the r up to which growth is still exponential
_TEMPERATURES_SCANNED = 60  # for those at which K = K_c


def draw_over_sweep(axes: Axes, setup: Setup, data: Dataset) -> None:
    """K_c and the self-consistent r, where the theory has them. With noise, they are those for N → ∞.

    Args:
        axes: A curve over K or over the temperature, or a map over K and mu.
        setup: The command.
        data: The sweep, with `K` and any `mu` or `temperature` as coordinates.
    """
    if setup.settings.has_temperature:
        draw_stable_curves(axes, setup, data)
    if "temperature" in data.dims and "K" not in data.dims:
        _mark_critical_temperatures(axes, setup, data)
    T = np.asarray(data.coords.get("temperature", setup.settings.temperature))
    if "K" not in data.dims or T.ndim:
        return
    scale = _lasting_share(setup)
    if scale < 1:
        setup = setup.with_value("anchors", None)
    clusters = FourClusters.of(setup)
    K = np.linspace(float(data["K"].min()), float(data["K"].max()), _POINTS)
    with quiet():
        if clusters and clusters.communities and "mu" in data.dims:
            mu = np.linspace(float(data["mu"].min()), float(data["mu"].max()), _POINTS)
            onset = scale * clusters.onset(mu)
            inside = (K[0] <= onset) & (onset <= K[-1])
            axes.plot(np.where(inside, onset, np.nan), mu, "--", color="red", label="K_c(μ), theory")
            return
        if clusters and clusters.communities:
            K_c = scale * float(clusters.onset(data["mu"].values))
        elif _is_balanced_and_global(setup, T):
            K_c = scale * float(sc.theory.critical_coupling(setup.population, temperature=T))
            if clusters:
                r = clusters.steady_r(K / scale)
                axes.plot(K, np.where(r > 0, r, np.nan), label="Self-consistent r", zorder=3, **DOTTED)
        else:
            return
    if K[0] <= K_c <= K[-1]:
        axes.axvline(K_c, label=f"K_c = {K_c:.4g}, {_source(setup, T)}", **DASHED)


def _lasting_share(setup: Setup) -> float:
    """1 − γ, where drifting anchors rest as fixed ones with that share of their convictions would; or 1."""
    anchors = setup.anchors_plan
    if anchors is None or not anchors.built_in or setup.settings.has_temperature:
        return 1
    share = setup.parameters.get("anchors.share")
    rate = setup.parameters.get("anchors.rate")
    if isinstance(share, float) and isinstance(rate, float) and share < 1 and rate > 0:
        return 1 - share
    return 1


def _mark_critical_temperatures(axes: Axes, setup: Setup, data: Dataset) -> None:
    """Each at which K = K_c. Where noise lowers K_c, there can be two."""
    K = np.asarray(data.coords.get("K", setup.settings.K))
    T = np.linspace(float(data["temperature"].min()), float(data["temperature"].max()), _TEMPERATURES_SCANNED)
    if K.ndim or not _is_balanced_and_global(setup, T):
        return

    def excess(T: Any) -> np.ndarray:
        return sc.theory.critical_coupling(setup.population, temperature=T).numpy() - K

    with quiet():
        for before in np.flatnonzero(np.diff(excess(T) > 0)):
            T_c = brentq(excess, T[before], T[before + 1])
            axes.axvline(T_c, label=f"T_c = {T_c:.4g}, {_source(setup, T_c)}", **DASHED)


def draw_over_run(axes: Axes, setup: Setup, data: Dataset) -> None:
    """For one run above K_c: the growth e^{λt}, and the r that it heads for. With noise, each stable r.

    Args:
        axes: r against time.
        setup: The command.
        data: The run.
    """
    K = setup.settings.K
    T = setup.settings.temperature
    if setup.settings.has_temperature:
        draw_stable_levels(axes, setup)
    if isinstance(K, list) or isinstance(T, list) or not _is_balanced_and_global(setup, T):
        return
    with quiet():
        rate = float(sc.theory.growth_rate(setup.population, K=K, temperature=T))
    if not rate > 0:  # or NaN
        return
    time = data["time"].values
    r = data["r"].values
    # The other modes take about 1/λ to die away, and noise about 1/(ρ + T) to spread the agents.
    spreading = 1 / (float(setup.population.rho.median()) + T) if T else 0
    linear = (r > 0) & (r < _LINEAR_BELOW) & (time > max(1 / rate, spreading))
    if linear.any() and r[0] < _LINEAR_BELOW:
        last = np.flatnonzero(linear)[-1]
        log_growth = np.log(r[last]) + rate * (time - time[last])
        growth = np.exp(np.minimum(log_growth, 1))  # off the top of the picture, and short of overflow
        axes.plot(time, growth, label=f"Growth at λ = {rate:.3g}, {_source(setup, T)}", **DASHED)
    clusters = FourClusters.of(setup)
    if clusters:
        axes.axhline(float(clusters.steady_r(np.array(K))), label="Self-consistent r", **DOTTED)


def _source(setup: Setup, T: Any) -> str:
    """Without noise the theory is that of these very agents. With it, a finite N rounds the onset off."""
    are_noisy_agents = T > 0 and setup.value("model._target_") not in REDUCTIONS
    if noticeable_shift(setup.population_plan, {}):
        return "theory for this sample"
    return "theory for N → ∞" if are_noisy_agents else "theory"


def _is_balanced_and_global(setup: Setup, T: Any) -> bool:
    """Whether the theory of the balanced state describes this run at each T. A sample stands for itself."""
    if not is_the_papers_model(setup) or setup.value("coupling._target_") != "sctorch.GlobalCoupling":
        return False
    return bool(Members(setup.population, None, T).imbalance().max() <= BALANCED_BELOW)
