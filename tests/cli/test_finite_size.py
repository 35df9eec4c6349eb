"""`experiment=finite_size`, and its estimates across seeds."""

import numpy as np
import pytest

import sctorch as sc
from sctorch.analysis.across_seeds import MeanTime, Moments, jackknife_error

FINITE = "experiment=finite_size"
EIGHT = f"{FINITE} orientation.phi0=pi/4 N=8 K=[1,2] t_end=1000"
ESCAPE = f"{FINITE} orientation.phi0=pi/4 temperature=0.1 time_to=0.7"


def test_the_jackknife_gives_the_known_errors_of_a_mean_and_a_variance():
    r = np.random.default_rng(0).normal(5, 2, size=(400, 50))
    moments = Moments(r, np.zeros_like(r), r**4)
    np.testing.assert_allclose(jackknife_error(Moments.pooled_mean, moments), r.std(-1, ddof=1) / 50**0.5)
    assert moments.pooled_variance().mean() == pytest.approx(4, rel=0.03)
    errors = jackknife_error(Moments.pooled_variance, moments)
    assert np.mean(errors**2) ** 0.5 == pytest.approx(4 * (2 / 49) ** 0.5, rel=0.05)


@pytest.mark.parametrize("t_end", [10, 100, 1e4])
def test_the_interval_of_a_mean_time_holds_however_many_runs_are_cut_short(t_end):
    times = np.random.default_rng(0).exponential(100, size=(2000, 40))
    mean = MeanTime.of(np.where(times < t_end, times, np.inf), t_end)
    assert 0.93 < np.mean((mean.low < 100) & (mean.high > 100)) < 0.99
    assert np.nanmedian(mean.estimate) == pytest.approx(100, rel=0.06)


def test_the_averages_agree_with_gibbs_law_and_open_again(cli):
    done = cli(EIGHT, figures=True)
    data = sc.open_results(done.folder)
    assert len(done.summary["checks"]) == 1 and not done.failed
    assert (abs(data["r_squared"].squeeze() - [0.13050869, 0.43061153]) < 3 * data["r_squared_error"]).all()
    assert (abs(data["binder"] - data["binder_exact"]) < 3 * data["binder_error"]).all()
    np.testing.assert_allclose(
        data["susceptibility"], 8 * (data["r_squared"] - data["r_mean"] ** 2), rtol=0.01
    )
    assert data["r"].dims == ("K", "N", "seed")
    assert data["limit_r_greatest"][0] == pytest.approx(0, abs=1e-7)
    onset = data["limit_K"].where(data["limit_stable"] & (data["limit_r"] < 1e-7)).max()
    assert onset == pytest.approx(1.94889785, abs=0.02)
    assert (done.folder / "finite_size.png").exists()


def test_the_check_fails_if_the_noise_has_the_wrong_variance(cli, monkeypatch):
    plain = sc.sweep

    def too_hot(model, **options):
        return plain(sc.AgentModel(model.population, model.coupling, temperature=0.6), **options)

    monkeypatch.setattr(sc, "sweep", too_hot)
    assert len(cli(EIGHT, code=1).failed) == 1


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ("conviction.rho=100", "solver.step=0.004"),
        ("conviction=two_point conviction.s=100", "solver.step=0.004"),
        ("seed=[0,1,2]", "more seeds"),
    ],
)
def test_a_check_that_could_show_nothing_is_left_out_and_names_the_fix(cli, keys, fix):
    done = cli(f"{FINITE} K=1 N=8 t_end=500 {keys}")
    assert done.summary["is_trusted"] == [[True]] and "checks" not in done.summary
    assert "is not checked" in done.err and fix in done.err


def test_a_start_above_the_value_times_a_fall_and_says_so(cli):
    done = cli(f"{FINITE} time_to=0.7 initial.theta=0 K=0.5 N=8 t_end=20")
    assert "first passage from either side: here, a fall of r" in done.out


def test_without_noise_each_seed_draws_its_own_population(cli):
    done = cli(f"{FINITE} temperature=0 K=0 N=[10,40] seed=0:199:200")
    data = done.data.squeeze()
    assert done.summary["sampling"] == "random"
    assert (abs(data["r_squared"] - 1 / data["N"]) < 3 * data["r_squared_error"]).all()
    np.testing.assert_allclose(data["susceptibility"], data["N"] * data["r"].var("seed", ddof=1))


def test_seeds_that_are_all_alike_and_runs_that_are_too_short_are_reported(cli):
    alike = cli(f"{FINITE} temperature=0 K=0.5 N=8 seed=[0,1,2] population.method=stratified")
    assert "Every seed gave the same r" in alike.err
    short = cli(f"{FINITE} K=0.5 N=8 t_end=10")
    assert "too many runs were unsettled" in short.err
    assert short.summary["is_trusted"] == [[False]] and "checks" not in short.summary


def test_a_multirun_keeps_the_axes_and_draws_the_mean_r(cli, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "sctorch.store.write.save_figure", lambda figure, stem: drawn.append((stem.name, figure))
    )
    done = cli(f"-m {FINITE} temperature=0.4,0.6 K=[0,1] N=[4,8,12] seed=[0,1,2] t_end=200", figures=True)
    r = sc.open_results(done.folder)["r_mean"]
    assert r.dims == ("temperature", "K", "N") and r["N"].values.tolist() == [4, 8, 12]
    assert (r.diff("N") < 0).all()
    (figure,) = [figure for name, figure in drawn if name == "sweep"]
    assert figure.axes[0].get_ylabel() == "Mean consensus ⟨r⟩"
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), r.isel(temperature=0, N=0))


def test_escape_times_count_the_runs_that_never_escaped(cli):
    done = cli(f"{ESCAPE} K=[1.2,1.7] N=[40,64] seed=0:127:128 t_end=400")
    assert "here, a rise of r" in done.out
    data = done.data.sel(K=1.7)
    np.testing.assert_allclose(data["time_eyring_kramers"], [313, 1572], rtol=2e-3)
    simulated = np.array([336, 1776])
    assert ((data["time_low"] < simulated) & (simulated < data["time_high"])).all()
    assert (data["n_escaped"] < 110).all()
    assert len(done.summary["checks"]) == 1 and not done.failed  # N = 40 has too low a barrier

    never = done.data.sel(K=1.2, N=64)
    assert never["n_escaped"] == 0 and never["time_mean"].isnull() and never["time_eyring_kramers"].isnull()
    assert never["time_low"] == pytest.approx(128 * 400 / -np.log(0.025))


def test_without_noise_a_mean_time_needs_every_run_and_a_start_beyond_the_value_is_reported(cli):
    done = cli(f"{FINITE} temperature=0 time_to=0.5 K=[0.5,3] N=[6,64] t_end=100")
    assert "Some runs start below r = 0.5 and some above" in done.err
    assert "here, a rise or fall of r" in done.out
    data = done.data
    assert 0 < data["n_escaped"].sel(K=0.5, N=6) < 16 and data["time_mean"].sel(K=0.5).isnull().all()
    all_escape = data.sel(K=3, N=64)
    assert all_escape["time_mean"] == pytest.approx(float(all_escape["time_to"].mean()))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("seed=0", "at least 3 seeds"),
        ("seed=[1,1,2]", "each of them once"),
        ("temperature=[0.1,0.2]", "-m temperature=0.1,0.2"),
        ("time_to=1.5", "between 0 and 1"),
        ("model=fokker_planck", "model=agents"),
    ],
)
def test_a_mistake_is_named(cli, keys, words):
    assert words in cli(f"{FINITE} {keys}", code=1).err
