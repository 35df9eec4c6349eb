"""The batched engine: a user's forward, with a step and a status for each member."""

import math

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.errors import DivergedWarning
from sctorch.solvers.engines.batched import batch, easing, sharing, stages

RHO = np.array([1, 0.5, 2, 1.2, 0.8, 1.5])
PHI = np.array([0.3, 1, 2.5, -2, -0.7, 0.1])
PEOPLE = sc.Population(RHO, PHI, [1, 2, 1, 3, 1, 2], list("aabbab"))
EULER = {"method": "euler", "step": 0.05}


@pytest.fixture(params=["compiled", "plain torch"])
def both_ways(request, monkeypatch):
    if request.param == "plain torch":
        monkeypatch.setattr(batch, "stages_for", lambda problem: stages.Stages)


class Counted(sc.Coupling):
    """Global coupling, which notes how many members it was called for."""

    def __init__(self, K):
        super().__init__(K)
        self.sizes = []

    def forward(self, t, phasors, population):
        self.sizes.append(phasors[..., 0].numel())
        return (self.K * population.mean(phasors))[..., None]


def by_scipy(field, times):
    def velocity(t, theta):
        u = np.exp(1j * theta)
        return ((RHO * np.exp(1j * PHI) + field(t, u)) * u.conj()).imag

    theta = solve_ivp(velocity, (0, times[-1]), PHI, "DOP853", times, rtol=1e-12, atol=1e-12).y
    return PEOPLE.weight.numpy() @ np.exp(1j * theta)


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
@pytest.mark.parametrize("keep_states", [False, True])
def test_records_between_steps_are_those_of_scipy(both_ways, own, kind, keep_states):
    K = np.array([[0.1, 2], [-1, 8]])
    times = np.r_[0.01, np.linspace(0.5, 6, 300)]
    run = sc.simulate(kind(PEOPLE, own.Ring(K)), 6, times=times, keep_states=keep_states)
    assert run.engine == "batched"
    for index, k in np.ndenumerate(K):
        expected = by_scipy(lambda t, u, k=k: k * (np.roll(u, 1) + np.roll(u, -1)) / 2, times)
        np.testing.assert_allclose(run.z[:, *index], expected, rtol=0, atol=1e-7)


def test_a_member_does_not_depend_on_the_rest_of_its_batch(own):
    alone = sc.simulate(sc.AgentModel(PEOPLE, own.Ring(0.5)), 5, rtol=1e-4, atol=1e-4)
    among = sc.simulate(sc.AgentModel(PEOPLE, own.Ring([30, 0.5, 3])), 5, rtol=1e-4, atol=1e-4)
    torch.testing.assert_close(among.z[:, 1], alone.z, rtol=0, atol=1e-12)


@pytest.mark.parametrize("options", [{}, EULER])
def test_members_at_rest_leave_the_batch(options):
    coupling = Counted([0.1, 0.2, 0.3, 0.9, 2, 3])  # K_c = 1, and it is slow to settle near there
    steady = sc.sweep(sc.AgentModel(sc.Population(1, [0, math.pi]), coupling), **options)
    assert steady.r.tolist() == pytest.approx([0, 0, 0, 0, math.sqrt(3 / 4), math.sqrt(8 / 9)], abs=1e-8)
    assert coupling.sizes.count(1) > len(coupling.sizes) / 5


def test_a_member_that_blows_up_is_lost_alone(both_ways):
    class Runaway(sc.Variable):
        def initial(self, population):
            return 1.0

        def forward(self, t, value, phasors, population):
            return self.rate * value**2  # value = 1/(1 − rate t)

    model = sc.AgentModel(sc.Population(1, [0, 0]), sc.GlobalCoupling(Runaway(rate=[1, 0.25])))
    with pytest.warns(DivergedWarning, match="1 of 2"):
        run = sc.simulate(model, 2, times=[0.5, 1.5, 2], rtol=1e-5, atol=1e-5)
    assert run.status.tolist() == ["diverged", "unsettled"]
    expected = [[2, 8 / 7], [math.nan, 8 / 5], [math.nan, 2]]
    np.testing.assert_allclose(run.to_xarray().K_in_time, expected, rtol=1e-3)


def test_a_step_beyond_the_estimated_edge_of_stability_still_settles():
    class Stiffening(sc.Coupling):  # far stronger at its steady state than where all agree
        def forward(self, t, phasors, population):
            z = population.mean(phasors)
            return (self.K * (0.9 - z.abs()) * z * (1 - z.abs()))[..., None]

    steady = sc.sweep(sc.AgentModel(sc.Population(1, [-1, 1]), Stiffening(300)), kick=0, t_end=100)
    r = steady.r.item()
    pull = complex(math.cos(1) + 300 * (0.9 - r) * r * (1 - r), math.sin(1))
    assert steady.status == "settled" and r == pytest.approx(pull.real / abs(pull), abs=1e-9)


FIELDS = {
    "written in place": (lambda u: u.mul_(0.5).roll(1, -1), lambda u: 0.5 * np.roll(u, 1)),
    "a view of the first agent": (lambda u: u[..., :1], lambda u: u[0]),
    "a lazy conjugate": (lambda u: u.conj(), np.conj),
    "real": (lambda u: u.real.flip(-1), lambda u: u.real[::-1]),
    "one number": (lambda u: torch.tensor(0.5j), lambda u: 0.5j),
    "expanded": (lambda u: u.mean(-1, keepdim=True).expand_as(u), np.mean),
}


@pytest.mark.filterwarnings("ignore:K has several values")
@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("K", [1, [[1], [1]]])
def test_a_field_may_come_in_any_form(name, K):
    class Odd(sc.Coupling):
        def forward(self, t, phasors, population):
            return FIELDS[name][0](phasors)

    model = sc.AgentModel(PEOPLE, Odd(K))
    z = sc.simulate(model, 1, times=[1]).z
    stepped, reference = (
        sc.simulate(model, 1, engine=name, **EULER).z for name in ("batched", "torchdiffeq")
    )
    np.testing.assert_allclose(z, by_scipy(lambda t, u: FIELDS[name][1](u), [1])[0], atol=1e-7)
    torch.testing.assert_close(stepped, reference, rtol=0, atol=1e-13)


class OwnGains(sc.Coupling):
    """Global coupling of strength K × gain, where the gains are not a parameter."""

    def __init__(self, K, gains, form):
        super().__init__(K)
        self.gains = torch.tensor(gains, dtype=torch.float64)
        self.form = form

    def forward(self, t, phasors, population):
        field = self.K * population.mean(phasors)
        if self.form == "a loop":
            return torch.stack([gain * each for gain, each in zip(self.gains, field, strict=False)])[
                ..., None
            ]
        return (self.gains * field)[..., None]


@pytest.mark.parametrize("engine", ["batched", "torchdiffeq"])
@pytest.mark.parametrize(
    "K, gains, form",
    [
        ([1, 1, 1], [0.3, 2, 3], "a tensor"),
        ([1, 1, 1], [2, 3, 2], "a loop"),
        ([[0.1, 0.1], [1, 1]], [2, 3], "a tensor"),  # two members on one axis look like a row of the grid
    ],
)
def test_batched_tensors_that_are_not_parameters_stay_with_their_members(engine, K, gains, form):
    model = sc.AgentModel(sc.Population(1, [0, math.pi]), OwnGains(K, gains, form))
    strength = np.multiply(K, gains)
    expected = np.sqrt(np.maximum(1 - 1 / strength**2, 0))
    options = {"engine": engine, "rtol": 1e-6, "atol": 1e-6}
    np.testing.assert_allclose(sc.sweep(model, **options).r, expected, atol=1e-7)
    if engine == "batched" and form == "a tensor":
        np.testing.assert_allclose(
            sc.sweep(model, seed=[[[0]], [[1]]], **options).r.numpy()[1] - expected, 0, atol=1e-7
        )


class Noisy(sc.Coupling):
    def forward(self, t, phasors, population):
        return self.K[..., None] * torch.randn_like(phasors)


class Majority(sc.Coupling):
    def forward(self, t, phasors, population):
        return -3j * self.K[..., None] * phasors.imag.sign()  # agents are caught on the axis, and slide


@pytest.mark.parametrize("engine", ["batched", "torchdiffeq"])
@pytest.mark.parametrize(
    "kind, cause", [(Noisy, "Noisy draws random"), (Majority, "Majority is discontinuous")]
)
def test_a_stalled_run_stops_and_names_a_method_that_works(engine, kind, cause):
    model = sc.AgentModel(PEOPLE, kind(1))
    with pytest.raises(ValueError, match=cause) as refusal:
        sc.simulate(model, 50, engine=engine)
    step = float(str(refusal.value).rpartition("step=")[2].rstrip("."))
    assert sc.simulate(model, 1, method="euler", step=step, engine=engine).r.isfinite().all()


def test_slight_noise_stops_a_sweep_which_it_would_never_let_rest():
    with pytest.raises(ValueError, match="Noisy draws random"):
        sc.sweep(sc.AgentModel(PEOPLE, Noisy(1e-6)))


def test_a_jump_that_agents_cross_is_no_stall():
    class Threshold(sc.Coupling):
        def forward(self, t, phasors, population):
            z = population.mean(phasors)
            return (self.K * z * (1 + (z.abs() > 0.6)))[..., None]

    steady = sc.sweep(sc.AgentModel(sc.Population(1, [0, math.pi]), Threshold(2)))
    assert steady.r.item() == pytest.approx(math.sqrt(1 - 1 / 16), abs=1e-8)


@pytest.mark.parametrize("options", [{}, EULER])
def test_threads_change_no_digit_of_a_large_batch(own, options, monkeypatch):
    monkeypatch.setattr(sharing, "_NUMBERS_FOR_A_THREAD", 1000)
    monkeypatch.setattr(easing, "_LARGE", 1000)
    random = np.random.default_rng(0)
    people = sc.Population(1, random.normal(size=2500), group=random.integers(3, size=2500))
    model = sc.AgentModel(people, own.Ring([0.5, 1, 2]))
    before = torch.get_num_threads()
    try:
        runs = []
        for n_threads in 1, 2:
            torch.set_num_threads(n_threads)
            runs.append(sc.simulate(model, 0.1, times=[0.03, 0.1], **options))
    finally:
        torch.set_num_threads(before)
    assert torch.equal(runs[0].z_groups, runs[1].z_groups)
    reference = sc.simulate(model, 0.1, times=[0.03, 0.1], engine="torchdiffeq", **options)
    torch.testing.assert_close(runs[0].z_groups, reference.z_groups, rtol=0, atol=1e-8)


@st.composite
def random_models(draw):
    """Any sum of blocks, complex blocks, low rank and networks, with K constant or scheduled."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(3, 12))
    people = sc.Population(
        random.uniform(0, 2, n), random.uniform(-3, 3, n), random.uniform(0.1, 1, n), np.arange(n) % 2
    )
    strengths = {
        "batch": lambda: random.uniform(-1, 2, 2),
        "ramp": lambda: sc.schedule.Ramp(0, random.uniform(0, 2), 0.63),
        "pulse": lambda: sc.schedule.Pulse(1, random.uniform(0, 2, 2), 0.42),
    }
    terms = {
        "global": sc.GlobalCoupling,
        "blocks": lambda K: sc.BlockCoupling(random.normal(size=(2, 2)), K),
        "lags": lambda K: sc.BlockCoupling(random.normal(size=(2, 2, 2)) @ [1, 1j], K),
        "low rank": lambda K: sc.LowRankCoupling(*random.normal(size=(2, n, 2)), K),
        "network": lambda K: sc.NetworkCoupling(
            nx.to_numpy_array(nx.cycle_graph(n)) * random.random((n, n)), K
        ),
    }
    parts = draw(
        st.lists(st.tuples(*map(st.sampled_from, (list(terms), list(strengths)))), min_size=1, max_size=3)
    )
    coupling = sum(terms[term](strengths[strength]()) for term, strength in parts)
    return draw(st.sampled_from([sc.AgentModel, sc.OttAntonsen]))(people, coupling)


@pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")
@settings(max_examples=30)
@given(random_models(), st.sampled_from(["dopri5", "euler", "rk4", "mobius"]))
def test_the_three_engines_agree_on_random_couplings(model, method):
    step = None if method == "dopri5" else 0.05
    options = {"times": [0, 0.33, 0.5, 0.98], "method": method, "step": step}
    reference = sc.simulate(model, 1, engine="torchdiffeq", **options)
    tolerance = 1e-11 if step else 1e-7  # fixed steps differ by rounding alone
    for engine in "batched", "fused":
        run = sc.simulate(model, 1, engine=engine, **options)
        torch.testing.assert_close(run.z_groups, reference.z_groups, rtol=0, atol=tolerance)
        torch.testing.assert_close(run.state, reference.state, rtol=0, atol=tolerance)
