"""A variable with a low rate is slower than any threshold, and must pass neither for rest nor for stable."""

import math

import networkx as nx
import numpy as np
import pytest
import torch

import sctorch as sc
from sctorch.errors import UnsettledWarning

pytestmark = pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")

RATES = np.array([1e-3, 1e-6, 1e-9, 1e-12, 0])
SLOW_THEN_FIXED = ["unsettled"] * 4 + ["settled"]


def camps(n=2):
    """With more than two, every pair has a conviction of its own."""
    return sc.Population(np.linspace(1, 3, n // 2).repeat(2), [0, math.pi] * (n // 2))


def statuses(model, **options):
    """Which `simulate` and `sweep` must agree on."""
    run = sc.simulate(model, 30, times=[30], **options)
    steady = sc.sweep(model, t_end=30, kick=0, **options)
    assert run.status.tolist() == steady.status.tolist()
    return run.status.tolist()


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("options", [{}, {"engine": "torchdiffeq", "method": "euler", "step": 0.5}])
def test_a_coupling_that_is_on_its_way_is_not_at_rest(own, dtype, options):
    K = own.Relaxing(start=0.5, end=3, rate=RATES)
    assert statuses(sc.AgentModel(camps(), sc.GlobalCoupling(K)).to(dtype), **options) == SLOW_THEN_FIXED


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("coupling", [sc.GlobalCoupling(0.5), sc.NetworkCoupling(nx.cycle_graph(4), 0.2)])
def test_ties_that_have_yet_to_weaken_are_not_at_rest(coupling, dtype):
    model = sc.AgentModel(camps(4), sc.AdaptiveCoupling(coupling, 0.6, RATES))
    assert statuses(model.to(dtype)) == SLOW_THEN_FIXED


def test_a_low_rate_settles_by_the_default_arguments():
    ties = sc.AdaptiveCoupling(sc.GlobalCoupling(2.2), 0.6, 0.01)
    with_ties = sc.sweep(sc.AgentModel(camps(), ties))
    anchors = sc.DriftingAnchors(0.5, 0.01)
    with_anchors = sc.sweep(sc.AgentModel(camps(), sc.GlobalCoupling(0.8), anchors=anchors))
    assert with_ties.status == with_anchors.status == "settled"
    assert with_ties.r.item() == pytest.approx(0.82862435, abs=1e-8)
    assert with_anchors.r.item() == pytest.approx(math.sqrt(1 - 1.6**-2), abs=1e-8)


def test_near_an_onset_a_low_rate_gets_more_time_unless_t_end_is_given():
    model = sc.AgentModel(camps(), sc.GlobalCoupling(0.52), anchors=sc.DriftingAnchors(0.5, [0.01, 1e-6]))
    steady = sc.sweep(model)
    assert steady.status[0] == "settled" != steady.status[1]
    assert steady.r[0].item() == pytest.approx(math.sqrt(1 - 1.04**-2), abs=1e-6)
    assert sc.sweep(model, t_end=1e4).status[0] == "unsettled"


def test_one_slow_number_is_not_lost_among_many_agents(own):
    K = own.Relaxing(start=0.5, end=[0.5005, 0.5], rate=1e-12)
    assert statuses(sc.AgentModel(camps(400), sc.GlobalCoupling(K))) == ["unsettled", "settled"]


@pytest.mark.parametrize("n", [2, 100])
def test_a_slow_variable_that_would_run_away_is_unstable(own, n):
    K = own.Relaxing(start=0.5, end=0.5, rate=[-1e-3, -1e-12, 0, 1e-12, 1e-3])
    assert statuses(sc.AgentModel(camps(n), sc.GlobalCoupling(K))) == ["unstable"] * 2 + ["settled"] * 3


class Law(sc.Variable):
    def __init__(self, first, law):
        super().__init__()
        self.first = first
        self.law = law

    def initial(self, population):
        return self.first

    def forward(self, t, value, phasors, population):
        return self.law(value, population.mean(phasors).abs())


@pytest.mark.parametrize(
    ("first", "law", "status"),
    [
        (0.5, lambda v, r: 1e-13, "unsettled"),  # a drift that nothing holds back
        (0.5, lambda v, r: 1e-12 * (1 - r), "unsettled"),  # which only the opinions could stop
        (
            0.5,
            lambda v, r: (3 - v) * torch.exp(-30 * (1 - r)),
            "unsettled",
        ),  # slow only while people disagree
        (1e-9, lambda v, r: 1e-3 * v * (1 - v), "unsettled"),  # a seed
        (0.5, lambda v, r: 1e-12 * (0.55 - v).log(), "unsettled"),  # near the end of its domain
        ([1, 0.5], lambda v, r: (1 - v) * torch.tensor([1, 1e-12]), "unsettled"),  # beside a quick entry
        (0.5, lambda v, r: (r - 0.5).relu(), "settled"),  # which waits for a consensus
        (0, lambda v, r: 1e-12 * (r - v), "settled"),
        (1e-9, lambda v, r: r - v, "settled"),
    ],
)
def test_the_pace_is_measured_and_needs_no_parameter_called_rate(first, law, status):
    model = sc.AgentModel(camps(), sc.GlobalCoupling(-0.5), conviction_factor=Law(first, law))
    if first in (0, 1e-9):  # without convictions the camps would be neutral, and not stable
        model = sc.AgentModel(camps(), sc.GlobalCoupling(Law(first, law)))
    assert sc.simulate(model, 30, times=[30]).status == status


def test_a_sweep_says_why_it_has_not_settled_and_gives_no_gradient(own):
    K = own.Relaxing(start=0.5, end=torch.nn.Parameter(torch.tensor(3.0).double()), rate=1e-12)
    with (
        pytest.warns(UnsettledWarning, match="variable has a low rate"),
        pytest.raises(ValueError, match="no steady"),
    ):
        sc.sweep(sc.AgentModel(camps(), sc.GlobalCoupling(K)), t_end=30, grad=True)


def test_a_cycle_that_a_slow_variable_will_end_is_no_limit_cycle(own):
    communities = sc.Population(1, [0, math.pi, 0, math.pi], group=[0, 0, 1, 1])
    K = own.Relaxing(start=2.4, end=1, rate=1e-12)
    model = sc.AgentModel(communities, sc.BlockCoupling([[1, 1], [-0.5, 1]], K))
    fixed = sc.AgentModel(communities, sc.BlockCoupling([[1, 1], [-0.5, 1]], 2.4))
    on_the_cycle = sc.simulate(fixed, 200, kick=0.3).state
    options = {"initial": on_the_cycle, "kick": 0, "t_end": 24, "method": "rk4", "step": 0.4}
    assert sc.sweep(fixed, **options).status == "oscillating"
    assert sc.sweep(model, **options).status == "unsettled"


def test_noisy_agents_are_not_stationary_before_their_variables_have_had_time(own):
    K = own.Relaxing(start=0.2, end=[3, 3, 0.1], rate=[1e-9, 0, 1])
    model = sc.AgentModel(camps(20), sc.GlobalCoupling(K), temperature=1)
    assert sc.sweep(model, t_end=200, step=0.15).status.tolist() == ["unsettled", "stationary", "stationary"]
