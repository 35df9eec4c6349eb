"""The key `temperature`, `model=fokker_planck`, and what `simulate` and `sweep` store and draw with them."""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import brentq
from scipy.special import i0e, i1e

import sctorch as sc
from sctorch.errors import ResultWarning

SWEEP = "experiment=sweep N=8 t_end=60"
NOISE_FIELDS = ["r_error", "susceptibility", "binder"]
OWN_MODELS = """
import sctorch as sc

class Heir(sc.AgentModel):
    pass

class Closed(sc.AgentModel):
    def __init__(self, population, coupling):
        super().__init__(population, coupling)

class Forgetful(sc.AgentModel):
    def __init__(self, population, coupling, **ignored):
        super().__init__(population, coupling)

class Stranger(sc.OttAntonsen):
    pass
"""

# None of these needs torch.
CONFIG_MISTAKES = {
    "temperature=[0.1,-1]": "0 or more",
    "temperature=0.1 model=ott_antonsen": "use model=fokker_planck",
    "model=fokker_planck": "temperature=0.2",
    "model=fokker_planck temperature=0:1:3": "every value above 0",
    "model=fokker_planck temperature=0.1 solver.step=0.1": "solver=rk4",
    "temperature=0.1 solver=dopri5": "solver=auto",
    "temperature=0.1 solver.rtol=1e-3": "solver.step",
    "+model.temperature=0.1": "Set temperature instead",
    "experiment=sweep temperature=ramp(0,1,10)": "experiment=simulate",
    "experiment=fit model=fokker_planck": "has no noise",
}
MODEL_MISTAKES = {
    "model=fokker_planck temperature=0.1 model.modes=3": "model.modes=",
    "model=fokker_planck temperature=1e-9": "model=ott_antonsen",
    "temperature=0.1 solver.method=bosh3": "solver=auto",
    "temperature=ramp(0.1,-1,10)": "negative",
    "temperature=0.1 model._target_=own.Closed": "takes no temperature",
    "temperature=0.1 model._target_=own.Forgetful": "drops the temperature",
    "temperature=0.1 model._target_=own.Stranger": "no noise from temperature",
}


@pytest.fixture
def own_models(cli):
    Path("own.py").write_text(OWN_MODELS)
    yield
    sys.modules.pop("own", None)


def two_camps(K, T):
    """The steady r of camps at 0 and π, by Bessel functions."""

    def excess(r):
        pull = np.hypot(1, K * r)
        return i1e(pull / T) / i0e(pull / T) * K / pull - 1

    return brentq(excess, 0, 1)


@pytest.mark.parametrize(("command", "words"), (CONFIG_MISTAKES | MODEL_MISTAKES).items())
def test_a_mistake_with_noise_names_its_fix(cli, own_models, command, words):
    run = cli(command, code=1)
    assert words in run.err
    assert len(run.err.splitlines()) <= 4
    assert not run.folder.exists()


def test_mistakes_in_the_keys_are_told_without_torch(tmp_path):
    commands = ["temperature=-1", "model=fokker_planck", "temperature=1 solver=dopri5"]
    script = (
        "import sys; from sctorch.cli.main import main\n"
        f"print([main(command.split()) for command in {commands}], 'torch' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.strip() == "[1, 1, 1] False"


@pytest.mark.parametrize("name", ["fig6_phase_diagram", "fit", "intervene", "survey", "codebook"])
def test_an_experiment_without_noise_refuses_a_temperature(cli, name):
    assert "temperature has no effect" in cli(f"experiment={name} temperature=0.1", code=1).err


def test_it_is_refused_even_from_a_file(cli):
    Path("mine/experiment").mkdir(parents=True)
    overlay = "# @package _global_\ndefaults: [fig7_cauchy, _self_]\ntemperature: 0.1\n"
    Path("mine/experiment/warm.yaml").write_text(overlay)
    assert "temperature has no effect" in cli("--config-dir mine experiment=warm", code=1).err


def test_no_temperature_and_a_plain_0_give_the_same_result(cli):
    command = f"{SWEEP} K=[1,2]"
    lacking = cli(command, "~temperature")
    data = lacking.data
    summary = lacking.summary
    zero = cli(command, "temperature=0", "solver.step=0.1")
    xr.testing.assert_equal(zero.data, data)
    assert zero.summary["printed"] == summary["printed"]
    assert not {"temperature", *NOISE_FIELDS} & {*zero.summary, *data}


def test_a_member_is_the_run_of_its_own_temperature_and_seed(cli, own_models):
    data = cli("N=8 t_end=1 kick=0 temperature=[0,0.3] seed=[4,5] solver.step=0.1").data
    assert data["r"].dims == ("time", "temperature", "seed")
    people = sc.Population.sample(sc.orientation.Quadrimodal(np.pi / 6), sc.conviction.Constant(1), 8, seed=5)
    alone = sc.simulate(
        sc.AgentModel(people, sc.GlobalCoupling(2), temperature=0.3), 1, step=0.1, kick=0, seed=5
    )
    assert data["r"].sel(temperature=0.3, seed=5).values == pytest.approx(alone.r.numpy(), abs=1e-14)
    assert data["r"].sel(temperature=0).max() < 1e-12
    assert abs(data["r"].sel(temperature=0.3, time=1).diff("seed")) > 1e-3

    heir = cli("N=8 t_end=1 kick=0 temperature=0.3 seed=5 solver.step=0.1 model._target_=own.Heir")
    assert heir.summary["r"] == pytest.approx(alone.r[-1].item(), abs=1e-12)
    assert heir.summary["temperature"] == 0.3


def test_a_schedule_turns_the_noise_on(cli):
    data = cli("N=8 K=0 kick=0 t_end=2 temperature=pulse(0,0.5,1,start=1)").data
    assert data["temperature_in_time"].sel(time=[0.5, 1.5], method="nearest").values.tolist() == [0, 0.5]
    assert data["r"].sel(time=slice(0, 0.9)).max() < 1e-12
    assert data["r"].sel(time=slice(1.1, 2)).max() > 0.01


def test_fokker_planck_takes_classes_and_draws_their_density(cli, drawn):
    run = cli("model=fokker_planck orientation.phi0=0 temperature=0.3 t_end=80", figures=True)
    r = two_camps(K=2, T=0.3)
    assert run.summary["r"] == pytest.approx(r, abs=1e-6)

    course, _, after = drawn[0].axes
    (level,) = [line for line in course.lines if line.get_label() == "Stable for N → ∞"]
    assert level.get_ydata()[0] == pytest.approx(r, abs=1e-6)
    theta = np.linspace(0, 2 * np.pi, 48 * 51, endpoint=False) - np.pi / 48 * 50 / 51
    density = np.exp(2 * r * np.sin(theta) / 0.3) * np.cosh(np.cos(theta) / 0.3)
    fullest_sector = density.reshape(48, -1).sum(-1).max() / density.sum()
    assert after.get_yticks()[0] == pytest.approx(fullest_sector, rel=1e-4)


def test_a_noisy_sweep_stores_its_errors_and_is_drawn_beside_the_theory_of_its_temperature(cli, drawn):
    run = cli("experiment=sweep orientation.phi0=0 N=40 K=[0.5,2.5] temperature=0.5", figures=True)
    data = run.data
    assert data["status"].values.tolist() == ["stationary", "stationary"]
    table = pd.read_csv(run.folder / "data.csv")
    for name in NOISE_FIELDS:
        assert run.summary[name] == data[name].values.tolist() == pytest.approx(table[name].tolist())
    assert f"± {run.summary['r_error'][1]:.2g}" in run.out

    (axes,) = drawn[0].axes
    lines = {line.get_label(): line for line in axes.lines}
    assert "Self-consistent r" not in lines
    assert lines["K_c = 1.433, theory for N → ∞"].get_xdata()[0] == pytest.approx(1.43312743)
    limit = np.nanmax([line.get_ydata()[-1] for line in axes.lines if line.get_linestyle() == ":"])
    assert limit == pytest.approx(two_camps(K=2.5, T=0.5), abs=1e-6)
    (bars,) = axes.collections
    lengths = [np.ptp(bar[:, 1]) for bar in bars.get_segments()]
    assert lengths == pytest.approx(2 * data["r_error"].values)


def test_an_unbalanced_population_gets_no_critical_coupling(cli, drawn):
    cli(f"{SWEEP} orientation=clusters orientation.angles=[0,2] K=0:3:3 temperature=0.5", figures=True)
    assert drawn[0].axes[0].get_legend_handles_labels()[1][-1] == "Stable for N → ∞"


@pytest.mark.parametrize("way", ["direction=both", "direction=down along=temperature"])
def test_chunks_do_not_change_a_noisy_member(cli, monkeypatch, way):
    command = f"{SWEEP} K=[1,2.5] temperature=[0,0.2,0.5] seed=[3,4] solver.step=0.04 {way}"
    whole = cli(command).data
    assert np.isfinite(whole["r_error"]).sum() == whole["r"].size * 2 / 3
    monkeypatch.setattr("sctorch.cli.sweeping.CHUNK_MEMBERS", 1)
    xr.testing.assert_identical(cli(command).data, whole)


def test_a_resumed_noisy_sweep_equals_an_unbroken_one(cli, monkeypatch):
    command = f"{SWEEP} K=2 seed=[1,2,3] temperature=0.3"
    unbroken = cli(command).data
    sweep = sc.sweep
    calls = itertools.count(1)

    def interrupted(model, **options):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return sweep(model, **options)

    monkeypatch.setattr(sc, "sweep", interrupted, raising=False)
    monkeypatch.setattr("sctorch.cli.sweeping.CHUNK_MEMBERS", 1)
    folder = cli(command, code=130).folder
    with pytest.warns(ResultWarning, match="1 of 3 runs are missing"):
        xr.testing.assert_equal(sc.open_results(folder)["binder"][:2], unbroken["binder"][:2])
    resumed = cli(command, keep=True)
    assert "2 of 3 chunks are done" in resumed.err
    xr.testing.assert_identical(resumed.data, unbroken)


def test_jobs_with_and_without_noise_are_collected_as_the_grid_of_both(cli):
    command = f"{SWEEP} K=2.5 mu=[0.5,1] population=two_community solver.step=0.04"
    grid = cli(command, "temperature=[0,0.3]").data
    run = cli(command, "-m", "temperature=0,0.3")
    jobs = sc.open_results(run.folder)
    for name in ["r", "status", *NOISE_FIELDS]:
        xr.testing.assert_equal(jobs[name].transpose(*grid[name].dims), grid[name])
    assert pd.read_csv(run.folder / "sweep.csv")["r_error"].notna().tolist() == [False, False, True, True]
