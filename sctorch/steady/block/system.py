"""The equations of an equilibrium under block coupling: z_σ = E_σ[A H/|H|], two real unknowns for a group.

A system holds one or more families of models, such as the rows of a phase diagram. Each is a population with
a real block matrix and a temperature, which are linear in one parameter. Without noise, A is 1.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from sctorch.core.arguments import as_array
from sctorch.coupling.linear import blocks_of
from sctorch.models import Model
from sctorch.population import Population
from sctorch.steady.block import kernel
from sctorch.steady.block.distinct_agents import DistinctAgents, anchors_of
from sctorch.steady.block.mean_fields import MeanFields, group_z, natural_unit
from sctorch.steady.block.stability import AgentsJacobian, Part
from sctorch.steady.block.symmetry import merge_alike_groups, symmetrising_factors
from sctorch.steady.equations import Linearisation
from sctorch.steady.noise.relaxation import relaxation
from sctorch.steady.noise.rest import coldest, depths, has_resting_law, resting_temperature
from sctorch.steady.noise.tables import response_table
from sctorch.steady.renamed import Renamed

_THREADS_FROM = 10**6  # agents × points; less work does not repay starting them


@dataclass(frozen=True)
class Family:
    """A population, with its block matrix, `[G, G]` or `[1, 1]`, and its T at each end of a range."""

    population: Population
    first: np.ndarray
    last: np.ndarray
    first_T: float = 0.0
    last_T: float = 0.0

    def held_at(self, u: float) -> "Family":
        """The one model that lies this fraction of the way along, in which nothing depends on s."""
        matrix = (1 - u) * self.first + u * self.last
        T = (1 - u) * self.first_T + u * self.last_T
        return replace(self, first=matrix, last=matrix, first_T=T, last_T=T)


@torch.no_grad()
def family_of(model: Model) -> Family | None:
    """That of one model which follows the built-in equations on two topics, if it has a block matrix."""
    is_planar = has_resting_law(model) and model.population.topics == 2
    blocks = blocks_of(model.coupling, model.population) if is_planar else None
    if blocks is None:
        return None
    matrix = as_array(blocks)
    T = float(resting_temperature(model))
    return Family(model.population, matrix, matrix, T, T)


class System(MeanFields, Renamed):
    """The equations of some families, as their parameter goes from `low` to `high`.

    Attributes:
        n_groups: G, once groups that hear and are heard alike have been merged.
        merged_group: For each of a population's own groups, the one of those G that it counts as.
        distinct_agents: Those of each population. Families may share a population.
        population_index: `[family]`, its place in `distinct_agents`.
        shares: `[family, G]`, each group's weight W.
        isotropic: `[family]`, whether the population favours no direction.
    """

    _former_names = {
        "rows": "families",
        "groups": "n_groups",
        "merged": "merged_group",
        "classes": "distinct_agents",
        "population": "population_index",
        "edges": "_group_edges",
    }

    def __init__(self, families: Sequence[Family], low: float = 0.0, high: float = 0.0) -> None:
        self.families = families
        ends, merged_group = merge_alike_groups(_matrices_at_ends(families))
        n_own_groups = len(families[0].population.group_names)
        self.merged_group = np.broadcast_to(merged_group, n_own_groups).copy()
        self.n_groups = ends.shape[-1]
        self.is_noisy = all(family.first_T > 0 for family in families)
        self._take_populations()

        first = ends[:, 0]
        slope = (ends[:, 1] - first) / ((high - low) or 1)
        self.unit = self._natural_unit(slope, (high - low) or 1)
        self.low = low / self.unit
        self.high = high / self.unit
        # Each is a pair: the value at s = 0, and the change with s. A group hears M W z.
        self._matrix = (first - low * slope, slope * self.unit)
        self._heard = [np.ascontiguousarray(part * self.shares[:, None]) for part in self._matrix]

        self.negative = bool((ends < 0).any())
        self.has_energy = np.array([_has_energy_between(*own_ends) for own_ends in ends])

    def _take_populations(self) -> None:
        """Prepare each population once, however many families share it."""
        populations = {id(family.population): family.population for family in self.families}
        places = {key: place for place, key in enumerate(populations)}
        self.population_index = np.array([places[id(family.population)] for family in self.families])
        self.distinct_agents = [
            DistinctAgents.of(each, self.merged_group, self.is_noisy) for each in populations.values()
        ]

        shares = np.array(
            [np.bincount(each.group, each.weight, self.n_groups) for each in self.distinct_agents]
        )
        isotropic = np.array([each.is_isotropic() for each in self.distinct_agents])
        self.shares = shares[self.population_index]
        self.isotropic = isotropic[self.population_index]
        self._agents, self._group_edges = _laid_out(self.distinct_agents, shares)

    def _natural_unit(self, slope: np.ndarray, width: float) -> float:
        """The change of the parameter that can change the social field, or T, by a typical conviction."""
        conviction = np.median([each.typical_conviction() for each in self.distinct_agents])
        effect = (abs(slope) * self.shares[:, None]).sum(-1).max()
        first_T, last_T = self._temperatures_at_ends().T
        return natural_unit(
            conviction, np.median(first_T + last_T) / 2, effect + abs(last_T - first_T).max() / width
        )

    def _temperatures_at_ends(self) -> np.ndarray:
        return np.array([(family.first_T, family.last_T) for family in self.families], float)

    @cached_property
    def _temperatures(self) -> np.ndarray:
        """For each family: T at s = 0, its change with s, and its floor."""
        ends = self._temperatures_at_ends()
        warming = (ends[:, 1] - ends[:, 0]) / ((self.high - self.low) or 1)
        return np.column_stack([ends[:, 0] - self.low * warming, warming, list(map(coldest, ends))])

    @cached_property
    def rounding(self) -> float:
        """The residual that rounding alone leaves. It grows as the root of the number of terms in a mean."""
        n_agents = self._agents.shape[-1]
        return 2e-15 * (1 + n_agents**0.5 / 10)

    def linearise(self, y: np.ndarray, family: np.ndarray) -> Linearisation:
        """The equations and their derivatives at each point. This is the one pass over the agents."""
        n_points = len(y)
        n_unknowns = 2 * self.n_groups
        linear = Linearisation(
            residual=np.empty((n_points, n_unknowns)),
            jacobian=np.empty((n_points, n_unknowns, n_unknowns + 1)),
            closeness=np.empty(n_points),
        )
        agents = (self._agents, self._group_edges, self.population_index, self.isotropic)
        shared = (*agents, *self._heard, self._temperatures, response_table())
        by_point = (np.ascontiguousarray(y), np.ascontiguousarray(family), *linear)

        def fill(part: slice) -> None:
            kernel.linearise(*shared, *(array[part] for array in by_point))

        n_threads = 1
        if n_points * self._agents.shape[-1] > _THREADS_FROM:
            n_threads = min(torch.get_num_threads(), n_points)
        if n_threads == 1:
            fill(slice(None))
        else:
            edges = [n_points * i // n_threads for i in range(n_threads + 1)]
            with ThreadPoolExecutor(n_threads) as pool:
                list(pool.map(fill, map(slice, edges, edges[1:])))
        return linear

    def matrix(self, y: np.ndarray, family: int) -> np.ndarray:
        """The block matrix M, at one point."""
        base, slope = self._matrix
        return base[family] + y[-1] * slope[family]

    def temperature(self, y: np.ndarray, family: int) -> float:
        base, warming, floor = self._temperatures[family]
        return float(max(base + y[-1] * warming, floor))

    def field(self, y: np.ndarray, family: int) -> np.ndarray:
        """The social field on each group, M W z, at one point."""
        return self.matrix(y, family) @ (self.shares[family] * group_z(y))

    def _distinct_pulls(self, y: np.ndarray, family: int) -> tuple[DistinctAgents, np.ndarray]:
        """The distinct agents, and the H of each, at one point."""
        agents = self.distinct_agents[self.population_index[family]]
        return agents, agents.anchor + self.field(y, family)[agents.group]

    def agents_jacobian(self, y: np.ndarray, family: int, tolerance: float = 0.0) -> AgentsJacobian:
        agents, H = self._distinct_pulls(y, family)
        modes = relaxation(H, self.temperature(y, family), tolerance)
        shifts = np.sqrt(agents.weight)[modes.owner, None] * modes.shift
        members = [agents.group[modes.owner] == group for group in range(self.n_groups)]
        return AgentsJacobian(
            parts=[Part(modes.rate[own], shifts[own], shifts[own]) for own in members],
            matrix=np.kron(self.matrix(y, family), np.eye(2)),
            parting_rate=modes.parting_rate(agents.stands_for_several),
        )

    def order(self, y: np.ndarray, family: np.ndarray | int) -> np.ndarray:
        return (self.shares[family] * group_z(y)).sum(-1)

    def pulls(self, y: np.ndarray, family: int) -> np.ndarray:
        population = self.families[family].population
        group = self.merged_group[population.group.cpu().numpy()]
        return anchors_of(population, self.is_noisy) + self.field(y, family)[group]

    def group_orders(self, y: np.ndarray, family: int) -> np.ndarray:
        n_own_groups = len(self.merged_group)
        if self.n_groups == n_own_groups:
            return group_z(y)[:, self.merged_group]
        # Groups that were merged share a field, but each has its own z.
        population = self.families[family].population
        group = population.group.cpu().numpy()
        weight = as_array(population.weight)
        sums = np.zeros((len(y), n_own_groups), complex)
        for total, point in zip(sums, y, strict=True):
            np.add.at(total, group, weight * self.phasors(point, family))
        return sums / np.bincount(group, weight)

    def energy(self, y: np.ndarray, family: int) -> float | None:
        """V = ½ Σ d M S·S − Σ d w |H|, with S = W z and the factors d that make d M symmetric.

        With noise it is the free energy, which has T ln I₀(κ) in the place of |H|.
        """
        factors = symmetrising_factors(self.matrix(y, family))
        if factors is None:
            return None
        factors = factors / (factors @ self.shares[family])
        agents, H = self._distinct_pulls(y, family)
        sums = self.shares[family] * group_z(y)
        social = (factors * sums.conj() * self.field(y, family)).sum().real / 2
        depth = depths(H, self.temperature(y, family))
        return float(social - (factors[agents.group] * agents.weight) @ depth)


def _matrices_at_ends(families: Sequence[Family]) -> np.ndarray:
    """`[family, first or last, G, G]`."""
    matrices = np.broadcast_arrays(*(end for family in families for end in (family.first, family.last)))
    return np.reshape(matrices, (len(families), 2, *matrices[0].shape))


def _has_energy_between(first: np.ndarray, last: np.ndarray) -> bool:
    """Each end may have factors of its own that serve nowhere else, so a place between them is tried too."""
    matrices = (first * (1 - u) + last * u for u in (0, 0.4, 1))
    return all(symmetrising_factors(matrix) is not None for matrix in matrices)


def _laid_out(populations: list[DistinctAgents], shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's table `[population, 3, n]`, and the columns `[G + 1]` at which the groups begin and end.

    Its three rows are Re a, Im a and the weight within the group. A group has the same columns in every
    population, and is padded to them with weightless copies of its agents.
    """
    n_groups = shares.shape[1]
    sizes = np.max([np.bincount(agents.group, minlength=n_groups) for agents in populations], 0)
    edges = np.concatenate([[0], sizes.cumsum()])
    table = np.zeros((len(populations), 3, sizes.sum()))
    for index, agents in enumerate(populations):
        for group in range(n_groups):
            anchor = agents.anchor[agents.group == group]
            weight = agents.weight[agents.group == group]
            columns = table[index, :, edges[group] : edges[group + 1]]
            columns[0] = np.resize(anchor.real, sizes[group])
            columns[1] = np.resize(anchor.imag, sizes[group])
            if shares[index, group]:
                columns[2, : len(weight)] = weight / shares[index, group]
            else:  # a weightless group must still have a mean
                columns[2, : len(weight)] = 1 / len(weight)
    return table, edges.astype(np.uint64)  # numba vectorises a loop only if its index cannot be negative


# Pickles of release 0.1 ask for these classes by their former names.
Row = Family
Classes = DistinctAgents
