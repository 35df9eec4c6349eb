"""The parts of a bifurcation diagram: its branches, and the special points on them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.steady.order import Ordered, order_in_words


@dataclass(frozen=True, eq=False, repr=False)
class _OnDiagram(Ordered):
    """Has each of the model's parameters as an attribute: `.K`, and `.mu` if there is one."""

    _parameters: dict[str, Any] = field(kw_only=True)

    @property
    def mean(self) -> Any:
        """The mean opinion, as a real vector `[…, D]`. A parameter of this name comes first."""
        return self._parameters.get("mean", super().mean)

    @property
    def psi(self) -> Any:
        """For two topics, its direction. Here too a parameter of this name comes first."""
        return self._parameters["psi"] if "psi" in self._parameters else super().psi

    def __getattr__(self, name: str) -> Any:
        # Through `vars`, since unpickling asks for attributes before there are any.
        if name in vars(self).get("_parameters", ()):
            return self._parameters[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")


@dataclass(frozen=True, eq=False, repr=False)
class Branch(_OnDiagram):
    """P points in order along one curve of equilibria. The parameter may turn back along it.

    Attributes:
        K: The coupling at each point, `[P]`. Each other parameter, such as `mu`, is an attribute too.
        mean: The mean opinion, `[P, D]`. Its length is `r`, and `mean_groups` `[P, G, D]` has each group's.
        z: For two topics, the same as a complex number, `[P]`. Its angle is `psi`; see also `z_groups`.
        stable: Whether each point is stable, `[P]`. A special point counts if a neighbour is.
        ends: Why it stops, at each end: "range" at the end of the range, "loop" if it closes on itself,
            "H = 0" where an agent has no direction, "unresolved" if it could not be followed, or "too
            unstable" where a branch of a large state turns back with many unstable directions.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> diagram = sc.continuation(sc.AgentModel(camps, sc.GlobalCoupling(1)), K=(0, 0.8))
        >>> (polarized,) = diagram.branches
        >>> polarized.ends, bool(polarized.stable.all())
        (('range', 'range'), True)
        >>> print(f"K up to {polarized.K.max():.1f}, with r at most {polarized.r.max():.4f}")
        K up to 0.8, with r at most 0.0000
    """

    stable: np.ndarray
    ends: tuple[str, str]
    _z_groups: Callable[[], np.ndarray] = field(kw_only=True)

    def _of_groups(self) -> Tensor:
        return torch.from_numpy(self._z_groups())

    def __repr__(self) -> str:
        return f"Branch({len(self.stable)} points, {self.stable.sum()} stable, ends={self.ends})"


@dataclass(frozen=True, eq=False, repr=False)
class SpecialPoint(_OnDiagram):
    """A bifurcation, or a place where a branch stops.

    Attributes:
        kind: "fold", "branch point" or "oscillation", which is a Hopf point; or, where a branch stops,
            "H = 0" or "unresolved".
        K: The coupling there, a float. Each other parameter, such as `mu`, is an attribute too.
        mean: The mean opinion, `[D]`. Its length is `r`, and `mean_groups` `[G, D]` has each group's.
        z: For two topics, the same as a complex scalar. Its angle is `psi`; see also `z_groups`.
        borders_stable: Whether a stable stretch ends here, so that a simulation would notice.
        frequency: At a Hopf point, the angular frequency of the cycle that is born there; otherwise NaN.

    Example:
        Two opposed camps begin to agree at K = 1, and gradually, since the side branch bends to higher K.

        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> diagram = sc.continuation(sc.AgentModel(camps, sc.GlobalCoupling(1)), K=(0, 2))
        >>> (onset,) = diagram.branch_points
        >>> round(onset.K, 6), onset.borders_stable, round(onset.bend, 4)
        (1.0, True, 0.5)
    """

    kind: str
    borders_stable: bool
    frequency: float = np.nan
    _group_orders: Tensor = field(kw_only=True)
    _bend: Callable[[], float] = field(kw_only=True)

    def _of_groups(self) -> Tensor:
        return self._group_orders

    @property
    def bend(self) -> float:
        """At a simple pitchfork, c in K − K₀ ≈ c |δz_groups|² along the side branch; otherwise NaN.

        It is positive if the side branch goes to higher values, and 0 at a tricritical point.
        """
        return self._bend() if self.kind == "branch point" else np.nan

    def __repr__(self) -> str:
        place = ", ".join(f"{name}={value:.10g}" for name, value in self._parameters.items())
        order = order_in_words(self._order.numpy(), 7)
        frequency = f", frequency={self.frequency:.7g}" if self.kind == "oscillation" else ""
        return f"SpecialPoint({self.kind}, {place}, {order}{frequency})"
