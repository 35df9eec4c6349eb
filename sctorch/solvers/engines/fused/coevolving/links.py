"""A network's edges as the kernel takes them, and where their ties lie in a state.

An edge costs what it takes to fetch its speaker from memory. So the links are sorted by tiles of speakers
that fit in the cache. And where all edges and ties are mutual, one link stands for both directions.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sctorch.coupling.linear import Wiring

_TILE_BITS = 14  # the phasors and torques of 2¹⁴ agents take 0.4 MB


@dataclass(frozen=True)
class Links:
    """Each array is `[L]`."""

    listener: np.ndarray
    speaker: np.ndarray
    strength: np.ndarray
    places: np.ndarray | None = None  # of their ties among those of a state, unless they are just those
    mirrors: np.ndarray | None = None  # if the links are mutual: the same for the opposite direction

    @classmethod
    def none(cls) -> "Links":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))

    @classmethod
    def as_wired(cls, wiring: Wiring, places: np.ndarray | None) -> "Links":
        """`places` are those of the wiring's edges among the ties."""
        degrees = wiring.offsets.diff().numpy()
        listener = np.arange(len(degrees), dtype=np.int32).repeat(degrees)
        return cls(listener, wiring.source.numpy(), wiring.weight.detach().numpy(), places)

    @classmethod
    def for_speed(cls, wiring: Wiring, places: np.ndarray | None, ties: np.ndarray) -> "Links":
        """For a run from `ties` `[M, E]`, which are empty if they do not adapt."""
        wired = cls.as_wired(wiring, places)
        opposite = _opposites(wiring)
        if places is not None:
            ties = ties[:, places]
        is_mutual = opposite is not None and all(_is_even(each, opposite) for each in (wired.strength, ties))

        chosen = (
            np.flatnonzero(wired.speaker <= wired.listener) if is_mutual else np.arange(len(wired.speaker))
        )
        tile = (wired.speaker[chosen] >> _TILE_BITS).astype(np.uint16)  # which NumPy sorts in linear time
        chosen = chosen[np.argsort(tile, kind="stable")]

        def among_ties(edges: np.ndarray) -> np.ndarray:
            return edges if places is None else places[edges]

        mirrors = among_ties(opposite[chosen]) if is_mutual and opposite is not None else None
        return cls(
            wired.listener[chosen], wired.speaker[chosen], wired.strength[chosen], among_ties(chosen), mirrors
        )

    def put_back(self, own_ties: np.ndarray, ties: np.ndarray) -> None:
        """Write `[..., L]` into `[..., E]`."""
        ties[..., self.places] = own_ties
        if self.mirrors is not None:
            ties[..., self.mirrors] = own_ties


def _opposites(wiring: Wiring) -> np.ndarray | None:
    """For each edge, the one that runs the other way; or None if some edge has none."""
    offsets = wiring.offsets.numpy()
    source = wiring.source.numpy()
    n_agents = len(wiring.scale)
    if not np.array_equal(np.bincount(source, minlength=n_agents), np.diff(offsets)):  # a quicker test
        return None
    numbers = np.arange(len(source), dtype=np.int32)
    transposed = sparse.csr_array((numbers, source, offsets), shape=(n_agents, n_agents)).tocsc()
    return transposed.data if np.array_equal(transposed.indices, source) else None


def _is_even(values: np.ndarray, opposite: np.ndarray) -> bool:
    """Whether `values` `[..., E]` are the same in both directions."""
    is_constant = not values.size or values.min() == values.max()  # as ties begin, and quicker to see
    return is_constant or np.array_equal(values, values.take(opposite, -1))
