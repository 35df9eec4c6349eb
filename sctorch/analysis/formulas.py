"""All that the theory says of the population and coupling that a command chose."""

from typing import Any

import numpy as np

import sctorch as sc
from sctorch.analysis.four_clusters import FourClusters, is_the_papers_model
from sctorch.analysis.instabilities import instabilities, is_at_rest, refusal
from sctorch.cli.setup import Setup
from sctorch.cli.topics import HYPERCUBE
from sctorch.cli.values import number
from sctorch.core.arguments import as_array
from sctorch.core.memory import require_memory
from sctorch.errors import InputError, quiet, warn
from sctorch.theory import hypercube
from sctorch.theory.ensemble import BALANCED_BELOW
from sctorch.theory.instability import refusal_of_noise
from sctorch.theory.thermal import Members

_BYTES_PER_POINT = 400  # with its row of the table, and its place in the summary
_DIGITS_OF_R0 = 12  # beyond them lies rounding, which would hide that a population is balanced
_ROUNDING = 1e-12  # of an eigenvalue of the spectrum, relative to the greatest
_JUST_ABOVE_ZERO = 1e-12  # the K that stands for 0, at which the dispersion relation says nothing
_SAME_RATE = 1e-9  # two modes that grow this nearly alike turn unstable together


def closed_forms(setup: Setup, c: float, gamma: float) -> dict[str, Any]:
    """Each result of the theory that applies. A key that the user set and none of them uses is an error.

    Args:
        setup: The command.
        c: The share of the population that is moved, for the response to an imbalance.
        gamma: The angle to which it is moved.

    Returns:
        Numbers, or arrays over K and then mu or the temperature, by their names in the summary of
        `experiment=theory`. Those that come from the modes of θ = φ, and not from a closed form, include
        `onset`. With a temperature they hold for N → ∞. For more than two topics, `axis` ends in one axis
        more, over the topics, and a closed form without noise includes the `spectrum`.
    """
    if setup.ties_plan:
        raise InputError(
            "Adaptive ties move from the start, so θ = φ has no growth rate. Use experiment=bifurcation with "
            "K=0:4:41 for the steady states, or experiment=echo_chambers for the theory of two camps."
        )
    is_global = setup.value("coupling._target_") == "sctorch.GlobalCoupling"
    has_formulas = is_global and is_the_papers_model(setup)
    if setup.settings.temperature:  # or a list, even of zeros
        if not has_formulas:
            raise InputError(refusal_of_noise(setup.population, has_variables=bool(setup.anchors_plan)))
        return _response(setup, c, gamma, applies=False) | _with_noise(setup)
    population = setup.population
    if is_global and _only_anchors_drift(setup):
        return _response(setup, c, gamma, applies=False) | _with_drift(setup)
    clusters = FourClusters.of(setup)
    if clusters and clusters.communities and np.min(setup.settings.mu) >= 0:
        return _of_communities(clusters, setup) | _response(setup, c, gamma, applies=False)
    if not has_formulas:
        _response(setup, c, gamma, applies=False)  # which refuses c and gamma
        if setup.network_plan or is_at_rest(setup):
            return {"r0": _initial_r(population)} | instabilities(setup)
        _refuse_a_chosen_coupling(setup)
    K = np.asarray(setup.settings.K)
    found = {"r0": _initial_r(population)} | _of_one_population(population, K) | _spectrum(population)
    if clusters:
        found["self_consistent_r"] = clusters.steady_r(K)
    elif _has_one_conviction(setup) and setup.value("orientation._target_") == HYPERCUBE:
        rho = setup.value("conviction.rho", number)
        found["self_consistent_r"] = hypercube.consensus(population.topics, K, rho).numpy()
    is_balanced = found["r0"] < BALANCED_BELOW
    return found | _response(setup, c, gamma, applies=is_balanced and population.topics == 2)


def _initial_r(population: sc.Population) -> float:
    return round(float(population.mean(population.directions.mT).norm()), _DIGITS_OF_R0)


def _has_one_conviction(setup: Setup) -> bool:
    """Whether the people are drawn from one orientation, with the same ρ > 0."""
    is_drawn = setup.value("population.kind") == "drawn"
    is_constant = setup.value("conviction._target_") == "sctorch.conviction.Constant"
    return is_drawn and is_constant and bool(setup.population.rho[0] != 0)


def _refuse_a_chosen_coupling(setup: Setup) -> None:
    """It moves θ = φ. If it only came with the population, global coupling stands in, with a warning."""
    is_chosen = any(key == "mu" or key.startswith(("coupling", "model._target_")) for key in setup.given)
    if is_chosen or setup.anchors_plan:
        raise InputError(refusal(setup))
    warn(
        "The groups' own coupling moves θ = φ, which then has no onset, so these figures are for global "
        "coupling. For the groups' own, use experiment=bifurcation."
    )


def _of_one_population(population: sc.Population, K: np.ndarray, T: Any = 0) -> dict[str, Any]:
    return {
        "K_c": sc.theory.critical_coupling(population, temperature=T).numpy()[()],
        "axis": sc.theory.consensus_axis(population, temperature=T).numpy()[()],
        "transition": sc.theory.transition_order(population, temperature=T),
        "growth_rate": sc.theory.growth_rate(population, K=K, temperature=T).numpy(),
        "near_onset_rate": sc.theory.growth_rate(population, K=K, temperature=T, near_onset=True).numpy(),
    }


def _spectrum(population: sc.Population, firmness: float = 1) -> dict[str, Any]:
    """For more than two topics, where the anchors hold with `firmness` times their convictions."""
    if population.topics == 2:
        return {}
    with quiet():  # K_c has given the same warnings
        eigenvalues, axes = map(as_array, sc.theory.spectrum(population))
    gains = np.array([np.delete(eigenvalues, axis).sum() for axis in range(population.topics)])
    K = np.divide(firmness, gains, out=np.full_like(gains, np.inf), where=gains > _ROUNDING * gains.max())
    return {"spectrum": eigenvalues, "spectrum_K": np.where(np.isinf(gains), 0, K), "spectrum_axes": axes}


def _only_anchors_drift(setup: Setup) -> bool:
    """Whether the built-in drift is all that sets the model apart from the paper's."""
    plan = setup.anchors_plan
    return plan is not None and plan.built_in and is_the_papers_model(setup.with_value("anchors", None))


def _with_drift(setup: Setup) -> dict[str, Any]:
    """The steady states are those of fixed anchors with the convictions (1 − γ)ρ. The rates are not."""
    population = setup.population
    share = setup.parameters["anchors.share"]
    rate = setup.parameters["anchors.rate"]
    K = np.asarray(setup.settings.K, dtype=float)
    growth = sc.theory.drifting_growth_rate(
        population, K=K.clip(min=_JUST_ABOVE_ZERO), share=share, rate=rate
    )
    return {
        "r0": _initial_r(population),
        "K_c": (1 - share) * float(sc.theory.critical_coupling(population)),
        "axis": sc.theory.consensus_axis(population).numpy()[()],
        "transition": sc.theory.transition_order(population) if share < 1 else "discontinuous",  # to r = 1
        "growth_rate": np.where(K < 0, np.nan, growth.numpy()),
    } | _spectrum(population, firmness=1 - share)


def _with_noise(setup: Setup) -> dict[str, Any]:
    T = np.asarray(setup.settings.temperature)
    r0 = Members(setup.population, None, T).imbalance().numpy().round(_DIGITS_OF_R0)[()]
    return {"r0": r0} | _of_one_population(setup.population, _K_against(setup, T, "temperature"), T)


def _K_against(setup: Setup, others: np.ndarray, name: str) -> np.ndarray:
    """K, on an axis before that of the `others`."""
    K = np.asarray(setup.settings.K)
    n_points = K.size * others.size
    require_memory(_BYTES_PER_POINT * n_points, f"A table of {n_points:,} rows", f"Use fewer K and {name}.")
    return K[:, None] if K.ndim and others.ndim else K


def _of_communities(clusters: FourClusters, setup: Setup) -> dict[str, Any]:
    mu = np.asarray(setup.settings.mu)
    K = _K_against(setup, mu, "mu")
    K_c = clusters.onset(mu)
    z1, across, along = clusters.polarised_modes(K, mu)
    return {
        "r0": 0.0,
        "K_c": K_c,
        "axis": _axis_at_onset(clusters, K_c, mu),
        "transition": "undetermined",  # there is no closed form
        "growth_rate": np.maximum(across, along),
        "polarization": z1,
    }


def _axis_at_onset(clusters: FourClusters, K_c: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """The direction of the mode that turns unstable first, or NaN if there is no such one."""
    has_onset = np.isfinite(K_c)
    _, across, along = clusters.polarised_modes(np.where(has_onset, K_c, 0), mu)
    axis = np.where(across > along, np.pi / 2, 0)
    return np.where(has_onset & (abs(across - along) > _SAME_RATE), axis, np.nan)


def _response(setup: Setup, c: float, gamma: float, applies: bool) -> dict[str, Any]:
    """To a share c of a balanced population of one conviction moving to the angle γ."""
    if not (applies and _has_one_conviction(setup)):
        for key in {"c", "gamma"} & set(setup.given):
            raise InputError(
                f"{key} has no effect: it needs global coupling, a balanced orientation of two topics, "
                "conviction=constant, fixed anchors and no temperature. Remove it."
            )
        return {}
    rho = float(setup.population.rho[0])
    orientation, _ = setup.population.limit_of[0]
    K = np.asarray(setup.settings.K) / rho  # the formulas are for ρ = 1
    K_c, K_2 = sc.theory.imbalance_singularities(orientation)
    with quiet():  # beyond K_c it is left undefined instead
        r = sc.theory.imbalance_response(orientation, K, c, gamma).numpy()
    return {"K_2": rho * float(K_2), "imbalance_r": np.where(float(K_c) > K, r, np.nan)}
