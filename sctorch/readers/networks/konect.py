"""The edge lists of KONECT, whose first line, such as `% bip unweighted`, says what the others mean."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sctorch.errors import warn
from sctorch.readers.networks.graph import Network
from sctorch.readers.networks.options import setting

_FIRST_LINE = re.compile(r"\s*% *(?P<structure>sym|asym|bip)\b[ \t]*(?P<weights>\w*)")


@dataclass(frozen=True)
class Konect:
    """The two words of the first line. The columns are source, target, and perhaps weight and time."""

    structure: str
    weights: str

    @classmethod
    def of(cls, comments: str) -> "Konect | None":
        found = _FIRST_LINE.match(comments.lower())
        return None if found is None else cls(found["structure"], found["weights"])

    @property
    def is_directed(self) -> bool:
        return self.structure == "asym"

    @property
    def is_bipartite(self) -> bool:
        return self.structure == "bip"

    @property
    def is_dynamic(self) -> bool:
        """Whether each line adds an edge (+1) or removes one (−1)."""
        return self.weights == "dynamic"


def with_sides_apart(network: Network) -> Network:
    """Each column counts its own nodes from 1. They become L1, L2, … on the left, and R1, R2, …."""
    left, source = np.unique(network.source, return_inverse=True)
    right, target = np.unique(network.target, return_inverse=True)
    names = [f"L{node}" for node in network.nodes[left].tolist()]
    names += [f"R{node}" for node in network.nodes[right].tolist()]
    attributes = [{"bipartite": int(place >= len(left))} for place in range(len(names))]
    nodes = np.array(names, dtype=object)
    return replace(network, nodes=nodes, source=source, target=target + len(left), attributes=attributes)


def at_the_end(events: Network, times: np.ndarray | None, name: str) -> Network:
    """The edges that were last added, and not removed. Without times, the lines are in their order."""
    ends = np.column_stack([events.source, events.target])
    if not events.directed:
        ends.sort(axis=1)
    order = np.arange(len(ends)) if times is None else np.argsort(times, kind="stable")
    is_last = ~pd.DataFrame(ends[order]).duplicated(keep="last").to_numpy()
    kept = order[is_last & (events.weight[order] > 0)]
    warn(
        f"{name} records edges as they are added and removed. The {len(kept):,} that are left at the end are "
        f"read. To count every line as an edge, give {setting(weight=False)}."
    )
    return replace(events, source=events.source[kept], target=events.target[kept], weight=events.weight[kept])
