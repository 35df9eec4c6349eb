"""A user's own modules: which files they are, and what was in each when it was loaded.

Python loads a module once, so after an edit the file no longer says what runs. Nor need it after a fresh
start: cached bytecode passes for current if the file has kept its size and its time, to the second.
"""

import ast
import hashlib
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType

from sctorch.store.files import checksum

loaded: dict[Path, str] = {}  # the digest of each source file, as it was loaded
unforeseen: set[Path] = set()  # those of them that no import statement beside a user's class names

# Top-level names: of the modules that `watch` found in the source, and of those seen to be imported.
_watched: set[str] = set()
_discovered: set[str] = set()


class _RecordingLoader(SourceFileLoader):
    """Notes the digest of a module's source, and compiles those very bytes."""

    def get_code(self, fullname: str) -> CodeType | None:
        path = Path(self.path).absolute()
        source = path.read_bytes()
        loaded[path] = hashlib.sha256(source).hexdigest()
        if _top_level(fullname) not in _watched:
            unforeseen.add(path)
        if _is_installed(path):  # it is not being edited, so its cached bytecode will do
            return super().get_code(fullname)
        return self.source_to_code(source, self.path)


class _Finder:
    """Finds a user's module as Python would, and hands it to the loader above."""

    discovering = False

    @classmethod
    def find_spec(
        cls, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_known = _is_known(name)
        is_top_level = path is None
        if not (is_known or (cls.discovering and is_top_level)):
            return None
        spec = cls._found_by_others(name, path, target)
        if spec is None or not (is_known or _is_users(spec)):
            return None
        _discovered.add(_top_level(name))
        if spec.origin and type(spec.loader) is SourceFileLoader:  # a subclass has a purpose of its own
            spec.loader = _RecordingLoader(name, spec.origin)
        return spec

    @classmethod
    def _found_by_others(
        cls, name: str, path: Sequence[str] | None, target: ModuleType | None
    ) -> ModuleSpec | None:
        for finder in sys.meta_path:
            if finder is cls or not hasattr(finder, "find_spec"):
                continue
            spec = finder.find_spec(name, path, target)
            if spec is not None:
                return spec
        return None


@contextmanager
def discovering() -> Iterator[None]:
    """Within this block, record too the modules that a user's code finds in ways of its own."""
    _Finder.discovering = True
    try:
        yield
    finally:
        _Finder.discovering = False


def watch(target: str) -> list[Path]:
    """The files of the top-level module of `module.Class`, and of those beside it that it imports.

    Nothing is run. From now on, each is recorded as it is loaded. One that is loaded already counts as it is
    now.
    """
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # last, so that a user's file hides no library
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)

    found: list[Path] = []
    waiting = _places_of(_top_level(target))
    while waiting:
        place = waiting.pop()
        _watched.add(place.stem)
        for path in _sources_in(place):
            if path in found:
                continue
            found.append(path)
            if not _is_installed(place):  # beside which lie all the libraries
                waiting += _imported_from(place.parent, path)

    for path in _modules_by_file():
        if path in found and path not in loaded:
            loaded[path] = checksum(path)
    return found


def edited() -> list[Path]:
    """The files that have changed since they were loaded."""
    return [path for path, digest in loaded.items() if not path.is_file() or checksum(path) != digest]


def forget_if_edited() -> None:
    """Let a new launch in the same process load what is in the files now."""
    if not edited():
        return
    editable = {path for path in loaded if not _is_installed(path)}
    for path, name in _modules_by_file().items():
        if path in editable:
            del sys.modules[name]
    for path in editable:
        del loaded[path]
    unforeseen.clear()
    invalidate_caches()


def _top_level(name: str) -> str:
    return name.partition(".")[0]


def _is_known(name: str) -> bool:
    """Whether a module is, or is part of, one that has been found to be a user's."""
    return _top_level(name) in _watched or _top_level(name) in _discovered


def _is_installed(path: Path) -> bool:
    return "site-packages" in path.parts or "dist-packages" in path.parts


def _is_users(spec: ModuleSpec) -> bool:
    """Whether a module is neither Python's own nor installed."""
    if spec.name in sys.stdlib_module_names:
        return False
    if spec.has_location:
        paths = [Path(str(spec.origin))]
    else:  # a folder without __init__.py
        paths = [Path(place) for place in spec.submodule_search_locations or ()]
    standard_library = Path(os.__file__).parent
    return any(not (_is_installed(path) or path.is_relative_to(standard_library)) for path in paths)


def _modules_by_file() -> dict[Path, str]:
    """The names of the user's modules that are loaded."""
    names = {}
    for name, module in list(sys.modules.items()):  # a copy, since another thread may be importing
        if not _is_known(name):
            continue
        file = getattr(module, "__file__", None)
        if file:
            names[Path(file).absolute()] = name
    return names


def _places_of(module: str) -> list[Path]:
    """The folders of a package, or the file of a module."""
    try:
        spec = find_spec(module)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    places = spec.submodule_search_locations or [spec.origin or ""]
    return [Path(place).absolute() for place in places if os.path.exists(place)]


def _sources_in(place: Path) -> list[Path]:
    paths = sorted(place.rglob("*.py")) if place.is_dir() else [place]
    return [path for path in paths if path.is_file()]


def _imported_from(folder: Path, source: Path) -> list[Path]:
    """The packages and modules in `folder` that an import statement in `source` names."""
    places = []
    for name in _imports(source):
        places += [folder / name, folder / f"{name}.py"]
    return [place for place in places if place.exists()]


def _imports(source: Path) -> list[str]:
    """The top-level names in a file's import statements."""
    try:
        tree = ast.parse(source.read_bytes())
    except (SyntaxError, ValueError):  # which is reported when the module is loaded
        return []
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(_top_level(alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.add(_top_level(node.module))
    return sorted(names - {"sctorch"})
