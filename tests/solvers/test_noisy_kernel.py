"""Noisy agents in the fused engine, against published random numbers and a plain sum over all pairs."""

import math
import tracemalloc
from contextlib import contextmanager, nullcontext
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import sctorch as sc
from sctorch.core import philox
from sctorch.errors import InputError, ResultWarning
from sctorch.models.timing import Timing
from sctorch.schedule import PiecewiseLinear, Pulse, Ramp
from sctorch.solvers import dispatch
from sctorch.solvers.engines.fused import threads
from sctorch.solvers.engines.fused.normals import fill_normals
from sctorch.solvers.noise import Noise, checked_solver
from sctorch.solvers.status import Status

METHODS = ["mobius", "euler"]
STEP = 0.05
TIMES = [0, 0.01, 0.33, 1, 1.21, 1.23, 1.52]  # on the grid and off it, and two within one step
LAGS = np.array([[1, 0.5j, 0], [-0.3 + 0.2j, np.exp(-0.7j), 1], [0.4, -1, 2]])


def people(n, n_groups=3, strength=1):
    random = np.random.default_rng(n)
    group = random.permutation(n) % n_groups
    return sc.Population(
        strength * random.uniform(0.5, 1.5, n), random.uniform(-4, 4, n), random.uniform(1, 2, n), group
    )


def network(n, K):
    random = np.random.default_rng(1)
    edges = sparse.coo_array((random.random(4 * n), random.integers(n, size=(2, 4 * n))), shape=(n, n))
    return sc.NetworkCoupling(edges.tocsr(), K)


def low_rank(n, K):
    return sc.LowRankCoupling(*np.random.default_rng(2).normal(size=(2, n, 2)), K)


def run(model, method="auto", times=TIMES, engine="fused", **options):
    return sc.simulate(
        model, times[-1], times=times, method=method, engine=engine, keep_states=True, **options
    )


def assert_same_path(model, method, tolerance=1e-12, **options):
    ours = run(model, method, **options)
    reference = run(model, method, engine="torchdiffeq", **options)
    for name in ("states", "state", "z", "z_groups"):
        torch.testing.assert_close(getattr(ours, name), getattr(reference, name), rtol=0, atol=tolerance)
    return ours


def problem_of(model, times, seeds=0):
    solver = checked_solver(model, "auto", None, None, None)
    times = np.array(times, float)
    return dispatch.plan(
        model, model.batch_shape, times, solver, "fused", Timing.of(model), seeds=np.array(seeds)
    )


@contextmanager
def torch_threads(n):
    before = torch.get_num_threads()
    torch.set_num_threads(n)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def box_muller(words):
    u = (np.array(words) + 0.5) / 2**32
    return (np.sqrt(-2 * np.log(u[::2])) * np.exp(2j * np.pi * u[1::2])).view(float)


# Random123's kat_vectors for philox4x32 with 10 rounds: the counter, the key, and the answer.
KNOWN_ANSWERS = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


@pytest.fixture(scope="module")
def draw():
    """Any counter, through the compiled generator: its words, and its normal numbers."""
    from numba import njit

    from sctorch.solvers.engines.fused import normals, vectors, words
    from sctorch.solvers.engines.fused.intrinsics import OPTIONS, row_of

    @njit(**OPTIONS)
    def scramble(table):
        rows = vectors.as_vectors(row_of(table, 0))
        view = words.as_words
        normals.scramble((view(rows[0]), view(rows[1]), view(rows[2]), view(rows[3])), view(rows[4]), rows, 0)

    @njit(**OPTIONS)
    def to_normals(table):
        normals.box_muller(vectors.as_vectors(row_of(table, 0)), np.int64(0), np.int64(1))

    def through(kernel, numbers):
        table = vectors.table(len(numbers), 1)
        table.view(np.uint64)[:] = np.array(numbers, np.uint64)[:, None]
        kernel(table)
        assert (table.view(np.uint64) == table.view(np.uint64)[:, :1]).all()
        return table[:4, 0].copy()

    def words_of(counter, key):
        return (through(scramble, [*counter, key[0] + (key[1] << 32)]).view(np.uint64) % 2**32).tolist()

    return words_of, lambda four_words: through(to_normals, four_words)


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN_ANSWERS)
def test_the_generator_gives_the_published_answers(draw, counter, key, answer):
    words_of, _ = draw
    assert words_of(counter, key) == answer


def test_box_muller_is_right_at_the_ends_of_its_series(draw):
    _, normals_of = draw
    edges = [int(2 ** (power / 2)) + offset for power in range(2, 65) for offset in (-2, -1, 0)][:-1]
    for word in edges:
        words = [word, 12345, 2**31, word]
        np.testing.assert_allclose(normals_of(words), box_muller(words), rtol=1e-14, atol=2e-15)


@given(
    st.integers(1, 600), st.lists(st.integers(0, 2**64 - 1), min_size=1, max_size=3), st.integers(0, 2**40)
)
def test_the_compiled_normals_are_those_of_torch(n_agents, seeds, step):
    seeds = np.array(seeds, np.uint64)
    for first in (step, 2**32 - 2):
        out = np.full((3, len(seeds), n_agents), np.nan)
        fill_normals(out, seeds, first, stream=step % 5)
        expected = philox.normals(seeds, range(first, first + 3), n_agents, step % 5, torch.device("cpu"))
        np.testing.assert_allclose(out, expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("method", METHODS)
def test_the_scheme_is_the_plain_sum_over_pairs(method):
    n = 11
    population = people(n)
    rho, phi, weight, group = (
        getattr(population, name).numpy() for name in ("rho", "phi", "weight", "group")
    )
    pairs = 1.5 * LAGS[group][:, group] * weight
    xi = philox.normals(np.array([7]), range(20), n, 0, torch.device("cpu"))[:, 0].numpy()

    def pull(theta):
        return rho * np.exp(1j * phi) + pairs @ np.exp(1j * theta)

    def flow(theta, H, h):
        """The exact solution under a constant H: tan(½(θ − arg H)) decays at the rate |H|."""
        gap = np.angle(np.exp(1j * theta) / H)
        return theta - gap + 2 * np.arctan(np.tan(gap / 2) * np.exp(-abs(H) * h))

    def half_step(theta):
        return flow(theta, pull(flow(theta, pull(theta), STEP / 4)), STEP / 2)

    theta = phi
    for turn in math.sqrt(2 * 0.3 * STEP) * xi:
        if method == "euler":
            theta = theta + STEP * (pull(theta) * np.exp(-1j * theta)).imag + turn
        else:
            theta = half_step(half_step(theta) + turn)
    model = sc.AgentModel(population, sc.BlockCoupling(LAGS, 1.5), temperature=0.3)
    np.testing.assert_allclose(run(model, method, [1], seed=7, kick=0).state, theta, rtol=0, atol=1e-13)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [3, 16, 21, 50, 77, 1100])
def test_every_size_of_pack_follows_the_reference(method, n):
    temperature = np.linspace(0.1, 2, 11)
    for coupling in sc.GlobalCoupling(temperature + 1), sc.BlockCoupling(LAGS, 3 - temperature):
        model = sc.AgentModel(people(n), coupling, temperature=temperature)
        assert_same_path(model, method, times=TIMES[:3], seed=2**63 + np.arange(11, dtype=np.uint64) % 9)


RAMP = Ramp(-1, 2, duration=1.5, start=0.25)
PULSE = Pulse(0.5, 3, duration=0.015, start=1.205)  # within one step
ZIGZAG = PiecewiseLinear(
    [-1, 0.5, 0.525, 0.61, 4], [1, 0, 0, 2, 1]
)  # bends between steps, mid-step and elsewhere
MODELS = {
    "network": lambda: sc.AgentModel(people(37), network(37, [1, 3]), temperature=0.3),
    "low rank": lambda: sc.AgentModel(people(13), low_rank(13, 2), temperature=0.3),
    "scheduled sum": lambda: sc.AgentModel(
        people(21, n_groups=2),
        sc.TwoCommunityCoupling(RAMP, ZIGZAG) + network(21, PULSE) + low_rank(21, ZIGZAG),
        conviction_factor=PULSE,
        temperature=ZIGZAG,
    ),
    "scheduled blocks": lambda: sc.AgentModel(people(5), sc.BlockCoupling(LAGS, PULSE), temperature=[1, 2]),
    "cooling": lambda: sc.AgentModel(
        people(9), sc.GlobalCoupling(2), temperature=Ramp([1, 2, 3], 0, duration=[0.72, 1, 3])
    ),
    "flash of heat": lambda: sc.AgentModel(people(9), sc.GlobalCoupling(2), temperature=PULSE),
    "populations": lambda: sc.AgentModel(
        sc.Population([[1], [2], [0]], people(6).phi), sc.GlobalCoupling([[1], [2]]), temperature=0.2
    ),
    "alike": lambda: sc.AgentModel(sc.Population(1, np.zeros(200)), sc.GlobalCoupling(1), temperature=0.2),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MODELS)
def test_every_field_and_schedule_follows_the_reference(name, method):
    assert_same_path(MODELS[name](), method, seed=5)


@pytest.mark.parametrize(("strength", "temperature"), [(1, 80), (8, 3), (25, 30), (60, 30), (1e4, 30)])
def test_angles_keep_their_whole_turns_through_long_turns_and_strong_pulls(strength, temperature):
    model = sc.AgentModel(people(40, strength=strength), sc.BlockCoupling(LAGS, 2), temperature=temperature)
    with pytest.warns(ResultWarning) if temperature > 5 else nullcontext():
        result = assert_same_path(model, "mobius", 1e-9, initial=np.linspace(-40, 40, 40), seed=[1, 2])
    assert temperature < 5 or (result.state - result.states[0]).abs().max() > math.tau


@pytest.mark.filterwarnings("ignore:step=0.05 is too long")
def test_many_short_drifts_within_a_step_keep_the_whole_turns():
    # A lag of a quarter turn drives the agents round and round, in pieces too short to count as strong.
    K = PiecewiseLinear(np.linspace(0, 0.1, 201), np.full(201, 400))
    model = sc.AgentModel(sc.Population(0.1, [0, 0.1]), sc.BlockCoupling([[1j]], K), temperature=0.1)
    assert assert_same_path(model, "mobius", 1e-10, times=[0.1]).state.min() > 5 * math.tau


def test_a_long_run_stays_on_the_circle_and_counts_every_turn():
    n_steps = 20_000
    model = sc.AgentModel(sc.Population(0, [0.5]), sc.GlobalCoupling(0), temperature=2)
    xi = philox.normals(np.array([3]), range(n_steps), 1, 0, torch.device("cpu"))
    for method in METHODS:
        result = run(model, method, [n_steps * STEP], seed=3, kick=0)
        assert result.state.item() == pytest.approx(0.5 + math.sqrt(4 * STEP) * xi.sum().item(), abs=1e-10)
        assert result.r.item() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [8, 30, 50, 3100])
def test_a_member_has_the_same_digits_in_any_company_and_with_any_records(method, n):
    K = np.array([0.5, 1, 2, 3, 30, 2.5, 0, 1.5, 2.2, 1.1])  # one is beyond the reach of the short series
    step = 0.01
    t_end = 10.3 if n < 100 else 0.2  # past the first renewal of the phasors

    def last(index, times):
        model = sc.AgentModel(people(n, n_groups=10 if n > 10 else 2), sc.GlobalCoupling(K[index]), None, 0.4)
        result = sc.simulate(model, t_end, times=times, method=method, step=step, seed=np.arange(10)[index])
        assert result.engine == "fused"
        return torch.cat([result.state, torch.view_as_real(result.z_groups[-1]).flatten(-2)], -1)

    together = last(slice(None), np.linspace(0, t_end, 38))
    for index in 2, 4, 9:
        assert torch.equal(last(index, [t_end]), together[index])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n_groups", [1, 3, 70])
def test_threads_change_no_digit(method, n_groups, monkeypatch):
    monkeypatch.setattr(threads, "_BRIEF", 0)
    n = 13_001
    shared = sc.AgentModel(people(n, n_groups), sc.GlobalCoupling(RAMP) + network(n, 1), temperature=0.3)
    packed = sc.AgentModel(people(20), sc.GlobalCoupling(np.linspace(0, 3, 30)), temperature=0.3)
    for model in shared, packed:
        with torch_threads(1):
            alone = run(model, method, TIMES[:3])
        with torch_threads(3):
            together = run(model, method, TIMES[:3])
        assert torch.equal(alone.states, together.states)
        assert torch.equal(alone.z_groups, together.z_groups)


def test_groups_as_blocks_change_neither_the_noise_nor_the_path():
    assert_same_path(sc.AgentModel(people(3100), sc.GlobalCoupling(2), temperature=0.3), "auto", times=[0.12])


def test_float32_is_float64_rounded():
    model = sc.AgentModel(people(30), network(30, 2), temperature=0.3).float()
    single = run(model, kick=0)
    assert single.states.dtype == single.state.dtype == torch.float32 and single.z.dtype == torch.complex64
    torch.testing.assert_close(
        single.states, run(model, engine="torchdiffeq", kick=0).states, rtol=0, atol=2e-5
    )


def test_a_run_goes_on_in_pieces_and_a_stream_has_other_noise():
    model = sc.AgentModel(people(10), sc.GlobalCoupling(2), temperature=0.3)

    def onward(state, t_end, engine="fused", **noise):
        problem = replace(
            problem_of(model, [t_end]), noise=Noise(np.array(4, np.uint64), **noise), engine=engine
        )
        return dispatch.solve(problem, state.clone(), lambda fraction: None).state

    start = model.initial_state()
    torch.testing.assert_close(
        onward(onward(start, 1), 1, first_step=20), onward(start, 2), rtol=0, atol=1e-13
    )
    far = {"stream": 2**32 - 1, "first_step": 2**32 - 3}
    expected = onward(start, 0.5, "torchdiffeq", **far)
    torch.testing.assert_close(onward(start, 0.5, **far), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_a_member_that_is_not_finite_is_diverged_and_leaves_its_pack_alone(method):
    model = sc.AgentModel(people(5), sc.GlobalCoupling([1, 2, 3]), temperature=0.3)
    problem = problem_of(model, [0.5, 1])
    problem = replace(problem, solver=replace(problem.solver, method=method))
    state = model.initial_state()
    clean = dispatch.solve(problem, state.clone(), lambda fraction: None)
    state[1, 2] = math.nan
    spoilt = dispatch.solve(problem, state, lambda fraction: None)
    assert spoilt.status.tolist() == [Status.UNSETTLED, Status.DIVERGED, Status.UNSETTLED]
    assert torch.equal(spoilt.sums[:, ::2], clean.sums[:, ::2]) and spoilt.state[1].isnan().all()


def test_memory_does_not_grow_with_the_steps():
    model = sc.AgentModel(people(8), sc.GlobalCoupling(2), temperature=Ramp(1, 0, duration=1e4))
    run(model, times=[1])
    peaks = []
    for t_end in 1, 5000:
        tracemalloc.start()
        run(model, times=[t_end])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 50_000  # bytes; a number for each step would be 800,000


def test_an_endless_run_reports_progress_and_stops_at_ctrl_c(assert_hears_ctrl_c):
    model = sc.AgentModel(people(8), sc.GlobalCoupling([1, 2]), temperature=0.3)
    assert_hears_ctrl_c(problem_of(model, [1e8]))


@pytest.mark.filterwarnings("ignore:A schedule does not list its breaks")
@pytest.mark.parametrize(("method", "temperature"), [("rk4", 0.3), ("auto", lambda t: 0.3 + t)])
def test_what_the_kernel_lacks_goes_to_another_engine(method, temperature):
    model = sc.AgentModel(people(4), sc.GlobalCoupling(2), temperature=temperature)
    with pytest.raises(InputError, match="engine='auto'"):
        run(model, method)
    problem = dispatch.plan(
        model,
        model.batch_shape,
        np.array([1.0]),
        checked_solver(model, method, None, None, None),
        "auto",
        Timing.of(model),
        seeds=np.array(0),
    )
    assert problem.engine == "batched"
