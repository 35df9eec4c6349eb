"""Draw the stable states that a command's noisy agents would have if they were infinitely many."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from xarray import Dataset

import sctorch as sc
from sctorch.analysis.four_clusters import is_the_papers_model
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, quiet
from sctorch.plot.style import DOTTED
from sctorch.population.classes import merged

MEAN_FIELDS = ("sctorch.GlobalCoupling", "sctorch.TwoCommunityCoupling", "sctorch.BlockCoupling")
_MOST_CLASSES = 500  # of distinct agents. More would take longer than a small sweep does.
_MOST_GROUPS = 3  # likewise
_COLDEST = 1e-3  # of the hottest in a range that starts at 0, where `FokkerPlanck` has no states
_LABEL = "Stable for N → ∞"
_POINTS = 400  # on a curve
_NEARBY = 1.01  # times a temperature, since branches need a range
_DIGITS = 6  # of an r, to which mirror images agree


def draw_stable_curves(axes: Axes, setup: Setup, data: Dataset) -> None:
    """Over a sweep along K or the temperature alone."""
    dims = [key for key in setup.grid if data.sizes.get(key, 1) > 1]
    if dims not in (["K"], ["temperature"]):
        return
    (name,) = dims
    point = {key: data[key].item() for key in setup.grid if key != name}
    values = np.linspace(float(data[name].min()), float(data[name].max()), _POINTS)
    for place, r in enumerate(_stable_r(setup, point, name, values).T):
        axes.plot(values, r, label="" if place else _LABEL, zorder=3, **DOTTED)


def draw_stable_levels(axes: Axes, setup: Setup) -> None:
    """Over one run through time."""
    if setup.grid:
        return
    r = _stable_r(setup, {}, "temperature", np.array([1, _NEARBY]) * setup.settings.temperature)[0]
    for place, level in enumerate(np.unique(r[np.isfinite(r)].round(_DIGITS))):
        axes.axhline(level, label="" if place else _LABEL, **DOTTED)


def _stable_r(setup: Setup, point: dict[str, float], name: str, values: np.ndarray) -> np.ndarray:
    """Along K or the temperature. A sample stands for itself, with each agent as a class.

    Args:
        setup: The command.
        point: A number for each other axis of its grid.
        name: `K` or `temperature`.
        values: Rising values of it.

    Returns:
        r `[value, stretch]`, with NaN beyond a stretch's ends. It has no stretches if there is no such limit,
        as on a network, or if it would be slow to find.
    """
    none = np.zeros((len(values), 0))
    if not is_the_papers_model(setup) or setup.value("coupling._target_") not in MEAN_FIELDS:
        return none
    part = setup.at(point | {name: float(values[-1])})
    if part.population.topics > 2:  # `FokkerPlanck` has only two
        return none
    classes, _ = merged(part.population)
    if len(classes) > _MOST_CLASSES or len(classes.group_names) > _MOST_GROUPS:
        return none
    coupling = part.model_at().coupling
    temperature: Any = part.settings.temperature
    model: sc.Model = sc.OttAntonsen(classes, coupling)
    if temperature:
        model = sc.FokkerPlanck(classes, coupling, temperature)
    if name == "temperature":
        values = values.clip(min=_COLDEST * values[-1])
    try:
        with quiet():  # the sweep is the result, and this only a guide beside it
            return sc.continuation(model, **{name: (values[0], values[-1])}).stable_z(values).abs().numpy()
    except InputError:
        return none
