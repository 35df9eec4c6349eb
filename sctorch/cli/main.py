"""The Hydra application. It composes a config, and hands it to the runner.

Nothing that this imports may import torch, pandas or matplotlib, so that help and mistakes come at once.
"""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from sctorch.cli.arguments import option_value, prepare
from sctorch.cli.config import Config, NoEffect
from sctorch.cli.hydra_errors import HYDRA_ERRORS, reword, unknown_key
from sctorch.cli.runner import MISTAKES, explain, run_job
from sctorch.cli.terminal import spell_out_what_cannot_be_printed
from sctorch.cli.user_code import forget_if_edited
from sctorch.errors import InputError, is_out_of_memory

_FAILED = 1
_INTERRUPTED = 130  # as a shell reports Ctrl-C

_until_exit = ExitStack()  # what a multirun holds until `main` ends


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
        arguments = prepare(arguments)
        _refuse_hidden_configs(option_value(arguments, "--config-dir", "-cd"))
        application = hydra.main("pkg://sctorch.conf", "config", version_base="1.3")(_job)
        with _as_process(arguments), _until_exit:
            application()
    except KeyboardInterrupt:
        print(
            "\nInterrupted. The same command into the same folder goes on from what has finished.",
            file=sys.stderr,
        )
        return _INTERRUPTED
    except SystemExit as stop:  # --help, or a mistake that has been reported
        return int(stop.code or 0)
    except HYDRA_ERRORS as error:
        return _fail(reword(error, arguments))
    except MISTAKES as error:
        return _fail(explain(error))
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
        return _fail(explain(error))
    return 0


def _job(composed: DictConfig) -> None:
    """What Hydra runs: once for a single run, or for each job of a multirun."""
    launch = HydraConfig.get()
    overrides = list(launch.overrides.task)
    if launch.mode == RunMode.MULTIRUN:
        from sctorch.cli.multirun import run_one_of_many

        # The job resolves its own config, so that a mistake in it is recorded as that job's failure.
        run_one_of_many(lambda: _resolved(composed, overrides), launch)
        return
    config = _resolved(composed, overrides)
    try:
        run_job(config, Path(launch.runtime.output_dir))
    except MISTAKES as error:  # before Hydra adds lines of its own
        sys.exit(_fail(explain(error)))


def _resolved(composed: DictConfig, overrides: list[str]) -> Config:
    values = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    return Config(cast(dict[str, Any], values), overrides, _compose)


def _compose(overrides: list[str]) -> Config:
    """Another command's config, from within a job and on its search path."""
    try:
        return _resolved(hydra.compose("config", overrides), overrides)
    except HYDRA_ERRORS as error:
        message = reword(error, overrides)
        key = unknown_key(error)
        if key:
            raise NoEffect.of(key, message) from error
        raise InputError(message) from error


def _fail(message: str) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return _FAILED


@contextmanager
def _as_process(arguments: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and prints tracebacks itself unless told to let errors through."""
    argv = sys.argv
    full_error = os.environ.get("HYDRA_FULL_ERROR", "0")
    sys.argv = ["sctorch", *arguments]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    finally:
        sys.argv = argv
        os.environ["HYDRA_FULL_ERROR"] = full_error


def _refuse_hidden_configs(folder: str | None) -> None:
    """Hydra prefers a packaged file to a user's of the same name, and does not say so."""
    if folder is None:
        return
    for path in Path(folder).glob("*/*.yaml"):
        if files("sctorch.conf").joinpath(path.parent.name, path.name).is_file():
            raise InputError(f"{path} has the name of a built-in option, which would hide it. Rename it.")
