"""What blocks and low rank share: at rest each agent's H says where it is, and a few means decide every H."""

from abc import abstractmethod

import numpy as np

from sctorch.steady.block.stability import loop_gains
from sctorch.steady.equations import MARGIN, Equations, Linearisation

_SOLVED_BELOW = 100  # times what rounding leaves
_MOST_CLOSENESS = 1e6  # so that not every point passes for solved where an agent's H is 0
_ENOUGH_FOR_A_SIGN = 1e-6  # the tolerance of an eigenvalue of which only the sign is wanted


class FewUnknowns(Equations):
    """Equations whose unknowns are some means of the opinions. The residual is each true mean less its own.

    Their `closeness` is the largest |social field|/|H|, where noise adds some T to |H|.
    """

    @property
    @abstractmethod
    def n_unknowns(self) -> int:
        """The real numbers in all the means."""

    @property
    @abstractmethod
    def rounding(self) -> float:
        """The residual that rounding alone leaves."""

    @abstractmethod
    def leading_rate(self, y: np.ndarray, family: int, tolerance: float = 0.0) -> complex:
        """The agents' eigenvalue with the largest real part, at one point. By default it is to rounding."""

    def excess(self, linear: Linearisation) -> np.ndarray:
        magnification = 1 + np.minimum(linear.closeness, _MOST_CLOSENESS) / 10  # by a small H
        return abs(linear.residual).max(-1) / (self.rounding * magnification)

    def is_solved(self, linear: Linearisation) -> np.ndarray:
        return self.excess(linear) < _SOLVED_BELOW

    def gains(self, y: np.ndarray, family: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        return loop_gains(jacobian)

    def largest_gain(self, jacobian: np.ndarray) -> np.ndarray:
        return loop_gains(jacobian)[:, 0]

    def is_stable(self, y: np.ndarray, family: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """With an energy, a state is stable exactly if no gain is positive.

        Without one, an odd number of positive gains still means a saddle. An even number says nothing, since
        the agents may spiral in or out, and so their own Jacobian must decide.
        """
        n_positive = (gains > MARGIN).sum(-1)
        stable = n_positive == 0
        undecided = ~self.has_energy[family] & (n_positive % 2 == 0)
        for n in np.flatnonzero(undecided):
            stable[n] = self.leading_rate(y[n], family[n], _ENOUGH_FOR_A_SIGN).real <= MARGIN
        return stable

    def critical_rate(self, y: np.ndarray, family: int) -> complex:
        return self.leading_rate(y, family)

    @property
    def plain_step(self) -> float:  # type: ignore[override]
        return 0.1 if self.negative else 0.7  # long ones are safe only without repulsion

    def blind_spots(self) -> list[str]:
        if self.is_noisy:
            return []
        are_unstable = self.has_energy.all() and not self.negative
        return [f"{'unstable ' if are_unstable else ''}states in which an agent points against its H"]

    def unmoved(self, family: np.ndarray) -> np.ndarray:
        y = np.zeros((len(family), self.n_unknowns + 1))
        y[:, -1] = self.low
        y[:, :-1] = self.linearise(y, family).residual  # while the means are 0 there is no social field
        return y
