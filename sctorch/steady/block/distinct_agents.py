"""A population as the equations of an equilibrium see it: its distinct anchors, and the weight of each."""

from typing import NamedTuple

import numpy as np

from sctorch.core.arguments import as_array
from sctorch.population import Population
from sctorch.population.classes import classes_by
from sctorch.steady.matrices import TINY

# This share of the largest conviction stands for a conviction of 0, so that such an agent keeps its φ where
# it hears nothing.
FAINTEST = 1e-14

# Agents who agree to so many decimals differ only by rounding, or by a whole turn of φ, and are one.
_DECIMALS_OF_LOG_RHO = 13
_DECIMALS_OF_DIRECTION = 14

# A group that looks the same from this many directions stands for a uniform circle.
_ISOTROPIC_FROM = 32
_ZERO_MOMENT = 1e-12  # what rounding leaves of a circular moment that vanishes


def anchors_of(population: Population, is_noisy: bool = False) -> np.ndarray:
    """Each agent's ρ exp(iφ), `[N]`. None is exactly 0, unless noise makes an agent forget its φ."""
    rho = as_array(population.rho)
    least = 0 if is_noisy else FAINTEST * (rho.max() or 1)
    return np.maximum(rho, least) * np.exp(1j * as_array(population.phi))


class DistinctAgents(NamedTuple):
    """One agent for each class of identical ones, in the order of their groups. Each field is `[C]`."""

    anchor: np.ndarray
    weight: np.ndarray  # they add up to 1
    group: np.ndarray
    stands_for_several: np.ndarray

    @classmethod
    def of(cls, population: Population, merged_group: np.ndarray, is_noisy: bool = False) -> "DistinctAgents":
        """`merged_group` gives, for each of the population's own groups, the group that it counts as."""
        anchor = anchors_of(population)
        rho = abs(anchor)
        group = merged_group[population.group.cpu().numpy()]
        classes = classes_by(
            group,
            np.log(rho).round(_DECIMALS_OF_LOG_RHO),
            (anchor.imag / rho).round(_DECIMALS_OF_DIRECTION),
            (anchor.real / rho).round(_DECIMALS_OF_DIRECTION),
        )
        weight = classes.total(as_array(population.weight))
        anchor = anchors_of(population, is_noisy)[classes.first]
        return cls(anchor, weight / weight.sum(), group[classes.first], classes.sizes > 1)

    def typical_conviction(self) -> float:
        """The median among those who have any, which a few immovable agents cannot shift."""
        rho = abs(self.anchor)
        if not rho.any():
            return 0.0
        has_conviction = rho > 2 * FAINTEST * rho.max()
        weight = (self.weight + 1e-300) * has_conviction  # the weights must not all be 0
        return float(np.quantile(rho, 0.5, weights=weight, method="inverted_cdf"))

    def is_isotropic(self) -> bool:
        """Whether each group looks the same from 32 or more directions, as a uniform quadrature does.

        Its moments E[exp(ikφ)] and E[ρ exp(ikφ)] then vanish for every k from 1 to 31.
        """
        rho = np.maximum(abs(self.anchor), TINY)
        direction = self.anchor / rho  # which is 0 for an agent who has none
        group_starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        terms = self.weight + 0j
        for _ in range(1, _ISOTROPIC_FROM):
            terms = terms * direction
            for weighted in (terms, terms * rho / rho.max()):
                moments = np.add.reduceat(weighted, group_starts)
                if abs(moments).max() > _ZERO_MOMENT:
                    return False
        return True
