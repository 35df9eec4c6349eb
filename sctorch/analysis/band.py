"""The limit cycles beside a bifurcation diagram, which are found by running the model."""

import numpy as np
import torch
from xarray import Dataset

from sctorch.analysis.runs import CYCLE, TURNING, endings, unmoved, widest_cycle
from sctorch.cli.setup import Setup
from sctorch.models import Model
from sctorch.models.packing import at_start, unpack
from sctorch.steady.diagram import Diagram, SpecialPoint

_POINTS = 41
_MOST_HOPF_POINTS = 4  # from which to set out
_TOO_NEAR = 0.2  # of the spacing. At a Hopf point a run would take all its time, and still be unsettled.
_SAME_PLACE = 1e-7  # special points are located to 1e-8


def band_beside(setup: Setup, key: str, diagram: Diagram, low: float, high: float) -> Dataset:
    """`status` and each of `CYCLE` at values from `low` to `high`, along `key`.

    The runs start at θ = φ and at the Hopf points of stable states. It is empty if there is no such point,
    and some state is stable throughout.
    """
    values = np.linspace(low, high, _POINTS)
    hopf_points = distinct_hopf_points(diagram)
    if not hopf_points and diagram.stable_mean(values).isfinite().all(-1).any(-1).all():
        nothing = {name: (key, np.zeros(0)) for name in CYCLE}
        return Dataset(nothing | {"status": (key, np.zeros(0, str))}, {key: np.zeros(0)})

    for point in hopf_points:
        values = values[abs(values - getattr(point, diagram.parameter)) > _TOO_NEAR * (high - low) / _POINTS]
    states = [state for point in hopf_points[:_MOST_HOPF_POINTS] for state in _state_at(diagram, point)]

    def starts(model: Model) -> list[torch.Tensor]:
        return [*unmoved(model), *(_fitted(state, model) for state in states)]

    ended = endings(setup, {key: values.tolist()}, starts)

    # What any start came to, the most telling first.
    words = ["oscillating", "unsettled", "diverged", "settled", TURNING]
    status = np.select([(ended["status"] == word).any("start") for word in words], words, "unstable")
    status[status == TURNING] = "settled"  # as far as r goes
    return widest_cycle(ended).assign(status=(key, status))


def distinct_hopf_points(diagram: Diagram) -> list[SpecialPoint]:
    """Those of stable states. Mirror images count once."""
    felt = [point for point in diagram.oscillations if point.borders_stable]
    values = [getattr(point, diagram.parameter) for point in felt]
    is_new = np.diff(values, prepend=-np.inf) > _SAME_PLACE
    return [point for point, new in zip(felt, is_new, strict=True) if new]


def _fitted(state: torch.Tensor, model: Model) -> torch.Tensor:
    """With as many modes as the model has, whose batch spans the whole range."""
    if not model.has_modes():
        return state
    held, opinions = unpack(model, state.to(model.population.rho))
    return held.pack(at_start(model).model.check_state(opinions))


def _state_at(diagram: Diagram, point: SpecialPoint) -> list[torch.Tensor]:
    """The model's state there, if it can be solved for."""
    states = diagram.at(getattr(point, diagram.parameter))
    nearest = sorted(states, key=lambda state: float((state.mean_groups - point.mean_groups).abs().max()))
    return [state.state for state in nearest[:1]]
