"""Respondents as arrays, with the design by which they were drawn."""

import math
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

    anchor: np.ndarray  # [A], or [A, D]
    weight: np.ndarray  # [A]
    place: np.ndarray  # [N]: each respondent's, among the anchors


@dataclass(frozen=True)
class Sample:
    """N respondents.

    Attributes:
        anchor: ρ exp(iφ) `[N]` for two topics, and else ρn `[N, D]`. It is 0 for someone without conviction,
            whose direction is no answer of theirs.
        weight: `[N]`, which sums to 1 in a whole population.
        design: None if they were drawn one by one.
    """

    anchor: np.ndarray
    weight: np.ndarray
    design: Design | None = None

    @classmethod
    def of(cls, population: Population) -> "Sample":
        if population.topics == 2:
            anchor = np.where(as_array(population.rho) > 0, anchors_of(population), 0)
        else:
            anchor = as_array(population.vectors)
        design = None if population.survey is None else population.survey.design
        return cls(anchor, as_array(population.weight), design)

    def __len__(self) -> int:
        return len(self.anchor)

    @property
    def topics(self) -> int:
        return components(self.anchor[:1]).shape[1]

    @property
    def is_neutral(self) -> np.ndarray:
        """Whether each is without conviction, `[N]`."""
        return lengths(self.anchor) == 0

    def chosen(self, index: np.ndarray) -> "Sample":
        """The respondents at these places. Their design keeps all its clusters."""
        design = self.design
        if design is not None:
            design = replace(design, cluster=design.cluster[index])
        return Sample(self.anchor[index], self.weight[index], design)

    @cached_property
    def kinds(self) -> Kinds:
        classes = classes_by(*components(self.anchor).T)
        return Kinds(self.anchor[classes.first], classes.total(self.weight), classes.label)


def components(opinions: np.ndarray) -> np.ndarray:
    """Complex numbers `[…]` or vectors `[…, D]`, as vectors."""
    if np.iscomplexobj(opinions):
        return np.stack([np.real(opinions), np.imag(opinions)], axis=-1)
    return opinions


def lengths(opinions: np.ndarray) -> np.ndarray:
    """Of complex numbers `[…]` or vectors `[…, D]`."""
    return abs(opinions) if np.iscomplexobj(opinions) else np.linalg.norm(opinions, axis=-1)


def directions(anchor: np.ndarray) -> np.ndarray:
    """exp(iφ) or n, and 0 without conviction."""
    rho = lengths(anchor)
    return (anchor.T / np.where(rho == 0, 1, rho).T).T


def angle_between(first: np.ndarray, second: np.ndarray) -> float:
    """Of two complex numbers, or two vectors. Unlike an arccosine, this is precise near 0 and π."""
    one, other = directions(np.array([first, second]))
    return 2 * math.atan2(lengths(one - other), lengths(one + other))
