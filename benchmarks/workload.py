"""The work that every contender does: Euler steps of globally coupled agents, all distinct, in float64."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import sctorch as sc

STEP = 0.05


@dataclass(frozen=True)
class Workload:
    """`rho` and `phi` are [N], and `K` is [members]. The answer is the last z, as [members]."""

    rho: np.ndarray
    phi: np.ndarray
    K: np.ndarray
    steps: int

    @classmethod
    def draw(cls, n: int, steps: int, members: int = 1) -> "Workload":
        random = np.random.default_rng(0)
        K = np.linspace(0, 3, members) if members > 1 else np.array([2.0])
        # More agents on one side, so that rounding is not amplified while a symmetry breaks.
        return cls(random.uniform(0.5, 1.5, n), random.vonmises(0.5, 0.3, n), K, steps)

    @property
    def t_end(self) -> float:
        return self.steps * STEP

    @property
    def agent_steps(self) -> int:
        return len(self.rho) * len(self.K) * self.steps


def ours(work: Workload) -> Callable[[], np.ndarray]:
    """The whole of `simulate`, as a user calls it. As for the peers, building the model is not timed."""
    model = sc.AgentModel(sc.Population(work.rho, work.phi), sc.GlobalCoupling(K=work.K))

    def run() -> np.ndarray:
        return sc.simulate(model, work.t_end, times=[0, work.t_end], method="euler", step=STEP).z[-1].numpy()

    return run
