"""The standard error and the test of stationarity, on series whose answers are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from sctorch.solvers.stationarity import Bins, whole_bins

TRIALS = 500
SAMPLES = 1280
TIME = np.arange(SAMPLES) / SAMPLES


def autoregressive(tau, seed=0):
    """`[TRIALS, SAMPLES]`, of variance 1 and with the correlation exp(−lag/tau)."""
    memory = np.exp(-1 / tau)
    shocks = np.random.default_rng(seed).normal(size=(TRIALS, SAMPLES))
    shocks[:, 1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks)


def averages(*series):
    bins = Bins((len(series[0]), len(series)), series[0].shape[-1])
    bins.add(np.stack(series, 1))
    return bins.averages(rounding=1e-14)


@pytest.mark.parametrize("tau", [0.01, 2, 7])
def test_the_error_is_that_of_the_known_correlation(tau):
    found = averages(autoregressive(tau))
    true_error = np.sqrt(1 / np.tanh(1 / (2 * tau)) / SAMPLES)
    assert np.median(found.error) == pytest.approx(true_error, rel=0.04)
    assert 0.92 < np.mean(abs(found.mean) < 2 * found.error) < 0.98
    assert found.is_stationary.mean() > 0.98


def test_a_series_of_few_correlation_times_is_not_stationary():
    assert averages(autoregressive(SAMPLES / 40)).is_stationary.mean() < 0.01


def test_many_series_do_not_multiply_the_false_alarms():
    found = averages(*(autoregressive(1, seed) for seed in range(8)))
    assert found.is_stationary.mean() > 0.985


@pytest.mark.parametrize(
    "trend",
    [
        1.5 * TIME,
        5 * np.exp(-10 * TIME),
        1.0 * (TIME > 0.5),
        10.0 * (TIME > 0.99),
        9.0 * (TIME < 0.007),
        10.0 * (abs(TIME - 0.4) < 0.01),
    ],
    ids=["drift", "relaxation", "small jump", "late jump", "early jump", "one excursion"],
)
def test_a_trend_is_seen_in_any_of_the_series(trend):
    found = averages(autoregressive(2, seed=1), autoregressive(2) + trend)
    assert found.is_stationary.mean() < 0.01


def test_a_constant_is_stationary_and_what_diverged_is_not():
    found = averages(np.array([np.ones(128), np.append(np.ones(127), np.nan)]))
    assert found.is_stationary.tolist() == [True, False]
    assert found.error[0] == 0


def test_too_few_samples_have_no_error():
    found = averages(autoregressive(0.01)[:, :127])
    assert np.isinf(found.error).all() and not found.is_stationary.any()


@given(st.integers(1, 3000), st.integers(1, 700), st.sampled_from([1, 1e-9]))
def test_pieces_give_the_mean_and_variance_of_the_whole(n_samples, piece, size):
    n_samples = whole_bins(n_samples)
    series = 0.9 + size * np.random.default_rng(piece).normal(size=(2, 1, n_samples))
    bins = Bins((2, 1), n_samples)
    for start in range(0, n_samples, piece):
        bins.add(series[..., start : start + piece])
    found = bins.averages(rounding=0)
    assert bins.sums.shape[-1] < 256
    np.testing.assert_allclose(found.mean, series.mean(-1), rtol=0, atol=1e-13)
    np.testing.assert_allclose(found.variance, series.var(-1), rtol=1e-9)
