import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import sctorch as sc
from sctorch.errors import ResultWarning

Q, P = sc.orientation, sc.conviction


def leading_rate(model, state):
    jacobian = torch.autograd.functional.jacobian(lambda x: model(None, x), state)
    return np.linalg.eigvals(jacobian.reshape(state.numel(), -1).numpy()).real.max()


def stable_z(states):
    return sorted(
        (complex(state.z) for state in states if state.stable), key=lambda z: np.angle(z + 1e-3 + 1e-3j)
    )


def random_model(seed, groups, size, kind=sc.AgentModel, symmetric=False):
    rng, n = np.random.default_rng(seed), groups * size
    matrix = rng.random((groups, groups)) * (rng.random((groups, groups)) < 0.8) + rng.random() * np.eye(
        groups
    )
    population = sc.Population(
        rng.uniform(0.2, 2, n), rng.uniform(0, 7, n), rng.uniform(0.2, 1, n), np.arange(n) % groups
    )
    return kind(population, sc.BlockCoupling(matrix + symmetric * matrix.T, rng.uniform(0.5, 4 + groups)))


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
@pytest.mark.parametrize(
    ("K", "expected"), [(3, [-0.8071j, 0.9279, 0.8071j, -0.9279]), (2.4, [0.83561, 0, -0.83561])]
)
def test_the_stable_states_of_two_communities(communities, kind, K, expected):
    states = sc.equilibria(kind(communities(), sc.TwoCommunityCoupling(K, 0.5)))
    assert stable_z(states) == pytest.approx(expected, abs=1e-4)
    assert not states[-1].stable and states.unresolved == 0


def test_the_polarised_state_with_swapped_sides(communities):
    states = sc.equilibria(sc.AgentModel(communities(math.pi / 3), sc.TwoCommunityCoupling(4, 0.02)))
    assert any(state.z_groups.tolist() == pytest.approx([-0.7372, 0.7372], abs=1e-4) for state in states)


@pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")
@given(st.integers(0, 9999), st.sampled_from([1, 2, 3, 4, 8]), st.sampled_from([1, 2, 5, 30]), st.booleans())
def test_every_run_that_settles_ends_on_a_listed_state_whose_rate_is_the_jacobians(
    seed, groups, size, symmetric
):
    model = random_model(seed, groups, size, symmetric=symmetric)
    states = sc.equilibria(model)
    listed = np.array([state.z_groups.numpy() for state in states if state.stable])
    starts = np.random.default_rng(seed).uniform(0, 7, (40, groups, 1)).repeat(size, 2).swapaxes(1, 2)
    runs = sc.sweep(model, initial=starts.reshape(40, -1), t_end=1000)
    assert (runs.status == "settled").any()
    for z in runs.z_groups.numpy()[runs.status == "settled"]:
        assert abs(listed - z).max(-1).min() < 1e-6
    for state in [*states[:3], *states[-3:]]:
        assert model(None, state.state).abs().max() < 1e-9
        assert state.growth_rate == pytest.approx(leading_rate(model, state.state), abs=1e-8)
        assert state.stable == (state.growth_rate < 0)


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
@pytest.mark.parametrize("K", [-1, 0, 0.7])
@pytest.mark.parametrize("conviction", [P.TwoPoint(2), P.LogNormal(1, 0.3)])
@pytest.mark.filterwarnings("ignore:Some couplings are negative")
def test_rates_include_the_modes_that_z_does_not_show(kind, K, conviction):
    model = kind(sc.Population.sample(Q.Quadrimodal(0.3), conviction, 72), sc.GlobalCoupling(K))
    (state,) = sc.equilibria(model)
    assert state.growth_rate == pytest.approx(leading_rate(model, state.state), abs=1e-9)


def test_eight_strong_communities_have_every_combination_of_sides():
    population = sc.Population(1, np.tile([0, math.pi], 8), group=np.arange(16) // 2)
    states = sc.equilibria(sc.AgentModel(population, sc.BlockCoupling(np.eye(8) * 16 + 0.01)))
    assert sum(state.stable for state in states) == 2**8


def test_the_energy_is_the_potential_of_the_flow():
    model = random_model(3, 3, 4, symmetric=True)
    population, state = model.population, sc.equilibria(model)[0]
    u, w = model.phasors(state.state), population.weight
    matrix = model.coupling.block_matrix(population)[population.group][:, population.group]
    pairs = (matrix * torch.outer(w * u, w * u.conj())).sum().real
    assert state.energy == pytest.approx(
        -population.mean(population.rho * (state.state - population.phi).cos()) - pairs / 2
    )
    assert sc.equilibria(random_model(3, 3, 4))[0].energy is None


def test_groups_under_global_coupling_keep_their_own_z():
    population = sc.Population(1, np.arange(100) ** 2, group=np.arange(100) % 50)
    model = sc.AgentModel(population, sc.GlobalCoupling(0.5))
    torch.testing.assert_close(sc.equilibria(model)[0].z_groups, sc.sweep(model).z_groups)


class Disguised(sc.Coupling):
    def forward(self, t, phasors, population):
        return (self.K * population.mean(phasors))[..., None]


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
def test_a_users_coupling_gets_the_same_states_without_a_block_matrix(kind):
    population = sc.Population.sample(Q.BimodalCauchy(0.7), P.Constant(1), 60)
    found, exact = (
        sc.equilibria(kind(population, coupling(2))) for coupling in (Disguised, sc.GlobalCoupling)
    )
    assert stable_z(found) == pytest.approx(stable_z(exact), abs=1e-9)
    assert (found[0].growth_rate, found[0].energy) == pytest.approx((exact[0].growth_rate, exact[0].energy))
    assert found[-1].r < 1e-9 and found[-1].growth_rate == pytest.approx(exact[-1].growth_rate)


def test_what_never_rests_is_unresolved_and_not_a_state():
    class Spinning(sc.Coupling):
        def forward(self, t, phasors, population):
            return 1j * self.K[..., None] * phasors

    with pytest.warns(ResultWarning, match="unresolved"):
        states = sc.equilibria(sc.AgentModel(sc.Population(1, [0, 1]), Spinning(2)))
    assert not states and states.unresolved > 0


def test_a_ring_of_states_counts_once_and_negative_couplings_warn():
    uniform = sc.Population.quadrature(Q.Uniform(), P.Constant(1))
    with pytest.warns(ResultWarning, match="ring"):
        assert [state.stable for state in sc.equilibria(sc.AgentModel(uniform, sc.GlobalCoupling(2.5)))] == [
            True,
            False,
        ]
    with pytest.warns(ResultWarning, match="may miss more"):
        sc.equilibria(sc.AgentModel(sc.Population(1, [0, 1]), sc.GlobalCoupling(-0.1)))


def test_a_batch_is_refused():
    with pytest.raises(ValueError, match="batch of shape"):
        sc.equilibria(sc.AgentModel(sc.Population(1, [0, 1]), sc.GlobalCoupling([1, 2])))


def test_a_coupling_that_depends_on_time_is_refused():
    class Ramp(Disguised):
        def forward(self, t, phasors, population):
            return super().forward(t, phasors, population) * (1 - torch.exp(-t))

    with pytest.raises(ValueError, match="change with time"):
        sc.equilibria(sc.AgentModel(sc.Population(1, [0, 1]), Ramp(3)))


@pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")
def test_a_stable_state_stands_for_those_that_rounding_cannot_tell_apart(communities):
    assert sc.equilibria(sc.AgentModel(communities(), sc.GlobalCoupling(500)))[0].stable


@pytest.mark.parametrize("K", [10, 11, 13])
def test_a_consensus_that_is_almost_neutral_in_direction_is_found(K):
    """Eight evenly spaced clusters agree midway between any two, with a rate of only 1e-7 or less."""
    states = sc.equilibria(sc.AgentModel(sc.Population(1, np.arange(8) * math.pi / 4), sc.GlobalCoupling(K)))
    directions = sorted(state.z.angle().item() for state in states if state.stable)
    assert directions == pytest.approx(np.arange(-7, 8, 2) * math.pi / 8, abs=1e-5)
