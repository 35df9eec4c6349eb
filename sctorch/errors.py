"""How sctorch tells a user that something is wrong. Nothing here imports torch."""

import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any


class InputError(ValueError):
    """A mistake that the user can put right. The message names the cause and the fix."""


class ResultWarning(UserWarning):
    """The result stands, with a caveat that the user should read."""


def warn(message: str) -> None:
    """Issue a `ResultWarning` that points at the first line outside this package and torch."""
    inside = (f"{Path(__file__).parent}{os.sep}", *getattr(sys.modules.get("torch"), "__path__", ()))
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ResultWarning, stacklevel=level)


@contextmanager
def quiet(pattern: str = "") -> Iterator[None]:
    """Hold back the `ResultWarning`s that contain `pattern`, for a caller that reports the matter itself."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"(?s).*{pattern}", ResultWarning)
        yield


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the known names nearest to `word`, or the first few if none is near."""
    names = {str(name).casefold(): str(name) for name in known}
    near = difflib.get_close_matches(str(word).casefold(), names, n=3)
    if near:
        return f"Did you mean {' or '.join(repr(names[name]) for name in near)}?"
    shown = [repr(name) for name in names.values()][:20]
    return f"Choose from {', '.join(shown)}{', …' if len(names) > len(shown) else '.'}"


def optional_module(name: str, extra: str, purpose: str) -> Any:
    """Import a package that only some users need, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {name}. In a clone of sctorch, run: pip install '.[{extra}]'"
        ) from error


def choice(name: str, value: str, options: Iterable[str]) -> str:
    """Return `value` if it is one of `options`."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}={value!r} is not known. {suggestion(value, options)}")
    return value
