"""Closed forms for adaptive ties and for drifting anchors, under global coupling and without noise.

With ties at rest, and Z₂ = Σ w u², the social torque is K(1 − η/2) Im(zū) + (Kη/4) Im(Z₂ū²). So the states of
rest do not depend on the rate of the ties, and nor does their stability.
"""

import math

import torch
from torch import Tensor

from sctorch.conviction import Constant, Conviction
from sctorch.core.arguments import Numeric, as_real, common_shape
from sctorch.errors import InputError, warn
from sctorch.orientation import Orientation, Quadrimodal
from sctorch.population import Population
from sctorch.theory.balanced import balanced_members
from sctorch.theory.clusters import broadcast
from sctorch.theory.dispersion import dispersion_root
from sctorch.theory.ensemble import Ensemble, ensemble_of
from sctorch.theory.roots import root

_TRICRITICAL = 1 / 3  # the homophily above which two camps come to consensus with a jump
_ROUNDING = 1e-15  # so that at K_c itself there is no consensus


def homophily_critical_coupling(
    homophily: Numeric, conviction: Conviction | Numeric = 1, clusters: int = 2
) -> Tensor:
    """The coupling at which equal clusters with adaptive ties stop resting at θ = φ.

    For two opposite camps it solves 1 = K(1 − η/2) E[1/(ρ + Kη/2)], and with one conviction it is ρ/(1 − η).

    For four clusters at right angles it is min(2/(1 − η/2), 2/η)/E[1/ρ]. For η > ⅔ the second comes first:
    the four draw together into two echo chambers, and z stays 0.

    Args:
        homophily: η `[*batch]`, from 0 to 1.
        conviction: Everybody's ρ `[*batch]`; or its distribution, which is the same in each cluster.
        clusters: 2 or 4.

    Returns:
        K_c `[*batch]`. For two camps at η = 1 it is `inf`.

    Example:
        >>> sc.theory.homophily_critical_coupling([0, 0.6, 1]).round(decimals=4).tolist()
        [1.0, 2.5, inf]
        >>> sc.theory.homophily_critical_coupling([0, 0.4, 0.8], clusters=4).round(decimals=4).tolist()
        [2.0, 2.5, 2.5]
    """
    if clusters not in (2, 4):
        raise InputError(f"clusters={clusters!r} has no closed form. Use 2 or 4, or find it by continuation.")
    if not isinstance(conviction, Conviction):
        conviction = Constant(conviction)
    people = ensemble_of(Quadrimodal(0), conviction)
    eta = _checked(homophily).to(people.rho)
    common_shape({"homophily": eta.shape, "conviction": people.batch_shape})
    if clusters == 4:
        return 2 / torch.maximum(1 - eta / 2, eta) / people.inverse_moment(1)
    return _onset_of_camps(people, eta)


def _onset_of_camps(people: Ensemble, eta: Tensor) -> Tensor:
    hears_the_other = eta < 1
    eta = torch.where(hears_the_other, eta, 0)

    def excess(K: Tensor) -> Tensor:
        stiffness = people.rho + (K * eta / 2)[..., None]
        return K * (1 - eta / 2) * (people.weight / stiffness).sum(-1) - 1

    # By Jensen's inequality, the root is at most that for the mean conviction.
    highest = (people.weight * people.rho).sum(-1).detach() / (1 - eta.detach())
    K_c = root(excess, positive=2 * highest, negative=torch.zeros_like(highest))
    K_c = torch.where(eta == 0, _exactly(K_c, 1 / people.inverse_moment(1)), K_c)
    return torch.where(hears_the_other, K_c, math.inf)


def _exactly(estimate: Tensor, value: Tensor) -> Tensor:
    """`value`, with the gradient of `estimate`. A quadrature gives a diverging E[1/ρ] a finite value."""
    return value.detach() + (estimate - estimate.detach())


def homophily_fold(homophily: Numeric, rho: Numeric = 1) -> Tensor:
    """The least coupling at which two opposite camps with adaptive ties can keep a consensus.

    For η > ⅓ it is a fold, at K = (3ρ/2)√(3η), and between there and K_c the past decides. For η ≤ ⅓
    consensus fades gradually, and this is K_c = ρ/(1 − η).

    Args:
        homophily: η `[*batch]`, from 0 to 1.
        rho: Everybody's conviction `[*batch]`, above 0.

    Returns:
        K `[*batch]`.

    Example:
        >>> sc.theory.homophily_fold([0.2, 0.75]).round(decimals=4).tolist()
        [1.25, 2.25]
    """
    eta, rho = broadcast(homophily=_checked(homophily), rho=as_real("rho", rho, above=0))
    return rho / _gain(_best_x(eta), eta)


def homophily_consensus(homophily: Numeric, K: Numeric, rho: Numeric = 1) -> Tensor:
    """The stable consensus of two opposite camps with adaptive ties. It is the largest root r of

        ρ = Kx(1 − ηx²),   x = √(1 − r²)

    Args:
        homophily: η `[*batch]`, from 0 to 1.
        K: The global coupling `[*batch]`.
        rho: Everybody's conviction `[*batch]`, above 0.

    Returns:
        r `[*batch]`, which is 0 where there is no consensus.

    Example:
        >>> sc.theory.homophily_consensus(0.6, K=[2, 2.2]).round(decimals=4).tolist()
        [0.0, 0.8286]
    """
    eta, K, rho = broadcast(homophily=_checked(homophily), K=K, rho=as_real("rho", rho, above=0))
    best = _best_x(eta).detach()
    exists = K / rho * _gain(best, eta) > 1 + _ROUNDING
    k = torch.where(exists, K / rho, 3)  # which has a root for any η, and so keeps NaN out of the gradient
    x = root(lambda x: k * _gain(x, eta) - 1, positive=best, negative=torch.zeros_like(best))
    return torch.where(exists, (1 - x**2).sqrt(), 0)


def _gain(x: Tensor, eta: Tensor) -> Tensor:
    """ρ/K, at which the camps rest with the cosine x to their first orientations."""
    return x * (1 - eta * x**2)


def _best_x(eta: Tensor) -> Tensor:
    """Where `_gain` is greatest, up to x = 1."""
    return (3 * eta.clamp(min=_TRICRITICAL)).rsqrt()


def _checked(homophily: Numeric) -> Tensor:
    return as_real("homophily", homophily, at_least=0, at_most=1)


def drifting_growth_rate(
    orientation: Orientation | Population,
    conviction: Conviction | None = None,
    *,
    K: Numeric,
    share: Numeric,
    rate: Numeric,
) -> Tensor:
    """The rate λ at which a small z grows from the balanced state, when the anchors drift.

    It solves the dispersion relation of `growth_rate`, with λ + ρ(λ + ε(1 − γ))/(λ + ε) in the place of
    λ + ρ. It is 0 at K = (1 − γ)K_c. From there to K_c it is small if ε is: z waits for the anchors.

    Args:
        orientation: The distribution of first orientations; or a population.
        conviction: The distribution of ρ. Leave it out with a population.
        K: The global coupling `[*batch]`, above 0.
        share: γ `[*batch]`, from 0 to 1.
        rate: ε `[*batch]`, above 0.

    Returns:
        λ `[*batch]`, with the batch axes of all the arguments. It is NaN, with a warning, where there is no
        root.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> growth = sc.theory.drifting_growth_rate(camps, K=[0.75, 1], share=0.5, rate=0.02)
        >>> growth.round(decimals=4).tolist()
        [0.0174, 0.0905]
    """
    people = balanced_members(orientation, conviction, temperature=0).cold
    K, share, rate = broadcast(
        K=as_real("K", K, above=0),
        share=as_real("share", share, at_least=0, at_most=1),
        rate=as_real("rate", rate, above=0),
    )
    K, share, rate = (each.to(people.rho) for each in (K, share, rate))
    common_shape({"K, share and rate": K.shape, "the population": people.batch_shape})

    # The unknown is the logarithm of λ + ε, which resolves the root however small ε is.
    def excess(log_sum: Tensor) -> Tensor:
        """Against a change at the rate λ, the anchors hold as fixed ones with `firmness` times ρ would."""
        firmness = 1 - rate * share / log_sum.exp()
        return firmness * dispersion_root(people, K / firmness) - (log_sum.exp() - rate)

    limp = (rate * share).detach().clamp(min=torch.finfo(K.dtype).tiny).log()  # they do not hold at all
    log_sum = root(excess, positive=limp, negative=(K + rate).detach().log())
    is_solved = excess(log_sum).abs() <= people.rounding * (K + rate + people.least_conviction())
    growth = torch.where(is_solved, log_sum.exp() - rate, math.nan)
    growth = torch.where(
        ~is_solved & (share == 0), dispersion_root(people, K), growth
    )  # which may be below −ε
    if growth.isnan().any():
        warn("The dispersion relation has no root at some K: z decays there with no rate of its own.")
    return growth
