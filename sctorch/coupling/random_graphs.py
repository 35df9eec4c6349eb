"""Seeded, undirected random graphs, each in time proportional to its edges."""

import networkx as nx
import numpy as np

from sctorch.errors import InputError
from sctorch.readers.networks.graph import Network, require_size

_ROUNDING = 1e-12  # so that the degree of a complete graph is not refused


def block_graph(group: np.ndarray, degree: float, ratio: float, rng: np.random.Generator) -> Network:
    """Independent edges of this mean degree, `ratio` times as likely between groups as within them."""
    n = len(group)
    sizes = np.bincount(group)
    # Ordered pairs of agents, each counted by its chance of an edge against that of a pair within a group.
    pairs_within = int((sizes * (sizes - 1)).sum())
    pairs_between = n * (n - 1) - pairs_within
    weighted_pairs = pairs_within + ratio * pairs_between

    most = weighted_pairs / max(1, ratio) / n  # at which the likelier kind of edge is certain
    if degree > most * (1 + _ROUNDING):
        raise InputError(
            f"coupling.degree={degree:g} is more than these {n:,} agents can have. Use at most {most:.6g}."
        )
    drawn_for_each_kept = max(1, ratio * n * n / weighted_pairs)
    require_size(n, n * degree * drawn_for_each_kept, "The random graph")

    p_within = degree * n / weighted_pairs
    agents_by_group = np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1])
    edges = [agents[_random_pairs(len(agents), p_within, rng)] for agents in agents_by_group]
    if len(agents_by_group) > 1:
        # One draw among all agents serves for every pair of groups. Its edges within a group are not kept.
        anywhere = _random_pairs(n, p_within * ratio, rng)
        is_between = group[anywhere[0]] != group[anywhere[1]]
        edges.append(anywhere[:, is_between])
    return _undirected(n, np.concatenate(edges, axis=1))


def barabasi_albert(n: int, m: int, rng: np.random.Generator) -> Network:
    """Grown to n nodes. Each new one brings m edges, to nodes chosen in proportion to their degrees."""
    if m >= n:
        raise InputError(f"coupling.m={m} needs more than {n:,} agents. Lower it, or raise N.")
    require_size(n, 3 * n * m, "The random graph")  # an edge takes more room in NetworkX than in arrays
    graph = nx.barabasi_albert_graph(n, m, seed=int(rng.integers(2**62)))
    edges = np.array(list(graph.edges)).T
    agent_of_node = rng.permutation(n)  # or the hubs would be the first rows of a survey
    return _undirected(n, agent_of_node[edges])


def _random_pairs(n: int, p: float, rng: np.random.Generator) -> np.ndarray:
    """Each pair of n nodes with probability p, as `[2, E]`."""
    n_pairs = n * (n - 1) // 2
    n_chosen = rng.binomial(n_pairs, min(p, 1))
    chosen = rng.choice(n_pairs, n_chosen, replace=False, shuffle=False)
    # Pairs are numbered by one node, and the distance round a circle to the other.
    first = chosen % n
    distance = chosen // n + 1
    return np.stack([first, (first + distance) % n])


def _undirected(n: int, edges: np.ndarray) -> Network:
    source, target = edges
    return Network(np.arange(n), source, target, np.ones(len(source)), directed=False)
