"""A network's edges as the kernel takes them, and where their ties lie in a state.

An edge costs what it takes to fetch its speaker from memory. So the links are sorted by tiles of speakers
that fit in the cache. And where all edges and ties are mutual, one link stands for both directions.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from sctorch.coupling.linear import Wiring
from sctorch.solvers.engines.fused.cache import cached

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
        offsets = np.ascontiguousarray(wiring.offsets.numpy(), np.int32)
        source = np.ascontiguousarray(wiring.source.numpy(), np.int32)
        weight = np.ascontiguousarray(wiring.weight.detach().numpy(), float)

        def laid_out(is_mutual: bool) -> Links | None:
            n_tiles = (len(offsets) >> _TILE_BITS) + 1
            starts = np.zeros(n_tiles + 1, np.int64)
            _count(offsets, source, is_mutual, _TILE_BITS, starts[1:])
            starts = starts.cumsum()
            numbers = np.empty((4, starts[-1]), np.int32)
            strength = np.empty(starts[-1])
            unmatched = offsets.copy()
            if not _fill(
                offsets, source, weight, is_mutual, _TILE_BITS, starts, unmatched, numbers, strength
            ):
                return None
            listener, speaker, own, mirrors = numbers
            if places is not None:
                own = places[own]
                mirrors = places[mirrors]
            return cls(listener, speaker, strength, own, mirrors if is_mutual else None)

        mutual = laid_out(is_mutual=True)
        if mutual is not None and mutual.has_mutual(ties):
            return mutual
        return cast(Links, laid_out(is_mutual=False))

    def has_mutual(self, ties: np.ndarray) -> bool:
        is_constant = not ties.size or ties.min() == ties.max()  # as ties begin, and quicker to see
        return is_constant or np.array_equal(ties[:, self.places], ties[:, self.mirrors])

    def put_back(self, own_ties: np.ndarray, ties: np.ndarray) -> None:
        """Write `[..., L]` into `[..., E]`."""
        ties[..., self.places] = own_ties
        if self.mirrors is not None:
            ties[..., self.mirrors] = own_ties


@cached
def _count(offsets: np.ndarray, source: np.ndarray, is_mutual: bool, bits: int, counts: np.ndarray) -> None:
    """The links in each tile. Of two opposite edges, the link is that whose speaker comes later."""
    for listener in range(len(offsets) - 1):
        for edge in range(offsets[listener], offsets[listener + 1]):
            counts[source[edge] >> bits] += source[edge] >= listener or not is_mutual


@cached
def _fill(
    offsets: np.ndarray,
    source: np.ndarray,
    weight: np.ndarray,
    is_mutual: bool,
    bits: int,
    starts: np.ndarray,
    unmatched: np.ndarray,
    numbers: np.ndarray,
    strength: np.ndarray,
) -> bool:
    """Put each link at the next of its tile's `starts`. It returns False if the edges prove not to be mutual.

    Each agent's edges are sorted by speaker. So the opposite of an edge is the first of its speaker's edges
    that is still `unmatched`.
    """
    for listener in range(len(offsets) - 1):
        for edge in range(unmatched[listener], offsets[listener + 1]):
            speaker = source[edge]
            opposite = edge
            if is_mutual and speaker != listener:
                opposite = unmatched[speaker]
                if speaker < listener or opposite == offsets[speaker + 1]:
                    return False
                if source[opposite] != listener or weight[opposite] != weight[edge]:
                    return False
                unmatched[speaker] += 1
            link = starts[speaker >> bits]
            starts[speaker >> bits] += 1
            numbers[0, link] = listener
            numbers[1, link] = speaker
            numbers[2, link] = edge
            numbers[3, link] = opposite
            strength[link] = weight[edge]
    return True
