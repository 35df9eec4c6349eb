"""The paper's own population, for which it has exact results."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.cli.values import number

SOME_CONSENSUS = 1e-3  # a steady r above this is not 0
_ITERATIONS = 1000
_STILL_FALLING = 1e-6  # the share of itself that z loses in one iteration, if it is on its way to 0
_LEAST_FIELD = 1e-12  # so that an agent with H = 0 is not divided by it


@dataclass(frozen=True)
class FourClusters:
    """Equal clusters at ±φ₀ and π ± φ₀ with one conviction. Its methods broadcast K against mu.

    Attributes:
        phi0: φ₀.
        rho: The conviction.
        communities: Whether each pair of clusters is a community. If not, the coupling is global.

    Example:
        >>> from sctorch.analysis import FourClusters
        >>> FourClusters(phi0=0, rho=1, communities=False).steady_r(np.array([2.0])).round(3)
        array([0.866])
    """

    phi0: float
    rho: float
    communities: bool

    @classmethod
    def of(cls, setup: Setup) -> FourClusters | None:
        """Those that a command describes, or None if it describes anything else, or has noise."""
        if not is_the_papers_model(setup) or setup.settings.has_temperature:
            return None
        if setup.value("conviction._target_") != "sctorch.conviction.Constant":
            return None
        rho = setup.value("conviction.rho", number)
        if not rho:
            return None
        choice = setup.value("population.kind"), setup.value("coupling._target_")
        if choice == ("two_community", "sctorch.TwoCommunityCoupling"):
            return cls(setup.value("population.phi0", number), rho, communities=True)
        is_drawn_and_global = choice == ("drawn", "sctorch.GlobalCoupling")
        if is_drawn_and_global and setup.value("orientation._target_").endswith("Quadrimodal"):
            return cls(setup.value("orientation.phi0", number), rho, communities=False)
        return None

    def steady_r(self, K: np.ndarray) -> np.ndarray:
        """The strongest consensus under global coupling, which lies across the wider gap between clusters."""
        phi0 = math.acos(abs(math.cos(2 * self.phi0))) / 2
        return sc.theory.self_consistent_r(phi0, K, self.rho).numpy()

    def onset(self, mu: np.ndarray) -> np.ndarray:
        """K_c(μ), at which two communities lose their polarised state."""
        return self.rho * sc.theory.community_critical_coupling(self.phi0, mu).numpy()

    def polarised_modes(self, K: Any, mu: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """z₁ in the polarised state; then the rates at which z grows across its axis, and along it."""
        z1 = sc.theory.community_polarization(self.phi0, K / self.rho, mu).numpy()
        H = self.rho * np.exp(1j * self.phi0) + K * (1 - mu) * z1 / 2
        gain = K * (1 + abs(mu)) / 2
        across = gain * (H.real / abs(H)) ** 2 - abs(H)
        along = gain * (H.imag / abs(H)) ** 2 - abs(H)
        return z1, across, along

    def has_symmetric_consensus(self, K: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Whether z₁ = E[H/|H|] has a root with z₂ = −z̄₁ and z ≠ 0, by iteration from z₁ = i."""
        z = np.full(np.shape(K * mu), 1j)
        anchors = self.rho * np.exp([1j * self.phi0, -1j * self.phi0]).reshape(2, *[1] * z.ndim)
        for _ in range(_ITERATIONS):
            before = z
            H = anchors + K / 2 * (z - mu * z.conj())
            z = (H / abs(H)).mean(0)
        # Just below a gradual onset, z is still on its way to 0.
        return (z.imag > SOME_CONSENSUS) & (z.imag > (1 - _STILL_FALLING) * before.imag)

    def has_stable_real_consensus(self, K: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Whether the largest real root of z_σ = E_σ[H/|H|] has z ≠ 0, and withstands a turn off the axis."""
        K = K / self.rho
        z = np.ones((2, *np.shape(K * mu)))
        anchors = np.array([1, -1]).reshape(2, *[1] * (z.ndim - 1)) * math.cos(self.phi0)
        for _ in range(_ITERATIONS):
            along = anchors + K / 2 * (z + mu * z[::-1])
            size = np.sqrt(along**2 + math.sin(self.phi0) ** 2).clip(_LEAST_FIELD)
            z = along / size
        # An imaginary shift of (z₁, z₂) comes back multiplied by [[a, μa], [μb, b]].
        a, b = K / 2 * z**2 / size
        gain = (a + b) / 2 + np.sqrt((a - b) ** 2 / 4 + mu**2 * a * b)
        return (z.mean(0) > SOME_CONSENSUS) & (gain < 1)


def is_the_papers_model(setup: Setup) -> bool:
    """Whether the equations are the built-in ones, and nothing but K, mu and the temperature varies."""
    if setup.coevolving:
        return False
    is_built_in = setup.value("model._target_").startswith("sctorch.") and not setup.schedules
    return is_built_in and setup.grid.keys() <= {"K", "mu", "temperature"}
