"""Never remake survey_record.pickle. It holds `(model, result)` as `saved` made them."""

import pickle
from pathlib import Path

import pandas as pd

import sctorch as sc


def saved():
    poll = pd.DataFrame(
        {
            "who": list("abcde"),
            "tax": [7, 1, 4, 99, 6],
            "trade": [5, 6, 4, 2, 1],
            "year": [2020, 2020, 2024, 2024, 2024],
            "town": [1, 2, 1, 2, 3],
        }
    )
    people = sc.read_survey(poll, "tax", "trade", scale=[1, 7], id="who", keep="year", cluster="town")
    model = sc.AgentModel(people, sc.GlobalCoupling([1, 2]))
    return model, sc.simulate(model, 1, times=[1])


def test_a_stored_survey_keeps_its_people_and_its_words():
    model, result = pickle.loads((Path(__file__).parent / "survey_record.pickle").read_bytes())
    fresh_model, fresh = saved()
    for stored in result, sc.simulate(model, 1, times=[1]):
        pd.testing.assert_frame_equal(stored.to_frame(), fresh.to_frame())
    record = model.population.survey
    assert record.questions == fresh_model.population.survey.questions
    assert (record.neutral_ids.tolist(), record.design.cluster.tolist()) == (["c"], [0, 1, 2])
