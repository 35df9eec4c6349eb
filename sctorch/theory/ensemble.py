"""The averages over ρ and φ that the theory needs, from two distributions or from a population."""

import math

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


class Ensemble:
    """Convictions with their weights, and the harmonics of φ at each of them.

    Attributes:
        source: The distribution of φ, or a population.
        conviction: The distribution of ρ, which is then independent of φ; or None for a population.
        rho: The agents' convictions, or the nodes of a quadrature, `[*batch, n]`.
        weight: Their weights `[*batch, n]`, which sum to 1.
        rounding: The size below which an average of order 1 counts as 0.
    """

    def __init__(self, source: Orientation | Population, conviction: Conviction | None) -> None:
        if isinstance(source, Population) and conviction is None and _is_one_quadrature(source):
            source, conviction = source.limit_of[0]  # its nodes would give a diverging moment a finite value
        self.source = source
        self.conviction = conviction

        if isinstance(source, Orientation) and conviction is not None:
            batch_of(source, conviction)  # refuses batches that do not broadcast
            rho, weight = conviction.fine_rule()
        elif isinstance(source, Population) and conviction is None:
            rho = source.rho
            weight = source.weight
            _warn_of_hidden_divergence(source)
        else:
            raise InputError("Give an orientation and a conviction, or a population alone, and K by name.")

        # A conviction that nobody holds is moved out of the way: it must not be the least, nor give 0/0.
        above_all = rho.detach().amax(-1, keepdim=True) + 1
        self.rho = torch.where(weight > 0, rho, above_all)
        self.weight = weight
        self.rounding = _ROUNDING_IN_FLOAT64 if rho.dtype == torch.float64 else _ROUNDING_IN_FLOAT32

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


def _warn_of_hidden_divergence(population: Population) -> None:
    # E[1/ρ³] is the highest inverse moment that the theory uses, and so the first to diverge.
    if any(conviction.moment(-3).isinf().any() for _, conviction in population.limit_of):
        warn("A quadrature stands for convictions whose inverse moments diverge, and cannot show it.")


def warn_of_imbalance(z: Tensor) -> None:
    """Warn unless z, the order parameter at the start, is 0 for every member."""
    r = z.detach().abs().max().item()
    if r > BALANCED_BELOW:
        warn(
            f"The population is not balanced: r = {r:.3g} at the start. The theory describes a sharp "
            "transition only where that is near 0."
        )


def nan_where(undefined: Tensor, values: Tensor, why: str) -> Tensor:
    """`values`, with NaN and a warning where they do not exist."""
    if undefined.any():
        warn(why)
    return torch.where(undefined, math.nan, values)
