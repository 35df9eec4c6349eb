"""The pairs between which ties run: the edges of a network, or every two classes of identical agents.

Both kinds say the same things. A tensor with an entry for each pair ends in their `shape`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import to_numpy
from sctorch.core.legend import Legend
from sctorch.core.topics import as_phasors, as_vectors, dot
from sctorch.coupling.linear import LinearField
from sctorch.coupling.network import Ends, NetworkCoupling
from sctorch.population import Population
from sctorch.population.partition import Partition


@dataclass(frozen=True, eq=False)
class EdgePairs:
    """`[E]`, in the order of the network's `edges`. An edge with no agent at one end carries nothing."""

    network: NetworkCoupling
    population: Population

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.network.n_edges,)

    @property
    def classes(self) -> None:
        return None

    @cached_property
    def ends(self) -> Ends:
        return self.network.ends_among(self.population)

    @property
    def order(self) -> Tensor | None:
        """The place of each edge of the agents' wiring, or None if that has them all in this order."""
        places = self.network.places_among(self.population)
        if places is None or torch.equal(places, torch.arange(*self.shape, device=places.device)):
            return None
        return places

    def agreement(self, phasors: Tensor) -> Tensor:
        """u_n · u_m. It is 1 on an edge that carries nothing, whose tie therefore stays as it began."""
        speakers = phasors.index_select(-1, self.ends.source)
        listeners = phasors.index_select(-1, self.ends.target)
        return self._on_all_edges(dot(speakers, listeners), 1)

    def weights(self) -> Tensor:
        """w_n w_m."""
        weight = self.population.weight
        products = weight.index_select(-1, self.ends.source) * weight.index_select(-1, self.ends.target)
        return self._on_all_edges(products, 0)

    def field(self, unadapted: LinearField, ties: Tensor, phasors: Tensor) -> Tensor:
        """Σ_m C_nm s_nm u_m."""
        ((K, wiring),) = unadapted.networks
        if self.ends.places is not None:
            ties = ties.index_select(-1, self.ends.places)
        # A neighbour is added at a time, which in float32 would lose much of what a hub hears.
        along_edges = (wiring.weight * ties).double() * phasors.index_select(-1, self.ends.source)
        silence = along_edges.new_zeros((*along_edges.shape[:-1], len(self.population)))
        heard = silence.index_add(-1, self.ends.target, along_edges)
        return K[..., None] * wiring.scale * heard.to(phasors.dtype)

    def legend(self) -> Legend:
        return self.network.legend(self.population)

    def _on_all_edges(self, values: Tensor, elsewhere: float) -> Tensor:
        if self.ends.places is None:
            return values
        everywhere = values.new_full((*values.shape[:-1], *self.shape), elsewhere)
        return everywhere.index_copy(-1, self.ends.places, values)


@dataclass(frozen=True, eq=False)
class ClassPairs:
    """`[C, C]`, with a row for each listener and a column for each speaker."""

    classes: Partition
    population: Population

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.classes), len(self.classes))

    def agreement(self, phasors: Tensor) -> Tensor:
        """u_n · u_m."""
        # The agents of a class are alike. But only their weighted mean has the right gradient.
        vectors = as_vectors(self.classes.means(phasors, self.population.weight))
        return vectors @ vectors.mT

    def weights(self) -> Tensor:
        """W_n W_m, where W is the weight of a class."""
        weight = self.classes.totals(self.population.weight)
        return weight[..., :, None] * weight[..., None, :]

    def field(self, unadapted: LinearField, ties: Tensor, phasors: Tensor) -> Tensor:
        """Σ_m C_nm s_nm u_m."""
        blocks = unadapted.blocks
        assert blocks is not None
        if blocks.shape[-1] > 1:
            group = self.classes.firsts(self.population.group)
            blocks = blocks[..., group[:, None], group]
        strengths = blocks * ties
        voices = self.classes.totals(self.population.weight * phasors)
        if strengths.is_complex():  # a phase lag
            heard = (strengths @ voices[..., None])[..., 0]
        else:
            heard = as_phasors(strengths @ as_vectors(voices))
        return self.classes.spread(heard)

    def legend(self) -> Legend:
        """A class goes by its first agent. What differs between the members of a batch cannot label it."""
        population = self.population
        first = self.classes.first
        labels: dict[str, Any] = {
            "id": first if population.given_ids is None else population.given_ids[first],
            "size": np.bincount(self.classes.label),
            "group": np.array(population.group_names)[to_numpy(self.classes.firsts(population.group))],
        }
        numbers = {"rho": population.rho}
        if population.topics == 2:
            numbers["phi"] = population.phi
        for name, values in numbers.items():
            if values.ndim == 1:
                labels[name] = to_numpy(values)[first]
        axes = {}
        for role in "listener", "speaker":
            axes[role] = {f"{role}_{name}": values for name, values in labels.items()}
        return Legend(axes)
