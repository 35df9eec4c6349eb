"""Where θ = φ turns unstable under the coupling and the model that a command chose."""

import math
from functools import partial
from typing import Any, cast

import numpy as np

import sctorch as sc
from sctorch.cli.own_classes import require_one_constant_model
from sctorch.cli.setup import Setup
from sctorch.core.progress import progress
from sctorch.errors import InputError, warn
from sctorch.steady.full.derivatives import require_derivatives
from sctorch.steady.full.flow import Flow
from sctorch.steady.variation import Variation
from sctorch.theory.instability import Instability, UnmovedState

_MOST_RATES = 10_000  # each takes an eigensolver, as do about 30 for each onset
_RATES_PER_ONSET = 30


def is_at_rest(setup: Setup) -> bool:
    """Whether θ = φ is so for every K, at some value of mu."""
    return any(state.is_at_rest() for state in _unmoved_states(setup))


def refusal(setup: Setup) -> str:
    """What to say where θ = φ is not at rest."""
    cause = "θ = φ is not at rest at every K, so there is no sharp onset."
    model = _model_at(setup, _values_of_mu(setup)[0], 1.0)
    try:
        require_derivatives(Flow(Variation.of_one(model)), "a bifurcation diagram", "")
    except InputError as error:  # which says what can be done instead
        return f"{cause} Besides, {error}"
    ranges = "K=0:4:41 and one value of mu" if "mu" in setup.grid else "K=0:4:41"
    return f"{cause} Use experiment=bifurcation with {ranges} for the steady states, or experiment=sweep."


def instabilities(setup: Setup) -> dict[str, Any]:
    """The onset for each mu, and the leading rate for each K and mu, by their names in the summary."""
    K = np.asarray(setup.settings.K)
    states = _unmoved_states(setup)
    onsets = []
    rates = []
    with progress("onset") as report:
        for state in states:
            onsets.append(_onset(setup, state))
            rates.append([state.rate(value) for value in K.ravel()])
            report(len(onsets) / len(states))

    mu_shape = np.shape(setup.parameters.get("mu", 0))
    rate = np.array(rates).T.reshape(K.shape + mu_shape)

    topics = setup.population.topics
    axes = [onset.axis if topics == 2 else np.full(topics, onset.axis) for onset in onsets]  # a NaN too

    def for_each_mu(values: list[Any]) -> Any:
        return np.array(values) if mu_shape else values[0]

    return {
        "K_c": for_each_mu([onset.K for onset in onsets]),
        "onset": for_each_mu([onset.kind for onset in onsets]),
        "frequency": for_each_mu([onset.frequency for onset in onsets]),
        "axis": for_each_mu(axes),
        "transition": "undetermined",  # the linear terms do not tell
        "growth_rate": rate.real,
        "growth_frequency": rate.imag,
    }


def growth_curves(setup: Setup, K: np.ndarray, most: int) -> dict[float | None, np.ndarray]:
    """The leading eigenvalue at θ = φ against K, for any coupling or model.

    Args:
        setup: The command.
        K: The values at which to find it.
        most: How many values of mu to take, at even intervals.

    Returns:
        A complex array for each of those, or under None if there is no mu. NaN is where θ = φ moves.
    """
    curves = list(zip(_values_of_mu(setup), _unmoved_states(setup), strict=True))
    return {
        mu: np.array([state.rate(value) for value in K])
        for mu, state in curves[:: math.ceil(len(curves) / most)]
    }


def _onset(setup: Setup, state: UnmovedState) -> Instability:
    if state.is_at_rest():
        return state.instability()
    if setup.network_plan and setup.model_at(K=1.0).fitting_kernel():
        # It warns that the state moves. Its K_c is nominal, as that of a survey under global coupling is.
        network = cast(sc.NetworkCoupling, setup.model_at(K=1.0).coupling)
        return Instability("unknown", float(sc.theory.network_critical_coupling(setup.population, network)))
    warn(refusal(setup))
    return Instability("unknown")


def _model_at(setup: Setup, mu: float | None, K: float) -> sc.Model:
    return setup.model_at(K=K) if mu is None else setup.model_at(K=K, mu=mu)


def _values_of_mu(setup: Setup) -> list[float | None]:
    return np.atleast_1d(setup.parameters.get("mu")).tolist()  # type: ignore[arg-type]


def _unmoved_states(setup: Setup) -> list[UnmovedState]:
    """One for each value of mu."""
    values = _values_of_mu(setup)
    n_rates = len(values) * (np.size(setup.settings.K) + _RATES_PER_ONSET)
    if n_rates > _MOST_RATES:
        raise InputError(
            f"With no closed form, this takes {n_rates:,} eigenvalues, and the limit is {_MOST_RATES:,}. "
            "Use fewer values of K or mu."
        )

    require_one_constant_model(_model_at(setup, values[0], 1.0), "The theory")
    return [UnmovedState(partial(_model_at, setup, mu)) for mu in values]
