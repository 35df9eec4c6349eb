import _thread
import math
import signal
import threading

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn

import sctorch as sc
from sctorch import conviction as P
from sctorch import orientation as Q
from sctorch.errors import ResultWarning
from sctorch.solvers.methods import METHODS

both_models = pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
both_engines = pytest.mark.parametrize("engine", ["fused", "torchdiffeq"])


def scattered(n, groups=1, seed=0, batch=()):
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.arange(n) % groups)
    return sc.Population(rng.uniform(0, 2, n), rng.uniform(-3, 2, (*batch, n)), rng.random(n), group)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    n=st.sampled_from([3, 50, 2500]),
    groups=st.integers(1, 3),
    kind=st.sampled_from([sc.AgentModel, sc.OttAntonsen]),
    method=st.sampled_from(["euler", "rk4"]),
    step=st.sampled_from([0.013, 0.15]),
)
def test_the_engines_agree(seed, n, groups, kind, method, step):
    matrix = np.random.default_rng(seed).uniform(-1, 1, (groups, groups))
    model = kind(scattered(n, groups, seed, batch=(2, 1)), sc.BlockCoupling(matrix, K=[0.5, 3]))
    options = {"times": [0, 0.3, 1.01, 2], "method": method, "step": step, "kick": 0.5, "keep_states": True}
    fused, general = (sc.simulate(model, 2.1, engine=name, **options) for name in ("fused", "torchdiffeq"))
    for field in ("z", "z_groups", "state", "states"):
        torch.testing.assert_close(getattr(fused, field), getattr(general, field), atol=1e-12, rtol=0)


@pytest.mark.parametrize("population", [scattered(100), sc.Population(scattered(99).rho, scattered(99).phi)])
def test_euler_is_a_plain_numpy_loop_whatever_is_recorded(population):
    rho, phi, w = (x.numpy() for x in (population.rho, population.phi, population.weight))
    theta = phi
    for _ in range(300):
        theta = theta + 0.05 * (
            rho * np.sin(phi - theta) + 2 * (w @ np.exp(1j * theta) * np.exp(-1j * theta)).imag
        )
    run = sc.simulate(sc.AgentModel(population, sc.GlobalCoupling(2)), 15, method="euler", step=0.05)
    np.testing.assert_allclose(run.state, theta, atol=1e-12)


@both_models
@pytest.mark.parametrize(
    ("method", "order", "engine"),
    [
        ("euler", 1, "fused"),
        ("rk4", 4, "fused"),
        *(
            (name, order, "torchdiffeq")
            for name, order in [("euler", 1), ("midpoint", 2), ("heun3", 3), ("rk4", 4)]
        ),
    ],
)
def test_order_of_convergence(kind, method, order, engine):
    model = kind(sc.Population(1.5, 0), sc.GlobalCoupling(0))
    times = np.array([0.2, 0.6, 1])
    exact = np.exp(2j * np.arctan(math.tan(1) * np.exp(-1.5 * times)))
    options = {"times": times, "initial": model.initial_state(2), "method": method, "engine": engine}
    errors = [abs(sc.simulate(model, 1, step=h, **options).z.numpy() - exact).max() for h in (0.02, 0.01)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs(method):
    model = sc.AgentModel(scattered(5), sc.GlobalCoupling([0.2, 0.5]))
    options = {"rtol": 1e-6, "atol": 1e-6} if METHODS[method].adaptive else {"step": 1e-3}
    run = sc.simulate(model, 0.1, times=[0.1], method=method, **options)
    torch.testing.assert_close(run.z, sc.simulate(model, 0.1, times=[0.1]).z, atol=1e-4, rtol=0)


@both_engines
@pytest.mark.parametrize("tolerance", [1e-5, 1e-8])
def test_a_hard_member_among_easy_ones_meets_its_tolerance(engine, tolerance):
    model = sc.AgentModel(sc.Population([[2.0]] + [[0.0]] * 4000, 0), sc.GlobalCoupling(0))
    run = sc.simulate(model, 2, times=[2], initial=3, rtol=0, atol=tolerance, engine=engine)
    assert run.state[0].item() == pytest.approx(
        2 * math.atan(math.tan(1.5) * math.exp(-4)), abs=10 * tolerance
    )


class Explosive(sc.Coupling):
    """The field is NaN, or grows without bound, from t = 1 where K > 1."""

    def forward(self, t, phasors, population):
        bad = 1j * phasors * (math.nan if self.sudden.max() and t > 1 else 1 / (1.0001 - t) ** 2)
        return torch.where(
            self.K[..., None] > 1, bad, self.K[..., None] * population.mean(phasors)[..., None]
        )


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "step": 0.05}])
def test_a_member_that_diverges_spoils_no_other(options):
    with pytest.warns(ResultWarning, match="1 of 3 runs diverged"):
        run = sc.simulate(
            sc.AgentModel(scattered(6), Explosive([0.5, 2, 1], sudden=1)), 2, times=[0.01, 2], **options
        )
    sound = sc.simulate(
        sc.AgentModel(scattered(6), sc.GlobalCoupling([0.5, 1])), 2, times=[0.01, 2], **options
    )
    assert run.status.tolist() == ["unsettled", "diverged", "unsettled"]
    assert run.r[:, 1].isnan().tolist() == [False, True]
    torch.testing.assert_close(run.z[:, ::2], sound.z, atol=1e-7, rtol=0)


@both_engines
def test_alpha_that_runs_away_is_diverged(engine):
    model = sc.OttAntonsen(sc.Population(1, 0), sc.GlobalCoupling(0))
    with pytest.warns(ResultWarning, match="diverged"):
        run = sc.simulate(
            model, 30, initial=[[[-1.2, 0]], [[0.5, 0]]], method="euler", step=0.1, engine=engine
        )
    assert run.status.tolist() == ["diverged", "settled"]


@both_engines
def test_ending_is_not_settling(engine):
    model = sc.AgentModel(
        sc.Population.sample(Q.Quadrimodal(0), P.Constant(1), 20), sc.GlobalCoupling([1.05, 2])
    )
    assert sc.simulate(model, 50, times=[50], kick=1e-3, engine=engine).status.tolist() == [
        "unsettled",
        "settled",
    ]


@pytest.mark.parametrize("options", [{}, {"method": "euler", "step": 0.05}])
@pytest.mark.parametrize(("n", "K"), [(40_000, 2), (3000, np.linspace(0, 3, 9))])
def test_threads_do_not_change_the_result(n, K, options):
    model, before, runs = sc.AgentModel(scattered(n, 3), sc.GlobalCoupling(K)), torch.get_num_threads(), []
    try:
        for threads in (1, 2, 3):
            torch.set_num_threads(threads)
            runs.append(sc.simulate(model, 2, kick=0.1, seed=3, **options))
    finally:
        torch.set_num_threads(before)
    assert all(torch.equal(run.z, runs[0].z) and torch.equal(run.state, runs[0].state) for run in runs)


@both_models
@both_engines
def test_float32(kind, engine):
    model = kind(scattered(300, 2), sc.TwoCommunityCoupling([1, 4], 0.5))
    exact = sc.simulate(model, 60, times=[3, 60]).z
    run = sc.simulate(model.float(), 60, times=[3, 60], engine=engine)
    assert (run.state.dtype, run.z.dtype, run.status[1]) == (torch.float32, torch.complex64, "settled")
    torch.testing.assert_close(run.z.cdouble(), exact, atol=2e-5, rtol=0)


def test_a_changed_forward_never_reaches_its_parents_kernel():
    class Doubled(sc.GlobalCoupling):
        def forward(self, t, phasors, population):
            return 2 * super().forward(t, phasors, population)

    class Offered(Doubled):
        def block_matrix(self, population):
            return 2 * super().block_matrix(population)

    class Mistaken(Doubled):
        def block_matrix(self, population):
            return super().block_matrix(population)

    def run(coupling, **options):
        return sc.simulate(sc.AgentModel(scattered(9), coupling), 1, **options)

    for coupling, engine in (
        (Doubled(1), "batched"),
        (Offered(1), "fused"),
        (Doubled(0) + Offered(1), "batched"),
    ):
        assert run(coupling).engine == engine
        torch.testing.assert_close(run(coupling).z, run(sc.GlobalCoupling(2)).z, atol=1e-7, rtol=0)
    with pytest.raises(ValueError, match="Doubled has no block matrix"):
        run(Doubled(1), engine="fused")
    with pytest.raises(ValueError, match="does not give the field"):
        run(Mistaken(1))


@both_models
def test_gradients_equal_finite_differences(kind):
    def r(values):
        K, mu, v, rho = values
        parts = [sc.Population.sample(Q.WrappedCauchy(v, center), P.Constant(rho), 5) for center in (0, 2)]
        model = kind(sc.Population.join(parts), sc.TwoCommunityCoupling(K, mu))
        return sc.simulate(model, 2, times=[2], method="rk4", step=0.1, grad=isinstance(K, nn.Parameter)).r

    point = np.array([2, 0.4, 0.5, 1.2])
    parameters = [nn.Parameter(torch.tensor(x)) for x in point]
    gradient = torch.autograd.grad(r(parameters), parameters)
    differences = [(r(point + h) - r(point - h)).item() / 2e-5 for h in 1e-5 * np.eye(4)]
    assert [x.item() for x in gradient] == pytest.approx(differences, rel=1e-6)


@both_models
@both_engines
@pytest.mark.parametrize("options", [{}, {"method": "rk4", "step": 0.1}])
def test_no_tensor_is_made_on_the_wrong_device(kind, engine, options):
    orientation = Q.Mixture([Q.VonMises(nn.Parameter(torch.tensor(2.0).double())), Q.Uniform()])
    population = sc.Population.join([sc.Population.quadrature(orientation, P.PowerLaw(2, 1), 3)] * 2)
    model = kind(population, sc.TwoCommunityCoupling([3, 4], 0.5) + sc.GlobalCoupling(1))
    expected = sc.simulate(model, 1, kick=0.1, engine=engine, **options).z
    with torch.device("meta"):
        run = sc.simulate(model, 1, kick=0.1, engine=engine, **options)
        steady = sc.sweep(model, direction="up", engine=engine, **options)
    assert torch.equal(run.z, expected)
    assert run.t.device.type == steady.z.device.type == "cpu"


@both_engines
@pytest.mark.parametrize("n", [100, 40_000])
def test_ctrl_c_stops_a_run_of_hours(engine, n):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    model = sc.AgentModel(scattered(n), sc.GlobalCoupling(1))
    sc.simulate(model, 0.1, times=[0.1], engine=engine)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        sc.simulate(model, 1e7, method="rk4", step=0.01, engine=engine)
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        if thread.name.startswith("sctorch"):
            thread.join(30)
            assert not thread.is_alive()


def test_the_first_state_is_left_alone():
    model = sc.AgentModel(scattered(5), sc.GlobalCoupling(1))
    initial = model.initial_state()
    sc.simulate(model, 1, initial=initial)
    sc.simulate(model, 1)
    assert torch.equal(initial, scattered(5).phi)
    assert torch.equal(model.population.phi, initial)


def test_axes_take_the_names_of_the_parameters():
    model = sc.AgentModel(scattered(4, 2), sc.TwoCommunityCoupling([[1], [2], [3]], [0, 1]))
    run = sc.simulate(model, 1, keep_states=True)
    data = run.to_xarray()
    assert data.z_groups.dims == ("time", "K", "mu", "group")
    assert data.r.sel(K=2, mu=1)[-1] == run.r[-1, 1, 1].item()
    assert data.theta.shape == (201, 3, 2, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "eular"}, "'euler'"),
        ({"engine": "fuse"}, "'fused'"),
        ({"method": "euler"}, "step=0.05"),
        ({"method": "euler", "step": 0.05}, r"largest conviction is 63.2.*under 0.0302.\nSet step=0.02"),
        ({"step": 0.1}, "no effect"),
        ({"method": "bosh3", "engine": "fused"}, "cannot run"),
        ({"grad": True, "engine": "fused"}, "no gradients"),
        ({"times": [1, 0.5]}, "out of order"),
        ({"times": [0, 2]}, "beyond t_end"),
        ({"initial": [1, 2, 3]}, "initial has shape"),
        ({"kick": math.nan}, "kick must be finite"),
        ({"t_end": 1e12}, "more than the limit"),
    ],
)
def test_bad_arguments_are_named(options, message):
    model = sc.AgentModel(sc.Population([1, 63.2], [0, 1]), sc.GlobalCoupling(3))
    with pytest.raises(ValueError, match=message):
        sc.simulate(model, **{"t_end": 1} | options)


def test_a_request_too_large_is_refused():
    model = sc.AgentModel(scattered(10**5), sc.GlobalCoupling(np.zeros(10**6)))
    with pytest.raises(ValueError, match="GB of memory"):
        sc.simulate(model, 1)
