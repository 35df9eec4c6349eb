"""`DriftingAnchors`, against reference values, a plain NumPy model and the energy that it descends."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.errors import InputError, quiet

FOUR = sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], [0.4, 0.3, 0.2, 0.1])
CAMPS = sc.Population(1, [0, math.pi])
OPINIONS = np.array([[1, 0, 0], [0, 0.5, 0], [-1, -1, 1]])
WEIGHT = np.array([0.5, 0.3, 0.2])
THREE_TOPICS = sc.Population.from_vectors(OPINIONS, WEIGHT)


def drifting(population=FOUR, K=1.5, share=0.5, rate=0.5, kind=None, **options):
    kind = kind or (sc.AgentModel if population.topics == 2 else sc.SphereModel)
    return kind(population, sc.GlobalCoupling(K), anchors=sc.DriftingAnchors(share, rate), **options)


def by_scipy(opinions, weight, K, share, rate, t_end, homophily=0.0):
    """The last mean opinion and anchors. `share` is a function of time. Ties have the anchors' rate."""
    n_agents, topics = opinions.shape
    rho = np.linalg.norm(opinions, axis=1, keepdims=True)

    def parts(state):
        u, a, ties = np.split(state, [opinions.size, 2 * opinions.size])
        return u.reshape(-1, topics), a.reshape(-1, topics), ties.reshape(n_agents, n_agents)

    def velocity(t, state):
        u, a, ties = parts(state)
        H = a + K * (ties * weight) @ u
        rates = [
            H - (H * u).sum(1, keepdims=True) * u,
            rate * ((1 - share(t)) * opinions + share(t) * rho * u - a),
            rate * (1 - homophily * (1 - u @ u.T) / 2 - ties),
        ]
        return np.concatenate([each.ravel() for each in rates])

    start = np.concatenate([(opinions / rho).ravel(), opinions.ravel(), np.ones(n_agents**2)])
    u, a, _ = parts(solve_ivp(velocity, (0, t_end), start, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1])
    return weight @ u, a


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen, sc.SphereModel, sc.SphereOttAntonsen])
def test_the_reference_trajectories(kind):
    run = sc.simulate(drifting(share=[0.5, 1], kind=kind), 5, times=[1, 5])
    assert np.allclose(run.r, [[0.37505170, 0.37890251], [0.53723703, 0.67108491]], rtol=0, atol=2e-8)


def test_the_reference_steady_states():
    steady = sc.sweep(drifting(share=[0.5, 1]))
    assert steady.status.tolist() == ["settled"] * 2
    assert steady.r.tolist() == pytest.approx([0.90434839, 1], abs=1e-8)


@pytest.mark.parametrize("kind", [sc.SphereModel, sc.SphereOttAntonsen])
def test_three_topics_and_a_schedule_agree_with_scipy(kind):
    share = sc.schedule.Ramp(0.2, 0.9, 3)
    run = sc.simulate(drifting(THREE_TOPICS, share=share, kind=kind), 3, times=[3])
    mean, anchors = by_scipy(OPINIONS, WEIGHT, 1.5, lambda t: 0.2 + 0.7 * t / 3, 0.5, 3)
    assert np.allclose(run.mean[-1], mean, rtol=0, atol=1e-7)
    assert np.allclose(run.variables["anchors"], anchors, rtol=0, atol=1e-7)


@pytest.mark.parametrize("topics", [2, 3])
def test_anchors_and_ties_together_agree_with_scipy(topics):
    opinions = OPINIONS[:, :topics]
    kind = sc.AgentModel if topics == 2 else sc.SphereModel
    coupling = sc.AdaptiveCoupling(sc.GlobalCoupling(1.5), homophily=0.6, rate=0.5)
    model = kind(sc.Population.from_vectors(opinions, WEIGHT), coupling, anchors=sc.DriftingAnchors(0.4, 0.5))
    run = sc.simulate(model, 3, times=[3])
    mean, anchors = by_scipy(opinions, WEIGHT, 1.5, lambda t: 0.4, 0.5, 3, homophily=0.6)
    assert np.allclose(run.mean[-1], mean, rtol=0, atol=1e-7)
    assert np.allclose(run.variables["anchors"], anchors, rtol=0, atol=1e-7)


@pytest.mark.parametrize("population", [FOUR, THREE_TOPICS], ids=["plane", "sphere"])
def test_without_a_share_or_a_rate_the_anchors_stay(population):
    run = sc.simulate(drifting(population, share=[0, 1], rate=[1, 0]), 2, times=[2])
    fixed = sc.simulate(
        sc.SphereModel(population, sc.GlobalCoupling(1.5)), 2, times=[2], engine="torchdiffeq"
    )
    torch.testing.assert_close(run.mean[0], fixed.mean.expand(2, -1), rtol=0, atol=1e-8)
    torch.testing.assert_close(run.variables["anchors"], population.vectors.expand(2, -1, -1))


@settings(max_examples=3)
@given(st.integers(0, 2**32), st.sampled_from([2, 4]), st.floats(0.05, 1), st.sampled_from([None, 0.7]))
def test_the_energy_falls_along_a_random_run(seed, topics, share, homophily):
    rng = np.random.default_rng(seed)
    opinions = rng.normal(size=(5, topics))
    weight = rng.dirichlet(np.ones(5))
    K = rng.uniform(0.3, 3)
    coupling = sc.GlobalCoupling(K)
    if homophily:
        coupling = sc.AdaptiveCoupling(coupling, homophily, rate=rng.uniform(0.1, 2))
    anchors = sc.DriftingAnchors(share, rate=rng.uniform(0.1, 2))
    model = sc.SphereModel(sc.Population.from_vectors(opinions, weight), coupling, anchors=anchors)
    u, variables = model.unpack(
        sc.simulate(model, 3, times=np.linspace(0, 3, 31), kick=1, keep_states=True).states
    )

    u = u.numpy()
    a = variables["anchors"].numpy()
    strain = ((a - (1 - share) * opinions) ** 2).sum(-1) / (2 * share * np.linalg.norm(opinions, axis=1))
    of_pairs = u @ u.swapaxes(1, 2)
    if homophily:
        ties = variables["ties"].numpy()
        of_pairs = ties * of_pairs - (ties - 1 + homophily / 2) ** 2 / homophily
    energy = (strain - (a * u).sum(-1)) @ weight - K / 2 * (of_pairs @ weight) @ weight
    assert (np.diff(energy) < 0).all()


def test_a_small_consensus_grows_at_the_rate_of_the_dispersion_relation():
    mixed = sc.Population([1, 1, 2, 2], [0.3, 0.3 + math.pi, 1, 1 + math.pi])
    K = np.array([1.0, 1.2, 1.6])  # with fixed anchors, K_c is 1.48
    with quiet():  # that it has hardly left an unstable state
        r = sc.simulate(drifting(mixed, K, share=0.6, rate=1), 30, times=[28, 30], kick=1e-9, atol=1e-15).r
    expected = sc.theory.drifting_growth_rate(mixed, K=K, share=0.6, rate=1)
    assert (expected > 0).all()
    torch.testing.assert_close((r[1] / r[0]).log() / 2, expected, rtol=0, atol=1e-4)


def test_k_c_and_the_fold_shrink_with_the_share():
    """With fixed anchors these clusters have a fold at K = 1.53, and K_c = 2."""
    clusters = sc.Population(1, np.array([1, 3, 5, 7]) * math.pi / 4)
    K = np.array([1.3, 1.75, 2.6])
    steady = sc.sweep(drifting(clusters, 0.4 * K, share=0.6, rate=2), direction="both")
    consensus = sc.theory.self_consistent_r(math.pi / 4, K)
    assert np.allclose(steady.r, [consensus * torch.tensor([0, 0, 1]), consensus], rtol=0, atol=1e-8)


@pytest.mark.parametrize("population", [FOUR, THREE_TOPICS], ids=["plane", "sphere"])
@pytest.mark.parametrize("run", ["through time", "with noise", "at rest"])
def test_gradients_are_those_of_finite_differences(population, run):
    def r(numbers, grad=False):
        share, rate, scale = numbers
        people = sc.Population.from_vectors(scale[..., None, None] * population.vectors, population.weight)
        model = drifting(people, 3, share, rate, temperature=0.1 if run == "with noise" else None)
        if run == "at rest":
            return sc.sweep(model, grad=grad, method="rk4", step=0.3).r
        return sc.simulate(
            model, 1, times=[1], step=0.1, method="auto" if model.draws_noise() else "rk4", grad=grad
        ).r[0]

    numbers = torch.tensor([0.3, 2, 1.1], dtype=torch.float64, requires_grad=True)
    (slopes,) = torch.autograd.grad(r(numbers, grad=True), numbers)
    nudges = 1e-4 * torch.eye(3, dtype=torch.float64)
    above, below = r(numbers.detach()[:, None, None] + torch.stack([nudges, -nudges], 1))
    torch.testing.assert_close(slopes, (above - below) / 2e-4, rtol=0, atol=1e-6)


@pytest.mark.parametrize("topics", [2, 3])
def test_under_noise_alone_the_anchors_follow_the_exact_mean(topics):
    """With almost no conviction, the mean of u·n decays at (D − 1)T, and the anchors lag behind it."""
    rho = 1e-6
    crowd = sc.Population.from_vectors(np.tile(rho * np.eye(topics)[0], (4000, 1)))
    run = sc.simulate(drifting(crowd, K=0, share=1, rate=2, temperature=1 / (topics - 1)), 1, times=[1])
    along = run.variables["anchors"][:, 0] / rho
    assert along.mean().item() == pytest.approx(
        2 * math.exp(-1) - math.exp(-2), abs=4 * along.std().item() / 4000**0.5
    )


@pytest.mark.parametrize("share", [0.5, 1])
@pytest.mark.parametrize("population", [CAMPS, FOUR], ids=["camps", "four"])
def test_slow_anchors_do_not_pass_for_rest(population, share):
    """The camps would rest if their anchors did, and leave at the anchors' pace. The four have far to go."""
    model = drifting(
        population, K=0.7 if population is CAMPS else 0.1, share=share, rate=[1e-3, 1e-7, 1e-12, 0]
    )
    with quiet():
        statuses = (
            sc.simulate(model, 60, times=[60]).status.tolist(),
            sc.sweep(model, t_end=80).status.tolist(),
        )
    for *slow, fixed in statuses:
        assert set(slow) <= {"unsettled", "unstable"} and fixed == "settled"


def test_slow_anchors_that_have_nowhere_to_go_are_at_rest():
    assert sc.simulate(drifting(CAMPS, K=0.3, rate=1e-12), 1).status == "settled"


def test_people_who_forget_where_they_began_are_neutral_and_not_unstable():
    steady = sc.sweep(drifting(K=[[0], [3]], share=1, rate=[0.01, 1, 100]))
    assert (steady.status == "settled").all()


def test_the_table_has_the_last_anchors():
    run = sc.simulate(drifting(share=[0, 0.5]), 2)
    frame = run.to_frame()
    anchors = run.variables["anchors"].reshape(-1, 2).numpy()
    assert np.allclose(frame["rho_last"] * np.exp(1j * frame["phi_last"]), anchors @ [1, 1j])
    assert (frame["rho_last"] < frame["rho"] - 1e-3).tolist() == [False] * 4 + [True] * 4

    run = sc.simulate(drifting(THREE_TOPICS), 2)
    assert np.allclose(run.to_frame().filter(like="anchor_"), run.variables["anchors"])


def test_a_survey_gives_the_last_anchors_on_its_own_scale():
    people = sc.read_survey(
        pd.DataFrame({"tax": [7, 1, 5], "trade": [4, 6, 2]}), "tax", "trade", scale=[1, 7]
    )
    frame = sc.sweep(drifting(people)).to_frame()
    assert np.allclose(frame["tax_anchor"], (frame["tax_before"] + frame["tax_after"]) / 2)


def test_a_users_own_variable_goes_in_the_same_place():
    class Habit(sc.Variable):
        def initial(self, population):
            return population.vectors

        def forward(self, t, anchors, phasors, population):
            opinions = population.rho[..., None] * torch.view_as_real(phasors)
            return 0.5 * ((population.vectors + opinions) / 2 - anchors)

    run = sc.simulate(sc.AgentModel(FOUR, sc.GlobalCoupling(1.5), anchors=Habit()), 5, times=[5])
    assert run.r.item() == pytest.approx(0.53723703, abs=2e-8)
    assert "rho_last" in run.to_frame() and run.to_xarray()["anchors_last"].dims == ("agent", "topic")


@pytest.mark.parametrize(
    ("population", "kind"), [(FOUR, sc.OttAntonsen), (THREE_TOPICS, sc.SphereOttAntonsen)]
)
def test_a_class_with_a_spread_is_refused_unless_its_anchor_stays(population, kind):
    model = drifting(population, kind=kind)
    for run in sc.simulate, sc.sweep:
        with pytest.raises(InputError, match="drifts its own way.*radius=1"):
            run(model, t_end=1, initial=model.initial_state(radius=0.9))
    model.anchors.share = 0
    fixed = kind(population, sc.GlobalCoupling(1.5))
    runs = [
        sc.simulate(each, 1, times=[1], initial=each.initial_state(radius=0.9), engine="torchdiffeq")
        for each in (model, fixed)
    ]
    torch.testing.assert_close(runs[0].r, runs[1].r, rtol=0, atol=1e-7)


def test_noise_at_infinite_n_is_refused():
    with pytest.raises(InputError, match="drifts its own way.*AgentModel"):
        drifting(kind=sc.FokkerPlanck, temperature=0.2)


@pytest.mark.parametrize(
    ("share", "rate", "words"),
    [
        (1.5, 1, "share=1.5 is too large"),
        ([0.5, -0.1], 1, "share=-0.1 is negative"),
        (0.5, -1, "rate=-1 is negative"),
        (0.5, math.nan, "rate must be finite"),
        ([0.1, 0.2], [1, 2, 3], "share.*rate"),
        (sc.schedule.Ramp(0.5, 1.5, 1), 1, "share=1.* is too large"),
        (0.5, sc.schedule.Ramp(1, -1, 1), "rate=-.* is negative"),
    ],
)
def test_bad_input_is_named(share, rate, words):
    with pytest.raises(InputError, match=words):
        sc.simulate(drifting(share=share, rate=rate), 2)
