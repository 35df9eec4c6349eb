"""Steady states on the sphere under networks and users' couplings, against a plain Jacobian."""

import math

import numpy as np
import pytest
import torch
from scipy.linalg import block_diag, null_space

import sctorch as sc
from sctorch.steady.choice import equations_over
from sctorch.steady.newton import relax


class Matrix(sc.Coupling):
    def __init__(self, matrix, K):
        super().__init__(K)
        self.register_buffer("matrix", torch.as_tensor(matrix))

    def forward(self, t, phasors, population):
        return self.K[..., None] * (phasors @ self.matrix.T)


def plain_rate(u, H, strength):
    """That of du_n = P_n Σ_m C_nm du_m − (H_n·u_n) du_n, within the planes that are tangent to the sphere."""
    topics = u.shape[1]
    jacobian = np.kron(strength - np.diag((H * u).sum(-1)), np.eye(topics))
    basis = block_diag(*(null_space(each[None]) for each in u))
    return np.linalg.eigvals(basis.T @ jacobian @ basis).real.max()


@pytest.mark.parametrize(
    ("kind", "is_network", "n_agents", "topics"),
    [
        (sc.SphereModel, True, 6, 5),
        (sc.SphereOttAntonsen, True, 45, 3),  # too many for matrices
        (sc.SphereOttAntonsen, False, 6, 3),
        (sc.SphereModel, False, 45, 3),
    ],
)
def test_a_solved_point_rests_with_the_rate_and_the_tangent_of_the_sphere(kind, is_network, n_agents, topics):
    rng = np.random.default_rng(n_agents)
    anchors = 0.5 + rng.normal(size=(n_agents, topics))
    population = sc.Population.from_vectors(anchors, group=np.arange(n_agents) % 2)
    edges = rng.random((n_agents, n_agents)) * (rng.random((n_agents, n_agents)) < 4 / n_agents)

    def model_at(K):
        return kind(population, sc.NetworkCoupling(edges, K, "none") if is_network else Matrix(edges, K))

    equations = equations_over(model_at, "K", 0.0, 1.0)
    family = np.zeros(2, int)
    y = equations.unmoved(family)
    y[:, -1] = np.array([0.4, 0.4 + 1e-6]) / equations.unit
    y, linear, converged = relax(equations, y, family)
    assert converged.all()

    u = equations.state(model_at(0.4), y[0], 0).numpy()
    H = anchors + 0.4 * edges @ u
    assert u == pytest.approx(H / np.linalg.norm(H, axis=-1, keepdims=True), abs=1e-10)
    assert equations.order(y[0], 0) == pytest.approx(u.mean(0))
    assert equations.group_orders(y, 0)[0, 1] == pytest.approx(u[1::2].mean(0))
    assert equations.growth_rate(model_at(0.4), y[0], 0) == pytest.approx(plain_rate(u, H, 0.4 * edges))

    along_s = np.eye(y.shape[1])[-1:]
    (tangent,) = equations.solve_across(linear.jacobian[:1], along_s, along_s)
    assert tangent == pytest.approx((y[1] - y[0]) / (y[1, -1] - y[0, -1]), abs=1e-4)


def test_two_camps_on_three_topics_have_one_onset_and_one_branch_for_their_ring():
    camps = sc.Population.from_vectors([[1, 0, 0], [-1, 0, 0]])
    diagram = sc.continuation(sc.SphereModel(camps, sc.NetworkCoupling([[0, 1], [1, 0]])), K=(0.2, 1))
    assert [point.K for point in diagram.branch_points if point.borders_stable] == pytest.approx([0.5])
    (consensus,) = [state for state in diagram.at(0.8) if state.stable]
    assert consensus.r == pytest.approx(math.sqrt(1 - 1 / 1.6**2))
    assert consensus.energy == pytest.approx(-1 / 1.6 - 0.4 * (1 - 2 / 1.6**2))
