"""The models of any number of topics, against exact solutions, reference values and plain sums."""

import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import hyp2f1, ive

import sctorch as sc
from sctorch.core import ball
from sctorch.errors import InputError

GROUPS = np.array([0, 1, 1, 0, 1, 0])
WEIGHT = np.array([1, 2, 1, 3, 2, 1]) / 10
MATRIX = np.array([[1, -0.3], [0.6, 0.8]])
U, V, ADJACENCY = (np.random.default_rng(0).random(shape) for shape in [(6, 2), (6, 2), (6, 6)])
NEIGHBOURS = (np.roll(np.eye(6), 1, 1) + np.roll(np.eye(6), -1, 1)) / 2


class Ring(sc.Coupling):
    def forward(self, t, phasors, population):
        return self.K[..., None] * (phasors.roll(1, -1) + phasors.roll(-1, -1)) / 2


def field_of(function, **attributes):
    """A user's coupling whose field is `function(phasors, population)`."""
    members = {"forward": lambda self, t, phasors, population: function(phasors, population)}
    return type("Own", (sc.Coupling,), members | attributes)()


# Each coupling, and its plain N × N matrix at K = 1.
COUPLINGS = {
    "global": (sc.GlobalCoupling, np.ones((6, 6)) * WEIGHT),
    "block": (lambda K: sc.BlockCoupling(MATRIX, K), MATRIX[GROUPS][:, GROUPS] * WEIGHT),
    "low_rank": (lambda K: sc.LowRankCoupling(U, V, K), U @ V.T * WEIGHT),
    "network": (lambda K: sc.NetworkCoupling(ADJACENCY, K, normalize="none"), ADJACENCY),
    "own": (Ring, NEIGHBOURS),
}


def people(topics, seed=0):
    return sc.Population.from_vectors(np.random.default_rng(seed).normal(size=(6, topics)), WEIGHT, GROUPS)


def close(found, expected, tolerance):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def plain_run(population, matrix, t_end):
    anchors = population.vectors.numpy()

    def velocity(t, flat):
        u = flat.reshape(anchors.shape)
        H = anchors + matrix @ u
        return (H - (H * u).sum(1, keepdims=True) * u).ravel()

    solution = solve_ivp(velocity, (0, t_end), population.directions.ravel(), rtol=1e-11, atol=1e-11)
    return solution.y[:, -1].reshape(anchors.shape)


@pytest.mark.parametrize("name", COUPLINGS)
@pytest.mark.parametrize(("kind", "topics"), [(sc.SphereModel, 3), (sc.SphereOttAntonsen, 50)])
def test_each_coupling_gives_the_plain_sum_over_all_pairs(name, kind, topics):
    make, matrix = COUPLINGS[name]
    K = [0.5, 1, 2]  # as many as the topics, so that the two axes could be mistaken
    run = sc.simulate(kind(people(topics), make(K)), 0.5, times=[0.5], engine="batched")
    expected = np.stack([plain_run(people(topics), each * matrix, 0.5) for each in K])
    close(run.state, expected, 1e-7)
    close(run.mean[-1], WEIGHT @ expected, 1e-7)
    close(run.mean_groups[-1, :, 0], (WEIGHT * (GROUPS == 0)) @ expected / 0.5, 1e-7)


def three_classes():
    population = sc.Population.from_vectors([[1, 0, 0], [0, 0.5, 0], [-1, -1, 1]], [0.5, 0.3, 0.2])
    return sc.SphereOttAntonsen(population, sc.GlobalCoupling(1.5))


@pytest.mark.parametrize("engine", ["auto", "torchdiffeq"])
def test_classes_follow_the_reference_trajectory(engine):
    model = three_classes()
    run = sc.simulate(model, 5, times=[0, 1, 5], initial=model.initial_state(radius=0.5), engine=engine)
    close(run.r, [0.27927451, 0.62520504, 0.85936194], 2e-8)


def test_the_mobius_step_has_order_two():
    model = three_classes()
    options = {"times": [1], "initial": model.initial_state(radius=0.5), "method": "mobius"}
    runs = [sc.simulate(model, 1, step=step, engine="batched", **options) for step in (0.1, 0.05)]
    coarse, fine = (run.r.item() - 0.62520504 for run in runs)
    assert coarse / fine == pytest.approx(4, rel=0.05)


@given(topics=st.integers(2, 60), radius=st.floats(0, 1))
def test_the_mean_of_a_class_is_the_hypergeometric_function(topics, radius):
    gain = ball.mean_gain(torch.tensor(radius**2, dtype=torch.float64), topics)
    expected = 2 * (topics - 1) / topics * hyp2f1(1, 1 - topics / 2, 1 + topics / 2, radius**2)
    assert gain.item() == pytest.approx(expected, rel=1e-10)


def test_the_mean_of_a_class_has_the_reference_lengths():
    lengths = [ball.mean_gain(torch.tensor(0.25, dtype=torch.float64), topics) / 2 for topics in (3, 5, 10)]
    close(torch.stack(lengths), [0.63203059, 0.71672419, 0.76509487], 1e-8)


@pytest.mark.parametrize("options", [{}, {"method": "euler", "step": 0.1}])
def test_two_topics_are_the_planar_models(options):
    def run(kind, **start):
        model = kind(people(2), sc.BlockCoupling(MATRIX * np.exp(0.3j), [1, 2]))
        return sc.simulate(model, 2, initial=model.initial_state(**start), kick=0.1, **options)

    agents = run(sc.AgentModel)
    close(run(sc.SphereModel).z, agents.z, 1e-12)
    close(run(sc.SphereModel).state, torch.stack([agents.state.cos(), agents.state.sin()], -1), 1e-12)
    close(run(sc.SphereOttAntonsen, radius=0.6).z, run(sc.OttAntonsen, radius=0.6).z, 1e-12)


def test_the_equations_of_two_topics_are_the_planar_ones():
    theta = torch.linspace(0, 5, 6, dtype=torch.float64)
    t = theta.new_zeros(())
    turning = sc.AgentModel(people(2), Ring(2))(t, theta)
    sphere = sc.SphereModel(people(2), Ring(2))
    tangent = torch.stack([-theta.sin(), theta.cos()], -1)
    close(sphere(t, sphere.initial_state(theta)), turning[:, None] * tangent, 1e-14)


@settings(max_examples=4)
@given(topics=st.integers(3, 8), seed=st.integers(0, 99), K=st.floats(-3, 3))
def test_agents_stay_on_the_sphere_and_their_energy_falls(topics, seed, K):
    population = people(topics, seed)
    run = sc.simulate(sc.SphereModel(population, sc.GlobalCoupling(K)), 3, kick=1, keep_states=True)
    close(run.states.norm(dim=-1), 1, 1e-8)
    energy = -(population.vectors * run.states).sum(-1) @ population.weight - K * run.r**2 / 2
    assert energy.diff().max() < 1e-9 and energy[-1] < energy[0]


@pytest.mark.parametrize("engine", ["batched", "torchdiffeq"])
def test_coarse_steps_keep_the_agents_on_the_sphere(engine):
    model = sc.SphereModel(people(4), Ring(-2))
    close(sc.simulate(model, 2, method="euler", step=0.1, engine=engine).state.norm(dim=-1), 1, 1e-14)


def corners(topics):
    signs = np.array(np.meshgrid(*[[-1, 1]] * topics)).reshape(topics, -1).T
    return sc.Population.from_vectors(signs / math.sqrt(topics))


@pytest.mark.parametrize("engine", ["auto", "batched"])
def test_a_sweep_of_the_cube_shows_its_hysteresis(engine):
    model = sc.SphereModel(corners(3), sc.GlobalCoupling([1.2, 1.45, 1.6]))
    sweep = sc.sweep(model, direction="both", engine=engine)
    assert (sweep.status == "settled").all()
    assert (sweep.r > 0.4).tolist() == [[False, False, True], [False, True, True]]
    close(sweep.r[:, -1], 0.76680092, 1e-8)


def test_a_symmetric_start_is_not_taken_for_rest():
    with pytest.warns(UserWarning, match="unstable"):
        run = sc.simulate(sc.SphereModel(corners(3), sc.GlobalCoupling([1.4, 1.6])), 1)
    assert run.status.tolist() == ["settled", "unstable"]


def test_a_cycle_in_a_plane_of_three_topics_has_the_planar_period():
    camps = sc.Population.from_vectors(np.array([[1, 0, 0], [-1, 0, 0]] * 2), group=[0, 0, 1, 1])
    model = sc.SphereModel(camps, sc.BlockCoupling([[1, 1], [-0.5, 1]], 2.4))
    start = model.initial_state(directions=camps.directions + torch.tensor([0, 0.06, 0.08]))
    with pytest.warns(UserWarning, match="unstable cycle"):  # a kick would turn it into a steady rotation
        cycle = sc.sweep(model, initial=start, kick=0)
    close(torch.stack([cycle.period, cycle.r_max, cycle.r_average]), [8.4309425, 0.4841878, 0.2960006], 1e-5)


# Noise.


@pytest.mark.parametrize("topics", [3, 10])
def test_noisy_agents_forget_their_direction_at_the_exact_rate(topics):
    free = sc.Population.from_vectors(np.zeros((40_000 // topics, topics)))
    model = sc.SphereModel(free, sc.GlobalCoupling(0), temperature=1 / (topics - 1))
    run = sc.simulate(model, 1, times=[1], step=0.25, engine="batched")
    close(run.state.norm(dim=-1), 1, 1e-14)
    close(run.mean[0, 0], math.exp(-1), 3 / math.sqrt(40_000))  # three standard errors


@pytest.mark.filterwarnings("ignore::sctorch.errors.UnsettledWarning")  # it is too short to judge its errors
def test_a_noisy_sweep_averages_to_the_von_mises_fisher_law():
    alike = sc.Population.from_vectors(np.tile([0, 0.6, 0.8, 0], (500, 1)))
    sweep = sc.sweep(sc.SphereModel(alike, sc.GlobalCoupling(0), temperature=0.25), t_end=40, step=0.1)
    close(sweep.mean, ive(2, 4) / ive(1, 4) * alike.directions[0], 0.015)


def test_every_engine_draws_the_same_noise():
    model = sc.SphereModel(people(3), sc.GlobalCoupling([1, 2]), temperature=0.2)
    reference = sc.simulate(model, 0.5, times=[0.5], seed=3, engine="torchdiffeq")
    for engine in "auto", "batched":
        close(sc.simulate(model, 0.5, times=[0.5], seed=3, engine=engine).state, reference.state, 1e-10)


def test_a_step_must_shorten_as_the_topics_grow():
    model = sc.SphereModel(people(50), sc.GlobalCoupling(0), temperature=1)
    with pytest.warns(UserWarning, match=r"too long for a temperature of 1 on 50 topics.*step=0\.005"):
        sc.simulate(model, 0.1)


# Gradients.


@pytest.mark.parametrize("kind", [sc.SphereModel, sc.SphereOttAntonsen])
@pytest.mark.parametrize("at_rest", [False, True])
def test_gradients_agree_with_finite_differences(kind, at_rest):
    opinions = people(3).vectors

    def r(number, grad=False):
        population = sc.Population.from_vectors(opinions + number * opinions.flip(0))
        model = kind(population, sc.GlobalCoupling(1 + number))
        if at_rest:
            return sc.sweep(model, grad=grad).r
        return sc.simulate(model, 0.5, times=[0.5], grad=grad).r[0]

    number = torch.zeros((), dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(r(number, grad=True), number)
    close(slope, (r(1e-4) - r(-1e-4)) / 2e-4, 1e-5)


# Results.


def test_a_result_has_vectors_in_the_place_of_angles():
    run = sc.simulate(sc.SphereModel(people(3), sc.GlobalCoupling([1, 2])), 1, keep_states=True)
    data = pickle.loads(pickle.dumps(run)).to_xarray()
    assert data["mean_opinion"].dims == ("time", "K", "topic") and "psi" not in data
    close(data["u"].values, run.states, 0)
    close(run.to_frame().query("K == 2")[["u_0", "u_1", "u_2"]].to_numpy(), run.state[1], 0)
    for name in "z", "z_groups", "psi":
        with pytest.raises(InputError, match=f"{name} exists only for two topics.*mean"):
            getattr(run, name)


# Users' code, and bad input.


def test_a_subclass_runs_its_own_equations():
    class Slow(sc.SphereModel):
        def forward(self, t, u):
            return super().forward(t, u) / self.tau[..., None, None]

    run = sc.simulate(Slow(people(3), sc.GlobalCoupling(1), tau=[1, 2]), 1, times=[0.5, 1])
    close(run.state[0], plain_run(people(3), COUPLINGS["global"][1], 1), 1e-7)
    close(run.mean[0, 0], run.mean[1, 1], 1e-7)


def test_a_field_may_tell_topics_apart_if_it_says_so():
    def first_topic(phasors, population):
        field = torch.zeros_like(phasors)
        field[0] = 1.6 * population.mean(phasors[0])[..., None]
        return field

    with pytest.raises(InputError, match="tells_topics_apart"):
        sc.simulate(sc.SphereModel(corners(3), field_of(first_topic)), 1)
    model = sc.SphereModel(corners(3), field_of(first_topic, tells_topics_apart=True))
    close(sc.sweep(model).mean.abs(), [0.76680092, 0, 0], 1e-8)


def test_classes_warn_of_a_field_that_needs_more_than_their_means():
    own = field_of(lambda u, population: (u * population.mean(u)[..., None]).sum(0) * u.roll(1, -1))
    model = sc.SphereOttAntonsen(people(3), own)
    with pytest.warns(UserWarning, match="does not keep the Ott–Antonsen form"):
        sc.simulate(model, 0.1, initial=model.initial_state(radius=0.5))
    model = sc.SphereOttAntonsen(people(3), Ring())
    sc.simulate(model, 0.1, initial=model.initial_state(radius=0.5))


def test_neutral_agents_are_said_to_add_to_r():
    with pytest.warns(UserWarning, match="2 agents have opinions that are all 0"):
        sc.Population.from_vectors([[0, 0, 0], [0, 0, 0], [0, 1, 0]])


def run_under(coupling):
    return sc.simulate(sc.SphereModel(people(3), coupling), 1)


MISTAKES = {
    "two or more topics": lambda: sc.Population.from_vectors([[1], [2]]),
    "AgentModel is for two topics.*SphereModel": lambda: sc.AgentModel(people(3), Ring()),
    "FokkerPlanck is for two topics": lambda: sc.FokkerPlanck(people(3), Ring(), 0.1),
    "takes no temperature. Use SphereModel": lambda: sc.SphereOttAntonsen(people(3), Ring(), temperature=0.1),
    "have 2 and 3 topics": lambda: sc.Population.join([people(2), people(3)]),
    "A phase lag is for two topics": lambda: run_under(sc.BlockCoupling(MATRIX * 1j)),
    "complex field, as a phase lag": lambda: run_under(field_of(lambda u, _: 1j * u)),
    "takes `conj`": lambda: run_under(field_of(lambda u, _: u.conj())),
    "takes `imag`": lambda: run_under(sc.GlobalCoupling() + field_of(lambda u, _: u.imag)),
    "does not turn with the opinions": lambda: run_under(field_of(lambda u, _: u**2)),
    "off the unit sphere": lambda: sc.simulate(sc.SphereModel(people(3), Ring()), 1, initial=np.ones((6, 3))),
    "length 0": lambda: sc.SphereModel(people(3), Ring()).initial_state(directions=[0, 0, 0]),
    "fit is for two topics": lambda: sc.fit(
        sc.SphereModel(people(3), Ring()), {"t": [1, 2], "r": [0.1, 0.2]}
    ),
    "intervene is for two topics": lambda: sc.intervene(sc.SphereModel(people(3), sc.GlobalCoupling())),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_is_named(cause):
    with pytest.raises(InputError, match=cause):
        MISTAKES[cause]()
