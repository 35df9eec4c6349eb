"""One job: check the config, run its experiment, store the report, and say what came of it."""

import errno
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sctorch.cli import user_code
from sctorch.cli.config import Config
from sctorch.cli.fingerprint import Fingerprint, our_code, unique
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, ResultWarning, is_out_of_memory, on_command_line, warn
from sctorch.plot.style import paper_style
from sctorch.report import SCORECARD_HEADER, Report, text_table
from sctorch.store.chunks import keeping_chunks, place_of_chunks
from sctorch.store.folder import Shelf
from sctorch.store.jobs import INDEX
from sctorch.store.write import ALWAYS_WRITTEN, SUMMARY, store


class ChecksFailed(Exception):
    """The results were written, and some of their checks did not pass."""


MISTAKES = (InputError, ChecksFailed, OSError, MemoryError)


def explain(error: BaseException) -> str:
    if is_out_of_memory(error):
        return "The machine ran out of memory. Lower N, or use a smaller grid."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "The disk is full. Finished work is kept: make room, and run into the same folder again."
    return str(error) if isinstance(error, MISTAKES) else f"{type(error).__name__}: {error}"


@user_code.discovering()
@on_command_line()
def run_job(config: Config, folder: Path, note: Callable[..., None] = lambda **facts: None) -> None:
    """Run `config` into `folder`, unless its result is there. `note` is told its fingerprint and inputs."""
    shelf = Shelf(folder, SUMMARY)
    try:
        our_code()  # before any more of it is loaded
        setup = Setup(config)
        if Shelf(folder, INDEX).read():
            raise InputError(f"{folder} holds a multirun. Give a single run another hydra.run.dir.")
        with shelf.claimed():
            identity = Fingerprint.of(config)  # not before: an input may be edited while a launch waits
            note(fingerprint=identity.value, inputs=identity.digests())
            for path in set(user_code.edited()).intersection(each.path for each in identity.inputs):
                print(
                    f"Warning: {path} has been edited. This launch goes on with it as it was.",
                    file=sys.stderr,
                )
            with keeping_chunks(place_of_chunks(folder, identity.value), identity.is_current):
                summary = _reuse(shelf, identity.value) or _compute(setup, config, shelf, identity, note)
    except BaseException:
        with suppress(OSError):
            folder.rmdir()  # Hydra made it, and this removes it only if it is empty
        raise
    print(*summary["printed"], f"Results: {folder}", sep="\n")
    checks = summary.get("checks", [])
    if failed := [check["name"] for check in checks if not check["passed"]]:
        raise ChecksFailed(f"{len(failed)} of {len(checks)} checks failed: {'; '.join(failed)}.")


def _reuse(shelf: Shelf, identity: str) -> dict[str, Any]:
    for candidate in [shelf, *shelf.earlier()]:
        if summary := candidate.holding(identity):
            if candidate != shelf:
                _say_where(shelf.adopt(candidate.folder))
            print("This run is already in the folder, so nothing was computed.", file=sys.stderr)
            for message in summary["warnings"]:
                print(f"Warning: {message}", file=sys.stderr)
            return summary
    return {}


def _compute(
    setup: Setup, config: Config, shelf: Shelf, identity: Fingerprint, note: Callable[..., None]
) -> dict[str, Any]:
    shelf.refuse_to_replace(ALWAYS_WRITTEN)
    run = setup.experiment
    with paper_style():
        with _noted_warnings() as noted:
            report: Report = run(setup)
            fingerprint = identity.value
            if changed := identity.changed():
                warn(f"{changed[0]} changed during the run, so this result will not be reused.")
            if missed := identity.missed():
                warn(f"{missed[0]} was imported during the run, so this result will not be reused.")
            if changed or missed:
                fingerprint = unique()
                note(fingerprint=fingerprint)
        report.summary |= setup.counts | {"warnings": noted}
        if setup.network:
            report.summary["network"] = setup.network.facts
        report.summary |= {"printed": _lines(setup, report), "fingerprint": fingerprint}
        _say_where(store(report, config.values, shelf.folder))
    return report.summary | {"checks": [{"name": c.name, "passed": c.passed} for c in report.checks]}


def _say_where(earlier: Path | None) -> None:
    if earlier:
        print(f"The folder held another result, which is now in {earlier}.", file=sys.stderr)


def _lines(setup: Setup, report: Report) -> list[str]:
    lines = [_describe_survey(**setup.counts)] if setup.counts else []
    if setup.network:
        lines += setup.network.lines
    if report.checks:
        lines += [*text_table(SCORECARD_HEADER, [check.row for check in report.checks]), ""]
    return lines + report.lines


def _describe_survey(n_read: int, n_used: int, dropped: dict[str, int]) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items() if count)
    return f"Used {n_used:,} of {n_read:,} rows." + (f" Dropped: {reasons}." if reasons else "")


@contextmanager
def _noted_warnings() -> Iterator[list[str]]:
    """Show each warning once, as a plain sentence, and keep it for the summary."""
    noted: list[str] = []

    def note(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in noted:
            noted.append(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ResultWarning)
        warnings.showwarning = note
        yield noted
