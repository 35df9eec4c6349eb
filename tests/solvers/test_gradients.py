"""Gradients against central differences, for each kind of parameter."""

import numpy as np
import pytest
import torch
from torch import nn

import sctorch as sc

Q, P = sc.orientation, sc.conviction
RNG = np.random.default_rng(0)
RHO, PHI, GROUP = RNG.uniform(0.5, 1.5, 6), RNG.uniform(0, 4, 6), np.arange(6) % 2
PEOPLE, TWO = sc.Population(RHO, PHI, group=GROUP), sc.TwoCommunityCoupling(1.5, 0.4)

CASES = {
    "K": (1.5, lambda x: (PEOPLE, sc.GlobalCoupling(x))),
    "mu": (0.4, lambda x: (PEOPLE, sc.TwoCommunityCoupling([1, 2], x))),
    "matrix": (RNG.random((2, 2)), lambda x: (PEOPLE, sc.BlockCoupling(x, 2))),
    "edges": (RNG.random((6, 6)), lambda x: (PEOPLE, sc.NetworkCoupling(x, 2, "degree"))),
    "rho": (RHO, lambda x: (sc.Population(x, PHI, group=GROUP), TWO)),
    "phi": (PHI, lambda x: (sc.Population(RHO, x, group=GROUP), TWO)),
    "weight": (RHO, lambda x: (sc.Population(RHO, PHI, x, GROUP), TWO)),
    "sampled": (
        0.3,
        lambda x: (sc.Population.sample(Q.WrappedCauchy(x), P.LogNormal(1, x), 7), sc.GlobalCoupling(1)),
    ),
    "shares": (
        [0.6, 0.4],
        lambda x: (sc.Population.quadrature(Q.Clusters([0, 2], x), P.TwoPoint(2)), sc.GlobalCoupling(1)),
    ),
}


def check(outcome, value):
    """Along one random direction, for a leaf and for a tensor made from one."""
    x = nn.Parameter(torch.tensor(value, dtype=torch.float64))
    direction = torch.from_numpy(np.random.default_rng(1).normal(size=x.shape))
    given = x if x.ndim else x * 1
    (gradient,) = torch.autograd.grad(outcome(given, True), given)
    ahead, behind = (outcome(x.detach() + shift * direction, False) for shift in (1e-4, -1e-4))
    assert (gradient * direction).sum().item() == pytest.approx((ahead - behind).item() / 2e-4, rel=1e-6)


def blend(result):
    return (result.r + result.z_groups.imag[..., 0]).sum()


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
def test_through_a_run_and_of_a_steady_state(name, kind):
    value, parts = CASES[name]
    check(
        lambda x, grad: blend(
            sc.simulate(kind(*parts(x)), 4, times=[0, 1.3, 4], rtol=1e-11, atol=1e-11, grad=grad)
        ),
        value,
    )
    check(lambda x, grad: blend(sc.sweep(kind(*parts(x)), grad=grad)), value)


@pytest.mark.parametrize(("t_end", "expected"), [(20, 0.149033), (200, None)])
def test_long_runs_where_the_adjoint_fails(t_end, expected):
    tilted = Q.Mixture([Q.Quadrimodal(np.pi / 6), Q.Clusters([np.pi / 4])], [0.96, 0.04])
    population = sc.Population.quadrature(tilted, P.Constant(1))

    def r(K, grad):
        return sc.simulate(
            sc.AgentModel(population, sc.GlobalCoupling(K)), t_end, times=[t_end], grad=grad
        ).r[-1]

    if expected is None:
        return check(r, 2.0)
    K = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.grad(r(K, True), K)[0].item() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"rtol": 1e-11, "atol": 1e-11}, {"method": "euler", "step": 0.05}, {"method": "mobius", "step": 0.1}],
)
def test_schedules_starts_and_tensors_that_the_model_does_not_hold(options):
    def outcome(x, grad):
        def factor(t):
            return 1 + x[0] * t / 9

        factor.breaks = ()
        model = sc.AgentModel(PEOPLE, sc.GlobalCoupling(sc.schedule.Pulse(1, x[1], 1, start=0.52)), factor)
        run = sc.simulate(
            model, 3.01, times=[0.77, 3.01], initial=x[2:], kick=0.1, keep_states=True, grad=grad, **options
        )
        return blend(run) + run.states[0].sin().sum() + run.state.cos().sum()

    check(outcome, np.r_[0.5, 3, PHI + 0.3])


def test_every_equilibrium_has_a_gradient_even_an_unstable_one(communities):
    def r(K, grad):
        states = sc.equilibria(sc.AgentModel(communities(), sc.TwoCommunityCoupling(K, 0.5)), grad=grad)
        return sum(state.r for state in states if state.r > 0.1)

    check(r, 3.0)


def test_a_longer_run_does_not_hold_a_larger_graph():
    def most_held(t_end):
        alive = [0, 0]

        class Held:
            def __init__(self, tensor):
                self.tensor, alive[0] = tensor.detach(), alive[0] + 1
                alive[1] = max(alive)

            def __del__(self):
                alive[0] -= 1

        model = sc.AgentModel(PEOPLE, sc.GlobalCoupling(nn.Parameter(torch.tensor(1.0).double())))
        with torch.autograd.graph.saved_tensors_hooks(Held, lambda held: held.tensor):
            sc.simulate(model, t_end, times=[t_end], method="euler", step=0.1, grad=True).r[-1].backward()
        return alive[1]

    assert 0 < most_held(100) < 2 * most_held(10)


@pytest.mark.parametrize(
    ("parts", "name"),
    [
        (
            lambda x: (sc.Population.sample(Q.Clusters([0, 2], x), P.Constant(1), 8), sc.GlobalCoupling(1)),
            "weights",
        ),
        (
            lambda x: (
                sc.Population.sample(Q.Clusters([0, 2], 2 * x), P.Constant(1), 8),
                sc.GlobalCoupling(1),
            ),
            "weights",
        ),
        (lambda x: (PEOPLE, sc.GlobalCoupling(sc.schedule.Pulse(1, 2, x))), "duration"),
    ],
)
def test_a_parameter_that_can_get_no_gradient_is_an_error(parts, name):
    model = sc.AgentModel(*parts(nn.Parameter(torch.tensor([0.6, 0.4], dtype=torch.float64))))
    with pytest.raises(ValueError, match=f"{name} cannot get a gradient"):
        sc.simulate(model, 1, grad=True)


def test_a_state_that_is_not_steady_or_is_neutral_has_no_gradient():
    K = nn.Parameter(torch.tensor(1.0, dtype=torch.float64))
    with pytest.raises(ValueError, match="no steady state"), pytest.warns(UserWarning):
        sc.sweep(sc.AgentModel(PEOPLE, sc.GlobalCoupling(K)), t_end=1, grad=True)
    with pytest.raises(ValueError, match="neutral"):
        sc.sweep(sc.AgentModel(sc.Population(1, [0, np.pi]), sc.GlobalCoupling(K)), kick=0, grad=True)
