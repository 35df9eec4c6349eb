"""From the records of a file to edges: the rules for repeats and direction that every format shares."""

from dataclasses import dataclass, replace

import numpy as np

from sctorch.errors import InputError, warn
from sctorch.readers.networks.graph import Network, require_size
from sctorch.readers.networks.options import setting

# Weights that differ by less than this share are equal: repeats may have been added up in another order.
_SAME_WEIGHT = 1e-12


@dataclass(frozen=True)
class _Reciprocity:
    """Which edges are listed the other way too. Self-loops count as neither mutual nor one-way."""

    is_mutual: np.ndarray  # for each edge
    weight_back: np.ndarray  # of the edge that runs the other way; it means nothing where there is none
    n_mutual: int  # pairs of nodes that are listed both ways
    n_unequal: int  # those of them whose two weights differ
    n_one_way: int

    @property
    def shows_direction(self) -> bool:
        """An undirected file lists every pair once, or every pair both ways with equal weights."""
        return self.n_unequal > 0 or (self.n_mutual > 0 and self.n_one_way > 0)


def merge_records(listed: Network, directed: bool | None, name: str) -> Network:
    """One edge for each pair, sorted, with the direction that the user, the file or the edges give."""
    _check_records(listed, name)
    network = _with_repeats_added(listed)
    reciprocity = _reciprocity(network)

    if directed is not None:
        basis = "as asked"
    elif listed.directed is not None:
        directed = listed.directed
        basis = listed.basis or "as the file says"
    elif reciprocity.shows_direction:
        directed = True
        basis = "judging by its edges"
        _warn_of_guess(reciprocity, name)
    else:
        directed = False
        basis = "as the file does not say"
    network = replace(network, directed=directed, basis=basis)

    if not directed:
        return _undirected(network, reciprocity, name)
    if listed.directed is False:  # an undirected file, which the user wants as a directed network
        return _undirected(network, reciprocity, name).both_ways()
    return network


def _check_records(listed: Network, name: str) -> None:
    require_size(len(listed.nodes), len(listed.source), name)
    if not len(listed.source):
        raise InputError(f"{name} holds no edges. Check that it was saved in full.")
    wrong = ~np.isfinite(listed.weight)
    if wrong.any():
        edge = wrong.argmax()
        u, v = listed.nodes[[listed.source[edge], listed.target[edge]]].tolist()
        raise InputError(f"In {name}, the edge from {u!r} to {v!r} has no finite weight. Give it a number.")


def _edge_codes(source: np.ndarray, target: np.ndarray, n_nodes: int) -> np.ndarray:
    """One number for each edge, which sorts them by source and then by target."""
    return source.astype(np.int64, copy=False) * n_nodes + target


def _with_repeats_added(listed: Network) -> Network:
    """One edge for each source and target, in the order of their codes."""
    n_nodes = len(listed.nodes)
    record_codes = _edge_codes(listed.source, listed.target, n_nodes)
    codes, edge_of_record = np.unique(record_codes, return_inverse=True)
    source, target = np.divmod(codes, n_nodes)
    weight = np.bincount(edge_of_record, listed.weight)
    return replace(
        listed, source=source, target=target, weight=weight, repeats=len(record_codes) - len(codes)
    )


def _reciprocity(network: Network) -> _Reciprocity:
    """The edges must be sorted, and without repeats."""
    n_nodes = len(network.nodes)
    codes = _edge_codes(network.source, network.target, n_nodes)
    codes_back = _edge_codes(network.target, network.source, n_nodes)
    # Where each edge's reverse stands, if it is there. One that is not may sort beyond the last edge.
    back = np.minimum(np.searchsorted(codes, codes_back), len(codes) - 1)

    not_loop = network.source != network.target
    is_mutual = not_loop & (codes[back] == codes_back)
    weight_back = network.weight[back]
    is_unequal = is_mutual & ~np.isclose(network.weight, weight_back, rtol=_SAME_WEIGHT, atol=0)
    return _Reciprocity(
        is_mutual,
        weight_back,
        n_mutual=int(is_mutual.sum()) // 2,
        n_unequal=int(is_unequal.sum()) // 2,
        n_one_way=int((not_loop & ~is_mutual).sum()),
    )


def _warn_of_guess(reciprocity: _Reciprocity, name: str) -> None:
    warn(
        f"{name} does not say whether it is directed. It is taken as directed, the first node "
        f"influencing the second: {reciprocity.n_mutual:,} pairs are listed both ways "
        f"({reciprocity.n_unequal:,} with different weights) and {reciprocity.n_one_way:,} one way. "
        f"Give {setting(directed=True)} or {setting(directed=False)}."
    )


def _undirected(network: Network, reciprocity: _Reciprocity, name: str) -> Network:
    """A pair that is listed both ways becomes one edge, with the mean of its two weights."""
    if reciprocity.n_unequal:
        warn(
            f"{name} is taken as undirected, but {reciprocity.n_unequal:,} pairs are listed both ways with "
            "different weights. Each gets the mean of the two."
        )
    mean = network.weight / 2 + reciprocity.weight_back / 2  # halved first, so that it cannot overflow
    weight = np.where(reciprocity.is_mutual, mean, network.weight)
    kept = ~reciprocity.is_mutual | (network.source < network.target)
    return replace(
        network, source=network.source[kept], target=network.target[kept], weight=weight[kept], directed=False
    )
