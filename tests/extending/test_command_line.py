"""A user's own parts, and any key as an axis, from a folder outside the package."""

import math
import shutil

import numpy as np
import pytest

import sctorch as sc

CAMPS = "orientation.phi0=0 N=2"
CLUSTERS = "orientation=clusters orientation.angles=[0.3,1,2.5,-2] N=4 kick=0 t_end=3"
PEOPLE = sc.Population(1, [0.3, 1, 2.5, -2])


@pytest.fixture(autouse=True)
def own_folder(cli, own, tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.getbasetemp() / "own"
    folder.mkdir(exist_ok=True)
    if not (folder / "own_mine.py").exists():
        shutil.copy(own.path, folder / "own_mine.py")
    monkeypatch.syspath_prepend(folder)


def camps(K, rho=1):
    return np.sqrt(np.maximum(1 - (rho / K) ** 2, 0))


def test_a_users_model_runs_over_its_own_parameter(cli, own):
    data = cli(f"{CLUSTERS} model._target_=own_mine.Inertial model.mass=[0.5,2] K=[1,2,3]", figures=True).data
    assert data["r"].dims == ("time", "K", "model.mass")
    alone = sc.simulate(own.Inertial(PEOPLE, sc.GlobalCoupling(3), 0.5), 3)
    assert np.allclose(data["r"].sel({"K": 3, "model.mass": 0.5}), alone.r, atol=1e-7)


def test_a_users_variable_runs_and_is_swept(cli, own):
    data = cli(f"{CLUSTERS} K._target_=own_mine.Fatigue K.rate=0.1:0.5:2", figures=True).data
    alone = sc.simulate(sc.AgentModel(PEOPLE, sc.GlobalCoupling(own.Fatigue(rate=0.5))), 3)
    assert np.allclose(data["r"].sel({"K.rate": 0.5}), alone.r, atol=1e-7)
    assert data["K_last"].values[1] == pytest.approx(alone.variables["K"].item(), abs=1e-7)
    keys = "K._target_=own_mine.Relaxing K.start=1 K.end=[2,3] K.rate=1"
    data = cli(f"experiment=sweep {CAMPS} {keys}", figures=True).data
    assert np.allclose(data["K_last"], [2, 3]) and np.allclose(data["r"], camps(np.array([2, 3])))


def test_lists_of_the_same_length_make_a_grid_and_not_pairs(cli):
    run = cli(
        f"experiment=sweep {CAMPS} coupling._target_=own_mine.Cubic coupling.K3=[0,2,4] K=[1.5,2,3]",
        figures=True,
    )
    data = run.data
    assert data["r"].dims == ("K", "coupling.K3") and run.summary["coupling.K3"] == [0, 2, 4]
    assert np.allclose(data["r"], camps(data["K"] + data["coupling.K3"] * data["r"] ** 2), atol=1e-8)


def test_a_list_that_a_class_means_as_a_list_keeps_its_meaning(cli, own):
    people = "population._target_=own_mine.camps N=4 initial.theta=1 kick=0 t_end=3"
    run = cli(f"{people} coupling._target_=own_mine.Heard coupling.attention=[1,0,2,1] K=[1,2,3,4]")
    alone = sc.simulate(sc.AgentModel(own.camps(4), own.Heard(2, [1, 0, 2, 1])), 3, initial=1)
    assert run.data["r"].dims == ("time", "K") and np.allclose(run.data["r"].sel(K=2), alone.r, atol=1e-7)
    assert "coupling.attention is taken as one list" in run.err


@pytest.mark.parametrize("experiment", ["simulate t_end=2", "sweep"])
@pytest.mark.parametrize(
    "fixed, key, values",
    [
        ("N=12 coupling._target_=own_mine.Ring", "coupling.reach", [1, 3]),
        ("population.method=random", "N", [6, 9]),
        ("N=8 population.method=random", "seed", [3, 4]),
        ("N=20 coupling=erdos_renyi", "seed", [3, 4]),
        ("N=20 coupling=erdos_renyi", "coupling.degree", [3, 6]),
        ("N=8 population=two_community", "population.phi0", [0.2, 0.6]),
        ("model=ott_antonsen orientation=mixture", "orientation.components.0.phi0", [0.2, 0.6]),
    ],
)
def test_each_value_of_an_axis_gives_the_run_with_that_value(experiment, fixed, key, values, cli):
    command = f"experiment={experiment} {fixed} orientation.phi0=0.3".removesuffix(
        " orientation.phi0=0.3" if "population=" in fixed or "mixture" in fixed else ""
    )
    grid = cli(f"{command} K=[0.4,3] {key}={values}".replace(", ", ",")).data
    assert grid["status"].dims == ("K", key)
    alone = cli(f"{command} K=[0.4,3] {key}={values[1]}").data
    assert np.allclose(grid["z"].sel({key: values[1]}), alone["z"], rtol=0, atol=1e-7)
    assert not np.allclose(grid["z"].sel({key: values[0]}), alone["z"], rtol=0, atol=1e-7)


def test_along_carries_the_state_through_chunks_and_parts(cli, monkeypatch):
    monkeypatch.setattr("sctorch.cli.sweeping.CHUNK_MEMBERS", 1)
    keys = "orientation.phi0=pi/4 model=ott_antonsen K=[1.9,2.6,3.8] conviction.rho=[0.5,1,2,20]"
    cli(f"-m experiment=sweep {keys} direction=both along=rho split=2", figures=True)
    data = sc.open_results("out")
    # At K/ρ = 1.9, only a population that comes from weaker convictions has a consensus.
    loop = data["r"].sel({"K": 1.9, "conviction.rho": 1})
    exact = sc.theory.self_consistent_r(math.pi / 4, 1.9).item()
    assert loop.sel(direction=["up", "down"]).values == pytest.approx([exact, 0], abs=1e-7)
    assert (data["status"] == "settled").all() and data["r"].size == 24


def test_a_users_population_takes_N_and_its_own_keys(cli):
    run = cli(
        "experiment=sweep population._target_=own_mine.camps population.rho=[1,1.5] N=6 K=2", figures=True
    )
    assert run.data["r"].values == pytest.approx(camps(2, np.array([1, 1.5])), abs=1e-8)


def test_a_multirun_of_simulate_opens_with_its_course(cli):
    cli(f"-m {CLUSTERS} K=1,2 conviction.rho=[1,2]")
    data = sc.open_results("out")
    alone = sc.simulate(sc.AgentModel(PEOPLE, sc.GlobalCoupling(2)), 3)
    member = data.sel({"K": 2, "conviction.rho": 1})
    assert np.allclose(member["r_in_time"], alone.r, atol=1e-7) and np.allclose(member["time"], alone.t)
    assert member["r"].item() == member["r_in_time"][-1].item()


@pytest.mark.parametrize(
    "command, message",
    [
        ("experiment=sweep direction=up along=K9", "along=K9 is not an axis of this grid"),
        ("experiment=sweep direction=up along=orientation.phi0", "one value of orientation.phi0"),
        ("experiment=sweep along=N N=[4,8]", "no effect without a direction"),
        ("experiment=sweep direction=up along=N N=[4,8]", "cannot be carried along N"),
        ("experiment=sweep K=0:1:1000000 orientation.phi0=0:1:1000000", "GB of memory"),
        ("K=0:1:100000 orientation.phi0=0:1:100000", "GB of memory"),
        ("N=4:20004:20001", "20,001 separate runs"),
        ("N=[4,8] keep_states=true", "Leave out keep_states"),
        ("seed=[1,0.5]", "whole number"),
        ("orientation=clusters orientation.angles=[[0,1],[2,3]] seed=[0,1]", "list of lists"),
        ("model._target_=own_mine.Cartesian model.tau=1 model.tua=2", "model.tua has no effect"),
        ("model._target_=own_mine.Inertial", "mass"),
        ("model._target_=own_mine.Cubic", "is not a model"),
        ("K._target_=own_mine.Fatigue", "KEY.rate=1"),
        ("initial.theta=[1,2,3] N=8", "3 angles for 8 agents"),
        ("population._target_=own_mine.Deaf", "Return an sctorch.Population"),
        (
            "experiment=bifurcation coupling._target_=own_mine.Cubic coupling.K3=[0,1] K=[0,1]",
            "have ranges",
        ),
    ],
)
def test_a_mistake_gets_advice_for_the_command_line(command, message, cli):
    error = cli(command, code=1).err
    assert message in error
    assert "None]" not in error and "Traceback" not in error


def test_mu_can_be_a_variable_in_a_sweep_over_K(cli):
    keys = "mu._target_=own_mine.Relaxing mu.start=0 mu.end=1 mu.rate=1 population.phi0=0"
    run = cli(f"experiment=sweep population=two_community N=4 K=[2,3] {keys}", figures=True)
    assert run.data["r"].values == pytest.approx(camps(np.array([2, 3])), abs=1e-8)
