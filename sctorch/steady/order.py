"""The order parameter of steady states, in either of its forms.

For two topics it is the complex z. For more it is the mean opinion, a real vector with the topics last.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.topics import as_z
from sctorch.population import Population
from sctorch.steady.renamed import Renamed


def length_of(order: np.ndarray) -> np.ndarray:
    """r."""
    return abs(order) if np.iscomplexobj(order) else np.linalg.norm(order, axis=-1)


def as_mean(order: Tensor) -> Tensor:
    """The mean opinion, `[…, D]`."""
    return torch.view_as_real(order) if order.is_complex() else order


def order_in_words(order: Any, figures: int) -> str:
    """As in "z=0.5+0j" or "mean=(0.5, 0, 0)"."""
    rounded = np.round(order, figures) + 0  # adding 0 turns −0 into 0
    if np.iscomplexobj(rounded):
        return f"z={rounded:.{figures}g}"
    return f"mean=({', '.join(f'{part:.{figures}g}' for part in rounded)})"


def order_columns(order: np.ndarray, group_orders: np.ndarray, population: Population) -> dict[str, Any]:
    """The variables and the coordinates of a Dataset, for states along the dimension `point`."""
    if np.iscomplexobj(order):
        return {
            "r": ("point", abs(order)),
            "psi": ("point", np.angle(order)),
            "z": ("point", order),
            "z_groups": (("point", "group"), group_orders),
            "group": ("group", list(population.group_names)),
        }
    return {
        "r": ("point", length_of(order)),
        "mean_opinion": (("point", "topic"), order),
        "mean_opinion_groups": (("point", "group", "topic"), group_orders),
        "group": ("group", list(population.group_names)),
        "topic": ("topic", list(population.topic_names)),
    }


@dataclass(frozen=True, eq=False, repr=False)
class Ordered(Renamed):
    """One steady state or several, with the order parameter of the whole population and of each group."""

    _order: Tensor = field(kw_only=True)

    _former_names = {"z": "_order", "z_groups": "_group_orders"}

    def _of_groups(self) -> Tensor:
        raise NotImplementedError

    @property
    def r(self) -> Tensor:
        """The degree of consensus: the length of `mean`."""
        return self._order.abs() if self._order.is_complex() else self._order.norm(dim=-1)

    @property
    def mean(self) -> Tensor:
        """The mean opinion, as a real vector `[…, D]`."""
        return as_mean(self._order)

    @property
    def mean_groups(self) -> Tensor:
        """That of each group, `[…, G, D]`."""
        return as_mean(self._of_groups())

    @property
    def z(self) -> Tensor:
        """For two topics, the mean opinion as a complex number."""
        return as_z(self.mean, "z", "mean")

    @property
    def z_groups(self) -> Tensor:
        """That of each group, `[…, G]`."""
        return as_z(self.mean_groups, "z_groups", "mean_groups")

    @property
    def psi(self) -> Tensor:
        """For two topics, the direction of the mean opinion."""
        return as_z(self.mean, "psi", "mean").angle()
