"""What every implementation of `Equations` must do, on seeded random couplings."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import sctorch as sc
from sctorch.steady.block.channels import Channels
from sctorch.steady.choice import whole_state
from sctorch.steady.continuation.curves import Points
from sctorch.steady.continuation.events import find_events
from sctorch.steady.full.dense import Dense
from sctorch.steady.full.flow import Flow
from sctorch.steady.full.linear_flow import LinearFlow
from sctorch.steady.full.matrix_free import MatrixFree
from sctorch.steady.full.noisy_flow import Concentrations, LinearNoisyFlow, NoisyFlow
from sctorch.steady.full.noisy_state import NoisyDense, NoisyMatrixFree
from sctorch.steady.interpolant import Interpolant
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.newton import relax
from sctorch.steady.variation import Variation

N = 60


def models(seed, with_network, n_agents=N, is_noisy=False):
    """Everything that can change with the number does, and none of it linearly."""
    rng = np.random.default_rng(seed)
    rho, phi, weight = rng.uniform([[0.5], [0], [0.5]], [[2], [7], [1]], (3, n_agents))
    matrix = rng.random((2, 2))
    U, V = rng.normal(size=(2, n_agents, 2))
    adjacency = rng.random((n_agents, n_agents)) < 6 / n_agents

    def model_at(x):
        population = sc.Population(
            rho + x**2 / 3, phi * (1 + x / 9), weight + x * rho, np.arange(n_agents) % 2
        )
        coupling = sc.BlockCoupling(matrix * np.exp(-0.3j * x)) + sc.LowRankCoupling(U, V, K=np.sin(x) / 2)
        if with_network:
            coupling = coupling + sc.NetworkCoupling(adjacency, K=x**2 / 3)
        if is_noisy:
            return sc.FokkerPlanck(population, coupling, temperature=0.4 + x**2)
        return sc.AgentModel(population, coupling)

    return model_at


def channels(variation):
    return Channels(variation, LinearTerms.of(variation))


def by_autograd(variation):
    return MatrixFree(Flow(variation), None, False)


def by_edges(variation):
    return MatrixFree(LinearFlow(variation, LinearTerms.of(variation)), None, False)


def dense_by_edges(variation):
    return Dense(LinearFlow(variation, LinearTerms.of(variation)), None, False)


def dense(variation):
    equations = whole_state(variation, None, "continuation", "x")
    assert isinstance(equations, Dense)
    return equations


@pytest.mark.parametrize("make", [channels, dense, dense_by_edges, by_autograd, by_edges])
@settings(max_examples=2)
@given(seed=st.integers(0, 9999))
def test_a_solved_point_is_at_rest_with_the_models_own_rate_and_tangent(make, seed):
    model_at = models(seed, with_network=make is not channels)
    check_a_solved_point(make(Variation.over(model_at, "x", 0.0, 1.0)), model_at(0.6))


@pytest.mark.parametrize(
    ("kind", "is_linear"),
    [(Channels, True), *product([NoisyDense, NoisyMatrixFree], [True, False])],
)
def test_so_is_one_with_noise(kind, is_linear):
    model_at = models(0, with_network=kind is not Channels, n_agents=7, is_noisy=True)
    variation = Variation.over(model_at, "x", 0.0, 1.0)
    terms = LinearTerms.of(variation)
    if kind is Channels:
        equations = Channels(variation, terms)
    else:
        variation = replace(variation, model=Concentrations.of(variation.model))
        equations = kind(LinearNoisyFlow(variation, terms) if is_linear else NoisyFlow(variation), None)
    check_a_solved_point(equations, model_at(0.6))


def check_a_solved_point(equations, model):
    """At x = 0.6."""
    family = np.zeros(3, int)
    nudge = 1e-4
    y = equations.unmoved(family)
    y[:, -1] = (0.6 + nudge * np.array([0, -1, 1])) / equations.unit
    y, linear, converged = relax(equations, y, family)
    assert converged.all()

    state = equations.state(model, y[0], 0)
    assert model(0, state).abs().max() < 1e-11
    assert equations.order(y[0], 0) == pytest.approx(model.order_parameter(state).item(), abs=1e-12)
    jacobian = torch.autograd.functional.jacobian(lambda x: model(0, x), state, vectorize=model.has_modes())
    rates = np.linalg.eigvals(jacobian.reshape(state.numel(), -1))
    assert equations.growth_rate(model, y[0], 0) == pytest.approx(rates.real.max(), abs=1e-7)

    along_s = np.eye(y.shape[1])[-1:]
    (tangent,) = equations.solve_across(linear.jacobian[:1], along_s, along_s)
    assert tangent == pytest.approx((y[2] - y[1]) / (y[2, -1] - y[1, -1]), abs=1e-5)


def test_a_step_that_lands_exactly_on_a_branch_point_still_places_it():
    camps = sc.Population(1, [0, np.pi])
    equations = dense(Variation.over(lambda K: sc.AgentModel(camps, sc.GlobalCoupling(K)), "K", 0.0, 2.0))
    family = np.zeros(2, int)
    y = equations.unmoved(family)
    y[:, -1] = np.array([1, 1.001]) / equations.unit
    points = Points.at(equations, y, family, family, np.eye(3)[[2, 2]], equations.linearise(y, family))
    assert find_events(equations, points).y[:, -1] * equations.unit == pytest.approx([1], abs=1e-9)


def test_a_series_is_exact_to_rounding_or_is_not_made():
    series = Interpolant.fit(lambda x: np.exp([3j * x]), 1, 3)
    x = np.linspace(1, 3, 7)
    assert series(x)[:, 0] == pytest.approx(np.exp(3j * x), abs=1e-12)
    assert series.slope(x)[:, 0] == pytest.approx(3j * np.exp(3j * x), abs=1e-10)
    assert Interpolant.fit(lambda x: np.abs([x - 2.2]), 1, 3) is None
