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

from sctorch.store.folder import checksum

loaded: dict[Path, str] = {}  # the digest of each source file, as it was loaded
unforeseen: set[Path] = set()  # those of them that no import statement beside a user's class names
_discovered: set[str] = set()  # the top-level names of those
_watched: set[str] = set()  # the top-level names of the user's modules


class _RecordingLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType | None:
        path = Path(self.path).absolute()
        source = path.read_bytes()
        loaded[path] = hashlib.sha256(source).hexdigest()
        if fullname.partition(".")[0] not in _watched:
            unforeseen.add(path)
        return super().get_code(fullname) if _is_installed(path) else self.source_to_code(source, self.path)


class _Finder:
    """Finds a user's module as Python would, and hands it to the loader above."""

    discovering = False

    @classmethod
    def find_spec(
        cls, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_known = name.partition(".")[0] in _watched | _discovered
        if not (is_known or (cls.discovering and path is None)):
            return None
        others = (finder for finder in sys.meta_path if finder is not cls and hasattr(finder, "find_spec"))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None or not (is_known or _is_users(spec)):
            return None
        _discovered.add(name.partition(".")[0])
        if spec.origin and type(spec.loader) is SourceFileLoader:
            spec.loader = _RecordingLoader(name, spec.origin)
        return spec


def _is_users(spec: ModuleSpec) -> bool:
    """Whether a module is neither Python's own nor installed."""
    if spec.name in sys.stdlib_module_names:
        return False
    places = [spec.origin] if spec.has_location else list(spec.submodule_search_locations or ())
    paths = [Path(str(place)) for place in places]
    python = Path(os.__file__).parent
    return any(not (_is_installed(path) or path.is_relative_to(python)) for path in paths)


@contextmanager
def discovering() -> Iterator[None]:
    """Within this block, record too the modules that a user's code finds in ways of its own."""
    _Finder.discovering = True
    try:
        yield
    finally:
        _Finder.discovering = False


def watch(module: str) -> list[Path]:
    """The files of a top-level module or package, and of those beside it that it imports. Nothing is run.

    From now on, each is recorded as it is loaded. One that is loaded already counts as it is now.
    """
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
    found: list[Path] = []
    waiting = _places_of(module)
    while waiting:
        place = waiting.pop()
        _watched.add(place.stem)
        for path in sorted(place.rglob("*.py")) if place.is_dir() else [place]:
            if path in found or not path.is_file():
                continue
            found.append(path)
            if not _is_installed(place):
                beside = (place.parent / f"{name}{end}" for name in _imports(path) for end in ("", ".py"))
                waiting += filter(Path.exists, beside)
    for path in set(_modules_by_file()).intersection(found).difference(loaded):
        loaded[path] = checksum(path)
    return found


def edited() -> list[Path]:
    """The files that have changed since they were loaded."""
    return [path for path, digest in loaded.items() if not path.is_file() or checksum(path) != digest]


def forget_if_edited() -> None:
    """Let a new launch in the same process load what is in the files now."""
    if not edited():
        return
    for path, name in _modules_by_file().items():
        if path in loaded and not _is_installed(path):
            del sys.modules[name]
    for path in [path for path in loaded if not _is_installed(path)]:
        del loaded[path]
    unforeseen.clear()
    invalidate_caches()


def _modules_by_file() -> dict[Path, str]:
    known = _watched | _discovered
    own = {name: module for name, module in list(sys.modules.items()) if name.partition(".")[0] in known}
    files = {name: getattr(module, "__file__", None) for name, module in own.items()}
    return {Path(file).absolute(): name for name, file in files.items() if file}


def _is_installed(path: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(path.parts))


def _places_of(module: str) -> list[Path]:
    try:
        spec = find_spec(module)
    except (ImportError, ValueError):
        return []
    places = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    return [Path(place).absolute() for place in places if os.path.exists(place)]


def _imports(path: Path) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    return sorted({name.partition(".")[0] for name in names} - {"sctorch"})
