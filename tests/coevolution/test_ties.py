"""Adaptive ties, against a plain sum over all pairs and against exact results."""

import math

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sctorch as sc
from sctorch.core.topics import as_vectors
from sctorch.errors import ResultWarning, UnstableWarning

RHO = np.array([1, 0.5, 2, 1.5])
PHI = np.array([0.3, 2, -2.5, -1])
WEIGHT = np.array([0.4, 0.3, 0.2, 0.1])
GROUP = np.array([0, 1, 1, 0])
BLOCKS = np.array([[1, -0.4], [0.7, 0.2]])
ARROWS = np.array([[0, 2, 0, -1], [1, 0.5, 0, 0], [0, 0, 0, 0], [0.3, 0, 1, 0]])
CAMPS = sc.Population(1, [0, math.pi])
CORNERS = np.array([1, 3, 5, 7]) * math.pi / 4
ENGINES = ["fused", "batched", "torchdiffeq"]


def adaptive(K=1.5, homophily=0.6, rate=0.5, **options):
    return sc.AdaptiveCoupling(sc.GlobalCoupling(K), homophily, rate, **options)


def by_scipy(anchors, C, t_end, homophily=0.6, rate=0.5, share=0.0, fixed=0):
    """The last opinions `[N, D]`, ties `[N, N]` and anchors. The matrix `fixed` is a field without ties."""
    N, D = anchors.shape
    rho = np.linalg.norm(anchors, axis=1, keepdims=True)

    def parts(y):
        return y[: N * D].reshape(N, D), y[2 * N * D :].reshape(N, N), y[N * D : 2 * N * D].reshape(N, D)

    def velocity(t, y):
        u, s, a = parts(y)
        H = a + (C * s + fixed) @ u
        eta = homophily(t) if callable(homophily) else homophily
        turning = H - (H * u).sum(1, keepdims=True) * u
        drift = 0.7 * ((1 - share) * anchors + share * rho * u - a)
        return np.r_[turning.ravel(), drift.ravel(), rate * (1 - eta * (1 - u @ u.T) / 2 - s).ravel()]

    start = np.r_[(anchors / rho).ravel(), anchors.ravel(), np.ones(N * N)]
    return parts(solve_ivp(velocity, (0, t_end), start, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1])


def echo_chambers(u, s, weights):
    return np.average(u @ u.T, weights=weights * s) - np.average(u @ u.T, weights=weights)


def close(found, expected, tolerance=1e-7):
    """Adaptive steps make errors of 1e-9 each."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "weight, coupling, expected",
    [
        (WEIGHT, sc.GlobalCoupling(1.5), [0.36205029, 0.45819319, 0.49508426]),
        (None, sc.NetworkCoupling(nx.cycle_graph(4), 1.5), [0.09595541, 0.12676868, 0.45940435]),
    ],
)
def test_the_reference_trajectories(engine, weight, coupling, expected):
    model = sc.AgentModel(sc.Population(RHO, PHI, weight), sc.AdaptiveCoupling(coupling, 0.6, 0.5))
    close(sc.simulate(model, 5, times=[1, 5], engine=engine).r, expected[:2], 2e-8)
    if engine == "fused":
        close(sc.sweep(model).r, expected[2], 2e-8)


FIELDS = {
    "global": (lambda: sc.GlobalCoupling(1.5), 1.5 * np.tile(WEIGHT, (4, 1))),
    "blocks": (lambda: sc.BlockCoupling(BLOCKS, 2), 2 * BLOCKS[GROUP][:, GROUP] * WEIGHT),
    "network": (lambda: sc.NetworkCoupling(ARROWS, 0.8, normalize="none"), 0.8 * ARROWS),
}


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize(
    "kind, topics, engine",
    [
        (sc.AgentModel, 2, "fused"),
        (sc.OttAntonsen, 2, "fused"),
        (sc.SphereModel, 2, "fused"),
        (sc.SphereModel, 5, "batched"),
        (sc.SphereOttAntonsen, 3, "batched"),
    ],
)
def test_every_model_follows_the_plain_sum_with_drifting_anchors(field, kind, topics, engine):
    make, C = FIELDS[field]
    anchors = np.random.default_rng(topics).normal(size=(4, topics))
    people = sc.Population.from_vectors(anchors, WEIGHT, GROUP)
    model = kind(people, sc.AdaptiveCoupling(make(), [0.6, 0.9], 0.5), anchors=sc.DriftingAnchors(0.4, 0.7))
    run = sc.simulate(model, 1, times=[0, 1])
    u, s, a = by_scipy(anchors, C, 1, homophily=0.9, share=0.4)
    has_tie = C != 0
    assert run.engine == engine
    close(run.mean[-1, 1], WEIGHT @ u)
    close(as_vectors(model.phasors(run.state))[1], u)
    close(run.variables["ties"][1].flatten(), s[has_tie])
    close(run.variables["anchors"][1], a)
    close(run.summaries["echo_chambers"][:, 1], [0, echo_chambers(u, s, np.outer(WEIGHT, WEIGHT) * has_tie)])


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("has_ties", [False, True])
@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_the_kernel_takes_the_steps_of_torchdiffeq(field, has_ties, method):
    coupling = sc.AdaptiveCoupling(FIELDS[field][0](), 0.6, 0.5) if has_ties else FIELDS[field][0]()
    people = sc.Population([RHO, 2 * RHO], PHI, WEIGHT, GROUP)
    model = sc.AgentModel(people, coupling, anchors=sc.DriftingAnchors([0.4, 1], 0.7))
    options = {"times": [0, 0.13, 0.3], "method": method, "step": 0.1, "keep_states": True}
    fused, reference = (sc.simulate(model, 0.3, engine=name, **options) for name in ("fused", "torchdiffeq"))
    for name in "states", "z_groups", "summaries":
        torch.testing.assert_close(getattr(fused, name), getattr(reference, name), rtol=0, atol=1e-13)


@pytest.mark.parametrize("differs", [None, "weight", "tie", "edge"])
def test_the_kernel_shares_a_link_between_two_directions_only_where_they_are_alike(differs, monkeypatch):
    monkeypatch.setattr("sctorch.solvers.engines.fused.coevolving.links._TILE_BITS", 1)
    graph = nx.DiGraph(nx.Graph([(3, 1), (1, 1), (0, 3), (2, 0), (2, 1)]))
    if differs == "weight":
        graph.edges[0, 3]["weight"] = 2
    if differs == "edge":
        graph.remove_edges_from([(3, 1), (1, 2), (2, 0), (0, 3)])
    coupling = sc.AdaptiveCoupling(sc.NetworkCoupling(graph, [1, 2], normalize="degree"), 0.6, 0.5)
    model = sc.AgentModel(sc.Population(RHO, PHI, WEIGHT), coupling, anchors=sc.DriftingAnchors(0.4, 0.7))
    start = sc.simulate(model, 1).state
    start[1, 4] += 0.2 * (differs == "tie")
    options = {"initial": start, "times": [0.1, 0.2], "method": "rk4", "step": 0.1, "keep_states": True}
    fused, reference = (sc.simulate(model, 0.2, engine=name, **options) for name in ("fused", "torchdiffeq"))
    for name in "state", "states", "summaries":
        torch.testing.assert_close(getattr(fused, name), getattr(reference, name), rtol=0, atol=1e-13)


def test_a_part_of_a_sum_can_adapt_and_follow_a_schedule():
    ring = sc.NetworkCoupling(nx.cycle_graph(4), 1.5)
    coupling = sc.AdaptiveCoupling(ring, sc.schedule.Ramp(0, 1, 2), 0.5) + sc.GlobalCoupling(0.3)
    people = sc.Population(RHO, PHI, WEIGHT)
    C = 0.75 * nx.to_numpy_array(nx.cycle_graph(4))
    u, s, _ = by_scipy(people.vectors.numpy(), C, 1, lambda t: t / 2, fixed=0.3 * WEIGHT)
    run = sc.simulate(sc.AgentModel(people, coupling), 1, times=[1])
    close(run.mean[-1], WEIGHT @ u)
    close(run.variables["ties"], s[C != 0])


def test_a_phase_lag_is_heard_through_the_ties():
    lagged = BLOCKS * np.exp(-0.4j)
    coupling = sc.AdaptiveCoupling(sc.BlockCoupling(lagged), 0.6, 0.5)
    model = sc.AgentModel(sc.Population(RHO, PHI, WEIGHT, GROUP), coupling)
    s = np.random.default_rng(0).random((4, 4))
    u = np.exp(1j * PHI)
    velocity = model(torch.tensor(0.0), torch.tensor([*PHI, *s.flat]))
    close(velocity[:4], ((lagged[GROUP][:, GROUP] * s) @ (WEIGHT * u) / u).imag, 1e-14)


@settings(max_examples=10)
@given(seed=st.integers(0, 2**32), is_network=st.booleans(), homophily=st.floats(0.05, 1))
def test_the_energy_falls_along_random_runs(seed, is_network, homophily):
    random = np.random.default_rng(seed)
    N = 7
    rho, phi, theta = random.random((3, N)) * [[2], [7], [7]]
    K, rate = random.uniform(0.1, 4, 2)
    weight = np.full(N, 1 / N) if is_network else random.dirichlet(np.ones(N))
    A = np.triu(random.random((N, N)) * (random.random((N, N)) < 0.6), 1)
    C = K * (A + A.T) if is_network else K * np.tile(weight, (N, 1))
    plain = sc.NetworkCoupling(A + A.T, K, normalize="none") if is_network else sc.GlobalCoupling(K)
    model = sc.AgentModel(sc.Population(rho, phi, weight), sc.AdaptiveCoupling(plain, homophily, rate))

    theta, variables = model.unpack(sc.simulate(model, 5, initial=theta, keep_states=True).states)
    theta = theta.numpy()
    s = variables["ties"].flatten(1).numpy()
    n, m = C.nonzero()
    of_ties = s * np.cos(theta[:, n] - theta[:, m]) - (s - 1 + homophily / 2) ** 2 / homophily
    V = -np.cos(theta - phi) @ (weight * rho) - of_ties @ (weight[n] * C[n, m]) / 2
    assert np.diff(V).max() < 1e-9 and V[-1] < V[0] - 1e-3


# Exact results.


def test_homophily_makes_hysteresis_of_two_camps():
    fold = 1.5 * math.sqrt(3 * 0.6)
    K = np.array([fold - 0.02, fold + 0.02, 2.45, 2.55, 3])  # the onset is at 1/(1 − η)
    steady = sc.sweep(sc.AgentModel(CAMPS, adaptive(K, rate=1)), direction="both")

    def consensus(K):
        return math.sqrt(1 - brentq(lambda x: K * x * (1 - 0.6 * x**2) - 1, 0, 1 / math.sqrt(1.8)) ** 2)

    upper = [consensus(each) for each in K[1:]]
    close(steady.r, [[0, 0, 0, *upper[2:]], [0, *upper]], 1e-6)
    close(steady.summaries["echo_chambers"][0, 0], 0.6 / 1.4)
    assert (steady.status == "settled").all()


def test_the_rate_decides_which_state_is_reached():
    steady = sc.sweep(sc.AgentModel(CAMPS, adaptive(2.2, rate=[0.01, 1])))
    close(steady.r, [0.82862435, 0])
    assert steady.status.tolist() == ["settled", "settled"]


def test_the_onset_of_camps_with_varied_convictions():
    rho = np.array([0.5, 2])
    K_c = brentq(lambda K: K * 0.7 * np.mean(1 / (rho + 0.3 * K)) - 1, 0.1, 10)
    camps = sc.Population([*rho, *rho], [0, 0, math.pi, math.pi])
    with pytest.warns(UnstableWarning):
        steady = sc.sweep(sc.AgentModel(camps, adaptive([0.999 * K_c, 1.001 * K_c])), kick=0)
    assert steady.status.tolist() == ["settled", "unstable"]


@pytest.mark.parametrize("homophily", [0.4, 0.9])
def test_four_clusters_give_way_to_consensus_or_to_two_chambers(homophily):
    K_c = min(2 / (1 - homophily / 2), 2 / homophily)
    model = sc.AgentModel(sc.Population(1, CORNERS), adaptive([0.98 * K_c, 1.02 * K_c], homophily, rate=5))
    steady = sc.sweep(model)
    second_harmonic = (model.phasors(steady.state) ** 2).mean(-1).abs()
    assert steady.r[0] < 1e-7 and second_harmonic[0] < 1e-7
    assert second_harmonic[1] > 0.1 and (steady.r[1] < 1e-7) == (homophily > 2 / 3)


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("many", [1, 1000])
def test_rest_is_judged_alike_with_the_ties_and_by_the_opinions_alone(share, many, monkeypatch):
    monkeypatch.setattr("sctorch.solvers.many_ties._MANY", many)
    K_c = (1 - share) / (1 - 0.6)
    coupling = adaptive([0.99 * K_c, 1.01 * K_c, 0.1], rate=[1, 1, 1e-12])
    model = sc.AgentModel(CAMPS, coupling, anchors=sc.DriftingAnchors(share, 1) if share else None)
    start = model.initial_state()
    start[:2, 3:5] = 0.4  # where the ties between the camps rest
    with pytest.warns(UnstableWarning):
        assert sc.simulate(model, 0.1, initial=start).status.tolist() == ["settled", "unstable", "unsettled"]


# Classes.


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen, sc.SphereModel])
def test_identical_agents_share_their_ties_and_run_as_if_they_did_not(kind):
    index = np.array([2, 0, 2, 1, 0, 3, 2])
    people = sc.Population(RHO[index], PHI[index] + math.tau * (np.arange(7) == 2), np.arange(7.0))
    if kind is sc.SphereModel:
        people = sc.Population.from_vectors(np.c_[RHO, PHI, WEIGHT][index], np.arange(7.0))
    shared, own = (
        sc.simulate(kind(people, coupling, anchors=sc.DriftingAnchors(0.4, 1)), 1, keep_states=True)
        for coupling in (adaptive([1, 2]), adaptive([1, 2], each_agent=True))
    )
    label = [0, 1, 0, 2, 1, 3, 0]
    assert shared.variables["ties"].shape == (2, 4, 4)
    close(shared.variables["ties"][:, label][:, :, label], own.variables["ties"])
    close(shared.variables["anchors"], own.variables["anchors"])
    close(shared.states[..., :7], own.states[..., :7])
    close(shared.summaries["echo_chambers"], own.summaries["echo_chambers"])


def test_a_kick_leaves_four_clusters_with_sixteen_ties():
    crowd = sc.Population.sample(sc.orientation.Quadrimodal(0.5), sc.conviction.Constant(1), 20_000)
    steady = sc.sweep(sc.AgentModel(crowd, adaptive(4)))
    few = sc.Population.quadrature(sc.orientation.Quadrimodal(0.5), sc.conviction.Constant(1))
    assert steady.variables["ties"].shape == (4, 4) and steady.status == "settled" and steady.r > 0.5
    close(steady.r, sc.sweep(sc.AgentModel(few, adaptive(4))).r)


def test_a_users_variable_still_sees_every_agent():
    class Counting(sc.Variable):
        def initial(self, population):
            return 1.0

        def forward(self, t, value, phasors, population):
            return phasors.shape[-1]

    model = sc.AgentModel(sc.Population(1, [0, 0, 0, 1]), adaptive(Counting()))
    last = sc.simulate(model, 0.1, times=[0.1]).variables
    assert last["ties"].shape == (2, 2) and last["K"].item() == pytest.approx(1.4)


def test_a_class_that_a_nudge_would_part_is_unstable():
    model = sc.AgentModel(sc.Population(1, [0, 0]), adaptive([-0.5, -2], 0.3))
    with pytest.warns(UnstableWarning) as caught:
        assert sc.simulate(model, 1).status.tolist() == ["settled", "unstable"]
    assert "each_agent=True" in str(caught[0].message)


def test_noise_gives_each_agent_its_own_ties_and_says_so():
    crowd = sc.Population(1, np.tile(CORNERS, 25))
    with pytest.warns(ResultWarning, match="temperature.* 10,000 ties.* not 16 "):
        sc.AgentModel(crowd, adaptive(), temperature=0.1)
    assert sc.AgentModel(crowd, adaptive(each_agent=True), temperature=0.1).state_shape == (100 + 100**2,)


def test_noisy_ties_follow_the_mean_agreement():
    """Free agents on the circle agree by exp(−2Tt) on average, which a tie follows at its own rate."""
    pair = sc.Population(0, [0, 0])
    model = sc.AgentModel(pair, adaptive(0, homophily=1, rate=2), temperature=0.5)
    ties = sc.simulate(model, 1, times=[1], seed=np.arange(400)).variables["ties"]
    expected = 0.5 + math.exp(-1) - math.exp(-2) / 2
    assert abs(ties[:, 0, 1].mean() - expected) < 3 * ties[:, 0, 1].std() / 20
    close(ties[:, 0, 0], 1, 1e-12)


# Gradients.


@pytest.mark.parametrize("solver", ["simulate", "sweep"])
@pytest.mark.parametrize("field", ["classes", "trained_classes", "network"])
def test_gradients_are_those_of_finite_differences(solver, field):
    def answer(K, homophily, rate, rho, grad=False):
        people = sc.Population(1 if field == "classes" else rho, [0.3, 0.3, -2.5, -1], WEIGHT)
        plain = sc.NetworkCoupling(nx.cycle_graph(4), K) if field == "network" else sc.GlobalCoupling(K)
        model = sc.AgentModel(people, sc.AdaptiveCoupling(plain, homophily, rate))
        if solver == "sweep":
            result = sc.sweep(model, grad=grad)
        else:
            result = sc.simulate(model, 1, times=[1], method="rk4", step=0.25, grad=grad)
        return (result.r + result.summaries["echo_chambers"] + result.variables["ties"].mean()).sum()

    point = torch.tensor([1.5, 0.6, 0.5, 1], dtype=torch.float64, requires_grad=True)
    (slopes,) = torch.autograd.grad(answer(*point, grad=True), point)
    with torch.no_grad():
        nudges = 1e-4 * torch.eye(4, dtype=torch.float64)
        differences = [(answer(*(point + each)) - answer(*(point - each))) / 2e-4 for each in nudges]
    close(slopes, differences, 1e-6)
    assert slopes[:2].abs().min() > 1e-3


def test_a_gradient_in_the_start_of_a_class_is_right_for_r_and_says_no_more():
    def slope(each_agent):
        start = torch.tensor([0.5, 0.5, 2], dtype=torch.float64, requires_grad=True)
        model = sc.AgentModel(sc.Population(1, [0, 0, 2], [1, 2, 3]), adaptive(each_agent=each_agent))
        run = sc.simulate(model, 0.5, times=[0.5], initial=start, method="rk4", step=0.25, grad=True)
        return torch.autograd.grad(run.r.sum(), start)[0]

    with pytest.warns(ResultWarning, match="gradient in initial"):
        shared = slope(each_agent=False)
    close(shared, slope(each_agent=True), 1e-12)
