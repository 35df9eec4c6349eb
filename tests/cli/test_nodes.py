"""Opinions from a network's own file, and what becomes of its neutral nodes."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.errors import ResultWarning, quiet

LEANS = {"a": "l", "b": "l", "m": "n", "n": "n", "y": "c", "z": "c", "unknown": None}
BOOKS = "population=nodes coupling.path=books.gml population.x=value population.scale=[l,n,c]"


@pytest.fixture
def graph(cli):
    graph = nx.Graph(["ab", "am", "bm", "mn", "ny", "yz", "az", ("z", "unknown")])
    nx.set_node_attributes(graph, {node: lean for node, lean in LEANS.items() if lean}, "value")
    nx.write_gml(graph, "books.gml")
    return graph


def test_nodes_run_from_their_one_file(cli, graph):
    run = cli(f"{BOOKS} population.midpoint=keep coupling.normalize=none t_end=2 kick=0 keep_agents=true")
    agents = pd.read_csv(run.folder / "agents.csv")
    assert agents["value_before"].tolist() == ["lnc".index(LEANS[node]) + 1 for node in agents["id"]]
    assert abs(np.exp(1j * agents["phi"]).sum()) < 1e-12

    heard = nx.to_numpy_array(graph, agents["id"].tolist())
    anchor = agents["value_before"].to_numpy() - 2

    def rate(t, theta):
        return ((anchor + 2 * heard @ np.exp(1j * theta)) * np.exp(-1j * theta)).imag

    theta = solve_ivp(rate, (0, 2), agents["phi"], rtol=1e-10, atol=1e-12).y[:, -1]
    assert agents["theta"].to_numpy() == pytest.approx(theta, abs=1e-5)


def test_the_loss_of_neutral_nodes_is_told(cli, graph):
    told = "the 2 at the midpoint cut 3 ties to the others, and leaves 1 between opposed"
    run = cli(f"{BOOKS} t_end=1")
    assert "Dropped 2 nodes at the midpoint and 1 node with no opinion" in run.out
    assert told in run.err and "population.midpoint=keep" in run.err
    assert run.summary["network"]["nodes_neutral"] == 2

    books = sc.read_survey(graph, "value", scale=["l", "n", "c"])
    with pytest.warns(ResultWarning, match=told):
        sc.simulate(sc.AgentModel(books, sc.NetworkCoupling(graph)), 1)


def test_neutral_people_cancel_among_those_who_have_a_node():
    poll = pd.DataFrame({"who": range(7), "x": [1, -1, 0, 0, 0, 0, 0], "w": [1, 1, 2, 3, 4, 5, 6]})
    people = sc.read_survey(poll, "x", scale=[-1, 1], id="who", weight="w", midpoint="keep").among(range(5))
    assert abs(people.mean((1j * people.phi).exp())) < 1e-12


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("population=nodes", "coupling.path=FILE"),
        ("population=nodes coupling=global", "use population=survey"),
        ("population=nodes coupling.path=books.gml", "'label', 'value'"),
        (BOOKS.replace("=value", "=valeu"), "nodes of books.gml has no column 'valeu'"),
        (BOOKS.replace("books.gml", "plain.txt"), "have no attributes"),
    ],
)
def test_a_mistake_names_its_fix(cli, graph, command, words):
    Path("plain.txt").write_text("a b\nb c\n")
    assert words in cli(command, code=1).err


def test_columns_of_an_edge_list_are_keys(cli):
    Path("ties.csv").write_text("year,who,whom,since\n2020,a,b,5\n2021,b,c,7\n")
    run = cli(
        "coupling=network coupling.path=ties.csv coupling.source=who coupling.target=2 coupling.weight=false"
    )
    assert run.summary["network"].items() >= {"nodes": 3, "edges": 2, "weighted": False}.items()


def test_political_books(cli, shared_data):
    command = BOOKS.replace("books.gml", f"{shared_data}/networks/polbooks.gml") + " experiment=sweep K=10"
    without = cli(command)
    assert without.summary["r"] == pytest.approx(0.24, abs=0.005)
    assert "cut 58 ties to the others, and leaves 12 between" in without.err
    assert cli(command, "population.midpoint=keep").summary["r"] == pytest.approx(0.49, abs=0.005)


def test_political_blogs(cli, shared_data):
    path = f"coupling.path={shared_data}/networks/polblogs.gml"
    run = cli(
        "population=nodes population.x=value population.scale=[0,1] population.group=value t_end=1", path
    )
    assert run.summary["n_used"] == run.summary["network"]["nodes_used"] == 1490


def test_two_numberings_of_the_nodes_are_told_apart(cli):
    """As igraph writes a path whose nodes are named 2, 0 and 1."""
    nodes = "".join(f'node [ id {place} name "{name}" ] ' for place, name in enumerate("201"))
    Path("path.gml").write_text(f"graph [ {nodes} edge [ source 0 target 1 ] edge [ source 1 target 2 ] ]")
    with pytest.warns(ResultWarning, match="give node='name'"):
        sc.read_network("path.gml")
    with quiet() as caveats:
        assert sorted(sc.read_network("path.gml", node="name")[0]) == [1, 2]
        assert sorted(sc.read_network("path.gml", node="id")[0]) == [1]
    assert not caveats
    assert (
        "Did you mean 'name'" in cli("coupling=network coupling.path=path.gml coupling.node=nam", code=1).err
    )


def test_what_r_writes_for_a_round_id_and_for_nobody(cli):
    Path("ties.csv").write_text('"from","to"\n99999,1e+05\n100000,100001\n')
    Path("poll.csv").write_text('"id","x"\n99999,1\n1e+05,-1\n100001,1\n')
    assert list(sc.read_network("ties.csv")) == [99999, 100000, 100001]
    assert sc.read_survey("poll.csv", "x", scale=[-1, 1], id="id").ids.tolist() == [99999, 100000, 100001]
    Path("ties.csv").write_text('"from","to"\n"a","b"\n"c",NA\n"d",NA\n')
    with pytest.warns(ResultWarning, match="a node named NA"):
        sc.read_network("ties.csv")


@pytest.mark.parametrize(("own", "node"), [(1001, "01001"), ("Ann", "ann")])
def test_an_id_that_just_misses_its_node_is_pointed_out(own, node):
    with pytest.warns(ResultWarning, match=f"{own!r} does not match {node!r}"):
        assert len(sc.Population(1, [0, 1], ids=[own, "bo"]).among([node, "bo"])) == 1
