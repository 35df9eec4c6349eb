import gzip

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import sctorch as sc
from sctorch.errors import InputError, ResultWarning, quiet

pytestmark = pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")

PATH = {(1, 2): 0.5, (2, 3): 2.0}
BANNER = "%%MatrixMarket matrix coordinate real "
NODES = "node [ id 1 ] node [ id 2 ] node [ id 3 ]"


def weights(graph):
    return {(u, v): w for u, v, w in graph.edges(data="weight")}


@pytest.mark.parametrize(
    "content",
    [
        "1 2 0.5\n2 3 2",
        "# ties\n\n  1   2\t0.5  # first\r\n% more\r\n2 3 2\r\n",
        "1 2 0,5\n2 3 2\n",
        "1;2;0,5\n2;3;2\n;;\n",
        'sep=,\n"Source", "Target" ,Weight\n1, 2, 0.5\n2, 3, 2\n',
        "Ties in 2020\n\nid,weight,to,from\n7,0.5,2,1\n8,2,3,2\n",
        "who whom weight\n1 2 0.5\n2 3 2\n",
        "from,to,weight\n1,2,0.5\nfrom,to,weight\n2,3,2\n",
        "# links from to\n1 2 0.5\n2 3 2\n",
        "# weight source target\n0.5 1 2\n2 2 3\n",
        "1 2 {'weight': 0.5}\n2 3 {'note': \"'weight': 9\", 'weight': np.float64(2.0)}\n",
        "1.0e+00 2.0e+00 5.0e-01\n2.0e+00 3.0e+00 2.0e+00\n",
        "1 2 0.5\n2 1 0.5\n2 3 2\n3 2 2\n",
        "1 2 0.25\n1 2 0.25\n2 3 2\n",
        "% sym positive\n1 2 0.5 1999\n2 3 2 2001\n",
        "1 2 0.5\n2 3 2\n".encode("utf-16"),
        gzip.compress(b"1 2 0.5\n2 3 2\n", mtime=0),
        BANNER + "symmetric\n% note\n3 3 2\n2 1 0.5\n3 2 2\n",
        "3 3 2\n2 1 0.5\n3 2 2\n",
        f"graph [ {NODES} edge [ source 1 target 2 value 5e-1 ] edge [ source 3 target 2 value 2 ] ]",
        '<graphml><key id="w" for="edge" attr.name="Weight" attr.type="double"><default>2</default></key>'
        '<graph edgedefault="undirected"><edge source="1" target="2"><data key="w">0.5</data></edge>'
        '<edge source="2" target="3"/></graph></graphml>',
    ],
)
def test_each_form_gives_the_same_graph(read, content):
    graph = read(content)
    assert not graph.is_directed()
    assert weights(graph) == PATH


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_edgelist])
def test_what_networkx_writes_comes_back(tmp_path, kind, write):
    rng = np.random.default_rng(0)
    graph = kind()
    names = ["Zoë", "NA", "${x}", "007", "u", "v"]
    graph.add_weighted_edges_from((*rng.choice(names, 2).tolist(), rng.normal()) for _ in range(40))
    write(graph, tmp_path / "net")
    is_list = write is nx.write_edgelist
    with quiet() as caveats:
        found = sc.read_network(tmp_path / "net", graph.is_directed() if is_list else None)
    assert ["a node named NA" in caveat for caveat in caveats] == [True] * is_list
    assert found.is_directed() == graph.is_directed()
    np.testing.assert_allclose(nx.to_numpy_array(found, names), nx.to_numpy_array(graph, names))


@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("mirror", [0, 1, -1])
def test_what_scipy_writes_comes_back_with_its_isolated_node(tmp_path, form, mirror):
    matrix = np.array([[1, 2, 0, 0], [0, 0, -3, 0], [0.5, 0, 0, 0], [0, 0, 0, 0]])
    matrix = matrix + mirror * matrix.T
    scipy.io.mmwrite(tmp_path / "net.mtx", form(matrix))
    graph = sc.read_network(tmp_path / "net.mtx")
    assert graph.is_directed() == (mirror != 1)
    np.testing.assert_array_equal(nx.to_numpy_array(graph, [1, 2, 3, 4]), matrix)


def test_ids_are_names_and_not_places(read):
    assert set(read("0 1000000000000\n")) == {0, 10**12}
    assert set(read('Ann Lee,"Ray, Bo"\nAnn Lee,7\n')) == {"Ann Lee", "Ray, Bo", "7"}
    assert len(read("u v\nv w\n").edges) == 2


@pytest.mark.parametrize("content", ["1 2\n2 1\n2 3\n", "1 2 1\n2 1 3\n"])
def test_signs_of_direction_are_kept_with_a_warning(read, content):
    with pytest.warns(ResultWarning, match="taken as directed"):
        graph = read(content)
    assert weights(graph) == weights(read(content, directed=True))
    assert len(graph.edges) == content.count("\n")


def test_the_user_or_the_file_can_state_the_direction(read):
    assert read("# Directed graph: votes\n1 2\n").is_directed()
    assert read("Source,Target,Type\n1,2,Directed\n").is_directed()
    assert weights(read("1 2\n2 1\n2 3\n3 3\n", directed=False)) == {(1, 2): 1, (2, 3): 1, (3, 3): 1}
    both = read(BANNER + "symmetric\n2 2 2\n2 1 3\n2 2 5\n", directed=True)
    assert weights(both) == {(1, 2): 3, (2, 1): 3, (2, 2): 5}
    with pytest.warns(ResultWarning, match="mean"):
        assert weights(read("1 2 1\n2 1 3\n", directed=False)) == {(1, 2): 2}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("person,friend\nann,bo\nbo,cy\n", "If it is a header"),
        ("source,target,year\n1,2,1999\n", "another column"),
        ("1 2\n2 3\nThe end\n3 4\n", "apart from"),
        ("a,b\n#b,c\nc,a\n", "skipped as comments"),
    ],
)
def test_a_doubtful_reading_draws_a_warning(read, content, words):
    with pytest.warns(ResultWarning, match=words):
        read(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (bytes(range(256)), "not a text file.*edge list"),
        ("# nothing\n", "no edges"),
        ("source,target\n", "no edges"),
        ("target,weight\n1,2\n", "lacks a column"),
        ("1\n2\n", "two nodes"),
        ("1 2 0.5\n\n2 3\n", "Line 3 "),
        ("1 2\n" * 300 + "1 2 3\n", "line 301 "),
        ("1 2 1\n2 3 heavy\n", "Line 2 .*heavy"),
        ("1 2 1\n2 3 inf\n", "finite"),
        ("1 2 {'weight': 0.5}\n2 3 {'wei", "Line 2 "),
        ("1 2 {'weight': open('made', 'w')}\n", "gives no weight"),
        ("source,target,weight,weight\n1,2,3,4\n", "more than one column"),
        ("0 1 1 0\n1 0 0 0\n1 0 0 1\n", "square matrix"),
        ('{"nodes": [], "links": []}', "JSON"),
        (BANNER + "general\n3 3 2\n1 2 1\n", "promises 2 "),
        (BANNER + "general\n3 4 1\n1 2 1\n", "square"),
        (BANNER + "general\n3 3 1\n0 2 1\n", "Line 3 .*outside"),
        (BANNER + f"general\n{10**12} {10**12} 1\n1 2 1\n", "limit"),
        (BANNER + f"general\n3 3 {10**12}\n1 2 1\n", "promises"),
        (f"graph [ {NODES} edge [ source 1", "not valid GML"),
        (f"graph [ {NODES} {NODES} ]", "duplicated"),
        (f"graph [ {NODES} ]", "no edges"),
        ("graph [ ]", "no edges"),
        ("<graphml><graph><node id='1'/>", "not valid GraphML"),
        ("<graphml><graph><node id='1'/><node id='1'/></graph></graphml>", "repeated"),
        ('<!DOCTYPE graphml [<!ENTITY a "aa">]><graphml>&a;</graphml>'.encode("utf-16"), "entities"),
        ("<?xml version='1.0'?><svg/>", "not GraphML"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_input_is_refused(read, tmp_path, monkeypatch, content, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words):
        read(content)
    assert [path.name for path in tmp_path.iterdir()] == ["net.txt"]


@pytest.mark.parametrize("name", ["karate.dat", "karate.mtx", "soc-karate.mtx"])
def test_the_karate_club(shared_data, name):
    graph = sc.read_network(shared_data / "networks" / name)
    club = nx.karate_club_graph()
    assert not graph.is_directed()
    assert weights(graph) == {(u + 1, v + 1): 1 for u, v in club.edges}
    phi = [np.pi * (side == "Officer") for _, side in club.nodes(data="club")]
    population = sc.Population(1, phi, ids=np.arange(1, 35))
    K_c = sc.theory.network_critical_coupling(population, sc.NetworkCoupling(graph, normalize="none"))
    assert float(K_c) == pytest.approx(0.3272554058, abs=1e-9)


def test_the_political_books_and_blogs(shared_data):
    books = sc.read_network(shared_data / "networks" / "polbooks.gml")
    blogs = sc.read_network(shared_data / "networks" / "polblogs.gml")
    assert (len(books), len(books.edges), books.is_directed()) == (105, 441, False)
    assert sum(side == "l" for _, side in books.nodes(data="value")) == 43
    assert (len(blogs), len(blogs.edges), blogs.is_directed()) == (1490, 19089 - 65, True)
    assert (blogs.size("weight"), nx.number_of_selfloops(blogs)) == (19089, 3)


def test_congress(shared_data):
    folder = shared_data / "networks"
    with pytest.warns(ResultWarning, match="taken as directed"):
        graph = sc.read_network(folder / "congress.edgelist")
    assert (len(graph), len(graph.edges)) == (475, 13289)
    people = sc.read_survey(
        folder / "congress_nodes.csv", "nominate_dim1", "nominate_dim2", scale=[-1, 1], id="node"
    )
    with quiet():
        run = sc.simulate(sc.AgentModel(people, sc.NetworkCoupling(graph, K=2)), t_end=20)
    assert run.r[[0, -1]].tolist() == pytest.approx([0.05192748, 0.16573879], abs=1e-6)
