"""Each distribution's moments, quadrature and samples agree with formulas, and with SciPy."""

import copy
import math
import pickle

import numpy as np
import pytest
import torch
from scipy import integrate, special, stats
from torch import nn

from sctorch import conviction as P
from sctorch import orientation as Q

ORIENTATIONS = [
    (Q.Quadrimodal(0.4), lambda k: math.cos(0.4 * k) * (k % 2 == 0)),
    (Q.Clusters([0.3, 2], [1, 3]), lambda k: (np.exp(0.3j * k) + 3 * np.exp(2j * k)) / 4),
    (Q.WrappedCauchy(0.7, 1), lambda k: 0.7**k * np.exp(1j * k)),
    (Q.BimodalCauchy(1 / 1.3), lambda k: 1.3**-k * (k % 2 == 0)),
    (Q.VonMises(3, -1), lambda k: special.iv(k, 3) / special.iv(0, 3) * np.exp(-1j * k)),
    (Q.VonMises(900), lambda k: special.ive(k, 900) / special.ive(0, 900)),
    (Q.Uniform(), lambda k: 0),
    (Q.Mixture([Q.Uniform(), Q.WrappedCauchy(0.5)], [3, 1]), lambda k: 0.5**k / 4),
]
CONVICTIONS = [
    (P.PowerLaw(3, 1.25), stats.powerlaw(4, scale=1.25)),
    (P.PowerLaw(0.5, 1), stats.powerlaw(1.5)),
    (P.InversePowerLaw(3, 0.5), stats.pareto(2, scale=0.5)),
    (P.LogNormal(2, 0.6), stats.lognorm(0.6, scale=2 * math.exp(-0.18))),
]


@pytest.mark.parametrize(("distribution", "exact"), ORIENTATIONS)
@pytest.mark.parametrize("k", [1, 2, 3])
def test_orientation_moments_quadrature_and_samples_agree(distribution, exact, k):
    phi, weight = distribution.quadrature()
    assert distribution.moment(k).item() == pytest.approx(exact(k), abs=1e-12)
    assert (weight * torch.exp(1j * k * phi)).sum().item() == pytest.approx(exact(k), abs=1e-10)
    assert torch.exp(1j * k * distribution.sample(40_000)).mean().item() == pytest.approx(exact(k), abs=0.02)


@pytest.mark.parametrize(("distribution", "peer"), CONVICTIONS)
def test_conviction_moments_quadrature_and_samples_agree(distribution, peer):
    rho, weight = distribution.quadrature()
    for k in (-1, 1):
        exact = integrate.quad(lambda x, k=k: x**k * peer.pdf(x), *peer.support())[0]
        assert distribution.moment(k).item() == pytest.approx(exact, rel=1e-7)
        assert (weight * rho**k).sum().item() == pytest.approx(exact, rel=1e-7)
    assert stats.kstest(distribution.sample(5000, seed=1), peer.cdf).pvalue > 0.01


def test_discrete_moments():
    assert P.TwoPoint([2, 100]).moment(-1).tolist() == pytest.approx([1, 1])
    assert P.TwoPoint(100).moment(-2).item() == pytest.approx(100 - 1 + 1 / 100)
    assert P.Discrete([1, 2], [1, 3]).moment(2).item() == pytest.approx(13 / 4)
    assert P.Discrete([0, 2], [0, 1]).moment(-1).item() == 0.5
    assert P.Constant(0).moment(-1).item() == math.inf


def test_a_diverging_moment_is_infinite():
    assert P.PowerLaw([0, 1, 2], 1).moment(-2).tolist() == [math.inf, math.inf, 3]
    assert P.InversePowerLaw(3, 0.5).moment(2).item() == math.inf


def test_a_users_distribution_needs_only_its_quantile():
    class Exponential(P.Conviction):
        def quantile(self, u):
            return -self.scale[..., None] * torch.log1p(-u)

    exponential = Exponential(scale=[1, 2])
    assert exponential.moment(2).tolist() == pytest.approx([2, 8])
    assert exponential.moment(-0.5)[0].item() == pytest.approx(math.sqrt(math.pi))
    assert exponential.moment(-1).tolist() == [math.inf, math.inf]
    assert exponential.sample(7).shape == (2, 7)


@pytest.mark.parametrize("base", [Q.Orientation, P.Conviction])
@pytest.mark.parametrize("name", ["tensor", "nodes", "rule", "gaps", "discrete", "constant", "mean", "tail"])
def test_plain_words_are_free_to_be_a_users_parameters(base, name):
    assert getattr(base(**{name: 2}), name).item() == 2


@pytest.mark.parametrize(
    "make",
    [
        Q.Quadrimodal,
        Q.WrappedCauchy,
        Q.BimodalCauchy,
        Q.VonMises,
        lambda x: Q.Mixture([Q.Uniform(), Q.VonMises(x)]),
        P.Constant,
        P.TwoPoint,
        lambda x: P.PowerLaw(x, 2),
        lambda x: P.InversePowerLaw(3, x),
        lambda x: P.LogNormal(1, x),
    ],
)
def test_a_member_of_a_batch_is_the_distribution_alone(make):
    batch = make([0.3, 0.6])
    alone = make(0.6)
    torch.testing.assert_close(batch.sample(9)[1], alone.sample(9))
    torch.testing.assert_close([x[1] for x in batch.quadrature()], list(alone.quadrature()))
    torch.testing.assert_close(batch.moment(1)[1], alone.moment(1))


@pytest.mark.parametrize("distribution", [d for d, _ in ORIENTATIONS + CONVICTIONS])
def test_distributions_are_modules(distribution):
    twin = pickle.loads(pickle.dumps(copy.deepcopy(distribution)))
    twin.load_state_dict(distribution.state_dict())
    assert type(twin).__name__ in repr(twin)
    assert torch.equal(twin.sample(5), distribution.sample(5))
    assert twin.float().sample(5).dtype == twin.quadrature()[1].dtype == torch.float32


def test_a_parameter_is_registered_as_it_is():
    v = nn.Parameter(torch.tensor(0.5, dtype=torch.float64))
    assert next(Q.WrappedCauchy(v).parameters()) is v


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Q.WrappedCauchy(1), "v=1"),
        (lambda: Q.Quadrimodal(math.nan), "phi0 must be finite"),
        (lambda: Q.Quadrimodal("abc"), "phi0='abc'"),
        (lambda: Q.Clusters([0, 1], [1]), "weights has 1 values"),
        (lambda: Q.Clusters([0, 1], [0, 0]), "weights is 0"),
        (lambda: Q.VonMises([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: P.Constant(-1), "rho=-1 is negative"),
        (lambda: P.PowerLaw(-1, 1), "exponent=-1"),
        (lambda: P.Constant(1).sample(0), "n=0"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
