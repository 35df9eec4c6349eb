"""The classes of agents who move as one in some model.

They are found once, when the model is made, and its population carries them. So they stay the same in every
copy that a solver makes, be it for some members of the batch or for other values of a parameter.
"""

import copy
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.modules import with_tensors
from sctorch.core.summation import spread_by_group, sum_by_group
from sctorch.population.agents import is_trainable
from sctorch.population.classes import classes_by
from sctorch.population.population import Population

_DECIMALS = 14  # of a direction, so that π and −π are one
_NUDGE = 0.1  # float32 still tells apart many thousands of nudges that are spread over this much


@dataclass(frozen=True, eq=False)
class Partition:
    """C classes, in the order of their first agents. Where all agents differ, class n is agent n."""

    first: np.ndarray  # [C]: the first agent of each class
    label: np.ndarray  # [N]: each agent's class
    _labels: dict[torch.device, Tensor] = field(default_factory=dict, repr=False)

    @classmethod
    def of_each(cls, n_agents: int) -> "Partition":
        """Each agent is a class."""
        agents = np.arange(n_agents)
        return cls(agents, agents)

    @classmethod
    def by(cls, traits: np.ndarray) -> "Partition":
        """The agents who agree in every row of `traits` `[rows, N]`."""
        classes = classes_by(*traits)
        order = np.argsort(classes.first)
        return cls(classes.first[order], np.argsort(order)[classes.label])

    def __len__(self) -> int:
        return len(self.first)

    @property
    def merges(self) -> bool:
        """Whether some class has several agents."""
        return len(self.first) < len(self.label)

    def label_on(self, device: torch.device) -> Tensor:
        """Always the same tensor, since sums are planned once for each."""
        if device not in self._labels:
            self._labels[device] = torch.as_tensor(self.label, device=device)
        return self._labels[device]

    def totals(self, values: Tensor) -> Tensor:
        """The sums `[..., C]` of `values` `[..., N]`."""
        return sum_by_group(values, self.label_on(values.device)) if self.merges else values

    def means(self, values: Tensor, weight: Tensor) -> Tensor:
        """The weighted means `[..., C]` of `values` `[..., N]`. A weightless class has the plain mean."""
        if not self.merges:
            return values
        weight = weight + torch.finfo(weight.dtype).eps ** 2
        return self.totals(weight * values) / self.totals(weight)

    def spread(self, values: Tensor) -> Tensor:
        """Each agent's `[..., N]` entry of `values` `[..., C]`."""
        return spread_by_group(values, self.label_on(values.device)) if self.merges else values

    def firsts(self, values: Tensor) -> Tensor:
        """The entries `[..., C]` of `values` `[..., N]` for the first agent of each class."""
        if not self.merges:
            return values
        return values.index_select(-1, torch.as_tensor(self.first, device=values.device))

    @torch.no_grad()
    def is_split_by(self, values: Tensor) -> bool:
        """Whether the agents of some class differ in `values` `[..., N]` by more than rounding."""
        if not self.merges:
            return False
        gaps = (values - self.spread(self.firsts(values))).abs()
        half_the_digits = torch.finfo(values.dtype).eps ** 0.5
        return bool(gaps.max() > half_the_digits * values.abs().max())


def traits_of(population: Population) -> np.ndarray:
    """`[rows, N]`: agents who agree in these are alike in every member, and stay so as they are trained."""
    variants = [population]
    if is_trainable(population):
        variants.append(with_tensors(population, _nudged))
    rows = [population.group.cpu().numpy()]
    for variant in variants:
        directions = as_array(variant.directions.mT).round(_DECIMALS)
        for numbers in as_array(variant.rho), directions:
            rows += [row for row in numbers.reshape(-1, len(population)) if np.ptp(row) > 0]
    return np.stack(rows)


def kinds_if_shuffled(population: Population, n_agents: int) -> int | None:
    """The most distinct agents in one member, among the first `n_agents`.

    It is None unless the members hold them in such different orders that the batch has twice as many classes.
    """
    rho = as_array(population.rho[..., :n_agents])
    directions = as_array(population.directions[..., :n_agents, :]).round(_DECIMALS)
    group = population.group[:n_agents].cpu().numpy()
    traits = np.stack(np.broadcast_arrays(group, rho, *np.moveaxis(directions, -1, 0)), -2)
    members = traits.reshape(-1, *traits.shape[-2:])
    most = 0
    for member in members:
        most = max(most, len(Partition.by(member)))
        if 2 * most > len(group):
            return None
    n_shared = len(Partition.by(np.concatenate(members)))
    return most if 2 * most <= n_shared else None


def _nudged(tensor: Tensor) -> Tensor:
    """A trainable tensor, with each entry moved by an amount of its own."""
    if not tensor.requires_grad:
        return tensor
    shares = torch.linspace(1, 2, tensor.numel(), dtype=tensor.dtype, device=tensor.device)
    return tensor.detach() + _NUDGE * shares.view(tensor.shape)


def with_partition(population: Population, partition: Partition) -> Population:
    """The same population, which still shares all its tensors and their conversions, with these classes."""
    other = copy.copy(population)
    other.partition = partition
    return other
