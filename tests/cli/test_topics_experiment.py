"""`experiment=topics`, and `experiment=bifurcation` on more than two topics."""

import pytest

import sctorch as sc

SMALL = "experiment=topics width=0.1 points=2"


def test_the_jump_of_three_topics_is_gone_at_five(cli):
    run = cli(SMALL, "topics=[3,5]", "conviction.rho=2")
    summary = run.summary
    assert len(summary["checks"]) == 7
    assert summary["first_gradual"] == 5
    assert summary["K_fold_found"] == [pytest.approx(2 * 1.41116921), None]
    just_below = run.data["r"].sel(direction="down", relative_K=0.996)
    assert just_below.values == pytest.approx([0.685, 0], abs=0.005)


def test_the_checks_fail_for_agents_who_are_less_firm_than_the_theory_says(cli, monkeypatch):
    model = sc.SphereModel

    def less_firm(corners, coupling):
        return model(sc.Population.from_vectors(0.98 * corners.vectors), coupling)

    monkeypatch.setattr(sc, "SphereModel", less_firm, raising=False)
    failed = cli(SMALL, "topics=3", code=1).failed
    assert [name.split()[3] for name in failed] == ["onset", "simulated", "fold"]  # the jump keeps its size


def test_a_diagram_has_a_column_for_each_topic(cli):
    run = cli("experiment=bifurcation orientation=hypercube orientation.topics=3 K=[1.3,1.7]")
    assert run.summary["hysteresis"] == pytest.approx([1.41116921, 1.5])
    assert "from r = 0 to r = 0.692 with the mean opinion (" in run.out
    assert run.data["mean_opinion"].dims == ("point", "topic")
