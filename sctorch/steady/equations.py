"""What a search solves and a continuation follows: residuals, linear solves, stability, and a way back.

A point is y = (the unknowns, s), where s is the parameter in units that make its effect about 1. A set of
equations holds one or more families of models, such as the rows of a phase diagram. Most methods take many
points at once, as `y` `[P, n + 1]` with the number of each one's `family` `[P]`.

An order parameter is a complex z for two topics, and for more a real vector, with the topics last.

`block/` has the few unknowns of blocks and low rank, `sphere/` has them for more than two topics, and `full/`
has the whole state of any model.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from torch import Tensor

from sctorch.models import Model
from sctorch.steady.matrices import bordered, least_squares, normalised, solved_with_care, with_zero_s
from sctorch.steady.order import length_of

MARGIN = 1e-12  # a state that is neutral to within rounding counts as stable
_IN_A_CONTINUUM = 1e-9  # the Jacobian's least singular value, below which no one tangent exists
_NUDGE = 1e-5  # in a central difference
_LEAST_AMPLITUDE = 1e-4  # a smaller one is the error of the mode


class Linearisation(NamedTuple):
    """The equations at some points."""

    residual: np.ndarray  # [P, n]
    jacobian: np.ndarray  # [P, …]: the derivative in y, in a form that only the equations look into
    closeness: np.ndarray  # [P]: it diverges where the equations break down, as where an agent's H is 0


class Modes(NamedTuple):
    """The directions in which the residual changes least at some points, the softest last."""

    stiffness: np.ndarray  # [P, k]: how much it changes
    vectors: np.ndarray  # [P, k, …], of unit length


@dataclass(frozen=True)
class Effort:
    """How much work a set of equations can afford. The defaults suit a few unknowns."""

    breadth: float  # the number of random starts is proportional to it
    rounds: int = 6  # of a search at one value
    passes: int = 0  # stable states between which a saddle is sought, where random starts would miss it
    # Where in the range to search, besides its top. They are not round numbers, as bifurcations often are.
    fractions: tuple[float, ...] = (0.0617, 0.1913, 0.3541, 0.5279, 0.7639, 0)
    branches: int = 1000  # in a family
    seeds_at_once: int = 400  # of a family. Many share a branch, and the rest wait to see if it passes them.
    events_at_once: float = np.inf  # special points of a family that are looked round, in one round
    steps: int = 4000  # along a branch, each way
    points: float = np.inf  # on all branches, beyond which no new one is begun
    ways_out: int = 96  # starts round one branch point
    radius: float = 4e-3  # at which they lie. Nearer to it, its branches would be hard to tell apart.
    sifts: bool = False  # whether a branch that leaves there is followed only if it is of interest
    fills_in: bool = True  # whether a picture gets more solved points than the steps gave


class Equations(ABC):
    """The conditions for rest of some families of models, as their parameter goes from `low` to `high`.

    The linear algebra here takes `jacobian` as matrices `[P, n, n + 1]`. Equations that are too large for
    matrices replace it.

    Attributes:
        unit: The parameter's value at s = 1.
        low: The least s.
        high: The greatest s.
        has_energy: `[family]`, whether the flow descends an energy over the whole range.
        negative: Whether anyone is repelled, in equations that have each agent along its H.
        is_noisy: Whether the agents are classes with a von Mises spread, whose mean is always along H.
        isotropic: `[family]`, whether the population is known to favour no direction.
        continuum: What a state of such a population stands for, in words.
        stride: The change of an unknown that counts as much as a change of 1 in z.
        plain_step: A time step with which a descent can begin without a Jacobian, or 0 if none is known.
        least_crossing: A gain that changes sign by less than this within a short step is rounding.
        is_idle: Whether the equations are known not to depend on the parameter.
        gains_are_rates: Whether the gains are the growth rates of the model itself.
    """

    unit: float
    low: float
    high: float
    has_energy: np.ndarray
    negative = False
    is_noisy = False
    isotropic = np.zeros(1, bool)
    continuum = "z ≠ 0 stands for a whole ring"
    stride = 1.0
    plain_step = 0.0
    least_crossing = 1e-10
    is_idle = False
    gains_are_rates = False

    @property
    def n_families(self) -> int:
        return len(self.has_energy)

    # Residuals.

    @abstractmethod
    def linearise(self, y: np.ndarray, family: np.ndarray) -> Linearisation:
        """The residuals and their derivatives. A small step along the residual goes with the flow."""

    @abstractmethod
    def excess(self, linear: Linearisation) -> np.ndarray:
        """The residual `[P]`, in units of what rounding leaves."""

    @abstractmethod
    def is_solved(self, linear: Linearisation) -> np.ndarray:
        """An iteration aims at an excess of 1, but may stall above it."""

    # Linear solves. Noise blurs the anchors, so that a symmetric population holds the direction of a weak
    # consensus only very faintly, and the solves must take care to see that.

    def solve(self, jacobian: np.ndarray, right: np.ndarray, finely: bool = False) -> np.ndarray:
        """The step `[P, n + 1]` at a fixed s that changes the residual by `right`; or NaN, to give up."""
        if self.is_noisy and not finely:
            return with_zero_s(solved_with_care(jacobian[..., :-1], right))
        return with_zero_s(least_squares(jacobian[..., :-1], right, finely))

    def solve_across(self, jacobian: np.ndarray, normal: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The step in all of y. The last entry of `right` `[P, n + 1]` is its part along `normal`."""
        if self.is_noisy:
            return solved_with_care(bordered(jacobian, normal), right)
        return least_squares(bordered(jacobian, normal), right)

    def implicit_step(self, jacobian: np.ndarray, residual: np.ndarray, inverse_dt: np.ndarray) -> np.ndarray:
        """A step `[P, n + 1]` of the backward Euler method along the residual."""
        identity = np.eye(residual.shape[1])
        return with_zero_s(least_squares(inverse_dt[:, None, None] * identity - jacobian[..., :-1], residual))

    def damping(self, residual: np.ndarray) -> np.ndarray:
        """The least 1/Δt of such steps, `[P]`. It falls with the residual, so that they become Newton's."""
        return np.sqrt(abs(residual).max(-1) / self.stride) / 4

    def moved(self, y: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The points after steps at a fixed s. Equations may bend a step, to the second order of its size."""
        return y + steps

    def heading(self, y: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """A direction in which the branch through each point goes, roughly."""
        _, singular_values, modes = np.linalg.svd(jacobian)
        heading = modes[:, -1]
        # In a continuum there are more null vectors. Go across it, and not round it.
        flat = singular_values[:, -1] < _IN_A_CONTINUUM
        heading[flat] = normalised(np.column_stack([y[flat, :-1], np.ones(flat.sum())]))
        return heading

    def least_stiffness(self, jacobian: np.ndarray) -> np.ndarray:
        """`[P]`, at a fixed s. It is 0 at a bifurcation, or in a continuum of states."""
        return np.linalg.svd(jacobian[..., :-1], compute_uv=False)[:, -1]

    def soft_modes(self, jacobian: np.ndarray) -> Modes:
        """Those at a fixed s, whose vectors have n entries."""
        _, singular_values, vectors = np.linalg.svd(jacobian[..., :-1])
        return Modes(singular_values, vectors)

    def free_modes(self, jacobian: np.ndarray) -> Modes:
        """Those in all of y. Since there is one more unknown than equations, the last has no stiffness."""
        _, singular_values, vectors = np.linalg.svd(jacobian)
        return Modes(with_zero_s(singular_values), vectors)

    # Stability.

    @abstractmethod
    def gains(self, y: np.ndarray, family: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Numbers `[P, k]`, largest first, of which one changes sign at each fold or branch point."""

    @abstractmethod
    def largest_gain(self, jacobian: np.ndarray) -> np.ndarray:
        """How fast a disturbance can grow as a descent follows the residual, `[P]`. It may be rough."""

    @abstractmethod
    def is_stable(self, y: np.ndarray, family: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """`[P]`."""

    @abstractmethod
    def critical_rate(self, y: np.ndarray, family: int) -> complex:
        """Near a special point, the eigenvalue of the model's Jacobian that crosses the imaginary axis."""

    @abstractmethod
    def growth_rate(self, model: Model, y: np.ndarray, family: int) -> float:
        """The largest real part among those eigenvalues, at one point."""

    def is_beyond_count(self, gains: np.ndarray) -> np.ndarray:
        """Whether a state may be unstable in more directions than there are gains."""
        return np.zeros(len(gains), bool)

    # Where to look.

    @property
    @abstractmethod
    def effort(self) -> Effort:
        """The limits of a search."""

    @abstractmethod
    def blind_spots(self) -> list[str]:
        """The kinds of state that a search of these equations can miss, each as a phrase."""

    @abstractmethod
    def unmoved(self, family: np.ndarray) -> np.ndarray:
        """The points at which every agent is at its φ, at the low end of the range."""

    @abstractmethod
    def starts(self, s: np.ndarray, family: np.ndarray, n_random: int, seed: int) -> np.ndarray:
        """Points `[pair, start, n + 1]` for each pair of `s` and `family`: some random, and some likely."""

    def likely_ways_out(self) -> np.ndarray | None:
        """Directions `[k, n + 1]` in which branches may leave, where several modes turn unstable at once."""
        return None

    def is_of_interest(self, y: np.ndarray, family: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Whether to list or follow each solved point. A whole state has far too many saddles for all."""
        return np.ones(len(y), bool)

    # Which points are one state.

    def extent(self, steps: np.ndarray) -> np.ndarray:
        """The largest change `[P]` in each step of y, with the unknowns in strides."""
        return np.maximum(abs(steps[:, :-1]).max(-1) / self.stride, abs(steps[:, -1]))

    def upright(self, y: np.ndarray, family: np.ndarray) -> np.ndarray:
        """The usual one of the points that stand for each state."""
        return y

    def nearest_copy(self, y: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Each point, with the whole turns of its angles that bring it nearest to one of the `others`."""
        return y

    def places(self, y: np.ndarray) -> np.ndarray:
        """Coordinates that end in s, and do not tell whole turns apart. Short distances are those of y."""
        return y

    @abstractmethod
    def invariants(self, y: np.ndarray, family: np.ndarray) -> np.ndarray:
        """Numbers `[P, …]` that do not change round a ring of states, such as each |z|."""

    def signatures(self, y: np.ndarray) -> np.ndarray | None:
        """Numbers `[P, …]` that a symmetry leaves alone, if one branch is to stand for all its images.

        A ring of 40 agents has 40 turned copies of each pattern, which would use up the whole effort.
        """
        return None

    def plainness(self, y: np.ndarray) -> np.ndarray:
        """`[P]`. Of several images, the plainest stands for the rest."""
        return np.zeros(len(y))

    def worth_listing(self, y: np.ndarray) -> np.ndarray:
        """Those of the states that a search has found, which do not merely repeat others."""
        return y

    # The way back to the model.

    @abstractmethod
    def order(self, y: np.ndarray, family: np.ndarray | int) -> np.ndarray:
        """The whole population's z, or its mean `[…, D]`, for points with any leading axes."""

    def consensus(self, y: np.ndarray, family: np.ndarray | int) -> np.ndarray:
        """Its length, r."""
        return length_of(self.order(y, family))

    @abstractmethod
    def group_orders(self, y: np.ndarray, family: int) -> np.ndarray:
        """z `[P, groups]`, or the means `[P, groups, D]`, of the population's own groups."""

    def amplitude(self, y: np.ndarray, mode: np.ndarray, family: int) -> float:
        """The length by which the groups' z move, for a unit step from one point along a mode."""
        return 1.0

    def change_of_groups(self, y: np.ndarray, mode: np.ndarray, family: int) -> float:
        """The same, where the unknowns are not those z. It is 1 if the mode does not show in them."""
        before, after = self.group_orders(np.array([y - _NUDGE * mode, y + _NUDGE * mode]), family)
        length = float(np.linalg.norm(after - before)) / (2 * _NUDGE)
        return length if length > _LEAST_AMPLITUDE else 1.0

    @abstractmethod
    def state(self, model: Model, y: np.ndarray, family: int) -> Tensor:
        """The model's state, at one point."""

    def warn_if_truncated(self, y: np.ndarray) -> None:  # noqa: B027, since most equations have no modes
        """If the unknowns are a series of modes, and it is too short for some of these solved points."""

    @abstractmethod
    def energy(self, y: np.ndarray, family: int) -> float | None:
        """The V, or with noise the free energy, that the flow descends, at one point, if there is one."""
