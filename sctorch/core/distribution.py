"""What orientation and conviction distributions have in common."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_count, as_real, as_weights, normalised
from sctorch.core.memory import require_memory
from sctorch.core.modules import precision_of
from sctorch.core.parameters import Parametrised
from sctorch.core.quadrature import adaptive_rule
from sctorch.errors import InputError


class Distribution(Parametrised):
    """A distribution on the line or the circle. A subclass needs one method, `quantile`.

    Keyword arguments become tensors under their names, and broadcast to `batch_shape`. Assigning to one
    changes the distribution, but not a population that has been drawn from it already.
    """

    _default_nodes = 64

    def _reassign(self, name: str, value: Numeric) -> None:
        """A list of components must keep its length, which the others share."""
        if self._event_axes.get(name):
            count = getattr(self, name).shape[-1]
            if name == "weights":
                as_weights(name, value, count)
            elif as_real(name, value).shape[-1:] != (count,):
                raise InputError(f"{name} must keep its {count} values. For more or fewer, make a new one.")
        super()._reassign(name, value)

    def quantile(self, u: Tensor) -> Tensor:
        """The values `[*batch, n]` to which uniform numbers u `[..., n]` in (0, 1) map."""
        raise NotImplementedError(f"{type(self).__name__} must define quantile(u).")

    def sample(self, n: int, seed: int = 0) -> Tensor:
        """n independent draws `[*batch, n]`."""
        generator = np.random.default_rng(as_count("seed", seed, at_least=0))
        n = as_count("n", n)
        require_memory(40 * n * self.batch_shape.numel(), f"A sample of {n:,}", "Draw fewer.")
        return self.quantile(self._tensor(open_uniform(generator, n)))

    def quadrature(self, nodes: int | None = None) -> tuple[Tensor, Tensor]:
        """Points and weights, both `[*batch, nodes]`, with E[f] ≈ Σ weight f(point).

        A discrete distribution returns its own atoms, whatever `nodes` is.
        """
        points, weights = self._rule(self._default_nodes if nodes is None else as_count("nodes", nodes))
        shape = (*self.batch_shape, points.shape[-1])
        return points.expand(shape), normalised(weights).expand(shape)

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        u, weights = np.polynomial.legendre.leggauss(nodes)
        return self.quantile(self._tensor((u + 1) / 2)), self._tensor(weights)

    @property
    def _gaps(self) -> tuple[float, float]:
        """How near to 0 and to 1 a quantile can be trusted in this precision."""
        return (2.0**-330, 2.0**-40) if self._tensor(0).dtype == torch.float64 else (2.0**-100, 2.0**-20)

    def _adaptive_rule(self, smooth: Callable[[Tensor], Tensor]) -> tuple[Tensor, Tensor]:
        """Points and weights for any quantile function, refined until `smooth` of it integrates exactly."""

        def f(u: np.ndarray) -> np.ndarray:
            return smooth(self.quantile(self._tensor(u))).detach().cpu().double().numpy()

        u, weight = adaptive_rule(f, self._gaps, torch.finfo(self._tensor(0).dtype).eps)
        return self.quantile(self._tensor(u)), self._tensor(weight)

    def _tensor(self, values: Numeric) -> Tensor:
        """`values` in this distribution's precision, on its device."""
        like = precision_of(self)
        return torch.as_tensor(values, dtype=like.dtype, device=like.device)


def open_uniform(generator: np.random.Generator, n: int) -> np.ndarray:
    """Uniform draws that are never 0 or 1, where a quantile may be infinite."""
    return (generator.integers(2**52, size=n) + 0.5) / 2**52


def midpoints(n: int) -> np.ndarray:
    """The middles of n equal strata of (0, 1)."""
    return (np.arange(n) + 0.5) / n


def pick(values: Tensor, index: Tensor) -> Tensor:
    """`values[..., index]` for each member of the batch: `[..., m]` and `[..., n]` give `[*batch, n]`."""
    batch = np.broadcast_shapes(values.shape[:-1], index.shape[:-1])
    return values.expand(*batch, -1).gather(-1, index.expand(*batch, -1))


def locate(edges: Tensor, u: Tensor) -> Tensor:
    """The cell `[*batch, n]` that holds each u, among cells whose upper `edges` rise to 1."""
    batch = np.broadcast_shapes(edges.shape[:-1], u.shape[:-1])
    edges, u = (x.detach().expand(*batch, -1).contiguous() for x in (edges, u))
    return torch.searchsorted(edges, u.to(edges.dtype)).clamp_(max=edges.shape[-1] - 1)


def discrete_quantile(values: Tensor, weights: Tensor, u: Tensor) -> Tensor:
    """The quantile of atoms `values`, which take their shares of (0, 1) in the order given."""
    return pick(values, locate(normalised(weights).cumsum(-1), u))
