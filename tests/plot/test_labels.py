"""Figures stay readable with any labels, and a multirun's figure shows its loops and its doubts."""

import io
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import sctorch as sc
from sctorch import plot
from sctorch.errors import FontWarning
from sctorch.plot import fonts
from sctorch.plot.fit import plot_fit
from sctorch.plot.names import named
from sctorch.plot.style import paper_style
from sctorch.plot.wrapping import wrapped, wrapped_apart

UNASSIGNED = "\u0378"  # no real font has it, so the tests do not depend on this machine's fonts
LONG = [f"СОВЕРШЕННО не согласен с тем, что надо тратить $5 или $6 на услуги {i}" for i in range(14)]
PARTIES = [
    f"Strongly identifies with the {party} party, and voted for it"
    for party in ("Green", "Liberal", "Conservative", "Labour", "Social Democratic", "Agrarian")
]


def grid(**keys):
    shape = [len(values) for values in keys.values()]
    variables = {"r": np.full(shape, 0.5), "status": np.full(shape, "settled", dtype=object)}
    return xr.Dataset({name: (list(keys), values) for name, values in variables.items()}, keys)


@pytest.fixture
def installed_font(tmp_path, monkeypatch):
    """A font that matplotlib has not listed, with one letter, and with no regular weight."""
    builder = FontBuilder(1000)
    glyphs = [".notdef", "letter"]
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap({ord(UNASSIGNED): "letter"})
    builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in glyphs})
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Rare", "styleName": "Medium", "psName": "Rare"})
    builder.setupOS2(usWeightClass=500)
    builder.setupPost()
    builder.save(tmp_path / "rare.ttf")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "rare.ttf")])
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))

    def forget():
        for search in fonts._system_fonts, fonts._fallback_for, fonts._as_own_family:
            search.cache_clear()

    forget()
    yield
    forget()


@pytest.mark.filterwarnings("error")
def test_a_letter_that_the_font_lacks_comes_from_another(installed_font, caplog):
    figure = plot.draw_overview(grid(place=["here", f"there {UNASSIGNED}"]), "r")
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_xticklabels()[1].get_text() == f"there {UNASSIGNED}"
    assert not caplog.records


def test_a_letter_that_no_font_has_gives_one_warning_of_ours():
    with pytest.warns(FontWarning, match="Install one") as caught:
        figure = plot.draw_overview(grid(place=["here", f"there {UNASSIGNED}"]), "r")
        figure.axes[0].set_title(UNASSIGNED)  # as a user's experiment might
        figure.savefig(io.BytesIO())
        assert wrapped(UNASSIGNED, 20, 1, instead=["Row 1"]) == "Row 1"
    assert len({str(warning.message) for warning in caught}) == 1
    assert figure.axes[0].get_xticklabels()[1].get_text() == "there □"


@pytest.mark.filterwarnings("ignore::sctorch.errors.FontWarning")
def test_a_line_holds_fewer_chinese_characters():
    assert [len(line) for line in wrapped("政" * 20, 19, 2).splitlines()] == [10, 10]
    assert len(wrapped(f"x {'政' * 40} 1", 19, 1)) > len("x … 1")  # with no spaces, some are still kept


@pytest.mark.parametrize(
    ("key", "value", "label"),
    [
        ("orientation.phi0", math.pi / 8, "φ₀ = π/8"),
        ("mu", 0.1234567, "μ = 0.123457"),
        ("K", math.inf, "K = inf"),
        ("N", 10**7, "N = 10000000"),
        ("population", "survey", "population = survey"),
    ],
)
def test_keys_are_written_as_in_a_paper(key, value, label):
    assert named(key, value) == label


def test_both_ways_share_a_panel_and_one_unsettled_seed_marks_its_mean():
    data = grid(K=[0.0, 1, 2], phi0=[math.pi / 8, math.pi / 4], direction=["up", "down"], seed=[0, 1])
    data["status"][1, 1, 0, 1] = "unsettled"
    calm, doubtful = plot.draw_overview(data, "r").axes
    assert [calm.get_title(), doubtful.get_title()] == ["φ₀ = π/8", "φ₀ = π/4"]
    assert calm.get_legend_handles_labels()[1] == ["Swept up", "Swept down"]
    (up, down, marks), _ = doubtful.get_legend_handles_labels()
    assert up.get_linestyle() != down.get_linestyle()
    assert marks.get_offsets().tolist() == [[1, 0.5]]


def test_long_names_along_an_axis_keep_apart():
    with paper_style():
        figure = plot.draw_overview(grid(place=LONG), "r")
        figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_map_grows_until_many_names_keep_apart():
    files = [f"data/social_survey_of_country_{number}_round_10_cleaned.sav" for number in range(30)]
    with paper_style():
        figure = plot.draw_overview(grid(path=files, place=LONG), "r")
        figure.draw_without_rendering()
    for labels in figure.axes[0].get_xticklabels(), figure.axes[0].get_yticklabels():
        boxes = [label.get_window_extent() for label in labels]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
        assert len({label.get_text() for label in labels}) == len(labels)


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["Clinton", "18-29", "_other"], ["Clinton", "18-29", " _other"]),
        ([0, "1", -2.5, ""], ["Group 0", "Group 1", "Group -2.5", "Group no. 4"]),
        ([*PARTIES[:2], "None"], ["…Green…", "…Liberal…", "None"]),
    ],
)
def test_a_group_goes_by_its_name_and_only_a_number_needs_a_word(names, labels):
    assert [handle.get_label() for handle in plot.group_legend(names)] == labels


def test_names_that_no_cut_can_tell_apart_give_way_to_their_stand_ins():
    names = [f"{'x' * 20}{number}{'x' * 20}" for number in (1, 2)]
    assert wrapped_apart([*names, "same", "same"], 20, 1, "abcd") == ["a", "b", "same", "same"]


@pytest.mark.filterwarnings("ignore::sctorch.errors.FontWarning")
def test_each_loading_has_its_own_line_beside_a_name_that_runs_right_to_left():
    plane = plot.Plane(np.array([[0.8, -0.6, 0], [0, 0, 1]]), "", ("מס", "aid", "war"))
    assert plane.labels[0].splitlines() == ["0.80 מס", "− 0.60 aid"]


def test_a_special_point_on_the_frame_is_drawn_whole():
    axes = plot.new_figure().add_subplot(xlim=(0, 4))
    plot.mark_special(axes, ["fold"], values=[4], r=[0.5])
    (mark,) = axes.lines
    radius = mark.get_markersize() / 2 * axes.figure.dpi / 72
    assert axes.bbox.x1 + radius < mark.get_clip_box().x1 < axes.bbox.x1 + 5 * radius


def parties():
    return sc.Population(rho=1, phi=np.arange(len(PARTIES)), group=PARTIES)


def test_the_groups_of_a_simulation_have_one_legend_under_the_whole_figure(cli, drawn):
    cli(f"population._target_={__name__}.parties t_end=1", figures=True)
    (figure,) = drawn
    with paper_style():
        figure.draw_without_rendering()
    (legend,) = figure.legends
    assert figure.axes[0].get_legend() is None
    for part in legend, figure.axes[1].title, figure.axes[2].title:
        assert figure.bbox.count_contains(part.get_window_extent().corners()) == 4


def test_the_legend_of_a_fit_to_many_groups_stays_beside_its_panels():
    curves = pd.DataFrame({f"{part} {name}": [0.0, 1.0] for name in LONG for part in "xy"})
    table = pd.DataFrame({"series": list(curves), "t": 0.0, "observed": 0.1, "fitted": 0.0})
    figure = plot_fit(table, curves, ["K = 1"], ())
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert figure.bbox.count_contains(box.corners()) == 4
    assert not any(box.overlaps(axes.bbox) for axes in figure.axes)
