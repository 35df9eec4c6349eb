import numpy as np
import pytest

import sctorch as sc


def test_a_changed_forward_keeps_its_agents_in_their_places():
    """The inherited block matrix would have identical agents merged, and the rest reordered."""

    class Ring(sc.GlobalCoupling):
        def forward(self, t, phasors, population):
            return self.K[..., None] * phasors.roll(1, -1)

    population, t = sc.Population(1, [2.0, 0.3, 1.0, 0.3, -1.0]), np.linspace(0.2, 1, 5)
    r = sc.simulate(sc.AgentModel(population, Ring(0.8)), 1, times=t).r
    fit = sc.fit(sc.AgentModel(population, Ring(1)), {"t": t, "r": r}, "K", bounds={"K": (0, 2)}, starts=2)
    assert fit.estimates["K"] == pytest.approx(0.8, rel=1e-4)
