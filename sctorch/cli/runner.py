"""One job: check the config, run its experiment, store the report, and say what came of it."""

import errno
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sctorch.cli import user_code
from sctorch.cli.config import Config
from sctorch.cli.fingerprint import Fingerprint, our_code, unique_digest
from sctorch.cli.grid import Grid
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, ResultWarning, is_out_of_memory, on_command_line, warn
from sctorch.plot.style import paper_style
from sctorch.report import SCORECARD_HEADER, Report, text_table
from sctorch.store.folder import ResultFolder
from sctorch.store.unfinished import keeping_chunks, place_of_chunks
from sctorch.store.write import CONFIG_FILE, store

Note = Callable[..., None]  # takes facts about a job by keyword, for a multirun to record


class ChecksFailed(Exception):
    """The results were written, and some of their checks did not pass."""


MISTAKES = (InputError, ChecksFailed, OSError, MemoryError)  # these get a message, and no traceback


def explain(error: BaseException) -> str:
    if is_out_of_memory(error):
        return "The machine ran out of memory. Lower N, or use a smaller grid."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "The disk is full. Finished work is kept: make room, and run into the same folder again."
    if isinstance(error, MISTAKES):
        return str(error)
    return f"{type(error).__name__}: {error}"


@user_code.discovering()
@on_command_line()
def run_job(config: Config, path: Path, note: Note = lambda **facts: None) -> None:
    """Run `config` into a folder, unless its result is there. `note` is told its fingerprint and inputs."""
    try:
        summary = _reuse_or_compute(config, ResultFolder.of_run(path), note)
    except BaseException:
        with suppress(OSError):
            path.rmdir()  # Hydra made it, and this removes it only if it is empty
        raise
    print(*summary["printed"], *_figures_in(path), f"Results: {path}", sep="\n")

    checks = summary.get("checks", [])
    failed = [check["name"] for check in checks if not check["passed"]]
    if failed:
        raise ChecksFailed(f"{len(failed)} of {len(checks)} checks failed: {'; '.join(failed)}.")


def _figures_in(path: Path) -> list[str]:
    """A line that names them, if there are any."""
    figures = sorted(path.glob("*.png"))
    if len(figures) == 1:
        return [f"Figure: {figures[0]}"]
    return [f"Figures: {', '.join(figure.name for figure in figures)}"] if figures else []


def _reuse_or_compute(config: Config, folder: ResultFolder, note: Note) -> dict[str, Any]:
    """The summary of the result, which the folder then holds."""
    our_code()  # as it is now, before any more of it is loaded
    setup = Setup(config)
    if ResultFolder.of_multirun(folder.path).read_index():
        raise InputError(f"{folder.path} holds a multirun. Give a single run another hydra.run.dir.")

    with folder.claimed():
        fingerprint = Fingerprint.of(config)  # not before: an input may be edited while a launch waits
        note(fingerprint=fingerprint.value, inputs=fingerprint.digests())
        for path in fingerprint.edited_modules():
            _print_warning(f"{path} has been edited. This launch goes on with it as it was.")
        with keeping_chunks(place_of_chunks(folder.path, fingerprint.value), fingerprint.is_current):
            return _reuse(folder, fingerprint) or _compute(setup, config, folder, fingerprint, note)


def _reuse(folder: ResultFolder, fingerprint: Fingerprint) -> dict[str, Any]:
    """The summary of this very run, if the folder holds it. An earlier result is brought back."""
    for candidate in [folder, *folder.earlier()]:
        summary = candidate.holding(fingerprint.value)
        if not summary:
            continue
        if candidate != folder:
            _say_where(folder.adopt(candidate.path))
        print("This run is already in the folder, so nothing was computed.", file=sys.stderr)
        for message in summary["warnings"]:
            _print_warning(message)
        return summary
    return {}


def _compute(
    setup: Setup, config: Config, folder: ResultFolder, fingerprint: Fingerprint, note: Note
) -> dict[str, Any]:
    # Now, and not when the work is done.
    folder.refuse_to_replace([folder.index_name, folder.data_file.name, folder.table_file.name, CONFIG_FILE])
    run = setup.experiment
    with paper_style():
        with noted_warnings() as noted:
            if setup.settings.keep_agents or (setup.ties_plan and setup.network_plan):
                _prepare_agent_table(setup)
            report: Report = run(setup)
            stored_as = fingerprint.value
            if _warn_if_inputs_moved_on(fingerprint):
                stored_as = unique_digest()
                note(fingerprint=stored_as)

        setup.agent_table.add_to(report)
        if "row" in report.tables.get("agents", ()):
            report.lines.append(
                "Its id only numbers the people who were counted, and row gives their row of data. "
                "For the survey's own ids, add population.id=COLUMN."
            )
        report.summary |= setup.counts
        report.summary["warnings"] = noted
        if setup.network:
            report.summary["network"] = asdict(setup.network.facts)
        report.summary["printed"] = _lines(setup, report)  # so that a launch that reuses it says the same
        report.summary["fingerprint"] = stored_as
        with noted_warnings(noted):  # some show only when a figure is laid out
            _say_where(store(report, config.values, folder.path))

    checks = [{"name": check.name, "passed": check.passed} for check in report.checks]
    return report.summary | {"checks": checks}


def _prepare_agent_table(setup: Setup) -> None:
    axes = setup.grid if setup.allows_axes else {}
    first = setup.at(Grid(axes).first) if axes else setup
    if setup.value("direction") == "both":
        axes = {"direction": ["up", "down"]} | axes
    setup.agent_table.axes = axes
    if setup.settings.keep_agents:
        setup.agent_table.require_room(n_agents=max(axes.get("N", [len(first.population)])))


def _warn_if_inputs_moved_on(fingerprint: Fingerprint) -> bool:
    """Whether the run may have read something that its fingerprint does not cover."""
    changed = fingerprint.changed()
    if changed:
        warn(f"{changed[0]} changed during the run, so this result will not be reused.")
    missed = fingerprint.missed()
    if missed:
        warn(f"{missed[0]} was imported during the run, so this result will not be reused.")
    return bool(changed or missed)


def _say_where(earlier: Path | None) -> None:
    if earlier:
        print(f"The folder held another result, which is now in {earlier}.", file=sys.stderr)


def _lines(setup: Setup, report: Report) -> list[str]:
    """What a run prints: its inputs, its scorecard, and then the experiment's own lines."""
    lines = []
    if setup.counts:
        lines.append(_describe_survey(**setup.counts))
    if setup.network:
        lines += setup.network.lines
    if setup.value("population.kind") == "nodes" and setup.value("population.y") is None:
        lines.append(
            "With one question, people can also agree across its scale, in a direction that no question "
            "measures. r counts that too; r cos(psi) is the part along the question."
        )
    if report.checks:
        lines += text_table(SCORECARD_HEADER, [check.row for check in report.checks])
        lines.append("")
    return lines + report.lines


def _describe_survey(n_read: int, n_used: int, dropped: dict[str, int], filters: Sequence[str] = ()) -> str:
    line = f"Used {n_used:,} of {n_read:,} rows."
    reasons = [f"{count:,} {reason}" for reason, count in dropped.items() if count]
    if reasons:
        line += f" Dropped: {', '.join(reasons)}."
    if filters:
        line += f" Filters: {'; '.join(filters)}."
    return line


def _print_warning(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


@contextmanager
def noted_warnings(earlier: Sequence[str] = ()) -> Iterator[list[str]]:
    """Show each warning once, as a plain sentence, and keep it for the summary."""
    noted = list(earlier)

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in noted:
            noted.append(str(message))
            _print_warning(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", ResultWarning)
        warnings.showwarning = show
        yield noted
