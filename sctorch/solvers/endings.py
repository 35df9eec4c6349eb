"""What becomes of each member of a sweep."""

from dataclasses import dataclass, fields

import numpy as np
import torch
from torch import Tensor

from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.status import CYCLE_FIELDS, NOISE_FIELDS, Status


@dataclass
class Endings:
    """Each field starts with one axis of members. Those after `creeping` are NaN where they do not apply."""

    state: Tensor
    sums: Tensor  # [member, G, D]: W z for each group, in that state or, under noise, over time
    status: np.ndarray
    creeping: np.ndarray  # those that passed for still, and are far from rest
    period: np.ndarray
    r_min: np.ndarray
    r_max: np.ndarray
    r_average: np.ndarray  # of an unsettled member. On a cycle, the state is one whose r is the average.
    r_error: np.ndarray  # this and the rest are of noisy members
    susceptibility: np.ndarray
    binder: np.ndarray
    z_average: np.ndarray  # [member, D], whose length is the average of r. The sums do not add up to it.

    @classmethod
    def of(cls, problem: Problem, run: Run) -> "Endings":
        assert run.creeping is not None
        n_members = problem.batch_shape.numel()
        return cls(
            run.state.reshape(n_members, *problem.model.state_shape),
            run.sums[-1].reshape(n_members, *run.sums.shape[-2:]).clone(),
            run.status.reshape(-1),
            run.creeping.reshape(-1),
            *_unknown(n_members, problem.model.population.topics),
        )

    @classmethod
    def unsettled(cls, problem: Problem, state: Tensor) -> "Endings":
        """Members that are in `state`, and of which nothing more is known."""
        model = problem.model
        n_members = len(state)
        return cls(
            state.clone(),
            model.group_sums(state),
            np.full(n_members, Status.UNSETTLED, np.int8),
            np.zeros(n_members, bool),
            *_unknown(n_members, model.population.topics),
        )

    @classmethod
    def joined(cls, parts: list["Endings"]) -> "Endings":
        def join(name: str) -> Tensor | np.ndarray:
            values = [getattr(part, name) for part in parts]
            return torch.cat(values) if isinstance(values[0], Tensor) else np.concatenate(values)

        return cls(*(join(field.name) for field in fields(cls)))  # type: ignore[arg-type]

    def part(self, index: np.ndarray) -> "Endings":
        return Endings(*(values[self._rows(values, index)] for values in vars(self).values()))

    def put(self, index: np.ndarray, other: "Endings") -> None:
        """Give the members `index` the endings `other`."""
        for values, new in zip(vars(self).values(), vars(other).values(), strict=True):
            values[self._rows(values, index)] = new.to(values) if isinstance(new, Tensor) else new

    @staticmethod
    def _rows(values: Tensor | np.ndarray, index: np.ndarray) -> Tensor | np.ndarray:
        return torch.as_tensor(index, device=values.device) if isinstance(values, Tensor) else index


def _unknown(n_members: int, topics: int) -> list[np.ndarray]:
    """The fields of `Endings` after `creeping`."""
    n_real = len(CYCLE_FIELDS) + len(NOISE_FIELDS)
    return [*np.full((n_real, n_members), np.nan), np.full((n_members, topics), np.nan)]
