"""The balanced state at T > 0, against reference values and against densities on a grid of angles."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, optimize, special

import sctorch as sc
from sctorch import conviction as P
from sctorch import orientation as Q
from sctorch import theory
from sctorch.core.von_mises import responses
from sctorch.errors import InputError, ResultWarning
from sctorch.theory.instability import UnmovedState
from sctorch.theory.order import expansion
from sctorch.theory.thermal import Members, ThermalEnsemble
from sctorch.theory.thermal_onset import critical_coupling_dip, tricritical_temperature

ONE = P.Constant(1)
SQUARE = Q.Quadrimodal(math.pi / 4)
TEMPERATURES = [0.1, 0.25, 0.5]
CROSS = np.array([0, 2, 1, 3]) * math.pi / 2
pytestmark = pytest.mark.filterwarnings("error")


def mean_length(kappa):
    return special.i1e(kappa) / special.i0e(kappa)


def balanced_at_random(seed, T):
    """Four classes with no symmetry, of which the last is placed and weighed to balance the others."""
    rng = np.random.default_rng(seed)
    rho = rng.uniform(0.2, 2, 4)
    phi = rng.uniform(0, 2 * math.pi, 3)
    weight = rng.uniform(0.2, 1, 3)
    excess = weight * mean_length(rho[:3] / T) @ np.exp(1j * phi)
    last_weight = abs(excess) / mean_length(rho[3] / T)
    return sc.Population(rho, [*phi, np.angle(-excess)], [*weight, last_weight])


def leading_mode(population, K, T):
    """The greatest rate of the Fokker–Planck equation on a grid of angles, and how its mode moves z."""
    n = 49
    theta = 2 * math.pi * np.arange(n) / n
    D = linalg.circulant(np.fft.ifft(1j * np.fft.fftfreq(n, 1 / n)).real)
    u = np.exp(1j * theta)
    blocks = []
    pushes = []
    for rho, phi in zip(population.rho.tolist(), population.phi.tolist(), strict=True):
        density = np.exp(rho / T * np.cos(theta - phi))
        # The last term moves the rate of a change of mass from 0 out of the way.
        blocks.append(T * D @ D - D * (rho * np.sin(phi - theta)) - 100 / n)
        pushes.append(-D @ (density / density.sum() * 1j * u))
    reads_z = np.kron(population.weight.numpy(), u)
    feedback = K * np.outer(np.concatenate(pushes).conj(), reads_z).real
    rates, modes = np.linalg.eig(linalg.block_diag(*blocks) + feedback)
    return rates.real.max(), reads_z @ modes[:, rates.real.argmax()].real


def test_reference_values():
    K_c = theory.critical_coupling(Q.Quadrimodal([[0], [math.pi / 4]]), ONE, TEMPERATURES)
    expected = [[1.05418531, 1.15804727, 1.43312743], [1.99683760, 1.96595980, 1.94889785]]
    np.testing.assert_allclose(K_c, expected, 0, 5e-9)
    rates = theory.growth_rate(SQUARE, ONE, K=2.5, temperature=TEMPERATURES)
    np.testing.assert_allclose(rates, [0.24583507, 0.25035984, 0.25165760], 0, 5e-9)


def test_the_tricritical_points():
    angles = np.array([0.47458421, 0.51104617, 0.67520855])
    orders = theory.transition_order(Q.Quadrimodal([angles - 1e-8, angles + 1e-8]), ONE, TEMPERATURES)
    assert orders.tolist() == [["continuous"] * 3, ["discontinuous"] * 3]

    all_angles = Q.Quadrimodal(np.linspace(0, math.pi / 2, 41))
    assert set(theory.transition_order(all_angles, ONE, 0.61328638)) == {"continuous"}
    assert theory.transition_order(SQUARE, ONE, 0.61328637) == "discontinuous"

    T = tricritical_temperature(SQUARE, ONE)
    assert pytest.approx(0.61328637, abs=5e-9) == T
    with pytest.warns(ResultWarning, match="tricritical"):
        assert theory.transition_order(SQUARE, ONE, T) == "undetermined"
    assert tricritical_temperature(Q.Quadrimodal(0.51104617), P.Constant(8)) == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize(
    "people",
    [
        sc.Population(1, [0, math.pi]),  # always gradual
        sc.Population(0, [0, math.pi]),
        sc.Population(1, np.arange(3) * 2 * math.pi / 3),  # always a jump, at second order
        sc.Population(1, CROSS, [1.1, 1, 1, 1]),  # not balanced
    ],
)
def test_there_may_be_no_tricritical_point(people):
    assert tricritical_temperature(people) is None


def test_a_heavy_tail_does_not_hide_the_tricritical_point():
    pair = SQUARE, P.InversePowerLaw(1.2, 0.5)
    T = tricritical_temperature(*pair)
    assert theory.transition_order(*pair, [0.999 * T, 1.001 * T]).tolist() == ["discontinuous", "continuous"]


def test_the_direction_is_chosen_where_all_turn_unstable_at_once():
    """A square that is turned has the same tricritical point. An even spread has its own."""
    turned = sc.Population(1, CROSS + 0.3)
    assert tricritical_temperature(turned) == pytest.approx(0.61328637, abs=5e-9)
    with pytest.warns(ResultWarning, match="axis"):
        assert theory.consensus_axis(turned, temperature=0.3).isnan()

    def excess_of_slope(T):
        """Of r/h at a small field h over r/h at a smaller one."""
        phi = np.linspace(0, 2 * math.pi, 32, endpoint=False)
        h = np.array([[2e-3], [1e-3]])
        H = np.exp(1j * phi) + h
        slopes = (mean_length(abs(H) / T) * H.real / abs(H) / h).mean(-1)
        return slopes[0] - slopes[1]

    expected = optimize.brentq(excess_of_slope, 0.1, 1)
    assert tricritical_temperature(Q.Uniform(), ONE) == pytest.approx(expected, abs=1e-5)


def test_noise_can_lower_the_critical_coupling():
    dip = critical_coupling_dip(SQUARE, ONE)
    assert dip.temperature == pytest.approx(0.40358, abs=5e-6)
    assert (dip.K_c, dip.depth) == pytest.approx((1.92870621, 2 - 1.92870621), abs=5e-9)
    dip = critical_coupling_dip(sc.Population([1, 1, 0.2, 0.2], CROSS, [0.45, 0.45, 0.05, 0.05]))
    assert dip.temperature == pytest.approx(0.12207, abs=5e-6)
    assert (dip.K_c, dip.depth) == pytest.approx((0.97614120, 10 / 9 - 0.97614120), abs=5e-9)
    assert critical_coupling_dip(Q.Quadrimodal(0), ONE) is None
    assert critical_coupling_dip(Q.Uniform(), P.PowerLaw(0, 1)) is None


def test_without_convictions_it_is_the_noisy_kuramoto_model():
    T = np.array([1e-6, 0.3, 50])
    for people in (sc.Population(0, [0.3, 2]),), (SQUARE, P.Constant(1e-14)):
        np.testing.assert_allclose(theory.critical_coupling(*people, temperature=T), 2 * T, 1e-12)
        assert set(theory.transition_order(*people, temperature=T)) == {"continuous"}
    for near_onset in False, True:
        rates = theory.growth_rate(sc.Population(0, 1), K=3, temperature=T, near_onset=near_onset)
        np.testing.assert_allclose(rates, 3 / 2 - T, 1e-12)


def test_the_limit_of_low_temperature_and_its_slope():
    people = sc.Population([1, 1, 0.5, 0.5], [0.2, 0.2 + math.pi, 1, 1 + math.pi], [3, 3, 1, 1])
    T = torch.tensor([0, 1e-9], dtype=torch.float64, requires_grad=True)
    inverse = 1 / theory.critical_coupling(people, temperature=T)
    (slopes,) = torch.autograd.grad(inverse.sum(), T)
    from_axis = people.phi - theory.consensus_axis(people)
    expected = people.mean((2 * from_axis).cos() / people.rho**2).item() / 2
    np.testing.assert_allclose([*slopes, inverse.diff().item() / 1e-9], expected, 1e-6)

    pair = Q.BimodalCauchy([[0.44], [0.455]]), P.InversePowerLaw(1.5, 0.5)  # κ reaches 1e33
    assert theory.transition_order(*pair, 1e-9).tolist() == [["discontinuous"], ["continuous"]]
    for near_onset in False, True:
        rates = theory.growth_rate(*pair, K=2, temperature=[0, 1e-9], near_onset=near_onset)
        np.testing.assert_allclose(rates[:, 1], rates[:, 0], 0, 1e-8)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_members_without_noise_keep_their_numbers_in_any_batch(dtype):
    people = sc.Population([[1, 1, 0.5, 0.5], [2, 2, 0.3, 0.3]], CROSS + 0.2).to(dtype)
    for compute in (
        theory.critical_coupling,
        theory.consensus_axis,
        lambda people, **T: theory.growth_rate(people, K=[0.7, 1.5], **T),
    ):
        mixed = compute(people, temperature=[[0], [0.3]])
        assert mixed.dtype == dtype
        assert torch.equal(mixed[0], compute(people))
        assert torch.equal(compute(people, temperature=[[0], [0]]), mixed[0].expand(2, 2))
        torch.testing.assert_close(mixed[1], compute(people, temperature=0.3))


@settings(max_examples=6)
@given(seed=st.integers(0, 999), T=st.floats(0.2, 2), factor=st.floats(0, 3))
def test_dependent_convictions_give_the_leading_mode_of_the_densities(seed, T, factor):
    people = balanced_at_random(seed, T)
    K_c = theory.critical_coupling(people, temperature=T).item()
    couplings = [factor * K_c, K_c * (1 + 1e-6)]
    rate, close_rate = theory.growth_rate(people, K=couplings, temperature=T).tolist()
    assert rate == pytest.approx(leading_mode(people, couplings[0], T)[0], abs=1e-9)

    at_onset, shift = leading_mode(people, K_c, T)
    assert at_onset == pytest.approx(0, abs=1e-9)
    assert math.sin(np.angle(shift) - theory.consensus_axis(people, temperature=T)) == pytest.approx(
        0, abs=1e-7
    )
    first_order = theory.growth_rate(people, K=couplings[1], temperature=T, near_onset=True)
    assert first_order.item() == pytest.approx(close_rate, rel=1e-4)


def test_the_hierarchy_of_modes_has_the_same_rate():
    people = balanced_at_random(seed=0, T=0.5)
    model = sc.FokkerPlanck(people, sc.GlobalCoupling(3), temperature=0.5)
    state = model.resting_state(torch.polar(people.rho, people.phi))
    jacobian = torch.autograd.functional.jacobian(lambda x: model(None, x), state, vectorize=True)
    rates = np.linalg.eigvals(jacobian.reshape(state.numel(), -1))
    assert theory.growth_rate(people, K=3, temperature=0.5).item() == pytest.approx(
        rates.real.max(), abs=1e-9
    )


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.FokkerPlanck])
def test_the_modes_of_agents_at_their_anchors_are_not_given_for_a_noisy_model(kind):
    people = sc.Population(1, [0, math.pi])
    with pytest.raises(InputError, match="With a temperature"):
        UnmovedState(lambda K: kind(people, sc.GlobalCoupling(K), temperature=0.1))


@settings(max_examples=10)
@given(seed=st.integers(0, 999), T=st.floats(0.1, 1))
def test_the_expansion_is_that_of_the_branch_of_steady_states(seed, T):
    """Along the branch, with h = Kr along the axis, 1/K = 1/K_c + C₂h + C₃h²."""
    people = balanced_at_random(seed, T)
    rho = people.rho.numpy()
    anchors = rho * np.exp(1j * (people.phi - theory.consensus_axis(people, temperature=T)).numpy())

    def inverse_coupling(along):
        def response(across):
            H = anchors + along + 1j * across
            return people.weight.numpy() @ (mean_length(abs(H) / T) * H / abs(H)) / (along + 1j * across)

        return response(optimize.newton(lambda across: response(across).imag, 0, x1=1e-7, tol=1e-14)).real

    h = np.linspace(-2e-3, 2e-3, 8)
    _, C2, C3, *_ = np.polynomial.polynomial.polyfit(h, [inverse_coupling(each) for each in h], 6)
    # The units of the expansion hold the second derivative of T ln I₀ in ρ²/2.
    A = mean_length(rho / T)
    curvature = (A / rho - (1 - A * T / rho - A**2) / T) / rho**2
    found = expansion(ThermalEnsemble(Members(people, None, T).cold, torch.tensor(T, dtype=torch.float64)))
    assert found.C2 * (people.weight.numpy() @ (curvature * rho)) == pytest.approx(C2, rel=1e-5, abs=1e-7)
    assert found.C3 * (people.weight.numpy() @ curvature) == pytest.approx(C3, rel=1e-4, abs=1e-5)
    assert theory.transition_order(people, temperature=T) == "discontinuous"


@pytest.mark.parametrize(
    ("conviction", "density", "ends"),
    [
        (P.PowerLaw(0, 1), lambda rho: 1 + 0 * rho, (1e-30, 1)),  # E[1/ρ] diverges
        (P.InversePowerLaw(1.5, 0.25), lambda rho: 0.25 / rho**1.5, (0.25, 1e12)),  # and here E[ρ]
    ],
)
def test_continuous_convictions_solve_the_dispersion_relation(conviction, density, ends):
    T = 0.2
    camps = Q.Quadrimodal(math.pi / 6)
    K_c = theory.critical_coupling(camps, conviction, T).item()
    K = np.array([0.5, 1, 3]) * K_c
    rates = theory.growth_rate(camps, conviction, K=K, temperature=T)

    def gain(log_rho):
        across, along = responses(torch.tensor(np.exp(log_rho)), T, rates[:, None])
        return (0.75 * across + 0.25 * along).numpy() * density(np.exp(log_rho)) * np.exp(log_rho)

    np.testing.assert_allclose(K * integrate.fixed_quad(gain, *np.log(ends), n=300)[0], 1, 1e-9)
    assert rates[1] == pytest.approx(0, abs=1e-11)


def test_a_batch_of_many_convictions_gives_what_each_member_does_alone(monkeypatch):
    people = sc.Population.sample(Q.Quadrimodal(0.3), P.LogNormal(1, [0.3, 1]), 1000)
    K = np.array([0.3, 2.0])[:, None, None]
    T = np.array([0.1, 0.4])[:, None]
    monkeypatch.setattr("sctorch.theory.thermal_dispersion._TERMS_AT_ONCE", 1000)
    rates = theory.growth_rate(people, K=K, temperature=T)
    across, along = responses(people.rho, torch.tensor(T)[..., None], rates[..., None])
    gain = people.mean(across + along) + people.mean((across - along) * torch.exp(2j * people.phi)).abs()
    np.testing.assert_allclose(K * gain.numpy() / 2, 1, 1e-8)


def test_far_below_the_onset_the_least_convinced_relax_alone():
    people = sc.Population([2, 2, 0.5, 0.5], CROSS, [1, 1, 1e-14, 1e-14])
    expected, _ = leading_mode(people, 0, 0.3)
    np.testing.assert_allclose(theory.growth_rate(people, K=[0, 0.1], temperature=0.3), expected, 1e-10)
    for pair, K in ((Q.Uniform(), P.PowerLaw(3, 1)), 0.3), ((SQUARE, ONE), -1):
        with pytest.warns(ResultWarning, match="no root"):
            assert theory.growth_rate(*pair, K=K, temperature=0.3).isnan()


def test_balance_is_judged_by_the_mean_opinions():
    equal_camps = sc.Population([1, 2], [0, math.pi])
    theory.critical_coupling(equal_camps)
    imbalance = (mean_length(2 / 0.5) - mean_length(1 / 0.5)) / 2
    with pytest.warns(ResultWarning, match=f"not balanced: r = {imbalance:.3g} at K = 0"):
        theory.critical_coupling(equal_camps, temperature=[0, 0.5])
    weights = 1 / mean_length(np.array([1, 2]) / 0.5)
    theory.critical_coupling(sc.Population([1, 2], [0, math.pi], weights), temperature=0.5)


def test_people_without_an_opinion_give_an_onset_only_with_noise():
    people = sc.Population([0, 0, 1, 1], [0, math.pi] * 2)
    T = torch.tensor([0, 0.25], dtype=torch.float64, requires_grad=True)
    with pytest.warns(ResultWarning, match="K_c = 0"):
        K_c = theory.critical_coupling(people, temperature=T)
    assert K_c.tolist() == pytest.approx([0, 2 / (2 + mean_length(4))])
    assert torch.autograd.grad(K_c[0], T)[0].tolist() == pytest.approx([4, 0])

    # At T = 0 they keep their φ, and so follow a field across it twice as well as they do with any noise.
    K = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    rates = theory.growth_rate(sc.Population(0, [0, math.pi]), K=K, temperature=T)
    assert rates.tolist() == pytest.approx([1, 1 / 2 - 0.25])
    in_K, in_T = torch.autograd.grad(rates[0], [K, T])
    assert [in_K, *in_T] == pytest.approx([1, -1, 0])


@pytest.mark.parametrize(
    ("f", "point"),
    [
        (lambda a, b, T: theory.critical_coupling(Q.BimodalCauchy(a), P.PowerLaw(b, 1), T), [0.5, -0.3, 0.2]),
        (
            lambda a, T: theory.consensus_axis(
                sc.Population([a, a, 1, 1], [0, math.pi, 1, 1 + math.pi]), None, T
            ),
            [0.4, 0.3],
        ),
        (
            lambda a, b, K, T: theory.growth_rate(Q.Quadrimodal(a), P.TwoPoint(b), K=K, temperature=T),
            [0.3, 2, 0.8, 0.2],
        ),
        (
            lambda a, T: theory.growth_rate(Q.Quadrimodal(a), P.LogNormal(1, 1), K=2, temperature=T),
            [0.3, 0.2],
        ),
        (lambda b, T: theory.growth_rate(SQUARE, P.Constant(b), K=0, temperature=T), [1.5, 0.4]),
        (
            lambda b, T: theory.growth_rate(SQUARE, P.TwoPoint(b), K=2, temperature=T, near_onset=True),
            [2, 0.4],
        ),
    ],
)
def test_gradients_equal_finite_differences(f, point):
    point = torch.tensor(point, dtype=torch.float64, requires_grad=True)
    (gradient,) = torch.autograd.grad(f(*point), point)
    step = 1e-5 * torch.arange(1, len(point) + 1).double().sqrt()
    change = (f(*(point.detach() + step)) - f(*(point.detach() - step))) / 2
    assert (gradient @ step).item() == pytest.approx(change.item(), rel=1e-6)


@pytest.mark.parametrize(
    ("compute", "message"),
    [
        (lambda: theory.critical_coupling(SQUARE, ONE, -0.1), "temperature=-0.1 is negative"),
        (lambda: theory.transition_order(Q.Quadrimodal([0, 1]), ONE, [1, 2, 3]), "do not broadcast"),
        (lambda: theory.growth_rate(SQUARE, ONE, K=[1, 2], temperature=[1, 2, 3]), "do not broadcast"),
        (
            lambda: theory.growth_rate(SQUARE, P.LogNormal(1, 1), K=np.ones(10**5), temperature=1),
            "fewer values",
        ),
    ],
)
def test_mistakes_are_named(compute, message):
    with pytest.raises(InputError, match=message):
        compute()
