"""On the unit circle the Ott–Antonsen model is the agent model. Inside, it needs a coupling of means."""

import warnings

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.errors import ResultWarning

# The heavy class ends up pointing against its H, where the circle repels.
REPELLED = sc.Population(1, [0.3, 1, 2], [8, 1, 1])


def by_scipy(rho, phi, matrix, t_end):
    """The agents' phasors, where each hears `matrix @ phasors`."""

    def velocity(t, theta):
        u = np.exp(1j * theta)
        return ((rho * np.exp(1j * phi) + matrix @ u) * u.conj()).imag

    return np.exp(1j * solve_ivp(velocity, (0, t_end), phi, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1])


REPELLED_R = abs(
    by_scipy(1, np.array([0.3, 1, 2]), -2 * np.tile([0.8, 0.1, 0.1], (3, 1)), 400) @ [0.8, 0.1, 0.1]
)


@pytest.mark.parametrize("engine", ["fused", "batched", "torchdiffeq"])
@pytest.mark.parametrize("method", ["auto", "euler", "rk4", "mobius"])
def test_a_class_that_starts_on_the_circle_stays_on_it(engine, method):
    model = sc.OttAntonsen(REPELLED, sc.GlobalCoupling(-2))
    options = {"engine": engine, "method": method, "step": None if method == "auto" else 0.2}
    run = sc.simulate(model, 200, times=[0.5, 3.1, 200], keep_states=True, **options)
    assert run.r[-1] == pytest.approx(REPELLED_R, abs=1e-7) == pytest.approx(0.6428, abs=1e-4)
    assert run.status == "settled"
    assert (model.phasors(run.states).abs() - 1).abs().max() < 1e-14


@pytest.mark.parametrize("engine", ["fused", "batched", "torchdiffeq"])
def test_so_do_agents_under_the_mobius_step(engine):
    model = sc.AgentModel(REPELLED, sc.GlobalCoupling(-2))
    run = sc.simulate(model, 300, times=[300], method="mobius", step=0.2, engine=engine)
    assert run.r.item() == pytest.approx(REPELLED_R, abs=1e-7)


def test_in_sweeps_in_float32_and_in_a_subclass():
    class Halved(sc.OttAntonsen):
        def forward(self, t, state):
            return super().forward(t, state) / 2

    coupling = sc.GlobalCoupling([-2.0, -1.9])
    many = sc.Population(1, np.repeat([0.3, 1, 2], 50), np.repeat([8, 1, 1], 50))
    for steady in (
        sc.sweep(sc.OttAntonsen(REPELLED, coupling), direction="down"),
        sc.sweep(Halved(REPELLED, coupling)),
        sc.sweep(sc.OttAntonsen(REPELLED.with_ids("abc"), sc.GlobalCoupling([-2])).float()),
    ):
        assert steady.r[0].item() == pytest.approx(REPELLED_R, abs=1e-4)
        assert steady.status[0] == "settled"
    # Classes that are alike are merged, and stay on the circle too.
    with pytest.warns(ResultWarning, match="unstable"):
        merged = sc.sweep(sc.OttAntonsen(many, coupling), kick=0)
    assert merged.r[0].item() == pytest.approx(REPELLED_R, abs=1e-7)


@pytest.mark.parametrize("engine", ["fused", "batched", "torchdiffeq"])
def test_a_class_with_a_spread_is_left_free(engine):
    model = sc.OttAntonsen(REPELLED, sc.GlobalCoupling(-2))
    start = model.initial_state(radius=[[1, 0.5, 1], [0.999, 1, 1]])
    run = sc.simulate(model, 300, times=[300], initial=start, engine=engine)
    assert run.r[-1].tolist() == pytest.approx([REPELLED_R, 0.5], abs=1e-6)  # the second has H = 0


def test_a_subclass_with_diffusion_leaves_the_circle():
    class Diffusing(sc.OttAntonsen):
        def forward(self, t, state):
            return super().forward(t, state) - 0.3 * state

    run = sc.simulate(Diffusing(sc.Population(0, 1), sc.GlobalCoupling(0)), 2, times=[2])
    assert run.r.item() == pytest.approx(np.exp(-0.6))


def test_the_radius_has_a_gradient_at_the_circle_too():
    """A lone class along its anchor has d|α|/dt = ρ(1 − |α|²)/2."""
    radius = torch.ones((), dtype=torch.float64, requires_grad=True)
    model = sc.OttAntonsen(sc.Population(1.5, 0.4), sc.GlobalCoupling(0))
    for options in {}, {"method": "rk4", "step": 0.02}:
        run = sc.simulate(
            model, 1, times=[1], initial=model.initial_state(radius=radius), grad=True, **options
        )
        assert torch.autograd.grad(run.r, radius)[0].item() == pytest.approx(np.exp(-1.5), rel=1e-3)


@given(seed=st.integers(0, 10**6), n=st.integers(2, 6), network=st.booleans())
def test_ott_antonsen_equals_the_agents_under_signed_couplings(seed, n, network):
    rng = np.random.default_rng(seed)
    rho, phi, weight = rng.uniform(0.2, 1.5, n), rng.uniform(-3, 3, n), rng.dirichlet(np.ones(n))
    matrix = rng.normal(-1, 2, (n, n))
    matrix += matrix.T  # with an energy there is no chaos, to part two runs that are both right
    population = sc.Population(rho, phi, weight, group=np.arange(n))
    coupling = sc.NetworkCoupling(matrix, normalize="none") if network else sc.BlockCoupling(matrix)
    expected = by_scipy(rho, phi, matrix if network else matrix * weight, 60)
    for kind in sc.AgentModel, sc.OttAntonsen:
        np.testing.assert_allclose(
            sc.simulate(kind(population, coupling), 60).z_groups[-1], expected, atol=1e-5
        )


def mean(population, values):
    return population.mean(values)[..., None]


SUSCEPTIBILITY = torch.linspace(0.5, 1.5, 5, dtype=torch.float32)
KEEPING = {
    "triads of means": lambda u, people: mean(people, u) * (1 + mean(people, u).abs() ** 2),
    "a second harmonic": lambda u, people: mean(people, u * u) * mean(people, u).conj(),
    "a plain mean": lambda u, people: u.mean(-1, keepdim=True),
    "a factor for each class": lambda u, people: SUSCEPTIBILITY * mean(people, u) ** 2,
    "a ring and a mean": lambda u, people: u.roll(1, -1) + mean(people, u) * mean(people, u).abs(),
}
BREAKING = {
    "its own phasor": lambda u, people: mean(people, u) + mean(people, u) ** 2 * u.conj(),
    "a little of it": lambda u, people: mean(people, u) + 0.02 * mean(people, u) ** 2 * u.conj(),
    "a Laplacian": lambda u, people: u.roll(1, -1) - u,
    "directions": lambda u, people: mean(people, u / u.abs()),
    "lengths, beside a ring": lambda u, people: u.roll(1, -1) + mean(people, u * u.abs() ** 2),
}


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("name", KEEPING | BREAKING)
def test_a_coupling_that_breaks_the_ansatz_is_warned_of_inside_the_circle(name, dtype):
    class Own(sc.Coupling):
        def forward(self, t, phasors, population):
            return self.K[..., None] * (KEEPING | BREAKING)[name](phasors, population)

    people = sc.Population([1, 0.5, 2, 1.5, 1], [0.3, 2, -2.5, -1, 0], [4, 3, 2, 1, 1])
    model = sc.OttAntonsen(people, Own([0.5, 1.5]) + sc.GlobalCoupling(1)).to(dtype)
    for radius in 1, 0.5:
        for run in sc.simulate, sc.sweep:
            with warnings.catch_warnings(record=True, action="always") as caught:
                run(model, t_end=0.1, initial=model.initial_state(radius=radius))
            warned = any("Own does not keep the Ott–Antonsen form" in str(each.message) for each in caught)
            assert warned == (name in BREAKING and radius < 1)
