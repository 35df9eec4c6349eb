"""The averages over ρ and φ that the theory needs, from two distributions or from a population."""

import math

import torch
from torch import Tensor

from sctorch.conviction import Conviction
from sctorch.errors import InputError, warn
from sctorch.orientation import Orientation
from sctorch.population import Population, batch_of

BALANCED_BELOW = 1e-6  # |z| at the start


class Ensemble:
    """Convictions `rho` `[*batch, n]` with their `weight`, and the harmonics of φ at each of them."""

    def __init__(self, source: Orientation | Population, conviction: Conviction | None) -> None:
        if (
            isinstance(source, Population)
            and conviction is None
            and source.limit_of
            and len(source.group_names) == 1
        ):
            source, conviction = source.limit_of[0]  # its nodes would give a diverging moment a finite value
        self.source, self.conviction = source, conviction
        if isinstance(source, Orientation) and conviction is not None:
            batch_of(source, conviction)
            rho, self.weight = conviction.fine_rule()
        elif isinstance(source, Population) and conviction is None:
            rho, self.weight = source.rho, source.weight
            if any(part.moment(-3).isinf().any() for _, part in source.limit_of):
                warn("A quadrature stands for convictions whose inverse moments diverge, and cannot show it.")
        else:
            raise InputError("Give an orientation and a conviction, or a population alone, and K by name.")
        self.rho = torch.where(self.weight > 0, rho, rho.detach().amax(-1, keepdim=True) + 1)
        self.rounding = 1e6 * torch.finfo(rho.dtype).eps if rho.dtype == torch.float64 else 1e-5

    def phases(self, k: int) -> Tensor:
        """The mean of e^{ikφ} at each conviction."""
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
        if self.conviction is not None:
            return self.phases(k)[..., 0] + torch.zeros_like(self.weight[..., 0])
        share = self.weight / self.rho.clamp(min=torch.finfo(self.rho.dtype).tiny ** 0.25) ** power
        return (share * self.phases(k)).sum(-1) / share.sum(-1)

    def least_conviction(self) -> Tensor:
        least = self.rho.amin(-1)
        if self.conviction is None or self.conviction.is_discrete:
            return least
        end = self.conviction.quantile(self.rho.new_zeros(1))[..., 0]
        return torch.minimum(least, end.nan_to_num(math.inf)).detach()

    def warn_unless_balanced(self) -> "Ensemble":
        warn_of_imbalance(self.harmonic(1, 0))
        return self


def warn_of_imbalance(z: Tensor) -> None:
    if (r := z.detach().abs().max().item()) > BALANCED_BELOW:
        warn(
            f"The population is not balanced: r = {r:.3g} at the start. The theory describes a sharp "
            "transition only where that is near 0."
        )


def nan_where(undefined: Tensor, values: Tensor, why: str) -> Tensor:
    """`values`, with NaN and a warning where they do not exist."""
    if undefined.any():
        warn(why)
    return torch.where(undefined, math.nan, values)
