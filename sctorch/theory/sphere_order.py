"""Whether the onset is a jump, for more than two topics. The verdicts are those of `order.py`.

The mean opinion is the gradient of G = E[g(|ρn + h|²/2)] in the field h = Kz, where g is |H| without noise.
Let f₁ … f₄ be the derivatives of g at h = 0. Along a unit vector e, with c = n·e, G has |h|³G₃ and |h|⁴G₄:

    G₃ = E[f₂ρc/2 + f₃(ρc)³/6],   G₄ = E[f₂/8 + f₃(ρc)²/4 + f₄(ρc)⁴/24]

Then C₂ = 3G₃. The slope s of G₃ towards an axis that is not critical pushes z that way, against the gap Δ
between their eigenvalues of χ. So C₃ = 4G₄ + 2 Σ s²/Δ. Both are taken in the critical e most prone to jump.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.von_mises import free_energy_slopes
from sctorch.orientation.sphere import Moments, uniform_points
from sctorch.theory.ensemble import SphereEnsemble
from sctorch.theory.order import Expansion, verdict_of
from sctorch.theory.response import SphereResponse, is_least
from sctorch.theory.thermal import ThermalEnsemble

# The search among several critical directions starts from each topic, from their diagonal, and from these.
_RANDOM_STARTS = 16
_MOST_STEPS = 300
_LEVEL = 1e-8  # a slope of C₃. It is then within rounding of its peak.


class _Terms(NamedTuple):
    """For each conviction `[*batch, n]`, its weight times f₂, f₂ρ, f₃ρ², f₃ρ³ and f₄ρ⁴: a power of c each."""

    constant: Tensor
    linear: Tensor
    square: Tensor
    cube: Tensor
    fourth: Tensor


def verdict_without_noise(people: SphereEnsemble) -> Tensor:
    """Where a moment diverges, the coefficient that holds it says nothing."""
    C2, C3 = expansion_without_noise(people)
    C2 = torch.where(people.inverse_moment(2).isfinite(), C2, 0)
    C3 = torch.where(people.inverse_moment(3).isfinite(), C3, 0)
    return verdict_of(Expansion(C2, C3), people.rounding)


def verdict_with_noise(people: ThermalEnsemble) -> Tensor:
    return verdict_of(expansion_with_noise(people), people.cold.rounding)


def expansion_without_noise(people: SphereEnsemble) -> Expansion:
    """C₂ in units of E[1/ρ²], and C₃ in units of E[1/ρ³]."""
    rho = people.floored_rho().double()
    return _expansion(people, rho, rho.new_zeros(()), people.response())


def expansion_with_noise(people: ThermalEnsemble) -> Expansion:
    """In units that become those without noise as T → 0."""
    cold = cast(SphereEnsemble, people.cold)
    return _expansion(cold, people.rho, people.T, cast(SphereResponse, people.response()))


@torch.no_grad()
def _expansion(people: SphereEnsemble, rho: Tensor, T: Tensor, response: SphereResponse) -> Expansion:
    scale = rho + T
    x = rho / scale
    _, f2, f3, f4 = free_energy_slopes(rho, T, people.topics).unbind(-1)
    cubic = people.weight / scale**2
    quartic = people.weight / scale**3
    terms = _Terms(quartic * f2, cubic * f2 * x, quartic * f3 * x**2, cubic * f3 * x**3, quartic * f4 * x**4)

    # Each axis gives way to a push by 1/Δ. The critical ones count for nothing, since e is chosen among them.
    values, axes = torch.linalg.eigh(response.spread.double())
    is_critical = is_least(values, people.rounding)
    gaps = response.total[..., None] * (values - values[..., :1])
    give = torch.where(is_critical, 0, 1 / gaps)

    unit_of_C2 = (-terms.linear.sum(-1)).clamp(min=torch.finfo(x.dtype).tiny)  # 0 if every ρ is
    unit_of_C3 = -terms.constant.sum(-1)
    if people.moments is not None:
        C3 = _of_distribution(people.moments, terms, axes, give) / unit_of_C3
        return Expansion(torch.zeros_like(C3), C3)  # Each is its own mirror image along a critical direction.

    batch = np.broadcast_shapes(is_critical.shape[:-1], terms.constant.shape[:-1])
    found = x.new_empty((*batch, 2))
    for member in np.ndindex(batch):

        def own(values: Tensor, event_axes: int = 1, member: tuple[int, ...] = member) -> Tensor:
            return values.expand((*batch, *values.shape[values.ndim - event_axes :]))[member].cpu()

        components = own(people.directions, 2).double() @ own(axes, 2)
        agents = _Agents(_Terms(*map(own, terms)), components, own(is_critical), own(give))
        found[member] = agents.greatest(own(axes, 2), own(unit_of_C3, 0))
    return Expansion(found[..., 0] / unit_of_C2, found[..., 1] / unit_of_C3)


def _of_distribution(moments: Moments, terms: _Terms, axes: Tensor, give: Tensor) -> Tensor:
    """C₃ where n does not depend on ρ. Since f₄ < 0, it is greatest where E[c⁴] is least."""
    constant, linear, square, cube, fourth = (values.sum(-1) for values in terms)
    variance = torch.linalg.eigvalsh(moments.second)[..., 0]
    G4 = constant / 8 + square * variance / 4 + fourth * moments.fourth / 24
    slope = (linear[..., None] * moments.mean + cube[..., None] * moments.skew) / 2
    along_axes = (slope[..., :, None] * axes).sum(-2)
    return 4 * G4 + 2 * (along_axes**2 * give).sum(-1)


@dataclass(frozen=True)
class _Agents:
    """One population, on the CPU. Directions are given by their components along the axes of χ.

    Attributes:
        components: Of the agents' n, `[n, D]`.
        is_critical: For each axis.
        give: 1/Δ for each axis.
    """

    terms: _Terms
    components: Tensor
    is_critical: Tensor
    give: Tensor

    def C2(self, e: Tensor) -> Tensor:
        """For unit vectors `[starts, k]` among the k critical axes."""
        c = e @ self.components[:, self.is_critical].T
        return 3 * (c @ self.terms.linear / 2 + c**3 @ self.terms.cube / 6)

    def C3(self, e: Tensor) -> Tensor:
        squares = (e @ self.components[:, self.is_critical].T) ** 2
        G4 = (
            self.terms.constant.sum() / 8
            + squares @ self.terms.square / 4
            + squares**2 @ self.terms.fourth / 24
        )
        slopes = (self.terms.linear + squares * self.terms.cube) @ self.components[:, ~self.is_critical] / 2
        return 4 * G4 + 2 * slopes**2 @ self.give[~self.is_critical]

    def greatest(self, axes: Tensor, unit_of_C3: Tensor) -> Tensor:
        """|C₂|, which is not 0 at any start unless it is so everywhere, and the greatest C₃."""
        topics = axes[:, self.is_critical]  # each topic's own axis, projected
        at_random = uniform_points(np.random.default_rng(0), _RANDOM_STARTS, topics.shape[1])
        starts = torch.cat([topics, topics.sum(0, keepdim=True), topics.new_tensor(at_random)])
        starts = _unit(starts[starts.norm(dim=-1) > _LEVEL])
        C2 = self.C2(starts).abs().max()
        C3 = self.C3(starts).max()
        if topics.shape[1] > 1:
            peaks = _climb(lambda e: self.C3(e) / unit_of_C3, starts)
            C3 = torch.maximum(C3, self.C3(peaks).max())
        return torch.stack([C2, C3])


def _climb(height: Callable[[Tensor], Tensor], starts: Tensor) -> Tensor:
    """The unit vector at the peak above each start. They climb together, as one sum."""
    from scipy.optimize import minimize

    @torch.enable_grad()
    def depth(flat: np.ndarray) -> tuple[float, np.ndarray]:
        points = starts.new_tensor(flat).requires_grad_()
        total = -height(_unit(points.view(starts.shape))).sum()
        return total.item(), as_array(torch.autograd.grad(total, points)[0])

    options = {"maxiter": _MOST_STEPS, "gtol": _LEVEL, "ftol": 0}
    found = minimize(depth, as_array(starts).ravel(), jac=True, method="L-BFGS-B", options=options)
    return _unit(starts.new_tensor(found.x).view(starts.shape))


def _unit(vectors: Tensor) -> Tensor:
    return vectors / vectors.norm(dim=-1, keepdim=True)
