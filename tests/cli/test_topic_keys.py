"""More than two topics on the command line, and the plane in which their figures are drawn."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sctorch as sc
from sctorch import plot
from sctorch.errors import ResultWarning

CUBE = "orientation=hypercube N=8"
R_AT_1_6 = {3: 0.76680092, 4: 0.76995821}  # roots of the self-consistent equation, for K = 1.6

MISTAKES = {
    "orientation.topics=1": "2 or more",
    "orientation.topics=[3,4]": "-m orientation.topics=3,4",
    "initial.theta=0": "needs two topics",
    "experiment=fit population=drawn coupling=global": "two topics",
    "experiment=fig8_symmetry": "two topics",
}


@pytest.mark.parametrize(("command", "words"), MISTAKES.items())
def test_a_mistake_names_its_cause(cli, command, words):
    run = cli(f"orientation=hypercube {command}", code=1)
    assert words in run.err
    assert len(run.err.splitlines()) <= 2


def test_a_run_says_which_topic_gives_way_and_draws_it_across(cli, drawn):
    run = cli(f"{CUBE} K=1.6 t_end=400 keep_agents=true", figures=True)
    mean = np.array(run.summary["mean_opinion"])
    assert sorted(abs(mean)) == pytest.approx([0, 0, R_AT_1_6[3]], abs=1e-6)
    topic = f"topic {abs(mean).argmax()}"
    assert run.out.count(topic) == 1

    simulation, _ = drawn
    assert simulation.axes[2].get_xlabel().endswith(topic)
    assert "the last mean opinion" in simulation.get_suptitle()
    assert "Self-consistent r" not in simulation.axes[0].get_legend_handles_labels()[1]
    table = pd.read_csv(run.folder / "data.csv")
    assert table[["mean_0", "mean_1", "mean_2"]].values[-1] == pytest.approx(mean)
    assert len(pd.read_csv(run.folder / "agents.csv")) == 8


def test_a_sweep_that_is_cut_short_opens_and_resumes(cli, monkeypatch, drawn):
    command = "experiment=sweep orientation=hypercube model=ott_antonsen K=[1,1.6]"
    monkeypatch.setattr("sctorch.cli.sweeping.CHUNK_MEMBERS", 1)
    calls = itertools.count()
    sweep = sc.sweep

    def failing_once(model, **options):
        if next(calls) == 1:
            raise MemoryError
        return sweep(model, **options)

    monkeypatch.setattr(sc, "sweep", failing_once, raising=False)
    folder = cli(command, code=1).folder
    with pytest.warns(ResultWarning, match="1 of 2"):
        so_far = sc.open_results(folder)
    assert so_far["mean_opinion"].isnull().all("topic").values.tolist() == [False, True]

    data = cli(command, keep=True, figures=True).data
    assert next(calls) == 3
    assert data["r"].values == pytest.approx([0, R_AT_1_6[3]], abs=1e-6)
    assert drawn[0].axes[0].get_legend_handles_labels()[1] == ["K_c = 1.5, theory"]


def test_corners_that_are_filled_unequally_are_told(cli):
    command = "experiment=sweep orientation=hypercube K=1.6"
    uneven = cli(f"{command} N=20").err
    assert "lowers K_c by about 9%" in uneven  # from 3/2 to 15/11
    assert "N=24 is exact" in uneven
    assert "unequally" not in cli(f"{command} N=24").err


def test_noise_is_not_drawn_as_an_opinion(cli, drawn):
    cli("experiment=sweep orientation=hypercube N=64 K=[0.5,4] temperature=0.2 t_end=5", figures=True)
    handles, labels = drawn[1].axes[0].get_legend_handles_labels()
    assert np.isnan(handles[0].get_ydata()).tolist() == [True, False]
    assert {"Noise floor", "unsettled"} <= set(labels)


def test_a_multirun_collects_any_numbers_of_topics(cli):
    run = cli("-m experiment=sweep orientation=hypercube orientation.topics=2,4 N=16 K=1.6")
    data = sc.open_results(run.folder)
    assert data["mean_opinion"].count("topic").values.tolist() == [2, 4]
    xr.testing.assert_allclose((data["mean_opinion"] ** 2).sum("topic") ** 0.5, data["r"])
    assert data["r"].values[1] == pytest.approx(R_AT_1_6[4], abs=1e-6)


@given(st.integers(3, 8), st.integers(0, 99), st.booleans())
def test_no_plane_through_the_same_direction_shows_more(topics, seed, has_direction):
    rng = np.random.default_rng(seed)
    opinions = rng.normal(size=(20, topics)) * rng.random(topics)
    weight = rng.random(20)
    direction = rng.normal(size=topics) if has_direction else None
    plane = plot.Plane.of(sc.Population.from_vectors(opinions, weight), direction)
    np.testing.assert_allclose(plane.basis @ plane.basis.T, np.eye(2), atol=1e-12)
    if has_direction:
        assert plane.project(direction) == pytest.approx([np.linalg.norm(direction), 0])

    for _ in range(5):
        columns = plane.basis.T + 0.1 * rng.normal(size=(topics, 2)) * [not has_direction, 1]
        nearby = plot.Plane(np.linalg.qr(columns)[0].T, "", plane.topics)
        assert nearby.share_of(opinions, weight) <= plane.share_of(opinions, weight) + 1e-6


def test_the_names_of_topics_stay_text():
    plane = plot.Plane(np.array([[0.6, -0.8, 0], [0, 0, 1]]), "", ("$5 or $6", "tax", "aid"))
    assert plane.labels == (r"−0.80 tax + 0.60 \$5 or \$6", "aid")
    assert math.isnan(plane.share_of([[1, 0, 0], [1, 0, 0]], [1, 1]))
