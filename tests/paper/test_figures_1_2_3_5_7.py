"""Small versions of the figures, and proof that their checks can fail."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import sctorch as sc
from sctorch import analysis
from sctorch.experiments import fig2_onset

FIG2 = "experiment=fig2_onset N=200 K=0.6:1.7:45"
FIG3 = "experiment=fig3_growth_rates N=240 s=[1,2,11]"


@pytest.mark.parametrize("name", ["fig1_polarized_states", "fig5_communities", "fig7_cauchy"])
@pytest.mark.parametrize("more", ["N=402", "population.method=random seed=7"])
def test_histograms(cli, name, more):
    outcome = cli(f"experiment={name} {more}")
    assert len(outcome.summary["checks"]) == 6 and not outcome.failed
    assert "agent" in outcome.data["phi"].dims


def test_onsets(cli):
    outcome = cli(FIG2)
    assert outcome.summary["K_c"] == pytest.approx([1, 0.75, 0.9375, 1.256506, 0.942379, 1.177974], abs=1e-6)
    assert float(outcome.data["r"][0, -1]) == pytest.approx(math.sqrt(1 - 1 / 1.7**2), abs=1e-8)

    # Two camps have r² = 1 − 1/K² from K_c = 1 on, and r = 0 up to there.
    line = outcome.data.isel(panel=0)[["K_steady", "r_steady"]].dropna("point")
    K, r = line["K_steady"].values, line["r_steady"].values
    assert r**2 == pytest.approx((1 - 1 / K**2).clip(0), abs=1e-6)
    assert np.diff(np.sort(r)).max() < 0.1 < np.diff(outcome.data["r"][0]).max()  # only the runs jump


@pytest.mark.parametrize(
    ("phi0", "N", "method", "seed"),
    [(math.pi / 6, 401, "stratified", 0), (math.pi / 4, 401, "random", 1), (0, 401, "stratified", 0)],
)
def test_the_forecast_holds_the_onset_of_an_imbalanced_sample(phi0, N, method, seed):
    """The imbalance starts the first two early. In the last it lies across the growing mode."""
    K = np.linspace(0.5, 2.5, 41)
    camps = sc.orientation.Quadrimodal(phi0)
    equal = sc.conviction.Constant(1.0)
    population = sc.Population.sample(camps, equal, N, seed=seed, method=method)
    imbalance = float(population.mean(torch.exp(1j * population.phi)).abs())
    setup = SimpleNamespace(settings=SimpleNamespace(K=K, N=N, kick=1e-3, t_end=50))
    onset = analysis.Onset.forecast(setup, camps, equal, imbalance)

    r, _ = fig2_onset.carry(population, K, 50, seed=0, kick=1e-3, method="euler", step=0.1)
    assert abs(onset.measured(K, r) - onset.K) < onset.tolerance < 0.25 * onset.K


def test_a_steady_curve_of_other_agents_is_caught(cli, monkeypatch):
    right = fig2_onset.steady_states

    def wrong(agents, K, r):
        return right(sc.Population(1.01 * agents.rho, agents.phi), K, r)

    monkeypatch.setattr(fig2_onset, "steady_states", wrong)
    assert [name[:12] for name in cli(FIG2, code=1).failed] == ["steady curve"]


def test_growth_rates(cli):
    outcome = cli(FIG3, "seed=7")
    assert outcome.summary["slope"] == pytest.approx([0.05, 0.0336995453, 0.0049771617], rel=0.02)
    assert outcome.data["r"].values[:, -1] == pytest.approx([0.493, 0.284, 0.046], rel=0.05)

    # The records follow the kick's fastest decay, at the rate s, and leave no corner after it.
    t = outcome.data["time"].sel(s=11).values
    assert t[1] <= 1 / 11 + 1e-12
    assert (t[2:] / t[1:-1]).max() < 1.05


def test_the_printed_second_moment_is_caught(cli, monkeypatch):
    right = sc.theory.growth_rate

    def printed(population, K, near_onset=False):
        s, delta = population.rho.max(), K / sc.theory.critical_coupling(population) - 1
        return delta / (s**2 - s + 1 / s) if near_onset else right(population, K=K)

    monkeypatch.setattr(sc.theory, "growth_rate", printed)
    assert cli(FIG3, code=1).failed == ["slope near onset, s = 2", "slope near onset, s = 11"]


def test_the_printed_direction_is_caught(cli, monkeypatch):
    def printed(population):
        m = population.mean(torch.exp(-2j * population.phi))
        return (1j * (m.abs() + m)).angle() % math.pi

    monkeypatch.setattr(sc.theory, "consensus_axis", printed)
    assert cli(FIG3, "s=1", code=1).failed == ["axis of consensus, camps tilted by 0.3"]


def test_the_printed_sign_in_the_second_community_is_caught(cli, monkeypatch):
    def printed(phi0, K, mu):
        z2 = 0
        for _ in range(100):  # with z₁ = −z₂, and +e^{±iφ₀} for the second community's anchors
            H = np.exp([1j * phi0, -1j * phi0]) + K / 2 * (1 - mu) * z2
            z2 = (H / abs(H)).mean().real
        return -z2

    monkeypatch.setattr(sc.theory, "community_polarization", printed)
    assert "Re z₂, φ₀ = π/4" in cli("experiment=fig5_communities", code=1).failed


def test_a_theory_of_the_onset_that_is_a_tenth_too_low_is_caught(cli, monkeypatch):
    K_c, rate = sc.theory.critical_coupling, sc.theory.growth_rate
    monkeypatch.setattr(sc.theory, "critical_coupling", lambda Q, P: 0.9 * K_c(Q, P))
    monkeypatch.setattr(sc.theory, "growth_rate", lambda Q, P, K: rate(Q, P, K=K / 0.9))
    assert len(cli(FIG2, code=1).failed) >= 4


@pytest.mark.parametrize("name", ["fig1_polarized_states", "fig7_cauchy"])
def test_a_wrong_sample_is_caught(cli, monkeypatch, name):
    right = sc.Population.sample
    monkeypatch.setattr(sc.Population, "sample", lambda *args: sc.Population(1, right(*args).phi + 0.05))
    assert any("sin 2φ" in check for check in cli(f"experiment={name}", code=1).failed)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("fig1_polarized_states K=3", "K has no effect"),
        ("fig1_polarized_states population=survey", "draws its own agents"),
        ("fig1_polarized_states phi0=[0,0]", "no repeats"),
        ("fig2_onset model=ott_antonsen", "no effect"),
        ("fig2_onset K=2", "must rise"),
        ("fig2_onset K=0:0.9:10", "misses the onset"),
        ("fig2_onset kick=0", "kick=1e-3"),
        ("fig2_onset N=20000", "Add solver.step=0.02 or solver=dopri5"),
        ("fig3_growth_rates N=101", "even N"),
        ("fig3_growth_rates t_end=5", "t_end has no effect"),
        ("fig5_communities N=101", "even N"),
        ("fig7_cauchy centers=1", "two angles"),
    ],
)
def test_what_a_figure_cannot_honour_is_an_error(cli, command, words):
    assert words in cli(f"experiment={command}", code=1).err
