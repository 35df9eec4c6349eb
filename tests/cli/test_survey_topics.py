"""The key population.topics."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import sctorch as sc

POLL = "population=survey population.path=poll.csv population.scale=[1,5]"


def test_the_report_on_more_topics_by_year(cli):
    table = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (100, 4)), columns=list("abcd"))
    table.assign(year=[1990] * 95 + [2000] * 5).to_csv("poll.csv", index=False)
    run = cli(
        f"experiment=survey {POLL} population.topics=[a,b,[c,d]] by=year resamples=20 K=0:2:5 t_end=1",
        "keep_agents=true",
    )
    summary = run.summary
    people = sc.read_survey(table, topics=["a", "b", ["c", "d"]], scale=[1, 5])
    values, _ = sc.theory.spectrum(people)
    assert summary["topics"] == run.data["topic"].values.tolist() == ["a", "b", "c + d"]
    assert summary["spectrum"] == pytest.approx(values.tolist())
    assert "psi_half" not in summary
    assert "K_c is nominal" in run.out
    assert (run.folder / "report.html").read_text().count('src="data:image/png') == 6

    by_year = pd.read_csv(run.folder / "by.csv")
    assert by_year["loading_a"][0] == pytest.approx(summary["by"][0]["axis"][0])
    assert by_year["loading_a"].isna().tolist() == [False, True]
    agents = pd.read_csv(run.folder / "agents.csv")
    assert agents["b_before"].tolist() == table["b"][agents["row"] - 1].tolist()


def test_the_default_curves_reach_past_K_half_for_many_topics(cli):
    table = pd.DataFrame(np.random.default_rng(0).choice([1, 5], (60, 16), p=[0.4, 0.6])).add_prefix("q")
    table.to_csv("poll.csv", index=False)
    summary = cli(
        f"experiment=survey {POLL} population.topics=[{','.join(table)}] resamples=2 t_end=0.1"
    ).summary
    assert 3 < summary["K_half"] < summary["K_range"][1]


def test_nodes_hold_more_topics(cli):
    graph = nx.path_graph("abc")
    for node, answers in zip("abc", [(1, 5, 4), (2, 2, 5), (5, 1, 3)], strict=True):
        graph.nodes[node].update(zip("pqr", answers, strict=True))
    nx.write_gml(graph, "path.gml")
    keys = "coupling.path=path.gml population.topics=[p,q,r] population.scale=[1,5]"
    run = cli(f"population=nodes {keys} K=1 t_end=1 kick=0")
    people = sc.read_survey(graph, topics=list("pqr"), scale=[1, 5])
    expected = sc.simulate(sc.SphereModel(people, sc.NetworkCoupling(graph)), 1).mean[-1]
    assert run.data["mean_opinion"].isel(time=-1).values.ravel() == pytest.approx(expected.numpy(), abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("population.topics=[PID]", "fewer than two topics"),
        ("population.topics=[PID,vote,PID]", "'PID' twice"),
        ("population.topics=[PID,vote] population.x=selfLR", "x is given too"),
        ("population.topics=[PID,vote] population.items=[PID,vote]", "Remove one"),
    ],
)
def test_bad_topics_are_refused(cli, keys, cause):
    assert cause in cli(f"experiment=survey {keys}", code=1).err
