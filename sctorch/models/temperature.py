"""The temperature of a model of agents, which it has only once it is given one."""

from typing import Any

from sctorch.core.modules import is_ours
from sctorch.errors import warn
from sctorch.models.base import Model


class OptionalTemperature(Model):
    """Pickles and `state_dict`s without one still load, and a subclass can use the name for its own ends."""

    _own_parameters = ("temperature",)
    _bounds = {"temperature": {"at_least": 0}}

    def has_temperature(self) -> bool:
        return "temperature" in self._names

    def _awaits_temperature(self) -> bool:
        is_built = "population" in self._modules
        return is_built and is_ours(type(self)) and not self.has_temperature()

    def __getattr__(self, name: str) -> Any:
        if name == "temperature" and self._awaits_temperature():
            return self.population.rho.new_zeros(())
        if name == "callback_step" and self.draws_noise():  # torchdiffeq looks for it in what it is given
            other_way = ", or give odeint a FokkerPlanck" * (self.population.topics == 2)
            warn(
                "odeint follows only the drift of these agents, and leaves out their temperature. Use "
                f"sctorch.simulate{other_way}."
            )
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "temperature" and self._awaits_temperature():
            self._add(name, value)
        else:
            super().__setattr__(name, value)
