"""A network as arrays, and the rules for direction and repeats that every format shares."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sctorch.core.memory import require_memory
from sctorch.errors import InputError, warn
from sctorch.readers.cells import Column

MAX_NODES = 50_000_000
_SET_DIRECTION = "Set directed to true or false (coupling.directed on the command line)."


@dataclass(frozen=True)
class Network:
    """Edge e runs from `nodes[source[e]]` to `nodes[target[e]]`."""

    nodes: np.ndarray
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    directed: bool | None  # None while the file has not said
    attributes: list[dict[str, Any]] = field(default_factory=list)  # of each node, if the file has any
    basis: str = ""  # why it is taken as directed or not
    repeats: int = 0  # records that were added to an earlier edge

    def both_ways(self) -> "Network":
        """The same influences as directed edges. A self-loop stays single."""
        if self.directed:
            return self
        back = self.source != self.target
        return replace(
            self,
            source=np.concatenate([self.source, self.target[back]]),
            target=np.concatenate([self.target, self.source[back]]),
            weight=np.concatenate([self.weight, self.weight[back]]),
            directed=True,
        )


def require_size(nodes: int, edges: float, what: str) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"{what} has {nodes:,} nodes, and the limit is {MAX_NODES:,}. Use a smaller one.")
    require_memory(100 * nodes + 150 * edges, what, "Use a smaller network.")


def node_ids(names: Any) -> np.ndarray:
    """Names as a survey's ids are read: whole numbers if all are, and otherwise text."""
    cells = pd.Series(names, dtype=object)
    if len(cells) and "e+" in str(cells[0]) and cells.str.fullmatch(r"\d\.\d+e\+(0\d|1[0-4])").all():
        numbers = cells.to_numpy(float)  # as numpy.savetxt writes them
        if (numbers % 1 == 0).all():
            return numbers.astype(np.int64)
    return Column("node", cells).labels(np.ones(len(cells), dtype=bool))


def settle(listed: Network, directed: bool | None, name: str) -> Network:
    """One edge for each pair, sorted, with the direction that the user, the file or the edges give."""
    n = len(listed.nodes)
    require_size(n, len(listed.source), name)
    if not len(listed.source):
        raise InputError(f"{name} holds no edges. Check that it was saved in full.")
    if (wrong := ~np.isfinite(listed.weight)).any():
        u, v = listed.nodes[[listed.source[wrong][0], listed.target[wrong][0]]].tolist()
        raise InputError(f"In {name}, the edge from {u!r} to {v!r} has no finite weight. Give it a number.")

    pairs, index = np.unique(listed.source.astype(np.int64) * n + listed.target, return_inverse=True)
    source, target, weight = pairs // n, pairs % n, np.bincount(index, listed.weight)
    reverse = np.minimum(np.searchsorted(pairs, target * n + source), len(pairs) - 1)
    mutual = (pairs[reverse] == target * n + source) & (source != target)
    n_mutual, n_single = int(mutual.sum()) // 2, int((~mutual & (source != target)).sum())
    n_unequal = int((mutual & ~np.isclose(weight, weight[reverse], rtol=1e-12, atol=0)).sum()) // 2

    if directed is not None:
        basis = "as asked"
    elif listed.directed is not None:
        directed, basis = listed.directed, "as the file says"
    else:
        directed, basis = bool(n_unequal or (n_mutual and n_single)), "as the file does not say"
        if directed:
            basis = "judging by its edges"
            warn(
                f"{name} does not say whether it is directed. It is taken as directed, the first node "
                f"influencing the second: {n_mutual:,} pairs are listed both ways ({n_unequal:,} with "
                f"different weights) and {n_single:,} one way. {_SET_DIRECTION}"
            )
    network = Network(
        listed.nodes, source, target, weight, directed, listed.attributes, basis, len(index) - len(pairs)
    )
    if directed and listed.directed is not False:
        return network
    if n_unequal:
        warn(
            f"{name} is taken as undirected, but {n_unequal:,} pairs are listed both ways with different "
            "weights. Each gets the mean of the two."
        )
    kept = ~mutual | (source < target)
    weight = np.where(mutual, weight / 2 + weight[reverse] / 2, weight)
    network = replace(network, source=source[kept], target=target[kept], weight=weight[kept], directed=False)
    return network.both_ways() if directed else network
