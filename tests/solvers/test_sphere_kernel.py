"""The fused engine on more than two topics, against torchdiffeq, exact solutions and reference values."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special

import sctorch as sc
from sctorch.errors import InputError, ResultWarning
from sctorch.models.timing import Timing
from sctorch.schedule import PiecewiseLinear, Pulse, Ramp
from sctorch.solvers import dispatch
from sctorch.solvers.engines.fused import merging, threads
from sctorch.solvers.engines.fused.sphere import blocks, launch, newton
from sctorch.solvers.noise import checked_solver
from sctorch.solvers.status import Status

pytestmark = pytest.mark.filterwarnings("ignore:step=0.1 is too long for noise")

TIMES = [0, 0.01, 0.2, 0.33, 0.36, 0.62]  # on the grid and off it, and two within one step
FIXED = ["euler", "rk4", "mobius"]
MATRIX = np.array([[1, 0.5, 0], [-0.3, 1.2, 1], [0.4, -1, 2]])


def people(n, topics, n_groups=3, batch=()):
    random = np.random.default_rng(n)
    opinions = (random.normal(size=(*batch, n, topics)) + 0.2) / math.sqrt(topics)
    return sc.Population.from_vectors(opinions, random.uniform(1, 2, n), random.permutation(n) % n_groups)


def network(n, K):
    random = np.random.default_rng(1)
    edges = sparse.coo_array((random.random(4 * n), random.integers(n, size=(2, 4 * n))), shape=(n, n))
    return sc.NetworkCoupling(edges.tocsr(), K)


def low_rank(n, K):
    return sc.LowRankCoupling(*np.random.default_rng(2).normal(size=(2, n, 2)), K)


def every_field(n, K=1.0):
    return sc.BlockCoupling(MATRIX) + network(n, K) + low_rank(n, 0.5) + network(n, -0.3)


def run(model, method, engine="fused", times=TIMES, **options):
    step = None if method == "dopri5" else 0.1
    options = {"method": method, "step": step, "engine": engine, "keep_states": True} | options
    return sc.simulate(model, times[-1], times=times, **options)


def assert_same_path(model, method, **options):
    ours = run(model, method, **options)
    reference = run(model, method, "torchdiffeq", **options)
    tolerance = 1e-7 if method == "dopri5" else 1e-12  # adaptive engines take steps of their own
    for name in ("states", "state", "mean", "mean_groups"):
        torch.testing.assert_close(getattr(ours, name), getattr(reference, name), rtol=0, atol=tolerance)
    assert np.array_equal(ours.status, reference.status)
    return ours


def spread_start(model):
    """From the centre of the ball to its surface."""
    return model.initial_state(radius=np.linspace(0, 1, len(model.population)))


@pytest.fixture
def n_threads(monkeypatch):
    """Sets the number of threads, which then share even small work."""
    monkeypatch.setattr(threads, "_BRIEF", 0)
    monkeypatch.setattr(threads, "_TEAM_FROM", 512)
    return lambda n: monkeypatch.setattr(torch, "get_num_threads", lambda: n)


@pytest.mark.parametrize("method", [*FIXED, "dopri5"])
def test_agents_follow_the_reference_and_stay_on_the_sphere(method):
    ours = assert_same_path(sc.SphereModel(people(45, 5), every_field(45, K=[0.5, 2])), method)
    assert (ours.states.norm(dim=-1) - 1).abs().max() < 1e-15


@pytest.mark.parametrize("method", [*FIXED, "dopri5"])
@pytest.mark.parametrize("topics", [3, 4])
def test_classes_follow_the_reference_from_any_radius(method, topics):
    model = sc.SphereOttAntonsen(people(37, topics), sc.GlobalCoupling(1.5) + low_rank(37, 0.5))
    assert_same_path(model, method, initial=torch.stack([spread_start(model), model.initial_state()]))


@pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")
def test_neighbours_hear_the_mean_of_a_class():
    model = sc.SphereOttAntonsen(people(20, 9), network(20, 2))
    assert_same_path(model, "mobius", initial=spread_start(model))


@settings(max_examples=8)
@given(n=st.integers(3, 70), topics=st.integers(3, 50), method=st.sampled_from(FIXED), ties=st.booleans())
def test_one_kernel_serves_any_size_and_number_of_topics(n, topics, method, ties):
    coupling = every_field(n) if ties else sc.GlobalCoupling(2)
    assert_same_path(sc.SphereModel(people(n, topics), coupling), method, times=[0.15])
    assert len(launch.run_spheres.signatures) == 1


@pytest.mark.parametrize("topics", [3, 4, 5, 10, 49, 50])
def test_the_mean_of_a_class_is_the_hypergeometric_function(topics):
    radius = np.array([0, 1e-3, 0.3, 0.447, 0.448, 0.5, 0.9, 1 - 1e-6, 1])
    model = sc.SphereOttAntonsen(sc.Population.from_vectors(np.eye(topics)[:1]), sc.GlobalCoupling(0))
    found = run(model, "euler", times=[0, 0.1], initial=model.initial_state(radius=radius[:, None])).r[0]
    gain = 2 * (topics - 1) / topics * special.hyp2f1(1, 1 - topics / 2, 1 + topics / 2, radius**2)
    np.testing.assert_allclose(found, radius * gain, rtol=0, atol=1e-12)


def test_three_classes_reach_the_reference_values():
    classes = sc.Population.from_vectors([[1, 0, 0], [0, 0.5, 0], [-1, -1, 1]], weight=[0.5, 0.3, 0.2])
    model = sc.SphereOttAntonsen(classes, sc.GlobalCoupling(1.5))
    result = sc.simulate(model, 5, times=[0, 1, 5], initial=model.initial_state(radius=0.5))
    assert result.engine == "fused"
    np.testing.assert_allclose(result.r, [0.27927451, 0.62520504, 0.85936194], rtol=0, atol=1e-8)


def test_a_batch_of_populations_runs_member_by_member():
    assert_same_path(sc.SphereModel(people(9, 3, batch=(2, 1)), sc.GlobalCoupling([1, 2, 3])), "rk4")


@pytest.mark.parametrize("method", [*FIXED, "dopri5"])
def test_schedules_are_followed_across_their_breaks(method):
    K = PiecewiseLinear([0.05, 0.2, 0.47], [0, 2, 1])
    coupling = sc.GlobalCoupling(K) + network(11, Pulse(0.5, 2, 0.15, 0.34))
    assert_same_path(sc.SphereModel(people(11, 3), coupling, conviction_factor=Ramp(1, 0.5, 0.55)), method)


@pytest.mark.parametrize("method", ["mobius", "euler"])
@pytest.mark.parametrize("temperature", [[[0.1], [0.4]], PiecewiseLinear([0.05, 0.25], [0, 0.5])])
def test_a_seed_gives_the_noise_of_the_reference(method, temperature):
    model = sc.SphereModel(people(41, 5), every_field(41), temperature=temperature)
    ours = assert_same_path(model, method, seed=[3, 2**40])
    assert (ours.states.norm(dim=-1) - 1).abs().max() < 1e-14


@pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")  # so short a run is not stationary
def test_each_stage_of_a_noisy_sweep_has_the_noise_of_the_reference():
    model = sc.SphereModel(people(5, 3), sc.GlobalCoupling([1, 2]), temperature=0.2)
    ours, reference = (
        sc.sweep(model, direction="up", t_end=4, step=0.1, engine=name) for name in ("fused", "torchdiffeq")
    )
    torch.testing.assert_close(ours.state, reference.state, rtol=0, atol=1e-12)
    torch.testing.assert_close(ours.r, reference.r, rtol=0, atol=1e-12)


def test_free_agents_forget_their_direction_at_the_rate_of_diffusion():
    n, topics, temperature = 20_000, 6, 0.5
    free = sc.Population.from_vectors(np.zeros((n, topics)))
    model = sc.SphereModel(free, sc.GlobalCoupling(0), temperature=temperature)
    result = sc.simulate(model, 0.4, times=[0.4], step=0.1, engine="fused")
    # The tolerance is three standard errors.
    assert result.mean[0, 0].item() == pytest.approx(math.exp(-(topics - 1) * temperature * 0.4), abs=0.007)


@pytest.mark.parametrize(("method", "temperature"), [("dopri5", 0), ("rk4", 0), ("mobius", 0.2)])
@pytest.mark.parametrize("has_ties", [False, True])
def test_the_digits_depend_on_neither_threads_nor_company(n_threads, method, temperature, has_ties):
    n = 2100

    def result(K):
        coupling = every_field(n, K) if has_ties else sc.GlobalCoupling(K)
        return run(sc.SphereModel(people(n, 3), coupling, temperature), method, times=[0.15, 0.3])

    n_threads(1)
    alone = result(2.0)
    for n_in_a_team in (2, 3):
        n_threads(n_in_a_team)
        in_company = result([1.0, 2.0])
        assert torch.equal(in_company.states[:, 1], alone.states)
        assert torch.equal(in_company.mean_groups[:, 1], alone.mean_groups)


def test_float32_runs_in_the_same_kernel():
    model = sc.SphereModel(people(10, 4), sc.GlobalCoupling(2))
    wide = run(model, "rk4")
    narrow = run(model.float(), "rk4")
    assert narrow.state.dtype == narrow.states.dtype == narrow.mean.dtype == torch.float32
    torch.testing.assert_close(narrow.state, wide.state.float(), rtol=0, atol=1e-6)
    assert len(launch.run_spheres.signatures) == 1


@pytest.mark.parametrize("model", [sc.SphereModel, sc.SphereOttAntonsen])
@pytest.mark.parametrize(("topics", "r"), [(3, 0.76680092), (5, 0.77202287)])
def test_a_hypercube_rests_at_the_reference_values(model, topics, r):
    corners = sc.Population.quadrature(sc.orientation.Hypercube(topics), sc.conviction.Constant(1.0))
    result = sc.sweep(model(corners, sc.GlobalCoupling([1.1, 1.6])))
    assert result.engine == "fused" and (result.status == "settled").all()
    np.testing.assert_allclose(result.r, [0, r], rtol=0, atol=1e-8)


@pytest.mark.parametrize("coupling", [sc.GlobalCoupling, lambda K: sc.TwoCommunityCoupling(2 * K, mu=0)])
def test_the_compliance_tells_where_a_cube_loses_its_stability(monkeypatch, coupling):
    monkeypatch.setattr(dispatch, "examine", None)  # so nothing else can
    cube = sc.Population.quadrature(sc.orientation.Hypercube(3), sc.conviction.Constant(1.0))
    model = sc.SphereModel(sc.Population.join([cube, cube]), coupling(np.array([1.499, 1.501])))
    with pytest.warns(ResultWarning, match="unstable"):
        assert sc.sweep(model, kick=0).status.tolist() == ["settled", "unstable"]


def test_the_shortcut_gives_the_statuses_of_the_full_examination(monkeypatch):
    camps = sc.Population.from_vectors(np.vstack([np.eye(3), -np.eye(3)]) * [1, 2, 3], group=[0, 1, 2] * 2)
    strength = np.array([0.5, 1, 2, 4, 8])[:, None, None]
    model = sc.SphereModel(camps, sc.BlockCoupling(strength * (MATRIX + MATRIX.T)))

    def statuses():
        with pytest.warns(ResultWarning):
            return sc.sweep(model, kick=0).status.tolist()

    by_shortcut = statuses()
    monkeypatch.setattr(blocks, "MOST_UNKNOWNS", 0)
    assert by_shortcut == statuses() and set(by_shortcut) == {"settled", "unstable"}


def test_agents_who_have_met_run_as_one(monkeypatch):
    agents = sc.Population.sample(sc.orientation.Hypercube(3), sc.conviction.TwoPoint(2), n=320)
    model = sc.SphereModel(agents, sc.GlobalCoupling([1.0, 2.5]))
    sizes = []
    integrate = launch.integrate

    def counting(problem, state, progress):
        sizes.append(state.shape[-2])
        return integrate(problem, state, progress)

    monkeypatch.setattr(launch, "integrate", counting)
    merged = sc.simulate(model, 150, kick=0.1)
    assert max(sizes) == 320 and min(sizes) == 16
    monkeypatch.setattr(merging, "_LEAST_AGENTS", math.inf)
    apart = sc.simulate(model, 150, kick=0.1)
    torch.testing.assert_close(merged.state, apart.state, rtol=0, atol=1e-7)
    torch.testing.assert_close(merged.mean, apart.mean, rtol=0, atol=1e-7)


@pytest.mark.parametrize("model", [sc.SphereModel, sc.SphereOttAntonsen])
def test_newton_ends_a_sweep_where_plain_steps_do(monkeypatch, model):
    cube = sc.Population.quadrature(sc.orientation.Hypercube(5), sc.conviction.Constant(1.0))
    strength = np.array([0.5, 1.24, 1.3, 2, 3])[:, None, None]
    swept = model(sc.Population.join([cube, cube]), sc.BlockCoupling(strength * [[1.5, 0.5], [0.5, 1.4]]))
    by_steps = sc.sweep(swept)

    ends = []
    certain_end = newton.certain_end
    monkeypatch.setattr(newton, "_LEAST_ENTRIES", 0)
    monkeypatch.setattr(newton, "certain_end", lambda *given: ends.append(certain_end(*given)) or ends[-1])
    finished = sc.sweep(swept)
    assert {end is None for end in ends} == {True, False}
    assert np.array_equal(finished.status, by_steps.status)
    torch.testing.assert_close(finished.state, by_steps.state, rtol=0, atol=1e-7)
    torch.testing.assert_close(finished.mean_groups, by_steps.mean_groups, rtol=0, atol=1e-7)


def test_newton_is_accepted_only_where_the_flow_follows_it():
    """A cube at this K has seven stable states, with saddles between them."""
    cube = sc.Population.quadrature(sc.orientation.Hypercube(3), sc.conviction.Constant(1.0))
    model = sc.SphereModel(cube, sc.GlobalCoupling(1.45))
    random = np.random.default_rng(0)
    fields = 10 ** random.uniform(-3, 0, (150, 1, 1)) * random.normal(size=(150, 1, 3))
    starts = model.initial_state(directions=cube.vectors.numpy() + fields)
    starts = torch.cat([starts, sc.simulate(model, 60, initial=starts).state])
    flowed = sc.sweep(model, initial=starts, kick=0).state.numpy()

    equations = blocks.Blocks.of(problem_of(model, [1]), np.array([0]))
    ends = [newton.certain_end(equations, start[None], 1e4, 1e-11) for start in starts.numpy()]
    accepted = [number for number, end in enumerate(ends) if end is not None]
    assert 50 < len(accepted) < 250
    np.testing.assert_allclose(np.concatenate([ends[n] for n in accepted]), flowed[accepted], atol=1e-8)
    assert newton.certain_end(equations, starts.numpy()[accepted[:1]], 10, 1e-11) is None  # not so soon


def problem_of(model, times, method="auto", step=None, engine="fused"):
    solver = checked_solver(model, method, step, None, None)
    times = np.array(times, float)
    return dispatch.plan(model, model.batch_shape, times, solver, engine, Timing.of(model), seeds=np.array(0))


@pytest.mark.parametrize(("method", "step"), [("auto", None), ("euler", 0.1)])
def test_a_member_that_is_not_finite_diverges_alone(method, step):
    model = sc.SphereModel(people(40, 3), sc.GlobalCoupling([1, 1, 2]))
    start = model.initial_state()
    start[1, 7, 2] = math.nan
    found = dispatch.solve(problem_of(model, [0.5, 1], method, step), start, lambda fraction: None)
    assert [status == Status.DIVERGED for status in found.status] == [False, True, False]
    assert found.sums[:, 1].isnan().all() and found.sums[:, [0, 2]].isfinite().all()


@pytest.mark.parametrize("temperature", [0, 0.1])
def test_a_long_run_reports_its_progress_and_hears_ctrl_c(temperature, assert_hears_ctrl_c):
    model = sc.SphereModel(people(100, 3), sc.GlobalCoupling(2), temperature)
    assert_hears_ctrl_c(problem_of(model, [1e8]))


@pytest.mark.parametrize("engine", ["auto", "fused"])
def test_a_phase_lag_is_refused(engine):
    with pytest.raises(InputError, match="phase lag"):
        sc.simulate(sc.SphereModel(people(4, 3, n_groups=1), sc.BlockCoupling([[1j]])), 1, engine=engine)


@pytest.mark.filterwarnings("ignore:A schedule does not list its breaks")
@pytest.mark.parametrize(
    ("K", "temperature", "method"), [(2, 0.3, "rk4"), (2, 0, "midpoint"), (lambda t: 1 + t, 0, "euler")]
)
def test_what_the_kernel_lacks_goes_to_another_engine(K, temperature, method):
    model = sc.SphereModel(people(4, 3), sc.GlobalCoupling(K), temperature)
    with pytest.raises(InputError, match="engine='auto'"):
        problem_of(model, [1], method, step=0.1)
    assert problem_of(model, [1], method, step=0.1, engine="auto").engine != "fused"
