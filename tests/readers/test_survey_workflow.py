"""Filters, indices, merged and kept columns, the midpoint, the design, and what a population remembers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sctorch import read_survey
from sctorch.errors import InputError, NoUsableRows, ResultWarning, ScaleWarning, quiet
from sctorch.population.neutral import cancelling_orientations
from sctorch.population.questions import DroppedAnswer
from sctorch.readers.example import EXAMPLE
from sctorch.surveys.plan import Survey

pytestmark = pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")

POLL = pd.DataFrame(
    {
        "who": [*"abcdef"],
        "a": [1, 2, 7, 6, 5, 3],
        "b": [7, 7, 1, 2, 3, 1],
        "year": [2016, 2016, 2016, 2020, 2020, 2020],
        "party": ["2. Left", "10. Right", "Green", "2. Left", None, "10. Right"],
        "day": pd.to_datetime(["2016-11-08", "2020-11-03"]).repeat(3),
        "zip": ["007", "7", "007", "12", "012", "7"],
    }
)


def read(table=POLL, **options):
    return read_survey(table, **({"x": "a", "y": "b", "scale": [1, 7], "id": "who"} | options))


def who(population):
    return "".join(population.ids)


def anchors(population):
    return population.rho.numpy() * np.exp(1j * population.phi.numpy())


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    """An SPSS file, in which 9 is declared missing."""
    pyreadstat = pytest.importorskip("pyreadstat")
    path = tmp_path_factory.mktemp("labelled") / "poll.sav"
    frame = POLL.assign(a=[1, 2, 7, 6, 9, 98], party=[2, 1, 3, 2, 1, 9], score=[1, 2, 1, 2, 1, 2])
    pyreadstat.write_sav(
        frame,
        path,
        column_labels={"a": "Raise taxes?", "party": "Party voted for"},
        missing_ranges={"a": [9], "party": [9]},
        variable_value_labels={
            "a": {1: "1. Never", 7: "7. At Once", 9: "Refused", 98: "Don't know"},
            "party": {1: "Workers", 2: "Centre", 3: "Greens", 4: "Pirates", 9: "No vote"},
            "score": {1: "0", 2: "1"},
        },
    )
    return path


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"where": {"year": 2016}}, "abc"),
        ({"where": {"YEAR": "2020.0"}}, "def"),
        ({"where": {"party": ["LEFT", "green"]}}, "acd"),
        ({"where": {"party": 10, "year": range(2020, 2021)}}, "f"),
        ({"where": {"party": ""}}, "e"),
        ({"where": {"day": "2020-11-03"}}, "def"),
        ({"where": {"zip": "007"}}, "ac"),
        ({"where": {"zip": 7}}, "bf"),
        ({"exclude": {"party": "Left"}}, "bcef"),
        ({"exclude": {"party": ["Left", ""], "a": 7}}, "bf"),
        ({"where": {"party": "Red"}, "merge": {"party": {"Red": [2, "Green"]}}}, "acd"),
    ],
)
def test_filters_match_codes_and_labels_and_count_the_rest_apart(options, expected):
    population = read(**options)
    assert who(population) == expected
    assert population.dropped == {"filtered out": 6 - len(expected)}


def test_filters_match_value_labels_and_codes_come_first(labelled):
    def chosen(**options):
        return who(read(labelled, x="b", **options))

    assert chosen(where={"party": ["centre", 3, "Pirates"]}) == "acd"
    assert chosen(where={"party": "No vote"}) == "f"
    assert chosen(where={"score": 1}) == "ace"
    population = read(labelled, where={"party": [2, 3]}, exclude={"year": 2020})
    assert population.survey.filters == ("Party voted for (party) is Centre or Greens", "year is not 2020")


def test_rows_that_are_filtered_out_are_not_judged():
    table = POLL.assign(w=[1, 1, 2, -1, -1, -1], a=[1, 2, 7, "Eh", 99, None], who=[*"abcabc"])
    population = read(table, where={"year": 2016}, weight="w")
    assert population.weight.tolist() == [0.25, 0.25, 0.5]
    assert population.survey.questions[0].items[0].dropped == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"yaer": 2016}}, "no column 'yaer'. Did you mean 'year'"),
        ({"where": {"party": "Lfet"}}, r"(?s)Did you mean 'Left'.*'2. Left' \(×2\), '10. Right' \(×2\)"),
        ({"exclude": {"year": 2018}}, r"(?s)exclude names 2018.*2016 \(×3\), 2020 \(×3\)"),
        ({"where": {"year": 2020, "party": "Green"}}, r"(?s)year is 2020, and party is Green.*Left' \(×1\)"),
        ({"exclude": {"year": [2016, 2020]}}, "In no row"),
        ({"where": "year == 2016"}, "must be a dictionary"),
        *(({"where": {"year": bad}}, "Give a value or a list") for bad in (None, [], [[1]], {"a": 1}, len)),
        ({"merge": {"party": ["Left"]}}, "Give each new name"),
        ({"merge": {"party": {"A": "Left", "B": [2]}}}, "into both 'A' and 'B'"),
        ({"merge": {"party": {"A": "Blue"}}}, "merge names 'Blue'"),
        ({"id": "year"}, r"choose one wave, as in where=\{"),
        ({"x": ["a", "a"]}, "list of different ones"),
        ({"y": None, "y_scale": [1, 7]}, "y_scale has no effect"),
        ({"x_scale": [1, 7], "scales": {"a": [7, 1]}}, "x_scale has no effect"),
        ({"scales": {"aa": [7, 1]}}, "no column 'aa'"),
        ({"scale": None, "scales": {"a": [1, 7]}}, r"scales=\{'b': \[LOW, HIGH\]\}"),
        ({"midpoint": "kep"}, "Did you mean 'keep'"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(InputError, match=message):
        read(**options)


def test_groups_are_merged_and_may_take_in_the_empty_cells(labelled):
    population = read(group="party", merge={"party": {"green": ["Right", ""]}})
    assert (population.group_names, population.group.tolist()) == (["2. Left", "Green"], [0, 1, 1, 0, 1, 1])
    population = read(labelled, x="b", group="party", merge={"party": {"Other": ["No vote", 3]}})
    assert population.group_names == ["Centre", "Other", "Workers"]
    assert population.group.tolist() == [0, 2, 1, 0, 2, 1]


def test_a_column_may_be_named_once_by_its_name_and_once_by_its_question(labelled):
    merge = {"Party voted for": {"All": [1, 2, 3]}}
    population = read(labelled, scales={"raise taxes?": [7, 1]}, group="party", merge=merge)
    assert anchors(population).real == pytest.approx([1, 2 / 3, -1, -2 / 3])
    assert population.group_names == ["All"]


def test_kept_columns_follow_their_codes_and_drop_nobody(labelled):
    kept = read(keep=["party", "year"]).survey.kept
    assert kept["party"].names == ["2. Left", "10. Right", "Green"]
    assert kept["party"].index.tolist() == [0, 1, 2, 0, -1, 1]
    assert kept["year"].names == [2016, 2020]

    party = read(labelled, x="b", merge={"party": {"Red": [1, 3]}}).survey.kept["party"]
    assert (party.names, party.index.tolist()) == (["Red", "Centre"], [1, 0, 0, 1, 0, -1])

    ages = pd.Categorical(["young", "old"] * 3, ["young", "old"], ordered=True)
    assert read(POLL.assign(age=ages), keep="age").survey.kept["age"].names == ["young", "old"]


def test_groups_of_non_answers_and_ids_that_differ_by_case_draw_warnings_that_are_remembered():
    table = POLL.assign(party=["Left", "Refused"] * 3, who=[*"abcdeA"], land=["DK", "DE"] * 3)
    with pytest.warns(ResultWarning) as given:
        population = read(table, group="party")
    groups, ids = population.survey.caveats
    assert [groups, ids] == [str(each.message) for each in given]
    assert "'Refused'. List these in exclude" in groups
    assert "'a' and 'A'" in ids
    assert read(table, group="land", id=None).group_names == ["DE", "DK"]


def test_an_index_is_the_mean_of_items_on_their_own_scales():
    table = pd.DataFrame({"a": [7, 1, 4, 7], "c": [1, 4, None, 5], "b": [1, 7, 7, 7]})
    population = read(table, x=["a", "c"], scales={"C": [5, 1], "b": [1, 7]}, id=None)
    assert anchors(population) == pytest.approx([1 - 1j, -0.75 + 1j, 1j])
    assert population.dropped == {"missing answer": 1}


def test_an_index_at_the_midpoint_is_exactly_there():
    table = pd.DataFrame({"a": [6, 10], "b": [7, 10], "c": [2, 10]})  # 0.2 + 0.4 − 0.6 is not 0
    population = read_survey(table, ["a", "b", "c"], scale=[0, 10])
    assert population.dropped == {"answer at the midpoint": 1}


@pytest.mark.parametrize("reversed_items", ["", "b", "d", "bd"])
def test_the_items_that_run_against_an_index_are_named(reversed_items):
    random = np.random.default_rng(0)
    view = random.normal(4, 1.5, 200)
    table = pd.DataFrame({name: random.normal(view).round().clip(1, 7) for name in "abcd"})
    for name in reversed_items:
        table[name] = 8 - table[name]
    with quiet(ScaleWarning) as given:
        read_survey(table, [*"abcd"], scale=[1, 7], midpoint="keep")
    assert [text.split("'")[1] for text in given] == [*reversed_items]
    read_survey(table, [*"abcd"], scale=[1, 7], scales=dict.fromkeys(reversed_items, (7, 1)))


def test_unrelated_items_are_not_taken_for_reversed():
    answers = np.random.default_rng(0).integers(1, 8, (20, 100, 3))
    for table in answers:
        assert read_survey(pd.DataFrame(table), [0, 1, 2], scale=[1, 7]).survey.caveats == ()


def test_one_question_lies_along_x_and_its_neutral_people_start_off_that_line():
    table = pd.DataFrame({"side": [*"lcnnnnc"]})
    population = read_survey(table, "side", scale=[*"lnc"], midpoint="keep")
    assert population.rho.tolist() == [1, 1, 0, 0, 0, 0, 1]
    assert population.phi[[0, 1, 6]].tolist() == [np.pi, 0, 0]
    assert population.phi[2:6].sin().abs().min() > 0.01
    assert np.exp(1j * population.phi.numpy()).mean() == pytest.approx(1 / 7, abs=1e-15)


WEIGHTS = st.one_of(st.integers(1, 3), st.floats(1e-3, 1e3))


@given(st.lists(st.tuples(WEIGHTS, st.integers(0, 3)), min_size=1, max_size=25))
def test_neutral_orientations_cancel_as_far_as_any_can(people):
    weights, groups = (np.array(column) for column in zip(*people, strict=True))
    weights = weights / weights.sum()
    pulls = weights * np.exp(1j * cancelling_orientations(weights, groups))
    # By the triangle inequality, nothing less is left than the heaviest's excess over the others.
    assert pulls.sum() == pytest.approx(1j * max(0, 2 * weights.max() - 1), abs=1e-11)
    own = [groups == group for group in set(groups)]
    if all(2 * weights[each].max() <= weights[each].sum() for each in own):
        assert [pulls[each].sum() for each in own] == pytest.approx([0] * len(own), abs=1e-11)


def test_neutral_orientations_favour_no_line_and_follow_ids_and_not_the_files_order():
    table = pd.DataFrame({"who": range(400), "a": 4, "b": 4, "g": [0, 1] * 200})
    with quiet(ScaleWarning):
        phi = read(table, midpoint="keep", group="g").phi.numpy()
        backwards = read(table[::-1], midpoint="keep", group="g").phi.numpy()
    assert backwards[::-1] == pytest.approx(phi)
    assert np.exp(2j * phi).mean() == pytest.approx(0, abs=1e-12)
    for lag in 1, 2:
        assert abs(np.exp(1j * (phi[lag:] - phi[:-lag])).mean()) < 3 / np.sqrt(400)


def test_a_lone_neutral_person_cannot_cancel_and_that_is_said():
    with pytest.warns(ResultWarning, match="Only one person.*adds 0.25 to z along y"):
        population = read_survey(pd.DataFrame({"a": [1, 4, 7, 7]}), "a", scale=[1, 7], midpoint="keep")
    assert population.phi[1] == pytest.approx(np.pi / 2)


def test_the_design_nests_clusters_and_lists_those_of_the_whole_file():
    table = POLL.assign(s=["N", "N", "S", "S", "S", None], c=[1, 2, 1, 1, 2, 1])
    population = read(table, strata="s", cluster="c", exclude={"who": "b"})
    design = population.survey.design
    assert population.dropped == {"filtered out": 1, "no stratum": 1}
    assert design.cluster.tolist() == [0, 2, 2, 3]
    assert (design.stratum_of_cluster.tolist(), design.stratum_names) == ([0, 0, 1, 1], ["N", "S"])

    design = read(table, strata="s", exclude={"who": "b"}).survey.design
    assert (design.cluster.tolist(), design.stratum_of_cluster.tolist()) == ([0, 2, 3, 4], [0, 0, 1, 1, 1])
    design = read(table, cluster="c").survey.design
    assert (design.cluster.tolist(), design.stratum_of_cluster.tolist()) == ([0, 1, 0, 0, 1, 0], [0, 0])
    assert read(table).survey.design is None


def test_an_item_remembers_its_words_and_each_code_that_it_dropped(labelled):
    population = pickle.loads(pickle.dumps(read(labelled, x_scale=[7, 1], missing=[2], scale=None, y=None)))
    item = population.survey.questions[0].items[0]
    assert (item.title, item.low, item.high) == ("Raise taxes?", "At Once", "Never")
    assert (item.scale, item.ends, item.n_points) == ((7, 1), (7, 1), 7)
    assert item.dropped == (
        DroppedAnswer("98", "Don't know", 1, "off the scale"),
        DroppedAnswer("2", "", 1, "listed in missing"),
        DroppedAnswer("9", "Refused", 1, "declared missing"),
    )


def item(answers, scale):
    with quiet():
        population = read_survey(pd.DataFrame({"a": answers}), "a", scale=scale)
    return population.survey.questions[0].items[0]


def test_words_in_cells_and_in_scales_stay_as_they_are_written():
    found = item(["1. Very Bad", "5", "-9. Refused", "Eh", None, "NA"], [1, 5])
    assert (found.low, found.high) == ("Very Bad", "5")
    assert [(each.code, each.label, each.count) for each in found.dropped] == [
        ("-9", "Refused", 1),
        ("Eh", "", 1),
        ("", "", 2),
    ]
    found = item(["no", "yes"], ["No", "Maybe", "YES"])
    assert (found.low, found.high, found.ends, found.n_points) == ("No", "YES", (1, 3), 3)


@pytest.mark.parametrize(
    ("answers", "scale", "n_points"),
    [
        ([1, 4, 7], [1, 7], 7),
        ([1, 4.2, 7], [1, 7], None),
        ([0, 0.17, 0.33, 0.5, 0.67, 0.83, 1] * 20, [0, 1], 7),
        ([0, 25, 50, 75, 100] * 20, [0, 100], 5),
        (np.linspace(-1, 1, 2000), [-1, 1], None),
    ],
)
def test_the_points_of_a_scale_are_counted(answers, scale, n_points):
    assert item(answers, scale).n_points == n_points


def test_a_long_tail_of_dropped_codes_is_told_as_one():
    dropped = item(np.arange(2000), [0, 9]).dropped
    assert (len(dropped), dropped[-1].label) == (31, "1,960 more")
    assert sum(each.count for each in dropped) == 1990


def test_the_example_has_its_words():
    population = read_survey(EXAMPLE.path, "selflr", scale=[1, 7], group="vote", where={"vote": "Dole"})
    question = population.survey.questions[0]
    assert (question.wording, question.end(-1)) == ("Ideology", "Extremely liberal")
    assert (population.group_names, population.survey.group_words[1]) == ([1], "Dole")


def test_pairs_come_from_one_reading_and_keep_their_scales(tmp_path):
    path = tmp_path / "poll.csv"
    POLL.assign(c=[0, 1, 1, None, None, None], d=[None] * 3 + [1, 2, 7]).to_csv(path, index=False)
    arguments = {"x": "a", "y": "b", "x_scale": [7, 1], "scale": [1, 7], "scales": {"c": [0, 1]}}
    pair = Survey(path, arguments, [*"abcd"]).pair_reader()
    path.unlink()
    assert anchors(pair("c", "a")) == pytest.approx([-1 + 1j, 1 + 2j / 3, 1 - 1j])
    with pytest.raises(NoUsableRows):
        pair("c", "d")


def test_a_merge_settles_what_na_means(tmp_path):
    path = tmp_path / "poll.csv"
    path.write_text("x,y,country\n1,7,NA\n7,1,Chad\n")
    with quiet() as caveats:
        people = read_survey(
            path, "x", "y", scale=[1, 7], group="country", merge={"country": {"Namibia": "NA"}}
        )
    assert people.group_names == ["Chad", "Namibia"]
    assert not caveats
