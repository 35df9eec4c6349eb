"""How classes at rest return from a small disturbance, while their pulls are held fixed.

A mode with the amplitude ξ and the rate γ moves its class's mean phasor by ξ s, and a change of H drives it:

    dξ/dt = −γ ξ + s · δH

An agent without noise has one mode, with γ = |H| and s its tangent. A noisy class has a series of modes
across H and one along it. They are the poles of its responses, χ(λ) = Σ |s|²/(λ + γ), and the first few
give χ to rounding at any temperature, where Fourier modes would number √κ.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.interpolate import PPoly
from scipy.linalg import eigh
from scipy.special import ive

from sctorch.steady.matrices import TINY
from sctorch.steady.noise.rest import static_responses
from sctorch.steady.noise.tables import KNEE, tabulated

_N_POLES = 13  # in each series. The next has an |s|² below 1e-13 at every κ.
_FAINTEST_MODE = 1e-11  # in |s|²; a fainter one is little more than the error of its table

# These give the poles to about 1e-11.
_PIECES = 10
_TERMS = 12

# The poles' eigenfunctions are lost in rounding beyond √(`_REACH` κ) + `_SPARE_SINES` terms of their series.
_REACH = 50
_SPARE_SINES = 25


class Relaxation(NamedTuple):
    """The modes of some classes. The first three fields have an entry for each mode."""

    owner: ndarray  # its class
    rate: ndarray  # γ
    shift: ndarray  # s, as `[mode, 2]`. The squares of a class's add up to 1.
    unseen_rate: float  # the least γ among the modes that are left out, since they hardly touch a mean

    def parting_rate(self, stands_for_several: ndarray) -> float:
        """The leading rate that no mean takes part in. Identical agents can part, and return at their γ."""
        return -min(self.unseen_rate, self.rate[stands_for_several[self.owner]].min(initial=np.inf))


def relaxation(H: ndarray, T: float, tolerance: float = 0.0) -> Relaxation:
    """The modes of classes with the pulls H `[class]`, less those whose |s|² is below `tolerance`."""
    pull = abs(H)
    if not T:
        tangents = np.stack([-H.imag, H.real], -1) / pull[:, None]
        return Relaxation(np.arange(len(H)), pull, tangents, np.inf)

    scale = pull + KNEE * T
    poles = _pole_table()(_PIECES * pull / scale).reshape(len(H), 3, _N_POLES)
    strength = poles[:, 1:].clip(TINY)  # |s|² `[class, across or along, pole]`
    rate = np.broadcast_to(poles[:, :1] * scale[:, None, None], strength.shape)
    is_kept = strength > max(tolerance, _FAINTEST_MODE)
    is_kept[..., 0] = True

    # Those that are kept give the steady response exactly, so that a rate is 0 just where a gain is.
    strength *= is_kept
    strength /= (strength / rate).sum(-1, keepdims=True)
    strength *= np.stack(static_responses(H, T), -1)[..., None]

    direction = np.exp(1j * np.angle(H))[:, None] * np.array([1j, 1])
    owner, series, _ = np.nonzero(is_kept)
    shift = np.sqrt(strength[is_kept]) * direction[owner, series]
    unseen_rate = rate[~is_kept].min(initial=np.inf)
    return Relaxation(owner, rate[is_kept], np.stack([shift.real, shift.imag], -1), unseen_rate)


@cache
def _pole_table() -> PPoly:
    def poles(x: ndarray) -> ndarray:
        return np.array([_poles(kappa) for kappa in KNEE * x / (1 - x)])

    return PPoly(tabulated(poles, _PIECES, _TERMS), np.arange(_PIECES + 1))


def _poles(kappa: float) -> ndarray:
    """End to end: the rates in units of |H| + `KNEE` T, and then |s|² across H and along it.

    With θ measured from H and a disturbance written as ψ √P, the Fokker–Planck operator is symmetric:

        −ψ″ + (κ²/4 sin²θ − κ/2 cos θ) ψ = (γ/T) ψ

    Its odd ψ are the modes across H. Those along H have the same rates, and their derivatives are the odd
    ones turned by π. So one matrix, in a basis of sines, gives both.
    """
    size = int(np.sqrt(_REACH * kappa)) + _SPARE_SINES
    k = np.arange(1, size + 1)
    lower_half = np.diag(k**2 + kappa**2 / 8) - kappa / 4 * np.eye(size, k=-1)
    lower_half -= kappa**2 / 16 * np.eye(size, k=-2)
    lower_half[0, 0] += kappa**2 / 16  # since sin(−θ) is −sin θ
    rates, modes = eigh(lower_half, subset_by_index=(0, _N_POLES - 1))

    sine = 2 * k / kappa * ive(k, kappa / 2) * np.sqrt(2 / ive(0, kappa))  # sin θ √P, in that basis
    across = rates * (sine @ modes) ** 2
    along = (sine * (-1) ** k @ modes) ** 2
    return np.concatenate([rates / (kappa + KNEE), across, along])
