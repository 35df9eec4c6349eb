"""A multirun: the launch that plans and collects it, and each of its jobs, wherever that runs."""

import os
import shutil
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig

from sctorch.cli.config import Config
from sctorch.cli.fingerprint import digest
from sctorch.cli.runner import MISTAKES, explain, run_job
from sctorch.cli.terminal import spell_out_what_cannot_be_printed
from sctorch.errors import InputError, is_out_of_memory
from sctorch.plot.style import paper_style
from sctorch.report import Report
from sctorch.store.folder import Shelf, write_record
from sctorch.store.jobs import INDEX, PLAN, RECORDS, Job, edited_between, read_jobs
from sctorch.store.write import SUMMARY, write

_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def run_one_of_many(configure: Callable[[], Config], job: Any) -> None:
    """Run a job, and record where it is and how it ended. Its failure is for the launch to report."""
    folder, sweep = Path(job.runtime.output_dir), Path(job.sweep.dir)
    record: dict[str, Any] = {"overrides": list(job.overrides.task), "folder": os.path.relpath(folder, sweep)}

    def note(**facts: Any) -> None:
        record.update(facts)
        write_record(sweep / RECORDS / f"{job.job.num}.json", record)

    _share_cores(job.launcher)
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
    if "n_jobs" in launcher:
        from joblib import cpu_count

        workers = launcher.n_jobs if launcher.n_jobs > 0 else cpu_count() + 1 + launcher.n_jobs
        if workers <= 1:
            return
        share = max(1, cpu_count() // workers)
    elif "cpus_per_task" in launcher:
        share = launcher.cpus_per_task or 1
    else:
        return
    for name in _THREAD_LIMITS:
        asked = os.environ.get(name, "")
        os.environ[name] = str(min(share, int(asked)) if asked.isdecimal() else share)


@contextmanager
def collecting(config: DictConfig) -> Iterator[None]:
    """Hold the sweep's folder while its jobs run, and then gather them, whether or not all ended well."""
    shelf, plan = Shelf(Path(config.hydra.sweep.dir).absolute(), INDEX), _plan(config)
    records, stopped = shelf.folder / RECORDS, ""
    if Shelf(shelf.folder, SUMMARY).read():
        raise InputError(f"{shelf.folder} holds a single run. Give a multirun another hydra.sweep.dir.")
    with shelf.claimed():
        shelf.refuse_to_replace((INDEX, "sweep.nc", "sweep.csv", "sweep.png", "sweep.pdf"))
        shutil.rmtree(records, ignore_errors=True)
        write_record(records / PLAN, {"jobs": plan})
        try:
            yield
        except Exception as error:
            if isinstance(error, HydraException) and len(list(records.iterdir())) == 1:
                shutil.rmtree(records)  # a mistake in the command, found before any job began
                raise
            stopped = "The launcher stopped: " + " ".join(explain(error).split())[:400]
        jobs = read_jobs(shelf.folder)
        failures = [
            f"  #{job.number} {job.label}: {job.error or 'did not finish'}" for job in jobs if job.bad
        ]
        if edited := edited_between(jobs):
            stopped += (
                f" {edited[0]} changed between jobs, so the collected results mix two versions of it. "
                "Run the command again."
            )
        try:
            _store(jobs, shelf)
        except MISTAKES as error:
            stopped += f" The results could not be collected. {explain(error)}"
        if not stopped and all(job.status != "unfinished" for job in jobs):
            shutil.rmtree(records, ignore_errors=True)
    if failures or stopped:
        lines = [f"{len(failures)} of {len(jobs)} jobs failed:", *failures] if failures else []
        raise InputError("\n".join([*lines, stopped.strip()]).strip())


def _plan(config: DictConfig) -> list[dict[str, Any]]:
    """Each job's overrides, and its values of the keys that are swept."""
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    listed = [f"{key}={values}" for key, values in (config.hydra.sweeper.get("params") or {}).items()]
    overrides = parser.parse_overrides([*listed, *config.hydra.overrides.task])
    swept = {key for key, item in {o.key_or_group: o for o in overrides}.items() if item.is_sweep_override()}
    plan = []
    for job in BasicSweeper.split_arguments(overrides, None)[0]:
        own = [item for item in parser.parse_overrides(job) if item.key_or_group in swept]
        plan.append({"overrides": job, "swept": {item.key_or_group: item.value() for item in own}})
    return plan


def _store(jobs: list[Job], shelf: Shelf) -> None:
    from sctorch.plot.overview import draw_overview
    from sctorch.store.collect import collect, main_quantity, without_failed_values

    listed = [job.entry() for job in jobs]
    before, identity = shelf.read(), digest(listed)
    if not any(job.summary for job in jobs):
        return
    if not shelf.holding(identity):
        data, table = collect(jobs)
        with paper_style():
            figures = {"sweep": draw_overview(without_failed_values(data), main_quantity(data))}
            report = Report({"jobs": listed, "fingerprint": identity}, data, table, figures)
            earlier = shelf.put(lambda staging: write(report, staging, "sweep", INDEX))
        if earlier and _completes(listed, before["jobs"]):
            for name in Shelf(earlier, INDEX).read()["files"]:
                (earlier / Path(name).name).unlink(missing_ok=True)
            with suppress(OSError):
                earlier.rmdir()
                earlier.parent.rmdir()
        elif earlier:
            print(f"The folder held another sweep, whose tables are now in {earlier}.", file=sys.stderr)
    print(f"Collected {sum(bool(job.summary) for job in jobs)} of {len(jobs)} jobs: {shelf.folder}")


def _completes(jobs: list[dict[str, Any]], before: list[dict[str, Any]]) -> bool:
    """Whether this is the same sweep as before, with every result that it had then."""
    return len(jobs) == len(before) and all(
        new == old or (old["fingerprint"] is None and old["swept"] == new["swept"])
        for new, old in zip(jobs, before, strict=True)
    )
