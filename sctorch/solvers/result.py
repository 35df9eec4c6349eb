"""What `simulate` and `sweep` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_number, to_numpy
from sctorch.core.display import Display
from sctorch.core.legend import Legend
from sctorch.core.topics import as_vectors, as_z, norm
from sctorch.errors import InputError, warn
from sctorch.models.base import NamedStates
from sctorch.solvers.account import axis_rows, group_rows, span, tally
from sctorch.solvers.axes import Labels
from sctorch.solvers.last_values import graph_of, labelled, with_own_axes
from sctorch.solvers.roster import Roster
from sctorch.solvers.status import CYCLE_FIELDS, NOISE_FIELDS

if TYPE_CHECKING:
    import networkx
    import pandas
    import xarray
    from matplotlib.axes import Axes

_COARSE = 0.1  # over a larger change of r between two records, a straight line is a poor guess


def first_crossing(t: Tensor, gap: Tensor) -> tuple[Tensor, Tensor]:
    """When `gap` `[time, *batch]` first reaches 0, and its change between the records around that."""
    has_reached = gap * gap[0].sign() <= 0
    after = has_reached.int().argmax(0, keepdim=True)  # the first such record
    before = (after - 1).clamp(min=0)
    gap_before = gap.gather(0, before)
    change = gap_before - gap.gather(0, after)
    share = gap_before / change.where(after > 0, 1)
    time = (t[before] + share * (t[after] - t[before]))[0]
    never = torch.where(gap.isnan().any(0), torch.nan, torch.inf).to(time)
    return torch.where(has_reached.any(0), time, never), change


@dataclass(frozen=True, eq=False, repr=False)
class _OrderParameters:
    mean: Tensor
    mean_groups: Tensor
    state: Tensor
    status: np.ndarray
    engine: str
    variables: dict[str, Tensor] = field(kw_only=True, default_factory=dict)
    summaries: dict[str, Tensor] = field(kw_only=True, default_factory=dict)
    _legends: dict[str, Legend] = field(kw_only=True, default_factory=dict)
    _labels: Labels = field(kw_only=True)
    _roster: Roster | None = field(kw_only=True, default=None)

    @property
    def r(self) -> Tensor:
        """The degree of consensus, which is the length of `mean`."""
        return norm(self.mean)

    @property
    def z(self) -> Tensor:
        """On two topics, the mean opinion as the complex number r e^{iψ}."""
        return as_z(self.mean, "z", "mean")

    @property
    def z_groups(self) -> Tensor:
        """That of each group."""
        return as_z(self.mean_groups, "z_groups", "mean_groups")

    @property
    def psi(self) -> Tensor:
        """On two topics, the direction of consensus, arg z."""
        return as_z(self.mean, "psi", "mean").angle()

    def to_frame(self, dims: Mapping[str, Any] | None = None) -> "pandas.DataFrame":
        """Where each agent ended, as a table.

        Args:
            dims: Other names and coordinates, for each batch axis in order.

        Returns:
            A row for each member and agent: the member's parameters; the agent's `id`, `group`, `weight`,
            `rho`, `phi` and last `theta`; and the member's `status`. A survey adds each question's
            `COLUMN_before` and `COLUMN_after` on its own scale, and the columns that were kept. On more
            than two topics, `n_TOPIC` and `u_TOPIC` take the place of `phi` and `theta`. Anchors that
            move add `rho_last`, `phi_last` or `anchor_TOPIC`, and a survey's `COLUMN_anchor`.

        Example:
            >>> import pandas as pd
            >>> poll = pd.DataFrame({"name": ["Ann", "Bo"], "tax": [7, 4], "trade": [4, 7]})
            >>> people = sc.read_survey(poll, "tax", "trade", scale=[1, 7], id="name")
            >>> table = sc.simulate(sc.AgentModel(people, sc.GlobalCoupling(K=1)), t_end=50).to_frame()
            >>> table[["id", "tax_before", "tax_after"]].round(1).values.tolist()
            [['Ann', 7.0, 6.8], ['Bo', 4.0, 5.1]]
        """
        import xarray

        if self._roster is None:
            raise InputError("This result was stored by release 0.1, which kept no agents. Run it again.")
        axes, coordinates = self._labels.axes(dims)
        status = xarray.DataArray(self.status, self._directions | coordinates, [*self._directions, *axes])
        return self._roster.frame(status, self._labels.groups)

    def to_graph(self, member: int | tuple[int, ...] = (), name: str = "ties") -> "networkx.Graph":
        """The last ties of an `AdaptiveCoupling` on a network. Other ties are a matrix in `to_xarray()`.

        Args:
            member: Its index in `status`, if there are several.
            name: Which of `variables`, if several networks adapt.

        Returns:
            The nodes that have agents. Each edge has its last `tie`, and the `weight` that it was given, so
            that it carries their product. It is a `DiGraph` unless every edge and tie is mutual.

        Example:
            >>> import networkx as nx
            >>> people = sc.Population(rho=1, phi=[0, 0, math.pi])
            >>> coupling = sc.AdaptiveCoupling(sc.NetworkCoupling(nx.path_graph(3)), homophily=0.8, rate=1)
            >>> graph = sc.sweep(sc.AgentModel(people, coupling)).to_graph()
            >>> [(u, v, round(tie, 3)) for u, v, tie in graph.edges(data="tie")]
            [(0, 1, 1.0), (1, 2, 0.2)]
        """
        return graph_of(self.variables, self._legends, name, member)

    @property
    def _directions(self) -> dict[str, Any]:
        """The axis that a sweep in both directions has before its batch."""
        has_both = self.status.ndim > len(self._labels.batch_shape)
        return {"direction": ["up", "down"]} if has_both else {}

    def _dataset(self, leading: dict[str, Any], dims: Mapping[str, Any] | None) -> "xarray.Dataset":
        import xarray

        batch, coordinates = self._labels.axes(dims)
        axes = [*leading, *batch]
        member_axes = axes[len(axes) - self.status.ndim :]
        arrays = {"r": (axes, to_numpy(self.r))}
        if self._labels.topics is None:
            arrays["psi"] = (axes, to_numpy(self.psi))
            arrays["z"] = (axes, to_numpy(self.z))
            arrays["z_groups"] = ([*axes, "group"], to_numpy(self.z_groups))
        else:
            arrays["mean_opinion"] = ([*axes, "topic"], to_numpy(self.mean))
            arrays["mean_opinion_groups"] = ([*axes, "group", "topic"], to_numpy(self.mean_groups))
            coordinates["topic"] = self._labels.topics
        arrays["status"] = (member_axes, self.status)
        for name, values in self.variables.items():
            arrays[f"{name}_last"], labels = labelled(name, member_axes, values, self._legends.get(name))
            coordinates |= labels
        coordinates |= leading | {"group": self._labels.groups}
        for name, values in self.summaries.items():
            is_taken = name in arrays or name in coordinates
            arrays[f"{name}_summary" if is_taken else name] = (axes, to_numpy(values))
        return xarray.Dataset(arrays, coordinates, attrs={"engine": self.engine})

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """A pickle of release 0.1 lacks the fields that came later."""
        if "z" in fields:
            fields = fields | {"mean": as_vectors(fields["z"]), "mean_groups": as_vectors(fields["z_groups"])}
            del fields["z"], fields["z_groups"]
        vars(self).update({"variables": {}, "summaries": {}, "_legends": {}, "_roster": None} | fields)

    def _display(self) -> Display:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()


@dataclass(frozen=True, eq=False, repr=False)
class Result(_OrderParameters):
    """A run through time, as `simulate` returns it.

    Attributes:
        t: The recorded times, `[time]`.
        mean: The mean opinion, `[time, *batch, D]`. Its length is `r`.
        mean_groups: Each group's own, `[time, *batch, group, D]`.
        z: On two topics, `mean` as the complex number r e^{iψ}, `[time, *batch]`. Its angle is `psi`.
        z_groups: Each group's own, `[time, *batch, group]`.
        state: The state at `t_end`, from which another run can go on.
        states: The state at each recorded time, or None without `keep_states`.
        status: How each member ended, `[*batch]`: "settled", "oscillating", "unsettled", "unstable" or
            "diverged". A noisy member is "stationary" if its records show that, and otherwise "unsettled".
        variables: The last value of each `Variable`, `[*batch, …]`, by its parameter's name.
        summaries: What the variables say of themselves, `[time, *batch]`, such as `echo_chambers`.
        records: What each function in `record` gave, `[time, *batch, …]`.
        engine: The name of the engine that ran it. If the members with noise and those without took different
            ones, it has both, as in "batched+fused".

    Example:
        >>> people = sc.Population(rho=1, phi=[0, 2])
        >>> result = sc.simulate(sc.AgentModel(people, sc.GlobalCoupling(K=[1, 2])), t_end=50)
        >>> result.to_xarray().r.dims, result.status.tolist()
        (('time', 'K'), ['settled', 'settled'])
    """

    t: Tensor
    states: Tensor | None
    records: dict[str, Tensor] = field(kw_only=True, default_factory=dict)
    _histories: dict[str, Tensor] = field(kw_only=True, default_factory=dict)
    _named_states: NamedStates = field(kw_only=True, default_factory=dict)

    def time_to(self, r: float) -> Tensor:
        """When the consensus first reaches the value `r`, from below or from above.

        Args:
            r: The value.

        Returns:
            `[*batch]`, interpolated between the recorded times. It is `inf` for a member that never does
            so, and NaN for one that diverges first.

        Example:
            >>> free = sc.Population(rho=0, phi=[-1, 1])  # then r(t) = cos(atan(tan(1) exp(−K t)))
            >>> result = sc.simulate(sc.AgentModel(free, sc.GlobalCoupling(K=[0, 1])), t_end=2)
            >>> result.time_to(math.cos(math.pi / 4)).round(decimals=3).tolist()
            [inf, 0.443]
        """
        time, change = first_crossing(self.t, self.r - as_number("r", r))
        if (change.abs() > _COARSE).any():
            warn(
                f"r changes by up to {change.abs().nan_to_num().max():.2g} between the two records around "
                f"{float(r):g}, so the time is rough. Record more often there, with `times`."
            )
        return time

    def to_xarray(self, dims: Mapping[str, Any] | None = None) -> "xarray.Dataset":
        """The run with labelled axes. Each batch axis takes the name of the parameter that varies along it.

        Args:
            dims: Other names and coordinates, for each batch axis in order.

        Returns:
            `r`, `psi`, `z`, `z_groups` and `status`; each record and summary; `NAME_last` for each variable,
            and `NAME_in_time` if it is one number; and with `keep_states`, each agent's `theta`, beside
            its `id` if it has one. On more than two topics, `mean_opinion` and `mean_opinion_groups` over
            `topic` take the place of `psi`, `z` and `z_groups`, and each agent's `u` that of `theta`.
        """
        data = self._dataset({"time": to_numpy(self.t)}, dims)
        axes = [str(dim) for dim in data["r"].dims]
        for name, values in self._histories.items():
            data[f"{name}_in_time"] = (axes, to_numpy(values))
        for name, (own_axes, values) in self._named_states.items():
            data[name] = ([*axes, *own_axes], to_numpy(values))
        if "mode" in data.dims:
            data.coords["mode"] = np.arange(1, data.sizes["mode"] + 1)
        if "agent" in data.dims and self._roster is not None and self._roster.ids is not None:
            data.coords["id"] = ("agent", self._roster.id_coordinate())
        for name, values in self.records.items():
            is_batched = values.shape[: len(axes)] == self.mean.shape[:-1]
            free_name = f"{name}_recorded" if name in data.variables else name
            data[free_name] = with_own_axes(name, axes if is_batched else ["time"], values)
        return data

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw r against time, for everyone and for each group.

        Args:
            ax: Where to draw. By default, a new figure.
            **options: Those of `sc.plot.run`, such as `y` and `label`, or values that choose members.

        Returns:
            The axes.

        Example:
            >>> model = sc.AgentModel(sc.Population(rho=1, phi=[0, 2]), sc.GlobalCoupling(K=1))
            >>> sc.simulate(model, t_end=50).plot().get_ylabel()
            'Consensus r'
        """
        return import_module("sctorch.plot").run(self, ax, **options)

    def _display(self) -> Display:
        r = self.r
        rows = [
            *axis_rows(self._labels),
            (f"r at t = {self.t[0].item():g}", span(r[0])),
            (f"r at t = {self.t[-1].item():g}", span(r[-1])),
            *group_rows(self._labels, norm(self.mean_groups[-1])),
            *((name, span(values[-1])) for name, values in self.summaries.items()),
            ("status", tally(self.status)),
        ]
        return Display(f"Result: r of shape {tuple(r.shape)}, by the {self.engine} engine", rows)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        if "records" not in fields:
            fields = fields | {"records": {}, "_histories": {}, "_named_states": _states_of_0_1(fields)}
        super().__setstate__(fields)


def _states_of_0_1(fields: dict[str, Any]) -> NamedStates:
    """Release 0.1 had two models, and their states differ by one axis."""
    states = fields["states"]
    if states is None:
        return {}
    if states.ndim == fields["z"].ndim + 1:
        return {"theta": (("agent",), states)}
    alpha = torch.complex(states[..., 0], states[..., 1])
    return {"alpha": (("agent",), alpha), "theta": (("agent",), -alpha.angle())}


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(_OrderParameters):
    """Steady states, limit cycles and averages under noise, as `sweep` returns them.

    It has the order parameters, `state`, `status`, `variables`, `summaries` and `engine`, as a `Result` has
    at its last time. Each starts with `[*batch]`, or with `[2, *batch]` for both directions.

    On a cycle, `state` is a moment at which r has its average value, and is the same moment whatever `t_end`
    was. So `r` is `r_average`, and `z`, `psi`, `z_groups` and `variables` are those of that moment.

    Under noise, averages are over the last three quarters of the run, and `r` is `r_average`. `psi` is the
    direction of the average of z, and `z` has that size and direction. So has each of `z_groups`, by its own
    averages. `state`, `variables` and `summaries` are those of the run's end.

    Attributes:
        period: The time after which the whole state repeats. It is NaN unless the member is on a cycle.
        r_min: The least r on the cycle. At rest it is `r`. If unsettled, it is over the run's last quarter.
            Under noise it is the least that was sampled.
        r_max: The greatest, likewise.
        r_average: The average over time, likewise.
        r_error: The standard error of `r_average`, which allows for correlation in time. It is infinite after
            too short a run. Like the next two, it is NaN for a member without noise.
        susceptibility: N var(r). With unequal weights, N is Kish's 1/Σw².
        binder: 1 − ⟨r⁴⟩/(3⟨r²⟩²).
    """

    period: Tensor = field(kw_only=True)
    r_min: Tensor = field(kw_only=True)
    r_max: Tensor = field(kw_only=True)
    r_average: Tensor = field(kw_only=True)
    r_error: Tensor = field(kw_only=True)
    susceptibility: Tensor = field(kw_only=True)
    binder: Tensor = field(kw_only=True)
    _has_temperature: bool = field(kw_only=True, default=False)
    _carried_axis: int | None = field(kw_only=True, default=None)  # of the batch, counted from the last

    def to_xarray(self, dims: Mapping[str, Any] | None = None) -> "xarray.Dataset":
        """The sweep with labelled axes. Each batch axis takes the name of the parameter that varies along it.

        Args:
            dims: Other names and coordinates, for each batch axis in order.

        Returns:
            `r`, `psi`, `z`, `z_groups`, `status`, `period`, `r_min`, `r_max` and `r_average`, and `NAME_last`
            for each variable. Agents with a temperature add `r_error`, `susceptibility` and `binder`.
        """
        data = self._dataset(self._directions, dims)
        if self._directions and self._carried_axis is not None:
            data["direction"].attrs["along"] = data["r"].dims[self._carried_axis]
        names = [*CYCLE_FIELDS, *NOISE_FIELDS] if self._has_temperature else CYCLE_FIELDS
        return data.assign({name: (data["r"].dims, to_numpy(getattr(self, name))) for name in names})

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the steady r against a parameter, or as a map over two.

        Args:
            ax: Where to draw. By default, a new figure.
            **options: Those of `sc.plot.sweep`, such as `x` and `label`, or values that choose members.

        Returns:
            The axes.

        Example:
            >>> model = sc.AgentModel(sc.Population(rho=1, phi=[0, 2]), sc.GlobalCoupling(K=[1, 2]))
            >>> sc.sweep(model).plot().get_xlabel()
            'Coupling K'
        """
        return import_module("sctorch.plot").sweep(self, ax, **options)

    def _display(self) -> Display:
        rows = axis_rows(self._labels)
        if self._directions:
            rows.append(("direction", "up and down"))
        rows.append(("r", span(self.r)))
        for name in ("r_error", "period"):
            if not getattr(self, name).isnan().all():
                rows.append((name, span(getattr(self, name))))
        rows += group_rows(self._labels, norm(self.mean_groups))
        rows += [(name, span(values)) for name, values in self.summaries.items()]
        rows.append(("status", tally(self.status)))
        return Display(f"SweepResult: r of shape {tuple(self.r.shape)}, by the {self.engine} engine", rows)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Release 0.1 knew no cycles and no noise, and kept no averages of the members that still moved."""
        r = fields["z"].abs() if "z" in fields else norm(fields["mean"])
        unknown = torch.full_like(r, torch.nan)
        fields = dict.fromkeys(NOISE_FIELDS, unknown) | fields
        if "period" not in fields:
            at_rest = torch.where(torch.as_tensor(fields["status"] == "unsettled").to(r.device), unknown, r)
            fields = fields | dict.fromkeys(CYCLE_FIELDS, at_rest) | {"period": unknown}
        super().__setstate__(fields)
