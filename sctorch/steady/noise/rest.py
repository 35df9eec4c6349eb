"""Classes at rest under their pulls H. A temperature of 0 gives agents who point along them."""

from typing import Any

import numpy as np
import torch
from numpy import ndarray

from sctorch.core import von_mises
from sctorch.core.modules import in_precision_of
from sctorch.core.parameters import with_parameters
from sctorch.models import Model
from sctorch.solvers.engines.fused.cache import cached
from sctorch.steady.noise.tables import response_table, responses

_COLDEST = 0.5  # of a range's least temperature


def has_resting_law(model: Model) -> bool:
    """Whether each H alone says where its agent rests, as it does under the built-in equations."""
    return bool(model.fitting_kernel()) or model.rests_in_von_mises()


def resting_temperature(model: Model) -> Any:
    """The T of that law, as a tensor."""
    return model.temperature if model.rests_in_von_mises() else torch.zeros(())


def coldest(temperatures: ndarray) -> float:
    """A floor under T. Newton's method may step beyond the range, and below 0 there are no equations."""
    return _COLDEST * float(temperatures.min())


def static_responses(H: ndarray, T: ndarray | float) -> tuple[ndarray, ndarray]:
    """χ⊥ and χ∥, in the shape of H, for T > 0."""
    pull = abs(H).ravel()
    temperatures = np.broadcast_to(T, H.shape).flatten()
    across = np.empty_like(pull)
    along = np.empty_like(pull)
    _fill_responses(response_table(), pull, temperatures, across, along)
    return across.reshape(H.shape), along.reshape(H.shape)


@cached
def _fill_responses(table: ndarray, pull: ndarray, T: ndarray, across: ndarray, along: ndarray) -> None:
    for n in range(len(pull)):
        across[n], along_per_T, _ = responses(table, pull[n], T[n])
        along[n] = along_per_T * T[n]


def mean_phasors(H: ndarray, T: ndarray | float) -> ndarray:
    """A H/|H|."""
    if not np.any(T):
        return H / abs(H)
    across, _ = static_responses(H, T)
    return across * H


def shift_of_means(H: ndarray, T: ndarray | float, change: ndarray) -> ndarray:
    """How far the mean phasors move with a small, steady `change` of H."""
    if not np.any(T):
        return 1j * H / abs(H) * (change / H).imag
    across, along = static_responses(H, T)
    direction = np.exp(1j * np.angle(H))
    return across * change + (along - across) * direction * (direction.conj() * change).real


def depths(H: ndarray, T: float) -> ndarray:
    """By how much its pull lowers each class's free energy: T ln I₀(κ), or |H| without noise."""
    if not T:
        return abs(H)
    return T * von_mises.log_partition(torch.from_numpy(abs(H) / T)).numpy()


@torch.no_grad()
def resting_state(model: Any, H: ndarray, T: float) -> torch.Tensor:
    """The state of a `FokkerPlanck` at rest under the pulls H `[N]`. Only now does it need its modes."""
    model = with_parameters(model, {"model.temperature": T})
    pulls = in_precision_of(model.population.phi, torch.from_numpy(H))
    return model.fitted_to([model]).resting_state(pulls)
