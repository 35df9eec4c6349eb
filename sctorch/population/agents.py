"""The sources of a population's numbers. To call one gives the ρ, headings and weights of its agents.

On two topics a heading is the angle φ, `[..., N]`. On more it is the unit vector n, `[..., N, D]`, and the
source says how many `topics` it has.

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
from sctorch.errors import InputError

if TYPE_CHECKING:
    from sctorch.population.population import Population

# ρ, the headings and the weights in any unit, which broadcast over the agents. Weights of None are equal.
AgentNumbers = tuple[Tensor, Tensor, Tensor | None]

# The attributes that lead from one source to another. They mean nothing to a user.
_INNER_NAMES = ("parts.", "whole.", "_agents.")


class GivenAgents(nn.Module):
    """Agents given by their own numbers."""

    rho: Tensor
    weight: Tensor | None
    topics = 2

    def __init__(self, rho: Tensor, heading: Tensor, weight: Tensor | None, topics: int = 2) -> None:
        super().__init__()
        self.topics = topics
        store(self, "rho", rho)
        store(self, self._heading_name, heading)
        if weight is None:
            self.register_buffer("weight", None)
        else:
            store(self, "weight", weight)

    def forward(self) -> AgentNumbers:
        return self.rho, getattr(self, self._heading_name), self.weight

    @property
    def _heading_name(self) -> str:
        return "phi" if self.topics == 2 else "directions"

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


class VectorAgents(nn.Module):
    """Agents given by their opinions ρn on any number of topics."""

    opinions: Tensor
    weight: Tensor

    def __init__(self, opinions: Tensor, weight: Tensor) -> None:
        super().__init__()
        self.topics = opinions.shape[-1]
        store(self, "opinions", opinions)
        store(self, "weight", weight)

    def forward(self) -> AgentNumbers:
        opinions = self.opinions
        if self.topics == 2:
            x, y = opinions.unbind(-1)
            return torch.hypot(x, y), torch.atan2(y, x), self.weight
        rho = torch.linalg.vector_norm(opinions, dim=-1, keepdim=True)
        is_neutral = rho == 0  # such an agent starts along the first topic, as atan2(0, 0) = 0 has it for two
        first_topic = torch.arange(self.topics, device=opinions.device) == 0
        directions = opinions / rho.masked_fill(is_neutral, 1) + (is_neutral & first_topic)
        return rho[..., 0], directions, self.weight


class JoinedAgents(nn.Module):
    """The agents of several populations, one after another."""

    shares: Tensor

    def __init__(self, populations: Sequence["Population"], shares: Tensor) -> None:
        super().__init__()
        counts = sorted({part.topics for part in populations})
        if len(counts) > 1:
            raise InputError(
                f"These populations have {' and '.join(map(str, counts))} topics. Give all the same ones."
            )
        self.parts = nn.ModuleList(populations)
        if not isinstance(shares, nn.Parameter):
            shares = shares.to(populations[0].rho)
        store(self, "shares", shares)

    @property
    def topics(self) -> int:
        return topics_of(self.parts[0])

    def forward(self) -> AgentNumbers:
        parts = cast("Sequence[Population]", self.parts)
        shares = self.shares.split(1, -1)
        rho = _end_to_end([part.rho for part in parts])
        heading = _end_to_end([part.headings() for part in parts], -1 if self.topics == 2 else -2)
        weight = _end_to_end([share * part.weight for part, share in zip(parts, shares, strict=True)])
        return rho, heading, weight


def _end_to_end(pieces: list[Tensor], agent_axis: int = -1) -> Tensor:
    """Joined along the agents, with their batch axes broadcast."""
    batch = common_shape({f"part {number}": piece.shape[:agent_axis] for number, piece in enumerate(pieces)})
    return torch.cat([piece.expand(*batch, *piece.shape[agent_axis:]) for piece in pieces], agent_axis)


class ChosenAgents(nn.Module):
    """Some of the agents of a population."""

    def __init__(self, population: "Population", index: np.ndarray) -> None:
        super().__init__()
        self.whole = population
        self.index = index

    @property
    def topics(self) -> int:
        return self.whole.topics

    def forward(self) -> AgentNumbers:
        rho = self.whole.rho[..., self.index]
        weight = self.whole.weight[..., self.index]
        return rho, self.whole.headings(self.index), weight


def topics_of(agents: nn.Module) -> int:
    return getattr(agents, "topics", 2)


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
