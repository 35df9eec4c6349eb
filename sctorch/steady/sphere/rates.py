"""The leading eigenvalue of agents at rest on the sphere, at a cost that is linear in their number.

Scaled by √w, an agent's small move x across its u obeys dx/dt = −|H| x + (I − uuᵀ) Σ U C V x.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator

from sctorch.core.eigenvalues import leading_eigenpair
from sctorch.steady.block.scaled_channels import or_one
from sctorch.steady.block.stability import TO_ROUNDING, AgentsJacobian, Part, leading_mode
from sctorch.steady.sphere.symmetry import turned

# Of moves × unknowns². Refinement does not mind a wide range of |H|, but beyond this products are quicker.
_REFINED_UP_TO = 2 * 10**6


@dataclass(frozen=True)
class RestingAgents:
    """The distinct agents at one steady state."""

    u: np.ndarray  # [n, D]
    pull: np.ndarray  # [n]: |H|
    listening: np.ndarray  # [channel, n]: √w U
    speaking: np.ndarray  # [channel, n]: √w V
    matrix: np.ndarray  # C
    stands_for_several: np.ndarray  # [n]

    def leading_rate(self, tolerance: float = 0.0) -> complex:
        """It is NaN if the iteration does not converge."""
        # Identical agents can also part from each other, and return at the rate |H|.
        parting_rate = -self.pull[self.stands_for_several].min(initial=np.inf)
        n_unknowns = len(self.matrix) * self.u.shape[1]
        if self.u.size * n_unknowns**2 <= _REFINED_UP_TO:
            return leading_mode(self._in_tangents(parting_rate), tolerance or TO_ROUNDING)
        try:
            rate, _ = leading_eigenpair(self._operator(), tolerance or TO_ROUNDING)
        except ArpackNoConvergence:
            return complex(np.nan)
        return rate if rate.real >= parting_rate else complex(parting_rate)

    def _in_tangents(self, parting_rate: float) -> AgentsJacobian:
        """Each of an agent's D − 1 tangents counts as an agent in the plane."""
        n_agents, topics = self.u.shape
        axes = np.eye(topics)
        tangents = turned(axes[None, 1:], np.tile(axes[0], (n_agents, 1)), self.u)

        def columns(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """D for each channel, whose lengths are at most 1; and what they were divided by."""
            size = or_one(np.linalg.norm(factor, axis=-1))
            entries = np.einsum("qn,ntd->ntqd", factor / size[:, None], tangents)
            return entries.reshape(n_agents * (topics - 1), -1), size

        listening, heard = columns(self.listening)
        speaking, spoken = columns(self.speaking)
        return AgentsJacobian(
            parts=[Part(self.pull.repeat(topics - 1), listening, speaking)],
            matrix=np.kron(heard[:, None] * self.matrix * spoken, axes),
            parting_rate=parting_rate,
        )

    def _operator(self) -> LinearOperator:
        """On all D entries of each move. The one along u is given a rate that is too fast to lead."""
        strongest_field = (
            np.linalg.norm(self.listening) * abs(self.matrix).sum() * np.linalg.norm(self.speaking)
        )
        too_fast = self.pull.max() + strongest_field

        def along_u(vectors: np.ndarray) -> np.ndarray:
            return np.einsum("nd,nd->n", vectors, self.u)[:, None] * self.u

        def product(flat: np.ndarray) -> np.ndarray:
            moves = flat.reshape(self.u.shape)
            outward = along_u(moves)
            across = moves - outward
            field = self.listening.T @ (self.matrix @ (self.speaking @ across))
            return (field - along_u(field) - self.pull[:, None] * across - too_fast * outward).ravel()

        return LinearOperator((self.u.size, self.u.size), product, dtype=float)
