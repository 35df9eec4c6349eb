"""The energy that agents descend if their influence is mutual.

It is mutual if, for some positive masses m, m_n × the pull of k on n is m_k × the pull of n on k.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.topics import as_phasors, dot, length
from sctorch.coupling.linear import linear_field_of
from sctorch.coupling.resting_ties import at_full_strength, resting_ties_in, ties_attract
from sctorch.models import Model
from sctorch.population import Population
from sctorch.steady.block.symmetry import symmetrising_factors
from sctorch.steady.matrices import normalised
from sctorch.steady.noise.rest import depths, has_resting_law, resting_temperature

Field = Callable[[Tensor], Tensor]  # from phasors to the social field

_ROUNDING_OF_FIELD = 1e-9  # relative; a coupling that is linear and symmetric proves so to within this


@torch.no_grad()
def has_energy(model: Model) -> bool:
    """Whether the equations are the built-in ones, and the field is linear and mutual under the weights."""
    population = model.population
    return has_resting_law(model) and _is_mutual(_field_of(model), population, population.weight)


@torch.no_grad()
def masses_of(model: Model) -> Tensor | None:
    """Masses `[N]`, which sum to 1, under which built-in agents and any `RestingTies` descend an energy."""
    population = model.population
    if not (model.fitting_kernel() and ties_attract(model.coupling, population)):
        return None
    plain = at_full_strength(model)
    t = population.rho.new_zeros(())
    fields = [_field_of(plain)]
    fields += [partial(ties.coupling, t, population=population) for ties in resting_ties_in(model)]
    for masses in _likely_masses(plain):
        if all(_is_mutual(field, population, masses) for field in fields):
            return masses / masses.sum()
    return None


@torch.no_grad()
def energy_of(model: Model, phasors: Tensor, masses: Tensor | None = None) -> float:
    """V = −Σ m u·(a + field/2); or with noise, at rest, F = Σ w (u·field/2 − T ln I₀(κ)).

    The masses are the weights unless they are given. With `RestingTies`, V includes the ties' own term.
    """
    population = model.population
    masses = population.weight if masses is None else masses
    t = masses.new_zeros(())
    field = _field_of(model)
    if model.rests_in_von_mises():
        depth = as_array(masses) @ depths(as_array(model.pull(t, phasors)), float(resting_temperature(model)))
        return _overlap(field, masses, phasors, phasors) / 2 - float(depth)
    # The work of the field as the phasors grow from 0, by Simpson's rule, which is exact for a cubic.
    halfway = _overlap(field, masses, phasors, phasors / 2)
    social = (4 * halfway + _overlap(field, masses, phasors, phasors)) / 6
    return -float(masses @ dot(phasors, as_phasors(model.anchor_vectors(t)))) - social


def _field_of(model: Model) -> Field:
    return partial(model.social_field, model.population.rho.new_zeros(()))


def _likely_masses(model: Model) -> Iterator[Tensor]:
    """The weights, and then those that would suit each term of a linear field."""
    population = model.population
    weight = population.weight
    yield weight
    field = linear_field_of(model.coupling, population)
    if field is None:
        return
    if field.blocks is not None and len(field.blocks) > 1 and not field.blocks.is_complex():
        factors = symmetrising_factors(as_array(field.blocks))
        if factors is not None:
            yield weight * weight.new_tensor(factors)[population.group]
    for network in field.networks:
        scale = network.wiring.scale
        yield 1 / scale.where(scale > 0, 1)
    for _, U, V in field.low_rank:
        ratio = (V[:, 0] / U[:, 0]).nan_to_num(nan=1, posinf=0, neginf=0)
        if (ratio > 0).all():
            yield weight * ratio


def _is_mutual(field: Field, population: Population, masses: Tensor) -> bool:
    """Whether it proves linear and symmetric on random phasors."""
    vectors = np.random.default_rng(0).normal(size=(2, len(population), population.topics))
    u, v = map(as_phasors, masses.new_tensor(normalised(vectors)))
    overlap = partial(_overlap, field, masses)
    asymmetry = overlap(u, v) - overlap(v, u)
    nonlinearity = overlap(u, u + 2 * v) - overlap(u, u) - 2 * overlap(u, v)
    typical_field = (masses * length(field(u).expand(u.shape))).sum()
    return max(abs(asymmetry), abs(nonlinearity)) <= _ROUNDING_OF_FIELD * float(typical_field)


def _overlap(field: Field, masses: Tensor, listeners: Tensor, speakers: Tensor) -> float:
    return float(masses @ dot(listeners, field(speakers).expand(listeners.shape)))
