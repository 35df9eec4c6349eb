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
from typing import Any, NamedTuple, Self

import sctorch
from sctorch.cli import user_code
from sctorch.cli.config import Config
from sctorch.cli.recipe import Recipe, is_built_in
from sctorch.errors import InputError
from sctorch.store.files import checksum

_OUR_CODE = "sctorch itself"  # its name among a job's inputs
_OUR_SUFFIXES = (".py", ".pyi", ".yaml", ".csv")  # and not bytecode or compiled kernels, which come and go
_DIGEST_BYTES = 16  # too many to collide by chance, and few enough for the name of a folder


class Stamp(NamedTuple):
    """What changes when a file is edited or replaced. It can be looked up without reading the file."""

    size: int
    modified: int
    inode: int


@dataclass(frozen=True)
class Snapshot:
    """A file at one moment."""

    path: Path
    stamp: Stamp | None  # None if it is not a regular file
    digest: str

    @classmethod
    def of(cls, path: Path) -> Self:
        """A module that is loaded counts as it was then."""
        stamp = _stamp_of(path)
        if path in user_code.loaded:
            return cls(path, stamp, user_code.loaded[path])
        if stamp is None or not os.access(path, os.R_OK):
            # A pipe can be read only once, and a missing file is the reader's to report.
            return cls(path, stamp, unique_digest())
        return cls(path, stamp, checksum(path))

    @property
    def is_current(self) -> bool:
        """Whether whatever has read the file since has seen these contents."""
        if self.path in user_code.loaded:
            return user_code.loaded[self.path] == self.digest
        return _stamp_of(self.path) == self.stamp


@dataclass(frozen=True)
class Fingerprint:
    value: str
    inputs: list[Snapshot]  # the user's data and modules
    has_users_code: bool

    @classmethod
    def of(cls, config: Config) -> Self:
        # Setting a key to its default can matter: it may replace another default, or go to an experiment.
        delegates = "experiments" in config.get("experiment.uses")
        given = config.overrides if delegates else sorted(set(config.given))

        paths = list(_inputs_under("", config.values))
        has_users_code = any(path in user_code.loaded for path in paths)
        if has_users_code:
            paths += sorted(user_code.unforeseen)
        inputs = [Snapshot.of(path) for path in paths]

        contents = [each.digest for each in inputs]
        value = digest([sctorch.__version__, _digest_of_our_code(), config.values, given, contents])
        return cls(value, inputs, has_users_code)

    def edited_modules(self) -> set[Path]:
        """The user's modules that this run needs, and that have been edited since they were loaded."""
        return set(user_code.edited()) & self._input_paths()

    def missed(self) -> list[Path]:
        """The user's modules that were first loaded in the course of the run, and so are not covered."""
        if not self.has_users_code:
            return []
        return sorted(user_code.unforeseen - self._input_paths())

    def changed(self) -> list[Path]:
        """The files of which a run may have read other contents than were fingerprinted."""
        return [each.path for each in [*self.inputs, *our_code()] if not each.is_current]

    def is_current(self) -> bool:
        return not (self.changed() or self.missed())

    def digests(self) -> dict[str, str]:
        """Of each input by its name, so that the jobs of a multirun can be compared."""
        digests = {str(each.path): each.digest for each in self.inputs if each.stamp}
        digests[_OUR_CODE] = _digest_of_our_code()
        return digests

    def _input_paths(self) -> set[Path]:
        return {each.path for each in self.inputs}


def digest(value: Any) -> str:
    text = json.dumps(value, default=str)
    return hashlib.sha256(text.encode()).digest()[:_DIGEST_BYTES].hex()


def unique_digest() -> str:
    """A digest that matches no other."""
    return os.urandom(_DIGEST_BYTES).hex()


@cache
def our_code() -> list[Snapshot]:
    """As this process first saw it. The version alone is the same for all the commits of a git install."""
    package = Path(sctorch.__file__).parent
    paths = _files_in(package)
    for name in "sctorch.conf", "sctorch.experiments":
        folder = Path(str(files(name)))
        if not folder.is_relative_to(package):  # in a checkout, they stand beside it
            paths += _files_in(folder)
    return [Snapshot.of(path) for path in paths if path.suffix in _OUR_SUFFIXES]


def _digest_of_our_code() -> str:
    """By the files' names and not their paths, so that it is the same wherever sctorch is installed."""
    return digest(sorted((each.path.name, each.digest) for each in our_code()))


def _stamp_of(path: Path) -> Stamp | None:
    if not os.path.isfile(path):  # unlike `Path.is_file`, this does not raise for a name that is too long
        return None
    status = path.stat()
    return Stamp(status.st_size, status.st_mtime_ns, status.st_ino)


def _inputs_under(key: str, node: Any, in_users_class: bool = False) -> Iterator[Path]:
    """The files under keys named `path`, users' modules, and any file that is an argument of their class."""
    if isinstance(node, dict):
        if "_target_" in node and not is_built_in(str(node["_target_"])):
            in_users_class = True
        for name, value in node.items():
            yield from _inputs_under(str(name), value, in_users_class)
    elif isinstance(node, list):
        for item in node:
            yield from _inputs_under(key, item, in_users_class)
    elif key == "_target_":
        yield from _modules_of(Recipe(key, str(node)))
    elif node is not None:
        yield from _files_named(key, str(node), in_users_class)


def _modules_of(recipe: Recipe) -> list[Path]:
    if recipe.built_in:
        return []
    paths = user_code.watch(recipe.target)
    with suppress(InputError):  # which is raised again if the run needs this class
        recipe.load()  # so that whatever it imports is known
    return paths


def _files_named(key: str, value: str, in_users_class: bool) -> list[Path]:
    path = os.path.expanduser(value)
    is_named_as_path = key == "path" or key.endswith("_path")
    if not (is_named_as_path or (in_users_class and os.path.isfile(path))):
        return []
    if os.path.isdir(path):
        return _files_in(Path(path))
    return [Path(path)]


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())
