import json
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
import xarray as xr

from sctorch.cli.main import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str
    folder: Path

    @property
    def summary(self):
        text = (self.folder / "summary.json").read_text()
        return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))

    @property
    def data(self):
        return xr.load_dataset(self.folder / "data.nc", engine="h5netcdf")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in this process, from an empty folder. Figures are drawn, but saved only on request."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(command, *more, code=0, figures=False):
        with monkeypatch.context() as patch:
            if not figures:
                patch.setattr("sctorch.storage.save_figure", lambda figure, stem: None)
            status = main(["hydra.run.dir=out", "hydra.sweep.dir=out", *command.split(), *more])
        outcome = Outcome(status, *capsys.readouterr(), tmp_path / "out")
        assert outcome.code == code, outcome.err
        return outcome

    return run
