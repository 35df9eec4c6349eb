"""`experiment=noise`: its landmarks, and checks that fail when the noise is wrong."""

import pytest

import sctorch as sc

SMALL = "experiment=noise N=200 t_end=600 K=[0,0.2,0.4,1.9,2.6,3] temperature=[0.1,0.4,0.6,0.65] slices=0.25"


def test_it_finds_the_landmarks_and_passes_its_checks(cli):
    run = cli(SMALL)
    summary = run.summary
    assert len(summary["checks"]) == 6
    assert summary["T_tricritical"] == pytest.approx(0.61328637, abs=1e-7)
    assert (summary["K_dip"], summary["T_dip"]) == pytest.approx((1.92870621, 0.40358), abs=1e-5)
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


@pytest.mark.parametrize(
    ("keys", "words"),
    [("temperature=0.3", "ranges"), ("slices=0", "above 0"), ("orientation=uniform", "phase_diagram")],
)
def test_a_mistake_names_its_fix(cli, keys, words):
    assert words in cli(f"experiment=noise {keys}", code=1).err
