"""Variables of `FokkerPlanck` in its own engine, against exact solutions and explicit steps."""

import math

import pytest
import torch

import sctorch as sc
from sctorch.errors import DivergedWarning, InputError, UnstableWarning

PEOPLE = sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], [0.4, 0.3, 0.2, 0.1], group=[0, 0, 1, 1])
CAMPS = sc.Population(1, [0, math.pi])


class Relaxing(sc.Variable):
    def initial(self, population):
        return self.first

    def forward(self, t, value, phasors, population):
        return self.rate * (self.last - value)


class Ties(sc.Variable):
    """Groups that agree come to hear each other more."""

    def initial(self, population):
        return torch.eye(2)

    def forward(self, t, value, phasors, population):
        z = population.group_sums(phasors)
        return 1 + (z[..., None] * z[..., None, :].conj()).real - value


class Hardening(sc.Variable):
    def initial(self, population):
        return torch.ones(len(population))

    def forward(self, t, value, phasors, population):
        return phasors.real - value / 2 + 1


def noisy(temperature, K=1.5, population=PEOPLE):
    return sc.FokkerPlanck(population, sc.GlobalCoupling(K), temperature)


def test_a_cooling_variable_is_its_own_solution_as_a_schedule():
    def solution(t):
        return 0.1 + 0.9 * torch.exp(-3 * t)

    solution.breaks = ()
    times = [0.5, 1]
    run = sc.simulate(noisy(Relaxing(first=1, last=0.1, rate=3)), 1, times=times)
    assert run.engine == "hierarchy"
    assert run.variables["temperature"].item() == pytest.approx(0.1 + 0.9 * math.exp(-3), abs=1e-9)
    assert torch.allclose(run.z, sc.simulate(noisy(solution), 1, times=times).z, rtol=0, atol=1e-8)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-7), (torch.float32, 1e-4)])
def test_variables_of_every_shape_follow_explicit_steps(dtype, tolerance):
    people = sc.Population(PEOPLE.rho, PEOPLE.phi, PEOPLE.weight, group=[0, 0, 1, 1])
    coupling = sc.BlockCoupling(Ties(), K=[[0.5], [1]])
    temperature = Relaxing(first=1, last=[0.8, 2], rate=1)
    model = sc.FokkerPlanck(people, coupling, temperature, conviction_factor=Hardening()).to(dtype)
    options = {"times": [0, 0.05, 0.1], "initial": model.initial_state(radius=0.3), "keep_states": True}
    run = sc.simulate(model, 0.1, engine="hierarchy", **options)
    explicit = sc.simulate(model, 0.1, engine="batched", **options)
    assert run.state.dtype == dtype
    assert torch.allclose(run.states, explicit.states, rtol=0, atol=tolerance)
    assert torch.allclose(run.z, explicit.z, rtol=0, atol=tolerance)


def test_a_sweep_settles_whether_its_variable_is_slow_or_fast():
    run = sc.sweep(noisy(Relaxing(first=1, last=[1.5, 2], rate=[2, 10]), K=0.5))
    assert run.status.tolist() == ["settled", "settled"]
    assert torch.allclose(run.z, sc.sweep(noisy([1.5, 2], K=0.5)).z, rtol=0, atol=1e-9)


def test_still_opinions_do_not_hide_a_moving_variable():
    undecided = sc.Population(0, [0])
    model = noisy(1, K=Relaxing(first=0, last=1, rate=1), population=undecided)
    run = sc.sweep(model, initial=model.initial_state(radius=0), kick=0)
    assert run.variables["K"].item() == pytest.approx(1, abs=1e-9)


def test_a_balanced_state_that_a_variable_makes_unstable_says_so():
    model = noisy(1, K=Relaxing(first=0, last=4, rate=2), population=sc.Population(0, [0]))
    with pytest.warns(UnstableWarning):
        run = sc.sweep(model, initial=model.initial_state(radius=0), kick=0)
    assert run.status == "unstable"


def test_a_jump_in_a_variables_rate_is_resolved():
    class Until(sc.Variable):
        def initial(self, population):
            return 0.0

        def forward(self, t, value, phasors, population):
            return torch.where(value < 0.77, 1.0, 2.0)

    model = noisy(1, K=Until(), population=sc.Population(0, [0]))
    run = sc.simulate(model, 1, times=[1], initial=model.initial_state(radius=0))
    assert run.variables["K"].item() == pytest.approx(0.77 + 2 * 0.23, abs=1e-7)


def test_a_variable_that_is_lost_takes_only_its_own_member():
    class Root(sc.Variable):
        def initial(self, population):
            return self.first

        def forward(self, t, value, phasors, population):
            return 0 * value.sqrt() - 1

    model = noisy(1, K=Root(first=[0.1, 1]), population=CAMPS)
    with pytest.warns(DivergedWarning):
        run = sc.simulate(model, 0.5, times=[0.5], initial=model.initial_state(radius=0))
    assert run.status.tolist() == ["diverged", "unsettled"]
    assert run.variables["K"][1].item() == pytest.approx(0.5)


def test_a_temperature_that_falls_through_zero_is_refused():
    model = noisy(Relaxing(first=0.5, last=-1, rate=1), K=0, population=sc.Population(0, [0]))
    with pytest.raises(InputError, match="in the course of the run.*AgentModel"):
        sc.simulate(model, 2, times=[2], initial=model.initial_state(radius=0))


def test_annealing_to_zero_is_told_what_can_anneal():
    with pytest.raises(InputError, match="end above 0.*AgentModel") as refusal:
        noisy(sc.schedule.Ramp(1, 0, 5))
    assert "OttAntonsen" not in str(refusal.value)
