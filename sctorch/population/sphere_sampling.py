"""A sample of agents who have more than two topics."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.conviction import Conviction
from sctorch.core.distribution import midpoints, open_uniform
from sctorch.orientation.sphere import SphereOrientation, uniform_points
from sctorch.population.agents import AgentNumbers


class SphereDraw(nn.Module):
    """Fixed points of the sphere, and quantiles of conviction: calling it gives ρ and n as they are now."""

    points: Tensor
    u_rho: Tensor

    def __init__(
        self, orientation: SphereOrientation, conviction: Conviction, n: int, seeds: np.ndarray, method: str
    ) -> None:
        super().__init__()
        self.orientation = orientation
        self.conviction = conviction
        generators = [np.random.default_rng(seed) for seed in seeds.flat]
        if method == "random":
            # The directions are drawn first, so the first of them do not depend on n.
            points = np.stack([uniform_points(generator, n, self.topics) for generator in generators])
            points = points.reshape(*seeds.shape, n, self.topics)
            u_rho = np.reshape([open_uniform(generator, n) for generator in generators], (*seeds.shape, n))
        else:
            order = np.reshape([generator.permutation(n) for generator in generators], (*seeds.shape, n))
            points, u_rho = _stratify(orientation, order)
        self.register_buffer("points", orientation.as_tensor(points))
        self.register_buffer(
            "u_rho", conviction.as_tensor(midpoints(1) if conviction.has_one_value else u_rho)
        )

    @property
    def topics(self) -> int:
        return self.orientation.topics

    def forward(self) -> AgentNumbers:
        # `.float()` can round a quantile to 1, where ρ may be infinite.
        just_below_one = 1 - torch.finfo(self.u_rho.dtype).eps / 2
        rho = self.conviction.quantile(self.u_rho.clamp(max=just_below_one))
        return rho, self.orientation.from_uniform(self.points), None


def _stratify(orientation: SphereOrientation, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points and quantiles of ρ for agents in the shuffled `order` `[*seeds, n]`.

    The two of a pair have one conviction. It rises from pair to pair, and any run of pairs follows the whole
    distribution, so every conviction meets every direction evenly. If n is odd, the last has no partner.
    """
    n_pairs = math.ceil(order.shape[-1] / 2)
    pairs = orientation.even_pairs(n_pairs)
    points = pairs.reshape(*pairs.shape[:-3], 2 * n_pairs, -1)
    batch = np.broadcast_shapes(points.shape[:-2], order.shape[:-1])
    points = np.broadcast_to(points, (*batch, *points.shape[-2:]))
    places = np.broadcast_to(order, (*batch, order.shape[-1]))[..., None]
    return np.take_along_axis(points, places, -2), midpoints(n_pairs)[order % n_pairs]
