"""How the paper's figures draw their agents, and how closely such a sample must follow its distribution."""

import math
from dataclasses import dataclass

import numpy as np

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.cli.values import one_of
from sctorch.errors import InputError


@dataclass(frozen=True)
class Sampler:
    n: int
    seed: int
    method: str

    @classmethod
    def of(cls, setup: Setup) -> "Sampler":
        config = setup.config
        if (kind := config.get("population.kind")) != "drawn":
            raise InputError(f"population={kind} has no effect: this figure draws its own agents. Remove it.")
        method = config.read("population.method", one_of("stratified", "random"))
        return cls(setup.settings.N, setup.settings.seed, method)

    def draw(
        self, orientation: "sc.orientation.Orientation", conviction: "sc.conviction.Conviction | None" = None
    ) -> "sc.Population":
        conviction = sc.conviction.Constant(1.0) if conviction is None else conviction
        return sc.Population.sample(orientation, conviction, self.n, self.seed, self.method)

    def tolerance(self, k: int = 1) -> float:
        """For a sample's mean of cos kφ or sin kφ.

        Independent draws get four standard errors. Strata of width 2/N, one for each opposite pair, miss
        by less than 1.5/N of the function's total variation, which is 4k.
        """
        return 4 / math.sqrt(self.n) if self.method == "random" else 6 * k / self.n

    def __str__(self) -> str:
        return f"N = {self.n}, {'independent draws' if self.method == 'random' else 'stratified sample'}"


def distinct(key: str, values: float | list[float]) -> list[float]:
    """A setting with one value for each panel or curve."""
    listed = np.atleast_1d(values).tolist()
    if len(set(listed)) < len(listed) or len(listed) > 8:
        raise InputError(f"{key} must hold at most 8 values, with no repeats. Shorten the list.")
    return listed
