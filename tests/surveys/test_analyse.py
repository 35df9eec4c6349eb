import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy.stats import binom

import sctorch as sc
from sctorch import analysis, plot
from sctorch.errors import InputError, ResultWarning
from sctorch.readers.example import EXAMPLE

QUICK = {"K": [0, 3], "t_end": 1}
NO_FIGURES = dict.fromkeys(("compass", "consensus", "trend"), plot.new_figure(0.1, 0.1))
quietly = pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")


def words_of(found):
    return analysis.survey_page(found, NO_FIGURES).html()


def poll(**columns):
    random = np.random.default_rng(0)
    answers = {name: random.choice([1, 2, 4, 5], 200, p=[0.1, 0.3, 0.2, 0.4]) for name in "ab"}
    return pd.DataFrame({**answers, "w": random.uniform(1, 2, 200), **columns})


def read(table, **arguments):
    return sc.read_survey(table, "a", "b", scale=[1, 5], **arguments)


def test_a_seed_gives_the_intervals_of_the_first_release():
    people = sc.read_survey(EXAMPLE.path, "selfLR", "PID", x_scale=[1, 7], y_scale=[0, 6])
    found = sc.analyse_survey(people, **QUICK)
    assert found.r0_interval == pytest.approx([0.11552212156638787, 0.1794795645593882], abs=1e-12)
    assert found.K_half_interval == pytest.approx([0.8189442859888084, 0.898907267928124], abs=1e-9)
    assert "K_half=0.859 (0.819 to 0.899)" in repr(found) and len(repr(found)) < 160
    assert "19 people were dropped at the midpoint" in words_of(found)


def test_each_value_gets_what_its_people_would_get_alone():
    table = poll(year=[2016] * 90 + [1996] * 80 + [2020] * 15 + [2024] * 5 + [None] * 10)
    with pytest.warns(ResultWarning, match="too few people.*2020, 2024"):
        found = sc.analyse_survey(read(table, weight="w", keep=["year"]), 50, by="year", **QUICK)
    alone = sc.analyse_survey(read(table, weight="w", where={"year": 2016}), 50, **QUICK)

    at = found.data.sel(by=2016)
    for name in ("n_used", "r0", "r0_interval", "K_half", "K_half_interval", "K_c", "other_side_share"):
        assert at[name].values == pytest.approx(getattr(alone, name), abs=1e-7)
    frame = found.to_frame().set_index("by")
    assert frame["n_used"].to_dict() == {1996: 80, 2016: 90, 2020: 15, 2024: 5}
    assert frame["r0"].isna().tolist() == [False, False, False, True]
    assert (frame["note"] != "").tolist() == [False, False, True, True]
    assert (found.n_used, found.n_without_by) == (200, 10)


def test_non_answers_among_the_values_are_pointed_out():
    people = read(poll(party=["Left", "Refused"] * 100), keep=["party"])
    with pytest.warns(ResultWarning, match="'Refused'.*exclude"):
        sc.analyse_survey(people, 50, by="party", **QUICK)


@pytest.mark.parametrize("n_for", [53, 80])
def test_with_one_question_the_other_side_is_the_other_majority(n_for):
    table = pd.DataFrame({"x": ["For"] * n_for + ["Against"] * (101 - n_for)})
    found = sc.analyse_survey(sc.read_survey(table, "x", None, scale=["Against", "For"]), 600, **QUICK)
    assert found.other_side_share == pytest.approx(binom.cdf(50, 101, n_for / 101), abs=0.05)
    assert ("leaves open which side wins" in words_of(found)) == (n_for == 53)
    assert found.y is None and "towards “For” on “x”" in found.last_leaning


def test_a_jump_of_direction_is_told_as_one():
    people = sc.Population.from_opinions([0.5, -0.5, -0.5, 0.5] * 10, [-1, 0, 0, 0.5] * 10)
    found = sc.analyse_survey(people, 50, **QUICK)
    jump = found.jumps[0]
    K = [*np.linspace(0, jump.K - 1e-4, 30), jump.K + 1e-4]
    before, after = sc.sweep(sc.AgentModel(people, sc.GlobalCoupling(K)), direction="up", kick=0).z[-2:]
    assert jump.turn == pytest.approx((after / before).angle().abs().item(), abs=0.05)
    assert (
        "It is the direction that jumps, while r stays near 0.90: consensus turns by 69°. Before, it leans "
        "mainly towards “negative” on “x”, and somewhat towards “negative” on “y”. After, it leans towards "
        "“negative” on “y”, with little lean on “x”."
    ) in words_of(found)


@pytest.mark.filterwarnings("error", "ignore::sctorch.errors.FontWarning")
def test_long_and_foreign_words_stay_text_and_inside_their_figures(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    stem = "Please indicate how much you agree or disagree with each of the following statements. - "
    titles = {"a": f"{stem}Taxes of $5 or $6 are <script>unfair</script> to all", "b": "気候変動は深刻だ"}
    parties = {1: "The Party of a Very Long Name " * 3, 2: "自由民主党", 3: r"$\oops{$", 4: "Север"}
    labels = {"a": {1: "Not in the very least, nor ever", 5: "とても"}, "party": parties}
    path = tmp_path / "poll.sav"
    table = poll(party=[1, 2, 3, 4] * 50)
    pyreadstat.write_sav(table, path, column_labels=titles, variable_value_labels=labels)
    found = sc.analyse_survey(read(path, group="party"), 50, by="party", mu=[0, 1], **QUICK)

    page = found.to_html(tmp_path / "new" / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and page.count(stem) == 1
    assert all(text in page for text in ("$5 or $6 are &lt;script&gt;", titles["b"], "とても", parties[3]))
    assert [each.name for each in (tmp_path / "new").iterdir()] == ["report.html"]

    with plot.style.paper_style():
        figures = plot.draw_survey(found)
    for figure in figures["compass"], figures["trend"]:
        figure.draw_without_rendering()
        texts = [text for text in figure.findobj(Text) if text.get_visible() and len(text.get_text()) > 4]
        boxes = [text.get_window_extent() for text in texts]
        assert any("Север" in text.get_text() for text in texts)
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
        assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)


@quietly
@pytest.mark.parametrize(
    ("population", "arguments", "message"),
    [
        (lambda: read(poll(year=1)), {"by": "year"}, r"keep=\['year'\]"),
        (lambda: read(poll(), keep=["w"]), {"by": "w"}, "200 values, and the limit is 100"),
        (lambda: read(poll(year=None), keep=["year"]), {"by": "year"}, "empty for everyone"),
        (lambda: read(poll()), {"mu": [0, 1]}, "no effect"),
        (lambda: read(poll()), {"resamples": 1}, "at least 2"),
        (lambda: sc.Population([[1], [2]], [0, math.pi]), {}, "a batch"),
        (lambda: sc.Population(0, [0, math.pi]), {}, "Everyone is at the midpoint"),
        (poll, {}, "read_survey"),
    ],
)
def test_mistakes(population, arguments, message):
    with pytest.raises(InputError, match=message):
        sc.analyse_survey(population(), **arguments)
