"""H in closed form, for a model that changes with time by the built-in schedules alone.

A built-in coupling's field is linear in each of its parameters. So it is a sum of constant fields, each
multiplied by some of the schedules.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.core.knots import Knots
from sctorch.core.members import Pick
from sctorch.core.modules import is_users
from sctorch.core.parameters import Parameter, dynamic_parts, holding, own_parameters
from sctorch.core.timed import Mapped
from sctorch.coupling.base import CouplingSum
from sctorch.coupling.block import between_groups
from sctorch.coupling.linear import LinearField, linear_field_of
from sctorch.models.base import Model
from sctorch.models.timing import Timing
from sctorch.population import Population


class Term(NamedTuple):
    """A constant field, times the product of some functions of time."""

    field: LinearField
    factors: tuple[Knots, ...] = ()


@dataclass(frozen=True)
class Timetable:
    """The social field is the sum of `terms`. No network or low-rank field is in two of them."""

    terms: tuple[Term, ...]
    conviction_factors: tuple[Knots, ...] = ()  # one, or none

    @property
    def schedules(self) -> list[Knots]:
        return [*self.conviction_factors, *(factor for term in self.terms for factor in term.factors)]

    @property
    def n_blocks(self) -> int:
        matrices = (term.field.blocks for term in self.terms)
        return max(1 if matrix is None else matrix.shape[-1] for matrix in matrices)

    @property
    def entries_of_a_member(self) -> int:
        """Roughly how many numbers a member has to itself. One batched schedule gives it all the knots."""
        is_batched = any(knots.values.ndim > 1 or knots.times.ndim > 1 for knots in self.schedules)
        n_knots = sum(knots.times.shape[-1] for knots in self.schedules) if is_batched else 0
        return 2 * n_knots + len(self.terms) * self.n_blocks**2

    def field_at(self, t: np.ndarray, like: Tensor) -> LinearField:
        """The field in the precision of `like`. The last axes of `t` broadcast with the batch."""
        fields = (term.field.scaled(like.new_tensor(_product(term.factors, t))) for term in self.terms)
        return reduce(add, fields)

    def conviction_factor_at(self, t: np.ndarray) -> np.ndarray:
        return _product(self.conviction_factors, t)

    def telling_times(self, t_end: float, n_batch_axes: int) -> np.ndarray:
        """Times `[n, *batch]` that show each member's range: both sides of its knots, and between them."""
        columns = [np.array([0, t_end]), *(knots.times for knots in self.schedules)]
        shape = np.broadcast_shapes((1,) * n_batch_axes, *(times.shape[:-1] for times in columns))
        knots = np.concatenate([np.broadcast_to(times, (*shape, times.shape[-1])) for times in columns], -1)
        edges = np.moveaxis(np.sort(knots.clip(0, t_end)), -1, 0)
        just_before = np.nextafter(edges[1:], 0)
        between = (edges[1:] + edges[:-1]) / 2
        return np.concatenate([just_before, between, edges])  # `t_end` comes last

    def seen_from(self, t: float) -> "Timetable":
        """The same changes, on a clock that starts at t."""
        return self._with(lambda field: field, lambda knots: knots.seen_from(t))

    def select_members(self, pick: Pick) -> "Timetable":
        return self._with(lambda field: field.select_members(pick), lambda knots: knots.select_members(pick))

    def with_fields(self, change: Callable[[LinearField], LinearField]) -> "Timetable":
        return self._with(change, lambda knots: knots)

    def _with(
        self, new_field: Callable[[LinearField], LinearField], new_knots: Callable[[Knots], Knots]
    ) -> "Timetable":
        terms = (Term(new_field(term.field), tuple(map(new_knots, term.factors))) for term in self.terms)
        return Timetable(tuple(terms), tuple(map(new_knots, self.conviction_factors)))


def _product(factors: tuple[Knots, ...], t: np.ndarray) -> np.ndarray:
    return reduce(np.multiply, (knots.at(t) for knots in factors), np.ones(t.shape))


class _NoClosedForm(Exception):
    """Some part of the model cannot be put in a timetable."""


@torch.no_grad()
def timetable_of(model: Model, timing: Timing) -> Timetable | None:
    """None unless it says exactly what the model's `pull` says, at every time."""
    may_read_time = any(getattr(part, "breaks", None) is not None for part in dynamic_parts(model))
    if timing.unlisted or may_read_time or not model.has_our_equations():
        return None
    factor = model.conviction_factor
    try:
        terms = _terms_of(model.coupling, model.population)
        return Timetable(tuple(terms), () if factor is None else (_knots_of(factor),))
    except _NoClosedForm:
        return None


@torch.no_grad()
def temperature_knots(model: Model) -> Knots | None:
    """One knot for a constant temperature, and None for one that follows no built-in schedule."""
    temperature = Parameter((), model, "temperature")
    if temperature.is_constant:
        return Knots.through([temperature.value.new_zeros(())], [temperature.value])
    try:
        return _knots_of(temperature.schedule)
    except _NoClosedForm:
        return None


def _terms_of(coupling: Any, population: Population) -> list[Term]:
    if is_users(coupling):  # whose field need not be linear in its parameters, so none may be scheduled
        return [Term(_constant_field(coupling, population))]
    scheduled = {each.name: each for each in own_parameters(coupling) if each.schedule is not None}
    if "K" in scheduled:
        return _scaled_terms(coupling, scheduled["K"], population)
    if scheduled:
        (parameter,) = scheduled.values()  # no built-in coupling has a third
        return _block_terms(coupling, parameter, population)
    if isinstance(coupling, CouplingSum):
        terms = _terms_of(coupling.first, population) + _terms_of(coupling.second, population)
        return [term._replace(field=term.field.scaled(coupling.K)) for term in terms]
    return [Term(_constant_field(coupling, population))]


def _scaled_terms(coupling: Any, K: Parameter, population: Population) -> list[Term]:
    """K multiplies the whole field."""
    knots = _knots_of(K.schedule)
    unscaled = holding(coupling, K, K.value.new_ones(()), event_axes=0)
    return [Term(term.field, (*term.factors, knots)) for term in _terms_of(unscaled, population)]


def _block_terms(coupling: Any, parameter: Parameter, population: Population) -> list[Term]:
    """μ, or a matrix that is made from it, gives the blocks at μ = 0 plus μ times their rise to μ = 1."""
    schedule: Any = parameter.schedule
    ends = list(torch.arange(2).to(parameter.value))
    if parameter.event_axes:
        from_mu = schedule.inner
        if is_users(schedule) or getattr(getattr(from_mu, "then", None), "func", None) is not between_groups:
            raise _NoClosedForm
        schedule = from_mu.inner
        ends = [from_mu.then(mu) for mu in ends]

    held = [holding(coupling, parameter, value, parameter.event_axes) for value in ends]
    at_zero, at_one = (_constant_field(each, population).only_blocks for each in held)
    if at_zero is None or at_one is None:
        raise _NoClosedForm
    return [Term(LinearField(at_zero)), Term(LinearField(at_one - at_zero), (_knots_of(schedule),))]


def _constant_field(coupling: Any, population: Population) -> LinearField:
    field = linear_field_of(coupling, population)
    if field is None:
        raise _NoClosedForm
    return field


def _knots_of(schedule: Any) -> Knots:
    """Those of a built-in schedule, which may be wrapped. A user's subclass may have changed its values."""
    if not isinstance(schedule, nn.Module) or is_users(schedule):
        raise _NoClosedForm
    if isinstance(schedule, Mapped) and schedule.then is None and not schedule.agent_axes:
        return _knots_of(schedule.inner)
    if not hasattr(type(schedule), "knots"):
        raise _NoClosedForm
    return schedule.knots()  # type: ignore[operator]
