"""Animations, and the places of a network's nodes."""

import base64
import io
import math
import re

import matplotlib
import networkx as nx
import numpy as np
import pytest
from PIL import Image

import sctorch as sc
from sctorch import plot
from sctorch.errors import InputError
from sctorch.plot.animation_frames import SECTORS, Frames
from sctorch.plot.animation_panels import opinion_colors
from sctorch.plot.layouts import MOST_NODES, lay_out, layout_of

NO_NODES = np.arange(0)


def run(model, **options):
    return sc.simulate(model, 1, times=[0, 0.5, 1], keep_states=True, engine="torchdiffeq", **options)


def pair(K=2):
    return sc.AgentModel(
        sc.Population(1, [0.5, 2.5], weight=[3, 1], group=["a", "$b$"]), sc.GlobalCoupling(K)
    )


def test_communities_are_placed_apart_and_always_alike():
    source, target = np.array(nx.random_partition_graph([40, 40], 0.3, 0.01, seed=0).edges).T
    places = lay_out(80, source, target).places
    first, second = places.reshape(2, 40, 2)
    gap = np.linalg.norm(first.mean(0) - second.mean(0))
    assert gap > 2 * max(first.std(0).max(), second.std(0).max())
    assert np.array_equal(places, lay_out(80, target, source).places)


def test_a_large_network_is_thinned_to_true_edges_and_says_so():
    nodes = np.arange(5000)
    layout = lay_out(5000, nodes[:-1], nodes[1:])
    assert len(layout.agents) == MOST_NODES
    assert set(np.diff(layout.agents[layout.edges]).ravel()) == {1}
    assert "2,000 of 5,000 agents" in layout.note


def test_nodes_follow_the_ids_of_the_agents_within_a_sum():
    people = sc.Population(1, [0, 1, 2]).with_ids(["c", "a", "b"])
    graph = nx.Graph([("a", "b"), ("c", "c")])
    layout = layout_of(sc.AgentModel(people, sc.GlobalCoupling(1) + sc.NetworkCoupling(graph)))
    assert layout.edges.tolist() == [[1, 2]]


def test_a_gif_needs_no_program_and_changes_no_setting(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    before = matplotlib.rcParams.copy()
    model = pair()
    animation = plot.animate(run(model), model)
    animation.save(tmp_path / "run.gif", fps=10)
    (encoded,) = re.findall(r'base64,([^"]+)', animation._repr_html_())
    assert Image.open(io.BytesIO(base64.b64decode(encoded))).n_frames == 3
    with Image.open(tmp_path / "run.gif") as gif:
        assert (gif.n_frames, gif.info["duration"]) == (3, 100)
        assert gif.convert("RGB").getpixel((0, 0)) == (255, 255, 255)
    assert dict.__eq__(before, matplotlib.rcParams)  # as stored, since to read "backend" would choose one


@pytest.mark.parametrize(("at", "index", "title"), [({}, 1, "K = 3"), ({"K": 0.5}, 0, "K = 0.5")])
def test_a_frame_shows_the_angles_and_r_of_its_member(at, index, title):
    model = pair(K=[0.5, 3])
    result = run(model)
    animation = plot.animate(result, model, **at)
    _, dots, _, *curves, _ = animation.show_frame(1)
    x, y = np.asarray(dots.get_offsets()).T
    assert np.allclose(np.arctan2(y, x), result.states[1, index])
    assert np.allclose(curves[-1].get_ydata(), result.r[:2, index])
    assert animation.figure.get_suptitle() == title


def test_nodes_have_the_colours_of_their_present_opinions():
    model = sc.AgentModel(sc.Population(1, [0, 1, 2]), sc.NetworkCoupling(nx.path_graph(3)))
    result = run(model)
    nodes = plot.animate(result, model).show_frame(2)[-1]
    theta = result.state.numpy()
    assert np.allclose(nodes.get_facecolor(), opinion_colors(np.stack([np.cos(theta), np.sin(theta)], -1)))


def test_many_agents_are_sampled_by_weight_and_all_are_binned():
    people = sc.Population(1, np.tile([0, math.pi], 2500), weight=np.tile([9, 1], 2500))
    model = sc.AgentModel(people, sc.GlobalCoupling(0))
    frames = Frames.of(run(model), model, (), NO_NODES)
    assert len(frames.agents) <= MOST_NODES
    # Four standard errors of a share of 0.9 among 2,000.
    assert frames.weight[frames.agents % 2 == 0].sum() == pytest.approx(0.9, abs=0.027)
    assert np.allclose(frames.shares[:, [0, SECTORS // 2]], [0.9, 0.1])


def test_classes_that_spread_stand_at_their_means_with_no_histogram():
    model = sc.OttAntonsen(sc.Population(1, [0, math.pi / 2]), sc.GlobalCoupling(1))
    frames = Frames.of(run(model, initial=model.initial_state(radius=0.5)), model, (), NO_NODES)
    assert np.allclose(frames.opinions[0], [[0.5, 0], [0, 0.5]])
    assert frames.shares is None


def test_more_topics_are_seen_in_a_named_plane_that_holds_the_last_mean():
    model = sc.SphereModel(sc.Population.from_vectors(np.eye(3)), sc.GlobalCoupling(1))
    result = run(model)
    assert np.allclose(Frames.of(result, model, (), NO_NODES).mean[-1], [result.r[-1], 0])
    assert "plane of the last mean" in plot.animate(result, model).figure.axes[0].get_title()


def test_a_video_without_its_program_is_refused_before_anything_is_written(tmp_path):
    animation = plot.animate(run(pair()), pair())
    no_program = {"animation.writer": "ffmpeg", "animation.ffmpeg_path": str(tmp_path / "absent")}
    with matplotlib.rc_context(no_program), pytest.raises(InputError, match=r"needs ffmpeg.*\.gif"):
        animation.save(tmp_path / "run.mp4")
    assert not list(tmp_path.iterdir())


def test_mistakes_name_their_fix():
    model = pair()
    result = run(model)
    with pytest.raises(InputError, match="keep_states=True"):
        plot.animate(sc.simulate(model, 1, times=[0, 1], engine="torchdiffeq"), model)
    with pytest.raises(InputError, match="what simulate returns"):
        plot.animate(result.to_xarray(), model)
    batch = pair(K=[1, 2])
    with pytest.raises(InputError, match="No member has K=5"):
        plot.animate(run(batch), batch, K=5)
    for kind, phi in [(sc.AgentModel, [0, 1]), (sc.AgentModel, [0, 1, 2]), (sc.OttAntonsen, [0, 1])]:
        with pytest.raises(InputError, match="not of this model"):
            plot.animate(result, kind(sc.Population(1, phi), sc.GlobalCoupling(1)))


def test_the_command_animates_the_last_member_in_the_memory_allowed(cli, tmp_path, monkeypatch):
    shown = []
    animate = plot.animate
    monkeypatch.setattr(
        plot, "animate", lambda result, *a, **k: shown.append(result) or animate(result, *a, **k)
    )
    monkeypatch.setattr("sctorch.analysis.animation._KEPT_BYTES", 12 * 8 * 8)
    cli("animate=true N=8 t_end=2 kick=0.3 K=[1,3] temperature=0.2")
    data = sc.open_results(tmp_path / "out")
    assert "theta" not in data
    # With the same kick, noise and steps, the two runs differ only by rounding.
    assert float(shown[0].r[-1]) == pytest.approx(float(data["r"][-1, -1]), abs=1e-9)
    with Image.open(tmp_path / "out" / "animation.gif") as gif:
        assert gif.n_frames == 12
