"""What is measured of a panel: means of each person's change of answer along some directions.

    moment = Σ_n w_n (second_n − first_n) · direction_n

No direction depends on which of a person's two answers came first. So swapping anyone's answers changes the
sign of their term. Where nobody's opinion moves the two are interchangeable, and the moment is 0 on average,
whatever the noise and the rounding are. Regression to the mean cannot show in it.
"""

import numpy as np
import torch

from sctorch.fitting.panel.answers import phasors_of
from sctorch.fitting.panel.waves import Waves
from sctorch.fitting.unknowns import Unknowns, with_values
from sctorch.models import Model
from sctorch.models.packing import at_start

# After a moment for each unknown come these. They are counted from the end.
TURNING = -4  # the square of the change across a person's opinion, less that along it
DRIFT = [-3, -2]  # the changes in x and in y
STRENGTH = -1  # the change in ρ²
N_OTHERS = 4

_NUDGE = 0.1  # in u. A field is linear in most parameters, and only the direction of its change matters.
_NO_SPREAD = 1e-6  # a field that differs by less than this within groups differs only by rounding


class Moments:
    """One moment for each of the P unknowns, and then the others. That makes M.

    The direction for an unknown is that in which more of it would turn the person, to first order. Under
    strong influence that moment levels off, while TURNING still grows. But TURNING is the one exception to
    the rule above: it is 0 without influence only if the noise is the same in all directions.
    """

    def __init__(self, model: Model, unknowns: Unknowns, elapsed: float) -> None:
        self._elapsed = elapsed
        # At K = 0 nothing else has any effect, so a guess of 0 is replaced.
        usual = unknowns.guess.where(unknowns.guess != 0, unknowns.coordinates(unknowns.unit))
        points = [usual, *(usual + _NUDGE * torch.eye(len(unknowns)))]
        self._models = [at_start(with_values(model, unknowns.named_values(u))).model for u in points]

    def directions(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """`[M, ..., N]`, as x + iy, for answers `[..., N]`."""
        middle = (first + second) / 2
        phasors = phasors_of(middle)
        rho = (np.abs(first) + np.abs(second)) / 2
        # Under a weak field h, a person moves by Im(h e^{−iφ}) (1 − e^{−ρt}) along the tangent i e^{iφ}.
        tangent = -1j * phasors * np.expm1(-rho * self._elapsed)

        field, *nudged_fields = (self._field(model, phasors) for model in self._models)
        directions = []
        for nudged in nudged_fields:
            # An unknown outside the coupling, such as conviction, shows in how the move depends on ρ.
            change = field * rho if np.array_equal(nudged, field) else nudged - field
            directions.append((change * phasors.conj()).imag * tangent)
        mirrored_change = -np.square(phasors) * (second - first).conj()  # with its part along ρ reversed
        along_x = np.ones_like(middle)
        return np.stack([*directions, mirrored_change, along_x, 1j * along_x, 2 * middle])

    def terms(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Each person's term in each moment, `[M, ..., N]`."""
        change = second - first
        directions = self.directions(first, second)
        return np.asarray(change.real * directions.real + change.imag * directions.imag)

    def likeness(self, waves: Waves) -> float:
        """The correlation, within groups, of people's first orientations with the field that they hear."""
        phasors = phasors_of(waves.first)
        field = np.broadcast_to(self._field(self._models[0], phasors), phasors.shape)
        own = _less_group_means(phasors, waves.group)
        heard = _less_group_means(field, waves.group)
        return float(abs(np.vdot(own, heard)) / (np.linalg.norm(own) * np.linalg.norm(heard) + _NO_SPREAD))

    def _field(self, model: Model, phasors: np.ndarray) -> np.ndarray:
        halfway = torch.tensor(self._elapsed / 2, dtype=torch.float64)
        return model.social_field(halfway, torch.from_numpy(phasors)).resolve_conj().numpy()


def _less_group_means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    sums = np.bincount(group, values.real) + 1j * np.bincount(group, values.imag)
    return np.asarray(values - sums[group] / np.bincount(group)[group])


def sampling_covariance(terms: np.ndarray, waves: Waves) -> np.ndarray:
    """Of the weighted means of `terms` `[M, N]`, from the spread of clusters within their strata."""
    shares = waves.shares
    deviations = (terms - (terms @ shares)[:, None]) * shares
    stratum = waves.design.stratum_of_cluster
    totals = np.stack([np.bincount(waves.design.cluster, row, len(stratum)) for row in deviations])
    size = np.bincount(stratum)[stratum]
    stratum_means = np.stack([np.bincount(stratum, row)[stratum] for row in totals]) / size
    # A stratum's only cluster is compared with the mean of all, which errs on the wide side.
    spread = np.where(size > 1, totals - stratum_means, totals)
    return np.asarray(spread * (size / np.maximum(size - 1, 1)) @ spread.T)


def degrees_of_freedom(waves: Waves) -> int:
    """Of that covariance: the clusters that hold someone who is compared, less their strata."""
    clusters = np.unique(waves.design.cluster[waves.compared])
    strata = np.unique(waves.design.stratum_of_cluster[clusters])
    return max(len(clusters) - len(strata), 1)
