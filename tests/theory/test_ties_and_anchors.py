"""The closed forms of ties and anchors, against reference values and the eigenvalues of plain Jacobians."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.autograd.functional import jacobian

import sctorch as sc
from sctorch import theory
from sctorch.errors import InputError, ResultWarning

CAMPS = sc.Population(1, [0, math.pi])


def growth_with_ties(rho, phi, theta, K, eta):
    """The speed and the leading rate of equal agents at `theta`, with their ties at rest."""
    rho, phi, theta = (torch.tensor(each, dtype=torch.float64) for each in (rho, phi, theta))

    def velocity(theta):
        gap = theta - theta[:, None]
        return rho * (phi - theta).sin() + K * ((1 - eta * (1 - gap.cos()) / 2) * gap.sin()).mean(1)

    return velocity(theta).abs().max().item(), torch.linalg.eigvalsh(jacobian(velocity, theta))[-1].item()


def test_the_reference_values():
    eta = np.array([0, 0.2, 1 / 3, 0.6, 0.9])
    assert np.allclose(theory.homophily_critical_coupling(eta, 2), 2 / (1 - eta), rtol=1e-14)
    assert np.allclose(theory.homophily_fold(eta), [1, 1.25, 1.5, *1.5 * np.sqrt(3 * eta[3:])], rtol=1e-14)
    assert theory.homophily_consensus(0.6, 2.2).item() == pytest.approx(0.82862435, abs=1e-8)
    assert theory.homophily_consensus([0, 0.2], [1, 1.25]).tolist() == [0, 0]  # at K_c itself


@given(st.floats(0, 0.95), st.floats(0.2, 3), st.sampled_from([2, 4]))
def test_at_the_critical_coupling_the_leading_rate_is_zero(eta, other, clusters):
    K_c = theory.homophily_critical_coupling(eta, sc.conviction.Discrete([1, other]), clusters).item()
    phi = np.tile(np.arange(clusters) * math.tau / clusters, 2)
    assert growth_with_ties(np.repeat([1, other], clusters), phi, phi, K_c, eta)[1] == pytest.approx(
        0, abs=1e-9
    )


@given(st.floats(0, 1), st.floats(0.2, 3), st.floats(1.001, 3))
def test_consensus_is_a_stable_state_from_the_fold_on(eta, rho, beyond):
    fold = theory.homophily_fold(eta, rho).item()
    before, after = theory.homophily_consensus(eta, [0.999 * fold, beyond * fold], rho).tolist()
    theta = [math.asin(after), math.pi - math.asin(after)]
    speed, growth = growth_with_ties([rho, rho], [0, math.pi], theta, beyond * fold, eta)
    assert before == 0 < after and speed < 1e-10 and growth < 0


def test_without_homophily_it_is_the_papers_critical_coupling():
    conviction = sc.conviction.LogNormal(1, 0.5)
    K_c = theory.critical_coupling(sc.orientation.Quadrimodal(0), conviction)
    torch.testing.assert_close(theory.homophily_critical_coupling(0, conviction), K_c)


def test_two_camps_with_drifting_anchors_grow_at_the_root_of_a_quadratic():
    """A camp's turn δ and its anchor's b follow δ′ = (K − 1)δ + b and b′ = ε(γδ − b)."""
    K, share, rate = np.meshgrid([0.1, 0.7, 1, 2], [0.01, 0.5, 1], [1e-12, 1e-3, 1, 100])
    trace = K - 1 - rate
    determinant = rate * (1 - K - share)
    larger = (trace + np.copysign(np.sqrt(trace**2 - 4 * determinant), trace)) / 2  # in size
    exact = np.maximum(larger, determinant / larger)
    growth = theory.drifting_growth_rate(CAMPS, K=K, share=share, rate=rate)
    assert np.allclose(growth, exact, rtol=1e-8, atol=0)
    assert theory.drifting_growth_rate(CAMPS, K=[0.2, 2], share=0, rate=0.1).tolist() == pytest.approx(
        [-0.8, 1]
    )


def test_drifting_anchors_lower_the_onset_on_any_number_of_topics():
    cube = sc.orientation.Hypercube(3), sc.conviction.TwoPoint(2)
    K = 0.4 * theory.critical_coupling(*cube)
    assert theory.drifting_growth_rate(*cube, K=K, share=0.6, rate=0.3).item() == pytest.approx(0, abs=1e-12)


def test_where_the_relation_has_no_root_it_says_so():
    with pytest.warns(ResultWarning, match="no root"):
        growth = theory.drifting_growth_rate(
            sc.orientation.Quadrimodal(0), sc.conviction.LogNormal(1, 0.3), K=[0.05, 2], share=0.1, rate=10
        )
    assert growth.isnan().tolist() == [True, False]


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: theory.homophily_critical_coupling(x[0], x[1]),
        lambda x: theory.homophily_fold(x[0], x[1]),
        lambda x: theory.homophily_consensus(x[0], 3 * x[1]),
        lambda x: theory.drifting_growth_rate(CAMPS, K=x[1], share=x[0], rate=x[0] * x[1]),
    ],
)
def test_gradients_are_those_of_finite_differences(formula):
    x = torch.tensor([0.6, 1.1], dtype=torch.float64)
    nudges = 1e-5 * torch.eye(2, dtype=torch.float64)
    above, below = formula(x[:, None, None] + torch.stack([nudges, -nudges], 1))
    torch.testing.assert_close(jacobian(formula, x), (above - below) / 2e-5, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.homophily_fold(1.2), "homophily=1.2 is too large"),
        (lambda: theory.homophily_consensus(-1, 2), "homophily=-1 is negative"),
        (lambda: theory.homophily_critical_coupling(0.5, clusters=3), "clusters=3"),
        (lambda: theory.drifting_growth_rate(CAMPS, K=1, share=2, rate=1), "share=2 is too large"),
        (lambda: theory.drifting_growth_rate(CAMPS, K=1, share=0.5, rate=0), "rate=0 is not allowed"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
