"""Fitting K and μ to two communities: its time, its error without noise, and how often its intervals hold."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.integrate import solve_ivp

import sctorch as sc
from benchmarks.measure import Effort, Finding
from sctorch.errors import quiet

TRUTH, TIMES = {"K": 2.6, "mu": 0.35}, np.linspace(0.25, 8, 32)
NOISES = 0.001, 0.01  # the second leaves K barely determined


def run(effort: Effort) -> Iterator[Finding]:
    n = max(2000 // effort.shrink, 8)
    model, r = communities(n)
    sc.simulate(model, 1)  # compiles the kernel
    start = time.perf_counter()
    fit = sc.fit(model, {"t": TIMES, "r": r})
    yield Finding(f"K and μ from r(t), {n} distinct agents", time.perf_counter() - start, " s", at_most=30)
    error = max(abs(float(fit.estimates[name]) / value - 1) for name, value in TRUTH.items())
    yield Finding("  error without noise", 100 * error, "%", at_most=0.1, detail=f"{error:.0e}, relative")

    for noise in NOISES:
        yield from coverage(noise, max(100 // effort.shrink, 2))


def coverage(noise: float, trials: int) -> Iterator[Finding]:
    model, r = communities(8)
    with quiet():
        noisy = (r + np.random.default_rng(seed).normal(0, noise, len(r)) for seed in range(trials))
        fits = [sc.fit(model, {"t": TIMES, "r": each}) for each in noisy]
    for name, value in TRUTH.items():
        low, high = np.array([fit.intervals[name].tolist() for fit in fits]).T
        vague = sum(name in fit.undetermined for fit in fits)
        detail = f"{trials} trials; median width {np.median(high - low):.2g}; {vague} undetermined"
        covered = 100 * np.mean((low <= value) & (value <= high))
        yield Finding(
            f"95% intervals that hold {name}, noise {noise:g}", covered, "%", at_least=90, detail=detail
        )


def communities(n: int) -> tuple[sc.AgentModel, np.ndarray]:
    """A model with the wrong K and μ, and r(t) from SciPy with the right ones."""
    rng, group = np.random.default_rng(0), np.arange(n) % 2
    rho, phi = rng.uniform(0.5, 1.5, n), rng.normal(2.4 * group, 0.8)
    matrix = TRUTH["K"] * np.array([[1, TRUTH["mu"]], [TRUTH["mu"], 1]])

    def rate(t: float, theta: np.ndarray) -> np.ndarray:
        phasors = np.exp(1j * theta)
        field = matrix @ [phasors[group == g].sum() / n for g in (0, 1)]
        return rho * np.sin(phi - theta) + (field[group] / phasors).imag

    theta = solve_ivp(rate, (0, TIMES[-1]), phi, "DOP853", TIMES, rtol=1e-11, atol=1e-11).y
    model = sc.AgentModel(sc.Population(rho, phi, group=group), sc.TwoCommunityCoupling(1, 1))
    return model, abs(np.exp(1j * theta).mean(0))
