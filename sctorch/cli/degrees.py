"""`coupling=degree_mean_field`: a random network of which only the distribution of degrees is known."""

from __future__ import annotations

from dataclasses import dataclass

import sctorch as sc
from sctorch.cli import values as v
from sctorch.cli.config import Config
from sctorch.errors import InputError

LOW_RANK = "sctorch.LowRankCoupling"
_BYTES_PER_AGENT = 100  # its conviction, orientation, weight, group and degree, and a state


@dataclass(frozen=True)
class DegreeClasses:
    """Each agent stands for people of every degree, so that degrees are independent of opinions."""

    degrees: list[float]
    shares: list[float]
    normalize: str

    def split(self, population: sc.Population) -> sc.Population:
        """Each agent once for each degree, in a row, with that degree's share of its weight."""
        import numpy as np

        from sctorch.core.memory import require_memory

        n_degrees = len(self.degrees)
        require_memory(
            _BYTES_PER_AGENT * population.batch_shape.numel() * len(population) * n_degrees,
            f"Giving each of {len(population):,} agents {n_degrees:,} degrees",
            "Use fewer degrees, a smaller N, or model=ott_antonsen.",
        )
        weight = population.weight[..., None] * population.weight.new_tensor(self.shares)
        if population.topics > 2:
            index = np.arange(len(population)).repeat(n_degrees)
            copies = population.chosen(index, np.arange(len(index)))
            return copies.with_numbers(copies.rho, copies.directions, weight.flatten(-2))
        group = np.array(population.group_names)[population.group.numpy()]
        return sc.Population(
            rho=population.rho.repeat_interleave(n_degrees, -1),
            phi=population.phi.repeat_interleave(n_degrees, -1),
            weight=weight.flatten(-2),
            group=group.repeat(n_degrees),
        )

    def coupling(self, population: sc.Population, K: object) -> sc.Coupling:
        """For a population that has been split."""
        import numpy as np

        degrees = np.tile(self.degrees, len(population) // len(self.degrees))
        return sc.LowRankCoupling.from_degrees(degrees, K, self.normalize)  # type: ignore[arg-type]


def read_degree_classes(config: Config) -> DegreeClasses | None:
    """None if the coupling is of another kind."""
    if config.get("coupling._target_") != LOW_RANK or "degrees" not in config.get("coupling"):
        return None
    config.use("coupling._target_")
    degrees = v.listed(config.read("coupling.degrees", v.batch))
    normalize = config.read("coupling.normalize", v.one_of("mean_degree", "degree", "none"))
    if min(degrees) < 0 or max(degrees) == 0:
        raise InputError("coupling.degrees must be 0 or more, and not all 0.")
    return DegreeClasses(degrees, _shares(config, degrees), normalize)


def _shares(config: Config, degrees: list[float]) -> list[float]:
    shares = v.listed(config.read("coupling.shares", v.optional(v.batch)))
    exponent = config.read("coupling.exponent", v.optional(v.number))
    if shares and exponent is not None:
        raise InputError("coupling.shares and coupling.exponent both set the shares. Remove one of them.")
    if exponent is not None:
        if min(degrees) == 0:
            raise InputError("A power law has no share for the degree 0. Start coupling.degrees from 1.")
        commonest = min(degrees) if exponent > 0 else max(degrees)  # so that no power overflows
        return [(degree / commonest) ** -exponent for degree in degrees]
    if shares and (len(shares) != len(degrees) or min(shares) <= 0):
        raise InputError(f"coupling.shares must list a positive share for each of {len(degrees)} degrees.")
    return shares or [1.0] * len(degrees)
