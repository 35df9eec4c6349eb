"""The equations of some members under real blocks, in NumPy, for what comes after the kernel.

Where the agents point along their H, a field f moves a block's Σ w u by C f. Its compliance C is
Σ w (I − uuᵀ)/|H|. The feedback is the largest eigenvalue of √C M √C, as in `resting.feedback`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sctorch.core.arguments import as_array
from sctorch.core.members import take
from sctorch.solvers.problem import Problem

MOST_UNKNOWNS = 512  # blocks times topics. Their eigenvalues cost the cube.


def has_few_unknowns(problem: Problem) -> bool:
    blocks = problem.blocks
    return blocks is not None and blocks.shape[-1] * problem.model.population.topics <= MOST_UNKNOWNS


@dataclass(frozen=True)
class Blocks:
    """M members, with N agents in B blocks. Opinions are `[M, N, D]`."""

    anchors: np.ndarray  # [M or 1, N, D]
    weight: np.ndarray  # [M or 1, N]
    matrix: np.ndarray  # [M, B, B]
    block: np.ndarray  # [N], or [1] if there is only one

    @classmethod
    def of(cls, problem: Problem, index: np.ndarray) -> "Blocks":
        """The members `index` of the flattened batch."""
        assert problem.blocks is not None
        population = problem.model.population
        anchors = population.vectors.detach()[None]
        weight = population.weight.detach()[None]
        if population.batch_shape:
            anchors = take(anchors[0], problem.batch_shape, index, 2)
            weight = take(weight[0], problem.batch_shape, index, 1)
        matrix = as_array(take(problem.blocks, problem.batch_shape, index, 2))
        n_blocks = matrix.shape[-1]
        return cls(
            anchors=as_array(anchors),
            weight=as_array(weight),
            matrix=np.broadcast_to(matrix, (len(index), n_blocks, n_blocks)),
            block=population.group.numpy() if n_blocks > 1 else np.zeros(1, int),
        )

    def _agents_by_block(self) -> list[Any]:
        n_blocks = self.matrix.shape[-1]
        return [self.block == number for number in range(n_blocks)] if n_blocks > 1 else [slice(None)]

    def sums(self, u: np.ndarray) -> np.ndarray:
        """Σ w u of each block, `[M, B, D]`."""
        sums = [self.weight[:, None, agents] @ u[:, agents] for agents in self._agents_by_block()]
        return np.concatenate(sums, 1)

    def pull(self, sums: np.ndarray) -> np.ndarray:
        """H `[M, N, D]`."""
        return self.anchors + (self.matrix @ sums)[:, self.block]

    def compliance(self, u: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
        """C `[M, B, D, D]`, with `stiffness` `[M, N]` for |H|."""
        share = self.weight / stiffness
        compliance = []
        for agents in self._agents_by_block():
            along_u = (share[:, agents, None] * u[:, agents]).swapaxes(1, 2) @ u[:, agents]
            compliance.append(share[:, agents].sum(1)[:, None, None] * np.eye(u.shape[-1]) - along_u)
        return np.stack(compliance, 1)

    def feedback(self, compliance: np.ndarray) -> np.ndarray:
        """The most that a small shift of the sums can return on itself, `[M]`."""
        values, axes = np.linalg.eigh(compliance)
        root = axes * np.sqrt(np.maximum(values, 0))[..., None, :]  # C is this times its transpose
        n_members, n_blocks, n_topics = values.shape
        columns = root.swapaxes(2, 3).reshape(n_members, n_blocks * n_topics, n_topics)
        mutual = (self.matrix + self.matrix.swapaxes(1, 2)) / 2
        loop = mutual.repeat(n_topics, 1).repeat(n_topics, 2) * (columns @ columns.swapaxes(1, 2))
        return np.linalg.eigvalsh(loop)[:, -1]
