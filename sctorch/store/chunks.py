"""A grid of steady states, cut into chunks that are kept as they finish. States are never kept."""

import itertools
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

import numpy as np
from xarray import Dataset

from sctorch.core.progress import progress, reporting_to, share_of
from sctorch.solvers.status import CYCLE_FIELDS
from sctorch.store.files import damage_error, read_record, whole_file, write_record
from sctorch.store.unfinished import GRID_FILE, chunk_folder

MISSING = "missing"  # the status of a member that has not been computed
_STATUS_DTYPE = "U11"  # room for the longest status, "oscillating"

# What numpy raises for a file that is absent, cut short or garbled.
_UNREADABLE = (OSError, BadZipFile, EOFError, KeyError, ValueError, NotImplementedError)

# The axes that these have after those of the grid. Two topics have the first, and more have the others.
_OWN_AXES = {"z_groups": ["group"], "mean_opinion": ["topic"], "mean_opinion_groups": ["group", "topic"]}

Axes = dict[str, list[Any]]  # the values along each axis, by its name
Cut = tuple[slice, ...]  # where a chunk lies along each axis


@dataclass
class _Results:
    """What is kept of one chunk, or of a whole grid."""

    arrays: dict[str, np.ndarray]  # the mean opinions, and all that is one number or word for each member
    engine: str = ""

    @classmethod
    def of(cls, data: Dataset) -> Self:
        names = [str(name) for name in data if name in _OWN_AXES or data[name].dims == data["status"].dims]
        names = [name for name in names if name != "psi"]  # z has it
        return cls(_with_exact_r({name: data[name].values for name in names}), data.attrs["engine"])

    @classmethod
    def load(cls, path: Path) -> Self | None:
        """What `save` wrote, if it is there and sound."""
        try:
            with path.open("rb") as file:
                arrays = dict(np.load(file))
            engine = str(arrays.pop("engine"))
            if "period" not in arrays:
                arrays |= _lacking_in_release_0_1(arrays)
        except _UNREADABLE:
            return None
        return cls(arrays, engine)

    def save(self, path: Path) -> None:
        with whole_file(path) as file:
            np.savez(file, **self.arrays, engine=self.engine)  # type: ignore[arg-type]

    def fill(self, cut: Cut, chunk: Self) -> None:
        for name, values in chunk.arrays.items():
            if name not in self.arrays:  # noise and variables are not known until a chunk has been solved
                self.arrays[name] = np.full(self.arrays["r"].shape, np.nan, values.dtype)
            self.arrays[name][cut] = values
        self.engine = chunk.engine


def _with_exact_r(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The last digit of torch's |z| depends on a member's place in its chunk. That of `hypot` does not."""
    if "z" in arrays:
        r = np.hypot(arrays["z"].real, arrays["z"].imag)
    else:
        r = np.hypot.reduce(arrays["mean_opinion"], axis=-1)
    names = ("r", "r_min", "r_max", "r_average")
    return arrays | {name: np.where(arrays[name] == arrays["r"], r, arrays[name]) for name in names}


def _lacking_in_release_0_1(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """It knew no cycles, and kept no averages of the members that still moved."""
    r = abs(arrays["z"])
    at_rest = np.where(arrays["status"] == "unsettled", np.nan, r)
    return dict.fromkeys(CYCLE_FIELDS, at_rest) | {"r": r, "period": np.full_like(r, np.nan)}


@dataclass(frozen=True)
class ChunkedGrid:
    """A grid, and how it is cut. Its fields are what grid.json holds."""

    axes: Axes
    chunk: list[int]  # a chunk's length along each axis
    groups: list[Any]  # the names of the population's groups
    dtype: str  # the precision of the model
    topics: list[Any] = field(default_factory=list)  # their names, if there are more than two

    def compute(self, solve: Callable[[Axes], Dataset], resumable: bool = True) -> Dataset:
        """Call `solve` on the axes of each chunk that an earlier launch did not leave."""
        cuts = self._cuts()
        if len(cuts) == 1:  # there is nothing to resume from, and the solver shows its own progress
            return self._labelled(_Results.of(solve(self.axes)))

        results = self._no_results()
        folder = chunk_folder() if resumable else None
        left = cuts if folder is None else self._resume(folder.path, results)
        n_resumed = len(cuts) - len(left)
        with progress("sweep") as report:
            for n_done, cut in enumerate(left, start=n_resumed):
                share_before = n_done / len(cuts)
                share_after = (n_done + 1) / len(cuts)
                with reporting_to(share_of(report, share_before, share_after)):
                    chunk = _Results.of(solve(self._axes_within(cut)))
                results.fill(cut, chunk)
                if folder is not None and folder.is_current():
                    if n_done == n_resumed:  # not sooner, so that a mistake in the command leaves nothing
                        self._describe_in(folder.path)
                    chunk.save(folder.path / _file_name(cut))
                report(share_after)
        return self._labelled(results)

    @classmethod
    def open(cls, place: Path) -> Dataset:
        """What has finished so far."""
        record = read_record(place / GRID_FILE)
        if not record:
            raise damage_error(place / GRID_FILE)
        grid = cls(
            record["axes"], record["chunk"], record["groups"], record["dtype"], record.get("topics", [])
        )
        results = grid._no_results()
        grid._load(place, results)
        return grid._labelled(results)

    def _cuts(self) -> list[Cut]:
        slices = []
        for values, length in zip(self.axes.values(), self.chunk, strict=True):
            slices.append([slice(start, start + length) for start in range(0, len(values), length)])
        return list(itertools.product(*slices))

    def _axes_within(self, cut: Cut) -> Axes:
        return {name: self.axes[name][part] for name, part in zip(self.axes, cut, strict=True)}

    def _describe_in(self, place: Path) -> None:
        write_record(place / GRID_FILE, asdict(self))

    def _no_results(self) -> _Results:
        shape = [len(values) for values in self.axes.values()]
        arrays = {"r": np.full(shape, np.nan, self.dtype), **self._no_means(shape)}
        arrays["status"] = np.full(shape, MISSING, _STATUS_DTYPE)
        arrays |= {name: np.full(shape, np.nan, self.dtype) for name in CYCLE_FIELDS}
        return _Results(arrays)

    def _no_means(self, shape: list[int]) -> dict[str, np.ndarray]:
        of_groups = [*shape, len(self.groups)]
        if self.topics:
            return {
                "mean_opinion": np.full([*shape, len(self.topics)], np.nan, self.dtype),
                "mean_opinion_groups": np.full([*of_groups, len(self.topics)], np.nan, self.dtype),
            }
        complex_dtype = np.result_type(self.dtype, 1j)
        nan = complex(np.nan, np.nan)
        return {"z": np.full(shape, nan, complex_dtype), "z_groups": np.full(of_groups, nan, complex_dtype)}

    def _resume(self, place: Path, results: _Results) -> list[Cut]:
        """As `_load`, and tell the user."""
        left = self._load(place, results)
        n_chunks = len(self._cuts())
        if len(left) < n_chunks:
            self._describe_in(place)  # in case that file is damaged
            print(f"Resuming: {n_chunks - len(left):,} of {n_chunks:,} chunks are done.", file=sys.stderr)
        return left

    def _load(self, place: Path, results: _Results) -> list[Cut]:
        """Fill in the chunks that are there and sound, and return the others."""
        left = []
        for cut in self._cuts():
            chunk = _Results.load(place / _file_name(cut))
            if chunk is None:
                left.append(cut)
            else:
                results.fill(cut, chunk)
        return left

    def _labelled(self, results: _Results) -> Dataset:
        arrays = results.arrays
        coordinates = self.axes | {"group": self.groups}
        if self.topics:
            coordinates["topic"] = self.topics
        else:
            arrays = {"r": arrays["r"], "psi": np.angle(arrays["z"])} | arrays
        variables = {name: ([*self.axes, *_OWN_AXES.get(name, ())], arrays[name]) for name in arrays}
        return Dataset(variables, coordinates, attrs={"engine": results.engine})


def _file_name(cut: Cut) -> str:
    """Such as `0-16_4-8.npz`."""
    return "_".join(f"{part.start}-{part.stop}" for part in cut) + ".npz"
