"""How long a finite population stays polarised, where noise can carry it over a barrier to consensus."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import logsumexp
from torch import Tensor

from sctorch.core.arguments import Numeric, as_array, as_number, as_real
from sctorch.errors import quiet
from sctorch.population import Population
from sctorch.theory.balanced import growth_rate
from sctorch.theory.landscape import Landscape

# Newton's method starts from a polar grid. The radii crowd towards 0, as the saddles do near K_c.
_RADII = np.linspace(0, 1, 13)[1:] ** 2
_ANGLES = (np.arange(16) + 0.3) * math.pi / 8  # off the lines of symmetry
_NEWTON_STEPS = 50
_LONGEST_STEP = 0.2  # in z
_STEADY = 1e-12  # the residual of a steady state
_SAME_STATE = 1e-6  # in z
_FLAT = 1e-7  # an eigenvalue of I − Kχ below this is 0 but for the error of the state

_MOST_DESCENTS = 300  # steps downhill
_STRIDE = 0.3  # of the distance to the nearest steady state, so that no step can pass one
_PUSH = 0.05  # off a saddle, as a share of the way to the nearest minimum
_POINTS_ON_LINE = 32


@dataclass(frozen=True)
class Escape:
    """The ways out of the polarised state. The rate over each is prefactor · exp(−N · barrier/T).

    Attributes:
        temperature: T.
        start: z in the polarised state, which is 0 in a balanced population.
        saddles: z at each saddle, `[S]`, the lowest first.
        barriers: ΔF from the start to each, `[S]`.
        prefactors: (λ_s/2π) √(det(I − Kχ₀)/|det(I − Kχ_s)|) for each, `[S]`, where λ_s is its growth rate.
    """

    temperature: float
    start: complex
    saddles: np.ndarray
    barriers: np.ndarray
    prefactors: np.ndarray

    def mean_time(self, n_agents: Numeric) -> np.ndarray:
        """The mean time in which N agents escape, for each N. It holds where NΔF/T is well above 1."""
        N = as_array(as_real("n_agents", n_agents, at_least=1))
        log_rates = np.log(self.prefactors) - N[..., None] * self.barriers / self.temperature
        with np.errstate(over="ignore"):  # for ever
            return np.exp(-logsumexp(log_rates, axis=-1))


def escape(population: Population, K: float, temperature: float) -> Escape | None:
    """The escape from the polarised state to a stronger consensus, by Eyring and Kramers's formula.

    The polarised state is the minimum of F that lies downhill from where the agents would rest at K = 0, if
    F is convex on the way. Otherwise they have slid into a consensus.

    Args:
        population: The agents, or their classes.
        K: One global coupling.
        temperature: One T > 0.

    Returns:
        The saddles, barriers and prefactors, and from them `mean_time(N)`. It is None where the formula does
        not hold: if the polarised state is unstable, if there is no consensus to escape to, or if the saddles
        form a ring, as they do for uniform orientations.
    """
    K = as_number("K", K)
    T = as_number("temperature", temperature, above=0)
    landscape = Landscape(population, K, T)
    if K <= 0:
        return None
    uncoupled = landscape.mean_opinion(landscape.anchors.new_zeros(1))
    states = _steady_states(landscape, also_from=uncoupled)
    curvatures, directions = torch.linalg.eigh(landscape.stiffness(states))
    is_minimum = curvatures[:, 0] > _FLAT
    is_saddle = (curvatures[:, 0] < -_FLAT) & (curvatures[:, 1] > _FLAT)
    start = int(_state_downhill(landscape, uncoupled, states))
    if not (is_saddle.any() and _is_convex_between(landscape, uncoupled, states[start])):
        return None

    # A saddle is a way out if one of its sides leads back to the start, and the other to a greater r.
    saddles = is_saddle.nonzero()[:, 0]
    room = (states[saddles, None] - states[is_minimum]).abs().amin(-1)
    push = _PUSH * room * torch.complex(directions[saddles, 0, 0], directions[saddles, 1, 0])
    ends = _state_downhill(landscape, states[saddles] + torch.stack([push, -push]), states)
    is_stronger = states[ends].abs() > states[start].abs() + _SAME_STATE
    saddles = saddles[(ends == start).any(0) & is_stronger.any(0)]
    if not len(saddles):
        return None

    heights = landscape.free_energy(states)
    saddles = saddles[heights[saddles].argsort()]
    H = landscape.pulls(states[saddles])
    with quiet():  # at a saddle the pulls are not balanced, and need not be
        rates = growth_rate(Population(H.abs(), H.angle(), landscape.weight), K=K, temperature=T)
    determinants = curvatures.prod(-1).abs()
    prefactors = rates / (2 * math.pi) * (determinants[start] / determinants[saddles]).sqrt()
    barriers = heights[saddles] - heights[start]
    return Escape(T, complex(states[start]), states[saddles].numpy(), barriers.numpy(), prefactors.numpy())


def _is_convex_between(landscape: Landscape, a: Tensor, b: Tensor) -> bool:
    line = a + (b - a) * a.new_tensor(np.linspace(0, 1, _POINTS_ON_LINE))
    return bool((torch.linalg.eigvalsh(landscape.stiffness(line)) > _FLAT).all())


def _steady_states(landscape: Landscape, also_from: Tensor) -> Tensor:
    """Each z with E[A H/|H|] = z, once."""
    z = torch.cat([also_from, also_from.new_tensor(np.outer(_RADII, np.exp(1j * _ANGLES)).ravel())])
    found = []
    for _ in range(_NEWTON_STEPS):
        residual = landscape.mean_opinion(z) - z
        is_steady = residual.abs() < _STEADY
        found += z[is_steady].tolist()
        z = z[~is_steady]
        if not len(z):
            break
        z = z + _newton_step(landscape.stiffness(z), residual[~is_steady], _LONGEST_STEP)

    distinct: list[complex] = []
    for state in found:
        if all(abs(state - other) > _SAME_STATE for other in distinct):
            distinct.append(state)
    return also_from.new_tensor(distinct)


def _state_downhill(landscape: Landscape, z: Tensor, states: Tensor) -> Tensor:
    """The index of the steady state to which each z descends."""
    for _ in range(_MOST_DESCENTS):
        distances, nearest = (z[..., None] - states).abs().min(-1)
        if distances.max() < _SAME_STATE:
            break
        # With the curvatures made positive, Newton's step leads downhill, and is quick where F is flat.
        curvatures, directions = torch.linalg.eigh(landscape.stiffness(z))
        upwards = directions * curvatures.abs()[..., None, :] @ directions.mT
        z = z + _newton_step(upwards, landscape.mean_opinion(z) - z, _STRIDE * distances)
    return nearest


def _newton_step(stiffness: Tensor, residual: Tensor, longest: Tensor | float) -> Tensor:
    solution = torch.linalg.pinv(stiffness, hermitian=True) @ torch.view_as_real(residual)[..., None]
    step = torch.view_as_complex(solution[..., 0])
    return step.sgn() * step.abs().clamp(max=longest)
