"""What every model must do. To hold a new one to it, add a line to `MODELS`."""

import copy
import math

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ive
from torchdiffeq import odeint

import sctorch as sc

# From the user's own classes, a population and K, to a model.
MODELS = {
    "agents": lambda own, people, K: sc.AgentModel(people, sc.GlobalCoupling(K)),
    "ott_antonsen": lambda own, people, K: sc.OttAntonsen(people, sc.GlobalCoupling(K)),
    "fokker_planck": lambda own, people, K: sc.FokkerPlanck(people, sc.GlobalCoupling(K), 0.3, modes=21),
    "sphere": lambda own, people, K: sc.SphereModel(people, sc.GlobalCoupling(K)),
    "sphere_ott_antonsen": lambda own, people, K: sc.SphereOttAntonsen(people, sc.GlobalCoupling(K)),
    "sphere_with_variable": lambda own, people, K: sc.SphereModel(people, relaxing_to(own, K)),
    "inertial": lambda own, people, K: own.Inertial(people, sc.GlobalCoupling(K), mass=0.4),
    "agents_last": lambda own, people, K: own.Cartesian(people, sc.GlobalCoupling(K), tau=0.7),
    "agents_with_variable": lambda own, people, K: sc.AgentModel(people, relaxing_to(own, K)),
    "ott_antonsen_with_variable": lambda own, people, K: sc.OttAntonsen(people, relaxing_to(own, K)),
    "agents_with_anchors": lambda own, people, K: with_drifting_anchors(people, K),
    "inertial_with_variables": lambda own, people, K: own.Inertial(
        people, relaxing_to(own, K), mass=own.Relaxing(start=1, end=0.3, rate=2)
    ),
}
PLANE = torch.tensor([[1, 1, 1, 1], [1, -1, 1, -1]], dtype=torch.float64) / 2


def relaxing_to(own, K):
    return sc.GlobalCoupling(own.Relaxing(start=1.5, end=K, rate=1))


def with_drifting_anchors(people, K):
    """Half of a doubled conviction stays, so the steady states are those of the other models."""
    doubled = sc.Population(2 * people.rho, people.phi, people.weight, people.group)
    return sc.AgentModel(doubled, sc.GlobalCoupling(K), anchors=sc.DriftingAnchors(share=0.5, rate=4))


def people():
    return sc.Population([1, 0.5, 2, 1.2, 0.8], [0.3, 1, 2.5, -2, -0.7], [1, 2, 1, 1, 3], group=list("aabbb"))


@pytest.fixture(params=MODELS)
def make(request, own):
    return lambda K=2.0, population=None: MODELS[request.param](own, population or people(), K)


@pytest.fixture(params=[name for name in MODELS if name.startswith("sphere")])
def make_on_four_topics(request, own):
    """The same people, whose plane lies askew among four topics."""
    askew = sc.Population.from_vectors(people().vectors @ PLANE, people().weight, people().group)
    return lambda K, is_askew=True: MODELS[request.param](own, askew if is_askew else people(), K)


def test_on_more_topics_a_plane_of_opinions_moves_as_two_topics_do(make_on_four_topics):
    K = [0.5, 1, 2, 3]  # as many as the topics
    planar = sc.simulate(make_on_four_topics(K, is_askew=False), 2)
    model = make_on_four_topics(K)
    halves = sc.simulate(model, 1, initial=sc.simulate(model, 1).state)
    torch.testing.assert_close(halves.mean_groups[-1], planar.mean_groups[-1] @ PLANE, rtol=0, atol=1e-7)
    states = odeint(model, model.initial_state(), torch.tensor([0, 2.0], dtype=torch.float64))
    torch.testing.assert_close(model.order_parameter(states)[-1], halves.mean[-1], rtol=0, atol=1e-5)


def test_on_more_topics_it_copies_converts_and_restores(make_on_four_topics):
    options = {"t_end": 1, "kick": 0.3, "seed": [4, 5]}
    restored = make_on_four_topics(0.1)
    restored.load_state_dict(make_on_four_topics(2.0).state_dict())
    single = sc.simulate(copy.deepcopy(restored).float(), **options).mean
    assert single.dtype == torch.float32
    alone = sc.simulate(make_on_four_topics(2.0), **options | {"seed": 5}).mean
    torch.testing.assert_close(single[:, 1].double(), alone, rtol=0, atol=1e-4)


def test_a_state_points_where_it_is_told_and_turns_as_it_is_told(make):
    model = make()
    theta = torch.linspace(-3, 3, 5, dtype=torch.float64)
    state = model.initial_state(theta)
    assert state.shape == model.state_shape and state.dtype == torch.float64
    torch.testing.assert_close(model.angles(model.initial_state()), model.population.phi)
    torch.testing.assert_close(model.phasors(state), torch.exp(1j * theta))
    torch.testing.assert_close(model.phasors(model.turn(state, theta / 2)), torch.exp(1.5j * theta))


def test_simulate_agrees_with_scipy_and_with_plain_odeint(make):
    model = make()
    start = model.initial_state()
    times = torch.linspace(0, 3, 4, dtype=torch.float64)

    def velocity(t, flat):
        return model(torch.tensor(t), torch.from_numpy(flat).reshape(start.shape)).ravel()

    exact = solve_ivp(velocity, (0, 3), start.ravel(), "DOP853", times, rtol=1e-11, atol=1e-11).y.T
    z = model.order_parameter(torch.from_numpy(exact.copy()).reshape(4, *start.shape))
    torch.testing.assert_close(sc.simulate(model, 3, times=times).z, z, rtol=0, atol=1e-7)
    torch.testing.assert_close(model.order_parameter(odeint(model, start, times)), z, rtol=0, atol=1e-5)


def test_turning_the_whole_population_turns_its_consensus(make):
    turned = people()
    turned = sc.Population(turned.rho, turned.phi + 1, turned.weight)
    z = [sc.simulate(make(population=each), 2).z for each in (people(), turned)]
    torch.testing.assert_close(z[0] * np.exp(1j), z[1], rtol=0, atol=1e-7)


def test_each_member_of_a_batch_is_the_run_alone(make):
    K = np.array([0.5, 3.0])
    batch = sc.simulate(make(K[:, None]), 2, kick=0.3, seed=[4, 5], keep_states=True)
    for row, column in np.ndindex(2, 2):
        alone = sc.simulate(make(K[row]), 2, kick=0.3, seed=4 + column)
        torch.testing.assert_close(batch.z_groups[:, row, column], alone.z_groups, rtol=0, atol=1e-7)
    data = batch.to_xarray()
    assert data["theta"].shape == (201, 2, 2, 5) and data["r"].dims[2] == "seed"
    assert data[data["r"].dims[1]].values.tolist() == K.tolist()


def test_a_run_goes_on_from_its_last_state(make):
    model = make()
    halves = sc.simulate(model, 1, initial=sc.simulate(model, 1).state)
    torch.testing.assert_close(halves.state, sc.simulate(model, 2).state, rtol=0, atol=1e-7)


def consensus_of_two_camps(K, T):
    """Each camp is pulled by H = ±1 + iKr. With noise, its mean phasor has the length I₁/I₀ of |H|/T."""

    def gap(r):
        pull = math.hypot(1, K * r)
        return K * ive(1, pull / T) / ive(0, pull / T) - pull

    return brentq(gap, 0, 1, xtol=1e-13) if T else math.sqrt(1 - 1 / K**2)


def test_two_camps_come_to_the_exact_steady_state(make):
    camps = sc.Population(1, [0, math.pi])
    steady = sc.sweep(make([0.3, 3.0], camps))
    exact = consensus_of_two_camps(3.0, float(getattr(make(), "temperature", 0)))
    assert steady.status.tolist() == ["settled", "settled"]
    assert steady.r.tolist() == pytest.approx([0, exact], abs=1e-8)
    assert sc.equilibria(make(3.0, camps))[0].r.item() == pytest.approx(exact, abs=1e-8)


def test_rest_on_an_unstable_state_is_reported(make):
    with pytest.warns(sc.errors.ResultWarning, match="unstable"):
        run = sc.simulate(make(1.5, sc.Population(1, [0, math.pi])), 20)
    assert run.status == "unstable"


def test_gradients_are_those_of_finite_differences(make):
    K = torch.nn.Parameter(torch.tensor(2.0, dtype=torch.float64))

    def through_time(K, grad=False):
        return sc.simulate(make(K), 2, times=[2], grad=grad).r[0]

    def at_rest(K, grad=False):
        return sc.sweep(make(K), grad=grad).r

    for r in through_time, at_rest:
        (slope,) = torch.autograd.grad(r(K, grad=True), K)
        assert slope.item() == pytest.approx((r(2.001) - r(1.999)).item() / 0.002, abs=1e-5)


def test_it_copies_converts_and_restores(make):
    model = make()
    r = sc.simulate(model, 1).r
    restored = make(0.1)
    restored.load_state_dict(model.state_dict())
    torch.testing.assert_close(sc.simulate(restored, 1).r, r)
    single = sc.simulate(copy.deepcopy(model).float(), 1).r
    assert single.dtype == torch.float32
    torch.testing.assert_close(single.double(), r, rtol=0, atol=1e-4)


def test_a_state_of_another_shape_is_refused(make):
    with pytest.raises(ValueError, match=r"initial has shape \(3, 4\).*initial_state"):
        sc.simulate(make(), 1, initial=torch.zeros(3, 4))
