"""`missing` and `scales` for each column, and ranges of numbers in filters."""

from dataclasses import replace

import pandas as pd
import pytest

import sctorch as sc
from sctorch.cli.config import Config
from sctorch.cli.surveys import read_survey_plan
from sctorch.errors import InputError, ResultWarning, ScaleWarning

POLL = pd.DataFrame(
    {
        "id": [*"pqrst"],
        "a": [1, 5, 7, 2, 6],
        "b": [5, 1, 2, 7, 6],
        "c": [7, 6, 1, 2, 3],
        "age": [18, 24.5, 30, 31, None],
    }
)
RUN = "population=survey population.path=poll.csv population.scale=[1,7] K=0 t_end=0.1 engine=torchdiffeq"


def ids(table=POLL, **options):
    return "".join(sc.read_survey(table, "a", "b", scale=[1, 7], id="id", **options).ids)


@pytest.mark.parametrize(
    ("missing", "expected"),
    [
        ({"a": [5]}, "prst"),
        ({"A": 5}, "prst"),
        ({"b": {5: "Refused"}}, "qrst"),
        ({"a": [], "b": [5, 6], "elsewhere": [1]}, "qrs"),
        ({5: "Refused", 99: "", ".a": "No answer"}, "rst"),
    ],
)
def test_missing_may_be_given_for_each_column(missing, expected):
    assert ids(missing=missing) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": {"a": [5], 9: "Refused"}}, "is not allowed"),
        ({"missing": {"a": None}}, "is not allowed"),
        ({"missing": [[5]]}, "is not allowed"),
        ({"missing": {"aa": [5]}}, "no column 'aa'"),
        ({"missing": "-9..-1"}, "single codes"),
        ({"where": {"age": "30..18"}}, "as 18..30"),
        ({"where": {"age": range(0)}}, "Give a value"),
        ({"where": {"age": "40..50"}}, "age is from 40 to 50"),
        ({"exclude": {"id": "1..3"}}, "no value or label"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(InputError, match=message):
        ids(**options)


def test_an_entry_for_another_column_is_doubted_unless_every_item_has_one():
    with pytest.warns(ScaleWarning, match="scales names 'c'.* 'a' has no entry"):
        ids(scales={"c": [7, 1]})
    with pytest.warns(ResultWarning, match="missing names 'c'"):
        ids(missing={"c": [7]})
    assert sc.read_survey(POLL, "a", "b", scales=dict.fromkeys("abc", (1, 7))).survey.caveats == ()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"where": {"age": "18..30"}}, "pqr"),
        ({"where": {"age": range(18, 31)}}, "pr"),
        ({"where": {"age": range(31, 17, -13)}}, "ps"),
        ({"where": {"age": ["-1..18.5", range(31, 10**12), ""]}}, "pst"),
        ({"exclude": {"age": ["24.5..30", "90..99"]}}, "pst"),
        ({"merge": {"age": {"0..30": "30..99"}}, "where": {"age": "0..30"}}, "rs"),
    ],
)
def test_a_range_takes_the_numbers_in_it(options, expected):
    assert ids(**options) == expected


def test_a_range_yields_to_a_label_and_tells_of_a_top_code():
    table = POLL.assign(age=["18..30", "20", "70", "89 or older", "19"])
    assert ids(table, where={"age": "18..30"}) == "p"
    with pytest.warns(ResultWarning, match="not '89 or older'"):
        assert ids(table, where={"age": "65..120"}) == "r"
    assert ids(table, where={"age": ["65..120", "89 or older"]}) == "rs"


def test_the_command_line_takes_ranges_and_entries_by_column(cli):
    POLL.to_csv("poll.csv", index=False)
    run = cli(f"{RUN} population.x=a population.y=b population.missing={{a:[5]}} population.where.age=18..30")
    assert run.summary["dropped"] == {"filtered out": 2, "missing answer": 1}


def test_an_entry_for_a_further_item_is_not_doubted():
    keys = {"path": "poll.csv", "items": [*"abc"], "scale": [1, 7], "scales": {"c": [7, 1]}}
    config = Config({"population": keys | {"missing": {"c": [7]}}, "experiment": {"uses": ["pairs"]}})
    plan = replace(read_survey_plan(config), path=POLL)
    assert plan.build().survey.caveats == ()
    assert plan.pair_reader()("a", "b").survey.caveats == ()
    assert plan.pair_reader()("a", "c").dropped == {"missing answer": 1}
