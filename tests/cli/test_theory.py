import math
import shutil

import numpy as np
import pytest
import torch

import sctorch as sc


def test_a_drawn_population_is_taken_by_its_distributions(cli):
    summary = cli("experiment=theory orientation=bimodal_cauchy conviction=inverse_power_law").summary
    assert summary["K_c"] == pytest.approx(0.942379, abs=1e-6)
    assert summary["axis"] == pytest.approx(math.pi / 2)
    assert summary["transition"] == "continuous"


def test_the_rates_and_the_response(cli):
    run = cli("experiment=theory K=[0.5,2] c=0.001", figures=True)
    assert run.summary["growth_rate"] == pytest.approx([0.5 * 0.75 - 1, 2 * 0.75 - 1])
    assert run.summary["imbalance_r"] == [pytest.approx(0.00139035, abs=1e-8), None]
    assert run.data["growth_rate"].dims == ("K",)


def test_what_does_not_exist_is_null_with_a_reason(cli):
    summary = cli("experiment=theory orientation=uniform").summary
    assert summary["axis"] is None and "direction" in summary["axis_reason"]


def test_a_survey(cli):
    run = cli("experiment=theory population=survey")
    assert (run.summary["K_c"], run.summary["axis"]) == pytest.approx((0.94006468, 2.819339), abs=1e-6)
    assert "not balanced" in run.err


def test_two_communities_against_their_jacobian(cli, communities):
    summary = cli("experiment=theory population=two_community population.phi0=pi/3 K=1.2 mu=[0,0.9]").summary
    assert summary["K_c"] == [None, pytest.approx(1.4906083006)]
    assert summary["axis"] == [None, 0]
    model = sc.AgentModel(communities(math.pi / 3), sc.TwoCommunityCoupling(1.2, 0.9))
    jacobian = torch.autograd.functional.jacobian(lambda x: model(None, x), sc.sweep(model).state)
    assert summary["growth_rate"][1] == pytest.approx(np.linalg.eigvals(jacobian.numpy()).real.max())


@pytest.mark.parametrize(
    "keys", ["N=5", "model=ott_antonsen coupling=degree_mean_field c=0.1", "population=survey c=0.1"]
)
def test_a_key_with_no_effect_is_refused(cli, keys):
    assert "no effect" in cli(f"experiment=theory {keys}", code=1).err


@pytest.mark.parametrize(
    ("command", "labels"),
    [
        ("N=8", ["Growth at λ = 0.5, theory", "Self-consistent r"]),
        ("experiment=sweep N=8 K=[1,2]", ["Self-consistent r", "K_c = 1.333, theory"]),
        ("experiment=sweep population=two_community N=8 K=[1,3]", ["K_c = 2.533, theory"]),
        ("experiment=sweep population=two_community N=8 K=[1,3] mu=[0.5,1]", ["K_c(μ), theory"]),
        ("experiment=sweep population=survey K=[0.5,2]", []),
    ],
)
def test_theory_is_drawn_where_it_applies(cli, monkeypatch, command, labels):
    drawn = []
    monkeypatch.setattr("sctorch.store.write.save_figure", lambda figure, stem: drawn.append(figure))
    cli(command, figures=True)
    assert drawn[0].axes[0].get_legend_handles_labels()[1] == labels


@pytest.mark.parametrize(("normalize", "factor"), [("mean_degree", 9 / 21), ("none", 3 / 21), ("degree", 1)])
def test_the_degree_based_mean_field(cli, normalize, factor):
    keys = f"coupling.degrees=[1,9] coupling.shares=[3,1] coupling.normalize={normalize}"
    summary = cli(f"experiment=theory coupling=degree_mean_field {keys}").summary
    assert summary["K_c"] == pytest.approx(4 / 3 * factor, rel=1e-9)
    assert (summary["onset"], summary["frequency"]) == ("stationary", 0)


def test_a_power_law_of_degrees_with_spread_convictions(cli):
    people = "experiment=theory orientation.phi0=0 conviction=two_point"
    k = np.arange(2, 41)
    share = k**-2.5 / (k**-2.5).sum()
    run = cli(f"{people} coupling=degree_mean_field coupling.degrees=2:40:39 coupling.exponent=2.5")
    assert run.summary["K_c"] == pytest.approx(cli(people).summary["K_c"] * (share @ k) ** 2 / (share @ k**2))


def test_low_rank_with_a_row_for_each_group(cli):
    keys = "population=two_community population.phi0=0 N=4 coupling=low_rank"
    summary = cli(f"experiment=theory {keys} coupling.U=[1,2] coupling.V=[1,1]").summary
    assert summary["K_c"] == pytest.approx(1 / 1.5)  # 1/E[UV]


def test_a_hopf_point_under_a_complex_matrix(cli):
    run = cli("experiment=theory orientation=uniform coupling=block coupling.matrix=[[0.8-0.6j]] K=[1,5]")
    assert (run.summary["onset"], run.summary["axis"]) == ("hopf", None)
    assert (run.summary["K_c"], run.summary["frequency"]) == pytest.approx((2 / 0.8, 0.6 / 0.8))
    assert run.summary["growth_rate"] == pytest.approx([-0.6, 1])
    assert run.summary["growth_frequency"] == pytest.approx([0.3, 1.5])
    assert "Hopf point" in run.out
    assert "0.8-0.6j" in sc.open_results(run.folder).attrs["config"]


def test_a_users_model_keeps_the_onset_and_changes_the_rate(cli, own):
    shutil.copy(own.path, "own_inertia.py")
    summary = cli("experiment=theory model._target_=own_inertia.Inertial model.mass=2 N=8 K=2").summary
    assert summary["K_c"] == pytest.approx(4 / 3)
    assert summary["growth_rate"] == pytest.approx(max(np.roots([2, 1, -0.5])))


def test_each_mu_has_its_own_onset_or_none(cli):
    keys = "population=two_community population.phi0=0 coupling=block mu=[-0.5,0.5] K=[1,2,3]"
    run = cli(f"experiment=theory {keys}")
    assert run.summary["K_c"] == [None, pytest.approx(2)]
    assert run.summary["onset"] == ["none", "stationary"]
    assert run.data["growth_rate"].sel(mu=0.5).values == pytest.approx([-0.5, 0, 0.5])
    assert "There is no onset" in run.out


def test_where_the_state_moves_the_advice_works(cli):
    keys = "population=two_community coupling=block mu=0.1"
    assert "not at rest" in (error := cli(f"experiment=theory {keys}", code=1).err)
    assert "experiment=bifurcation with K=0:4:41" in error
    assert cli(f"experiment=bifurcation {keys} K=0:4:41 N=4").summary["branches"]
