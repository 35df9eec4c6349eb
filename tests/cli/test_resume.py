import errno
import itertools
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sctorch as sc
from sctorch.errors import ResultWarning
from sctorch.store.folder import ResultFolder

GRID = "experiment=sweep population=two_community N=8 K=[1,3,5] mu=[0,0.25,0.5,1]"
POLL = "population=survey population.path=poll.csv population.x=a population.y=b population.scale=[1,5]"

# The command line in chunks of three. The first argument says at which chunk it is killed.
KILLED = """
import os, signal, sys
import sctorch as sc
from sctorch.cli import sweeping
from sctorch.cli.main import main

fatal = int(sys.argv[1])
calls = []
sweep = sc.sweep

def dying(model, **options):
    calls.append(model)
    if len(calls) == fatal:
        os.kill(os.getpid(), signal.SIGKILL)
    return sweep(model, **options)

sc.sweep = dying
sweeping.CHUNK_MEMBERS = 3
main(sys.argv[2:])
"""


@pytest.fixture
def solved(monkeypatch):
    """The number of members in each call of `sc.sweep`, with chunks of three."""
    sizes = []
    sweep = sc.sweep

    def counted(model, **options):
        sizes.append(model.batch_shape.numel())
        return sweep(model, **options)

    monkeypatch.setattr(sc, "sweep", counted, raising=False)
    monkeypatch.setattr("sctorch.cli.sweeping.CHUNK_MEMBERS", 3)
    return sizes


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [GRID, f"{GRID} direction=both", "experiment=sweep coupling=erdos_renyi N=30 K=0:3:5 t_end=20"],
)
def test_chunks_give_what_one_batch_gives(cli, monkeypatch, command):
    whole = cli(command).data
    monkeypatch.setattr("sctorch.cli.sweeping.CHUNK_MEMBERS", 2)
    xr.testing.assert_identical(cli(command).data, whole)


def test_a_killed_multirun_resumes_its_jobs_and_its_chunks(cli, solved):
    command = f"-m {GRID} seed=0,1,2"
    unbroken = sc.open_results(cli(command).folder)
    arguments = [sys.executable, "-c", KILLED, "7", *command.split(), "hydra.sweep.dir=killed"]
    assert subprocess.run(arguments, capture_output=True).returncode == -signal.SIGKILL

    with pytest.warns(ResultWarning, match="2 of 3 jobs"):
        partial = sc.open_results("killed")
    assert (partial["status"] != "missing").sum(["K", "mu"]).values.tolist() == [12, 6, 0]
    with pytest.warns(ResultWarning, match="6 of 12 runs"):
        xr.testing.assert_equal(sc.open_results("killed/1")["r"], partial["r"].sel(seed=1, drop=True))

    solved.clear()
    cli(command, "hydra.sweep.dir=killed")
    assert sum(solved) == 6 + 12
    xr.testing.assert_identical(sc.open_results("killed"), unbroken)
    assert Path("killed/sweep.csv").read_text().count("finished") == 36
    assert not list(Path("killed").rglob("unfinished"))


@pytest.mark.parametrize(("fault", "code"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "full"), 1)])
def test_a_fault_while_saving_a_chunk_loses_only_that_chunk(cli, solved, monkeypatch, fault, code):
    unbroken = cli(GRID).data
    save = np.savez
    calls = itertools.count(1)

    def failing(file, **arrays):
        if next(calls) == 4:
            file.write(b"PK")
            raise fault
        save(file, **arrays)

    monkeypatch.setattr(np, "savez", failing)
    stopped = cli(GRID, code=code)
    assert "same folder" in stopped.err
    damaged = min(stopped.folder.rglob("*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    solved.clear()
    xr.testing.assert_identical(cli(GRID, keep=True).data, unbroken)
    assert solved == [3, 3]


def test_another_run_keeps_the_earlier_one_whole_and_can_bring_it_back(cli, solved):
    first = cli(GRID)
    files = contents(first.folder)
    assert "earlier/1" in cli(f"{GRID} seed=1", keep=True).err
    assert contents(first.folder / "earlier/1") == files
    solved.clear()
    assert cli(GRID, keep=True).out == first.out
    assert contents(first.folder) == files and not solved
    assert "seed: 1" in sc.open_results(first.folder / "earlier/1").attrs["config"]


def test_a_changed_input_or_version_is_computed_again(cli, monkeypatch):
    def reused(command):
        return "nothing was computed" in cli(command, keep=True).err

    Path("poll.csv").write_text("a,b\n1,2\n5,4\n")
    Path("gains.py").write_text("GAIN = 1\n")
    Path("resumed_coupling.py").write_text("import gains\nfrom sctorch import GlobalCoupling as Mine\n")
    command = f"{POLL} coupling._target_=resumed_coupling.Mine"
    assert [reused(command), reused(command)] == [False, True]
    for name, line in [("poll.csv", "1,1\n"), ("resumed_coupling.py", "x = 1\n"), ("gains.py", "GAIN = 2\n")]:
        Path(name).write_text(Path(name).read_text() + line)
        assert not reused(command)
    monkeypatch.setattr(sc, "__version__", "99")
    assert not reused(command)
    Path("out/data.nc").unlink()
    assert [reused(command), reused(command)] == [False, True]


def put(result, text):
    def write(folder):
        for name in "ab":
            (folder / name).write_text(text)
        index = {"format_version": 1, "files": ["a", "b", "summary.json"], "fingerprint": text}
        (folder / "summary.json").write_text(json.dumps(index))

    with result.claimed():
        result.put(write)


@pytest.mark.parametrize("step", range(8))
def test_a_stop_at_any_rename_loses_and_mixes_nothing(tmp_path, monkeypatch, step):
    result = ResultFolder.of_run(tmp_path)
    rename = Path.rename
    calls = itertools.count()
    put(result, "old")

    def stopping(path, target):
        if next(calls) == step:
            raise KeyboardInterrupt
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", stopping)
    with pytest.raises(KeyboardInterrupt):
        put(result, "new")
    put(result, "last")
    held = [
        ((each.path / "a").read_text(), (each.path / "b").read_text()) for each in [*result.earlier(), result]
    ]
    # The first rename declares the new result ready.
    kept = ["old", "last"] if step == 0 else ["old", "new", "last"]
    assert held == [(text, text) for text in kept]


def test_two_launches_at_once_compute_once(tmp_path):
    command = [sys.executable, "-m", "sctorch", *GRID.split(), f"hydra.run.dir={tmp_path}"]
    with ResultFolder.of_run(tmp_path).claimed():
        launches = [subprocess.Popen(command, stderr=subprocess.PIPE, text=True) for _ in range(2)]
        assert all("Waiting" in launch.stderr.readline() for launch in launches)
    errors = [launch.communicate()[1] for launch in launches]
    assert [launch.returncode for launch in launches] == [0, 0]
    assert sorted("nothing was computed" in text for text in errors) == [False, True]
    assert sc.open_results(tmp_path)["r"].notnull().all()
