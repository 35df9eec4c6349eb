"""The two landmarks of the onset in the plane of K and T: its tricritical point, and the dip in K_c.

Each function takes an unbatched `(orientation, conviction)` or `(population)`, as `critical_coupling` does.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import brentq

from sctorch.conviction import Conviction
from sctorch.core.arguments import as_array
from sctorch.errors import InputError
from sctorch.orientation import Orientation
from sctorch.population import Population
from sctorch.theory.ensemble import BALANCED_BELOW, Ensemble, ensemble_of
from sctorch.theory.order import expansion
from sctorch.theory.thermal import ThermalEnsemble

# The scan of T spans the convictions, but for a share at each end, since a heavy tail would set its range.
_SCAN_POINTS = 161
_SHARE_LEFT_OUT = 1e-6
_COLDEST = 1e-3  # times the least conviction. Colder landmarks are missed.
_HOTTEST = 4  # times the greatest: by then C₃ is negative, and K_c rises
_WIDEST = (1e-30, 1e30)  # so that no power of a temperature overflows
_TOLERANCE = 1e-13  # of a temperature, relative to its bracket


@dataclass(frozen=True)
class Dip:
    """Where noise lowers K_c the most.

    Attributes:
        temperature: The T at which it does.
        K_c: The critical coupling there.
        depth: How far that is below K_c at T = 0.
    """

    temperature: float
    K_c: float
    depth: float


def critical_coupling_dip(
    orientation: Orientation | Population, conviction: Conviction | None = None
) -> Dip | None:
    """The least K_c over all T, or None if that is at T = 0. Like K_c, it is nominal unless they balance."""
    people = _one_ensemble(orientation, conviction)
    cold_K_c = float(people.response().critical_coupling().detach())
    scan = _scan(people)
    if cold_K_c == 0 or scan is None:
        return None

    def K_c_at(T: torch.Tensor) -> torch.Tensor:
        return ThermalEnsemble(people, T).response().critical_coupling()

    @torch.enable_grad()
    def slope(temperature: float) -> float:
        T = _temperatures(people, temperature).requires_grad_()
        return float(torch.autograd.grad(K_c_at(T), T)[0])

    K_c = as_array(K_c_at(_temperatures(people, scan)))
    lowest = int(K_c.argmin())
    if lowest in (0, len(scan) - 1) or K_c[lowest] > cold_K_c * (1 - people.rounding):
        return None
    T = brentq(slope, scan[lowest - 1], scan[lowest + 1], xtol=_TOLERANCE * scan[lowest])
    least = float(K_c_at(_temperatures(people, T)).detach())
    return Dip(T, least, cold_K_c - least)


@torch.no_grad()
def tricritical_temperature(
    orientation: Orientation | Population, conviction: Conviction | None = None
) -> float | None:
    """The T at which the onset changes from a jump to a gradual one: the highest, if there are several.

    It is None if the onset is of one kind at every T, or if the population is not balanced there.
    """
    people = _one_ensemble(orientation, conviction)
    scan = _scan(people)
    if scan is None:
        return None

    def at(T: float | np.ndarray) -> ThermalEnsemble:
        return ThermalEnsemble(people, _temperatures(people, T))

    jumps = as_array(expansion(at(scan)).C3) > 0
    changes = np.flatnonzero(jumps[:-1] & ~jumps[1:])
    if not len(changes):
        return None
    colder, hotter = scan[changes[-1] :][:2]
    T = brentq(lambda T: float(expansion(at(T)).C3), colder, hotter, xtol=_TOLERANCE * hotter)
    jumps_anyway = expansion(at(T)).C2.abs() > people.rounding
    if jumps_anyway or at(T).imbalance() > BALANCED_BELOW:
        return None
    return T


def _one_ensemble(orientation: Orientation | Population, conviction: Conviction | None) -> Ensemble:
    people = ensemble_of(orientation, conviction)
    if people.topics > 2:
        raise InputError(
            "The landmarks of the onset are found for two topics. For more, give critical_coupling or "
            "transition_order a list of temperatures."
        )
    if people.batch_shape:
        raise InputError("The landmarks of the onset are found for one population, and not for a batch.")
    return people


def _scan(people: Ensemble) -> np.ndarray | None:
    """Temperatures between which the landmarks lie, or None if nobody has a conviction."""
    rho = as_array(people.rho)
    weight = as_array(people.weight) * (rho > 0)
    if not weight.any():
        return None
    shares = [_SHARE_LEFT_OUT, 1 - _SHARE_LEFT_OUT]
    least, greatest = np.quantile(rho.clip(*_WIDEST), shares, weights=weight, method="inverted_cdf")
    return np.geomspace(_COLDEST * least, _HOTTEST * greatest, _SCAN_POINTS)


def _temperatures(people: Ensemble, values: float | np.ndarray) -> torch.Tensor:
    return people.rho.new_tensor(values, dtype=torch.float64)
