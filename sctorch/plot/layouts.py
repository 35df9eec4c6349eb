"""Places for the nodes of a model's network. The same network and seed always get the same places."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sctorch.core.arguments import to_numpy
from sctorch.coupling.base import couplings_in
from sctorch.models import Model

MOST_NODES = 2000  # more cannot be told apart in a picture
MOST_EDGES = 6000  # more are a grey patch

_MOST_PIVOTS = 30
_FEWEST_PIVOTS = 5
_SEARCHED_EDGES = 10_000_000  # over all pivots, which is a second or two
_MOST_SPRINGS = 50_000
_ROUNDS = 80
_REPELLERS = 150  # nodes that stand for all in each round, so that a round is not O(N²)
_FIRST_STEP = 0.1  # the furthest that a node moves in a round, in a picture about 2 wide
_GRAVITY = 0.3  # keeps parts that have no edge between them in the picture
_JITTER = 0.01  # parts nodes that are equally far from every pivot


@dataclass(frozen=True)
class Layout:
    """The part of a network that a picture shows.

    Attributes:
        agents: The index of each agent that is shown, `[n]`, rising.
        places: Theirs, `[n, 2]`, between −1 and 1.
        edges: The two ends of each edge that is shown, `[e, 2]`, as rows of `places`.
        note: What was left out, in words for a caption. It is empty if nothing was.
    """

    agents: np.ndarray
    places: np.ndarray
    edges: np.ndarray
    note: str

    @property
    def segments(self) -> np.ndarray:
        """`[e, 2, 2]`, for a `LineCollection`."""
        return self.places[self.edges]


def has_network(model: Model) -> bool:
    """Whether some part of the model's coupling runs along edges."""
    return any(hasattr(part, "ends_among") for part in couplings_in(model))


def layout_of(model: Model, seed: int = 0) -> Layout | None:
    """Of all the networks in a model's coupling together, or None if it has none."""
    if not has_network(model):
        return None
    networks = [part for part in couplings_in(model) if hasattr(part, "ends_among")]
    ends = [network.ends_among(model.population) for network in networks]  # type: ignore[operator]
    source = np.concatenate([to_numpy(each.source) for each in ends])
    target = np.concatenate([to_numpy(each.target) for each in ends])
    return lay_out(len(model.population), source, target, seed)


def lay_out(n_nodes: int, source: np.ndarray, target: np.ndarray, seed: int = 0) -> Layout:
    """Put neighbours near each other. The directions and weights of edges play no part.

    Of more than `MOST_NODES`, a random sample is shown, placed by its distances within the whole network.
    """
    random = np.random.default_rng(seed)
    is_loop = source == target
    low = np.minimum(source, target)[~is_loop]
    high = np.maximum(source, target)[~is_loop]
    links = csr_array((np.ones(len(low)), (low, high)), shape=(n_nodes, n_nodes))  # each pair once

    agents = _at_most(MOST_NODES, n_nodes, random)
    edges = np.transpose(links[agents][:, agents].nonzero())
    places = _by_distances(links, agents, random)
    if len(agents) == n_nodes:  # a sample has lost most of the springs that would hold it together
        places = _relaxed(places, edges[_at_most(_MOST_SPRINGS, len(edges), random)], random)
    edges = edges[_at_most(MOST_EDGES, len(edges), random)]

    shown = []
    if len(agents) < n_nodes:
        shown.append(f"{len(agents):,} of {n_nodes:,} agents")
    if len(edges) < links.nnz:
        shown.append(f"{len(edges):,} of {links.nnz:,} edges")
    note = f"a sample: {', '.join(shown)}" if shown else ""
    return Layout(agents, _filling_the_square(places), edges, note)


def _at_most(limit: int, count: int, random: np.random.Generator) -> np.ndarray:
    return np.sort(random.choice(count, min(limit, count), replace=False))


def _by_distances(links: csr_array, agents: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Pivot MDS: the two main directions of the squared numbers of hops to a few nodes."""
    n_nodes = links.shape[0]
    n_pivots = int(np.clip(_SEARCHED_EDGES // (links.nnz + n_nodes), _FEWEST_PIVOTS, _MOST_PIVOTS))
    pivots = random.choice(n_nodes, n_pivots)
    hops = dijkstra(links, directed=False, unweighted=True, indices=pivots)[:, agents]
    is_reached = np.isfinite(hops)
    squares = np.where(is_reached, hops, hops[is_reached].max(initial=0) + 1) ** 2
    squares -= squares.mean(0)
    squares -= squares.mean(1, keepdims=True)
    directions = np.linalg.svd(squares @ squares.T)[0][:, :2]
    places = _filling_the_square(squares.T @ directions)
    return places + random.normal(0, _JITTER, places.shape)


def _relaxed(places: np.ndarray, edges: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Fruchterman and Reingold's forces: edges pull as d²/k, and all nodes repel as k²/d."""
    z = places[:, 0] + 1j * places[:, 1]
    n_nodes = len(z)
    k = 1 / np.sqrt(n_nodes)
    first, second = edges.T
    for step in np.linspace(_FIRST_STEP, 0, _ROUNDS, endpoint=False):
        apart = z[:, None] - z[_at_most(_REPELLERS, n_nodes, random)]
        # Softened at short range, where one node of a sample would push as hard as all that it stands for.
        force = (apart / (apart.real**2 + apart.imag**2 + k**2 / 4)).mean(1) - _GRAVITY * z
        along = z[second] - z[first]
        pull = along * abs(along) / k
        np.add.at(force, first, pull)
        np.add.at(force, second, -pull)
        z += force * step / np.maximum(abs(force), step)
    return np.stack([z.real, z.imag], -1)


def _filling_the_square(places: np.ndarray) -> np.ndarray:
    centred = places - (places.min(0) + places.max(0)) / 2
    return centred / (abs(centred).max() or 1)
