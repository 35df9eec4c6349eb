"""A grid of steady states, cut into chunks that are kept as they finish. States are never kept."""

from __future__ import annotations

import itertools
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sctorch.store.folder import damaged, read_record, whole_file, write_record

if TYPE_CHECKING:
    from numpy import ndarray
    from xarray import Dataset

UNFINISHED, PLAN, MISSING = "unfinished", "grid.json", "missing"
_place: ContextVar[Path | None] = ContextVar("place", default=None)
_is_current: ContextVar[Callable[[], bool]] = ContextVar("is_current", default=lambda: True)

Axes = dict[str, list[Any]]


def place_of_chunks(folder: Path, fingerprint: str) -> Path:
    return folder / UNFINISHED / fingerprint


@contextmanager
def keeping_chunks(place: Path, is_current: Callable[[], bool]) -> Iterator[None]:
    """Chunks go into `place` while the run's inputs are current. It is removed if the block ends well."""
    token, other_token = _place.set(place), _is_current.set(is_current)
    try:
        yield
    finally:
        _place.reset(token)
        _is_current.reset(other_token)
    shutil.rmtree(place, ignore_errors=True)
    with suppress(OSError):
        place.parent.rmdir()


@dataclass(frozen=True)
class ChunkedGrid:
    axes: Axes  # the values along each axis of the result
    chunk: list[int]  # a chunk's length along each
    groups: list[Any]
    dtype: str

    def blocks(self) -> list[tuple[slice, ...]]:
        cuts = [
            [slice(start, start + length) for start in range(0, len(values), length)]
            for values, length in zip(self.axes.values(), self.chunk, strict=True)
        ]
        return list(itertools.product(*cuts))

    def compute(self, solve: Callable[[Axes], Dataset]) -> Dataset:
        """Call `solve` on the axes of each chunk that an earlier launch did not leave."""
        import numpy as np

        from sctorch.core.progress import progress, reporting_to, share_of

        blocks, arrays = self.blocks(), self._empty()
        place = _place.get() if len(blocks) > 1 else None
        left, engine = self._load(place, arrays) if place else (blocks, "")
        if place and len(left) < len(blocks):
            write_record(place / PLAN, asdict(self))  # in case it is damaged
            print(
                f"Resuming: {len(blocks) - len(left):,} of {len(blocks):,} chunks are done.", file=sys.stderr
            )
        if len(blocks) == 1:  # the solver shows its own progress
            return self._labelled(*_arrays_of(solve(self.axes)))
        with progress("sweep") as report:
            for count, block in enumerate(left, start=1):
                axes = {name: self.axes[name][cut] for name, cut in zip(self.axes, block, strict=True)}
                done = len(blocks) - len(left) + count
                with reporting_to(share_of(report, (done - 1) / len(blocks), done / len(blocks))):
                    found, engine = _arrays_of(solve(axes))
                self._fill(arrays, block, found)
                if place and _is_current.get()():
                    if count == 1:
                        write_record(place / PLAN, asdict(self))
                    with whole_file(place / self._name(block)) as file:
                        np.savez(file, **found, engine=engine)  # type: ignore[arg-type]
                report(done / len(blocks))
        return self._labelled(arrays, engine)

    @classmethod
    def open(cls, place: Path) -> Dataset:
        """What has finished so far."""
        if not (plan := read_record(place / PLAN)):
            raise damaged(place / PLAN)
        grid = cls(plan["axes"], plan["chunk"], plan["groups"], plan["dtype"])
        arrays = grid._empty()
        return grid._labelled(arrays, grid._load(place, arrays)[1])

    def _name(self, block: tuple[slice, ...]) -> str:
        return "_".join(f"{cut.start}-{cut.stop}" for cut in block) + ".npz"

    def _empty(self) -> dict[str, ndarray]:
        import numpy as np

        shape, dtype = [len(values) for values in self.axes.values()], np.result_type(self.dtype, 1j)
        return {
            "z": np.full(shape, complex(np.nan, np.nan), dtype),
            "z_groups": np.full([*shape, len(self.groups)], complex(np.nan, np.nan), dtype),
            "status": np.full(shape, MISSING, "U9"),
        }

    def _load(self, place: Path, arrays: dict[str, ndarray]) -> tuple[list[tuple[slice, ...]], str]:
        """Fill in the chunks that are there and sound. Return the others, and the engine."""
        from zipfile import BadZipFile

        import numpy as np

        left, engine = [], ""
        for block in self.blocks():
            try:
                with (place / self._name(block)).open("rb") as file:
                    found = dict(np.load(file))
                engine = str(found.pop("engine"))
            except (OSError, BadZipFile, EOFError, KeyError, ValueError, NotImplementedError):
                left.append(block)
                continue
            self._fill(arrays, block, found)
        return left, engine

    def _fill(self, arrays: dict[str, ndarray], block: tuple[slice, ...], found: dict[str, ndarray]) -> None:
        import numpy as np

        for name, values in found.items():
            if name not in arrays:  # the last value of a variable
                arrays[name] = np.full(arrays["z"].shape, np.nan, values.dtype)
            arrays[name][block] = values

    def _labelled(self, arrays: dict[str, ndarray], engine: str) -> Dataset:
        import numpy as np
        from xarray import Dataset

        dims, z = list(self.axes), arrays["z"]
        variables = {
            "r": (dims, np.hypot(z.real, z.imag)),
            "psi": (dims, np.angle(z)),
            "z": (dims, z),
            "z_groups": ([*dims, "group"], arrays["z_groups"]),
            "status": (dims, arrays["status"]),
        }
        variables |= {name: (dims, values) for name, values in arrays.items() if name not in variables}
        return Dataset(variables, self.axes | {"group": self.groups}, {"engine": engine})


def _arrays_of(data: Dataset) -> tuple[dict[str, ndarray], str]:
    """A variable is kept if it is one number for each member."""
    variables = [
        str(name) for name in data if str(name).endswith("_last") and data[name].dims == data["z"].dims
    ]
    return {name: data[name].values for name in ("z", "z_groups", "status", *variables)}, data.attrs["engine"]
