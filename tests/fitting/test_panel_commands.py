"""Panels on the command line, and the words and page of a fit."""

import html
from pathlib import Path

import pandas as pd
import pytest

import sctorch as sc
from sctorch.errors import quiet

WORDS = ["Never", "Rarely", "Seldom", "Maybe", "Often", "Mostly", "Всегда"]
FIRST = "experiment=fit population=survey population.path=one.csv population.id=id"


def test_a_long_panel_equals_two_waves_in_python_and_answers_in_words(cli, trials):
    first, second = trials.Scenario(K=0.8, noise=0.5, n=300).waves(0)
    # The filter's column is filled in only in the first wave.
    long = pd.concat([second.assign(wave="Late", camp=None), first.assign(wave="Early")])
    long["tax"] = [WORDS[int(answer) - 1] for answer in long["x"]]
    long.to_csv("one.csv", index=False, encoding="cp1251")
    outcome = cli(
        f"{FIRST} population.x=tax population.y=y population.y_scale=[7,1] population.encoding=cp1251 "
        "population.where.camp=0 columns.wave=wave waves=[Early,Late] elapsed=1 answer_noise=0.5",
        f"population.x_scale={WORDS}",
    )
    summary = outcome.summary

    waves = [trials.read(wave[first["camp"] == 0], y_scale=[7, 1]) for wave in (first, second)]
    with quiet():
        fit = sc.fit(sc.AgentModel(waves[0], sc.GlobalCoupling(1)), waves[1], elapsed=1, answer_noise=0.5)
    assert summary["K"] == pytest.approx(float(fit.estimates["K"]), rel=1e-6)
    assert summary["answer_noise"] == pytest.approx([0.5, 0.5])
    assert not any("lacks" in note for note in summary["notes"])  # the filter loses nobody
    assert "towards “Всегда” on “tax”" in outcome.out and "radian" not in outcome.out

    table = pd.read_csv(outcome.folder / "data.csv").set_index("id")
    assert table["x_first"].equals(first["x"][table.index])
    assert table["y_second"].equals(second["y"][table.index])
    page = html.unescape((outcome.folder / "report.html").read_text(encoding="utf-8"))
    assert all(
        sentence in page for key in ("findings", "assumptions", "warnings") for sentence in summary[key]
    )


def test_each_wave_says_what_was_read_and_who_was_compared(cli, trials):
    waves = trials.Scenario(K=0, noise=0.5, n=60).waves(0)
    first, second = (wave.assign(x=wave["x"].replace(4, 5)) for wave in waves)
    first.loc[:1, ["x", "y"]] = 4
    second.loc[2:4, ["x", "y"]] = 4
    second.loc[5:14, "x"] = 99
    first.to_csv("one.csv", index=False)
    second[:-1].to_csv("two.csv", index=False)
    keys = "population.x=x population.y=y population.scale=[1,7] path=two.csv elapsed=2.5 answer_noise=0.5"
    outcome = cli(f"{FIRST} {keys}")
    summary = outcome.summary

    before, after = summary["waves"]
    assert (before["source"], after["source"], summary["elapsed"]) == ("one.csv", "two.csv", 2.5)
    assert before["n_compared"] == after["n_compared"] == 44
    assert before["not_compared"] == {
        "both answers at the midpoint": 2,
        "at the midpoint in the other wave": 3,
        "absent or dropped in the other wave": 11,
    }
    assert after["not_compared"] == {
        "missing answer": 10,
        "both answers at the midpoint": 3,
        "at the midpoint in the other wave": 2,
    }
    (loss,) = (note for note in summary["notes"] if "lacks" in note)
    assert "second wave lacks 11 of the 60" in loss and "99 in 'x' (10" in loss
    assert "Of the 59 people of the second wave, 44 were compared" in outcome.out
    page = html.unescape((outcome.folder / "report.html").read_text(encoding="utf-8"))
    assert all(words in page for words in (loss, "two.csv", "elapsed = 2.5", "1 to 7", ">99<"))


def test_an_index_keeps_its_scales_under_other_names(cli, trials):
    """One file, with a row for each person. The index's second item is reversed."""
    first, second = trials.Scenario(K=0, noise=0.5, n=60).waves(0)
    wide = first.assign(z=8 - first["x"], x2=second["x"], z2=8 - second["x"], y2=second["y"])
    wide.to_csv("one.csv", index=False)
    command = f"{FIRST} population.x=[x,z] population.y=y population.scale=[1,7] population.scales.z=[7,1]"
    outcome = cli(f"{command} columns.x=[x2,z2] columns.y=y2 elapsed=1 answer_noise=0.5")
    table = pd.read_csv(outcome.folder / "data.csv").set_index("id")
    assert table["x_second"].equals(second["x"][table.index])
    assert "one for each" in cli(f"{command} columns.x=x2 columns.y=y2 elapsed=1", code=1).err


def test_missing_codes_follow_a_column_that_the_second_wave_renames(cli, trials):
    first, second = trials.Scenario(K=0, noise=0.5, n=60).waves(0)
    first.assign(x2=second["x"], y2=second["y"]).to_csv("one.csv", index=False)
    keys = "population.x=x population.y=y population.scale=[1,7] columns.x=x2 columns.y=y2 elapsed=1"
    outcome = cli(f"{FIRST} {keys} population.missing.x=[5] answer_noise=0.5")
    table = pd.read_csv(outcome.folder / "data.csv")
    assert 5 not in {*table["x_first"], *table["x_second"]} and 5 in set(table["y_second"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("waves=[1,2] elapsed=1", "columns.wave=COLUMN"),
        ("columns.wave=wave waves=[1,1] elapsed=1", "two different waves"),
        ("columns.wave=wave waves=[1,2]", "Add elapsed"),
        ("elapsed=1", "where its second wave is"),
        ("columns.wave=wave waves=[1,2] elapsed=1 population.where.wave=1", "Remove that column"),
    ],
)
def test_mistakes(cli, keys, message):
    assert message in cli(f"experiment=fit population=survey {keys}", code=1).err


def test_a_series_has_an_encoding_and_a_page_in_which_text_stays_text(tmp_path):
    poll = pd.DataFrame({"<b>$a$": [7, 7], "b": [7, 1]})
    with quiet():
        model = sc.AgentModel(sc.read_survey(poll, "<b>$a$", "b", scale=[1, 7]), sc.GlobalCoupling(1))
        path = Path(tmp_path, "r.csv")
        path.write_text("год,r\n0.25,0.78\n0.5,0.83\n1,0.87\n2,0.88\n", encoding="koi8-r")
        fit = sc.fit(model, path, columns={"t": "год"}, encoding="koi8-r", starts=1)
    fit.to_html(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "towards “7” on “&lt;b&gt;$a$”" in page and "<b>" not in page
    assert "consensus r goes from 0.71 at t = 0" in page
