"""Which of its names a node goes by, where a file gives it several. A survey is matched to that one."""

from dataclasses import replace

import numpy as np

from sctorch.errors import InputError, suggestion, warn
from sctorch.readers.networks.graph import Network, node_ids
from sctorch.readers.networks.options import setting


def names_from(network: Network, attribute: str) -> np.ndarray | None:
    """Each node's value of an attribute, if all have one and no two have the same."""
    values = [own.get(attribute) for own in network.attributes]
    if not values or None in values:
        return None
    names = node_ids([str(value) for value in values])
    distinct = set(names.tolist())
    if len(distinct) < len(names) or "" in distinct:
        return None
    return names


def named_by_labels(network: Network) -> Network:
    """Nodes go by their labels, as in NetworkX, if each has one of its own."""
    labels = names_from(network, "label")
    return network if labels is None else replace(network, nodes=labels)


def named_as_asked(network: Network, attribute: str | None, name: str) -> Network:
    """By the attribute that the user gives. Without one, a warning says where another could be meant."""
    if attribute is None:
        _warn_of_two_numberings(network, name)
        return network
    known = dict.fromkeys(key for own in network.attributes for key in own)
    if attribute == "id" and attribute not in known:
        return network
    if attribute not in known:
        fix = suggestion(attribute, known) if known else "They have none, so leave it out."
        raise InputError(f"{setting(node=attribute)} names no attribute of the nodes in {name}. {fix}")
    names = names_from(network, attribute)
    if names is None:
        raise InputError(
            f"In {name}, some nodes have no {attribute!r:.40}, or share one. Give each its own, or leave out "
            f"{setting(node=attribute)}."
        )
    return replace(network, nodes=names)


def _warn_of_two_numberings(network: Network, name: str) -> None:
    """igraph numbers nodes from 0, and keeps their real ids as names. A survey's ids would match both."""
    for attribute in "name", "label":
        others = names_from(network, attribute)
        if others is None:
            continue
        own = network.nodes.astype(str)
        others = others.astype(str)
        misleading = np.flatnonzero((own != others) & np.isin(others, own))
        if len(misleading):
            place = misleading[0]
            warn(
                f"The nodes of {name} have two numberings: node {own[place]} has the {attribute} "
                f"{others[place]}, which is another node too. People are matched to the first. If your "
                f"survey knows them by their {attribute}, give {setting(node=attribute)}, and otherwise "
                f"{setting(node='id')}."
            )
            return
