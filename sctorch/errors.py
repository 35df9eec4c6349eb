"""How sctorch tells a user that something is wrong. Nothing here imports torch."""

import difflib
import importlib
import inspect
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any


class InputError(ValueError):
    """A mistake that the user can put right. The message names the cause and the fix."""


class NoUsableRows(InputError):
    """Every row of a survey was dropped, as when two questions were put to different people."""


class ResultWarning(UserWarning):
    """The result stands, with a caveat that the user should read."""


class ScaleWarning(ResultWarning):
    """A scale does not fit the labels or the values of its column."""


class AlikeItemsWarning(ResultWarning):
    """Some of a survey's topics are so alike, or vary so little, that K_c describes the questionnaire."""


class RunWarning(ResultWarning):
    """Some members of a run or a sweep have a status other than "settled" or "oscillating"."""


class UnsettledWarning(RunWarning):
    """Some still moved when their time was up."""


class UnstableWarning(RunWarning):
    """Some ended on a state of rest, or a cycle, that a nudge would leave."""


class DivergedWarning(RunWarning):
    """Some ran away, and end in NaN."""


class TruncationWarning(ResultWarning):
    """A run of `FokkerPlanck` met a pull that needed more modes than it was given."""


class BeyondTheoryWarning(ResultWarning):
    """A formula was used outside the range in which it holds."""


class BranchEndWarning(ResultWarning):
    """A branch of equilibria ends where some agent's H is 0."""


class FontWarning(ResultWarning):
    """A figure cannot show some label as it is written."""


def is_out_of_memory(error: BaseException) -> bool:
    """On the CPU, torch reports a failed allocation as a plain `RuntimeError`."""
    if isinstance(error, MemoryError):
        return True
    on_gpu = getattr(sys.modules.get("torch"), "OutOfMemoryError", ())
    return isinstance(error, on_gpu) or (
        isinstance(error, RuntimeError) and "DefaultCPUAllocator" in str(error)
    )


# Each thread has its own. `warnings.catch_warnings` would change the whole process, and leave its filters
# behind when two threads overlap.
_listeners: ContextVar[tuple[Callable[[str, type[ResultWarning]], bool], ...]] = ContextVar(
    "listeners", default=()
)
_on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)


@contextmanager
def on_command_line() -> Iterator[None]:
    """Within this block, `advice` is for someone who typed a command."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def counted(count: int, one: str, several: str) -> str:
    """Such as `1 node`, or `2,000 nodes`."""
    return f"{count:,} {one if count == 1 else several}"


def advice(*, python: str, command: str) -> str:
    """A fix, in the words of the interface that the user is in."""
    return command if _on_command_line.get() else python


def warn(message: str, kind: type[ResultWarning] = ResultWarning) -> None:
    """Issue a `ResultWarning` that points at the first line outside this package and torch."""
    if any(takes(message, kind) for takes in reversed(_listeners.get())):
        return
    inside = (f"{Path(__file__).parent}{os.sep}", *getattr(sys.modules.get("torch"), "__path__", ()))
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


@contextmanager
def quiet(*kinds: type[ResultWarning]) -> Iterator[list[str]]:
    """Hold back these kinds of warning, or all of ours, for a caller that reports the matter itself.

    Yields the list of those held back, each once.

    Example:
        >>> from sctorch.errors import quiet, warn
        >>> with quiet() as held:
        ...     warn("Few people answered.")
        >>> held
        ['Few people answered.']
    """
    with _listening(kinds, holds_back=True) as held:
        yield held


@contextmanager
def overheard() -> Iterator[list[str]]:
    """Note our warnings as they pass, for a page that must show them too. Yields the list, with each once.

    Example:
        >>> from sctorch.errors import overheard, quiet, warn
        >>> with quiet() as shown, overheard() as noted:
        ...     warn("Few people answered.")
        >>> noted == shown == ["Few people answered."]
        True
    """
    with _listening((), holds_back=False) as noted:
        yield noted


@contextmanager
def _listening(kinds: tuple[type[ResultWarning], ...], holds_back: bool) -> Iterator[list[str]]:
    heard: list[str] = []

    def takes(message: str, kind: type[ResultWarning]) -> bool:
        if kinds and not issubclass(kind, kinds):
            return False
        if message not in heard:
            heard.append(message)
        return holds_back

    token = _listeners.set((*_listeners.get(), takes))
    try:
        yield heard
    finally:
        _listeners.reset(token)


@contextmanager
def ignoring(category: type[Warning], *, message: str = "", module: str = "") -> Iterator[None]:
    """Ignore another library's warning. Only this one filter comes and goes, so threads may overlap."""
    filters: Any = warnings.filters
    entry = ("ignore", re.compile(message), category, re.compile(module), 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # the user has reset the filters
            filters.remove(entry)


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
