"""A scale that does not fit its column draws a warning that names the right one, and no other scale does."""

import numpy as np
import pandas as pd
import pytest

from sctorch import read_survey
from sctorch.errors import ScaleWarning, quiet

FIVE = {1: 30, 2: 40, 3: 50, 4: 40, 5: 30}
SIX = FIVE | {6: 30}
WORDS = ["Never", "Seldom", "Sometimes", "Often", "Always"]
SPREAD = dict.fromkeys(np.linspace(-0.93, 0.88, 1200), 1)
THERMOMETER = dict.fromkeys([0, 15, 30, 40, 50, 60, 70, 85, 98, 99, 100], 20)


def complaints(source, scale, **options):
    """`source` is a file, or a count for each answer."""
    if isinstance(source, dict):
        source = pd.DataFrame({"a": pd.Series(list(source)).repeat(list(source.values()))})
    with quiet(), quiet(ScaleWarning) as given:
        read_survey(source, "a", scale=scale, midpoint="keep", **options)
    return " ".join(given)


@pytest.mark.parametrize(
    ("counts", "scale", "expected"),
    [
        (FIVE | {0: 5}, [1, 5], "drops 0 (×5). If the codebook agrees, give it the scale [0,5]."),
        (FIVE | {0: 5}, [5, 1], "the scale [5,0]"),
        (FIVE | {0: 5}, [1, 2, 3, 4, 5], "the scale [0,5]"),
        (SIX | {7: 9, 99: 30}, [1, 5], "the scale [1,7]"),
        (SIX | {-9: 10, -8: 4}, [1, 7], "answer is 7. If the codebook agrees, give it the scale [1,6]"),
        (SIX, [0, 5], "the scale [1,6]"),
        (FIVE, [1, 10], "the scale [1,5]"),
        (dict.fromkeys(range(-3, 4), 20), [0, 3], "the scale [-3,3]"),
        ({"0. Left": 1, "4": 1, "10. Right": 1}, [1, 10], "[0,10], where 0 is labelled “Left”"),
        (SPREAD, [-1, 0.5], "it drops 252 answers, from 0.50"),
        (THERMOMETER, [0, 50], "the scale [0,100]"),
        (dict.fromkeys(range(3000), 1), [0, 100], "the scale [0,2999]"),
        (SPREAD, [0, 1], "the scale [-1,1]"),
        ({"20": 1, "80": 1, "98. Don't know": 2, "99. Refused": 1}, [0, 100], "missing=[98,99]"),
        ({"No": 1, "Yes": 1, "Refused": 1}, ["No", "Yes", "Refused"], "the scale ['No','Yes']"),
        (dict.fromkeys(WORDS[:4], 30), WORDS, "is 'Always', where its scale ends"),
    ],
)
def test_a_wrong_scale_is_named_with_the_right_one(counts, scale, expected):
    assert expected in complaints(counts, scale)


@pytest.mark.parametrize(
    ("counts", "scale"),
    [
        (FIVE | {-1: 50, -2: 5, -7: 5, -8: 5, -9: 5, 8: 20, 9: 20, 99: 20}, [1, 5]),
        (FIVE | {0: 20, -1: 50}, [0, 5]),
        (FIVE | {6: 1}, [1, 5]),
        (SIX | {7: 3, 8: 4, 2: 500}, [1, 6]),
        (FIVE | {"6. Don't know": 30}, [1, 5]),
        (FIVE | {"6. Other party": 30}, [1, 5]),
        ({1: 3, 2: 4, 5: 3, 6: 9, 0: 3}, [1, 7]),
        ({2: 40, 3: 500, 4: 900, 5: 500, 6: 40}, [1, 7]),
        (THERMOMETER | {-99: 9, -88: 9, 998: 9, 999: 9}, [0, 100]),
        (SPREAD | {-9: 9, 99: 9, 999.9: 9}, [-1, 1]),
        (dict.fromkeys(WORDS[:4], 3), WORDS),
    ],
)
def test_a_right_scale_raises_no_alarm(counts, scale):
    assert complaints(counts, scale) == ""


def test_rounded_normal_answers_raise_no_alarm():
    random = np.random.default_rng(0)
    for _ in range(60):
        n = int(10 ** random.uniform(1, 4))
        answers = random.normal(random.uniform(3.5, 4.5), random.uniform(0.9, 2), n).round().clip(1, 7)
        assert complaints(pd.DataFrame({"a": answers}), [1, 7]) == ""


def test_codes_listed_as_missing_and_ends_that_a_filter_empties_raise_no_alarm():
    assert complaints(SIX, [1, 5], missing=[6]) == ""
    assert complaints(SIX, [1, 6], where={"a": [1, 2, 3]}) == ""


def test_value_labels_tell_where_a_scale_ends_however_few_answered(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    path = tmp_path / "poll.dta"
    labels = {"a": {1: "Oppose", 6: "Favour", 8: "Don't know", 9: "Refused"}}
    pyreadstat.write_dta(pd.DataFrame({"a": [2, 3, 5, 9]}), path, variable_value_labels=labels)
    assert complaints(path, [1, 6]) == ""
    assert "the scale [1,6]" in complaints(path, [1, 7])
    assert "the scale [1,6]" in complaints(path, [1, 5])
    assert complaints(path, [1, 5], missing="Favour") == ""
    assert "missing=[9]" in complaints(path, [1, 9])
    assert "the scale [1,6]" in complaints(path, [1, 9])
