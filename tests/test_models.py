import copy
import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torchdiffeq import odeint

import sctorch as sc
from sctorch import conviction as P
from sctorch import orientation as Q

T0 = torch.tensor(0.0)


class Ring(sc.Coupling):
    def forward(self, t, phasors, population):
        return self.K[..., None] * (phasors.roll(1, -1) + phasors.roll(-1, -1)) / 2


@given(seed=st.integers(0, 999), groups=st.integers(1, 5))
def test_agents_equal_a_plain_sum_over_pairs(seed, groups):
    rng, n = np.random.default_rng(seed), 23
    rho, phi, w, theta = rng.uniform(0, 3, n), rng.uniform(-4, 4, n), rng.random(n), rng.uniform(-9, 9, n)
    group, B, K = rng.permutation(np.arange(n) % groups), rng.normal(size=(groups, groups)), 1.7
    coupling = sc.BlockCoupling(B, K) + sc.GlobalCoupling(0.3) + Ring(2)
    ring = np.roll(np.eye(n), 1, 0) + np.roll(np.eye(n), -1, 0)
    pairs = (K * B[group][:, group] + 0.3) * w / w.sum() + ring
    expected = rho * np.sin(phi - theta) + (pairs * np.sin(theta - theta[:, None])).sum(1)
    model = sc.AgentModel(sc.Population(rho, phi, w, group), coupling)
    np.testing.assert_allclose(model(T0, torch.tensor(theta)), expected, atol=1e-13)


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
def test_plain_odeint_gives_the_exact_relaxation(kind):
    model = kind(sc.Population([0.5, 2], 0), sc.GlobalCoupling(0))
    state = odeint(model, model.initial_state(2.0), torch.tensor([0.0, 1.0]).double(), rtol=1e-10)[-1]
    exact = 2 * np.arctan(math.tan(1) * np.exp(-np.array([0.5, 2])))
    np.testing.assert_allclose(model.angles(state), exact, atol=1e-7)


@pytest.mark.parametrize("coupling", [sc.GlobalCoupling([1, 3]), Ring(2)])
def test_ott_antonsen_equals_agents_on_the_circle(coupling):
    population = sc.Population.sample(Q.VonMises(1), P.LogNormal(1, 0.3), 40)
    agents, reduced = (sc.simulate(kind(population, coupling), 4) for kind in (sc.AgentModel, sc.OttAntonsen))
    torch.testing.assert_close(agents.z, reduced.z, atol=1e-7, rtol=0)


def test_ott_antonsen_inside_the_disk_is_a_wrapped_cauchy_sample():
    classes, each = sc.Population([1, 0.5, 2], [0.3, 2, -2]), 4000
    reduced = sc.OttAntonsen(classes, sc.GlobalCoupling(1.5))
    inside = sc.simulate(reduced, 2, initial=reduced.initial_state(radius=0.6))
    crowd = sc.Population(classes.rho.repeat_interleave(each), classes.phi.repeat_interleave(each))
    spread = 2 * np.arctan(0.4 / 1.6 * np.tan(np.pi * ((np.arange(each) + 0.5) / each - 0.5)))
    agents = sc.simulate(
        sc.AgentModel(crowd, sc.GlobalCoupling(1.5)), 2, initial=crowd.phi.numpy() + np.tile(spread, 3)
    )
    torch.testing.assert_close(agents.z, inside.z, atol=1e-6, rtol=0)
    late = sc.simulate(reduced, 60, initial=inside.state)
    assert late.state.norm(dim=-1).tolist() == pytest.approx([1, 1, 1], abs=1e-8)


def test_two_communities_at_mu_one_are_global():
    population = sc.Population(1, [0, 1, 2, 4, 5], [1, 2, 3, 4, 5], group=[0, 1, 1, 0, 1])
    runs = [
        sc.simulate(sc.AgentModel(population, c), 9)
        for c in (sc.TwoCommunityCoupling(2, 1), sc.GlobalCoupling(2))
    ]
    torch.testing.assert_close(runs[0].z_groups, runs[1].z_groups, atol=1e-12, rtol=0)


def test_batches_broadcast():
    population = sc.Population(1, torch.zeros(5, 1, 1, 4), group=[0, 0, 1, 1])
    model = sc.OttAntonsen(population, sc.TwoCommunityCoupling([[1], [2], [3]], [0, 1]))
    assert model(T0, model.initial_state()).shape == (5, 3, 2, 4, 2)
    assert sc.BlockCoupling(np.ones((7, 2, 2)), K=[[1], [2]]).batch_shape == (2, 7)


def test_models_are_modules():
    model = sc.OttAntonsen(sc.Population(1, [0, 1]), Ring(K=[1, 2]) + sc.GlobalCoupling(0.5))
    twin = copy.deepcopy(model)
    twin.load_state_dict(pickle.loads(pickle.dumps(model.state_dict())))
    assert "Ring(K=[1.0, 2.0])" in repr(twin)
    assert twin.float()(T0, twin.initial_state()).dtype == torch.float32
    assert not any(tensor.is_complex() for tensor in model.state_dict().values())


def test_mixed_precisions_are_refused_with_the_fix():
    model = sc.AgentModel(sc.Population(1, [0, 1]), sc.GlobalCoupling(nn.Parameter(torch.tensor(1.0))))
    with pytest.raises(ValueError, match=r"model.double\(\)"):
        sc.simulate(model, 1)
    assert sc.simulate(model.double(), 1).r.dtype == torch.float64


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p: sc.AgentModel(p, sc.TwoCommunityCoupling(1, 0.5)), "needs two groups"),
        (lambda p: sc.AgentModel(p, sc.GlobalCoupling(1) + sc.BlockCoupling(np.eye(3))), "3 × 3"),
        (lambda p: sc.BlockCoupling([[1, 2]]), "a row and a column"),
        (lambda p: sc.BlockCoupling([[1, 2], [3]]), "different lengths"),
        (lambda p: sc.GlobalCoupling(math.inf), "K must be finite"),
        (lambda p: sc.TwoCommunityCoupling([1, 2], [1, 2, 3]), "an axis each"),
        (lambda p: sc.OttAntonsen(p, Ring()).initial_state(radius=1.1), "unit disk"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make(sc.Population(1, [0, 1]))


def test_k_can_be_set_and_labels_a_sum():
    ring = Ring(K=1)
    ring.K = [1, 2]
    run = sc.simulate(sc.AgentModel(sc.Population(1, [0, 1, 2]), ring + sc.GlobalCoupling(0.5)), 0.1)
    assert run.to_xarray().K.values.tolist() == [1, 2]


def test_a_field_of_the_wrong_shape_names_the_fix():
    class Forgetful(sc.Coupling):
        def forward(self, t, phasors, population):
            return self.K * phasors

    with pytest.raises(ValueError, match=r"self.K\[..., None\]"):
        sc.simulate(sc.AgentModel(sc.Population(1, [0, 1, 2]), Forgetful([1, 2])), 1)


@pytest.mark.parametrize("slip", [lambda u: u.roll(1), lambda u: u.mean()])
def test_a_coupling_that_mixes_the_members_of_a_batch_is_refused(slip):
    class Careless(sc.Coupling):
        def forward(self, t, phasors, population):
            return self.K[..., None] * slip(phasors)

    with pytest.raises(ValueError, match="hear each other"):
        sc.simulate(sc.AgentModel(sc.Population(1, [0, 1, 2]), Careless([1, 2])), 1)
