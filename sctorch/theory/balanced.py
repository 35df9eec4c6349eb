"""The stability of the balanced state z = 0 under global coupling.

Each function takes `(orientation, conviction)`, or `(population)`, whose ρ and φ may be dependent.
In the code, `Mk` is the inverse moment E[1/ρ^k], and `m` is E[e^{2iφ}/ρ]/E[1/ρ].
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
from sctorch.theory.ensemble import Ensemble, nan_where, warn_of_imbalance
from sctorch.theory.roots import root

# The dispersion relation has a term for each K and conviction, and its root takes 64 sums of them.
_TERMS_AT_ONCE = 2**19
_MOST_TERMS = 10**9  # several minutes
_BYTES_PER_TERM = 64  # a few complex copies


def critical_coupling(orientation: Orientation | Population, conviction: Conviction | None = None) -> Tensor:
    """The coupling above which consensus grows from the balanced state.

        K_c = 2/(E[1/ρ] + |E[e^{2iφ}/ρ]|)

    Args:
        orientation: The distribution of φ; or a population, whose ρ and φ may be dependent.
        conviction: The distribution of ρ. Leave it out with a population.

    Returns:
        K_c `[*batch]`, with the batch axes of the arguments. It is 0, with a warning, where E[1/ρ] diverges.

    Example:
        >>> camps = sc.orientation.Quadrimodal([0, math.pi / 6, math.pi / 4])
        >>> sc.theory.critical_coupling(camps, sc.conviction.Constant(1)).round(decimals=4).tolist()
        [1.0, 1.3333, 2.0]
    """
    people = _balanced_ensemble(orientation, conviction)
    if people.inverse_moment(1).isinf().any():
        warn("E[1/ρ] diverges, so K_c = 0: so many have almost no conviction that any coupling moves them.")
    return _critical_coupling(people)


def _balanced_ensemble(orientation: Orientation | Population, conviction: Conviction | None) -> Ensemble:
    people = Ensemble(orientation, conviction)
    warn_of_imbalance(people.harmonic(1, 0))
    return people


def _critical_coupling(people: Ensemble) -> Tensor:
    M1 = people.inverse_moment(1)
    m = people.harmonic(2, 1)
    return 2 / M1 / (1 + m.abs())


def growth_rate(
    orientation: Orientation | Population,
    conviction: Conviction | None = None,
    *,
    K: Numeric,
    near_onset: bool = False,
) -> Tensor:
    """The rate λ at which a small z grows, or decays if it is negative. It solves the dispersion relation

        1 = (K/2)(E[1/(ρ + λ)] + |E[e^{2iφ}/(ρ + λ)]|)

    Args:
        orientation: The distribution of φ; or a population, whose ρ and φ may be dependent.
        conviction: The distribution of ρ. Leave it out with a population.
        K: The global coupling `[*batch]`.
        near_onset: Give the root to first order in K − K_c. Where ρ and φ are independent, that is
            λ = (K/K_c − 1) E[1/ρ]/E[1/ρ²].

    Returns:
        λ `[*batch]`, with the batch axes of all the arguments. It is NaN, with a warning, where there is no
        root or, with `near_onset`, where E[1/ρ²] diverges.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> sc.theory.growth_rate(camps, K=[0.5, 1.25]).round(decimals=4).tolist()
        [-0.5, 0.25]
    """
    people = _balanced_ensemble(orientation, conviction)
    K = as_real("K", K).to(people.rho)
    own_batch = people.harmonic(2, 1).shape
    n_members = common_shape({"K": K.shape, "the population's batch": own_batch}).numel()
    if near_onset:
        return _first_order_rate(people, K)

    n_convictions = people.rho.shape[-1]
    n_terms = n_members * n_convictions
    if n_terms > _MOST_TERMS:
        raise InputError(
            f"{n_members:,} growth rates are more than the limit of {_MOST_TERMS // n_convictions:,} for a "
            f"population with {n_convictions:,} convictions. Use fewer values of K."
        )
    if own_batch:  # K broadcasts against it, and so cannot be cut into pieces
        require_memory(
            _BYTES_PER_TERM * n_terms, f"Finding {n_members:,} growth rates", "Use fewer values of K."
        )
        rate, exists = _dispersion_root(people, K)
    else:
        rate, exists = _dispersion_root_in_pieces(people, K)
    return nan_where(
        ~exists,
        rate,
        "The dispersion relation has no root at some K: z decays there as the least convinced relax, "
        "with no rate of its own.",
    )


def _dispersion_root(people: Ensemble, K: Tensor) -> tuple[Tensor, Tensor]:
    """The rate, and whether there is one.

    The relation has a pole at λ = −min ρ, and its root can lie very near that. So the unknown is the
    logarithm of the gap between the two.
    """
    least = people.least_conviction()
    above_least = people.rho - least[..., None]
    phases = people.phases(2)

    def gain(log_gap: Tensor) -> Tensor:
        """The right-hand side over K."""
        response = people.weight / (above_least + log_gap.exp()[..., None])
        if phases.shape[-1] == 1:  # φ does not depend on ρ, which spares a complex sum
            return response.sum(-1) * (1 + phases[..., 0].abs()) / 2
        return (response.sum(-1) + (response * phases).sum(-1).abs()) / 2

    # The gain is at most 1/gap, so the gap is at most K. The bracket goes down to a rounding error of that.
    eps = torch.finfo(K.dtype).eps
    widest = K.detach().clamp(min=eps).log() + 1
    narrowest = widest + math.log(eps)
    log_gap = root(lambda x: K * gain(x) - 1, narrowest, widest)
    rate = log_gap.exp() - least

    # K = 0 counts as just above 0: the least convinced relax at their own rate, if there are any of them.
    nonzero_K = torch.where(K == 0, widest.exp(), K)
    exists = nonzero_K * gain(narrowest) >= 1 - people.rounding
    return rate, exists


def _dispersion_root_in_pieces(people: Ensemble, K: Tensor) -> tuple[Tensor, Tensor]:
    """The same for one unbatched population, in little memory however many K there are."""
    piece_size = max(1, _TERMS_AT_ONCE // people.rho.shape[-1])
    pieces = K.flatten().split(piece_size)
    rates = []
    existence = []
    with progress("growth rates") as report:
        for n_done, piece in enumerate(pieces):
            report(n_done / len(pieces))
            rate, exists = _dispersion_root(people, piece)
            rates.append(rate)
            existence.append(exists)
    return torch.cat(rates).reshape(K.shape), torch.cat(existence).reshape(K.shape)


def _first_order_rate(people: Ensemble, K: Tensor) -> Tensor:
    """The root of the dispersion relation, made linear about λ = 0."""
    M1 = people.inverse_moment(1)
    M2 = people.inverse_moment(2)
    m1 = people.harmonic(2, 1)
    m2 = people.harmonic(2, 2)
    K_c = _critical_coupling(people)

    # The relation holds |M₁m₁ − λM₂m₂|, which changes by the part of m₂ along m₁. Where m₁ = 0 it has a
    # corner, and grows by all of m₂ whichever sign λ has.
    along_m1 = (m2 * m1.sgn().conj()).real
    at_corner = -m2.abs() * (K - K_c).sign()
    along = torch.where(m1.abs() > people.rounding, along_m1, at_corner)

    rate = (K / K_c - 1) * M1 * (1 + m1.abs()) / (M2 * (1 + along))
    return nan_where(
        M2.isinf(), rate, "E[1/ρ²] diverges, so the rate is not linear in K − K_c. Use the full rate."
    )


def consensus_axis(orientation: Orientation | Population, conviction: Conviction | None = None) -> Tensor:
    """The axis along which consensus emerges: at right angles to the camps.

        ψ = arg(E[e^{2iφ}/ρ])/2 + π/2, mod π

    Args:
        orientation: The distribution of φ; or a population, whose ρ and φ may be dependent.
        conviction: The distribution of ρ. Leave it out with a population.

    Returns:
        ψ `[*batch]` in [0, π). It is NaN, with a warning, where E[e^{2iφ}/ρ] = 0.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0.3, 0.3 + math.pi])
        >>> round(sc.theory.consensus_axis(camps).item(), 4)  # 0.3 + π/2
        1.8708
    """
    people = _balanced_ensemble(orientation, conviction)
    m = people.harmonic(2, 1)
    axis = _axis(m)
    # An axis of π is the axis 0. Subtracting a constant keeps its gradient.
    is_pi = axis > math.pi - people.rounding
    axis = axis - torch.where(is_pi, axis, 0).detach()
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
    """Whether r leaves 0 gradually at K_c, or with a jump.

    Along the axis ψ of consensus, and with χ = φ − ψ, the condition z = E[H/|H|] expands as

        r = Kr/K_c + C₂(Kr)² + C₃(Kr)³
        C₂ = (3/8) E[(cos 3χ − cos χ)/ρ²]
        C₃ = E[(1 + 4 cos 2χ − 5 cos 4χ)/ρ³]/16 + (9/32) E[(sin 3χ − ⅓ sin χ)/ρ²]²/|E[e^{2iφ}/ρ]|

    The onset is a jump if C₂ ≠ 0 or C₃ > 0. This describes the onset only; there may be a jump elsewhere.

    Args:
        orientation: The distribution of φ; or a population, whose ρ and φ may be dependent.
        conviction: The distribution of ρ. Leave it out with a population.

    Returns:
        "continuous" or "discontinuous"; or "undetermined", with a warning, where the moments diverge or
        C₃ = 0. A batch gives an array `[*batch]` of these words.

    Example:
        >>> camps = sc.orientation.Quadrimodal([0, math.pi / 6])
        >>> sc.theory.transition_order(camps, sc.conviction.Constant(1)).tolist()
        ['continuous', 'discontinuous']
    """
    people = _balanced_ensemble(orientation, conviction)
    M1 = people.inverse_moment(1)
    M2 = people.inverse_moment(2)
    M3 = people.inverse_moment(3)
    m = people.harmonic(2, 1)
    rounding = people.rounding

    def harmonic(k: int, power: int) -> Tensor:
        """E[e^{ikχ}/ρ^power] as a fraction of E[1/ρ^power]."""
        return people.harmonic(k, power) * torch.exp(-1j * k * _axis(m))

    # Only the signs matter, so C₂ is in units of 3M₂/8 and C₃ in units of M₃, which keeps them of order 1.
    C2 = (harmonic(3, 2) - harmonic(1, 2)).real
    direct = (1 + 4 * harmonic(2, 3).real - 5 * harmonic(4, 3).real) / 16
    sideways = (harmonic(3, 2) - harmonic(1, 2) / 3).imag  # what pushes z off the axis
    C3 = direct + 9 / 32 * (sideways * M2) ** 2 / (m.abs().clamp(min=rounding) * M1 * M3)

    # With no axis, z may take any direction, and the energy falls away in at least one of them.
    has_no_axis = m.abs() < rounding
    jumps_at_second_order = M2.isfinite() & (C2.abs() > rounding)
    jumps_at_third_order = M3.isfinite() & ((rounding < C3) | has_no_axis)
    jumps = jumps_at_second_order | jumps_at_third_order
    is_gradual = M3.isfinite() & (-rounding > C3)

    order = np.select(
        [jumps.cpu().numpy(), is_gradual.cpu().numpy()], ["discontinuous", "continuous"], "undetermined"
    )
    if (order == "undetermined").any():
        warn("The order of the transition is undetermined: E[1/ρ³] diverges, or this is a tricritical point.")
    return order if order.ndim else str(order)
