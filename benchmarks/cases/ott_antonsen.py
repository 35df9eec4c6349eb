"""`sweep` with its defaults on the paper's two communities, K from 0 to 10 and μ from 0 to 1, to rest.
The peer has the same kick, tolerance, criterion of rest and time limit, and drops the members that settle."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torchdiffeq import odeint

import sctorch as sc
from benchmarks.measure import Effort, Finding, Trial, best_times, largest_gap
from sctorch.errors import quiet
from sctorch.solvers.start import Kicks

ANY_DEVICE = True
KICK, TOLERANCE, REST, T_END = 1e-3, 1e-9, 1e-11, 1e4  # as in `sweep`


def run(effort: Effort) -> Iterator[Finding]:
    size, t_end = max(101 // effort.shrink, 3), T_END / effort.shrink
    K, mu = np.meshgrid(np.linspace(0, 10, size), np.linspace(0, 1, size), indexing="ij")
    sides = [sc.orientation.Clusters([center + math.pi / 4, center - math.pi / 4]) for center in (0, math.pi)]
    population = sc.Population.join([sc.Population.quadrature(s, sc.conviction.Constant(1.0)) for s in sides])
    model = sc.OttAntonsen(population, sc.TwoCommunityCoupling(K, mu)).to(effort.device)
    start = model.phasors(Kicks(model, KICK, 0)(model.initial_state())).flatten(0, 1)
    within, between = (torch.from_numpy(x.ravel()).to(effort.device) for x in (K, K * mu))

    def ours() -> np.ndarray:
        with quiet():  # members on a transition do not settle
            return sc.sweep(model, t_end=t_end).r.flatten().cpu().numpy()

    peer = partial(torchdiffeq_to_rest, model.population, within, between, start, t_end)
    trials = {"sctorch": Trial.of(ours), "torchdiffeq": Trial.of(peer)}
    gap = largest_gap({name: trial.answer for name, trial in trials.items()}, tolerance=1e-6)
    own, theirs = best_times(trials, effort.repeats).values()
    detail = f"{own:.3g} s against {theirs:.3g} s; r within {gap:.0e}"
    yield Finding(f"{size} × {size}, against batched torchdiffeq", theirs / own, "×", 100, detail=detail)


def velocity(anchor: Tensor, heard: Tensor, t: Tensor, state: Tensor) -> Tensor:
    """du/dt = (H − H̄u²)/2 for u = ᾱ, as [members, classes, 2]. `heard` is [members, classes, classes]."""
    u, H = torch.view_as_complex(state), anchor + torch.view_as_complex(heard @ state)
    return torch.view_as_real((H - H.conj() * u * u) / 2)


@torch.inference_mode()
def torchdiffeq_to_rest(
    population: sc.Population, within: Tensor, between: Tensor, start: Tensor, t_end: float
) -> np.ndarray:
    anchor, same = torch.polar(population.rho, population.phi), population.group[:, None] == population.group
    heard = torch.where(same, within[:, None, None], between[:, None, None]) * population.weight
    gain = heard.sum(-1).amax(-1)
    scale = population.rho + gain[:, None]
    state, moving = torch.view_as_real(start).clone(), torch.arange(len(start), device=start.device)
    t = 0.0
    while len(moving) and t < t_end:
        leg = state.new_tensor([t, t := min(max(10, 1.1 * t), t_end)])
        field = partial(velocity, anchor, heard[moving])
        # Without a longest step, dopri5 jitters on the edge of its stability and never comes to rest.
        longest = 0.9 * 3.3 / float(population.rho.max() + gain[moving].max())
        options = {"max_step": longest, "norm": lambda error: error.abs().max()}
        end = odeint(field, state[moving], leg, rtol=TOLERANCE, atol=TOLERANCE, options=options)[-1]
        state[moving] = end
        moving = moving[(field(leg[-1], end).abs().amax(-1) / scale[moving]).amax(-1) > REST]
    return (population.weight * torch.view_as_complex(state)).sum(-1).abs().cpu().numpy()
