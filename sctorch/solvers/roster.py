"""Who the agents of a run were and where each ended, which a result keeps so that it can list them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import to_numpy
from sctorch.core.memory import require_memory
from sctorch.core.topics import as_vectors
from sctorch.models import Model
from sctorch.models.ott_antonsen import state_of
from sctorch.models.packing import unpack
from sctorch.population.record import SurveyRecord

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray

_BYTES_PER_ROW = 300  # a dozen columns, and the copy that pandas makes of them
_BYTES_PER_TOPIC = 100  # four more columns, likewise
_DOUBTFUL_DIGITS = 2  # rounded off, so that an answer of 7 is 7 again after its way through ρ and φ


@dataclass(frozen=True, eq=False)
class Roster:
    """The agents' numbers as they were at the time of the run. It holds no model, so that it always pickles.

    Attributes:
        rho: The convictions, `[..., N]`. Like `phi` and `weight`, they need not have every batch axis.
        phi: The first orientations: angles, or on more than two topics unit vectors `[..., N, D]`.
        weight: The shares of the population.
        group: Each agent's place among the groups, `[N]`.
        ids: Each agent's name `[N]`, or None if they are only numbered.
        survey: What they answered, if they are respondents.
        last: Their last angles `[*batch, N]` or, if `last_is_alpha`, their means as Ott–Antonsen's state.
        last_is_alpha: A large grid's angles take longer than its run, so they wait until they are needed.
        topics: Their names, if there are more than two. `last` then holds vectors, `[*batch, N, D]`.
        anchors: Where their anchors ended, `[*batch, N, D]`, if those were a variable.
    """

    rho: Tensor
    phi: Tensor
    weight: Tensor
    group: Tensor
    ids: np.ndarray | None
    survey: SurveyRecord | None
    last: Tensor
    last_is_alpha: bool
    topics: list[Any] | None = None
    anchors: Tensor | None = None

    @classmethod
    @torch.no_grad()
    def of(cls, model: Model, state: Tensor) -> Roster:
        """The agents of a frozen `model`, which ended in `state`."""
        last = state.detach()
        held, opinions = unpack(model, last)
        people = model.population
        topics = people.topic_names if people.topics > 2 else None
        last_is_alpha = model.stands_for_spreads() and not topics
        if topics:
            last = as_vectors(model.phasors(last))
        elif not last_is_alpha:
            last = held.model.named_states(opinions)["theta"][1]
        elif model.fitting_kernel() != "phasors":
            last = state_of(model.phasors(last))
        rho, phi, weight = map(_as_it_is_now, (people.rho, people.headings(), people.weight))
        ids = people.given_ids
        anchors = held.values.get("anchors")
        return cls(rho, phi, weight, people.group, ids, people.survey, last, last_is_alpha, topics, anchors)

    def id_coordinate(self) -> np.ndarray | None:
        """The ids as netCDF can store them: numbers, or else text."""
        if self.ids is None or self.ids.dtype.kind in "iuf":
            return self.ids
        return np.array([str(name) for name in self.ids])

    def frame(self, status: DataArray, group_names: list[Any]) -> DataFrame:
        """A row for each agent of each member. `status` brings the members' labels with it."""
        import pandas as pd

        n_agents = len(self.group)
        n_rows = status.size * n_agents
        size = n_rows * (_BYTES_PER_ROW + _BYTES_PER_TOPIC * len(self.topics or ()))
        require_memory(size, f"A table of {n_rows:,} rows", "Run fewer members, or fewer agents.")
        first, last = self._first_and_last()
        own = {
            "id": np.arange(n_agents) if self.ids is None else self.ids,
            "group": pd.Series(group_names).to_numpy()[to_numpy(self.group)],
            "weight": to_numpy(self.weight),
            "rho": to_numpy(self.rho),
        }
        if self.topics:
            own |= {f"n_{name}": first[..., topic] for topic, name in enumerate(self.topics)}
            own |= {f"u_{name}": last[..., topic] for topic, name in enumerate(self.topics)}
        else:
            own["phi"] = to_numpy(self.phi)
            own["theta"] = (
                np.arctan2(last[..., 1], last[..., 0]) if self.last_is_alpha else to_numpy(self.last)
            )
        anchors = None if self.anchors is None else to_numpy(self.anchors)
        if anchors is not None:
            own |= self._last_anchors(anchors)
        if self.survey is not None:
            rho = own["rho"][..., None]
            own |= _answers(self.survey, rho * first, rho * last, anchors)
            if self.survey.rows is not None:
                own["row"] = self.survey.rows
        own["status"] = status.values[..., None]

        labels = {}
        for name, values in status.coords.items():
            for_each_member = values.broadcast_like(status).transpose(*status.dims)
            labels[_free(str(name), own, "member")] = for_each_member.values[..., None]
        for axis, name in enumerate(status.dims):
            if name not in status.coords:  # nothing names the members along it, so they are numbered
                labels[str(name)] = np.indices(status.shape)[axis][..., None]

        columns = labels | own
        if self.survey is not None:
            for name, kept in self.survey.kept.items():
                with_blank = np.array([*kept.names, None], dtype=object)  # which has the index −1
                columns[_free(name, columns, "file")] = with_blank[kept.index]
        shape = (*status.shape, n_agents)
        rows = {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
        return pd.DataFrame(rows).infer_objects()

    def _last_anchors(self, anchors: np.ndarray) -> dict[str, np.ndarray]:
        """The convictions at the end, and the way that they point."""
        columns = {"rho_last": np.linalg.norm(anchors, axis=-1)}
        if not self.topics:
            return columns | {"phi_last": np.arctan2(anchors[..., 1], anchors[..., 0])}
        return columns | {f"anchor_{name}": anchors[..., topic] for topic, name in enumerate(self.topics)}

    def _first_and_last(self) -> tuple[np.ndarray, np.ndarray]:
        """Directions `[..., N, D]`. One that stands for a class of agents who differ is shorter than 1."""
        first = to_numpy(self.phi)
        last = to_numpy(self.last)
        if self.topics:
            return first, last
        if self.last_is_alpha:
            return _directions(first), last * np.array([1, -1], last.dtype)
        return _directions(first), _directions(last)


def _directions(angles: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angles), np.sin(angles)], -1)


def _as_it_is_now(values: Tensor) -> Tensor:
    """An optimiser changes a trainable tensor in place, so that one is copied."""
    return values.detach().clone() if values.requires_grad else values


def _answers(
    survey: SurveyRecord, before: np.ndarray, after: np.ndarray, anchors: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Each question's `NAME_before`, `NAME_after` and any `NAME_anchor`, on its own scale, from vectors."""
    names = [question.name for question in survey.questions]
    columns = {}
    stand_ins = "xy" if len(names) <= 2 else [f"topic_{topic}" for topic in range(len(names))]
    for topic, question in enumerate(survey.questions):
        has_own_name = not question.is_index and names.count(question.name) == 1
        name = question.name if has_own_name else stand_ins[topic]
        largest = max(1.0, *map(abs, question.ends))
        digits = np.finfo(before.dtype).precision - _DOUBTFUL_DIGITS - int(np.log10(largest))
        columns[f"{name}_before"] = question.on_own_scale(before[..., topic]).round(digits) + 0.0  # never −0
        columns[f"{name}_after"] = question.on_own_scale(after[..., topic])
        if anchors is not None:
            columns[f"{name}_anchor"] = question.on_own_scale(anchors[..., topic])
    return columns


def _free(name: str, taken: Iterable[str], owner: str) -> str:
    """`name`, or `OWNER_name` if a column has that already."""
    return f"{owner}_{name}" if name in taken else name
