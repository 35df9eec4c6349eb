"""Seeded, undirected random graphs, each in time proportional to its edges."""

import networkx as nx
import numpy as np

from sctorch.errors import InputError
from sctorch.readers.networks.graph import Network, require_size


def block_graph(group: np.ndarray, degree: float, ratio: float, rng: np.random.Generator) -> Network:
    """Independent edges of this mean degree, `ratio` times as likely between groups as within them."""
    n, sizes = len(group), np.bincount(group)
    within = int((sizes * (sizes - 1)).sum())
    pairs = within + ratio * (n * (n - 1) - within)
    if degree > (most := pairs / max(1, ratio) / n) * (1 + 1e-12):
        raise InputError(
            f"coupling.degree={degree:g} is more than these {n:,} agents can have. Use at most {most:.6g}."
        )
    require_size(n, n * degree * max(1, ratio * n * n / pairs), "The random graph")
    p = degree * n / pairs
    members = np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1])
    parts = [each[_random_pairs(len(each), p, rng)] for each in members]
    if len(members) > 1:
        anywhere = _random_pairs(n, p * ratio, rng)
        parts.append(anywhere[:, group[anywhere[0]] != group[anywhere[1]]])
    return _network(n, np.concatenate(parts, axis=1))


def barabasi_albert(n: int, m: int, rng: np.random.Generator) -> Network:
    if m >= n:
        raise InputError(f"coupling.m={m} needs more than {n:,} agents. Lower it, or raise N.")
    require_size(n, 3 * n * m, "The random graph")
    graph = nx.barabasi_albert_graph(n, m, seed=int(rng.integers(2**62)))
    edges = np.array(list(graph.edges)).T
    return _network(n, rng.permutation(n)[edges])  # or the hubs would be the first rows of a survey


def _random_pairs(n: int, p: float, rng: np.random.Generator) -> np.ndarray:
    """Each pair of n nodes with probability p, as `[2, E]`."""
    total = n * (n - 1) // 2
    chosen = rng.choice(total, rng.binomial(total, min(p, 1)), replace=False, shuffle=False)
    first = chosen % n  # pairs are numbered by one node, and the distance round a circle to the other
    return np.stack([first, (first + chosen // n + 1) % n])


def _network(n: int, edges: np.ndarray) -> Network:
    return Network(np.arange(n), edges[0], edges[1], np.ones(edges.shape[1]), directed=False)
