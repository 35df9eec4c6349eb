"""A user's own equations and variables, against SciPy on the same equations written out by hand."""

import math
import warnings

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.errors import ResultWarning

RHO = np.array([1, 0.5, 2, 1.2])
PHI = np.array([0.3, 1, 2.5, -2])
PEOPLE = sc.Population(RHO, PHI)
CAMPS = sc.Population(1, [0, math.pi])
TIMES = np.linspace(0, 6, 7)


def force(theta, K, rho=RHO):
    return rho * np.sin(PHI - theta) + K * np.sin(theta - theta[:, None]).mean(1)


def solved(velocity, start):
    return solve_ivp(velocity, (0, 6), start, "DOP853", TIMES, rtol=1e-12, atol=1e-12).y


def r_of(theta):
    return abs(np.exp(1j * theta).mean(0))


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
def test_fatigue_follows_scipy(kind, own):
    rates = [0.1, 0.6]
    run = sc.simulate(kind(PEOPLE, sc.GlobalCoupling(K=own.Fatigue(rate=rates))), 6, times=TIMES)
    data = run.to_xarray()
    for place, rate in enumerate(rates):
        y = solved(lambda t, y, rate=rate: [*force(y[:4], y[4]), -rate * (1 - r_of(y[:4])) * y[4]], [*PHI, 2])
        assert np.allclose(run.r[:, place], r_of(y[:4]), rtol=0, atol=1e-7)
        assert run.variables["K"][place].item() == pytest.approx(y[4, -1], abs=1e-7)
        assert np.allclose(data["K_in_time"].sel(rate=rate), y[4], rtol=0, atol=1e-7)


def test_inertia_follows_scipy(own):
    masses = [0.02, 3.0]
    run = sc.simulate(own.Inertial(PEOPLE, sc.GlobalCoupling(2), masses), 6, times=TIMES, keep_states=True)
    data = run.to_xarray()
    assert "alpha" not in data
    for mass in masses:
        y = solved(lambda t, y, mass=mass: [*y[4:], *(force(y[:4], 2) - y[4:]) / mass], [*PHI, 0, 0, 0, 0])
        assert np.allclose(data["r"].sel(mass=mass), r_of(y[:4]), rtol=0, atol=1e-7)
        assert np.allclose(data["state"].sel(mass=mass).isel(state_1=1).T, y[4:], rtol=0, atol=1e-7)


def test_a_conviction_factor_for_each_agent_follows_scipy(own):
    last = np.array([0, 1, 0.5, 2])
    factor = sc.schedule.PerAgent(sc.schedule.Ramp(1, last, 6))
    run = sc.simulate(sc.AgentModel(PEOPLE, sc.GlobalCoupling([1, 2, 3, 4]), factor), 6, times=TIMES)
    theta = solved(lambda t, theta: force(theta, 2, RHO * (1 + (last - 1) * t / 6)), PHI)
    assert np.allclose(run.to_xarray()["r"].sel(K=2), r_of(theta), rtol=0, atol=1e-7)

    run = sc.simulate(sc.AgentModel(PEOPLE, sc.GlobalCoupling([1, 2]), own.Resolve(strain=3)), 6, times=TIMES)
    y = solved(
        lambda t, y: [*force(y[:4], 2, RHO * y[4:]), *(1 - y[4:] - 3 * (1 - np.cos(y[:4] - PHI)) * y[4:])],
        [*PHI, 1, 1, 1, 1],
    )
    assert np.allclose(run.variables["conviction_factor"][1], y[4:, -1], rtol=0, atol=1e-7)


def test_a_plain_factor_as_long_as_the_population_stays_a_batch_and_says_so():
    model = sc.AgentModel(PEOPLE, sc.GlobalCoupling(2), sc.schedule.Ramp(1, [0, 1, 0.5, 2], 6))
    with pytest.warns(ResultWarning, match="PerAgent"):
        assert sc.simulate(model, 1).status.shape == (4,)


def test_a_stiff_model_settles_and_refuses_an_unstable_step(own):
    model = own.Inertial(CAMPS, sc.GlobalCoupling(2), mass=0.03)
    assert sc.sweep(model).status == "settled"
    with pytest.raises(ValueError, match="step=0.1 is unstable.*own equations"):
        sc.simulate(model, 1, method="euler", step=0.1)


def test_a_variable_that_strengthens_the_coupling_settles_and_outgrows_a_fixed_step(own):
    model = sc.AgentModel(CAMPS, sc.GlobalCoupling(own.Relaxing(start=0.1, end=8, rate=2)))
    steady = sc.sweep(model)
    assert steady.status == "settled" and steady.r.item() == pytest.approx(math.sqrt(1 - 1 / 64), abs=1e-9)
    with pytest.warns(ResultWarning, match="has become unstable"):
        sc.simulate(model, 20, method="euler", step=0.4, kick=0.01)


def test_a_slow_variable_does_not_pass_for_rest(own):
    model = sc.AgentModel(PEOPLE, sc.GlobalCoupling(own.Relaxing(start=1, end=2, rate=1e-8)))
    assert sc.simulate(model, 100).status == "unsettled"


def test_a_variable_that_reads_t_is_a_schedule():
    class Drifting(sc.Variable):
        def initial(self, population):
            return 1

        def forward(self, t, value, phasors, population):
            return 1.0 if t < 2 else 0.0

    with pytest.raises(ValueError, match="Drifting, whose forward reads t"):
        sc.sweep(sc.AgentModel(PEOPLE, sc.GlobalCoupling(Drifting())))
    run = sc.simulate(sc.AgentModel(PEOPLE, sc.GlobalCoupling(Drifting(breaks=[2]))), 5)
    assert run.variables["K"].item() == pytest.approx(3, abs=1e-9)


def test_a_subclass_of_a_built_in_model_may_change_its_state(own):
    members = {
        name: vars(own.Inertial)[name]
        for name in ("state_shape", "initial_state", "phasors", "turn", "forward")
    }
    heir = type("Heir", (sc.AgentModel,), members)(PEOPLE, sc.GlobalCoupling(2), mass=1)
    run = sc.simulate(heir, 2, kick=0.1, keep_states=True)
    assert torch.equal(run.z, sc.simulate(own.Inertial(PEOPLE, sc.GlobalCoupling(2), 1), 2, kick=0.1).z)
    assert run.to_xarray()["theta"].shape == (201, 4)


def test_a_users_parameter_can_be_fitted(own):
    truth = sc.simulate(own.Inertial(PEOPLE, sc.GlobalCoupling(2), mass=1.3), 4, times=np.linspace(0.5, 4, 8))
    guess = own.Inertial(PEOPLE, sc.GlobalCoupling(2), mass=1)
    with warnings.catch_warnings(action="ignore"):
        fit = sc.fit(guess, {"t": truth.t, "r": truth.r}, "mass", bounds={"mass": (0.5, 3)}, starts=1)
    assert fit.estimates["mass"].item() == pytest.approx(1.3, abs=1e-4)


@pytest.mark.parametrize("member", ["state_shape", "initial_state", "phasors", "turn", "forward"])
def test_a_model_that_leaves_a_member_out_is_told_which(member, own):
    members = {
        name: value for name, value in vars(own.Cartesian).items() if name != member and name[0] != "_"
    }
    with pytest.raises(ValueError, match=f"Partial does not define {member}\\."):
        type("Partial", (sc.Model,), members)(PEOPLE, sc.GlobalCoupling())


@pytest.mark.parametrize(
    "member, mistake, message",
    [
        ("forward", lambda self, t, state: state[..., 0], r"forward returned shape \(4,\).*\(4, 2\)"),
        ("forward", lambda self, t, state: state.numpy(), "forward returned a ndarray"),
        ("forward", lambda self, t, state: state + 0j, "forward returned torch.complex128.*real"),
        ("phasors", lambda self, state: state, "phasors returned torch.float64.*complex"),
        ("turn", lambda self, state, angles: state + angles, "turn fails on a state of shape"),
        ("turn", lambda self, state, angles: state, "turn changes nothing"),
        ("phasors", lambda self, state: torch.exp(1j * state[:, 0]), "phasors must index with"),
        ("forward", lambda self, state: state, r"forward must be a function of \(t, state\)"),
        ("state_shape", lambda self: (4, 2), "state_shape must be a @property"),
        ("__init__", lambda self, *arguments: torch.nn.Module.__init__(self), "__init__ must call super"),
        ("initial_state", lambda self, theta=None: self.population.phi, "initial_state returned shape"),
        ("initial_state", lambda self, theta=None: torch.zeros(4, 2), "initial_state is torch.float32"),
    ],
)
def test_a_member_that_returns_the_wrong_thing_is_named(member, mistake, message, own):
    kind = type("Wrong", (own.Inertial,), {member: mistake})
    with pytest.raises(ValueError, match=f"Wrong.{message}"):
        sc.simulate(kind(PEOPLE, sc.GlobalCoupling(), 1), 1)


def test_a_parameter_without_an_axis_for_the_agents_is_caught_even_if_the_sizes_agree():
    class Careless(sc.Coupling):
        def forward(self, t, phasors, population):
            return self.K * phasors.roll(1, -1)

    for K in [1, 2, 3], [1, 2, 3, 4]:
        with pytest.raises(ValueError, match=r"Careless.*(?s:.*)self.K\[..., None\]"):
            sc.simulate(sc.AgentModel(PEOPLE, Careless(K)), 1)


def test_mistakes_in_variables_and_keywords_are_named(own):
    class Aimless(sc.Variable):
        def initial(self, population):
            return 1

    class Wide(Aimless):
        def forward(self, t, value, phasors, population):
            return phasors.real

    with pytest.raises(ValueError, match="Aimless does not define forward"):
        Aimless()
    with pytest.raises(ValueError, match=r"Wide.forward returned shape \(4,\) for a value of shape \(\)"):
        sc.simulate(sc.AgentModel(PEOPLE, sc.GlobalCoupling(Wide())), 1)
    with pytest.raises(ValueError, match="K of GlobalCoupling is one number"):
        sc.simulate(sc.AgentModel(PEOPLE, sc.GlobalCoupling(own.Resolve(strain=1))), 1)
    with pytest.raises(ValueError, match="Fatigue reads self.rate, which it does not have"):
        sc.simulate(sc.AgentModel(PEOPLE, sc.GlobalCoupling(own.Fatigue())), 1)
    with pytest.raises(ValueError, match="Relaxing reads self.start"):
        sc.AgentModel(PEOPLE, sc.GlobalCoupling(own.Relaxing()))
    with pytest.raises(ValueError, match="K is the class Fatigue"):
        sc.GlobalCoupling(own.Fatigue)
    with pytest.raises(ValueError, match="by name"):
        own.Fatigue(0.1)
    with pytest.raises(ValueError, match="AgentModel has no parameter 'mass'"):
        sc.AgentModel(PEOPLE, sc.GlobalCoupling(), mass=1)


def test_a_coupling_that_never_uses_K_draws_a_warning_only_when_K_is_swept(own):
    with pytest.warns(ResultWarning, match="K has several values, but Deaf never uses it"):
        sc.sweep(sc.AgentModel(PEOPLE, own.Deaf(K=[1, 2])))
    with warnings.catch_warnings(action="error"):
        sc.simulate(sc.AgentModel(PEOPLE, own.Deaf(K=1)), 1)
        sc.simulate(sc.AgentModel(PEOPLE, own.Cubic(K=[1, 2], K3=1)), 1)


def test_members_that_mix_only_once_they_move_are_caught(own):
    class Dragged(own.Inertial):
        def forward(self, t, state):
            return super().forward(t, state) - (state[..., 1] ** 2).mean() * state

    with pytest.raises(ValueError, match="Dragged lets the members of a batch hear each other"):
        sc.simulate(Dragged(PEOPLE, sc.GlobalCoupling([1, 5]), 1), 1)


def test_unpack_parts_the_opinions_from_the_variables(own):
    model = own.Inertial(PEOPLE, sc.GlobalCoupling(own.Relaxing(start=1, end=1, rate=0)), mass=1)
    run = sc.simulate(model, 1, times=[1], record={"opinions": lambda t, state: model.unpack(state)[0]})
    plain = sc.simulate(own.Inertial(PEOPLE, sc.GlobalCoupling(1), mass=1), 1)
    torch.testing.assert_close(run.records["opinions"][0], plain.state, rtol=0, atol=1e-7)
    assert model.unpack(run.state)[1] == {"K": 1}


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
def test_a_subclass_that_changes_the_pull_is_not_taken_for_the_built_in_model(kind):
    class Biased(kind):
        def pull(self, t, phasors):
            return super().pull(t, phasors) + 0.5j

    run = sc.simulate(Biased(PEOPLE, sc.GlobalCoupling(2)), 6, times=TIMES)
    theta = solved(lambda t, theta: force(theta, 2) + 0.5 * np.cos(theta), PHI)
    assert np.allclose(run.r, r_of(theta), rtol=0, atol=1e-7)
