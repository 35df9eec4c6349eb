"""Quote what Hydra's grammar has no place for, such as accents, π or the brackets in `poll (1).csv`."""

import os
import re
from collections.abc import Iterator

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from sctorch.cli.schedules import SCHEDULED_KEYS
from sctorch.errors import InputError

_SPELLINGS = {"μ": "mu", "µ": "mu"}  # the Greek letter, and the micro sign that keyboards offer

_CALLS = re.compile(r"\w+\(.*\)")  # one schedule, or several with commas between them
_ONE_CALL = re.compile(r"\w+\(.*?\)(?=,\s*\w+\(|$)")  # up to the next call, or to the end
_ITEM = re.compile(r"[^\[\],]+")  # of a list, or of the values of a multirun

# Within quotes, Hydra reads backslashes as escapes only before a quote, and OmegaConf before `${`.
_BACKSLASHES_THAT_ESCAPE = re.compile(r"\\+(?='|\$\{|$)")
_WINDOWS_PATH_START = re.compile(r"(\\|[A-Za-z]:|\.\.?|~)\\")  # \\server, C:\, .\, ..\ or ~\


def readable(override: str) -> str:
    """The override in a form that Hydra reads as the user meant it."""
    key, equals, value = override.partition("=")
    key = _SPELLINGS.get(key, key)
    if _is_windows_path(value):
        return f"{key}={_quoted_paths(value)}"
    candidates = [key]  # as in `~key`, which removes one
    if equals:
        candidates = [f"{key}={form}" for form in _forms(key, value)]
    for candidate in candidates:
        if _parses(candidate):
            return candidate
    raise InputError(f"Cannot read {override!r}. Write key=value with no spaces, as in K=2 or 'K=[1,2]'.")


def _forms(key: str, value: str) -> Iterator[str]:
    """Ways to write a value. The least is quoted first, so that its lists and commas keep their meaning."""
    yield value
    if key in SCHEDULED_KEYS and _CALLS.fullmatch(value):
        yield _ONE_CALL.sub(r"'\g<0>'", value)
    if value.startswith("{") and value.endswith("}"):  # its keys cannot be quoted, so its reader parses it
        yield _quoted(value)
    if value.count("[") == value.count("]"):  # an open bracket is a mistake, which quotes would hide
        yield _ITEM.sub(lambda item: _quoted_if_needed(item[0]), value)
        yield _quoted_if_needed(value)


def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True


def _quoted_if_needed(text: str) -> str:
    if _parses(f"key={text}"):
        return text
    return _quoted(text.strip())


def _quoted(text: str) -> str:
    text = _BACKSLASHES_THAT_ESCAPE.sub(lambda backslashes: 2 * backslashes[0], text)
    text = text.replace("'", r"\'")
    return f"'{text}'"


def _is_windows_path(value: str) -> bool:
    """Whether the backslashes part folders. Hydra would halve a pair, and drop one before a bracket."""
    if value.startswith(("'", '"', "[", "{", "\\" * 4)):  # quoted, or escaped for Hydra already
        return False
    if _WINDOWS_PATH_START.match(value):
        return True
    return os.name == "nt" and "\\" in value


def _quoted_paths(value: str) -> str:
    """A comma parts the paths of a multirun, unless it is within a name, as in `Smith, J`."""
    pieces = re.split(r",(?! )", value)
    have_folders = all("\\" in piece for piece in pieces)
    have_a_start = [bool(_WINDOWS_PATH_START.match(piece)) for piece in pieces]
    begin_alike = all(have_a_start) or not any(have_a_start)
    if have_folders and begin_alike:
        return ",".join(map(_quoted, pieces))
    return _quoted(value)
