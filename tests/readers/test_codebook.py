"""A codebook finds columns, and suggests a scale only where the column shows one."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sctorch as sc
from sctorch.errors import InputError, ResultWarning
from sctorch.readers import codebook as codebook_module
from sctorch.readers import files

pytestmark = pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")

AGREEMENT = [
    *("Strongly disagree", "Disagree", "Somewhat disagree", "Neither agree nor disagree"),
    *("Somewhat agree", "Agree", "Strongly agree"),
]
PARTY = [
    *("Strong democrat", "Not str democrat", "Ind,near dem", "Independent"),
    *("Ind,near rep", "Not str republican", "Strong republican"),
]
WORDED_SCALES = [
    AGREEMENT,
    PARTY,
    ["Disagree strongly", "Disagree", "Agree", "Agree strongly"],
    ["Disagree", "Not sure", "Agree"],
    ["Strongly oppose", "Somewhat oppose", "Somewhat favor", "Strongly favor"],
    ["Very dissatisfied", "Dissatisfied", "Neutral", "Satisfied", "Very satisfied"],
    ["Very liberal", "Liberal", "Moderate", "Conservative", "Very conservative"],
    ["Very poor", "Poor", "Fair", "Good", "Very good"],
    ["Not at all important", "Slightly important", "Moderately important", "Very important"],
    ["Not too happy", "Pretty happy", "Very happy"],
    ["Never", "Rarely", "Sometimes", "Often", "Always"],
    ["None at all", "A little", "A moderate amount", "A lot", "A great deal"],
]


def entry(values, name="q", repeats=20):
    return sc.codebook(pd.DataFrame({name: list(values) * repeats})).loc[name]


@given(st.sampled_from(WORDED_SCALES).flatmap(lambda s: st.tuples(st.just(s), st.permutations(s))))
def test_words_are_put_in_order_whatever_the_order_of_the_rows(scale_and_rows):
    scale, rows = scale_and_rows
    assert entry([*rows, "Don't know", None])["scale"] == scale


@pytest.mark.parametrize("scale", WORDED_SCALES, ids=lambda scale: scale[0])
def test_a_worded_scale_and_its_missing_answers_can_be_pasted(scale):
    poll = pd.DataFrame({"q": [*reversed(scale), "Refused", "Other"], "y": 1})
    row = sc.codebook(poll).loc["q"]
    assert list(row["missing"]) == ["Other", "Refused"]
    people = sc.read_survey(poll, "q", "y", x_scale=row["scale"], y_scale=[0, 1], missing=row["missing"])
    assert (people.rho * people.phi.cos()).tolist() == pytest.approx(np.linspace(1, -1, len(scale)))


def test_the_commonest_spelling_stands_in_the_scale():
    assert entry(["AGREE", "Agree.", "Agree", "Agree", "Disagree"])["scale"] == ["Disagree", "Agree"]


def test_an_end_that_nobody_chose_is_still_on_the_scale():
    assert entry(AGREEMENT[1:])["scale"] == AGREEMENT


@pytest.mark.parametrize(
    ("codes", "scale", "missing"),
    [
        ([*range(1, 8), -9, -8, 99], [1, 7], [-9, -8, 99]),
        ([1, 2, 3, -1, -8], [1, 3], [-8, -1]),
        ([*range(11), 77, 88, 99], [0, 10], [77, 88, 99]),
        ([*range(1, 6), 7, 8, 9], [1, 5], [7, 8, 9]),
        ([*range(1, 8), 9], [1, 7], [9]),
        ([*range(1, 10)], [1, 9], []),
        ([*range(-3, 4), -9], [-3, 3], [-9]),
        ([-1, 0, 1], [-1, 1], []),
        ([0, 15, 50, 88, 99, 100, -99, 998], [0, 100], [-99, 998]),
        ([-1, -0.2, 0.9], [-1, 1], []),
        (["1. Cut", "2", "3", "4", "5. Raise", "9. Refused"], [1, 5], [9]),
        ([18, 45, 77, 88, 99, 999], None, [999]),
    ],
)
def test_codes_for_non_answers_are_left_out_of_a_scale(codes, scale, missing):
    row = entry(codes)
    assert (row["scale"], list(row["missing"])) == (scale, missing)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, [1, 2, 3, 4]) for name in ("id", "Respondent ID", "weight", "pspwght", "region", "wave")),
        ("q", [0, 1]),
        ("q", [0, 1, 2, 3, 5]),
        ("q", [4]),
        ("q", [None]),
        ("q", [0.4, 1.1, 2.5]),
        ("q", range(1972, 1978)),
        ("q", [True, False]),
        ("q", ["Yes", "No"]),
        ("q", ["Democrat", "Independent", "Republican"]),
        ("q", ["1. Married", "2. Never married", "3. Not living together", "4. Widowed"]),
        ("q", ["Agree", "Disagree", "Banana"]),
        ("q", ["Somewhat satisfied", "Satisfied", "Very satisfied"]),
        ("q", ["1,234", "2,345", "inf", "1e999"]),
        ("q", pd.date_range("2020-01-01", periods=4)),
        ("q", [[1], [2]]),
    ],
)
def test_nothing_is_suggested_where_there_is_no_scale(name, values):
    assert entry(values, name)["scale"] is None


def test_a_small_sample_does_not_stretch_a_scale_to_a_lone_nine():
    assert entry([1, 2, 5, 7, 9], repeats=1)["scale"] is None


def test_countries_are_not_taken_for_non_answers():
    row = entry(["DK", "NA", "SE"], repeats=1)
    assert (row["values"], row["missing"]) == ("DK (1); NA (1); SE (1)", {})


def test_a_column_of_very_many_values_is_summed_up():
    row = entry([*range(5000), 99999], repeats=1)
    assert (row["values"], row["missing"]) == ("5,000 values from 0 to 4999", {99999: ""})


def test_ordered_categories_are_a_scale():
    answers = pd.Categorical(["Red", "Green"], categories=["Red", "Amber", "Green", "Refused"], ordered=True)
    assert sc.codebook(pd.DataFrame({"q": answers})).loc["q", "scale"] == ["Red", "Amber", "Green"]


@pytest.fixture
def labelled(tmp_path):
    frame = pd.DataFrame(
        {
            "old": np.nan,
            "paid": [1, 2, 4, 4],
            "idno": [1, 2, 3, 4],
            "imm": [2, 5, 9, 88],
            "gndr": [1, 2, 2, 1],
            "pid": [1, 2, 3, 5],
        }
    )
    titles = ["Immigrés, in 1990", "Paid (too) little?", "Number", "=Immigrés: good?", "Gender", "Party ID"]
    labels = {
        "paid": {1: "Disagree", 4: "Neutral", 2: "Agree"},
        "imm": {0: "Bad", 10: "Good", 88: "Don't know", 99: "No answer"},
        "gndr": {1: "Male", 2: "Female"},
        "pid": dict(enumerate(["Strong Dem", "Weak Dem", "Weak Rep", "Strong Rep", "Other party"], start=1)),
    }
    path = tmp_path / "poll.sav"
    pyreadstat.write_sav(
        frame, path, column_labels=titles, variable_value_labels=labels, missing_ranges={"imm": [88]}
    )
    return path


def test_labels_give_the_scale_even_where_nobody_chose_an_end(labelled):
    book = sc.codebook(labelled)
    assert list(book.columns) == ["label", "values", "missing", "scale"]
    assert book.loc["imm"].tolist() == [
        "=Immigrés: good?",
        "2 (1); 5 (1); 9 (1)",
        {88: "Don't know"},
        [0, 10],
    ]
    assert book["scale"].tolist() == [None, [1, 4, 2], None, [0, 10], None, [1, 4]]
    assert book.loc["pid", "missing"] == {5: "Other party"}
    with pytest.raises(InputError, match="never guessed"):
        sc.read_survey(labelled, "imm", "pid")


@pytest.mark.parametrize(
    ("search", "found"),
    [
        ("IMMIGRES", ["imm", "old"]),
        ("id", ["idno", "pid", "paid"]),
        ("(too", ["paid"]),
        (".", []),
        ("female", ["gndr"]),
        ("sex", ["gndr"]),
        (1990, ["old"]),
    ],
)
def test_a_search_is_plain_text_and_puts_the_best_first(search, found, labelled):
    assert sc.codebook(labelled, search).index.tolist() == found


def test_a_table_too_wide_or_too_large_to_read_whole_can_be_searched(tmp_path, monkeypatch):
    path = tmp_path / "poll.parquet"
    pd.DataFrame({name: ["Yes"] * 3000 for name in ("tax", "trade", "health")}).to_parquet(path)
    with monkeypatch.context() as patch:
        patch.setattr(files, "MAX_BYTES", 30_000)
        with pytest.raises(InputError, match="Give search"):
            sc.codebook(path)
        assert sc.codebook(path, "tax").index.tolist() == ["tax"]
    monkeypatch.setattr(codebook_module, "_MOST_COLUMNS_READ_WHOLE", 2)
    assert (sc.codebook(path, "yes").empty, sc.codebook(path, "trade").index.tolist()) == (True, ["trade"])


def test_columns_that_share_a_name_are_all_listed(tmp_path):
    (tmp_path / "poll.csv").write_text(
        "Respondent ID,Good?,Likely?,Why?,Why?\n,Tax,Tax,Response,Response\n1,1,7,a,b\n"
    )
    names = ["Respondent ID", "Good? - Tax", "Likely? - Tax", "Why? (column 4)", "Why? (column 5)"]
    assert sc.codebook(tmp_path / "poll.csv").index.tolist() == names


def test_of_a_workbook_the_widest_sheet_is_listed(tmp_path):
    with pd.ExcelWriter(tmp_path / "poll.xlsx") as book:
        pd.DataFrame({"Read me": ["A poll"]}).to_excel(book, sheet_name="Notes", index=False)
        pd.DataFrame({"a": [1], "b": [2]}).to_excel(book, sheet_name="Data", index=False)
    with pytest.warns(ResultWarning, match="only 'Data' was read"):
        assert sc.codebook(tmp_path / "poll.xlsx").index.tolist() == ["a", "b"]
    assert sc.codebook(tmp_path / "poll.xlsx", sheet="Notes").index.tolist() == ["Read me"]


def test_the_command_shortens_a_long_list_in_its_middle(cli, tmp_path):
    pd.DataFrame(dict.fromkeys("abcd", AGREEMENT)).to_csv(tmp_path / "poll.csv", index=False)
    assert "Somewhat disagree (1); …; Strongly agree (1)" in cli("experiment=codebook path=poll.csv").out


@pytest.mark.parametrize("key", ["path", "population.path"])
def test_the_command_prints_the_matches_and_keeps_their_text_as_text(key, labelled, cli):
    run = cli(f"experiment=codebook {key}={labelled.name} search=immigr")
    assert "imm  =Immigrés: good?" in run.out
    assert "scale    [0,10]" in run.out
    assert "nobody answered 1" in run.out
    table = pd.read_csv(run.folder / "data.csv", index_col="column")
    assert table.loc["imm"].tolist() == [
        "'=Immigrés: good?",
        "2 (1); 5 (1); 9 (1)",
        "88 Don't know",
        "[0,10]",
    ]
    assert run.summary["scales"] == {"imm": [0, 10], "old": None}
    assert run.data["scale"].sel(column="imm") == "[0,10]"


def test_the_command_says_when_nothing_matches_and_prints_no_control_characters(cli, tmp_path):
    (tmp_path / "poll.csv").write_text("a,b\n\x1b[2Jx,1\n")
    assert "No column matches 'zebra'" in cli("experiment=codebook path=poll.csv search=zebra").out
    assert " [2Jx (1)" in cli("experiment=codebook path=poll.csv").out


def test_the_european_social_survey_gives_up_its_columns(shared_data):
    path = shared_data / "surveys" / "ESS9DE.sav"
    scales = sc.codebook(path, "immigra")["scale"].to_dict()
    assert (scales["imsmetn"], scales["imwbcnt"], scales["imbgeco"]) == ([1, 4], [0, 10], [0, 10])
    for search, name in {"sex": "gndr", "party voted": "prtvede1", "weight": "dweight", "id": "idno"}.items():
        book = sc.codebook(path, search)
        assert (book.index[0], book["scale"].iloc[0]) == (name, None)


@pytest.mark.parametrize("form", [".csv", ".dta", "_labelled.csv"])
def test_each_form_of_the_election_study_gets_the_scales_of_its_codebook(form, shared_data):
    book = sc.codebook(shared_data / "surveys" / f"anes2016_extract{form}")
    expected = [None, [1, 7], None, *[[1, 7]] * 6, [1, 6], [1, 6], [1, 3], [0, 100], [0, 100]]
    assert book["scale"].tolist() == expected
    assert list(book.loc["V161126", "missing"]) == [-9, -8, 99]


def test_each_item_from_qualtrics_gets_its_seven_words(shared_data):
    book = sc.codebook(shared_data / "surveys" / "qualtrics_vaccine_2017.csv")
    assert book["scale"].tolist() == [None] * 9 + [AGREEMENT] * 70
    assert book.loc["nat_1", "label"].endswith("better than synthetic alternatives.")
