"""The three methods that follow a slow ramp, against each other."""

import math

import numpy as np
import pytest

import sctorch as sc
from sctorch.steady.block.system import anchors_of
from sctorch.steady.quasistatic import LEAST_JUMP, group_ramp, ramp

pytestmark = pytest.mark.filterwarnings("ignore:Unstable branches end")


def diagram_of(population):
    return sc.continuation(sc.AgentModel(population, sc.GlobalCoupling(1)), K=(0, 3))


def compiled_ramp(population, stops):
    return ramp(anchors_of(population), population.weight.numpy(), stops)


@pytest.mark.parametrize("weight", [[1, 1, 1, 1], [1.02, 1, 0.99, 1]], ids=["balanced", "leaning"])
def test_they_take_one_path(weight):
    population = sc.Population(1, np.array([1, -1, 3, -3]) * math.pi / 4, weight)
    K = np.linspace(0, 3, 8)
    z, leaps = compiled_ramp(population, np.concatenate([K, K[::-1]]))

    up, down = group_ramp(population, K, mu=np.ones(1))[..., 0]
    assert abs(z) == pytest.approx(np.concatenate([up, down[::-1]]), abs=1e-9)
    jump_up, jump_down = filter(None, leaps)
    assert diagram_of(population).hysteresis == pytest.approx((jump_down.K, jump_up.K), abs=1e-6)


def test_traced_branches_show_a_jump_that_the_compiled_ramp_takes_for_gradual(communities):
    population = communities(0.4637)  # just past the tricritical point
    before, after = diagram_of(population).jump
    assert abs(after - before) < LEAST_JUMP
    assert compiled_ramp(population, np.array([3]))[1] == [None]
