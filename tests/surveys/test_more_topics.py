"""A survey of more than two topics, from its runs to its report."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from matplotlib.text import Text
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch import analysis, plot
from sctorch.errors import AlikeItemsWarning, InputError, quiet
from sctorch.plot.style import paper_style, save_figure
from sctorch.plot.survey_axis import draw_loadings
from sctorch.population.questions import Question
from sctorch.steady import quasistatic
from sctorch.surveys import resampling, vector_ramp
from sctorch.surveys.moments import Anchors
from sctorch.surveys.sample import Sample, components
from sctorch.surveys.spaces import space_of

QUICK = {"K": [0, 1, 3], "t_end": 1}
FIGURES = ("compass", "consensus", "trend", "loadings", "spectrum")
NO_FIGURES = dict.fromkeys(FIGURES, plot.new_figure(0.1, 0.1))
TOPICS = ["tax", "spend", "trade"]


def words_of(found):
    return analysis.survey_page(found, NO_FIGURES).html()


def poll(n=300):
    """Tax and spending go together, so the view that few hold is for one and against the other."""
    random = np.random.default_rng(0)
    leanings = random.normal(0.3, 1, (n, 3)) + random.normal(size=(n, 1)) * [1.5, 1.5, 0]
    table = pd.DataFrame((4 + leanings * [1, 1, 1.8]).round().clip(1, 7).astype(int), columns=TOPICS)
    return table.assign(weight=random.uniform(1, 2, n), year=2000 + table.index % 2)


def read(table, topics=TOPICS, **arguments):
    return sc.read_survey(table, topics=topics, scale=[1, 7], **arguments)


def settled(anchor, weight, K, t_end, start=None):
    """The agents' last directions, by SciPy."""

    def rate(t, state):
        u = state.reshape(anchor.shape)
        pull = anchor + K * weight @ u
        return (pull - (pull * u).sum(1, keepdims=True) * u).ravel()

    start = anchor / np.linalg.norm(anchor, axis=1, keepdims=True) if start is None else start
    return solve_ivp(rate, (0, t_end), start.ravel(), rtol=1e-9, atol=1e-11).y[:, -1].reshape(anchor.shape)


# From the 2016 American National Election Study: n_used, r0, K_c, r(5) and the steady r at K = 1.
FOUR_ITEMS = ["V161126", "V161178", "V161114x", "V161196x"]
ANES_ROWS = {
    "four items": (FOUR_ITEMS, (2984, 0.14095764, 1.34964758, 0.33344170, 0.35756273)),
    "two items": (["V161126", "V161178"], (2751, 0.08885813, 0.97132827, 0.17192782, 0.64654685)),
    "a copy": (["V161126", "copy", "V161178"], (2751, 0.09562919, 0.74114691, 0.16813829, 0.20581137)),
}


@pytest.fixture(scope="module")
def anes(shared_data):
    table = pd.read_csv(shared_data / "surveys" / "anes2016_extract.csv")
    return lambda topics: read(table.assign(copy=table["V161126"]), topics, weight="V160101")


@pytest.mark.parametrize(("topics", "expected"), ANES_ROWS.values(), ids=ANES_ROWS)
def test_the_election_study_gives_the_known_answers(anes, topics, expected):
    n_used, r0, K_c, r5, steady = expected
    has_copy = "copy" in topics
    with quiet(), quiet(AlikeItemsWarning) as warnings:
        people = anes(topics)
        model = sc.SphereModel(people, sc.GlobalCoupling(K=1))
        run = sc.simulate(model, 5, times=[0, 5], rtol=1e-10, atol=1e-12)
        at_rest = sc.sweep(model, kick=0)
        found = sc.analyse_survey(people, 10, **QUICK)
    assert len(warnings) == has_copy
    assert len(people) == n_used
    assert run.r.tolist() == pytest.approx([r0, r5], abs=2e-8)
    assert [found.r0, found.K_c] == pytest.approx([r0, K_c], abs=1e-8)
    assert at_rest.r.item() == pytest.approx(steady, abs=1e-6)
    assert at_rest.status.item() == ("unstable" if has_copy else "settled")
    # The report's ramp does not rest on an unstable state.
    assert found.data["r"].sel(K=1).item() == pytest.approx(0.56872136 if has_copy else steady, abs=1e-8)


def test_the_election_study_does_not_agree_along_its_axis(anes):
    found = sc.analyse_survey(anes(FOUR_ITEMS), 50, **QUICK)
    assert not found.alike_topics
    assert found.axis == pytest.approx([0.874, 0.454, -0.133, 0.112], abs=5e-4)
    mean = found.data["mean_opinion"].sel(K=1).values
    assert mean / np.linalg.norm(mean) == pytest.approx([0.406, -0.263, 0.377, 0.789], abs=5e-4)


def test_a_run_lists_each_answer_before_and_after_on_its_own_scale():
    table = poll(40).assign(spend=lambda table: 10 * (table["spend"] - 1), more=lambda table: table["trade"])
    topics = ["tax", "spend", ["trade", "more"]]
    people = read(table, topics, scales={"spend": [60, 0]}, weight="weight")
    frame = sc.simulate(sc.SphereModel(people, sc.GlobalCoupling(1.5)), 2).to_frame()

    answers = table.iloc[frame["row"] - 1]
    middle = np.array([4, 30, 4])
    half_range = np.array([3, -30, 3])
    anchor = (answers[TOPICS].to_numpy() - middle) / half_range
    last = settled(anchor, answers["weight"].to_numpy() / answers["weight"].sum(), K=1.5, t_end=2)
    expected = middle + half_range * np.linalg.norm(anchor, axis=1, keepdims=True) * last
    assert frame.filter(like="_before").to_numpy().tolist() == answers[TOPICS].to_numpy().tolist()
    assert frame.filter(like="_after").to_numpy() == pytest.approx(expected, abs=1e-3)


@pytest.fixture(scope="module")
def found():
    return sc.analyse_survey(read(poll(), weight="weight", keep=["year"]), 100, by="year", **QUICK)


def test_the_spectrum_is_that_of_a_plain_sum(found):
    anchor = found.people.vectors.numpy()
    weight = found.people.weight.numpy()
    terms = [w * np.outer(a, a) / np.linalg.norm(a) ** 3 for w, a in zip(weight, anchor, strict=True)]
    values, axes = np.linalg.eigh(sum(terms))
    assert found.spectrum == pytest.approx(values)
    assert abs(np.array(found.spectrum_axes) @ axes) == pytest.approx(np.eye(3), abs=1e-9)
    assert found.K_c == pytest.approx(1 / (values.sum() - values[0]))
    with quiet():
        assert found.axis == pytest.approx(sc.theory.consensus_axis(found.people).tolist())


def test_respondents_rest_halfway_at_K_half(found):
    after = (found.respondents().filter(like="_after").to_numpy() - 4) / 3
    anchor = found.people.vectors.numpy()
    weight = found.people.weight.numpy()
    start = after / np.linalg.norm(after, axis=1, keepdims=True)
    last = settled(anchor, weight, found.K_half, t_end=20, start=start)
    assert last == pytest.approx(start, abs=1e-5)
    assert weight @ last == pytest.approx((1 + found.r0) / 2 * np.array(found.direction_half), abs=1e-5)


def test_the_page_names_the_axis_in_the_questions_words(found):
    page = words_of(found)
    assert found.n_tied == 1
    assert abs(np.dot(found.axis, [1, -1, 0])) / math.sqrt(2) > math.cos(found.axis_doubt)
    assert "“7” on “tax”" in found.axis_leaning or "“7” on “spend”" in found.axis_leaning
    assert "“1” on “tax”" in found.axis_leaning or "“1” on “spend”" in found.axis_leaning
    assert f"gives way first points {found.axis_leaning}" in page
    assert "K_c is nominal" in page
    assert "leaves open which side wins" not in page
    assert f"{found.spectrum[1]:.4f}" in page


def test_each_value_gets_what_its_people_would_get_alone(found):
    alone = sc.analyse_survey(read(poll(), weight="weight", where={"year": 2001}), 100, **QUICK)
    at = found.data.sel(by=2001)
    for name in ("r0_interval", "K_c_interval", "K_half", "axis", "axis_interval", "axis_doubt"):
        assert at[name].values == pytest.approx(np.array(getattr(alone, name)), abs=1e-7)
    assert found.to_frame()["loading_trade"][1] == pytest.approx(alone.axis[2])


@pytest.mark.parametrize(("n", "topics"), [(200, 3), (100, 12)])
def test_unrelated_answers_have_no_axis_and_no_lean(n, topics):
    random = np.random.default_rng(0)
    spectra = []
    for seed in range(20):
        anchor = random.choice([-3, -2, -1, 1, 2, 3], (n, topics)) / 3
        sample = Sample(anchor, np.full(n, 1 / n))
        space = space_of(sample)
        draws = [space.draw_onset(weight) for weight in resampling.by_respondent(sample, 100, seed)]
        spectra.append(space.onset(None, np.concatenate(draws), factor=None).spectrum)
    n_tied = [spectrum.n_tied for spectrum in spectra]
    assert sum(spectrum.may_be_balanced for spectrum in spectra) >= 17
    assert n_tied.count(1) <= 1  # a test at 5%
    assert np.median(n_tied) == topics


def test_the_page_of_unrelated_answers_names_no_axis():
    table = pd.DataFrame(np.random.default_rng(0).integers(1, 8, (200, 10))).add_prefix("q")
    found = sc.analyse_survey(read(table, list(table)), 50, **QUICK)
    page = words_of(found)
    assert "No combination of the questions stands out" in page
    assert found.axis_leaning not in page
    assert np.array(found.axis_interval) == pytest.approx(np.array([[-1, 1]] * 10))
    assert found.other_side_share == 0
    assert "leaves open which side wins" in page


def test_a_copied_item_is_told_once_on_the_page():
    with pytest.warns(AlikeItemsWarning, match="'tax' and 'copy'"):
        people = read(poll(100).assign(copy=lambda table: table["tax"]), [*TOPICS, "copy"])
    with pytest.warns(AlikeItemsWarning):
        found = sc.analyse_survey(people, 20, **QUICK)
    assert found.alike_topics == ["tax", "copy"]
    assert found.K_c == pytest.approx(1 / people.mean(1 / people.rho).item())
    assert words_of(found).count("So K_c describes the questionnaire") == 1


@pytest.mark.parametrize(("topics", "fold"), [(3, 1.41116921), (4, 1.32039458)])
def test_the_corners_of_a_cube_jump_at_their_onset_and_fall_at_their_fold(topics, fold):
    corners = np.array(list(itertools.product([-1, 1], repeat=topics))) / math.sqrt(topics)
    with quiet():
        found = sc.analyse_survey(sc.Population.from_vectors(corners), 2, K=[0, 1, 1.6], t_end=1)
    assert found.n_tied == topics
    onset = topics / (topics - 1)
    assert [jump.K for jump in found.jumps] == pytest.approx([onset, fold], abs=1e-6)
    assert found.data["r"].values[-1] == pytest.approx({3: 0.76680092, 4: 0.76995821}[topics], abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_ramp_on_a_plane_is_that_of_two_topics(seed):
    random = np.random.default_rng(seed)
    anchor = random.normal(0.1, 1, 30) + 0.6j * random.normal(size=30)
    weight = random.uniform(size=(5, 30))
    expected = quasistatic.halfway(anchor, weight)
    for care, tolerance in (vector_ramp.CLOSELY, 1e-6), (vector_ramp.ROUGHLY, 2e-3):
        half = vector_ramp.halfway(Anchors(components(anchor)), weight, care)
        assert pytest.approx(expected.K, rel=tolerance) == half.K
        assert half.by_jump.tolist() == expected.by_jump.tolist()


def test_people_at_the_midpoint_make_K_c_0_and_leave_the_axis():
    table = poll(100)
    table.loc[:9, TOPICS] = 4
    dropped, kept = (sc.analyse_survey(read(table, midpoint=rule), 20, **QUICK) for rule in ("drop", "keep"))
    assert kept.K_c == 0
    assert kept.axis == pytest.approx(dropped.axis)
    assert kept.r0 == pytest.approx(dropped.r0 * (1 - kept.midpoint.share))
    assert kept.data["r_in_time"].values[0] == pytest.approx(kept.r0)


def test_clusters_of_copies_widen_the_intervals():
    table = poll(60).reset_index(names="town")
    copies = pd.concat([table] * 9)
    simple = sc.analyse_survey(read(copies), 200, **QUICK)
    clustered = sc.analyse_survey(read(copies, cluster="town", strata="year"), 200, **QUICK)
    assert np.ptp(clustered.r0_interval) / np.ptp(simple.r0_interval) == pytest.approx(3, rel=0.3)
    assert clustered.axis_doubt / simple.axis_doubt == pytest.approx(3, rel=0.4)  # an angle is not linear


def test_the_figures_name_their_plane(found):
    texts = [text.get_text() for text in plot.draw_survey(found)["compass"].findobj(Text)]
    assert sum("of the variance is shown" in text for text in texts) == 2
    assert any(f"+{max(found.axis):.2f} {TOPICS[np.argmax(found.axis)]}" in text for text in texts)


def test_long_labels_stay_inside_the_saved_figure(found, tmp_path):
    wording = "PRE: 7pt scale spending and Services self-placement"
    questions = [replace(topic, wording=f"{wording[:-1]}{i}") for i, topic in enumerate(found.questions)]
    with paper_style():
        save_figure(draw_loadings(replace(found, questions=questions)), tmp_path / "loadings")
    left_edge = imread(tmp_path / "loadings.png")[:, :2]
    assert (left_edge == 1).all()


def test_the_map_of_groups_is_refused():
    with pytest.raises(InputError, match="two topics only"):
        sc.analyse_survey(read(poll(40), group="year"), mu=[0, 1])


def test_the_stem_of_a_battery_is_told_once():
    stem = "How strongly do you favour or oppose"
    table = poll(60)
    people = read(table)
    titles = [f"{stem} taxes?", f"{stem}  tariffs?", "How much do you trust <the> courts?"]
    items = [
        replace(old.items[0], title=title) for old, title in zip(people.survey.questions, titles, strict=True)
    ]
    people.survey = replace(people.survey, questions=tuple(Question((item,)) for item in items))
    found = sc.analyse_survey(people, 20, **QUICK)
    assert [topic.wording for topic in found.questions] == ["… taxes?", "… tariffs?", titles[2]]
    assert f"stands for “{stem}”" in words_of(found)
    assert "<the>" not in words_of(found)


@pytest.mark.parametrize("seed", range(4))
def test_a_copy_leaves_the_side_to_chance_and_all_outputs_take_one_side(seed, found):
    table = poll().sample(60, random_state=seed).assign(copy=lambda table: table["tax"])
    with quiet():
        copied = sc.analyse_survey(read(table, ["tax", "copy", "trade"]), 2, t_end=1)
    beside = copied.data["mean_opinion"].sel(K=copied.K_half, method="bfill").values
    assert beside / np.linalg.norm(beside) == pytest.approx(copied.direction_half, abs=0.1)
    assert copied.side_by_chance == (abs(beside[0] - beside[1]) > 0.01)
    assert ("chance decides between mirror images" in words_of(copied)) == copied.side_by_chance
    assert not found.side_by_chance


def test_an_axis_between_two_correlated_items_is_put_down_to_the_questionnaire():
    random = np.random.default_rng(0)
    answers = random.normal(size=(200, 4))
    answers[:, 1] = -0.8 * answers[:, 0] + 0.6 * answers[:, 1]
    with pytest.warns(AlikeItemsWarning, match="little more than the difference"):
        found = sc.analyse_survey(sc.Population.from_vectors(answers / 3), 2, **QUICK)
    assert found.alike_topics == found.topics[:2]
    assert "reflect the questionnaire" in words_of(found)
