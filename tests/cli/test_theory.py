import math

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


@pytest.mark.parametrize("keys", ["N=5", "population=communities mu=0.1", "population=survey c=0.1"])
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
