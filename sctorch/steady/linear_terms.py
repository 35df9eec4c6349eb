"""A linear field over a range of one parameter, in NumPy's and SciPy's forms."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch
from scipy.linalg import block_diag

from sctorch.core.arguments import as_array
from sctorch.coupling.linear import LinearField, linear_field_of
from sctorch.population import Population
from sctorch.steady.block.mean_fields import MOST_GROUPS
from sctorch.steady.interpolant import Interpolant
from sctorch.steady.noise.rest import has_resting_law
from sctorch.steady.variation import Variation

_MOST_ENTRIES = 10**7  # of U. Beyond, a product with it costs more than `forward` does.


@dataclass(frozen=True)
class LinearTerms:
    """The field Uᵀ C V (w u) + Σ_k K_k A_k u. Blocks are channels whose U and V mark the groups."""

    listening: np.ndarray  # U [channel, N]
    speaking: np.ndarray  # V [channel, N]
    matrix: Interpolant  # C [channel, channel], complex
    networks: list[Any]  # each A, sparse
    strengths: Interpolant  # K [network]

    @property
    def has_few_unknowns(self) -> bool:
        """Whether the channels are the whole field, and are few enough to search."""
        return not self.networks and len(self.listening) <= MOST_GROUPS

    def pulls(self, variation: Variation, u: np.ndarray, values: np.ndarray) -> np.ndarray:
        """H `[P, N]` of the variation's agents, for their phasors u at each value."""
        H = variation.rho(values) * variation.direction(values) + np.zeros_like(u)
        for strength, network in zip(self.strengths(values).T, self.networks, strict=True):
            heard = np.array([network @ each.real + 1j * (network @ each.imag) for each in u])
            H += strength[:, None] * heard
        if len(self.listening):
            channels = (variation.weight(values) * u) @ self.speaking.T
            H += (self.matrix(values) * channels[:, None]).sum(-1) @ self.listening
        return H

    @classmethod
    @torch.no_grad()
    def of(cls, variation: Variation) -> "LinearTerms | None":
        """Those of the built-in equations, if the field is linear, smooth, and not too large."""
        if not has_resting_law(variation.model):
            return None

        @cache
        def field_at(value: float) -> Any:
            model = variation.at(value)
            return linear_field_of(model.coupling, model.population)

        if any(field_at(value) is None for value in variation.probes):
            return None
        field = field_at(variation.low)
        n_blocks = 0 if field.blocks is None else len(field.blocks)
        n_channels = n_blocks + sum(term.U.shape[1] for term in field.low_rank)
        if n_channels > MOST_GROUPS and n_channels * len(variation.model.population) > _MOST_ENTRIES:
            return None

        ends = (variation.low, variation.high)
        matrix = Interpolant.fit(lambda value: _channel_matrix(field_at(value)), *ends)
        strengths = Interpolant.fit(lambda value: _strengths(field_at(value)), *ends)
        if matrix is None or strengths is None:
            return None
        membership = _membership(variation.model.population, n_blocks)
        return cls(
            listening=np.vstack([membership, *(as_array(term.U).T for term in field.low_rank)]),
            speaking=np.vstack([membership, *(as_array(term.V).T for term in field.low_rank)]),
            matrix=matrix,
            networks=[term.wiring.matrix() for term in field.networks],
            strengths=strengths,
        )


def _membership(population: Population, n_blocks: int) -> np.ndarray:
    """`[block, N]`. A matrix of 1 × 1 takes all groups as one."""
    if n_blocks == 1:
        return np.ones((1, len(population)))
    return (population.group.cpu().numpy() == np.arange(n_blocks)[:, None]).astype(float)


def _channel_matrix(field: LinearField) -> np.ndarray:
    blocks = np.zeros((0, 0)) if field.blocks is None else as_array(field.blocks)
    factors = [float(term.K) * np.eye(term.U.shape[1]) for term in field.low_rank]
    return block_diag(blocks, *factors).astype(complex)


def _strengths(field: LinearField) -> np.ndarray:
    return np.array([float(term.K) for term in field.networks])
