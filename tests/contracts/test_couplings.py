"""What every coupling must do. To hold a new one to it, add a line to `COUPLINGS`."""

import copy

import networkx as nx
import numpy as np
import pytest
import torch

import sctorch as sc
from sctorch.coupling.linear import block_field, linear_field_of

N = 6
WEIGHT = np.array([1, 2, 1, 3, 1, 2]) / 10
GROUP = np.array([0, 1, 1, 0, 1, 1])
MATRIX = np.array([[1, -0.4], [0.7, 0.2]])
CYCLE = nx.to_numpy_array(nx.cycle_graph(N)) / 2
EVERYONE = np.tile(WEIGHT, (N, 1))
LAGGED = MATRIX * np.exp(-1j * np.array([[0.3, 0], [1, -0.5]]))
U, V = np.random.default_rng(0).normal(size=(2, N, 2))
DEGREES = np.array([1, 2, 0, 5, 9, 2])


def by_groups(matrix):
    return np.array(matrix)[GROUP][:, GROUP] * WEIGHT


def network(K):
    return sc.NetworkCoupling(nx.cycle_graph(N), K)


def adaptive(coupling):
    return sc.AdaptiveCoupling(coupling, homophily=0.6, rate=0.5)


def scaled(coupling, K):
    coupling.K = K
    return coupling


# From the user's own classes and K to a coupling; and the N × N matrix of its field at K = 1.
COUPLINGS = {
    "global": (lambda own, K: sc.GlobalCoupling(K), EVERYONE),
    "two_community": (lambda own, K: sc.TwoCommunityCoupling(K, 0.3), by_groups([[1, 0.3], [0.3, 1]])),
    "block": (lambda own, K: sc.BlockCoupling(MATRIX, K), by_groups(MATRIX)),
    "network": (lambda own, K: network(K), CYCLE),
    "sum_of_blocks": (
        lambda own, K: scaled(sc.BlockCoupling(MATRIX) + sc.GlobalCoupling(2), K),
        by_groups(MATRIX) + 2 * EVERYONE,
    ),
    "network_and_global": (lambda own, K: network(K) + sc.GlobalCoupling(K), CYCLE + EVERYONE),
    "phase_lag": (lambda own, K: sc.BlockCoupling(LAGGED, K), by_groups(LAGGED)),
    "low_rank": (lambda own, K: sc.LowRankCoupling(U, V, K), U @ V.T * WEIGHT),
    "degrees": (
        lambda own, K: sc.LowRankCoupling.from_degrees(DEGREES, K),
        np.outer(DEGREES, DEGREES * WEIGHT) / (WEIGHT @ DEGREES) ** 2,
    ),
    "adaptive_blocks": (lambda own, K: adaptive(sc.BlockCoupling(MATRIX, K)), by_groups(MATRIX)),
    "adaptive_network": (lambda own, K: adaptive(network(K)), CYCLE),
    "users_ring": (lambda own, K: own.Ring(K), CYCLE),
}
PHASORS = torch.exp(1j * torch.tensor([0.1, 2, -1, 3, 0.7, -2.2], dtype=torch.float64))
NOW = torch.zeros((), dtype=torch.float64)


def people():
    return sc.Population(np.linspace(0.5, 2, N), np.arange(N) * 1.3, WEIGHT, GROUP)


@pytest.fixture(params=COUPLINGS)
def name(request):
    return request.param


@pytest.fixture
def make(name, own):
    return lambda K: COUPLINGS[name][0](own, K)


def test_the_field_is_the_plain_sum_for_each_member(make, name):
    K = np.array([[0.5], [-2.0]])
    phasors = torch.stack([PHASORS, PHASORS.conj(), 0.5 * PHASORS]).expand(2, 3, N)
    expected = K[..., None] * (phasors.numpy() @ COUPLINGS[name][1].T)
    assert make(K).batch_shape == (2, 1)
    assert np.allclose(make(K)(NOW, phasors, people()).expand(2, 3, N), expected, rtol=0, atol=1e-14)


def test_on_more_topics_the_field_is_the_same_sum_unless_it_has_a_phase_lag(make, name):
    opinions = np.random.default_rng(1).normal(size=(N, 3))
    population = sc.Population.from_vectors(opinions, WEIGHT, GROUP)
    K = np.array([0.5, -2.0, 1.0])
    if name == "phase_lag":
        with pytest.raises(ValueError, match="phase lag is for two topics"):
            sc.SphereModel(population, make(K))
        return
    model = sc.SphereModel(population, make(K))
    pull = model.pull(NOW, model.phasors(model.initial_state())).movedim(0, -1)
    expected = opinions + K[:, None, None] * (COUPLINGS[name][1] @ population.directions.numpy())
    assert np.allclose(pull, expected, rtol=0, atol=1e-14)


def test_what_it_says_of_its_structure_is_its_field(make, name):
    coupling = make(1.7)
    structure = linear_field_of(coupling, people())
    assert (structure is None) == name.startswith(("users", "adaptive"))
    if structure is not None:
        field = sum(term.K.item() * term.wiring.matrix() @ PHASORS.numpy() for term in structure.networks)
        for term in structure.low_rank:
            field = field + (term.K * term.U @ term.V.T).numpy() @ (WEIGHT * PHASORS.numpy())
        if structure.blocks is not None:
            field = (
                field
                + block_field(structure.blocks, PHASORS, people().as_heard_through(structure.blocks)).numpy()
            )
        assert np.allclose(field, coupling(NOW, PHASORS, people()), rtol=0, atol=1e-14)


def test_it_serves_both_models_alike(make):
    agents, classes = (sc.simulate(kind(people(), make(1.5)), 3) for kind in (sc.AgentModel, sc.OttAntonsen))
    torch.testing.assert_close(agents.z_groups, classes.z_groups, rtol=0, atol=1e-7)


def test_a_schedule_and_a_variable_that_take_the_same_course_give_the_same_run(make, own):
    def course(t):
        return 2 - 1.5 * torch.exp(-t)

    course.breaks = ()
    scheduled, variable = (
        sc.simulate(sc.AgentModel(people(), make(K)), 3)
        for K in (course, own.Relaxing(start=0.5, end=2, rate=1))
    )
    torch.testing.assert_close(scheduled.z, variable.z, rtol=0, atol=1e-7)
    assert (scheduled.z - sc.simulate(sc.AgentModel(people(), make(0.5)), 3).z).abs().max() > 0.01


def test_the_gradient_in_K_is_that_of_finite_differences(make):
    def r(K, grad=False):
        return sc.simulate(sc.AgentModel(people(), make(K)), 1, times=[1], grad=grad).r[0]

    K = torch.nn.Parameter(torch.tensor(1.5, dtype=torch.float64))
    (slope,) = torch.autograd.grad(r(K, grad=True), K)
    assert slope.item() == pytest.approx((r(1.501) - r(1.499)).item() / 0.002, abs=1e-5)


def test_it_copies_converts_and_restores(make):
    field = make(1.5)(NOW, PHASORS, people())
    restored = make(0.1)
    restored.load_state_dict(make(1.5).state_dict())
    torch.testing.assert_close(restored(NOW, PHASORS, people()), field)
    single = copy.deepcopy(restored).float()(NOW.float(), PHASORS.to(torch.complex64), people().float())
    torch.testing.assert_close(single, field.to(torch.complex64))
