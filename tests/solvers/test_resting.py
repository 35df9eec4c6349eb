import math

import numpy as np
import pytest

import sctorch as sc
from sctorch.errors import ResultWarning


def camps(n):
    return sc.Population.sample(sc.orientation.Quadrimodal(0), sc.conviction.TwoPoint(2), n)


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
@pytest.mark.parametrize("engine", ["fused", "torchdiffeq"])
@pytest.mark.parametrize("n", [6, 600])
def test_rest_on_an_unstable_state_says_so(kind, engine, n):
    model = kind(camps(n), sc.GlobalCoupling([-2, 0.999, 1.001, 1.3]))
    with pytest.warns(ResultWarning, match="2 of 4 runs came to rest on an unstable state.*kick"):
        run = sc.simulate(model, 1, engine=engine)
    assert run.status.tolist() == ["settled", "settled", "unstable", "unstable"]


@pytest.mark.parametrize("engine", ["fused", "torchdiffeq"])
def test_communities_turn_unstable_at_their_critical_coupling(engine, communities):
    coupling = sc.TwoCommunityCoupling(2.532741965 * np.array([0.999, 1.001]), 0.5)
    with pytest.warns(ResultWarning, match="unstable"):
        steady = sc.sweep(sc.AgentModel(communities(), coupling), kick=0, engine=engine)
    assert steady.status.tolist() == ["settled", "unstable"]


def test_a_growing_oscillation_is_unstable():
    """With B = [[1, 3], [-3, 1]] and two camps in each group, the rates are K(1 ± 3i)/2 − 1."""
    population = sc.Population(1, [0, math.pi, 0, math.pi], group=[0, 0, 1, 1])
    with pytest.warns(ResultWarning, match="unstable"):
        run = sc.simulate(sc.AgentModel(population, sc.BlockCoupling([[1, 3], [-3, 1]], K=[1.9, 2.1])), 1)
    assert run.status.tolist() == ["settled", "unstable"]


def test_an_agent_that_points_against_its_field_is_unstable():
    with pytest.warns(ResultWarning, match="unstable"):
        run = sc.simulate(
            sc.AgentModel(sc.Population(1, [0, 0]), sc.GlobalCoupling(0.1)), 1, initial=[0, math.pi]
        )
    assert run.status == "unstable"


def test_a_faint_kick_in_float32_is_not_taken_for_rest():
    population = sc.Population.sample(sc.orientation.Quadrimodal(0), sc.conviction.Constant(1), 2000)
    steady = sc.sweep(sc.AgentModel(population, sc.GlobalCoupling([0.99, 1.05])).float(), t_end=1000)
    assert steady.r.tolist() == pytest.approx([0, math.sqrt(1 - 1.05**-2)], abs=1e-4)
