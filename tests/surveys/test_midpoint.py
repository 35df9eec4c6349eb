"""People without conviction, against runs of the model."""

import math

import numpy as np
import pandas as pd
import pytest

import sctorch as sc
from sctorch.steady.quasistatic import halfway

pytestmark = pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")


def poll(n_neutral, **arguments):
    x = [1] * 30 + [-1] * 20 + [0.5] * 10 + [0] * n_neutral
    y = [0.5] * 30 + [0] * 20 + [-1] * 10 + [0] * n_neutral
    table = pd.DataFrame({"x": x, "y": y, "g": np.arange(len(x)) % 2})
    return sc.read_survey(table, "x", "y", scale=[-1, 1], group="g", **arguments)


def test_every_number_is_that_of_the_model():
    people = poll(16, midpoint="keep")
    K = np.array([0, 0.05, 0.5, 1, 2])
    found = sc.analyse_survey(people, 50, K=K, mu=[0, 1])

    def steady(K, direction):
        model = sc.AgentModel(people, sc.GlobalCoupling(K))
        return sc.sweep(model, direction=direction, kick=0).r.numpy()

    up = steady(K, "up")
    assert found.r0 == pytest.approx(up[0], abs=1e-9)
    assert found.data["r"].values == pytest.approx(up, abs=1e-6)
    assert found.data["r_down"].values[1:] == pytest.approx(steady(K, "down")[1:], abs=1e-6)
    assert found.data["r_down"].values[0] == pytest.approx(found.r0 + 16 / 76, abs=1e-6)
    assert steady([0, found.K_half], "up")[1] == pytest.approx((1 + found.r0) / 2, abs=1e-6)
    assert found.data["map_r"].sel(mu=1).values == pytest.approx(up, abs=1e-6)
    assert found.data["map_r_down"].sel(mu=1).values == pytest.approx(found.data["r_down"].values, abs=1e-6)

    timed = found.times[1]
    run = sc.simulate(sc.AgentModel(people, sc.GlobalCoupling(timed.K)), timed.time_to_halfway)
    assert run.r[-1].item() == pytest.approx((1 + found.r0) / 2, abs=1e-4)

    assert (found.K_c, found.K_c_interval, found.has_hysteresis) == (0, [0, 0], False)
    assert found.axis == pytest.approx(sc.theory.consensus_axis(poll(0)).item())
    assert found.midpoint.r_above_0 == pytest.approx(found.r0 + 16 / 76)


def test_with_enough_of_them_any_coupling_gets_halfway(tmp_path):
    found = sc.analyse_survey(poll(100, midpoint="keep"), 50, K=[0, 1], mu=[0, 1])
    assert (found.K_half, found.K_half_by_jump, found.times) == (0, True, [])
    page = found.to_html(tmp_path / "report.html").read_text()
    assert "under any K above 0" in page
    assert f"So K_c is 0, and r steps from {found.r0:.3f} to {found.r0 + 100 / 160:.3f}" in page


def test_between_balanced_camps_they_turn_sideways():
    people = sc.Population.from_opinions([1] * 4 + [-1] * 4 + [0] * 2, 0)
    found = sc.analyse_survey(people, 10, K=[0, 0.1], t_end=1)
    # z = i r, with r = 0.2 + 0.8 K r/√(1 + K² r²).
    assert found.r0 == pytest.approx(0, abs=1e-12)
    assert found.K_half == pytest.approx(2 * math.tan(math.asin(0.3 / 0.8)), abs=1e-6)
    assert (abs(found.psi_half), found.jumps) == (pytest.approx(math.pi / 2), [])


@pytest.mark.parametrize("neutral", [1e-5, 0.2])
def test_the_state_is_not_lost_where_the_camps_nearly_cancel(neutral):
    imbalance = np.logspace(-13, -3, 21)
    camp = (1 - neutral) / 2
    weight = np.column_stack([camp + imbalance, camp - imbalance, np.full(21, neutral)])
    half = halfway(np.array([1, -1, 0j]), weight)
    balanced = 2 * math.tan(math.asin((0.5 - neutral) / (1 - neutral)))
    assert pytest.approx(np.full(21, balanced), abs=5e-3) == half.K
    assert not half.by_jump.any()
