"""Homophily and the share of drifting anchors, estimated from a series."""

import numpy as np
import pytest

import sctorch as sc

TIMES = np.linspace(0.5, 4, 8)
MODELS = {
    "homophily": lambda people, x: sc.AgentModel(people, sc.AdaptiveCoupling(sc.GlobalCoupling(2), x, 1)),
    "share": lambda people, x: sc.AgentModel(people, sc.GlobalCoupling(2), anchors=sc.DriftingAnchors(x, 1)),
}


def people():
    return sc.Population(rho=1, phi=[0.9, -0.7, 2.0, 3.3])


@pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")  # that 1 is the edge of the search
@pytest.mark.parametrize(("name", "truth"), [("homophily", 0.7), ("share", 1.0)])
def test_the_search_keeps_between_0_and_1(name, truth):
    r = sc.simulate(MODELS[name](people(), truth), 4, times=TIMES).r
    fit = sc.fit(MODELS[name](people(), 0.2), {"t": TIMES, "r": r}, name, starts=1)
    assert fit.estimates[name].item() == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_a_panel_is_refused(name):
    with pytest.raises(ValueError, match=r"panel is fitted with fixed (ties|anchors)"):
        sc.fit(MODELS[name](people(), 0.2), people(), elapsed=1)
