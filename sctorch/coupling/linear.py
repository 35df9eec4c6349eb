"""What a coupling may say of its own structure, and the one test of whether to believe it.

The fast paths never call `forward`. They work from a `LinearField`: a sum of blocks, factors and edges.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import common_shape
from sctorch.core.members import Pick
from sctorch.core.modules import defined_by, in_precision_of, is_ours
from sctorch.core.parameters import own_parameters
from sctorch.core.summation import spread_by_group
from sctorch.core.topics import in_first_plane
from sctorch.core.watching import Watched
from sctorch.errors import InputError
from sctorch.population import Population

# Half-widths of the arcs over which agents are spread to try a block matrix. Their r lie under 0.1 apart.
_SPREADS = [0.2 * step for step in range(1, 17)]


class Wiring(NamedTuple):
    """The edges among a population's agents: those into agent n are `offsets[n]` … `offsets[n + 1]`."""

    offsets: Tensor
    source: Tensor
    weight: Tensor
    scale: Tensor  # [N]: 1/c, or 0 for an agent that hears nobody

    def matrix(self) -> Any:
        """A/c in SciPy's form."""
        from scipy.sparse import csr_array

        offsets, source, weight, scale = (part.detach().cpu().numpy() for part in self)
        n_agents = len(scale)
        scaled = weight * scale.repeat(np.diff(offsets))
        return csr_array((scaled, source, offsets), shape=(n_agents, n_agents))


class NetworkTerm(NamedTuple):
    """The field K Σ_m A[n, m] u_m / c_n."""

    K: Tensor  # [*batch]
    wiring: Wiring


class LowRankTerm(NamedTuple):
    """The field K Σ_q U[n, q] Σ_m V[m, q] w_m u_m."""

    K: Tensor  # [*batch]
    U: Tensor  # [N, rank]
    V: Tensor  # [N, rank]


@dataclass(frozen=True)
class LinearField:
    """A field that is linear in the phasors, as a sum of terms.

    `blocks` is `[*batch, G, G]`, real or complex. It is 1 × 1 if it is one number for all groups, so that
    labels which a coupling does not use cost nothing.
    """

    blocks: Tensor | None = None
    networks: tuple[NetworkTerm, ...] = ()
    low_rank: tuple[LowRankTerm, ...] = ()

    def __add__(self, other: "LinearField") -> "LinearField":
        if self.blocks is None or other.blocks is None:
            blocks = other.blocks if self.blocks is None else self.blocks
        else:
            blocks = self.blocks + other.blocks
        return LinearField(blocks, self.networks + other.networks, self.low_rank + other.low_rank)

    def scaled(self, K: Tensor) -> "LinearField":
        return LinearField(
            None if self.blocks is None else K[..., None, None] * self.blocks,
            tuple(term._replace(K=K * term.K) for term in self.networks),
            tuple(term._replace(K=K * term.K) for term in self.low_rank),
        )

    def select_members(self, pick: Pick) -> "LinearField":
        return LinearField(
            None if self.blocks is None else pick(self.blocks, 2),
            tuple(term._replace(K=pick(term.K, 0)) for term in self.networks),
            tuple(term._replace(K=pick(term.K, 0)) for term in self.low_rank),
        )

    def select_agents(self, index: Tensor) -> "LinearField":
        """The field among the agents `index`, who keep their groups. It must have no network."""
        terms = tuple(LowRankTerm(K, U[index], V[index]) for K, U, V in self.low_rank)
        return replace(self, low_rank=terms)

    @property
    def only_blocks(self) -> Tensor | None:
        """The block matrix, if it is the whole field."""
        return None if self.networks or self.low_rank else self.blocks

    @property
    def only_real_blocks(self) -> Tensor | None:
        """The same, if it has no phase lag."""
        blocks = self.only_blocks
        return None if blocks is None or blocks.is_complex() else blocks

    @property
    def only_network(self) -> NetworkTerm | None:
        """The network, if it is the whole field."""
        if self.blocks is None and not self.low_rank and len(self.networks) == 1:
            return self.networks[0]
        return None


def linear_field_of(coupling: Any, population: Population) -> LinearField | None:
    """The coupling's own account of its field, where that can be trusted to say what `forward` says.

    It holds at one time. Whether `forward` reads t is for `Timing` to find.
    """
    if not all(parameter.is_constant for parameter in own_parameters(coupling)):
        return None
    forward_from = defined_by(coupling, "forward")
    matrix_from = defined_by(coupling, "block_matrix")
    if forward_from is None or matrix_from is None:
        return None
    if is_ours(matrix_from):
        # A subclass that changes `forward` inherits an account of its parent.
        accounts = (matrix_from, defined_by(coupling, "linear_field"))
        if any(kind and is_ours(kind) and issubclass(kind, forward_from) for kind in accounts):
            return coupling.linear_field(population)
        return None
    matrix = coupling.block_matrix(population) if issubclass(matrix_from, forward_from) else None
    if matrix is None:
        return None
    matrix = in_precision_of(coupling.K, torch.as_tensor(matrix))
    return LinearField(matrix) if _holds_at_all_times(coupling, population, matrix) else None


def blocks_of(coupling: Any, population: Population) -> Tensor | None:
    """The trusted block matrix, if it is the whole field and is real."""
    field = linear_field_of(coupling, population)
    return None if field is None else field.only_real_blocks


def network_of(coupling: Any, population: Population) -> NetworkTerm | None:
    """The trusted edges, if they are the whole field."""
    field = linear_field_of(coupling, population)
    return None if field is None else field.only_network


def _holds_at_all_times(coupling: Any, population: Population, matrix: Tensor) -> bool:
    """Compare a user's block matrix with `forward`. It is False if that reads t, and an error if they differ.

    `forward` may treat some states apart, so it is tried all the way from consensus to disorder.
    """
    name = type(coupling).__name__
    n_groups = len(population.group_names)
    if matrix.shape[-2:] != (n_groups, n_groups):
        raise InputError(
            f"{name}.block_matrix has shape {tuple(matrix.shape)}. Return [*batch, {n_groups}, {n_groups}]."
        )
    batch_shape = common_shape({"population": population.batch_shape, "coupling": coupling.batch_shape})
    offsets = torch.linspace(-1, 1, len(population), dtype=matrix.real.dtype, device=matrix.device)
    half_the_digits = torch.finfo(matrix.dtype).eps ** 0.5  # the two may sum in different orders
    t = Watched(offsets.new_ones(()))
    for spread in _SPREADS:
        with torch.no_grad():
            phasors = in_first_plane((1 + spread * offsets).expand(*batch_shape, -1), population.topics)
            gap = coupling(t, phasors, population) - block_field(matrix, phasors, population)
        if t.was_read:
            return False
        if gap.abs().max() > half_the_digits * matrix.abs().max():
            raise InputError(
                f"{name}.block_matrix does not give the field that forward gives. Return M, K included, such "
                "that the field on group σ is Σ_τ M[σ, τ] W_τ z_τ, or return None."
            )
    return True


def for_each_group(matrix: Tensor, population: Population) -> Tensor:
    """`matrix` with a row and a column for each group. A 1 × 1 matrix is repeated, without copying."""
    n_groups = len(population.group_names)
    return matrix.expand(*matrix.shape[:-2], n_groups, n_groups)


def block_field(matrix: Tensor, phasors: Tensor, population: Population) -> Tensor:
    """The field Σ_τ M[σ, τ] W_τ z_τ on each agent, at a cost of O(N + G²)."""
    return field_of_sums(matrix, population.group_sums(phasors), population)


def field_of_sums(matrix: Tensor, sums: Tensor, population: Population) -> Tensor:
    """The same from the groups' W z."""
    on_groups = (matrix * sums[..., None, :]).sum(-1)
    if matrix.shape[-1] == 1:
        return on_groups.expand(*on_groups.shape[:-1], len(population))
    return spread_by_group(on_groups, population.group)
