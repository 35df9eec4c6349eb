"""GEXF, which is Gephi's format, in any version. NetworkX's parser takes only some, and no mixed graph."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element

from sctorch.errors import InputError, warn
from sctorch.readers.networks.attributes import Attributes, Listing
from sctorch.readers.networks.graph import Network
from sctorch.readers.networks.markup import only_graph, require_room_for_defaults, typed
from sctorch.readers.networks.options import Options

# A mutual edge is directed both ways, which is the same influence as an undirected one.
_DIRECTED_BY_TYPE = {"directed": True, "undirected": False, "mutual": False}
_TIMES = frozenset(["start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"])


@dataclass(frozen=True)
class _Columns:
    """The attributes that nodes, or edges, may have: each one's title and type, by its id."""

    titles: dict[str, str]
    types: dict[str, str]
    defaults: Attributes

    @classmethod
    def declared(cls, graph: Element, owner: str) -> "_Columns":
        columns = cls({}, {}, {})
        for element in graph.findall(f"attributes[@class='{owner}']/attribute"):
            column = element.get("id", "")
            columns.titles[column] = element.get("title", column)
            columns.types[column] = element.get("type", "string")
            default = typed(element.findtext("default"), columns.types[column])
            if default is not None:
                columns.defaults[columns.titles[column]] = default
        return columns

    def attributes_of(self, owner: Element) -> Attributes:
        """An attribute that changes with time has a list of its values."""
        history: dict[str, list[object]] = {}
        for element in owner.findall("attvalues/attvalue"):
            column = element.get("for") or element.get("id", "")  # the second in version 1.0
            value = typed(element.get("value"), self.types.get(column, "string"))
            if value is not None:
                history.setdefault(self.titles.get(column, column), []).append(value)

        attributes = dict(self.defaults)
        for key in ("label", "weight"):
            if key in owner.attrib:
                attributes[key] = owner.get(key)
        for title, values in history.items():
            attributes[title] = values[0] if len(set(values)) == 1 else values
        return attributes


def read_gexf(root: Element, name: str, options: Options) -> Network:
    """Nodes are named by their ids. A hierarchy of nodes becomes one network."""
    options.allow_only("weight", "encoding", name=name, kind="GEXF")
    graph = only_graph(root, name, "GEXF")
    node_columns = _Columns.declared(graph, "node")
    edge_columns = _Columns.declared(graph, "edge")
    require_room_for_defaults(root, len(node_columns.defaults), len(edge_columns.defaults), name)

    listing = Listing(name)
    for node in graph.iter("node"):
        listing.add_node(node.get("id"), node_columns.attributes_of(node))
    default = graph.get("defaultedgetype", "undirected")
    if default == "mixed":  # which old versions of Gephi write
        default = "undirected"
    for edge in graph.iter("edge"):
        directed = _is_directed(edge.get("type", default), name)
        listing.add_edge(edge.get("source"), edge.get("target"), directed, edge_columns.attributes_of(edge))

    network = listing.network(options, adds_nodes=False)
    if any(_has_times(edge) for edge in graph.iter("edge")):
        warn(f"The edges of {name} come and go. Their times are ignored, so that all of them count at once.")
    return network


def _is_directed(edge_type: str, name: str) -> bool:
    directed = _DIRECTED_BY_TYPE.get(edge_type.strip().lower())
    if directed is None:
        raise InputError(f"In {name}, edges have the type {edge_type!r:.40}. Make it directed or undirected.")
    return directed


def _has_times(edge: Element) -> bool:
    return any(key in _TIMES for key in edge.attrib) or any(part.tag in ("spells", "slices") for part in edge)
