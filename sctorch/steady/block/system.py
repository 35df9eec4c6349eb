"""The equations of an equilibrium under block coupling: z_σ = E_σ[H/|H|], two real unknowns for a group.

A system has rows, each a population with a block matrix that is linear in one parameter. A point is
y = (Re z₁, Im z₁, …, s), where s is the parameter in units that make its effect on the field about 1.
Everything works on many points at once.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from sctorch.core.arguments import as_array
from sctorch.coupling.linear import blocks_of
from sctorch.models import Model
from sctorch.population import Population
from sctorch.population.classes import classes_by
from sctorch.steady.block import kernel

MOST_GROUPS = 32
_FAINTEST = 1e-14  # stands for a conviction of 0, so that such an agent keeps its φ where it hears nothing
_THREADS_FROM = 10**6  # agents × points


@dataclass(frozen=True)
class Row:
    """A population, and its block matrix, `[G, G]` or `[1, 1]`, at each end of the parameter's range."""

    population: Population
    first: np.ndarray
    last: np.ndarray


class Local(NamedTuple):
    residual: np.ndarray  # [P, 2G]: E[H/|H|] − z
    jacobian: np.ndarray  # [P, 2G, 2G + 1]: its derivative in y
    closeness: np.ndarray  # [P]: the largest |social field|/|H|, which diverges where an agent's H is 0


@torch.no_grad()
def matrix_of(model: Model) -> np.ndarray | None:
    """The block matrix of a model that follows the built-in equations."""
    matrix = blocks_of(model.coupling, model.population) if model.fitting_kernel() else None
    return None if matrix is None else as_array(matrix)


def anchors_of(population: Population) -> np.ndarray:
    rho = as_array(population.rho)
    return np.maximum(rho, _FAINTEST * (rho.max() or 1)) * np.exp(1j * as_array(population.phi))


class Classes(NamedTuple):
    """A population's distinct agents, in the order of their groups."""

    anchor: np.ndarray
    weight: np.ndarray
    group: np.ndarray
    crowded: np.ndarray  # whether a class stands for several agents

    @classmethod
    def of(cls, population: Population, merged: np.ndarray) -> "Classes":
        anchor = anchors_of(population)
        group = merged[population.group.cpu().numpy()]
        rho = abs(anchor)
        # Rounded, so that agents who differ only by rounding, or by a whole turn, are one.
        classes = classes_by(
            group, np.log(rho).round(13), (anchor.imag / rho).round(14), (anchor.real / rho).round(14)
        )
        weight = classes.total(as_array(population.weight))
        return cls(anchor[classes.first], weight / weight.sum(), group[classes.first], classes.sizes > 1)

    def typical_conviction(self) -> float:
        """The median among those who have any."""
        rho = abs(self.anchor)
        weight = (self.weight + 1e-300) * (rho > 2 * _FAINTEST * rho.max())
        return float(np.quantile(rho, 0.5, weights=weight, method="inverted_cdf"))

    def is_isotropic(self) -> bool:
        """Whether each group looks the same from 32 or more directions, as a uniform quadrature does."""
        turn, terms = self.anchor / abs(self.anchor), self.weight + 0j
        for _ in range(31):
            terms = terms * turn
            for weighted in terms, terms * abs(self.anchor) / abs(self.anchor).max():
                if (
                    abs(np.add.reduceat(weighted, np.flatnonzero(np.diff(self.group, prepend=-1)))).max()
                    > 1e-12
                ):
                    return False
        return True


class System:
    def __init__(self, rows: Sequence[Row], low: float = 0.0, high: float = 0.0) -> None:
        self.rows = rows
        matrices = np.broadcast_arrays(*(end for row in rows for end in (row.first, row.last)))
        ends = np.reshape(matrices, (len(rows), 2, *matrices[0].shape))
        # Groups that hear and are heard alike, as all are under global coupling, count as one.
        traits = np.concatenate([ends, ends.swapaxes(2, 3)]).transpose(2, 0, 1, 3).reshape(ends.shape[2], -1)
        _, kept, merged = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self.merged = np.broadcast_to(merged, len(rows[0].population.group_names)).copy()
        ends, self.groups = ends[..., kept[:, None], kept], len(kept)

        places = {id(row.population): row.population for row in rows}
        self.classes = [Classes.of(population, self.merged) for population in places.values()]
        numbers = {key: number for number, key in enumerate(places)}
        self.population = np.array([numbers[id(row.population)] for row in rows])
        shares = np.array([np.bincount(each.group, each.weight, self.groups) for each in self.classes])
        self.shares = shares[self.population]
        self.isotropic = np.array([each.is_isotropic() for each in self.classes])[self.population]
        self._pack(shares)

        change = (ends[:, 1] - ends[:, 0]) / ((high - low) or 1)
        conviction = np.median([each.typical_conviction() for each in self.classes])
        effect = (abs(change) * self.shares[:, None]).sum(-1).max()
        self.unit = float(conviction / effect) if effect and conviction > 1e3 * _FAINTEST else 1.0
        self.low, self.high = low / self.unit, high / self.unit
        self._matrix = ends[:, 0] - low * change, change * self.unit
        self._heard = [np.ascontiguousarray(part * self.shares[:, None]) for part in self._matrix]
        self.negative = bool((ends < 0).any())
        samples = (ends[:, 0] * (1 - u) + ends[:, 1] * u for u in (0, 0.4, 1))
        self.has_energy = np.all([[balance(matrix) is not None for matrix in each] for each in samples], 0)

    def _pack(self, shares: np.ndarray) -> None:
        """Lay out `[population, 3, n]` for the kernel. A group is padded with weightless copies."""
        sizes = np.max([np.bincount(each.group, minlength=self.groups) for each in self.classes], 0)
        self.edges = np.r_[0, sizes.cumsum()].astype(np.uint64)
        self._agents = np.zeros((len(self.classes), 3, sizes.sum()))
        for table, each, totals in zip(self._agents, self.classes, shares, strict=True):
            for group, part in enumerate(np.split(table, self.edges[1:-1].astype(int), axis=1)):
                anchor, weight = each.anchor[each.group == group], each.weight[each.group == group]
                part[0], part[1] = np.resize(anchor.real, sizes[group]), np.resize(anchor.imag, sizes[group])
                part[2, : len(weight)] = weight / totals[group] if totals[group] else 1 / len(weight)

    @cached_property
    def rounding(self) -> float:
        """The residual that rounding alone leaves."""
        return 2e-15 * (1 + self._agents.shape[-1] ** 0.5 / 10)

    def linearise(self, y: np.ndarray, row: np.ndarray) -> Local:
        count, size = len(y), 2 * self.groups
        local = Local(np.empty((count, size)), np.empty((count, size, size + 1)), np.empty(count))
        arrays = (np.ascontiguousarray(y), np.ascontiguousarray(row), *local)

        def work(part: slice) -> None:
            kernel.linearise(
                self._agents,
                self.edges,
                self.population,
                self.isotropic,
                *self._heard,
                *(a[part] for a in arrays),
            )

        threads = min(torch.get_num_threads(), count) if count * self._agents.shape[-1] > _THREADS_FROM else 1
        if threads == 1:
            work(slice(None))
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(
                    pool.map(
                        work,
                        (slice(count * i // threads, count * (i + 1) // threads) for i in range(threads)),
                    )
                )
        return local

    def unmoved(self, row: np.ndarray) -> np.ndarray:
        """The points at which every agent is at its φ, at the low end of the range."""
        y = np.zeros((len(row), 2 * self.groups + 1))
        return np.c_[self.linearise(y, row).residual, np.full(len(row), self.low)]

    def upright(self, y: np.ndarray, row: np.ndarray) -> np.ndarray:
        """An isotropic row has rings of states. This turns each to the member whose leading z is positive."""
        z, turned = own_orders(y), self.isotropic[row]
        leading = z[np.arange(len(z)), (abs(z) > 1e-7).argmax(-1)]
        z[turned] *= np.exp(-1j * np.angle(leading[turned, None]))
        return np.c_[z.view(float), y[:, -1]]

    def matrix(self, y: np.ndarray, row: int) -> np.ndarray:
        return self._matrix[0][row] + y[-1] * self._matrix[1][row]

    def field(self, y: np.ndarray, row: int) -> np.ndarray:
        """The social field on each group, at one point."""
        return self.matrix(y, row) @ (self.shares[row] * own_orders(y))

    def pulls(self, y: np.ndarray, row: int) -> tuple[Classes, np.ndarray]:
        """The classes, and the H of each, at one point."""
        classes = self.classes[self.population[row]]
        return classes, classes.anchor + self.field(y, row)[classes.group]

    def order(self, y: np.ndarray, row: np.ndarray | int) -> np.ndarray:
        """The whole population's z."""
        return (self.shares[row] * own_orders(y)).sum(-1)

    def phasors(self, y: np.ndarray, row: int) -> np.ndarray:
        """H/|H| for each of the population's own agents, at one point."""
        population = self.rows[row].population
        H = anchors_of(population) + self.field(y, row)[self.merged][population.group.cpu().numpy()]
        return H / abs(H)

    def group_orders(self, y: np.ndarray, row: int) -> np.ndarray:
        """z `[P, groups]` for the population's own groups."""
        if self.groups == len(self.merged):
            return own_orders(y)[:, self.merged]
        population = self.rows[row].population
        group, weight = population.group.cpu().numpy(), as_array(population.weight)
        sums = np.zeros((len(y), len(self.merged)), complex)
        for total, point in zip(sums, y, strict=True):
            np.add.at(total, group, weight * self.phasors(point, row))
        return sums / np.bincount(group, weight)

    def energy(self, y: np.ndarray, row: int) -> float | None:
        """V = ½ Σ d M S·S − Σ d w |H|, with S = W z and the factors d that make d M symmetric."""
        if (factors := balance(self.matrix(y, row))) is None:
            return None
        factors = factors / (factors @ self.shares[row])
        (classes, H), sums = self.pulls(y, row), self.shares[row] * own_orders(y)
        social = (factors * sums.conj() * self.field(y, row)).sum().real / 2
        return float(social - (factors[classes.group] * classes.weight) @ abs(H))


def own_orders(y: np.ndarray) -> np.ndarray:
    """The z of each of the system's groups."""
    return y[..., 0:-1:2] + 1j * y[..., 1::2]


def balance(matrix: np.ndarray) -> np.ndarray | None:
    """Factors d > 0 with d_σ M[σ, τ] = d_τ M[τ, σ]. Where they exist, the flow descends an energy."""
    if np.allclose(matrix, matrix.T, rtol=1e-12, atol=0):
        return np.ones(len(matrix))
    if (np.sign(matrix) != np.sign(matrix.T)).any():
        return None
    linked = matrix != 0
    ratios = np.log(np.where(linked, matrix.T, 1) / np.where(linked, matrix, 1))
    factors = np.exp(np.linalg.lstsq(np.diag(linked.sum(1)) - linked, ratios.sum(1))[0])
    scaled = factors[:, None] * matrix
    return factors if np.allclose(scaled, scaled.T, rtol=1e-10, atol=0) else None
