"""What the engine does to go faster must not change its answers."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.solvers.engines.fused import launch, merging

KINDS = [sc.AgentModel, sc.OttAntonsen]


@pytest.fixture
def sizes(monkeypatch):
    """The number of agents in each call of the kernels."""
    seen = []
    integrate = launch.integrate

    def counting(problem, *rest):
        seen.append(len(problem.model.population))
        return integrate(problem, *rest)

    monkeypatch.setattr(launch, "integrate", counting)
    return seen


def plain_velocity(theta, rho, phi, K):
    """dθ/dt under global coupling, in NumPy."""
    H = rho * np.exp(1j * phi) + K * np.exp(1j * theta).mean()
    return (H * np.exp(-1j * theta)).imag


def clustered(kind, K):
    """160 agents of unequal weights, in four classes."""
    phi = np.resize([0.7, -0.7, 2.4, -2.5], 160)
    weight = np.random.default_rng(0).random(160)
    population = sc.Population(1, phi, weight, group=abs(phi) > 1)
    return kind(population, sc.TwoCommunityCoupling(K, 0.5))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "options", [{}, {"method": "euler", "step": 0.03}, {"method": "mobius", "step": 0.1}]
)
def test_merging_identical_agents_changes_nothing(kind, options, sizes, monkeypatch):
    model = clustered(kind, [0, 1, 2.6, 5])
    whole_turns = math.tau * (torch.arange(160) % 3).double()  # which merging must give back
    start = model.initial_state(model.population.phi + whole_turns)

    def runs():
        common = {"kick": 0.01, "initial": start, **options}
        return sc.simulate(model, 150, times=[0, 7, 32, 100.01], **common), sc.sweep(model, **common)

    merged = runs()
    assert {4, 160} == set(sizes)
    monkeypatch.setattr(merging, "_LEAST_AGENTS", 999)
    for quick, plain in zip(merged, runs(), strict=True):
        torch.testing.assert_close(quick.z_groups, plain.z_groups, rtol=0, atol=1e-9 if options else 1e-8)
        torch.testing.assert_close(quick.state, plain.state, rtol=0, atol=1e-8)
        assert quick.status.tolist() == plain.status.tolist()


@pytest.mark.parametrize("options", [{}, {"method": "euler", "step": 0.03}])
def test_merging_respects_low_rank_factors_and_schedules(options, sizes, monkeypatch):
    """The second member's K changes both before and after its agents have met."""
    population = clustered(sc.AgentModel, 1).population
    U = np.resize([1, 0.5, 2], 160)
    V = np.where(np.arange(160) < 80, 1, 0.2)
    K = sc.schedule.Ramp(0.5, 1.5, duration=[5, 70], start=10.01)
    coupling = sc.LowRankCoupling(U, V, K) + sc.GlobalCoupling(sc.schedule.Pulse(0, 2, 1, start=66.001))
    model = sc.AgentModel(population, coupling)

    merged = sc.simulate(model, 90, kick=0.01, **options)
    assert {4 * 3 * 2, 160} == set(sizes)
    monkeypatch.setattr(merging, "_LEAST_AGENTS", 999)
    plain = sc.simulate(model, 90, kick=0.01, **options)
    torch.testing.assert_close(merged.z_groups, plain.z_groups, rtol=0, atol=1e-11 if options else 1e-8)
    torch.testing.assert_close(merged.state, plain.state, rtol=0, atol=1e-8)


def test_a_member_is_merged_as_it_would_be_alone():
    together = sc.sweep(clustered(sc.AgentModel, [0.1, 2.6, 9]))
    for index, K in enumerate([0.1, 2.6, 9]):
        assert torch.equal(sc.sweep(clustered(sc.AgentModel, K)).state, together.state[index])


def test_agents_that_stay_apart_are_not_merged(sizes):
    """Strong repulsion splits a cluster for good."""
    model = sc.AgentModel(sc.Population(1, np.zeros(128)), sc.GlobalCoupling(-2))
    run = sc.simulate(model, 200, kick=0.1)
    assert set(sizes) == {128}
    assert run.r[-1] == pytest.approx(0.5, abs=1e-6)


def test_a_population_beyond_the_cache_takes_the_same_euler_steps():
    rng = np.random.default_rng(0)
    n_agents = 600_000
    rho = rng.uniform(0.5, 1.5, n_agents)
    phi = rng.vonmises(0.5, 0.3, n_agents)
    rho[:10] = 20  # some turns are too large for the short series
    theta = phi + 0.5
    run = sc.simulate(
        sc.AgentModel(sc.Population(rho, phi), sc.GlobalCoupling(2)),
        0.27,
        times=[0.1, 0.14, 0.27],
        initial=theta,
        method="euler",
        step=0.05,
    )
    for number, h in enumerate([0.05] * 5 + [0.02]):
        velocity = plain_velocity(theta, rho, phi, K=2)
        if number == 2:  # the record that falls between two steps
            assert run.z[1].item() == pytest.approx(np.exp(1j * (theta + 0.04 * velocity)).mean(), abs=1e-13)
        theta = theta + h * velocity
    np.testing.assert_allclose(run.state, theta, rtol=0, atol=1e-13)


@pytest.mark.parametrize("kind", KINDS)
def test_the_mobius_step_is_second_order_and_stable_for_any_conviction(kind):
    rng = np.random.default_rng(0)
    rho = np.append(5000, rng.uniform(0.5, 1.5, 49))
    phi = rng.vonmises(0.5, 0.3, 50)
    model = kind(sc.Population(rho, phi), sc.GlobalCoupling(2))

    def velocity(t, theta):
        return plain_velocity(theta, rho, phi, K=2)

    def z(step, engine):
        return sc.simulate(model, 2, method="mobius", step=step, times=[0.33, 2], engine=engine).z

    solution = solve_ivp(velocity, (0, 2), phi, "LSODA", rtol=1e-11, atol=1e-11)
    exact = np.exp(1j * solution.y[:, -1]).mean()
    coarse = z(0.1, "fused")
    fine = z(0.05, "fused")
    coarse_error = abs(coarse[-1].item() - exact)
    fine_error = abs(fine[-1].item() - exact)
    assert fine_error < 1e-3
    assert coarse_error / fine_error == pytest.approx(4, rel=0.1)
    torch.testing.assert_close(fine, z(0.05, "torchdiffeq"), rtol=0, atol=1e-12)

    steady = sc.sweep(model, method="mobius", step=1)
    assert steady.status == "settled"
    assert steady.z.item() == pytest.approx(sc.sweep(model).z.item(), abs=1e-6)


def test_the_kernels_are_right_on_a_processor_with_no_wide_vectors(tmp_path):
    """Compiled afresh for the plainest processor of this family, which on x86 has neither AVX nor FMA."""
    script = (
        "import numpy as np, sctorch as sc\n"
        "rng = np.random.default_rng(0)\n"
        "people = sc.Population(rng.random(99), 7 * rng.random(99), group=np.arange(99) % 2)\n"
        "for kind in sc.AgentModel, sc.OttAntonsen:\n"
        "  for method in 'euler', 'rk4', 'mobius':\n"
        "    model = kind(people, sc.TwoCommunityCoupling(3, 0.5))\n"
        "    a, b = (sc.simulate(model, 4, method=method, step=0.05, engine=e).z\n"
        "            for e in ('fused', 'torchdiffeq'))\n"
        "    print(float((a - b).abs().max()))\n"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    out = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    gaps = list(map(float, out.stdout.split()))
    assert len(gaps) == 6
    assert max(gaps) < 1e-12


def test_a_conviction_whose_square_would_overflow_is_refused():
    with pytest.raises(ValueError, match="largest conviction"):
        sc.simulate(
            sc.AgentModel(sc.Population(1e20, [0, 1]), sc.GlobalCoupling(1)).float(),
            1,
            method="mobius",
            step=0.05,
        )


def test_with_nowhere_else_to_write_the_cache_is_in_a_private_temporary_folder(tmp_path, monkeypatch):
    from numba.core import caching

    from sctorch.solvers.engines.fused import cache

    for name in "InTreeCacheLocator", "UserWideCacheLocator":
        locator = getattr(caching, name, None) or getattr(caching, f"_{name}")  # as numba 0.61 has it
        monkeypatch.setattr(locator, "from_function", lambda *arguments: None)
    monkeypatch.setattr(cache.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache.tempfile, "gettempdir", lambda: str(tmp_path))
    assert cache.cached(lambda x: x + 1)(1) == 2
    assert list(tmp_path.glob("sctorch-*/*/*.nbi"))
