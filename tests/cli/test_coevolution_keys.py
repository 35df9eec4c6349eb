"""The keys `ties` and `anchors`, and what `simulate` and `sweep` store and draw with them."""

import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sctorch as sc

OWN = """
import sctorch as sc

def four():
    return sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], [0.4, 0.3, 0.2, 0.1])

def named():
    return sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], ids=["a", "b", "c", "=d"])

class Fading(sc.Variable):
    def initial(self, population):
        return population.vectors

    def forward(self, t, value, phasors, population):
        return -self.speed[..., None, None] * value

class Deaf(sc.AgentModel):
    def forward(self, t, theta):
        return self.population.rho * (self.population.phi - theta).sin()
"""
FOUR = "population._target_=own.four K=1.5 kick=0 t_end=5"
CAMPS = "experiment=sweep orientation.phi0=0 N=4"

MISTAKES = {
    "ties.homophily=[0.5,1.5]": "from 0 to 1",
    "anchors.share=ramp(0,2,10)": "from 0 to 1",
    "anchors.share=0.5 anchors.rate=-1": "anchors.rate=-1",
    "ties.rate=1": "Add ties.homophily",
    "experiment=fig6_phase_diagram ties.homophily=0.5": "whose ties do not change",
    "experiment=intervene anchors.share=0.5": "anchors that stay fixed",
    "experiment=fit elapsed=1 ties.homophily=0.5": "fixed ties",
    "anchors._target_=own.Fading anchors.speed=1 anchors.sped=2": "anchors.sped has no effect",
    "anchors.share=0.5 model._target_=own.Deaf": "never reads them",
}


@pytest.fixture(autouse=True)
def own_parts(cli):
    Path("own.py").write_text(OWN)
    yield
    sys.modules.pop("own", None)


@pytest.mark.parametrize(("command", "words"), MISTAKES.items())
def test_a_mistake_names_its_cause(cli, command, words):
    run = cli(command, code=1)
    assert words in run.err
    assert len(run.err.splitlines()) <= 2


def test_ties_on_a_ring_are_listed_by_id(cli, drawn):
    Path("ring.csv").write_text("source,target\na,b\nb,c\nc,=d\n=d,a\n")
    ring = "population._target_=own.named coupling=network coupling.path=ring.csv K=1.5 kick=0 t_end=5"
    run = cli(f"{ring} ties.homophily=[0,0.6] ties.rate=0.5", figures=True)
    assert run.summary["r"][1] == pytest.approx(0.12676868, abs=1e-7)  # by an independent integration
    assert run.summary["echo_chambers"][0] == pytest.approx(0, abs=1e-12)

    ties = pd.read_csv(run.folder / "ties.csv")
    assert list(ties) == ["ties.homophily", "source", "target", "weight", "tie"]
    pairs = {frozenset(pair) for pair in ties[["source", "target"]].values}
    assert pairs == {frozenset(pair) for pair in ["ab", "bc", ("c", "'=d"), ("'=d", "a")]}
    assert (ties["tie"] < 1 - 1e-9).tolist() == [False] * 4 + [True] * 4

    simulation, echo_chambers = drawn
    assert np.array_equal(echo_chambers.axes[0].lines[1].get_ydata(), run.data["echo_chambers"][:, 1])


def test_anchors_are_stored_and_no_theory_is_drawn_over_them(cli, drawn):
    run = cli(f"{FOUR} anchors.share=0.5 anchors.rate=0.5", figures=True)
    assert run.summary["r"] == pytest.approx(0.53723703, abs=1e-7)  # by an independent integration
    assert run.data["anchors_last"].dims == ("agent", "topic")
    conviction = np.linalg.norm(run.data["anchors_last"], axis=-1) @ [0.4, 0.3, 0.2, 0.1]
    assert f"from 1.1 to {conviction:.4g}" in run.out

    cli("orientation.phi0=0 N=4 K=3 t_end=5 anchors.share=0.5 ties.homophily=ramp(0,0.5,2)", figures=True)
    assert drawn[2].axes[0].get_legend_handles_labels()[1] == ["unsettled", "η"]


def test_anchors_of_a_users_own_are_an_axis(cli):
    run = cli(f"{FOUR} anchors._target_=own.Fading anchors.speed=[0.1,0.2]")
    convictions = np.linalg.norm(run.data["anchors_last"][:, 0], axis=-1)
    assert convictions == pytest.approx(np.exp([-0.5, -1]), abs=1e-7)


def test_a_sweep_along_the_homophily_shows_hysteresis(cli, drawn):
    """Two camps lose their polarised state at η = 1 − 1/K, and their consensus at η = 4K²/27."""
    command = f"{CAMPS} K=2.2 ties.homophily=[0.3,0.6,0.9] ties.rate=1 direction=both along=homophily"
    data = cli(command, figures=True).data
    assert (data["r"] > 0.5).values.tolist() == [[True, True, False], [True, False, False]]
    # The ties between the camps are 1 − η, and those within them 1.
    assert data["echo_chambers"].sel({"ties.homophily": 0.9}).values == pytest.approx(0.9 / 1.1, abs=1e-6)
    assert len(drawn) == 2


def test_the_theory_over_a_sweep_allows_for_anchors_and_is_silent_on_ties(cli, drawn):
    data = cli(f"{CAMPS} K=[0.2,1] anchors.share=0.5 anchors.rate=2", figures=True).data
    assert data["r"].values == pytest.approx([0, math.sqrt(3) / 2], abs=1e-6)
    axes = drawn[0].axes[0]
    assert axes.get_legend_handles_labels()[1] == ["Self-consistent r", "K_c = 0.5, theory"]
    assert axes.lines[1].get_ydata()[-1] == pytest.approx(math.sqrt(3) / 2)

    cli(f"{CAMPS} K=[0.2,3] ties.homophily=0.2 ties.rate=2", figures=True)
    assert drawn[1].axes[0].get_legend() is None


def test_graphs_of_different_sizes_keep_their_ties_in_the_table(cli):
    run = cli("coupling=erdos_renyi coupling.degree=3 N=[8,12] ties.homophily=0.5 t_end=1")
    assert "lacks ties_last" in run.err and "edge" not in run.data.dims
    ties = pd.read_csv(run.folder / "ties.csv")
    assert (ties["N"] == 12).sum() == run.summary["network"]["edges"]


def test_a_multirun_collects_the_echo_chambers(cli):
    data = sc.open_results(cli(f"-m {FOUR} ties.homophily=0,0.6 ties.rate=0.5").folder)
    assert data["r"].sel({"ties.homophily": 0.6}) == pytest.approx(0.45819319, abs=1e-7)
    assert data["echo_chambers_in_time"].dims == ("ties.homophily", "time")
    assert data["echo_chambers"].values == pytest.approx(data["echo_chambers_in_time"][:, -1].values)
