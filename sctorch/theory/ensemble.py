"""The averages over ρ and φ that the theory needs, from two distributions or from a population."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from sctorch.conviction import Conviction
from sctorch.errors import InputError, warn
from sctorch.orientation import Orientation
from sctorch.population import Population, batch_of

BALANCED_BELOW = 1e-6  # |z| at the start

# An average of order 1 that is below this counts as 0. It leaves room for long sums and for quadrature.
_ROUNDING_IN_FLOAT64 = 1e6 * torch.finfo(torch.float64).eps
_ROUNDING_IN_FLOAT32 = 1e-5


class Response(NamedTuple):
    """How z follows a small field: the symmetric matrix χ, whose eigenvalues are total · (1 ± |m|)/2.

    Attributes:
        total: E[χ⊥ + χ∥], which without noise is E[1/ρ].
        m: E[(χ⊥ − χ∥) e^{2iφ}] as a fraction of that.
    """

    total: Tensor
    m: Tensor

    def critical_coupling(self) -> Tensor:
        """The inverse of the greater eigenvalue."""
        return 2 / self.total / (1 + self.m.abs())

    def axis(self) -> Tensor:
        """The direction of its eigenvector, in (0, π]."""
        return self.m.angle() / 2 + math.pi / 2


class Ensemble:
    """Convictions with their weights, and the harmonics of φ at each of them.

    Attributes:
        source: The distribution of φ, or a population.
        conviction: The distribution of ρ, which is then independent of φ; or None for a population.
        rho: The agents' convictions, or the nodes of a quadrature, `[*batch, n]`.
        weight: Their weights `[*batch, n]`, which sum to 1.
        rounding: The size below which an average of order 1 counts as 0.
        has_atoms: Whether each of `rho` is held by some share of the people, and is no node of a rule.
        batch_shape: Of the population, or of the two distributions together.
    """

    def __init__(self, source: Orientation | Population, conviction: Conviction | None) -> None:
        if isinstance(source, Population) and conviction is None and _is_one_quadrature(source):
            source, conviction = source.limit_of[0]  # its nodes would give a diverging moment a finite value
        self.source = source
        self.conviction = conviction

        if isinstance(source, Orientation) and conviction is not None:
            self.batch_shape = torch.Size(batch_of(source, conviction))
            rho, weight = conviction.fine_rule()
        elif isinstance(source, Population) and conviction is None:
            rho = source.rho
            weight = source.weight
            self.batch_shape = source.batch_shape
        else:
            raise InputError("Give an orientation and a conviction, or a population alone, and K by name.")

        # A conviction that nobody holds is moved out of the way: it must not be the least, nor give 0/0.
        above_all = rho.detach().amax(-1, keepdim=True) + 1
        self.rho = torch.where(weight > 0, rho, above_all)
        self.weight = weight
        self.rounding = _ROUNDING_IN_FLOAT64 if rho.dtype == torch.float64 else _ROUNDING_IN_FLOAT32
        self.has_atoms = conviction is None or conviction.is_discrete

    def phases(self, k: int) -> Tensor:
        """The mean of e^{ikφ} at each conviction: `[*batch, n]`, or `[*batch, 1]` if it is one for all."""
        if isinstance(self.source, Population):
            return torch.exp(1j * k * self.source.phi)
        return self.source.moment(k)[..., None]

    def inverse_moment(self, power: int) -> Tensor:
        """M = E[1/ρ^power], which may be `inf`."""
        if self.conviction is not None:
            return self.conviction.moment(-power)
        return (self.weight / self.rho**power).sum(-1)

    def harmonic(self, k: int, power: int) -> Tensor:
        """E[e^{ikφ}/ρ^power] as a fraction of E[1/ρ^power], which keeps it finite."""
        if self.conviction is not None:  # ρ cancels, and leaves only its batch axes
            return self.phases(k)[..., 0] + torch.zeros_like(self.weight[..., 0])
        floor = torch.finfo(self.rho.dtype).tiny ** 0.25  # its cube, the highest power, does not underflow
        share = self.weight / self.rho.clamp(min=floor) ** power
        return (share * self.phases(k)).sum(-1) / share.sum(-1)

    def response(self) -> Response:
        return Response(self.inverse_moment(1), self.harmonic(2, 1))

    def lag(self) -> Response:
        """By how much the response falls with the rate, at λ = 0."""
        return Response(self.inverse_moment(2), self.harmonic(2, 2))

    def warn_of_hidden_divergence(self) -> None:
        # E[1/ρ³] is the highest inverse moment that the theory uses, and so the first to diverge.
        limits = self.source.limit_of if isinstance(self.source, Population) else []
        if any(conviction.moment(-3).isinf().any() for _, conviction in limits):
            warn("A quadrature stands for convictions whose inverse moments diverge, and cannot show it.")

    def least_conviction(self) -> Tensor:
        """The lower end of the convictions, `[*batch]`."""
        least = self.rho.amin(-1)
        if self.conviction is None or self.conviction.is_discrete:
            return least
        # The nodes of a quadrature stop short of the end.
        end = self.conviction.quantile(self.rho.new_zeros(1))[..., 0]
        return torch.minimum(least, end.nan_to_num(math.inf)).detach()


def _is_one_quadrature(population: Population) -> bool:
    """Whether it stands for a single pair of distributions."""
    return bool(population.limit_of) and len(population.group_names) == 1


def warn_of_imbalance(z: Tensor, when: str = "at the start") -> None:
    """Warn unless z, the order parameter with no coupling, is 0 for every member."""
    r = z.detach().abs().max().item()
    if r > BALANCED_BELOW:
        warn(
            f"The population is not balanced: r = {r:.3g} {when}. The theory describes a sharp "
            "transition only where that is near 0."
        )
