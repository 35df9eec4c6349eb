"""Pictures and reprs of results. What is drawn is read back from the axes, and held to exact solutions."""

import math
import pickle

import matplotlib
import networkx as nx
import numpy as np
import pytest
import torch
from matplotlib import pyplot
from matplotlib.colors import to_rgba

import sctorch as sc
from sctorch.errors import InputError, ResultWarning

pytestmark = pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")

CAMPS = sc.Population(rho=1, phi=[0, math.pi])


@pytest.fixture
def ax():
    return sc.plot.new_figure().add_subplot()


def labelled(axes):
    handles, labels = axes.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def r_of_camps(K):
    return np.sqrt(np.maximum(1 - 1 / np.asarray(K) ** 2, 0))


@pytest.fixture(scope="module")
def grid(communities):
    """Over K and mu, and carried along mu."""
    coupling = sc.TwoCommunityCoupling(K=[[0.4], [5]], mu=np.linspace(0.3, 1, 8))
    return sc.sweep(sc.AgentModel(communities(), coupling), direction="both", along="mu")


@pytest.mark.parametrize("topics", [2, 3])
def test_a_run_shows_each_group_where_the_whole_has_no_consensus(ax, topics):
    opinions = np.array([[3, 4, 0], [3, -4, 0], [-4, 3, 0], [-4, -3, 0]])[:, :topics] / 5
    people = sc.Population.from_vectors(opinions, weight=[4, 4, 3, 3], group=["a", "a", "$b$", "$b$"])
    model = sc.SphereModel(people, sc.GlobalCoupling(0))
    assert sc.simulate(model, t_end=1, engine="torchdiffeq").plot(ax) is ax
    for label, r in {"Everyone": 0, "a": 0.6, r"\$b\$": 0.8}.items():
        assert np.allclose(labelled(ax)[label].get_ydata(), r)


def test_a_run_marks_the_end_of_the_member_that_still_moves(ax):
    result = sc.simulate(sc.AgentModel(CAMPS, sc.GlobalCoupling([1.01, 3])), t_end=40, kick=0.1)
    result.plot(ax)
    assert labelled(ax)["unsettled"].get_offsets().tolist() == [[40, result.r[-1, 0].item()]]


def test_a_new_figure_is_known_to_pyplot_and_no_setting_changes():
    pyplot.get_backend()  # which pyplot chooses at its first use
    settings = dict(matplotlib.rcParams)
    model = sc.AgentModel(CAMPS, sc.GlobalCoupling([0.5, 2]))
    drawn = [each.plot() for each in (CAMPS, sc.simulate(model, t_end=1), sc.sweep(model))]
    assert [axes.figure.number for axes in drawn] == pyplot.get_fignums()
    assert dict(matplotlib.rcParams) == settings


def test_a_callers_figure_keeps_its_size_and_no_other_is_made(ax, grid):
    size = ax.figure.get_size_inches().tolist()
    grid.plot(ax)
    assert ax.figure.get_size_inches().tolist() == size and not pyplot.get_fignums()


def test_two_sweeps_on_one_axes_are_sorted_exact_and_of_different_colours(ax):
    for K in [3, 0.5, 2], [4, 5]:
        sc.sweep(sc.AgentModel(CAMPS, sc.GlobalCoupling(K))).plot(ax)
        assert ax.lines[-1].get_xdata().tolist() == sorted(K)
        assert np.allclose(ax.lines[-1].get_ydata(), r_of_camps(sorted(K)), atol=1e-6)
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_results_on_one_axes_take_the_callers_labels_and_colours(ax):
    model = sc.AgentModel(CAMPS, sc.GlobalCoupling([0.5, 2]))
    sc.sweep(model, direction="both").plot(ax, label="$5 or $6", color="red")
    sc.sweep(model).plot(ax, label="_afresh")
    lines = labelled(ax)
    assert list(lines) == [r"\$5 or \$6, K rising", r"\$5 or \$6, K falling", " _afresh"]
    assert [to_rgba(line.get_color()) == to_rgba("red") for line in lines.values()] == [True, True, False]
    assert np.allclose(lines[" _afresh"].get_ydata(), r_of_camps([0.5, 2]), atol=1e-6)


def test_a_run_can_be_named_and_drawn_without_its_groups(ax, communities):
    run = sc.simulate(sc.AgentModel(communities(), sc.GlobalCoupling(0)), t_end=1)
    run.plot(ax, groups=False, label="Apart", color=(0, 1, 0))
    (line,) = ax.lines
    assert (line.get_label(), to_rgba(line.get_color())) == ("Apart", (0, 1, 0, 1))


def test_the_groups_of_a_lone_sweep_have_colours_of_their_own(ax):
    people = sc.Population(rho=1, phi=[0, 0, 1, -1], group=["firm", "firm", "split", "split"])
    sc.sweep(sc.AgentModel(people, sc.GlobalCoupling([0, 1]))).plot(ax, groups=True)
    lines = labelled(ax)
    at_0 = {label: line.get_ydata()[0] for label, line in lines.items()}
    assert at_0 == pytest.approx({"Everyone": (1 + math.cos(1)) / 2, "firm": 1, "split": math.cos(1)})
    assert len({line.get_color() for line in lines.values()}) == 3


def test_groups_keep_their_colours_in_both_directions(ax):
    people = sc.Population(rho=1, phi=[0, 0, 1, -1], group=["firm", "firm", "split", "split"])
    sc.sweep(sc.AgentModel(people, sc.GlobalCoupling([0, 1])), direction="both").plot(ax, groups=True)
    assert list(labelled(ax)) == ["Everyone, K rising", "Everyone, K falling", "firm", "split"]
    color = labelled(ax)["split"].get_color()
    of_split = {line.get_linestyle(): line.get_ydata()[0] for line in ax.lines if line.get_color() == color}
    assert of_split == pytest.approx({"-": math.cos(1), "--": math.cos(1)})


def test_the_groups_of_compared_runs_take_the_colours_of_their_runs(ax):
    people = sc.Population(rho=1, phi=[0, 2], group=["a", "b"])
    for K in 1, 2:
        sc.simulate(sc.AgentModel(people, sc.GlobalCoupling(K)), t_end=0.1).plot(ax, label=f"K = {K}")
    legend = ax.get_legend_handles_labels()[1]
    assert legend.count("unsettled") == 1
    colors = [{labelled(ax)[f"K = {K}, {who}"].get_color() for who in ("Everyone", "a", "b")} for K in (1, 2)]
    assert colors == [{sc.plot.COLORS[0]}, {sc.plot.COLORS[1]}]


def test_a_repr_keeps_long_names_apart():
    names = [f"The Social {word} Alliance of the Northern Provinces" for word in ("Democratic", "Liberal")]
    run = sc.simulate(sc.AgentModel(sc.Population(1, [0, 2], group=names), sc.GlobalCoupling(1)), t_end=1)
    assert "Democratic" in repr(run) and "Liberal" in repr(run)


def test_a_value_between_many_is_told_its_neighbours(ax):
    steady = sc.sweep(sc.AgentModel(CAMPS, sc.GlobalCoupling(np.arange(2, 14))))
    with pytest.raises(InputError, match="as 12 or 13"):
        steady.plot(ax, K=12.4)


def test_directions_are_named_after_the_parameter_that_was_carried(ax, grid):
    pickle.loads(pickle.dumps(grid)).plot(ax, mu=0.5)  # 0.5 only to rounding
    assert ax.get_xlabel() == "Coupling K"
    assert np.array_equal(labelled(ax)["μ falling"].get_ydata(), grid.r[1, :, 2])


def test_a_map_has_each_value_in_its_cell(ax, grid):
    sc.plot.sweep(grid.to_xarray(), ax, x="K", direction="down")
    assert np.array_equal(ax.collections[0].get_array(), grid.r[1].T)


def test_a_map_of_both_directions_marks_the_hysteresis(ax, communities):
    coupling = sc.TwoCommunityCoupling(K=[[1], [1.8], [3]], mu=np.linspace(0.99, 1, 7))
    sc.sweep(sc.AgentModel(communities(), coupling), direction="both").plot(ax)
    marks = labelled(ax)["falling: r differs by over 0.05"].get_offsets()
    assert marks[:, 0].tolist() == [1.8] * 7  # four clusters are bistable from K = 1.53 to 2


def test_a_sweep_takes_any_parameter_and_another_quantity(ax):
    people = sc.Population.quadrature(sc.orientation.Quadrimodal([0.1, 0.3]), sc.conviction.Constant(1))
    steady = sc.sweep(sc.AgentModel(people, sc.GlobalCoupling(3)))
    steady.plot(ax, y="psi")
    assert "φ₀" in ax.get_xlabel()
    assert np.array_equal(ax.lines[0].get_ydata(), steady.psi)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu": 0.55}, "No member has mu=0.55. Give one of 0.3, 0.4"),
        ({"mu": math.nan}, "No member has mu=nan"),
        ({"direction": "left"}, "one of 'up', 'down'"),
        ({"figsize": (3, 3)}, "figsize is not a parameter that varies.*use matplotlib"),
        ({"color": "reddish", "mu": 1}, "not a colour"),
        ({"label": "mine", "x": "K"}, "up to 6 curves.*as in mu=0.7,"),
        ({"groups": True, "x": "K"}, "this is a map.*as in mu=0.7"),
        ({"groups": ["a"], "mu": 1}, "True to draw every group"),
        ({"label": ["up", "down"], "mu": 1}, "not text"),
        ({"y": "z"}, "not a quantity"),
        ({"K": 5, "mu": 1}, "Nothing varies"),
        ({"ax": "left"}, "one matplotlib Axes"),
    ],
)
def test_a_mistake_is_named_before_any_figure_is_made(grid, options, message):
    with pytest.raises(InputError, match=message):
        grid.plot(**options)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("name", ["population", "run", "diagram", "phase_diagram"])
def test_a_result_of_another_kind_is_refused(grid, name):
    with pytest.raises(InputError, match=r"Give|Use"):
        getattr(sc.plot, name)(grid)


def test_a_population_of_a_batch_is_drawn_with_its_convictions(ax):
    sc.Population(rho=[[2], [3]], phi=[0, math.pi / 2], weight=[3, 1]).plot(ax, member=0)
    assert np.allclose(ax.collections[0].get_offsets(), [[2, 0], [0, 2]])


def test_a_stored_diagram_has_the_exact_branch(cli, ax):
    stored = sc.open_results(
        cli("experiment=bifurcation orientation.phi0=0 N=4 K=1.5:3:3 sweeps=true").folder
    )
    sc.plot.diagram(stored, ax)
    K, r = np.concatenate(labelled(ax)["Stable"].get_segments()).T
    assert np.allclose(r, r_of_camps(K), atol=1e-6)
    assert np.allclose(
        labelled(ax)["Simulated, K falling"].get_ydata(), r_of_camps([1.5, 2.25, 3]), atol=1e-6
    )


def test_the_command_line_shows_each_group_and_so_does_its_stored_run(cli, drawn, ax):
    outcome = cli("population=two_community N=4 K=0 t_end=1 kick=0", figures=True)
    sc.plot.run(sc.open_results(outcome.folder), ax)
    for axes in drawn[0].axes[0], ax:
        assert np.allclose(labelled(axes)["Group 1"].get_ydata(), math.cos(math.pi / 4))


def test_a_network_has_each_agents_colour_and_each_edges_tie():
    # The agents are not in the order of the nodes. Opposed agents keep 1 − η of their tie.
    people = sc.Population(rho=1, phi=[math.pi, 0, 0], ids=["cy", "ann", "bo"])
    network = sc.NetworkCoupling(nx.path_graph(["ann", "bo", "cy"]), K=[0.1, 0.2])
    model = sc.AgentModel(people, sc.AdaptiveCoupling(network, homophily=0.8, rate=1))
    result = sc.simulate(model, t_end=30, engine="torchdiffeq")
    before, after = sc.plot.network(result, model, K=0.2)
    edges, nodes = after.collections
    assert np.allclose(nodes.get_facecolors()[:2], [to_rgba("#0072B2"), to_rgba("#D55E00")], atol=0.02)
    has_cy = [(segment == nodes.get_offsets()[0]).all(1).any() for segment in edges.get_segments()]
    widths = np.array(edges.get_linewidths()) / before.collections[0].get_linewidths()[0]
    assert np.allclose(widths, np.where(has_cy, 0.2, 1)) and sum(has_cy) == 1

    with pytest.raises(InputError, match=r"Choose one, as in K=0\.2"):
        sc.plot.network(result, model)
    with pytest.raises(InputError, match="keep_states"):
        sc.plot.network(result.to_xarray(), model, K=0.2)
    with pytest.raises(InputError, match="not of this model"):
        sc.plot.network(result, sc.AgentModel(CAMPS, sc.GlobalCoupling()), K=0.2)


def test_a_network_with_states_shows_the_true_start_and_says_what_did_not_settle():
    model = sc.AgentModel(CAMPS, sc.NetworkCoupling(nx.path_graph(2), K=0))
    result = sc.simulate(model, t_end=0.1, initial=torch.ones(2), keep_states=True, engine="torchdiffeq")
    before, after = sc.plot.network(result.to_xarray(), model)
    assert before.get_title() == "Before, t = 0: r = 1.00"
    assert after.get_title().endswith("(unsettled)")


def test_a_repr_gives_the_numbers_and_keeps_a_users_text_as_text():
    people = sc.Population(rho=1, phi=[0, math.pi], group=["<script>", "\x1b[2J"])
    steady = sc.sweep(sc.AgentModel(people, sc.GlobalCoupling([2, 3])))
    for text in repr(steady), steady._repr_html_():
        assert "0.866 to 0.9428" in text and "2 settled" in text and "2 to 3 (2 values)" in text
    assert "\x1b" not in repr(steady)
    assert "<script>" not in steady._repr_html_() and "&lt;script&gt;" in steady._repr_html_()


def test_reprs_stay_short_for_many_groups_and_many_states():
    people = sc.Population(rho=1, phi=np.arange(500), group=np.arange(500))
    run = sc.simulate(sc.AgentModel(people, sc.GlobalCoupling()), t_end=0.1)
    assert len(repr(run).splitlines()) < 12 and "496 more" in repr(run)
    states = sc.equilibria(sc.AgentModel(CAMPS, sc.GlobalCoupling(2)))
    assert repr(states).startswith("Equilibria: 5 found, 2 stable")
    states.extend(list(states) * 9)
    assert len(repr(states).splitlines()) < 15 and "and 40 more" in states._repr_html_()


def test_groups_in_any_script_draw_no_raw_warning(recwarn):
    ax = pyplot.figure().add_subplot()
    people = sc.Population(rho=1, phi=[0, 2], group=["左派", "Δεξιά " * 40])
    sc.simulate(sc.AgentModel(people, sc.GlobalCoupling()), t_end=1).plot(ax)
    ax.figure.draw_without_rendering()
    assert max(map(len, labelled(ax))) < 40
    assert all(issubclass(each.category, ResultWarning) for each in recwarn)


def test_a_map_marks_the_cell_that_did_not_settle(ax, grid):
    data = grid.to_xarray().sel(direction="up").copy(deep=True)
    data["status"][:] = "settled"
    data["status"][1, 0] = "unsettled"
    sc.plot.sweep(data, ax, x="K")
    assert labelled(ax)["unsettled"].get_offsets().tolist() == [[5, 0.3]]
