"""The rules by which answers become agents."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sctorch import read_survey
from sctorch.errors import InputError, ResultWarning
from sctorch.readers.example import EXAMPLE

pytestmark = pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")
WORDS = ["Disagree", "Neutral", "Agree"]


def read(a, b=None, *, columns=None, **options):
    frame = pd.DataFrame({"a": a, "b": a if b is None else b, **(columns or {})})
    return read_survey(frame, "a", "b", **options)


def anchors(population):
    return population.rho.numpy() * np.exp(1j * population.phi.numpy())


def r0(population):
    return abs(population.weight.numpy() @ np.exp(1j * population.phi.numpy()))


def test_a_scale_maps_its_ends_to_minus_and_plus_one_and_can_be_reversed():
    population = read([1, 7, 4, 5.5], [0, 10, 10, 5], scale=[1, 7], y_scale=[10, 0])
    assert anchors(population) == pytest.approx([-1 + 1j, 1 - 1j, -1j, 0.5])
    assert population.dropped == {}


def test_words_are_evenly_spaced_in_any_case_and_with_any_code():
    population = read(["agree. ", "1. DISAGREE", "Neutral (2)"], ["Agree"] * 3, scale=WORDS)
    assert anchors(population) == pytest.approx([1 + 1j, -1 + 1j, 1j])


def test_a_longer_list_of_numbers_is_the_order_of_the_codes():
    assert anchors(read([1, 2, 3, 4], [2] * 4, scale=[1, 3, 2])).real == pytest.approx([-1, 1, 0], abs=1e-15)


def test_99_is_missing_on_one_scale_and_an_answer_on_another():
    assert len(read([1, 7, 99], scale=[1, 7])) == 2
    assert len(read([1, 7, 99], scale=[0, 100])) == 3
    assert len(read([1, 7, 99], scale=[0, 100], missing=[99])) == 2
    assert len(read(["1", "7", "99. Refused"], scale=[0, 100], missing=99)) == 2
    assert len(read(["1", "7", "99. Refused"], scale=[0, 100], missing="refused")) == 2


def test_each_dropped_row_is_counted_once_under_its_first_reason():
    columns = {
        "w": [1, 3, 2, 2, 2, 0, 0, None, 1, 1, 1],
        "g": ["b", "a", "a", "a", "a", "a", "a", "a", " ", "a", "a"],
        "who": [*"zyxwv", "c", "d", "e", "f", None, "g"],
    }
    answers = [1, 7, 2, 3, 5, None, 1, 1, 1, 1, 4]
    with pytest.warns(ResultWarning, match="6 of 11 rows"):
        population = read(answers, columns=columns, scale=[1, 7], weight="w", group="g", id="who")
    assert population.dropped == {
        "missing answer": 1,
        "missing or zero weight": 2,
        "no group": 1,
        "no id": 1,
        "both answers at the midpoint": 1,
    }
    assert population.weight.tolist() == pytest.approx([0.1, 0.3, 0.2, 0.2, 0.2])
    assert population.group.tolist() == [1, 0, 0, 0, 0]
    assert list(population.group_names) == ["a", "b"]
    assert list(population.ids) == list("zyxwv")


def test_the_midpoint_is_found_in_spite_of_rounding():
    assert read([0.1, 0.4, 0.7], scale=[0.1, 0.7]).dropped == {"both answers at the midpoint": 1}


def test_numbered_groups_sort_as_numbers():
    population = read([1, 2, 3, None], columns={"g": ["10", "2", "2.0", "Total"]}, scale=[1, 7], group="g")
    assert list(population.group_names) == [2, 10]


def test_words_off_the_scale_are_listed_with_their_counts():
    answers = ["Agree"] * 5 + ["Agre", "Agre", "Refused"]
    with pytest.warns(ResultWarning, match=r"'Agre' \(×2\)\."):
        assert len(read(answers, scale=WORDS, missing=["refused"])) == 5


@pytest.mark.parametrize("answer", ["2-3", "5 or more", "1.2.3"])
def test_text_that_only_starts_with_a_number_is_not_that_number(answer):
    with pytest.warns(ResultWarning, match=answer):
        assert len(read(["1", "7", answer], scale=[1, 7])) == 2


@pytest.mark.parametrize("dtype", ["Int64", "Float32", "category", "string", object])
def test_any_type_of_column_reads_alike(dtype):
    answers = pd.Series([1, None, 7], index=[5, 5, 0], dtype="Int64").astype(dtype)
    population = read_survey(pd.DataFrame({1: answers, 2: answers}), 1, 2, scale=[1, 7])
    assert anchors(population) == pytest.approx([-1 - 1j, 1 + 1j])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"(?s)never guessed.*1 \(×2\), '99. Refused' \(×1\).*'population.scale=\[LOW,HIGH\]'"),
        ({"x_scale": [1, 7]}, "population.y_scale="),
        *(({"scale": bad}, "is not a scale") for bad in (7, "17", [1], [1, 1], [1, np.inf], [1, None])),
        ({"scale": WORDS}, r"(?s)No row is usable.*99. Refused"),
        ({"scale": [1, 7], "x_scale": [1, 7], "y_scale": [1, 7]}, "no effect"),
        ({"scale": [1, 7], "sheet": "Data"}, "no effect"),
        ({"scale": [1, 7], "weight": "signed"}, "-2 in data row 2"),
        ({"scale": [1, 7], "weight": "name"}, "must hold numbers.*'Al'"),
        ({"scale": [1, 7], "id": "name"}, "'Al' stands in more than one row"),
        ({"scale": [1, 7], "group": "nmae"}, "no column 'nmae'. Did you mean 'name'"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(InputError, match=message):
        read(["1", "1", "99. Refused"], columns={"signed": [1, -2, 1], "name": ["Al", "Al", "Bo"]}, **options)


@given(st.lists(st.tuples(st.integers(-1, 9), st.integers(-1, 9))))
def test_every_row_is_used_in_order_or_counted(rows):
    rows = [(1, 1)] * (len(rows) + 1) + rows  # Most rows are usable, so there is no warning.
    population = read(*zip(*rows, strict=True), scale=[1, 7])
    expected = [
        complex(a - 4, b - 4) / 3 for a, b in rows if 1 <= a <= 7 and 1 <= b <= 7 and (a, b) != (4, 4)
    ]
    assert anchors(population) == pytest.approx(expected)
    assert len(population) + sum(population.dropped.values()) == len(rows)


def test_the_example_survey():
    scales = {"x_scale": EXAMPLE.x_scale, "y_scale": EXAMPLE.y_scale}
    population = read_survey(EXAMPLE.path, EXAMPLE.x, EXAMPLE.y, group=EXAMPLE.group, **scales)
    assert (len(population), population.dropped) == (925, {"both answers at the midpoint": 19})
    assert list(population.group_names) == [0, 1]
    assert r0(population) == pytest.approx(0.14401270, abs=1e-8)


def test_the_example_is_known_without_heavy_imports():
    code = "import sys, sctorch.readers.example; print({'torch', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_answers_on_one_half_of_the_scale_draw_a_warning():
    frame = pd.DataFrame({"short": [1, 2, 3] * 10, "long": [1, 7] * 15})
    with pytest.warns(UserWarning, match="one half of its scale.*'short'"):
        read_survey(frame, "short", "long", scale=[1, 7])
