"""How firmly the people hold each combination of the topics."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from sctorch.conviction import Conviction
from sctorch.errors import warn
from sctorch.orientation import Orientation
from sctorch.population import Population
from sctorch.theory.ensemble import ensemble_of
from sctorch.theory.response import principal_axes


class Spectrum(NamedTuple):
    """Of E[nnᵀ/ρ].

    Attributes:
        eigenvalues: `[*batch, D]`, rising.
        axes: A unit vector for each of them, as rows: `[*batch, D, D]`.
    """

    eigenvalues: Tensor
    axes: Tensor


def spectrum(orientation: Orientation | Population, conviction: Conviction | None = None) -> Spectrum:
    """The eigenvalues of E[nnᵀ/ρ] and their axes. Consensus forms along the axis of the least.

    They add up to E[1/ρ]. Without noise, the balanced state gives way along each axis at
    K = 1/(E[1/ρ] − its eigenvalue). An eigenvalue near 0 is a combination of topics in which nobody differs.

    Args:
        orientation: The distribution of first orientations; or a population, of any number of topics.
        conviction: The distribution of ρ. Leave it out with a population.

    Returns:
        `eigenvalues` `[*batch, D]`, rising, and `axes` `[*batch, D, D]`, which has a row for each. The
        greatest component of an axis is positive. Axes that share an eigenvalue are one choice among many.
        The eigenvalues are `inf`, with a warning, where E[1/ρ] diverges.

    Example:
        >>> people = sc.Population.from_vectors([[1, 0, 0], [-1, 0, 0], [0, 2, 0], [0, -2, 0]])
        >>> eigenvalues, axes = sc.theory.spectrum(people)
        >>> eigenvalues.tolist(), axes[0].tolist()
        ([0.0, 0.25, 0.5], [0.0, 0.0, 1.0])
    """
    people = ensemble_of(orientation, conviction)
    people.warn_of_hidden_divergence()
    total = people.inverse_moment(1)[..., None]
    shares, axes = principal_axes(people.spread(), people.rounding)
    if total.isinf().any():
        warn("E[1/ρ] diverges, and the spectrum with it: so many have almost no conviction.")
    eigenvalues = total * shares.clamp(min=0)  # rounding can take one below 0
    return Spectrum(torch.where(total.isinf(), math.inf, eigenvalues), axes)
