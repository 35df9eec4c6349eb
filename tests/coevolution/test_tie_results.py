"""What a run with adaptive ties hands back, and what it refuses."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest
import torch
import xarray as xr

import sctorch as sc
from sctorch.errors import InputError, ResultWarning

PEOPLE = sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], group=list("abab"), ids=list("wxyz"))
CAMPS = sc.Population(1, [0, math.pi, 0, math.pi])


def adaptive(coupling=None, homophily=0.6, rate=0.5):
    return sc.AdaptiveCoupling(sc.GlobalCoupling(1.5) if coupling is None else coupling, homophily, rate)


@pytest.mark.parametrize("name", ["K", "mu", "homophily", "rate"])
def test_each_parameter_is_found_by_its_bare_name(name):
    values = {"K": 1, "mu": 0.5, "homophily": 0.5, "rate": 1} | {name: [0.6, 0.3]}
    plain = sc.TwoCommunityCoupling(values["K"], values["mu"])
    coupling = adaptive(plain, values["homophily"], values["rate"])
    data = sc.sweep(sc.AgentModel(PEOPLE, coupling), direction="up", along=name).to_xarray()
    assert data.echo_chambers.dims == (name,) and data[name].values.tolist() == [0.6, 0.3]
    setattr(coupling, name, 0.25)
    assert getattr(coupling, name) == 0.25 and coupling.batch_shape == ()


@pytest.mark.parametrize("engine", ["fused", "batched"])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_the_graph_has_each_tie_on_its_edge(engine, kind):
    edges = [("z", "nobody", 1), ("y", "w", 2), ("z", "x", 0.5), ("x", "y", 1)]
    given = kind([(u, v, {"weight": weight}) for u, v, weight in edges])
    with pytest.warns(ResultWarning, match="1 of 5 nodes have no agent"):
        model = sc.AgentModel(PEOPLE, adaptive(sc.NetworkCoupling(given, [0.3, 1]), rate=2))
    steady = sc.sweep(model, engine=engine)
    theta = dict(zip("wxyz", model.angles(steady.state)[1].tolist(), strict=True))

    graph = steady.to_graph(1)
    assert type(graph) is kind and set(graph) == set("wxyz") and len(graph.edges) == 3
    table = steady.to_xarray().ties_last.sel(K=1).to_dataframe().set_index(["source", "target"])
    for u, v, weight in edges[1:]:
        expected = pytest.approx(1 - 0.3 * (1 - math.cos(theta[u] - theta[v])))
        assert graph.edges[u, v] == {"weight": weight, "tie": expected}
        assert table.ties_last[u, v] == expected
    for member in (), 2, (0, 0):
        with pytest.raises(InputError, match="not one member"):
            steady.to_graph(member)


def test_ties_between_classes_are_a_labelled_matrix_that_can_be_stored(tmp_path):
    run = sc.simulate(sc.AgentModel(CAMPS.with_ids("abcd"), adaptive(sc.GlobalCoupling([0.5, 1]))), 3)
    run.to_xarray().to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    data = xr.load_dataset(tmp_path / "run.nc", engine="h5netcdf")
    tie = 0.4 + 0.6 * np.exp(-0.5 * data.time)
    assert data.ties_last.dims == ("K", "listener", "speaker")
    assert data.listener_id.values.tolist() == ["a", "b"] and data.speaker_size.values.tolist() == [2, 2]
    assert np.allclose(data.ties_last[:, 0, 1], tie[-1])
    assert np.allclose(data.echo_chambers.sel(K=1), (1 - tie) / (1 + tie))
    with pytest.raises(InputError, match="no graph.*ties_last"):
        run.to_graph(0)


def test_two_networks_adapt_side_by_side():
    first, second = (adaptive(sc.NetworkCoupling(graph)) for graph in (nx.path_graph(4), nx.cycle_graph(4)))
    run = sc.simulate(sc.AgentModel(CAMPS, first + second), 0.1, times=[0.1])
    sizes = run.to_xarray().sizes
    assert (sizes["edge"], sizes["second.edge"], len(run.summaries)) == (6, 8, 2)
    assert len(run.to_graph(name="second.ties").edges) == 4


class Tiring(sc.Variable):
    def initial(self, population):
        return np.ones(len(population))

    def forward(self, t, value, phasors, population):
        return -self.rate[..., None] * value

    def summaries(self, value, phasors, population):
        return {"least": value.amin(-1), "tired": (value < 0.5).sum(-1)}


def test_a_users_variable_has_summaries_too():
    rate = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    model = sc.AgentModel(PEOPLE, sc.GlobalCoupling(1), Tiring(rate=rate))
    run = sc.simulate(model, 1, times=[0, 1], method="rk4", step=0.1, grad=True)
    run.summaries["least"][-1].backward()
    assert run.to_xarray().tired.values.tolist() == [0, 4] and rate.grad == pytest.approx(-1 / math.e, 1e-4)

    model.conviction_factor.summaries = lambda value, phasors, population: {"least": value.min()}
    with pytest.raises(InputError, match="Tiring.summaries must"):
        sc.simulate(model, 1)


@pytest.mark.parametrize("plain", [sc.GlobalCoupling, lambda K: sc.NetworkCoupling(nx.cycle_graph(4), K)])
def test_models_and_results_are_restored_and_go_on(plain):
    def make(K, homophily):
        return sc.AgentModel(sc.Population(1, [0, 2, 0, 2]), adaptive(plain(K), homophily))

    whole = sc.simulate(make(1.5, 0.6), 2)
    half = pickle.loads(pickle.dumps(sc.simulate(make(1.5, 0.6), 1)))
    loaded = make(0.1, 0.1)
    loaded.load_state_dict(make(1.5, 0.6).state_dict())
    for model in loaded, pickle.loads(pickle.dumps(make(1.5, 0.6))), make(1.5, 0.6).float():
        rest = sc.simulate(model, 1, initial=half.state)
        torch.testing.assert_close(rest.state.double(), whole.state, rtol=0, atol=1e-5)
    assert half.to_xarray().ties_last.dims == whole.to_xarray().ties_last.dims


def test_a_spread_of_opinions_is_taken_only_without_homophily():
    for kind, options in (sc.OttAntonsen, {}), (sc.FokkerPlanck, {"temperature": 0.5}):

        def r(coupling, kind=kind, options=options):
            model = kind(PEOPLE, coupling, **options)
            return sc.simulate(model, 0.5, times=[0.5], initial=model.initial_state(radius=0.5)).r.item()

        assert r(adaptive(homophily=0)) == pytest.approx(r(sc.GlobalCoupling(1.5)), abs=1e-7)
        with pytest.raises(InputError, match=f"{kind.__name__} is not exact with homophily"):
            r(adaptive())


def warmed():
    model = sc.AgentModel(CAMPS, adaptive())
    model.temperature = 0.1
    return sc.simulate(model, 1)


MISTAKES = {
    "homophily.* 1": lambda: adaptive(homophily=[0.5, 1.2]),
    "homophily.* 0": lambda: adaptive(homophily=-0.1),
    "rate.* 0": lambda: adaptive(rate=-1),
    "homophily=1.0.* too large": lambda: sc.simulate(
        sc.AgentModel(CAMPS, adaptive(None, sc.schedule.Ramp(0, 2, 1))), 1
    ),
    "Give an sctorch.Coupling": lambda: adaptive(nx.path_graph(3)),
    "adaptive ties already": lambda: adaptive(adaptive()),
    "does not say who hears whom": lambda: adaptive(sc.LowRankCoupling.from_degrees([1, 2])),
    "no edges": lambda: adaptive(sc.NetworkCoupling(nx.empty_graph(4))),
    "Make each part adapt": lambda: adaptive(sc.NetworkCoupling(nx.path_graph(4)) + sc.GlobalCoupling()),
    "limit of 5,000 distinct": lambda: sc.AgentModel(sc.Population(1, np.arange(10**5)), adaptive()),
    "temperature.* 5,000 agents": lambda: sc.AgentModel(sc.Population(1, [0] * 6000), adaptive(), None, 0.1),
    "1,000,000 ties": lambda: sc.sweep(
        sc.AgentModel(sc.Population(1, np.arange(1000)), adaptive(sc.GlobalCoupling(np.ones(10**6))))
    ),
    "initial parts agents": lambda: sc.simulate(sc.AgentModel(CAMPS, adaptive()), 1, initial=[0, 3, 1, 3]),
    "Make the model again": warmed,
    "no ties": lambda: sc.simulate(sc.AgentModel(PEOPLE, adaptive()), 1).to_graph(name="K"),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_named(words):
    with pytest.raises(InputError, match=words):
        MISTAKES[words]()
