"""The pull of each agent's own conviction, with any factor on it and any anchors that move."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from sctorch.core.modules import discard, is_ours
from sctorch.core.parameters import Dynamic, is_variable, parameters_of
from sctorch.core.timed import Mapped, first_value
from sctorch.core.topics import as_phasors, norm
from sctorch.core.watching import unwatched
from sctorch.errors import InputError
from sctorch.population import Population


class Anchoring(Dynamic):
    """The part of `Model` that holds its `conviction_factor` and its `anchors`. Its methods are internal."""

    population: Population
    conviction_factor: Any
    anchors: Any  # only if they were given: a variable, which within `forward` is a tensor
    _has_anchors = False
    _factor_shape: Sequence[int] = ()  # the batch of `conviction_factor`
    _factor_axes = 0  # 1 if it has an entry for each agent

    def anchor_pull(self, t: Tensor) -> Tensor:
        """On two topics, as a complex number."""
        if self._has_anchors:
            return as_phasors(self.anchor_vectors(t))
        rho = self.convictions_at(t)
        phi = self.population.phi
        return torch.complex(rho * phi.cos(), rho * phi.sin())

    def anchor_vectors(self, t: Tensor) -> Tensor:
        """The same on any number of topics, `[..., N, D]`."""
        if not self._has_anchors:
            return self.convictions_at(t)[..., None] * self.population.directions
        anchors = self._present_anchors()
        if self.conviction_factor is None:
            return anchors
        return anchors * self._times_factor(anchors.new_ones(1), t)[..., None]

    def convictions_at(self, t: Tensor) -> Tensor:
        rho = norm(self._present_anchors()) if self._has_anchors else self.population.rho
        return self._times_factor(rho, t)

    def _present_anchors(self) -> Tensor:
        """Outside a run, they are as they begin."""
        return self.anchors.first_value(self.population) if is_variable(self.anchors) else self.anchors

    def _times_factor(self, rho: Tensor, t: Tensor) -> Tensor:
        factor = self.conviction_factor
        if factor is None:
            return rho
        if callable(factor):  # or else it is the present value of a variable
            factor = factor(torch.as_tensor(unwatched(t), dtype=rho.dtype, device=rho.device))
        return rho * (factor if self._factor_axes else factor[..., None])

    def listed_schedules(self) -> list[Mapped]:
        schedules = [parameter.schedule for parameter in parameters_of(self).values()]
        return [each for each in (self.conviction_factor, *schedules) if isinstance(each, Mapped)]

    def factor_schedule(self) -> Mapped | None:
        """The conviction factor, if it is a schedule that is the same for all agents."""
        is_shared = isinstance(self.conviction_factor, Mapped) and not self._factor_axes
        return self.conviction_factor if is_shared else None

    def _set_factor(self, factor: Any) -> None:
        name = "conviction_factor"
        if not (factor is None or callable(factor)):
            raise InputError(
                f"{name} must be a function of time, or a Variable. For a constant, multiply rho. "
                "For noise, give temperature by name."
            )
        shape: tuple[int, ...] = ()
        agent_axes = 0
        if is_variable(factor):
            shape = factor.shape_for(self.population)
            agent_axes = len(shape)
        elif factor is not None:
            factor = Mapped(factor)
            agent_axes = factor.agent_axes
            shape = first_value(name, factor).shape
        if agent_axes > 1 or (agent_axes and shape[-1:] != (len(self.population),)):
            raise InputError(
                f"{name} has shape {tuple(shape)} for {len(self.population)} agents. Give one for each."
            )
        discard(self, name)
        self._names = tuple(other for other in self._names if other != name)
        torch.nn.Module.__setattr__(self, name, factor)
        if is_variable(factor):
            self._names = (*self._names, name)
        self._factor_axes = agent_axes
        self._factor_shape = shape[: len(shape) - agent_axes]

    def _set_anchors(self, anchors: Any) -> None:
        if not is_variable(anchors):
            raise InputError(
                f"anchors is a {type(anchors).__name__}. Give a Variable, such as DriftingAnchors. "
                "Anchors that stay fixed are the population's own opinions."
            )
        shape = tuple(anchors.shape_for(self.population))
        wanted = (len(self.population), self.population.topics)
        if shape != wanted:
            raise InputError(
                f"{type(anchors).__name__}.initial has shape {shape}, but anchors are {wanted}. "
                "Return a vector for each agent, such as population.vectors."
            )
        discard(self, "anchors")
        self.add_module("anchors", anchors)
        self._names = tuple(dict.fromkeys((*self._names, "anchors")))
        self._event_axes = {**self._event_axes, "anchors": 2}
        self._has_anchors = True

    def __setattr__(self, name: str, value: Any) -> None:
        # A subclass can use the name for something of its own.
        if name == "anchors" and (self._has_anchors or is_variable(value) or is_ours(type(self))):
            self._set_anchors(value)
            self._move("anchors", self.population.rho)
            return
        if name != "conviction_factor":
            super().__setattr__(name, value)
            return
        self._set_factor(value)
        if value is not None:
            like = self.population.rho
            self.conviction_factor.to(like.device, like.dtype)
