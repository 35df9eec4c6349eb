import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import sctorch as sc
from sctorch import theory
from sctorch.errors import ResultWarning


def test_critical_couplings_of_two_communities():
    mu = [0, 0.05, 0.1, 0.25, 0.5, 0.75, 1]
    expected = [math.inf, 15.449211669, 8.312615361, 3.975231960, 2.532741965, 2.110583678, 2]
    np.testing.assert_allclose(theory.community_critical_coupling(math.pi / 4, mu), expected, 1e-9)
    assert theory.community_critical_coupling(math.pi / 3, 0.9).item() == pytest.approx(
        1.4906083006, abs=1e-9
    )
    assert 1e-8 * theory.community_critical_coupling(0.5, 1e-8).item() == pytest.approx(math.cos(0.5))
    assert theory.community_critical_coupling([0, math.pi / 2], 1).tolist() == pytest.approx([1, 1])


def test_clusters_that_all_but_coincide_turn_unstable_at_one_over_mu():
    phi0 = [0, 1e-100, 1e-30, 1e-24, 1e-15, math.pi]
    assert theory.community_critical_coupling(phi0, 2).tolist() == pytest.approx([0.5] * len(phi0))


@given(phi0=st.floats(-3, 3), mu=st.floats(0.02, 2))
def test_the_polarised_state_rests_and_first_turns_unstable_at_k_c(phi0, mu, communities):
    population = communities(phi0)
    K = theory.community_critical_coupling(phi0, mu) * torch.tensor([*np.linspace(0.1, 0.999, 7), 1])
    rates = []
    for k, r in zip(K, theory.community_polarization(phi0, K, mu), strict=True):
        model = sc.AgentModel(population, sc.TwoCommunityCoupling(k, mu))
        theta = (torch.exp(1j * population.phi) + k * (1 - mu) * r / 2 * (1 - 2 * population.group)).angle()
        assert model(None, theta).abs().max() < 1e-10
        jacobian = torch.autograd.functional.jacobian(lambda x, model=model: model(None, x), theta)
        rates.append(torch.linalg.eigvalsh(jacobian)[-1].item())
    assert max(rates[:-1]) < 0
    assert rates[-1] == pytest.approx(0, abs=1e-9)


def test_the_self_consistent_r():
    assert theory.self_consistent_r(math.pi / 4, [2.5, 5], [1, 2]).tolist() == pytest.approx(
        [0.9473446533] * 2
    )
    np.testing.assert_allclose(
        theory.self_consistent_r(0, [-1, 0.9, 1, 1.05, 1.1]), [0, 0, 0, 0.305, 0.417], atol=5e-4
    )
    for phi0, fold, r in (math.pi / 6, 1.3203945836, 0.3101032), (math.pi / 4, 1.5262544622, 0.6112013):
        assert theory.self_consistent_r(phi0, [fold - 1e-10, fold + 1e-10]).tolist() == pytest.approx(
            [0, r], abs=1e-4
        )


def test_the_response_to_an_imbalance():
    camps = sc.orientation.Quadrimodal(math.pi / 6)
    assert theory.imbalance_response(camps, 0.5, 0.001, math.pi / 4).item() == pytest.approx(
        0.00139035, abs=5e-9
    )
    assert [K.item() for K in theory.imbalance_singularities(camps)] == pytest.approx([4 / 3, 4])
    with pytest.warns(ResultWarning, match="only below K_c"):
        r = theory.imbalance_response(camps, [4 / 3, 4, 4 / 3], 0.01, [1, 1, 0])
    assert r.tolist() == pytest.approx([math.inf, math.inf, 0.015])


@pytest.mark.parametrize(
    ("angles", "gamma"),
    [([0.3, 0.3 + math.pi], 1.0), ([math.pi / 6 * k for k in (1, -1, 5, -5)], math.pi / 4)],
)
def test_the_response_is_that_of_a_simulation_in_any_frame(angles, gamma):
    c, n = 1e-5, len(angles)
    population = sc.Population(1, [*angles, gamma], [(1 - c) / n] * n + [c])
    simulated = sc.sweep(sc.AgentModel(population, sc.GlobalCoupling(0.5))).r
    response = theory.imbalance_response(sc.orientation.Clusters(angles), 0.5, c, gamma)
    assert response.item() == pytest.approx(simulated.item(), rel=1e-4)
