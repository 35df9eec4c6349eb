"""Refuse work that cannot fit, before anything is allocated."""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from sctorch.errors import InputError

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_ROOT_CGROUP_ONLY = "0::/"  # the line of a process that is in no cgroup below the root

_ALWAYS_FITS = 2**26  # bytes, which are not worth the time that it takes to ask the system
_MEBIBYTE = 2**20  # Slurm's unit


def require_memory(size: float, what: str, fix: str, available: int | None = None) -> None:
    """Raise unless `size` bytes are free, in main memory or among the `available` of another device."""
    if size < _ALWAYS_FITS:
        return
    free = available_memory() if available is None else available
    if size > free:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {fix}"
        )


def available_memory() -> int:
    """The bytes that this process can still claim, within the limits of its container or its Slurm job."""
    held = psutil.Process().memory_info().rss
    free = psutil.virtual_memory().available
    for limit, used in _cgroup_limits():
        free = min(free, limit - max(held, used))
    job_limit = _slurm_limit()
    if job_limit:
        free = min(free, job_limit - held)
    return max(0, free)


def _cgroup_limits() -> Iterator[tuple[int, int]]:
    """The limit of this process's cgroup and of each above it, and what their processes cannot give back."""
    for line in _lines_of(_OWN_CGROUPS) or [_ROOT_CGROUP_ONLY]:
        _, controllers, own_path = line.split(":", 2)
        own = Path(own_path.lstrip("/"))
        if not controllers:  # the second version of cgroups has one tree for all of them
            yield from _limits_above(own, _CGROUP_ROOT, "memory.max", "anon")
        elif "memory" in controllers.split(","):  # the first has a tree for each
            yield from _limits_above(own, _CGROUP_ROOT / "memory", "memory.limit_in_bytes", "total_rss")


def _limits_above(own: Path, root: Path, limit_file: str, used_key: str) -> Iterator[tuple[int, int]]:
    for cgroup in [own, *own.parents]:
        limit = "".join(_lines_of(root / cgroup / limit_file))
        if limit.isdecimal():  # and not "max", or missing
            counts = dict(line.split()[:2] for line in _lines_of(root / cgroup / "memory.stat"))
            yield int(limit), int(counts.get(used_key, 0))


def _slurm_limit() -> int:
    """The bytes that the job asked for, or 0. A Slurm without cgroups enforces that by watching it."""
    for_node = _number_in_environment("SLURM_MEM_PER_NODE")
    for_cpus = _number_in_environment("SLURM_MEM_PER_CPU") * _number_in_environment("SLURM_CPUS_ON_NODE")
    return (for_node or for_cpus) * _MEBIBYTE


def _number_in_environment(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _lines_of(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except OSError:
        return []
