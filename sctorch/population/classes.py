"""Agents who are alike, taken as one class that has all their weight."""

from typing import NamedTuple

import numpy as np
import torch

from sctorch.core.summation import sum_by_group
from sctorch.population.agents import GivenAgents
from sctorch.population.population import Population


class Classes(NamedTuple):
    """A division of N agents into C classes."""

    first: np.ndarray  # [C]: one agent of each class
    label: np.ndarray  # [N]: each agent's class

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum `[C]` of `values` `[N]` over each class."""
        terms = torch.tensor(values, device="cpu")
        return sum_by_group(terms, torch.from_numpy(self.label)).numpy()

    @property
    def sizes(self) -> np.ndarray:
        """The number of agents `[C]` in each class."""
        return np.bincount(self.label)


def classes_by(*keys: np.ndarray) -> Classes:
    """The sets of agents who agree in every key `[N]`, sorted by the first key, and then by the next."""
    table = np.stack(keys[::-1])  # lexsort puts its last row first
    order = np.lexsort(table)
    differs_from_last = np.diff(table[:, order]).any(0)
    begins_class = np.concatenate([[True], differs_from_last])
    label = np.empty_like(order)
    label[order] = begins_class.cumsum() - 1
    return Classes(order[begins_class], label)


def merged(population: Population) -> tuple[Population, Classes]:
    """One agent for all who share a group, a first orientation and a conviction. It takes no batch."""
    rho = population.rho.detach()
    headings = population.headings().detach()
    components = headings.reshape(len(population), -1).T.numpy()
    classes = classes_by(population.group.numpy(), *components, rho.numpy())
    # A class of weightless agents must still have a mean.
    weight = classes.total(population.weight.detach().numpy() + torch.finfo(rho.dtype).tiny)
    first = torch.from_numpy(classes.first)
    agents = GivenAgents(rho[first], headings[first], torch.from_numpy(weight), population.topics)
    return Population.made_by(agents, population.group[first]).to(rho.dtype), classes
