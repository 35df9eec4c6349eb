"""A slow rise and fall of K when groups hear each other μ times as well as themselves."""

import numpy as np

from sctorch.population import Population
from sctorch.solvers.progress import progress
from sctorch.steady.solving import relax
from sctorch.steady.system import Row, System


def group_ramp(population: Population, K: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """The steady r `[up or down, K, mu]`, each state relaxed from the last. NaN where none was found."""
    same, rows = np.eye(len(population.group_names), dtype=bool), np.arange(len(mu))
    ends = [K[-1] * np.where(same, 1.0, value) for value in mu]
    system = System([Row(population, 0 * end, end) for end in ends], 0.0, K[-1])
    lead_in = np.linspace(0, K[0], 50 if K[0] else 0)
    y = system.unmoved(rows)
    path: list[np.ndarray] = []
    stops = np.r_[lead_in, K, K[::-1]]
    with progress("the K × μ map") as report:
        for value in stops:
            report(len(path) / len(stops))
            y[:, :-1] += 1e-4 * np.sin(np.arange(1, y.shape[1]))  # or a balanced state would never be left
            y[:, -1] = value / system.unit
            y, _, solved = relax(system, y, rows)
            path.append(np.where(solved, abs(system.order(y, rows)), np.nan))
    up, down = np.split(np.array(path[len(lead_in) :]), 2)
    return np.array([up, down[::-1]])
