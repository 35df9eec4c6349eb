"""`experiment=theory` with more than two topics, and with anchors or ties that change."""

import numpy as np
import pandas as pd
import pytest


def test_a_cube_has_an_onset_and_a_consensus_but_no_one_axis(cli):
    run = cli("experiment=theory orientation=hypercube orientation.topics=4 K=[1,1.6]")
    assert run.summary["K_c"] == pytest.approx(4 / 3)
    assert run.summary["growth_rate"] == pytest.approx([-0.25, 0.2])
    assert run.summary["self_consistent_r"] == pytest.approx([0, 0.76995821], abs=5e-9)
    assert run.summary["transition"] == "discontinuous"
    assert run.summary["axis"] == [None] * 4
    assert "All 4 eigenvalues of E[nnᵀ/ρ] are 0.25." in run.out


def test_a_mode_at_several_temperatures(cli):
    run = cli("experiment=theory orientation=von_mises_fisher conviction.rho=1e-6 temperature=[0.1,0.2]")
    assert run.summary["K_c"] == pytest.approx([0.3, 0.6])
    assert run.data["axis_loadings"].dims == ("temperature", "topic")
    assert "spectrum" not in run.summary  # it is that of T = 0


def test_a_survey_names_its_questions(cli, tmp_path):
    answers = np.random.default_rng(0).choice([1, 2, 4, 5], (40, 3))
    np.savetxt(tmp_path / "poll.csv", answers, "%d", ",", header="tax,war,sea", comments="")
    keys = "population.path=poll.csv population.topics=[tax,war,sea] population.scale=[1,5]"
    run = cli(f"experiment=theory population=survey {keys} K=[1,2]")

    opinions = (answers - 3) / 2
    rho = np.linalg.norm(opinions, axis=1)
    eigenvalues, axes = np.linalg.eigh(opinions.T / rho**3 @ opinions / len(rho))
    assert run.summary["spectrum"] == pytest.approx(eigenvalues)
    assert run.summary["spectrum_K"] == pytest.approx(1 / (np.mean(1 / rho) - eigenvalues))
    assert run.summary["K_c"] == pytest.approx(run.summary["spectrum_K"][0])
    assert run.data["topic"].values.tolist() == ["tax", "war", "sea"]
    columns = pd.read_csv(run.folder / "data.csv")[["axis_tax", "axis_war", "axis_sea"]]
    assert abs(columns.to_numpy() @ axes[:, 0]) == pytest.approx([1, 1])


def test_a_cube_under_a_mean_field_of_degrees(cli):
    run = cli("experiment=theory orientation=hypercube coupling=degree_mean_field coupling.degrees=[1,3]")
    assert run.summary["K_c"] == pytest.approx(1.5 * 4 / 5)  # ⟨k⟩²/⟨k²⟩
    assert (run.summary["onset"], run.summary["axis"]) == ("stationary", [None] * 3)


def test_drifting_anchors_lower_the_onset(cli):
    run = cli("experiment=theory orientation.phi0=0 anchors.share=0.5 anchors.rate=0.2 K=[0,1]")
    assert run.summary["K_c"] == pytest.approx(0.5)
    rate = run.data["growth_rate"].values
    assert rate + (rate + 0.1) / (rate + 0.2) == pytest.approx([0, 1], abs=1e-9)
    assert not {"near_onset_rate", "self_consistent_r", "imbalance_r"} & set(run.summary)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("ties.homophily=0.5", "experiment=echo_chambers"),
        ("anchors.share=0.5 temperature=0.1", "fixed ties and anchors"),
        ("anchors.share=0.5 population=two_community", "not at rest"),
        ("orientation=hypercube c=0.1", "two topics"),
    ],
)
def test_what_has_no_theory_is_refused(cli, keys, message):
    assert message in cli(f"experiment=theory {keys}", code=1).err
