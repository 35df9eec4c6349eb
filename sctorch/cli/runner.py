"""One job: check the config, run its experiment, store the report, and say what came of it."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sctorch.cli.config import Config
from sctorch.cli.setup import Setup
from sctorch.errors import ResultWarning
from sctorch.plots.style import paper_style
from sctorch.report import SCORECARD_HEADER, Report, text_table
from sctorch.storage import require_usable, store


class ChecksFailed(Exception):
    """The results were written, and some of their checks did not pass."""


def run_job(config: Config, folder: Path) -> None:
    try:
        setup = Setup(config)
        require_usable(folder)
        run = setup.experiment
        with paper_style():
            with _noted_warnings() as noted:
                report: Report = run(setup)
            report.summary |= setup.counts | {"warnings": noted}
            if setup.network:
                report.summary["network"] = setup.network.facts
            store(report, config.values, folder)
    except BaseException:
        with suppress(OSError):
            folder.rmdir()  # Hydra made it, and this removes it only if it is empty
        raise
    if setup.counts:
        print(_describe_survey(**setup.counts))
    if setup.network:
        print(*setup.network.lines, sep="\n")
    if report.checks:
        print(*text_table(SCORECARD_HEADER, [check.row for check in report.checks]), "", sep="\n")
    print(*report.lines, f"Results: {folder}", sep="\n")
    if failed := [check.name for check in report.checks if not check.passed]:
        raise ChecksFailed(f"{len(failed)} of {len(report.checks)} checks failed: {'; '.join(failed)}.")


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
