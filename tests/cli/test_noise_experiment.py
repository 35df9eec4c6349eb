"""`experiment=noise`: its landmarks, and checks that fail when the noise is wrong."""

import pytest
import xarray as xr

import sctorch as sc
from sctorch.store.collect import main_quantity

SMALL = "experiment=noise N=200 t_end=600 K=[0,0.2,0.4,1.9,2.6,3] temperature=[0.1,0.4,0.6,0.65] slices=0.25"


def test_it_finds_the_landmarks_and_passes_its_checks(cli):
    run = cli(SMALL)
    summary = run.summary
    assert len(summary["checks"]) == 6
    assert summary["T_tricritical"] == pytest.approx(0.61328637, abs=1e-7)
    assert (summary["K_dip"], summary["T_dip"]) == pytest.approx((1.92870621, 0.40358), abs=1e-5)
    assert [name for name in run.data.variables if "tricritical" in name] == [
        "K_tricritical",
        "T_tricritical",
    ]
    coldest = run.data.isel(span=run.data["span_temperature"] == 0.1)
    assert coldest["span_phase"].values.tolist() == ["polarized", "bistable", "consensus"]
    assert coldest["span_to"].values == pytest.approx([1.58770770, 1.99683760, 3], abs=1e-7)


def test_it_follows_phi0_and_every_check_of_agents_fails_with_the_wrong_variance(cli, monkeypatch):
    agents = sc.AgentModel

    def too_cold(population, coupling, temperature):
        return agents(population, coupling, temperature=temperature / 2)

    monkeypatch.setattr(sc, "AgentModel", too_cold, raising=False)
    run = cli(SMALL, "orientation.phi0=0", code=1)
    assert run.data["onset"].sel(temperature=0.1) == pytest.approx(1.05418531, abs=1e-7)
    assert run.summary["T_dip"] is run.summary["T_tricritical"] is None
    assert [name.partition(":")[0] for name in run.failed] == ["T = 0.25"] * 3


def test_nothing_passes_without_an_onset_in_the_range_or_with_too_long_a_step(cli):
    run = cli("experiment=noise conviction.rho=100 N=8 t_end=400 K=[0,1] temperature=[0.5,1] slices=0.5")
    assert "checks" not in run.summary
    assert "The onset is not checked" in run.err
    assert run.err.count("as in solver.step=0.004") == 2  # the fluctuations and the decay
    assert "All 4 runs of agents were stationary." in run.out and "marked" not in run.out


@pytest.mark.parametrize(("T", "drawn"), [([0.2, 0.6], "T_tricritical"), ([0.6, 0.6], "checks_passed")])
def test_a_multirun_draws_the_tricritical_point_if_that_moves(T, drawn):
    jobs = xr.Dataset({"checks_passed": ("key", [6.0, 5.0]), "T_tricritical": ("key", T)})
    assert main_quantity(jobs) == drawn


@pytest.mark.parametrize(
    ("keys", "words"),
    [("temperature=0.3", "ranges"), ("slices=0", "above 0"), ("orientation=uniform", "phase_diagram")],
)
def test_a_mistake_names_its_fix(cli, keys, words):
    assert words in cli(f"experiment=noise {keys}", code=1).err
