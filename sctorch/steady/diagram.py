"""Follow the equilibria of one model as a parameter changes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_number, as_real
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.parameters import scalars_of, with_parameters
from sctorch.errors import BranchEndWarning, InputError, warn
from sctorch.models import Model
from sctorch.steady.block.search import distinct
from sctorch.steady.block.system import MOST_GROUPS, Row, System, matrix_of
from sctorch.steady.continuation.curves import Points, crossings, filled_in
from sctorch.steady.continuation.events import CROSSING, FOLD, OSCILLATION, TURN, bend
from sctorch.steady.continuation.explore import MOST_BRANCHES, chart
from sctorch.steady.continuation.tracing import ENDS, SINGULAR, UNRESOLVED
from sctorch.steady.equilibria import NEGATIVE, Equilibria, described, unbatched
from sctorch.steady.hysteresis import Loop, stable_stretches, widest_loop

if TYPE_CHECKING:
    import xarray

_WIDEST = 1e15  # the coupling, in units of the convictions


@dataclass(frozen=True, eq=False, repr=False)
class _OnDiagram:
    """Has each of the coupling's parameters as an attribute: `.K`, and `.mu` if there is one."""

    z: Tensor
    _parameters: dict[str, Any] = field(kw_only=True)

    @property
    def r(self) -> Tensor:
        return self.z.abs()

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_parameters", ()):
            return self._parameters[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")


@dataclass(frozen=True, eq=False, repr=False)
class Branch(_OnDiagram):
    """Points in order along one curve of equilibria. `ends` says why it stops, at each end."""

    stable: np.ndarray
    ends: tuple[str, str]
    _z_groups: Callable[[], np.ndarray] = field(kw_only=True)

    @property
    def z_groups(self) -> Tensor:
        return torch.from_numpy(self._z_groups())

    def __repr__(self) -> str:
        return f"Branch({len(self.z)} points, {self.stable.sum()} stable, ends={self.ends})"


@dataclass(frozen=True, eq=False, repr=False)
class SpecialPoint(_OnDiagram):
    """`borders_stable` says whether a stable stretch ends here, so that a simulation would notice."""

    kind: str
    z_groups: Tensor
    borders_stable: bool
    _bend: Callable[[], float] = field(kw_only=True)

    @property
    def bend(self) -> float:
        """At a simple pitchfork, c in K − K₀ ≈ c |δz_groups|² along the side branch; otherwise NaN."""
        return self._bend() if self.kind == "branch point" else np.nan

    def __repr__(self) -> str:
        place = ", ".join(f"{name}={value:.10g}" for name, value in self._parameters.items())
        return f"SpecialPoint({self.kind}, {place}, z={np.round(complex(self.z), 7) + 0:.7g})"


class Diagram:
    """The `branches` of a model over one `parameter`, and their special points in its order.

    `stops` are the places where a branch could not go on. Mirror images are listed separately.
    """

    def __init__(self, model: Model, parameter: str, system: System) -> None:
        self.parameter, self._model, self._system = parameter, model, system
        self._atlas = atlas = chart(system, effort=4)
        points, events = atlas.points, atlas.events
        edges = atlas.edges
        parts = [points[first:last] for first, last in zip(edges, edges[1:], strict=False)]
        self.branches = [self._branch(part, why) for part, why in zip(parts, atlas.ends, strict=True)]
        events = events[np.argsort(events.y[:, -1], kind="stable")]

        def listed(kind: str, *codes: int) -> list[SpecialPoint]:
            chosen = events[np.isin(events.kind, codes)]
            return [self._point(kind, *each) for each in zip(chosen.y, chosen.touches_stable, strict=True)]

        self.folds, self.branch_points = listed("fold", FOLD), listed("branch point", CROSSING, TURN)
        self.oscillations = listed("oscillation", OSCILLATION)
        self.stops = [
            self._point(ENDS[code], part.y[end], part.stable[end])
            for part, why in zip(parts, atlas.ends, strict=True)
            for end, code in zip((0, -1), why, strict=True)
            if code in (SINGULAR, UNRESOLVED)
        ]
        self.stops.sort(key=lambda point: getattr(point, parameter))
        self._warn()

    def _values(self, s: Any) -> dict[str, Any]:
        fixed = {name: float(each.value) for name, each in sorted(scalars_of(self._model).items())}
        return {name: value + 0 * s for name, value in fixed.items()} | {
            self.parameter: s * self._system.unit
        }

    def _branch(self, part: Points, why: np.ndarray) -> Branch:
        return Branch(
            torch.from_numpy(self._system.order(part.y, 0)),
            part.stable,
            (ENDS[why[0]], ENDS[why[1]]),
            _parameters=self._values(torch.from_numpy(part.y[:, -1])),
            _z_groups=partial(self._system.group_orders, part.y, 0),
        )

    def _point(self, kind: str, y: np.ndarray, borders_stable: bool) -> SpecialPoint:
        return SpecialPoint(
            torch.tensor(self._system.order(y, 0), device="cpu"),
            kind,
            torch.from_numpy(self._system.group_orders(y[None], 0)[0]),
            bool(borders_stable),
            _parameters=self._values(float(y[-1])),
            _bend=partial(self._bend, y),
        )

    def _bend(self, y: np.ndarray) -> float:
        return bend(self._system, y, 0) * self._system.unit

    def _warn(self) -> None:
        def places(points: list[SpecialPoint]) -> str:
            values = list(dict.fromkeys(f"{getattr(point, self.parameter):.4g}" for point in points))
            return f"{self.parameter} = {', '.join(values[:4])}{', …' * (len(values) > 4)}"

        if self._system.negative:
            warn(NEGATIVE)
        if self._system.isotropic.any():
            warn("The population favours no direction, so each state with z ≠ 0 stands for a whole ring.")
        if self.oscillations:
            warn(f"An oscillation sets in at {places(self.oscillations)}. Simulate to see the cycle.")
        if singular := [point for point in self.stops if point.kind == "H = 0"]:
            which = "Branches" if any(point.borders_stable for point in singular) else "Unstable branches"
            warn(f"{which} end where an agent's H passes through 0, at {places(singular)}.", BranchEndWarning)
        if lost := [point for point in self.stops if point.kind == "unresolved"]:
            warn(f"Some branches could not be followed beyond {places(lost)}, and are unresolved there.")
        if self._atlas.incomplete.any():
            warn(f"The diagram is incomplete: the search stops at about {MOST_BRANCHES} branches.")

    @cached_property
    def _loop(self) -> Loop | None:
        loop = widest_loop(self._system, stable_stretches(self._atlas.points))
        if loop and np.isnan(loop.window[0]):
            warn("The hysteresis is unknown: a slow rise comes to a point with no stable state to go to.")
        return loop

    @property
    def hysteresis(self) -> tuple[float, float] | None:
        """Where a slow rise makes its largest jump (second), and where a slow fall undoes it (first)."""
        loop, unit = self._loop, self._system.unit
        return (float(loop.window[0] * unit), float(loop.window[1] * unit)) if loop else None

    @property
    def jump(self) -> tuple[complex, complex] | None:
        """z before and after that jump."""
        return self._loop.jump if self._loop else None

    @property
    def equal_energy(self) -> float | None:
        """The value, within that window, at which its two states have the same energy."""
        s = self._loop.equal_energy if self._loop else None
        return None if s is None else s * self._system.unit

    def at(self, value: float) -> Equilibria:
        """The states on the branches at one value of the parameter."""
        system, points = self._system, self._atlas.points
        y, segment, _, solved = crossings(
            system, points, points.segments, self._scaled(as_number("value", value))
        )
        y, _ = distinct(system, y[solved], points.row[segment[solved]])
        return Equilibria(described(self._model, system, y), int((~solved).sum()))

    def stable_z(self, values: Numeric) -> Tensor:
        """z `[value, stretch]` on each stable stretch of the branches, and NaN beyond its ends."""
        s, stretches = self._scaled(values), stable_stretches(self._atlas.points)
        order = np.argsort(s)
        z = np.full((len(s), stretches.branch.max(initial=-1) + 1), np.nan, complex)
        y, segment, place, solved = crossings(self._system, stretches, stretches.segments, s[order])
        z[order[place[solved]], stretches.branch[segment[solved]]] = self._system.order(y[solved], 0)
        return torch.from_numpy(z)

    def _scaled(self, values: Numeric) -> np.ndarray:
        system = self._system
        s = as_real(self.parameter, values).detach().cpu().numpy().ravel() / system.unit
        if s.min() < system.low or s.max() > system.high:
            low, high = system.low * system.unit, system.high * system.unit
            raise InputError(
                f"The diagram covers {self.parameter} from {low:g} to {high:g}. Stay within that."
            )
        return s

    def to_xarray(self) -> "xarray.Dataset":
        """All the branches end to end, along `point`. `branch` numbers them."""
        import xarray

        points = filled_in(self._system, self._atlas.points)
        z = self._system.order(points.y, 0)
        columns = {"branch": points.branch, self.parameter: points.y[:, -1] * self._system.unit}
        columns |= {"r": abs(z), "psi": np.angle(z), "z": z, "stable": points.stable}
        data = xarray.Dataset({name: ("point", values) for name, values in columns.items()})
        data["z_groups"] = (("point", "group"), self._system.group_orders(points.y, 0))
        return data.assign_coords(group=self._model.population.group_names)

    def __repr__(self) -> str:
        counts = (
            f"{len(getattr(self, name))} {name}" for name in ("branches", "folds", "branch_points", "stops")
        )
        return f"Diagram(over {self.parameter}, {', '.join(counts)})"


@explaining_exhaustion
def continuation(model: Model, **parameter: tuple[float, float]) -> Diagram:
    """Every branch of equilibria over a range, as in `continuation(model, K=(0, 3))` or `mu=(0, 1)`."""
    model = unbatched(model, "continuation")
    if len(parameter) != 1:
        raise InputError("Give one parameter and its range, as in continuation(model, K=(0, 3)).")
    ((name, ends),) = parameter.items()
    model.coupling.double()
    return diagram_over(lambda value: with_parameters(model, {name: value}), name, *checked_range(name, ends))


def diagram_over(model_at: Callable[[float], Model], name: str, low: float, high: float) -> Diagram:
    return Diagram(model_at(low), name, system_over([row_over(model_at, low, high)], low, high))


def checked_range(name: str, ends: Numeric) -> tuple[float, float]:
    values = as_real(name, ends).flatten().tolist()
    if len(values) != 2 or values[0] >= values[1]:
        raise InputError(f"{name}={ends} is not a range. Give a low and a higher value, as in {name}=(0, 3).")
    return values[0], values[1]


def row_over(model_at: Callable[[float], Model], low: float, high: float) -> Row:
    """The row of a model whose coupling depends on one number."""
    models = [model_at(value) for value in (low, high, 0.6 * low + 0.4 * high)]
    first, last, inner = map(matrix_of, models)
    if first is None or last is None or inner is None:
        raise InputError(
            f"Branches need a block matrix, and {type(models[0].coupling).__name__} offers none. "
            "Use equilibria at one value, or sweep with direction='both'."
        )
    if not np.allclose(0.6 * first + 0.4 * last, inner, rtol=1e-5, atol=1e-5 * abs(last - first).max()):
        raise InputError("The block matrix is not linear in this parameter. Use equilibria at each value.")
    return Row(models[0].population, first, last)


def system_over(rows: list[Row], low: float, high: float) -> System:
    system = System(rows, low, high)
    if max(abs(system.low), abs(system.high)) > _WIDEST:
        raise InputError(
            f"At {max(low, high, key=abs):g}, the convictions are lost in the rounding of the coupling. "
            f"Keep the range within ±{_WIDEST * system.unit:.3g}."
        )
    if system.groups > MOST_GROUPS:
        raise InputError(
            f"There are {system.groups} groups, and branches are limited to {MOST_GROUPS}. Merge some."
        )
    return system
