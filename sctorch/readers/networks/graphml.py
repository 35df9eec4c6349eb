"""GraphML. NetworkX's parser loses nested graphs and defaults, and stops at a type that it does not know."""

from collections import deque
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from sctorch.errors import InputError
from sctorch.readers.networks.attributes import Attributes, Listing
from sctorch.readers.networks.graph import Network
from sctorch.readers.networks.markup import as_truth, only_graph, require_room_for_defaults, typed
from sctorch.readers.networks.options import Options

_DIRECTED_BY_EDGEDEFAULT = {"directed": True, "undirected": False}
_NOT_READ = {
    "hyperedge": "has hyperedges, which join any number of nodes. Replace each by edges between pairs.",
    "locator": "has a locator, which points to a graph in another file. Put that graph in its place.",
}


@dataclass(frozen=True)
class _Key:
    """The declaration of an attribute."""

    name: str
    type_name: str


@dataclass(frozen=True)
class _Keys:
    """The attributes that nodes, or edges, may have."""

    by_id: dict[str, _Key]
    defaults: Attributes

    @classmethod
    def declared(cls, root: Element, owner: str) -> "_Keys":
        by_id = {}
        defaults = {}
        for element in root.findall("key"):
            if element.get("for", "all") not in (owner, "all"):
                continue
            key_id = element.get("id", "")
            name = element.get("attr.name") or element.get("yfiles.type") or key_id
            by_id[key_id] = _Key(name, element.get("attr.type", "string"))
            default = typed(element.findtext("default"), by_id[key_id].type_name)
            if default is not None:
                defaults[name] = default
        return cls(by_id, defaults)

    def attributes_of(self, owner: Element) -> Attributes:
        own = {}
        drawn: Attributes = {}
        for data in owner.findall("data"):
            key_id = data.get("key", "")
            key = self.by_id.get(key_id) or _Key(key_id, "string")
            if len(data):
                drawn |= _from_drawing(data)
                continue
            value = typed(data.text, key.type_name)
            if value is not None:
                own[key.name] = value
        return self.defaults | drawn | own


def read_graphml(root: Element, name: str, options: Options) -> Network:
    """Nested graphs become one. An edge at a port is an edge at its node."""
    options.allow_only("weight", "encoding", name=name, kind="GraphML")
    node_keys = _Keys.declared(root, "node")
    edge_keys = _Keys.declared(root, "edge")
    require_room_for_defaults(root, len(node_keys.defaults), len(edge_keys.defaults), name)

    listing = Listing(name)
    # Each graph that is still to be read, with the direction of the one around it.
    waiting: deque[tuple[Element, bool | None]] = deque([(only_graph(root, name, "GraphML"), None)])
    while waiting:
        graph, outer_default = waiting.popleft()
        default = _DIRECTED_BY_EDGEDEFAULT.get(graph.get("edgedefault", "").strip().lower(), outer_default)
        for element in graph:
            _refuse_if_not_read(element, name)
            if element.tag == "node":
                listing.add_node(element.get("id"), node_keys.attributes_of(element))
            elif element.tag == "edge":
                directed = _direction(element, default, name)
                attributes = edge_keys.attributes_of(element)
                listing.add_edge(element.get("source"), element.get("target"), directed, attributes)
            else:
                continue
            for part in element:
                _refuse_if_not_read(part, name)
                if part.tag == "graph":
                    waiting.append((part, default))
    return listing.network(options, adds_nodes=True)


def _refuse_if_not_read(element: Element, name: str) -> None:
    if element.tag in _NOT_READ:
        raise InputError(f"{name} {_NOT_READ[element.tag]}")


def _direction(edge: Element, default: bool | None, name: str) -> bool | None:
    stated = edge.get("directed")
    if stated is None:
        return default
    directed = as_truth(stated)
    if directed is None:
        raise InputError(f"In {name}, an edge has directed={stated!r:.40}. Make it true or false.")
    return directed


def _from_drawing(data: Element) -> Attributes:
    """What yEd keeps in its drawing of a node, under the names that NetworkX gives it."""
    drawn: Attributes = {}
    label = data.findtext(".//NodeLabel", "").strip()
    if label:
        drawn["label"] = label
    geometry = data.find(".//Geometry")
    if geometry is not None:
        drawn["x"] = geometry.get("x")
        drawn["y"] = geometry.get("y")
    shape = data.find(".//Shape")
    if shape is not None:
        drawn["shape_type"] = shape.get("type")
    return drawn
