"""Any number of a survey's questions as topics."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sctorch as sc
from sctorch.errors import AlikeItemsWarning, InputError, ResultWarning, quiet

POLL = pd.DataFrame(
    {
        "tax": [1, 7, 4, 99, 4, 2, 7],
        "spend": [5, 1, 3, 2, 3, 5, 1],
        "trade": [7, 4, 4, 1, 4, 1, 1],
        "climate": ["Agree", "Disagree", "Neutral", "Agree", "Agree", "Neutral", "Agree"],
        "weight": [1, 2, 1, 1, 3, 2, 1],
        "region": list("NSNSNSN"),
        "wave": [1, 1, 1, 1, 1, 1, 2],
    }
)
SCALES = {"tax": [1, 7], "spend": [5, 1], "trade": [1, 7], "climate": ["Disagree", "Neutral", "Agree"]}


def unrelated(n, topics, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).integers(1, 8, (n, topics))).add_prefix("q")


def read(table, **arguments):
    topics = [name for name in table if name.startswith("q")]
    return sc.read_survey(table, topics=topics, scale=[1, 7], **arguments)


def test_each_topic_has_its_own_scale_and_may_be_an_index():
    topics = [["tax", "spend"], "trade", "climate"]
    roles = {"weight": "weight", "group": "region"}
    people = sc.read_survey(POLL, topics=topics, scales=SCALES, where={"wave": 1}, **roles)
    expected = [[-1, 1, 1], [1, 0, -1], [0, 0, 1], [-5 / 6, -1, 0]]
    assert people.vectors.numpy() == pytest.approx(np.array(expected))
    assert people.weight.tolist() == pytest.approx([1 / 8, 2 / 8, 3 / 8, 2 / 8])
    assert people.group.tolist() == [0, 1, 0, 1]
    assert people.dropped == {"filtered out": 1, "missing answer": 1, "all answers at the midpoint": 1}
    assert people.topic_names == ["tax + spend", "trade", "climate"]


def test_two_topics_are_x_and_y():
    listed = sc.read_survey(POLL, topics=["tax", "trade"], scale=[1, 7])
    named = sc.read_survey(POLL, "tax", "trade", scale=[1, 7])
    assert listed.phi.tolist() == named.phi.tolist()
    assert listed.rho.tolist() == named.rho.tolist()
    assert listed.dropped == named.dropped


@settings(max_examples=12)
@given(topics=st.integers(3, 12), n_neutral=st.integers(5, 40), seed=st.integers(0, 99))
def test_people_who_are_kept_at_the_midpoint_cancel_in_each_group(topics, n_neutral, seed):
    table = unrelated(2 * n_neutral + 20, topics, seed)
    table.iloc[: 2 * n_neutral] = 4
    table["weight"] = np.random.default_rng(seed).uniform(1, 3, len(table))
    table["side"] = table.index % 2
    with quiet():
        people = read(table, weight="weight", group="side", midpoint="keep")
    assert people.directions.norm(dim=-1).numpy() == pytest.approx(1)
    neutral = people.directions.T * (people.rho == 0)
    assert people.group_sums(neutral).abs().max() < 1e-12


def test_a_lone_neutral_person_cannot_cancel():
    with pytest.warns(ResultWarning, match="starts along the second topic, which adds 0.17"):
        people = sc.read_survey(POLL, topics=["tax", "trade", "climate"], scales=SCALES, midpoint="keep")
    assert people.directions[people.rho == 0].numpy() == pytest.approx(np.array([[0, 1, 0]]))


def test_a_network_counts_the_ties_between_opposed_opinions():
    graph = nx.Graph(["ab", "bc", "am", "mc", "ac"])
    answers = {"a": (1, 0, 1), "b": (1, 0, -1), "c": (0, 1, -1), "m": (0, 0, 0)}  # only a and c are opposed
    for node, own in answers.items():
        graph.nodes[node].update(zip("pqr", own, strict=True))
    people = sc.read_survey(graph, topics=list("pqr"), scale=[-1, 1])
    with pytest.warns(ResultWarning, match="cut 2 ties to the others, and leaves 1 between opposed"):
        sc.NetworkCoupling(graph).check_population(people)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"topics": ["tax"]}, "fewer than two topics"),
        ({"topics": "tax"}, "fewer than two topics"),
        ({"topics": []}, "fewer than two topics"),
        ({"topics": [["tax", "spend"]]}, "fewer than two topics"),
        ({"topics": ["tax", "trade", "tax"]}, "the item 'tax' twice"),
        ({"topics": ["tax", ["trade", "TAX"]]}, "'tax' twice, the second time as 'TAX'"),
        ({"topics": ["tax", "trade"], "x": "spend"}, "x is given too"),
        ({"topics": ["tax", "trade"], "y": "spend"}, "y is given too"),
        ({"topics": ["tax", "trade"], "x_scale": [1, 7]}, "x_scale has no effect with topics"),
        ({"topics": ["tax", [], "trade"]}, "empty entry"),
        ({"topics": {"tax", "trade"}}, "a list of columns, in order"),
        ({"topics": ["tax", "trade", "spent"]}, "spend"),
        ({}, "No question is named"),
    ],
)
def test_bad_topics_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        sc.read_survey(POLL, scale=[1, 7], **arguments)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (lambda table: table["q1"], "'q1' and 'q4' are so alike"),
        (lambda table: 8 - table["q1"], "'q1' and 'q4' are so alike"),
        (lambda table: table["q1"].mask(table.index < 20, 4), "'q1' and 'q4' are so alike"),
        (lambda table: (table["q0"] + table["q2"]) / 2, "'q0', 'q2' and 'q4' are so alike"),
        (lambda table: 4, "hardly vary on the topic 'q4'"),
    ],
    ids=["a copy", "reversed", "nearly a copy", "the mean of two", "constant"],
)
def test_items_that_say_nothing_new_are_named(extra, words):
    with quiet(), quiet(AlikeItemsWarning) as warnings:
        read(unrelated(400, 4).assign(q4=extra))
    assert len(warnings) == 1
    assert words in warnings[0]


@pytest.mark.parametrize(("n", "topics"), [(12, 3), (40, 12), (30, 40), (150, 40)])
def test_unrelated_items_are_not_called_alike_however_few_answered(n, topics):
    with quiet(), quiet(AlikeItemsWarning) as warnings:
        for seed in range(3):
            read(unrelated(n, topics, seed))
    assert warnings == []


def test_the_topic_that_loses_most_people_is_named():
    table = unrelated(50, 8)
    table.loc[:29, "q5"] = 99
    table.loc[45:, "q2"] = 99
    with pytest.warns(ResultWarning, match="35 of 50 rows.*'q5' is missing most often, in 30"):
        read(table)
