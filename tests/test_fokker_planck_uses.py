"""`FokkerPlanck` in the tools that were built for agents: steady states, fits and interventions."""

import math
import warnings

import numpy as np
import pytest
import torch

import sctorch as sc
from sctorch.errors import InputError, ResultWarning
from sctorch.intervention import commitment
from sctorch.intervention.goal import Goal

PEOPLE = sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], [0.4, 0.3, 0.2, 0.1])
CAMPS = sc.Population(1, [0, math.pi])
SERIES = {"t": [1, 2, 3, 4], "r": [0.1, 0.2, 0.3, 0.4]}


class SecondHarmonic(sc.Coupling):
    def forward(self, t, u, population):
        return self.K[..., None] * population.mean(u * u)[..., None] * u.conj()


def test_steady_states_warn_of_a_coupling_that_needs_more_than_means():
    model = sc.FokkerPlanck(sc.Population(1, [0]), SecondHarmonic(K=0.2), 1)
    with pytest.warns(ResultWarning, match="not that of noisy agents"):
        sc.equilibria(model)
    with pytest.warns(ResultWarning, match="not that of noisy agents") as caught:
        sc.continuation(model, K=(0, 0.2))  # at K = 0 it has no field to judge
    assert len(caught) == 1


def test_steady_states_without_noise_do_not_warn_of_it():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sc.equilibria(sc.OttAntonsen(sc.Population(1, [0]), SecondHarmonic(K=0.2)))[0].stable


def test_a_temperature_is_fitted_within_the_default_bounds():
    t = np.linspace(0.25, 1, 4)
    r = sc.simulate(sc.FokkerPlanck(PEOPLE, sc.GlobalCoupling(1.5), 0.2), 1, times=t).r
    guess = sc.FokkerPlanck(PEOPLE, sc.GlobalCoupling(1.5), 0.001)
    fit = sc.fit(guess, {"t": t, "r": r}, "temperature", starts=1)
    assert fit.estimates["temperature"].item() == pytest.approx(0.2, abs=1e-5)


def test_the_bounds_of_a_temperature_must_be_above_zero():
    model = sc.FokkerPlanck(PEOPLE, sc.GlobalCoupling(1), 0.2)
    with pytest.raises(InputError, match="bounds of temperature.*above 0"):
        sc.fit(model, SERIES, "temperature", bounds={"temperature": (0, 1)})


@pytest.mark.parametrize(
    ("kind", "options"), [(sc.AgentModel, {}), (sc.AgentModel, {"temperature": 0}), (sc.OttAntonsen, {})]
)
def test_only_fokker_planck_has_its_temperature_fitted(kind, options):
    with pytest.raises(InputError, match=f"temperature of {kind.__name__}.*FokkerPlanck"):
        sc.fit(kind(PEOPLE, sc.GlobalCoupling(1), **options), SERIES, ["K", "temperature"])


def test_the_search_for_a_minority_calls_no_python_coupling_and_agrees_with_its_check(monkeypatch):
    goal = Goal(sc.FokkerPlanck(CAMPS, sc.GlobalCoupling(1), 1), target=0.9, t_end=3, kick=0.1, seed=0)
    held = torch.full((2,), 0.3, dtype=torch.float64)
    checked = commitment.follow_with_minority(goal, held, 1.0, np.array([3.0]))
    monkeypatch.delattr(commitment._Committed, "forward")
    assert commitment.lasting_r_with_minority(goal, held, np.array([1.0])) == pytest.approx(checked, abs=1e-7)
