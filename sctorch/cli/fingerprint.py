"""What makes two runs the same: the config, the contents of the files that it names, and our version."""

import ast
import hashlib
import json
import os
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sctorch
from sctorch.cli.config import Config


def fingerprint(config: Config) -> str:
    # Setting a key to its default can matter: it may replace another default, or be handed to an experiment.
    given = config.overrides if "experiments" in config.get("experiment.uses") else sorted(set(config.given))
    contents = [_contents(path) for path in _inputs("", config.values)]
    return digest([sctorch.__version__, config.values, given, contents])


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:32]


def _inputs(key: str, node: Any, own_class: bool = False) -> Iterator[Path]:
    """The files under keys named `path`, users' modules, and any file that is an argument of their class."""
    if isinstance(node, dict):
        own_class = own_class or not str(node.get("_target_", "sctorch.")).startswith("sctorch.")
        for name, value in node.items():
            yield from _inputs(str(name), value, own_class)
    elif isinstance(node, list):
        for item in node:
            yield from _inputs(key, item, own_class)
    elif key == "_target_" and own_class:
        yield from _sources(str(node).partition(".")[0])
    elif node is not None:
        path = os.path.expanduser(str(node))
        if key == "path" or key.endswith("_path") or (own_class and os.path.isfile(path)):
            yield from _files_in(Path(path), "*") if os.path.isdir(path) else [Path(path)]


def _files_in(folder: Path, pattern: str) -> list[Path]:
    return sorted(path for path in folder.rglob(pattern) if path.is_file())


def _sources(module: str) -> list[Path]:
    """A user's module or package, and those beside it that it imports. Nothing is executed."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        spec = find_spec(module)
    except (ImportError, ValueError):
        spec = None
    places = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    waiting, found = [Path(place) for place in places if os.path.exists(place)], []
    while waiting:
        place = waiting.pop()
        for path in _files_in(place, "*.py") if place.is_dir() else [place]:
            if path not in found:
                found.append(path)
                if place.parent.name not in ("site-packages", "dist-packages"):
                    beside = (place.parent / f"{name}{end}" for name in _imports(path) for end in ("", ".py"))
                    waiting += filter(Path.exists, beside)
    return found


def _imports(path: Path) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    return sorted({name.partition(".")[0] for name in names} - {"sctorch"})


def _contents(path: Path) -> str:
    """A pipe can be read only once, and a missing file is the reader's to report. Neither matches again."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return os.urandom(16).hex()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
