import json
import math
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import sctorch as sc
from sctorch import analysis, plot
from sctorch.readers.example import EXAMPLE

QUICK = "experiment=survey resamples=40 K=0:2:21"


def poll(**columns):
    answers = np.random.default_rng(0).integers(1, 6, (3, 120))
    pd.DataFrame(dict(zip("abc", answers, strict=True)) | columns).to_csv("poll.csv", index=False)
    return f"{QUICK} population.path=poll.csv population.scale=[1,5]"


def test_the_shipped_example(cli):
    run = cli(f"{QUICK} mu=0:1:3")
    summary, data, page = run.summary, run.data, (run.folder / "report.html").read_text()
    for name, value in {"r0": 0.1440127, "K_c": 0.9400647, "axis": 2.819339, "K_half": 0.85859}.items():
        low, high = summary[f"{name}_interval"]
        assert low < summary[name] < high
        assert summary[name] == pytest.approx(value, abs=1e-5)
    assert data["r"].sel(K=1).item() == pytest.approx(0.67200152, abs=1e-8)
    assert data["map_r"].sel(mu=1).values == pytest.approx(data["r"].values, abs=1e-8)
    assert page.count('src="data:image/png') == 4
    assert not re.search("https?:|<script|<link", page)

    people = sc.read_survey(EXAMPLE.path, "selfLR", "PID", x_scale=[1, 7], y_scale=[0, 6])
    model = sc.AgentModel(people, sc.GlobalCoupling(data["timed_K"].values[1]))
    end = sc.simulate(model, data["time_to_halfway"].values[1]).r[-1]
    assert end.item() == pytest.approx((1 + summary["r0"]) / 2, abs=1e-3)


def as_attributes(record):
    """A record of summary.json, in which a null that has a reason is NaN."""
    for key, value in record.items():
        if f"{key}_reason" in record:
            record[key] = math.nan if value is None else [math.nan, math.nan]
    return SimpleNamespace(**record)


def test_the_page_is_made_of_the_summary_and_the_parts_are_in_each_file(cli):
    command = poll(
        a=[1, 2, 3, 5, 5, 99] * 20,
        year=[1990] * 60 + [2000] * 55 + [2010] * 5,
        party=["Left", "Right"] * 60,
        town=np.arange(120) // 3,
    )
    keys = "items=[a,b,c] group=party cluster=town exclude.town=0"
    run = cli(command, "by=year", "mu=[0,1]", *(f"population.{key}" for key in keys.split()))
    page = (run.folder / "report.html").read_text()

    stored = json.loads((run.folder / "summary.json").read_text(), object_hook=as_attributes)
    stored.dropped = vars(stored.dropped)
    stored.columns = vars(stored.columns)
    blank = dict.fromkeys(("compass", "consensus", "speed", "groups", "trend"), plot.new_figure(0.1, 0.1))
    again = analysis.survey_page(stored, blank).html()
    assert re.sub("<img .*", "", again) == re.sub("<img .*", "", page)
    assert re.search(r">a<.*\s*.*>99<.*\s*.*\s*.*>20<.*\s*.*>off the scale<", page)
    assert "1 to 5 (5 points)" in page and "town is not 0" in page
    assert [item["column"] for item in run.summary["other_items"]] == ["c"] and ">in pairs<" in page
    assert "Used " in run.out

    table = pd.read_csv(run.folder / "by.csv")
    assert table["by"].tolist() == run.data["by"].values.tolist() == [1990, 2000, 2010]
    in_summary = [part["K_half_interval"][1] for part in run.summary["by"]]
    assert in_summary[2] is None
    assert table["K_half_high"].values[:2] == pytest.approx(in_summary[:2])
    assert run.data["K_half_interval"].sel(bound="high").values[:2] == pytest.approx(in_summary[:2])


def test_pairs_are_ranked_and_one_that_nobody_answered_comes_last(cli):
    command = poll(d=[1, 2, 5] * 20 + [None] * 60, e=[None] * 60 + [1, 4, 5] * 20)
    summary = cli(f"{command} population.items=[a,d,e]").summary
    first, second, last = summary["pairs"]
    assert first["K_half"] < second["K_half"]
    assert (last["x"], last["y"], last["K_half"]) == ("d", "e", None)
    alone = cli(f"{command} population.x=a population.y=e").summary
    assert {first["K_half"], second["K_half"]} == {summary["K_half"], alone["K_half"]}


def test_an_exactly_balanced_survey_has_no_axis_and_says_what_is_fragile(cli):
    run = cli(f"{poll(a=[1, 1, 5, 5] * 30, b=[1, 5] * 60)} population.x=a population.y=b")
    assert run.summary["axis"] is None
    assert run.summary["K_half"] == pytest.approx(8**0.5, abs=1e-6)
    page = (run.folder / "report.html").read_text()
    assert all(text in page for text in ("chance decides", "outside its own interval", "beyond the curves"))


def test_text_from_the_file_stays_text(cli):
    names = ["<script>alert(1)</script>", r"$\oops{$", "${oc.env:HOME}", "=1+1 {{ 7*7 }}"]
    run = cli(f"{poll(g=names * 30)} population.x=a population.y=b population.group=g mu=[0,1] by=g")
    page = (run.folder / "report.html").read_text()
    assert "<script" not in page
    assert all(text in page for text in ["&lt;script&gt;", *names[1:]])
    assert "=1+1" not in Path(run.folder / "data.csv").read_text()
    assert "\n'=1+1" in Path(run.folder / "by.csv").read_text()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("population=drawn", "population=survey"),
        ("K=1", "several values"),
        ("K=-1:1:3", "negative"),
        ("population.group=null mu=0:1:3", "no effect"),
        ("resamples=0", "resamples"),
        ("by=votes", "Did you mean 'vote'"),
    ],
)
def test_mistakes(cli, override, message):
    assert message in cli(f"experiment=survey {override}", code=1).err


def test_each_respondent_is_exported_at_K_half(cli):
    run = cli("experiment=survey resamples=2 K=0:2:3 population.group=null by=vote keep_agents=true")
    people = pd.read_csv(run.folder / "agents.csv")
    assert len(people) == run.summary["n_used"]
    assert set(people["vote"]) == {part["value"] for part in run.summary["by"]}
    z = (people["weight"] * np.exp(1j * people["theta"])).sum()
    assert abs(z) == pytest.approx((1 + run.summary["r0"]) / 2, abs=1e-6)
