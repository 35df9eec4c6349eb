"""Agents from two distributions: a sample of them, or the classes of a quadrature."""

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.conviction import Conviction
from sctorch.core.arguments import as_count, common_shape
from sctorch.core.distribution import midpoints, open_uniform
from sctorch.core.memory import require_memory
from sctorch.core.modules import tensors_of
from sctorch.errors import InputError, choice
from sctorch.orientation import Orientation
from sctorch.orientation.covers import GOLDEN
from sctorch.orientation.sphere import BYTES_PER_COMPONENT, SphereOrientation
from sctorch.population.agents import AgentNumbers
from sctorch.population.sphere_sampling import SphereDraw

_BYTES_PER_AGENT = 100  # its numbers, its quantiles, and the arrays that shuffle them
_BYTES_PER_CLASS_COMPONENT = 24  # of an angle or a direction, which the population copies
_MOST_NODES = 4096  # a Gauss rule takes the eigenvalues of a matrix with as many rows

_SAME_ANGLE = 1e-12  # agents of one cluster differ by the rounding of φ mod π
_ODD_HARMONICS = range(1, 32, 2)  # these stand for all the odd moments, which vanish if Q(φ + π) = Q(φ)
_ROUNDINGS_IN_A_MOMENT = 1e3  # it is a sum of about as many terms


def batch_of(orientation: Orientation, conviction: Conviction) -> torch.Size:
    """The batch that two distributions make, after checking that they are of the right kinds."""
    _require_kind("orientation", orientation, Orientation)
    _require_kind("conviction", conviction, Conviction)
    return common_shape({"orientation": orientation.batch_shape, "conviction": conviction.batch_shape})


def _require_kind(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name}={value!r} is not allowed. Give a distribution from sctorch.{name}.")


class Quadrature(nn.Module):
    """The product rule of two distributions: calling it gives ρ, φ or n, and the weights of its classes."""

    def __init__(
        self, orientation: Orientation, conviction: Conviction, nodes: int | Sequence[int] | None
    ) -> None:
        super().__init__()
        batch_of(orientation, conviction)
        self.orientation = orientation
        self.conviction = conviction
        self.nodes = _as_node_counts(nodes)

    @property
    def topics(self) -> int:
        return self.orientation.topics

    def forward(self) -> AgentNumbers:
        headings, heading_weights = self.orientation.quadrature(self.nodes[0])
        rho, rho_weights = self.conviction.quadrature(self.nodes[1])
        n_headings = heading_weights.shape[-1]
        n_convictions = rho.shape[-1]
        size = _BYTES_PER_CLASS_COMPONENT * headings.numel() * n_convictions
        require_memory(size, f"A quadrature of {n_headings * n_convictions:,} classes", "Use fewer nodes.")

        # Every orientation meets every conviction, and the convictions run faster.
        weights = (heading_weights[..., :, None] * rho_weights[..., None, :]).flatten(-2)
        agent_axis = heading_weights.ndim - 1
        return rho.tile(n_headings), headings.repeat_interleave(n_convictions, agent_axis), weights


def _as_node_counts(nodes: int | Sequence[int] | None) -> list[int | None]:
    """For the orientation, and for the conviction."""
    counts: list[Any] = list(nodes) if isinstance(nodes, Sequence) else [nodes, nodes]
    given = [count for count in counts if count is not None]
    if len(counts) != 2 or any(as_count("nodes", count) > _MOST_NODES for count in given):
        raise InputError(f"nodes={nodes!r} is not allowed. Give one or two numbers of at most {_MOST_NODES}.")
    return counts


def draw(
    orientation: Orientation, conviction: Conviction, n: int, seeds: np.ndarray, method: str
) -> nn.Module:
    """The source of a sample of n agents for each seed."""
    batch = common_shape({"the distributions": batch_of(orientation, conviction), "seed": seeds.shape})
    is_planar = orientation.topics == 2
    bytes_per_agent = _BYTES_PER_AGENT if is_planar else BYTES_PER_COMPONENT * orientation.topics
    size = bytes_per_agent * n * batch.numel()
    require_memory(size, f"A sample of {n:,} agents", "Use fewer, or a quadrature.")
    method = choice("method", method, ("stratified", "random"))
    if is_planar:
        return Draw(orientation, conviction, n, seeds, method)
    return SphereDraw(cast(SphereOrientation, orientation), conviction, n, seeds, method)


class Draw(nn.Module):
    """Fixed quantiles of two distributions: calling it gives ρ and φ for their present parameters."""

    u_rho: Tensor
    u_phi: Tensor
    opposite: Tensor  # whether an agent is turned by π from its quantile

    def __init__(
        self, orientation: Orientation, conviction: Conviction, n: int, seeds: np.ndarray, method: str
    ) -> None:
        super().__init__()
        self.orientation = orientation
        self.conviction = conviction
        generators = [np.random.default_rng(seed) for seed in seeds.flat]

        def for_each_seed(take: Callable[[np.random.Generator], np.ndarray]) -> np.ndarray:
            return np.reshape([take(generator) for generator in generators], (*seeds.shape, n))

        if method == "random":
            # The orientations are drawn first, so the first of them do not depend on n.
            u_phi = for_each_seed(lambda generator: open_uniform(generator, n))
            u_rho = for_each_seed(lambda generator: open_uniform(generator, n))
            opposite = np.zeros(1, bool)
        else:
            order = for_each_seed(lambda generator: generator.permutation(n))
            u_phi, u_rho, opposite = _stratify(orientation, conviction, order)
        self.register_buffer("u_phi", orientation.as_tensor(u_phi))
        self.register_buffer("u_rho", conviction.as_tensor(u_rho))
        self.register_buffer("opposite", torch.as_tensor(opposite, device=self.u_phi.device))

    def forward(self) -> AgentNumbers:
        # `.float()` can round a quantile to 1, where ρ may be infinite.
        just_below_one = 1 - torch.finfo(self.u_rho.dtype).eps / 2
        rho = self.conviction.quantile(self.u_rho.clamp(max=just_below_one))
        phi = self.orientation.quantile(self.u_phi)
        turned = torch.where(phi > 0, phi - math.pi, phi + math.pi)
        return rho, torch.where(self.opposite, turned, phi), None


def _stratify(
    orientation: Orientation, conviction: Conviction, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quantiles of φ and ρ, and who is turned by π, for agents in the shuffled `order` `[*seeds, n]`.

    Where Q(φ + π) = Q(φ), agents come in opposite pairs of equal conviction, so that z is exactly 0.
    Before the shuffle, the second half of the agents are then the opposites of the first.
    """
    n = order.shape[-1]
    n_pairs = n // 2
    is_paired = _is_antipodal(orientation).cpu().numpy() & (n % 2 == 0)  # [*batch]
    paired_strata = np.resize(_pair_strata(n_pairs), n)  # which repeats them
    u_phi = np.where(is_paired[..., None], paired_strata, midpoints(n))
    opposite = is_paired[..., None] & (order >= n_pairs)
    if conviction.has_one_value:
        return _shuffled(u_phi, order), midpoints(1), opposite

    phi = orientation.quantile(orientation.as_tensor(u_phi)).detach().cpu().numpy()
    phi = np.broadcast_to(phi, u_phi.shape)
    u_rho = np.empty_like(u_phi)
    for member in np.ndindex(is_paired.shape):
        if is_paired[member]:
            axes_of_pairs = phi[member][:n_pairs] % math.pi
            u_rho[member] = np.tile(_conviction_strata(axes_of_pairs), 2)
        else:
            u_rho[member] = _conviction_strata(phi[member] % (2 * math.pi))
    return _shuffled(u_phi, order), _shuffled(u_rho, order), opposite


def _shuffled(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    values, order = np.broadcast_arrays(values, order)
    return np.take_along_axis(values, order, -1)


def _pair_strata(n_pairs: int) -> np.ndarray:
    """One quantile for each pair, placed so that the agents and their opposites do not coincide."""
    index = np.arange(n_pairs)
    place_in_stratum = np.full(n_pairs, 0.25)
    if n_pairs % 2 == 0:
        # The opposite of each stratum in the first half is then a stratum in the second.
        place_in_stratum[n_pairs // 2 :] = 0.75
    return (index + place_in_stratum) / max(n_pairs, 1)


def _conviction_strata(phi: np.ndarray) -> np.ndarray:
    """A quantile of conviction for each agent, such that every orientation meets every conviction evenly.

    A cluster's agents are spaced equally. Agents that stand alone follow the golden-ratio sequence.
    """
    n = len(phi)
    by_angle = np.argsort(phi, kind="stable")
    steps = np.diff(phi[by_angle], prepend=-1.0)  # no angle is negative, so the first begins a cluster
    starts = np.flatnonzero(steps > _SAME_ANGLE)
    sizes = np.diff(starts, append=n)

    # Where in (0, 1) each agent would like to be, in the order of their angles.
    index = np.arange(n)
    own_size = np.repeat(sizes, sizes)
    in_cluster = (index - np.repeat(starts, sizes) + 0.5) / own_size
    alone = (index + 0.5) * GOLDEN % 1
    wanted = np.where(own_size > 1, in_cluster, alone)

    # They take the n strata in the order of their wishes, so that each stratum is used once.
    u = np.empty(n)
    u[by_angle[np.argsort(wanted, kind="stable")]] = midpoints(n)
    return u


@torch.enable_grad()
def _is_antipodal(orientation: Orientation) -> Tensor:
    """Whether Q(φ + π) = Q(φ) for each member, and stays so as trainable parameters move."""
    moments = [orientation.moment(k).expand(orientation.batch_shape) for k in _ODD_HARMONICS]
    odd_moments = torch.stack(moments, -1)
    rounding = _ROUNDINGS_IN_A_MOMENT * torch.finfo(odd_moments.dtype).eps
    is_symmetric = (odd_moments.abs() < rounding).all(-1)
    if odd_moments.requires_grad:
        # One gradient tries all the moments, blended by irrational factors so that no slopes cancel.
        factors = orientation.as_tensor(GOLDEN ** np.arange(len(_ODD_HARMONICS)))
        blend = (odd_moments.real + math.e * odd_moments.imag) @ factors
        trainable = [tensor for tensor in tensors_of(orientation).values() if tensor.requires_grad]
        slopes = torch.autograd.grad(blend.sum(), trainable, allow_unused=True)
        is_symmetric &= all(slope is None or bool(slope.abs().max() < rounding) for slope in slopes)
    return is_symmetric
