"""The same work without sctorch.

Every peer uses the mean field, so a step costs O(N), in real arithmetic with one sine and one cosine for
each agent: dθ/dt = (y + K Im z) cos θ − (x + K Re z) sin θ. Building a peer compiles it, and is not timed.
"""

import os
import shutil
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec

import numpy as np
import torch
from scipy.integrate import solve_ivp
from torch import Tensor
from torchdiffeq import odeint

from benchmarks.workload import STEP, Workload

Runner = Callable[[], np.ndarray]

INSTALL_PEERS = "install it with: pip install -c constraints.txt -e '.[benchmark]'"


@cache
def missing_peers(device: str) -> dict[str, str]:
    """The peers that cannot run here, each with its reason."""
    missing = {}
    if not any(map(shutil.which, [os.environ["CXX"]] if "CXX" in os.environ else ["g++", "clang++", "cl"])):
        missing["torch.compile"] = "it needs a C++ compiler. Install one, or name it in CXX."
    if not (find_spec("jax") and find_spec("diffrax")):
        missing["diffrax"] = INSTALL_PEERS
    else:
        from benchmarks import jax_peers

        if not jax_peers.has_device(device):
            missing["diffrax"] = f"JAX finds no {device} device. Install its build for that device."
    return missing


def numpy_loop(work: Workload) -> Runner:
    x, y = work.anchors

    def one(K: float) -> complex:
        theta = work.phi.copy()
        for _ in range(work.steps):
            cos, sin = np.cos(theta), np.sin(theta)
            theta += STEP * ((y + K * sin.mean()) * cos - (x + K * cos.mean()) * sin)
        return complex(np.cos(theta).mean(), np.sin(theta).mean())

    # One K at a time stays in cache, which a [members, N] array does not.
    return lambda: np.array([one(K) for K in work.K])


def adaptive_scipy(work: Workload, times: np.ndarray, tolerance: float, method: str = "RK45") -> Runner:
    """r as [time, members]."""
    x, y = work.anchors

    def one(K: float) -> np.ndarray:
        def field(t: float, theta: np.ndarray) -> np.ndarray:
            cos, sin = np.cos(theta), np.sin(theta)
            return (y + K * sin.mean()) * cos - (x + K * cos.mean()) * sin

        theta = solve_ivp(field, (0, times[-1]), work.phi, method, times, rtol=tolerance, atol=tolerance).y
        return np.hypot(np.cos(theta).mean(0), np.sin(theta).mean(0))

    return lambda: np.stack([one(K) for K in work.K], -1)


class Compass(torch.nn.Module):
    """The vector field on angles [members, N]."""

    def __init__(self, work: Workload) -> None:
        super().__init__()
        self.x, self.y = map(work.tensor, work.anchors)
        self.K = work.tensor(work.K)[:, None]

    def forward(self, t: Tensor, theta: Tensor) -> Tensor:
        cos, sin = theta.cos(), theta.sin()
        field_x = self.x + self.K * cos.mean(-1, keepdim=True)
        field_y = self.y + self.K * sin.mean(-1, keepdim=True)
        return field_y * cos - field_x * sin


@torch.inference_mode()
def _field_and_start(work: Workload, compiled: bool) -> tuple[Callable[[Tensor, Tensor], Tensor], Tensor]:
    compass, start = Compass(work), work.tensor(work.phi).repeat(len(work.K), 1)
    if not compiled:
        return compass, start
    # t is left out of what is compiled: the solvers pass it in several forms, and each would compile anew.
    field = torch.compile(lambda theta: compass(start, theta), dynamic=False, fullgraph=True)
    field(start)
    return lambda t, theta: field(theta), start


def batched_torchdiffeq(work: Workload, compiled: bool = False) -> Runner:
    field, start = _field_and_start(work, compiled)
    times = work.tensor(np.array([0, work.t_end]))

    @torch.inference_mode()
    def run() -> np.ndarray:
        theta = odeint(field, start, times, method="euler", options={"step_size": STEP})[-1]
        return torch.complex(theta.cos().mean(-1), theta.sin().mean(-1)).cpu().numpy()

    return run


def adaptive_torchdiffeq(
    work: Workload, times: np.ndarray, tolerance: float, compiled: bool = False
) -> Runner:
    """r as [time, members]."""
    field, start = _field_and_start(work, compiled)

    @torch.inference_mode()
    def run() -> np.ndarray:
        theta = odeint(field, start, work.tensor(times), method="dopri5", rtol=tolerance, atol=tolerance)
        return torch.hypot(theta.cos().mean(-1), theta.sin().mean(-1)).cpu().numpy()

    return run
