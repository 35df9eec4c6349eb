"""Follow the equilibria of one model as a parameter changes."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from importlib import import_module
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_number, as_real
from sctorch.core.display import Display, listed
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.parameters import scalars_of, with_parameters
from sctorch.core.topics import as_z
from sctorch.errors import InputError, warn
from sctorch.models import Model
from sctorch.steady.branch import Branch, SpecialPoint
from sctorch.steady.caveats import warn_of_branches, warn_of_points, what_a_diagram_may_miss
from sctorch.steady.choice import equations_over
from sctorch.steady.continuation.curves import Points, crossings, filled_in
from sctorch.steady.continuation.events import BRANCH_POINTS, FOLD, HOPF, Events
from sctorch.steady.continuation.explore import find_branches
from sctorch.steady.continuation.switching import bend
from sctorch.steady.continuation.tracing import ENDS, SINGULAR, UNRESOLVED
from sctorch.steady.equations import Equations
from sctorch.steady.equilibria import Equilibria, in_the_plane, states_at, unbatched
from sctorch.steady.hysteresis import Loop, stable_stretches, widest_loop
from sctorch.steady.naming import models_along
from sctorch.steady.order import as_mean, order_columns
from sctorch.steady.renamed import Renamed
from sctorch.steady.search import distinct

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_MOST_LISTED = 4  # places of one kind of special point, in a repr
_THOROUGHNESS = 4  # one model can afford more starts than each row of a phase diagram
_OWN_NAMES = (
    *("z", "r", "psi", "z_groups", "mean_groups", "mean_opinion", "mean_opinion_groups"),
    *("stable", "ends", "branch", "kind", "frequency", "bend"),
)


class Diagram(Renamed):
    """A bifurcation diagram: the branches of one model's equilibria, as `continuation` finds them.

    Each list of special points goes by rising parameter, and has mirror images separately. On more than
    two topics a symmetric population has too many, and one branch stands for all its images.

    Attributes:
        parameter: The name of the parameter that varies.
        branches: Each `Branch`.
        folds: Each `SpecialPoint` at which a branch turns back.
        branch_points: Those at which branches meet.
        oscillations: The Hopf points, at each of which a cycle is born. Cycles are not followed.
        stops: Those at which a branch could not go on.

    Example:
        Four evenly spaced camps jump to consensus at K = 2, and keep it down to a much lower K.

        >>> camps = sc.Population(rho=1, phi=np.arange(4) * math.pi / 2)
        >>> diagram = sc.continuation(sc.AgentModel(camps, sc.GlobalCoupling(1)), K=(1.2, 2.5))
        >>> np.round(diagram.hysteresis, 4).tolist(), round(diagram.equal_energy, 4)
        ([1.5263, 2.0], 1.6068)
        >>> sorted({round(state.r.item(), 4) for state in diagram.at(1.8) if state.stable})
        [0.0, 0.8596]
    """

    _former_names = {"_atlas": "_branch_set", "_system": "_equations"}
    _aliases: tuple[str, ...] = ()

    def __init__(
        self, ends: tuple[Model, Model], parameter: str, equations: Equations, aliases: tuple[str, ...] = ()
    ) -> None:
        self.parameter = parameter
        self._model, self._top_model = ends
        self._aliases = aliases  # other names of the parameter
        self._equations = equations  # they have one family
        self._branch_set = find_branches(equations, _THOROUGHNESS)

        self.branches: list[Branch] = []
        self.stops: list[SpecialPoint] = []
        for (first, last), ends in zip(pairwise(self._branch_set.edges), self._branch_set.ends, strict=True):
            points = self._branch_set.points[first:last]
            self.branches.append(self._branch(points, ends))
            self.stops += self._stops(points, ends)
        self.stops.sort(key=lambda point: getattr(point, parameter))

        events = self._branch_set.events
        events = events[np.argsort(events.y[:, -1], kind="stable")]
        self.folds = self._special_points("fold", events.of_kind(FOLD))
        self.branch_points = self._special_points("branch point", events.of_kind(*BRANCH_POINTS))
        self.oscillations = self._special_points("oscillation", events.of_kind(HOPF))
        warn_of_branches(equations, self._branch_set)
        warn_of_points(parameter, self.oscillations, self.stops)

    @property
    def topics(self) -> int:
        """D, the number of entries in each mean opinion."""
        return self._model.population.topics

    @property
    def may_miss(self) -> str:
        """A sentence that says which states and special points the search can miss."""
        return what_a_diagram_may_miss(self._equations, self._branch_set)

    @property
    def hysteresis(self) -> tuple[float, float] | None:
        """`(low, high)`: a slow rise makes its largest jump at `high`, and a slow fall undoes it at `low`.

        `low` is the end of the range if the fall never does. It is None if the rise makes no jump, and both
        are NaN if it finds no stable state to go to. If no fall undoes the largest jump, but the rise
        itself jumps back later, this is the loop of that later jump: see `one_way_jump`.
        """
        if self._loop is None:
            return None
        low, high = self._loop.window
        return float(low * self._equations.unit), float(high * self._equations.unit)

    @property
    def jump(self) -> tuple[Any, Any] | None:
        """z before and after that jump, which may change its direction more than r.

        For more than two topics each is the mean opinion, as a list.
        """
        if self._loop is None:
            return None
        before, after = np.array(self._loop.jump).tolist()
        return before, after

    @property
    def one_way_jump(self) -> tuple[float, Any, Any] | None:
        """On a re-entrant path, the jump that `jump` takes back: its place, z before and z after."""
        if self._loop is None or self._loop.one_way_jump is None:
            return None
        jump = self._loop.one_way_jump
        before, after = np.array([jump.before, jump.after]).tolist()
        return float(jump.s * self._equations.unit), before, after

    @property
    def equal_energy(self) -> float | None:
        """The value within the `hysteresis` at which its two states have the same energy, if there is one."""
        if self._loop is None or self._loop.equal_energy is None:
            return None
        return self._loop.equal_energy * self._equations.unit

    def at(self, value: float) -> Equilibria:
        """The states on the branches at one value of the parameter.

        Args:
            value: A number within the diagram's range.

        Returns:
            A list such as `equilibria` gives. Its `unresolved` counts the crossings that were not solved.
        """
        value = as_number("value", value)
        points = self._branch_set.points
        y, segment, _, converged = crossings(self._equations, points, self._s_of(value))
        y, _ = distinct(self._equations, y[converged], points.family[segment[converged]])
        states = states_at(self._model_for_states(value), self._equations, y)
        return Equilibria(states, int((~converged).sum()), self.may_miss)

    def _model_for_states(self, value: float) -> Model:
        """One that can make the states at this value. With noise, it needs enough modes for them."""
        if not self._equations.is_noisy:
            return self._model
        values = dict.fromkeys(self._aliases, value)
        ends: list[Any] = [with_parameters(end, values) for end in (self._model, self._top_model)]
        return max(ends, key=lambda end: end.greatest_kappa())

    def stable_mean(self, values: Numeric) -> Tensor:
        """The stable states at many values of the parameter.

        Args:
            values: `[V]`, within the diagram's range, in any order.

        Returns:
            The mean opinion `[V, stretch, D]` on each stable stretch of the branches, and NaN beyond that
            stretch's ends.
        """
        return as_mean(self._stable_orders(values))

    def stable_z(self, values: Numeric) -> Tensor:
        """For two topics, `stable_mean` as complex numbers.

        Args:
            values: `[V]`, within the diagram's range, in any order.

        Returns:
            z `[V, stretch]`.
        """
        return as_z(as_mean(self._stable_orders(values)), "stable_z", "stable_mean")

    def _stable_orders(self, values: Numeric) -> Tensor:
        s = self._s_of(values)
        rising = np.argsort(s)
        stretches = stable_stretches(self._branch_set.points)
        y, segment, place, converged = crossings(self._equations, stretches, s[rising])

        found = self._equations.order(y[converged], 0)
        n_stretches = stretches.branch.max(initial=-1) + 1
        missing = complex(np.nan, np.nan) if np.iscomplexobj(found) else np.nan
        orders = np.full((len(s), n_stretches, *found.shape[1:]), missing)
        which_value = rising[place[converged]]
        which_stretch = stretches.branch[segment[converged]]
        orders[which_value, which_stretch] = found
        return torch.from_numpy(orders)

    def to_xarray(self) -> "xarray.Dataset":
        """All the branches end to end, with enough points for a smooth picture.

        Returns:
            Along `point`: the number of its `branch`, the parameter, `r`, `psi`, `z` and `stable`. Along
            `point` and `group`: `z_groups`. For more than two topics, `mean_opinion` and
            `mean_opinion_groups`, along `topic` too, take the place of `psi`, `z` and `z_groups`. The
            attribute `may_miss` is the diagram's.
        """
        import xarray

        points = filled_in(self._equations, self._branch_set.points)
        order = self._equations.order(points.y, 0)
        group_orders = self._equations.group_orders(points.y, 0)
        columns = {
            "branch": ("point", points.branch),
            self.parameter: ("point", points.s * self._equations.unit),
            **order_columns(order, group_orders, self._model.population),
            "stable": ("point", points.stable),
        }
        return xarray.Dataset(columns, attrs={"may_miss": self.may_miss})

    def plot(self, ax: "Axes | None" = None, *, steady: Any = None) -> "Axes":
        """Draw the stable and unstable branches, and their special points.

        Args:
            ax: Where to draw. By default, a new figure.
            steady: A sweep over the same parameter, to draw as points, with the band of any cycles.

        Returns:
            The axes.

        Example:
            >>> camps = sc.Population(rho=1, phi=[0, math.pi])
            >>> sc.continuation(sc.AgentModel(camps, sc.GlobalCoupling()), K=(0, 2)).plot().get_xlabel()
            'Coupling K'
        """
        return import_module("sctorch.plot").diagram(self, ax, steady=steady)

    def _display(self) -> Display:
        n_stable = sum(bool(branch.stable.any()) for branch in self.branches)
        rows = [("branches", f"{len(self.branches)}, of which {n_stable} with stable states")]
        for name in ("folds", "branch_points", "oscillations", "stops"):
            points = getattr(self, name)
            # Mirror images share a place.
            places = list(dict.fromkeys(f"{getattr(point, self.parameter):.5g}" for point in points))
            if points:
                rows.append((name, f"{len(points)}, at {self.parameter} = {listed(places, _MOST_LISTED)}"))
        low = self._equations.low * self._equations.unit
        high = self._equations.high * self._equations.unit
        return Display(f"Diagram over {self.parameter} from {low:g} to {high:g}", rows, [self.may_miss])

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()

    @cached_property
    def _loop(self) -> Loop | None:
        loop = widest_loop(self._equations, stable_stretches(self._branch_set.points))
        if loop and np.isnan(loop.window[0]):
            warn("The hysteresis is unknown: a slow rise comes to a point with no stable state to go to.")
        elif loop and self._branch_set.incomplete.any():
            warn("The diagram is incomplete, so a larger jump than its hysteresis shows may be missing.")
        return loop

    def _s_of(self, values: Numeric) -> np.ndarray:
        """A user's values of the parameter, in the equations' unit."""
        equations = self._equations
        s = as_real(self.parameter, values).detach().cpu().numpy().ravel() / equations.unit
        if s.min() < equations.low or s.max() > equations.high:
            low = equations.low * equations.unit
            high = equations.high * equations.unit
            raise InputError(
                f"The diagram covers {self.parameter} from {low:g} to {high:g}. Stay within that."
            )
        return s

    def _parameters_at(self, s: float | Tensor) -> dict[str, Any]:
        """Every parameter of the model, in the shape of s."""
        scalars = sorted(scalars_of(self._model).items())
        values = {name: float(parameter.value) + 0 * s for name, parameter in scalars}
        return values | dict.fromkeys((*self._aliases, self.parameter), s * self._equations.unit)

    def _branch(self, points: Points, ends: np.ndarray) -> Branch:
        return Branch(
            _order=torch.from_numpy(self._equations.order(points.y, 0)),
            stable=points.stable,
            ends=(ENDS[ends[0]], ENDS[ends[1]]),
            _parameters=self._parameters_at(torch.from_numpy(points.s)),
            _z_groups=partial(self._equations.group_orders, points.y, 0),
        )

    def _stops(self, points: Points, ends: np.ndarray) -> list[SpecialPoint]:
        """Those ends of one branch at which it could not go on."""
        return [
            self._special_point(ENDS[why], points.y[tip], points.stable[tip])
            for tip, why in zip((0, -1), ends, strict=True)
            if why in (SINGULAR, UNRESOLVED)
        ]

    def _special_points(self, kind: str, events: Events) -> list[SpecialPoint]:
        return [
            self._special_point(kind, y, borders_stable)
            for y, borders_stable in zip(events.y, events.borders_stable, strict=True)
        ]

    def _special_point(self, kind: str, y: np.ndarray, borders_stable: bool) -> SpecialPoint:
        frequency = abs(self._equations.critical_rate(y, 0).imag) if kind == "oscillation" else np.nan
        return SpecialPoint(
            _order=torch.tensor(self._equations.order(y, 0), device="cpu"),
            kind=kind,
            _group_orders=torch.from_numpy(self._equations.group_orders(y[None], 0)[0]),
            borders_stable=bool(borders_stable),
            frequency=frequency,
            _parameters=self._parameters_at(float(y[-1])),
            _bend=partial(self._bend, y),
        )

    def _bend(self, y: np.ndarray) -> float:  # a pickled `SpecialPoint` holds this method by name
        return bend(self._equations, y, 0) * self._equations.unit


@explaining_exhaustion
@torch.inference_mode(False)  # whose tensors autograd cannot use
def continuation(model: Model, **parameter: tuple[float, float]) -> Diagram:
    """Every branch of equilibria over a range of one parameter, with its bifurcations.

    It follows the solutions of the equations that `equilibria` solves, by pseudo-arclength steps. They start
    from a search at a few values, from beside branch points, and from wherever a stable state that has just
    vanished leads. The result's `may_miss` says what that can miss.

    Args:
        model: Any model without batch axes that does not depend on time. Autograd must be able to
            differentiate a `forward` of your own. For noise it is `FokkerPlanck`, whose `temperature` may be
            the parameter.
        **parameter: One name with its range, as `K=(0, 3)`, or `**{"second.K": (0, 1)}` for a part of a sum.
            It can be any number of the coupling, of the model, of a `Variable` or of a quadrature's
            distribution. The model's own value is not used.

    Returns:
        The `Diagram`.

    Example:
        Two opposed camps have r = √(1 − 1/K²) above K = 1.

        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> diagram = sc.continuation(sc.AgentModel(camps, sc.GlobalCoupling(1)), K=(0, 3))
        >>> [round(point.K, 6) for point in diagram.branch_points]
        [1.0]
        >>> round(diagram.at(2)[0].r.item(), 4)
        0.866
    """
    snapshot = unbatched(model, "continuation")
    if len(parameter) != 1:
        raise InputError("Give one parameter and its range, as in continuation(model, K=(0, 3)).")
    ((name, ends),) = parameter.items()
    low, high = checked_range(name, ends)
    name = "mu" if name == "μ" else name
    if name == "temperature" and low <= 0 and snapshot.has_modes():
        raise InputError(
            f"FokkerPlanck has no states at temperature={low:g}. Give a range above 0, as in "
            f"temperature=({abs(high) / 1000:g}, {abs(high):g}), or use OttAntonsen for no noise."
        )
    return diagram_over(models_along(snapshot, model.population, name), name, low, high)


def diagram_over(model_at: Callable[[float], Model], name: str, low: float, high: float) -> Diagram:
    """The diagram of the models that `model_at` makes from each value of the parameter `name`."""
    if name in _OWN_NAMES:
        raise InputError(
            f"A diagram's points have a {name} of their own. Rename the parameter, or give its full name, as "
            f"in 'coupling.{name}'."
        )
    model_at = cache(model_at)
    equations = equations_over(cache(lambda value: in_the_plane(model_at(value))), name, low, high)
    at_top = scalars_of(model_at(high))
    aliases = [
        alias
        for alias, parameter in scalars_of(model_at(low)).items()
        if (float(parameter.value), float(at_top[alias].value)) == (low, high)
    ]
    return Diagram((model_at(low), model_at(high)), name, equations, tuple(aliases))


def checked_range(name: str, ends: Numeric) -> tuple[float, float]:
    """The low and the high end of a user's range."""
    values = as_real(name, ends).flatten().tolist()
    if len(values) != 2 or values[0] >= values[1]:
        raise InputError(f"{name}={ends} is not a range. Give a low and a higher value, as in {name}=(0, 3).")
    return values[0], values[1]
