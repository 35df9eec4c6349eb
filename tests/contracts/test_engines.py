"""What every engine must do. A new one is held to it as soon as it has a name."""

import math

import networkx as nx
import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.errors import ResultWarning
from sctorch.solvers import engines

# The hierarchy engine runs one model only. tests/solvers/test_hierarchy.py holds it to the same.
pytestmark = pytest.mark.parametrize("engine", [name for name in engines.NAMES if name != "hierarchy"])

RHO = np.array([1, 0.5, 2, 1.2, 0.8])
PHI = np.array([0.3, 1, 2.5, -2, -0.7])
PEOPLE = sc.Population(RHO, PHI, group=list("aabbb"))
CAMPS = sc.Population(1, [0, math.pi])
KINDS = [sc.AgentModel, sc.OttAntonsen]


def by_scipy(matrix, times):
    def velocity(t, theta):
        return RHO * np.sin(PHI - theta) + (matrix * np.sin(theta - theta[:, None])).sum(1)

    theta = solve_ivp(velocity, (0, times[-1]), PHI, "DOP853", times, rtol=1e-12, atol=1e-12).y
    return np.exp(1j * theta).mean(0)


@pytest.mark.parametrize("kind", KINDS)
def test_it_agrees_with_scipy_at_the_times_asked_for(engine, kind):
    times = [0, 0.37, 1, 4]
    cycle = nx.cycle_graph(5)
    cases = [
        (sc.GlobalCoupling(2), np.full((5, 5), 2 / 5)),
        (sc.NetworkCoupling(cycle, 2), nx.to_numpy_array(cycle)),
    ]
    for coupling, matrix in cases:
        run = sc.simulate(kind(PEOPLE, coupling), 4, times=times, engine=engine)
        assert run.engine == engine
        assert np.allclose(run.z, by_scipy(matrix, times), rtol=0, atol=1e-7)


@pytest.mark.parametrize("method, order", [("euler", 1), ("mobius", 2), ("rk4", 4)])
def test_a_fixed_step_converges_at_its_order(engine, method, order):
    exact = by_scipy(np.full((5, 5), 2 / 5), [2])[0]
    model = sc.AgentModel(PEOPLE, sc.GlobalCoupling(2))
    coarse, fine = (
        abs(sc.simulate(model, 2, times=[2], method=method, step=step, engine=engine).z.item() - exact)
        for step in (0.05, 0.025)
    )
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("kind", KINDS)
def test_each_member_gets_its_own_status(engine, kind):
    model = kind(CAMPS, sc.GlobalCoupling([0.5, 1.0, 2.0]))
    with pytest.warns(ResultWarning, match="1 of 3 runs had not settled"):
        steady = sc.sweep(model, t_end=100, kick=0.1, engine=engine)
    assert steady.status.tolist() == ["settled", "unsettled", "settled"]
    assert steady.r[[0, 2]].tolist() == pytest.approx([0, math.sqrt(3) / 2], abs=1e-9)
    with pytest.warns(ResultWarning, match="unstable"):
        assert sc.simulate(model, 1, engine=engine).status[2] == "unstable"


def test_it_leaves_the_start_alone_and_keeps_the_states_that_it_reports(engine):
    model = sc.AgentModel(PEOPLE, sc.TwoCommunityCoupling([1, 3], 0.5))
    start = model.initial_state()
    record = {"first": lambda t, state: state[..., 0]}
    run = sc.simulate(model, 2, initial=start, keep_states=True, record=record, engine=engine)
    assert torch.equal(start, model.initial_state()) and torch.equal(run.states[0], start)
    torch.testing.assert_close(model.order_parameter(run.states), run.z)
    torch.testing.assert_close(run.states[-1], run.state)
    assert torch.equal(run.records["first"], run.states[..., 0])


def test_it_runs_a_users_parts_rightly_or_says_why_not(engine, own):
    models = [
        own.Inertial(PEOPLE, sc.GlobalCoupling(2), mass=0.5),
        sc.AgentModel(PEOPLE, own.Cubic(1, K3=2)),
        sc.AgentModel(PEOPLE, sc.GlobalCoupling(own.Fatigue(rate=1))),
        sc.AgentModel(PEOPLE, sc.AdaptiveCoupling(sc.GlobalCoupling(2), homophily=0.6, rate=0.5)),
        sc.AgentModel(PEOPLE, sc.GlobalCoupling(sc.schedule.Ramp(0, 2, 1))),
    ]
    for model in models:
        reference = sc.simulate(model, 2, method="dopri8", engine="torchdiffeq")
        try:
            run = sc.simulate(model, 2, engine=engine)
        except ValueError as refusal:
            assert f"engine={engine!r} cannot run this: " in str(refusal)
        else:
            torch.testing.assert_close(run.z, reference.z, rtol=0, atol=1e-5)
