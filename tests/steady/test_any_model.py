"""Steady states beyond real blocks: low rank, lags, networks, and a user's own fields and models."""

import math
import pickle

import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.optimize import brentq

import sctorch as sc
from sctorch.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")
Q, P = sc.orientation, sc.conviction


class Triads(sc.Coupling):
    def forward(self, t, phasors, population):
        z = population.mean(phasors)
        return (self.K * z + self.K2 * z * z * z.conj())[..., None]


class Disguised(sc.BlockCoupling):
    """A new `forward` hides the matrix, so the whole state is followed."""

    def forward(self, t, phasors, population):
        return super().forward(t, phasors, population)


class Lag(sc.Coupling):
    def forward(self, t, phasors, population):
        return (self.block_matrix(population)[..., 0, 0] * population.mean(phasors))[..., None]

    def block_matrix(self, population):
        return (self.K * torch.exp(-1j * self.alpha))[..., None, None]


class Ring(sc.Coupling):
    def forward(self, t, phasors, population):
        return self.K[..., None] * (phasors.roll(1, -1) + phasors.roll(-1, -1)) / 2


class Tiring(sc.Variable):
    """K settles at drive − r²."""

    def initial(self, population):
        return 1.0

    def forward(self, t, value, phasors, population):
        z = population.mean(phasors)
        return self.drive - value - (z * z.conj()).real


def camps(n=2):
    return sc.Population(1, np.resize([0, math.pi], n))


def clusters(phi0=math.pi / 4):
    return sc.Population.quadrature(Q.Quadrimodal(phi0), P.Constant(1))


def onset(diagram):
    (point,) = (point for point in diagram.branch_points if point.borders_stable and point.r < 1e-6)
    return point


def growth_of_camps(matrix, population):
    """The leading rate at θ = φ, when the field is `matrix` times the phasors."""
    agreement = matrix * np.outer(population.phi.cos(), population.phi.cos())
    return np.linalg.eigvalsh(agreement - np.diag(agreement.sum(1)))[-1] - 1


def places(points):
    return sorted((round(point.K, 6), round(point.r.item(), 5)) for point in points)


@pytest.mark.parametrize("normalize", ["mean_degree", "degree", "none"])
def test_the_degree_based_mean_field_starts_at_its_critical_coupling(normalize):
    rng = np.random.default_rng(0)
    k, rho, phi = (rng.uniform(low, high, 600) for low, high in ((1, 9), (1, 2), (0, 1)))
    k, rho, phi = np.tile(k, 2), np.tile(rho, 2), np.concatenate([phi, phi + math.pi])
    c = {"mean_degree": k.mean(), "degree": k, "none": 1}[normalize]
    response = k**2 / (c * rho)
    K_c = 2 * k.mean() / (response.mean() + abs((response * np.exp(2j * phi)).mean()))

    coupling = sc.LowRankCoupling.from_degrees(k, normalize=normalize)
    diagram = sc.continuation(sc.AgentModel(sc.Population(rho, phi), coupling), K=(0, 1.1 * K_c))
    assert pytest.approx(K_c, abs=1e-9) == onset(diagram).K


def test_four_degrees_rest_at_the_reference_value():
    population = sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], [0.4, 0.3, 0.2, 0.1])
    states = sc.equilibria(sc.AgentModel(population, sc.LowRankCoupling.from_degrees([1, 2, 5, 9], K=1.5)))
    assert pytest.approx(0.38715248, abs=1e-8) in [state.r.item() for state in states if state.stable]


def test_a_uniform_population_with_degrees_has_one_branch_for_its_ring():
    population = sc.Population(1, np.tile(np.arange(64) * math.pi / 32, 2))
    coupling = sc.LowRankCoupling.from_degrees(np.repeat([1, 3], 64))
    diagram = sc.continuation(sc.AgentModel(population, coupling), K=(0, 3))
    assert [point.K for point in diagram.branch_points] == pytest.approx([2 * 4 / 5])  # 2⟨k⟩²/⟨k²⟩
    assert [state.stable for state in diagram.at(3)] == [True, False]


@pytest.mark.parametrize("kind", [sc.BlockCoupling, Disguised])
def test_a_pair_that_is_not_reciprocal_has_a_hopf_point(kind):
    population = sc.Population(1, [0, math.pi] * 2, group=[0, 0, 1, 1])
    diagram = sc.continuation(sc.AgentModel(population, kind([[1, 1], [-0.5, 1]])), K=(1.5, 2.5))
    (hopf,) = diagram.oscillations
    assert (hopf.kind, hopf.borders_stable) == ("oscillation", True)
    assert (hopf.K, hopf.frequency) == pytest.approx((2, 1 / math.sqrt(2)), abs=1e-8)
    assert not any(point.borders_stable for point in diagram.branch_points)


def test_in_the_lag_itself():
    """z = 0 has the rates (K/2) exp(±iα) − 1."""
    (hopf,) = sc.continuation(sc.AgentModel(clusters(), Lag(3, alpha=0)), alpha=(0.2, 1.5)).oscillations
    assert (hopf.alpha, hopf.K) == pytest.approx((math.acos(2 / 3), 3), abs=1e-8)
    assert hopf.frequency == pytest.approx(math.sqrt(5) / 2, abs=1e-8)


@pytest.mark.parametrize("K2", [0.4999, 0.5, 1])
def test_triads_make_the_onset_of_two_camps_a_jump_beyond_a_half(K2):
    """The consensus has K = 1/√(1 − r²) − K₂r², which begins as 1 + (½ − K₂)r²."""
    diagram = sc.continuation(sc.AgentModel(camps(), Triads(K2=K2)), K=(0.7, 1.2))
    assert (onset(diagram).K, onset(diagram).bend) == pytest.approx((1, 0.5 - K2), abs=1e-5)
    fold = 1.5 * (2 * K2) ** (1 / 3) - K2
    assert [point.K for point in diagram.folds] == pytest.approx([fold] * 2 if K2 > 0.5 else [], abs=1e-9)
    assert diagram.hysteresis == (pytest.approx((fold, 1)) if K2 > 0.5 else None)


def test_triads_fold_at_the_reference_value_among_many_identical_agents():
    population = sc.Population.sample(Q.Quadrimodal(math.pi / 4), P.Constant(1), 1000)
    model = sc.AgentModel(population, Triads(K=1.01106195, K2=0))
    diagram = sc.continuation(model, K2=(0.8, 1.2))
    assert [(fold.K2, fold.r) for fold in diagram.folds] == [pytest.approx((1, 0.7920936), abs=1e-7)] * 4

    model.coupling.K2 = 1.1
    consensus = diagram.at(1.1)[0]
    assert consensus.stable and model(0, consensus.state).abs().max() < 1e-12
    assert "identical agents" in diagram.may_miss


@pytest.mark.parametrize("n", [2, 130])
def test_equilibria_finds_the_saddle_of_triads(n):
    """With 130 agents who differ there is no matrix, and the methods are Krylov's."""
    rho = np.linspace(1, 1.1, n // 2).repeat(2)
    model = sc.AgentModel(sc.Population(rho, camps(n).phi), Triads(K=0.9, K2=1.5))

    def residual(r):
        field = 0.9 * r + 1.5 * r**3
        return np.mean(field / np.hypot(rho, field)) - r

    states = [state for state in sc.equilibria(model) if abs(state.z.real) < 1e-9 and state.z.imag > -1e-9]
    expected = [(brentq(residual, 0.6, 1), True), (0, True), (brentq(residual, 0.01, 0.6), False)]
    assert [(state.r.item(), state.stable) for state in states] == [pytest.approx(each) for each in expected]
    for state in states:
        jacobian = torch.autograd.functional.jacobian(lambda theta: model(0, theta), state.state)
        assert state.growth_rate == pytest.approx(np.linalg.eigvals(jacobian).real.max(), abs=1e-7)


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
def test_the_whole_state_gives_the_diagram_of_two_communities(communities, kind):
    matrix = [[1, 0.5], [0.5, 1]]
    whole, block = (
        sc.continuation(kind(communities(), coupling(matrix)), K=(2, 4))
        for coupling in (Disguised, sc.BlockCoupling)
    )
    assert places(whole.folds) == places(block.folds)
    assert places(whole.branch_points) == places(block.branch_points)
    assert (*whole.hysteresis, whole.equal_energy) == pytest.approx((*block.hysteresis, block.equal_energy))
    for K in (2.4, 3.9):
        found = [
            sorted((round(state.r.item(), 8), round(state.growth_rate, 8), state.stable) for state in states)
            for states in (whole.at(K), block.at(K))
        ]
        assert found[0] == found[1]


def test_a_network_and_a_global_field_in_the_strength_of_one():
    n = 140
    ends = np.random.default_rng(0).integers(n, size=(2, 8 * n))
    half = sparse.coo_array((np.ones(8 * n), tuple(ends)), (n, n))
    adjacency = (half + half.T).toarray()
    coupling = sc.NetworkCoupling(adjacency, normalize="none") + sc.GlobalCoupling(0.2)
    diagram = sc.continuation(sc.AgentModel(camps(n), coupling), **{"first.K": (0, 0.07)})

    K_c = brentq(lambda K: growth_of_camps(K * adjacency + 0.2 / n, camps(n)), 0, 0.07, xtol=1e-14)
    assert (getattr(onset(diagram), "first.K"), onset(diagram).K) == pytest.approx((K_c, 1), abs=1e-9)
    u = np.full(n, 1j)
    for _ in range(500):
        H = np.exp(1j * camps(n).phi.numpy()) + (0.07 * adjacency + 0.2 / n) @ u
        u = H / abs(H)
    assert np.nanmax(diagram.stable_z([0.07]).abs()) == pytest.approx(abs(u.mean()), abs=1e-9)


def test_a_ring_has_its_onset_and_says_what_it_leaves_out():
    population = sc.Population(1, np.repeat([0, math.pi], 10))
    diagram = sc.continuation(sc.AgentModel(population, Ring()), K=(1, 2))
    neighbours = (np.roll(np.eye(20), 1, 0) + np.roll(np.eye(20), -1, 0)) / 2
    K_c = brentq(lambda K: growth_of_camps(K * neighbours, population), 1, 2, xtol=1e-14)
    assert pytest.approx(K_c, abs=1e-8) == diagram.branch_points[0].K
    assert "more than 2 directions" in diagram.may_miss
    assert diagram.may_miss in repr(diagram) and diagram.to_xarray().attrs["may_miss"] == diagram.may_miss


def test_a_models_own_parameter(own):
    """Under a lag z = 0 has m λ² + λ = (K/2) exp(±iα) − 1."""
    gain = 0.75 * np.exp(0.6j) - 1
    model = own.Inertial(clusters(), Lag(1.5, alpha=0.6), mass=1)
    diagram = sc.continuation(model, mass=(1, 3))
    (hopf,) = (point for point in diagram.oscillations if point.r < 1e-9)
    assert (hopf.mass, hopf.frequency) == pytest.approx((-gain.real / gain.imag**2, gain.imag), abs=1e-8)


def test_a_variables_own_parameter():
    model = sc.OttAntonsen(camps(), sc.GlobalCoupling(Tiring(drive=1)))
    diagram = pickle.loads(pickle.dumps(sc.continuation(model, drive=(0.5, 3))))
    assert onset(diagram).drive == pytest.approx(1, abs=1e-8)
    consensus = diagram.at(2.75)[0]  # where K = 2 and r² = ¾
    assert (consensus.r.item(), model.unpack(consensus.state)[1]["K"]) == pytest.approx((math.sqrt(0.75), 2))
    with pytest.raises(InputError, match="K is a Variable"):
        sc.continuation(model, K=(0, 1))


def test_a_distributions_parameter():
    """K_c = 1/cos²φ₀."""
    coupling = sc.GlobalCoupling(1 / math.cos(0.3) ** 2)
    trained = Q.Quadrimodal(torch.nn.Parameter(torch.tensor(0.1, dtype=torch.float64)))
    for population in (clusters(0.1), sc.Population.sample(trained, P.Constant(1), 40)):
        diagram = sc.continuation(sc.AgentModel(population, coupling), phi0=(0.1, 0.4))
        assert onset(diagram).phi0 == pytest.approx(0.3, abs=1e-8)
    sample = sc.Population.sample(Q.Quadrimodal(0.1), P.Constant(1), 40)
    with pytest.raises(InputError, match="Population.quadrature"):
        sc.continuation(sc.AgentModel(sample, coupling), phi0=(0.1, 0.4))


def test_a_direction_that_symmetry_makes_neutral_gives_no_special_points():
    without_convictions = sc.Population(0, [0, 1, 2.5])
    diagram = sc.continuation(sc.AgentModel(without_convictions, Triads(K2=1)), K=(0.5, 2))
    (consensus,) = diagram.branches
    assert consensus.stable.all() and consensus.r.numpy() == pytest.approx(1)
    assert not (diagram.folds or diagram.branch_points or diagram.oscillations or diagram.stops)


def test_immovable_agents_do_not_make_the_others_look_neutral():
    population = sc.Population([1e8, 1e8, 1, 1], camps(4).phi)
    diagram = sc.continuation(sc.AgentModel(population, Triads(K2=0)), K=(1.8, 2.1))
    assert pytest.approx(2, abs=1e-7) == onset(diagram).K  # eigenvalues are good to 1e8 roundings


def test_a_forward_that_knows_nothing_of_batches():
    class Alone(sc.Coupling):
        def forward(self, t, phasors, population):
            return self.K * phasors.mean()

    with torch.inference_mode():
        assert sc.equilibria(sc.AgentModel(camps(), Alone(2)))[0].r.item() == pytest.approx(math.sqrt(0.75))


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (lambda K, z: K * torch.from_numpy(np.sin(z.numpy())), "cannot differentiate Own"),
        (lambda K, z: K * z.detach(), "cannot differentiate Own in the state"),
        (lambda K, z: K * z * (1 + 0.01 * z.abs().item()), "cannot differentiate Own in the state"),
        (lambda K, z: K.item() * z, "cannot differentiate Own in first.K"),
        (lambda K, z: (K + 0.01 * K.detach()) * z, "cannot differentiate Own in first.K"),
        (lambda K, z: K * z + 1e-3 * torch.randn(1), "Own draws random numbers"),
    ],
)
def test_what_autograd_cannot_follow_is_refused_by_name(field, words):
    class Own(sc.Coupling):
        def forward(self, t, phasors, population):
            return field(self.K[..., None], population.mean(phasors)[..., None])

    with pytest.raises(InputError, match=words) as refusal:
        sc.continuation(sc.AgentModel(camps(40), Own() + sc.GlobalCoupling()), **{"first.K": (0, 2)})
    assert "equilibria" not in str(refusal.value)


def test_a_name_that_a_point_has_already_is_refused():
    model = sc.AgentModel(camps(), Triads(K2=0, frequency=1))
    with pytest.raises(InputError, match="coupling.frequency"):
        sc.continuation(model, frequency=(0, 1))
