"""`to_frame`, agents.csv, and the ids of stored states."""

import io
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import xarray

import sctorch as sc

POLL = "person,tax,climate,region\n=1+1,7,Neutral,North\n007,4,Agree,South\ncy,1,Disagree,South\n"
KEYS = (
    "population=survey population.path=poll.csv population.x=tax population.y=climate population.id=person "
    "population.x_scale=[7,1] population.y_scale=[Disagree,Neutral,Agree] population.group=region"
)


def respondents():
    table = pd.read_csv(io.StringIO(POLL), dtype={"person": str})
    scales = {"x_scale": [7, 1], "y_scale": ["Disagree", "Neutral", "Agree"]}
    return sc.read_survey(table, "tax", "climate", id="person", group="region", **scales)


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
def test_answers_come_back_on_their_own_scales(kind):
    """At rest each agent points along H = its anchor + K z, and keeps its conviction."""
    steady = sc.sweep(kind(respondents(), sc.GlobalCoupling(K=[0.3, 2])), direction="both")
    table = steady.to_frame()
    assert list(table.columns[:8]) == ["direction", "K", "id", "group", "weight", "rho", "phi", "theta"]
    assert len(table) == 12

    member = table[(table["direction"] == "down") & (table["K"] == 2)]
    assert member["id"].tolist() == ["=1+1", "007", "cy"]
    assert member["group"].tolist() == ["North", "South", "South"]
    assert member["tax_before"].tolist() == [7, 4, 1]
    assert member["climate_before"].tolist() == [2, 3, 1]
    anchor = np.array([-1, 1j, 1 - 1j])
    pull = anchor + 2 * complex(steady.z[1, 1])
    after = abs(anchor) * pull / abs(pull)
    assert member["tax_after"].to_numpy() == pytest.approx(4 - 3 * after.real, abs=1e-6)
    assert member["climate_after"].to_numpy() == pytest.approx(2 + after.imag, abs=1e-6)
    assert set(member["status"]) == {"settled"}


def test_the_rows_of_each_member_give_its_z(own):
    people = sc.Population.sample(
        sc.orientation.VonMises(1), sc.conviction.Constant([[1], [2]]), 5, seed=[0, 1]
    )
    for model in sc.AgentModel(people, sc.GlobalCoupling(1)), own.Inertial(people, sc.GlobalCoupling(1), 0.5):
        result = sc.simulate(model, 1)
        table = pickle.loads(pickle.dumps(result)).to_frame()
        table["z"] = table["weight"] * np.exp(1j * table["theta"])
        z = table.groupby(["member_rho", "seed"])["z"].sum()
        assert z.to_numpy() == pytest.approx(result.z[-1].numpy().ravel())
        assert (table["rho"] == table["member_rho"]).all()


def test_members_that_nothing_names_are_numbered():
    model = sc.AgentModel(sc.Population(1, [0, 1]), sc.GlobalCoupling(0))
    table = sc.simulate(model, 1e-9, initial=[[0, 1], [2, 3]]).to_frame()
    assert table["batch_0"].tolist() == [0, 0, 1, 1]
    assert table["theta"].to_numpy() == pytest.approx([0, 1, 2, 3], abs=1e-6)


def test_the_table_is_of_the_population_as_it_was_run():
    rho = torch.nn.Parameter(torch.ones(2, dtype=torch.float64))
    result = sc.simulate(sc.AgentModel(sc.Population(rho, [0, math.pi / 2]), sc.GlobalCoupling(1)), 1)
    with torch.no_grad():
        rho *= 5
    assert result.to_frame()["rho"].tolist() == [1, 1]


def test_stored_states_carry_ids_of_any_kind():
    people = sc.Population(1, [0, 1], ids=[(0, 0), (0, 1)])
    data = sc.simulate(sc.AgentModel(people, sc.GlobalCoupling(1)), 1, keep_states=True).to_xarray()
    stored = xarray.load_dataset(io.BytesIO(data.to_netcdf(engine="h5netcdf")), engine="h5netcdf")
    assert stored["theta"].sel(agent=1)["id"] == "(0, 1)"


def test_the_command_writes_each_respondent(cli):
    Path("poll.csv").write_text(POLL)
    run = cli(f"{KEYS} K=[1,2] keep_agents=true keep_states=true")
    table = pd.read_csv(run.folder / "agents.csv", dtype={"id": str})
    assert table["id"].tolist() == ["'=1+1", "007", "cy"] * 2  # no spreadsheet takes that for a formula
    assert table["theta"].to_numpy() == pytest.approx(run.data["theta"][-1].values.ravel())
    assert run.data["id"].values.tolist() == ["=1+1", "007", "cy"]
    assert "agents.csv" in run.summary["files"]
    assert "agents.csv" not in cli(KEYS).summary["files"]


def test_a_sweep_in_chunks_lists_its_members_in_order(cli, monkeypatch):
    monkeypatch.setattr("sctorch.cli.sweeping.CHUNK_MEMBERS", 1)
    run = cli("experiment=sweep K=[3,0.5] N=[8,4] keep_agents=true")
    table = pd.read_csv(run.folder / "agents.csv")
    table["z"] = table["weight"] * np.exp(1j * table["theta"])
    members = table.groupby(["K", "N"], sort=False)["z"]
    assert members.size().to_dict() == {(3, 8): 8, (3, 4): 4, (0.5, 8): 8, (0.5, 4): 4}
    assert members.sum().to_numpy() == pytest.approx(run.data["z"].values.ravel())


def test_too_many_rows_are_refused_before_the_run(cli):
    assert "the limit is 10,000,000" in cli("experiment=sweep K=0:3:6000 keep_agents=true", code=1).err


def test_without_ids_each_person_has_their_row(cli):
    Path("poll.csv").write_text(POLL)
    keys = KEYS.replace("population.id=person", "keep_agents=true")
    run = cli(f"{keys} population.where.region=South")
    assert pd.read_csv(run.folder / "agents.csv")["row"].tolist() == [2, 3]
    assert "add population.id=COLUMN" in run.out and "Filters: region is South" in run.out
    assert "'population.where.region'" in cli(f"{keys} where.region=South", code=1).err
