"""Take identical agents as one, where the model proves that it cannot tell them apart.

A field of weighted means cannot, and a ring can. Merged agents can still part from each other, so stability
is judged on a model in which each class is two halves: its Jacobian has that mode once, and not N times.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch

from sctorch.core.arguments import as_array
from sctorch.coupling.network import NetworkCoupling
from sctorch.models.packing import unpack
from sctorch.population.classes import Classes, classes_by
from sctorch.steady.full.flow import Flow, agree

_TRIALS = 3
_WORTHWHILE = 0.75  # the halves must be no more than this share of the agents


@dataclass(frozen=True)
class Merged:
    """The flows of the classes and of their halves, and where each entry of a larger state comes from."""

    classes: Flow
    halves: Flow
    to_halves: np.ndarray  # for each entry of the halves' state, its place in that of the classes
    to_agents: np.ndarray  # the same, for the whole state

    def mapped(self, change: Callable[[Flow], Flow]) -> "Merged":
        return replace(self, classes=change(self.classes), halves=change(self.halves))


def merged(flow: Flow) -> Merged | None:
    """The smaller flows, if they save work or are needed, and move as the agents do."""
    variation = flow.variation
    if any(isinstance(part, NetworkCoupling) for part in variation.model.modules()):
        return None  # it gives each agent neighbours of its own, and would drop the nodes of those left out
    classes = variation.classes()
    halves = classes_by(classes.label, _rank_in_class(classes) % 2)
    partition = variation.model.population.partition
    share_ties = partition is not None and partition.merges  # then no state of the model has them parted
    if len(halves.first) > _WORTHWHILE * len(classes.label) and not share_ties:
        return None
    try:
        of_classes = Flow(variation.of_classes(classes))
        of_halves = Flow(variation.of_classes(halves))
        to_agents = _places(of_classes, classes.label)
        is_faithful = _moves_alike(flow, of_classes, to_agents)
        is_faithful &= _moves_alike(flow, of_halves, _places(of_halves, halves.label))
        to_halves = _places(of_classes, classes.label[halves.first])
    except Exception:  # it holds something for each of its own N agents
        return None
    return Merged(of_classes, of_halves, to_halves, to_agents) if is_faithful else None


def _rank_in_class(classes: Classes) -> np.ndarray:
    order = np.argsort(classes.label, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.searchsorted(classes.label[order], classes.label[order])
    return rank


def _places(small: Flow, label: np.ndarray) -> np.ndarray:
    """For each entry of the state of agents with these labels, its place in the state of `small`.

    Each part of a state whose first axis has the length of the population is taken to go agent by agent.
    """
    model = small.variation.model
    held, opinions = unpack(model, torch.arange(small.size, device="cpu").reshape(small.shape))
    parts = [as_array(part) for part in (opinions, *held.values.values())]
    spread = [part[label] if part.shape[:1] == (len(model.population),) else part for part in parts]
    return np.concatenate([part.ravel() for part in spread]).astype(int)


def _moves_alike(whole: Flow, small: Flow, places: np.ndarray) -> bool:
    if len(places) != whole.size:
        return False
    states, values = small.trials(_TRIALS)
    return agree(small.velocities(states, values)[:, places], whole.velocities(states[:, places], values))
