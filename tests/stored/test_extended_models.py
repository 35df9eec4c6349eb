"""Never remake these samples. extended_models.pickle holds what `saved` made, and the folders came from:

version_1_topics       experiment=sweep orientation=hypercube N=8 'K=[1,1.6]'
version_1_coevolution  coupling=erdos_renyi coupling.degree=3 N=6 ties.homophily=0.6 anchors.share=0.5 t_end=1

Their figures, configs and data.csv are not kept.
"""

import pickle
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
import torch
import xarray as xr

import sctorch as sc

HERE = Path(__file__).parent


def saved():
    planar = sc.Population([1, 0.5, 0.5], [0.3, 2, 2])
    spatial = sc.Population.from_vectors([[1, 0, 0], [0, 0.5, 0], [-1, -1, 1]])
    on_a_path = sc.AdaptiveCoupling(sc.NetworkCoupling(nx.path_graph(3), 1.5), 0.6, 0.5)
    between_classes = sc.AdaptiveCoupling(sc.GlobalCoupling(1.5), 0.6, 0.5)
    models = [
        sc.SphereModel(spatial, on_a_path, anchors=sc.DriftingAnchors(0.5, 0.5)),
        sc.SphereOttAntonsen(spatial, sc.GlobalCoupling([1, 1.5])),
        sc.AgentModel(planar, between_classes),
    ]
    return [(model, model.state_dict(), run(model)) for model in models]


def run(model):
    return sc.simulate(model, 0.5, times=[0.5], method="rk4", step=0.1, engine="torchdiffeq")


def test_stored_models_run_as_they_did_and_their_results_open():
    stored = pickle.loads((HERE / "extended_models.pickle").read_bytes())
    for (model, state_dict, result), (fresh, _, fresh_result) in zip(stored, saved(), strict=True):
        fresh.load_state_dict(state_dict)
        for each in model, fresh:
            torch.testing.assert_close(run(each).state, result.state)
        xr.testing.assert_allclose(result.to_xarray(), fresh_result.to_xarray())
        pd.testing.assert_frame_equal(result.to_frame(), fresh_result.to_frame())


def test_a_sweep_on_three_topics_opens():
    data = sc.open_results(HERE / "version_1_topics")
    assert data["mean_opinion_groups"].dims == ("K", "group", "topic")
    assert abs(data["mean_opinion"]).max("topic").values == pytest.approx([0, 0.76680092], abs=1e-6)


def test_a_new_run_with_ties_and_anchors_holds_all_that_the_stored_one_does(cli):
    folder = HERE / "version_1_coevolution"
    new = cli("coupling=erdos_renyi coupling.degree=3 N=6 ties.homophily=0.6 anchors.share=0.5 t_end=1")
    old = sc.open_results(folder)
    assert {"echo_chambers", "ties_last", "anchors_last"} <= set(old)
    xr.testing.assert_allclose(new.data[list(old)], old, atol=1e-6)
    pd.testing.assert_frame_equal(pd.read_csv(new.folder / "ties.csv"), pd.read_csv(folder / "ties.csv"))
