"""People who are for or against each of D topics, in every combination."""

import math

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_count, as_real
from sctorch.core.distribution import Rule
from sctorch.orientation.circle import Orientation, Quadrimodal
from sctorch.orientation.covers import even_corners
from sctorch.orientation.sphere import MOST_TOPICS, Moments, SphereOrientation

_MOST_CORNERS = 2**12  # in a quadrature


class Hypercube(SphereOrientation):
    """Equal clusters at the 2^D corners n = (±1, …, ±1)/√D. For two topics it is `Quadrimodal(π/4)`.

    A stratified sample has opposite pairs. It has E[nnᵀ] = I/D exactly if its size is a multiple of 8 and at
    least 6D, and every corner equally often if that is a multiple of 2^D.

    A quadrature has every corner up to D = 12. Beyond that it has 4096 of them, in which any three topics
    take each combination of signs equally often. That is exact for K_c, for growth rates, and for every state
    whose mean lies along one topic, as the consensus does. For other states it is only a sample.

    Args:
        topics: D, from 2 to 1000.

    Example:
        >>> people = sc.Population.quadrature(sc.orientation.Hypercube(3), sc.conviction.Constant(1))
        >>> people.directions.shape, round(sc.theory.critical_coupling(people).item(), 4)
        (torch.Size([8, 3]), 1.5)
    """

    _component: Tensor

    def __init__(self, topics: int) -> None:
        super().__init__()
        self._topics = as_count("topics", topics, at_least=2, at_most=MOST_TOPICS)
        # Held as a tensor so that `.to()` has something to move.
        self.register_buffer("_component", as_real("component", self._topics**-0.5), persistent=False)

    @property
    def topics(self) -> int:
        """D."""
        return self._topics

    def from_uniform(self, points: Tensor) -> Tensor:
        return torch.where(points < 0, -self._component, self._component)

    def even_pairs(self, n_pairs: int) -> np.ndarray:
        corners = even_corners(n_pairs, self.topics) / math.sqrt(self.topics)
        return np.stack([corners, -corners])

    def direction_moments(self) -> Moments:
        # Along one topic c² is the same for everybody, which makes E[c⁴] the least that it can be.
        zero = self._component.new_zeros(self.topics)
        second = torch.diag_embed(zero + 1 / self.topics)
        return Moments(mean=zero, second=second, skew=zero, fourth=self.as_tensor(self.topics**-2.0))

    def _direction_rule(self, nodes: int | None) -> Rule:
        count = min(2**self.topics, _MOST_CORNERS)
        corners = self.even_pairs(count // 2).reshape(count, self.topics)
        return self.as_tensor(corners), self.as_tensor(np.full(count, 1 / count))

    def _on_circle(self) -> Orientation:
        return Quadrimodal(math.pi / 4)

    def extra_repr(self) -> str:
        return f"topics={self.topics}"
