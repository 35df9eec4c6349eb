"""That identical agents share their ties must not show in a result, and what it costs must be said."""

import math

import networkx as nx
import numpy as np
import pytest
import torch

import sctorch as sc
from sctorch.errors import InputError, ResultWarning

SIDES = np.tile([0, 1], 20)
CAMPS = sc.Population(1, math.pi * SIDES)


def adaptive(K, homophily=0.0, rate=1.0):
    return sc.AdaptiveCoupling(sc.GlobalCoupling(K), homophily, rate)


def clusters(n, seed):
    return sc.Population.sample(sc.orientation.Quadrimodal(0.0), sc.conviction.Constant(1), n, seed=seed)


@pytest.mark.parametrize("topics", [2, 3])
@pytest.mark.parametrize("solver", [sc.simulate, sc.sweep])
def test_without_homophily_a_kick_moves_the_mean_as_it_does_with_fixed_ties(topics, solver, recwarn):
    weight = np.random.default_rng(0).random((2, 1, 1, 40))
    weight[1, ..., SIDES == 1] = 0
    people = sc.Population.from_vectors(np.eye(topics)[0] * (1 - 2 * SIDES[:, None]), weight)
    options = {"direction": "up"} if solver is sc.sweep else {}
    fixed, tied = (
        solver(sc.SphereModel(people, coupling), t_end=0.5, kick=1e-4, seed=[[3], [4]], **options)
        for coupling in (sc.GlobalCoupling([1.2, 1.5]), adaptive([1.2, 1.5]))
    )
    assert fixed.mean[..., 1].abs().max() > 1e-5
    torch.testing.assert_close(tied.mean_groups, fixed.mean_groups, rtol=0, atol=5e-8)  # the kick squared


def test_a_batch_of_samples_gives_what_each_gives_alone_and_says_why_it_is_slow():
    def last_r(seed):
        model = sc.AgentModel(clusters(120, seed), adaptive(2.2, 0.6, 0.13))
        return sc.simulate(model, 4, times=[4], kick=1e-4, seed=seed).r[0]

    seeds = list(range(10))
    with pytest.warns(ResultWarning, match="at most 2 distinct .* different order.* one seed at a time"):
        together = last_r(seeds)
    np.testing.assert_allclose(together[:3], [last_r(seed) for seed in seeds[:3]], rtol=1e-3)
    with pytest.raises(InputError, match="different order.* 5,000 classes"):
        sc.AgentModel(clusters(6000, list(range(20))), adaptive(1))


@pytest.mark.parametrize("kind", [sc.OttAntonsen, sc.AgentModel])
def test_a_result_names_the_engine_that_its_start_allowed(kind):
    model = kind(CAMPS, adaptive(0.5))
    start = model.initial_state(radius=0.5) if kind is sc.OttAntonsen else np.linspace(0, 1, 40)
    assert sc.simulate(model, 0.1, initial=start).engine == "batched"
    assert sc.sweep(model, initial=start).engine == "batched"
    with pytest.raises(InputError, match="'fused' cannot run"):
        sc.simulate(model, 0.1, initial=start, engine="fused")


def test_it_names_both_engines_if_only_some_members_are_noisy():
    model = sc.AgentModel(CAMPS, adaptive(0.5), temperature=[0, 0.1])
    assert sc.simulate(model, 0.1).engine == "batched+fused"


def test_steady_states_drop_no_node_of_a_network():
    coupling = sc.AdaptiveCoupling(sc.NetworkCoupling(nx.path_graph(6), 0.2), 0.9, 0.5)
    model = sc.AgentModel(sc.Population(1, [0, 0, 0, 3, 3, 3]), coupling)
    state = sc.equilibria(model)[0].state  # a warning would be an error
    assert model(torch.tensor(0.0), state).abs().max() < 1e-8


def test_a_variable_as_homophily_is_told_what_to_give():
    with pytest.raises(InputError, match="homophily cannot be a Variable.* or a schedule.$"):
        adaptive(1, sc.DriftingAnchors(0.5, 1))
