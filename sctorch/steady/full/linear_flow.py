"""The agents' flow under a linear field, such as a network's, whose Jacobian can be written down.

A product with it takes a small part of the time that autograd does.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sctorch.steady.full.flow import Flow, Products
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.variation import Variation


class Parts(NamedTuple):
    """The Jacobian at one state is −diag Re(pull) + Σ networks + leftᵀ right."""

    pull: np.ndarray  # H ū
    networks: list[csr_array]
    left: np.ndarray  # [2 × channel, N]
    right: np.ndarray


class LinearFlow(Flow):
    """dθ/dt = Im(H ū), whose Jacobian is −diag Re(H ū) + Re(ū F u), where F is the field's matrix."""

    def __init__(self, variation: Variation, terms: LinearTerms) -> None:
        self._terms = terms
        super().__init__(variation)

    def velocities(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._pulls_along(states, values).imag

    def alignments(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._pulls_along(states, values).real

    def _pulls_along(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """H ū, `[P, N]`."""
        u = np.exp(1j * states)
        return self._terms.pulls(self.variation, u, values) * u.conj()

    def _jacobian_parts(self, state: np.ndarray, value: float) -> Parts:
        (pull,) = self._pulls_along(state[None], np.array([value]))
        return Parts(pull, *self._hearing(np.exp(1j * state), value))

    def _hearing(self, u: np.ndarray, value: float) -> tuple[list[csr_array], np.ndarray, np.ndarray]:
        """Re(ū F u), as the `networks`, `left` and `right` of `Parts`."""
        terms = self._terms
        values = np.array([value])
        networks = []
        for strength, network in zip(terms.strengths(values)[0], terms.networks, strict=True):
            agreement = (u[network.indices] * u.conj().repeat(np.diff(network.indptr))).real
            entries = strength * network.data * agreement
            networks.append(csr_array((entries, network.indices, network.indptr), network.shape))

        # Re(listening @ speaking), as the product of two real factors.
        listening = terms.matrix(values)[0].T @ terms.listening * u.conj()
        speaking = terms.speaking * (self.variation.weight(values) * u)
        left = np.vstack([listening.real, -listening.imag])
        right = np.vstack([speaking.real, speaking.imag])
        return networks, left, right

    def matrices(self, states: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        velocity = np.empty_like(states)
        derivative = np.empty((len(states), self.size, self.size + 1))
        for n, (state, value) in enumerate(zip(states, values, strict=True)):
            pull, networks, left, right = self._jacobian_parts(state, value)
            velocity[n] = pull.imag
            edges = sum(network.toarray() for network in networks)
            derivative[n, :, :-1] = left.T @ right + edges - np.diag(pull.real)
        if len(states):
            derivative[..., -1] = self.slopes(states, values)
        return velocity, derivative

    def products(self, state: np.ndarray, value: float) -> Products:
        pull, networks, left, right = self._jacobian_parts(state, value)
        restoring = pull.real.copy()

        def times(vector: np.ndarray) -> np.ndarray:
            product = -restoring * vector
            for network in networks:
                product += network @ vector
            if len(left):
                product += (right @ vector) @ left
            return product

        (by_value,) = self.slopes(state[None], np.array([value]))
        return Products(pull.imag.copy(), times, by_value, diagonal=abs(pull))
