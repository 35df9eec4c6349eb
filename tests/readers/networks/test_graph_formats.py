"""GraphML, GML, GEXF and Pajek by their specifications, and the formats that are refused by name."""

import io
import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.io

import sctorch as sc
from sctorch.errors import InputError, ResultWarning

pytestmark = pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")

ABC = '<node id="a"/><node id="b"/><node id="c"/>'
AB = '<edge source="a" target="b"/>'
BC = '<edge source="b" target="c"/>'
GML_NODES = 'node [ id 1 label "a" ] node [ id 2 label "b" ] node [ id 3 label "c" ]'
PAJEK_NODES = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
MIXED = {("a", "b"): 1, ("b", "c"): 1, ("c", "b"): 1}


def graphml(body, keys="", default="undirected"):
    namespace = "http://graphml.graphdrawing.org/xmlns"
    return f'<graphml xmlns="{namespace}">{keys}<graph edgedefault="{default}">{body}</graph></graphml>'


def key(name, owner="edge", kind="double", default=""):
    declaration = f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}">'
    return f"{declaration}<default>{default}</default></key>"


def edge_with(**values):
    data = "".join(f'<data key="{name}">{value}</data>' for name, value in values.items())
    return f'{ABC}<edge source="a" target="b">{data}</edge>'


def gexf(edges, nodes=ABC, columns="", graph=""):
    body = f"{columns}<nodes>{nodes}</nodes><edges>{edges}</edges>"
    return f'<gexf xmlns="http://gexf.net/1.3"><graph {graph}>{body}</graph></gexf>'


def saved(write, *arguments):
    stream = io.BytesIO()
    write(stream, *arguments)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (graphml(ABC + AB, key("weight", "all", default=3)), {}, {("a", "b"): 3}),
        (graphml(ABC + AB, key("weight", "node", default=3)), {}, {("a", "b"): 1}),
        (graphml(edge_with(strength=5), key("strength")), {}, {("a", "b"): 5}),
        (graphml(edge_with(weight=" 2 ", value=5), key("weight", kind="string")), {}, {("a", "b"): 2}),
        (graphml(edge_with(weight=2, calls=5), key("calls")), {"weight": "Calls"}, {("a", "b"): 5}),
        (graphml(edge_with(weight="heavy"), key("weight")), {"weight": False}, {("a", "b"): 1}),
        (graphml(edge_with(value="close", year="?"), key("year", kind="int")), {}, {("a", "b"): 1}),
        (graphml(ABC + AB + '<edge source="b" target="c" directed="false"/>', default="directed"), {}, MIXED),
        (
            graphml(f'<node id="g"><graph edgedefault="directed">{ABC}{AB}</graph></node>{BC}'),
            {},
            MIXED,
        ),
        (
            graphml(
                '<node id="a"><port name="p"/></node><node id="b"/>'
                '<edge source="a" sourceport="p" target="b"/>'
            ),
            {},
            {("a", "b"): 1},
        ),
        (
            f"graph [ {GML_NODES} edge [ source 1 target 2 count 1E2 _pos NaN graphics [ width 9 ] ] ]",
            {"weight": "count"},
            {("a", "b"): 100},
        ),
        (
            f"graph [ directed 1 {GML_NODES} edge [ source 1 target 2 ] "
            "edge [ source 2 target 3 directed 0 ] ]",
            {},
            MIXED,
        ),
        (f'Creator "me" graph [ {GML_NODES} # ] "\n edge [ source 1 target 2 ] ]', {}, {("a", "b"): 1}),
        (gexf('<edge source="a" target="b" type="directed"/><edge source="b" target="c"/>'), {}, MIXED),
        (
            gexf(AB + '<edge source="b" target="c" type="mutual"/>', graph='defaultedgetype="directed"'),
            {},
            MIXED,
        ),
        (
            gexf('<edge source="a" target="b" weight="2.5"/>', f'<node id="g"><nodes>{ABC}</nodes></node>'),
            {},
            {("a", "b"): 2.5},
        ),
        (PAJEK_NODES + "*Arcs\n1 2\n*Edges\n2 3 c Blue\n", {}, MIXED),
        ("% note\n*Network x\n" + PAJEK_NODES + "*arcslist\n1 2\n*edgeslist\n2 3\n3\n", {}, MIXED),
        (PAJEK_NODES + "*Matrix\n0 1 0\n0 0 1\n0 1 0\n", {}, MIXED),
        (PAJEK_NODES + "*Arcs\n*Edges\n1 2 -0.5 w 9\n", {}, {("a", "b"): -0.5}),
        ("*Vertices 5 2\n*Matrix\n1 0 0\n0 0 2\n", {}, {(1, 3): 1, (2, 5): 2}),
        ('*Vertices 2\n1 "twin"\n2 "twin"\n*Edges\n1 2\n', {}, {(1, 2): 1}),
    ],
)
def test_the_edges_are_as_specified(edges, content, options, expected):
    assert edges(content, **options) == expected


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiDiGraph])
@pytest.mark.parametrize(
    "write",
    [
        nx.write_gml,
        nx.write_graphml,
        nx.write_pajek,
        nx.write_gexf,
        lambda graph, path: nx.write_gexf(graph, path, version="1.1draft"),
    ],
)
def test_nodes_keep_their_attributes(tmp_path, kind, write):
    rng = np.random.default_rng(0)
    names = ["Zoë", "Ann Lee", "R&D", "<b>", "alone"]
    graph = kind()
    for name in names:
        view = rng.normal()
        graph.add_node(name, party=f"of {name}", view=repr(view) if write is nx.write_pajek else view)
    graph.add_weighted_edges_from((*rng.choice(names[:-1], 2).tolist(), rng.normal()) for _ in range(20))
    write(graph, tmp_path / "net")

    found = sc.read_network(tmp_path / "net")
    assert (list(found), found.is_directed()) == (names, graph.is_directed())
    np.testing.assert_allclose(nx.to_numpy_array(found), nx.to_numpy_array(graph))
    for name, own in graph.nodes(data=True):
        assert (found.nodes[name]["party"], found.nodes[name]["view"]) == (own["party"], float(own["view"]))


def test_graphml_attributes_have_types_and_defaults(read):
    keys = (
        key("member", "node", "boolean", "false")
        + key("pos", "node", "vector_float")
        + key("age", "all", "long")
    )
    drawing = '<y:ShapeNode xmlns:y="urn:y"><y:NodeLabel>Bo</y:NodeLabel></y:ShapeNode>'
    nodes = (
        '<node id="a"><data key="member">\n True\n</data><data key="pos">0.5, 1</data></node>'
        f'<node id="b"><data key="age">7</data><data key="drawn">{drawing}</data></node>'
        '<node id="a&#x200b;"><data key="age">9</data><data key="member">1</data></node>'
    )
    assert dict(read(graphml(nodes + AB, keys)).nodes(data=True)) == {
        "a": {"member": True, "pos": "0.5, 1", "age": 9},
        "b": {"member": False, "age": 7, "label": "Bo"},
    }


def test_gml_values(read):
    values = 'a -Inf b +INF c NAN d 1e-05 e "two\nlines" f 1 f 2'
    node = f'node [ id 0 label "Zo\xeb &amp; &#321;&eacute;&x;" {values} ]'
    graph = read(f"graph [ {node} edge [ source 0 target 0 ] ]".encode("latin-1"))
    own = graph.nodes["Zoë & Łé&x;"]
    assert [own[name] for name in "abdef"] == [-np.inf, np.inf, 1e-5, "two\nlines", [1, 2]]
    assert np.isnan(own["c"])


def test_gexf_defaults_and_a_pajek_project(read):
    columns = (
        '<attributes class="node"><attribute id="0" title="view" type="float"><default>3</default>'
        "</attribute></attributes>"
    )
    nodes = '<node id="a"><attvalues><attvalue for="0" value="1.5"/></attvalues></node><node id="b"/>'
    assert dict(read(gexf(AB, nodes, columns)).nodes(data="view")) == {"a": 1.5, "b": 3}

    project = (
        "*Vertices 2 1\n1 Ann Lee 0.1 0.9 box\n2 Club\n*Edges\n1 2\n*Partition party.clu\n*Vertices 2\n4\n5\n"
    )
    assert dict(read(project).nodes(data=True)) == {
        "Ann Lee": {
            "id": 1,
            "label": "Ann Lee",
            "x": 0.1,
            "y": 0.9,
            "shape": "box",
            "bipartite": 0,
            "party": 4,
        },
        "Club": {"id": 2, "label": "Club", "bipartite": 1, "party": 5},
    }


@pytest.mark.parametrize(
    ("encoding", "name"), [("ISO-8859-2", "Łódź"), ("Shift_JIS", "東京"), ("UTF-16", "Юг")]
)
def test_the_declared_encoding_counts_unless_the_user_gives_one(read, encoding, name):
    text = '<?xml version="1.0" encoding="{}"?>' + graphml(f'<edge source="{name}" target="b"/>')
    assert name in read(text.format(encoding).encode(encoding))
    assert name in read(text.format("KOI8-R").encode(encoding), encoding=encoding)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (graphml(edge_with(calls=5), key("calls")), "weight='calls'"),
        (graphml(edge_with(value=5) + edge_with(value="NA").removeprefix(ABC)), "weight='value'"),
        (graphml(edge_with(value=5) + AB, key("value")), "1 edges without one"),
        (graphml('<node id="a"/>' + AB), "does not declare, such as 'b'"),
        (graphml(ABC + '<node id="A"/>' + AB), "only in case"),
        (
            '<?xml version="1.0" encoding="latin1"?>' + graphml('<edge source="é" target="b"/>'),
            "encoding='utf8'",
        ),
        (gexf('<edge source="a" target="b" start="2001"/>'), "times are ignored"),
        (PAJEK_NODES + "*Edges\n1 2 [1-3]\n", "times are ignored"),
        (PAJEK_NODES + '*Arcs :1 "likes"\n1 2\n*Arcs :2 "hates"\n2 3\n', "2 relations"),
    ],
)
def test_what_is_lost_or_assumed_is_said(read, content, words):
    with pytest.warns(ResultWarning, match=words):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (graphml(ABC + '<hyperedge><endpoint node="a"/></hyperedge>' + AB), {}, "hyperedges"),
        (graphml('<node id="a"><locator/></node>'), {}, "locator"),
        (graphml(AB + f"</graph><graph>{AB}"), {}, "2 graphs"),
        (graphml(edge_with(weight="heavy"), key("weight")), {}, "'heavy'"),
        (graphml(edge_with(calls=5), key("calls")), {"weight": "call"}, "Did you mean 'calls'"),
        (graphml(AB), {"source": 0, "target": 1}, "source=0 has no effect.*GraphML"),
        (graphml('<edge source="a" target="b" directed="both"/>'), {}, "true or false"),
        (
            graphml('<node id="a"><data key="k">1</data></node><node id="a "><data key="k">2</data></node>'),
            {},
            "two nodes",
        ),
        ('<?xml version="1.0" encoding="none"?>' + graphml(AB), {}, "declares the encoding 'none'"),
        ('<?xml version="1.0" encoding="cp1250"?><!DOCTYPE x [<!ENTITY a "b">]>' + gexf(AB), {}, "entities"),
        ('<!DOCTYPE x [<!ATTLIST node label CDATA "long">]>' + gexf(AB), {}, "DOCTYPE"),
        (gexf(AB)[:-5], {}, "not valid GEXF"),
        (gexf('<edge source="a" target="z"/>'), {}, "does not declare"),
        (gexf(AB), {"header": True}, "has no effect"),
        (f"graph [ {GML_NODES} ] graph [ ]", {}, "2 graphs"),
        (f"graph [ {GML_NODES} edge [ source 1 target 9 ] ]", {}, "does not declare"),
        (f"graph [ {GML_NODES} edge [ source 1 target 2 weight INF ] ]", {}, "finite"),
        (f'graph [ {GML_NODES} comment "open ]', {}, "not closed"),
        ("graph [ " + "a [ " * 5000, {}, "nested"),
        (PAJEK_NODES + "*Edges\n0 1\n", {}, "Line 6 .*from 1 to 3"),
        (PAJEK_NODES + "*Edges\n1 2 heavy\n", {}, "Line 6 .*heavy"),
        (PAJEK_NODES + "*Matrix\n0 1 0\n", {}, "3 × 3 entries"),
        (PAJEK_NODES + "*Ties\n1 2\n", {}, "not Pajek's"),
        (PAJEK_NODES * 2, {}, "2 networks"),
        (PAJEK_NODES + "*Edges\n1 2\n", {"weight": "w"}, "has no effect"),
        (f"*Vertices {10**12}\n*Edges\n1 2\n", {}, "limit"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n", {"weight": 2}, "has no effect"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_bad_file_is_refused(read, content, options, words):
    with pytest.raises(InputError, match=words):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "name", "kind"),
    [
        ("dl n=4\nformat=edgelist1 data:\n1 2\n", "net", "UCINET"),
        ("DL\nN=2\nDATA:\n0 1\n1 0\n", "net", "UCINET"),
        ('[{"source": 1, "target": 2}]', "net", "JSON"),
        ("// ties\nstrict digraph G\n{\n graph [rankdir=LR];\n a -> b;\n}\n", "net", "DOT"),
        (nx.to_graph6_bytes(nx.path_graph(3)), "net", "graph6"),
        ("Bg\n", "net.g6", "graph6"),
        ("# ties\nLEDA.GRAPH\nstring\nint\n", "net", "LEDA"),
        ("c ties\np edge 2 1\ne 1 2\n", "net", "DIMACS"),
        ("nodedef>name VARCHAR\n", "net", "GDF"),
        ("1 2 3\n2 3 4\n", "net.adjlist", "adjacency list"),
        ('<?xml version="1.0"?><graph xmlns="http://www.cs.rpi.edu/XGMML"/>', "net", "XGMML"),
        ("<!DOCTYPE html><html><body>Not found", "net.graphml", "web page"),
        (saved(np.savez, [1], [2]), "net.npz", "NumPy"),
        (saved(np.save, np.eye(2)), "net", "NumPy"),
        (pickle.dumps(nx.path_graph(3)), "net", "pickle"),
        (saved(scipy.io.savemat, {"A": np.eye(2)}), "net", "MATLAB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_another_known_format_is_refused_by_its_name(read, content, name, kind):
    with pytest.raises(InputError, match=f"is [^.]*{kind}"):
        read(content, name)


def test_names_that_begin_as_another_format_does_are_still_names(read):
    for first in ["dl", "graph", "[deleted]", "p edge"]:
        assert first in read(f"{first},ann\nann,bo\n")
    assert "graph" in read("graph tree {}\n")
