"""The energy of agents at rest on the sphere."""

import numpy as np

from sctorch.steady.block.symmetry import symmetrising_factors
from sctorch.steady.sphere.agents import SphereAgents

_SYMMETRIC_WITHIN = 1e-10  # relative


def energy_at_rest(agents: SphereAgents, value: float, heard: np.ndarray) -> float | None:
    """V = Σ d w (u · field/2 − |H|), if some factors d make the coupling symmetric."""
    listening, speaking, _ = agents.channels
    resting = agents.resting(value, heard)
    factors = _factors(listening, speaking, resting.matrix)
    if factors is None:
        return None
    masses = factors * agents.variation.weight(np.array([value]))[0]
    social = (resting.u * (listening.T @ heard)).sum(-1)
    return float(masses @ (social / 2 - resting.pull) / masses.sum())


def _factors(listening: np.ndarray, speaking: np.ndarray, matrix: np.ndarray) -> np.ndarray | None:
    """For each agent: 1 if the coupling is symmetric, or what makes its block matrix so."""
    probe = np.sin(np.arange(listening.shape[1]) ** 2 + 1.0)  # it has no pattern
    forth = listening.T @ matrix @ (speaking @ probe)
    back = speaking.T @ matrix.T @ (listening @ probe)
    if abs(forth - back).max() <= _SYMMETRIC_WITHIN * abs(forth).max():
        return np.ones(len(probe))
    is_member = listening != 0
    are_blocks = (is_member.sum(0) == 1).all() and np.allclose(listening, speaking, _SYMMETRIC_WITHIN, 0)
    factors = symmetrising_factors(matrix) if are_blocks else None
    return None if factors is None else factors @ is_member
