"""The numbers of a population's agents, and weighted sums over them."""

from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.core.arguments import normalised
from sctorch.core.modules import shallow_copy
from sctorch.core.summation import sum_by_group
from sctorch.errors import InputError
from sctorch.population.record import SurveyRecord


class WeightedAgents(nn.Module):
    """The part of `Population` that models and couplings read. Its `_agents` are one of `agents.py`."""

    topics: int = 2
    group_names: list[Any]
    survey: SurveyRecord | None = None  # internal: set if it was read from one
    _agents: nn.Module
    _size: int
    _group: Tensor
    _ids: np.ndarray | None

    # See `ready_to_average`.
    _ready_weight: Tensor | None = None
    _weights_are_equal = False

    # Its agents.

    def __len__(self) -> int:
        return self._size

    @property
    def rho(self) -> Tensor:
        """The convictions, `[..., N]`. Like `phi` and `weight`, it need not have every batch axis."""
        rho, _, _ = self._agents.forward()
        return self._along_agents(rho)

    @property
    def phi(self) -> Tensor:
        """The first orientations as angles, `[..., N]`. They exist on two topics."""
        if self.topics > 2:
            raise InputError(
                f"This needs the angles φ of two topics, and the population has {self.topics}. "
                "Use two topics, or SphereModel and the population's directions."
            )
        return self.headings()

    @property
    def directions(self) -> Tensor:
        """The first orientations as unit vectors n, `[..., N, D]`."""
        heading = self.headings()
        return heading if self.topics > 2 else torch.stack([heading.cos(), heading.sin()], -1)

    @property
    def vectors(self) -> Tensor:
        """The first opinions ρn, `[..., N, D]`."""
        return self.rho[..., None] * self.directions

    @property
    def weight(self) -> Tensor:
        """Each agent's share of the population, `[..., N]`. The shares sum to 1."""
        rho, _, weight = self._agents.forward()
        if weight is None:
            weight = rho.new_ones(())
        if weight.shape[-1:] == (len(self),):
            return normalised(weight)
        # It is 1/N, in the shape of the one weight and with its gradient.
        return self._along_agents(weight / (weight * len(self)))

    @property
    def group(self) -> Tensor:
        """Each agent's place in `group_names`, `[N]`."""
        return self._along_agents(self._group)

    @property
    def ids(self) -> np.ndarray:
        """Each agent's own name, `[N]`."""
        return np.arange(len(self)) if self._ids is None else self._ids

    def _along_agents(self, values: Tensor) -> Tensor:
        """`values` with an entry for each agent. One that all share is repeated, without copying."""
        if values.shape[-1:] == (len(self),):
            return values
        return values.expand(*values.shape[:-1], len(self))

    # Internal: its topics.

    def headings(self, index: np.ndarray | None = None) -> Tensor:
        """φ `[..., N]` on two topics, and n `[..., N, D]` on more: of all agents, or of those at `index`."""
        _, heading, _ = self._agents.forward()
        if self.topics == 2:
            heading = self._along_agents(heading)
            return heading if index is None else heading[..., index]
        heading = heading.expand(*heading.shape[:-2], len(self), self.topics)
        return heading if index is None else heading[..., index, :]

    @property
    def topic_names(self) -> list[Any]:
        """A survey's names for its questions, or else the numbers from 0."""
        names = [question.name for question in self.survey.questions] if self.survey else []
        return names if len(set(names)) == self.topics else list(range(self.topics))

    def require_two_topics(self, what: str, instead: str = "Use two topics.") -> None:
        if self.topics > 2:
            raise InputError(f"{what} is for two topics, and this population has {self.topics}. {instead}")

    # Sums over them.

    def mean(self, x: Tensor) -> Tensor:
        """Σ w x over the agents. For phasors it is the order parameter z.

        Args:
            x: A real or complex number for each agent, `[..., N]`.

        Returns:
            The weighted mean, `[...]`.

        Example:
            >>> people = sc.Population(rho=[1, 3], phi=0, weight=[3, 1])
            >>> people.mean(people.rho).item()
            1.5
        """
        if not isinstance(x, Tensor):
            x = torch.as_tensor(x, device=self.rho.device)
        ready = self._ready_weight
        if ready is not None and x.dtype is ready.dtype and x.shape[-1:] == ready.shape:
            is_plain_mean_quicker = self._weights_are_equal and x.ndim > 1
            return x.mean(-1) if is_plain_mean_quicker else x @ ready
        return (self.weight * x).sum(-1)

    def group_sums(self, x: Tensor) -> Tensor:
        """Σ w x over each group. For phasors it is W z: a group's weight times its own order parameter.

        Args:
            x: A real or complex number for each agent, `[..., N]`.

        Returns:
            The sums `[..., G]`, in the order of `group_names`. They add up to `mean(x)`.

        Example:
            >>> people = sc.Population(rho=[1, 2, 3, 4], phi=0, group=["a", "a", "b", "b"])
            >>> people.group_sums(people.rho).tolist()
            [0.75, 1.75]
        """
        if len(self.group_names) == 1:
            return self.mean(x)[..., None]
        return sum_by_group(self.weight * x, self.group)

    def group_weights(self) -> Tensor:
        """Internal: W, each group's share of the population, `[..., G]`."""
        one = self.rho.new_ones(1)
        return one if len(self.group_names) == 1 else self.group_sums(one)

    def ready_to_average(self) -> Self:
        """Internal: for a run without gradients, whose `forward` may ask for z at every stage."""
        weight = self.weight
        if weight.ndim > 1 or weight.dtype != torch.float64:  # in float32, a dot product loses too much
            return self
        other: Self = shallow_copy(self)
        other._ready_weight = weight.to(torch.complex128 if self.topics == 2 else weight.dtype).contiguous()
        other._weights_are_equal = weight.stride() == (0,)
        return other
