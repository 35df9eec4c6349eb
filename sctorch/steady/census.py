"""The phases of a plane, from its counts of stable states, and as a Dataset.

The parameter that runs across is called K here, though it may be any.
"""

from dataclasses import dataclass

import numpy as np
from xarray import Dataset

# The number of each phase, and the word for it.
_UNKNOWN, _POLARIZED, _CONSENSUS, _BISTABLE, _OSCILLATING = range(5)
PHASES = np.array(["unresolved", "polarized", "consensus", "bistable", "oscillating"])


@dataclass
class Census:
    """What is known of the stable states of each row."""

    n_polarized: np.ndarray  # [K, row]
    n_consensus: np.ndarray  # [K, row]
    doubt: np.ndarray  # [K, row]: whether there may be more
    lost: np.ndarray  # [row]: whether a stable branch may be missing
    threshold: np.ndarray  # [row]: the r above which a state is a consensus
    spans: list[np.ndarray]  # for each row, `[span, 3]`: from, to, phase
    onset_bend: np.ndarray  # [row]: that of the side branch where z = 0 first loses stability, or NaN

    @classmethod
    def of_rows(cls, rows: list["Census"]) -> "Census":
        """From a census of each row alone."""

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(row, name) for row in rows], -1)

        columns = map(joined, ("n_polarized", "n_consensus", "doubt", "lost", "threshold"))
        n_polarized, n_consensus, doubt, lost, threshold = columns
        spans = [row.spans[0] for row in rows]
        return cls(n_polarized, n_consensus, doubt, lost, threshold, spans, joined("onset_bend"))

    def take_row(self, row: int, alone: "Census") -> None:
        """Replace one row with a census of that row alone."""
        self.n_polarized[:, row] = alone.n_polarized[:, 0]
        self.n_consensus[:, row] = alone.n_consensus[:, 0]
        self.doubt[:, row] = alone.doubt[:, 0]
        self.lost[row] = alone.lost[0]
        self.spans[row] = alone.spans[0]
        self.onset_bend[row] = alone.onset_bend[0]

    def phases(self) -> np.ndarray:
        """`[K, row]`. More states could change any phase but the bistable one."""
        phase = phase_of(self.n_polarized > 0, self.n_consensus > 0)
        return np.where(self.doubt & (phase != _BISTABLE), _UNKNOWN, phase)

    def to_xarray(self, axes: dict[str, np.ndarray], tricritical: np.ndarray) -> Dataset:
        """`axes` has the columns and then the rows, and `tricritical` `[point, 2]` a value of each."""
        plane = tuple(axes)
        across, up = plane
        return Dataset(
            {
                "phase": (plane, PHASES[self.phases()]),
                "n_stable": (plane, self.n_polarized + self.n_consensus),
                "n_polarized": (plane, self.n_polarized),
                "n_consensus": (plane, self.n_consensus),
                "threshold": (up, self.threshold),
                **_span_columns(up, axes[up], self.spans),
                f"tricritical_{across}": ("tricritical", tricritical[:, 0]),
                f"tricritical_{up}": ("tricritical", tricritical[:, 1]),
            },
            axes,
        )


def phase_of(has_polarized: np.ndarray, has_consensus: np.ndarray) -> np.ndarray:
    conditions = [has_polarized & has_consensus, has_consensus, has_polarized]
    return np.select(conditions, [_BISTABLE, _CONSENSUS, _POLARIZED], default=_UNKNOWN)


def spans_on_grid(K: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """(from, to, phase), with each boundary halfway between the two points that it parts."""
    firsts = np.flatnonzero(np.diff(phase, prepend=-1))
    inner = (K[firsts[1:] - 1] + K[firsts[1:]]) / 2
    bounds = np.concatenate([[K[0]], inner, [K[-1]]])
    return np.column_stack([bounds[:-1], bounds[1:], phase[firsts]])


def phases_on_grid(
    axes: dict[str, np.ndarray],
    n_polarized: np.ndarray,
    n_consensus: np.ndarray,
    doubt: np.ndarray,
    threshold: np.ndarray,
) -> Dataset:
    """The same Dataset as `phase_map` gives, where nothing is known between the points."""
    K, rows = axes.values()
    no_bends = np.full(len(rows), np.nan)
    census = Census(n_polarized, n_consensus, doubt, np.ones(len(rows), bool), threshold, [], no_bends)
    census.spans = [spans_on_grid(K, phase) for phase in census.phases().T]
    return census.to_xarray(axes, tricritical=np.zeros((0, 2)))


def with_oscillating(data: Dataset) -> Dataset:
    """A point is in that phase if it has a `period`, and no stable state. Unresolved spans follow it."""
    across, up = map(str, data["phase"].dims)
    oscillates = data["period"].notnull() & (data["n_stable"] == 0)
    K = data[across].values
    rows = data[up].values
    spans: list[list[np.ndarray]] = [[] for _ in rows]
    columns = (data[f"span_{name}"].values for name in (up, "from", "to", "phase"))
    for value, start, end, word in zip(*columns, strict=True):
        row = int(np.searchsorted(rows, value))
        inside = (start <= K) & (end >= K) & (data["n_stable"].values[:, row] == 0)
        phase = PHASES.tolist().index(word)
        pieces = np.array([[start, end, phase]])
        if phase == _UNKNOWN and inside.any():
            pieces = spans_on_grid(K[inside], np.where(oscillates.values[inside, row], _OSCILLATING, phase))
            pieces[0, 0] = start
            pieces[-1, 1] = end
        spans[row].append(pieces)
    words = np.where(oscillates, PHASES[_OSCILLATING], data["phase"])
    new_spans = _span_columns(up, rows, [np.concatenate(pieces) for pieces in spans])
    return data.drop_dims("span").assign(new_spans | {"phase": ((across, up), words)})


def _span_columns(name: str, rows: np.ndarray, spans: list[np.ndarray]) -> dict[str, tuple[str, np.ndarray]]:
    start, end, phase = np.concatenate(spans).T
    return {
        f"span_{name}": ("span", rows.repeat([len(own) for own in spans])),
        "span_from": ("span", start),
        "span_to": ("span", end),
        "span_phase": ("span", PHASES[phase.astype(int)]),
    }
