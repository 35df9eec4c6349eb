"""What makes two runs the same: the config, the files that it names, the user's code and ours."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import sctorch
from sctorch.cli import user_code
from sctorch.cli.config import Config
from sctorch.cli.recipe import Recipe
from sctorch.errors import InputError
from sctorch.store.folder import checksum

OUR_CODE = "sctorch itself"


@dataclass(frozen=True)
class Snapshot:
    """A file at one moment."""

    path: Path
    stamp: tuple[int, ...] | None
    digest: str

    @classmethod
    def of(cls, path: Path) -> "Snapshot":
        """A module that is loaded counts as it was then."""
        stamp = _stamp(path)
        if path in user_code.loaded:
            return cls(path, stamp, user_code.loaded[path])
        # A pipe can be read only once, and a missing file is the reader's to report.
        return cls(path, stamp, checksum(path) if stamp and os.access(path, os.R_OK) else unique())

    @property
    def is_current(self) -> bool:
        """Whether whatever has read the file since has seen these contents."""
        if self.path in user_code.loaded:
            return user_code.loaded[self.path] == self.digest
        return _stamp(self.path) == self.stamp


@dataclass(frozen=True)
class Fingerprint:
    value: str
    inputs: list[Snapshot]
    has_users_code: bool

    @classmethod
    def of(cls, config: Config) -> "Fingerprint":
        # Setting a key to its default can matter: it may replace another default, or go to an experiment.
        delegates = "experiments" in config.get("experiment.uses")
        given = config.overrides if delegates else sorted(set(config.given))
        paths = list(_inputs("", config.values))
        has_users_code = any(path in user_code.loaded for path in paths)
        if has_users_code:
            paths += sorted(user_code.unforeseen)
        inputs = [Snapshot.of(path) for path in paths]
        contents = [each.digest for each in inputs]
        value = digest([sctorch.__version__, _digest_of_our_code(), config.values, given, contents])
        return cls(value, inputs, has_users_code)

    def missed(self) -> list[Path]:
        """The user's modules that were first loaded in the course of the run, and so are not covered."""
        if not self.has_users_code:
            return []
        return sorted(user_code.unforeseen - {each.path for each in self.inputs})

    def changed(self) -> list[Path]:
        """The files of which a run may have read other contents than were fingerprinted."""
        return [each.path for each in [*self.inputs, *our_code()] if not each.is_current]

    def is_current(self) -> bool:
        return not (self.changed() or self.missed())

    def digests(self) -> dict[str, str]:
        own = {str(each.path): each.digest for each in self.inputs if each.stamp}
        return own | {OUR_CODE: _digest_of_our_code()}


@cache
def our_code() -> list[Snapshot]:
    """As this process first saw it. The version alone is the same for all the commits of a git install."""
    folders = dict.fromkeys(Path(str(files(name))) for name in ("sctorch.conf", "sctorch.experiments"))
    package = Path(sctorch.__file__).parent
    beside = [folder for folder in folders if not folder.is_relative_to(package)]
    paths = [path for folder in [package, *beside] for path in _files_in(folder)]
    paths = [path for path in paths if path.suffix in (".py", ".pyi", ".yaml", ".csv")]
    return [Snapshot.of(path) for path in paths]


def _digest_of_our_code() -> str:
    return digest(sorted((each.path.name, each.digest) for each in our_code()))


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:32]


def unique() -> str:
    """A digest that matches no other."""
    return os.urandom(16).hex()


def _stamp(path: Path) -> tuple[int, ...] | None:
    if not os.path.isfile(path):
        return None
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ino


def _inputs(key: str, node: Any, own_class: bool = False) -> Iterator[Path]:
    """The files under keys named `path`, users' modules, and any file that is an argument of their class."""
    if isinstance(node, dict):
        own_class = own_class or not str(node.get("_target_", "sctorch.")).startswith("sctorch.")
        for name, value in node.items():
            yield from _inputs(str(name), value, own_class)
    elif isinstance(node, list):
        for item in node:
            yield from _inputs(key, item, own_class)
    elif key == "_target_":
        if not str(node).startswith("sctorch."):
            yield from user_code.watch(str(node).partition(".")[0])
            with suppress(InputError):  # which is raised again if the run needs this class
                Recipe(key, str(node)).load()  # so that whatever it imports is known
    elif node is not None:
        path = os.path.expanduser(str(node))
        if key == "path" or key.endswith("_path") or (own_class and os.path.isfile(path)):
            yield from _files_in(Path(path)) if os.path.isdir(path) else [Path(path)]


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())
