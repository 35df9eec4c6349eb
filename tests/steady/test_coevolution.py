"""Steady states with adaptive ties and drifting anchors, against closed forms and plain sums over pairs."""

import math
import pickle

import numpy as np
import pytest
import torch
from scipy.linalg import block_diag, null_space
from scipy.optimize import brentq

import sctorch as sc
from sctorch.errors import InputError, quiet
from sctorch.steady.block.stability import stable_among
from sctorch.steady.choice import equations_of
from sctorch.steady.newton import newton, relax

GLACIAL = 1e-9
CAMPS = sc.Population(1, [0, math.pi])
CLUSTERS = sc.Population(1, math.pi / 4 + np.arange(4) * math.pi / 2)
RHO = [1, 0.5, 2, 1.5]
PHI = [0.3, 2, -2.5, -1]
WEIGHT = [0.4, 0.3, 0.2, 0.1]


def adaptive(homophily, rate=GLACIAL, K=1):
    return sc.AdaptiveCoupling(sc.GlobalCoupling(K), homophily, rate)


def felt(points, name="K"):
    """Where a stable state begins or ends. Mirror images count once."""
    return sorted({round(getattr(point, name), 8) for point in points if point.borders_stable})


def test_homophily_gives_two_camps_hysteresis_and_drifting_anchors_scale_it():
    crowd = sc.Population(1, [0, math.pi] * 50)
    model = sc.OttAntonsen(crowd, adaptive(0.6), anchors=sc.DriftingAnchors(0.5, rate=1))
    diagram = pickle.loads(pickle.dumps(sc.continuation(model, K=(0.9, 1.4))))
    assert diagram.hysteresis == pytest.approx((0.5 * 1.5 * math.sqrt(3 * 0.6), 0.5 / (1 - 0.6)), abs=1e-8)

    consensus = diagram.at(0.5 * 2.2)[0]
    assert consensus.r == pytest.approx(0.82862435, abs=1e-8)
    assert -GLACIAL < consensus.growth_rate < 0
    _, variables = model.unpack(consensus.state)
    assert variables["ties"][0].tolist() == pytest.approx([1, 1 - 0.6 * (1 - 0.82862435**2)])


def test_along_homophily_itself():
    diagram = sc.continuation(sc.AgentModel(CAMPS, adaptive(0, K=2)), homophily=(0.3, 1))
    assert felt(diagram.branch_points, "homophily") == pytest.approx([1 - 1 / 2])
    assert felt(diagram.folds, "homophily") == pytest.approx([(2 / 1.5) ** 2 / 3])


def test_mirror_camps_with_varied_convictions_have_their_onset():
    rho = np.array([0.5, 2])
    camps = sc.Population(np.tile(rho, 2), [0, 0, math.pi, math.pi])
    K_c = brentq(lambda K: K * (1 - 0.1) * np.mean(1 / (rho + K * 0.1)) - 1, 0, 5)
    diagram = sc.continuation(sc.AgentModel(camps, adaptive(0.2)), K=(0.8, 1.1))
    assert felt(diagram.branch_points) == pytest.approx([K_c])


@pytest.mark.parametrize("homophily", [0.3, 0.9])
def test_four_clusters_lose_stability_to_consensus_or_to_echo_chambers(homophily):
    K_c = min(2 / (1 - homophily / 2), 2 / homophily)
    model = sc.AgentModel(CLUSTERS, adaptive(homophily))
    diagram = sc.continuation(model, K=(0.99 * K_c, 1.02 * K_c))
    assert felt(diagram.branch_points) == pytest.approx([K_c])

    K = 1.01 * K_c
    chambers = [state for state in diagram.at(K) if state.stable and state.r < 1e-9]
    assert len(chambers) == (2 if homophily > 2 / 3 else 0)
    for state in chambers:  # each cluster has turned by δ, and Z₂ = sin 2δ
        turn = brentq(lambda delta: K * homophily / 8 * math.sin(4 * delta) - math.sin(delta), 0.01, 0.7)
        assert model.phasors(state.state).square().mean().abs() == pytest.approx(math.sin(2 * turn))


@pytest.mark.parametrize("topics", [2, 3])
def test_along_the_share_every_special_point_is_scaled(topics):
    corners = sc.Population.quadrature(sc.orientation.Hypercube(topics), sc.conviction.Constant(1))
    model = sc.SphereModel(corners, sc.GlobalCoupling(1), anchors=sc.DriftingAnchors(0, GLACIAL))
    with quiet():
        diagram = sc.continuation(model, share=(0.2, 0.6))
    fold, onset = {2: (1.52625447, 2), 3: (1.41116921, 1.5)}[topics]
    assert diagram.hysteresis == pytest.approx((1 - 1 / fold, 1 - 1 / onset), abs=1e-7)


@pytest.mark.parametrize(
    ("coupling", "weight", "share", "r"),
    [
        (adaptive(0.6, 0.5, K=1.5), WEIGHT, None, 0.49508426),
        (
            sc.AdaptiveCoupling(sc.NetworkCoupling(np.indices((4, 4)).sum(0) % 2, 1.5), 0.6, 0.5),  # a ring
            None,
            None,
            0.45940435,
        ),
        (sc.GlobalCoupling(1.5), WEIGHT, 0.5, 0.90434839),
        (sc.GlobalCoupling(1.5), WEIGHT, 1, 1),
    ],
)
def test_the_reference_runs_end_at_a_stable_state(coupling, weight, share, r):
    anchors = share and sc.DriftingAnchors(share, 0.5)
    with quiet():  # without convictions, the consensus is a ring
        states = sc.equilibria(sc.AgentModel(sc.Population(RHO, PHI, weight), coupling, anchors=anchors))
    assert pytest.approx(r, abs=1e-8) in [state.r.item() for state in states if state.stable]


class ByPairs:
    """The equations as they are written on paper, with a tie for every pair of agents."""

    def __init__(self, population, strength, homophily, share, rates):
        self.first = population.vectors
        self.rho = population.rho[:, None]
        self.strength = torch.as_tensor(strength)
        self.homophily = homophily
        self.share = share
        self.rates = rates

    def at_rest(self, u):
        ties = 1 - self.homophily * (1 - u @ u.T) / 2
        return ties, (1 - self.share) * self.first + self.share * self.rho * u

    def velocity(self, u, ties, anchors):
        H = anchors + (self.strength * ties) @ u
        resting_ties, resting_anchors = self.at_rest(u)
        turning = H - (H * u).sum(-1, keepdim=True) * u
        return turning, self.rates[0] * (resting_ties - ties), self.rates[1] * (resting_anchors - anchors)

    def growth_rate(self, u):
        """Within the planes that are tangent to the sphere."""
        parts = (u, *self.at_rest(u))
        blocks = torch.autograd.functional.jacobian(self.velocity, parts, vectorize=True)
        sizes = [part.numel() for part in parts]
        rows = zip(blocks, sizes, strict=True)
        jacobian = np.block([[block.reshape(size, -1).numpy() for block in row] for row, size in rows])
        basis = block_diag(*(null_space(each[None]) for each in u.numpy()), np.eye(sum(sizes[1:])))
        return np.linalg.eigvals(basis.T @ jacobian @ basis).real.max()

    def energy(self, u, masses):
        ties, anchors = self.at_rest(u)
        strain = (ties - 1 + self.homophily / 2) ** 2 / self.homophily
        social = (self.strength * (ties * (u @ u.T) - strain)).sum(-1) / 2
        drift = (anchors - (1 - self.share) * self.first).square() / (2 * self.share * self.rho)
        return float(masses @ ((drift - anchors * u).sum(-1) - social))


def random_coupling(kind, population, rng):
    """A coupling, its C, and the masses under which that is symmetric, if there are any."""
    weight = population.weight.numpy()
    group = population.group.numpy()
    if kind == "network":
        edges = np.triu(rng.random((len(group), len(group))) < 0.7, 1) * rng.uniform(0.5, 2, len(group))
        edges += edges.T
        degree = edges.sum(1)
        return sc.NetworkCoupling(edges, 2, "degree"), 2 * edges / degree[:, None], degree / degree.sum()
    matrix = np.array([[2, 1], [3 if kind == "blocks" else -1, 2.5]])
    masses = weight * np.array([3, 1])[group]
    masses = masses / masses.sum() if kind == "blocks" else None
    return sc.BlockCoupling(matrix), matrix[group[:, None], group] * weight, masses


@pytest.mark.parametrize(
    ("kind", "topics", "rates"),
    [
        ("blocks", 2, (GLACIAL, 0.3)),
        ("network", 2, (2, GLACIAL)),
        ("shunning", 2, (GLACIAL, GLACIAL)),
        ("network", 3, (0.1, 0.7)),
        ("shunning", 3, (0.4, 0.2)),
    ],
)
def test_rates_and_energies_are_those_of_the_whole_model(kind, topics, rates):
    rng = np.random.default_rng(topics)
    population = sc.Population.from_vectors(
        rng.normal(size=(5, topics)), rng.uniform(1, 2, 5), [0, 0, 0, 1, 1]
    )
    coupling, strength, masses = random_coupling(kind, population, rng)
    model = sc.SphereModel(
        population, sc.AdaptiveCoupling(coupling, 0.7, rates[0]), anchors=sc.DriftingAnchors(0.4, rates[1])
    )
    plain = ByPairs(population, strength, 0.7, 0.4, rates)

    equations = equations_of(model)
    starts = equations.starts(np.zeros(1), np.zeros(1, int), 8, seed=0)[0]
    family = np.zeros(len(starts), int)
    ends = relax(equations, starts[:1], family[:1])
    roots = newton(equations, starts, family, iterations=25, longest=0.5)
    y = np.concatenate([ends.y[ends.converged], roots.y[roots.converged]])
    stable = stable_among(equations, y, np.zeros(len(y), int))

    for is_stable in (True, False):
        point = y[stable == is_stable][0]
        state = equations.state(model, point, 0)
        u, variables = model.unpack(state)
        assert plain.velocity(u, *plain.at_rest(u))[0].abs().max() < 1e-10
        assert torch.allclose(variables["anchors"], plain.at_rest(u)[1])
        assert model(0, state).abs().max() < 1e-10
        rate = plain.growth_rate(u)
        assert equations.growth_rate(model, point, 0) == pytest.approx(rate, rel=1e-4, abs=0)  # of 1e-9 too
        assert is_stable == (rate < 0)
        energy = None if masses is None else pytest.approx(plain.energy(u, torch.from_numpy(masses)))
        assert equations.energy(point, 0) == energy


@pytest.mark.parametrize("topics", [2, 3])
def test_so_are_they_in_a_state_too_large_for_matrices(topics, monkeypatch):
    monkeypatch.setattr("sctorch.steady.choice.DENSE_UP_TO", 0)
    monkeypatch.setattr("sctorch.steady.full.rates._DENSE_UP_TO", 0)
    rng = np.random.default_rng(0)
    population = sc.Population.from_vectors(rng.normal(size=(7, topics)))
    coupling, strength, _ = random_coupling("network", population, rng)
    model = sc.SphereModel(population, sc.AdaptiveCoupling(coupling, 0.7, 0.2))
    equations = equations_of(model)
    (y,), _, converged = relax(equations, equations.unmoved(np.zeros(1, int)), np.zeros(1, int))
    assert converged.all()
    u, _ = model.unpack(equations.state(model, y, 0))
    rate = ByPairs(population, strength, 0.7, 0, (0.2, 1)).growth_rate(u)
    assert equations.growth_rate(model, y, 0) == pytest.approx(rate)


@pytest.mark.parametrize("rate", [GLACIAL, 1])
def test_without_an_energy_the_rate_moves_a_hopf_point(rate):
    pair = sc.Population(1, [0, math.pi] * 2, group=[0, 0, 1, 1])
    model = sc.AgentModel(pair, sc.BlockCoupling([[1, 1], [-0.5, 1]]), anchors=sc.DriftingAnchors(0.3, rate))
    with quiet():
        diagram = sc.continuation(model, K=(1.45, 1.55) if rate == 1 else (1.95, 2.1))
    (hopf,) = [point for point in diagram.oscillations if point.r < 1e-9]
    growth = 1j * hopf.frequency
    restoring = growth + (growth + rate * (1 - 0.3)) / (growth + rate)
    assert restoring == pytest.approx(hopf.K / 2 * (1 + 1j / math.sqrt(2)))


class Prestige(sc.Coupling):
    """Those of firm conviction are heard more."""

    def forward(self, t, phasors, population):
        return (self.K * population.mean(population.rho * phasors))[..., None]


class Tiring(sc.Variable):
    def initial(self, population):
        return 1.0

    def forward(self, t, value, phasors, population):
        return self.rate * (3 - population.mean(phasors).abs() ** 2 - value)


def test_a_coupling_that_reads_the_convictions_sees_the_populations_own():
    model = sc.AgentModel(CAMPS, Prestige(1), anchors=sc.DriftingAnchors(0.5, GLACIAL))
    consensus = sc.equilibria(model)[0]
    assert (consensus.r.item(), consensus.stable) == (pytest.approx(math.sqrt(1 - 0.5**2)), True)
    jacobian = torch.autograd.functional.jacobian(lambda state: model(0, state), consensus.state)
    assert consensus.growth_rate == pytest.approx(np.linalg.eigvals(jacobian).real.max(), rel=1e-4, abs=0)


def test_a_slow_variable_of_ones_own_goes_with_ties():
    model = sc.AgentModel(sc.Population(1, [0, math.pi] * 2), adaptive(0.2, K=Tiring(rate=GLACIAL)))
    consensus = sc.equilibria(model)[0]
    x = brentq(lambda x: (2 + x**2) * x * (1 - 0.2 * x**2) - 1, 0, 1)  # K = 3 − r²
    assert (consensus.r.item(), consensus.stable) == (pytest.approx(math.sqrt(1 - x**2)), True)
    assert model.unpack(consensus.state)[1]["K"] == pytest.approx(2 + x**2)


def test_a_gradient_does_not_depend_on_the_rate():
    share = torch.nn.Parameter(torch.tensor(0.5, dtype=torch.float64))
    model = sc.AgentModel(CAMPS, sc.GlobalCoupling(1), anchors=sc.DriftingAnchors(share, GLACIAL))
    sc.equilibria(model, grad=True)[0].r.backward()
    assert share.grad == pytest.approx(0.5 / math.sqrt(1 - 0.5**2))  # r = √(1 − (1 − γ)²/K²)


def test_variables_that_never_move_are_refused():
    with pytest.raises(InputError, match="rate=0 the ties rest wherever"):
        sc.equilibria(sc.AgentModel(CAMPS, adaptive(0.5, rate=0)))
    with pytest.raises(InputError, match="rate=0 the anchors rest wherever"):
        sc.continuation(
            sc.AgentModel(CAMPS, sc.GlobalCoupling(1), anchors=sc.DriftingAnchors(0.5, 1)), rate=(0, 1)
        )


TWO_CAMPS = "experiment=phase_diagram population=drawn coupling=global orientation.phi0=0"


def test_a_phase_diagram_has_the_ties_and_the_anchors(cli):
    data = cli(f"{TWO_CAMPS} K=0.9:1.8:4 ties.homophily=[0.6,0.7] ties.rate=1e-9 anchors.share=0.5").data
    edges = [(1.5 * math.sqrt(3 * eta) / 2, 0.5 / (1 - eta), 1.8) for eta in (0.6, 0.7)]
    assert data["span_to"].values == pytest.approx(np.ravel(edges), abs=1e-6)
    assert data["span_phase"].values.tolist() == ["polarized", "bistable", "consensus"] * 2

    data = cli(f"{TWO_CAMPS} K=0:2:3 anchors.share=[0.2,0.7] anchors.rate=1e-9").data
    assert data["span_to"].values == pytest.approx([0.8, 2, 0.3, 2], abs=1e-6)


def test_runs_that_a_slow_variable_outlasts_give_no_phase(cli, monkeypatch):
    monkeypatch.setattr("sctorch.analysis.phase_plane.rows_can_be_followed", lambda *arguments: False)
    run = cli(f"{TWO_CAMPS} K=[1.5,1.6] ties.homophily=[0.6,0.7] ties.rate=1e-6 t_end=60")
    assert (run.summary["method"], run.summary["unresolved"]) == ("runs", 4)
