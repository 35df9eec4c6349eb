"""A network as arrays, which is what every format is read into."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sctorch.core.memory import require_memory
from sctorch.core.spelling import plain_spelling
from sctorch.errors import InputError
from sctorch.readers.cells import Column

MAX_NODES = 50_000_000

# A rough allowance of memory, which covers the copies that are made on the way to a coupling.
_BYTES_PER_NODE = 100
_BYTES_PER_EDGE = 150


@dataclass(frozen=True)
class Network:
    """Edge e runs from `nodes[source[e]]` to `nodes[target[e]]`.

    Attributes:
        nodes: The ids, `[N]`.
        source: The place in `nodes` at which each edge starts, `[E]`.
        target: The place at which it ends, `[E]`.
        weight: Its weight, `[E]`.
        directed: None while the file has not said.
        attributes: Those of each node, if the file has any.
        basis: Why it is taken as directed or not.
        repeats: How many records were added to an earlier edge.
    """

    nodes: np.ndarray
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    directed: bool | None
    attributes: list[dict[str, Any]] = field(default_factory=list)
    basis: str = ""
    repeats: int = 0

    def both_ways(self) -> "Network":
        """The same influences as directed edges. A self-loop stays single."""
        if self.directed:
            return self
        return self._with_reverse_of(np.ones(len(self.source), dtype=bool))

    def with_directions(self, is_directed: np.ndarray) -> "Network":
        """As the file says of each edge. Among directed edges, an undirected one runs both ways."""
        if is_directed.all() or not is_directed.any():
            return replace(self, directed=bool(is_directed.any()))
        basis = "as the file says, with its undirected edges running both ways"
        return replace(self._with_reverse_of(~is_directed), basis=basis)

    def _with_reverse_of(self, chosen: np.ndarray) -> "Network":
        mirrored = chosen & (self.source != self.target)
        return replace(
            self,
            source=np.concatenate([self.source, self.target[mirrored]]),
            target=np.concatenate([self.target, self.source[mirrored]]),
            weight=np.concatenate([self.weight, self.weight[mirrored]]),
            directed=True,
        )


def require_size(nodes: int, edges: float, what: str) -> None:
    """Refuse a network with so many nodes and edges if it is beyond the limit, or would not fit."""
    if nodes > MAX_NODES:
        raise InputError(f"{what} has {nodes:,} nodes, and the limit is {MAX_NODES:,}. Use a smaller one.")
    require_memory(_BYTES_PER_NODE * nodes + _BYTES_PER_EDGE * edges, what, "Use a smaller network.")


def node_ids(names: Iterable[str]) -> np.ndarray:
    """Names as a survey's ids are read: whole numbers if all are, and otherwise text."""
    texts = list(names)
    if not "".join(texts).isascii():
        texts = [plain_spelling(text) for text in texts]
    cells = pd.Series(texts, dtype=object)
    every_row = np.ones(len(cells), dtype=bool)
    return Column("node", cells).labels(every_row)
