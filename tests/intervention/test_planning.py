"""Plans against NumPy and SciPy versions of the model, written here."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.intervention.goal import Goal
from sctorch.intervention.minority import smallest_minority
from sctorch.intervention.pulses import cheapest_pulses
from sctorch.intervention.ranking import ranked

CLUSTERS = np.array([1, -1, 3, -3]) * math.pi / 4
RHO, PHI = np.array([1.0, 0.7, 1.3, 0.9, 0.6, 1.1]), np.array([0.3, 1.9, -2.6, -0.8, 2.8, 1.0])
EDGES = np.array([[0, 1, 1, 0, 0, 0], [1, 0, 0, 0, 1, 0], [1, 1, 0, 0, 0, 0]] + [[2, 0, 1, 0, 0, 0]] * 3) / 2


class Dense(sc.Coupling):
    def forward(self, t, phasors, population):
        return self.K[..., None] * (phasors @ phasors.new_tensor(EDGES.T))


def quadrimodal(K):
    return sc.AgentModel(sc.Population(1, CLUSTERS), sc.GlobalCoupling(K))


def goal_of(model, target=0.7, t_end=60, kick=1e-3):
    return Goal(model, target, t_end, kick, 0)


def integrate(theta, matrix, duration, rho=1.0, phi=CLUSTERS, free=1):
    def flow(t, theta):
        return free * ((rho * np.exp(1j * phi) + matrix @ np.exp(1j * theta)) * np.exp(-1j * theta)).imag

    return solve_ivp(flow, (0, duration), theta, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]


def order(theta):
    return abs(np.exp(1j * theta).mean())


@pytest.mark.parametrize(("rho", "phi", "K"), [(np.ones(4), CLUSTERS, 1.4), (RHO, PHI, 0.8)])
def test_the_minority_agrees_with_a_brute_force_grid(rho, phi, K):
    found = smallest_minority(goal_of(sc.AgentModel(sc.Population(rho, phi), sc.GlobalCoupling(K))))
    shares, angles = np.arange(0, 0.5, 0.004), np.radians(np.arange(0, 360, 5))
    share, view = shares[:, None, None], np.exp(1j * angles)[:, None]
    theta = np.broadcast_to(phi, (len(shares), len(angles), len(phi)))
    for _ in range(240):
        u = np.exp(1j * theta)
        z = (1 - share) * u.mean(-1, keepdims=True) + share * view
        theta = theta + 0.25 * ((rho * np.exp(1j * phi) + K * z) * u.conj()).imag
    reached = abs(z[..., 0]) >= 0.7
    first = reached.any(1).argmax()
    assert shares[first - 1] < found.share <= shares[first] * 1.001
    assert abs(np.angle(np.exp(1j * (angles[reached[first]] - found.orientation)))).min() < np.radians(5)
    assert found.confirmed


@pytest.mark.parametrize(
    "coupling", [sc.NetworkCoupling(EDGES, 0.5, "none"), Dense(0.5)], ids=["ours", "own"]
)
def test_whole_nodes_are_committed_and_ranked(coupling):
    goal = goal_of(sc.AgentModel(sc.Population(RHO, PHI), coupling), 0.6, 20)
    found = smallest_minority(goal)
    held = np.isin(np.arange(6), found.ids)
    end = integrate(np.where(held, found.orientation, PHI), EDGES / 2, 30, RHO, PHI, ~held)
    assert found.share == pytest.approx(held.mean()) and found.confirmed
    assert order(end) == pytest.approx(found.check.plan[-1], abs=1e-5) and order(end) >= 0.6

    ranking = ranked(goal)
    ends = [
        [order(integrate(PHI, EDGES / 2, 100, RHO + h * e, PHI)) for h in (1e-4, -1e-4)] for e in np.eye(6)
    ]
    slopes = np.subtract(*np.transpose(ends)) / 2e-4
    assert ranking.names == np.argsort(-abs(slopes)).tolist() and ranking.confirmed
    assert ranking.gradient == pytest.approx(slopes[ranking.names], abs=1e-5)


def test_a_pulse_lasts_where_the_population_is_bistable_and_none_cheaper_does():
    goal = goal_of(quadrimodal(1.8))
    pulse = cheapest_pulses(goal, {"K": 4})["K"]

    def r_after(peak, cost):
        raised = integrate(goal.start.numpy(), np.full((4, 4), peak / 4), cost / (peak - 1.8))
        return order(integrate(raised, np.full((4, 4), 1.8 / 4), 200))

    assert pulse.confirmed and "depends on the kick" in pulse.message
    assert r_after(pulse.peak, pulse.cost) > 0.8
    assert max(r_after(peak, 0.99 * pulse.cost) for peak in np.linspace(2.2, 4, 7)) < 0.01


def test_a_rise_in_mu_is_the_same_for_a_block_matrix_and_need_not_go_to_the_cap():
    population = sc.Population(1, CLUSTERS, group=list("aabb"))
    first, second = (
        cheapest_pulses(goal_of(sc.AgentModel(population, each), t_end=100, kick=0.03), {"mu": 1})["mu"]
        for each in (sc.TwoCommunityCoupling(2.1, 0.7), sc.BlockCoupling([[1, 0.7], [0.7, 1]], 2.1))
    )
    assert first.confirmed and second.confirmed and first.peak < 1
    assert first.cost == pytest.approx(second.cost)


def test_what_cannot_be_done_is_said():
    answers = sc.intervene(quadrimodal(1.4), 0.99, t_end=30)
    assert answers.minority.status == "unreachable" and answers.minority.share is None
    assert answers.pulses["mu"].status == "undefined"
    assert "0 by symmetry" in answers.ranking.message and "about the model" in str(answers)
    assert "None can last" in cheapest_pulses(goal_of(quadrimodal(1.4), 0.1), {"K": None})["K"].message
    assert "could last" in cheapest_pulses(goal_of(quadrimodal(1.8)), {"K": 1.9})["K"].message


def test_nothing_is_planned_for_a_target_that_is_met():
    answers = sc.intervene(sc.OttAntonsen(sc.Population(1, CLUSTERS), sc.GlobalCoupling(3)))
    assert answers.minority.status == answers.pulses["K"].status == "unneeded"


@pytest.mark.parametrize(("K", "target", "words"), [(1, 1.2, "target=1.2"), ([1, 2], 0.5, "one model")])
def test_bad_arguments_are_named(K, target, words):
    with pytest.raises(ValueError, match=words):
        sc.intervene(quadrimodal(K), target)


@pytest.mark.parametrize(("K", "status"), [(1.8, "found"), (1.4, "unreachable")])
def test_the_experiment_finds_a_pulse_only_above_the_fold(cli, K, status):
    run = cli(f"experiment=intervene population=drawn orientation.phi0=pi/4 N=4 t_end=60 K={K}")
    assert run.summary["pulse_K"]["status"] == status
    assert run.data["r_minority"].sel(plan="plan")[-1] > 0.699


def test_rounding_does_not_stand_in_for_a_kick():
    assert cheapest_pulses(goal_of(quadrimodal(1.8), kick=0), {"K": None})["K"].status == "undefined"
    with pytest.raises(ValueError, match="unstable"):
        sc.intervene(quadrimodal(2.5), kick=0)
