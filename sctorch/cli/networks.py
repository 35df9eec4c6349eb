"""The networks of the `coupling` group. Reading a plan checks its keys without torch."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sctorch as sc
from sctorch.cli import values as v
from sctorch.cli.config import Config, Settings
from sctorch.errors import InputError, warn

if TYPE_CHECKING:
    import numpy as np

    from sctorch.readers.networks.graph import Network

NETWORK = "sctorch.NetworkCoupling"
_KEYS: dict[str, dict[str, v.Reader]] = {
    "file": {"path": v.optional(v.text), "directed": v.optional(v.flag)},
    "erdos_renyi": {"degree": v.positive},
    "barabasi_albert": {"m": v.whole(1)},
    "stochastic_block": {"degree": v.positive, "ratio": v.bounded(lambda x: x >= 0, "0 or more")},
}
_GRAPH_STREAM, _SEATING_STREAM = 1, 2  # apart from each other, and from the draw of the agents


@dataclass(frozen=True)
class AgentNetwork:
    """A network among a population's agents, and what the run says of it."""

    adjacency: Any
    facts: dict[str, Any]
    lines: list[str]


@dataclass(frozen=True)
class NetworkPlan:
    graph: str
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
        nodes, ids = self._names(population), population.ids
        matched = population.among(nodes)
        if len(matched) < len(population) and ids.dtype.kind == nodes.dtype.kind == "i":
            for shift in (1, -1):
                if (_places(ids + shift, nodes) >= 0).all():
                    warn(
                        f"Some ids have no node, but all would with {shift:+d} added. "
                        "Check that the survey and the network both count from 0, or both from 1."
                    )
                    break
        if len(matched) < len(population) / 2:
            warn(f"Only {len(matched):,} of {len(population):,} people have a node. Check population.id.")
        return matched

    def wire(self, population: sc.Population) -> AgentNetwork:
        import numpy as np
        from scipy.sparse import coo_array

        n = len(population)
        network = self.file if self.from_file else self._draw(population)
        agent = _places(self._names(population), population.ids) if self.from_file else np.arange(n)
        arcs = network.both_ways()
        source, target = agent[arcs.source], agent[arcs.target]
        kept = (source >= 0) & (target >= 0)
        facts = {
            "nodes": len(network.nodes),
            "edges": len(network.weight),
            "directed": network.directed,
            "weighted": bool((network.weight != 1).any()),
            "repeated_edges": network.repeats,
            "nodes_used": n,
            "edges_used": int(((agent[network.source] >= 0) & (agent[network.target] >= 0)).sum()),
            "nodes_dropped": len(network.nodes) - n,
        }
        if not facts["edges_used"]:
            warn("No edge joins two of the agents, so the coupling does nothing.")
        adjacency = coo_array((arcs.weight[kept], (target[kept], source[kept])), shape=(n, n)).tocsr()
        return AgentNetwork(adjacency, facts, _describe(facts, network.basis, network.weight))

    def _names(self, population: sc.Population) -> np.ndarray:
        """The nodes' ids or, if the population knows none of them, another name that the file gives."""
        from sctorch.readers.networks.graph import node_ids

        network = self.file
        if (_places(population.ids, network.nodes) >= 0).any():
            return network.nodes
        for key in ("name", "label", "id") if network.attributes else ():
            if all(key in own for own in network.attributes):
                names = node_ids([str(own[key]) for own in network.attributes])
                if len(set(names.tolist())) == len(names) and (_places(population.ids, names) >= 0).any():
                    warn(f"No id is the name of a node, so people are matched to each node's {key!r}.")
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
            return block_graph(np.zeros(len(population), np.int64), self.arguments["degree"], 1, rng)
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
    if graph == "file":
        if arguments["path"] is None:
            raise InputError(
                "coupling=network needs a file. Add coupling.path=FILE, or draw a graph with "
                "coupling=erdos_renyi, barabasi_albert or stochastic_block."
            )
        if config.get("population.kind") == "survey" and config.get("population.id") is None:
            raise InputError(
                "People are matched to nodes by id, never by the order of rows. Add population.id=COLUMN."
            )
        return NetworkPlan(graph, arguments, normalize, settings.seed)
    seed = config.read("coupling.seed", v.optional(v.whole(0)))
    if seed is None:
        config.use("seed")
    return NetworkPlan(graph, arguments, normalize, settings.seed if seed is None else seed)


def _places(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    from sctorch.population.labels import match_ids

    return match_ids(wanted, known)


def _describe(facts: dict[str, Any], basis: str, weight: np.ndarray) -> list[str]:
    weights = "weighted" if facts["weighted"] else "unweighted"
    direction = f"{'' if facts['directed'] else 'un'}directed{', ' if basis else ''}{basis}"
    lines = [f"Network: {facts['nodes']:,} nodes and {facts['edges']:,} {weights} edges; {direction}."]
    if facts["weighted"]:
        lines.append(f"The weights run from {weight.min():g} to {weight.max():g}.")
    if facts["repeated_edges"]:
        lines.append(f"Added {facts['repeated_edges']:,} repeated edges to the weights.")
    if facts["nodes_dropped"]:
        lines.append(
            f"Dropped {facts['nodes_dropped']:,} nodes with no opinion, which leaves "
            f"{facts['nodes_used']:,} nodes and {facts['edges_used']:,} edges."
        )
    return lines
