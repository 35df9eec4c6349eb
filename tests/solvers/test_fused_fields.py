"""Phase lags, low rank, sums and schedules on the fused engine, against a plain sum over all pairs."""

import copy
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.coupling.bounds import field_bounds
from sctorch.errors import InputError, ResultWarning
from sctorch.schedule import PerAgent, PiecewiseLinear, Pulse, Ramp
from sctorch.solvers import step_limits

KINDS = [sc.AgentModel, sc.OttAntonsen]
N = 9
RNG = np.random.default_rng(0)
RHO = RNG.uniform(0.5, 1.5, N)
PHI = RNG.uniform(0, 4, N)
WEIGHT = RNG.dirichlet(np.ones(N))
GROUP = np.arange(N) % 2
PEOPLE = sc.Population(RHO, PHI, WEIGHT, GROUP)
CAMPS = sc.Population(1, [0, np.pi])

U, V = RNG.normal(size=(2, N, 3))
A, B = RNG.normal(size=(2, N, N)) * (RNG.random((2, N, N)) < 0.4)
LAGS = np.array([[1, 0.5j], [-0.3 + 0.2j, np.exp(-0.7j)]])
SAME = GROUP[:, None] == GROUP

TIMES = [0, 0.33, 1, 1.21, 1.23, 2.02]
BREAKS = [0.25, 0.5, 1.0, 1.205, 1.22, 1.75]  # some on a step or a record, and two within one step


class Lagged(sc.Coupling):
    def forward(self, t, phasors, population):
        return (self.K * 1j * population.mean(phasors))[..., None]

    def block_matrix(self, population):
        return (self.K * 1j)[..., None, None].expand(*self.K.shape, 2, 2)


def network(adjacency, K):
    return sc.NetworkCoupling(adjacency, K, normalize="none")


def ramp(t):
    return np.interp(t, [0.25, 1.75], [-1, 2])


def pulse(t):
    return 3 if 1.205 <= t < 1.22 else 0.5


def zigzag(t):
    return np.interp(t, [-1, 0.5, 1, 4], [1, 0, 2, 1])


RAMP = Ramp(-1, 2, duration=1.5, start=0.25)
PULSE = Pulse(0.5, 3, duration=0.015, start=1.205)
ZIGZAG = PiecewiseLinear([-1, 0.5, 1, 4], [1, 0, 2, 1])


def everything(ramp, pulse, zigzag):
    whole = (
        sc.TwoCommunityCoupling(ramp, mu=zigzag)
        + network(A, pulse)
        + sc.LowRankCoupling(U, V, zigzag)
        + network(B, 0.4)
        + sc.BlockCoupling(LAGS, pulse)
        + sc.LowRankCoupling(V[:, 0], U[:, 1], -1)
    )
    whole.K = zigzag
    return whole


def everything_in_pairs(ramp, pulse, zigzag):
    means = ramp * np.where(SAME, 1, zigzag) + zigzag * U @ V.T + pulse * LAGS[GROUP][:, GROUP]
    return zigzag * ((means - np.outer(V[:, 0], U[:, 1])) * WEIGHT + pulse * A + 0.4 * B)


# By name: a coupling, and how much each agent hears each other at the time t.
FIELDS = {
    "lags": (lambda: sc.BlockCoupling(LAGS, 2), lambda t: 2 * LAGS[GROUP][:, GROUP] * WEIGHT),
    "own lag": (
        lambda: Lagged(2) + sc.GlobalCoupling(RAMP),
        lambda t: (2j + ramp(t)) * np.ones((N, 1)) * WEIGHT,
    ),
    "low rank": (lambda: sc.LowRankCoupling(U, V, 1.5), lambda t: 1.5 * U @ V.T * WEIGHT),
    "sum": (lambda: everything(0.7, -0.5, 1.2), lambda t: everything_in_pairs(0.7, -0.5, 1.2)),
    "mu": (
        lambda: sc.TwoCommunityCoupling(PULSE, RAMP),
        lambda t: pulse(t) * np.where(SAME, 1, ramp(t)) * WEIGHT,
    ),
    "scheduled sum": (
        lambda: everything(RAMP, PULSE, ZIGZAG),
        lambda t: everything_in_pairs(ramp(t), pulse(t), zigzag(t)),
    ),
}


def by_scipy(pairs, factor=lambda t: 1):
    """z at `TIMES`."""

    def velocity(t, theta, start, end):
        t = np.clip(t, start + 1e-13, end - 1e-13)
        u = np.exp(1j * theta)
        return ((factor(t) * RHO * np.exp(1j * PHI) + pairs(t) @ u) * u.conj()).imag

    theta = {0: PHI}
    for ends in pairwise(np.union1d(TIMES, BREAKS)):
        path = solve_ivp(velocity, ends, theta[ends[0]], "DOP853", args=ends, rtol=1e-12, atol=1e-12)
        theta[ends[1]] = path.y[:, -1]
    return np.array([WEIGHT @ np.exp(1j * theta[t]) for t in TIMES])


def run(model, engine="fused", **options):
    return sc.simulate(model, TIMES[-1], times=TIMES, engine=engine, **options)


@pytest.mark.parametrize("name", FIELDS)
def test_every_method_follows_the_plain_sum(name):
    coupling, pairs = FIELDS[name]
    exact = by_scipy(pairs)
    methods = [("auto", None, 1e-8), ("rk4", 0.004, 1e-8), ("mobius", 0.001, 1e-5), ("euler", 1e-4, 5e-4)]
    for kind in KINDS:
        for method, step, error in methods:
            z = run(kind(PEOPLE, coupling()), method=method, step=step).z
            np.testing.assert_allclose(z, exact, rtol=0, atol=error)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["lags", "scheduled sum"])
def test_a_conviction_factor_in_either_precision(kind, name):
    coupling, pairs = FIELDS[name]
    exact = by_scipy(pairs, factor=zigzag)
    model = kind(PEOPLE, coupling(), conviction_factor=ZIGZAG)
    np.testing.assert_allclose(run(model).z, exact, rtol=0, atol=1e-8)
    narrow = run(copy.deepcopy(model).float())
    assert narrow.z.dtype == torch.complex64
    np.testing.assert_allclose(narrow.z, exact, rtol=0, atol=2e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["euler", "rk4", "mobius"])
@pytest.mark.filterwarnings("ignore:.*too long for mobius")
def test_fixed_steps_are_cut_at_breaks_as_on_torchdiffeq(kind, method):
    """Members differ in when their schedules change, and one pulse ends as the run does."""
    ramps = Ramp(-1, [[2], [1]], duration=1.5, start=[0.25, 0.3, -1])
    pulses = Pulse(0.5, 1.5, duration=[0.015, 0.2, 1], start=[1.205, 0, 1.02])
    lines = PiecewiseLinear([-1, 0.5, 1, 4], [[[1, 0, 1, 1]], [[0, 1, 0.5, 0]]])
    model = kind(PEOPLE, everything(ramps, pulses, lines), conviction_factor=pulses)
    options = {"method": method, "step": 0.1, "keep_states": method == "rk4"}
    fused = run(model, **options)
    reference = run(model, "torchdiffeq", **options)
    for name in "z_groups", "state", "states":
        torch.testing.assert_close(getattr(fused, name), getattr(reference, name), rtol=0, atol=1e-13)


@given(st.integers(0, 999))
def test_euler_records_between_steps_and_breaks_as_a_plain_loop_does(seed):
    random = np.random.default_rng(seed)
    start, duration, *times = (random.integers(1, 40, 8) / 40).tolist()  # so that many coincide
    times = np.unique(times)
    coupling = sc.GlobalCoupling(Pulse(0.5, 3, duration, start)) + sc.GlobalCoupling(Ramp(0, 1, 2))
    model = sc.AgentModel(sc.Population(RHO, PHI), coupling)
    z = sc.simulate(model, 1.01, times=times, method="euler", step=0.1, engine="fused").z
    for time, found in zip(times, z.tolist(), strict=True):
        edges = np.union1d(np.arange(11) * 0.1, [start, start + duration])
        theta = PHI
        for t, end in pairwise([*edges[edges < time], time]):
            K = (3 if start <= t < start + duration else 0.5) + t / 2
            u = np.exp(1j * theta)
            theta = theta + (end - t) * ((RHO * np.exp(1j * PHI) + K * u.mean()) * u.conj()).imag
        assert found == pytest.approx(np.exp(1j * theta).mean(), abs=1e-13)


def test_many_large_groups_are_recorded_between_steps():
    n = 13_000
    random = np.random.default_rng(2)
    people = sc.Population(1, random.normal(size=n), random.random(n), group=np.arange(n) % 12)
    model = sc.AgentModel(people, sc.GlobalCoupling(2))
    options = {"times": np.linspace(0, 0.3, 11), "method": "euler", "step": 0.05}
    fused, reference = (sc.simulate(model, 0.3, engine=name, **options) for name in ("fused", "torchdiffeq"))
    torch.testing.assert_close(fused.z_groups, reference.z_groups, rtol=0, atol=1e-13)


def test_an_adaptive_member_runs_as_it_would_alone():
    def z(start):
        return run(sc.AgentModel(PEOPLE, sc.GlobalCoupling(Pulse(1, 4, 0.3, start)))).z

    assert torch.equal(z([0.1, 0.7, 1.5])[:, 1], z(0.7))


@pytest.mark.parametrize("kind, method, step", [(KINDS[0], "euler", 0.05), (KINDS[1], "auto", None)])
def test_a_team_of_threads_gives_the_same_numbers_as_one(kind, method, step):
    n = 17_000
    random = np.random.default_rng(1)
    people = sc.Population(
        random.uniform(0.5, 1.5, n), random.vonmises(0, 0.5, n), group=random.random(n) < 0.3
    )
    first, second = (sparse.random_array((n, n), density=2 / n, rng=random) for _ in range(2))
    U, V = random.normal(size=(2, n, 2))
    coupling = sc.BlockCoupling(LAGS, RAMP) + sc.LowRankCoupling(U, V + U, PULSE)
    coupling += sc.NetworkCoupling(first, 0.5) + sc.NetworkCoupling(second, ZIGZAG)
    model = kind(people, coupling, conviction_factor=ZIGZAG)

    before = torch.get_num_threads()
    runs = []
    try:
        for n_threads in 1, 2:
            torch.set_num_threads(n_threads)
            runs.append(run(model, method=method, step=step))
    finally:
        torch.set_num_threads(before)
    assert torch.equal(runs[0].state, runs[1].state)
    assert torch.equal(runs[0].z_groups, runs[1].z_groups)
    if step:
        reference = run(model, "torchdiffeq", method=method, step=step)
        torch.testing.assert_close(runs[1].z_groups, reference.z_groups, rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_the_degree_based_mean_field_has_its_reference_values(kind):
    people = sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], [0.4, 0.3, 0.2, 0.1])
    model = kind(people, sc.LowRankCoupling.from_degrees([1, 2, 5, 9], K=1.5))
    r = sc.simulate(model, 5, times=[1, 5], engine="fused").r
    assert r.tolist() == pytest.approx([0.09900940, 0.20088546], abs=1e-8)
    steady = sc.sweep(model, engine="fused")
    assert steady.status == "settled"
    assert steady.r.item() == pytest.approx(0.38715248, abs=1e-8)


@pytest.mark.parametrize(
    "coupling",
    [
        sc.LowRankCoupling([1, 1], [1, 1], [0.9, 1.1]),  # K_c = 1
        sc.BlockCoupling([[np.exp(1j)]], np.array([0.9, 1.1]) / np.cos(1)),  # K_c cos α = 1
        sc.GlobalCoupling(0.5) + network(np.ones((2, 2)) / 2, [0.4, 0.6]),
        sc.GlobalCoupling(Ramp([5, 0], [0.9, 1.1], 0.5)),
        sc.GlobalCoupling(Pulse([0.9, 1.1], [5, 0], 1)),  # it is over at the last moment
    ],
)
def test_rest_is_judged_by_the_whole_field_at_the_end(coupling):
    with pytest.warns(ResultWarning, match="1 of 2 runs came to rest on an unstable"):
        result = sc.simulate(sc.AgentModel(CAMPS, coupling), 1, engine="fused")
    assert result.status.tolist() == ["settled", "unstable"]


def test_rest_is_judged_by_the_convictions_at_the_end():
    model = sc.AgentModel(CAMPS, sc.GlobalCoupling(1), Ramp([0, 5, 1], [1.1, 0.9, 3], 0.5))
    with pytest.warns(ResultWarning, match="unstable"):
        assert sc.simulate(model, 1, engine="fused").status.tolist() == ["settled", "unstable", "settled"]


class Squared(Ramp):
    def forward(self, t):
        return super().forward(t) ** 2


class Saturating(sc.Coupling):
    def forward(self, t, phasors, population):
        return (self.K.tanh() * population.mean(phasors))[..., None]

    def block_matrix(self, population):
        return self.K.tanh().expand(2, 2)


class Waking(Saturating):
    """Its matrix holds from t = 1 on."""

    breaks = (1,)

    def forward(self, t, phasors, population):
        return (t >= 1) * super().forward(t, phasors, population)

    def block_matrix(self, population):
        return super().block_matrix(population)


@pytest.mark.parametrize(
    "coupling, factor",
    [
        (sc.GlobalCoupling(Squared(0, 2, 1)), None),
        (sc.GlobalCoupling(1), Squared(0, 2, 1)),
        (sc.GlobalCoupling(1), PerAgent(Ramp(1, RHO, 1))),
        (sc.BlockCoupling(Ramp(0, np.eye(2), 1)), None),
        (Saturating(RAMP), None),
        (sc.GlobalCoupling(RAMP) + Waking(1), None),
    ],
)
def test_what_has_no_closed_form_is_an_obstacle(coupling, factor):
    with pytest.raises(InputError, match="engine='fused' cannot run this: .* no schedules but"):
        run(sc.AgentModel(PEOPLE, coupling, factor))


@given(st.integers(0, 999))
def test_the_bounds_hold_for_any_field_and_state(seed):
    random = np.random.default_rng(seed)
    U, V = random.normal(random.integers(2), size=(2, N, random.integers(1, 5)))
    lags = random.normal(size=(2, 2)) + 1j * random.normal(size=(2, 2))
    K = random.normal(size=3)
    parts = [
        (sc.LowRankCoupling(U, V, K[0]), K[0] * U @ V.T * WEIGHT),
        (sc.BlockCoupling(lags, K[1]), K[1] * lags[GROUP][:, GROUP] * WEIGHT),
        (network(A + A.T, K[2]), K[2] * (A + A.T)),
    ]
    parts.append(tuple(sum(column) for column in zip(*parts, strict=True)))
    for coupling, pairs in parts:
        gain, decay = field_bounds(coupling.linear_field(PEOPLE), PEOPLE, tight=bool(seed % 2))
        assert np.abs(pairs).sum(1).max() <= gain * (1 + 1e-12)
        for spread in 0, 1, 9:
            u = np.exp(1j * spread * random.normal(size=N))
            torques = (u.conj()[:, None] * pairs * u).real
            jacobian = torques - np.diag(torques.sum(1))
            assert -np.linalg.eigvals(jacobian).real.min() <= decay * (1 + 1e-12)


def test_more_knots_than_fit_in_memory_are_refused():
    many_points = PiecewiseLinear(np.arange(10**6), np.ones(10**6))
    model = sc.AgentModel(CAMPS, sc.GlobalCoupling(Ramp(0, np.ones(10**5), 1)), many_points)
    with pytest.raises(InputError, match="schedules with fewer points"):
        sc.simulate(model, 1, times=[1])


def test_built_in_fields_are_not_probed(monkeypatch):
    monkeypatch.delattr(step_limits, "_probe")
    monkeypatch.delattr(step_limits, "_sampled_rates")
    for coupling, _ in FIELDS.values():
        assert run(sc.AgentModel(PEOPLE, coupling())).z.isfinite().all()


def test_a_step_is_refused_if_it_is_unstable_for_any_member_at_any_time():
    def model(peak):
        coupling = sc.LowRankCoupling(np.ones(N), np.ones(N), Pulse(1, [1, peak], 0.01, start=[0.2, 0.7]))
        return sc.AgentModel(PEOPLE, coupling)

    assert run(model(15), method="euler", step=0.1).z.isfinite().all()
    with pytest.raises(InputError, match="unstable"):
        run(model(25), method="euler", step=0.1)
