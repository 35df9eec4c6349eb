"""Couplings in which an agent hears only the order parameters of the groups. Each costs O(N)."""

import torch
from torch import Tensor

from sctorch.coupling.base import Coupling, block_field
from sctorch.errors import InputError
from sctorch.population import Population
from sctorch.schedule import Varying


class GlobalCoupling(Coupling):
    """Everyone hears everyone: the field is K z."""

    def __init__(self, K: Varying = 1) -> None:
        super().__init__(K)

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return (self.K * population.mean(phasors))[..., None]

    def block_matrix(self, population: Population) -> Tensor:
        groups = len(population.group_names)
        return self.K[..., None, None].expand(*self.K.shape, groups, groups)


class TwoCommunityCoupling(Coupling):
    """Two groups, which hear themselves with strength K and each other with μK. At μ = 1 it is global."""

    mu: Tensor

    def __init__(self, K: Varying, mu: Varying) -> None:
        super().__init__(K, mu=mu)

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return block_field(self.block_matrix(population), phasors, population)

    def block_matrix(self, population: Population) -> Tensor:
        self._check(population)
        within = torch.eye(2, dtype=torch.bool, device=self.mu.device)
        return self.K[..., None, None] * torch.where(within, 1, self.mu[..., None, None])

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
