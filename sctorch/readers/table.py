"""Named columns from any table. This is the one place that tells formats apart."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from sctorch.errors import InputError, suggestion
from sctorch.readers.cells import Column
from sctorch.readers.delimited import read_delimited
from sctorch.readers.headers import position

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read_columns(
    source: Source, names: Sequence[str], *, verbatim: Collection[str] = (), sheet: str | int | None = None
) -> dict[str, Column]:
    """The columns `names`, under those names. The ones in `verbatim` hold labels, and stay as written."""
    if sheet is not None:
        raise InputError(f"sheet={sheet!r} has no effect on delimited text or a DataFrame. Leave it out.")
    if isinstance(source, pd.DataFrame):
        header = list(source.columns)
        return {name: Column(name, source.iloc[:, position(name, header, "The DataFrame")]) for name in names}
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be a path or a pandas DataFrame, not {type(source).__name__}.")
    return read_delimited(existing_file(source), names, verbatim)


def existing_file(name: str | os.PathLike[str]) -> Path:
    """The path of a file that exists, or an error that offers the nearest names in its folder."""
    path = Path(os.path.expanduser(name))
    if os.path.exists(path):
        return path
    try:
        neighbours = sorted(
            entry.name
            for entry in path.parent.iterdir()
            if entry.suffix == path.suffix or entry.stem == path.stem
        )
    except OSError:
        neighbours = []
    advice = (
        suggestion(path.name, neighbours) if neighbours else f"Check the folder {path.parent.absolute()}."
    )
    raise InputError(f"There is no file {path}. {advice}")
