"""A stored result is reused only if it is whole, and came from the code and the inputs as they are now."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sctorch as sc
from sctorch.errors import ResultWarning
from sctorch.store.folder import ResultFolder

ROOT = Path(__file__).parents[2]
CAMPS = "experiment=sweep orientation.phi0=0 N=4"
POLL = "population=survey population.path=poll.csv population.x=a population.y=b population.scale=[1,5] K=0"

# Global coupling, `GAIN` times as strong. On first use, it makes the edit that `EDIT` describes.
EDITING = """
import os, pathlib, sctorch as sc

GAIN = 2

class Own(sc.Coupling):
    def forward(self, t, phasors, population):
        if edit := os.environ.pop("EDIT", None):
            name, old, new = edit.split("|")
            path = pathlib.Path(name)
            before = path.stat()
            path.write_text(path.read_text().replace(old, new, 1))
            if name.endswith(".py"):  # so soon after the last edit that cached bytecode passes for current
                os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))
        return (GAIN * self.K * population.mean(phasors))[..., None]

    def block_matrix(self, population):
        return GAIN * self.K[..., None, None]
"""


def camps(K):
    return np.sqrt(1 - 1 / np.square(K))


def launch(command, folder, **environment):
    arguments = [sys.executable, "-m", "sctorch", *command.split()]
    return subprocess.run(arguments, cwd=folder, env=os.environ | environment, capture_output=True, text=True)


def test_a_class_edited_during_a_multirun_is_not_taken_for_the_new_one(tmp_path):
    (tmp_path / "own.py").write_text(EDITING)
    command = f"-m {CAMPS} coupling._target_=own.Own K=1,2 hydra.sweep.dir=out"
    first = launch(command, tmp_path, EDIT="own.py|GAIN = 2|GAIN = 3", PYTHONDONTWRITEBYTECODE="")
    assert "own.py has been edited" in first.stderr
    assert sc.open_results(tmp_path / "out")["r"].values == pytest.approx(camps([2, 4]), abs=1e-6)
    assert launch(command, tmp_path).returncode == 0
    assert sc.open_results(tmp_path / "out")["r"].values == pytest.approx(camps([3, 6]), abs=1e-6)


def test_a_new_launch_in_the_same_process_loads_the_edited_class(cli):
    for gain in 2, 3:
        Path("reloaded.py").write_text(EDITING.replace("GAIN = 2", f"GAIN = {gain}"))
        run = cli(f"{CAMPS} coupling._target_=reloaded.Own K=1", keep=True)
        assert run.summary["r"] == pytest.approx(camps(gain), abs=1e-6)


def test_an_input_edited_during_a_run_is_reported_and_not_reused(cli, monkeypatch):
    Path("meddling.py").write_text(EDITING)
    Path("poll.csv").write_text("a,b\n1,3\n3,5\n")
    command = f"-m {POLL} coupling._target_=meddling.Own seed=0,1"
    monkeypatch.setenv("EDIT", "poll.csv|1,3|3,5")
    mixed = cli(command, code=1)
    assert "poll.csv changed during the run" in mixed.err
    assert "poll.csv changed between jobs" in mixed.err
    assert sc.open_results(cli(command, keep=True).folder)["r"].values == pytest.approx([1, 1])


def test_an_input_edited_while_a_launch_waits_is_fingerprinted_as_it_was_read(cli, tmp_path):
    before = "a,b\n1,3\n3,5\n"
    after = "a,b\n3,5\n3,5\n"
    Path("poll.csv").write_text(before)
    with ResultFolder.of_run(tmp_path / "out").claimed():
        command = [sys.executable, "-m", "sctorch", *POLL.split(), "hydra.run.dir=out"]
        waiting = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        assert "Waiting" in waiting.stderr.readline()
        Path("poll.csv").write_text(after)
    waiting.communicate()
    assert "nothing was computed" in cli(POLL, keep=True).err
    Path("poll.csv").write_text(before)
    assert cli(POLL, keep=True).summary["r"] == pytest.approx(0.5**0.5)


def test_other_code_of_ours_under_the_same_version_computes_again(tmp_path):
    package = tmp_path / "sctorch"
    for source, target in (
        ("sctorch", package),
        ("conf", package / "conf"),
        ("experiments", package / "experiments"),
    ):
        shutil.copytree(ROOT / source, target, ignore=shutil.ignore_patterns("__pycache__"))

    def reused():
        done = launch("experiment=theory hydra.run.dir=out", tmp_path)
        assert done.returncode == 0, done.stderr
        return "nothing was computed" in done.stderr

    assert [reused(), reused()] == [False, True]
    with (package / "theory" / "roots.py").open("a") as file:
        file.write("# another commit\n")
    assert not reused()


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


@pytest.mark.parametrize("size", [0, 40])
@pytest.mark.parametrize("name", ["data.nc", "data.csv", "summary.json", "sweep.png"])
def test_a_damaged_file_is_set_aside_and_computed_again(cli, name, size):
    command = f"{CAMPS} K=[2,3]"
    folder = cli(command, figures=True).folder
    cut(folder / name, size)
    (folder / "notes.txt").write_text("mine")
    if name in ("data.nc", "summary.json"):
        with pytest.raises(ValueError, match=f"{name} is damaged"):
            sc.open_results(folder)
    assert f"{name} is damaged" in cli(command, figures=True, keep=True).err
    assert sc.open_results(folder)["r"].values == pytest.approx(camps([2, 3]), abs=1e-6)
    assert (folder / "damaged" / "1" / name).stat().st_size == size
    assert len(list((folder / "damaged" / "1").iterdir())) == 6
    assert (folder / "notes.txt").exists()


@pytest.mark.parametrize("name", ["1/data.nc", "1/summary.json", "sweep.nc", "sweep.json"])
def test_a_multirun_names_the_damage_and_computes_only_that(cli, name):
    command = f"-m {CAMPS} K=2,3"
    folder = cli(command).folder
    cut(folder / name, 30)
    again = cli(command, keep=True)
    assert f"{Path('out', name)} is damaged" in again.err
    assert again.err.count("nothing was computed") == (1 if name.startswith("1") else 2)
    assert sc.open_results(folder)["r"].values == pytest.approx(camps([2, 3]), abs=1e-6)


@pytest.mark.parametrize("pattern", [".jobs/1.json", "1/unfinished/*/grid.json", "1/unfinished/*/*.npz"])
def test_a_killed_multirun_opens_without_what_is_damaged(tmp_path, pattern):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "version_1_killed", tmp_path / "killed")
    cut(next(folder.glob(pattern)), 9)
    with pytest.warns(ResultWarning, match="1 of 2 jobs"):
        assert sc.open_results(folder)["r"].count() == 2
    for name in "0/data.nc", ".jobs/plan.json":
        cut(folder / name, 9)
        with pytest.raises(ValueError, match=f"{name} is damaged"):
            sc.open_results(folder)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_cache_is_compiled_again_and_only_that_is_announced(
    tmp_path, monkeypatch, capsys, suffix
):
    from sctorch.solvers.engines.fused import cache

    monkeypatch.setattr(cache.config, "CACHE_DIR", str(tmp_path))

    def compiled():
        with cache.announcing("Compiling"):
            assert cache.cached(lambda x: x + 1)(1) == 2
        return "Compiling" in capsys.readouterr().err

    assert [compiled(), compiled()] == [True, False]
    cut(next(tmp_path.rglob(f"*.{suffix}")), 20)
    assert [compiled(), compiled()] == [True, False]


def test_carried_sweeps_that_overlap_are_both_kept(cli):
    grid = "experiment=sweep orientation.phi0=pi/4 N=4 direction=down K=[1.6,1.8,2.2],[1.4,1.6,1.8]"
    folder = cli(f"-m {grid}", figures=True).folder
    data = sc.open_results(folder)
    assert data["r"].dims == ("K_list", "K")
    for job, label in enumerate(data["K_list"].values):
        summary = json.loads((folder / str(job) / "summary.json").read_text())
        assert data["r"].sel(K_list=label, K=summary["K"]).values.tolist() == summary["r"]
    # From above K_c the consensus lasts; from below it never forms.
    assert data["r"].sel(K=1.8).values == pytest.approx([0.8596, 0], abs=1e-3)


def test_lists_that_overlap_and_agree_share_one_axis(cli):
    data = sc.open_results(cli(f"-m {CAMPS} K=[2,3],[3,4]").folder)
    assert data["r"].values == pytest.approx(camps([2, 3, 4]), abs=1e-6)


@pytest.mark.parametrize(
    "name, top, gain",
    [
        ("by_name", "import importlib; G = importlib.import_module('gain_by_name').G", "G"),
        ("by_path", "import sys; sys.path.insert(0, 'src'); from gain_by_path import G", "G"),
        ("late", "import importlib", "importlib.import_module('gain_late').G"),
    ],
)
def test_an_edit_to_a_module_is_seen_however_it_is_imported(name, top, gain, tmp_path):
    helper = tmp_path / ("src" if name == "by_path" else ".") / f"gain_{name}.py"
    helper.parent.mkdir(exist_ok=True)
    (tmp_path / "own.py").write_text(
        f"{top}\nimport sctorch as sc\nclass Own(sc.Coupling):\n"
        f"    def forward(self, t, u, people): return ({gain} * self.K * people.mean(u))[..., None]"
    )
    for value in 2, 3:
        helper.write_text(f"G = {value}")
        launch(f"{CAMPS} coupling._target_=own.Own K=1 hydra.run.dir=out", tmp_path)
        assert sc.open_results(tmp_path / "out")["r"].item() == pytest.approx(camps(value), abs=1e-6)


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_text("[]")])
def test_a_result_that_has_lost_its_summary_is_set_aside_and_computed_again(spoil, cli):
    first = cli(f"{CAMPS} K=2")
    spoil(first.folder / "summary.json")
    assert cli(f"{CAMPS} K=2", keep=True).summary["r"] == pytest.approx(camps(2), abs=1e-6)
    assert (first.folder / "damaged" / "1" / "data.nc").is_file()
