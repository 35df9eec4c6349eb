"""A network gives the same field in every form, on every engine, and to the right people."""

import copy
import math
import pickle

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from torch import nn

import sctorch as sc
from sctorch.errors import ResultWarning

KINDS = [sc.AgentModel, sc.OttAntonsen]


def random_case(seed, n=12, groups=1):
    rng = np.random.default_rng(seed)
    A = rng.normal(0.5, 1, (n, n)) * (rng.random((n, n)) < 0.3)
    A[0] = 0  # one agent hears nobody
    rho = rng.uniform(0.5, 2, n)
    phi = rng.uniform(0, 7, n)
    return A, sc.Population(rho, phi, weight=rng.random(n), group=rng.permutation(n) % groups)


@given(st.integers(0, 999), st.sampled_from(["mean_degree", "degree", "none"]), st.booleans())
def test_the_field_is_the_plain_sum_in_every_form(seed, normalize, grad):
    A, population = random_case(seed)
    degree = abs(A).sum(1)
    c = {"mean_degree": degree.mean(), "degree": np.where(degree > 0, degree, 1), "none": 1}[normalize]
    u = torch.exp(1j * population.phi).requires_grad_(grad)
    graph = nx.DiGraph()
    graph.add_nodes_from(np.random.default_rng(seed).permutation(12).tolist())
    graph.add_weighted_edges_from((m, n, A[n, m]) for n, m in np.argwhere(A).tolist())
    for form in A, A.tolist(), torch.tensor(A).to_sparse(), sparse.coo_array(A), sparse.csc_matrix(A), graph:
        field = sc.NetworkCoupling(form, K=[1, 2], normalize=normalize)(None, u, population).detach()
        np.testing.assert_allclose(field, np.outer([1, 2], A @ u.detach().numpy() / c), atol=1e-13)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{"method": "euler", "step": 0.05}, {"method": "rk4", "step": 0.05}, {}])
@pytest.mark.parametrize("groups", [1, 3])
def test_the_engines_agree(kind, options, groups):
    A, population = random_case(1, 30, groups)
    model = kind(population, sc.NetworkCoupling(A, K=[0.5, -1, 3]))
    fused = sc.simulate(model, 2.02, times=[1, 2.02], engine="fused", **options)
    reference = sc.simulate(model, 2.02, times=[1, 2.02], engine="torchdiffeq", **options)
    tolerance = 1e-10 if "step" in options else 1e-7  # adaptive steps differ between the engines
    torch.testing.assert_close(fused.z_groups, reference.z_groups, rtol=0, atol=tolerance)


def test_threads_do_not_change_the_result():
    rng = np.random.default_rng(0)
    n = 20000
    A = sparse.coo_array((rng.random(5 * n), rng.integers(n, size=(2, 5 * n))), shape=(n, n))
    model = sc.AgentModel(sc.Population(1, rng.uniform(0, 7, n)), sc.NetworkCoupling(A, 2))
    states = []
    for threads in (2, 1):
        torch.set_num_threads(threads)
        adaptive = sc.simulate(model, 2, times=[2])
        fixed = sc.simulate(model, 2, times=[2], method="euler", step=0.02)
        states.append([adaptive.state, fixed.state])
    torch.testing.assert_close(*states, rtol=0, atol=0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_complete_graph_with_self_loops_is_global_coupling(kind):
    population = sc.Population.sample(sc.orientation.Quadrimodal(0.4), sc.conviction.TwoPoint(2), 48)
    network = sc.NetworkCoupling(np.full((48, 48), 3), K=[1, 2, 4])
    on_network = sc.sweep(kind(population, network), direction="both")
    all_to_all = sc.sweep(kind(population, sc.GlobalCoupling([1, 2, 4])), direction="both")
    torch.testing.assert_close(on_network.z, all_to_all.z, rtol=0, atol=1e-7)
    with pytest.warns(ResultWarning, match="unstable"):
        run = sc.simulate(kind(population, network), 1)
    assert run.status.tolist() == ["settled", "unstable", "unstable"]
    onset = sc.theory.network_critical_coupling(population, network)
    assert onset == pytest.approx(sc.theory.critical_coupling(population).item(), rel=1e-10)


def test_loops_count_once_repeats_add_and_no_edges_give_no_nan():
    graph = nx.MultiGraph([(0, 1), (0, 1), (1, 1)])
    graph.add_node(2)
    population = sc.Population(1, [0, 1, 2])
    u = torch.tensor([1, 10, 100], dtype=torch.complex128)
    assert sc.NetworkCoupling(graph, normalize="none")(None, u, population).tolist() == [20, 12, 0]
    for normalize in "mean_degree", "degree":
        model = sc.AgentModel(population, sc.NetworkCoupling(np.zeros((3, 3)), normalize=normalize))
        assert model(None, population.phi).tolist() == [0, 0, 0]
        assert sc.simulate(model, 1).status == "settled"


def test_people_are_matched_by_id():
    graph = nx.DiGraph([("7", "b"), ("x", "b")])
    population = sc.Population(1, [0, 1, 2], [1, 2, 1], group=["g", "h", "g"], ids=["b", "lost", 7])
    with pytest.raises(ValueError, match="1 of 3 agents have no node"):
        sc.AgentModel(population, sc.NetworkCoupling(graph))
    kept = population.among(graph)
    assert kept.dropped == {"no node": 1}
    assert kept.weight.tolist() == [0.5, 0.5]
    assert kept.group_names == ["g"]
    with pytest.warns(ResultWarning, match="1 of 3 nodes have no agent"):
        model = sc.AgentModel(kept, sc.NetworkCoupling(graph, normalize="none"))
    for other in model, copy.deepcopy(model), pickle.loads(pickle.dumps(model)), copy.deepcopy(model).float():
        assert other(None, other.initial_state()).tolist() == pytest.approx([math.sin(2), 0])
    with pytest.raises(ValueError, match="No id is in common"):
        population.among([1, 2])


@pytest.mark.parametrize("layout", ["dense", "sparse", "edges"])
def test_gradients_of_edge_weights(layout):
    A, population = random_case(2, 6)
    n, m = np.argwhere(A)[0]

    def r(coupling):
        model = sc.AgentModel(population, coupling)
        return sc.simulate(model, 1, times=[1], method="rk4", step=0.1, grad=True).r[-1]

    shift = np.zeros_like(A)
    shift[n, m] = 1e-6
    expected = (r(sc.NetworkCoupling(A + shift)) - r(sc.NetworkCoupling(A - shift))) / 2e-6
    given = {
        "dense": nn.Parameter(torch.tensor(A)),
        "sparse": nn.Parameter(torch.tensor(A).to_sparse()),
        "edges": A,
    }
    coupling = sc.NetworkCoupling(given[layout])
    if layout == "edges":
        coupling.edge_weight = nn.Parameter(coupling.edge_weight)
        assert coupling.edges[:, 0].tolist() == [m, n]
    r(coupling).backward()
    (parameter,) = coupling.parameters()
    entry = 0 if layout == "edges" else (n, m)
    assert parameter.grad.to_dense()[entry] == pytest.approx(expected.item(), rel=1e-6)


def test_the_karate_club_starts_to_move_at_its_onset():
    graph = nx.Graph(nx.karate_club_graph().edges)
    sides = [math.pi * (club == "Officer") for _, club in nx.karate_club_graph().nodes(data="club")]
    population = sc.Population(1, sides)
    onset = sc.theory.network_critical_coupling(population, sc.NetworkCoupling(graph, normalize="none"))
    assert onset == pytest.approx(0.3272554058, abs=1e-9)
    for factor, stable in (0.98, True), (1.2, False):
        states = sc.equilibria(sc.AgentModel(population, sc.NetworkCoupling(graph, factor * onset, "none")))
        unmoved = [state for state in states if state.r < 1e-9]
        assert [state.stable for state in unmoved] == [stable]
        assert unmoved[0].growth_rate == pytest.approx(factor - 1)
    assert states[0].stable
    assert states[0].energy < unmoved[0].energy


@pytest.mark.parametrize("seed", range(4))
def test_the_onset_on_a_directed_network_is_the_jacobians_and_has_a_gradient(seed):
    A, people = random_case(seed, 30)
    rho = nn.Parameter(people.rho)
    phi = math.pi * (people.phi > 3).double()

    def onset(rho):
        return sc.theory.network_critical_coupling(sc.Population(rho, phi), sc.NetworkCoupling(A))

    model = sc.AgentModel(sc.Population(people.rho, phi), sc.NetworkCoupling(A, onset(rho).item()))
    jacobian = torch.autograd.functional.jacobian(lambda x: model(None, x), phi).numpy()
    assert np.linalg.eigvals(jacobian).real.max() == pytest.approx(0, abs=1e-9)
    onset(rho).backward()
    slope = (onset(people.rho + 1e-4) - onset(people.rho - 1e-4)).item() / 2e-4
    assert rho.grad.sum() == pytest.approx(slope, rel=1e-5)


def test_no_tensor_is_made_on_the_wrong_device():
    A, population = random_case(0)
    model = sc.AgentModel(population, sc.NetworkCoupling(nx.from_numpy_array(A), normalize="degree"))
    with torch.device("meta"):
        assert sc.simulate(model, 1, engine="torchdiffeq").r.isfinite().all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sc.NetworkCoupling(np.ones((2, 3))), "one row and one column"),
        (lambda: sc.NetworkCoupling(np.ones((3, 3))), "3 rows for 2 agents"),
        (lambda: sc.NetworkCoupling([[0, np.nan], [1, 0]]), "finite"),
        (lambda: sc.NetworkCoupling(nx.Graph([(0, 1, {"weight": "heavy"})])), "not a number"),
        (lambda: sc.NetworkCoupling(np.eye(2), normalize="mean"), "mean_degree"),
        (
            lambda: sc.NetworkCoupling(sparse.coo_array(([1], ([0], [10**12])), shape=(10**12 + 1,) * 2)),
            "limits",
        ),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        sc.AgentModel(sc.Population(1, [0, 1]), make())


def test_a_quadrature_is_refused():
    classes = sc.Population.quadrature(sc.orientation.Quadrimodal(0), sc.conviction.Constant(1))
    with pytest.raises(ValueError, match="not people"):
        sc.OttAntonsen(classes, sc.NetworkCoupling(np.eye(4)))
