"""The flow on the sphere under a linear field, such as a network's, whose Jacobian can be written down."""

from collections.abc import Callable

import numpy as np

from sctorch.steady.full.flow import Products
from sctorch.steady.full.tamed import Tamed
from sctorch.steady.interpolant import Interpolant
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.matrices import normalised

Map = Callable[[np.ndarray], np.ndarray]


class SphereFlow(Tamed):
    """dx/dt = H − (H·u)u + f (u − x) with u = x/|x|, where f is the firmness of `by_autograd`.

    With a `homophily`, the field is heard through ties that are always at rest.
    """

    def __init__(self, by_autograd: Tamed, terms: LinearTerms, homophily: Interpolant | None = None) -> None:
        self._terms = terms
        self._homophily = homophily
        super().__init__(by_autograd.variation, by_autograd.haste, by_autograd.firmness)

    def _hearing(self, values: np.ndarray) -> Map:
        """Σ_m C_nm v_m for voices v `[N, k]`, at one value."""
        terms = self._terms
        networks = list(zip(terms.strengths(values)[0], terms.networks, strict=True))
        listening = terms.listening.T @ terms.matrix(values)[0].real
        speaking = terms.speaking * self.variation.weight(values)

        def heard(voices: np.ndarray) -> np.ndarray:
            field = listening @ (speaking @ voices)
            for strength, network in networks:
                field += strength * (network @ voices)
            return field

        return heard

    def _pulls(self, u: np.ndarray, value: float) -> tuple[np.ndarray, Map]:
        """H `[N, D]`, and its change with a small change of u."""
        values = np.array([value])
        anchor = self.variation.rho(values)[0, :, None] * self.variation.direction(values)[0]
        heard = self._hearing(values)
        if self._homophily is None:
            return anchor + heard(u), heard

        def heard_outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            outer = first[:, :, None] * second[:, None]
            return heard(outer.reshape(len(u), -1)).reshape(outer.shape)

        # The part of each tie that is (η/2) u_n·u_m gives the field (η/2) Σ_m C_nm u_m u_mᵀ u_n.
        (half,) = self._homophily(values) / 2
        spread = heard_outer(u, u)

        def change(du: np.ndarray) -> np.ndarray:
            moved = heard_outer(du, u)
            by_agreement = _times(spread, du) + _times(moved + moved.swapaxes(1, 2), u)
            return (1 - half) * heard(du) + half * by_agreement

        return anchor + (1 - half) * heard(u) + half * _times(spread, u), change

    def _moving(self, state: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
        """The velocity, and each agent's H·u."""
        u = normalised(state.reshape(self.shape))
        H, _ = self._pulls(u, value)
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
        H, change_of_pull = self._pulls(u, value)
        along = _dot(H, u)

        def times(vector: np.ndarray) -> np.ndarray:
            dx = vector.reshape(self.shape)
            du = (dx - _dot(dx, u) * u) / radius
            dH = change_of_pull(du)
            return (dH - (_dot(dH, u) + _dot(H, du)) * u - along * du + firmness * (du - dx)).ravel()

        velocity, _ = self._moving(state, value)
        (by_value,) = self.slopes(state[None], np.array([value]))
        return Products(velocity, times, by_value, diagonal=abs(along).repeat(self.variation.topics))


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`[N, 1]`."""
    return np.einsum("nd,nd->n", first, second)[:, None]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", matrices, vectors)
