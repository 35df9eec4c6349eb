"""The free energy of noisy agents under global coupling, over the plane of z.

    F(z) = K|z|²/2 − T E[ln I₀(|H|/T)],   H = ρe^{iφ} + Kz

Its stationary points are the steady states for N → ∞, and its minima are the stable ones.
"""

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_real
from sctorch.core.von_mises import log_partition, responses
from sctorch.errors import InputError
from sctorch.population import Population
from sctorch.population.classes import classes_by


class Landscape:
    """F for one population, in float64 on the CPU and without gradients. K and T broadcast against any z.

    Attributes:
        anchors: The distinct ρe^{iφ}, `[n]`.
        weight: Their shares `[n]`.
    """

    def __init__(self, population: Population, K: Numeric, temperature: Numeric) -> None:
        population.require_two_topics("The theory of finite N")
        if population.batch_shape:
            raise InputError("The theory of finite N takes one population, and not a batch of them.")
        self.K = as_real("K", K).detach().cpu()
        self.T = as_real("temperature", temperature, above=0).detach().cpu()
        rho = population.rho.detach().cpu().double()
        phi = population.phi.detach().cpu().double()
        classes = classes_by(rho.numpy(), phi.numpy())
        self.anchors = torch.polar(rho, phi)[classes.first]
        self.weight = torch.from_numpy(classes.total(population.weight.detach().cpu().double().numpy()))

    def pulls(self, z: Tensor) -> Tensor:
        """H `[..., n]`."""
        return self.anchors + (self.K * z)[..., None]

    def mean(self, values: Tensor) -> Tensor:
        """Over the agents, who are on the last axis."""
        return (self.weight * values).sum(-1)

    def free_energy(self, z: Tensor) -> Tensor:
        kappa = self.pulls(z).abs() / self.T[..., None]
        return self.K * z.abs() ** 2 / 2 - self.T * self.mean(log_partition(kappa))

    def mean_opinion(self, z: Tensor) -> Tensor:
        """E[A H/|H|], which is z again in a steady state. For K > 0 it lies downhill from z."""
        H = self.pulls(z)
        across, _ = responses(H.abs(), self.T[..., None])
        return self.mean(across * H)

    def susceptibility(self, z: Tensor) -> Tensor:
        """χ = E[χ⊥(I − nnᵀ) + χ∥ nnᵀ] `[..., 2, 2]`, where n is the direction of H."""
        H = self.pulls(z)
        across, along = responses(H.abs(), self.T[..., None])
        half_trace = self.mean(along + across) / 2
        rest = self.mean((along - across) * H.sgn() ** 2) / 2
        entries = [half_trace + rest.real, rest.imag, rest.imag, half_trace - rest.real]
        return torch.stack(entries, -1).unflatten(-1, (2, 2))

    def stiffness(self, z: Tensor) -> Tensor:
        """I − Kχ `[..., 2, 2]`, which is the curvature of F over K."""
        chi = self.susceptibility(z)
        return torch.eye(2, dtype=chi.dtype, device="cpu") - self.K[..., None, None] * chi
