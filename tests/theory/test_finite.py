"""The formulas for N noisy agents, against reference values and a sum over all their angles."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import sctorch as sc
from sctorch.errors import InputError
from sctorch.theory import finite
from sctorch.theory.finite import covariance, escape, gibbs_moments

pytestmark = pytest.mark.filterwarnings("error")


def clusters(phi0, weight=None):
    return sc.Population(1, [phi0, math.pi - phi0, math.pi + phi0, -phi0], weight)


def test_the_covariance_of_a_balanced_state():
    stable, unstable = covariance(clusters(math.pi / 6), [0.8, 2], 0.25)
    np.testing.assert_allclose(stable, np.diag([0.11265840, 0.38020806]), 0, 5e-9)
    assert np.isnan(unstable).all()


def test_the_gibbs_moments_of_eight_agents():
    people = clusters(math.pi / 4)
    assert gibbs_moments(people, 1, 0.5, n_agents=8).r2 == pytest.approx(0.13050869, abs=5e-9)
    agents = sc.Population(1, people.phi.repeat(2))
    assert gibbs_moments(agents, 2, 0.5).r2 == pytest.approx(0.43061153, abs=5e-9)


@settings(max_examples=10)
@given(seed=st.integers(0, 999), K=st.sampled_from([0, 1e-9, 0.5, 3]), T=st.floats(0.4, 3))
def test_the_gibbs_moments_are_sums_over_all_angles(seed, K, T):
    rng = np.random.default_rng(seed)
    rho = rng.uniform(0, 1.5, 3)
    phi = rng.uniform(0, 2 * math.pi, 3)
    angles = np.linspace(0, 2 * math.pi, 32, endpoint=False)
    theta = np.stack(np.meshgrid(angles, angles, angles), -1).reshape(-1, 3)
    r2 = abs(np.exp(1j * theta).mean(-1)) ** 2
    probability = special.softmax((np.cos(theta - phi) @ rho + 3 * K * r2 / 2) / T)
    found = gibbs_moments(sc.Population(rho, phi), K, T)
    assert (found.r2, found.r4) == pytest.approx((probability @ r2, probability @ r2**2), rel=1e-10)


def test_many_agents_approach_the_gaussian_about_their_state():
    N = 10**6
    people = clusters(math.pi / 6)
    a, b = np.diag(covariance(people, 0.8, 0.25))
    below = gibbs_moments(people, 0.8, 0.25, N)
    assert N * below.r2 == pytest.approx(a + b, rel=1e-4)
    assert below.binder == pytest.approx(1 - (3 * a**2 + 2 * a * b + 3 * b**2) / (3 * (a + b) ** 2), rel=1e-4)

    def excess(r):
        H = np.exp(1j * people.phi.numpy()) + 2j * r
        return (special.i1e(abs(H) / 0.25) / special.i0e(abs(H) / 0.25) * H.imag / abs(H)).mean() - r

    r = optimize.brentq(excess, 0.1, 1)
    above = gibbs_moments(people, 2, 0.25, N)
    variance_of_r = (above.r4 - above.r2**2) / (4 * r**2)
    assert above.r2 == pytest.approx(r**2, rel=1e-5)
    assert N * variance_of_r == pytest.approx(covariance(people, 2, 0.25, z=1j * r)[1, 1], rel=1e-3)


def test_the_escape_over_four_saddles():
    found = escape(clusters(math.pi / 4), 1.7, 0.1)
    assert sorted(np.round(np.angle(found.saddles * np.exp(0.1j)) / (math.pi / 2))) == [-2, -1, 0, 1]
    np.testing.assert_allclose(abs(found.saddles), [0.34210829] * 4, 0, 5e-9)
    np.testing.assert_allclose(found.barriers, 0.00672256, 0, 5e-9)
    np.testing.assert_allclose(found.prefactors, 0.01175072, 0, 5e-9)
    assert found.mean_time([40, 64, 88, 10**6]).round().tolist() == [313, 1572, 7890, math.inf]


def test_an_imbalance_lowers_the_saddle_to_which_it_leans():
    found = escape(clusters(math.pi / 4, [0.255, 0.255, 0.245, 0.245]), 1.7, 0.1)
    assert found.start.imag > 0.01
    assert np.angle(found.saddles[0]) == pytest.approx(math.pi / 2)
    assert found.barriers[0] < 0.00672256 < found.barriers[-1]


@pytest.mark.parametrize(
    ("people", "K"),
    [
        (clusters(math.pi / 4), 1.5876),  # just below the fold
        (clusters(math.pi / 4), 1.9969),  # just above K_c
        (clusters(math.pi / 4, [0.26, 0.25, 0.25, 0.24]), 2.5),  # it slides into one consensus of several
        (clusters(0), 1),  # the onset is gradual
        (sc.Population.quadrature(sc.orientation.Uniform(), sc.conviction.Constant(1)), 1.9),  # a ring
    ],
)
def test_no_escape_is_given_where_the_formula_does_not_hold(people, K):
    assert escape(people, K, 0.1) is None


def test_the_formulas_need_noise_and_one_population():
    with pytest.raises(InputError, match="temperature=0"):
        gibbs_moments(clusters(0), 1, 0)
    with pytest.raises(InputError, match="K=-1"):
        gibbs_moments(clusters(0), -1, 1)
    with pytest.raises(InputError, match="batch"):
        covariance(sc.Population([[1], [2]], [0, 1]), 1, 1)


def test_r_has_a_finite_variance_all_round_a_ring_of_states():
    K = 2
    T = 0.5
    r = optimize.brentq(lambda r: special.i1(K * r / T) / special.i0(K * r / T) - r, 0.1, 1)
    slope = 1 - T / K - r**2  # of I₁/I₀ there
    ring = r * np.exp(1j * np.linspace(0, 6, 40))
    indifferent = sc.Population(0, [0.0])
    np.testing.assert_allclose(finite.variance_of_r(indifferent, K, T, ring), slope / (1 - K * slope / T))
    assert np.isnan(covariance(indifferent, K, T, ring)).all()

    rayleigh, unstable = finite.variance_of_r(indifferent, [0, K], T, 0)
    assert rayleigh == pytest.approx(1 - math.pi / 4) and np.isnan(unstable)
