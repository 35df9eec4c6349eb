"""The networks of the `coupling` group. Reading a plan checks its keys without torch."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sctorch as sc
from sctorch.cli import values as v
from sctorch.cli.config import Config, Settings
from sctorch.errors import InputError, counted, warn

if TYPE_CHECKING:
    import numpy as np

    from sctorch.readers.networks.graph import Network

NETWORK = "sctorch.NetworkCoupling"


def _as_typed(key: str, value: Any) -> Any:
    """For a column or a sheet, where a number is a place and text is a name. The reader checks it."""
    return value


# The keys of each kind of graph, with their readers.
_KEYS: dict[str, dict[str, v.Reader]] = {
    "file": {
        **dict.fromkeys(("path", "encoding", "node"), v.optional(v.text)),
        **dict.fromkeys(("directed", "header"), v.optional(v.flag)),
        **dict.fromkeys(("source", "target", "weight", "sheet"), _as_typed),
    },
    "erdos_renyi": {"degree": v.positive},
    "barabasi_albert": {"m": v.whole(1)},
    "stochastic_block": {"degree": v.positive, "ratio": v.non_negative},
}

# Streams of random numbers under one seed: apart from each other, and from the draw of the agents.
_GRAPH_STREAM = 1
_SEATING_STREAM = 2

_NAMING_ATTRIBUTES = ("name", "label", "id")  # of a node, in the order in which they are tried


@dataclass(frozen=True)
class NetworkFacts:
    """What a summary holds under `network`."""

    nodes: int
    edges: int
    directed: bool
    weighted: bool
    repeated_edges: int
    nodes_used: int  # those that have an agent
    edges_used: int  # those between two agents
    nodes_dropped: int
    nodes_neutral: int  # of those, the ones whose opinion is at the midpoint


@dataclass(frozen=True)
class AgentNetwork:
    """A network among a population's agents, and what the run says of it."""

    adjacency: Any  # sparse, [N, N]: row i holds the weights with which agent i hears the others
    facts: NetworkFacts
    lines: list[str]


@dataclass(frozen=True)
class NetworkPlan:
    """A network that is still to be read or drawn."""

    graph: str  # "file", or a kind of random graph
    arguments: dict[str, Any]
    normalize: str
    seed: int

    @property
    def from_file(self) -> bool:
        return self.graph == "file"

    @cached_property
    def file(self) -> Network:
        from sctorch.readers.networks.network import load_network

        return load_network(**self.arguments)

    def seat(self, population: sc.Population) -> sc.Population:
        """Drawn agents, one on each node by chance, whatever the order of the file."""
        import numpy as np

        rng = np.random.default_rng([self.seed, _SEATING_STREAM])
        return population.with_ids(rng.permutation(np.sort(self.file.nodes)))

    def match(self, population: sc.Population) -> sc.Population:
        """The people of a survey who have a node."""
        nodes = self._node_names(population)
        matched = population.among(nodes)
        if len(matched) < len(population):
            _warn_if_off_by_one(population.ids, nodes)
        if len(matched) < len(population) / 2:
            warn(f"Only {len(matched):,} of {len(population):,} people have a node. Check population.id.")
        return matched

    def wire(self, population: sc.Population) -> AgentNetwork:
        """The edges between the agents. A node that has no agent is dropped, and its edges with it."""
        import numpy as np
        from scipy.sparse import coo_array

        from sctorch.coupling.neutral_nodes import NeutralNodes

        n_agents = len(population)
        if self.from_file:
            network = self.file
            names = self._node_names(population)
            agent_at = _places(names, population.ids)
            neutral = NeutralNodes.among(
                names, np.stack([network.source, network.target]), agent_at, population
            )
        else:
            network = self._draw(population)
            agent_at = np.arange(n_agents)
            neutral = NeutralNodes()
        has_agent = agent_at >= 0

        facts = NetworkFacts(
            nodes=len(network.nodes),
            edges=len(network.weight),
            directed=bool(network.directed),
            weighted=bool((network.weight != 1).any()),
            repeated_edges=network.repeats,
            nodes_used=n_agents,
            edges_used=int((has_agent[network.source] & has_agent[network.target]).sum()),
            nodes_dropped=len(network.nodes) - n_agents,
            nodes_neutral=neutral.count,
        )
        if neutral.count:
            warn(str(neutral))
        if not facts.edges_used:
            warn("No edge joins two of the agents, so the coupling does nothing.")

        arcs = network.both_ways()
        kept = has_agent[arcs.source] & has_agent[arcs.target]
        listeners = agent_at[arcs.target[kept]]
        speakers = agent_at[arcs.source[kept]]
        adjacency = coo_array((arcs.weight[kept], (listeners, speakers)), shape=(n_agents, n_agents))
        return AgentNetwork(adjacency.tocsr(), facts, _describe(facts, network.basis, network.weight))

    def _node_names(self, population: sc.Population) -> np.ndarray:
        """The nodes' ids or, if the population knows none of them, another name that the file gives."""
        from sctorch.readers.networks.naming import names_from

        network = self.file
        if _have_any_in_common(population.ids, network.nodes):
            return network.nodes
        for attribute in _NAMING_ATTRIBUTES:
            names = names_from(network, attribute)
            if names is not None and _have_any_in_common(population.ids, names):
                warn(f"No id is the name of a node, so people are matched to each node's {attribute!r}.")
                return names
        raise InputError(
            f"There are no ids in common: the survey has {population.ids[:3].tolist()}, "
            f"and the network {network.nodes[:3].tolist()}. Set population.id to the column of nodes."
        )

    def _draw(self, population: sc.Population) -> Network:
        import numpy as np

        from sctorch.coupling.random_graphs import barabasi_albert, block_graph

        rng = np.random.default_rng([self.seed, _GRAPH_STREAM])
        if self.graph == "barabasi_albert":
            return barabasi_albert(len(population), self.arguments["m"], rng)
        if self.graph == "erdos_renyi":
            one_group = np.zeros(len(population), np.int64)
            return block_graph(one_group, self.arguments["degree"], 1, rng)
        if len(population.group_names) < 2:
            raise InputError(
                "coupling=stochastic_block follows the groups, but the population has only one. "
                "Use population=two_community or communities, or population.group=COLUMN on a survey."
            )
        return block_graph(population.group.numpy(), **self.arguments, rng=rng)


def read_network_plan(config: Config, settings: Settings) -> NetworkPlan | None:
    """The plan for the chosen network, or None if the coupling is of another kind."""
    if config.get("coupling._target_") != NETWORK:
        return None
    if config.get("coupling.graph") is None:
        raise InputError(f"{NETWORK} needs a graph. Use coupling=network coupling.path=FILE.")
    graph = config.read("coupling.graph", v.one_of(*_KEYS))
    arguments = {name: config.read(f"coupling.{name}", reader) for name, reader in _KEYS[graph].items()}
    normalize = config.read("coupling.normalize", v.one_of("mean_degree", "degree", "none"))

    seed = settings.seed
    if graph == "file":
        _require_file_and_ids(config)
    else:
        own_seed = config.read("coupling.seed", v.optional(v.whole(0)))
        if own_seed is None:
            config.use("seed")
        else:
            seed = own_seed
    return NetworkPlan(graph, arguments, normalize, seed)


def _require_file_and_ids(config: Config) -> None:
    if config.get("coupling.path") is None:
        raise InputError(
            "coupling=network needs a file. Add coupling.path=FILE, or draw a graph with "
            "coupling=erdos_renyi, barabasi_albert or stochastic_block."
        )
    if config.get("population.kind") == "survey" and config.get("population.id") is None:
        raise InputError(
            "People are matched to nodes by id, never by the order of rows. Add population.id=COLUMN."
        )


def _places(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Where each wanted id lies among the known ones, or -1."""
    from sctorch.population.labels import match_ids

    return match_ids(wanted, known)


def _have_any_in_common(ids: np.ndarray, nodes: np.ndarray) -> bool:
    return bool((_places(ids, nodes) >= 0).any())


def _warn_if_off_by_one(ids: np.ndarray, nodes: np.ndarray) -> None:
    """If one file counts from 0 and the other from 1, nearly everyone has a node, but the wrong one."""
    if ids.dtype.kind != "i" or nodes.dtype.kind != "i":
        return
    for shift in 1, -1:
        if (_places(ids + shift, nodes) >= 0).all():
            warn(
                f"Some ids have no node, but all would with {shift:+d} added. "
                "Check that the survey and the network both count from 0, or both from 1."
            )
            return


def _describe(facts: NetworkFacts, basis: str, weight: np.ndarray) -> list[str]:
    """`basis` says why the edges are taken as directed or not."""
    weights = "weighted" if facts.weighted else "unweighted"
    direction = "directed" if facts.directed else "undirected"
    if basis:
        direction += f", {basis}"
    lines = [f"Network: {_nodes(facts.nodes)} and {_edges(facts.edges, weights)}; {direction}."]
    if facts.weighted:
        lines.append(f"The weights run from {weight.min():g} to {weight.max():g}.")
    if facts.repeated_edges:
        lines.append(f"Added {_edges(facts.repeated_edges, 'repeated')} to the weights.")
    if facts.nodes_dropped:
        counts = {
            "at the midpoint": facts.nodes_neutral,
            "with no opinion": facts.nodes_dropped - facts.nodes_neutral,
        }
        dropped = " and ".join(f"{_nodes(count)} {reason}" for reason, count in counts.items() if count)
        left = f"{_nodes(facts.nodes_used)} and {_edges(facts.edges_used)}"
        lines.append(f"Dropped {dropped}, which leaves {left}.")
    return lines


def _nodes(count: int) -> str:
    return counted(count, "node", "nodes")


def _edges(count: int, kind: str = "") -> str:
    return counted(count, f"{kind} edge".strip(), f"{kind} edges".strip())
