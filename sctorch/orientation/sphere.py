"""What the distributions of a direction n among D topics have in common."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from sctorch.core.arguments import as_count
from sctorch.core.distribution import Rule
from sctorch.core.memory import require_memory
from sctorch.errors import InputError
from sctorch.orientation.circle import Orientation

MOST_TOPICS = 1000  # the even covers are made for no more, and the theory holds matrices of D × D
BYTES_PER_COMPONENT = 64  # of a direction, with the arrays on the way to it


class Moments(NamedTuple):
    """Of the direction n, and of c = n·e.

    Here e is a direction in which n varies least. Of several, it is the one with the least E[c⁴].

    Attributes:
        mean: E[n] `[*batch, D]`, which is at right angles to e.
        second: E[nnᵀ] `[*batch, D, D]`.
        skew: E[c²n] `[*batch, D]`, which is at right angles to e too.
        fourth: E[c⁴] `[*batch]`.
    """

    mean: Tensor
    second: Tensor
    skew: Tensor
    fourth: Tensor


class SphereOrientation(Orientation):
    """A distribution of unit vectors. For two topics it is an ordinary orientation, and gives angles.

    For more, `sample` and `quadrature` give vectors `[*batch, n, D]`, and `quantile` and `moment` refuse.
    """

    def from_uniform(self, points: Tensor) -> Tensor:
        """Internal: the map that turns uniform points of the sphere `[..., n, D]` into draws."""
        raise NotImplementedError

    def even_pairs(self, n_pairs: int) -> np.ndarray:
        """Internal: points `[..., 2, n_pairs, D]` whose draws follow the distribution closely.

        So do those of any long run of the pairs.
        """
        raise NotImplementedError

    def direction_moments(self) -> Moments:
        """Internal: what the theory needs, in closed form."""
        raise NotImplementedError

    def _direction_rule(self, nodes: int | None) -> Rule:
        """Directions `[..., n, D]`, and weights `[..., n]` that sum to 1."""
        raise NotImplementedError

    def _on_circle(self) -> Orientation:
        """The same distribution as one of angles, if there are two topics."""
        raise NotImplementedError

    def quantile(self, u: Tensor) -> Tensor:
        return self._of_angles("quantile").quantile(u)

    def moment(self, k: int) -> Tensor:
        return self._of_angles("moment").moment(k)

    def _of_angles(self, member: str) -> Orientation:
        if self.topics > 2:
            raise InputError(
                f"{member} is for angles, and this {type(self).__name__} has {self.topics} topics. "
                "Use sample or quadrature, which give unit vectors."
            )
        like = self.as_tensor(0.0)
        return self._on_circle().to(like.device, like.dtype)

    def sample(self, n: int, seed: int = 0) -> Tensor:
        if self.topics == 2:
            return super().sample(n, seed)
        generator = np.random.default_rng(as_count("seed", seed, at_least=0))
        n = as_count("n", n)
        size = BYTES_PER_COMPONENT * n * self.topics * self.batch_shape.numel()
        require_memory(size, f"A sample of {n:,}", "Draw fewer.")
        return self.from_uniform(self.as_tensor(uniform_points(generator, n, self.topics)))

    def quadrature(self, nodes: int | None = None) -> Rule:
        if self.topics == 2:
            return self._of_angles("quadrature").quadrature(nodes)
        points, weights = self._direction_rule(None if nodes is None else as_count("nodes", nodes))
        shape = (*self.batch_shape, weights.shape[-1])
        return points.expand(*shape, self.topics), weights.expand(shape)


def uniform_points(generator: np.random.Generator, n: int, topics: int) -> np.ndarray:
    """Independent points of the sphere, `[n, topics]`."""
    normal = generator.standard_normal((n, topics))
    return normal / np.linalg.norm(normal, axis=-1, keepdims=True)
