"""Any parameter labels an axis, and can carry a sweep."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import sctorch as sc
from sctorch.errors import ResultWarning

CAMPS = sc.Population(1, [0, math.pi])
PEOPLE = sc.Population([1, 0.5, 2, 1.2], [0.3, 1, 2.5, -2])


def test_both_K_of_a_sum_keep_their_coordinates():
    coupling = sc.GlobalCoupling([[1], [2]]) + sc.GlobalCoupling([0.5, 1, 3])
    model = sc.AgentModel(CAMPS, coupling)
    data = sc.sweep(model).to_xarray()
    assert data["r"].dims == ("K", "second.K") and data["first.K"].values.tolist() == [1, 2]
    assert np.allclose(data["r"], np.sqrt(1 - 1 / (data["K"] + data["second.K"]) ** 2), atol=1e-8)
    with pytest.raises(ValueError, match="several axes.*second.K"):
        sc.sweep(model, direction="up")
    assert np.allclose(sc.sweep(model, direction="down", along="second.K").r, data["r"], atol=1e-8)


@pytest.mark.parametrize("make", [sc.Population.quadrature, lambda Q, P: sc.Population.sample(Q, P, n=8)])
def test_a_distributions_parameters_label_their_axes(make):
    population = make(sc.orientation.Quadrimodal([[0.1], [0.5]]), sc.conviction.Constant([0.5, 1, 1.5]))
    for whole in population, sc.Population.join([population, population]):
        data = sc.sweep(sc.AgentModel(whole, sc.GlobalCoupling(4))).to_xarray()
        exact = sc.theory.self_consistent_r(0.5, 4, 1.5).item()
        assert data["r"].dims == ("phi0", "rho")
        assert data["r"].sel(phi0=0.5, rho=1.5).item() == pytest.approx(exact, abs=1e-7)


def test_hysteresis_along_a_users_parameter_and_along_a_conviction(own):
    # Two camps at K = ½ stay apart, but a consensus holds where r (K + K3 r²) = r/√(1 − r²).
    model = sc.AgentModel(CAMPS, own.Cubic(0.5, K3=[6, 0, 3]))
    down = sc.sweep(model, direction="down", along="K3", initial=math.pi / 2).r.numpy()
    assert 0.5 + 3 * down[2] ** 2 == pytest.approx((1 - down[2] ** 2) ** -0.5) and down[1] < 1e-8
    assert sc.sweep(model, direction="up", along="K3", initial=math.pi / 2).r.max() < 1e-8

    # Only K/ρ matters, so a rise of ρ is a fall of K.
    K = np.array([1.5, 1.9, 2.5])
    clusters = sc.orientation.Quadrimodal(math.pi / 4)

    def loop(rho, K, along):
        population = sc.Population.quadrature(clusters, sc.conviction.Constant(rho))
        return sc.sweep(sc.AgentModel(population, sc.GlobalCoupling(K)), direction="both", along=along).r

    along_K = loop(1, K, "K")
    assert along_K[0, 1] < 1e-8 < 0.8 < along_K[1, 1]
    torch.testing.assert_close(loop(1 / K, 1, "conviction.rho").flip(0), along_K, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"direction": "up", "along": "K2"}, "no parameter 'K2'. Did you mean 'K'"),
        ({"along": "K2"}, "no parameter 'K2'"),
        ({"along": "K3"}, "no effect without a direction"),
        ({"direction": "up"}, "K has one value"),
        ({"direction": "up", "along": "seed", "seed": [1, 2]}, "no up or down"),
        ({"seed": [1, 2, 3]}, "seed.*do not broadcast"),
        ({"seed": [1, 0.5]}, "seed=0.5"),
    ],
)
def test_a_bad_axis_is_refused(options, message, own):
    with pytest.raises(ValueError, match=message):
        sc.sweep(sc.AgentModel(CAMPS, own.Cubic(1, K3=[0, 1])), **options)


@given(st.lists(st.integers(0, 2**40), min_size=1, max_size=3), st.sampled_from(["random", "stratified"]))
def test_a_member_of_a_batch_of_seeds_is_the_sample_with_that_seed(seeds, method):
    def sample(kappa, seed):
        return sc.Population.sample(
            sc.orientation.VonMises(kappa), sc.conviction.LogNormal(1, 0.5), 6, seed, method
        )

    batch = sample([[0], [2]], seeds)
    for place, seed in enumerate(seeds):
        for row, kappa in enumerate([0, 2]):
            alone = sample(kappa, seed)
            torch.testing.assert_close(batch.phi[row, place], alone.phi, rtol=0, atol=1e-12)
            torch.testing.assert_close(
                batch.rho.expand_as(batch.phi)[row, place], alone.rho, rtol=0, atol=1e-12
            )


@pytest.mark.parametrize("direction", ["independent", "both"])
def test_a_member_of_a_sweep_over_seeds_is_the_sweep_with_that_seed(direction):
    def swept(K, seed):
        people = sc.Population.sample(sc.orientation.Quadrimodal(0), sc.conviction.Constant(1), 6, seed)
        return sc.sweep(
            sc.AgentModel(people, sc.GlobalCoupling(K)), direction=direction, seed=seed
        ).to_xarray()

    batch = swept([[0.5], [2], [3]], range(6))
    assert (
        batch["r"].dims[-2:] == ("K", "seed") and len(set(np.sign(batch["z"].sel(K=2).imag.values.flat))) == 2
    )
    for seed in range(6):
        assert np.allclose(batch["z"].sel(seed=seed), swept([0.5, 2, 3], seed)["z"], rtol=0, atol=1e-9)


def test_seeds_that_change_nothing_draw_a_warning():
    with pytest.warns(ResultWarning, match="kick=0 they all give the same run"):
        sc.simulate(sc.AgentModel(PEOPLE, sc.GlobalCoupling()), 1, seed=[0, 1])


def test_random_samples_of_different_sizes_share_their_first_orientations():
    small, large = (
        sc.Population.sample(sc.orientation.Uniform(), sc.conviction.Constant(1), n, 3, "random")
        for n in (4, 9)
    )
    assert torch.equal(small.phi, large.phi[:4])


def test_assigning_to_a_distributions_parameter_converts_and_checks_it():
    mode = sc.orientation.WrappedCauchy(0.5).float()
    mode.v = [0.1, 0.2]
    assert mode.batch_shape == (2,) and mode.v.dtype == torch.float32
    assert mode.moment(1).real.tolist() == pytest.approx([0.1, 0.2])
    clusters = sc.orientation.Clusters([0, 1])
    for distribution, name, value in (mode, "v", 2), (mode, "v", "wide"), (clusters, "angles", [0, 1, 2]):
        with pytest.raises(ValueError, match=name):
            setattr(distribution, name, value)
    assert mode.v.tolist() == pytest.approx([0.1, 0.2])


@pytest.mark.parametrize("kept_bytes, engine", [(2**29, "fused"), (0, "torchdiffeq")])
def test_record_gives_what_the_kept_states_would(kept_bytes, engine, monkeypatch):
    monkeypatch.setattr("sctorch.solvers.simulate._KEPT_FOR_RECORD", kept_bytes)
    model = sc.AgentModel(PEOPLE, sc.GlobalCoupling([1, 2]))
    record = {
        "second": lambda t, theta: torch.exp(2j * theta).mean(-1),
        "clock": lambda t, theta: t.item() / 3,
    }
    run = sc.simulate(model, 3, times=[0, 1, 2], record=record)
    states = sc.simulate(model, 3, times=[0, 1, 2], keep_states=True).states
    assert run.engine == engine and run.states is None
    torch.testing.assert_close(run.records["second"], torch.exp(2j * states).mean(-1), rtol=0, atol=1e-7)
    assert run.records["clock"].tolist() == [0, 1 / 3, 2 / 3]
    assert run.to_xarray()["second"].dims == ("time", "K")


def test_a_record_carries_gradients():
    K = torch.nn.Parameter(torch.tensor(2.0, dtype=torch.float64))
    model = sc.AgentModel(PEOPLE, sc.GlobalCoupling(K))
    run = sc.simulate(
        model, 1, grad=True, record={"field": lambda t, theta: K * model.order_parameter(theta).abs()}
    )
    slopes = [
        torch.autograd.grad(each[-1], K, retain_graph=True)[0] for each in (run.records["field"], K * run.r)
    ]
    torch.testing.assert_close(*slopes)


def test_time_to_is_the_exact_time_from_either_side():
    # Two free agents at ±θ have r = cos θ, and tan θ falls as exp(−K t).
    K = np.array([2, 0, -1])
    run = sc.simulate(
        sc.AgentModel(sc.Population(0, [-1, 1]), sc.GlobalCoupling(K)), 2, times=np.linspace(0, 2, 2001)
    )
    assert run.time_to(math.cos(0.5)).tolist() == pytest.approx(
        [math.log(math.tan(1) / math.tan(0.5)) / 2, math.inf, math.inf], abs=1e-6
    )
    assert run.time_to(math.cos(1.2))[2].item() == pytest.approx(
        math.log(math.tan(1.2) / math.tan(1)), abs=1e-6
    )
    assert run.time_to(run.r[0, 0]).tolist() == [0, 0, 0]


def test_time_to_warns_where_the_records_are_far_apart():
    run = sc.simulate(sc.AgentModel(PEOPLE, sc.GlobalCoupling(5)), 500)
    with pytest.warns(ResultWarning, match="the time is rough"):
        run.time_to(0.8)


def test_the_terms_of_a_longer_sum_are_named_by_their_places():
    terms = [sc.GlobalCoupling(K) for K in ([[[1]], [[2]]], [[3], [4]], [5, 6])]
    model = sc.AgentModel(CAMPS, sum(terms))
    data = sc.sweep(model, direction="up", along="second.K").to_xarray()
    assert data["r"].dims == ("K", "first.second.K", "second.K")
    assert [data[dim].values.tolist() for dim in data["r"].dims] == [[1, 2], [3, 4], [5, 6]]
