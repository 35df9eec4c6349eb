"""`SphereModel` against batched torchdiffeq, at equal steps and answers; its cost in topics and in edges;
and `sweep` with its defaults, against the same call on the reference engine."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torchdiffeq import odeint

import sctorch as sc
from benchmarks.cases.network import network
from benchmarks.cases.own_coupling import Ring
from benchmarks.measure import Effort, Finding, Runner, against, race
from benchmarks.workload import STEP
from sctorch.errors import quiet

STEPS = 200
K = np.linspace(0, 3, 64)
FEW_K = (0.5, 1.0, 1.5, 2.0)  # for sweeps, which take the reference engine minutes for many
LINEAR = 1.5  # the most by which the cost of one topic, or of one edge, may grow


def run(effort: Effort) -> Iterator[Finding]:
    n = 2000 // effort.shrink
    population = people(n, topics=8)
    model = sc.SphereModel(population, sc.GlobalCoupling(K))
    # The peer does not put the agents back on the sphere, so the two differ by the method's own error.
    runners = ours(model, "rk4"), partial(by_torchdiffeq, population, "rk4")
    yield against(f"D = 8, N = {n}, 64 values of K, rk4", *runners, 1e-6, effort, target=8)
    runners = ours(model, "euler"), partial(euler_in_torch, population)
    yield against("  Euler, against a loop in torch", *runners, 1e-10, effort, target=8)
    runners = ours(model, "dopri5"), partial(by_torchdiffeq, population, "dopri5")
    yield against("  the default method", *runners, 1e-6, effort, target=8)

    ring = sc.SphereModel(population, Ring(K))
    engines = ours(ring, "euler"), ours(ring, "euler", engine="torchdiffeq")
    yield against("  a user's ring, Euler, against the reference engine", *engines, 1e-10, effort)

    yield cost_of_a_topic(n, effort)
    yield cost_of_an_edge(10 * n, effort)

    cube = sc.orientation.Hypercube(4)
    populations = {
        f"a survey of {3 * n // 2} people on 4 topics": survey(3 * n // 2),
        f"{n} agents on a hypercube of 4 topics": sc.Population.sample(cube, sc.conviction.Constant(1.0), n),
    }
    for label, population in populations.items():
        model = sc.SphereModel(population, sc.GlobalCoupling(FEW_K))
        runners = partial(swept, model, "auto"), partial(swept, model, "torchdiffeq")
        yield against(f"sweep, {label}", *runners, 1e-6, effort)


def people(n: int, topics: int) -> sc.Population:
    """More of them on one side, so that rounding is not amplified while a symmetry breaks."""
    opinions = np.random.default_rng(0).normal(0.2, 1, (n, topics))
    return sc.Population.from_vectors(opinions / math.sqrt(topics))


def survey(n: int) -> sc.Population:
    """Weighted answers on scales of seven points, which share one factor."""
    random = np.random.default_rng(0)
    leanings = random.normal(size=(n, 1)) + random.normal(0.1, 1.5, (n, 4))
    answers = leanings.round().clip(-3, 3) / 3
    answers = answers[answers.any(1)]
    return sc.Population.from_vectors(answers, weight=random.uniform(0.5, 2, len(answers)))


def ours(model: sc.SphereModel, method: str, engine: str = "auto") -> Runner:
    t_end = STEPS * STEP
    step = None if method == "dopri5" else STEP
    run = partial(sc.simulate, model, t_end, times=[t_end], method=method, step=step, engine=engine)
    return lambda: run().mean[-1].numpy()


def swept(model: sc.SphereModel, engine: str) -> np.ndarray:
    with quiet():  # a member on a transition does not settle
        return sc.sweep(model, engine=engine).r.numpy()


def velocity(anchors: Tensor, strengths: Tensor, t: Tensor | None, u: Tensor) -> Tensor:
    """du/dt = H − (H·u)u, as [members, N, D]."""
    H = anchors + strengths * u.mean(-2, keepdim=True)
    return H - (H * u).sum(-1, keepdim=True) * u


def field_and_start(population: sc.Population) -> tuple[Callable[..., Tensor], Tensor]:
    strengths = torch.from_numpy(K)[:, None, None]
    return partial(velocity, population.vectors, strengths), population.directions.repeat(len(K), 1, 1)


@torch.inference_mode()
def by_torchdiffeq(population: sc.Population, method: str) -> np.ndarray:
    field, start = field_and_start(population)
    options = {"norm": lambda error: error.abs().max()} if method == "dopri5" else {"step_size": STEP}
    ends = start.new_tensor([0, STEPS * STEP])
    u = odeint(field, start, ends, method=method, rtol=1e-9, atol=1e-9, options=options)[-1]
    return u.mean(-2).numpy()


@torch.inference_mode()
def euler_in_torch(population: sc.Population) -> np.ndarray:
    """Euler's step leaves the sphere, and torchdiffeq has no way to put the agents back."""
    field, u = field_and_start(population)
    for _ in range(STEPS):
        u.add_(field(None, u), alpha=STEP)
        u /= torch.linalg.vector_norm(u, dim=-1, keepdim=True)
    return u.mean(-2).numpy()


def growth(label: str, runners: dict[int, Runner], n_units: float, unit: str, effort: Effort) -> Finding:
    """The cost of a unit at the largest size, over that at the smallest. A size has `n_units` for each 1."""
    seconds = race({str(size): runner for size, runner in runners.items()}, effort.repeats + 1)
    costs = {size: seconds[str(size)] / (size * n_units) * 1e9 for size in runners}
    detail = ", ".join(f"{size}: {cost:.2f}" for size, cost in costs.items()) + f" ns for {unit}"
    return Finding(label, costs[max(costs)] / costs[min(costs)], "×", at_most=LINEAR, detail=detail)


def cost_of_a_topic(n: int, effort: Effort) -> Finding:
    models = {D: sc.SphereModel(people(n, D), sc.GlobalCoupling(K)) for D in (3, 8, 20, 50)}
    runners = {D: ours(model, "euler") for D, model in models.items()}
    label = "the cost of a topic, D = 50 over D = 3"
    return growth(label, runners, n * len(K) * STEPS, "a topic, agent and step", effort)


def cost_of_an_edge(n: int, effort: Effort) -> Finding:
    population = people(n, topics=8)
    runners = {}
    for degree in (10, 40, 160):
        coupling = sc.NetworkCoupling(network(n, degree), K=2)
        runners[degree] = ours(sc.SphereModel(population, coupling), "euler")
    label = f"the cost of an edge, {n} nodes, degree 160 over 10"
    return growth(label, runners, n * STEPS, "an edge and step", effort)
