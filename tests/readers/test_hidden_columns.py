"""Values that stand outside a table's plain cells: in merged ones, in an index, or on a network's nodes."""

import io
import sys

import networkx as nx
import openpyxl
import pandas as pd
import pytest

import sctorch as sc
from sctorch.readers.tables import merged_cells
from sctorch.readers.tables.buffers import arrow_buffer

POLL = pd.DataFrame({"id": [3, 5, 7, 9], "x": [1, 7, 2, 6], "y": [2, 6, 2, 5], "g": [*"aabb"]})


def read(source, **options):
    return sc.read_survey(source, "x", "y", scale=[1, 7], **options)


def test_a_multiindex_in_a_workbook_loses_no_rows(tmp_path):
    with pd.ExcelWriter(tmp_path / "poll.xlsx") as book:
        pd.DataFrame({"note": ["None"]}).to_excel(book, sheet_name="Notes")
        POLL.set_index(["g", "id"]).to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    assert read(tmp_path / "poll.xlsx", id="id", where={"g": "a"}).ids.tolist() == [3, 5]


def test_a_merge_fills_only_its_own_rows_and_adds_none(tmp_path):
    book = openpyxl.Workbook()
    for row in ["x", "y", "g"], [], [1, 2, "a"], [7, 6], [2, 2], [6, 5, "b"]:
        book.active.append(row)
    for cells in "C1:C2", "C3:C4", "A6:A7", "B6:B7", "C6:C7":
        book.active.merge_cells(cells)
    book.save(tmp_path / "poll.xlsx")
    people = read(tmp_path / "poll.xlsx", group="g")
    assert (people.group.tolist(), people.dropped) == ([0, 0, 1], {"no group": 1})


def test_a_merge_is_found_across_the_end_of_a_chunk():
    xml = b" " * (2**20 - 15) + b'<x:mergeCell ref="B2:C9"/><t>mergeCell ref="A1:A2"</t>'
    assert merged_cells.merges_in(io.BytesIO(xml)) == {merged_cells.Merge(place=1, top=2, bottom=9)}


@pytest.mark.parametrize(
    "frame",
    [
        POLL.set_index(["g", "id"]),
        POLL.set_index("id", drop=False),
        POLL.drop(columns="id").set_index(pd.RangeIndex(3, 10, 2, name="id")),
    ],
)
def test_named_levels_of_an_index_are_columns(frame, tmp_path):
    frame.to_parquet(tmp_path / "poll.parquet")
    for source in frame, tmp_path / "poll.parquet":
        assert read(source, id="id", where={"g": "b"}).ids.tolist() == [7, 9]
        assert "id" in sc.codebook(source).index


@pytest.fixture
def graph():
    graph = nx.Graph(["pq", "qr"])
    nx.set_node_attributes(graph, {"p": "1", "q": "7", "r": "1"}, "lean")
    return graph


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek])
def test_a_networks_file_is_the_table_of_its_nodes(write, graph, tmp_path):
    write(graph, tmp_path / "ties")
    people = sc.read_survey(tmp_path / "ties", "lean", scale=[1, 7])
    assert (people.ids.tolist(), people.phi.cos().tolist()) == ([*"pqr"], [-1, 1, -1])
    assert sc.codebook(tmp_path / "ties").loc["lean", "values"] == "1 (2); 7 (1)"


def test_the_command_lists_the_attributes_of_nodes(graph, cli):
    nx.write_gml(graph, "ties.gml")
    assert "1 (2); 7 (1)" in cli("experiment=codebook population=nodes coupling.path=ties.gml").out


def test_arrow_holds_nothing_of_pythons():
    data = bytes(range(100))
    n_references = sys.getrefcount(data)
    buffer = arrow_buffer(data, memoryview(data)[:2])
    assert sys.getrefcount(data) == n_references
    assert buffer.to_pybytes() == data + b"\0\1"
