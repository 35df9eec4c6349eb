"""Figure 2's whole computation, against a plain NumPy loop that takes the same steps and kicks."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Effort, Finding, check_agreement, race
from benchmarks.workload import STEP
from sctorch.analysis import Sampler
from sctorch.experiments.fig2_onset import Options, carry, draw_together, six_panels

T, KICK = 50, 1e-3


def run(effort: Effort) -> Iterator[Finding]:
    n, K = 2000 // effort.shrink, np.linspace(0, 3, max(151 // effort.shrink, 3))
    population = draw_together(six_panels(Options(0, 1 / 1.3, 3)), Sampler(n, 0, "stratified"))
    panels = list(zip(population.rho.numpy(), population.phi.numpy(), strict=True))
    runners = {
        "sctorch": lambda: carry(population, K, T, seed=0, method="euler", step=STEP, kick=KICK)[0],
        "NumPy": lambda: np.array([numpy_loop(rho, phi, K) for rho, phi in panels]),
    }
    # The onset amplifies rounding errors along with the kick.
    gap = check_agreement(runners, tolerance=1e-6)
    own, theirs = race(runners, min(effort.repeats, 2)).values()  # NumPy takes most of a minute
    detail = f"{own:.3g} s against {theirs:.3g} s, best of at most 2; r within {gap:.0e}"
    yield Finding(
        f"6 panels, {len(K)} K, N = {n}, against NumPy", theirs / own, "×", at_least=15, detail=detail
    )


def numpy_loop(rho: np.ndarray, phi: np.ndarray, K: np.ndarray) -> list[float]:
    x, y, theta, r = rho * np.cos(phi), rho * np.sin(phi), phi.copy(), []
    for index, strength in enumerate(K):
        theta += np.random.default_rng([index, 1]).normal(0, KICK, len(theta))  # as `simulate` draws it
        for _ in range(round(T / STEP)):
            cos, sin = np.cos(theta), np.sin(theta)
            theta += STEP * ((y + strength * sin.mean()) * cos - (x + strength * cos.mean()) * sin)
        r.append(abs(np.exp(1j * theta).mean()))
    return r
