"""`experiment=theory` with a temperature, and the theory that is drawn over noisy runs."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import special

from sctorch import analysis, plot
from sctorch.report import Report


def test_lists_of_couplings_and_temperatures(cli):
    run = cli("experiment=theory orientation.phi0=pi/4 K=[1,2.5] temperature=[0,0.1,0.5,0.7]")
    assert run.summary["K_c"][:3] == pytest.approx([2, 1.99683760, 1.94889785], abs=5e-9)
    assert run.summary["transition"] == ["discontinuous"] * 3 + ["continuous"]
    assert run.data["growth_rate"].dims == ("K", "temperature")
    assert run.summary["growth_rate"][1][:3] == pytest.approx([0.25, 0.24583507, 0.25165760], abs=5e-9)
    assert not {"self_consistent_r", "K_2", "imbalance_r"} & set(run.summary)  # they hold only at T = 0
    assert "N → ∞" in run.out


def test_a_survey_with_people_at_the_midpoint(cli, tmp_path):
    answers = np.array([[1, 1], [5, 4], [3, 3], [3, 3], [2, 5], [4, 3]])
    np.savetxt(tmp_path / "poll.csv", answers, "%d", ",", header="a,b", comments="")
    keys = "population.path=poll.csv population.x=a population.y=b population.scale=[1,5]"
    run = cli(f"experiment=theory population=survey {keys} population.midpoint=keep temperature=0.2")

    opinions = (answers - 3) / 2 @ [1, 1j]
    theta = np.linspace(0, 2 * math.pi, 64, endpoint=False)
    density = special.softmax((opinions[:, None] * np.exp(-1j * theta)).real / 0.2, axis=1)
    chi = np.mean([np.cov(np.cos(theta), np.sin(theta), aweights=each, ddof=0) for each in density], 0) / 0.2
    assert run.summary["K_c"] == pytest.approx(1 / np.linalg.eigvalsh(chi)[-1])
    assert run.summary["r0"] == pytest.approx(abs(density.mean(0) @ np.exp(1j * theta)))
    assert run.summary["temperature"] == 0.2
    assert "not balanced" in run.err


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("experiment=theory population=two_community", "only for global coupling"),
        ("experiment=theory coupling=degree_mean_field", "only for global coupling"),
        ("experiment=theory c=0.1", "c has no effect"),
        ("experiment=survey", "experiment=theory"),
    ],
)
def test_what_has_no_theory_with_noise_is_refused(cli, keys, message):
    assert message in cli(f"{keys} temperature=0.1", code=1).err


@pytest.mark.parametrize(
    ("keys", "coordinates", "labels"),
    [
        ("orientation.phi0=0 temperature=0.5", {"K": [1, 2]}, ["K_c = 1.433, theory for N → ∞"]),
        ("orientation.phi0=0 temperature=0.5 model=fokker_planck", {"K": [1, 2]}, ["K_c = 1.433, theory"]),
        ("orientation.phi0=0 temperature=[0,0.5]", {"K": [0, 2], "temperature": 0}, ["K_c = 1, theory"]),
        (
            "orientation.phi0=pi/4 K=1.9659598 temperature=[0.1,0.5] model=fokker_planck",
            {"temperature": [0.1, 0.5]},
            ["T_c = 0.25, theory"],
        ),
        ("population=two_community temperature=0.5", {"K": [1, 3]}, []),
        ("population=survey temperature=0.5", {"K": [0, 3]}, []),
        (
            "orientation.phi0=pi/4 K=2.5 temperature=0.1",
            {"time": [0, 9, 20]},
            ["Growth at λ = 0.246, theory for N → ∞"],
        ),
    ],
)
def test_only_the_theory_of_its_temperature_is_drawn_over_a_run(cli, monkeypatch, keys, coordinates, labels):
    axes = plot.new_figure().add_subplot()

    def draw_without_running(setup):
        data = xr.Dataset(coords=coordinates)
        if "time" in coordinates:
            analysis.draw_over_run(axes, setup, data.assign(r=("time", [0, 0.01, 0.5])))
        else:
            analysis.draw_over_sweep(axes, setup, data)
        return Report(summary={}, data=data, table=data.to_dataframe())

    monkeypatch.setattr("sctorch.experiments.simulate.run", draw_without_running)
    cli(keys)
    drawn = axes.get_legend_handles_labels()[1]
    assert [label for label in drawn if label != "Stable for N → ∞"] == labels
