"""version_1 came from `sctorch experiment=sweep orientation.phi0=0 N=4 'K=[0.5,2]'`. Never remake it."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from sctorch.cli.main import main
from sctorch.report import Report
from sctorch.storage import store

STORED = Path(__file__).parent / "version_1"


def test_version_1_still_opens_and_a_new_run_holds_all_that_it_did(tmp_path):
    assert (
        main(["experiment=sweep", "orientation.phi0=0", "N=4", "K=[0.5,2]", f"hydra.run.dir={tmp_path}"]) == 0
    )
    old, new = (xr.load_dataset(folder / "data.nc", engine="h5netcdf") for folder in (STORED, tmp_path))
    assert old.attrs["format_version"] == 1
    assert old["r"].sel(K=2) == pytest.approx(math.sqrt(3) / 2, abs=1e-6)
    assert set(old.attrs) <= set(new.attrs)
    assert {name: new[name].dims for name in old} == {name: old[name].dims for name in old}
    xr.testing.assert_allclose(old["r"], new["r"], atol=1e-6)
    for read, name in [
        (pd.read_csv, "data.csv"),
        (lambda path: json.loads(path.read_text()), "summary.json"),
    ]:
        assert set(read(STORED / name)) <= set(read(tmp_path / name))


def test_formulas_become_text_and_infinity_becomes_null(tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "@a", "-2", "plain"], "r": [-1.0, 0, 1, 2]})
    store(Report({"K_c": [1.0, math.inf]}, xr.Dataset(), table), {}, tmp_path)
    lines = (tmp_path / "data.csv").read_text().splitlines()
    assert lines == ["'=name,r", "'=1+1,-1.0", "'@a,0.0", "-2,1.0", "plain,2.0"]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["K_c"], summary["K_c_reason"]) == ([1.0, None], "infinite")
