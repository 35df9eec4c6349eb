"""Agents who are alike, taken as one class that has all their weight."""

from typing import NamedTuple

import numpy as np
import torch

from sctorch.core.summation import sum_by_group
from sctorch.population.population import Population


class Classes(NamedTuple):
    first: np.ndarray  # [C]: one agent of each class
    label: np.ndarray  # [N]: each agent's class

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum `[C]` of `values` `[N]` over each class."""
        return sum_by_group(torch.tensor(values, device="cpu"), torch.from_numpy(self.label)).numpy()

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.label)


def classes_by(*keys: np.ndarray) -> Classes:
    """The sets of agents who agree in every key `[N]`, sorted by the first key, and then by the next."""
    table = np.stack(keys[::-1])  # lexsort puts its last row first
    order = np.lexsort(table)
    begins = np.r_[True, np.diff(table[:, order]).any(0)]
    label = np.empty_like(order)
    label[order] = begins.cumsum() - 1
    return Classes(order[begins], label)


def merged(population: Population) -> tuple[Population, Classes]:
    """One agent for all who share a group, a first orientation and a conviction. It takes no batch."""
    rho = population.rho.detach()
    phi = population.phi.detach()
    classes = classes_by(population.group.numpy(), phi.numpy(), rho.numpy())
    # A class of weightless agents must still have a mean.
    weight = classes.total(population.weight.detach().numpy() + torch.finfo(phi.dtype).tiny)
    first = torch.from_numpy(classes.first)
    return Population(rho[first], phi[first], weight, population.group[first]).to(phi.dtype), classes
