"""A multirun: the launch that plans and collects it, and each of its jobs, wherever that runs."""

import os
import shutil
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.conf import HydraConf
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig

from sctorch.cli.config import Config
from sctorch.cli.fingerprint import digest
from sctorch.cli.runner import MISTAKES, explain, noted_warnings, run_job
from sctorch.cli.terminal import spell_out_what_cannot_be_printed
from sctorch.errors import InputError, is_out_of_memory
from sctorch.plot.style import paper_style
from sctorch.report import Report
from sctorch.store.files import write_record
from sctorch.store.folder import ResultFolder
from sctorch.store.jobs import Job, edited_between, plan_file, read_jobs, record_file, records_folder
from sctorch.store.write import put_report

_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_COLLECTED_FILES = ("sweep.json", "sweep.nc", "sweep.csv", "sweep.png", "sweep.pdf")
_LONGEST_QUOTE = 400  # characters of a launcher's error, which can hold a job's whole log


# One job.


def run_one_of_many(configure: Callable[[], Config], launch: HydraConf) -> None:
    """Run a job, and record where it is and how it ended. Its failure is for the launch to report."""
    folder = Path(launch.runtime.output_dir)
    multirun = Path(launch.sweep.dir)
    record: dict[str, Any] = {
        "overrides": list(launch.overrides.task),
        "folder": os.path.relpath(folder, multirun),
    }

    def note(**facts: Any) -> None:
        record.update(facts)
        write_record(record_file(multirun, launch.job.num), record)

    # A worker is a process of its own, in which `main` has not run.
    _share_cores(launch.launcher)
    spell_out_what_cannot_be_printed()
    try:
        config = configure()
        grid = {name: config.get(name) for name in ("K", "mu")}
        run_job(config, folder, partial(note, grid=grid))
    except Exception as error:
        if not (isinstance(error, MISTAKES) or is_out_of_memory(error)):
            traceback.print_exc()
        note(error=explain(error))


def _share_cores(launcher: DictConfig) -> None:
    """Limit the threads of a worker before it imports torch. Slurm does not always confine a job."""
    share = _cores_of_a_job(launcher)
    if share is None:
        return
    for name in _THREAD_LIMITS:
        asked = os.environ.get(name, "")
        limit = min(share, int(asked)) if asked.isdecimal() else share
        os.environ[name] = str(limit)


def _cores_of_a_job(launcher: DictConfig) -> int | None:
    """None if the jobs run one at a time, and each has the machine to itself."""
    if "n_jobs" in launcher:
        from joblib import cpu_count

        n_workers = launcher.n_jobs
        if n_workers <= 0:  # to joblib, -1 means all the cores, and -2 all but one
            n_workers += cpu_count() + 1
        if n_workers <= 1:
            return None
        return max(1, cpu_count() // n_workers)
    if "cpus_per_task" in launcher:
        return launcher.cpus_per_task or 1
    return None


# The launch.


@contextmanager
def collecting(config: DictConfig) -> Iterator[None]:
    """Hold the multirun's folder while its jobs run, and then collect them, whether or not all ended well."""
    folder = ResultFolder.of_multirun(Path(config.hydra.sweep.dir).absolute())
    records = records_folder(folder.path)
    plan = _plan(config)
    if ResultFolder.of_run(folder.path).read_index():
        raise InputError(f"{folder.path} holds a single run. Give a multirun another hydra.sweep.dir.")

    faults = []  # of the multirun as a whole, and not of one job
    with folder.claimed():
        folder.refuse_to_replace(_COLLECTED_FILES)
        shutil.rmtree(records, ignore_errors=True)
        write_record(plan_file(folder.path), {"jobs": plan})
        try:
            yield
        except Exception as error:
            has_only_the_plan = isinstance(error, HydraException) and len(list(records.iterdir())) == 1
            if has_only_the_plan:  # a mistake in the command, found before any job began
                shutil.rmtree(records)
                raise
            one_line = " ".join(explain(error).split())
            faults.append(f"The launcher stopped: {one_line[:_LONGEST_QUOTE]}")

        jobs = read_jobs(folder.path)
        edited = edited_between(jobs)
        if edited:
            faults.append(
                f"{edited[0]} changed between jobs, so the collected results mix two versions of it. "
                "Run the command again."
            )
        try:
            _collect_into(folder, jobs)
        except MISTAKES as error:
            faults.append(f"The results could not be collected. {explain(error)}")

        # While the records stay, `open_results` goes by them, and sees the jobs that finish later.
        if not faults and all(job.status != "unfinished" for job in jobs):
            shutil.rmtree(records, ignore_errors=True)
    _raise_if_anything_failed(jobs, faults)


def _plan(config: DictConfig) -> list[dict[str, Any]]:
    """Each job's overrides, and its values of the keys that are swept, as Hydra will work them out."""
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    swept_in_config = config.hydra.sweeper.get("params") or {}
    from_config = [f"{key}={values}" for key, values in swept_in_config.items()]
    overrides = parser.parse_overrides([*from_config, *config.hydra.overrides.task])

    last_of_each = {override.key_or_group: override for override in overrides}
    swept_keys = {key for key, override in last_of_each.items() if override.is_sweep_override()}

    plan = []
    for job in BasicSweeper.split_arguments(overrides, max_batch_size=None)[0]:
        parsed = parser.parse_overrides(job)
        swept = {each.key_or_group: each.value() for each in parsed if each.key_or_group in swept_keys}
        plan.append({"overrides": job, "swept": swept})
    return plan


def _collect_into(folder: ResultFolder, jobs: list[Job]) -> None:
    n_with_results = len([job for job in jobs if job.summary])
    if not n_with_results:
        return
    entries = [job.entry() for job in jobs]
    fingerprint = digest(entries)
    if not folder.holding(fingerprint):
        before = folder.read_index()
        with paper_style(), noted_warnings():
            earlier = put_report(_report(jobs, {"jobs": entries, "fingerprint": fingerprint}), folder)
        if earlier and _completes(entries, before["jobs"]):
            folder.at(earlier).discard()
        elif earlier:
            print(f"The folder held another sweep, whose tables are now in {earlier}.", file=sys.stderr)
    print(f"Collected {n_with_results} of {len(jobs)} jobs: {folder.path}")


def _report(jobs: list[Job], summary: dict[str, Any]) -> Report:
    from sctorch.plot.overview import draw_overview
    from sctorch.store.collect import collect, main_quantity, without_failed_values

    data, table = collect(jobs)
    overview = draw_overview(without_failed_values(data), main_quantity(data))
    return Report(summary, data, table, figures={"sweep": overview})


def _completes(entries: list[dict[str, Any]], before: list[dict[str, Any]]) -> bool:
    """Whether this is the same multirun as before, with every result that it had then."""
    if len(entries) != len(before):
        return False
    for new, old in zip(entries, before, strict=True):
        fills_a_gap = old["fingerprint"] is None and old["swept"] == new["swept"]
        if new != old and not fills_a_gap:
            return False
    return True


def _raise_if_anything_failed(jobs: list[Job], faults: list[str]) -> None:
    lines = []
    failed = [job for job in jobs if job.status != "finished"]
    if failed:
        lines.append(f"{len(failed)} of {len(jobs)} jobs failed:")
        lines += [f"  #{job.number} {job.label}: {job.error or 'did not finish'}" for job in failed]
    if faults:
        lines.append(" ".join(faults))
    if lines:
        raise InputError("\n".join(lines).strip())
