"""Where θ = φ turns unstable as K rises, for any coupling or model under which it is at rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackNoConvergence

from sctorch.core.arguments import as_array
from sctorch.core.variables import variables_of
from sctorch.coupling.linear import network_of
from sctorch.errors import InputError, warn
from sctorch.models import Model
from sctorch.models.trial_states import scattered_state, state_at
from sctorch.population import Population
from sctorch.theory.linearised import linearised
from sctorch.theory.network import network_critical_coupling
from sctorch.theory.response import signed

_AT_REST = 1e-6  # of a typical speed: less may be the rounding of angles in float32
_TRIAL_K = (0.0, 0.37, 1.0, 2.9)  # at which rest is tried. A field need not be linear in K.
_NEUTRAL = 1e-8  # of the convictions: the eigensolver cannot tell a smaller rate from 0
_NO_FREQUENCY = 1e-6  # of the convictions: rounding can split a double real rate into such a pair

# The scan for the onset, in units of the K at which the field is as strong as the convictions.
_FIRST_K = 1 / 8
_LAST_K = 4096
_LEAST_K = 1e-9  # an onset below this counts as 0
_STEP = math.sqrt(2)
_K_TOLERANCE = 1e-12  # relative

_NO_SHIFT = 1e-6  # of the most that a mode could move z
_OFF_AXIS = 1e-5  # of the shift along an axis


def refusal_of_noise(population: Population, has_variables: bool) -> str:
    """Noise spreads the agents about their φ, so that θ = φ is no state of theirs."""
    cause = "With a temperature, the theory holds only for global coupling and the built-in models"
    if has_variables:
        return f"{cause}, with fixed ties and anchors. Use experiment=sweep."
    if population.topics > 2:  # which `FokkerPlanck` cannot have
        return f"{cause}. For any other, use experiment=sweep."
    return (
        f"{cause}. For any other, use experiment=bifurcation model=fokker_planck with K=0:4:41 and one "
        "temperature, or experiment=sweep."
    )


@dataclass(frozen=True)
class Instability:
    """How θ = φ is first lost.

    Attributes:
        kind: "stationary" if a real rate passes through 0, and "hopf" if a complex pair does. It is "none"
            if the state stays stable, and "unknown" if it is not at rest or the eigensolver fails.
        K: Where. It is 0 if the state is unstable from the start.
        frequency: The angular frequency there.
        axis: The line in [0, π) along which z moves, or NaN if it stays put or has no one line. For more than
            two topics that line is a unit vector `[D]`, as `consensus_axis` gives it.
    """

    kind: str
    K: float = math.nan
    frequency: float = math.nan
    axis: float | np.ndarray = math.nan


class UnmovedState:
    """θ = φ in the models that `model_at` makes from each K: unbatched, in float64 and without noise."""

    def __init__(self, model_at: Callable[[float], Model]) -> None:
        self._model_at = model_at
        self._rates = cache(self._leading_rate)
        model = model_at(0.0)
        if model.draws_noise() or model.has_modes():
            raise InputError(refusal_of_noise(model.population, has_variables=bool(variables_of(model))))
        population = model.population
        # Not their mean, which a heavy tail would set.
        self._conviction = float(population.rho.detach().median()) or 1.0

    def is_at_rest(self) -> bool:
        """Whether it is so whatever K is."""
        return all(_is_at_rest(self._model_at(K * self._conviction)) for K in _TRIAL_K)

    def rate(self, K: float) -> complex:
        """The leading eigenvalue, with a frequency ≥ 0. NaN if the state moves, or the eigensolver fails."""
        return self._rates(float(K))

    def instability(self) -> Instability:
        K = self._critical_coupling()
        if math.inf == K:
            return Instability("none", K)
        if math.isnan(K) or math.isnan(self.rate(K).real):
            return Instability("unknown", K)
        frequency = self.rate(K).imag
        return Instability("hopf" if frequency else "stationary", K, frequency, self._axis(K))

    def _leading_rate(self, K: float) -> complex:
        model = self._model_at(K)
        if not _is_at_rest(model):
            return complex(math.nan, math.nan)
        try:
            rate = linearised(model).leading_rate()
        except ArpackNoConvergence:
            warn("The eigensolver did not converge, so some growth rates are unknown.")
            return complex(math.nan, math.nan)
        if abs(rate.imag) < _NO_FREQUENCY * self._conviction:
            return complex(rate.real)
        return complex(rate.real, abs(rate.imag))

    def _critical_coupling(self) -> float:
        if self._is_one_network():
            model = self._model_at(1.0)
            return float(network_critical_coupling(model.population, model.coupling))  # type: ignore[arg-type]
        unit = self._unit()
        neutral = _NEUTRAL * self._conviction

        def growth(K: float) -> float:
            return self.rate(K).real

        high = _FIRST_K * unit
        while growth(high) <= neutral:
            high *= _STEP
            if high > _LAST_K * unit:
                return math.inf
        low = high / _STEP
        while growth(low) > neutral:
            high = low
            low /= _STEP**4
            if low < _LEAST_K * unit:
                return 0.0
        # Where some mode is always neutral, the leading rate rises from 0, and not through it.
        level = 0.0 if growth(low) < -neutral else neutral
        try:
            return brentq(lambda K: growth(K) - level, low, high, xtol=_K_TOLERANCE * high)
        except ValueError:  # some rate is NaN
            return math.nan

    def _is_one_network(self) -> bool:
        """Whether the field is K times a network, for which one eigenvalue gives the onset."""
        for K in _TRIAL_K:
            model = self._model_at(K)
            network = network_of(model.coupling, model.population) if model.fitting_kernel() else None
            if network is None or float(network.K) != K:
                return False
        return True

    @torch.no_grad()
    def _unit(self) -> float:
        """The K at which the field would be as strong as the convictions, if it were in proportion to K."""
        fields = []
        for K in 0.0, 1.0:
            model = self._model_at(K)
            state = scattered_state(model)
            fields.append(model(state.new_zeros(()), state))
        anchored = _typical(fields[0])
        social = _typical(fields[1] - fields[0])
        return anchored / social if anchored and social else self._conviction

    def _axis(self, K: float) -> float | np.ndarray:
        model = self._model_at(K)
        try:
            shifts = linearised(model).leading_shifts(self._conviction)
        except ArpackNoConvergence:
            return math.nan
        _, sizes, directions = np.linalg.svd(shifts)
        largest_possible = float(model.population.weight.detach().norm())
        if sizes[0] < _NO_SHIFT * largest_possible or sizes[1] > _OFF_AXIS * sizes[0]:
            return math.nan
        if model.population.topics > 2:
            return as_array(signed(torch.from_numpy(directions[0]), _OFF_AXIS))
        axis = math.atan2(directions[0, 1], directions[0, 0]) % math.pi
        return 0.0 if min(axis, math.pi - axis) < _OFF_AXIS**2 else axis


@torch.no_grad()
def _is_at_rest(model: Model) -> bool:
    """The opinions and each variable are judged by their own speeds, so a slow one cannot pass for still."""
    here = _velocities(model, state_at(model))
    elsewhere = _velocities(model, scattered_state(model))
    return all(
        float(velocity.abs().max()) <= _AT_REST * _typical(scale)
        for velocity, scale in zip(here, elsewhere, strict=True)
        if velocity.numel()
    )


def _velocities(model: Model, state: torch.Tensor) -> list[torch.Tensor]:
    opinions, variables = model.unpack(model(state.new_zeros(()), state))
    return [opinions, *variables.values()]


def _typical(velocity: torch.Tensor) -> float:
    """The median speed of what moves at all, or 0."""
    speeds = velocity[velocity != 0].abs()
    return float(speeds.median()) if len(speeds) else 0.0
