"""The same work without sctorch.

Both peers use the mean field, so a step costs O(N), in real arithmetic with one sine and one cosine for
each agent: dθ/dt = (y + K Im z) cos θ − (x + K Re z) sin θ.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torchdiffeq import odeint

from benchmarks.workload import STEP, Workload


def numpy_loop(work: Workload) -> Callable[[], np.ndarray]:
    x, y = work.rho * np.cos(work.phi), work.rho * np.sin(work.phi)

    def one(K: float) -> complex:
        theta = work.phi.copy()
        for _ in range(work.steps):
            cos, sin = np.cos(theta), np.sin(theta)
            theta += STEP * ((y + K * sin.mean()) * cos - (x + K * cos.mean()) * sin)
        return complex(np.cos(theta).mean(), np.sin(theta).mean())

    # One K at a time stays in cache, which a [members, N] array does not.
    return lambda: np.array([one(K) for K in work.K])


class Compass(torch.nn.Module):
    """The vector field on angles [members, N]."""

    def __init__(self, work: Workload) -> None:
        super().__init__()
        self.x = torch.from_numpy(work.rho * np.cos(work.phi))
        self.y = torch.from_numpy(work.rho * np.sin(work.phi))
        self.K = torch.from_numpy(work.K)[:, None]

    def forward(self, t: Tensor, theta: Tensor) -> Tensor:
        cos, sin = theta.cos(), theta.sin()
        field_x = self.x + self.K * cos.mean(-1, keepdim=True)
        field_y = self.y + self.K * sin.mean(-1, keepdim=True)
        return field_y * cos - field_x * sin


def batched_torchdiffeq(work: Workload) -> Callable[[], np.ndarray]:
    field = Compass(work)
    start = torch.from_numpy(work.phi).repeat(len(work.K), 1)
    times = torch.tensor([0, work.t_end], dtype=torch.float64)

    @torch.inference_mode()
    def run() -> np.ndarray:
        theta = odeint(field, start, times, method="euler", options={"step_size": STEP})[-1]
        return torch.complex(theta.cos().mean(-1), theta.sin().mean(-1)).numpy()

    return run
