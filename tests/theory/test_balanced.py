import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize
from torch import nn

import sctorch as sc
from sctorch import conviction as P
from sctorch import orientation as Q
from sctorch import theory
from sctorch.errors import ResultWarning

ONE = P.Constant(1)
TRICRITICAL = math.asin(5**-0.5)
pytestmark = pytest.mark.filterwarnings("error")


def test_critical_couplings():
    camps = Q.Quadrimodal([0, math.pi / 7, TRICRITICAL, math.pi / 6, math.pi / 4])
    np.testing.assert_allclose(
        theory.critical_coupling(camps, ONE), [1, 1.2319141134796, 1.25, 4 / 3, 2], 1e-13
    )
    convictions = ONE, P.InversePowerLaw(3, 0.5), P.PowerLaw(3, 1.25)
    for orientation, expected in [
        (Q.Quadrimodal(0), [1, 0.75, 0.9375]),
        (Q.BimodalCauchy(1 / 1.3), [1.256506, 0.942379, 1.177974]),
    ]:
        np.testing.assert_allclose(
            [theory.critical_coupling(orientation, p) for p in convictions], expected, 1e-6
        )
    a = np.array([0.5, 1, 4])
    np.testing.assert_allclose(theory.critical_coupling(Q.Quadrimodal(0), P.PowerLaw(a, 1)), a / (a + 1))


def test_growth_rates_and_their_approximation():
    s = np.array([1, 2, 11, 100])
    pair, K = (Q.Quadrimodal(math.pi / 7), P.TwoPoint(s)), 1.05 * 1.2319141134796
    expected = [0.05, 0.033699545274676, 0.0049771616702471, 0.000505252068718]
    np.testing.assert_allclose(theory.growth_rate(*pair, K=K), expected, 1e-10)
    np.testing.assert_allclose(theory.growth_rate(*pair, K=K, near_onset=True), 0.05 / (s - 1 + 1 / s), 1e-10)
    np.testing.assert_allclose(
        theory.growth_rate(Q.Uniform(), ONE, K=[0, 1, 2, 9]), [-1, -0.5, 0, 3.5], atol=1e-13
    )


@pytest.mark.parametrize("K", [0.4, 0.8, 3])
def test_the_rate_for_a_heavy_tail_solves_the_dispersion_relation(K):
    def excess(rate):
        return K * integrate.quad(lambda rho: 0.5 / rho**3 / (rho + rate), 0.5, np.inf)[0] - 1

    rate = theory.growth_rate(Q.Quadrimodal(0), P.InversePowerLaw(3, 0.5), K=K)
    assert rate.item() == pytest.approx(optimize.brentq(excess, -0.49, 9), abs=1e-9)


@given(seed=st.integers(0, 999), factor=st.floats(0.2, 3))
def test_dependent_convictions_give_the_jacobians_leading_mode(seed, factor):
    rng = np.random.default_rng(seed)
    phi = rng.uniform(0, math.pi, 5)
    population = sc.Population(rng.uniform(0.2, 2, 10), np.r_[phi, phi + math.pi], np.tile(rng.random(5), 2))

    def leading(K):
        model = sc.AgentModel(population, sc.GlobalCoupling(K))
        jacobian = torch.autograd.functional.jacobian(lambda x: model(None, x), population.phi)
        rates, modes = np.linalg.eig(jacobian.numpy())
        turn = torch.tensor(modes[:, rates.real.argmax()].real)
        return rates.real.max(), population.mean(1j * torch.exp(1j * population.phi) * turn)

    K_c = theory.critical_coupling(population).item()
    assert theory.growth_rate(population, K=factor * K_c).item() == pytest.approx(
        leading(factor * K_c)[0], abs=1e-10
    )
    rate, shift = leading(K_c)
    assert rate == pytest.approx(0, abs=1e-10)
    assert torch.sin(shift.angle() - theory.consensus_axis(population)).item() == pytest.approx(0, abs=1e-8)
    K = K_c * (1 + 1e-6)
    assert theory.growth_rate(population, K=K, near_onset=True).item() == pytest.approx(
        leading(K)[0], rel=1e-4
    )


def test_consensus_emerges_across_the_camps():
    assert theory.consensus_axis(Q.Clusters([0.3, 0.3 + math.pi]), ONE).item() == pytest.approx(1.8707963)
    assert theory.consensus_axis(Q.Quadrimodal([0.2, 1.2]), ONE).tolist() == pytest.approx([math.pi / 2, 0])


def test_the_order_of_the_transition():
    orders = theory.transition_order(
        Q.Quadrimodal([0, TRICRITICAL - 1e-4, TRICRITICAL + 1e-4, math.pi / 4]), ONE
    )
    assert orders.tolist() == ["continuous", "continuous", "discontinuous", "discontinuous"]
    orders = theory.transition_order(Q.BimodalCauchy([0, 0.199**0.5, 0.201**0.5]), P.LogNormal(1, 0.2))
    assert orders.tolist() == ["discontinuous", "discontinuous", "continuous"]
    cross = Q.Clusters(np.arange(4) * math.pi / 2, [0.3, 0.2, 0.3, 0.2])
    assert theory.transition_order(cross, ONE) == "continuous"
    assert theory.critical_coupling(cross, ONE).item() == pytest.approx(5 / 3)


@pytest.mark.parametrize(("tilt", "order"), [(0.3, "continuous"), (0.6, "discontinuous")])
def test_a_lopsided_population_jumps_when_theory_says_so(tilt, order):
    """Three clusters have C₂ = 0 by their mirror symmetry, and a third harmonic that adds to C₃."""
    population = sc.Population(1, [0, math.pi + tilt, math.pi - tilt], [2 * math.cos(tilt), 1, 1])
    K = 1.0002 * theory.critical_coupling(population)
    r = sc.sweep(sc.AgentModel(population, sc.GlobalCoupling(K)), t_end=3e5).r
    assert theory.transition_order(population) == order
    assert r > 0.15 if order == "discontinuous" else 0.01 < r < 0.03


@pytest.mark.parametrize(
    ("compute", "expected", "message"),
    [
        (lambda: theory.consensus_axis(Q.Quadrimodal(math.pi / 4), ONE), math.nan, "axis"),
        (lambda: theory.critical_coupling(Q.Uniform(), P.PowerLaw(0, 1)), 0, "diverges"),
        (
            lambda: theory.critical_coupling(sc.Population.quadrature(Q.Uniform(), P.PowerLaw(0, 1))),
            0,
            "diverges",
        ),
        (lambda: theory.critical_coupling(sc.Population([0, 1], [0, math.pi])), 0, "diverges"),
        (
            lambda: theory.growth_rate(Q.Uniform(), P.PowerLaw(1, 1), K=2, near_onset=True),
            math.nan,
            "diverges",
        ),
        (lambda: theory.growth_rate(Q.Uniform(), P.PowerLaw(3, 1), K=1), math.nan, "no root"),
        (lambda: theory.growth_rate(Q.Uniform(), P.LogNormal(1, 0.05), K=1.9), math.nan, "no root"),
        (lambda: theory.growth_rate(Q.Uniform(), ONE, K=-1), math.nan, "no root"),
        (lambda: theory.transition_order(Q.Uniform(), P.PowerLaw(2, 1)), "undetermined", "diverges"),
        (lambda: theory.transition_order(Q.Quadrimodal(TRICRITICAL), ONE), "undetermined", "tricritical"),
        (lambda: theory.critical_coupling(sc.Population(1, 0)), 1, "not balanced: r = 1"),
    ],
)
def test_what_does_not_exist_is_said(compute, expected, message):
    with pytest.warns(ResultWarning, match=message):
        np.testing.assert_equal(np.asarray(compute()), expected)


@pytest.mark.parametrize(
    ("f", "point"),
    [
        (lambda a, b: theory.critical_coupling(Q.BimodalCauchy(a), P.PowerLaw(b, 1)), [0.5, 2]),
        (lambda a, b, K: theory.growth_rate(Q.Quadrimodal(a), P.TwoPoint(b), K=K), [0.3, 2, 0.8]),
        (lambda a, b, K: theory.growth_rate(Q.Uniform(), P.InversePowerLaw(a, b), K=K), [3, 0.5, 2]),
        (lambda a, b, K: theory.growth_rate(Q.Uniform(), P.PowerLaw(a, b), K=K), [3, 0.5, 2]),
        (lambda a: theory.consensus_axis(Q.BimodalCauchy(0.5, [a, a + math.pi]), ONE), [0.3]),
        (theory.community_critical_coupling, [0.6, 0.5]),
        (theory.community_critical_coupling, [math.pi / 3, 0.9]),
        (theory.community_polarization, [0.6, 2, 0.3]),
        (theory.self_consistent_r, [0.7, 2, 1.1]),
        (lambda a, *rest: theory.imbalance_response(Q.Quadrimodal(a), *rest), [0.5, 0.6, 0.01, 1]),
    ],
)
def test_gradients_equal_finite_differences(f, point):
    assert torch.autograd.gradcheck(
        f, [nn.Parameter(torch.tensor(x, dtype=torch.float64)) for x in point], atol=1e-8
    )


def test_a_users_quantile_may_jump_or_be_barely_integrable():
    class Arcs(Q.Orientation):
        def quantile(self, u):
            return torch.where(u < 0.5, 4 * u - 1, 4 * u - 3) * self.w[..., None] + math.pi * (u >= 0.5).to(u)

    class Step(P.Conviction):
        def quantile(self, u):
            return 0.5 + 1.5 * (u > 0.3).to(u)

    class Root(P.Conviction):
        def quantile(self, u):
            return u ** (1 / (self.a[..., None] + 1))

    assert list(theory.transition_order(Arcs(w=[0.01, 0.2]), P.Constant(1))) == ["continuous"] * 2
    assert theory.critical_coupling(Q.Quadrimodal(0), Step()) == pytest.approx(1 / 0.95, rel=1e-10)
    assert theory.critical_coupling(Q.Quadrimodal(0), Root(a=0.005)) == pytest.approx(1 / 201, rel=1e-8)
    assert theory.self_consistent_r(math.pi / 2, [0.5, 2]).tolist() == pytest.approx([0, 1])
