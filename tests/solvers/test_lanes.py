"""Sweeps in lanes, and their finish by Newton's method, against the plain equations in SciPy."""

import math
import threading

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.core import progress as meters
from sctorch.errors import DivergedWarning, UnstableWarning
from sctorch.models.timing import Timing
from sctorch.solvers.dispatch import plan
from sctorch.solvers.engines.fused.lanes import launch
from sctorch.solvers.methods import Solver
from sctorch.solvers.status import Status

pytestmark = pytest.mark.filterwarnings("ignore::sctorch.errors.UnsettledWarning")

CAMPS = sc.Population(1, [0, math.pi])  # K_c = 1, and then r = √(1 − 1/K²)
CLUSTERS = sc.Population(1, np.array([1, 3, 5, 7]) * math.pi / 4)  # bistable from FOLD to 2
FOLD = 1.5262544622
SIZES = [7, 43]  # in a lane each, and in all the lanes with blocks that do not fill them


def flow(population, matrix, theta, t_end):
    """The angles `[M, N]` at `t_end`, under the matrices `[M or 1, G, G]`."""
    anchor = (population.rho * torch.exp(1j * population.phi)).numpy()
    group = population.group.numpy()
    heard = np.asarray(matrix)[:, group[:, None], group] * population.weight.numpy()

    def velocity(t, flat):
        u = np.exp(1j * flat.reshape(theta.shape))
        H = anchor + (heard @ u[..., None])[..., 0]
        return (H * u.conj()).imag.ravel()

    solution = solve_ivp(velocity, (0, t_end), theta.ravel(), "DOP853", [t_end], rtol=1e-11, atol=1e-11)
    return solution.y.reshape(theta.shape)


def people(rng, n, n_groups=3):
    group = rng.permutation(np.arange(n) % n_groups)
    return sc.Population(rng.uniform(0.5, 1.5, n), rng.uniform(-3, 3, n), rng.uniform(0.1, 1, n), group)


def finished_at_once(model, theta):
    """Try Newton's method from exactly these angles. Returns whether it was accepted, and the states."""
    solver = Solver.checked("auto", None, None, None, torch.float64)
    batch_shape = torch.Size(theta.shape[:1])
    problem = plan(model, batch_shape, np.array([1e-12]), solver, "fused", Timing.of(model), until_rest=True)
    run = launch.integrate(problem, torch.tensor(theta), lambda fraction: None, deadline=1e9)
    return run.status == Status.SETTLED, run.state.numpy()


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
@pytest.mark.parametrize("n", SIZES)
def test_negative_and_asymmetric_couplings_end_where_the_flow_does(kind, n):
    rng = np.random.default_rng(n)
    population = people(rng, n)
    matrix = rng.normal(0.5, 1.5, (21, 3, 3))
    theta = rng.uniform(-9, 9, (21, n))
    model = kind(population, sc.BlockCoupling(matrix))
    steady = sc.sweep(model, initial=model.initial_state(theta), kick=0, t_end=150)

    expected = flow(population, matrix, theta, 150)
    settled = steady.status == "settled"
    assert steady.engine == "fused" and settled.sum() >= 15
    expected_state = model.initial_state(expected)  # an agent's has its whole turns
    np.testing.assert_allclose(steady.state[settled], expected_state[settled], atol=1e-8)
    z_groups = population.group_sums(model.phasors(expected_state)) / population.group_weights()
    np.testing.assert_allclose(steady.z_groups[settled], z_groups[settled], atol=1e-8)


@pytest.mark.parametrize("n", SIZES)
def test_newton_is_accepted_only_where_the_flow_follows_it(n):
    """The starts lie at all distances from the steady states of couplings that have several."""
    rng = np.random.default_rng(1)
    population = people(rng, n)
    drawn = rng.normal(0, 1.5, (120, 3, 3))
    matrix = drawn + 0.8 * drawn.swapaxes(1, 2) + 4 * np.eye(3)
    ends = flow(population, matrix, rng.uniform(-3, 3, (120, n)), 30)
    theta = ends + np.geomspace(1e-4, 2, 120)[:, None] * rng.normal(size=ends.shape)
    is_accepted, root = finished_at_once(sc.AgentModel(population, sc.BlockCoupling(matrix)), theta)
    assert 20 < is_accepted.sum() < 100
    expected = flow(population, matrix[is_accepted], theta[is_accepted], 100)
    np.testing.assert_allclose(root[is_accepted], expected, atol=1e-5)


def test_newton_does_not_jump_over_a_saddle():
    """Just above K_c, Newton's method leaps from the shoulder of one state to the mirror image of it."""
    K = 1.02
    tilt = np.linspace(-0.6, 0.6, 4000)  # of both camps to one side, which the flow never changes
    is_accepted, root = finished_at_once(
        sc.AgentModel(CAMPS, sc.GlobalCoupling(K)), np.stack([tilt, math.pi - tilt], -1)
    )
    assert is_accepted.sum() > 20
    np.testing.assert_allclose(root[is_accepted, 0], np.sign(tilt[is_accepted]) * math.acos(1 / K), atol=1e-9)


def test_the_ghost_of_a_fold_is_no_state():
    K = FOLD + np.array([-1e-2, -1e-5, 1e-5, 1e-2])
    steady = sc.sweep(sc.AgentModel(CLUSTERS, sc.GlobalCoupling(K)), initial=0, kick=0)
    assert (steady.status == "settled").all()
    assert steady.r[:2].max() < 1e-9 and steady.r[2:].min() > 0.5


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
def test_a_tiny_kick_decides_the_side_of_a_saddle(kind):
    tilt = np.array([-1e-3, -1e-8, 1e-8, 1e-3])[:, None]
    K = np.array([1.01, 1.5, 4])
    model = kind(CAMPS, sc.GlobalCoupling(K))
    start = model.initial_state(np.stack([tilt, math.pi - tilt], -1))
    steady = sc.sweep(model, initial=start, kick=0)
    assert (steady.status == "settled").all()
    np.testing.assert_allclose(steady.z, 1j * np.sign(tilt) * np.sqrt(1 - K**-2), atol=1e-9)


def test_a_saddle_that_the_flow_reaches_is_called_unstable():
    with pytest.warns(UnstableWarning):
        steady = sc.sweep(sc.AgentModel(CLUSTERS, sc.GlobalCoupling([1.999, 2.001])), kick=0)
    assert steady.status.tolist() == ["settled", "unstable"]


@pytest.mark.parametrize("n", [2, 18, 256])  # the last are merged on the way
def test_only_what_would_be_still_by_t_end_is_settled(n):
    """Below K_c a tilt of 10⁻³ decays at the rate 1 − K, and is still at about 10⁻¹¹/(1 − K)."""
    rate = np.geomspace(1e-3, 0.3, 40)
    camps = sc.Population(1, np.arange(n) % 2 * math.pi)
    start = camps.phi + 1e-3 * camps.phi.cos()
    steady = sc.sweep(sc.AgentModel(camps, sc.GlobalCoupling(1 - rate)), initial=start, kick=0, t_end=500)
    tilt = 1e-3 * np.exp(-rate * 500)
    is_still = rate * tilt / (2 - rate) < 1e-11
    assert ((steady.status == "settled") == is_still).all()
    np.testing.assert_allclose(steady.r[~is_still], tilt[~is_still], rtol=1e-3, atol=1e-9)


def test_classes_with_a_spread_end_where_their_equations_do():
    model = sc.OttAntonsen(people(np.random.default_rng(2), 5), sc.GlobalCoupling([-2, 0.5, 3]))
    start = model.initial_state(radius=np.array([0, 0.3, 0.6, 0.9, 1]))
    ours = sc.sweep(model, initial=start)
    reference = sc.sweep(model, initial=start, method="rk4", step=0.4, engine="torchdiffeq")
    assert ours.status.tolist() == reference.status.tolist() == ["settled"] * 3
    torch.testing.assert_close(ours.state, reference.state, atol=1e-9, rtol=0)


@pytest.mark.parametrize("n", SIZES)
def test_a_member_has_the_same_digits_in_any_company(n):
    rng = np.random.default_rng(3)
    rho = rng.uniform(0.2, 2, (30, n))
    phi = rng.uniform(-3, 3, n)
    K = np.linspace(-1, 5, 30)

    def state(index):
        return sc.sweep(sc.AgentModel(sc.Population(rho[index], phi), sc.GlobalCoupling(K[index]))).state

    n_threads = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        together = state(slice(None))
    finally:
        torch.set_num_threads(n_threads)
    for index in 0, 13, 29:
        assert torch.equal(state(index), together[index])


def test_float32_is_right_to_its_rounding():
    K = np.array([1.1, 2, 5])
    steady = sc.sweep(sc.AgentModel(sc.Population(1, [0, math.pi]), sc.GlobalCoupling(K)).float())
    assert steady.state.dtype == torch.float32
    np.testing.assert_allclose(steady.r, np.sqrt(1 - K**-2), atol=1e-6)


def test_a_few_records_follow_the_flow():
    rng = np.random.default_rng(4)
    population = people(rng, 7)
    matrix = rng.normal(0, 2, (11, 3, 3))
    theta = rng.uniform(-3, 3, (11, 7))
    times = [0, 1e-7, 0.3, 2]
    run = sc.simulate(sc.AgentModel(population, sc.BlockCoupling(matrix)), 2, times=times, initial=theta)
    angles = [theta, *(flow(population, matrix, theta, t) for t in times[1:])]
    np.testing.assert_allclose(run.z, np.exp(1j * np.array(angles)) @ population.weight.numpy(), atol=1e-8)


@pytest.mark.parametrize("n", SIZES)
def test_a_member_that_diverges_leaves_its_lane_clean(n):
    """A class beyond the circle, and opposite its anchor, runs away in a finite time."""
    model = sc.OttAntonsen(sc.Population(1, np.zeros(n)), sc.GlobalCoupling(np.zeros(20)))
    start = model.initial_state(radius=0.5)
    start[:9:4, -1, 0] = -1.4
    with pytest.warns(DivergedWarning, match="3 of 20"):
        steady = sc.sweep(model, initial=start, kick=0)
    is_lost = steady.status == "diverged"
    assert np.flatnonzero(is_lost).tolist() == [0, 4, 8] and steady.r[is_lost].isnan().all()
    np.testing.assert_allclose(steady.r[~is_lost], 1, atol=1e-10)


def test_an_interruption_stops_every_thread(monkeypatch):
    """Uninterrupted, these members on the transition would take many minutes."""

    def interrupt(meter, fraction):
        if fraction > 0:
            raise KeyboardInterrupt

    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(meters.Meter, "report", interrupt)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    with pytest.raises(KeyboardInterrupt):
        sc.sweep(sc.AgentModel(CAMPS, sc.GlobalCoupling(np.ones(100_000))), t_end=1e6, kick=0.1)
    assert not any(thread.name.startswith("sctorch") for thread in threading.enumerate())
