"""The energy that agents descend under a field that is linear and symmetric."""

import math

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.models import Model
from sctorch.steady.noise.rest import depths, has_resting_law, resting_temperature

_ROUNDING_OF_FIELD = 1e-9  # relative; a coupling that is linear and symmetric proves so to within this


@torch.no_grad()
def has_energy(model: Model) -> bool:
    """Whether the equations are the built-in ones, and the field proves so on random phasors."""
    if not has_resting_law(model):
        return False
    population = model.population
    angles = np.random.default_rng(0).uniform(0, 2 * math.pi, (2, len(population)))
    u, v = torch.exp(1j * torch.as_tensor(angles).to(population.phi))
    asymmetry = _overlap(model, u, v) - _overlap(model, v, u)
    nonlinearity = _overlap(model, u, u + 2 * v) - _overlap(model, u, u) - 2 * _overlap(model, u, v)
    typical_field = population.mean(model.social_field(u.real.new_zeros(()), u).abs())
    return max(abs(asymmetry), abs(nonlinearity)) <= _ROUNDING_OF_FIELD * float(typical_field)


@torch.no_grad()
def energy_of(model: Model, phasors: Tensor) -> float:
    """V = −Σ w Re(ū (a + field/2)); or with noise, at rest, F = Σ w (Re(ū field)/2 − T ln I₀(κ))."""
    population = model.population
    if model.rests_in_von_mises():
        H = as_array(model.pull(phasors.real.new_zeros(()), phasors))
        depth = as_array(population.weight) @ depths(H, float(resting_temperature(model)))
        return _overlap(model, phasors, phasors) / 2 - float(depth)
    loyalty = (phasors.conj() * torch.exp(1j * population.phi)).real  # cos(θ − φ)
    return -float(population.mean(population.rho * loyalty)) - _overlap(model, phasors, phasors) / 2


def _overlap(model: Model, listeners: Tensor, speakers: Tensor) -> float:
    field = model.social_field(speakers.real.new_zeros(()), speakers)
    return float(model.population.mean(listeners.conj() * field).real)
