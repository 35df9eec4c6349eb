"""A sweep of noisy agents: its averages, its statuses, and what a member's result may depend on."""

import math
import pickle

import numpy as np
import pytest
import torch

import sctorch as sc
from sctorch.errors import InputError, UnsettledWarning, quiet
from sctorch.solvers import pieces
from sctorch.solvers.passage import passage_times
from sctorch.solvers.status import CYCLE_FIELDS, NOISE_FIELDS

FIELDS = ("z", "z_groups", "state", *CYCLE_FIELDS, *NOISE_FIELDS)


def clusters(n_agents, phi0=math.pi / 4, **options):
    return sc.Population(1, np.tile([phi0, -phi0, math.pi - phi0, phi0 - math.pi], n_agents // 4), **options)


def agents(population, K, temperature):
    return sc.AgentModel(population, sc.GlobalCoupling(K), temperature=temperature)


def sweep(model, **options):
    with quiet(UnsettledWarning):
        return sc.sweep(model, **options)


def assert_same(found, expected, member=()):
    assert np.array_equal(found.status[member], expected.status)
    for name in FIELDS:
        torch.testing.assert_close(
            getattr(found, name)[member], getattr(expected, name), rtol=1e-9, atol=1e-12, equal_nan=True
        )


def errors_from(truth, values):
    """How many of its standard errors the mean over the last axis is off."""
    values = np.asarray(values)
    return abs(values.mean(-1) - truth) / (values.std(-1, ddof=1) / math.sqrt(values.shape[-1]))


def test_eight_agents_have_the_moments_of_gibbs_law_and_not_with_another_variance():
    model = agents(clusters(8), K=[[1], [2]], temperature=[[[0.5]], [[0.55]]])
    steady = sweep(model, t_end=1000, seed=np.arange(64))
    right, too_hot = errors_from([0.13050869, 0.43061153], steady.susceptibility / 8 + steady.r**2)
    assert right.max() < 3
    assert too_hot.min() > 4
    assert (steady.status == "stationary").mean() > 0.95

    # The error that each run gives itself is the spread between runs.
    spread = steady.r.std(-1) / steady.r_error.mean(-1)
    assert spread.min() > 0.75 and spread.max() < 1.25


def test_many_agents_fluctuate_with_the_covariance_of_the_linear_theory():
    n_agents = 200
    model = agents(clusters(n_agents, math.pi / 6), K=0.8, temperature=[[0.25], [0.3]])
    steady = sweep(model, t_end=400, seed=np.arange(24))
    r_squared = steady.susceptibility + n_agents * steady.r**2
    a, b = 0.11265840, 0.38020806  # N Cov(z) is diag(a, b)
    right, too_hot = errors_from(a + b, r_squared)
    assert right < 3 and too_hot > 4
    assert errors_from(1 - (3 * a**2 + 2 * a * b + 3 * b**2) / (3 * (a + b) ** 2), steady.binder[0]) < 3


def test_the_fields_are_plain_averages_of_the_run_that_simulate_gives():
    weight = np.arange(1, 9) / 36
    people = clusters(8, weight=weight, group=[0, 0, 1, 1, 1, 2, 2, 2])
    model = agents(people, K=1.5, temperature=0.4)
    steady = sweep(model, t_end=256, seed=3)  # of two pieces
    run = sc.simulate(model, 256, times=np.arange(64.25, 256.1, 0.25), seed=3, kick=1e-3)
    r = run.r.numpy()
    expected = {
        "r": r.mean(),
        "r_average": r.mean(),
        "r_min": r.min(),
        "r_max": r.max(),
        "susceptibility": r.var() / (weight**2).sum(),
        "binder": 1 - np.mean(r**4) / (3 * np.mean(r**2) ** 2),
        "psi": run.z.mean().angle(),
        "z_groups": run.z_groups.abs().mean(0) * run.z_groups.mean(0).sgn(),
        "state": run.state,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(steady, name), value, rtol=1e-8, err_msg=name)
    assert steady.r == steady.r_average and steady.period.isnan()


def test_a_member_is_the_run_alone_whatever_its_batch_its_slab_and_its_engine(monkeypatch):
    people = clusters(8, math.pi / 6, group=[0, 1] * 4)
    model = agents(people, K=[[1], [2.5]], temperature=[[[0]], [[0.3]]])
    whole = sweep(model, t_end=200, seed=[4, 5])
    assert_same(whole, sweep(agents(people, 2.5, 0.3), t_end=200, seed=5), (1, 1, 1))
    without_noise = sc.AgentModel(people, sc.GlobalCoupling(2.5))
    assert_same(whole, sweep(without_noise, t_end=200, seed=4), (0, 1, 0))
    assert whole.status[0, 1, 0] == "settled" and whole.r_error[0].isnan().all()

    noisy = agents(people, K=[1, 2.5], temperature=0.3)
    assert_same(sweep(noisy, t_end=20, engine="batched"), sweep(noisy, t_end=20))
    monkeypatch.setattr(pieces, "_SUMS_AT_ONCE", 1)
    assert_same(sweep(model, t_end=200, seed=[4, 5]), whole)


def test_by_default_a_member_runs_only_as_long_as_it_needs():
    K = [0.5, 1.5, 1.95]
    steady = sc.sweep(agents(clusters(16), K, 0.5))
    assert steady.status.tolist() == ["stationary"] * 3
    # The last is chaotic, and would show a difference of one rounding.
    assert_same(steady, sc.sweep(agents(clusters(16), K[2], 0.5)), 2)
    for member, t_end in enumerate([625, 2500]):
        assert_same(steady, sc.sweep(agents(clusters(16), K[member], 0.5), t_end=t_end), member)


def test_a_run_that_drifts_or_is_short_is_unsettled_with_advice_for_noise():
    slow = agents(sc.Population(rho=0.01, phi=np.zeros(64)), K=0, temperature=0.002)
    for t_end, has_an_error in (300, True), (10, False), (0.01, False):
        with pytest.warns(UnsettledWarning, match="with noise were not stationary.*raise t_end") as heard:
            steady = sc.sweep(slow, t_end=t_end, initial=np.linspace(-3, 3, 64))
        assert len(heard) == 1 and steady.status == "unsettled"
        assert steady.r_error.isfinite() == has_an_error


def test_a_run_that_escapes_after_its_burn_in_is_unsettled():
    model = agents(clusters(64), K=1.7, temperature=0.1)
    options = {"seed": np.arange(24), "kick": 1e-3}
    times = passage_times(model, 0.7, 1000, **options)
    status = sweep(model, t_end=1000, **options).status
    escapes_in_view = (times > 280) & np.isfinite(times)
    assert escapes_in_view.sum() >= 3
    assert (status[escapes_in_view] == "unsettled").all()
    assert (status[np.isinf(times)] == "stationary").any()  # a metastable state passes, as the manual warns


def test_a_carried_sweep_shows_hysteresis_and_both_is_up_and_down():
    model = agents(clusters(400), K=[1.3, 1.75, 2.6], temperature=0.1)
    both = sweep(model, direction="both", t_end=60)
    assert (both.r > 0.5).tolist() == [[False, False, True], [False, True, True]]
    assert_same(both, sweep(model, direction="down", t_end=60), 1)


def test_each_stage_has_its_own_noise_and_the_temperature_can_be_carried_to_zero():
    model = agents(clusters(8, math.pi / 6), K=0.2, temperature=[0, 0.3, 0.3001])
    down = sweep(model, direction="down", along="temperature", t_end=200)
    assert down.status.tolist() == ["settled", "stationary", "stationary"]
    assert down.r[0] < 1e-9
    # With one noise, the two would forget their starts and move as one.
    shared = sweep(model, t_end=200)
    assert (shared.state[1] - shared.state[2]).cos().min() > 0.99
    assert (down.state[1] - down.state[2]).cos().min() < 0.9


def test_only_a_model_with_a_temperature_adds_fields_to_its_dataset():
    plain = sweep(sc.AgentModel(clusters(4), sc.GlobalCoupling([1, 3])), t_end=100)
    cold = sweep(agents(clusters(4), [1, 3], 0), t_end=100)
    assert_same(cold, plain)
    assert set(cold.to_xarray()) - set(plain.to_xarray()) == set(NOISE_FIELDS)


def test_a_result_that_was_pickled_without_the_fields_has_them():
    steady = sweep(sc.AgentModel(clusters(4), sc.GlobalCoupling([1, 3])), t_end=100)
    for name in (*NOISE_FIELDS, "_has_temperature"):
        del vars(steady)[name]
    loaded = pickle.loads(pickle.dumps(steady))
    assert loaded.binder.shape == (2,) and loaded.binder.isnan().all()
    assert "binder" not in loaded.to_xarray()


def test_gradients_are_refused_by_name():
    with pytest.raises(InputError, match="temperature never rest. Leave out grad"):
        sc.sweep(agents(clusters(4), 1, 0.1), grad=True)


def test_simulate_is_stationary_only_where_its_records_show_it():
    model = agents(clusters(8), K=0.5, temperature=[0, 0.5])
    assert sc.simulate(model, 400).status.tolist() == ["settled", "stationary"]
    uneven = np.geomspace(100, 400, 300)
    for t_end, times in (5, None), (400, np.linspace(0, 400, 50)), (400, uneven), (800, np.arange(500)):
        assert sc.simulate(model, t_end, times=times).status[1] == "unsettled"
    ramp = agents(clusters(64), K=sc.schedule.Ramp(0, 4, 400), temperature=0.5)
    assert sc.simulate(ramp, 400).status == "unsettled"


@pytest.mark.parametrize("temperature", [0, 0.1])
def test_passage_times_are_those_of_simulate(temperature):
    model = agents(clusters(24), K=[[1], [1.7], [2.05]], temperature=temperature)
    options = {"seed": np.arange(4), "kick": 1e-3}
    expected = sc.simulate(model, 300, times=np.linspace(0, 300, 1201), **options).time_to(0.7)
    assert expected.isinf().any() and (expected[expected.isfinite()] > 128).any()  # after the first piece
    np.testing.assert_allclose(passage_times(model, 0.7, 300, **options), expected, rtol=1e-5)
