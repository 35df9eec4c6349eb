"""The onset on more than two topics under any coupling, against a dense Jacobian; and with variables."""

import math

import numpy as np
import pytest
import torch
from scipy import linalg

import sctorch as sc
from sctorch import theory
from sctorch.errors import InputError
from sctorch.theory.instability import UnmovedState

N_PAIRS = 6
rng = np.random.default_rng(0)
HALF = rng.standard_normal((N_PAIRS, 3)) * [1, 2, 1.5]
GROUPS = np.arange(2 * N_PAIRS) % 2
PAIRS = sc.Population.from_vectors(np.vstack([HALF, -HALF]), group=GROUPS)  # each group is balanced

# Everybody hears both of an opposite pair alike, so these fields leave the first orientations at rest.
FACTORS = np.tile(rng.uniform(0.2, 1, (2, N_PAIRS, 2)), (1, 2, 1))
LINKS = rng.uniform(0, 1, (2 * N_PAIRS, N_PAIRS))


class Own(sc.Coupling):
    def forward(self, t, phasors, population):
        return (self.K * population.mean(phasors))[..., None]


COUPLINGS = {
    "blocks": lambda K: sc.BlockCoupling([[1, 0.3], [0.6, 1]], K),
    "low rank": lambda K: sc.LowRankCoupling(*FACTORS, K),
    "network": lambda K: sc.NetworkCoupling(np.tile(LINKS, 2), K),
    "sum": lambda K: sc.NetworkCoupling(np.tile(LINKS, 2), K) + sc.GlobalCoupling(K),
    "own": Own,
}


def leading_mode(model):
    """Its rate, and the direction in which it moves z."""
    n = model.initial_state()
    t = n.new_zeros(())
    jacobian = torch.autograd.functional.jacobian(lambda u: model(t, u), n).reshape(n.numel(), -1).numpy()
    tangents = linalg.block_diag(*(linalg.null_space(row[None]) for row in n.numpy()))
    rates, modes = np.linalg.eig(tangents.T @ jacobian @ tangents)
    best = rates.real.argmax()
    shift = (tangents @ modes[:, best].real).reshape(n.shape).mean(0)
    return rates[best].real, shift / np.linalg.norm(shift)


@pytest.mark.parametrize("name", COUPLINGS)
def test_the_onset_is_that_of_the_jacobian_on_the_sphere(name):
    def model_at(K):
        return sc.SphereModel(PAIRS, COUPLINGS[name](K))

    state = UnmovedState(model_at)
    assert state.is_at_rest()
    onset = state.instability()
    rate, shift = leading_mode(model_at(onset.K))
    assert (onset.kind, rate) == ("stationary", pytest.approx(0, abs=1e-8))
    assert abs(onset.axis @ shift) == pytest.approx(1)
    below = state.rate(onset.K / 2)
    assert below == pytest.approx(leading_mode(model_at(onset.K / 2))[0])
    assert below.real < 0  # and not the 0 of a change in length


@pytest.mark.parametrize("kind", [sc.SphereModel, sc.SphereOttAntonsen])
def test_a_non_reciprocal_pair_has_the_same_hopf_point_on_more_topics(kind):
    camps = sc.Population.from_vectors([[0, 0.6, 0, 0.8], [0, -0.6, 0, -0.8]] * 2, group=[0, 0, 1, 1])
    onset = UnmovedState(lambda K: kind(camps, sc.BlockCoupling([[1, 1], [-0.5, 1]], K))).instability()
    assert (onset.kind, onset.K, onset.frequency) == ("hopf", pytest.approx(2), pytest.approx(0.5**0.5))
    assert np.isnan(onset.axis)  # any direction across the camps will do


@pytest.mark.parametrize("topics", [2, 7])
def test_a_cube_has_no_one_axis_though_nearly_all_its_rates_are_zero(topics):
    cube = sc.Population.quadrature(sc.orientation.Hypercube(topics), sc.conviction.Constant(1))
    onset = UnmovedState(lambda K: sc.SphereModel(cube, sc.BlockCoupling([[1]], K))).instability()
    assert pytest.approx(topics / (topics - 1)) == onset.K
    assert np.isnan(onset.axis)


def test_the_onset_on_a_network_follows_the_directions_with_its_gradient():
    network = sc.NetworkCoupling(np.tile(LINKS, 2))

    def onset(half):
        return theory.network_critical_coupling(sc.Population.from_vectors(torch.cat([half, -half])), network)

    half = torch.tensor(HALF, requires_grad=True)
    step = 1e-5 * half.detach().flip(0).sin()
    (gradient,) = torch.autograd.grad(onset(half), half)
    with torch.no_grad():
        change = (onset(half + step) - onset(half - step)) / 2
    assert float((gradient * step).sum()) == pytest.approx(float(change), rel=1e-5)


def test_drifting_anchors_have_the_rates_of_their_dispersion_relation():
    drift = {"share": 0.4, "rate": 0.5}
    state = UnmovedState(
        lambda K: sc.SphereModel(PAIRS, sc.GlobalCoupling(K), anchors=sc.DriftingAnchors(**drift))
    )
    assert state.rate(0.6 * float(theory.critical_coupling(PAIRS))) == pytest.approx(0, abs=1e-10)
    assert state.rate(4) == pytest.approx(float(theory.drifting_growth_rate(PAIRS, K=4, **drift)))


def test_a_slow_variable_does_not_pass_for_rest():
    class Fatigue(sc.Variable):
        def initial(self, population):
            return 1.0

        def forward(self, t, value, phasors, population):
            return -1e-9 * (1 - population.mean(phasors).abs()) * value

    camps = sc.Population(1, [0, math.pi])
    state = UnmovedState(lambda K: sc.AgentModel(camps, sc.GlobalCoupling(K), Fatigue()))
    assert not state.is_at_rest()
    assert math.isnan(state.rate(2).real)


def test_adaptive_ties_have_no_onset_of_the_unmoved_state():
    camps = sc.Population(1, [0, math.pi])

    def adaptive(K):
        return sc.AdaptiveCoupling(sc.NetworkCoupling([[0, 1], [1, 0]], K), homophily=0.5, rate=1e-9)

    assert not UnmovedState(lambda K: sc.AgentModel(camps, adaptive(K))).is_at_rest()
    with pytest.raises(InputError, match="ties do not change"):
        theory.network_critical_coupling(camps, adaptive(1))


def test_noise_on_the_sphere_is_not_sent_to_a_model_of_the_circle():
    with pytest.raises(InputError, match=r"For any other, use experiment=sweep"):
        UnmovedState(lambda K: sc.SphereModel(PAIRS, Own(K), temperature=0.1))
