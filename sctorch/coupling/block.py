"""Couplings in which an agent hears only the order parameters of the groups. Each costs O(N)."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from sctorch.coupling.base import Coupling, block_field, defined_by, for_each_group
from sctorch.errors import InputError
from sctorch.population import Population
from sctorch.schedule import Mapped, Varying


def between_groups(mu: Varying, groups: int) -> Any:
    """The matrix `[*batch, G, G]` with 1 within groups and mu between them, or its schedule."""
    if callable(mu):
        return Mapped(mu, partial(between_groups, groups=groups))
    mu = mu if isinstance(mu, Tensor) else torch.as_tensor(mu, dtype=torch.float64)
    return torch.where(torch.eye(groups, dtype=torch.bool, device=mu.device), 1, mu[..., None, None])


def mu_of(matrix: Tensor) -> Tensor | None:
    """The mu from which `between_groups` makes this one matrix, if there is any."""
    fits = len(matrix) > 1 and torch.equal(matrix, between_groups(matrix[0, 1], len(matrix)))
    return matrix[0, 1] if fits else None


class GlobalCoupling(Coupling):
    """Everyone hears everyone: the field is K z."""

    def __init__(self, K: Varying = 1) -> None:
        super().__init__(K)

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return (self.K * population.mean(phasors))[..., None]

    def block_matrix(self, population: Population) -> Tensor:
        return for_each_group(self._blocks(population), population)

    def _blocks(self, population: Population) -> Tensor:
        return self.K[..., None, None]

    def _has_blocks(self) -> bool:
        return defined_by(self, "block_matrix") is not GlobalCoupling


class TwoCommunityCoupling(Coupling):
    """Two groups, which hear themselves with strength K and each other with μK. At μ = 1 it is global."""

    mu: Tensor

    def __init__(self, K: Varying, mu: Varying) -> None:
        super().__init__(K, mu=mu)

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return block_field(self.block_matrix(population), phasors, population)

    def block_matrix(self, population: Population) -> Tensor:
        self._check(population)
        return self.K[..., None, None] * between_groups(self.mu, 2)

    def _check(self, population: Population) -> None:
        if (groups := len(population.group_names)) != 2:
            raise InputError(
                f"Two-community coupling needs two groups, and the population has {groups}. "
                "Give it two groups, or use global or block coupling."
            )


class BlockCoupling(Coupling):
    """The field on group σ is K Σ_τ matrix[σ, τ] W_τ z_τ, where W_τ is the weight of group τ."""

    matrix: Tensor
    _matrices = ("matrix",)

    def __init__(self, matrix: Varying, K: Varying = 1) -> None:
        super().__init__(K, matrix=matrix)
        if len(shape := tuple(self.matrix.shape)) < 2 or shape[-1] != shape[-2]:
            raise InputError(f"matrix has shape {shape}. Give it a row and a column per group.")

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return block_field(self.block_matrix(population), phasors, population)

    def block_matrix(self, population: Population) -> Tensor:
        self._check(population)
        return self.K[..., None, None] * self.matrix

    def _check(self, population: Population) -> None:
        size, groups = self.matrix.shape[-1], len(population.group_names)
        if size != groups:
            raise InputError(
                f"matrix is {size} × {size}, but the population has {groups} group{'s' * (groups > 1)}. "
                f"Give a {groups} × {groups} matrix, or a population with {size} groups."
            )
