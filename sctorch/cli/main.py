"""The Hydra application. It composes a config, hands it to the runner, and words Hydra's errors."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from importlib.resources import files
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from sctorch.cli.arguments import option_value, prepare
from sctorch.cli.config import Config, NoEffect
from sctorch.cli.runner import MISTAKES, explain, run_job
from sctorch.cli.terminal import spell_out_what_cannot_be_printed
from sctorch.cli.user_code import forget_if_edited
from sctorch.errors import InputError, is_out_of_memory, suggestion

_UNKNOWN_KEY = re.compile(r"Could not override '([^']+)'")
_until_exit = ExitStack()


class Collector(Callback):
    """Hydra calls this before a multirun. It has no call for one that ends badly, so `main` ends it."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        from sctorch.cli.multirun import collecting

        try:
            _until_exit.enter_context(collecting(config))
        except (*MISTAKES, HydraException) as error:  # Hydra would make it a warning, and go on
            sys.exit(_fail(explain(error)))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    spell_out_what_cannot_be_printed()
    forget_if_edited()
    try:
        arguments = prepare(arguments, _parses)
        _refuse_hidden_configs(option_value(arguments, "--config-dir", "-cd"))
        with _as_process(arguments), _until_exit:
            hydra.main("pkg://sctorch.conf", "config", version_base="1.3")(_job)()
    except KeyboardInterrupt:
        print(
            "\nInterrupted. The same command into the same folder goes on from what has finished.",
            file=sys.stderr,
        )
        return 130
    except SystemExit as stop:  # --help, or a mistake that has been reported
        return int(stop.code or 0)
    except (HydraException, OmegaConfBaseException) as error:
        return _fail(_explain(error, arguments))
    except MISTAKES as error:
        return _fail(explain(error))
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
        return _fail(explain(error))
    return 0


def _job(composed: DictConfig) -> None:
    job = HydraConfig.get()
    overrides = list(job.overrides.task)
    if job.mode == RunMode.MULTIRUN:
        from sctorch.cli.multirun import run_one_of_many

        return run_one_of_many(lambda: _plain(composed, overrides), job)
    config = _plain(composed, overrides)
    try:
        run_job(config, Path(job.runtime.output_dir))
    except MISTAKES as error:
        sys.exit(_fail(explain(error)))


def _plain(composed: DictConfig, overrides: list[str]) -> Config:
    values = cast(dict[str, Any], OmegaConf.to_container(composed, resolve=True, throw_on_missing=True))
    return Config(values, overrides, _compose)


def _compose(overrides: list[str]) -> Config:
    """Another command's config, from within a job and on its search path."""
    try:
        return _plain(hydra.compose("config", overrides), overrides)
    except (HydraException, OmegaConfBaseException) as error:
        if unknown := _UNKNOWN_KEY.match(str(error)):
            raise NoEffect.of(unknown[1], _explain(error, overrides)) from error
        raise InputError(_explain(error, overrides)) from error


def _fail(message: str) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return 1


@contextmanager
def _as_process(arguments: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and prints tracebacks itself unless told to let errors through."""
    argv, full_error = sys.argv, os.environ.get("HYDRA_FULL_ERROR", "0")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = ["sctorch", *arguments], "1"
    try:
        yield
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, full_error


def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True


def _refuse_hidden_configs(folder: str | None) -> None:
    """Hydra prefers a packaged file to a user's of the same name, and does not say so."""
    if folder is None:
        return
    for path in Path(folder).glob("*/*.yaml"):
        if files("sctorch.conf").joinpath(path.parent.name, path.name).is_file():
            raise InputError(f"{path} has the name of a built-in option, which would hide it. Rename it.")


def _explain(error: Exception, arguments: list[str]) -> str:
    """Hydra's message without its search paths, and with the nearest names where one is misspelt."""
    message = str(error).strip()
    if missing := re.search(r"Could not find '(.+)/(.*)'\s+Available options in .*\n((?:\t.*\n)+)", message):
        group, option, options = missing.groups()
        return f"{group}={option} is not known. {suggestion(option, options.split())}"
    if unknown := _UNKNOWN_KEY.match(message):
        return f"{unknown[1]} is not a setting of this run. {_nearest(unknown[1], arguments)}"
    if ambiguous := re.match(r"Ambiguous value for argument '(.+?)=(.+)'", message):
        key, values = ambiguous.groups()
        return f"{key}={values} is ambiguous. Write '{key}=[{values}]' for a list, or add -m for jobs."
    lines = message.split("\n\n")[0].splitlines()[:3]
    return "\n".join([*lines, *str(error.__cause__ or "").splitlines()[:1]])


def _nearest(key: str, arguments: list[str]) -> str:
    """The options that have this key, or else the keys that are spelt most like it."""
    known, (group, _, name) = _known_keys(arguments), key.rpartition(".")
    if longer := [other for other in known if other.endswith(f".{key}")]:
        return f"Did you mean {longer[0]!r}?"
    owners = []
    if (folder := files("sctorch.conf") / (group or "experiment")).is_dir():
        for path in folder.iterdir():
            option = OmegaConf.create(path.read_text(encoding="utf-8"))
            if name in option or key in Config(cast(dict[str, Any], OmegaConf.to_container(option))).names():
                owners.append(f"{folder.name}={path.name.removesuffix('.yaml')}")
    if owners:
        return f"It goes with {' or '.join(sorted(owners))}."
    siblings = [other for other in known if other.rpartition(".")[0] == group and not other.endswith("_")]
    return suggestion(key, siblings or known)


def _known_keys(arguments: list[str]) -> list[str]:
    """Every key that exists under the options which the user chose."""
    conf = files("sctorch.conf")
    pairs = [argument.split(",")[0].partition("=") for argument in arguments]
    choices = [f"{key}={value}" for key, _, value in pairs if conf.joinpath(key, f"{value}.yaml").is_file()]
    in_a_job = GlobalHydra.instance().is_initialized()
    with nullcontext() if in_a_job else hydra.initialize_config_module("sctorch.conf", version_base="1.3"):
        values = OmegaConf.to_container(hydra.compose("config", choices))
    return list(Config(cast(dict[str, Any], values)).names())
