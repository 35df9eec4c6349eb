"""Edge lists as programs write them: what is read, what is doubted, and what draws no doubt."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import sctorch as sc
from sctorch.errors import InputError, ResultWarning, on_command_line, quiet
from sctorch.readers.networks.network import load_network

pytestmark = pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")

RING = {(11, 12): 0.5, (12, 13): 2, (13, 14): 1, (11, 14): 3}
RING_LINES = "11,12,0.5\n12,13,2.0\n13,14,1.0\n14,11,3.0\n"
TRIANGLE = {("ann", "bo"): 1, ("bo", "cy"): 1, ("ann", "cy"): 1}
PATH = {(0, 1): 1, (1, 2): 1, (2, 3): 1, (3, 4): 1}
TIME_FIRST = "20 101 102\n20 103 104\n40 101 102\n60 102 103\n80 101 104\n"
YEAR_FIRST = "congress,icpsr1,icpsr2\n117,101,102\n117,102,103\n117,103,101\n"
SIGNED_TIMES = "1,2,5,1600000000\n2,3,-2,1600003600\n3,1,1,1600007200\n3,4,-9,1600010800\n"


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ('"from" "to" "weight"\n"1" 11 12 0.5\n"2" 12 13 2\n"7" 13 14 1\n"4" 14 11 3\n', {}, RING),
        ('"a" "b"\n"1" "ann" "bo"\n"2" "bo" "cy"\n"3" "cy" "ann"\n', {}, TRIANGLE),
        ('"","who","whom"\n"1","ann","bo"\n"2","bo","cy"\n"3","cy","ann"\n', {}, TRIANGLE),
        ("\tsource\ttarget\n0\t0\t1\n1\t1\t2\n2\t2\t3\n3\t3\t4\n", {}, PATH),
        (",0,1,2\n0,11,12,0.5\n1,12,13,2.0\n2,13,14,1.0\n3,14,11,3.0\n", {}, RING),
        (",0,1\n0,0,1\n1,1,2\n2,2,3\n3,3,4\n", {}, PATH),
        ("0,1,2\n" + RING_LINES, {"header": True}, RING),
        ("Ties,,\nwho,whom,calls\n" + RING_LINES, {"weight": "Calls"}, RING),
        ("# who whom calls\n" + RING_LINES, {"source": "who", "target": "whom", "weight": "calls"}, RING),
        ("weight,who,whom\n0.5,11,12\n2,12,13\n1,13,14\n3,14,11\n", {}, RING),
        ("The ties of the year 2020\nfrom to\n0 1\n1 2\n2 3\n3 4\n", {}, PATH),
        ("sponsor,cosponsor\nann,bo\nbo,cy\ncy,ann\n", {"header": True}, TRIANGLE),
        ("source,target\nann,bo\n", {"header": False}, {("source", "target"): 1, ("ann", "bo"): 1}),
        ("a b\nc d\ni j\na c\n", {}, dict.fromkeys([("a", "b"), ("c", "d"), ("i", "j"), ("a", "c")], 1)),
        ("v1 v2\nv3 v4\n", {}, {("v1", "v2"): 1, ("v3", "v4"): 1}),
        (",,ann,bo\n,,bo,cy\n,,cy,ann\n", {"source": 2, "target": 3}, TRIANGLE),
        ("ann,bo,close\nbo,cy,far\ncy,ann,far\n", {"weight": False}, TRIANGLE),
        ("5\n0 1\n1 2\n2 3\n3 4\n", {}, PATH),
        ("14 4\n" + RING_LINES.replace(",", " "), {}, RING),
        (
            TIME_FIRST,
            {"source": 1, "target": 2},
            {(101, 102): 2, (103, 104): 1, (102, 103): 1, (101, 104): 1},
        ),
        (YEAR_FIRST, {"source": "icpsr1", "target": 2}, {(101, 102): 1, (102, 103): 1, (101, 103): 1}),
        (SIGNED_TIMES, {"weight": 2}, {(1, 2): 5, (2, 3): -2, (1, 3): 1, (3, 4): -9}),
        ("1 2 1600000000\n", {"weight": 2}, {(1, 2): 1.6e9}),
        ("1 2 {'strength': 5}\n2 3 {'strength': 0.5}\n", {}, {(1, 2): 5, (2, 3): 0.5}),
        ("1 2 {'weight': 9, 'calls': 2}\n", {"weight": "calls"}, {(1, 2): 2}),
        ("1 2 {'weight': 9}\n", {"weight": 2}, {(1, 2): 9}),
        ("Север,Юг\n".encode("cp1251"), {"encoding": "cp1251"}, {("Север", "Юг"): 1}),
        ('"Ann Lee" "Ray, Bo" 2\n', {}, {("Ann Lee", "Ray, Bo"): 2}),
        ("Source,Target,Type\n1,2,Directed\n2,3,Undirected\n", {}, {(1, 2): 1, (2, 3): 1, (3, 2): 1}),
        # Names that begin as comments do, and comments that begin as names do.
        (
            "from,to,w\n#tax,ann,2\nann,bo,1\n#vote,bo,3\n",
            {},
            {("#tax", "ann"): 2, ("ann", "bo"): 1, ("#vote", "bo"): 3},
        ),
        ("#tax #vote\n#vote #war\n", {}, {("#tax", "#vote"): 1, ("#vote", "#war"): 1}),
        ("a,#b\n#b,c\n", {}, {("#b", "a"): 1, ("#b", "c"): 1}),
        ("#my ties\n#from to\nann bo\n#a longer remark\nbo cy\ncy ann\n", {}, TRIANGLE),
        ("#source,target\nann,bo\nbo,cy\n# dee,ann\ncy,ann\n", {}, TRIANGLE),
        ('#7 8\n#say "when\n0 1\n1 2\n%more ties\n2 3\n3 4\n', {}, PATH),
        # KONECT
        (
            "% bip unweighted\n% 3 2 2\n1 1\n1 2\n2 1\n",
            {},
            {("L1", "R1"): 1, ("L1", "R2"): 1, ("L2", "R1"): 1},
        ),
        ("% bip weighted\n1 1 4\t1600000000\n", {}, {("L1", "R1"): 4}),
        ("% asym multisigned\n1 2 -1 100\n2 1 1 200\n1 2 -1 300\n", {}, {(1, 2): -2, (2, 1): 1}),
    ],
)
def test_a_layout_is_read_without_doubt(edges, content, options, expected):
    assert edges(content, **options) == expected


@pytest.mark.parametrize(
    ("content", "words", "expected"),
    [
        ("5 4\n0 1\n1 2\n2 3\n3 4\n", "Line 1 .* size.*header=False", PATH),
        ("6 5\n0 1\n1 2\n2 3\n3 4\n0 2\n0 3\n", "size", {**PATH, (0, 2): 1, (0, 3): 1}),
        ("3,3\nann,bo\nbo,cy\ncy,ann\n", "size", TRIANGLE),
        ("0,1,2\n" + RING_LINES, "pandas.*header=False", RING),
        ("0,1\nann,bo\nbo,cy\ncy,ann\n", "pandas", TRIANGLE),
        ("0,1,2\n0,1,1.0\n1,2,1.0\n2,3,1.0\n3,4,1.0\n", "pandas", PATH),
        ("0,1\n" + "".join(f"0,{n}\n" for n in range(1, 30)), "pandas", {(0, n): 1 for n in range(1, 30)}),
        ("from to\n1 0 1\n2 1 2\n3 2 3\n4 3 4\n", "row names.*source=0, target=1", PATH),
        (
            "1 2 1600000000\n2 3 1600003600\n1 2 1600014400\n",
            "Column 3 .* time.*weight=2",
            {(1, 2): 2, (2, 3): 1},
        ),
        ("1 2 1600000000123\n", "time", {(1, 2): 1}),
        ("1,2,2016-11-08 10:30\n", "time", {(1, 2): 1}),
        ("1 2 20161108\n", "time", {(1, 2): 1}),
        ("1 2 1999\n2 3 2004\n", "time", {(1, 2): 1, (2, 3): 1}),
        ("".join(f"1 2 {20 * n}\n" for n in range(9)), "time", {(1, 2): 9}),
        ("20 7 8\n40 8 9\n60 9 7\n", "source=1, target=2", {(7, 20): 8, (8, 40): 9, (9, 60): 7}),
        ("who,whom,calls\n1,2,7\n", "weight='calls'", {(1, 2): 1}),
        ("1 2 {'calls': 7}\n", "weight='calls'", {(1, 2): 1}),
        ("ann,bo\n#bo,dee\nbo,cy\ncy,ann\n", "line 2 .* skipped", TRIANGLE),
        ("ann,bo\n#tax,bo\n", "line 2 are read as edges", {("ann", "bo"): 1, ("#tax", "bo"): 1}),
        ("from,to\nann,bo\nLee, Di,bo\n", "Line 3 .* more cells", {("ann", "bo"): 1, ("Di", "Lee"): 1}),
        ("1,2\n#N/A,2\n2,3\n", "#N/A", {("1", "2"): 1, ("2", "3"): 1, ("#N/A", "2"): 1}),
        ("1.2E+17,3.4E+17\n", "has rounded", {("1.2E+17", "3.4E+17"): 1}),
        (",golf,chess\nann,1,0\nbo,1,1\ncy,1,0\ndi,1,0\n", "two modes", {(0, 1): 3, (1, 1): 1}),
        ("ann,bo\nAnn,bo\n", "only in case", {("ann", "bo"): 1, ("Ann", "bo"): 1}),
        ("% sym dynamic\n2 1 -1 9\n1 2 +1 5\n2 3 +1 6\n", "added and removed", {(2, 3): 1}),
    ],
)
def test_a_doubtful_layout_says_how_it_was_read(edges, content, words, expected):
    with pytest.warns(ResultWarning, match=words):
        assert edges(content) == expected


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (YEAR_FIRST, {}, "source='icpsr1', target='icpsr2'"),
        ("year,who,whom\n2016,ann,bo\n2017,bo,cy\n", {}, "source='who', target='whom'"),
        ("2016 ann bo\n2017 bo cy\n", {}, "source=1, target=2"),
        (SIGNED_TIMES, {}, "weight=2"),
        ("Ann Lee Bo Chan {}\nBo Chan Cy Dunn {}\n", {}, "names have spaces"),
        ("Ann Lee Bo Chan\nBo Chan Cy Dunn\n", {"weight": False}, "names have spaces"),
        ("Ann Bo\nBo Cy Dunn\n", {}, "names have spaces"),
        ("Ann Bo\n" * 300 + "Bo Cy Dunn\n", {}, "names have spaces"),
        ("source target\nAnn Bo\nBo Cy Dunn\n", {}, "names have spaces"),
        ("ann,bo,1\nbo,cy,1\n#tax,ann,many\nann,#tax,1\n", {}, "Line 3 .*many"),
        ("source,weight\nann,1\n", {}, "lacks a column"),
        pytest.param("1," * 30_000 + "\n1,2\n", {}, "30,001 cells", id="one long line"),
        ("ann,\u200b\n", {}, "invisible"),
        (YEAR_FIRST, {"source": "icpsr", "target": "icpsr2"}, "no column 'icpsr'. Did you mean"),
        (TIME_FIRST, {"source": 1, "target": 3}, "nothing in column 3"),
        (TIME_FIRST, {"source": 1, "target": 1}, "serve twice"),
        (TIME_FIRST, {"weight": 0}, "serve twice"),
        (TIME_FIRST, {"source": 1}, "together"),
        (TIME_FIRST, {"source": -1, "target": 1}, "source=-1 is not allowed"),
        (TIME_FIRST, {"weight": True}, "weight=True is not allowed"),
        (TIME_FIRST, {"header": "yes"}, "header='yes' is not allowed"),
        (TIME_FIRST, {"weight": "calls", "header": False}, "no column is named"),
        (TIME_FIRST, {"sheet": 0}, "sheet=0 has no effect"),
        (TIME_FIRST, {"encoding": "klingon"}, "not known"),
    ],
)
def test_what_cannot_be_decided_is_refused(read, content, options, words):
    with pytest.raises(InputError, match=words):
        read(content, **options)


def test_advice_on_the_command_line_names_the_keys(read):
    with on_command_line(), pytest.raises(InputError, match="coupling.source=icpsr1 coupling.target=icpsr2"):
        read(YEAR_FIRST)


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek, None])
def test_an_id_has_one_spelling_in_every_format(tmp_path, write):
    pairs = [("Cy\u00a0Dunn", "Zoe\u0308"), ("\u200bann", "Zoe\u0308")]
    if write is None:
        pairs.append(("Cy Dunn\u200e", "ann"))
        pd.DataFrame(pairs, columns=["from", "to"]).to_csv(tmp_path / "net", index=False)
    else:
        write(nx.Graph(pairs), tmp_path / "net")
    assert set(sc.read_network(tmp_path / "net")) == {"Cy Dunn", "Zoë", "ann"}


def clean_edges(rng):
    """A graph of one of the usual kinds, sorted or shuffled, counted from 0 or 1, and perhaps weighted."""
    n = int(rng.choice([3, 4, 5, 6, 8, 12, 30, 100]))
    seed = int(rng.integers(2**31))
    kinds = [
        lambda: nx.gnm_random_graph(n, int(rng.integers(2, 2 * n)), seed),
        lambda: nx.barabasi_albert_graph(n, 1, seed),
        lambda: nx.bipartite.gnmk_random_graph(n, n, 2 * n, seed),
        lambda: nx.path_graph(n),
        lambda: nx.star_graph(n),
        lambda: nx.cycle_graph(n),
    ]
    ends = np.array(kinds[rng.integers(len(kinds))]().edges) + rng.integers(2)
    if rng.random() < 0.3:
        rng.shuffle(ends)
    table = pd.DataFrame(ends)
    weights = [
        None,
        None,
        rng.integers(1, 6, len(ends)),
        rng.integers(1, 100, len(ends)),
        rng.random(len(ends)),
    ]
    chosen = weights[rng.integers(len(weights))]
    return table if chosen is None else table.assign(weight=chosen)


def test_clean_files_raise_no_false_alarm(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(200):
        table = clean_edges(rng)
        table.to_csv(tmp_path / "net.txt", sep=rng.choice([" ", ",", "\t"]), header=False, index=False)
        with quiet() as alarms:
            network = load_network(tmp_path / "net.txt", directed=True)
        assert alarms == [], table
        found = np.column_stack(
            [network.nodes[network.source], network.nodes[network.target], network.weight]
        )
        expected = table.assign(weight=table.get("weight", 1)).sort_values([0, 1])
        np.testing.assert_allclose(found, expected)
