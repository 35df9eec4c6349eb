"""`FokkerPlanck` as a model: its equations, its modes, and what it refuses."""

import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import ive
from torchdiffeq import odeint

import sctorch as sc
from sctorch.core.members import Picking
from sctorch.core.parameters import with_parameters
from sctorch.core.von_mises import responses
from sctorch.errors import InputError, ResultWarning, TruncationWarning, on_command_line
from sctorch.models.responding import Lagging

PEOPLE = sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], [0.4, 0.3, 0.2, 0.1])
ONE = sc.Population(1, [0.0])
ZERO = torch.zeros((), dtype=torch.float64)


def noisy(temperature=0.2, K=1.5, population=PEOPLE, **options):
    return sc.FokkerPlanck(population, sc.GlobalCoupling(K), temperature, **options)


class Hidden(sc.Coupling):
    """It is strong only at middling r, where no trial of it looks."""

    def forward(self, t, phasors, population):
        z = population.mean(phasors)
        return (self.K * z * (1 + 12 * torch.exp(-(((z.abs() - 0.6) / 0.1) ** 2))))[..., None]


def test_plain_odeint_gives_the_reference_trajectory():
    model = noisy()
    states = odeint(model, model.initial_state(), ZERO.new_tensor([0, 1]), rtol=1e-8, atol=1e-8)
    assert model.order_parameter(states[-1]).abs().item() == pytest.approx(0.32537445, abs=1e-8)


@pytest.mark.parametrize("kappa, modes", [(1, 13), (10, 26), (100, 67), (1000, 198)])
def test_the_modes_follow_from_the_strongest_pull(kappa, modes):
    model = noisy(3.5 / kappa)
    assert model.modes == modes and model.initial_state().shape == (4, modes, 2)
    assert ive(modes, kappa) / ive(0, kappa) < 1e-8


@given(st.floats(0, 3.5), st.floats(-3, 3), st.floats(0.01, 2))
def test_a_class_rests_in_the_von_mises_density(pull, angle, T):
    model = noisy(T, K=0, population=sc.Population(pull, [angle]))
    state = model.resting_state(model.anchor_pull(ZERO))
    k = np.arange(1, model.modes + 1)
    exact = ive(k, pull / T) / ive(0, pull / T) * np.exp(1j * k * angle)
    assert np.allclose(torch.view_as_complex(state)[0], exact, rtol=0, atol=1e-8)
    assert model(ZERO, state).abs().max() < 1e-13


@pytest.mark.parametrize("T, rate", [(0.1, 0.24583507), (0.25, 0.25035984), (0.5, 0.25165760)])
def test_the_jacobian_has_the_known_growth_rate(T, rate):
    model = noisy(T, K=2.5, population=sc.Population(1, np.array([1, 3, 5, 7]) * math.pi / 4))
    state = model.resting_state(model.anchor_pull(ZERO))
    jacobian = torch.autograd.functional.jacobian(lambda state: model(ZERO, state), state, vectorize=True)
    rates = np.linalg.eigvals(jacobian.reshape(state.numel(), -1))
    assert rates.real.max() == pytest.approx(rate, abs=1e-8)


def test_the_lags_of_a_class_have_its_responses_at_any_frequency():
    pulls = sc.Population(np.r_[0, np.geomspace(0.1, 300, 12)], 0.0)
    model = noisy(1.0, K=0, population=pulls)
    lagging = Lagging(model, model.resting_state(model.anchor_pull(ZERO)), ZERO, is_mutual=False)
    for frequency in 0, 0.3, 1, 3, 30:
        rate = 1j * frequency * (1 + pulls.rho)
        across, along = responses(pulls.rho, 1.0, rate)
        fitted = (lagging.gains * lagging.rates / (lagging.rates + rate[:, None, None])).sum(-2)
        error = (fitted - torch.stack([along, across], -1)).abs() / responses(pulls.rho, 1.0)[0][:, None]
        assert error.max() < (2e-3 if frequency else 1e-12)


@pytest.mark.parametrize("T", [0.5, 0.005])
def test_a_start_at_one_angle_is_right_at_once_and_brings_no_warning(T, recwarn):
    """Its last modes are of size 1. The peer has three times as many, and is exact in time."""
    model = noisy(T, K=0, population=ONE)
    times = [0.01, 0.3, 1, 3]
    k = np.arange(3 * model.modes)
    generator = np.diag(k[1:] / 2, -1) - np.diag(k[:-1] / 2, 1) - np.diag(T * k**2)
    for theta in 1.5, math.pi:
        exact = [(expm(t * generator) @ np.exp(1j * k * theta))[1] for t in times]
        run = sc.simulate(model, 3, times=times, initial=model.initial_state(theta))
        assert np.allclose(run.z, exact, rtol=0, atol=1e-8)
    assert not recwarn.list


def test_the_modes_follow_the_parameters_unless_they_are_fixed():
    model = noisy()
    first_state = model.initial_state(1.0)
    model.temperature = 0.01
    assert model.modes == noisy(0.01).modes == pickle.loads(pickle.dumps(model)).modes
    from_fewer = sc.simulate(model, 3, times=[3], initial=first_state)
    torch.testing.assert_close(
        from_fewer.z, sc.simulate(model, 3, times=[3], initial=model.initial_state(1.0)).z
    )

    model.coupling.K = 9
    assert model.modes == noisy(0.01, K=9).modes
    assert with_parameters(model, {"temperature": 1}).modes == noisy(1, K=9).modes
    restored = noisy(1, K=0)
    restored.load_state_dict(model.state_dict())
    assert restored.modes == model.modes

    batch = noisy([1, 0.01])
    assert batch.select_members(Picking(batch.batch_shape, np.array([0]))).modes == batch.modes
    assert noisy().fitted_to([noisy(), noisy(0.01)]).modes == noisy(0.01).modes
    assert with_parameters(noisy(modes=30), {"temperature": 1}).modes == 30


def test_the_modes_serve_the_whole_of_a_schedule():
    assert noisy(sc.schedule.PiecewiseLinear([0, 5, 9], [1, 0.02, 1])).modes == noisy(0.02).modes
    assert noisy(K=sc.schedule.PiecewiseLinear([0, 50], [0, 20])).modes == noisy(K=20).modes

    def cooling(t):
        return 0.2 / (1 + 90 * t)

    cooling.breaks = ()
    assert sc.simulate(noisy(cooling), 0.1, times=[0.1]).state.shape[-2] == noisy(0.02).modes


def test_a_run_that_meets_a_stronger_pull_starts_again_or_says_so(recwarn):
    pair = sc.Population(0.3, [-1.2, 1.2])
    model = sc.FokkerPlanck(pair, Hidden(K=2), 0.2)
    run = sc.simulate(model, 1, times=[1])
    ample = sc.simulate(sc.FokkerPlanck(pair, Hidden(K=2), 0.2, modes=120), 1, times=[1])
    assert run.state.shape[-2] > model.modes and not recwarn.list
    torch.testing.assert_close(run.z, ample.z, rtol=0, atol=1e-8)
    with pytest.warns(TruncationWarning, match=r"modes=28 was too few.*Set modes=\d+"):
        sc.simulate(sc.FokkerPlanck(pair, Hidden(K=2), 0.2, modes=28), 1, times=[1])


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "step": 0.02}])
def test_a_warning_of_few_modes_does_not_understate_the_error(options):
    with pytest.warns(TruncationWarning, match="the last mode is 4e-04"):
        few = sc.simulate(noisy(0.2, K=0, modes=13), 1, initial=noisy().initial_state(0.0), **options)
    many = sc.simulate(noisy(0.2, K=0), 1, initial=noisy().initial_state(0.0))
    assert (few.z - many.z).abs().max() < 4e-4


def test_a_subclass_that_sharpens_its_classes_gets_more_modes():
    class Cooled(sc.FokkerPlanck):
        def forward(self, t, state):
            k = torch.arange(1, state.shape[-2] + 1)[:, None]
            return super().forward(t, state) + 0.9 * self.temperature * k**2 * state

    model = Cooled(ONE, sc.GlobalCoupling(0), 1.0)
    start = noisy(0.1, K=0, population=ONE, modes=model.modes).resting_state(model.anchor_pull(ZERO))
    at_rest = sc.simulate(model, 1e-3, initial=start)
    assert at_rest.state.shape[-2] > model.modes


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: noisy(0), "is 0.*OttAntonsen"),
        (lambda: noisy([0.1, 0]), "is 0.*OttAntonsen"),
        (lambda: noisy(None), "needs a temperature.*OttAntonsen"),
        (
            lambda: noisy(sc.schedule.PiecewiseLinear([0, 5], [1, 0])),
            "is 0 at t = 5.*end above 0.*AgentModel",
        ),
        (lambda: setattr(noisy(), "temperature", 0), "is 0.*OttAntonsen"),
        (lambda: noisy(-0.1), "is -0.1.*above 0"),
        (lambda: sc.simulate(noisy(lambda t: 1 - t), 1.7), "is -0.* at t"),
        (lambda: noisy(0.01, modes=8), "too few.*modes=120"),
        (lambda: sc.sweep(with_parameters(noisy(modes=30), {"temperature": 0.01})), "too few.*modes=120"),
        (lambda: noisy(modes=0), "modes"),
        (lambda: noisy(modes=2.5), "modes"),
        (lambda: noisy(1e-9, modes=100), "would need.*OttAntonsen.*AgentModel"),
        (lambda: noisy(1e-9).initial_state(), "would need.*OttAntonsen.*AgentModel"),
        (lambda: sc.simulate(noisy(1e-320), 1), "would need.*OttAntonsen.*AgentModel"),
        (
            lambda: sc.sweep(noisy([1e-4] * 10**4, population=sc.Population(1, np.zeros(10**4)))),
            "GB.*OttAntonsen",
        ),
        (lambda: sc.simulate(noisy(), 1, initial=torch.full((4, 32, 2), 3.0)), "no density"),
        (lambda: sc.simulate(noisy(), 1, initial=noisy([1] * 4).initial_state()[..., 0, :]), "initial_state"),
        (lambda: sc.simulate(noisy(), 1, method="rk4", step=0.05), "unstable.*last of the modes"),
    ],
)
def test_bad_input_names_what_to_use(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_errors_name_the_keys_on_the_command_line():
    with on_command_line():
        with pytest.raises(InputError, match="model=ott_antonsen"):
            noisy(0)
        with pytest.raises(InputError, match="model.modes=120"):
            noisy(0.01, modes=8)


def test_a_coupling_that_hears_a_second_mode_is_warned_of(recwarn):
    class Squared(sc.Coupling):
        def forward(self, t, phasors, population):
            return population.mean(phasors**2)[..., None]

    class Triadic(sc.Coupling):
        def forward(self, t, phasors, population):
            z = population.mean(phasors)[..., None]
            return z + z * z * z.conj()

    class Ring(sc.Coupling):
        def forward(self, t, phasors, population):
            return phasors.roll(1, -1)

    for kind in Triadic, Ring:
        sc.simulate(sc.FokkerPlanck(PEOPLE, kind(), 0.5), 0.01, times=[0.01])
    assert not recwarn.list
    with pytest.warns(ResultWarning, match="gives Squared only each class's mean"):
        sc.simulate(sc.FokkerPlanck(PEOPLE, Squared(), 0.5), 0.01, times=[0.01])


def test_a_variable_temperature_is_its_own_schedule(own):
    def cooling(t):
        return 0.05 + 0.45 * torch.exp(-40 * t)

    cooling.breaks = ()
    model = noisy(own.Relaxing(start=0.5, end=0.05, rate=40), K=0.5, population=sc.Population(0.5, [0, 2]))
    run = sc.simulate(model, 0.2, times=[0.2])
    opinions, values = model.unpack(run.state)
    assert opinions.shape[-2] > model.modes
    assert values["temperature"].item() == pytest.approx(cooling(ZERO + 0.2).item())
    scheduled = noisy(cooling, K=0.5, population=model.population)
    further = sc.simulate(model, 0.05, times=[0.05], initial=run.state)
    exact = sc.simulate(scheduled, 0.25, times=[0.2, 0.25]).z
    torch.testing.assert_close(torch.cat([run.z, further.z]), exact, rtol=0, atol=1e-8)


def test_results_show_the_modes_and_the_mean_phasors():
    run = sc.simulate(noisy([0.2, 0.5]), 1, times=[0, 1], keep_states=True)
    data = run.to_xarray()
    assert data["modes"].dims == ("time", "temperature", "agent", "mode")
    assert np.allclose(data["modes"].sel(time=0, mode=3), np.exp(3j * PEOPLE.phi.numpy()))
    assert np.allclose((data["modes"].sel(mode=1) * PEOPLE.weight.numpy()).sum("agent"), data["z"])
    assert np.allclose(run.to_frame()["theta"], data["theta"].sel(time=1).values.ravel())
