"""The nodes of a network as the rows of a survey."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from sctorch.errors import InputError

NODE = "node"  # the column of ids


@runtime_checkable
class Graph(Protocol):
    """As much of a NetworkX graph as is needed here, so that reading a survey need not import NetworkX."""

    nodes: Mapping[Any, Mapping[str, Any]]

    def is_directed(self) -> bool: ...


def node_table(nodes: Sequence[Any], attributes: Sequence[Mapping[str, Any]], owner: str) -> pd.DataFrame:
    """A row for each node, with a column for each attribute. Messages call the network `owner`."""
    if not any(attributes):
        raise InputError(
            f"The nodes of {owner} have no attributes, and so no opinions. Use a format that holds them, "
            "such as GML, GraphML or GEXF, or give the opinions as a survey whose id is the node."
        )
    table = pd.DataFrame(list(attributes))
    table[NODE] = pd.Series(list(nodes), dtype=object)
    table.attrs["described_as"] = f"The table of the nodes of {owner}"
    return table


def graph_table(graph: Graph) -> pd.DataFrame:
    """The same for a NetworkX graph."""
    return node_table(list(graph.nodes), list(graph.nodes.values()), "the graph")
