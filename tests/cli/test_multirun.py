import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sctorch as sc
from sctorch.errors import ResultWarning

CAMPS = "-m experiment=sweep orientation.phi0=0 N=4"
GRID = "experiment=sweep population=two_community N=8 K=[1,3,5] mu=[0,0.25,0.5,1] direction=both"
SLURM = Path(__file__).parents[2] / "scripts" / "slurm"
VALUES = ["r", "psi", "z", "z_groups", "status"]


def camps(K):
    return np.sqrt(1 - 1 / np.square(K))


def test_jobs_are_collected_with_the_mean_and_spread_over_seeds(cli):
    folder = cli("-m N=20 population.method=random t_end=1 K=2,1/2 seed=0,1,2", figures=True).folder
    data = sc.open_results(folder)
    table = pd.read_csv(folder / "sweep.csv")
    r = np.array([sc.open_results(folder / str(job))["r"][-1] for job in range(6)]).reshape(2, 3)
    assert data["K"].values.tolist() == [0.5, 2] and data["r"].dims == ("K", "seed")
    np.testing.assert_array_equal(data["r"], r[::-1])
    np.testing.assert_allclose(data["r_mean"], r.mean(1)[::-1])
    np.testing.assert_allclose(data["r_std"], r.std(1, ddof=1)[::-1])
    np.testing.assert_allclose(table["r"], r.ravel())
    assert (folder / "sweep.png").is_file()


def test_batches_and_single_values_merge_into_one_axis(cli):
    data = sc.open_results(cli(f"{CAMPS} K=[4,2],3,5:6:2 model=agents").folder)
    assert data["K"].values.tolist() == [2, 3, 4, 5, 6]
    np.testing.assert_allclose(data["r"], camps(data["K"]), atol=1e-6)


def test_any_experiment_is_collected_over_names_and_numbers(cli):
    command = "-m experiment=theory orientation.phi0=0,pi/6 conviction=constant,two_point"
    K_c = sc.open_results(cli(command).folder)["K_c"].sel(conviction="constant")
    assert K_c["orientation.phi0"].values.tolist() == [0, math.pi / 6]
    assert K_c.values == pytest.approx([1, 4 / 3])


def test_every_failure_is_listed_and_no_stale_result_stands_in(cli):
    cli(f"{CAMPS} K=5,6,7")
    run = cli(f"{CAMPS} K=2,3 conviction.rho=-1,1", code=1, keep=True)
    listed = run.err.partition("2 of 4 jobs failed:\n")[2].splitlines()
    assert [line.split(":")[0] for line in listed] == [
        "  #0 K=2 conviction.rho=-1",
        "  #2 K=3 conviction.rho=-1",
    ]
    with pytest.warns(ResultWarning, match="2 of 4 jobs"):
        data = sc.open_results(run.folder)
    np.testing.assert_allclose(data["r"], [[np.nan, camps(2)], [np.nan, camps(3)]], atol=1e-6)
    assert "rho" in data["job_error"].values[0]
    np.testing.assert_allclose(sc.open_results(run.folder / "earlier/1")["r"], camps([5, 6, 7]), atol=1e-6)


def test_a_misspelt_key_and_a_missing_extra_get_plain_messages(cli, monkeypatch):
    assert "Did you mean 'kick'" in cli("-m kik=1,2", code=1).err
    monkeypatch.setitem(sys.modules, "hydra_plugins.hydra_joblib_launcher", None)
    assert "pip install '.[cluster]'" in cli("-m K=1,2 hydra/launcher=joblib", code=1).err
    with pytest.raises(ValueError, match="holds no results"):
        sc.open_results("nowhere")


def assert_split_changes_nothing(cli, *launcher, environment=None):
    whole = cli(GRID).data
    command = [sys.executable, "-m", "sctorch", "-m", *GRID.split(), "split=2", "hydra.sweep.dir=split"]
    done = subprocess.run([*command, *launcher], env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    xr.testing.assert_equal(sc.open_results("split")[VALUES], whole[VALUES])
    assert sc.open_results("split/1")["mu"].values.tolist() == [0.25, 1]


def test_a_split_along_K_changes_nothing(cli):
    grid = "experiment=sweep N=8 K=0:3:7"
    whole = cli(grid).data
    xr.testing.assert_equal(sc.open_results(cli(f"-m {grid} split=3").folder)[VALUES], whole[VALUES])


def test_joblib_gives_the_same_data(cli):
    assert_split_changes_nothing(cli, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")


@pytest.fixture
def slurm(tmp_path_factory):
    """The environment in which Slurm's commands reach a cluster of one node on 127.0.0.1."""
    path = f"{os.environ['PATH']}:/usr/sbin"
    if not all(shutil.which(name, path=path) for name in ("slurmctld", "slurmd", "sbatch", "munged")):
        stop = pytest.fail if os.environ.get("REQUIRE_SLURM") else pytest.skip
        stop("Slurm is not installed: apt-get install slurmctld slurmd slurm-client munge")
    folder = tmp_path_factory.mktemp("slurm")
    own = {name: value for name, value in os.environ.items() if not name.startswith(("SLURM", "SBATCH"))}
    subprocess.run([SLURM, "start", folder], env=own, check=True)
    yield own | {"SLURM_CONF": str(folder / "slurm.conf")}
    subprocess.run([SLURM, "stop", folder], env=own, check=True)


def test_slurm_gives_the_same_data(cli, slurm):
    assert_split_changes_nothing(cli, "hydra/launcher=submitit_slurm", environment=slurm)
    assert len(list(Path("split/.submitit").glob("*_[01]/*_result.pkl"))) == 2  # the tasks of one array
