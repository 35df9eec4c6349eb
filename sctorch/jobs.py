"""The jobs of a multirun, as its folder records them while it runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sctorch.cli.arguments import key_of
from sctorch.folders import Shelf, read_record
from sctorch.storage import SUMMARY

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
    for number, planned in enumerate(read_record(sweep / RECORDS / PLAN)["jobs"]):
        record = read_record(sweep / RECORDS / f"{number}.json")
        if _settings(record.get("overrides", [])) != _settings(planned["overrides"]):
            record = {}  # from a job of another launch, which outlived it
        folder, identity = sweep / record.get("folder", str(number)), record.get("fingerprint", "")
        summary = Shelf(folder, SUMMARY).holding(identity) if identity else {}
        grid, error = record.get("grid", {}), record.get("error", "")
        jobs.append(Job(number, planned["swept"], folder, identity, grid, summary, error))
    return jobs


def _settings(overrides: list[str]) -> list[str]:
    return [item for item in overrides if not key_of(item).startswith(("hydra.", "hydra/"))]
