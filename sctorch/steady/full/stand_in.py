"""The steady states of a model with variables, from the equations of a simpler model that has the same ones.

How fast a variable moves has no bearing on where things rest, nor on folds and branch points. It decides the
rates, and unless the flow descends an energy, also the stability.
"""

from functools import cached_property
from typing import Any

import numpy as np
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.errors import warn
from sctorch.models import Model
from sctorch.steady.elimination import Elimination, state_at_rest
from sctorch.steady.equations import MARGIN, Equations
from sctorch.steady.full.rates import Rates
from sctorch.steady.variation import Variation

_NEUTRAL_GAIN = 1e-10  # a smaller one belongs to a symmetry, or to a point that is right on a bifurcation


class Hastened:
    """Acts as the `Equations` in which the slow variables are sped up, but has the model's own stability."""

    descends = False  # whether the flow is known to descend an energy

    def __init__(self, simpler: Equations, variation: Variation) -> None:
        self._simpler = simpler
        self._variation = variation
        self.has_energy = np.array([self.descends])
        self.gains_are_rates = simpler.gains_are_rates and self.descends
        if not self.descends and self._rates.is_rough:
            warn(
                "Some variable is too slow to resolve in a state of this size. Stability is judged as if it "
                "were faster, though still slow, and growth rates are NaN. Use a higher rate or fewer agents."
            )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # as unpickling asks, before there is anything to ask
            raise AttributeError(name)
        return getattr(self._simpler, name)

    @cached_property
    def _rates(self) -> Rates:
        return Rates(self._variation)

    def _value_at(self, y: np.ndarray) -> float:
        """The parameter. A step that has failed may have left its range."""
        return float(np.clip(y[-1] * self.unit, self._variation.low, self._variation.high))

    def _entries_at(self, y: np.ndarray) -> np.ndarray:
        """The state that `_rates` takes."""
        return as_array(self._simpler.state(self._variation.at(self._value_at(y)), y, 0)).ravel()

    def _leading_rates(self, y: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """`[P]`, besides any that are 0 whatever the variables' pace."""
        states = np.array([self._entries_at(point) for point in y])
        values = np.array([self._value_at(point) for point in y])
        return self._rates.leading(states, values, (abs(gains) < _NEUTRAL_GAIN).sum(-1))

    def is_stable(self, y: np.ndarray, family: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """An odd number of positive gains means a saddle. Without an energy, an even one says nothing."""
        if self.descends:
            return self._simpler.is_stable(y, family, gains)
        n_positive = (gains > MARGIN).sum(-1)
        undecided = ((n_positive % 2 == 0) | self.is_beyond_count(gains)) & np.isfinite(y).all(-1)
        stable = np.zeros(len(y), bool)
        if undecided.any():
            rates = self._leading_rates(y[undecided], gains[undecided]).real
            if np.isnan(rates).any():
                warn("Some rates did not converge. There, stability is judged as if the variables were fast.")
            stable[undecided] = np.where(np.isnan(rates), n_positive[undecided] == 0, rates <= 0)
        return stable

    def critical_rate(self, y: np.ndarray, family: int) -> complex:
        if self.descends:
            return self._simpler.critical_rate(y, family)
        families = np.array([family])
        gains = self.gains(y[None], families, self.linearise(y[None], families).jacobian)
        return complex(self._leading_rates(y[None], gains)[0])

    def growth_rate(self, model: Model, y: np.ndarray, family: int) -> float:
        find = self._rates.growth_rate_of_descent if self.descends else self._rates.growth_rate
        return find(self._entries_at(y), self._value_at(y))


class Eliminated(Hastened):
    """The same for the equations of a simpler model, to which ties and anchors are always at rest."""

    def __init__(self, simpler: Equations, elimination: Elimination) -> None:
        self._elimination = elimination
        self.descends = elimination.descends
        super().__init__(simpler, elimination.variation)

    @cached_property
    def _rates(self) -> Rates:
        return Rates(self._elimination.of_condensed)

    def _state_of(self, model: Model, y: np.ndarray) -> Tensor:
        simpler = self._elimination.of_simplified.at(self._value_at(y))
        return state_at_rest(model, simpler, self._simpler.state(simpler, y, 0))

    def _entries_at(self, y: np.ndarray) -> np.ndarray:
        return as_array(self._state_of(self._elimination.of_condensed.at(self._value_at(y)), y))

    def state(self, model: Model, y: np.ndarray, family: int) -> Tensor:
        return self._state_of(self._elimination.model_at(self._value_at(y)), y).to(model.population.rho)

    def energy(self, y: np.ndarray, family: int) -> float | None:
        value = self._value_at(y)
        return self._elimination.energy(
            self._simpler.state(self._elimination.of_simplified.at(value), y, 0), value
        )
