"""Never remake these folders. Each came from `sctorch experiment=sweep orientation.phi0=0 N=4` and:

version_1             'K=[0.5,2]'
version_1_multirun    -m K=2,3, of which only the collected files are kept
version_1_killed      -m 'K=[2,3]' seed=0,1 with chunks of one member, killed as the fourth began
version_1_noise       K=2 'temperature=[0,0.5]', of which the figures and the config are not kept
"""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import sctorch as sc
from sctorch.cli.main import main
from sctorch.errors import ResultWarning
from sctorch.report import Report
from sctorch.store.write import store
from sctorch.theory.finite import gibbs_moments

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


def test_version_1_of_a_run_a_multirun_and_their_unfinished_forms_open():
    exact = [math.sqrt(3) / 2, math.sqrt(8) / 3]
    assert sc.open_results(STORED)["r"].sel(K=2) == pytest.approx(exact[0], abs=1e-6)
    assert sc.open_results(f"{STORED}_multirun")["r"].values == pytest.approx(exact, abs=1e-6)
    with pytest.warns(ResultWarning, match="1 of 2 jobs"):
        r = sc.open_results(f"{STORED}_killed")["r"]
    assert r.values.ravel() == pytest.approx([*exact, exact[0], math.nan], abs=1e-6, nan_ok=True)


def test_a_noisy_sweep_opens_with_its_errors():
    data = sc.open_results(f"{STORED}_noise")
    assert data["status"].values.tolist() == ["settled", "stationary"]
    assert data["r"].sel(temperature=0) == pytest.approx(math.sqrt(3) / 2, abs=1e-6)
    for name in "r_error", "susceptibility", "binder":
        assert data[name].isnull().values.tolist() == [True, False]
    noisy = data.sel(temperature=0.5)
    exact = gibbs_moments(sc.Population(1, [0, math.pi]), K=2, temperature=0.5, n_agents=4).r2
    mean_square = noisy["r"] ** 2 + noisy["susceptibility"] / 4
    assert mean_square == pytest.approx(exact, abs=4 * float(2 * noisy["r"] * noisy["r_error"]))


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text('{"format_version": 2, "files": []}')
    with pytest.raises(ValueError, match="Upgrade"):
        sc.open_results(tmp_path)


def test_formulas_become_text_and_infinity_becomes_null(tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "@a", "-2", "plain"], "r": [-1.0, 0, 1, 2]})
    store(Report({"K_c": [1.0, math.inf]}, xr.Dataset(), table), {}, tmp_path)
    lines = (tmp_path / "data.csv").read_text().splitlines()
    assert lines == ["'=name,r", "'=1+1,-1.0", "'@a,0.0", "-2,1.0", "plain,2.0"]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["K_c"], summary["K_c_reason"]) == ([1.0, None], "infinite")
