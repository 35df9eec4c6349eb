"""The sources of a population's numbers. To call one gives the ρ, φ and weights of its agents.

A population keeps a source that holds trainable parameters, and calls it at each use, so that the agents
follow an optimiser's steps. `sampling.py` has two more sources, which draw on distributions.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.core.arguments import common_shape
from sctorch.core.modules import describe, store, tensors_of
from sctorch.core.parameters import all_parameters

if TYPE_CHECKING:
    from sctorch.population.population import Population

# ρ, φ and the weights in any unit, which broadcast to [*batch, N]. Weights that are None are equal.
AgentNumbers = tuple[Tensor, Tensor, Tensor | None]

# The attributes that lead from one source to another. They mean nothing to a user.
_INNER_NAMES = ("parts.", "whole.", "_agents.")


class GivenAgents(nn.Module):
    """Agents given by their own numbers."""

    rho: Tensor
    phi: Tensor
    weight: Tensor | None

    def __init__(self, rho: Tensor, phi: Tensor, weight: Tensor | None) -> None:
        super().__init__()
        store(self, "rho", rho)
        store(self, "phi", phi)
        if weight is None:
            self.register_buffer("weight", None)
        else:
            store(self, "weight", weight)

    def forward(self) -> AgentNumbers:
        return self.rho, self.phi, self.weight

    def extra_repr(self) -> str:
        return describe(self)


class OpinionAgents(nn.Module):
    """Agents given by their two opinions, x + iy = ρe^{iφ}."""

    x: Tensor
    y: Tensor
    weight: Tensor

    def __init__(self, x: Tensor, y: Tensor, weight: Tensor) -> None:
        super().__init__()
        store(self, "x", x)
        store(self, "y", y)
        store(self, "weight", weight)

    def forward(self) -> AgentNumbers:
        return torch.hypot(self.x, self.y), torch.atan2(self.y, self.x), self.weight


class JoinedAgents(nn.Module):
    """The agents of several populations, one after another."""

    shares: Tensor

    def __init__(self, populations: Sequence["Population"], shares: Tensor) -> None:
        super().__init__()
        self.parts = nn.ModuleList(populations)
        if not isinstance(shares, nn.Parameter):
            shares = shares.to(populations[0].phi)
        store(self, "shares", shares)

    def forward(self) -> AgentNumbers:
        parts = cast("Sequence[Population]", self.parts)
        shares = self.shares.split(1, -1)
        rho = _end_to_end([part.rho for part in parts])
        phi = _end_to_end([part.phi for part in parts])
        weight = _end_to_end([share * part.weight for part, share in zip(parts, shares, strict=True)])
        return rho, phi, weight


def _end_to_end(pieces: list[Tensor]) -> Tensor:
    """Joined along the agents, with their batch axes broadcast."""
    batch = common_shape({f"part {number}": piece.shape[:-1] for number, piece in enumerate(pieces)})
    return torch.cat([piece.expand(*batch, -1) for piece in pieces], -1)


class ChosenAgents(nn.Module):
    """Some of the agents of a population."""

    def __init__(self, population: "Population", index: np.ndarray) -> None:
        super().__init__()
        self.whole = population
        self.index = index

    def forward(self) -> AgentNumbers:
        rho = self.whole.rho[..., self.index]
        phi = self.whole.phi[..., self.index]
        weight = self.whole.weight[..., self.index]
        return rho, phi, weight


def is_trainable(agents: nn.Module) -> bool:
    """Whether an optimiser or a gradient may reach any of the tensors from which these agents are made."""
    tensors = tensors_of(agents).values()
    return any(isinstance(tensor, nn.Parameter) or tensor.requires_grad for tensor in tensors)


def distribution_parameters(agents: nn.Module) -> dict[str, Tensor]:
    """Those parameters of the agents' distributions that are one number for each member, as they are now."""
    found = {}
    for name, parameter in all_parameters(agents).items():
        if parameter.event_axes:
            continue
        for inner_name in _INNER_NAMES:
            name = name.replace(inner_name, "")
        found[name] = parameter.value.detach().cpu().clone()
    return found
