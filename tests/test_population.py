"""Each way of making a population gives the agents that it promises."""

import copy
import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from sctorch import Population
from sctorch import conviction as P
from sctorch import orientation as Q
from sctorch.errors import ResultWarning


def z_of(population):
    return population.mean(torch.exp(1j * population.phi))


def test_weights_groups_and_ids():
    population = Population([1, 2, 3], 0.5, weight=[1, 1, 2], group=["b", "a", "b"])
    assert population.weight.tolist() == [0.25, 0.25, 0.5]
    assert population.group.tolist() == [1, 0, 1]
    assert population.group_names == ["a", "b"]
    assert population.ids.tolist() == [0, 1, 2]
    assert population.mean(population.rho).item() == 2.25
    assert population.phi.tolist() == [0.5] * 3


def test_opinions_become_conviction_and_orientation():
    population = Population.from_opinions([3, 0], [4, -1])
    assert population.rho.tolist() == [5, 1]
    assert population.phi.tolist() == pytest.approx([math.atan2(4, 3), -math.pi / 2])


@given(
    pairs=st.integers(1, 300),
    seed=st.integers(0, 99),
    orientation=st.sampled_from(
        [
            Q.Quadrimodal(0.3),
            Q.BimodalCauchy(0.7),
            Q.Uniform(),
            Q.Mixture([Q.Uniform(), Q.Quadrimodal(1)], [1, 2]),
        ]
    ),
)
def test_a_stratified_sample_of_a_symmetric_distribution_is_balanced(pairs, seed, orientation):
    population = Population.sample(orientation, P.LogNormal(1, 0.5), 2 * pairs, seed)
    assert len(population) == 2 * pairs
    assert z_of(population).abs() < 1e-14
    assert population.mean(torch.exp(1j * population.phi) / population.rho).abs() < 1e-14


def test_a_lopsided_distribution_is_not_paired():
    three = Q.Clusters([0, 2 * math.pi / 3, -2 * math.pi / 3])
    assert len(Population.sample(three, P.Constant(1), 300).phi.unique()) == 3
    assert z_of(Population.sample(Q.WrappedCauchy(0.6), P.Constant(1), 1000)).item() == pytest.approx(0.6)


@pytest.mark.parametrize(("s", "weak"), [(2, 4040), (11, 1010), (100, 120)])
def test_quotas_hold_for_both_distributions_at_once(s, weak):
    population = Population.sample(Q.Quadrimodal(math.pi / 7), P.TwoPoint(s), 12120)
    angles_of_the_weak = population.phi[population.rho < 1].round(decimals=9)
    _, counts = angles_of_the_weak.unique(return_counts=True)
    assert counts.sum() == weak
    assert (counts - weak / 4).abs().max() < 1


def test_conviction_is_independent_of_orientation():
    population = Population.sample(Q.BimodalCauchy(0.7), P.PowerLaw(3, 1.25), 2000)
    joint = population.mean(torch.exp(2j * population.phi) / population.rho)
    assert joint.item() == pytest.approx(0.49 * 16 / 15, abs=3e-3)


@pytest.mark.parametrize("method", ["stratified", "random"])
def test_seeds_are_local(method):
    before = torch.get_rng_state()

    def angles(seed):
        return Population.sample(Q.Uniform(), P.TwoPoint(2), 51, seed, method).phi

    assert torch.equal(angles(0), angles(0))
    assert not torch.equal(angles(0), angles(1))
    assert torch.equal(torch.get_rng_state(), before)


def test_a_member_of_a_batched_sample_is_the_sample_alone():
    def sample(weights):
        return Population.sample(Q.Mixture([Q.Quadrimodal(0.5), Q.Clusters([1])], weights), P.TwoPoint(2), 60)

    batch = sample([[1, 0], [4, 1]])
    for member, weights in enumerate([[1, 0], [4, 1]]):
        assert torch.equal(batch.phi[member], sample(weights).phi)
        assert torch.equal(batch.rho[member], sample(weights).rho)


def test_quadrature_of_discrete_distributions_is_exact():
    population = Population.quadrature(Q.Clusters([0, 1], [1, 3]), P.TwoPoint(3))
    assert population.phi.tolist() == [0, 0, 1, 1]
    assert population.rho.tolist() == pytest.approx([1 / 3, 3] * 2)
    assert (16 * population.weight).tolist() == pytest.approx([1, 3, 3, 9])


def test_join_gives_each_population_its_share():
    joined = Population.join([Population(1, [0, 1]), Population(2, [[3], [4]])], shares=[1, 3])
    assert joined.group.tolist() == [0, 0, 1]
    assert joined.batch_shape == (2,)
    assert joined.weight.tolist() == [0.125, 0.125, 0.75]


def test_a_drawn_population_follows_its_parameters():
    phi0 = nn.Parameter(torch.tensor(0.3, dtype=torch.float64))
    drawn = Population.sample(Q.Quadrimodal(phi0), P.TwoPoint(2), 12)
    population = Population.join([drawn, drawn])
    optimiser = torch.optim.SGD(population.parameters(), lr=0.1)
    for _ in range(3):
        optimiser.zero_grad()
        population.mean(torch.cos(2 * population.phi)).backward()
        assert phi0.grad.item() == pytest.approx(-2 * math.sin(2 * phi0.item()))
        optimiser.step()


def test_trainable_clusters_move_separately():
    angles = nn.Parameter(torch.tensor([0, math.pi], dtype=torch.float64))
    population = Population.sample(Q.Clusters(angles), P.Constant(1), 10)
    z_of(population).imag.backward()
    assert angles.grad.tolist() == pytest.approx([0.5, -0.5])


def test_populations_are_modules():
    population = Population([1, 2], [0, 1], group=["x", "y"], ids=[7, 9])
    twin = pickle.loads(pickle.dumps(copy.deepcopy(population)))
    twin.load_state_dict(population.state_dict())
    assert "N=2" in repr(twin)
    assert twin.float().weight.dtype == torch.float32
    assert twin.group.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Population([1, -1], 0), "rho=-1 is negative"),
        (lambda: Population(1, [0, math.inf]), "phi must be finite"),
        (lambda: Population(1, [0, 1], weight=[1, -2]), "weight=-2"),
        (lambda: Population(1, [0, 1], weight=[0, 0]), "weight is 0"),
        (lambda: Population([1, 1, 1], [0, 1]), "do not broadcast"),
        (lambda: Population([], []), "empty"),
        (lambda: Population(1, [0, 1], group=[1]), "one label for each"),
        (lambda: Population(1, [0, 1], group=[1, np.nan]), "missing labels"),
        (lambda: Population(1, [0, 1], ids=["a", "a"]), "'a' more than once"),
        (lambda: Population.sample(Q.Uniform(), P.Constant(1), 0), "n=0"),
        (lambda: Population.sample(P.Constant(1), Q.Uniform(), 5), "sctorch.orientation"),
        (lambda: Population.sample(Q.Uniform(), P.Constant(1), 5, method="randon"), "'random'"),
        (lambda: Population.sample(Q.Uniform(), P.Constant(1), 10**13), "GB of memory"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "make",
    [
        lambda: Population(rho=1, phi=[45, 135, 225, 315]),
        lambda: Q.Quadrimodal(phi0=30),
        lambda: Q.Clusters([0, 180]),
        lambda: Q.BimodalCauchy(0.5, centers=(-90, 90)),
        lambda: Q.WrappedCauchy(0.5, center=90),
        lambda: Q.VonMises(1, center=[0, 90]),
    ],
)
def test_angles_in_degrees_draw_a_warning(make):
    with pytest.warns(ResultWarning, match="looks like degrees.*np.radians"):
        make()


@pytest.mark.parametrize("phi", [[0, 5], np.arange(40), [0, 15 * math.pi], [0, 1000]])
def test_other_large_angles_are_kept_in_silence(phi):
    assert Population(rho=1, phi=phi).phi.tolist() == list(phi)
