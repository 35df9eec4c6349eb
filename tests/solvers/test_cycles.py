import math
import pickle

import numpy as np
import pytest
import torch
import torchdiffeq  # noqa: F401  It makes tensors as it is imported, which must not be on the meta device.
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.errors import InputError, ResultWarning, UnsettledWarning, UnstableWarning

pytestmark = pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")

CHASE = np.array([[1, 1], [-0.5, 1]])  # between two communities, it has a Hopf point at K = 2
CYCLE = [8.4309425, 0, 0.4841878, 0.2960006]  # at K = 2.4: the period, and the least, greatest and mean r
TILTED_CYCLE = [8.8519853, 0.0204238, 0.4886716, 0.3041581]


def camps(n_groups=2):
    return sc.Population(1, [0, math.pi] * n_groups, group=np.repeat(range(n_groups), 2))


def chase(K, kind=sc.AgentModel):
    return kind(camps(), sc.BlockCoupling(CHASE, K=K))


def figures(result):
    return torch.stack([result.period, result.r_min, result.r_max, result.r_average], -1).numpy()


def by_scipy(model, matrix, theta, duration):
    """The phasors `[time, N]` under a block matrix, from a plain sum over all pairs."""
    population = model.population
    group = population.group.numpy()
    heard = np.asarray(matrix)[group][:, group] * population.weight.numpy()
    anchor = torch.polar(population.rho, population.phi).numpy()

    def velocity(t, theta):
        u = np.exp(1j * theta)
        return ((anchor + heard @ u) * u.conj()).imag

    times = np.linspace(0, duration, 12_001)
    return np.exp(1j * solve_ivp(velocity, (0, duration), theta, "DOP853", times, rtol=1e-11, atol=1e-11).y.T)


def assert_is_one_whole_lap(phasors):
    gaps = abs(phasors - phasors[0]).max(-1)
    assert gaps[-1] < 1e-6
    assert gaps[100:-100].min() > 1e-3


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
def test_the_reference_cycles(kind):
    people = sc.Population(
        1,
        [[0, math.pi, 0, math.pi], [0, math.pi, 0.3, 0.3 + math.pi]],
        weight=[[0.25] * 4, [0.27, 0.23, 0.25, 0.25]],
        group=[0, 0, 1, 1],
    )
    result = sc.sweep(kind(people, sc.BlockCoupling(CHASE, K=2.4)))
    assert result.status.tolist() == ["oscillating"] * 2
    np.testing.assert_allclose(figures(result), [CYCLE, TILTED_CYCLE], rtol=0, atol=2e-7)
    assert torch.equal(result.r, result.r_average)


def test_nothing_depends_on_t_end_or_on_the_kick_and_scipy_agrees():
    matrix = np.array([[1, 1.5], [-1.5, 1]])
    model = sc.AgentModel(camps(), sc.BlockCoupling(matrix, K=6))
    first, *others = (
        sc.sweep(model, t_end=t_end, seed=seed) for seed, t_end in enumerate([1e4, 31, 47, 1e7])
    )
    for other in others:
        np.testing.assert_allclose(figures(other), figures(first), rtol=0, atol=1e-6)
        torch.testing.assert_close(other.state, first.state, rtol=0, atol=1e-5)

    phasors = by_scipy(model, 6 * matrix, first.state, first.period.item())
    assert_is_one_whole_lap(phasors)
    r = abs(phasors.mean(-1))
    assert [first.r_max, first.r, first.r] == pytest.approx([r.max(), r[:-1].mean(), r[0]], abs=1e-6)


@pytest.mark.parametrize("direction", ["independent", "up", "down", "both"])
def test_members_at_rest_and_on_cycles_share_a_batch(direction):
    result = sc.sweep(chase([2.4, 1, 10]), direction=direction)
    assert (result.status == ["oscillating", "settled", "settled"]).all()
    found = figures(result).reshape(-1, 3, 4)
    np.testing.assert_allclose(found[:, 0], [CYCLE] * len(found), rtol=0, atol=2e-7)
    assert result.period[..., 1:].isnan().all()
    data = result.to_xarray()
    for name in "r_min", "r_max", "r_average":
        assert data[name].dims == data["r"].dims
        assert (data[name] == data["r"]).sel(K=[1, 10]).all()
    assert pickle.loads(pickle.dumps(result)).to_xarray().identical(data)


@pytest.mark.parametrize(
    ("precision", "options"),
    [
        (torch.float32, {}),
        (torch.float64, {"method": "euler", "step": 0.1}),
        (torch.float64, {"method": "mobius", "step": 0.1}),
        (torch.float64, {"rtol": 1e-4, "atol": 1e-4}),
    ],
)
def test_a_cycle_is_that_of_the_equations_whatever_the_method(precision, options):
    result = sc.sweep(chase(2.4).to(precision), **options)
    assert (result.period.dtype, result.state.dtype) == (precision, precision)
    np.testing.assert_allclose(figures(result), CYCLE, rtol=0, atol=1e-6)


@pytest.mark.parametrize("kick", [1e-6, 1e-3, 0.02, 0.5])
def test_a_slow_spiral_is_no_cycle(kick):
    with pytest.warns(UnsettledWarning):
        result = sc.sweep(chase([1.99, 1.999, 2]), kick=kick, t_end=3000)
    assert result.status[1:].tolist() == ["unsettled"] * 2
    assert result.period.isnan().all()


def test_the_cycle_that_eulers_step_makes_of_a_spiral_is_not_reported():
    with pytest.warns(UnsettledWarning, match="fixed step can keep up a swing"):
        result = sc.sweep(chase([1.99, 1.999, 2]), method="euler", step=0.05, t_end=3000)
    assert (result.r_max > 0.09).all()
    assert result.status.tolist() == ["unsettled"] * 3


def test_a_cycle_grows_from_the_hopf_point_as_a_square_root():
    result = sc.sweep(chase([2.001, 2.004]), kick=0.03, t_end=1e5)
    assert result.period.tolist() == pytest.approx([math.tau * math.sqrt(2)] * 2, rel=1e-3)
    assert result.r_max[1] / result.r_max[0] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("engine", ["auto", "torchdiffeq"])
def test_a_lagged_consensus_without_conviction_rotates(engine):
    model = sc.AgentModel(sc.Population(0, [0, 1, 2]), sc.BlockCoupling([[np.exp(0.5j)]], K=0.5))
    with torch.device("meta"):  # which exposes any tensor that is made without its device
        result = sc.sweep(model, engine=engine, t_end=1e7)
    np.testing.assert_allclose(
        figures(result), [math.tau / (0.5 * math.sin(0.5)), 1, 1, 1], atol=1e-7, rtol=0
    )
    assert result.state.abs().max() <= math.pi


def test_a_wave_on_a_directed_ring_rotates_while_z_is_0():
    ring = sc.NetworkCoupling(np.roll(np.eye(6), 1, 1), K=[1, 2])
    result = sc.sweep(sc.AgentModel(sc.Population(0, np.arange(6) * math.tau / 6), ring))
    assert result.period.tolist() == pytest.approx(math.tau / (np.array([1, 2]) * math.sin(math.tau / 6)))
    assert (result.r_max < 1e-7).all()


def test_a_doubled_period_is_measured_whole_and_chaos_has_none():
    matrix = [
        [5.3, -5.6, -7.6, 14.9, -3.6],
        [14.5, 0.0, 4.5, 7.6, -4.6],
        [-5.8, 1.2, 0.0, 6.6, -3.3],
        [-4.8, 2.4, -5.4, -6.8, 2.8],
        [-2.7, -10.2, 7.3, -1.4, -17.5],
    ]

    def model(rho):
        people = sc.Population(rho, [3.1, 5.7, 0.9, 5.7, 1.9], group=range(5))
        return sc.AgentModel(people, sc.BlockCoupling(matrix))

    for rho, n_loops in (0.39, 1), (0.405, 2):
        result = sc.sweep(model(rho))
        assert result.period / n_loops == pytest.approx(10.3, abs=0.1)
        assert_is_one_whole_lap(by_scipy(model(rho), matrix, result.state, result.period.item()))
    with pytest.warns(UnsettledWarning, match="chaos"):
        assert sc.sweep(model(0.3), t_end=400).period.isnan()


def test_a_torus_stays_unsettled_with_its_averages():
    matrix = np.zeros((4, 4))
    matrix[:2, :2] = 4.8 * CHASE
    matrix[2:, 2:] = [[4.8, 3], [-2.4, 4.8]]
    model = sc.AgentModel(camps(4), sc.BlockCoupling(matrix))
    with pytest.warns(UnsettledWarning, match="r rises and falls but is on no cycle") as caught:
        result = sc.sweep(model, t_end=400)
    assert "raise t_end" not in str(caught[0].message)
    assert result.status == "unsettled" and result.period.isnan()

    run = sc.simulate(model, 400, times=np.linspace(300, 400, 2001), kick=1e-3)
    assert run.status == "unsettled"
    r = run.r.numpy()
    expected = [r.min(), r.max(), r.mean(), r[-1]]
    assert [*figures(result)[1:], result.r] == pytest.approx(expected, abs=5e-3)


def test_a_slow_approach_has_the_averages_of_its_last_quarter():
    free = sc.Population(0, [-1, 1])  # then r(t) = cos(atan(tan(1) exp(−K t)))
    with pytest.warns(UnsettledWarning, match="raise t_end"):
        result = sc.sweep(sc.AgentModel(free, sc.GlobalCoupling(0.05)), t_end=20, kick=0)
    r = np.cos(np.arctan(math.tan(1) * np.exp(-0.05 * np.linspace(15, 20, 10_001))))
    assert figures(result)[1:] == pytest.approx([r[0], r[-1], r.mean()], abs=1e-5)


def test_a_symmetric_start_on_an_unstable_cycle_says_so():
    """Two copies of the chase, which repel each other. In step, each has the cycle of one alone."""
    model = sc.AgentModel(camps(4), sc.BlockCoupling(np.kron([[2.02, -0.02], [-0.02, 2.02]], CHASE), K=2.4))
    in_step = model.initial_state() + torch.tensor([0.1, -0.1, 0, 0] * 2)
    with pytest.warns(UnstableWarning, match="unstable cycle"):
        result = sc.sweep(model, initial=in_step, kick=0)
    assert result.status == "unstable"
    np.testing.assert_allclose(figures(result), CYCLE, rtol=0, atol=2e-7)
    with pytest.warns(UnstableWarning):
        assert sc.simulate(model, 200, initial=in_step).status == "unstable"

    kicked = sc.sweep(model, initial=in_step)  # the two fall half a lap apart
    assert kicked.status == "oscillating" and kicked.r_max < 1e-6


def test_a_variable_is_part_of_the_state_that_must_return():
    class Counter(sc.Variable):
        def initial(self, population):
            return 0.0

        def forward(self, t, value, phasors, population):
            return self.drift - self.leak * value

    class Rotating(sc.Coupling):
        def forward(self, t, phasors, population):
            return 0.5j * phasors

    coupling = Rotating(count=Counter(drift=0.01, leak=[1, 0]))
    with pytest.warns(UnsettledWarning, match="1 of 2"):
        result = sc.sweep(sc.AgentModel(sc.Population(0, [0.0]), coupling), method="rk4", step=1, t_end=30)
    assert result.status.tolist() == ["oscillating", "unsettled"]
    assert result.period[0] == pytest.approx(2 * math.tau)


def test_a_cycle_has_no_gradient():
    K = torch.tensor([1, 2.4], dtype=torch.float64, requires_grad=True)
    with pytest.raises(InputError, match="1 runs end on a limit cycle") as refusal:
        sc.sweep(chase(K), grad=True)
    assert "t_end" not in str(refusal.value)


def test_at_rest_the_averages_carry_the_gradient_of_r():
    K = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
    result = sc.sweep(sc.AgentModel(camps(1), sc.GlobalCoupling(K)), grad=True)
    for r in result.r_min, result.r_max, result.r_average:  # √(1 − 1/K²)
        assert torch.autograd.grad(r, K, retain_graph=True)[0] == pytest.approx(1 / (4 * math.sqrt(3)))


@pytest.mark.parametrize("options", [{}, {"times": [300]}, {"method": "euler", "step": 0.01}])
def test_simulate_tells_a_cycle_from_a_spiral(options):
    run = sc.simulate(chase([1, 1.95, 2, 2.4]), 300, kick=0.3, **options)
    assert run.status.tolist() == ["settled", "unsettled", "unsettled", "oscillating"]


def test_simulate_waits_until_the_cycle_is_reached_and_is_not_fooled_by_its_records():
    assert sc.simulate(chase(2.1), 120, kick=1e-3).status == "unsettled"
    assert (
        sc.simulate(chase(2.4), 200.5 * CYCLE[0], kick=1e-3).status == "oscillating"
    )  # a record in each lap


def test_mutual_influence_is_never_searched_for_cycles(monkeypatch):
    searched = []
    monkeypatch.setattr("sctorch.solvers.settling.find_cycles", lambda *given: searched.append(given) or [])
    path = np.eye(4, k=1)
    mutual = [
        sc.BlockCoupling([[1, -2], [-2, 1]]),
        sc.BlockCoupling([[1, 1j], [-1j, 1]]),
        sc.NetworkCoupling(path + path.T, normalize="degree"),
        sc.NetworkCoupling(path + path.T) + sc.GlobalCoupling(1),
        sc.LowRankCoupling.from_degrees([1, 2, 3, 4], normalize="degree"),
    ]
    others = [
        sc.BlockCoupling([[1, 1j], [1j, 1]]),
        sc.NetworkCoupling(path),
        sc.NetworkCoupling(path + path.T, normalize="degree") + sc.GlobalCoupling(1),
        sc.LowRankCoupling([1, 1, 1, 1], [1, -1, 1, 1]),
    ]
    for coupling in mutual + others:
        searched.clear()
        with pytest.warns(UnsettledWarning):
            model = sc.AgentModel(camps(), coupling)
            sc.sweep(model, t_end=0.1, method="euler", step=0.1, engine="torchdiffeq")
        assert bool(searched) == (coupling in others)


def test_a_plan_must_keep_an_oscillation_above_the_target():
    from sctorch.intervention.goal import Goal

    model = chase(2.4)
    goal = Goal(model, target=0.2, t_end=200, kick=1e-3, seed=0)  # below the average, and above the least
    assert not goal.is_met

    def shifted(state):
        return model.order_parameter(state) + 1j  # z swings along the imaginary axis

    assert goal.lasting_r(model, goal.start, shifted) == pytest.approx(1 - CYCLE[2], abs=1e-4)


def test_the_command_line_stores_cycles_through_chunks_and_split_jobs(cli, monkeypatch):
    command = (
        "experiment=sweep population=two_community N=8 coupling=block "
        "coupling.matrix=[[1,1.5],[-1.5,1]] K=[0.5,6,7]"
    )
    whole = cli(command)
    assert whole.summary["status"] == ["settled", "oscillating", "oscillating"]
    assert whole.summary["period"][0] is None and whole.summary["period"][1] > 1
    assert "1 settled, 2 oscillating" in whole.out and "average over a cycle" in whole.out
    assert (whole.folder / "data.csv").read_text().splitlines()[0].endswith("period,r_min,r_max,r_average")
    expected = whole.data

    monkeypatch.setattr("sctorch.cli.sweeping.CHUNK_MEMBERS", 1)
    collected = sc.open_results(cli(f"-m {command} split=2").folder)
    assert collected["status"].values.tolist() == expected["status"].values.tolist()
    for name in "r", "period", "r_min", "r_max", "r_average":
        np.testing.assert_allclose(collected[name], expected[name], rtol=0, atol=1e-6)


def test_an_unfinished_sweep_of_release_0_1_opens_with_the_new_fields(request):
    with pytest.warns(ResultWarning, match="1 of 2 jobs"):
        data = sc.open_results(request.config.rootpath / "tests/stored/version_1_killed")
    member = data.sel(seed=1, K=2)
    assert member["r_max"] == member["r"] and member["period"].isnull()
