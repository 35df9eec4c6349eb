"""Adjacency matrices, workbooks and data sets."""

import io

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from sctorch import read_network
from sctorch.errors import InputError, ResultWarning

pytestmark = pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")

NAMES = ["ann", "bo", "cy", "di"]
MATRIX = np.array([[0, 1, 0, 2], [1, 0, 1, 0], [0, 1, 0, 1], [2, 0, 1, 0]])
FRAME = pd.DataFrame(MATRIX, NAMES, NAMES)
NAMED = {("ann", "bo"): 1, ("ann", "di"): 2, ("bo", "cy"): 1, ("cy", "di"): 1}
NUMBERED = {(0, 1): 1, (0, 3): 2, (1, 2): 1, (2, 3): 1}
LIST = [["from", "to", "weight"], *([u, v, weight] for (u, v), weight in NAMED.items())]
AS_MATRIX = {"source": "rows", "target": "columns"}


def workbook(**sheets):
    book = openpyxl.Workbook()  # whose first sheet stays empty
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (FRAME.to_csv(), NAMED),
        (FRAME.to_csv(index_label="name", sep="\t"), NAMED),
        (FRAME.to_csv(index_label=False, sep=" "), NAMED),
        (FRAME.to_csv(index=False), NAMED),
        (FRAME.to_csv(header=False), NAMED),
        (FRAME.iloc[:, ::-1].to_csv(), NAMED),
        ("Who knows whom\n" + FRAME.to_csv().replace(",0", ","), NAMED),
        (";ann;bo\nann;x;0,5\nbo;0,5;-\n", {("ann", "bo"): 0.5}),
        (",a,b\na,FALSE,TRUE\nb,TRUE,FALSE\n", {("a", "b"): 1}),
        ('"","X7","X9"\n"7",0,3\n"9",3,0\n', {(7, 9): 3}),
        (",i,j,k\ni,0,1,0\nj,1,0,0\nk,0,0,0\n", {("i", "j"): 1}),
        (pd.DataFrame(MATRIX).to_csv(), NUMBERED),
        ("Who knows whom\n\n" + pd.DataFrame(MATRIX).to_csv(index=False, header=False), NUMBERED),
        (pd.DataFrame(MATRIX).to_csv(index=False), NUMBERED),
        (pd.DataFrame(MATRIX).to_csv(index_label=False, sep=" "), NUMBERED),
        (pd.DataFrame(MATRIX).to_csv(index=False, header=False, sep=" ", float_format="%e"), NUMBERED),
        (pd.DataFrame(MATRIX).to_csv(index=False, header=False, sep="\t").replace("0", ""), NUMBERED),
    ],
)
def test_each_form_of_matrix_gives_its_edges(edges, content, expected):
    assert edges(content) == expected


@pytest.mark.parametrize("n", [4, 7, 60])
def test_what_numpy_saves_comes_back_either_way_round(read, n):
    rng = np.random.default_rng(n)
    matrix = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.5)
    stream = io.BytesIO()
    np.savetxt(stream, matrix)
    with pytest.warns(ResultWarning, match="rows influencing columns.*source='columns', target='rows'"):
        graph = read(stream.getvalue())
    np.testing.assert_array_equal(nx.to_numpy_array(graph), matrix)
    reverse = read(stream.getvalue(), source="columns", target="rows")
    np.testing.assert_array_equal(nx.to_numpy_array(reverse), matrix.T)


def test_a_small_square_is_read_as_it_is_likelier_or_as_asked(edges):
    square = "0 1 2\n1 0 3\n2 3 0\n"
    with pytest.warns(ResultWarning, match="3 × 3 matrix.*source=0, target=1"):
        assert edges(square) == {(0, 1): 1, (0, 2): 2, (1, 2): 3}
    assert edges(square, directed=True, source=0, target=1) == {(0, 1): 2, (1, 0): 3, (2, 3): 0}
    assert edges("1 2\n2 3\n") == {(1, 2): 1, (2, 3): 1}
    assert edges("1 2\n2 3\n", **AS_MATRIX) == {(0, 0): 1, (0, 1): 2, (1, 1): 3}
    assert edges("rows,columns\n1,2\n2,3\n", **AS_MATRIX) == {(1, 2): 1, (2, 3): 1}
    with pytest.warns(ResultWarning, match="read as 3 edges, but could be"):
        assert edges(",0,1,2\n0,5,6,1\n1,6,7,2\n2,7,5,3\n") == {(5, 6): 1, (6, 7): 2, (5, 7): 3}


def test_numbers_along_the_sides_may_be_labels_or_entries(edges):
    square = ",5,3,4\n5,,1,\n3,1,,2\n4,,2,\n"
    with pytest.warns(ResultWarning, match="taken for labels.*header=False"):
        assert edges(square) == {(3, 5): 1, (3, 4): 2}
    assert edges(square, header=False) == {(0, 1): 5, (0, 2): 3, (0, 3): 4, (1, 2): 1, (2, 3): 2}


def test_half_a_matrix_and_missing_entries(edges):
    half = pd.DataFrame(np.triu(MATRIX), NAMES, NAMES).to_csv()
    assert edges(half, directed=False) == NAMED
    assert edges(FRAME.to_csv(), weight=False) == dict.fromkeys(NAMED, 1)
    with pytest.warns(ResultWarning, match="2 missing entries"):
        assert edges(",a,b,c\na,NA,1,NA\nb,1,NA,0\nc,NA,0,NA\n") == {("a", "b"): 1}


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (FRAME.set_axis(list("wxyz")).to_csv(), {}, "different nodes"),
        (pd.DataFrame(MATRIX, index=[5, 6, 7, 8]).to_csv(), {}, "different nodes"),
        (FRAME.iloc[:2].to_csv(), {}, "two modes"),
        ("0,,1\n,,\n1,,0\n", AS_MATRIX, "empty column"),
        (FRAME.iloc[:2].to_csv(), AS_MATRIX, "not a square matrix"),
        (",a,b\na,0,many\nb,1,0\n", {}, "Line 2 .*many"),
        (FRAME.rename(index={"di": "cy"}, columns={"di": "cy"}).to_csv(), {}, "'cy' twice"),
        (FRAME.to_csv(), {**AS_MATRIX, "weight": 2}, "weight=2 has no effect"),
        (",a,b\na,0,0\nb,0,0\n", {}, "no edges"),
    ],
)
def test_a_bad_matrix_is_refused(read, content, options, words):
    with pytest.raises(InputError, match=words):
        read(content, **options)


def test_a_workbook_holds_a_list_or_a_matrix(edges):
    labelled = [[None, *NAMES], *([name, *row] for name, row in zip(NAMES, MATRIX.tolist(), strict=True))]
    book = workbook(Notes=[["Made up"]], Ties=[["Title"], [], *LIST], Labelled=labelled, Bare=MATRIX.tolist())
    assert edges(book) == edges(book, sheet="labelled") == NAMED
    assert edges(book, sheet=4) == NUMBERED
    with pytest.warns(ResultWarning, match="only 'First' is read.*sheet='Second'"):
        assert edges(workbook(First=[[None, 1.0, 2], [None, 2, 3]], Second=[[3, 4]])) == {
            (1, 2): 1,
            (2, 3): 1,
        }

    for options, words in [
        ({"sheet": "Tie"}, "Did you mean 'Ties'"),
        ({"sheet": "Notes"}, "no row holds two nodes"),
        ({"encoding": "cp1251"}, "has no effect"),
    ]:
        with pytest.raises(InputError, match=words):
            edges(book, **options)
    with pytest.raises(InputError, match="damaged"):
        edges(book[:-100])


def test_parquet_and_stata_hold_a_list(edges):
    frame = pd.DataFrame(LIST[1:], columns=["ego", "alter", "weight"])
    assert edges(frame.assign(tags=[["a"]] * 4).to_parquet()) == NAMED
    with pytest.raises(InputError, match="header=True has no effect"):
        edges(frame.to_parquet(), header=True)

    stream = io.BytesIO()  # each column has codes of its own, and only the labels agree
    frame.astype({"ego": "category", "alter": "category"}).to_stata(stream, write_index=False)
    assert edges(stream.getvalue()) == NAMED


def test_a_source_that_is_merged_down_its_edges(tmp_path):
    ties = pd.DataFrame({"source": ["a", "a", "b"], "target": ["b", "c", "c"], "weight": [1, 2, 3]})
    ties.set_index(["source", "target"]).to_excel(tmp_path / "ties.xlsx")
    found = read_network(tmp_path / "ties.xlsx").edges(data="weight")
    assert sorted(found) == [("a", "b", 1), ("a", "c", 2), ("b", "c", 3)]
