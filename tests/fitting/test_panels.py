"""Fits to noisy and rounded panels, whose true influence is known. The benchmark `panels` has more trials."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import sctorch as sc
from sctorch.errors import InputError, quiet
from sctorch.fitting.panel.answers import Answering, AnswerScale
from sctorch.fitting.panel.density import Density
from sctorch.fitting.panel.mistakes import likely_mistake
from sctorch.fitting.panel.moments import sampling_covariance
from sctorch.fitting.panel.waves import Waves, places_in_first


@pytest.fixture(autouse=True)
def doubts_are_read_from_notes():
    with quiet():
        yield


def fit_of(first, second, coupling=None, **options):
    return sc.fit(sc.AgentModel(first, coupling or sc.GlobalCoupling(1)), second, elapsed=1, **options)


def holds(fit, truth, name="K"):
    low, high = fit.intervals[name].tolist()
    return low <= truth <= high


def says(fit, words):
    return any(words in note for note in fit.notes)


def from_opinions(wave):
    return sc.Population.from_opinions((wave["x"] - 4) / 3, (wave["y"] - 4) / 3, ids=wave["id"])


def test_noise_is_not_taken_for_influence(trials):
    null = trials.Scenario(K=0, noise=1)
    kinds = [null, replace(null, swapped=True), replace(null, stated=True), replace(null, rounded=False)]
    fits = [kind.fit(seed) for seed, kind in enumerate([*kinds, null])]
    assert sum(holds(fit, 0) for fit in fits) >= 4
    assert max(fit.intervals["K"][1] for fit in fits) < 0.8  # least squares gives 1.7
    assert [fit.answer_noise[0] for fit in fits] == pytest.approx([1] * 5, abs=0.15)
    assert says(fits[0], "errs high") and not says(fits[2], "errs high")
    assert all(("does not show influence" in repr(fit)) == holds(fit, 0) for fit in fits)


@pytest.mark.parametrize(
    ("kind", "error"),
    [
        ({"K": 0.4}, 0.15),
        ({"K": 3}, 0.1),
        ({"K": 0.4, "density": "a tight cloud", "elapsed": 3}, 0.15),
        ({"K": 0.4, "density": "a square"}, 0.35),
        ({"K": 1, "noise": 0.5}, 0.2),
    ],
)
def test_influence_is_found_behind_rounding(trials, kind, error):
    fit = trials.Scenario(**kind).fit(seed=1)
    low, high = fit.intervals["K"].tolist()
    assert kind["K"] / 2.5 < low < kind["K"] < high < kind["K"] * 2
    assert float(fit.estimates["K"]) == pytest.approx(kind["K"], rel=error)
    assert fit.converged and fit.fits_well
    assert not says(fit, "lacks")  # those at the midpoint are no loss


def test_k_and_mu_of_two_camps(trials):
    fit = trials.Scenario(K=1, mu=0.4, density="two camps").fit(seed=0)
    assert holds(fit, 1) and holds(fit, 0.4, "mu") and not holds(fit, 0) and not holds(fit, 1, "mu")


def test_a_grid_is_known_by_its_values(trials):
    fit = fit_of(*map(from_opinions, trials.Scenario(K=0.4).waves(1)))
    assert holds(fit, 0.4) and not holds(fit, 0.2)
    assert "rounded to 7 values" in fit.assumptions[0]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([-1 / 3, 0, 1 / 3] * 5, (1, 7)),
        ([-0.333, 0, 0.333, 0.667, 1] * 5, (1, 7)),
        ([-2.5, -0.5, 0.5, 1.5] * 5, (2.5, 6)),
        ([0.1, 0.25, 0.4, 0.8], (0.8, None)),
    ],
)
def test_scales_from_values(values, expected):
    scale = AnswerScale.of(np.array(values), None)
    assert (scale.reach, scale.n_answers) == expected


def test_nobody_changing_an_answer_still_leaves_room_for_a_little_influence(trials):
    wave = trials.read(trials.Scenario(K=0).waves(0)[0])
    low, high = fit_of(wave, wave).intervals["K"].tolist()
    assert low == 0 and 0.001 < high < 0.05


def test_a_drift_of_everyone_is_taken_out(trials):
    random = np.random.default_rng(1)
    views = trials.cloud(random, 800, 4.6, 4.4)
    fit = fit_of(*(trials.read(trials.answers(each, random, 0.5)) for each in (views, views + 0.4 + 0.2j)))
    assert holds(fit, 0) and not holds(fit, 0.5) and says(fit, "everyone's answers moved by")


def test_a_drift_too_small_to_find_is_named_beside_the_influence_that_it_mimics(trials):
    """A drift of 0.12 points is found in about a third of such panels, and passes for K in most others."""
    sizes = []
    for seed in range(4):
        random = np.random.default_rng(seed)
        views = trials.cloud(random, 800, 4.9, 4.75)
        waves = [trials.read(trials.answers(each, random, 0.7)) for each in (views, views + 0.12 + 0.12j)]
        fit = fit_of(*waves, answer_noise=0.7)
        assert holds(fit, 0) != ("does not tell influence from a drift" in repr(fit))
        notes = [note for note in fit.notes if "drifted by" in note]
        sizes += re.findall(r"([\d.]+) points", " ".join(notes))
    assert sizes and np.mean(list(map(float, sizes))) == pytest.approx(0.12, abs=0.05)


def test_each_question_has_its_own_noise(trials):
    fit = trials.Scenario(K=0.8, noise=(0.4, 1), n=2000).fit(seed=0)
    assert fit.answer_noise == pytest.approx((0.4, 1), abs=0.12)
    assert holds(fit, 0.8) and fit.fits_well
    assert not says(fit, "one share of both") and not says(fit, "drift")


@pytest.mark.parametrize(
    ("misread", "mistake"),
    [
        (lambda wave: wave.assign(y=8 - wave["y"]), "scale is reversed"),
        (lambda wave: wave.rename(columns={"x": "y", "y": "x"}), "x and y are swapped"),
        (lambda wave: wave.assign(id=np.roll(wave["id"], 1)), "an id means the same person"),
        (lambda wave: wave.assign(x=np.roll(wave["x"], 1)), "a column holds the same question"),
    ],
)
def test_a_misread_wave_is_named(trials, misread, mistake):
    first, second = trials.Scenario(K=0.4, noise=0.7).waves(0)
    people = trials.read(first)
    second = trials.read(misread(second))
    waves = Waves.matched(people, second, places_in_first(people, second), elapsed=1)
    assert mistake in likely_mistake(waves, waves.first, waves.first)


def test_a_reversed_scale_fits_badly(trials):
    first, second = trials.Scenario(K=0, noise=0.5, n=100).waves(0)
    fit = fit_of(trials.read(first), trials.read(second, x_scale=[7, 1]), answer_noise=0.5)
    assert not fit.fits_well and says(fit, "scale is reversed") and says(fit, "too large to be believed")
    assert says(fit, "as 1 to 7 in the first wave, but as 7 to 1 in the second")


def test_waves_that_differ_in_noise_or_are_swapped_fit_badly(trials):
    random = np.random.default_rng(0)
    views = trials.cloud(random, 800, 4.6, 4.4)
    fit = fit_of(*(trials.read(trials.answers(views, random, noise)) for noise in (1, 0.3)))
    assert not fit.fits_well and says(fit, "differ in noise, the estimates err high")
    fit = trials.Scenario(K=0.8, swapped=True).fit(seed=0)
    assert not fit.fits_well and holds(fit, 0)


def test_weights_attrition_and_a_wrong_noise(trials):
    """Half the sample does not move, but counts for next to nothing. Those who leave are still heard."""
    first, second = trials.Scenario(K=0.6, n=1200).waves(2)
    counts = first["id"] % 2 == 0
    second = second.where(counts, first)[(first["x"] < 6) | (first["id"] % 4 < 2)]
    first = trials.read(first.assign(weight=np.where(counts, 1, 1e-3)), weight="weight")
    fit = fit_of(first, trials.read(second), answer_noise=[0.3, 0.3])
    assert holds(fit, 0.6) and not holds(fit, 0.35)
    assert says(fit, "not in the second wave differ") and says(fit, "which is not the answer_noise")


def test_copies_within_a_cluster_add_nothing(trials):
    wave = trials.Scenario(K=0, n=50).waves(0)[0]
    copies = pd.concat([wave] * 4).assign(cluster=lambda rows: rows["id"], id=range(200))
    people = trials.read(copies, cluster="cluster", midpoint="keep")
    waves = Waves.matched(people, people, np.arange(200), elapsed=1)
    variance = sampling_covariance(copies[["x"]].to_numpy().T, waves)
    assert variance.item() == pytest.approx(wave["x"].var() / 50)


def test_the_density_is_found_behind_noise_and_rounding(trials):
    random = np.random.default_rng(0)
    wave = trials.answers(trials.cloud(random, 20_000, spread=0.8), random, noise=0.6)
    answers = (wave["x"] - 4 + 1j * (wave["y"] - 4)).to_numpy() / 3
    scale = AnswerScale.of(answers.real, None)
    density = Density.behind(answers, np.ones(len(answers)), Answering((scale, scale), (0.2, 0.2)))
    x = 4 + 3 * density.draw(answers, 1, random).real
    assert (x.mean(), x.std()) == pytest.approx((5.3, 0.8), abs=0.03)


@pytest.mark.parametrize(("K", "neighbours_are_alike"), [(0.8, False), (0, True)])
def test_a_network(trials, K, neighbours_are_alike):
    random = np.random.default_rng(0)
    views = trials.cloud(random, 400, 4.6, 4.4, spread=1.3)
    if neighbours_are_alike:
        views = views[np.argsort(np.angle(views - 4 - 4j))]
    ring = csr_array(sum(np.roll(np.eye(400), shift, 1) for shift in (-2, -1, 1, 2)))
    later = trials.moved(views, lambda phasors: K * ring @ phasors / 4, 1)
    waves = [trials.read(trials.answers(each, random, 0.5), midpoint="keep") for each in (views, later)]
    fit = fit_of(*waves, sc.NetworkCoupling(ring))
    assert holds(fit, K) and holds(fit, 0) == (K == 0)
    assert says(fit, "no upper end") == neighbours_are_alike == bool(fit.intervals["K"][1].isinf())


def test_exact_angles_give_k_exactly_and_noisy_ones_no_false_k(trials):
    random = np.random.default_rng(0)
    views = trials.cloud(random, 100)
    later = trials.moved(views, lambda phasors: 0.4 * phasors.mean(), 1) - 4 - 4j
    first = sc.Population.from_opinions((views.real - 4) / 3, (views.imag - 4) / 3, ids=range(100))
    fit = fit_of(first, sc.Population(1, np.angle(later), ids=range(100)), starts=1)
    assert float(fit.estimates["K"]) == pytest.approx(0.4, rel=1e-5)
    assert (fit.notes, fit.answer_noise) == ([], None)

    angles = random.normal(first.phi, 0.5, (2, 100))
    fit = fit_of(*(sc.Population(1, each, ids=range(100)) for each in angles), starts=1)
    assert fit.estimates["K"] > 0.2 and holds(fit, 0) and says(fit, "the estimates err high")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"answer_noise": -1}, "answer_noise"),
        ({"answer_noise": [1, 1, 1]}, "one number, or two"),
        ({"answer_noise": 30}, "whole length of a scale"),
        ({"answer_noise": 1, "initial": 0.0}, "initial state"),
        ({"noise": 1}, "Give answer_noise"),
        ({"coupling": sc.BlockCoupling([[1j]]), "parameters": "matrix"}, "cannot estimate a complex matrix"),
    ],
)
def test_bad_input(trials, options, message):
    with pytest.raises(InputError, match=message):
        fit_of(*map(trials.read, trials.Scenario(K=0, noise=1, n=50).waves(0)), **options)


@pytest.mark.parametrize("data", ["second.csv", pd.DataFrame({"x": [1], "y": [2]})])
def test_a_second_wave_must_be_read_as_a_survey(data):
    with pytest.raises(InputError, match="read the second wave with read_survey"):
        fit_of(sc.Population(1, [0, 1]), data)


def test_too_few_people_or_one_question(trials):
    waves = trials.Scenario(K=0, noise=1, n=8).waves(0)
    with pytest.raises(InputError, match="at least 10"):
        fit_of(*map(trials.read, waves))
    with pytest.raises(InputError, match="two questions"):
        fit_of(*(sc.read_survey(wave, "x", scale=[1, 7], id="id") for wave in waves))
