"""The dispersion relation at T > 0, in which λ is a rate when Kχ(λ) has the eigenvalue 1.

    1 = (K/2)(E[χ⊥ + χ∥] + |E[(χ⊥ − χ∥) e^{2iφ}]|)

That is its form for two topics. The right-hand side falls as λ rises from its last pole, which is where the
least convinced relax alone.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sctorch.core.memory import require_memory
from sctorch.core.progress import progress
from sctorch.core.von_mises import responses, slowest_rate
from sctorch.theory.dispersion import require_few_rates
from sctorch.theory.ensemble import Ensemble
from sctorch.theory.response import Response
from sctorch.theory.roots import root_of_concave, with_gradient
from sctorch.theory.thermal import ThermalEnsemble

_NEAREST_TO_POLE = 1e-11  # relative. Nearer, rounding could put a rate on the wrong side of it.
_IMAGINARY_STEP = 1e-10  # of ρ + T. It gives a slope to 1e-20, with no difference to lose digits in.

# There is a term for each member and conviction, and each is a continued fraction.
_TERMS_AT_ONCE = 2**15  # they stay in the cache
_ALIGNMENTS_AT_ONCE = 2**24  # 130 MB. For D topics a term has D² of them.
_BYTES_PER_ALIGNMENT = 48
_MOST_TERMS = 2 * 10**7  # several minutes
_BYTES_PER_TERM = 1024
_BYTES_PER_TERM_WITH_GRADIENT = 8192

# Many convictions are replaced by a few, in panels of log(ρ − min ρ). The responses are analytic within π/2
# of its real axis, so this many Chebyshev points interpolate them to 1e-12.
_PANEL_WIDTH = 2.0
_PANEL_POINTS = 22


class _Terms(NamedTuple):
    """Convictions `[*batch, n]`, their weights, and those times their alignment, `[*batch, E, n]`."""

    rho: Tensor
    weight: Tensor
    aligned: Tensor

    def response(self, people: Ensemble, across: Tensor, along: Tensor) -> Response:
        difference = across - along
        aligned = torch.einsum("...en,...n->...e", self.aligned, difference.to(self.aligned.dtype))
        return people.response_from(
            (self.weight * across).sum(-1), (self.weight * difference).sum(-1), aligned
        )


def dispersion_root(people: ThermalEnsemble, K: Tensor) -> Tensor:
    """The growth rate, or NaN where there is no root."""
    terms = _terms_of(people)
    batch = torch.Size(np.broadcast_shapes(K.shape, people.batch_shape))
    n_convictions = terms.rho.shape[-1]
    require_few_rates(batch.numel(), _MOST_TERMS // n_convictions, "like this with noise")
    _require_room(batch.numel(), n_convictions, [K, people.T, *terms], in_pieces=True)

    def rows(values: Tensor, members: Tensor, event_axes: int = 1) -> Tensor:
        """Those of these members, from `[*batch, …]`; or one row, if all have the same."""
        table = values.reshape(-1, *values.shape[-event_axes:])
        if len(table) == 1:
            return table
        places = torch.arange(len(table), device=table.device).reshape(values.shape[:-event_axes])
        return table[places.expand(batch).flatten()[members]]

    least = people.cold.least_conviction().double()[..., None]
    slowest = slowest_rate(least, people.T, people.cold.topics)
    K = K.double()[..., None]
    piece_size = min(_TERMS_AT_ONCE // n_convictions, _ALIGNMENTS_AT_ONCE // terms.aligned.shape[-2:].numel())
    pieces = torch.arange(batch.numel(), device=K.device).split(max(1, piece_size))
    rates = []
    with progress("growth rates") as report:
        for n_done, members in enumerate(pieces):
            report(n_done / len(pieces))
            own_terms = _Terms(
                rows(terms.rho, members), rows(terms.weight, members), rows(terms.aligned, members, 2)
            )
            own_K = rows(K, members)[:, 0].expand(len(members))
            own_slowest = rows(slowest, members)[:, 0]
            rates.append(_root(own_terms, rows(people.T, members), own_K, own_slowest, people.cold))
    return torch.cat(rates).reshape(batch)


def _root(terms: _Terms, T: Tensor, K: Tensor, slowest: Tensor, people: Ensemble) -> Tensor:
    pole = -slowest.detach()

    def shortfall(gap: Tensor) -> Tensor:
        """By how much K falls short of the coupling whose rate is `gap` above the pole."""
        rate = pole + gap
        across, along = responses(terms.rho, T, rate[:, None], people.topics)
        return terms.response(people, across, along).critical_coupling() - K

    # No agent responds by more than 1/gap, so the gap is at most K.
    narrowest = (_NEAREST_TO_POLE * -pole).expand_as(K)
    widest = 2 * (narrowest + K.detach().clamp(min=0))
    gap = root_of_concave(shortfall, narrowest, widest, resolution=-pole * torch.finfo(K.dtype).eps)
    is_clear_of_pole = gap > narrowest
    rate = pole + with_gradient(shortfall, gap)

    # Where the least convinced have some weight, the pole is a true one, and there is a root beside it.
    at_pole = torch.where((K >= 0) & people.has_atoms, -slowest, math.nan)
    return torch.where(is_clear_of_pole, rate, at_pole)


def lag(people: ThermalEnsemble) -> Response:
    """By how much the response falls with the rate, at λ = 0."""
    terms = _terms_of(people)
    _require_room(people.batch_shape.numel(), terms.rho.shape[-1], [people.T, *terms], in_pieces=False)
    step = _IMAGINARY_STEP * (terms.rho + people.T).detach()
    across, along = responses(terms.rho, people.T, 1j * step, people.cold.topics)
    return terms.response(people.cold, -across.imag / step, -along.imag / step)


def _require_room(n_members: int, n_convictions: int, inputs: list[Tensor], in_pieces: bool) -> None:
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs):
        size = _BYTES_PER_TERM_WITH_GRADIENT * n_members * n_convictions
    else:
        size = _BYTES_PER_TERM * (1 if in_pieces else n_members) * n_convictions
    require_memory(size, f"Finding {n_members:,} growth rates", "Use fewer values of K or the temperature.")


def _terms_of(people: ThermalEnsemble) -> _Terms:
    """As few as give the same sums: a few hundred at most, unless the convictions want a gradient."""
    cold = people.cold
    if cold.conviction is not None:  # one alignment serves every conviction
        rho, (weight,) = _condensed(people, [people.weight[..., None, :]])
        return _Terms(rho, weight[..., 0, :], weight * cold.alignments())

    size = _BYTES_PER_ALIGNMENT * cold.batch_shape.numel() * cold.n_terms * cold.topics
    require_memory(size, f"The growth rate of {cold.rho.shape[-1]:,} noisy agents", "Use fewer of them.")
    weight = people.weight[..., None, :]
    rho, (weight, aligned) = _condensed(people, [weight, weight * cold.alignments()])
    return _Terms(rho, weight[..., 0, :], aligned)


def _condensed(people: ThermalEnsemble, weights: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
    """Fewer convictions, and for each of the `weights` `[*batch, E, n]` some that give the same sums."""
    if people.rho.requires_grad and torch.is_grad_enabled():
        return people.rho, weights  # beside the least conviction, the points are too close to give a slope

    least = people.cold.least_conviction().detach().double()[..., None]
    finest = _NEAREST_TO_POLE * (least + people.T.detach().min())
    position = torch.log1p((people.rho - least) / finest) / _PANEL_WIDTH
    panels, panel = position.floor().unique(return_inverse=True)
    if len(panels) * _PANEL_POINTS >= people.rho.shape[-1]:
        return people.rho, weights

    within = 2 * position.frac() - 1
    points = np.polynomial.chebyshev.chebpts1(_PANEL_POINTS)
    positions = (panels[:, None] + panels.new_tensor(points + 1) / 2).flatten()
    rho = least + finest * torch.expm1(_PANEL_WIDTH * positions)
    return rho, [_spread(weight, panel[..., None, :], within[..., None, :], points) for weight in weights]


def _spread(weight: Tensor, panel: Tensor, within: Tensor, points: np.ndarray) -> Tensor:
    """Weights at the `points` of each panel, which give a polynomial the same sum as `weight` at `within`."""
    weight, panel = torch.broadcast_tensors(weight, panel)
    nothing = weight.new_zeros(*weight.shape[:-1], int(panel.max()) + 1)
    moments = []
    chebyshev = torch.ones_like(within)
    previous = within  # T₋₁ = T₁
    for _ in points:
        moments.append(nothing.scatter_add(-1, panel, weight * chebyshev))
        following = 2 * within * chebyshev - previous
        previous = chebyshev
        chebyshev = following
    from_moments = np.linalg.inv(np.polynomial.chebyshev.chebvander(points, len(points) - 1))
    return (torch.stack(moments, -1) @ weight.new_tensor(from_moments)).flatten(-2)
