"""`simulate` and `sweep` of `FokkerPlanck`, against methods that share nothing with its engine."""

import math

import networkx as nx
import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ive

import sctorch as sc
from sctorch.errors import DivergedWarning, InputError, UnstableWarning

RHO = np.array([1, 0.5, 2, 1.5])
PHI = np.array([0.3, 2, -2.5, -1])
WEIGHT = np.array([0.4, 0.3, 0.2, 0.1])
PEOPLE = sc.Population(RHO, PHI, WEIGHT, group=[0, 0, 1, 1])
CAMPS = sc.Population(1, [0, math.pi])
CLUSTERS = sc.Population(1, np.array([1, 3, 5, 7]) * math.pi / 4)
RIVALS = sc.Population(1, [0, math.pi, 0, math.pi], group=[0, 0, 1, 1])


class Everyone(sc.Coupling):
    def forward(self, t, phasors, population):
        return (self.K * population.mean(phasors))[..., None]


def noisy(temperature=0.2, K=1.5, population=PEOPLE, **options):
    return sc.FokkerPlanck(population, sc.GlobalCoupling(K), temperature, **options)


def on_a_grid(field, temperature, times, factor=lambda t: 1):
    """z by the equation for the densities on 64 angles, from wrapped Cauchy spreads of radius ½."""
    theta = np.arange(64) * math.tau / 64
    u = np.exp(1j * theta)
    gap = theta[:, None] - theta + np.eye(64)
    derivative = (1 - np.eye(64)) * (-1.0) ** np.subtract.outer(range(64), range(64)) / np.tan(gap / 2) / 2

    def velocity(t, flat):
        density = flat.reshape(4, 64)
        H = factor(t) * RHO * np.exp(1j * PHI) + field(t, (density * u).mean(1))
        flux = (H[:, None] * u.conj()).imag * density - temperature(t) * density @ derivative.T
        return -(flux @ derivative.T).ravel()

    start = 0.75 / abs(u - 0.5 * np.exp(1j * PHI[:, None])) ** 2
    densities = solve_ivp(velocity, (0, times[-1]), start.ravel(), t_eval=times, rtol=1e-10, atol=1e-10).y
    return WEIGHT @ (densities.reshape(4, 64, -1) * u[:, None]).mean(1)


def test_the_reference_trajectory():
    run = sc.simulate(noisy(), 5, times=[1, 5])
    assert run.engine == "hierarchy" and run.status == "unsettled"
    assert run.r.tolist() == pytest.approx([0.32537445, 0.42079820], abs=1e-8)
    steady = sc.sweep(noisy())
    assert steady.status == "settled" and steady.r.item() == pytest.approx(0.56217346, abs=1e-8)


BLOCKS = np.array([[1, 0.5j], [-0.7, 2]])
RING = nx.cycle_graph(4)
FIELDS = {
    "blocks": (sc.BlockCoupling(BLOCKS), lambda t, u: BLOCKS.repeat(2, 0).repeat(2, 1) @ (WEIGHT * u)),
    "network": (sc.NetworkCoupling(RING, 2), lambda t, u: nx.to_numpy_array(RING) @ u),
    "own": (Everyone(1.5), lambda t, u: 1.5 * WEIGHT @ u),
}


@pytest.mark.parametrize("name", FIELDS)
def test_it_solves_the_equation_for_the_density(name):
    coupling, field = FIELDS[name]
    people = sc.Population(RHO, PHI) if name == "network" else PEOPLE
    model = sc.FokkerPlanck(people, coupling, 0.2)
    times = [0, 0.37, 2]
    run = sc.simulate(model, 2, times=times, initial=model.initial_state(radius=0.5), keep_states=True)
    z = model.phasors(run.states).numpy() @ WEIGHT
    assert np.allclose(z, on_a_grid(field, lambda t: 0.2, times), rtol=0, atol=1e-8)


@pytest.mark.parametrize("coupling", [sc.GlobalCoupling, Everyone])
def test_it_follows_schedules_of_the_temperature_the_coupling_and_the_convictions(coupling):
    knots = [0, 0.4, 0.9]
    T, K, factor = [0.2, 0.5, 0.1], [0, 3, 1], [1, 0.2, 1.2]
    schedules = [sc.schedule.PiecewiseLinear(knots, values) for values in (T, K, factor)]
    model = sc.FokkerPlanck(PEOPLE, coupling(schedules[1]), schedules[0], conviction_factor=schedules[2])
    run = sc.simulate(model, 1, times=[0.5, 1], initial=model.initial_state(radius=0.5))
    exact = on_a_grid(
        lambda t, u: np.interp(t, knots, K) * WEIGHT @ u,
        lambda t: np.interp(t, knots, T),
        [0.5, 1],
        lambda t: np.interp(t, knots, factor),
    )
    assert run.engine == "hierarchy" and np.allclose(run.z, exact, rtol=0, atol=2e-8)


def test_each_member_has_its_own_pulse():
    free = sc.Population(0, [0.0])  # then r = exp(−∫T)
    heat = sc.schedule.Pulse(0.1, [1.1, 2.1], start=np.array([[0.2], [0.45]]), duration=0.3)
    run = sc.simulate(noisy(heat, 0, free), 1, times=[0.5, 1])
    exact = [[[0.35, 0.65], [0.1, 0.15]], [[0.4, 0.7], [0.4, 0.7]]]
    assert np.allclose(-run.r.log(), exact, rtol=0, atol=1e-8)


def test_the_status_is_that_of_the_end_however_close_the_last_times_are():
    at_rest = sc.sweep(noisy()).state
    assert sc.simulate(noisy(), 1e-3, times=[1e-3 - 1e-15], initial=at_rest).status == "settled"
    late = sc.schedule.Pulse(1.5, 3, start=0.9999, duration=1)
    assert sc.simulate(noisy(K=late), 1, times=[1], initial=at_rest).status == "unsettled"


def test_a_hot_member_does_not_slow_a_cold_one():
    steady = sc.sweep(noisy([0.01, 1e4]))
    assert steady.status.tolist() == ["settled", "settled"]
    assert steady.z[1].item() == pytest.approx(WEIGHT @ (RHO * np.exp(1j * PHI)) / (2e4 - 1.5), rel=1e-6)


def test_a_jump_that_is_not_listed_is_found_wherever_it_falls_in_a_step():
    free = sc.Population(0, [0.0])  # then r = exp(−∫T)

    def warming(t):
        return 0.1 + 0.9 * (t > 0.99)

    warming.breaks = ()
    assert sc.simulate(noisy(warming, 0, free), 1, times=[1]).r.item() == pytest.approx(
        math.exp(-0.109), 1e-8
    )


def test_every_engine_gives_the_numbers_of_torchdiffeq_for_each_member():
    model = noisy([0.01, 0.03], K=np.array([[0.5], [2]]))
    options = {"times": [0.03, 0.1], "kick": 0.5}
    reference = sc.simulate(model, 0.1, engine="torchdiffeq", **options)
    for more in {"engine": "hierarchy"}, {"engine": "batched"}:
        run = sc.simulate(model, 0.1, **options, **more)
        torch.testing.assert_close(run.z_groups, reference.z_groups, rtol=0, atol=1e-8)
    assert sc.simulate(noisy(), 0.01, method="dopri5").engine == "batched"
    with pytest.raises(InputError, match="FokkerPlanck only"):
        sc.simulate(sc.AgentModel(PEOPLE, sc.GlobalCoupling(1)), 1, engine="hierarchy")


def test_a_member_does_not_depend_on_its_batch():
    T = [0.01, 0.3, 3]
    batch = sc.sweep(noisy(T, K=np.array([[0.5], [4]])))
    for row, column in (0, 2), (1, 0), (1, 1):
        alone = sc.sweep(noisy(T[column], K=[0.5, 4][row]))
        assert abs(batch.z[row, column] - alone.z) < 1e-9


def test_it_tends_to_ott_antonsen_in_proportion_to_the_temperature():
    exact = sc.OttAntonsen(PEOPLE, sc.GlobalCoupling(1.5))
    z = sc.simulate(exact, 3, times=[3], initial=exact.initial_state(radius=0.7)).z
    model = noisy([2e-3, 1e-3])
    gaps = sc.simulate(model, 3, times=[3], initial=model.initial_state(radius=0.7)).z[0] - z
    assert gaps.abs().max() < 1e-2 and abs(gaps[0] / gaps[1] - 2) < 0.03


def test_many_noisy_agents_follow_it_at_their_own_temperature_only():
    n_agents = 200_000
    crowd = sc.Population(*(values.repeat((n_agents * WEIGHT).round().astype(int)) for values in (RHO, PHI)))
    times = [1, 3, 5]
    agents = sc.simulate(sc.AgentModel(crowd, sc.GlobalCoupling(1.5), temperature=0.2), 5, times=times)
    right, wrong = (agents.z[:, None] - sc.simulate(noisy([0.2, 0.25]), 5, times=times).z).abs().amax(0)
    assert right < 4 / math.sqrt(n_agents) < wrong


@pytest.mark.parametrize("method", ["euler", "midpoint", "heun3", "rk4"])
@pytest.mark.parametrize("T", [0.003, 0.05, 2])
def test_the_longest_fixed_step_that_is_allowed_is_stable(method, T):
    model = noisy(T, K=0, population=sc.Population(1, [0.0]))
    with pytest.raises(InputError, match="must be under") as refusal:
        sc.simulate(model, 1, method=method, step=1)
    step = float(str(refusal.value).split("under ")[1].split(".\n")[0])
    k = np.arange(1, model.modes + 1)
    rates = np.linalg.eigvals(np.diag(k[1:] / 2, -1) - np.diag(k[:-1] / 2, 1) - np.diag(T * k**2))
    order = ["euler", "midpoint", "heun3", "rk4"].index(method) + 1
    gains = sum((step * rates) ** power / math.factorial(power) for power in range(order + 1))
    assert abs(gains).max() < 1


def test_hysteresis_lies_between_the_known_fold_and_threshold():
    K = [1.55, 1.62, 1.95, 2.05]  # the fold is at 1.588, and the threshold at 1.997
    both = sc.sweep(noisy(0.1, K, CLUSTERS), direction="both")
    assert (both.status == "settled").all()
    assert (both.r > 0.1).tolist() == [[False, False, False, True], [False, True, True, True]]


def test_a_sweep_along_the_temperature_finds_the_exact_states():
    T = [0.01, 0.5, 1.2]

    def gap(r, T):
        pull = math.hypot(1, 2 * r)
        return 2 * ive(1, pull / T) / ive(0, pull / T) - pull

    exact = [brentq(gap, 0, 1, args=(each,)) for each in T[:2]] + [0]
    both = sc.sweep(noisy(T, 2, CAMPS), direction="both", along="temperature")
    assert np.allclose(both.r, exact, rtol=0, atol=1e-9)


@pytest.mark.parametrize("coupling", [sc.GlobalCoupling, Everyone])
def test_a_slow_growth_is_not_lost_among_the_stiff_modes(coupling):
    threshold = ive(0, 100) / ive(1, 100)
    model = sc.FokkerPlanck(CAMPS, coupling(threshold * np.array([0.999, 1.001])), 0.01)
    with pytest.warns(UnstableWarning):
        run = sc.simulate(model, 1, times=[1], initial=model.resting_state(model.anchor_pull(0)))
    assert run.status.tolist() == ["settled", "unstable"]


def rivals(K, T=0.1):
    return sc.FokkerPlanck(RIVALS, sc.BlockCoupling([[1, 1], [-0.5, 1]], K=K), T)


def test_an_oscillation_sets_in_where_the_whole_jacobian_says():
    def leading_rate(K):
        model = rivals(K, T=0.5)
        state = model.resting_state(model.anchor_pull(0))
        jacobian = torch.autograd.functional.jacobian(lambda state: model(0, state), state, vectorize=True)
        return np.linalg.eigvals(jacobian.reshape(state.numel(), -1)).real.max()

    hopf = brentq(leading_rate, 2, 4, xtol=1e-4)
    model = rivals(hopf * np.array([0.995, 1.005]), T=0.5)
    with pytest.warns(UnstableWarning):
        run = sc.simulate(model, 1, times=[1], initial=model.resting_state(model.anchor_pull(0)))
    assert run.status.tolist() == ["settled", "unstable"]


def test_a_limit_cycle_is_found_and_comes_round_in_its_period():
    steady = sc.sweep(rivals([1.5, 2.6]))
    assert steady.status.tolist() == ["settled", "oscillating"]
    period = steady.period[1].item()
    lap = sc.simulate(rivals(2.6), period, times=[period / 2, period], initial=steady.state[1])
    assert abs(lap.z[1] - steady.z[1]) < 1e-6 < 0.1 < abs(lap.z[0] - steady.z[1])


@pytest.mark.parametrize("coupling", [sc.GlobalCoupling, Everyone])
def test_the_gradient_of_a_cold_steady_state_is_that_of_the_exact_one(coupling):
    def exact(K, T):
        def gap(r):
            pull = math.hypot(1, K * r)
            return K * ive(1, pull / T) / ive(0, pull / T) - pull

        return brentq(gap, 0, 1, xtol=1e-14)

    K, T = (torch.nn.Parameter(torch.tensor(value, dtype=torch.float64)) for value in (2.0, 0.01))
    slopes = torch.autograd.grad(sc.sweep(sc.FokkerPlanck(CAMPS, coupling(K), T), grad=True).r, [K, T])
    nudge = 1e-5
    in_K = (exact(2 + nudge, 0.01) - exact(2 - nudge, 0.01)) / (2 * nudge)
    in_T = (exact(2, 0.01 + nudge) - exact(2, 0.01 - nudge)) / (2 * nudge)
    assert [slope.item() for slope in slopes] == pytest.approx([in_K, in_T], abs=1e-7)


def test_free_diffusion_has_its_exact_gradient_in_the_temperature():
    T = torch.nn.Parameter(torch.tensor(0.5, dtype=torch.float64))
    r = sc.simulate(noisy(T, 0, sc.Population(0, [1.0]), modes=2), 1, times=[1], grad=True).r
    assert torch.autograd.grad(r, T)[0].item() == pytest.approx(-math.exp(-0.5), abs=1e-8)


def test_float32_settles_near_the_same_state():
    steady = sc.sweep(noisy(0.01, 2, sc.Population(1, [0, math.pi])).float())
    assert steady.status == "settled" and steady.r.dtype == steady.state.dtype == torch.float32
    assert steady.r.item() == pytest.approx(sc.sweep(noisy(0.01, 2, CAMPS)).r.item(), abs=1e-5)


def test_one_member_that_diverges_leaves_the_others_alone():
    class Broken(Everyone):
        def forward(self, t, phasors, population):
            return super().forward(t, phasors, population) * self.K.sqrt()[..., None]

    with pytest.warns(DivergedWarning):
        run = sc.simulate(sc.FokkerPlanck(PEOPLE, Broken([1, -1]), 0.2), 1, times=[1])
    assert run.status.tolist() == ["unsettled", "diverged"] and run.r[0, 1].isnan()
    assert run.r[0, 0].item() == pytest.approx(sc.simulate(noisy(K=1), 1).r[-1].item(), abs=1e-8)
