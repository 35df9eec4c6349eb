"""The onset under any coupling, against closed forms and a dense Jacobian."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import sctorch as sc
from sctorch.core.parameters import with_parameters
from sctorch.errors import InputError
from sctorch.theory.instability import UnmovedState

CAMPS = sc.Population(1, [0, math.pi])
PAIR = sc.Population(1, [0, math.pi] * 2, group=[0, 0, 1, 1])


def unmoved(population, coupling_at, kind=sc.AgentModel):
    return UnmovedState(lambda K: kind(population, coupling_at(K)))


def dense_rate(model):
    jacobian = torch.autograd.functional.jacobian(lambda x: model(None, x), model.initial_state())
    rates = np.linalg.eigvals(jacobian.numpy())
    leading = rates[rates.real.argmax()]
    return complex(leading.real, abs(leading.imag))


class Triads(sc.Coupling):
    def forward(self, t, phasors, population):
        z = population.mean(phasors)
        return (self.K * z + self.K2 * z * z * z.conj())[..., None]


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
def test_a_non_reciprocal_pair_has_a_hopf_point(kind):
    state = unmoved(PAIR, lambda K: sc.BlockCoupling([[1, 1], [-0.5, 1]], K), kind)
    onset = state.instability()
    assert onset.kind == "hopf"
    assert (onset.K, onset.frequency, onset.axis) == pytest.approx((2, 0.5**0.5, math.pi / 2), abs=1e-9)
    assert state.rate(3) == pytest.approx(-1 + 1.5 * (1 + 0.5**0.5 * 1j))


@pytest.mark.parametrize("normalize", ["mean_degree", "degree", "none"])
def test_degrees_that_depend_on_the_anchors(normalize):
    rng = np.random.default_rng(0)
    rho, phi, k, weight = (np.tile(rng.uniform(0.3, 3, 300), 2) for _ in range(4))
    phi[300:] += math.pi
    weight /= weight.sum()
    mean = weight @ k
    c = {"mean_degree": mean, "degree": k, "none": 1}[normalize]
    gain = weight * k**2 / c / rho
    second = gain @ np.exp(2j * phi)
    state = unmoved(
        sc.Population(rho, phi, weight), lambda K: sc.LowRankCoupling.from_degrees(k, K, normalize)
    )
    onset = state.instability()
    assert onset.kind == "stationary"
    assert pytest.approx(2 * mean / (gain.sum() + abs(second)), rel=1e-9) == onset.K
    heard = 1j * np.exp(0.5j * np.angle(second))  # the axis of the mean that is weighted by degree
    turns = k / c / rho * (heard * np.exp(-1j * phi)).imag
    assert onset.axis == pytest.approx(np.angle(weight @ (1j * np.exp(1j * phi) * turns)) % math.pi)


@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize(("phi0", "K_c", "axis"), [(0, 1, math.pi / 2), (math.pi / 4, 2, math.nan)])
def test_triads_leave_the_onset_where_it_was(copies, phi0, K_c, axis):
    people = sc.Population(1, [phi0, -phi0, math.pi + phi0, math.pi - phi0] * copies)
    onset = unmoved(people, lambda K: Triads(K, K2=3)).instability()
    assert (onset.K, onset.axis) == pytest.approx((K_c, axis), abs=1e-8, nan_ok=True)


def test_a_phase_lag_on_evenly_spread_anchors_rotates():
    people = sc.Population(1, np.arange(8) * math.pi / 4)
    onset = unmoved(people, lambda K: sc.BlockCoupling([[np.exp(-0.4j)]], K)).instability()
    assert (onset.kind, math.isnan(onset.axis)) == ("hopf", True)
    assert (onset.K, onset.frequency) == pytest.approx((2 / math.cos(0.4), math.tan(0.4)))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([3, 230]), st.booleans(), st.booleans(), st.booleans())
def test_the_leading_rate_of_any_sum_is_that_of_the_dense_jacobian(seed, half, few_levels, lag, network):
    """A lag leaves θ = φ at rest if each group is balanced. Any real field does so on one axis."""
    rng = np.random.default_rng(seed)
    n = 2 * half
    rho = rng.choice([0.5, 2], half) if few_levels else rng.uniform(0.2, 3, half)
    phi = rng.uniform(0, 6, half) if lag else np.full(half, 0.3)
    weight = np.tile(rng.uniform(0.5, 1, half), 2) if lag else rng.uniform(0.5, 1, n)
    group = np.tile(np.arange(half) % 2, 2)
    people = sc.Population(np.tile(rho, 2), np.r_[phi, phi + math.pi], weight, group)
    coupling = sc.BlockCoupling(rng.normal(size=(2, 2)) + 1j * lag * rng.normal(size=(2, 2)), K=3)
    coupling += sc.LowRankCoupling(rng.normal(size=n), np.tile(rng.normal(size=half), 2), K=2)
    if network and not lag:
        coupling += sc.NetworkCoupling(1.0 * (rng.random((n, n)) < 4 / n), K=0.5)
    model = sc.AgentModel(people, coupling)
    assert UnmovedState(lambda K: model).rate(1) == pytest.approx(dense_rate(model), abs=1e-7)


def test_repulsion_has_no_onset():
    onset = unmoved(CAMPS, lambda K: sc.GlobalCoupling(-K)).instability()
    assert (onset.kind, onset.K) == ("none", math.inf)


def test_a_state_that_another_field_has_made_unstable_has_its_onset_at_0():
    assert unmoved(CAMPS, lambda K: sc.GlobalCoupling(K) + sc.GlobalCoupling(2)).instability().K == 0


def test_a_mode_that_leaves_z_alone_has_no_axis():
    onset = unmoved(PAIR, lambda K: sc.TwoCommunityCoupling(K, -1)).instability()
    assert (onset.K, onset.axis) == pytest.approx((1, math.nan), nan_ok=True)


def test_a_state_that_moves_has_no_rate():
    state = unmoved(sc.Population(1, [0, 3]), sc.GlobalCoupling)
    assert not state.is_at_rest()
    assert math.isnan(state.rate(1).real)


@pytest.mark.parametrize("hide", [torch.Tensor.detach, lambda z: torch.tensor(z.numpy())])
def test_a_field_that_is_hidden_from_autograd_still_counts(hide):
    class Hidden(sc.Coupling):
        def forward(self, t, phasors, population):
            return self.K * hide(population.mean(phasors))

    assert pytest.approx(1, abs=1e-8) == unmoved(CAMPS, Hidden).instability().K


def test_a_field_with_no_derivative_is_refused():
    class Majority(sc.Coupling):
        def forward(self, t, phasors, population):
            z = population.mean(phasors)
            return self.K * z.sgn() * (z.abs() > 1e-12)

    with pytest.raises(InputError, match="Majority in AgentModel has no derivative"):
        unmoved(CAMPS, Majority).instability()


@pytest.mark.parametrize(
    ("mean_degree", "K_c", "scatter"),
    [(6, 0.405, 0.07), (20, 0.533, 0.025), (60, 0.559, 0.007), (200, 0.568, 0.003)],
)
def test_random_graphs_approach_their_mean_field(mean_degree, K_c, scatter):
    """A quarter of the nodes are hubs, so that ⟨k⟩²/⟨k²⟩ = 4/7. The scatter is that over five draws."""
    camps = sc.Population(1, [0, math.pi] * 2000)
    degrees = np.repeat([mean_degree // 2, 5 * mean_degree // 2], [3000, 1000])
    ends = np.random.default_rng(1).permutation(np.arange(4000).repeat(degrees)).reshape(2, -1)
    ends = ends[:, ends[0] != ends[1]]
    edges = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(4000, 4000))
    graph = sc.NetworkCoupling(edges + edges.T)
    on_graph = unmoved(camps, lambda K: with_parameters(graph, {"K": K})).instability()
    predicted = unmoved(camps, lambda K: sc.LowRankCoupling.from_degrees(degrees, K)).instability()
    assert pytest.approx(0.571, abs=5e-4) == predicted.K
    assert pytest.approx(K_c, abs=scatter) == on_graph.K
    assert (on_graph.kind, on_graph.axis) == ("stationary", pytest.approx(math.pi / 2))
