"""Diagrams of couplings and keys beyond the paper's, and their cycles."""

import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sctorch as sc
from sctorch import plot
from sctorch.errors import InputError

PARTS = """
import math
import sctorch as sc

class Triads(sc.Coupling):
    def forward(self, t, phasors, population):
        z = population.mean(phasors)
        return (self.K * z + self.K2 * z * z * z.conj())[..., None]

class Ring(sc.Coupling):
    def __init__(self, K, reach):
        super().__init__(K)
        self.reach = reach

    def forward(self, t, phasors, population):
        return self.K[..., None] * phasors.roll(self.reach, -1)

class Timed(sc.Coupling):
    def forward(self, t, phasors, population):
        return (self.K * t.cos() * population.mean(phasors))[..., None]

class Detached(sc.Coupling):
    def forward(self, t, phasors, population):
        return self.K[..., None] * phasors.detach().roll(1, -1)

def people():
    return sc.Population(1, [0, math.pi] * 2, group=[0, 0, 1, 1])

def shunning(K, back=-0.5):
    return sc.BlockCoupling([[1, 1], [back, 1]], K)
"""
PAIR = "population._target_=diagram_parts.people coupling._target_=diagram_parts.shunning"
TRIADS = "population=drawn orientation.phi0=0 N=2 coupling._target_=diagram_parts.Triads"
CYCLE = {"period": 8.4309425, "r_min": 0, "r_max": 0.4841878, "r_average": 0.2960006}  # at K = 2.4


@pytest.fixture
def figures(cli, monkeypatch):
    """Those that commands draw, in a folder that has the parts."""
    Path("diagram_parts.py").write_text(PARTS)
    drawn = []
    monkeypatch.setattr("sctorch.store.write.save_figure", lambda figure, stem: drawn.append(figure))
    return drawn


def band_of(axes):
    """The corners of the one band, and the Hopf points that are marked."""
    artists = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    (outline,) = artists["Cycle: range of r"].get_paths()
    return outline.vertices, artists["Hopf point"].get_xydata()


def fold_of_triads(K2):
    return 1.5 * (2 * K2) ** (1 / 3) - K2


def test_a_users_field_in_its_own_parameter(cli, figures):
    run = cli(f"experiment=bifurcation {TRIADS} K={fold_of_triads(1.5)} coupling.K2=[1,2]")
    assert run.summary["parameter"] == "K2"
    assert run.summary["folds"] == pytest.approx([1.5], abs=1e-7)
    assert "can miss" in run.summary["may_miss"]


def test_a_parameter_of_the_population_with_sweeps(cli):
    run = cli("experiment=bifurcation model=ott_antonsen K=1.2 orientation.phi0=0.2:0.6:3 sweeps=true")
    assert run.summary["first_transition"] == pytest.approx(math.acos(1.2**-0.5))  # K_c = 1/cos²φ₀
    assert (run.data["sweep_r"].sel(sweep_phi0=[0.2, 0.6]) > 0.1).values.tolist() == [[True, False]] * 2


@pytest.mark.parametrize(
    ("experiment", "coupling", "advice"),
    [
        ("bifurcation K=1", "Ring coupling.reach=1:2:2", "-m coupling.reach=1,2"),
        ("theory", "Triads coupling.K2=0:1:3", "-m coupling.K2="),
        ("theory", "Detached", "or use experiment=sweep"),
        ("theory", "Timed", "use experiment=simulate"),
        ("bifurcation", "Timed", "use experiment=simulate"),
        ("phase_diagram population.phi0=[0,1]", "Timed", "use experiment=simulate"),
    ],
)
def test_a_refusal_advises_what_can_work(cli, figures, experiment, coupling, advice):
    error = cli(f"experiment={experiment} N=4 coupling._target_=diagram_parts.{coupling}", code=1).err
    assert advice in error and "experiment=bifurcation" not in error


def test_a_bifurcation_diagram_has_its_band_from_the_hopf_point(cli, figures):
    run = cli(f"experiment=bifurcation {PAIR} K=[0,3.2]", figures=True)
    hopf = run.summary["hopf"]
    assert hopf["K"] + hopf["r"] + hopf["frequency"] == pytest.approx([2, 0, 0.5**0.5], abs=1e-7)
    assert run.summary["cycles"]["K"] == pytest.approx(np.arange(26, 41) * 0.08)
    stored = run.data.sel(cycle_K=2.4, method="nearest")
    assert {name: stored[f"cycle_{name}"].item() for name in CYCLE} == pytest.approx(CYCLE, abs=1e-5)
    corners, marked = band_of(figures[0].axes[0])
    assert corners[:, 0].min() == pytest.approx(2) == marked[0, 0]


def test_a_sweep_finds_the_hopf_point_between_its_members(cli, figures):
    run = cli(f"experiment=sweep {PAIR} K=[1,1.7,2.4,3]", figures=True)
    assert run.data["hopf_K"].values == pytest.approx([np.nan, np.nan, 2, np.nan], nan_ok=True)
    corners, marked = band_of(figures[0].axes[0])
    assert corners[:, 0].min() == pytest.approx(2) == marked[0, 0]
    assert corners[corners[:, 0] == 2.4, 1].max() == pytest.approx(CYCLE["r_max"], abs=1e-5)


def test_an_unsettled_member_is_not_drawn_as_a_cycle():
    status = ["settled", "oscillating", "oscillating", "unsettled", "oscillating", "oscillating"]
    columns = {
        "status": status,
        "r": [0.3] * 6,
        "r_average": [0.3] * 6,
        "r_min": [0.1] * 6,
        "r_max": [0.5] * 6,
    }
    data = xr.Dataset({name: ("K", values) for name, values in columns.items()}, {"K": np.arange(6.0)})
    single = plot.new_figure().add_subplot()
    plot.r_against(single, data)
    for axes in single, plot.draw_overview(data, "r").axes[0]:
        bands = [each.get_paths()[0].vertices[:, 0] for each in axes.collections[:-1]]
        assert [(x.min(), x.max()) for x in bands] == [(1, 2), (4, 5)]
        assert "unsettled" in axes.get_legend_handles_labels()[1]


@pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")
def test_a_diagram_and_a_sweep_from_python():
    def model(K):
        people = sc.Population(1, [0, math.pi] * 2, group=[0, 0, 1, 1])
        return sc.AgentModel(people, sc.BlockCoupling([[1, 1], [-0.5, 1]], K))

    diagram = sc.continuation(model(1), K=(1, 2.5))
    axes = plot.new_figure().add_subplot()
    plot.draw_diagram(axes, diagram, sc.sweep(model([1.5, 2.4])))
    corners, _ = band_of(axes)
    assert [corners[:, 0].min(), corners[:, 1].max()] == pytest.approx([2, CYCLE["r_max"]], abs=1e-5)
    with pytest.raises(InputError, match="K alone has several values"):
        plot.draw_diagram(axes, diagram, sc.sweep(model(1)))


def test_the_oscillating_phase_starts_at_the_hopf_point(cli, figures):
    run = cli(f"experiment=phase_diagram {PAIR} K=[1,2.4,2.8] coupling.back=[-0.5,0.25]")
    data = run.data
    assert run.summary["method"] == "continuation"
    assert data["phase"].sel(K=2.4).values.tolist() == ["oscillating", "consensus"]
    assert data["period"].sel(K=2.4, back=-0.5) == pytest.approx(CYCLE["period"], abs=1e-5)
    span = data.isel(span=data["span_phase"] == "oscillating")
    assert [span["span_from"].item(), span["span_to"].item()] == pytest.approx([2, 2.8])


def test_the_phases_of_a_users_field_follow_its_fold(cli, figures):
    run = cli(f"experiment=phase_diagram {TRIADS} K=[0.2,0.7,1.3] coupling.K2=[0,1,2]")
    K, K2 = xr.broadcast(run.data["K"], run.data["K2"])
    has_fold_below = (K2 > 0.5) & (fold_of_triads(K2) < K)
    expected = np.select([K > 1, has_fold_below], ["consensus", "bistable"], "polarized")
    assert (run.data["phase"] == expected).all() and run.summary["bistable"] == 1
    assert run.summary["method"] == "runs" and "6 starts" in run.summary["may_miss"]


def test_runs_agree_with_continuation_on_a_plane_without_K(cli, monkeypatch):
    command = "experiment=phase_diagram N=4 K=3 mu=[0.05,0.3,0.5] population.phi0=[0.7,pi/4]"
    exact = cli(command).data
    monkeypatch.setattr("sctorch.analysis.phase_plane.phase_map", lambda *arguments: None)
    by_runs = cli(command).data
    assert exact["phase"].sel(phi0=math.pi / 4).values.tolist() == ["polarized", "bistable", "consensus"]
    assert (exact.attrs["method"], by_runs.attrs["method"]) == ("continuation", "runs")
    assert by_runs["phase"].equals(exact["phase"])
    assert (by_runs["n_stable"] <= exact["n_stable"]).all()


def test_a_consensus_that_creeps_is_stable_and_one_that_rotates_is_not(cli):
    """At K = 20 the four clusters pin the direction so weakly that no run comes to rest."""
    keys = (
        "experiment=phase_diagram population=drawn model=ott_antonsen K=[19,20] orientation.phi0=[0.78,pi/4]"
    )
    assert cli(f"{keys} coupling=degree_mean_field t_end=200").summary["consensus"] == 4
    rotating = cli(f"{keys} coupling=block coupling.matrix=[[1-0.01j]] t_end=600")
    assert rotating.summary["oscillating"] == 4
    assert rotating.data["period"].values[1] == pytest.approx([2 * math.pi / (20 * 0.01)] * 2, rel=0.01)


def test_a_default_range_is_thinned_where_each_point_takes_runs(cli, monkeypatch):
    monkeypatch.setattr("sctorch.analysis.phase_runs._USUAL_WORK", 100)
    run = cli("experiment=phase_diagram coupling=degree_mean_field N=4 population.phi0=[0,0.1] t_end=0.01")
    assert "K has only 11 values" in run.err
    assert run.data["K"].values.tolist() == list(range(11))
    assert run.summary["unresolved"] == 22  # no run had the time to settle
