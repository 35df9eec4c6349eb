"""Where consensus should first be seen, when K is raised step by step and each step has a finite time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

import sctorch as sc
from sctorch.cli.setup import Setup

_CLEARLY_ABOVE = 1e-6  # relative to K_c; nearer to it, the growth rate is rounding
_LEAST_LEVEL = 0.05  # of r: far above a kick, and below the steady curve almost at once
_SPARE_E_FOLDS = 4  # the kick is random, so its part along the growing mode may be this much smaller
_SPARE_STEPS = 1.5  # of K, since both the forecast and the measurement fall on the grid


@dataclass(frozen=True)
class Onset:
    """A forecast that r first passes `level` within `tolerance` of `K`.

    Attributes:
        level: The r that counts as the onset.
        K: Where it is expected.
        tolerance: How far from there it may be.
    """

    level: float
    K: float
    tolerance: float

    @classmethod
    def forecast(
        cls,
        setup: Setup,
        orientation: sc.orientation.Orientation,
        conviction: sc.conviction.Conviction,
        imbalance: float,
    ) -> Onset | None:
        """The onset lags K_c: a kick leaves r ≈ kick/√(2N), which grows by exp(λT) at each K above K_c.

        Args:
            setup: It gives the rising K, N, the kick, and T as `t_end`.
            orientation: The distribution from which the agents were drawn.
            conviction: Likewise.
            imbalance: The sample's r at the start.

        Returns:
            The forecast, or None if the range of K does not surround it.
        """
        settings = setup.settings
        K = np.atleast_1d(settings.K)
        K_c = float(sc.theory.critical_coupling(orientation, conviction))
        above = K_c * (1 + _CLEARLY_ABOVE) < K
        growth = np.zeros(len(K))
        if above.any():
            growth[above] = sc.theory.growth_rate(orientation, conviction, K=K[above]).numpy()
        e_folds = np.cumsum(growth) * settings.t_end

        # An imbalance ε rounds the onset off, up to r ≈ ε^(1/3) and over a range ε^(2/3) of K/K_c.
        level = max(_LEAST_LEVEL, imbalance ** (1 / 3))
        rounded_off = 2 * K_c * imbalance ** (2 / 3)

        kicked_r = settings.kick / math.sqrt(2 * settings.N)
        needed = math.log(level / kicked_r)
        expected = _first(K, above & (e_folds > needed))
        latest = _first(K, above & (e_folds > needed + _SPARE_E_FOLDS))
        if above[0] or math.isnan(latest):
            return None
        spare = _SPARE_STEPS * np.diff(K)[np.searchsorted(K, expected) - 1]
        if imbalance <= kicked_r:
            return cls(level, expected, latest - expected + spare + rounded_off)

        # An imbalance along the growing mode needs no kick, and so has no lag. One across it does not help.
        earliest = K_c - rounded_off
        return cls(level, (earliest + latest) / 2, (latest - earliest) / 2 + spare)

    def measured(self, K: np.ndarray, r: np.ndarray) -> float:
        """The first `K` at which the curve `r` is above the level, or NaN."""
        return _first(K, r > self.level)


def _first(K: np.ndarray, holds: np.ndarray) -> float:
    return float(K[holds.argmax()]) if holds.any() else math.nan
