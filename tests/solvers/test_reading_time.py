"""A `forward` that reads t is a schedule, however and whenever it reads it."""

import copy
import math
import warnings

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.errors import ResultWarning

PHI = np.array([1, -1, 3, -3]) * math.pi / 4
CLUSTERS = sc.Population(1, PHI)
TILTED = sc.Population(1, PHI + [0, 0, 0, 0.5])


def by_scipy(field, edges, phi=PHI):
    """r at the last edge, where `field(t, z)` is the social field."""
    theta = phi
    for start, end in zip(edges, edges[1:], strict=False):

        def velocity(t, theta, inside=(start + 1e-12, end - 1e-12)):
            H = np.exp(1j * phi) + field(np.clip(t, *inside), np.exp(1j * theta).mean())
            return (H * np.exp(-1j * theta)).imag

        theta = solve_ivp(velocity, (start, end), theta, rtol=1e-11, atol=1e-11).y[:, -1]
    return abs(np.exp(1j * theta).mean())


def heard(coupling, phasors, population):
    return (coupling.K * population.mean(phasors))[..., None]


class Shock(sc.Coupling):
    def forward(self, t, phasors, population):
        return heard(self, phasors, population) + (20j if 20 < t < 20.1 else 0)


class Fading(sc.Coupling):
    def forward(self, t, phasors, population):
        return heard(self, phasors, population) * (t < 5)

    def block_matrix(self, population):
        return self.K[..., None, None]


SHOCKED = by_scipy(lambda t, z: 1.8 * z + 20j * (20 < t < 20.1), [0, 20, 20.1, 40])


@pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")
@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
@pytest.mark.parametrize("options", [{}, {"method": "scipy_solver"}, {"method": "rk4", "step": 0.07}])
def test_listed_breaks_are_honoured(kind, options):
    run = sc.simulate(kind(CLUSTERS, Shock(1.8, breaks=[20, 20.1])), 40, times=[40], **options)
    assert run.r.item() == pytest.approx(SHOCKED, abs=1e-6)
    assert run.r.item() == pytest.approx(0.8596, abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "scipy_solver"])
def test_without_breaks_the_run_warns_and_takes_short_steps(method):
    with pytest.warns(ResultWarning, match="Shock, whose forward reads t, does not list its breaks"):
        run = sc.simulate(sc.AgentModel(CLUSTERS, Shock(1.8)), 40, times=[40], method=method)
    assert run.r.item() == pytest.approx(SHOCKED, abs=1e-5)


def test_a_block_matrix_is_not_trusted_beside_it():
    coupling = Fading(3)
    coupling.breaks = [5]
    run = sc.simulate(sc.AgentModel(TILTED, coupling), 20, times=[20])
    assert run.r.item() == pytest.approx(
        by_scipy(lambda t, z: 3 * z * (t < 5), [0, 5, 20], TILTED.phi.numpy())
    )
    with pytest.warns(ResultWarning, match="breaks"):
        assert sc.simulate(sc.AgentModel(TILTED, Fading(3)), 6, times=[6]).engine == "batched"


@pytest.mark.parametrize(
    "steady", [sc.sweep, sc.equilibria, sc.intervene, lambda model: sc.continuation(model, K=(0, 1))]
)
@pytest.mark.parametrize("coupling", [Shock(1.8), Fading(3), sc.GlobalCoupling(1) + Shock(1, breaks=[20])])
def test_steady_states_refuse_it(steady, coupling):
    with pytest.raises(ValueError, match="does not change with time"):
        steady(sc.AgentModel(CLUSTERS, coupling))


def using(use):
    class Using(sc.Coupling):
        def forward(self, t, phasors, population):
            use(t)
            return heard(self, phasors, population)

    return sc.AgentModel(TILTED, Using(1))


@pytest.mark.parametrize(
    "use",
    [
        *(float, int, bool, math.sin, np.sin, np.asarray, copy.deepcopy, torch.sin),
        lambda t: t.item(),
        lambda t: t.tolist(),
        lambda t: t.numpy(),
        lambda t: torch.as_tensor(t, dtype=torch.float32),
        lambda t: torch.tensor([t]),
        lambda t: torch.tensor(t),
        lambda t: torch.zeros(1).new_tensor(t),
        lambda t: torch.full((2,), t),
        lambda t: torch.stack([t]),
        lambda t: torch.zeros(2).fill_(t),
        lambda t: np.interp(t, [0, 1], [0, 1]),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_every_way_of_reading_is_seen(use):
    with pytest.raises(ValueError, match="Using, whose forward reads t"):
        sc.sweep(using(use))


@pytest.mark.parametrize("use", [id, repr, torch.ones_like, lambda t: (t.dtype, t.device, t.new_zeros(3))])
def test_its_dtype_and_device_are_not_its_value(use):
    assert sc.sweep(using(use), t_end=200).status == "settled"


class Ambush(sc.Coupling):
    """It asks the time only while r is in a narrow window."""

    def forward(self, t, phasors, population):
        z = population.mean(phasors)
        return heard(self, phasors, population) * (0.5 if 0.5 < abs(z) < 0.6 and t > 1 else 1)


def test_a_reading_in_some_states_only_is_seen_during_the_run():
    model = sc.AgentModel(TILTED, Ambush(3))
    with pytest.warns(ResultWarning, match="Ambush, whose forward reads t"):
        sc.simulate(model, 5, times=[5], method="euler", step=0.02)
    with pytest.raises(ValueError, match="Ambush, whose forward reads t"):
        sc.sweep(model)


def test_a_model_may_read_it_too_and_passing_it_on_is_not_reading():
    class Frozen(sc.AgentModel):
        def forward(self, t, theta):
            return super().forward(t, theta) * (t < 2)

    class Halved(sc.AgentModel):
        def forward(self, t, theta):
            return super().forward(t, theta) / 2

    model = Frozen(TILTED, sc.GlobalCoupling(3))
    with pytest.raises(ValueError, match="Frozen, whose forward reads t"):
        sc.sweep(model)
    model.breaks = [2]
    with warnings.catch_warnings(action="error"):
        expected = by_scipy(lambda t, z: 3 * z, [0, 2], TILTED.phi.numpy())
        assert sc.simulate(model, 2.5, times=[2.5], rtol=1e-10).r.item() == pytest.approx(expected, abs=1e-7)
        assert sc.sweep(Halved(TILTED, sc.GlobalCoupling(3))).status == "settled"
        ramp = sc.schedule.Ramp(1, 2, 1)
        sc.simulate(Halved(TILTED, sc.GlobalCoupling(ramp) + Shock(1, breaks=[20]), ramp), 1, times=[1])


def test_a_hook_that_reads_it_is_seen():
    coupling = sc.GlobalCoupling(1)
    coupling.register_forward_hook(lambda module, arguments, field: field * (arguments[0] < 1e5))
    with pytest.raises(ValueError, match="reads t"):
        sc.sweep(sc.AgentModel(TILTED, coupling))


def test_a_fit_passes_the_warning_on():
    seen = {"t": [0.1, 0.2, 0.3], "r": [0.14, 0.15, 0.16]}
    with pytest.warns(ResultWarning):
        model = sc.AgentModel(TILTED, Fading(1))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("sctorch.solvers.problem.BLIND_STEPS", 2)  # keeps the search short
            fit = sc.fit(model, seen, starts=1, steps=1)
    assert any("does not list its breaks" in note for note in fit.notes)


def test_breaks_must_be_times():
    with pytest.raises(ValueError, match="breaks='soon' is not allowed"):
        sc.simulate(sc.AgentModel(TILTED, Shock(1, breaks="soon")), 1)


def test_a_block_matrix_is_not_trusted_if_t_is_read_in_a_narrow_range_of_r():
    class Gate(sc.Coupling):
        def forward(self, t, phasors, population):
            z = population.mean(phasors)
            is_shut = 0.8 < z.abs().max() < 0.9 and t > 5
            return (0 if is_shut else 1) * (self.K * z)[..., None]

        def block_matrix(self, population):
            return self.K[..., None, None]

    model = sc.AgentModel(sc.Population(1, [0.3, 1, 2, 3.5]), Gate(1.4))
    with pytest.warns(ResultWarning, match="reads t"):
        run = sc.simulate(model, t_end=10, method="rk4", step=0.05)
    assert run.r[-1].item() == pytest.approx(0.7945, abs=1e-4)  # 0.8675 without the gate
    with pytest.raises(ValueError, match="reads t"):
        sc.sweep(model)
