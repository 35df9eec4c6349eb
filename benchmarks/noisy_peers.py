"""Euler–Maruyama without sctorch, in the arithmetic of `peers`. Each gives the last z of every seed."""

import math
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks.peers import INSTALL_PEERS, Compass, Runner
from benchmarks.workload import STEP, Workload

_IN_CACHE = 2048  # agents, of one seed or of several, which NumPy steps at once


def missing_noisy_peers() -> dict[str, str]:
    """As `missing_peers`."""
    return {} if find_spec("torchsde") else {"torchsde": INSTALL_PEERS}


def numpy_loop(work: Workload, temperature: float, seeds: int) -> Runner:
    """With NumPy's fastest generator."""
    x, y = work.anchors
    K = work.K[0]
    spread = math.sqrt(2 * temperature * STEP)

    def some(count: int, random: np.random.Generator) -> np.ndarray:
        theta = np.tile(work.phi, (count, 1))
        for _ in range(work.steps):
            cos = np.cos(theta)
            sin = np.sin(theta)
            field_x = x + K * cos.mean(-1, keepdims=True)
            field_y = y + K * sin.mean(-1, keepdims=True)
            theta += STEP * (field_y * cos - field_x * sin) + spread * random.standard_normal(theta.shape)
        return np.exp(1j * theta).mean(-1)

    def run() -> np.ndarray:
        random = np.random.Generator(np.random.SFC64(0))
        at_once = max(1, _IN_CACHE // len(work.rho))
        return np.concatenate(
            [some(min(at_once, seeds - first), random) for first in range(0, seeds, at_once)]
        )

    return run


def scipy_loop(work: Workload, A: Any, temperature: float, seeds: int) -> Runner:
    """On a network. The seeds are columns, so that they share each pass over the edges."""
    x, y = (anchor[:, None] for anchor in work.anchors)
    scaled = A * (work.K[0] / A.sum(1).mean())
    spread = math.sqrt(2 * temperature * STEP)

    def run() -> np.ndarray:
        random = np.random.Generator(np.random.SFC64(0))
        theta = np.tile(work.phi[:, None], seeds)
        for _ in range(work.steps):
            cos = np.cos(theta)
            sin = np.sin(theta)
            drift = (y + scaled @ sin) * cos - (x + scaled @ cos) * sin
            theta += STEP * drift + spread * random.standard_normal(theta.shape)
        return np.exp(1j * theta).mean(0)

    return run


class NoisyCompass(Compass):
    """As torchsde takes it. Its "additive" noise would need an N × N matrix."""

    noise_type = "diagonal"
    sde_type = "ito"

    def __init__(self, work: Workload, temperature: float) -> None:
        super().__init__(work)
        self.amplitude = math.sqrt(2 * temperature)

    def f_and_g_prod(self, t: Tensor, theta: Tensor, increment: Tensor) -> tuple[Tensor, Tensor]:
        return self(t, theta), self.amplitude * increment


def batched_torchsde(work: Workload, temperature: float, seeds: int) -> Runner:
    import torchsde

    compass = NoisyCompass(work, temperature)
    start = work.tensor(work.phi).repeat(seeds, 1)
    times = work.tensor(np.array([0, work.t_end]))

    @torch.inference_mode()
    def run() -> np.ndarray:
        # It is faster for being told the step.
        brownian = torchsde.BrownianInterval(
            0.0, work.t_end, start.shape, start.dtype, start.device, entropy=0, dt=STEP
        )
        theta = torchsde.sdeint(compass, start, times, brownian, method="euler", dt=STEP)[-1]
        return torch.complex(theta.cos().mean(-1), theta.sin().mean(-1)).cpu().numpy()

    return run
