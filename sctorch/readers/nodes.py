"""The nodes of a network as the rows of a survey."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sctorch.errors import InputError

NODE = "node"  # the column of ids


def has_nodes(source: object) -> bool:
    """As a NetworkX graph has. A DataFrame's attributes are its columns, so its class is asked."""
    return hasattr(type(source), "is_directed")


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


def graph_table(graph: Any) -> pd.DataFrame:
    """The same for a NetworkX graph."""
    return node_table(list(graph), list(graph.nodes.values()), "the graph")
