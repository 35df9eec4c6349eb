import math
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sctorch as sc

SCALED = """
import sctorch as sc

class Scaled(sc.Coupling):
    def __init__(self, K, gain=1):
        super().__init__(K, gain=gain)

    def forward(self, t, phasors, population):
        return (self.gain * self.K * population.mean(phasors))[..., None]
"""


def options(group):
    return sorted(path.name.removesuffix(".yaml") for path in files("sctorch.conf").joinpath(group).iterdir())


def test_the_default_run_writes_every_file(cli):
    run = cli("", figures=True)
    names = {"summary.json", "data.nc", "data.csv", "config.yaml", "simulation.png", "simulation.pdf"}
    assert {path.name for path in run.folder.iterdir()} == names
    assert run.summary["engine"] == "fused"
    assert run.summary["r"] == pytest.approx(pd.read_csv(run.folder / "data.csv")["r"].iloc[-1])
    assert run.data["r"].dims == ("time",)
    assert str(run.folder) in run.out


@pytest.mark.parametrize(
    "choice",
    [f"{group}={name}" for group in ("orientation", "conviction", "solver") for name in options(group)],
)
def test_every_option_runs(cli, choice):
    assert 0 <= cli(f"{choice} N=24 t_end=1").summary["r"] <= 1


def test_settings_reach_the_library(cli):
    run = cli(
        "orientation=von_mises orientation.center=π/7 conviction=two_point N=1e2 K=1/1.3 seed=3 t_end=2"
    )
    population = sc.Population.sample(
        sc.orientation.VonMises(2, math.pi / 7), sc.conviction.TwoPoint(2), 100, 3
    )
    z = sc.simulate(sc.AgentModel(population, sc.GlobalCoupling(1 / 1.3)), 2, kick=1e-3, seed=3).z
    np.testing.assert_allclose(run.data["z"], z, atol=1e-12)


def test_a_sweep_gives_the_exact_curve_of_two_camps(cli):
    run = cli("experiment=sweep model=ott_antonsen orientation.phi0=0 K=0.5:2.5:3", figures=True)
    assert run.summary["r"] == pytest.approx(
        [0, math.sqrt(1 - 1 / 1.5**2), math.sqrt(1 - 1 / 2.5**2)], abs=1e-6
    )
    assert run.data["status"].values.tolist() == ["settled"] * 3


def test_up_and_down_show_hysteresis(cli):
    r = cli("experiment=sweep orientation.phi0=pi/4 N=8 K=[1,1.8,2.5] direction=both").data["r"].sel(K=1.8)
    assert r.sel(direction="up") < 1e-5 and r.sel(direction="down") > 0.7


def test_two_lists_give_a_grid_and_block_defaults_to_two_community(cli):
    grid = "experiment=sweep population=two_community N=8 K=[1,3,5] μ=[0.5,1] initial.theta=pi/2"
    r = cli(grid, figures=True).data["r"]
    assert r.dims == ("K", "mu")
    assert r.sel(K=3, mu=0.5) == pytest.approx(0.8071, abs=1e-4)
    np.testing.assert_allclose(cli(f"{grid} coupling=block").data["r"], r, atol=1e-8)


def test_three_communities_take_a_matrix(cli):
    common = "population=communities N=50 t_end=2"
    run = cli(f"{common} coupling.matrix=[[1,1/4,1/4],[1/4,1,1/4],[1/4,1/4,1]]")
    assert run.data.sizes["group"] == 3
    assert run.summary["r"] == pytest.approx(cli(f"{common} mu=0.25").summary["r"])


def test_a_start_inside_the_disk_and_kept_states(cli):
    data = cli(
        "model=ott_antonsen initial.theta=1 initial.radius=0.5 kick=0 keep_states=true dtype=float32",
        "engine=torchdiffeq",
        "t_end=1",
    ).data
    assert complex(data["z"][0]) == pytest.approx(0.5 * np.exp(1j), abs=1e-6)
    assert data["theta"].dims == ("time", "agent")


def test_an_undefined_direction_is_null_with_a_reason(cli):
    summary = cli("kick=0 K=0 N=8").summary
    assert summary["psi"] is None and "r is 0" in summary["psi_reason"]


def test_an_unsettled_sweep_says_so(cli):
    run = cli("experiment=sweep K=[1.4] N=8 t_end=2")
    assert run.summary["status"] == ["unsettled"]
    assert "Warning: " in run.err and run.summary["warnings"]


def test_the_example_survey_needs_no_path(cli):
    summary = cli("experiment=sweep population=survey K=1").summary
    assert (summary["n_read"], summary["n_used"]) == (944, 925)
    assert summary["r"] == pytest.approx(0.67200152, abs=1e-6)


def test_a_weighted_survey(cli, shared_data):
    path = shared_data / "surveys/anes2016_extract.csv"
    columns = "population.x=V161126 population.y=V161178 population.scale=[1,7] population.weight=V160101"
    summary = cli(f"experiment=sweep population=survey {columns} K=[0,1]", f"population.path={path}").summary
    assert summary["r"] == pytest.approx([0.08885813, 0.64654685], abs=1e-6)


def test_awkward_names_stay_text(cli):
    Path("données (1).csv").write_text("âge,2,g\n1,2,=1+1\n7,5,$a_$ ${K}\n2,7,=1+1\n", encoding="utf-8")
    command = "population=survey population.x=âge population.y=2 population.scale=[1,7] population.group=g"
    run = cli(command, "population.path=données (1).csv", figures=True)
    assert run.data["group"].values.tolist() == ["$a_$ ${K}", "=1+1"]


def test_multirun_may_stand_anywhere(cli):
    folder = cli("N=8 -m K=1,2 t_end=1").folder
    assert [(folder / job / "config.yaml").read_text().splitlines()[0] for job in "01"] == ["K: 1", "K: 2"]


def test_a_users_coupling_takes_K_and_its_own_keys(cli):
    Path("my_coupling.py").write_text(SCALED)
    common = "experiment=sweep orientation.phi0=0 N=4 coupling._target_=my_coupling.Scaled"
    summary = cli(f"{common} coupling.gain=4/2 K=[1,2]").summary
    assert summary["r"] == pytest.approx([math.sqrt(1 - 1 / 4), math.sqrt(1 - 1 / 16)], abs=1e-6)
    assert summary["engine"] == "batched"
    assert "Did you mean 'gain'" in cli(f"{common} coupling.gian=2", code=1).err


def test_a_users_experiment_with_a_check(cli):
    Path("mine/experiment").mkdir(parents=True)
    overlay = "# @package _global_\nexperiment: {_target_: my_experiment.run, uses: [N]}\n"
    Path("mine/experiment/mine.yaml").write_text(overlay)
    Path("my_experiment.py").write_text(
        "import pandas, xarray\nfrom sctorch.report import Check, Report\n"
        "def run(setup):\n"
        "    checks = [Check('size', setup.settings.N, 5, 1)]\n"
        "    data, table = xarray.Dataset(), pandas.DataFrame()\n"
        "    return Report({}, data, table, checks=checks, files={'a.html': 'page'})\n"
    )
    command = "--config-dir mine experiment=mine"
    assert (cli(f"{command} N=6").folder / "a.html").read_text() == "page"
    assert cli(f"{command} N=7", code=1).summary["checks"][0]["passed"] is False
    assert "K has no effect" in cli(f"{command} K=1", code=1).err
    Path("mine/experiment/sweep.yaml").write_text(overlay)
    assert "Rename it" in cli(command, code=1).err


def test_the_member_of_the_histograms_is_named_clear_of_their_titles(cli, monkeypatch):
    gaps = []

    def measure(figure, stem):
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)
        figure.draw_without_rendering()
        (heading,) = figure.texts
        gaps.append(heading.get_window_extent().y0 - figure.axes[-1].title.get_window_extent().y1)

    monkeypatch.setattr("sctorch.store.write.save_figure", measure)
    cli("population=two_community K=[1,2] N=8 t_end=1", figures=True)
    assert gaps[0] > 3  # pixels
