"""The stability of the balanced state z = 0 under global coupling.

Each function takes `(orientation, conviction)`, or `(population)`, whose ρ and φ may be dependent.
"""

import math

import numpy as np
import torch
from torch import Tensor

from sctorch.conviction import Conviction
from sctorch.core.arguments import Numeric, as_real, common_shape
from sctorch.core.memory import require_memory
from sctorch.core.progress import progress
from sctorch.errors import InputError, warn
from sctorch.orientation import Orientation
from sctorch.population import Population
from sctorch.theory.ensemble import Ensemble, nan_where
from sctorch.theory.roots import root

# The dispersion relation has a term for each K and conviction, and its root takes 64 sums of them.
_TERMS_AT_ONCE = 2**19
_MOST_TERMS = 10**9  # several minutes


def critical_coupling(orientation: Orientation | Population, conviction: Conviction | None = None) -> Tensor:
    """K_c = 2/(E[1/ρ] + |E[e^{2iφ}/ρ]|), above which consensus grows."""
    people = Ensemble(orientation, conviction).warn_unless_balanced()
    if people.inverse_moment(1).isinf().any():
        warn("E[1/ρ] diverges, so K_c = 0: so many have almost no conviction that any coupling moves them.")
    return _onset(people)


def _onset(people: Ensemble) -> Tensor:
    return 2 / people.inverse_moment(1) / (1 + people.harmonic(2, 1).abs())


def growth_rate(
    orientation: Orientation | Population,
    conviction: Conviction | None = None,
    *,
    K: Numeric,
    near_onset: bool = False,
) -> Tensor:
    """The rate λ at which a small z grows, or decays if it is negative.

    It is the root of 1 = (K/2)(E[1/(ρ + λ)] + |E[e^{2iφ}/(ρ + λ)]|). With `near_onset`, it is that root
    to first order in K − K_c, which is (K/K_c − 1) E[1/ρ]/E[1/ρ²] where ρ and φ are independent.
    """
    people = Ensemble(orientation, conviction).warn_unless_balanced()
    K = as_real("K", K).to(people.rho)
    own_batch = people.harmonic(2, 1).shape
    members = common_shape({"K": K.shape, "the population's batch": own_batch}).numel()
    if near_onset:
        return _first_order_rate(people, K)
    nodes = people.rho.shape[-1]
    if members * nodes > _MOST_TERMS:
        raise InputError(
            f"{members:,} growth rates are more than the limit of {_MOST_TERMS // nodes:,} for a population "
            f"with {nodes:,} convictions. Use fewer values of K."
        )
    if own_batch:
        require_memory(64 * members * nodes, f"Finding {members:,} growth rates", "Use fewer values of K.")
        rate, exists = _dispersion_root(people, K)
    else:
        pieces = K.flatten().split(max(1, _TERMS_AT_ONCE // nodes))
        found: list[tuple[Tensor, Tensor]] = []
        with progress("growth rates") as report:
            for piece in pieces:
                report(len(found) / len(pieces))
                found.append(_dispersion_root(people, piece))
        rate, exists = (torch.cat(parts).reshape(K.shape) for parts in zip(*found, strict=True))
    return nan_where(
        ~exists,
        rate,
        "The dispersion relation has no root at some K: z decays there as the least convinced relax, "
        "with no rate of its own.",
    )


def _dispersion_root(people: Ensemble, K: Tensor) -> tuple[Tensor, Tensor]:
    """The rate, and whether there is one."""
    least, twice = people.least_conviction(), people.phases(2)
    excess = people.rho - least[..., None]

    def gain(log_gap: Tensor) -> Tensor:
        """The right-hand side over K, at λ = −least + e^log_gap: the root can lie very near that pole."""
        response = people.weight / (excess + log_gap.exp()[..., None])
        if twice.shape[-1] == 1:  # φ does not depend on ρ, which spares a complex sum
            return response.sum(-1) * (1 + twice[..., 0].abs()) / 2
        return (response.sum(-1) + (response * twice).sum(-1).abs()) / 2

    widest = K.detach().clamp(min=torch.finfo(K.dtype).eps).log() + 1
    narrowest = widest + math.log(torch.finfo(K.dtype).eps)
    rate = root(lambda x: K * gain(x) - 1, narrowest, widest).exp() - least
    # Without coupling, the least convinced relax at their own rate, if there are any of them.
    exists = torch.where(K == 0, widest.exp(), K) * gain(narrowest) >= 1 - people.rounding
    return rate, exists


def _first_order_rate(people: Ensemble, K: Tensor) -> Tensor:
    M1, M2 = people.inverse_moment(1), people.inverse_moment(2)
    m1, m2 = people.harmonic(2, 1), people.harmonic(2, 2)
    along = torch.where(
        m1.abs() > people.rounding, (m2 * m1.sgn().conj()).real, -m2.abs() * (K - _onset(people)).sign()
    )
    rate = (K / _onset(people) - 1) * M1 * (1 + m1.abs()) / (M2 * (1 + along))
    return nan_where(
        M2.isinf(), rate, "E[1/ρ²] diverges, so the rate is not linear in K − K_c. Use the full rate."
    )


def consensus_axis(orientation: Orientation | Population, conviction: Conviction | None = None) -> Tensor:
    """The axis ψ in [0, π) along which consensus emerges: at right angles to the camps."""
    people = Ensemble(orientation, conviction).warn_unless_balanced()
    m = people.harmonic(2, 1)
    axis = _axis(m)
    axis = axis - torch.where(axis > math.pi - people.rounding, axis, 0).detach()
    return nan_where(
        m.abs() < people.rounding,
        axis,
        "The axis of consensus is undefined: E[e^{2iφ}/ρ] = 0, so all directions turn unstable at once.",
    )


def _axis(m: Tensor) -> Tensor:
    return m.angle() / 2 + math.pi / 2


@torch.no_grad()
def transition_order(
    orientation: Orientation | Population, conviction: Conviction | None = None
) -> str | np.ndarray:
    """Whether r leaves 0 gradually at K_c: "continuous", "discontinuous" or "undetermined".

    Along the axis, z = E[H/|H|] expands as r = Kr/K_c + C₂(Kr)² + C₃(Kr)³. The onset is a jump if C₂ ≠ 0
    or C₃ > 0. This describes the onset only; there may be a jump elsewhere. A batch gives an array.
    """
    people = Ensemble(orientation, conviction).warn_unless_balanced()
    M1, M2, M3 = (people.inverse_moment(power) for power in (1, 2, 3))
    m, small = people.harmonic(2, 1), people.rounding

    def mean(k: int, power: int) -> Tensor:
        """E[e^{ikχ}/ρ^power]/M, with χ measured from the axis."""
        return people.harmonic(k, power) * torch.exp(-1j * k * _axis(m))

    C2 = (mean(3, 2) - mean(1, 2)).real  # in units of 3M₂/8
    sideways = (mean(3, 2) - mean(1, 2) / 3).imag
    C3 = (1 + 4 * mean(2, 3).real - 5 * mean(4, 3).real) / 16  # in units of M₃
    C3 = C3 + 9 / 32 * (sideways * M2) ** 2 / (m.abs().clamp(min=small) * M1 * M3)
    # With no axis, z may take any direction, and the energy falls away in at least one of them.
    jumps = (M2.isfinite() & (C2.abs() > small)) | (M3.isfinite() & ((small < C3) | (m.abs() < small)))
    gradual = M3.isfinite() & (-small > C3)
    order = np.select(
        [jumps.cpu().numpy(), gradual.cpu().numpy()], ["discontinuous", "continuous"], "undetermined"
    )
    if (order == "undetermined").any():
        warn("The order of the transition is undetermined: E[1/ρ³] diverges, or this is a tricritical point.")
    return order if order.ndim else str(order)
