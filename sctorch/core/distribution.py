"""What orientation and conviction distributions have in common."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_array, as_count, as_real, as_weights, normalised
from sctorch.core.memory import require_memory
from sctorch.core.modules import precision_of
from sctorch.core.parameters import Parametrised
from sctorch.core.quadrature import adaptive_rule
from sctorch.errors import InputError

Rule = tuple[Tensor, Tensor]  # points, and their weights

# How near to 0 and to 1 a quantile can be trusted. Floats crowd towards 0, where only underflow sets a limit,
# and are sparse near 1, where 1 − u must keep some of its digits.
_GAPS_IN_FLOAT64 = (2.0**-330, 2.0**-40)
_GAPS_IN_FLOAT32 = (2.0**-100, 2.0**-20)

_BYTES_PER_DRAW = 40  # the result, and the arrays on the way to it
_UNIFORM_CELLS = 2**52  # the most for which float64 holds the middle of each exactly


class Distribution(Parametrised):
    """A distribution on the line or the circle. A subclass needs one method, `quantile`.

    Keyword arguments become tensors under their names, and broadcast to `batch_shape`. Assigning to one
    changes the distribution, but not a population that has been drawn from it already.
    """

    # No parameter can have the name of a member, so a new member needs one that nobody would choose.

    _default_nodes = 64

    def quantile(self, u: Tensor) -> Tensor:
        """The map that turns uniform numbers into draws, such as the inverse of the distribution function.

        Args:
            u: Numbers in (0, 1), `[..., n]`. Any leading axes broadcast with the batch.

        Returns:
            The values to which they map, `[*batch, n]`.

        Example:
            >>> u = torch.tensor([0.25, 0.81], dtype=torch.float64)
            >>> sc.conviction.PowerLaw(exponent=1, rho_max=2).quantile(u).round(decimals=4).tolist()
            [1.0, 1.8]
        """
        raise NotImplementedError(f"{type(self).__name__} must define quantile(u).")

    def sample(self, n: int, seed: int = 0) -> Tensor:
        """Independent draws. All members of a batch are drawn from the same uniform numbers.

        Args:
            n: How many to draw.
            seed: For these draws alone. No global generator is used.

        Returns:
            The draws, `[*batch, n]`.

        Example:
            >>> sc.orientation.VonMises(kappa=[1, 10]).sample(5).shape
            torch.Size([2, 5])
        """
        generator = np.random.default_rng(as_count("seed", seed, at_least=0))
        n = as_count("n", n)
        require_memory(_BYTES_PER_DRAW * n * self.batch_shape.numel(), f"A sample of {n:,}", "Draw fewer.")
        return self.quantile(self.as_tensor(open_uniform(generator, n)))

    def quadrature(self, nodes: int | None = None) -> Rule:
        """Points and weights such that E[f] ≈ Σ weight f(point).

        Args:
            nodes: The number of points: by default 64 for each mode of orientation, and 32 for conviction.
                A discrete distribution returns its own atoms, whatever this is.

        Returns:
            The points and their weights, both `[*batch, nodes]`. The weights sum to 1.

        Example:
            >>> rho, weight = sc.conviction.Discrete([1, 2], weights=[1, 3]).quadrature()
            >>> rho.tolist(), weight.tolist()
            ([1.0, 2.0], [0.25, 0.75])
        """
        nodes = self._default_nodes if nodes is None else as_count("nodes", nodes)
        points, weights = self._rule(nodes)
        shape = (*self.batch_shape, points.shape[-1])
        return points.expand(shape), normalised(weights).expand(shape)

    @property
    def default_node_count(self) -> int:
        """Internal: the `nodes` of a quadrature for which none are given."""
        return self._default_nodes

    def as_tensor(self, values: Numeric) -> Tensor:
        """Internal: `values` in this distribution's precision, on its device."""
        like = precision_of(self)
        return torch.as_tensor(values, dtype=like.dtype, device=like.device)

    def _rule(self, nodes: int) -> Rule:
        """Gauss–Legendre in u, unless a subclass knows better. The weights may be in any unit."""
        roots, weights = np.polynomial.legendre.leggauss(nodes)
        u = (roots + 1) / 2
        return self.quantile(self.as_tensor(u)), self.as_tensor(weights)

    def _adaptive_rule(self, smooth: Callable[[Tensor], Tensor]) -> Rule:
        """Points and weights for any quantile function, refined until `smooth` of it integrates exactly."""

        def integrand(u: np.ndarray) -> np.ndarray:
            return as_array(smooth(self.quantile(self.as_tensor(u))))

        rounding = torch.finfo(precision_of(self).dtype).eps
        u, weights = adaptive_rule(integrand, self._gaps, rounding)
        return self.quantile(self.as_tensor(u)), self.as_tensor(weights)

    @property
    def _gaps(self) -> tuple[float, float]:
        """How far from 0 and from 1 the adaptive rule stops."""
        return _GAPS_IN_FLOAT64 if precision_of(self).dtype == torch.float64 else _GAPS_IN_FLOAT32

    def _reassign(self, name: str, value: Numeric) -> None:
        """A list of components must keep its length, which the others share."""
        if self._event_axes.get(name):
            count = getattr(self, name).shape[-1]
            if name == "weights":
                as_weights(name, value, count)
            elif as_real(name, value).shape[-1:] != (count,):
                raise InputError(f"{name} must keep its {count} values. For more or fewer, make a new one.")
        super()._reassign(name, value)


def open_uniform(generator: np.random.Generator, n: int) -> np.ndarray:
    """Uniform draws that are never 0 or 1, where a quantile may be infinite."""
    return (generator.integers(_UNIFORM_CELLS, size=n) + 0.5) / _UNIFORM_CELLS


def midpoints(n: int) -> np.ndarray:
    """The middles of n equal strata of (0, 1)."""
    return (np.arange(n) + 0.5) / n


def entries_at(values: Tensor, index: Tensor) -> Tensor:
    """`values[..., index]` for each member of the batch: `[..., m]` and `[..., n]` give `[*batch, n]`."""
    batch = np.broadcast_shapes(values.shape[:-1], index.shape[:-1])
    return values.expand(*batch, -1).gather(-1, index.expand(*batch, -1))


def locate(upper_edges: Tensor, u: Tensor) -> Tensor:
    """The cell `[*batch, n]` that holds each u, among cells whose `upper_edges` rise to 1."""
    batch = np.broadcast_shapes(upper_edges.shape[:-1], u.shape[:-1])
    upper_edges = upper_edges.detach().expand(*batch, -1).contiguous()
    u = u.detach().expand(*batch, -1).contiguous()
    cell = torch.searchsorted(upper_edges, u.to(upper_edges.dtype))
    return cell.clamp_(max=upper_edges.shape[-1] - 1)  # rounding can leave the last edge short of 1


def discrete_quantile(values: Tensor, weights: Tensor, u: Tensor) -> Tensor:
    """The quantile of atoms `values`, which take their shares of (0, 1) in the order given."""
    upper_edges = normalised(weights).cumsum(-1)
    return entries_at(values, locate(upper_edges, u))
