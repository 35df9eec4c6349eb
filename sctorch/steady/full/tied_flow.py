"""The agents' flow under ties that are always at rest, whose Jacobian can be written down.

On two topics such ties split the field into harmonics. With Δ = θ_m − θ_n,

    s_nm e^{iΔ} = η/4 + (1 − η/2) e^{iΔ} + (η/4) e^{2iΔ}.
"""

from typing import NamedTuple

import numpy as np

from sctorch.core.arguments import as_array
from sctorch.coupling.resting_ties import at_full_strength, resting_ties_in
from sctorch.models import Model
from sctorch.steady.full.linear_flow import LinearFlow, Parts
from sctorch.steady.interpolant import Interpolant
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.variation import Variation


class TiedTerms(NamedTuple):
    """A linear field at full strength, all of whose ties rest."""

    terms: LinearTerms
    homophily: Interpolant

    @classmethod
    def of(cls, variation: Variation) -> "TiedTerms | None":
        """None unless the whole coupling is `RestingTies`, in the built-in equations."""
        model = variation.model
        if not (model.fitting_kernel() and resting_ties_in(model) == [model.coupling]):
            return None
        ends = (variation.low, variation.high)
        terms = LinearTerms.of(Variation.over(lambda value: at_full_strength(variation.at(value)), "", *ends))
        homophily = Interpolant.fit(lambda value: _homophily_of(variation.at(value)), *ends)
        return cls(terms, homophily) if terms and homophily else None


def _homophily_of(model: Model) -> np.ndarray:
    (ties,) = resting_ties_in(model)
    return as_array(ties.homophily)


class TiedFlow(LinearFlow):
    """dθ_n/dt = Im(a ū_n + Σ_m C_nm s_nm e^{iΔ})."""

    def __init__(self, variation: Variation, tied: TiedTerms) -> None:
        self._homophily = tied.homophily
        super().__init__(variation, tied.terms)

    def _harmonics(self, values: np.ndarray) -> np.ndarray:
        """The factors `[3, P, 1]` on 1, e^{iΔ} and e^{2iΔ}."""
        homophily = self._homophily(values)
        return np.array([homophily / 4, 1 - homophily / 2, homophily / 4])[..., None]

    def _terms_of_pull(self, states: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a ū `[P, N]`, and each harmonic's part `[3, P, N]` of the field times ū."""
        anchor = self.variation.rho(values) * self.variation.direction(values)
        u = np.exp(1j * states)
        powers = (np.ones_like(u), u, u * u)
        heard = [(self._terms.pulls(self.variation, each, values) - anchor) * each.conj() for each in powers]
        return anchor * u.conj(), self._harmonics(values) * heard

    def _pulls_along(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        homeward, social = self._terms_of_pull(states, values)
        return homeward + social.sum(0)

    def _jacobian_parts(self, state: np.ndarray, value: float) -> Parts:
        values = np.array([value])
        (homeward,), social = self._terms_of_pull(state[None], values)
        steady, first, second = social[:, 0]
        velocity = (homeward + steady + first + second).imag
        restoring = (homeward + first + 2 * second).real

        _, of_first, of_second = self._harmonics(values).ravel()
        networks, left, right = self._hearing(np.exp(1j * state), value)
        networks_2, left_2, right_2 = self._hearing(np.exp(2j * state), value)
        return Parts(
            restoring + 1j * velocity,
            [of_first * one + 2 * of_second * two for one, two in zip(networks, networks_2, strict=True)],
            np.vstack([of_first * left, 2 * of_second * left_2]),
            np.vstack([right, right_2]),
        )

    def matrices(self, states: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All points at once, since a search of a few classes has hundreds."""
        if not len(states):
            return super().matrices(states, values)
        terms = self._terms
        strength = terms.listening.T @ terms.matrix(values) @ terms.speaking
        strength = strength * self.variation.weight(values)[:, None]  # C
        for K, network in zip(terms.strengths(values).T, terms.networks, strict=True):
            strength = strength + K[:, None, None] * network.toarray()

        u = np.exp(1j * states)
        turn = u[:, None] * u.conj()[..., None]  # e^{iΔ}
        _, of_first, of_second = self._harmonics(values)[..., None]
        by_speaker = (strength * turn * (of_first + 2 * of_second * turn)).real
        homeward, social = self._terms_of_pull(states, values)
        agents = np.arange(self.size)
        by_speaker[:, agents, agents] -= by_speaker.sum(-1) + homeward.real
        return (homeward + social.sum(0)).imag, np.dstack([by_speaker, self.slopes(states, values)])
