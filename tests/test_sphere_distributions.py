"""First orientations on more than two topics, against closed forms and SciPy."""

import itertools
import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import sctorch as sc
from sctorch.errors import InputError
from sctorch.orientation import Hypercube, VonMisesFisher

ONE = sc.conviction.Constant(1)


def mean_length(kappa, topics):
    return special.ive(topics / 2, kappa) / special.ive(topics / 2 - 1, kappa)


def second_moment(people):
    n = people.directions.numpy()
    return (n.T * people.weight.numpy()) @ n


def corner_counts(people):
    return np.unique(people.directions.sign().numpy(), axis=0, return_counts=True)[1]


@pytest.mark.parametrize("topics", [3, 4, 5, 9, 12])
def test_a_small_cube_has_every_corner_once(topics):
    people = sc.Population.quadrature(Hypercube(topics), ONE)
    assert corner_counts(people).tolist() == [1] * 2**topics
    assert people.directions.abs().numpy() == pytest.approx(topics**-0.5)
    assert (
        corner_counts(sc.Population.sample(Hypercube(topics), ONE, 3 * 2**topics)).tolist() == [3] * 2**topics
    )


@pytest.mark.parametrize("topics", [13, 50])
def test_in_a_large_cube_any_three_topics_take_all_signs_equally_often(topics):
    signs = sc.Population.quadrature(Hypercube(topics), ONE).directions.sign().numpy()
    assert len(np.unique(signs, axis=0)) == 4096
    assert not signs.sum(0).any()
    assert (signs.T @ signs == 4096 * np.eye(topics)).all()
    assert not any(((signs.T * column) @ signs).any() for column in signs.T)


@given(st.integers(3, 64), st.integers(0, 30), st.integers(0, 9))
def test_a_stratified_cube_is_balanced_and_isotropic(topics, extra, seed):
    n = 8 * (math.ceil(6 * topics / 8) + extra)
    people = sc.Population.sample(Hypercube(topics), ONE, n, seed)
    assert not people.directions.sign().sum(0).any()
    assert abs(second_moment(people) - np.eye(topics) / topics).max() < 1e-14


@given(st.integers(3, 50), st.integers(0, 100))
def test_a_stratified_uniform_sphere_is_balanced_and_isotropic(topics, extra):
    people = sc.Population.sample(VonMisesFisher(0, np.ones(topics)), ONE, 2 * (topics + extra))
    assert people.directions.mean(0).norm() < 1e-8  # the table of angles is symmetric to its rounding
    assert abs(second_moment(people) - np.eye(topics) / topics).max() < 1e-8


@pytest.mark.parametrize(("topics", "kappa"), [(3, 0.01), (3, 2), (4, 1e4), (10, 7), (50, 30), (50, 1e6)])
def test_the_quadrature_of_a_mode_has_its_moments(topics, kappa):
    center = np.random.default_rng(topics).standard_normal(topics)
    people = sc.Population.quadrature(VonMisesFisher(kappa, center), ONE)
    center /= np.linalg.norm(center)
    A = mean_length(kappa, topics)
    along = np.outer(center, center)
    exact = A / kappa * np.eye(topics) + (1 - topics * A / kappa) * along
    assert abs((people.weight @ people.directions).numpy() - A * center).max() < 1e-12
    assert abs(second_moment(people) - exact).max() < 1e-12


@pytest.mark.parametrize(("topics", "kappa"), [(3, 2), (6, 0.5), (50, 200)])
def test_random_draws_of_a_mode_are_those_of_scipy(topics, kappa):
    center = -np.eye(topics)[0]  # where the turn from the pole is hardest
    ours = VonMisesFisher(kappa, center).sample(4000, seed=1).numpy()
    theirs = stats.vonmises_fisher(center, kappa).rvs(4000, random_state=2)
    for direction in center, np.eye(topics)[-1], np.ones(topics):
        assert stats.ks_2samp(ours @ direction, theirs @ direction).pvalue > 1e-3


def test_a_stratified_mode_is_far_closer_than_chance():
    mode = VonMisesFisher(3, [1, 2, 2, 4])
    mean = sc.Population.sample(mode, ONE, 1000).directions.mean(0).numpy()
    assert mean == pytest.approx(mean_length(3, 4) * np.array([1, 2, 2, 4]) / 5, abs=3e-4)  # chance: 0.015


@pytest.mark.parametrize("orientation", [Hypercube(6), VonMisesFisher(0, [0, 0, 0, 1])], ids=repr)
def test_every_conviction_meets_every_direction(orientation):
    conviction = sc.conviction.LogNormal(1, 0.5)
    people = sc.Population.sample(orientation, conviction, 4000)
    eigenvalues = sc.theory.spectrum(people).eigenvalues.numpy()
    exact = float(conviction.moment(-1)) / orientation.topics
    assert eigenvalues == pytest.approx(exact, rel=0.01)  # by chance they would be 7% apart
    assert people.vectors.mean(0).norm() < 1e-8


@pytest.mark.parametrize("method", ["stratified", "random"])
def test_each_member_of_a_batch_is_the_sample_that_it_would_be_alone(method):
    kappas = [0, 3]
    seeds = [4, 5, 6]
    P = sc.conviction.LogNormal(1, 0.3)
    modes = VonMisesFisher(np.array(kappas)[:, None], [1, 1, 0])
    batch = sc.Population.sample(modes, P, 11, seeds, method)
    assert batch.batch_shape == (2, 3)
    for row, column in itertools.product(range(2), range(3)):
        alone = sc.Population.sample(VonMisesFisher(kappas[row], [1, 1, 0]), P, 11, seeds[column], method)
        torch.testing.assert_close(batch.vectors[row, column], alone.vectors)
    assert not torch.equal(batch.vectors[0, 0], batch.vectors[0, 1])


def test_random_corners_are_equally_likely_and_do_not_depend_on_n():
    few, many = (sc.Population.sample(Hypercube(4), ONE, n, method="random") for n in (10, 3200))
    assert torch.equal(few.directions, many.directions[:10])
    assert stats.chisquare(corner_counts(many)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("on_sphere", "on_circle"),
    [
        (Hypercube(2), sc.orientation.Quadrimodal(math.pi / 4)),
        (VonMisesFisher(2, [0, -3]), sc.orientation.VonMises(2, -math.pi / 2)),
    ],
    ids=["cube", "mode"],
)
def test_two_topics_give_the_populations_of_the_circle(on_sphere, on_circle):
    P = sc.conviction.TwoPoint(2)
    for make in sc.Population.quadrature, lambda Q, P: sc.Population.sample(Q, P, 24):
        ours = make(on_sphere, P)
        theirs = make(on_circle, P)
        torch.testing.assert_close((ours.rho, ours.phi, ours.weight), (theirs.rho, theirs.phi, theirs.weight))


@pytest.mark.parametrize("topics", [2, 5])
@pytest.mark.parametrize(("n", "tolerance"), [(None, 1e-9), (2000, 3e-3)])
def test_gradients_reach_kappa_and_the_centre(topics, n, tolerance):
    kappa = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
    center = torch.eye(topics, dtype=torch.float64)[1].requires_grad_()
    mode = VonMisesFisher(kappa, center)
    people = sc.Population.sample(mode, ONE, n) if n else sc.Population.quadrature(mode, ONE)
    (people.weight @ people.directions)[:2].sum().backward()
    A = mean_length(2, topics)
    assert kappa.grad.item() == pytest.approx(1 - (topics - 1) * A / 2 - A**2, abs=tolerance)
    assert center.grad.numpy() == pytest.approx(A * np.eye(topics)[0], abs=tolerance)


@pytest.mark.parametrize("make", [lambda: Hypercube(3), lambda: VonMisesFisher(2, [0, 1, 1])])
def test_a_distribution_keeps_its_precision_and_survives_a_pickle(make):
    single = pickle.loads(pickle.dumps(make().float()))
    torch.testing.assert_close(single.sample(16), make().sample(16).float())
    torch.testing.assert_close(single.quadrature(), tuple(each.float() for each in make().quadrature()))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Hypercube(1), "topics"),
        (lambda: Hypercube(2.5), "topics"),
        (lambda: Hypercube(10**6), "1000|1,000"),
        (lambda: VonMisesFisher(-1, [1, 0, 0]), "kappa"),
        (lambda: VonMisesFisher(1, 0.3), "a number for each"),
        (lambda: VonMisesFisher(1, [0, 0, 0]), "no direction"),
        (lambda: VonMisesFisher(1, [0, 1, math.nan]), "center"),
        (lambda: VonMisesFisher([1, 2], np.eye(3)), "shape"),
        (lambda: Hypercube(3).moment(1), "for angles"),
        (lambda: sc.orientation.Mixture([Hypercube(3)]), "Population.join"),
        (lambda: sc.Population.sample(Hypercube(1000), ONE, 10**9), "Use fewer"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
