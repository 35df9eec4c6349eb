"""Steady states on more than two topics, under blocks and low rank."""

import math
import pickle
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import sctorch as sc
from sctorch.errors import InputError, quiet
from sctorch.steady.choice import equations_over
from sctorch.steady.sphere import rates

FIRM = sc.conviction.Constant(1)


def corners(topics):
    return sc.Population.quadrature(sc.orientation.Hypercube(topics), FIRM)


def globally(population, K=1.6, kind=sc.SphereModel):
    return kind(population, sc.GlobalCoupling(K))


def followed(model, **parameter):
    with quiet():
        return sc.continuation(model, **parameter)


@cache
def cube_diagram(topics):
    return followed(globally(corners(topics)), K=(1.05, 1.7))


def felt(points):
    return [point for point in points if point.borders_stable]


def rates_by_autograd(model, state):
    """Of the model's own `forward`. Agents move only along the sphere, and classes within the ball too."""
    jacobian = torch.autograd.functional.jacobian(lambda x: model(0, x), state, vectorize=True)
    jacobian = jacobian.reshape(state.numel(), -1)
    if isinstance(model, sc.SphereModel):
        tangents = torch.block_diag(*(torch.linalg.svd(u[None]).Vh[1:] for u in state))
        jacobian = tangents @ jacobian @ tangents.T
    return np.linalg.eigvals(jacobian.numpy())


@pytest.mark.parametrize(
    ("topics", "fold", "r"),
    [
        (3, (1.41116921, 0.4617402), 0.76680092),
        (4, (1.32039458, 0.3101032), 0.76995821),
        (5, None, 0.77202287),
        (10, None, 0.77630454),
    ],
)
def test_the_hypercube_has_its_onset_its_fold_and_its_consensus_along_one_topic(topics, fold, r):
    diagram = cube_diagram(topics)
    K_c = topics / (topics - 1)
    assert [point.K for point in felt(diagram.branch_points)] == pytest.approx([K_c], abs=1e-8)
    assert diagram.at(1.6)[0].mean.abs().tolist() == pytest.approx(r * np.eye(topics)[0], abs=1e-8)
    assert "the images of a listed branch" in diagram.may_miss
    assert len(diagram.branches) < 2 * topics  # of some 3^D
    if fold:
        assert {(round(point.K, 8), round(point.r.item(), 7)) for point in felt(diagram.folds)} == {fold}
        assert diagram.hysteresis == pytest.approx((fold[0], K_c), abs=1e-8)
    else:
        assert not diagram.folds
        assert diagram.hysteresis is None


def test_a_search_lists_every_stable_image_and_one_of_each_unstable_set():
    states = sc.equilibria(globally(corners(4)))
    stable = torch.stack([state.mean for state in states if state.stable])
    assert sorted((stable / 0.76995821).round(decimals=6).tolist()) == sorted(
        [*np.eye(4).tolist(), *(-np.eye(4)).tolist()]
    )
    unstable = [round(state.r.item(), 8) for state in states if not state.stable]
    assert len(set(unstable)) == len(unstable) >= 4  # on 0, 2, 3 and 4 topics at least
    assert "the images of a listed unstable state" in states.may_miss


def test_anchors_on_each_axis_give_the_hypercubes_numbers_along_a_diagonal():
    diagram = followed(globally(sc.Population.from_vectors([*np.eye(3), *-np.eye(3)])), K=(1.3, 1.7))
    assert diagram.hysteresis == pytest.approx((1.41116921, 1.5), abs=1e-8)
    assert diagram.at(1.6)[0].mean.abs().tolist() == pytest.approx([0.76680092 / math.sqrt(3)] * 3, abs=1e-8)


def test_fifty_topics_agree_with_two_camps_in_the_plane():
    """Nobody has a view on the first topic, so a consensus along it meets every anchor at a right angle."""
    topics = 50
    others = np.linspace(1.01, 1.5, topics - 1)[:, None] * np.eye(topics)[1:]
    people = sc.Population.from_vectors([*others, *-others])
    model = globally(people, K=2)
    consensus, mirrored, *unstable = sc.equilibria(model)
    planar = sc.AgentModel(sc.Population(people.rho, [0] * 49 + [math.pi] * 49), sc.GlobalCoupling(2))
    assert consensus.mean.tolist() == pytest.approx(sc.equilibria(planar)[0].r.item() * np.eye(topics)[0])
    assert mirrored.mean.tolist() == pytest.approx((-consensus.mean).tolist())
    assert not any(state.stable for state in unstable)


def random_model(seed, kind, coupling, topics):
    rng = np.random.default_rng(seed)
    opinions = rng.normal(size=(7, topics)) / 2
    people = sc.Population.from_vectors(
        opinions[[0, *range(7)]], rng.uniform(0.5, 1, 8), [0, 0, 0, 0, 1, 1, 1, 1]
    )
    U, V = rng.normal(size=(2, 8, 2))
    couplings = {
        "global": sc.GlobalCoupling(3 * rng.random()),
        "blocks": sc.BlockCoupling(4 * rng.random((2, 2))),
        "spiteful blocks": sc.BlockCoupling([[3, 1], [-0.3, 2]]),
        "symmetric factors": sc.LowRankCoupling(U, U, K=1.5),
        "factors and a global field": sc.LowRankCoupling(U, V, K=0.3) + sc.GlobalCoupling(1),
    }
    return kind(people, couplings[coupling])


@pytest.mark.parametrize(
    "coupling", ["global", "blocks", "spiteful blocks", "symmetric factors", "factors and a global field"]
)
@settings(max_examples=2)
@given(
    seed=st.integers(0, 9999),
    kind=st.sampled_from([sc.SphereModel, sc.SphereOttAntonsen]),
    topics=st.integers(3, 4),
)
def test_each_state_is_at_rest_with_the_rate_and_the_stability_of_the_models_own_jacobian(
    coupling, seed, kind, topics
):
    model = random_model(seed, kind, coupling, topics)
    with quiet():
        states = sc.equilibria(model)
    assert states
    for found in [*states[:2], states[-1]]:
        state = found.state
        assert model(0, state).abs().max() < 1e-10
        assert torch.allclose(found.mean, model.order_parameter(state), atol=1e-12)
        weight = model.population.weight[4:]
        assert torch.allclose(found.mean_groups[1], weight @ state[4:] / weight.sum(), atol=1e-12)
        rate = rates_by_autograd(model, state).real.max()
        assert found.growth_rate == pytest.approx(rate, abs=1e-7)
        assert found.stable == (rate < 0)


@pytest.mark.parametrize("K", [2, -0.4])
def test_many_agents_have_the_same_rate_by_refinement_and_by_products(monkeypatch, K):
    opinions = np.random.default_rng(0).normal(0.3, size=(40, 4))
    model = globally(sc.Population.from_vectors(opinions), K)
    for limit in (0, math.inf):
        monkeypatch.setattr(rates, "_REFINED_UP_TO", limit)
        with quiet():
            found = sc.equilibria(model)[0]
        assert found.growth_rate == pytest.approx(rates_by_autograd(model, found.state).real.max(), abs=1e-9)


def test_the_energy_is_the_plain_sum_over_pairs_and_is_none_without_symmetry():
    model = random_model(1, sc.SphereModel, "symmetric factors", 3)
    people = model.population
    ties = (
        model.coupling.K * model.coupling.U @ model.coupling.V.T * torch.outer(people.weight, people.weight)
    )
    for found in sc.equilibria(model):
        u = found.state
        energy = -people.weight @ (people.vectors * u).sum(-1) - (ties * (u @ u.T)).sum() / 2
        assert found.energy == pytest.approx(energy.item(), abs=1e-12)
    with quiet():
        assert sc.equilibria(random_model(1, sc.SphereModel, "spiteful blocks", 3))[0].energy is None


def test_opinions_in_one_plane_have_the_energies_of_the_plane_under_blocks_that_must_be_rescaled():
    flat = np.random.default_rng(2).normal(0.4, size=(6, 2))
    coupling = sc.BlockCoupling([[0.5, 0.1], [0.4, 0.3]])
    groups = [0, 0, 1, 1, 1, 1]
    planar = sc.equilibria(sc.AgentModel(sc.Population.from_vectors(flat, group=groups), coupling))[0]
    people = sc.Population.from_vectors(np.pad(flat, [(0, 0), (0, 1)]), group=groups)
    found = sc.equilibria(sc.SphereModel(people, coupling))[0]
    assert found.energy == pytest.approx(planar.energy, abs=1e-12)
    assert found.mean.tolist() == pytest.approx([*planar.mean.tolist(), 0], abs=1e-12)


def test_the_jacobian_is_the_derivative_of_the_residual_when_everything_changes():
    rng = np.random.default_rng(0)
    opinions, drift = rng.normal(size=(2, 9, 3))
    U, V = rng.normal(size=(2, 9, 2))

    def model_at(x):
        people = sc.Population.from_vectors(opinions + x * drift / 9, 1 + x * U[:, 0] ** 2, np.arange(9) % 2)
        coupling = sc.BlockCoupling([[1, x], [x**2, 2]]) + sc.LowRankCoupling(U, V, K=np.sin(x))
        return sc.SphereModel(people, coupling)

    equations = equations_over(model_at, "x", 0.0, 1.0)
    y = np.append(rng.uniform(-0.3, 0.3, 12), 0.6 / equations.unit)
    nudges = 1e-6 * np.eye(13)
    above, below = (equations.linearise(y + side * nudges, 0).residual for side in (1, -1))
    assert equations.linearise(y[None], 0).jacobian[0] == pytest.approx((above - below).T / 2e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("on_sphere", "in_plane"), [(sc.SphereModel, sc.AgentModel), (sc.SphereOttAntonsen, sc.OttAntonsen)]
)
def test_two_topics_give_the_results_of_the_plane(on_sphere, in_plane):
    model, twin = (globally(corners(2), 1.8, kind) for kind in (on_sphere, in_plane))
    for found, expected in zip(sc.equilibria(model), sc.equilibria(twin), strict=True):
        assert (found.z, found.growth_rate, found.energy) == (
            expected.z,
            expected.growth_rate,
            expected.energy,
        )
        assert torch.allclose(model.order_parameter(found.state), expected.z)
        assert torch.equal(found.mean, torch.view_as_real(expected.z))
    diagram = followed(model, K=(1.4, 2.2))
    assert diagram.hysteresis == followed(twin, K=(1.4, 2.2)).hysteresis
    assert model(0, diagram.at(1.8)[0].state).abs().max() < 1e-12


def test_uniform_anchors_on_three_topics_rest_at_any_r_up_to_two_thirds():
    uniform = sc.Population.quadrature(sc.orientation.VonMisesFisher(0, [1, 2, 2]), FIRM, nodes=16)
    model = globally(uniform)
    with quiet() as messages:
        diagram = sc.continuation(model, K=(1.3, 1.8))
    assert any("a whole sphere of states" in message for message in messages)
    assert [point.K for point in diagram.branch_points] == pytest.approx([1.5], abs=1e-8)
    _, side = sorted(diagram.branches, key=lambda branch: branch.r.max())
    assert side.K[side.r < 0.4].tolist() == pytest.approx([1.5] * int((side.r < 0.4).sum()), abs=1e-7)

    consensus = diagram.at(1.8)[0]
    r = consensus.r.item()
    assert r == pytest.approx(1 - 1 / (3 * (1.8 * r) ** 2), abs=1e-7)  # the potential of a uniform shell
    assert globally(uniform, 1.8)(0, consensus.state).abs().max() < 1e-12
    assert (consensus.stable, consensus.growth_rate) == (True, 0)


def test_two_camps_have_one_state_for_their_ring_of_compromises():
    camps = sc.Population.from_vectors([[1, 0, 0], [-1, 0, 0]])
    with pytest.warns(sc.errors.ResultWarning, match="whole ring"):
        (stable,) = (state for state in sc.equilibria(globally(camps, 2)) if state.stable)
    assert stable.r == pytest.approx(math.sqrt(3) / 2)
    diagram = followed(globally(camps), K=(0.5, 2))
    assert diagram.hysteresis is None
    assert diagram.stable_mean([0.7, 1.25]).norm(dim=-1).nan_to_num().amax(-1).tolist() == pytest.approx(
        [0, 0.6]
    )


def test_a_hopf_point_is_found_without_an_energy():
    camps = sc.Population.from_vectors([[1, 0, 0], [-1, 0, 0]] * 2, group=[0, 0, 1, 1])
    diagram = followed(sc.SphereModel(camps, sc.BlockCoupling([[1, 1], [-0.5, 1]])), K=(1.5, 2.1))
    (hopf,) = felt(diagram.oscillations)
    assert (hopf.K, hopf.frequency) == pytest.approx((2, 1 / math.sqrt(2)), abs=1e-7)


def test_a_parameter_of_the_distribution_can_be_followed():
    def mode(kappa):
        return sc.Population.quadrature(sc.orientation.VonMisesFisher(kappa, [0, 0, 1]), FIRM, nodes=(4, 1))

    found = followed(globally(mode(1.0), 0.7), kappa=(1, 2)).at(1.7)[0]
    assert globally(mode(1.7), 0.7)(0, found.state).abs().max() < 1e-11


def test_results_have_a_mean_and_refuse_an_angle():
    diagram = pickle.loads(pickle.dumps(cube_diagram(3)))
    for result in (diagram.at(1.6)[0], diagram.folds[0], diagram.branches[0]):
        assert torch.allclose(result.mean.norm(dim=-1), result.r)
        assert torch.allclose(result.mean_groups[..., 0, :], result.mean)
        for name in ("z", "z_groups", "psi"):
            with pytest.raises(InputError, match=f"{name} exists only for two topics, and there are 3"):
                getattr(result, name)
    with pytest.raises(InputError, match="Use stable_mean"):
        diagram.stable_z([1.6])
    data = diagram.to_xarray()
    assert data["mean_opinion_groups"].dims == ("point", "group", "topic")
    assert np.linalg.norm(data["mean_opinion"], axis=1) == pytest.approx(data["r"].values)


def test_too_many_unknowns_are_refused():
    with pytest.raises(InputError, match="300 unknowns.*limit is 256"):
        sc.equilibria(globally(sc.Population.from_vectors(np.eye(300)[:2])))
