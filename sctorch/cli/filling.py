"""Whether N agents can stand for the orientation that they are drawn from.

Twenty agents cannot fill the eight corners of a cube equally, and so they have a K_c of their own.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import sctorch as sc
from sctorch.cli.populations import Drawn, PopulationPlan
from sctorch.errors import warn

if TYPE_CHECKING:
    from torch import Tensor

_NOTICEABLE = 0.01  # of K_c
_ROUNDING = 1e-9
_ALWAYS_ENOUGH = 2000  # agents: to misplace a few of so many is not noticeable
_MOST_TRIED = 64  # even numbers above N, in search of an exact one


def noticeable_shift(plan: PopulationPlan, batched: Mapping[str, Any]) -> float:
    """The share by which a stratified sample of a balanced orientation moves K_c; or 0, if that is slight."""
    if not isinstance(plan, Drawn) or plan.method != "stratified" or len(plan.communities) > 1:
        return 0
    if plan.n is None or not 1 < plan.n < _ALWAYS_ENOUGH or not plan.communities[0].orientation.built_in:
        return 0
    shift = _shift(_orientation(plan, batched), plan.n)
    return shift if abs(shift) > _NOTICEABLE else 0


def warn_of_uneven_filling(plan: PopulationPlan, batched: Mapping[str, Any]) -> None:
    shift = noticeable_shift(plan, batched)
    if not shift:
        return
    assert isinstance(plan, Drawn) and plan.n is not None
    orientation = _orientation(plan, batched)
    next_even = plan.n + 2 - plan.n % 2
    tried = range(next_even, next_even + 2 * _MOST_TRIED, 2)
    exact = next((n for n in tried if abs(_shift(orientation, n)) < _ROUNDING), None)
    fix = f"N={exact} is exact in this respect." if exact else "Raise N."
    warn(
        f"N={plan.n} agents fill the orientations unequally. That {'raises' if shift > 0 else 'lowers'} K_c "
        f"by about {abs(shift):.0%} from that of the distribution, and can change the kind of transition. "
        f"{fix}"
    )


def _orientation(plan: Drawn, batched: Mapping[str, Any]) -> Any:
    return plan.communities[0].orientation.with_values(batched).build()


def _shift(orientation: Any, n: int) -> float:
    """For equal convictions, where K_c ∝ 1/(1 − λ) for the least λ of E[nnᵀ]. Of a batch, the worst."""
    import torch

    mean, least = _mean_and_least_eigenvalue(orientation)
    directions = sc.Population.sample(orientation, sc.conviction.Constant(1), n=n, seed=0).directions
    least_of_sample = torch.linalg.eigvalsh(directions.mT @ directions / n)[..., 0]
    shift = torch.where(mean < _ROUNDING, (1 - least) / (1 - least_of_sample) - 1, 0).flatten()
    return shift[shift.abs().argmax()].item()


def _mean_and_least_eigenvalue(orientation: Any) -> tuple[Tensor, Tensor]:
    """|E[n]|, and λ."""
    import torch

    if orientation.topics == 2:
        return orientation.moment(1).abs(), (1 - orientation.moment(2).abs()) / 2
    moments = orientation.direction_moments()
    return moments.mean.norm(dim=-1), torch.linalg.eigvalsh(moments.second)[..., 0]
