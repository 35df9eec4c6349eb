import copy
import pickle

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.errors import ResultWarning
from sctorch.schedule import PiecewiseLinear, Pulse, Ramp

RNG = np.random.default_rng(0)
RHO, PHI, GROUP = RNG.uniform(0.5, 1.5, 6), RNG.uniform(0, 4, 6), np.arange(6) % 2
PEOPLE = sc.Population(RHO, PHI, group=GROUP)


def by_scipy(edges, K, mu=lambda t: 1, factor=lambda t: 1):
    """z at the last edge, integrated from each edge to the next."""
    theta = PHI
    for start, end in zip(edges, edges[1:], strict=False):

        def velocity(t, theta, inside=(start + 1e-13, end - 1e-13)):
            t = np.clip(t, *inside)
            heard = K(t) * np.where(GROUP[:, None] == GROUP, 1, mu(t)) @ np.exp(1j * theta) / 6
            return ((factor(t) * RHO * np.exp(1j * PHI) + heard) * np.exp(-1j * theta)).imag

        theta = solve_ivp(velocity, (start, end), theta, rtol=1e-11, atol=1e-11).y[:, -1]
    return np.exp(1j * theta).mean()


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
@pytest.mark.parametrize(
    ("options", "error"),
    [({}, 1e-8), ({"method": "rk4", "step": 0.04}, 1e-6), ({"method": "mobius", "step": 0.04}, 1e-3)],
)
@pytest.mark.parametrize("engine", ["fused", "torchdiffeq"])
def test_all_three_can_change_at_once(kind, options, error, engine):
    coupling = sc.TwoCommunityCoupling(Ramp(0, [3, 1], 2, start=0.5), Pulse(0.2, 1, 0.77, start=1))
    model = kind(PEOPLE, coupling, conviction_factor=PiecewiseLinear([0, 1, 4], [1, 0.2, 1]))
    run = sc.simulate(model, 3, times=[1, 3], engine=engine, **options)
    for z, last in zip(run.z[-1].tolist(), (3, 1), strict=True):
        exact = by_scipy(
            [0, 0.5, 1, 1.77, 2.5, 3],
            lambda t, last=last: np.interp(t, [0.5, 2.5], [0, last]),
            lambda t: 1 if 1 <= t < 1.77 else 0.2,
            lambda t: np.interp(t, [0, 1, 4], [1, 0.2, 1]),
        )
        assert z == pytest.approx(exact, abs=error)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"engine": "torchdiffeq"},
        {"method": "bosh3"},
        {"method": "scipy_solver"},
        {"method": "rk4", "step": 0.05},
        {"method": "rk4", "step": 0.05, "engine": "torchdiffeq"},
    ],
)
def test_a_short_pulse_is_never_skipped(options):
    model = sc.AgentModel(PEOPLE, sc.GlobalCoupling(Pulse(0, 20, 0.001, start=5.011)))
    exact = by_scipy([0, 5.011, 5.012, 5.5], lambda t: 20 * (5.011 <= t < 5.012))
    assert abs(exact - np.exp(1j * PHI).mean()) > 1e-3
    assert sc.simulate(model, 5.5, times=[5.5], **options).z[-1].item() == pytest.approx(exact, abs=1e-7)


def test_a_users_coupling_and_a_users_function_need_nothing_more():
    class Everyone(sc.Coupling):
        def forward(self, t, phasors, population):
            return (self.K * population.mean(phasors))[..., None]

    def wave(t):
        return 1 + torch.sin(t)

    model = sc.AgentModel(PEOPLE, Everyone(wave) + sc.NetworkCoupling(np.ones((6, 6)), Ramp(0, 1, 2)))
    with pytest.warns(ResultWarning, match="does not list its breaks"):
        sc.simulate(model, 0.1, method="euler", step=0.1)
    wave.breaks = ()
    assert sc.simulate(model, 2).z[-1].item() == pytest.approx(
        by_scipy([0, 2], lambda t: 1 + np.sin(t) + t / 2), abs=1e-8
    )


def test_a_scheduled_model_is_a_module_like_any_other():
    model = sc.AgentModel(PEOPLE, sc.GlobalCoupling(Pulse(1, [2, 3], 1)), Ramp(1, 2, 1))
    z = sc.simulate(model, 2, times=[2]).z
    for other in pickle.loads(pickle.dumps(model)), copy.deepcopy(model).float():
        torch.testing.assert_close(sc.simulate(other, 2, times=[2]).z.cdouble(), z, atol=1e-5, rtol=0)
    with torch.device("meta"):
        assert torch.equal(sc.simulate(model, 2, times=[2]).z, z)
    model.coupling.K = 1
    assert not model.coupling._scheduled and model.batch_shape == ()


def test_members_of_a_scheduled_batch_have_their_own_status():
    camps = sc.Population(1, [0, np.pi])
    with pytest.warns(ResultWarning, match="unstable"):
        run = sc.simulate(
            sc.AgentModel(camps, sc.GlobalCoupling(Ramp(0, [0.5, 2], 1)), Ramp(1, [[1], [3]], 1)), 2
        )
    assert run.status.tolist() == [["settled", "unstable"], ["settled", "settled"]]


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda m: sc.simulate(m, 9, method="euler", step=0.1), "unstable"),
        (sc.sweep, "change with time"),
        (sc.equilibria, "change with time"),
        (lambda m: sc.simulate(sc.AgentModel(PEOPLE, m.coupling, Ramp(1, -1, 1)), 1), "negative"),
        (lambda m: PiecewiseLinear([0, 2, 1], [1, 2, 3]), "out of order"),
        (lambda m: Pulse(1, 2, duration=0), "duration"),
    ],
)
def test_mistakes(act, message):
    with pytest.raises(ValueError, match=message):
        act(sc.AgentModel(PEOPLE, sc.GlobalCoupling(Pulse(1, 50, 0.01, start=7))))


def test_by_config(cli, tmp_path):
    keys = "population=two_community N=8 t_end=3 K=ramp(0,3,2) mu=pulse(0.2,1,pi/4,start=1)"
    run = cli(keys, "conviction_factor=piecewise_linear([0,4],[1,0.2])", figures=True)
    assert run.data["K_in_time"].values[[0, 100, -1]] == pytest.approx([0, 2.25, 3])
    assert "K" not in run.summary
    r = cli(keys).summary["r"]
    assert cli(keys, "coupling=block", "engine=fused").summary["r"] == pytest.approx(r, rel=1e-6)
    (tmp_path / "my_wave.py").write_text(
        "import torch\nclass Line(torch.nn.Module):\n    breaks = [2]\n"
        "    def forward(self, t):\n        return 1.5 * t.clamp(max=2)\n"
    )
    assert cli(keys, "K={_target_:my_wave.Line}").summary["r"] == pytest.approx(r, rel=1e-6)
    assert len(sc.open_results(cli("-m N=4 t_end=1 K=ramp(0,1,1),pulse(0,1,1)").folder)["r"]) == 2
    for command, words in [
        ("K=ramp(1,2)", "first, last"),
        ("K=pluse(1,2,3)", "'pulse'"),
        ("experiment=sweep K=ramp(0,1,1)", "only experiment=simulate"),
        ("mu=ramp(0,1,1)", "no effect"),
    ]:
        assert words in cli(command, code=1).err
