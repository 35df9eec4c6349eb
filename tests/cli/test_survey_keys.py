"""The keys of a survey that name its columns, in each way that people type them."""

from pathlib import Path

import pytest

from sctorch.cli.config import Config
from sctorch.cli.surveys import survey_arguments
from sctorch.errors import InputError

POLL = """a,b,c.1,Região,party,wave
1,7,5,São Paulo,Left,1
2,6,4,São Paulo,Right,1
7,1,1,Bahia,Green (new),1
6,3,2,Bahia,Left,2
5,5,3,"Rio, RJ",Right,2
"""
RUN = (
    "population=survey population.path=poll.csv population.x=a population.y=b population.scale=[1,7] "
    "K=0 t_end=0.1 engine=torchdiffeq"
)


@pytest.fixture(autouse=True)
def poll(cli):
    Path("poll.csv").write_text(POLL, encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "n_used"),
    [
        (["population.where.wave=[2,1]", "+population.exclude.party=Green (new)"], 4),
        (['population.where={Região:[São Paulo,"Rio, RJ"]}'], 3),
        (["population.merge.party={Ökos:[Green (new),Left]}", "population.where.party=Ökos"], 3),
    ],
)
def test_a_filter_is_read_however_it_is_typed(cli, keys, n_used):
    summary = cli(RUN, *keys).summary
    assert (summary["n_used"], summary["dropped"]) == (n_used, {"filtered out": 5 - n_used})


def test_lists_are_an_index_and_a_scale_and_no_axes(cli):
    run = cli(
        RUN, "population.x=[a,c.1]", "population.scales.c.1=[5,1]", "population.where.party=Green (new)"
    )
    assert run.data.r.dims == ("time",)
    assert run.data.psi.values[0] == pytest.approx(-0.785398, abs=1e-3)


def test_another_filter_is_another_run(cli):
    assert cli(RUN, "population.where={party:[left,Right],wave:1}").summary["n_used"] == 2
    assert cli(RUN, "population.where={party:[left],wave:1}", keep=True).summary["n_used"] == 1


@pytest.mark.parametrize(("value", "message"), [("wave", "must name its columns"), ("{Ü:[a}", "Cannot read")])
def test_a_filter_in_another_form_is_refused(value, message):
    with pytest.raises(InputError, match=message):
        survey_arguments(Config({"population": {"where": value}}))
