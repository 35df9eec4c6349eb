"""The agents' flow under a field that has edges, with its Jacobian as a sparse matrix.

A product with it takes a small part of the time that autograd does.
"""

import numpy as np
from scipy.sparse import csr_array

from sctorch.steady.full.flow import Flow, Products
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.variation import Variation


class NetworkFlow(Flow):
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
        variation = self.variation
        terms = self._terms
        u = np.exp(1j * states)
        H = variation.rho(values) * variation.direction(values) + np.zeros_like(u)
        for strength, network in zip(terms.strengths(values).T, terms.networks, strict=True):
            heard = np.array([network @ each.real + 1j * (network @ each.imag) for each in u])
            H += strength[:, None] * heard
        if len(terms.listening):
            channels = (variation.weight(values) * u) @ terms.speaking.T
            H += (terms.matrix(values) * channels[:, None]).sum(-1) @ terms.listening
        return H * u.conj()

    def products(self, state: np.ndarray, value: float) -> Products:
        terms = self._terms
        values = np.array([value])
        (pull,) = self._pulls_along(state[None], values)
        restoring = pull.real.copy()
        u = np.exp(1j * state)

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

        def times(vector: np.ndarray) -> np.ndarray:
            product = -restoring * vector
            for network in networks:
                product += network @ vector
            if len(left):
                product += (right @ vector) @ left
            return product

        (by_value,) = self.slopes(state[None], values)
        return Products(pull.imag.copy(), times, by_value, diagonal=abs(pull))
