"""Never remake noisy_models.pickle. It holds what `saved` made."""

import pickle
from pathlib import Path

import pytest
import torch
import xarray as xr

import sctorch as sc

pytestmark = pytest.mark.filterwarnings("ignore::sctorch.errors.UnsettledWarning")


def saved():
    people = sc.Population([1, 0.5, 2], [0.3, 2, -2.5])
    agents = sc.AgentModel(people, sc.GlobalCoupling(1.5), temperature=[0.1, 0.3])
    limit = sc.FokkerPlanck(people, sc.GlobalCoupling(1.5), sc.schedule.Ramp(0.5, 0.3, 1), modes=24)
    models = [
        (model, model.state_dict(), sc.simulate(model, 1, times=[1], seed=7)) for model in (agents, limit)
    ]
    return models, sc.sweep(agents, t_end=2)


def test_stored_noisy_models_run_as_they_did_and_with_the_same_noise():
    models, steady = pickle.loads((Path(__file__).parent / "noisy_models.pickle").read_bytes())
    fresh_models, fresh_steady = saved()
    for (model, state_dict, result), (fresh, _, _) in zip(models, fresh_models, strict=True):
        fresh.load_state_dict(state_dict)
        for each in model, fresh:
            torch.testing.assert_close(sc.simulate(each, 1, times=[1], seed=7).z, result.z)
    xr.testing.assert_allclose(steady.to_xarray(), fresh_steady.to_xarray())
