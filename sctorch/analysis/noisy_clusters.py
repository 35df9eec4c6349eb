"""What `FokkerPlanck` and the theory say of the paper's four clusters under noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from xarray import DataArray, Dataset, concat

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.cli.values import number, positive
from sctorch.errors import InputError
from sctorch.steady.phases import phase_map
from sctorch.theory import finite
from sctorch.theory.thermal_onset import critical_coupling_dip, tricritical_temperature

_POINTS = 400  # on a curve


@dataclass(frozen=True)
class NoisyClusters:
    """Equal clusters at ±φ₀ and π ± φ₀ with one conviction, under global coupling and noise.

    Attributes:
        phi0: φ₀.
        rho: The conviction.

    Example:
        >>> from sctorch.analysis import NoisyClusters
        >>> landmarks = NoisyClusters(phi0=math.pi / 4, rho=1).landmarks()
        >>> round(landmarks["T_dip"], 3), round(landmarks["T_tricritical"], 3)
        (0.404, 0.613)
    """

    phi0: float
    rho: float

    @classmethod
    def of(cls, setup: Setup) -> NoisyClusters:
        """From a command's `orientation.phi0` and `conviction.rho`."""
        kinds = setup.value("orientation._target_"), setup.value("conviction._target_")
        if kinds != ("sctorch.orientation.Quadrimodal", "sctorch.conviction.Constant"):
            raise InputError(
                "This experiment is for orientation=quadrimodal and conviction=constant. For others, use "
                "experiment=phase_diagram population=drawn model=fokker_planck temperature=0.02:1:50."
            )
        return cls(setup.value("orientation.phi0", number), setup.value("conviction.rho", positive))

    def agents(self, n: int) -> sc.Population:
        """A quarter of `n` in each cluster."""
        if n % 4:
            raise InputError(f"N={n} does not make four equal clusters. Use a multiple of 4.")
        angles = [self.phi0, -self.phi0, math.pi - self.phi0, self.phi0 - math.pi]
        return sc.Population(self.rho, np.repeat(angles, n // 4))

    @cached_property
    def _classes(self) -> sc.Population:
        return self.agents(4)

    def limit(self, K: float, temperature: float | np.ndarray) -> sc.FokkerPlanck:
        """The model of infinitely many agents."""
        return sc.FokkerPlanck(self._classes, sc.GlobalCoupling(K), temperature)

    def critical_coupling(self, temperature: float | np.ndarray) -> np.ndarray:
        """K_c, by the theory."""
        return sc.theory.critical_coupling(self._classes, temperature=temperature).numpy()

    def landmarks(self) -> dict[str, float]:
        """By the theory, `K_` and `T_` of the `tricritical` point and of the `dip`; NaN if there is none."""
        dip = critical_coupling_dip(self._classes)
        temperatures = {
            "tricritical": tricritical_temperature(self._classes),
            "dip": dip.temperature if dip else None,
        }
        found = {}
        for name, T in temperatures.items():
            found[f"K_{name}"] = math.nan if T is None else float(self.critical_coupling(T))
            found[f"T_{name}"] = math.nan if T is None else T
        return found

    def phases(self, K: np.ndarray, temperature: np.ndarray) -> Dataset:
        """By continuation of the `limit`: the data of a `PhasePlane`, and each row's `onset`.

        That is the K at which the polarised state is lost, or else the nearer end of the range. The
        tricritical point is left to `landmarks`.
        """
        data = phase_map(self.limit, K, "temperature", temperature, threshold=None)
        assert data is not None, "global coupling is one real block"
        data = data.drop_dims("tricritical")
        is_polarized = data["span_phase"].isin(["polarized", "bistable"])
        in_row = data["span_temperature"] == data["temperature"]
        return data.assign(onset=data["span_to"].where(is_polarized & in_row, K[0]).max("span"))

    def beside(self, swept: Dataset) -> Dataset:
        """What the `limit` says of a sweep of agents over `K` and the temperatures `slice`.

        Returns:
            `r_limit`, the stable r nearest to each that was measured, and `r_strongest`; along `point`, the
            branches as `limit_…`; and along `fine_K`, the `fluctuations_limit`.
        """
        K = swept["K"].values
        slices = swept["slice"].values
        nearest = []
        strongest = []
        branches = []
        for T in slices:
            diagram = sc.continuation(self.limit(K[0], T), K=(K[0], K[-1]))
            stable_r = DataArray(diagram.stable_z(K).abs().numpy(), {"K": K}, ("K", "state"))
            distance = abs(stable_r - swept["r"].sel(slice=T)).fillna(math.inf)
            nearest.append(stable_r.isel(state=distance.argmin("state")))
            strongest.append(stable_r.max("state").assign_coords(slice=T))
            own = diagram.to_xarray()[["branch", "K", "r", "stable"]].drop_attrs()
            branches.append(own.assign(slice=("point", np.full(own.sizes["point"], T))))

        data = concat(branches, "point")
        data = data.rename({name: f"limit_{name}" for name in data})
        fine_K = np.linspace(K[0], K[-1], _POINTS)
        return data.assign_coords(fine_K=fine_K).assign(
            r_limit=concat(nearest, "slice"),
            r_strongest=concat(strongest, "slice"),
            fluctuations_limit=(("fine_K", "slice"), self.fluctuations(fine_K[:, None], slices)),
        )

    def mean_square(self, K: np.ndarray, temperature: float | np.ndarray, n_agents: int) -> np.ndarray:
        """The exact E[r²] of `n_agents` at each K, over a time in which they visit every state."""
        pairs = zip(*np.broadcast_arrays(K, temperature), strict=True)
        return np.array([finite.gibbs_moments(self._classes, each, T, n_agents).r2 for each, T in pairs])

    def fluctuations(self, K: np.ndarray, temperature: float | np.ndarray) -> np.ndarray:
        """N E[r²] about the polarised state for a large N. It is NaN above K_c."""
        return np.trace(finite.covariance(self._classes, K, temperature), axis1=-2, axis2=-1)
