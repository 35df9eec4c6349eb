import numpy as np
import pytest

import sctorch as sc


def test_a_bifurcation_diagram_with_sweeps_on_top(cli):
    run = cli("experiment=bifurcation orientation.phi0=pi/4 N=8 K=[1,1.8,2.5] sweeps=true", figures=True)
    assert run.summary["folds"] == pytest.approx([1.5262544622])
    assert run.summary["branch_points"] == pytest.approx([2])
    assert run.summary["hysteresis"] == pytest.approx([1.5262544622, 2])
    assert run.data["stable"].dtype == bool
    assert (run.data["sweep_r"].sel(sweep_K=1.8) > 0.5).values.tolist() == [False, True]


def test_block_coupling_in_mu(cli):
    run = cli("experiment=bifurcation population=two_community coupling=block K=3.975231960 mu=[0,1]")
    assert min(abs(np.array(run.summary["branch_points"]) - 0.25)) < 1e-8


def test_a_window_narrower_than_the_grid_still_shows(cli):
    run = cli("experiment=phase_diagram K=0:5:6 mu=[0.05,0.3,0.5]", figures=True)
    data = run.data
    assert data["phase"].sel(K=3).values.tolist() == ["polarized", "bistable", "consensus"]
    assert data["n_stable"].sel(K=3).values.tolist() == [1, 3, 4]
    window = data.isel(span=(data["span_mu"] == 0.05) & (data["span_phase"] == "bistable"))
    assert [window["span_from"].item(), window["span_to"].item()] == pytest.approx([3.7419426, 3.7812671])
    assert run.summary["tricritical"] == [pytest.approx({"K": 2.9890892, "mu": 0.37831780}, abs=1e-6)]
    assert sum(run.summary[phase] for phase in ("polarized", "consensus", "bistable")) == 18


def test_against_a_parameter_of_a_distribution(cli):
    run = cli("experiment=phase_diagram population=drawn N=8 orientation.phi0=pi/8:pi/4:4 K=1.1:2.1:3")
    assert run.summary["tricritical"] == [pytest.approx({"K": 1.25, "phi0": 0.4636476090}, abs=1e-6)]
    assert run.data["phase"].values[:, -1].tolist() == ["polarized", "bistable", "consensus"]


def test_the_threshold(cli):
    command = "experiment=phase_diagram population=survey coupling=block K=0:2:3 mu=[0.5,1]"
    data = cli(command).data
    assert data["threshold"].values == pytest.approx((1 + 0.14401270) / 2)
    assert data["span_to"][data["span_mu"] == 1][0] == pytest.approx(0.85859, abs=1e-4)  # K_half
    assert cli(command, "threshold=0.1").data["phase"].values[0].tolist() == ["consensus"] * 2


def test_where_nothing_is_stable_and_no_cycle_is_found_the_phase_is_unresolved(cli):
    keys = "population.phi0=[0.1,0.2] coupling=block coupling.matrix=[[1,9],[-9,1]] K=[0.01,3]"
    run = cli(f"experiment=phase_diagram {keys} t_end=0.5")
    assert run.data["phase"].values[1].tolist() == ["unresolved"] * 2 and "unresolved" in run.err


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("bifurcation K=2", "Give a range"),
        ("bifurcation K=3:0:4", "not a range"),
        ("bifurcation mu=0.3", "mu has no effect"),
        ("bifurcation kick=0.1", "kick has no effect"),
        ("phase_diagram population=drawn", "has no mu"),
        ("phase_diagram orientation.phi0=0:1:3", "population=drawn"),
        ("phase_diagram mu=0:1:3 population.phi0=0:1:3", "all have ranges"),
        ("bifurcation K=1 N=[4,8]", "-m N=4,8"),
        ("bifurcation orientation.phi0=0:1:3", "K and orientation.phi0 have ranges"),
        ("phase_diagram coupling=erdos_renyi population.phi0=0:1:101 K=0:1:1001", "the limit"),
        ("phase_diagram K=1", "must rise"),
    ],
)
def test_mistakes(cli, command, words):
    assert words in cli(f"experiment={command}", code=1).err


def test_a_reentrant_temperature_has_the_loop_that_cooling_closes(cli):
    run = cli("experiment=bifurcation model=fokker_planck orientation.phi0=pi/4 K=1.95 temperature=[0.02,1]")
    cooling, warming = run.summary["hysteresis"]
    K_c = sc.theory.critical_coupling(
        sc.orientation.Quadrimodal(np.pi / 4), sc.conviction.Constant(1), temperature=cooling
    )
    assert K_c.item() == pytest.approx(1.95, abs=1e-7)
    assert run.summary["folds"][-1] == pytest.approx(warming)
    assert 0.5 < cooling < run.summary["equal_energy"] < warming < 0.54
    assert "A slow fall jumps back at temperature = 0.5026" in run.out
    assert "Earlier, the rise jumps at temperature = 0.2952" in run.out


def test_a_jump_that_nothing_takes_back_has_a_window_from_the_end_of_the_range(cli):
    run = cli(
        "experiment=bifurcation model=fokker_planck orientation.phi0=pi/4 K=1.95 temperature=[0.02,0.4]"
    )
    assert run.summary["hysteresis"] == pytest.approx([0.02, 0.29529458])
    assert "does not jump back" in run.out and "Earlier" not in run.out
