"""experiment=paper: which figures run, which settings reach them, and what is stored."""

import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from importlib import import_module
from importlib.resources import files

import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

from sctorch.errors import warn
from sctorch.experiments.paper import FIGURES
from sctorch.page import Page
from sctorch.report import Check, Report


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text.append(data)


@pytest.fixture
def seen(monkeypatch):
    """Put a recorder in the place of each figure's work. The overlays are the real ones."""
    settings = {}

    def record(setup):
        settings[setup.config.get("experiment._target_").split(".")[-2][:4]] = setup.settings
        return Report({}, xr.Dataset(), pd.DataFrame(), checks=[Check("ran", 1, 1, 0)])

    for name in FIGURES.values():
        monkeypatch.setattr(f"sctorch.experiments.{name}.run", record)
    return settings


def test_every_packaged_figure_runs_and_overrides_reach_the_right_ones(cli, seen):
    cli("experiment=paper seed=7 fig3.seed=8 fig4.N=5000 fig2.solver=rk4 fig2.solver.step=0.01")
    overlays = [path.name[:4] for path in files("sctorch.conf").joinpath("experiment").iterdir()]
    assert list(seen) == sorted(name for name in overlays if name.startswith("fig"))
    assert [seen[label].seed for label in ("fig2", "fig3")] == [7, 8]
    assert [seen[label].N for label in ("fig2", "fig3", "fig4")] == [2000, 12120, 5000]
    assert (seen["fig2"].solver.method, seen["fig2"].solver.step) == ("rk4", 0.01)
    assert seen["fig4"].solver.method == "euler"


def test_a_shared_override_passes_by_a_figure_that_has_no_use_for_it(cli, seen):
    cli("experiment=paper figures=[7,2] t_end=3")
    assert list(seen) == ["fig2", "fig7"]
    assert seen["fig2"].t_end == 3 != seen["fig7"].t_end


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("figures=[1,7] mu=0.3", "mu has no effect on any of fig1, fig7"),
        ("figures=7 fig4.N=10", "fig4.N has no effect on any of fig7"),
        ("figures=7 fig7.t_end=3", "In fig7_cauchy: t_end has no effect"),
        ("figures=7 fig7.sead=3", "Did you mean 'seed'"),
        ("figures=[1,7] fig7.N=-1", "In fig7_cauchy: N=-1 is out of range"),
        ("figures=[9]", "numbers from 1 to 8"),
        ("figures=[]", "numbers from 1 to 8"),
    ],
)
def test_what_cannot_be_honoured_is_refused_before_any_figure_runs(cli, seen, overrides, message):
    assert message in cli(f"experiment=paper {overrides}", code=1).err
    assert not seen


def test_the_folder_holds_what_the_figures_give_alone(cli):
    alone = cli("experiment=fig7_cauchy N=400")
    data, checks = alone.data, alone.summary["checks"]
    run = cli("experiment=paper figures=[1,7] N=400", figures=True)
    whole = xr.load_dataset(run.folder / "data.nc")
    for name, variable in data.variables.items():
        assert whole[f"fig7_{name}"].values.tolist() == variable.values.tolist()
    stored = [check for check in run.summary["checks"] if check["name"].startswith("Figure 7")]
    assert stored == [check | {"name": f"Figure 7: {check['name']}"} for check in checks]
    assert len(pd.read_csv(run.folder / "data.csv")) == len(run.summary["checks"]) > len(checks)
    assert {"fig1_polarized_states.pdf", "fig7_cauchy.png"} <= {path.name for path in run.folder.iterdir()}
    assert re.search(r"fig7_cauchy +pass +\d+ +\d+ +[\d.]+\n", run.out)

    page = Parsed((run.folder / "paper.html").read_text(encoding="utf-8"))
    sources = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    pictures = [base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in sources]
    assert [picture[1:4] for picture in pictures] == [b"PNG", b"PNG"]
    assert {check["name"] for check in checks} <= set(page.text)


def test_a_failed_check_is_stored_and_shown_and_makes_the_exit_non_zero(cli, monkeypatch):
    module = import_module("sctorch.experiments.fig7_cauchy")
    right = module.run

    def wrong(setup):
        report = right(setup)
        report.checks[0] = replace(report.checks[0], measured=float("nan"))
        warn("a caveat")
        return report

    monkeypatch.setattr(module, "run", wrong)
    run = cli("experiment=paper figures=7 N=400", code=1)
    assert [check["passed"] for check in run.summary["checks"]].count(False) == 1
    assert re.search(r"fig7_cauchy +FAIL", run.out)
    assert "Figure 7: a caveat" in run.summary["warnings"]
    text = Parsed((run.folder / "paper.html").read_text(encoding="utf-8")).text
    assert {f"1 of {len(run.summary['checks'])} checks failed.", "Warning: a caveat"} <= set(text)


def test_text_stays_text_in_a_page():
    text = '"><script>alert(1)</script> & {{ 7 * 7 }}'
    page = Page(text)
    page.heading(text)
    page.paragraph(text)
    page.table([text, "n"], [[text, 1234567]])
    page.figure(Figure(figsize=(1, 1)), text)
    parsed = Parsed(page.html())
    assert "script" not in dict(parsed.tags)
    assert parsed.text.count(text) == 7
    assert dict(parsed.tags)["img"]["alt"] == text
    assert "1234567" in parsed.text
