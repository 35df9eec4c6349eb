"""The distinct agents of a model on the sphere, and the passes over them that its equations need.

Anchors have their topics before their agents, `[P, D, n]`, so that each step of a pass runs along the agents.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sctorch.errors import InputError
from sctorch.population.classes import classes_by
from sctorch.steady.block.distinct_agents import FAINTEST, DistinctAgents
from sctorch.steady.block.scaled_channels import ScaledChannels
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.matrices import TINY
from sctorch.steady.sphere import responses
from sctorch.steady.sphere.rates import RestingAgents
from sctorch.steady.sphere.responses import Response
from sctorch.steady.sphere.symmetry import pole_of_uniform
from sctorch.steady.variation import Variation

_AT_ONCE = 2**16  # numbers in each array of a pass, which then stays in the cache
_SAME_CONVICTION_DECIMALS = 12  # of its logarithm


class Sums(NamedTuple):
    """What the agents say on each channel, for each point."""

    means: np.ndarray  # [P, channel, D]
    by_heard: np.ndarray  # [P, channel, D, channel, D]: their derivative in what is heard on each channel
    by_value: np.ndarray  # [P, channel, D]: that in the parameter, as it moves the anchors and the weights
    closeness: np.ndarray  # [P]


class _Section(NamedTuple):
    """Agents who are next to each other and use the same channels, as a group does under blocks."""

    agents: slice
    channels: np.ndarray


class SphereAgents:
    """One agent for each class. `heard` is C times the channels' means, `[P, channel, D]`.

    Attributes:
        variation: That of these agents.
        channels: How they hear each other.
        pole: If they stand for uniform spheres, the direction in which their quadrature is exact.
    """

    def __init__(self, whole: Variation, terms: LinearTerms) -> None:
        if terms.matrix(whole.probes).imag.any():
            raise InputError("A phase lag turns opinions in their plane, so it needs two topics. Remove it.")
        self.classes = whole.classes(*terms.listening, *terms.speaking)
        self.variation = whole.of_classes(self.classes)
        self.group = self.variation.model.population.group.cpu().numpy()
        self.topics = whole.model.population.topics
        channels = ScaledChannels.of(terms, self.classes.first, self.variation.weight(whole.probes).max(0))
        self.channels = channels._replace(matrix=channels.matrix.mapped(np.real))

        self._least_rho = FAINTEST * (whole.rho(whole.probes).max() or 1)
        self._direction = self.variation.direction.mapped(lambda direction: direction.T.copy())
        self._sections = _sections_of(channels, self.group)
        self._fixed_anchors: np.ndarray | None = None
        self.pole: np.ndarray | None = None
        if not whole.moves_agents:
            self._fixed_anchors = self.anchors(whole.probes)
            self.pole = self._pole_of_uniform(whole)

    def __len__(self) -> int:
        return len(self.group)

    def _pole_of_uniform(self, whole: Variation) -> np.ndarray | None:
        (rho,), (direction,), (weight,) = self.numbers(whole.probes)
        conviction = np.log(np.maximum(rho, self._least_rho)).round(_SAME_CONVICTION_DECIMALS)
        label = classes_by(self.group, conviction, *self.channels.listening, *self.channels.speaking).label
        return pole_of_uniform(whole.model.population, direction, weight, label)

    def numbers(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Convictions, directions and weights. One that the parameter leaves alone has a first axis of 1."""
        return self.variation.rho(values), self._direction(values), self.variation.weight(values)

    def anchors(self, values: np.ndarray) -> np.ndarray:
        """None is 0, so that an agent without conviction keeps its direction where it hears nothing."""
        if self._fixed_anchors is not None:
            return self._fixed_anchors
        return np.maximum(self.variation.rho(values), self._least_rho)[:, None] * self._direction(values)

    def anchor_slopes(self, values: np.ndarray) -> np.ndarray:
        rho = self.variation.rho
        by_conviction = rho.slope(values)[:, None] * self._direction(values)
        return by_conviction + rho(values)[:, None] * self._direction.slope(values)

    def typical_conviction(self, value: float) -> float:
        (rho,), _, (weight,) = self.numbers(np.array([value]))
        return DistinctAgents(rho, weight, self.group, self.classes.sizes > 1).typical_conviction()

    # Passes over the agents.

    def sums(self, values: np.ndarray, heard: np.ndarray) -> Sums:
        """This is the pass that the equations spend their time in."""
        sums = Sums(
            means=np.zeros(heard.shape),
            by_heard=np.zeros((*heard.shape, *heard.shape[1:])),
            by_value=np.zeros(heard.shape),
            closeness=np.zeros(len(heard)),
        )
        for points in self.few_at_a_time(len(heard)):
            for section in self._sections:
                self._add(Sums(*(each[points] for each in sums)), section, values[points], heard[points])
        return sums

    def _add(self, sums: Sums, section: _Section, values: np.ndarray, heard: np.ndarray) -> None:
        agents, channels = section
        listening = self.channels.listening[channels, agents]
        speaking = self.channels.speaking[channels, agents]
        heard = heard[:, channels]
        response = self._respond(self.anchors(values)[..., agents], _field(heard, listening))
        spoken = speaking * self.variation.weight(values)[:, None, agents]
        sums.means[:, channels] += spoken @ response.u.swapaxes(1, 2)

        by_heard = _passed_on(response, spoken, listening)
        sums.by_heard[:, channels[:, None], :, channels] += by_heard.transpose(1, 3, 0, 2, 4)

        strongest_field = np.linalg.norm(heard, axis=-1) @ abs(listening)
        np.maximum(sums.closeness, (strongest_field * response.inverse_pull).max(-1), out=sums.closeness)

        if self.variation.moves_agents:
            change = self.anchor_slopes(values)[..., agents]
            along = (change * response.axis).sum(1, keepdims=True) * response.axis
            shift = response.across[:, None] * change - response.lost[:, None] * along
            reweighted = speaking * self.variation.weight.slope(values)[:, None, agents]
            sums.by_value[:, channels] += spoken @ shift.swapaxes(1, 2) + reweighted @ response.u.swapaxes(
                1, 2
            )

    def _respond(self, anchor: np.ndarray, field: np.ndarray) -> Response:
        if self.pole is None:
            return responses.of_agents(anchor, field)
        return responses.of_uniform_spheres(anchor, field, self.pole)

    def few_at_a_time(self, n_points: int) -> Iterator[slice]:
        widest = max(len(section.channels) for section in self._sections) or 1
        size = max(1, _AT_ONCE // (len(self) * self.topics * widest))
        return (slice(start, start + size) for start in range(0, n_points, size))

    def group_sums(self, values: np.ndarray, heard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Σ w u `[P, group, D]` and Σ w `[P, group, 1]`. The classes are in the order of their groups."""
        edges = np.flatnonzero(np.diff(self.group, prepend=-1))
        sums = np.empty((len(values), self.topics, len(edges)))
        shares = np.empty((len(values), 1, len(edges)))
        for points in self.few_at_a_time(len(values)):
            field = _field(heard[points], self.channels.listening)
            u = self._respond(self.anchors(values[points]), field).u
            weight = self.variation.weight(values[points])[:, None] + TINY  # a weightless group has a mean
            sums[points] = np.add.reduceat(weight * u, edges, -1)
            shares[points] = np.add.reduceat(weight, edges, -1)
        return sums.swapaxes(1, 2), shares.swapaxes(1, 2)

    def resting(self, value: float, heard: np.ndarray) -> RestingAgents:
        """At one point."""
        values = np.array([value])
        response = responses.of_agents(self.anchors(values), _field(heard[None], self.channels.listening))
        root = np.sqrt(self.variation.weight(values))
        return RestingAgents(
            u=response.u[0].T.copy(),
            pull=1 / response.inverse_pull[0],
            listening=root * self.channels.listening,
            speaking=root * self.channels.speaking,
            matrix=self.channels.matrix(values)[0],
            stands_for_several=self.classes.sizes > 1,
        )


def _sections_of(channels: ScaledChannels, group: np.ndarray) -> list[_Section]:
    edges = np.flatnonzero(np.diff(group, prepend=-1))
    is_used = np.logical_or.reduceat((channels.listening != 0) | (channels.speaking != 0), edges, -1).T
    is_new = np.append(True, (is_used[1:] != is_used[:-1]).any(-1))
    bounds = pairwise([*edges[is_new], len(group)])
    return [
        _Section(slice(start, stop), np.flatnonzero(used))
        for (start, stop), used in zip(bounds, is_used[is_new], strict=True)
    ]


def _field(heard: np.ndarray, listening: np.ndarray) -> np.ndarray:
    if len(listening) == 1:  # a product of matrices is slow to find out that it has nothing to add
        return heard[:, 0, :, None] * listening
    return heard.swapaxes(1, 2) @ listening


def _passed_on(response: Response, spoken: np.ndarray, listening: np.ndarray) -> np.ndarray:
    """How each channel's mean responds to what is heard on each, `[P, channel, D, channel, D]`."""
    n_points, topics, n_agents = response.axis.shape
    n_channels = len(listening)
    if n_channels == 1:  # which saves a pass
        speakers = spoken * response.lost[:, None] * listening * response.axis
        listeners = response.axis
    else:
        flat = (n_points, n_channels * topics, n_agents)
        speakers = ((spoken * response.lost[:, None])[:, :, None] * response.axis[:, None]).reshape(flat)
        listeners = (listening[:, None] * response.axis[:, None]).reshape(flat)
    lost = speakers @ listeners.swapaxes(1, 2)

    across = (spoken * response.across[:, None]) @ listening.T
    whole = across[:, :, None, :, None] * np.eye(topics)[:, None]
    return whole - lost.reshape(whole.shape)
