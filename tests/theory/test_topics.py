"""The theory on more than two topics, against reference values and independent calculations."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import legendre
from scipy import linalg, optimize, special

import sctorch as sc
from sctorch import theory
from sctorch.core import von_mises
from sctorch.errors import InputError, quiet
from sctorch.orientation import Hypercube, VonMisesFisher
from sctorch.theory import finite, hypercube, sphere_order
from sctorch.theory.ensemble import ensemble_of
from sctorch.theory.thermal import ThermalEnsemble

ONE = sc.conviction.Constant(1)


def uniform(topics):
    return VonMisesFisher(0, np.eye(topics)[0])


def in_pairs(topics, n_pairs, seed):
    """Opposite pairs, whose convictions and weights depend on their directions."""
    rng = np.random.default_rng(seed)
    half = rng.standard_normal((n_pairs, topics)) * rng.uniform(0.5, 2, topics)
    return sc.Population.from_vectors(np.vstack([half, -half]), np.tile(rng.uniform(0.2, 1, n_pairs), 2))


def on_the_axes(topics):
    return sc.Population.from_vectors(np.vstack([np.eye(topics), -np.eye(topics)]))


def leading_mode(people, K):
    """Its rate, and how it moves z: from the Jacobian of du/dt = H − (H·u)u by autograd."""

    def velocity(u):
        H = people.vectors + K * people.weight @ u
        return H - (H * u).sum(-1, keepdim=True) * u

    n = people.directions
    jacobian = torch.autograd.functional.jacobian(velocity, n, vectorize=True).reshape(n.numel(), -1).numpy()
    tangents = linalg.block_diag(*(linalg.null_space(row[None]) for row in n.numpy()))
    rates, modes = np.linalg.eig(tangents.T @ jacobian @ tangents)
    best = rates.real.argmax()
    return rates[best].real, people.weight.numpy() @ (tangents @ modes[:, best].real).reshape(n.shape)


def responses_by_galerkin(pull, T, rate, topics):
    """χ⊥ and χ∥ from the weak form of the Fokker–Planck equation, in polynomials of x = cos θ."""
    x, weight = special.roots_gegenbauer(80, topics / 2 - 1)
    weight = special.softmax(np.log(weight) + pull * x / T)
    p = legendre.legvander(x, 14)
    slope = legendre.legval(x, legendre.legder(np.eye(15))).T
    y2 = (1 - x**2) / (topics - 1)  # the mean square of one component y across the pull

    def mean(left, factor, right):
        return (left.T * weight * factor) @ right

    def response(mass, dirichlet, own):
        return dirichlet[own] @ np.linalg.solve(rate * mass + T * dirichlet, mass[own])

    mixed = mean(slope, x * y2, p)
    across = mean(slope, y2 * (1 - x**2), slope) - mixed - mixed.T + mean(p, 1 - y2, p)  # for p(x) y
    centred = (p - weight @ p)[:, 1:]
    along = mean(slope, 1 - x**2, slope)[1:, 1:]
    return response(mean(p, y2, p), across, 0), response(mean(centred, 1, centred), along, 0)


def mean_opinion(people, field, T):
    """E[A H/|H|] in the social field Kz."""
    H = people.vectors.numpy() + field
    size = np.linalg.norm(H, axis=1, keepdims=True)
    order = people.topics / 2
    A = special.ive(order, size / T) / special.ive(order - 1, size / T) if T else 1
    return people.weight.numpy() @ (A * H / size)


def coupling_on_branch(people, axis, h, T):
    """The K of the steady state whose field Kz has the component h along the axis."""
    others = linalg.null_space(axis[None])

    def residual(unknowns):
        field = h * axis + others @ unknowns[1:]
        return (unknowns[0] * mean_opinion(people, field, T) - field) / h

    start = np.r_[float(theory.critical_coupling(people, temperature=T)), np.zeros(people.topics - 1)]
    return optimize.root(residual, start, tol=1e-13).x[0]


# Reference values.


@pytest.mark.parametrize("topics", [2, 3, 4, 5, 10, 50])
def test_the_cube_the_axes_and_uniform_anchors_give_way_at_one_coupling(topics):
    sample = sc.Population.sample(Hypercube(topics), ONE, 400)
    for people in (Hypercube(topics), ONE), (uniform(topics), ONE), (sample,), (on_the_axes(topics),):
        assert float(theory.critical_coupling(*people)) == pytest.approx(topics / (topics - 1), rel=1e-13)
        assert float(theory.growth_rate(*people, K=3)) == pytest.approx(2 - 3 / topics, rel=1e-13)


@pytest.mark.parametrize(
    ("topics", "fold", "r"),
    [
        (3, (1.41116921, 0.4617402), 0.76680092),
        (4, (1.32039458, 0.3101032), 0.76995821),
        (5, None, 0.77202287),
        (10, None, 0.77630454),
    ],
)
def test_the_folds_of_the_cube(topics, fold, r):
    assert float(hypercube.consensus(topics, 1.6)) == pytest.approx(r, abs=5e-9)
    if fold is None:
        assert hypercube.fold(topics) is None
    else:
        found = hypercube.fold(topics, rho=2)
        assert float(found.K) == pytest.approx(2 * fold[0], abs=1e-8)
        assert float(found.r) == pytest.approx(fold[1], abs=5e-8)


@pytest.mark.parametrize("topics", [2, 3, 7, 50])
def test_the_branch_of_the_cube_is_steady_and_starts_at_the_onset(topics):
    corners = sc.Population.quadrature(Hypercube(topics), sc.conviction.Constant(2))
    K, r = (each.numpy() for each in hypercube.branch(topics, [0, 0.3, 1.5, 9], rho=2))
    assert (K[0], r[0]) == pytest.approx((2 * topics / (topics - 1), 0))
    for z, coupling in zip(np.outer(r, np.eye(topics)[-1]), K, strict=True):
        assert mean_opinion(corners, coupling * z, T=0) == pytest.approx(z, abs=1e-12)


@pytest.mark.parametrize(("topics", "order"), [(2, "dis"), (3, "dis"), (4, "dis"), (6, ""), (50, "")])
def test_the_cube_jumps_below_five_topics(topics, order):
    assert theory.transition_order(Hypercube(topics), ONE) == f"{order}continuous"


@pytest.mark.parametrize("orientation", [Hypercube(5), uniform(3)], ids=repr)
def test_a_tricritical_point_has_no_verdict(orientation):
    with pytest.warns(UserWarning, match="tricritical"):
        assert theory.transition_order(orientation, ONE) == "undetermined"


@pytest.mark.parametrize("D", [3, 4, 9, 50])
def test_the_cubic_coefficient_of_uniform_anchors(D):
    C3 = sphere_order.expansion_without_noise(ensemble_of(uniform(D), ONE)).C3
    assert float(C3) == pytest.approx(-(D - 1) * (D - 3) / (2 * D * (D + 2)), abs=1e-13)


@pytest.mark.parametrize("D", [3, 4, 6])
def test_the_direction_most_prone_to_jump_is_found_however_the_people_are_turned(D):
    turn = np.linalg.qr(np.random.default_rng(D).standard_normal((D, D)))[0]
    for people in on_the_axes(D), sc.Population.quadrature(Hypercube(D), ONE):
        turned = sc.Population.from_vectors(people.vectors.numpy() @ turn)
        C3 = sphere_order.expansion_without_noise(ensemble_of(turned, None)).C3
        assert float(C3) == pytest.approx((1 - 1 / D) * (5 / D - 1) / 2, abs=1e-11)


def test_noise_on_the_cube():
    corners = sc.Population.from_vectors(sc.Population.quadrature(Hypercube(3), ONE).vectors)
    for people in (Hypercube(3), ONE), (corners,):
        K_c = theory.critical_coupling(*people, temperature=[0, 0.25])
        assert K_c.tolist() == pytest.approx([1.5, 1.71824131], abs=5e-9)
        rates = theory.growth_rate(*people, K=K_c, temperature=[0, 0.25])
        assert rates.tolist() == pytest.approx([0, 0], abs=1e-10)
        assert theory.transition_order(*people, temperature=[0, 0.01, 1]).tolist() == [
            "discontinuous",
            "discontinuous",
            "continuous",
        ]


@pytest.mark.parametrize("topics", [3, 50])
@pytest.mark.parametrize("rho", [0, 1e-7])
def test_without_conviction_the_onset_is_at_d_times_the_temperature(topics, rho):
    people = Hypercube(topics), sc.conviction.Constant(rho)
    assert float(theory.critical_coupling(*people, temperature=0.3)) == pytest.approx(0.3 * topics, rel=1e-11)
    rate = theory.growth_rate(*people, K=topics, temperature=0.3)
    assert float(rate) == pytest.approx((topics - 1) * 0.7, rel=1e-10)
    assert theory.transition_order(*people, temperature=0.3) == "continuous"


# Against other calculations.


@settings(max_examples=12)
@given(st.integers(3, 6), st.integers(6, 9), st.integers(0, 1000), st.floats(0.3, 3))
def test_the_rate_and_the_axis_are_those_of_the_jacobian(topics, n_pairs, seed, times_critical):
    people = in_pairs(topics, n_pairs, seed)
    K_c = float(theory.critical_coupling(people))
    rate, shift = leading_mode(people, K_c)
    assert rate == pytest.approx(0, abs=1e-11)
    axis = theory.consensus_axis(people).numpy()
    assert abs(axis @ shift) == pytest.approx(np.linalg.norm(shift))
    assert axis.max() == abs(axis).max()
    K = times_critical * K_c
    assert float(theory.growth_rate(people, K=K)) == pytest.approx(leading_mode(people, K)[0], abs=1e-11)


@pytest.mark.parametrize("topics", [3, 8, 50])
def test_steady_responses_are_those_of_the_bessel_functions(topics):
    kappa = np.geomspace(0.1, 3000, 200)  # which crosses from one formula to the other
    A = special.ive(topics / 2, kappa) / special.ive(topics / 2 - 1, kappa)
    across, along = von_mises.responses(torch.from_numpy(kappa), 1.0, topics=topics)
    assert across.numpy() == pytest.approx(A / kappa, rel=1e-12)
    assert along.numpy() == pytest.approx(1 - (topics - 1) * A / kappa - A**2, abs=1e-12)
    at_rest = von_mises.responses(torch.from_numpy(kappa), 1.0, torch.zeros((), dtype=torch.float64), topics)
    torch.testing.assert_close(at_rest, (across, along), rtol=1e-9, atol=0)


@pytest.mark.parametrize(("topics", "T", "K"), [(3, 0.5, 4), (3, 0.6, 0.8), (7, 0.4, 6)])
def test_the_noisy_rate_solves_the_fokker_planck_equation(topics, T, K):
    people = in_pairs(topics, 8, seed=1)
    rate = float(theory.growth_rate(people, K=K, temperature=T))
    chi = np.zeros((topics, topics))
    for rho, n, weight in zip(
        people.rho.numpy(), people.directions.numpy(), people.weight.numpy(), strict=True
    ):
        across, along = responses_by_galerkin(rho, T, rate, topics)
        chi += weight * (across * np.eye(topics) + (along - across) * np.outer(n, n))
    assert K * np.linalg.eigvalsh(chi)[-1] == pytest.approx(1, abs=1e-8)


def test_many_noisy_convictions_are_condensed_without_changing_the_rate():
    opinions = in_pairs(4, 400, seed=0).vectors
    condensed = theory.growth_rate(sc.Population.from_vectors(opinions), K=[1, 5], temperature=0.3)
    trainable = sc.Population.from_vectors(opinions.clone().requires_grad_())  # which keeps every term
    whole = theory.growth_rate(trainable, K=[1, 5], temperature=0.3)
    assert condensed.tolist() == pytest.approx(whole.tolist(), abs=1e-9)


@pytest.mark.parametrize("T", [0, 0.3])
@pytest.mark.parametrize("side", [-1, 1])
def test_the_first_order_rate_is_the_tangent_even_where_critical_directions_part(T, side):
    # Each topic has the same E[nnᵀ/ρ], but another E[nnᵀ/ρ²].
    half = np.diag([1.0, 2, 4])
    level = sc.Population.from_vectors(np.vstack([half, -half]), [1, 2, 4] * 2)
    for people in level, in_pairs(4, 7, seed=3):
        K = float(theory.critical_coupling(people, temperature=T)) * (1 + side * 1e-5)
        near = theory.growth_rate(people, K=K, temperature=T, near_onset=True)
        assert float(near) == pytest.approx(float(theory.growth_rate(people, K=K, temperature=T)), rel=1e-4)


@pytest.mark.parametrize("T", [0, 0.2])
@pytest.mark.parametrize("shape", ["pairs", "lopsided"])
def test_the_cubic_coefficient_is_the_bend_of_the_branch(shape, T):
    if shape == "pairs":
        people = in_pairs(4, 6, seed=2)
    else:  # balanced, and its own mirror image in the last topic; but a consensus there pushes z aside
        anchors = [[0.6, 0.64, 0.48], [0.6, -0.64, 0.48], [0.6, 0.64, -0.48], [0.6, -0.64, -0.48], [-1, 0, 0]]
        people = sc.Population.from_vectors(anchors, [1, 1, 1, 1, 2.4])
    K_c = float(theory.critical_coupling(people, temperature=T))
    h = 2e-3
    K = coupling_on_branch(people, theory.consensus_axis(people, temperature=T).numpy(), h, T)
    bend = (1 / K - 1 / K_c) / h**2

    cold = ensemble_of(people, None)
    if T:
        C2, C3 = sphere_order.expansion_with_noise(ThermalEnsemble(cold, people.rho.new_tensor(T)))
    else:
        C2, C3 = sphere_order.expansion_without_noise(cold)
    unit = people.mean(
        -von_mises.free_energy_slopes(people.rho, T, people.topics)[:, 1] / (people.rho + T) ** 3
    )
    assert (float(C2), float(C3 * unit)) == pytest.approx((0, bend), rel=1e-3, abs=1e-12)
    assert theory.transition_order(people, temperature=T) == ("discontinuous" if bend > 0 else "continuous")


def test_the_corners_of_a_tetrahedron_jump_at_second_order():
    people = sc.Population.from_vectors([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    K_c = float(theory.critical_coupling(people, temperature=2))
    assert coupling_on_branch(people, np.ones(3) / math.sqrt(3), 0.01, T=2) < K_c
    assert theory.transition_order(people, temperature=2) == "discontinuous"


@pytest.mark.parametrize("T", [0, 0.2])
def test_a_mode_has_the_theory_of_its_own_quadrature(T):
    mode = VonMisesFisher([0.5, 3], [1, -2, 2])
    conviction = sc.conviction.TwoPoint(2)
    classes = sc.Population.quadrature(mode, conviction, nodes=12)
    agents = sc.Population.from_vectors(classes.vectors, classes.weight)

    def numbers(*people):
        ensemble = ThermalEnsemble(ensemble_of(*people), classes.rho.new_tensor(T + 1e-12))
        return (
            theory.critical_coupling(*people, temperature=T),
            theory.growth_rate(*people, K=3, temperature=T),
            theory.spectrum(*people).eigenvalues,
            sphere_order.expansion_with_noise(ensemble).C3,
        )

    with pytest.warns(UserWarning, match="not balanced"):
        torch.testing.assert_close(numbers(mode, conviction), numbers(agents, None), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    ("items", "K_c"),
    [
        (["V161126", "V161178", "V161114x", "V161196x"], 1.34964758),
        (["V161126", "V161178"], 0.97132827),
        (["V161126", "V161126", "V161178"], 0.74114691),
    ],
)
def test_the_american_national_election_study(shared_data, items, K_c):
    import pandas as pd

    table = pd.read_csv(shared_data / "surveys/anes2016_extract.csv")
    opinions = (table[items].to_numpy() - 4) / 3
    is_used = (abs(opinions) <= 1).all(1) & opinions.any(1)
    people = sc.Population.from_vectors(opinions[is_used], table["V160101"].to_numpy()[is_used])
    with quiet():
        assert float(theory.critical_coupling(people)) == pytest.approx(K_c, abs=5e-9)
    axis = theory.spectrum(people).axes[0].tolist()
    if len(items) == 4:
        assert axis == pytest.approx([0.874, 0.454, -0.133, 0.112], abs=5e-4)
    if len(items) == 3:  # agree with one copy, and disagree with the other
        assert axis == pytest.approx([0.5**0.5, -(0.5**0.5), 0])


# What is returned.


@pytest.mark.parametrize("topics", [2, 5])
def test_the_spectrum_is_that_of_a_plain_sum(topics):
    people = in_pairs(topics, 9, seed=0)
    n = people.directions.numpy()
    eigenvalues, axes = (each.numpy() for each in theory.spectrum(people))
    assert (axes.T * eigenvalues) @ axes == pytest.approx((n.T * (people.weight / people.rho).numpy()) @ n)
    assert float(theory.critical_coupling(people)) == pytest.approx(1 / eigenvalues[1:].sum())


def test_several_critical_directions_make_no_axis():
    with pytest.warns(UserWarning, match="several directions"):
        axis = theory.consensus_axis(
            Hypercube(4), sc.conviction.Constant([1, 2]), temperature=[[0], [1], [2]]
        )
    assert axis.shape == (3, 2, 4)
    assert axis.isnan().all()


@pytest.mark.parametrize("T", [0, 0.3])
def test_each_member_of_a_batch_has_its_own_theory(T):
    members = [in_pairs(3, 5, seed).vectors for seed in range(3)]

    def numbers(opinions):
        people = sc.Population.from_vectors(opinions)
        return [
            theory.critical_coupling(people, temperature=T).numpy(),
            theory.consensus_axis(people, temperature=T).numpy(),
            theory.growth_rate(people, K=2, temperature=T).numpy(),
            theory.growth_rate(people, K=2, temperature=T, near_onset=True).numpy(),
            theory.transition_order(people, temperature=T) == "continuous",
        ]

    for together, *alone in zip(numbers(torch.stack(members)), *map(numbers, members), strict=True):
        assert together == pytest.approx(np.array(alone))


@pytest.mark.parametrize("T", [0, 0.3])
def test_gradients_are_those_of_finite_differences(T):
    def total(half):
        people = sc.Population.from_vectors(torch.cat([half, -half]))
        K_c = theory.critical_coupling(people, temperature=T)
        rate = theory.growth_rate(people, K=3, temperature=T)
        return K_c + math.e * rate + theory.consensus_axis(people, temperature=T).sum()

    half = in_pairs(3, 4, seed=0).vectors[:4].clone().requires_grad_()
    step = 1e-6 * torch.arange(12, dtype=torch.float64).sin().view(4, 3)
    (gradient,) = torch.autograd.grad(total(half), half)
    with torch.no_grad():
        change = (total(half + step) - total(half - step)) / 2
    assert float((gradient * step).sum()) == pytest.approx(float(change), rel=1e-6)


def test_weak_convictions_leave_no_onset_and_no_spectrum():
    people = Hypercube(3), sc.conviction.PowerLaw(exponent=0, rho_max=1)
    with pytest.warns(UserWarning, match="diverges"):
        assert float(theory.critical_coupling(*people)) == 0
    with pytest.warns(UserWarning, match="diverges"):
        assert theory.spectrum(*people).eigenvalues.isinf().all()
    with pytest.warns(UserWarning, match="diverges"):
        assert theory.transition_order(*people) == "undetermined"


@pytest.mark.parametrize(
    "call",
    [
        lambda people: finite.covariance(people, 1, 0.1),
        lambda people: finite.gibbs_moments(people, 1, 0.1),
        lambda people: finite.escape(people, 0, 0.1),
        lambda people: theory.imbalance_singularities(Hypercube(3)),
        lambda people: theory.imbalance_response(Hypercube(3), 1, 0.01, 0),
    ],
)
def test_the_formulas_of_the_plane_refuse_more_topics(call):
    with pytest.raises(InputError, match="for two topics"):
        call(on_the_axes(3))
