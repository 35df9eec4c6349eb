"""The stability of the balanced state z = 0 under global coupling.

Each function takes `(orientation, conviction)`, or `(population)`, whose ρ and φ may be dependent.

With noise they hold for N → ∞. An agent then responds to a small field by χ⊥ = A/ρ across its φ, and by
χ∥ = (1 − A/κ − A²)/T along it, where κ = ρ/T and A = I₁(κ)/I₀(κ). Without noise, χ⊥ = 1/ρ and χ∥ = 0.

For D topics a unit vector n takes the place of φ, A = I_{D/2}(κ)/I_{D/2−1}(κ), and χ∥ has (D − 1)A/κ.
"""

import numpy as np
import torch
from torch import Tensor

from sctorch.conviction import Conviction
from sctorch.core.arguments import Numeric, as_real, common_shape, to_numpy
from sctorch.errors import warn
from sctorch.orientation import Orientation
from sctorch.population import Population
from sctorch.theory import dispersion, order, sphere_order, thermal_dispersion
from sctorch.theory.ensemble import warn_of_imbalance
from sctorch.theory.thermal import Members


def critical_coupling(
    orientation: Orientation | Population, conviction: Conviction | None = None, temperature: Numeric = 0
) -> Tensor:
    """The coupling above which consensus grows from the balanced state.

        K_c = 2/(E[χ⊥ + χ∥] + |E[(χ⊥ − χ∥) e^{2iφ}]|),   which at T = 0 is 2/(E[1/ρ] + |E[e^{2iφ}/ρ]|)

    For any number D of topics,

        K_c = 1/λ_max E[χ⊥(I − nnᵀ) + χ∥ nnᵀ],   which at T = 0 is 1/(E[1/ρ] − λ_min E[nnᵀ/ρ])

    Args:
        orientation: The distribution of φ; or a population, whose ρ and φ may be dependent.
        conviction: The distribution of ρ. Leave it out with a population.
        temperature: T ≥ 0, `[*batch]`.

    Returns:
        K_c `[*batch]`, with the batch axes of the arguments. It is at least DT. It is 0, with a warning,
        where T = 0 and E[1/ρ] diverges.

    Example:
        >>> camps = sc.orientation.Quadrimodal([0, math.pi / 6, math.pi / 4])
        >>> one = sc.conviction.Constant(1)
        >>> sc.theory.critical_coupling(camps, one).round(decimals=4).tolist()
        [1.0, 1.3333, 2.0]
        >>> sc.theory.critical_coupling(camps, one, temperature=0.5).round(decimals=4).tolist()
        [1.4331, 1.6517, 1.9489]
    """
    members = balanced_members(orientation, conviction, temperature)
    K_c = members.each(lambda people: people.response().critical_coupling())
    if (K_c == 0).any():
        warn("E[1/ρ] diverges, so K_c = 0: so many have almost no conviction that any coupling moves them.")
    return K_c


def balanced_members(
    orientation: Orientation | Population, conviction: Conviction | None, temperature: Numeric
) -> Members:
    members = Members(orientation, conviction, temperature)
    if members.is_cold.any():
        members.cold.warn_of_hidden_divergence()
    with torch.no_grad():
        warn_of_imbalance(members.imbalance(), "at the start" if members.is_cold.all() else "at K = 0")
    return members


def growth_rate(
    orientation: Orientation | Population,
    conviction: Conviction | None = None,
    *,
    K: Numeric,
    near_onset: bool = False,
    temperature: Numeric = 0,
) -> Tensor:
    """The rate λ at which a small z grows, or decays if it is negative. It solves the dispersion relation

        1 = (K/2)(E[1/(ρ + λ)] + |E[e^{2iφ}/(ρ + λ)]|)

    With noise, 1/(ρ + λ) gives way to χ⊥ + χ∥ and to χ⊥ − χ∥, for a field that grows at the rate λ.
    For any number of topics the relation is 1 = K λ_max E[(I − nnᵀ)/(ρ + λ)], and with noise likewise.

    Args:
        orientation: The distribution of φ; or a population, whose ρ and φ may be dependent.
        conviction: The distribution of ρ. Leave it out with a population.
        K: The global coupling `[*batch]`.
        near_onset: Give the root to first order in K − K_c. Where ρ and φ are independent and T = 0, that is
            λ = (K/K_c − 1) E[1/ρ]/E[1/ρ²].
        temperature: T ≥ 0, `[*batch]`.

    Returns:
        λ `[*batch]`, with the batch axes of all the arguments. It is NaN, with a warning, where there is no
        root or, with `near_onset`, where T = 0 and E[1/ρ²] diverges.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> sc.theory.growth_rate(camps, K=[0.5, 1.25]).round(decimals=4).tolist()
        [-0.5, 0.25]
    """
    members = balanced_members(orientation, conviction, temperature)
    K = as_real("K", K).to(members.cold.rho)
    common_shape({"K": K.shape, **members.shapes})
    if near_onset:
        rounding = members.cold.rounding
        rate = members.each(
            lambda people: people.response().first_order_rate(people.lag(), K, rounding),
            lambda people: people.response().first_order_rate(thermal_dispersion.lag(people), K, rounding),
        )
        why = "E[1/ρ²] diverges, so the rate is not linear in K − K_c. Use the full rate."
    else:
        rate = members.each(
            lambda people: dispersion.dispersion_root(people, K),
            lambda people: thermal_dispersion.dispersion_root(people, K),
        )
        why = (
            "The dispersion relation has no root at some K: z decays there as the least convinced relax, "
            "with no rate of its own."
        )
    if rate.isnan().any():
        warn(why)
    return rate


def consensus_axis(
    orientation: Orientation | Population, conviction: Conviction | None = None, temperature: Numeric = 0
) -> Tensor:
    """The axis along which consensus emerges: at right angles to the camps.

        ψ = arg(m)/2 + π/2, mod π,   m = E[(χ⊥ − χ∥) e^{2iφ}],   which at T = 0 is E[e^{2iφ}/ρ]

    For more than two topics it is the eigenvector of E[(χ⊥ − χ∥) nnᵀ] with the least eigenvalue.

    Args:
        orientation: The distribution of φ; or a population, whose ρ and φ may be dependent.
        conviction: The distribution of ρ. Leave it out with a population.
        temperature: T ≥ 0, `[*batch]`. It turns the axis only if ρ and φ are dependent.

    Returns:
        ψ `[*batch]` in [0, π). For more than two topics, a unit vector `[*batch, D]` whose greatest component
        is positive. It is NaN, with a warning, where several directions turn unstable at once, as for m = 0
        and for a hypercube. `spectrum` then gives axes that span them.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0.3, 0.3 + math.pi])
        >>> round(sc.theory.consensus_axis(camps).item(), 4)  # 0.3 + π/2
        1.8708
    """
    members = balanced_members(orientation, conviction, temperature)
    rounding = members.cold.rounding
    is_planar = members.cold.topics == 2
    axis = members.each(
        lambda people: people.response().only_axis(rounding), event_axes=0 if is_planar else 1
    )
    if axis.isnan().any() and is_planar:
        m = "E[e^{2iφ}/ρ]" if members.is_cold.all() else "E[(χ⊥ − χ∥) e^{2iφ}]"
        warn(f"The axis of consensus is undefined: {m} = 0, so all directions turn unstable at once.")
    elif axis.isnan().any():
        warn(
            "The axis of consensus is undefined: the least eigenvalue of the spectrum is repeated, so "
            "several directions turn unstable at once."
        )
    return axis


@torch.no_grad()
def transition_order(
    orientation: Orientation | Population, conviction: Conviction | None = None, temperature: Numeric = 0
) -> str | np.ndarray:
    """Whether r leaves 0 gradually at K_c, or with a jump.

    Along the axis ψ of consensus, and with χ = φ − ψ, the condition z = E[H/|H|] expands as

        r = Kr/K_c + C₂(Kr)² + C₃(Kr)³
        C₂ = (3/8) E[(cos 3χ − cos χ)/ρ²]
        C₃ = E[(1 + 4 cos 2χ − 5 cos 4χ)/ρ³]/16 + (9/32) E[(sin 3χ − ⅓ sin χ)/ρ²]²/|E[e^{2iφ}/ρ]|

    With noise, z = E[A H/|H|] is expanded likewise. The onset is a jump if C₂ ≠ 0 or C₃ > 0, or, where no
    axis is favoured, if that is so in any direction. This describes the onset only; there may be a jump
    elsewhere.

    For more topics, with c = n·e along a critical direction e, people in opposite pairs have C₂ = 0 and
    C₃ = E[(1 − c²)(5c² − 1)/ρ³]/2. Where a population has several critical directions, the greatest C₃ is
    searched for from each topic, from their diagonal and from 16 other starts.

    Args:
        orientation: The distribution of φ; or a population, whose ρ and φ may be dependent.
        conviction: The distribution of ρ. Leave it out with a population.
        temperature: T ≥ 0, `[*batch]`.

    Returns:
        "continuous" or "discontinuous"; or "undetermined", with a warning, where the moments diverge or
        C₃ = 0. A batch gives an array `[*batch]` of these words.

    Example:
        >>> camps = sc.orientation.Quadrimodal(math.pi / 6)
        >>> sc.theory.transition_order(camps, sc.conviction.Constant(1), temperature=[0, 0.5]).tolist()
        ['discontinuous', 'continuous']
    """
    members = balanced_members(orientation, conviction, temperature)
    formulas = order if members.cold.topics == 2 else sphere_order
    verdict = to_numpy(members.each(formulas.verdict_without_noise, formulas.verdict_with_noise))
    words = np.select([verdict > 0, verdict < 0], ["discontinuous", "continuous"], "undetermined")
    if (verdict == 0).any():
        warn("The order of the transition is undetermined: E[1/ρ³] diverges, or this is a tricritical point.")
    return words if words.ndim else str(words)
