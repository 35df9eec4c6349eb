"""Where in its two distributions each agent of a sample falls."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.conviction import Constant, Conviction
from sctorch.core.distribution import midpoints, open_uniform
from sctorch.core.modules import tensors_of
from sctorch.orientation import Orientation

_GOLDEN = (math.sqrt(5) - 1) / 2


class Draw(nn.Module):
    """Fixed quantiles of two distributions: calling it gives ρ and φ for their present parameters."""

    u_rho: Tensor
    u_phi: Tensor
    opposite: Tensor

    def __init__(
        self, orientation: Orientation, conviction: Conviction, n: int, seeds: np.ndarray, method: str
    ) -> None:
        super().__init__()
        self.orientation = orientation
        self.conviction = conviction
        generators = [np.random.default_rng(seed) for seed in seeds.flat]

        def for_each_seed(draw: Callable[[np.random.Generator], np.ndarray]) -> np.ndarray:
            return np.reshape([draw(generator) for generator in generators], (*seeds.shape, n))

        if method == "random":
            u_phi = for_each_seed(lambda generator: open_uniform(generator, n))
            u_rho = for_each_seed(lambda generator: open_uniform(generator, n))
            opposite = np.zeros(1, bool)
        else:
            order = for_each_seed(lambda generator: generator.permutation(n))
            u_phi, u_rho, opposite = _stratify(orientation, conviction, order)
        self.register_buffer("u_phi", orientation._tensor(u_phi))
        self.register_buffer("u_rho", conviction._tensor(u_rho))
        self.register_buffer("opposite", torch.as_tensor(opposite, device=self.u_phi.device))

    def forward(self) -> tuple[Tensor, Tensor, None]:
        edge = torch.finfo(self.u_rho.dtype).eps / 2  # `.float()` can round a quantile to 1
        rho = self.conviction.quantile(self.u_rho.clamp(max=1 - edge))
        phi = self.orientation.quantile(self.u_phi)
        return rho, torch.where(self.opposite, phi - math.pi * (2 * (phi > 0) - 1).to(phi.dtype), phi), None


class Quadrature(nn.Module):
    """The product rule of two distributions: calling it gives ρ, φ and the weights of its classes."""

    def __init__(self, orientation: Orientation, conviction: Conviction, nodes: list[int | None]):
        super().__init__()
        self.orientation, self.conviction, self.nodes = orientation, conviction, nodes

    def forward(self) -> tuple[Tensor, Tensor, Tensor]:
        phi, q = self.orientation.quadrature(self.nodes[0])
        rho, p = self.conviction.quadrature(self.nodes[1])
        weight = (q[..., :, None] * p[..., None, :]).flatten(-2)
        return rho.tile(phi.shape[-1]), phi.repeat_interleave(rho.shape[-1], -1), weight


def _stratify(
    orientation: Orientation, conviction: Conviction, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quantiles of φ and ρ, and who is turned by π, for agents in the shuffled `order` `[*seeds, n]`.

    Where Q(φ + π) = Q(φ), agents come in opposite pairs of equal conviction, so that z is exactly 0.
    """
    n = order.shape[-1]
    paired = (_antipodal(orientation) & (n % 2 == 0)).cpu().numpy()
    strata = np.where(paired[..., None], np.resize(_pair_strata(n // 2), n), midpoints(n))
    opposite = paired[..., None] & (order >= n // 2)
    if isinstance(conviction, Constant):
        return _shuffled(strata, order), midpoints(1), opposite
    phi = orientation.quantile(orientation._tensor(strata)).detach().cpu().numpy()
    phi = np.broadcast_to(phi, strata.shape)
    u_rho = np.empty_like(strata)
    for member in np.ndindex(paired.shape):
        free = phi[member][: n // 2] % math.pi if paired[member] else phi[member] % (2 * math.pi)
        u_rho[member] = np.resize(_interleave(free), n)
    return _shuffled(strata, order), _shuffled(u_rho, order), opposite


def _shuffled(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    values, order = np.broadcast_arrays(values, order)
    return np.take_along_axis(values, order, -1)


def _pair_strata(pairs: int) -> np.ndarray:
    """One quantile for each pair, placed so that the agents and their opposites do not coincide."""
    index = np.arange(pairs)
    return (index + np.where((pairs % 2 == 0) & (2 * index >= pairs), 0.75, 0.25)) / max(pairs, 1)


def _interleave(phi: np.ndarray) -> np.ndarray:
    """Give each agent a stratum of conviction, so that every orientation meets every conviction evenly.

    A cluster's agents are spaced equally. Agents that stand alone follow the golden-ratio sequence.
    """
    order = np.argsort(phi, kind="stable")
    starts = np.flatnonzero(np.diff(phi[order], prepend=-1.0) > 1e-12)
    sizes = np.diff(starts, append=len(phi))
    index = np.arange(len(phi))
    size = np.repeat(sizes, sizes)
    place = np.where(size > 1, (index - np.repeat(starts, sizes) + 0.5) / size, (index + 0.5) * _GOLDEN % 1)
    u = np.empty(len(phi))
    u[order[np.argsort(place, kind="stable")]] = midpoints(len(phi))
    return u


@torch.enable_grad()
def _antipodal(orientation: Orientation) -> Tensor:
    """Whether Q(φ + π) = Q(φ) for each member, and stays so as trainable parameters move."""
    odd = torch.stack([orientation.moment(k).expand(orientation.batch_shape) for k in range(1, 32, 2)], -1)
    rounding = 1e3 * torch.finfo(odd.dtype).eps
    symmetric = (odd.abs() < rounding).all(-1)
    if odd.requires_grad:
        trainable = [tensor for tensor in tensors_of(orientation).values() if tensor.requires_grad]
        blend = (odd.real + math.e * odd.imag) @ orientation._tensor(_GOLDEN ** np.arange(16))
        slopes = torch.autograd.grad(blend.sum(), trainable, allow_unused=True)
        symmetric &= all(slope is None or bool(slope.abs().max() < rounding) for slope in slopes)
    return symmetric
