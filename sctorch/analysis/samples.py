"""How the paper's figures draw their agents, and the settings that have a value for each panel or step."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.cli.values import one_of
from sctorch.errors import InputError

_MOST_PANELS = 8  # as many as there are colours


@dataclass(frozen=True)
class Sampler:
    """Draws samples of one size, and says how closely they must follow their distribution.

    Attributes:
        n: The number of agents.
        seed: For each draw.
        method: `stratified` or `random`.

    Example:
        >>> from sctorch.analysis import Sampler
        >>> sampler = Sampler(n=100, seed=0, method="stratified")
        >>> len(sampler.draw(sc.orientation.Uniform())), sampler.tolerance()
        (100, 0.06)
    """

    n: int
    seed: int
    method: str

    @classmethod
    def of(cls, setup: Setup) -> Sampler:
        """From a command's `N`, `seed` and `population.method`."""
        kind = setup.value("population.kind")
        if kind != "drawn":
            raise InputError(f"population={kind} has no effect: this figure draws its own agents. Remove it.")
        method = setup.value("population.method", one_of("stratified", "random"))
        return cls(setup.settings.N, setup.settings.seed, method)

    def draw(
        self, orientation: sc.orientation.Orientation, conviction: sc.conviction.Conviction | None = None
    ) -> sc.Population:
        """A sample. Without a `conviction`, everyone has ρ = 1."""
        if conviction is None:
            conviction = sc.conviction.Constant(1.0)
        return sc.Population.sample(orientation, conviction, self.n, self.seed, self.method)

    def tolerance(self, k: int = 1) -> float:
        """For a sample's mean of cos kφ or sin kφ.

        Independent draws get four standard errors. Strata of width 2/N, one for each opposite pair, miss
        by less than 1.5/N of the function's total variation, which is 4k.
        """
        if self.method == "random":
            return 4 / math.sqrt(self.n)
        return 6 * k / self.n

    def __str__(self) -> str:
        manner = "independent draws" if self.method == "random" else "stratified sample"
        return f"N = {self.n}, {manner}"


def distinct(key: str, values: float | list[float]) -> list[float]:
    """The `values` of a `key` that has one for each panel or curve, as a list. Repeats are an error.

    Example:
        >>> from sctorch.analysis import distinct
        >>> distinct("phi0", 0.5)
        [0.5]
    """
    listed = np.atleast_1d(values).tolist()
    if len(set(listed)) < len(listed) or len(listed) > _MOST_PANELS:
        raise InputError(f"{key} must hold at most {_MOST_PANELS} values, with no repeats. Shorten the list.")
    return listed


def rising(key: str, values: float | list[float]) -> np.ndarray:
    """The values of a key that must be a range."""
    if np.size(values) < 2 or (np.diff(values) <= 0).any():
        raise InputError(f"{key} must rise through several values, as in {key}=0:1:51.")
    return np.array(values)
