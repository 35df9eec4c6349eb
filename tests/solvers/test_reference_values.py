"""Values computed apart from sctorch, with NumPy and SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch import conviction as P
from sctorch import orientation as Q

both_models = pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])


def imbalanced():
    return Q.Mixture([Q.Quadrimodal(math.pi / 6), Q.Clusters([math.pi / 4])], [[[0.96, 0.04]], [[0.8, 0.2]]])


@both_models
@pytest.mark.parametrize("engine", ["fused", "batched", "torchdiffeq"])
def test_imbalance(kind, engine):
    model = kind(sc.Population.quadrature(imbalanced(), P.Constant(1)), sc.GlobalCoupling([0.5, 1, 2]))
    steady = [[0.0547149761, 0.1114171183, 0.8836413292], [0.2567261556, 0.4269841530, 0.9105906815]]
    np.testing.assert_allclose(sc.sweep(model, engine=engine).r, steady, atol=1e-9)
    early = [[0.0888182579, 0.3772337944], [0.6899655557, 0.8959160706]]
    np.testing.assert_allclose(sc.simulate(model, 5, times=[1, 5], engine=engine).r[..., 2], early, atol=1e-8)


def test_a_sample_of_the_imbalanced_population_fills_its_quotas():
    model = sc.AgentModel(sc.Population.sample(imbalanced(), P.Constant(1), 1000), sc.GlobalCoupling(1))
    np.testing.assert_allclose(sc.sweep(model).r[:, 0], [0.1114171183, 0.4269841530], atol=1e-9)


@both_models
def test_two_communities_onset(kind, communities):
    mu = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 1])
    K_c = np.array([15.449211669, 8.312615361, 3.975231960, 2.532741965, 2.110583678, 2])
    below, above = sc.sweep(kind(communities(), sc.TwoCommunityCoupling(K_c * [[0.995], [1.005]], mu))).r
    assert below.max() < 1e-7
    assert above.min() > 0.03


@both_models
def test_two_communities_have_two_kinds_of_consensus(kind, communities):
    model = kind(communities(), sc.TwoCommunityCoupling([3, 2.4, 3.2], [0.5, 0.5, 0.25]))
    np.testing.assert_allclose(
        sc.sweep(model, initial=model.initial_state(0)).z, [0.9279, 0.83561, 0.88658], atol=5e-5
    )
    assert sc.sweep(model, initial=model.initial_state(math.pi / 2)).z[0].item() == pytest.approx(
        0.8071j, abs=5e-5
    )


def test_two_camps_follow_the_exact_curve():
    K = np.array([0.5, 1.05, 1.1, 2, 30])
    model = sc.AgentModel(sc.Population.sample(Q.Quadrimodal(0), P.Constant(1), 200), sc.GlobalCoupling(K))
    np.testing.assert_allclose(sc.sweep(model).r, np.sqrt(np.maximum(0, 1 - K**-2)), atol=1e-8)


def test_the_default_method_copes_with_a_heavy_tail():
    sample = sc.Population.sample(Q.VonMises(0.5), P.InversePowerLaw(3, 0.5), 200, method="random")
    rho, phi = np.append(sample.rho[1:], 400), sample.phi.numpy()

    def velocity(t, theta):
        return rho * np.sin(phi - theta) + 2 * (np.exp(1j * theta).mean() * np.exp(-1j * theta)).imag

    exact = abs(
        np.exp(1j * solve_ivp(velocity, (0, 3), phi, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]).mean()
    )
    run = sc.simulate(sc.AgentModel(sc.Population(rho, phi), sc.GlobalCoupling(2)), 3)
    assert run.engine == "fused"
    assert run.r[-1].item() == pytest.approx(exact, abs=1e-7)
