import pandas as pd
import pytest

import sctorch as sc


@pytest.mark.filterwarnings("ignore:1 of 3 jobs")
def test_a_list_in_one_job_and_null_in_another(cli):
    run = cli("-m experiment=bifurcation N=4 orientation.phi0=0.3,pi/4,oops", code=1, figures=True)
    data = sc.open_results(run.folder)
    assert data["hysteresis"].sel({"orientation.phi0": "pi/4"}).values == pytest.approx([1.5262544622, 2])
    assert pd.read_csv(run.folder / "sweep.csv")["folds"][1].startswith("[1.52625")


def test_a_run_and_a_multirun_do_not_share_a_folder(cli):
    cli("-m N=4 t_end=1 K=1,2")
    assert "holds a multirun" in cli("N=4 t_end=1", code=1, keep=True).err
    cli("N=4 t_end=1")
    assert "holds a single run" in cli("-m N=4 t_end=1 K=1,2", code=1, keep=True).err
