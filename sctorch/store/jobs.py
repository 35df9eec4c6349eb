"""The jobs of a multirun, as its folder records them while it runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sctorch.store.folder import Shelf, damaged, read_record
from sctorch.store.overrides import key_of
from sctorch.store.write import SUMMARY

INDEX, RECORDS, PLAN = "sweep.json", ".jobs", "plan.json"


@dataclass(frozen=True)
class Job:
    number: int
    swept: dict[str, Any]  # its value of each key that is swept
    folder: Path
    fingerprint: str
    grid: dict[str, Any]  # K and mu as its config has them, before any split
    summary: dict[str, Any]  # empty unless the folder holds the result of this very job
    error: str
    inputs: dict[str, str]  # the digest of each file, and of our own code, as this job had it

    @property
    def status(self) -> str:
        return "failed" if self.error else "finished" if self.summary else "unfinished"

    @property
    def bad(self) -> bool:
        return self.status != "finished"

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.swept.items())

    def entry(self) -> dict[str, Any]:
        """For sweep.json."""
        return {
            "swept": self.swept,
            "status": self.status,
            "error": self.error or None,
            "fingerprint": self.fingerprint if self.summary else None,
        }


def read_jobs(sweep: Path) -> list[Job]:
    jobs = []
    if not (plan := read_record(sweep / RECORDS / PLAN)):
        raise damaged(sweep / RECORDS / PLAN)
    for number, planned in enumerate(plan["jobs"]):
        record = read_record(sweep / RECORDS / f"{number}.json")
        if _settings(record.get("overrides", [])) != _settings(planned["overrides"]):
            record = {}  # from a job of another launch, which outlived it
        folder, identity = sweep / record.get("folder", str(number)), record.get("fingerprint", "")
        summary = Shelf(folder, SUMMARY).holding(identity) if identity else {}
        grid, error = record.get("grid", {}), record.get("error", "")
        if identity and not (summary or error) and (damage := Shelf(folder, SUMMARY).damage()):
            error = str(damaged(folder / damage[0]))
        inputs = record.get("inputs", {})
        jobs.append(Job(number, planned["swept"], folder, identity, grid, summary, error, inputs))
    return jobs


def edited_between(jobs: list[Job]) -> list[str]:
    """The inputs that were not the same for all the finished jobs."""
    versions: dict[str, set[str]] = {}
    for job in jobs:
        for name, digest in job.inputs.items() if job.summary else ():
            versions.setdefault(name, set()).add(digest)
    return [name for name, digests in versions.items() if len(digests) > 1]


def _settings(overrides: list[str]) -> list[str]:
    return [item for item in overrides if not key_of(item).startswith(("hydra.", "hydra/"))]
