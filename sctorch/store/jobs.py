"""The jobs of a multirun, as its folder records them while it runs.

The launch writes `.jobs/plan.json`, which lists them. Each job writes `.jobs/NUMBER.json` for itself, so jobs
on different machines never share a file.
"""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sctorch.store.files import damage_error, read_record
from sctorch.store.folder import ResultFolder
from sctorch.store.overrides import without_hydras_own


def records_folder(multirun: Path) -> Path:
    return multirun / ".jobs"


def plan_file(multirun: Path) -> Path:
    return records_folder(multirun) / "plan.json"


def record_file(multirun: Path, number: int) -> Path:
    return records_folder(multirun) / f"{number}.json"


@dataclass(frozen=True)
class Job:
    number: int
    swept: dict[str, Any]  # its value of each key that is swept
    folder: Path
    fingerprint: str  # empty until it has begun
    grid: dict[str, Any]  # K and mu as its config has them, before any split
    summary: dict[str, Any]  # empty unless the folder holds the result of this very job
    error: str
    inputs: dict[str, str]  # the digest of each file, and of our own code, as this job had it

    @property
    def status(self) -> str:
        if self.error:
            return "failed"
        if self.summary:
            return "finished"
        return "unfinished"

    @property
    def label(self) -> str:
        """Such as `K=2 seed=0`."""
        return " ".join(f"{key}={value}" for key, value in self.swept.items())

    def entry(self) -> dict[str, Any]:
        """What sweep.json says of it."""
        return {
            "swept": self.swept,
            "status": self.status,
            "error": self.error or None,
            "fingerprint": self.fingerprint if self.summary else None,
        }


def read_jobs(multirun: Path) -> list[Job]:
    plan = read_record(plan_file(multirun))
    if not plan:
        raise damage_error(plan_file(multirun))
    return [_read_job(multirun, number, planned) for number, planned in enumerate(plan["jobs"])]


def _read_job(multirun: Path, number: int, planned: dict[str, Any]) -> Job:
    record = read_record(record_file(multirun, number))
    if without_hydras_own(record.get("overrides", [])) != without_hydras_own(planned["overrides"]):
        record = {}  # from a job of another launch, which outlived it

    folder = ResultFolder.of_run(multirun / record.get("folder", str(number)))
    fingerprint = record.get("fingerprint", "")
    error = record.get("error", "")
    summary = folder.holding(fingerprint) if fingerprint else {}
    if fingerprint and not summary and not error:
        damaged = folder.damaged_files()
        if damaged:
            error = str(damage_error(folder.path / damaged[0]))

    return Job(
        number=number,
        swept=planned["swept"],
        folder=folder.path,
        fingerprint=fingerprint,
        grid=record.get("grid", {}),
        summary=summary,
        error=error,
        inputs=record.get("inputs", {}),
    )


def edited_between(jobs: list[Job]) -> list[str]:
    """The inputs that were not the same for all the jobs that have a result."""
    versions = defaultdict(set)
    for job in jobs:
        if not job.summary:
            continue
        for name, digest in job.inputs.items():
            versions[name].add(digest)
    return [name for name, digests in versions.items() if len(digests) > 1]
