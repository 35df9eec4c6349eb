"""Hydra's errors in a user's words: without its search paths, and with a hint for a misspelling."""

import re
from contextlib import ExitStack
from importlib.resources import files
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from sctorch.cli.config import Config
from sctorch.errors import suggestion

HYDRA_ERRORS = (HydraException, OmegaConfBaseException)

# Hydra's exceptions hold these facts nowhere but in their text.
_UNKNOWN_KEY = re.compile(r"Could not override '([^']+)'")
_UNKNOWN_OPTION = re.compile(r"Could not find '(.+)/(.*)'\s+Available options in .*\n((?:\t.*\n)+)")
_AMBIGUOUS = re.compile(r"Ambiguous value for argument '(.+?)=(.+)'")

_WORDS_FOR_TEMPERATURE = ("T", "noise")
_MOST_LINES = 3  # of a message that is passed on as it is


def unknown_key(error: Exception) -> str | None:
    """The key that a user set and the config does not have, if that is what went wrong."""
    match = _UNKNOWN_KEY.match(str(error).strip())
    return match[1] if match else None


def reword(error: Exception, arguments: list[str]) -> str:
    """What to tell a user whose `arguments` made Hydra raise `error`."""
    message = str(error).strip()

    unknown_option = _UNKNOWN_OPTION.search(message)
    if unknown_option:
        group, option, options = unknown_option.groups()
        return f"{group}={option} is not known. {suggestion(option, options.split())}"

    key = unknown_key(error)
    if key:
        return f"{key} is not a setting of this run. {_hint(key, arguments)}"

    ambiguous = _AMBIGUOUS.match(message)
    if ambiguous:
        key, values = ambiguous.groups()
        return f"{key}={values} is ambiguous. Write '{key}=[{values}]' for a list, or add -m for jobs."

    first_paragraph = message.split("\n\n")[0].splitlines()
    cause = str(error.__cause__ or "").splitlines()
    return "\n".join([*first_paragraph[:_MOST_LINES], *cause[:1]])


def _hint(key: str, arguments: list[str]) -> str:
    """A longer key that ends in this one, or the options that have it, or the keys spelt most like it."""
    known = _known_keys(arguments)
    for other in known:
        if other.endswith(f".{key}"):
            return f"Did you mean {other!r}?"
    first, _, column = key.partition(".")
    if column and f"population.{first}" in known:
        return f"Did you mean 'population.{key}'?"

    hints = []
    options = _options_that_have(key)
    if options:
        hints.append(f"It goes with {' or '.join(options)}.")
    if key in _WORDS_FOR_TEMPERATURE:
        hints.append("The noise on the agents' angles is set by 'temperature'.")
    if hints:
        return " ".join(hints)

    group = key.rpartition(".")[0]
    siblings = [other for other in known if other.rpartition(".")[0] == group]
    siblings = [other for other in siblings if not other.endswith("_")]  # such as _target_
    return suggestion(key, siblings or known)


def _options_that_have(key: str) -> list[str]:
    """Such as `solver=euler` for `solver.step`. A key at the top level comes with an experiment."""
    group, _, name = key.rpartition(".")
    folder = files("sctorch.conf") / (group or "experiment")
    if not folder.is_dir():
        return []
    options = []
    for path in folder.iterdir():
        option = OmegaConf.create(path.read_text(encoding="utf-8"))
        if name in option or key in _keys_of(option):
            options.append(f"{folder.name}={path.name.removesuffix('.yaml')}")
    return sorted(options)


def _known_keys(arguments: list[str]) -> list[str]:
    """Every key that exists under the options which the user chose. Of a multirun's, the first counts."""
    choices = []
    for argument in arguments:
        group, _, option = argument.split(",")[0].partition("=")
        if files("sctorch.conf").joinpath(group, f"{option}.yaml").is_file():
            choices.append(f"{group}={option}")
    with ExitStack() as stack:
        if not GlobalHydra.instance().is_initialized():  # as it is within a job
            stack.enter_context(hydra.initialize_config_module("sctorch.conf", version_base="1.3"))
        return _keys_of(hydra.compose("config", choices))


def _keys_of(composed: Any) -> list[str]:
    values = cast(dict[str, Any], OmegaConf.to_container(composed))
    return list(Config(values).names())
