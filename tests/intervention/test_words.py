"""What `intervene` says of a survey, and of groups that differ in size."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sctorch as sc
from sctorch.intervention.goal import Goal
from sctorch.intervention.ranking import ranked


def steady_r(rho, phi, K):
    z = np.exp(1j * phi).mean()
    for _ in range(500):
        pull = rho * np.exp(1j * phi) + K * z
        z = (pull / abs(pull)).mean()
    return abs(z)


def test_the_large_group_leads_in_all_and_the_small_one_for_each_person():
    rho = np.array([1.0] * 20 + [0.8] * 2)
    phi = np.array([0.9, -0.9] * 10 + [2.2, -2.2])
    people = sc.Population(rho, phi, group=["many"] * 20 + ["few"] * 2)
    ranking = ranked(Goal(sc.AgentModel(people, sc.GlobalCoupling(1)), 0.9, 50, 0, 0))
    assert ranking.names == ["many", "few"]
    assert ranking.share == pytest.approx([20 / 22, 2 / 22])

    step = 1e-6
    for person, effect in zip((0, -1), ranking.per_person, strict=True):
        firmer = rho.copy()
        firmer[person] += step
        assert effect == pytest.approx((steady_r(firmer, phi, 1) - steady_r(rho, phi, 1)) / step, rel=1e-4)
    assert "For each person: few" in ranking.message


def test_a_survey_is_answered_in_its_own_words(cli):
    rows = ["Cut,Open,<b>$1$</b>", "Cut,Open,b", "Raise,Same,b", "Same,Open,b", "Cut,Close,b"]
    Path("poll.csv").write_text("\n".join(["Taxes,Borders,party", *rows]))
    run = cli(
        "experiment=intervene population=survey population.path=poll.csv population.x=Taxes "
        "population.y=Borders population.x_scale=[Cut,Same,Raise] population.y_scale=[Close,Same,Open] "
        "population.group=party target=0.93 t_end=20 max_K=2.2"
    )
    minority = run.summary["minority"]
    assert minority["orientation"] == pytest.approx(3 * math.pi / 4, abs=0.5)
    assert "“Cut” on" in minority["view"] and "“Open” on" in minority["view"]
    assert " rad" not in run.out
    assert "K = 2.1" in run.summary["assumption"] and "the default of 2.1" in run.err

    page = (run.folder / "report.html").read_text(encoding="utf-8")
    assert minority["view"] in page and "the default of 2.1" in page
    assert "&lt;b&gt;$1$" in page and "<b>" not in page


def test_a_plan_changes_something_where_people_have_no_conviction():
    free = sc.Population([0, 1, 5], [1.6, 1.0, -0.4], group=["free", "firm", "firm"], weight=[8, 1, 1])
    ranking = ranked(Goal(sc.AgentModel(free, sc.GlobalCoupling(1)), 0.9, 200, 0, 0))
    assert ranking.names[0] == "free" and ranking.confirmed
    assert abs(ranking.check.plan[-1] - ranking.check.nothing[-1]) > 1e-3

    # A respondent's first orientation at the midpoint is arbitrary, and so would its gradient be.
    poll = pd.DataFrame({"x": [0, 0, 1, 0], "y": [0, 0, 0, 1], "group": list("nnab")})
    people = sc.read_survey(poll, "x", "y", scale=[-1, 1], group="group", midpoint="keep")
    ranking = ranked(Goal(sc.AgentModel(people, sc.GlobalCoupling(0.3)), 0.9, 50, 0, 0))
    assert (ranking.names[-1], ranking.gradient[-1]) == ("n", 0)
