"""The flow on the sphere under a linear field, such as a network's, whose Jacobian can be written down."""

import numpy as np

from sctorch.steady.full.flow import Products
from sctorch.steady.full.tamed import Tamed
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.matrices import normalised


class SphereFlow(Tamed):
    """dx/dt = H − (H·u)u + f (u − x) with u = x/|x|, where f is the firmness of `by_autograd`."""

    def __init__(self, by_autograd: Tamed, terms: LinearTerms) -> None:
        self._terms = terms
        super().__init__(by_autograd.variation, by_autograd.haste, by_autograd.firmness)

    def _field_at(self, value: float) -> "_Field":
        return _Field(self._terms, self.variation.weight(np.array([value]))[0], value)

    def _pulls(self, u: np.ndarray, value: float, field: "_Field") -> np.ndarray:
        """H `[N, D]`."""
        values = np.array([value])
        return self.variation.rho(values)[0, :, None] * self.variation.direction(values)[0] + field(u)

    def _moving(self, state: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
        """The velocity, and each agent's H·u."""
        u = normalised(state.reshape(self.shape))
        H = self._pulls(u, value, self._field_at(value))
        along = _dot(H, u)
        return (H - along * u).ravel() + self.firmness * (u.ravel() - state), along[:, 0]

    def velocities(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.array([self._moving(*point)[0] for point in zip(states, values, strict=True)])

    def alignments(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.array([self._moving(*point)[1] for point in zip(states, values, strict=True)])

    def products(self, state: np.ndarray, value: float) -> Products:
        assert self.firmness is not None
        firmness = self.firmness.reshape(self.shape)
        x = state.reshape(self.shape)
        radius = np.sqrt(_dot(x, x))
        u = x / radius
        field = self._field_at(value)
        H = self._pulls(u, value, field)
        along = _dot(H, u)

        def times(vector: np.ndarray) -> np.ndarray:
            dx = vector.reshape(self.shape)
            du = (dx - _dot(dx, u) * u) / radius
            dH = field(du)
            return (dH - (_dot(dH, u) + _dot(H, du)) * u - along * du + firmness * (du - dx)).ravel()

        velocity, _ = self._moving(state, value)
        (by_value,) = self.slopes(state[None], np.array([value]))
        return Products(velocity, times, by_value, diagonal=abs(along).repeat(self.variation.topics))


class _Field:
    """From vectors `[N, D]` to their social field, at one value."""

    def __init__(self, terms: LinearTerms, weight: np.ndarray, value: float) -> None:
        values = np.array([value])
        self._networks = list(zip(terms.strengths(values)[0], terms.networks, strict=True))
        self._listening = terms.listening.T @ terms.matrix(values)[0].real
        self._speaking = terms.speaking * weight

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        field = self._listening @ (self._speaking @ vectors)
        for strength, network in self._networks:
            field += strength * (network @ vectors)
        return field


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`[N, 1]`."""
    return np.einsum("nd,nd->n", first, second)[:, None]
