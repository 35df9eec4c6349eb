import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sctorch.coupling.random_graphs import barabasi_albert, block_graph

FILE = "coupling=network coupling.path=net.txt"
POLL = "population=survey population.path=poll.csv population.x=x population.y=y population.scale=[-1,1]"
CONFIG_MISTAKES = {
    "coupling=network": "coupling.path=FILE",
    f"{FILE} N=5": "each node is one agent",
    f"{FILE} {POLL}": "population.id=COLUMN",
    f"{FILE} coupling.normalize=degre": "Did you mean 'degree'",
    f"{FILE} coupling.directed=maybe": "true or false",
    f"{FILE} +coupling.colour=red": "no effect",
    "coupling.path=net.txt": "coupling=network",
    "coupling=erdos_renyi coupling.degree=-1": "above 0",
    "coupling=erdos_renyi model=ott_antonsen population.nodes=8": "on a network",
    "coupling=stochastic_block population=two_community mu=0.1": "coupling.ratio",
}
RUN_MISTAKES = {
    "coupling=network coupling.path=nett.txt": "net.txt",
    f"{FILE} {POLL} population.id=x": "no ids in common",
    f"{FILE} experiment=theory c=0.1": "needs global coupling",
    "coupling=erdos_renyi N=5": "at most 4",
    "coupling=barabasi_albert N=5": "coupling.m=5",
    "coupling=stochastic_block N=50": "only one",
}


@pytest.fixture
def files(cli):
    Path("net.txt").write_text("bo ann 2\nann cy 1\ncy bo -0.5\ndee ann 9\n")
    Path("poll.csv").write_text("who,x,y\ncy,0.5,0.5\neve,1,1\nann,-1,0.2\ndee,,1\nbo,0.1,-0.7\n")


@pytest.mark.parametrize(("command", "words"), (CONFIG_MISTAKES | RUN_MISTAKES).items())
def test_a_mistake_gets_a_short_error(cli, files, command, words):
    assert words in cli(command, code=1).err


def test_config_mistakes_do_not_import_torch(tmp_path):
    script = (
        "import sys; from sctorch.cli.main import main\n"
        f"print({{main(command.split()) for command in {list(CONFIG_MISTAKES)}}}, 'torch' in sys.modules)"
    )
    out = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True).stdout
    assert out.strip() == "{1} False"


def test_people_are_matched_by_id_and_the_rest_are_counted(cli, files):
    run = cli(
        f"{FILE} {POLL} population.id=who coupling.directed=true coupling.normalize=none t_end=2 kick=0"
    )
    opinion = np.array([-1 + 0.2j, 0.1 - 0.7j, 0.5 + 0.5j])  # ann, bo, cy
    heard = np.array([[0, 2, 0], [0, 0, -0.5], [1, 0, 0]])

    def rate(t, theta):
        return ((opinion + 2 * heard @ np.exp(1j * theta)) * np.exp(-1j * theta)).imag

    theta = solve_ivp(rate, (0, 2), np.angle(opinion), rtol=1e-10, atol=1e-12).y[:, -1]
    assert run.summary["r"] == pytest.approx(abs(np.exp(1j * theta).mean()), abs=1e-5)
    assert (run.summary["n_read"], run.summary["dropped"]) == (5, {"missing answer": 1, "no node": 1})
    assert run.summary["network"].items() >= {"nodes": 4, "edges": 4, "edges_used": 3}.items()
    assert "4 nodes and 4 weighted edges; directed" in run.out
    assert "1 no node" in run.out and "Dropped 1 node with" in run.out


def test_gml_ids_serve_where_labels_do_not_and_a_shift_is_noticed(cli):
    nx.write_gml(nx.path_graph("abc"), "net.txt")
    Path("poll.csv").write_text("who,x,y\n1,1,0\n2,0,1\n3,1,1\n")
    run = cli(f"{FILE} {POLL} population.id=who t_end=1")
    assert "each node's 'id'" in run.err and "count from 0" in run.err


def test_drawn_agents_fill_the_nodes_whatever_the_order_of_the_file(cli, files):
    first = cli(f"{FILE} t_end=1 kick=0").summary
    Path("net.txt").write_text("\n".join(reversed(Path("net.txt").read_text().splitlines())))
    second = cli(f"{FILE} t_end=1 kick=0 model=ott_antonsen").summary
    assert second["network"]["nodes_used"] == 4
    assert second["r"] == pytest.approx(first["r"], abs=1e-5)


@pytest.mark.parametrize("graph", ["erdos_renyi", "barabasi_albert", "stochastic_block"])
def test_a_random_graph_follows_its_seed(cli, graph):
    command = f"coupling={graph} population=two_community N=60 t_end=1 coupling.seed="
    first, again, other = (cli(f"{command}{seed}").summary["r"] for seed in (1, 1, 2))
    assert first == again != other


def test_random_graphs_have_the_edges_that_they_should():
    rng = np.random.default_rng(0)
    for n in (6, 7):
        full = block_graph(np.zeros(n, int), n - 1, 1, rng)
        assert sorted(map(sorted, zip(full.source, full.target, strict=True))) == [
            list(edge) for edge in nx.complete_graph(n).edges
        ]
    group = np.arange(100_000) % 2
    blocks = block_graph(group, 10, 0.25, rng)
    assert len(blocks.source) == pytest.approx(500_000, rel=0.01)
    assert (group[blocks.source] != group[blocks.target]).mean() == pytest.approx(0.2, abs=0.005)
    grown = barabasi_albert(2000, 3, rng)
    degree = np.bincount(np.concatenate([grown.source, grown.target]))
    assert len(grown.source) == 3 * 1997
    assert (degree == 3).mean() == pytest.approx(2 / (3 + 2), abs=0.04)
    assert np.argsort(degree)[-10:].mean() > 200


def test_congress(cli, shared_data):
    run = cli(
        "coupling=network coupling.directed=true population=survey population.id=node K=2 t_end=20 kick=0 "
        "population.x=nominate_dim1 population.y=nominate_dim2 population.scale=[-1,1]",
        f"coupling.path={shared_data}/networks/congress.edgelist",
        f"population.path={shared_data}/networks/congress_nodes.csv",
    )
    assert run.summary["r"] == pytest.approx(0.16573879, abs=1e-6)
    assert "Dropped 11 nodes with no opinion, which leaves 464 nodes and 12,896 edges" in run.out


@pytest.mark.parametrize("name", ["karate.dat", "karate.mtx", "soc-karate.mtx"])
def test_the_onset_in_the_karate_club(cli, shared_data, name):
    sides = nx.karate_club_graph().nodes(data="club")
    rows = [f"{node + 1},{1 if side == 'Officer' else -1},0" for node, side in sides]
    Path("poll.csv").write_text("\n".join(["who,x,y", *reversed(rows)]))
    run = cli(
        f"experiment=theory coupling=network coupling.normalize=none {POLL} population.id=who",
        f"coupling.path={shared_data}/networks/{name}",
    )
    assert run.summary["K_c"] == pytest.approx(0.3272554058, abs=1e-9)
    assert "34 nodes and 78 unweighted edges; undirected" in run.out
