"""Between a model's state and the kernel's."""

from typing import cast

import numpy as np

from sctorch.core.variables import variables_of
from sctorch.models.coevolving import ANCHORS, TIES, Coevolving, as_coevolving
from sctorch.solvers.engines.fused.coevolving.links import Links
from sctorch.solvers.problem import Problem


class Order:
    """The kernel's state is the model's, except that a network's ties are those of its `links`."""

    def __init__(self, problem: Problem, first_rows: np.ndarray | None) -> None:
        """With the `first_rows` `[M, size]` of a run, the links are chosen for its speed."""
        model = problem.model
        self.known = cast(Coevolving, as_coevolving(model))
        self.spans = {TIES: slice(0, 0), ANCHORS: slice(0, 0)}  # in the model's state
        end = len(model.population)
        for name, parameter in variables_of(model).items():
            start = end
            end += parameter.value.shape_for(model.population).numel()
            self.spans[name] = slice(start, end)

        network = self.known.field.only_network
        self.links = Links.none()
        if network is not None:
            places = self.known.ties.pairs(model.population).order if self.known.ties is not None else None
            places = None if places is None else places.numpy()
            if first_rows is None:
                self.links = Links.as_wired(network.wiring, places)
            else:
                self.links = Links.for_speed(network.wiring, places, first_rows[:, self.spans[TIES]])
        self.is_reordered = self.known.ties is not None and self.links.places is not None

    def first_of(self, name: str) -> int:
        """The place of a variable in the kernel's state, or 0 if it is absent."""
        ties = self.spans[TIES]
        start = self.spans[name].start
        if self.is_reordered and start > ties.start:
            return start - (ties.stop - ties.start) + len(self.links.speaker)
        return start

    def to_kernel(self, rows: np.ndarray) -> np.ndarray:
        """From `[M, size]`, whose memory it may share."""
        if self.is_reordered:
            ties = self.spans[TIES]
            own_ties = rows[:, ties].take(cast(np.ndarray, self.links.places), -1)
            rows = np.concatenate([rows[:, : ties.start], own_ties, rows[:, ties.stop :]], -1)
        return np.ascontiguousarray(rows, float)

    def from_kernel(self, own_rows: np.ndarray, first_rows: np.ndarray) -> np.ndarray:
        """From `[..., M, size]`. A tie that carries nothing stays as it was in the `first_rows`."""
        if not self.is_reordered:
            return own_rows
        ties = self.spans[TIES]
        before, own_ties, after = np.split(own_rows, [ties.start, ties.start + len(self.links.speaker)], -1)
        rows = np.broadcast_to(first_rows, (*own_rows.shape[:-1], first_rows.shape[-1])).copy()
        rows[..., : ties.start] = before
        self.links.put_back(own_ties, rows[..., ties])
        rows[..., ties.stop :] = after
        return rows
