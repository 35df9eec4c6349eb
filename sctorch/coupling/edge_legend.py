"""The edges on which the ties of a result lie."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from sctorch.core.legend import Legend, storable

_DIGITS_LOST = 1e3  # rounding errors, by which the two directions of a mutual tie may drift apart


@dataclass(frozen=True, eq=False, kw_only=True)
class EdgeLegend(Legend):
    """One axis, in the order of a network's `edges`."""

    axes: Any = field(default_factory=lambda: {"edge": {}})
    nodes: list[Any] | np.ndarray  # their names
    has_agent: np.ndarray  # [nodes]
    source: np.ndarray  # [E]: places among the nodes
    target: np.ndarray
    weight: np.ndarray

    def coordinates(self) -> dict[str, tuple[str, np.ndarray]]:
        names = np.fromiter(self.nodes, object, len(self.nodes))
        names = names.astype(np.int64) if all(map(_is_int64, names)) else storable(names)
        labels = {"source": names[self.source], "target": names[self.target], "weight": self.weight}
        return {name: ("edge", values) for name, values in labels.items()}

    @property
    def has_graph(self) -> bool:
        return True

    def graph(self, values: np.ndarray) -> Any:
        """Among the nodes that have agents. It is undirected if every edge and its tie are mutual."""
        import networkx

        is_kept = self.has_agent[self.source] & self.has_agent[self.target]
        if self._is_mutual(self.weight, is_kept) and self._is_mutual(values, is_kept):
            graph = networkx.Graph()
            is_kept &= self.source <= self.target
        else:
            graph = networkx.DiGraph()

        nodes = self.nodes.tolist() if isinstance(self.nodes, np.ndarray) else self.nodes
        graph.add_nodes_from(nodes[place] for place in np.flatnonzero(self.has_agent))
        columns = [column[is_kept].tolist() for column in (self.source, self.target, self.weight, values)]
        graph.add_edges_from(
            (nodes[source], nodes[target], {"weight": weight, "tie": tie})
            for source, target, weight, tie in zip(*columns, strict=True)
        )
        return graph

    def _is_mutual(self, values: np.ndarray, is_kept: np.ndarray) -> bool:
        ends = (self.source[is_kept], self.target[is_kept])
        matrix = sparse.csr_array((values[is_kept], ends), shape=(len(self.nodes), len(self.nodes)))
        rounding = _DIGITS_LOST * np.finfo(values.dtype).eps * abs(matrix).max()
        return not abs(matrix - matrix.T).max() > rounding


def _is_int64(name: Any) -> bool:
    return isinstance(name, Integral) and abs(int(name)) < 2**63
