"""Install the package outside the checkout, as users do, and run it from a folder of theirs."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest

import sctorch as sc
from sctorch.readers.example import EXAMPLE

ROOT = Path(__file__).resolve().parents[1]
FOLDERS = {"sctorch": ".", "conf": "conf", "experiments": "experiments"}  # And where each is installed.
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check", "--quiet"]

USER_COUPLING = """
from pathlib import Path

import sctorch as sc

Path("imported_from.txt").write_text(sc.__file__)


class Doubled(sc.Coupling):
    def forward(self, t, phasors, population):
        return (2 * self.K * population.mean(phasors))[..., None]
"""


def call(*command, cwd):
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH" and not k.startswith("GIT_")}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def from_a_wheel(source):
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", "dist", ".", cwd=source)
    return next((source / "dist").glob("sctorch-*.whl"))


def from_a_git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        call("git", *author, *arguments, cwd=source)
    return f"git+{source.as_uri()}"


def copy_of_the_source(folder):
    for name in FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def borrowing_environment(folder):
    """A virtual environment that sees our dependencies, but not the hook of our editable install."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return packages


@pytest.mark.parametrize("requirement", [from_a_wheel, from_a_git_url])
def test_an_installed_copy_sweeps_a_users_coupling_from_their_folder(requirement, tmp_path):
    source = copy_of_the_source(tmp_path / "source")
    installed = borrowing_environment(tmp_path / "venv") / "sctorch"
    scripts = tmp_path / "venv" / "bin"
    shipped = [
        installed / place / path.relative_to(source / name)
        for name, place in FOLDERS.items()
        for path in (source / name).rglob("*.*")
    ]
    call(scripts / "python", "-m", "pip", "install", *OFFLINE, "-I", requirement(source), cwd=tmp_path)
    shutil.rmtree(source)
    assert [path for path in shipped if not path.exists()] == []

    folder = tmp_path / "my study"
    folder.mkdir()
    (folder / "mine.py").write_text(USER_COUPLING)
    overrides = ["population=survey", "coupling._target_=mine.Doubled", "K=[0,0.5]", "hydra.run.dir=out"]
    call(scripts / "sctorch", "experiment=sweep", *overrides, cwd=folder)

    assert Path((folder / "imported_from.txt").read_text()).parent.samefile(installed)
    survey = sc.read_survey(
        EXAMPLE.path, EXAMPLE.x, EXAMPLE.y, x_scale=EXAMPLE.x_scale, y_scale=EXAMPLE.y_scale
    )
    r0 = abs(np.exp(1j * survey.phi.numpy()).mean())
    # Doubled at K = 0.5 is global coupling at K = 1, whose steady r was found with SciPy.
    summary = json.loads((folder / "out" / "summary.json").read_text())
    assert summary["r"] == pytest.approx([r0, 0.67200152], abs=1e-5)
