"""Rows of a phase diagram whose branches cannot be followed."""

import math

import numpy as np
import pytest

import sctorch as sc
from sctorch.steady import phases

pytestmark = pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")


def by_equilibria(model):
    consensus = {bool(state.r > 1e-6) for state in sc.equilibria(model) if state.stable}
    return "bistable" if len(consensus) == 2 else "consensus" if True in consensus else "polarized"


def test_a_hierarchy_whose_communities_become_alike_is_resolved():
    population = sc.Population(1, np.arange(8) * math.pi / 4, group=np.arange(8))
    level = np.array([[(i ^ j).bit_length() for j in range(8)] for i in range(8)])

    def model_at(K, mu):
        return sc.AgentModel(population, sc.BlockCoupling(mu**level, K))

    K = np.linspace(0, 12, 13)
    data = phases.phase_map(model_at, K, "mu", np.array([0.5, 1]), None)
    assert data["phase"].sel(mu=1).values.tolist() == [by_equilibria(model_at(value, 1.0)) for value in K]
    own = data.isel(span=data["span_mu"] == 1)
    assert own["span_phase"].values.tolist() == ["polarized", "bistable", "consensus"]
    assert own["span_to"][1] == pytest.approx(2)


def test_a_lost_row_is_searched_point_by_point(monkeypatch, communities):
    def phase_map():
        def model_at(K, mu):
            return sc.AgentModel(communities(), sc.TwoCommunityCoupling(K, mu))

        return phases.phase_map(model_at, np.array([0, 2, 2.4, 3]), "mu", np.array([0.5]), None)

    no_branches = phases.stable_stretches
    monkeypatch.setattr(phases, "stable_stretches", lambda points: no_branches(points[:2]))
    monkeypatch.setattr(phases, "_lost_rows", lambda branch_set: np.ones(1, bool))
    data = phase_map()
    assert data["phase"].values.ravel().tolist() == ["polarized", "polarized", "bistable", "consensus"]
    assert data["n_stable"].values.ravel().tolist() == [1, 1, 3, 4]
    assert data["span_to"].values == pytest.approx([2.2, 2.7, 3])
    monkeypatch.setattr(phases, "MOST_SEARCHES", 3)
    assert phase_map()["phase"].values[-1] == "unresolved"
