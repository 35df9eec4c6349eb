"""What solvers ask a model about noise, with the answers of a model that has none."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import numpy as np
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.parameters import Dynamic, Parameter
from sctorch.errors import InputError, advice
from sctorch.population import Population


class NoiseHooks(Dynamic):
    """The part of `Model` that agents with a temperature, and the modes of `FokkerPlanck`, override."""

    population: Population

    def rests_in_von_mises(self) -> bool:
        """Whether its states of rest are von Mises densities about each H, at its `temperature`."""
        return False

    # A state that is a series of modes, cut off where the parameters allow.

    def has_modes(self) -> bool:
        return False

    def rates_of_modes(self, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How fast the last mode decays, and how fast it can turn under a `pull` of this size."""
        return np.zeros(()), np.zeros(())

    def sized(self, n_entries: int | None = None) -> Self:
        """A copy whose state keeps its present shape, or that of opinions with so many entries."""
        return self

    def run_with_room(self, run: Callable[[Any, Any], Any], t_end: float, initial: Any) -> Any:
        """The result of `run(model, initial)`, for a copy that has enough modes until `t_end`."""
        return run(self, initial)

    def watched(self) -> AbstractContextManager[None]:
        """The context for the steps of such a run, in which it checks that it has."""
        return nullcontext()

    # Noise. `forward` is the drift, and solvers add random turns to it.

    def has_temperature(self) -> bool:
        """Whether it has a `temperature` that stands for random turns of its agents, even if that is 0."""
        return False

    def noisy_members(self) -> np.ndarray:
        """Which members have noise at some time. It broadcasts to the batch."""
        if not self.has_temperature():
            return np.array(False)
        temperature = Parameter((), self, "temperature")
        return np.asarray(as_array(temperature.value) > 0 if temperature.is_constant else True)

    def draws_noise(self) -> bool:
        return bool(self.noisy_members().any())

    def temperature_at(self, t: float) -> Tensor:
        """T `[*batch]` of a model that has a `temperature`. Any variables must be held already."""
        temperature = Parameter((), self, "temperature")
        if temperature.schedule is None:
            return temperature.value
        return temperature.schedule(temperature.value.new_full((), t))

    def turn_variance(self, heat: Tensor) -> Tensor:
        """That of each component of a turn, for `heat` = T × step. The divisor makes it second order."""
        topics = self.population.topics
        return 2 * heat if topics == 2 else 2 * heat / (1 + (topics - 2) * heat / 3)

    def require_no_noise(self, caller: str) -> None:
        if not self.draws_noise():
            return
        fix = advice(
            python="Use FokkerPlanck(population, coupling, temperature)",
            command="Use model=fokker_planck",
        )
        fix = f"{fix}, which is the same noise in an infinite population."
        if self.population.topics > 2:
            fix = "Leave it out, or use sweep for averages over time."
        raise InputError(
            f"{caller} needs a model that is not random, and these agents have a temperature. {fix}"
        )
