"""Noisy agents in `simulate`: their generator, the order of their step, and what a path may depend on."""

import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from torch import nn
from torchdiffeq import odeint

import sctorch as sc
from sctorch.core.philox import normals, philox
from sctorch.errors import InputError, ResultWarning
from sctorch.schedule import PiecewiseLinear, Pulse, Ramp
from sctorch.solvers.engines.diffusion import Diffusion

CPU = torch.device("cpu")
RHO = [1, 0.5, 2, 1.5]
PHI = [0.3, 2, -2.5, -1]
WEIGHT = [0.4, 0.3, 0.2, 0.1]
R_AT_5 = 0.42079820  # of infinitely many such agents, at K = 1.5 and T = 0.2


def agents(temperature, K=1.5, coupling=sc.GlobalCoupling):
    return sc.AgentModel(sc.Population(RHO, PHI, WEIGHT), coupling(K), temperature=temperature)


class Ring(sc.Coupling):
    def forward(self, t, phasors, population):
        return self.K[..., None] * phasors.roll(1, -1)


class Cooling(sc.Variable):
    def initial(self, population):
        return 0.5

    def forward(self, t, value, phasors, population):
        return -value


class Freezing(Cooling):
    def forward(self, t, value, phasors, population):
        return -1


# The generator.


@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [  # the known answers that its authors publish with Random123
        ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        ("243f6a88 85a308d3 13198a2e 03707344", "a4093822 299f31d0", "d16cfe09 94fdcceb 5001e420 24126ea1"),
    ],
)
def test_philox_gives_its_known_answers(counter, key, answer):
    def words(text):
        return tuple(torch.tensor(int(word, 16)) for word in text.split())

    assert philox(words(counter), words(key)) == words(answer)


def test_the_numbers_are_normal_and_unrelated():
    drawn = normals(np.arange(20), range(100), 101, 0, CPU).numpy()
    other_stream = normals(np.arange(20), range(100), 101, 1, CPU).numpy()
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.01
    assert stats.kstest(1.03 * drawn.ravel(), "norm").pvalue < 0.01
    for other in [other_stream, *(np.roll(drawn, shift, axis) for axis in range(3) for shift in (1, 2, 4))]:
        for power in 1, 2:
            correlation = np.corrcoef(drawn.ravel() ** power, other.ravel() ** power)[0, 1]
            assert abs(correlation) < 4 / math.sqrt(drawn.size)


@given(st.integers(0, 2**64 - 1), st.integers(0, 2**40), st.integers(1, 9))
def test_a_number_depends_on_its_seed_step_and_agent_alone(seed, step, n_agents):
    alone = normals(np.array([seed], np.uint64), range(step + 1, step + 2), n_agents, 0, CPU)
    among_others = normals(np.array([7, seed], np.uint64), range(step, step + 3), 11, 0, CPU)
    torch.testing.assert_close(alone[0, 0], among_others[1, 1, :n_agents], rtol=0, atol=1e-14)


def test_the_high_words_count():
    first = normals(np.array([1, 1 + 2**32]), range(1), 4, 0, CPU)
    later = normals(np.array([1]), range(2**32, 2**32 + 1), 4, 0, CPU)
    assert len(torch.cat([first.ravel(), later.ravel()]).unique()) == 12


# The size of the noise, and the order of the step.


@pytest.mark.parametrize("method", ["auto", "euler_maruyama"])
@pytest.mark.parametrize(
    ("temperature", "heat"),  # ∫ T dt, up to t = 4.03, which is between two steps
    [
        (1.0, 4.03),
        (Ramp(1, 0, 2), 1.0),
        (Pulse(0, 2, duration=0.13, start=0.51), 0.26),
        (Cooling(), 0.5 * (1 - math.exp(-4.03))),
    ],
)
def test_free_agents_spread_with_twice_the_heat_as_their_variance(method, temperature, heat):
    n_agents = 20_000
    model = sc.AgentModel(sc.Population(0, np.zeros(n_agents)), sc.GlobalCoupling(0), temperature=temperature)
    step = 0.02 if method != "auto" and isinstance(temperature, Cooling) else 0.1  # Euler's own error
    theta, _ = model.unpack(sc.simulate(model, 4.03, times=[4.03], method=method, step=step).state)
    standard_error = math.sqrt(2 / n_agents)
    assert theta.var().item() == pytest.approx(2 * heat, rel=4 * standard_error)


def r_of_infinitely_many(method, step, monkeypatch):
    """r(5) under our own step, without any sampling.

    Each class is a density on a grid of angles, and ξ takes the nodes of a Gauss–Hermite rule. After a step,
    the density is put back on the grid by its Fourier modes.
    """
    n_angles = (
        80  # the density is never narrower than a turn, 0.2 radians, so the rest of its modes are 1e-14
    )
    grid = 2 * np.pi * np.arange(n_angles) / n_angles
    modes = np.arange(n_angles // 2)
    nodes, shares = special.roots_hermitenorm(round(600 * step))  # enough for the highest mode of a turn
    theta = np.array(PHI)[:, None]
    density = np.ones((4, 1))

    for _ in range(round(5 / step)):
        shape = (*density.shape, len(nodes))

        def spread_out(values, shape=shape):
            return np.broadcast_to(values, shape).ravel().copy()

        weight = np.array(WEIGHT)[:, None, None] * density[..., None] * shares / shares.sum()
        rho, phi = (spread_out(np.array(each)[:, None, None]) for each in (RHO, PHI))
        model = sc.AgentModel(
            sc.Population(rho, phi, weight.ravel()), sc.GlobalCoupling(1.5), temperature=0.2
        )
        xi = torch.from_numpy(spread_out(nodes))
        monkeypatch.setattr(Diffusion, "normals", lambda *_, xi=xi: xi)
        options = {"method": method, "step": step, "engine": "torchdiffeq"}
        run = sc.simulate(model, step, times=[step], initial=spread_out(theta[..., None]), **options)

        powers = np.vander(np.exp(1j * run.state.numpy()), len(modes), increasing=True)
        Z = (weight.reshape(4, 1, -1) @ powers.reshape(4, -1, len(modes)))[:, 0] / np.array(WEIGHT)[:, None]
        density = np.fft.irfft(Z.conj(), n_angles).clip(min=0)
        theta = grid
    return run.r.item()


@pytest.mark.parametrize(("method", "biases"), [("auto", [7.6e-5, 1.9e-5]), ("euler", [-7.2e-3, -3.3e-3])])
@pytest.mark.filterwarnings("ignore:step=0.2 is too long")
def test_the_default_step_has_weak_order_two_and_eulers_has_one(method, biases, monkeypatch):
    found = [r_of_infinitely_many(method, step, monkeypatch) - R_AT_5 for step in (0.2, 0.1)]
    assert found == pytest.approx(biases, rel=0.03)  # they are known to two digits


@pytest.mark.filterwarnings("ignore:step=0.2 is too long")
def test_the_step_for_a_users_equations_has_weak_order_two(monkeypatch):
    coarse, fine = (r_of_infinitely_many("midpoint", step, monkeypatch) - R_AT_5 for step in (0.2, 0.1))
    assert coarse / fine == pytest.approx(4, rel=0.1)


# What a path depends on.


@pytest.mark.parametrize("method", ["auto", "euler", "rk4", "midpoint"])
@pytest.mark.parametrize("temperature", [0.3, PiecewiseLinear([0.12, 0.33], [0.5, 0.1])])
def test_the_engines_give_a_users_coupling_one_path(method, temperature):
    model = agents(temperature, Pulse([1, 2], 3, 0.21, 0.06), Ring)
    options = {"times": [0.17, 0.5], "method": method, "seed": [[3], [4]], "keep_states": True}
    ours = sc.simulate(model, 0.5, **options)
    reference = sc.simulate(model, 0.5, engine="torchdiffeq", **options)
    assert ours.engine == "batched"
    torch.testing.assert_close(ours.states, reference.states, rtol=0, atol=1e-12)
    torch.testing.assert_close(ours.z, reference.z, rtol=0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:step=0.05 is too long")
def test_the_engines_agree_on_strong_convictions():
    stiff = sc.AgentModel(sc.Population([300, 20, 0, 1], PHI), Ring(1), temperature=2)
    ours, reference = (sc.simulate(stiff, 1, times=[1], engine=engine) for engine in ("auto", "torchdiffeq"))
    torch.testing.assert_close(ours.state, reference.state, rtol=0, atol=1e-12)


@pytest.mark.parametrize("engine", ["auto", "batched", "torchdiffeq"])
def test_a_member_is_what_it_would_be_alone_whatever_is_recorded(engine):
    temperatures = [0.4, 0, 0.1]
    seeds = [5, 2]
    model = agents(np.array(temperatures)[:, None])
    together = sc.simulate(model, 0.5, times=[0.013, 0.27, 0.5], step=0.1, seed=seeds, engine=engine)
    assert together.to_xarray().r.dims == ("time", "temperature", "seed")
    for row, column in np.ndindex(3, 2):
        alone = sc.simulate(agents(temperatures[row]), 0.5, times=[0.5], step=0.1, seed=seeds[column])
        tolerance = 1e-12 if temperatures[row] else 1e-8  # without noise the steps are adaptive
        torch.testing.assert_close(together.state[row, column], alone.state, rtol=0, atol=tolerance)
    assert (together.state[0, 0] - together.state[0, 1]).abs().min() > 1e-3


@pytest.mark.parametrize("options", [{}, {"method": "euler", "step": 0.1}, {"method": "mobius", "step": 0.1}])
def test_a_temperature_of_zero_is_no_noise(options):
    plain = sc.simulate(agents(None), 60, **options)
    for temperature in 0, [0, 0.2]:
        run = sc.simulate(agents(temperature), 60, **options)
        assert torch.equal(run.z.reshape(len(run.t), -1)[:, 0], plain.z)
        assert run.status.flat[0] == plain.status


def test_identical_agents_go_their_own_ways():
    twins = sc.AgentModel(sc.Population(1, np.zeros(200)), sc.GlobalCoupling(1), temperature=0.1)
    assert len(sc.simulate(twins, 40).state.unique()) == 200


def test_a_subclass_gets_the_noise_with_its_own_drift():
    class Spinning(sc.AgentModel):
        def forward(self, t, theta):
            return torch.ones_like(theta)

    free = sc.Population(0, PHI)
    spun = sc.simulate(Spinning(free, sc.GlobalCoupling(0), temperature=[0.3, 0.6]), 2).state
    plain = sc.simulate(sc.AgentModel(free, sc.GlobalCoupling(0), temperature=[0.3, 0.6]), 2).state
    torch.testing.assert_close(spun, plain + 2)


@pytest.mark.parametrize("method", ["auto", "euler"])
def test_gradients_follow_the_path(method):
    def r(K, temperature, grad=False):
        model = agents(Ramp(temperature, 0, 0.8), K)
        return sc.simulate(model, 1.03, times=[0.5, 1.03], method=method, step=0.1, grad=grad).r.sum()

    K, temperature = (nn.Parameter(torch.tensor(value, dtype=torch.float64)) for value in (1.5, 0.3))
    found = torch.autograd.grad(r(K, temperature, grad=True), [K, temperature])
    h = 1e-6
    expected = [(r(1.5 + h, 0.3) - r(1.5 - h, 0.3)) / (2 * h), (r(1.5, 0.3 + h) - r(1.5, 0.3 - h)) / (2 * h)]
    torch.testing.assert_close(list(found), expected, rtol=1e-6, atol=0)


# The parameter.


def test_a_temperature_can_be_given_later_and_is_saved():
    model = agents(None)
    assert model.temperature == 0 and "temperature" not in model.state_dict()
    with pytest.raises(InputError, match="temperature"):
        model.temperature = -1
    assert model.temperature == 0
    model.temperature = 0.2
    loaded = agents(1.0)
    loaded.load_state_dict(model.state_dict())
    expected = sc.simulate(agents(0.2), 1).state
    for each in model, loaded, pickle.loads(pickle.dumps(model)):
        assert torch.equal(sc.simulate(each, 1).state, expected)


def test_a_subclass_may_keep_something_else_under_that_name():
    class Older(sc.AgentModel):
        def __init__(self, population, coupling):
            super().__init__(population, coupling)
            self.temperature = 5.0

    plain = agents(None)
    assert torch.equal(sc.simulate(Older(plain.population, plain.coupling), 1).z, sc.simulate(plain, 1).z)


def learnt(values):
    return nn.Parameter(torch.tensor(values, dtype=torch.float64))


PEOPLE = sc.Population(RHO, PHI)
FOUR_CLASSES = sc.Population.quadrature(sc.orientation.Quadrimodal(0.5), sc.conviction.Constant(1))
MISTAKES = {
    "'T'.*is called temperature": lambda: sc.AgentModel(PEOPLE, Ring(1), T=0.1),
    "temperature.*at least 0|temperature.*negative": lambda: agents([0.1, -0.1]),
    "temperature is negative.*at t = ": lambda: sc.simulate(agents(Ramp(0.1, -0.1, 1)), 1),
    "'dopri5' is adaptive.*step=0.05": lambda: sc.simulate(agents(0.1), 1, method="dopri5"),
    "needs a smooth path": lambda: sc.simulate(agents(0.1), 1, method="explicit_adams", step=1e-4),
    "rtol and atol have no effect": lambda: sc.simulate(agents(0.1), 1, rtol=1e-3),
    "is for agents with a temperature": lambda: sc.simulate(agents(None), 1, method="euler_maruyama"),
    r"unstable for euler(.|\n)*Set step=0.01\.": lambda: sc.simulate(agents(0.1, 100), 1, method="euler"),
    "too large for the noise": lambda: sc.simulate(agents(0.1), 1, seed=2**64),
    "OttAntonsen holds only.*FokkerPlanck": lambda: sc.OttAntonsen(PEOPLE, Ring(1), temperature=0.1),
    "takes no temperature": lambda: setattr(sc.OttAntonsen(PEOPLE, Ring(1)), "temperature", 0.1),
    "cannot get a gradient where it is 0": lambda: sc.simulate(agents(learnt([0, 0.1])), 1, grad=True),
    "fit needs.*FokkerPlanck": lambda: sc.fit(agents(0.1), {"t": [1, 2, 3], "r": [0.3, 0.4, 0.4]}, "K"),
    "intervene needs.*FokkerPlanck": lambda: sc.intervene(agents(0.1), target=0.5),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_named(words):
    with pytest.raises(InputError, match=words):
        MISTAKES[words]()


DOUBTS = {
    "too long for a temperature of 10.*step=0.02": lambda: sc.simulate(agents(10), 1),
    "pull of up to 102.*step=0.002": lambda: sc.simulate(agents(0.5, K=100), 0.1),
    "temperature fell below 0": lambda: sc.simulate(agents(Freezing()), 1),
    "odeint follows only the drift": lambda: odeint(agents(0.1), PEOPLE.phi, torch.tensor([0, 0.1])),
    "same noise again": lambda: sc.simulate(agents(0.1), 1, initial=sc.simulate(agents(0.1), 1).state),
    "4 noisy people": lambda: sc.simulate(sc.AgentModel(FOUR_CLASSES, Ring(1), temperature=0.1), 0.1),
}


@pytest.mark.parametrize("words", DOUBTS)
def test_a_run_that_would_mislead_draws_a_warning(words):
    with pytest.warns(ResultWarning, match=words):
        DOUBTS[words]()


@pytest.mark.filterwarnings("error")
def test_sound_runs_draw_none():
    first = sc.simulate(agents(0.1), 1)
    sc.simulate(agents(0.1), 1, initial=first.state, seed=1)
    sc.simulate(agents(0.1), 1, engine="torchdiffeq")
    odeint(agents(0), PEOPLE.phi, torch.tensor([0, 0.1]))
    one_zealot = sc.Population([5000] + [1] * 99, 0)
    sc.simulate(sc.AgentModel(one_zealot, sc.GlobalCoupling(1), temperature=0.1), 1)


def test_the_warning_on_strong_convictions_is_right_and_its_step_mends_them():
    n_agents = 20_000
    model = sc.AgentModel(sc.Population(40, np.zeros(n_agents)), sc.GlobalCoupling(0), temperature=0.5)
    exact = 0.5 / 40 * (1 + 0.5 / 80)  # the variance of a von Mises law, to second order
    rel = 4 * math.sqrt(2 / n_agents)
    with pytest.warns(ResultWarning, match="jitter 45% too little.*step=0.005"):
        assert sc.simulate(model, 1, times=[1]).state.var() == pytest.approx(0.55 * exact, rel=rel)
    assert sc.simulate(model, 1, times=[1], step=0.005).state.var() == pytest.approx(exact, rel=rel)
