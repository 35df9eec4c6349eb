"""A sweep says what it found, and names its figure."""

import numpy as np
import xarray as xr

from sctorch.analysis import describe_course


def test_the_loop_of_four_clusters_lies_between_its_fold_and_its_onset(cli):
    command = "experiment=sweep model=ott_antonsen orientation.phi0=pi/4 K=1.45:2.25:5 direction=both"
    run = cli(command, figures=True)
    assert "On the way up it passes 0.5 between K = 1.85 and 2.05." in run.out  # K_c is 2
    assert "differs from the way up at K = 1.65 to 1.85" in run.out  # the fold is at 1.526
    assert "Figure: " in run.out and "sweep.png" in run.out


def test_runs_that_did_not_settle_are_left_out_and_seeds_have_no_course():
    status = ["settled"] * 5 + ["unsettled"]
    data = xr.Dataset({"r": ("K", [0.1] * 5 + [0.9]), "status": ("K", status)}, {"K": np.arange(6.0)})
    found, caveat = describe_course(data)
    assert "From K = 0 to 4" in found and "0.10 to 0.10" in found and "passes" not in found
    assert "did not settle" in caveat
    assert describe_course(data.rename(K="seed")) == []
