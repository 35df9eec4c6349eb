"""Sums over groups are accurate in any precision, and labels that a coupling ignores change nothing."""

import tracemalloc

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import sctorch as sc


@given(seed=st.integers(0, 999), n=st.integers(2, 700), skew=st.sampled_from([0.05, 1, 20]))
def test_sums_and_their_gradients_equal_a_plain_loop(seed, n, skew):
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet(np.full(n, skew)) if skew > 0.1 else None
    labels = rng.choice(n, n, p=chances)
    labels[rng.random(n) < rng.random()] = 0  # one large group among small ones
    population = sc.Population(1, np.zeros(n), rng.random(n), labels)
    group = population.group.numpy()
    weight = population.weight.numpy()
    x = torch.tensor(rng.normal(size=(2, n)), requires_grad=True)
    sums = population.group_sums(x)
    plain_sums = [np.bincount(group, weight * row) for row in x.detach().numpy()]
    np.testing.assert_allclose(sums.detach(), plain_sums)

    matrix = rng.normal(size=(sums.shape[-1],) * 2)
    field = sc.BlockCoupling(matrix)(torch.zeros(()), x + 0j, population).real
    plain = matrix[group][:, group] * weight
    np.testing.assert_allclose(field.detach(), x.detach().numpy() @ plain.T, atol=1e-12)
    np.testing.assert_allclose(torch.autograd.grad(field.sum(), x)[0][0], plain.sum(0), atol=1e-12)


def test_sums_follow_labels_that_are_loaded_later():
    first = sc.Population(1, [0, 0, 0], group=[0, 0, 1])
    second = sc.Population(1, [0, 0, 0], group=[0, 1, 1])
    with torch.inference_mode():
        assert first.group_sums(torch.ones(3)).tolist() == pytest.approx([2 / 3, 1 / 3])
    first.load_state_dict(second.state_dict())
    assert first.group_sums(torch.ones(3, requires_grad=True)).tolist() == pytest.approx([1 / 3, 2 / 3])


@pytest.mark.parametrize(("engine", "n"), [("fused", 10**7), ("torchdiffeq", 3 * 10**6)])
def test_millions_of_identical_agents_add_up_in_float32(engine, n):
    group = np.arange(n) % 2
    model = sc.AgentModel(sc.Population(1, 0.3 + group, group=group), sc.TwoCommunityCoupling(1, 0.5)).float()
    run = sc.simulate(model, 0.1, times=[0, 0.1], method="euler", step=0.1, engine=engine)
    assert (run.z_groups.abs() - 1).abs().max() < 1e-6
    assert run.r[0].item() == pytest.approx(np.cos(0.5), abs=1e-6)


@pytest.mark.parametrize("engine", ["fused", "torchdiffeq"])
def test_a_hub_hears_all_its_neighbours_in_float32(engine):
    n = 10**6
    hub = np.zeros(n - 1, int)
    neighbours = np.arange(1, n)
    star = sparse.coo_array((np.full(n - 1, 0.1), (hub, neighbours)), shape=(n, n))
    phi = np.ones(n)
    phi[0] = 0
    people = sc.Population(1, phi)
    model = sc.AgentModel(people, sc.NetworkCoupling(star, normalize="degree")).float()
    run = sc.simulate(model, 0.1, times=[0.1], method="euler", step=0.1, engine=engine)
    assert run.state[0].item() == pytest.approx(0.1 * np.sin(1), rel=1e-5)


def labelled(n, groups):
    rng = np.random.default_rng(0)
    rho = rng.uniform(0.5, 2, n)
    phi = rng.vonmises(1, 0.5, n)
    return sc.Population(rho, phi, weight=rng.random(n), group=np.arange(n) % groups)


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
@pytest.mark.parametrize("options", [{}, {"method": "euler", "step": 0.07}])
@pytest.mark.parametrize("network", [False, True])
def test_unused_labels_get_their_sums_and_change_nothing_else(kind, options, network):
    if network:
        coupling = sc.NetworkCoupling(sparse.eye_array(300, k=1), [1, 2])
    else:
        coupling = sc.GlobalCoupling([1, 2]) + sc.GlobalCoupling(1)
    model = kind(labelled(300, 70), coupling)
    run = sc.simulate(model, 1, times=[0.3, 1], keep_states=True, **options)
    plain = sc.simulate(kind(labelled(300, 1), coupling), 1, times=[0.3, 1], **options)
    torch.testing.assert_close(run.z, plain.z, atol=1e-14, rtol=0)
    members = np.arange(300) % 70 == 69
    own = np.average(model.phasors(run.states).numpy()[..., members], -1, model.population.weight[members])
    np.testing.assert_allclose(run.z_groups[..., 69], own, atol=1e-14)


def test_a_label_for_each_of_many_agents_needs_no_matrix_of_them():
    """The matrix of 10⁵ groups would take 80 GB."""
    K = torch.nn.Parameter(torch.tensor(2.0, dtype=torch.float64))
    found = []
    for groups in 1, 10**5:
        model = sc.AgentModel(labelled(10**5, groups), sc.GlobalCoupling(K) + sc.GlobalCoupling(0.5))
        tracemalloc.start()
        steady = sc.sweep(model, grad=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 1e8
        (slope,) = torch.autograd.grad(steady.r, K)
        found.append([steady.r.item(), slope.item(), sc.equilibria(model)[0].r.item()])
    assert found[1] == pytest.approx(found[0], abs=1e-9)
