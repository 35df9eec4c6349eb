"""A coupling in which each agent hears its neighbours, at a cost of O(edges)."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.core.modules import describe, precision_of
from sctorch.core.timed import Varying
from sctorch.coupling.adjacency import edges_of
from sctorch.coupling.base import Coupling
from sctorch.coupling.linear import LinearField, NetworkTerm, Wiring
from sctorch.errors import InputError, choice, ignoring, warn
from sctorch.population import Population
from sctorch.population.labels import match_ids


class NetworkCoupling(Coupling):
    """The field on agent n is K Σ_m A[n, m] e^{iθ_m} / c_n, where A[n, m] is m's influence on n.

    `adjacency` is a dense or sparse matrix, or a NetworkX graph, whose nodes are matched to `population.ids`
    and whose edge u → v lets u influence v. `normalize` makes c the "mean_degree", each agent's own "degree",
    or 1 ("none"), where a degree is Σ_m |A[n, m]|. Repeated edges add up, a self-loop counts once, and an
    isolated agent hears nothing.
    """

    edge_weight: Tensor
    _offsets: Tensor
    _source: Tensor

    def __init__(self, adjacency: Any, K: Varying = 1, normalize: str = "mean_degree") -> None:
        super().__init__(K)
        self.normalize = choice("normalize", normalize, ("mean_degree", "degree", "none"))
        edges = edges_of(adjacency)
        self._nodes, self._matched = edges.nodes, _Matched()
        self.register_buffer("_offsets", edges.offsets)
        self.register_buffer("_source", edges.source)
        if isinstance(adjacency, nn.Parameter):
            self.adjacency = adjacency
        else:
            self.register_buffer("edge_weight", edges.weight)
        if not isinstance(K, nn.Parameter):
            self._move("K", torch.zeros((), dtype=torch.float64, device=edges.source.device))

    @property
    def edges(self) -> Tensor:
        """`[2, E]`: the source and target of each entry of `edge_weight`, as places among the nodes."""
        return torch.stack([self._source, _targets(self._offsets)]).long()

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        offsets, source, weight, scale = self._wiring(population)
        # A neighbour is added at a time, which in float32 would lose much of what a hub hears.
        weight = weight.double()
        voices = phasors.to(torch.complex128)
        if torch.is_grad_enabled() and (phasors.requires_grad or weight.requires_grad):
            # Torch would make a dense N × N matrix for the gradient of a sparse product.
            heard = torch.zeros_like(voices).index_add(
                -1, _targets(offsets), weight * voices.index_select(-1, source)
            )
        else:
            with ignoring(UserWarning, message="Sparse CSR tensor support is in beta"):
                matrix = torch.sparse_csr_tensor(
                    offsets, source, weight, (len(scale),) * 2, device=weight.device, check_invariants=False
                )
            columns = torch.view_as_real(voices.resolve_conj().movedim(-1, 0).contiguous())
            heard = torch.view_as_complex((matrix @ columns.flatten(1)).view(columns.shape)).movedim(0, -1)
        return self.K[..., None] * scale * heard.to(phasors.dtype)

    def linear_field(self, population: Population) -> LinearField:
        return LinearField(networks=(NetworkTerm(self.K, self._wiring(population)),))

    def _wiring(self, population: Population) -> Wiring:
        self.check_population(population)
        offsets, source, kept = self._matched.edges or (self._offsets, self._source, None)
        weight = self._weights() if kept is None else self._weights()[kept]
        if self.normalize == "none":
            degree = weight.new_ones(len(population))
        elif self.normalize == "mean_degree":
            degree = (weight.abs().sum() / len(population)).expand(len(population))
        else:
            sizes = weight.abs().double()
            degree = sizes.new_zeros(len(population)).index_add(0, _targets(offsets), sizes).to(weight.dtype)
        return Wiring(offsets, source, weight, (degree > 0) / torch.where(degree > 0, degree, 1))

    def _weights(self) -> Tensor:
        if not hasattr(self, "adjacency"):
            return self.edge_weight
        if self.adjacency.layout == torch.strided:
            return self.adjacency[_targets(self._offsets), self._source]
        return self.adjacency.to_sparse_coo().coalesce().values()

    def check_population(self, population: Population) -> None:
        if population.limit_of:
            raise InputError(
                "A quadrature's classes are not people, and cannot be the nodes of a network. "
                "Use Population.sample."
            )
        if self._nodes is not None:
            self._matched.update(self, self._nodes, population)
        elif (nodes := len(self._offsets) - 1) != len(population):
            raise InputError(
                f"adjacency has {nodes:,} rows for {len(population):,} agents. Give one for each."
            )

    def extra_repr(self) -> str:
        own = describe(self).partition("_offsets")[0]
        return f"{own}nodes={len(self._offsets) - 1}, edges={len(self._source)}, normalize={self.normalize!r}"


class _Matched:
    """A graph's edges renumbered for the population that it last met, and which of them were kept."""

    edges: tuple[Tensor, Tensor, Tensor] | None = None
    ids: np.ndarray | None = None

    def update(self, coupling: NetworkCoupling, nodes: list[Any], population: Population) -> None:
        size = len(population)
        device = precision_of(coupling).device
        if (
            self.edges
            and self.ids is population.given_ids
            and (len(self.edges[0]), self.edges[0].device) == (size + 1, device)
        ):
            return
        place = match_ids(population.ids, nodes)
        if (place < 0).any():
            raise InputError(
                f"{(place < 0).sum():,} of {size:,} agents have no node, such as the id "
                f"{population.ids[place < 0].tolist()[0]!r}; the nodes begin {nodes[:3]}. "
                + (
                    "Name them with population.with_ids(graph)."
                    if population.given_ids is None
                    else "Check whether both count from 0 or 1, or drop them with population.among(graph)."
                )
            )
        if len(nodes) > size and (self.edges is None or not np.array_equal(self.ids, population.given_ids)):  # type: ignore[arg-type]
            warn(f"{len(nodes) - size:,} of {len(nodes):,} nodes have no agent, and are dropped.")
        agent = np.full(len(nodes), -1)
        agent[place] = np.arange(size)
        source, target = agent[coupling.edges.cpu().numpy()]
        kept = np.flatnonzero((source >= 0) & (target >= 0))
        kept = kept[np.lexsort([source[kept], target[kept]])]
        offsets = np.searchsorted(target[kept], np.arange(size + 1))
        first, second, third = (
            torch.as_tensor(x, dtype=torch.int32, device=device) for x in (offsets, source[kept], kept)
        )
        self.edges, self.ids = (first, second, third), population.given_ids


def _targets(offsets: Tensor) -> Tensor:
    return torch.repeat_interleave(offsets.diff())
