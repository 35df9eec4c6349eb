"""What `simulate` and `sweep` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from sctorch.errors import InputError
from sctorch.models import Model

if TYPE_CHECKING:
    import xarray

STATUSES = np.array(["unsettled", "settled", "diverged", "unstable"])
UNSETTLED, SETTLED, DIVERGED, UNSTABLE = range(4)


@dataclass(frozen=True, eq=False)
class Labels:
    """What a result needs of its model to label its axes."""

    batch_shape: tuple[int, ...]
    parameters: dict[str, np.ndarray]
    groups: list[Any]

    @classmethod
    def of(cls, model: Model, batch_shape: tuple[int, ...]) -> "Labels":
        parameters: dict[str, np.ndarray] = {}
        for part in model.coupling._parts():
            for name in part._names:
                if name not in (*part._matrices, *part._scheduled) and getattr(part, name).ndim:
                    parameters.setdefault(name, _array(getattr(part, name)).copy())
        return cls(tuple(batch_shape), parameters, model.population.group_names)

    def axes(self, dims: Mapping[str, Any] | None) -> tuple[list[str], dict[str, Any]]:
        """The names of the batch axes and their coordinates. By default an axis takes a parameter's name."""
        if dims is not None:
            if tuple(len(values) for values in dims.values()) != self.batch_shape:
                raise InputError(
                    f"dims does not fit the batch {self.batch_shape}. Give values for each axis."
                )
            return list(dims), dict(dims)
        names = [f"batch_{axis}" for axis in range(len(self.batch_shape))]
        spans = {}
        for name, values in self.parameters.items():
            shape = (1,) * (len(names) - values.ndim) + values.shape
            spans[name] = [axis for axis, size in enumerate(shape) if size > 1]
            if values.shape == (1,) and self.batch_shape[-1] == 1:
                spans[name] = [len(names) - 1]
            if len(spans[name]) == 1 and names[spans[name][0]] not in spans:
                names[spans[name][0]] = name
        return names, {
            name: (
                [names[a] for a in axes],
                self.parameters[name].reshape([self.batch_shape[a] for a in axes]),
            )
            for name, axes in spans.items()
        }


def _array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().numpy()


@dataclass(frozen=True, eq=False, repr=False)
class _OrderParameters:
    z: Tensor
    z_groups: Tensor
    state: Tensor
    status: np.ndarray
    engine: str
    _labels: Labels = field(kw_only=True)

    @property
    def r(self) -> Tensor:
        """The degree of consensus, |z|."""
        return self.z.abs()

    @property
    def psi(self) -> Tensor:
        """The direction of consensus, arg z."""
        return self.z.angle()

    def _dataset(self, leading: dict[str, Any], dims: Mapping[str, Any] | None) -> "xarray.Dataset":
        import xarray

        batch, coords = self._labels.axes(dims)
        axes = [*leading, *batch]
        variables = {name: (axes, _array(getattr(self, name))) for name in ("r", "psi", "z")}
        variables["z_groups"] = ([*axes, "group"], _array(self.z_groups))
        variables["status"] = (axes[len(axes) - self.status.ndim :], self.status)
        coords |= leading | {"group": self._labels.groups}
        return xarray.Dataset(variables, coords, attrs={"engine": self.engine})

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{n} {name}" for name, n in zip(*np.unique(self.status, return_counts=True), strict=True)
        )
        return f"{type(self).__name__}(r of shape {tuple(self.z.shape)}, {counts}, engine={self.engine!r})"


@dataclass(frozen=True, eq=False, repr=False)
class Result(_OrderParameters):
    """A run. `z`, `r` and `psi` are `[time, *batch]`, and `z_groups` is `[time, *batch, group]`.

    `state` and `status` `[*batch]` are those at `t_end`. `states` is None without `keep_states`.
    """

    t: Tensor
    states: Tensor | None

    def to_xarray(self, dims: Mapping[str, Any] | None = None) -> "xarray.Dataset":
        """The run with labelled axes. `dims` gives each batch axis, in order, a name and coordinates."""
        data = self._dataset({"time": _array(self.t)}, dims)
        if self.states is not None:
            states, axes = _array(self.states), (*data["r"].dims, "agent")
            if states.ndim == len(axes):
                data["theta"] = (axes, states)
            else:
                data["alpha"] = (axes, states[..., 0] + 1j * states[..., 1])
                data["theta"] = (axes, -np.angle(data["alpha"].values))
        return data


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(_OrderParameters):
    """Steady states. Every field starts with `[*batch]`, or with `[2, *batch]` for both directions."""

    def to_xarray(self, dims: Mapping[str, Any] | None = None) -> "xarray.Dataset":
        """The sweep with labelled axes. `dims` gives each batch axis, in order, a name and coordinates."""
        both = self.z.ndim > len(self._labels.batch_shape)
        return self._dataset({"direction": ["up", "down"]} if both else {}, dims)
