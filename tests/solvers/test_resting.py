import math

import networkx as nx
import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.sparse.linalg import eigsh

import sctorch as sc
from sctorch.errors import ResultWarning


def camps(n):
    return sc.Population.sample(sc.orientation.Quadrimodal(0), sc.conviction.TwoPoint(2), n)


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
@pytest.mark.parametrize("engine", ["fused", "torchdiffeq"])
@pytest.mark.parametrize("n", [6, 600])
def test_rest_on_an_unstable_state_says_so(kind, engine, n):
    model = kind(camps(n), sc.GlobalCoupling([-2, 0.999, 1.001, 1.3]))
    with pytest.warns(ResultWarning, match="2 of 4 runs came to rest on an unstable state.*kick"):
        run = sc.simulate(model, 1, engine=engine)
    assert run.status.tolist() == ["settled", "settled", "unstable", "unstable"]


@pytest.mark.parametrize("engine", ["fused", "torchdiffeq"])
def test_communities_turn_unstable_at_their_critical_coupling(engine, communities):
    coupling = sc.TwoCommunityCoupling(2.532741965 * np.array([0.999, 1.001]), 0.5)
    with pytest.warns(ResultWarning, match="unstable"):
        steady = sc.sweep(sc.AgentModel(communities(), coupling), kick=0, engine=engine)
    assert steady.status.tolist() == ["settled", "unstable"]


def test_a_growing_oscillation_is_unstable():
    """With B = [[1, 3], [-3, 1]] and two camps in each group, the rates are K(1 ± 3i)/2 − 1."""
    population = sc.Population(1, [0, math.pi, 0, math.pi], group=[0, 0, 1, 1])
    with pytest.warns(ResultWarning, match="unstable"):
        run = sc.simulate(sc.AgentModel(population, sc.BlockCoupling([[1, 3], [-3, 1]], K=[1.9, 2.1])), 1)
    assert run.status.tolist() == ["settled", "unstable"]


def test_an_agent_that_points_against_its_field_is_unstable():
    with pytest.warns(ResultWarning, match="unstable"):
        run = sc.simulate(
            sc.AgentModel(sc.Population(1, [0, 0]), sc.GlobalCoupling(0.1)), 1, initial=[0, math.pi]
        )
    assert run.status == "unstable"


def test_a_faint_kick_in_float32_is_not_taken_for_rest():
    population = sc.Population.sample(sc.orientation.Quadrimodal(0), sc.conviction.Constant(1), 2000)
    steady = sc.sweep(sc.AgentModel(population, sc.GlobalCoupling([0.99, 1.05])).float(), t_end=1000)
    assert steady.r.tolist() == pytest.approx([0, math.sqrt(1 - 1.05**-2)], abs=1e-4)


@pytest.mark.parametrize("own", [False, True])
def test_a_slow_growth_among_widely_spread_convictions_is_seen(own):
    class Own(sc.NetworkCoupling):
        def forward(self, t, phasors, population):
            return super().forward(t, phasors, population)

    rng, n = np.random.default_rng(0), 3000
    graph = nx.gnm_random_graph(n, 5 * n, seed=0)
    rho, side = rng.lognormal(0, 1, n), rng.choice([-1, 1], n)
    # For two opposite camps, 1/K_c is the largest eigenvalue of ρ^−½ (A − diag(s·As)) ρ^−½, up to signs.
    signed = sparse.diags_array(side * 1.0) @ nx.to_scipy_sparse_array(graph) @ sparse.diags_array(side * 0.1)
    root = sparse.diags_array(rho**-0.5)
    K_c = 1 / eigsh(root @ (signed - sparse.diags_array(signed.sum(1))) @ root, 1, which="LA")[0][0]

    coupling = (Own if own else sc.NetworkCoupling)(graph, K_c * np.array([0.9, 0.99, 1.02, 1.1, 1.3]))
    with pytest.warns(ResultWarning, match="3 of 5 runs came to rest on an unstable state"):
        run = sc.simulate(sc.AgentModel(sc.Population(rho, np.arccos(side)), coupling), 1, times=[1])
    assert run.status.tolist() == ["settled"] * 2 + ["unstable"] * 3


def test_a_mobius_step_that_cannot_follow_the_coupling_is_warned_of():
    population = sc.Population.sample(sc.orientation.Quadrimodal(math.pi / 4), sc.conviction.Constant(1), 40)
    for run in sc.simulate, sc.sweep:
        with pytest.warns(ResultWarning, match="too long for mobius.*under 0.0001"):
            run(sc.AgentModel(population, sc.GlobalCoupling(1e4)), t_end=5, method="mobius", step=0.05)


def faint(rho):
    return sc.Population(rho * np.array([1, 0.5, 2, 1.5]), [0.3, 2, -2.5, -1], [4, 3, 2, 1])


@pytest.mark.parametrize("engine", ["fused", "torchdiffeq"])
def test_a_consensus_that_creeps_round_has_not_settled(engine):
    model = sc.AgentModel(faint(0.002), sc.GlobalCoupling(3)).float()
    run = sc.simulate(model, 30, times=[30], method="euler", step=0.05, engine=engine)
    assert run.r.item() > 0.999 and run.status == "unsettled"


@pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("options", [{}, {"method": "euler", "step": 0.05}])
def test_whatever_is_called_settled_points_the_right_way(dtype, options):
    def torque(psi, population, r):
        H = population.rho * torch.exp(1j * (population.phi - psi)) + 3 * r
        return population.mean(H.sgn().imag).item()

    rho = np.geomspace(1e-12, 1, 13)
    model = sc.AgentModel(faint(rho[:, None]), sc.GlobalCoupling(3)).to(dtype)
    steady = sc.sweep(model, t_end=3e4, **options)
    for n in np.flatnonzero((steady.status == "settled") & (rho > 1e-10)):  # below that, it is neutral
        psi, r = steady.psi[n].item(), steady.r[n].item()
        assert torque(psi - 2e-3, faint(rho[n]), r) > 0 > torque(psi + 2e-3, faint(rho[n]), r)
    assert (steady.status[-2:] == "settled").all()


def test_a_ring_of_states_is_at_rest():
    uniform = sc.Population.quadrature(sc.orientation.Uniform(), sc.conviction.Constant(1))
    unanchored = sc.Population(0, [0, 1, 2])
    for population in uniform, unanchored:
        assert sc.sweep(sc.AgentModel(population, sc.GlobalCoupling(4))).status == "settled"
