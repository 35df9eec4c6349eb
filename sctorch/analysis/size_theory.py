"""What theory says of a command's agents: for N → ∞, and for their own N."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from xarray import Dataset

import sctorch as sc
from sctorch.analysis.infinite_limit import MEAN_FIELDS
from sctorch.cli.grid import Grid
from sctorch.cli.populations import Drawn, Own
from sctorch.cli.setup import Setup
from sctorch.errors import BranchEndWarning, quiet
from sctorch.steady.diagram import Diagram
from sctorch.theory import finite

_BEYOND_ONE_K = 0.5  # branches need a range
_FINE = 400  # values of K, for a curve that runs off to infinity
_SAME_R = 1e-6  # of steady states, which are found to 1e-8
_PAST_THE_SADDLE = 1.5  # times its r, or halfway to the consensus. From nearer, many runs fall back.
_MOST_CLASSES = 2000  # of distinct agents, beyond which the formulas take longer than the runs


@dataclass(frozen=True)
class SizeTheory:
    """Each result is NaN, or absent, where it does not apply.

    Attributes:
        setup: The command.
        K: Its couplings.
        populations: The first seed's agents, for each N.
    """

    setup: Setup
    K: np.ndarray
    populations: list[sc.Population]

    @property
    def temperature(self) -> Any:
        return self.setup.settings.temperature

    @property
    def _is_built_in(self) -> bool:
        """Whether they are the paper's agents: with two topics, and with ties and anchors that stay."""
        setup = self.setup
        if setup.coevolving or self.populations[0].topics > 2:
            return False
        return setup.value("model._target_") == "sctorch.AgentModel"

    # For N → ∞.

    @cached_property
    def _classes(self) -> sc.Population:
        """A survey's respondents each stand for a class."""
        plan = self.setup.population_plan
        return replace(plan, n=None).build({}) if isinstance(plan, Drawn) else self.populations[0]

    @cached_property
    def diagram(self) -> Diagram | None:
        """A network has no such limit, and a user's own classes may not."""
        setup = self.setup
        is_mean_field = setup.value("coupling._target_") in MEAN_FIELDS
        if not (self._is_built_in and is_mean_field) or isinstance(setup.population_plan, Own):
            return None
        coupling = setup.at(Grid(setup.grid).first).model_at().coupling
        model: sc.Model = sc.OttAntonsen(self._classes, coupling)
        if self.temperature:
            model = sc.FokkerPlanck(self._classes, coupling, self.temperature)
        low = self.K.min()
        high = self.K.max() if np.ptp(self.K) else low + _BEYOND_ONE_K
        with quiet(BranchEndWarning):  # the branches are only a backdrop
            return sc.continuation(model, K=(low, high))

    def limit(self) -> Dataset:
        """The branches along `point`; and for each K, the least and the greatest r that are stable."""
        if self.diagram is None:
            return Dataset()
        branches = self.diagram.to_xarray()
        data = branches[["branch", "K", "r", "stable"]].drop_attrs()
        stable_r = self.diagram.stable_z(self.K).abs().numpy()
        data["r_least"] = ("coupling", np.fmin.reduce(stable_r, axis=-1, initial=np.nan))
        data["r_greatest"] = ("coupling", np.fmax.reduce(stable_r, axis=-1, initial=np.nan))
        data = data.rename({name: f"limit_{name}" for name in data}).rename(coupling="K")
        data["is_multistable"] = data["limit_r_greatest"] - data["limit_r_least"] > _SAME_R
        return data

    def susceptibility(self) -> Dataset:
        """N var(r) for a large N, on each stable `stretch` of the branches."""
        if self.diagram is None or not self.has_formulas:
            return Dataset()
        K = np.unique(np.linspace(self.K.min(), self.K.max(), _FINE))
        z = self.diagram.stable_z(K).numpy()
        rows, stretches = np.nonzero(np.isfinite(z))
        states = z[rows, stretches]
        values = np.full(z.shape, np.nan)
        values[rows, stretches] = finite.variance_of_r(self._classes, K[rows], self.temperature, states)
        return Dataset({"limit_susceptibility": (("fine_K", "stretch"), values)}, {"fine_K": K})

    # For finite N.

    @cached_property
    def has_formulas(self) -> bool:
        """They are for noise under global coupling, with equal weights and the same agents in each seed."""
        plan = self.setup.population_plan
        is_random = isinstance(plan, Own) or (isinstance(plan, Drawn) and plan.method == "random")
        is_global = self.setup.value("coupling._target_") == "sctorch.GlobalCoupling"
        if is_random or not (self._is_built_in and is_global and self.temperature):
            return False
        return all(map(_suits_the_formulas, self.populations))

    def gibbs(self) -> Dataset:
        """The exact moments, over K and N."""
        if not self.has_formulas:
            return Dataset()
        r_squared, binder = np.full((2, len(self.K), len(self.populations)), np.nan)
        for row, column in np.ndindex(r_squared.shape):
            if self.K[row] >= 0:
                moments = finite.gibbs_moments(self.populations[column], self.K[row], self.temperature)
                r_squared[row, column] = moments.r2
                binder[row, column] = moments.binder
        return Dataset({"r_squared_exact": (("K", "N"), r_squared), "binder_exact": (("K", "N"), binder)})

    def eyring_kramers(self, level: float) -> Dataset:
        """The mean time of escape and the `barrier` NΔF/T, where to reach `level` is to escape."""
        if not self.has_formulas or self.setup.settings.initial.theta is not None:
            return Dataset()
        time, barrier = np.full((2, len(self.K), len(self.populations)), np.nan)
        greatest = self.limit()["limit_r_greatest"].values
        for row, column in np.ndindex(time.shape):
            if not level < greatest[row]:
                continue
            agents = self.populations[column]
            escape = finite.escape(agents, self.K[row], self.temperature)
            if escape is None:
                continue
            saddle = abs(escape.saddles).max()
            if level >= min(_PAST_THE_SADDLE * saddle, (saddle + greatest[row]) / 2):
                time[row, column] = escape.mean_time(len(agents))
                barrier[row, column] = len(agents) * escape.barriers[0] / self.temperature
        return Dataset({"time_eyring_kramers": (("K", "N"), time), "barrier": (("K", "N"), barrier)})


def _suits_the_formulas(agents: sc.Population) -> bool:
    has_equal_weights = torch.allclose(agents.weight, agents.weight.mean(), atol=0)
    n_classes = len(torch.stack([agents.rho, agents.phi], -1).unique(dim=0))
    return has_equal_weights and n_classes <= _MOST_CLASSES
