"""Respondents as arrays, with the design by which they were drawn."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sctorch.core.arguments import as_array
from sctorch.population import Population
from sctorch.population.classes import classes_by
from sctorch.population.record import Design
from sctorch.steady.block.distinct_agents import anchors_of


@dataclass(frozen=True)
class Kinds:
    """The A distinct anchors among N respondents."""

    anchor: np.ndarray  # [A]
    weight: np.ndarray  # [A]
    place: np.ndarray  # [N]: each respondent's, among the anchors


@dataclass(frozen=True)
class Sample:
    """N respondents.

    Attributes:
        anchor: ρ exp(iφ), `[N]`. It is 0 for someone without conviction, whose φ is no answer of theirs.
        weight: `[N]`, which sums to 1 in a whole population.
        design: None if they were drawn one by one.
    """

    anchor: np.ndarray
    weight: np.ndarray
    design: Design | None = None

    @classmethod
    def of(cls, population: Population) -> "Sample":
        anchor = np.where(as_array(population.rho) > 0, anchors_of(population), 0)
        design = None if population.survey is None else population.survey.design
        return cls(anchor, as_array(population.weight), design)

    def __len__(self) -> int:
        return len(self.anchor)

    def chosen(self, index: np.ndarray) -> "Sample":
        """The respondents at these places. Their design keeps all its clusters."""
        design = self.design
        if design is not None:
            design = replace(design, cluster=design.cluster[index])
        return Sample(self.anchor[index], self.weight[index], design)

    @cached_property
    def kinds(self) -> Kinds:
        classes = classes_by(self.anchor.real, self.anchor.imag)
        return Kinds(self.anchor[classes.first], classes.total(self.weight), classes.label)


def directions(anchor: np.ndarray) -> np.ndarray:
    """exp(iφ), or 0 without conviction."""
    return anchor / np.where(anchor == 0, 1, abs(anchor))
