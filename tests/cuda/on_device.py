"""What runs on CUDA gives what the CPU gives. `test_emulated.py` runs this file in a process of its own."""

import copy
import os
from pathlib import Path

import emulated_cuda
import networkx as nx
import numpy as np
import pytest
import torch
import xarray as xr
import yaml
from torch import nn

import sctorch as sc
from sctorch.schedule import PiecewiseLinear, Pulse, Ramp

EMULATED = os.environ["CUDA_DEVICE"] == "emulated"
if EMULATED:
    emulated_cuda.install()
only_emulated = pytest.mark.skipif(not EMULATED, reason="it looks inside the emulated device")
pytestmark = pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning", "ignore:__array_wrap__")


def people():
    return sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], [4, 3, 2, 1], group=[0, 1, 0, 1])


def assert_same(on_gpu, on_cpu, tolerance=1e-7):
    assert on_gpu.is_cuda
    np.testing.assert_allclose(on_gpu.detach().cpu().numpy(), on_cpu.detach().numpy(), atol=tolerance)


def smooth(function):
    function.breaks = ()
    return function


class Ring(sc.Coupling):
    def forward(self, t, phasors, population):
        return self.K[..., None] * phasors.roll(1, -1)


class Fading(sc.Coupling):
    def forward(self, t, phasors, population):
        return (self.K * population.mean(phasors) * (t < 0.5))[..., None]


CONSTANT = {
    "global": lambda: sc.GlobalCoupling([1, 3]),
    "signed blocks": lambda: sc.BlockCoupling([[1, -2], [-2, 1]]),
    "a graph and a field": lambda: sc.NetworkCoupling(nx.path_graph(4), 2, "degree") + sc.GlobalCoupling(1),
    "a user's": lambda: Ring([0.2, 0.5]),
}
VARYING = {
    "schedules": lambda: sc.TwoCommunityCoupling(Pulse(1, [2, 3], 0.5), PiecewiseLinear([0, 1], [0, 1])),
    "NumPy": lambda: sc.GlobalCoupling(smooth(lambda t: 1 + np.sin(t))),
    "a table in NumPy": lambda: sc.GlobalCoupling(smooth(lambda t: np.interp(t, [0, 9], [1, 2]))),
    "a tensor on the CPU": lambda: sc.GlobalCoupling(smooth(lambda t: torch.tensor([1.0, 2.0]).double() * t)),
    "reading t": lambda: Fading(2, breaks=[0.5]),
}


@only_emulated
def test_the_emulation_refuses_what_cuda_refuses():
    on_gpu = torch.ones(2).cuda()
    with pytest.raises(RuntimeError, match="same device"):
        on_gpu + torch.ones(2)
    with pytest.raises(TypeError, match="numpy"):
        np.sin(on_gpu * 2)


@pytest.mark.parametrize("kind", [sc.AgentModel, sc.OttAntonsen])
@pytest.mark.parametrize("name", CONSTANT | VARYING)
def test_simulate(kind, name):
    on_cpu = kind(people(), (CONSTANT | VARYING)[name]())
    on_gpu = copy.deepcopy(on_cpu).cuda()
    for method, step in ("auto", None), ("euler", 0.1), ("mobius", 0.1), ("scipy_solver", None):
        options = {"times": [0.35, 1], "method": method, "step": step, "kick": 0.1, "keep_states": True}
        run = sc.simulate(on_gpu, 1, **options)
        assert_same(run.z_groups, sc.simulate(on_cpu, 1, **options).z_groups)
    assert run.to_xarray()["theta"].notnull().all()


@pytest.mark.parametrize("name", CONSTANT)
def test_steady_states_and_their_gradients(name):
    found = []
    for device in "cuda", "cpu":
        rho = nn.Parameter(torch.tensor([1, 0.5, 2, 1.5], dtype=torch.float64))
        population = sc.Population(rho, people().phi, people().weight, people().group)
        model = sc.AgentModel(population, CONSTANT[name]()).to(device)
        steady = sc.sweep(model, grad=True, rtol=1e-6, atol=1e-6)
        run = sc.simulate(model, 1, times=[1], grad=True)
        assert (steady.status == "settled").all()
        found.append([steady.r, *(torch.autograd.grad(each.r.sum(), rho)[0] for each in (steady, run))])
    for on_gpu, on_cpu in zip(*found, strict=True):
        assert_same(on_gpu, on_cpu, 1e-6)


@pytest.mark.parametrize("name", ["a graph and a field", "a user's"])
def test_more_topics(name):
    population = sc.Population.from_vectors(np.random.default_rng(0).normal(size=(4, 3)))
    classes = sc.SphereOttAntonsen(population, CONSTANT[name]())
    noisy = sc.SphereModel(population, CONSTANT[name](), temperature=0.2)
    for on_cpu, start in (classes, classes.initial_state(radius=0.5)), (noisy, None):
        options = {"times": [0.1], "initial": start, "kick": 0.1}
        run = sc.simulate(copy.deepcopy(on_cpu).cuda(), 0.1, **options)
        assert_same(run.state, sc.simulate(on_cpu, 0.1, **options).state)
    assert run.to_frame()["u_2"].notna().all()


@pytest.mark.parametrize("plain", [sc.GlobalCoupling, lambda K: sc.NetworkCoupling(nx.path_graph(4), K)])
def test_adaptive_ties(plain):
    on_cpu = sc.AgentModel(sc.Population(1, [0, 2, 0, 1]), sc.AdaptiveCoupling(plain([1, 2]), 0.6, 0.5))
    options = {"times": [0.1], "kick": 0.1}
    run = sc.simulate(copy.deepcopy(on_cpu).cuda(), 0.1, **options)
    assert run.variables["ties"].is_cuda
    xr.testing.assert_allclose(run.to_xarray(), sc.simulate(on_cpu, 0.1, **options).to_xarray(), atol=1e-7)


def test_hysteresis_float32_and_a_spread():
    on_cpu = sc.OttAntonsen(people(), Ring([0.2, 0.5]))
    options = {"direction": "both", "initial": on_cpu.initial_state(radius=0.5), "t_end": 40}
    on_gpu = copy.deepcopy(on_cpu).to("cuda", torch.float32)
    assert_same(sc.sweep(on_gpu, **options).r, sc.sweep(on_cpu, **options).r, 1e-4)


def test_what_runs_on_the_cpu_takes_a_model_from_the_gpu():
    def answers(model):
        seen = {"t": [1, 2, 3, 4], "r": [0.36, 0.4, 0.42, 0.43]}
        return [
            sc.equilibria(model)[0].r.item(),
            max(branch.r.max().item() for branch in sc.continuation(model, K=(0, 1)).branches),
            sc.fit(model, seen, "K", starts=1).estimates["K"].item(),
            sc.intervene(model, target=0.1).r,
            sc.theory.critical_coupling(model.population).item(),
            sc.theory.growth_rate(model.population, K=2).item(),
            *sc.theory.critical_coupling(model.population, temperature=[0, 0.3]).tolist(),
            *sc.theory.growth_rate(model.population, K=2, temperature=[0, 0.3]).tolist(),
        ]

    model = sc.AgentModel(people(), sc.TwoCommunityCoupling(1, 0.5))
    assert answers(copy.deepcopy(model).cuda()) == pytest.approx(answers(model))


def test_a_users_model_with_variables_seeds_and_records(own):
    coupling = sc.GlobalCoupling(own.Fatigue(rate=[[0.1], [1]]))
    on_cpu = own.Inertial(people(), coupling, mass=0.5)
    on_cpu.conviction_factor = own.Resolve(strain=1)
    record = {"speed": lambda t, state: state[..., 1]}
    options = {"times": [0.5], "kick": 0.1, "seed": [0, 1], "record": record, "keep_states": True}
    run = sc.simulate(copy.deepcopy(on_cpu).cuda(), 0.5, **options)
    expected = sc.simulate(on_cpu, 0.5, **options)
    assert_same(run.variables["K"], expected.variables["K"])
    assert_same(run.time_to(0.9), expected.time_to(0.9))
    xr.testing.assert_allclose(run.to_xarray(), expected.to_xarray(), atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "euler"])
@pytest.mark.parametrize("name", ["a graph and a field", "a user's"])
def test_noise_is_the_same_on_the_device(name, method):
    on_cpu = sc.AgentModel(people(), CONSTANT[name](), temperature=Ramp([[0.3], [0.1]], 0, 0.22))
    options = {"times": [0.13, 0.3], "method": method, "step": 0.1, "seed": [[[1]], [[2**40]]]}
    run = sc.simulate(copy.deepcopy(on_cpu).cuda(), 0.3, **options)
    assert_same(run.state, sc.simulate(on_cpu, 0.3, **options).state, 1e-12)


def test_noise_with_gradients_and_beside_members_without_it():
    found = []
    for device in "cuda", "cpu":
        K = nn.Parameter(torch.tensor(1.0, dtype=torch.float64))
        model = sc.AgentModel(people(), sc.GlobalCoupling(K), temperature=[0.2, 0]).to(device)
        r = sc.simulate(model, 0.2, times=[0.2], grad=True).r
        found.append([r, *torch.autograd.grad(r.sum(), K)])
    for on_gpu, on_cpu in zip(*found, strict=True):
        assert_same(on_gpu, on_cpu)


def test_a_noisy_sweep():
    on_cpu = sc.AgentModel(people(), sc.TwoCommunityCoupling([1, 2], 0.5), temperature=0.3)
    found = sc.sweep(copy.deepcopy(on_cpu).cuda(), t_end=1, direction="up")
    expected = sc.sweep(on_cpu, t_end=1, direction="up")
    for name in "r", "z_groups", "binder":
        assert_same(getattr(found, name), getattr(expected, name))


def test_fokker_planck():
    on_cpu = sc.FokkerPlanck(people(), sc.GlobalCoupling([1, 2]), PiecewiseLinear([0, 1], [0.8, 0.5]))
    options = {"times": [0.1], "kick": 0.1}
    run = sc.simulate(copy.deepcopy(on_cpu).cuda(), 0.1, **options)
    assert_same(run.z, sc.simulate(on_cpu, 0.1, **options).z)

    steady = sc.FokkerPlanck(people(), sc.GlobalCoupling(2), 0.5).cuda()
    state = sc.equilibria(steady)[0].state
    assert state.is_cuda and steady(state.new_zeros(()), state).abs().max() < 1e-6


def test_what_is_assigned_follows_the_model():
    runs = []
    for device in "cuda", "cpu":
        model = sc.AgentModel(people(), sc.TwoCommunityCoupling(1, 0.5)).to(device)
        model.coupling.K = Ramp(0, [1, 2], 1)
        model.coupling.mu = torch.tensor(0.25)
        model.conviction_factor = Ramp(1, 0.5, 1)
        runs.append(sc.simulate(model, 1, times=[1]).z)
    assert_same(*runs)


def test_a_list_may_mix_numbers_and_tensors():
    two = torch.tensor(2.0).cuda()
    for K in [1.0, two], [two, 1.0], [[1.0, two], [1, 1]]:
        assert sc.GlobalCoupling(K).K.is_cuda
    assert sc.GlobalCoupling([1.0, two]).K.tolist() == [1, 2]


def test_distributions_are_drawn_on_the_device():
    def drawn(device):
        orientation = sc.orientation.Mixture([sc.orientation.VonMises(1), sc.orientation.Quadrimodal(0.3)])
        distributions = orientation.to(device), sc.conviction.PowerLaw(3, 1).to(device)
        parts = sc.Population.sample(*distributions, n=8), sc.Population.quadrature(*distributions, nodes=3)
        population = sc.Population.join(parts)
        return population.group_sums(population.rho * population.phi.cos())

    assert_same(drawn("cuda"), drawn("cpu"))


@only_emulated
def test_groups_are_summed_without_atomic_additions():
    K = nn.Parameter(torch.tensor(1.0, dtype=torch.float64))
    model = sc.AgentModel(people(), sc.TwoCommunityCoupling(K, 0.5)).cuda()
    emulated_cuda.operations.clear()
    sc.simulate(model, 0.2, method="euler", step=0.1)
    assert "sum" in emulated_cuda.operations
    assert not {"index_add", "index_add_", "scatter_add", "scatter_add_"} & emulated_cuda.operations


@only_emulated
def test_what_torch_has_cached_counts_as_free(monkeypatch):
    model = sc.AgentModel(sc.Population(1, np.zeros(10**6)), sc.GlobalCoupling(1)).cuda()
    options = {"times": [0.1], "method": "euler", "step": 0.1, "initial": 1}
    monkeypatch.setitem(emulated_cuda.memory, "free", 10**6)
    with pytest.raises(ValueError, match="GB of memory"):
        sc.simulate(model, 0.1, **options)
    monkeypatch.setitem(emulated_cuda.memory, "cached", 10**9)
    assert sc.simulate(model, 0.1, **options).r.item() == pytest.approx(1)


LOOSE = "solver.rtol=1e-6 solver.atol=1e-6"
TOO_SHORT_TO_PASS = f"experiment=topics topics=[3] points=2 t_end=1 {LOOSE}"  # its check that runs settle
COMMANDS = [
    TOO_SHORT_TO_PASS,
    "experiment=simulate population=survey K=ramp(0,1,1) conviction_factor=ramp(1,2,1) "
    "t_end=1 keep_states=true",
    "experiment=simulate coupling=erdos_renyi N=20 t_end=1 dtype=float32",
    "experiment=simulate orientation=hypercube coupling=erdos_renyi N=12 ties.homophily=0.5 "
    "anchors.share=0.5 t_end=0.2 solver=euler keep_agents=true",
    f"experiment=sweep population=two_community model=ott_antonsen K=[0.5,5] mu=[0,1] "
    f"direction=both t_end=30 {LOOSE}",
    f"experiment=bifurcation orientation.phi0=0 N=4 K=[0.2,2] sweeps=true t_end=30 {LOOSE}",
    "experiment=finite_size K=[1,2] N=[4,8] seed=[0,1,2] t_end=0.5",
    "experiment=noise K=[2,2.5] temperature=[0.7,0.8] slices=[0.8] N=8 t_end=0.3 solver.step=0.3",
    f"experiment=paper figures=[4,6,8] fig4.K=[0,0.1] fig4.c=0.04 fig4.N=100 fig4.t_end=25 "
    "fig4.solver=dopri5 "
    f"fig6.K=[0,1.8,3] fig6.mu=[0,1] fig6.N=4 fig6.t_end=150 fig8.t_end=10 fig8.K=3 {LOOSE}",
]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[0])
def test_command(cli, command):
    code = 1 if command == TOO_SHORT_TO_PASS else 0
    on_cpu = cli(command, code=code).data
    emulated_cuda.counts.clear()
    on_gpu = cli(command, "device=cuda", code=code).data
    assert not EMULATED or emulated_cuda.counts["launch"] > 100
    sizes = [name for name in on_cpu if on_cpu[name].dtype.kind == "f" and "psi" not in name]
    xr.testing.assert_allclose(on_gpu[sizes], on_cpu[sizes], atol=1e-3)


def test_every_experiment_with_a_device_is_tried():
    for path in (Path(__file__).parents[2] / "conf" / "experiment").glob("*.yaml"):
        uses = str(yaml.safe_load(path.read_text())["experiment"]["uses"])
        if "'device'" in uses or "'model'" in uses:
            name = f"{path.stem[:4]}." if path.stem.startswith("fig") else f"experiment={path.stem}"
            assert any(name in command for command in COMMANDS), path.stem


@only_emulated
@pytest.mark.parametrize("run", [sc.simulate, sc.sweep])
def test_the_host_seldom_waits(run):
    calls = []

    class Counted(Ring):
        def forward(self, *arguments):
            calls.append(None)
            return super().forward(*arguments)

    model = sc.AgentModel(people(), Counted([0.5, 1])).cuda()
    waits, steps = [], []
    for t_end in 1, 30:  # what the longer run adds
        emulated_cuda.counts.clear()
        calls.clear()
        assert run(model, t_end=t_end).engine == "batched"
        waits.append(emulated_cuda.counts["wait"])
        steps.append(len(calls) / 6)
    assert (waits[1] - waits[0]) / (steps[1] - steps[0]) < 0.2


def test_a_limit_cycle():
    lagged = sc.AgentModel(sc.Population(0, [0.0]), sc.BlockCoupling([[np.exp(-1.5j)]])).cuda()
    steady = sc.sweep(lagged, t_end=14)
    assert steady.status == "oscillating" and steady.period.is_cuda
    assert steady.period.item() == pytest.approx(2 * np.pi / np.sin(1.5))
