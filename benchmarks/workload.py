"""The work that every contender does: Euler steps of globally coupled agents, all distinct, in float64."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

import sctorch as sc

STEP = 0.05


@dataclass(frozen=True)
class Workload:
    """`rho` and `phi` are [N], and `K` is [members]. The answer is the last z, as [members]."""

    rho: np.ndarray
    phi: np.ndarray
    K: np.ndarray
    steps: int
    device: str = "cpu"

    @classmethod
    def draw(cls, n: int, steps: int, members: int = 1, device: str = "cpu") -> "Workload":
        random = np.random.default_rng(0)
        K = np.linspace(0, 3, members) if members > 1 else np.array([2.0])
        # More agents on one side, so that rounding is not amplified while a symmetry breaks.
        return cls(random.uniform(0.5, 1.5, n), random.vonmises(0.5, 0.3, n), K, steps, device)

    @property
    def t_end(self) -> float:
        return self.steps * STEP

    @property
    def agent_steps(self) -> int:
        return len(self.rho) * len(self.K) * self.steps

    @property
    def anchors(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rho * np.cos(self.phi), self.rho * np.sin(self.phi)

    def tensor(self, values: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(values).to(self.device)

    def model(self) -> sc.AgentModel:
        return sc.AgentModel(sc.Population(self.rho, self.phi), sc.GlobalCoupling(K=self.K)).to(self.device)


def ours(work: Workload) -> Callable[[], np.ndarray]:
    """The whole of `simulate`, as a user calls it. As for the peers, building the model is not timed."""
    model = work.model()

    def run() -> np.ndarray:
        result = sc.simulate(model, work.t_end, times=[0, work.t_end], method="euler", step=STEP)
        return result.z[-1].cpu().numpy()

    return run
