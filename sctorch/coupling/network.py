"""A coupling in which each agent hears its neighbours, at a cost of O(edges)."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.weak import WeakIdKeyDictionary

from sctorch.core.arguments import to_numpy
from sctorch.core.modules import describe, precision_of
from sctorch.core.summation import version_of
from sctorch.core.timed import Varying
from sctorch.coupling.adjacency import edges_of
from sctorch.coupling.base import Coupling
from sctorch.coupling.edge_legend import EdgeLegend
from sctorch.coupling.linear import LinearField, NetworkTerm, Wiring
from sctorch.coupling.neutral_nodes import NeutralNodes
from sctorch.errors import InputError, choice, ignoring, warn
from sctorch.population import Population
from sctorch.population.labels import match_ids


class Ends(NamedTuple):
    """The two agents of each edge that has both, in the order of the `Wiring`."""

    source: Tensor
    target: Tensor
    places: Tensor | None  # of each among the network's `edges`, unless the rows of a matrix are the agents


class NetworkCoupling(Coupling):
    """The field on agent n is K Σ_m A[n, m] e^{iθ_m} / c_n, where A[n, m] is m's influence on n.

    Repeated edges add up, a self-loop counts once, and an isolated agent hears nothing.

    Args:
        adjacency: The matrix A `[N, N]`, dense or sparse, which may be an `nn.Parameter`. Or a NetworkX
            graph, whose nodes are matched to `population.ids` and whose edge u → v lets u influence v.
        K: The strength: a number, a batch `[*batch]`, a function of time or a `Variable`.
        normalize: Makes c the "mean_degree", each agent's own "degree", or 1 ("none"), where a degree is
            Σ_m |A[n, m]|.

    Attributes:
        edge_weight: The weights `[E]` of `edges`, unless `adjacency` is an `nn.Parameter`. To train them,
            assign an `nn.Parameter` to this.

    Example:
        >>> people = sc.Population(rho=1, phi=[0, math.pi / 2])
        >>> second_hears_first = sc.NetworkCoupling([[0, 0], [1, 0]], K=1, normalize="none")
        >>> sc.simulate(sc.AgentModel(people, second_hears_first), t_end=20).state.rad2deg().round().tolist()
        [0.0, 45.0]
    """

    edge_weight: Tensor
    _offsets: Tensor
    _source: Tensor
    ties_between = "edges"

    def __init__(self, adjacency: Any, K: Varying = 1, normalize: str = "mean_degree") -> None:
        super().__init__(K)
        self.normalize = choice("normalize", normalize, ("mean_degree", "degree", "none"))
        edges = edges_of(adjacency)
        self._nodes = edges.nodes
        self._matched = _Matched()
        self.register_buffer("_offsets", edges.offsets)
        self.register_buffer("_source", edges.source)
        if isinstance(adjacency, nn.Parameter):
            self.adjacency = adjacency  # an optimiser changes it, so the weights are read from it at each use
        else:
            self.register_buffer("edge_weight", edges.weight)
        if not isinstance(K, nn.Parameter):  # K goes to the device of the edges
            self._move("K", torch.zeros((), dtype=torch.float64, device=edges.source.device))

    @property
    def edges(self) -> Tensor:
        """`[2, E]`: the source and target of each entry of `edge_weight`, as places among the nodes."""
        return torch.stack([self._source, _targets(self._offsets)]).long()

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        wiring = self._wiring(population)
        # A neighbour is added at a time, which in float32 would lose much of what a hub hears.
        voices = phasors.to(torch.complex128 if phasors.is_complex() else torch.float64)
        if torch.is_grad_enabled() and (phasors.requires_grad or wiring.weight.requires_grad):
            # Torch would make a dense N × N matrix for the gradient of a sparse product.
            heard = _sum_over_edges(wiring, voices)
        else:
            heard = _sparse_product(wiring, voices)
        return self.K[..., None] * wiring.scale * heard.to(phasors.dtype)

    def linear_field(self, population: Population) -> LinearField:
        return LinearField(networks=(NetworkTerm(self.K, self._wiring(population)),))

    def check_population(self, population: Population) -> None:
        if population.limit_of:
            raise InputError(
                "A quadrature's classes are not people, and cannot be the nodes of a network. "
                "Use Population.sample."
            )
        if self._nodes is not None:
            self._matched.update(self, self._nodes, population)
        elif self._n_nodes != len(population):
            raise InputError(
                f"adjacency has {self._n_nodes:,} rows for {len(population):,} agents. Give one for each."
            )

    @property
    def n_edges(self) -> int:
        """Internal: E."""
        return len(self._source)

    def places_among(self, population: Population) -> Tensor | None:
        """Internal: those of its `Ends`."""
        self.check_population(population)
        if self._matched.edges is None:
            return None
        _, _, kept = self._matched.edges
        return kept.to(population.rho.device, torch.int64)

    def ends_among(self, population: Population) -> Ends:
        """Internal: on the population's device."""
        places = self.places_among(population)
        offsets, source, _ = self._matched.edges or (self._offsets, self._source, None)
        device = population.rho.device
        return Ends(source.to(device), _kept_targets(offsets).to(device), places)

    def legend(self, population: Population) -> EdgeLegend:
        """Internal: for numbers on its `edges`. The rows of a matrix go by the agents' ids."""
        has_agent = np.zeros(self._n_nodes, bool)
        has_agent[slice(None) if self._nodes is None else _find_nodes(population, self._nodes)] = True
        return EdgeLegend(
            nodes=population.ids if self._nodes is None else self._nodes,
            has_agent=has_agent,
            source=to_numpy(self._source).copy(),
            target=np.arange(self._n_nodes, dtype=np.int32).repeat(to_numpy(self._offsets.diff())),
            weight=to_numpy(self._weights()).copy(),
        )

    @property
    def _n_nodes(self) -> int:
        return len(self._offsets) - 1

    def _wiring(self, population: Population) -> Wiring:
        """The edges among these agents, in the agents' own numbering."""
        self.check_population(population)
        weight = self._weights()
        if self._matched.edges is None:  # the rows of a matrix are the agents
            offsets = self._offsets
            source = self._source
        else:
            offsets, source, kept = self._matched.edges
            weight = weight[kept]
        c = self._divisors(offsets, weight)
        scale = (c > 0) / torch.where(c > 0, c, 1)  # 1/c or 0, with no NaN in its gradient
        return Wiring(offsets, source, weight, scale)

    def _weights(self) -> Tensor:
        """The present weight `[E]` of each of `edges`."""
        if not hasattr(self, "adjacency"):
            return self.edge_weight
        if self.adjacency.layout == torch.strided:
            return self.adjacency[_targets(self._offsets), self._source]
        return self.adjacency.to_sparse_coo().coalesce().values()

    def _divisors(self, offsets: Tensor, weight: Tensor) -> Tensor:
        """Each agent's c, `[N]`."""
        n_agents = len(offsets) - 1
        if self.normalize == "none":
            return weight.new_ones(n_agents)
        if self.normalize == "mean_degree":
            return (weight.abs().sum() / n_agents).expand(n_agents)
        strengths = weight.abs().double()  # for the sake of hubs, as in `forward`
        degrees = strengths.new_zeros(n_agents).index_add(0, _targets(offsets), strengths)
        return degrees.to(weight.dtype)

    def extra_repr(self) -> str:
        parameters, _, _ = describe(self).partition("_offsets")  # the arrays of edges come after them
        return f"{parameters}nodes={self._n_nodes}, edges={len(self._source)}, normalize={self.normalize!r}"


def _targets(offsets: Tensor) -> Tensor:
    """The node `[E]` into which each edge runs."""
    return torch.repeat_interleave(offsets.diff())


_targets_of = WeakIdKeyDictionary()  # a tensor of offsets → its version and its targets


def _kept_targets(offsets: Tensor) -> Tensor:
    """The same, for ties, which need them at every step. `load_state_dict` may change offsets in place."""
    version, targets = _targets_of.get(offsets, (None, None))
    if version != version_of(offsets):
        with torch.inference_mode(False):  # or a later gradient could not use them
            targets = _targets(offsets)
        _targets_of[offsets] = (version_of(offsets), targets)
    return targets


def _sum_over_edges(wiring: Wiring, voices: Tensor) -> Tensor:
    """Σ_m A[n, m] voices[..., m], by way of a number for each edge and member."""
    along_edges = wiring.weight.double() * voices.index_select(-1, wiring.source)
    return torch.zeros_like(voices).index_add(-1, _targets(wiring.offsets), along_edges)


def _sparse_product(wiring: Wiring, voices: Tensor) -> Tensor:
    """The same sum, as the product of a sparse matrix and a dense one."""
    n_agents = len(wiring.scale)
    with ignoring(UserWarning, message="Sparse CSR tensor support is in beta"):
        matrix = torch.sparse_csr_tensor(
            wiring.offsets,
            wiring.source,
            wiring.weight.double(),
            (n_agents, n_agents),
            device=wiring.weight.device,
            check_invariants=False,
        )
    if not voices.is_complex():
        heard = matrix @ voices.reshape(-1, n_agents).T.contiguous()
        return heard.T.reshape(voices.shape)
    # The real and the imaginary part of each member are two columns, since the matrix is real.
    agents_first = voices.resolve_conj().movedim(-1, 0).contiguous()
    columns = torch.view_as_real(agents_first)
    product = (matrix @ columns.flatten(1)).view(columns.shape)
    return torch.view_as_complex(product).movedim(0, -1)


class _Matched:
    """A graph's edges renumbered for the population that it last met, and which of them were kept."""

    edges: tuple[Tensor, Tensor, Tensor] | None = None  # offsets, sources, and places in the graph's edges
    ids: np.ndarray | None = None  # the `given_ids` of that population

    def update(self, coupling: NetworkCoupling, nodes: list[Any], population: Population) -> None:
        """Match the agents to `nodes`, unless that is done already. It is an error if one has no node."""
        device = precision_of(coupling).device
        if self._is_for(population, device):
            return
        node_of_agent = _find_nodes(population, nodes)
        agent_of_node = np.full(len(nodes), -1)
        agent_of_node[node_of_agent] = np.arange(len(population))
        edges = coupling.edges.cpu().numpy()
        n_dropped = len(nodes) - len(population)
        if n_dropped > 0 and not self._has_met(population):
            message = f"{n_dropped:,} of {len(nodes):,} nodes have no agent, and are dropped."
            neutral = NeutralNodes.among(nodes, edges, agent_of_node, population)
            warn(f"{message} {neutral}" if neutral.count else message)

        source, target = agent_of_node[edges]
        kept = np.flatnonzero((source >= 0) & (target >= 0))
        kept = kept[np.lexsort([source[kept], target[kept]])]  # by target, and then by source
        offsets = np.searchsorted(target[kept], np.arange(len(population) + 1))

        as_index = partial(torch.as_tensor, dtype=torch.int32, device=device)
        self.edges = (as_index(offsets), as_index(source[kept]), as_index(kept))
        self.ids = population.given_ids

    def _is_for(self, population: Population, device: torch.device) -> bool:
        """This is asked at every step, so it tests for the very same array of ids, and not for equal ones."""
        if self.edges is None or self.ids is not population.given_ids:
            return False
        offsets, _, _ = self.edges
        return len(offsets) == len(population) + 1 and offsets.device == device

    def _has_met(self, population: Population) -> bool:
        """Whether it last met the same people, perhaps as a copy or on another device."""
        if self.edges is None:
            return False
        return np.array_equal(np.asarray(self.ids), np.asarray(population.given_ids))


def _find_nodes(population: Population, nodes: list[Any]) -> np.ndarray:
    """Each agent's place `[N]` among the nodes."""
    places = match_ids(population.ids, nodes)
    if (places >= 0).all():
        return places
    unmatched = population.ids[places < 0].tolist()
    if population.given_ids is None:
        fix = "Name them with population.with_ids(graph)."
    else:
        fix = "Check whether both count from 0 or 1, or drop them with population.among(graph)."
    raise InputError(
        f"{len(unmatched):,} of {len(population):,} agents have no node, such as the id {unmatched[0]!r}; "
        f"the nodes begin {nodes[:3]}. {fix}"
    )
