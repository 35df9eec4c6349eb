"""Steady states of `FokkerPlanck`: reference values, Bessel functions, and the hierarchy's own Jacobian."""

import math
import pickle

import numpy as np
import pytest
import torch
from scipy.optimize import brentq
from scipy.special import i0e, i1e

import sctorch as sc
from sctorch.core import von_mises
from sctorch.errors import InputError, TruncationWarning
from sctorch.steady.noise.relaxation import relaxation
from sctorch.steady.phases import phase_map

pytestmark = pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")
Q, P = sc.orientation, sc.conviction


class Disguised(sc.BlockCoupling):
    """A new `forward` hides the matrix, so each class's mean phasor is an unknown."""

    def forward(self, t, phasors, population):
        return super().forward(t, phasors, population)


class Sharpened(sc.FokkerPlanck):
    """A new `forward` hides the law of rest, so every mode is an unknown. It undoes a share of the noise."""

    def forward(self, t, state):
        k = torch.arange(1, state.shape[-2] + 1)[:, None]
        undone = (self.share * self.temperature)[..., None, None, None]
        return super().forward(t, state) + undone * k**2 * state


class Cooling(sc.Variable):
    """T settles at 0.5 − 0.3 r²."""

    def initial(self, population):
        return 0.5

    def forward(self, t, value, phasors, population):
        z = population.mean(phasors)
        return 0.2 * (0.5 - 0.3 * (z * z.conj()).real - value)


def clusters(phi0=math.pi / 4):
    return sc.Population(1, [phi0, -phi0, math.pi - phi0, math.pi + phi0])


def noisy(population, T, K=1.0):
    return sc.FokkerPlanck(population, sc.GlobalCoupling(K), T)


def uneven():
    return sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], [0.4, 0.3, 0.2, 0.1])


def mean_length(kappa):
    return i1e(kappa) / i0e(kappa)


def rates_of(model, state):
    jacobian = torch.autograd.functional.jacobian(lambda x: model(0, x), state, vectorize=True)
    return np.linalg.eigvals(jacobian.reshape(state.numel(), -1))


def assert_at_rest_with_its_rate(model, found):
    assert model(0, found.state).abs().max() < 1e-9
    assert model.order_parameter(found.state).item() == pytest.approx(found.z.item(), abs=1e-9)
    rate = rates_of(model, found.state).real.max()
    assert found.growth_rate == pytest.approx(rate, abs=1e-7)
    assert found.stable == (rate < 1e-9)


def felt(points, name="K"):
    return [getattr(point, name) for point in points if point.borders_stable]


@pytest.mark.parametrize(
    ("T", "on_axis", "onset", "fold", "rate"),
    [
        (0.1, 1.05418531, 1.99683760, 1.58770770, 0.24583507),
        (0.25, 1.15804727, 1.96595980, 1.69929898, 0.25035984),
        (0.5, 1.43312743, 1.94889785, 1.92312111, 0.25165760),
    ],
)
def test_four_clusters_have_the_reference_onsets_folds_and_rates(T, on_axis, onset, fold, rate):
    camps = sc.continuation(noisy(clusters(0), T), K=(0, 2))
    assert felt(camps.branch_points) == pytest.approx([on_axis], abs=2e-8)

    diagram = sc.continuation(noisy(clusters(), T), K=(0, 3))
    assert felt(diagram.branch_points) == pytest.approx([onset], abs=2e-8)
    assert felt(diagram.folds) == pytest.approx([fold] * 4, abs=2e-8)
    assert diagram.hysteresis == pytest.approx((fold, onset), abs=2e-8)
    assert diagram.at(2.5)[-1].growth_rate == pytest.approx(rate, abs=1e-8)
    assert not diagram.stops


def test_four_saddles_guard_the_polarised_state_by_the_reference_free_energy():
    states = sc.equilibria(noisy(clusters(), 0.1, K=1.7))
    (polarised,) = (state for state in states if state.r < 1e-9)
    saddles = [state for state in states if abs(state.r - 0.34210829) < 1e-8]
    assert polarised.stable
    assert polarised.energy == pytest.approx(-0.1 * (math.log(i0e(10)) + 10), abs=1e-12)
    assert [saddle.energy - polarised.energy for saddle in saddles] == pytest.approx(
        [0.00672256] * 4, abs=1e-8
    )
    assert not any(saddle.stable for saddle in saddles)


def test_a_run_stays_at_the_reference_state_and_its_gradient_is_the_slope_of_the_branch():
    T = torch.tensor(0.2, dtype=torch.float64, requires_grad=True)
    model = noisy(uneven(), T, K=1.5)
    found = sc.equilibria(model, grad=True)[0]
    assert found.r.item() == pytest.approx(0.56217346, abs=1e-8)
    assert found.state.shape == model.state_shape
    with torch.no_grad():
        run = sc.simulate(model, t_end=1, initial=found.state.detach(), kick=0)
    assert run.z[-1].item() == pytest.approx(found.z.item(), abs=1e-7)

    diagram = sc.continuation(model, temperature=(0.1, 0.3))
    below, above = (diagram.at(0.2 + nudge)[0].r.item() for nudge in (-1e-5, 1e-5))
    assert torch.autograd.grad(found.r, T)[0].item() == pytest.approx((above - below) / 2e-5, rel=1e-6)


def test_a_diagram_in_temperature_meets_the_same_points_and_has_states_with_enough_modes():
    diagram = sc.continuation(noisy(clusters(), 1, K=1.69929898), temperature=(0.02, 1))
    assert felt(diagram.folds, "temperature") == pytest.approx([0.25] * 4, abs=1e-7)
    found = pickle.loads(pickle.dumps(diagram)).at(0.03)[0]
    model = noisy(clusters(), 0.03, K=1.69929898)
    assert found.state.shape == model.state_shape
    assert model(0, found.state).abs().max() < 1e-9

    # Noise first lowers K_c, and then raises it.
    dip = sc.continuation(noisy(clusters(), 1, K=1.94889785), temperature=(0.05, 1))
    colder, warmer = felt(dip.branch_points, "temperature")
    assert colder < 0.40358
    assert warmer == pytest.approx(0.5, abs=1e-7)


def test_the_modes_of_relaxation_sum_to_the_responses_at_any_rate():
    pull = np.append(0, np.geomspace(1e-3, 1e8, 200))
    modes = relaxation(pull + 0j, 0.7)
    for rate in (0, 2j, -0.4 + 0.2j):
        rates = rate * (pull + 0.7)
        terms = modes.shift**2 / (rates[modes.owner] + modes.rate)[:, None]
        along, across = np.add.reduceat(terms, np.flatnonzero(np.diff(modes.owner, prepend=-1))).T
        expected = von_mises.responses(torch.tensor(pull), 0.7, torch.tensor(rates))
        assert (abs([across, along] - np.array(expected)) * (pull + 0.7)).max() < 1e-10


@pytest.mark.parametrize(
    "matrix", [[[2, 1], [1, 3]], [[-6, 1], [1, -9]], [[3, 2], [-1, 2]], [[2, 1j], [1, 3]]], ids=str
)
def test_blocks_and_a_hidden_coupling_have_the_rates_of_the_hierarchy(matrix):
    population = sc.Population([1, 0, 2], [0.3, 2, -2.5], [0.5, 0.3, 0.2], group=[0, 1, 1])
    model = sc.FokkerPlanck(population, sc.BlockCoupling(matrix), 0.6)
    states = sc.equilibria(model)
    hidden = sc.equilibria(sc.FokkerPlanck(population, Disguised(matrix), 0.6))
    assert len(states) == len(hidden) > 0
    for found, other in zip(states, hidden, strict=True):
        assert_at_rest_with_its_rate(model, found)
        assert other.state[:, :9] == pytest.approx(found.state[:, :9], abs=1e-9)
        assert other.growth_rate == pytest.approx(found.growth_rate, abs=1e-9)
        assert other.stable == found.stable


@pytest.mark.parametrize("kind", [sc.BlockCoupling, Disguised])
def test_a_noisy_hopf_point_is_where_the_hierarchy_has_an_imaginary_rate(kind):
    pair = sc.Population(1, [0, math.pi, 0, math.pi], group=[0, 0, 1, 1])
    matrix = [[1, 1], [-0.5, 1]]
    (hopf,) = sc.continuation(sc.FokkerPlanck(pair, kind(matrix), 0.25), K=(2.2, 2.5)).oscillations
    model = sc.FokkerPlanck(pair, sc.BlockCoupling(matrix, hopf.K), 0.25)
    rates = rates_of(model, model.resting_state(torch.exp(1j * pair.phi)))
    leading = rates[rates.real.argmax()]
    assert (leading.real, abs(leading.imag)) == pytest.approx((0, hopf.frequency), abs=1e-7)


def test_a_network_of_many_has_the_states_of_the_blocks_that_it_is_made_of():
    """Its 140 unknowns are too many for matrices and its edges are not symmetric."""
    group = np.arange(70) % 2
    population = sc.Population(np.linspace(0.5, 1.5, 70), np.sin(np.arange(70)) + 2 * group, group=group)
    matrix = np.array([[1, 0.5], [0.2, 1]])
    network = sc.NetworkCoupling(np.kron(np.ones((35, 35)), matrix / 70), K=1.2, normalize="none")
    blocks = sc.BlockCoupling(matrix, K=1.2)
    (found,), (expected,) = (
        sc.equilibria(sc.FokkerPlanck(population, each, 0.3)) for each in (network, blocks)
    )
    assert found.z_groups == pytest.approx(expected.z_groups, abs=1e-10)
    assert found.growth_rate == pytest.approx(expected.growth_rate, abs=1e-7)


def test_a_temperature_that_is_a_variable_is_solved_for_with_the_classes():
    model = noisy(uneven(), Cooling(), K=1.5)
    found = sc.equilibria(model)[0]
    _, variables = model.unpack(found.state)
    assert variables["temperature"].item() == pytest.approx(0.5 - 0.3 * found.r.item() ** 2, abs=1e-10)
    assert_at_rest_with_its_rate(model, found)


def test_all_the_modes_of_a_subclass_give_the_state_that_needs_none():
    one = sc.Population(1, [0.3])
    diagram = sc.continuation(Sharpened(one, sc.GlobalCoupling(0), 2, share=0.25), K=(0, 6))
    (found,) = diagram.at(1)
    (expected,) = sc.equilibria(noisy(one, 1.5))
    assert found.z.item() == pytest.approx(expected.z.item(), abs=1e-9)
    assert found.growth_rate == pytest.approx(expected.growth_rate, abs=1e-8)
    assert found.state.shape[-2] >= noisy(one, 2, K=6).modes
    with pytest.warns(TruncationWarning, match="Set modes="):
        sc.equilibria(Sharpened(sc.Population(1, [0]), sc.GlobalCoupling(0), 1, share=0.95))


@pytest.mark.parametrize(
    "coupling", [sc.GlobalCoupling(), sc.LowRankCoupling(np.ones((3, 1)), np.ones((3, 1)))]
)
def test_agents_without_conviction_have_a_ring_of_states_beyond_twice_the_temperature(coupling):
    indifferent = sc.Population(0, [0.1, 0.2, 3])
    with pytest.warns(sc.errors.ResultWarning, match="whole ring"):
        diagram = sc.continuation(sc.FokkerPlanck(indifferent, coupling, 0.3), temperature=(0.1, 1))
    assert felt(diagram.branch_points, "temperature") == pytest.approx([0.5], abs=1e-8)
    ring, centre = diagram.at(0.2)
    assert ring.r.item() == pytest.approx(brentq(lambda r: mean_length(r / 0.2) - r, 0.1, 1), abs=1e-10)
    assert (ring.stable, centre.stable) == (True, False)
    assert (ring.growth_rate, centre.growth_rate) == pytest.approx((0, 0.5 - 0.2), abs=1e-10)


def test_a_uniform_population_begins_to_agree_where_its_mean_response_says():
    uniform = sc.Population.quadrature(Q.Uniform(), P.Constant(1))
    A = mean_length(1 / 0.4)
    onset = 2 / (A + (1 - 0.4 * A - A**2) / 0.4)
    diagram = sc.continuation(noisy(uniform, 0.4), K=(1, 3))
    assert felt(diagram.branch_points) == pytest.approx([onset], abs=1e-8)


def test_a_model_too_cold_for_modes_has_almost_the_states_of_no_noise():
    cold = sc.continuation(noisy(clusters(math.pi / 6), 1e-9), K=(1, 2))
    still = sc.continuation(sc.AgentModel(clusters(math.pi / 6), sc.GlobalCoupling()), K=(1, 2))
    assert cold.hysteresis == pytest.approx(still.hysteresis, abs=1e-7)
    found, expected = cold.at(1.9)[0], still.at(1.9)[0]
    assert found.growth_rate == pytest.approx(expected.growth_rate, abs=1e-7)
    assert found.energy == pytest.approx(expected.energy, abs=1e-7)
    with pytest.raises(InputError, match="OttAntonsen"):
        _ = found.state


def test_a_hot_consensus_whose_direction_is_hardly_held_has_one_onset_and_no_folds():
    diagram = sc.continuation(noisy(clusters(), 4), K=(0, 15))
    A = mean_length(1 / 4)
    assert [point.K for point in diagram.branch_points] == pytest.approx([2 / (A + (1 - 4 * A - A**2) / 4)])
    assert (len(diagram.branches), diagram.folds, diagram.stops) == (5, [], [])


def test_many_classes_have_the_rate_at_which_their_response_closes_the_loop():
    """There are enough of them for their fast modes to be condensed."""
    rho = np.geomspace(0.1, 10, 200)
    camps = sc.Population(np.tile(rho, 2), np.repeat([0, math.pi], 200))
    polarised = sc.equilibria(noisy(camps, 0.2, K=2))[-1]
    across, _ = von_mises.responses(torch.tensor(rho), 0.2, polarised.growth_rate)
    assert polarised.r < 1e-12
    assert 2 * across.mean().item() == pytest.approx(1, abs=1e-10)


def test_a_plane_of_coupling_and_temperature_has_exact_spans_and_the_tricritical_point(cli):
    four = "experiment=phase_diagram model=fokker_planck population=drawn orientation.phi0=pi/4"
    run = cli(f"{four} K=1.5:2.5:3 temperature=[0.5,0.7]")
    phases = ["polarized", "bistable", "consensus", "polarized", "consensus"]
    assert run.data["span_phase"].values.tolist() == phases
    assert run.data["span_to"].values[:2] == pytest.approx([1.92312111, 1.94889785], abs=2e-8)
    (tricritical,) = run.summary["tricritical"]
    assert tricritical["temperature"] == pytest.approx(0.61328637, abs=1e-6)


def test_a_side_branch_that_is_almost_flat_does_not_hide_the_onset(communities):
    model = sc.FokkerPlanck(communities(), sc.TwoCommunityCoupling(1, mu=0.39), 0.2)
    assert min(point.r for point in sc.continuation(model, K=(0, 10)).branch_points if point.K < 3.1) < 1e-9


def test_commands_follow_the_temperature_and_refuse_noisy_agents(cli):
    run = cli(
        "experiment=bifurcation model=fokker_planck orientation.phi0=0 K=1.15804727 temperature=[1e-9,1]"
    )
    assert run.summary["first_transition"] == pytest.approx(0.25, abs=1e-7)
    for command in ("bifurcation temperature=0.2", "phase_diagram temperature=[0,0.2]"):
        assert "model=fokker_planck" in cli(f"experiment={command}", code=1).err


def test_noisy_agents_and_a_range_that_reaches_no_noise_are_refused():
    quiet = sc.AgentModel(clusters(), sc.GlobalCoupling())
    warm = sc.AgentModel(clusters(), sc.GlobalCoupling(), temperature=0.1)
    cold = sc.AgentModel(clusters(), sc.GlobalCoupling(), temperature=0)
    for attempt in (
        lambda: sc.equilibria(warm),
        lambda: sc.continuation(warm, K=(0, 1)),
        lambda: sc.continuation(cold, temperature=(0, 1)),
        lambda: sc.continuation(quiet, temperature=(0.1, 1)),
        lambda: phase_map(lambda K, T: warm, np.arange(2.0), "temperature", np.arange(2.0), None),
    ):
        with pytest.raises(InputError, match="Use FokkerPlanck"):
            attempt()
    with pytest.raises(InputError, match="range above 0"):
        sc.continuation(noisy(clusters(), 0.1), temperature=(0, 1))
    assert [state.z for state in sc.equilibria(cold)] == [state.z for state in sc.equilibria(quiet)]
