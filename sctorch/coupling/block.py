"""Couplings in which an agent hears only the order parameters of the groups. Each costs O(N)."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from sctorch.core.modules import defined_by
from sctorch.core.parameters import is_variable, own_parameters, scalars_of, with_parameters
from sctorch.core.timed import Mapped, Varying
from sctorch.coupling.base import Coupling
from sctorch.coupling.linear import LinearField, block_field, for_each_group
from sctorch.errors import InputError
from sctorch.population import Population


def between_groups(mu: Varying, groups: int) -> Any:
    """The matrix `[*batch, G, G]` with 1 within groups and mu between them, or its schedule."""
    if is_variable(mu):
        raise InputError("mu of a block matrix cannot be a Variable. Use two-community coupling.")
    if callable(mu):
        return Mapped(mu, partial(between_groups, groups=groups))
    if not isinstance(mu, Tensor):
        mu = torch.as_tensor(mu, dtype=torch.float64)
    is_within = torch.eye(groups, dtype=torch.bool, device=mu.device)
    return torch.where(is_within, 1, mu[..., None, None])


def matrix_parameter(coupling: Coupling) -> Tensor | None:
    """The matrix of a `BlockCoupling`, if it has one that is constant and real."""
    for parameter in own_parameters(coupling.unadapted() or coupling):
        if parameter.name == "matrix" and parameter.event_axes == 2 and parameter.is_constant:
            return None if parameter.value.is_complex() else parameter.value
    return None


def mu_of(coupling: Coupling) -> Tensor | None:
    """An unbatched coupling's μ: a constant of that name, or that from which its matrix can be made."""
    parameter = scalars_of(coupling).get("mu")
    if parameter is not None:
        return parameter.value if parameter.is_constant else None
    matrix = matrix_parameter(coupling)
    if matrix is None or len(matrix) < 2:
        return None
    mu = matrix[0, 1]
    return mu if torch.equal(matrix, between_groups(mu, len(matrix))) else None


def with_mu(model: Any, mu: Varying) -> Any:
    """The model with another value, or a schedule, for the μ that `mu_of` finds."""
    if "mu" in scalars_of(model):
        return with_parameters(model, {"mu": mu})
    n_groups = len(model.population.group_names)
    return with_parameters(model, {"matrix": between_groups(mu, n_groups)})


class GlobalCoupling(Coupling):
    """Everyone hears everyone: the field is K z, where z = Σ_n w_n e^{iθ_n}.

    Args:
        K: The strength: a number, a batch `[*batch]`, a function of time or a `Variable`.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> model = sc.AgentModel(camps, sc.GlobalCoupling(K=[0.5, 2]))
        >>> sc.sweep(model).r.round(decimals=3).tolist()
        [0.0, 0.866]
    """

    ties_between = "classes"

    def __init__(self, K: Varying = 1) -> None:
        super().__init__(K)

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return (self.K * population.mean(phasors))[..., None]

    def block_matrix(self, population: Population) -> Tensor:
        return for_each_group(self.K[..., None, None], population)

    def linear_field(self, population: Population) -> LinearField:
        return LinearField(self.K[..., None, None])  # 1 × 1, however many groups there are

    def tells_groups_apart(self) -> bool:
        return defined_by(self, "block_matrix") is not GlobalCoupling


class TwoCommunityCoupling(Coupling):
    """Two groups, which hear themselves with strength K and each other with μK.

    The field on the first is K (W₁z₁ + μ W₂z₂), where W is a group's share of the population and z is its
    own order parameter. The field on the second is K (μ W₁z₁ + W₂z₂).

    Args:
        K: The strength: a number, a batch `[*batch]`, a function of time or a `Variable`.
        mu: μ, in any of those forms. At 1 the coupling is global, and below 0 the groups repel each other.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi], group=["left", "right"])
        >>> sc.TwoCommunityCoupling(K=2, mu=0.25).block_matrix(camps).tolist()
        [[2.0, 0.5], [0.5, 2.0]]
    """

    mu: Tensor
    ties_between = "classes"

    def __init__(self, K: Varying = 1, mu: Varying = 1) -> None:
        super().__init__(K, mu=mu)

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return block_field(self.block_matrix(population), phasors, population)

    def block_matrix(self, population: Population) -> Tensor:
        self.check_population(population)
        return self.K[..., None, None] * between_groups(self.mu, 2)

    def check_population(self, population: Population) -> None:
        n_groups = len(population.group_names)
        if n_groups != 2:
            raise InputError(
                f"Two-community coupling needs two groups, and the population has {n_groups}. "
                "Give it two groups, or use global or block coupling."
            )


class BlockCoupling(Coupling):
    """Any number of groups: the field on group σ is K Σ_τ matrix[σ, τ] W_τ z_τ.

    W_τ is group τ's share of the population, and z_τ is its own order parameter.

    Args:
        matrix: How much the group of each row hears that of each column, `[*batch, G, G]`, in the order of
            the population's `group_names`. It need not be symmetric, and may be a function of time or a
            `Variable`. A complex entry b e^{−iα} is a phase lag: that group is heard turned back by α.
        K: A factor on all of it: a number, a batch `[*batch]`, a function of time or a `Variable`.

    Example:
        >>> people = sc.Population(rho=1, phi=[0, math.pi / 2], group=["elite", "public"])
        >>> one_way = sc.BlockCoupling([[0, 0], [1, 0]], K=2)
        >>> sc.simulate(sc.AgentModel(people, one_way), t_end=20).state.rad2deg().round().tolist()
        [0.0, 45.0]
    """

    matrix: Tensor
    ties_between = "classes"
    _event_axes = {"matrix": 2}
    _complex = ("matrix",)

    def __init__(self, matrix: Varying, K: Varying = 1) -> None:
        super().__init__(K, matrix=matrix)
        if not is_variable(self.matrix):  # which has no shape until it meets a population
            self._require_square()

    def _require_square(self) -> None:
        shape = tuple(self.matrix.shape)
        if len(shape) < 2 or shape[-1] != shape[-2]:
            raise InputError(f"matrix has shape {shape}. Give it a row and a column per group.")

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return block_field(self.block_matrix(population), phasors, population)

    def block_matrix(self, population: Population) -> Tensor:
        self.check_population(population)
        return self.K[..., None, None] * self.matrix

    def check_population(self, population: Population) -> None:
        self._require_square()
        if self.matrix.is_complex():
            population.require_two_topics("A phase lag", "Give a real matrix.")
        size = self.matrix.shape[-1]
        n_groups = len(population.group_names)
        if size != n_groups:
            groups = "group" if n_groups == 1 else "groups"
            raise InputError(
                f"matrix is {size} × {size}, but the population has {n_groups} {groups}. "
                f"Give a {n_groups} × {n_groups} matrix, or a population with {size} groups."
            )
