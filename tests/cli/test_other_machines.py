"""What clusters and Windows do differently, acted out here."""

import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
import yaml

import sctorch as sc
from sctorch.core import memory

GIGABYTE = 10**9


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def make(own, files):
        (tmp_path / "own").write_text(own)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(
        memory.psutil, "virtual_memory", lambda: type("Node", (), {"available": 500 * GIGABYTE})
    )
    for name in "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU":
        monkeypatch.delenv(name, raising=False)
    return make


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job_7/step_0/task_0\n",
            {
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_7/memory.max": 21 * GIGABYTE,
                "slurm/job_7/memory.stat": f"anon {20 * GIGABYTE}\nfile 5",
            },
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/\n",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/job_7/memory.limit_in_bytes": 21 * GIGABYTE,
                "memory/slurm/job_7/memory.stat": f"total_rss {20 * GIGABYTE}",
            },
        ),
    ],
)
def test_the_limit_of_a_jobs_cgroup_refuses_what_would_exceed_it(cgroups, own, files):
    cgroups(own, files)
    assert memory.available_memory() == GIGABYTE
    with pytest.raises(ValueError, match="1.0 GB is free"):
        sc.Population.sample(sc.orientation.Uniform(), sc.conviction.Constant(1), 2 * 10**7)


def test_a_slurm_without_cgroups_states_its_limit(cgroups, monkeypatch):
    cgroups("", {})
    assert memory.available_memory() == 500 * GIGABYTE
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10000")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert 10 * GIGABYTE < memory.available_memory() < 20_000 * 2**20


@pytest.mark.parametrize("number", [524, errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_gets_a_warning_and_its_results(cli, monkeypatch, number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    def open_without_a_lock(file, name, *arguments, real=h5py.File.__init__, **options):
        if isinstance(name, str | os.PathLike):  # HDF5 locks the files that it opens itself
            refuse()
        real(file, name, *arguments, **options)

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(h5py.File, "__init__", open_without_a_lock)
    run = cli("-m N=4 t_end=1 K=1,2")
    assert "cannot be locked" in run.err
    assert sc.open_results(run.folder)["r"].count() == 2


def test_output_in_a_code_page_without_greek_spells_it_out(tmp_path):
    command = [sys.executable, "-m", "sctorch", "experiment=theory"]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert "lambda to first order in K - K_c" in done.stdout.decode("cp1252")


@pytest.mark.parametrize("command", ["--help", "mu=1", "experiment=fig1_polarized_states N=8"])
def test_help_errors_and_scorecards_survive_ascii(cli, monkeypatch, command):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    cli(command, code=int(command == "mu=1"))
    assert stream.buffer.getvalue() and b"\\u" not in stream.buffer.getvalue()


PATHS = [
    r"\\server\share\poll.csv",
    "C:\\Users\\José\\out\\",
    "C:\\out\\",
    r"C:\data\(old)\poll [2].csv",
    r"D:\Smith, J\O'Neill\poll.csv",
    r"..\data\poll.csv",
    r"data\poll.csv",
    "données\\",
]


@pytest.mark.parametrize("path", PATHS)
def test_a_windows_path_arrives_as_it_was_typed(cli, path):
    shown = cli("--cfg job --resolve population=survey", f"population.path={path}").out
    assert yaml.safe_load(shown)["population"]["path"] == path


def test_windows_paths_in_a_multirun_and_as_its_folder(cli):
    paths = [r"\\server\a.csv", r"C:\José\b.csv"]  # here, each is the name of one file
    for path in paths:
        Path(path).write_text("a,b\n1,3\n3,5\n")
    keys = "population=survey population.x=a population.y=b population.scale=[1,5] t_end=1"
    cli(f"-m {keys}", f"population.path={','.join(paths)}", "hydra.sweep.dir=C:\\José\\out\\")
    assert sc.open_results("C:\\José\\out\\")["population.path"].values.tolist() == paths


def test_hydras_own_escapes_still_work(cli):
    for typed, meant in (r"a\,b.csv", "a,b.csv"), (r"\\\\server\\poll.csv", r"\\server\poll.csv"):
        shown = cli("--cfg job population=survey", f"population.path={typed}").out
        assert yaml.safe_load(shown)["population"]["path"] == meant
