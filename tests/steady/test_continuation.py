import math

import numpy as np
import pytest
from scipy.optimize import brentq

import sctorch as sc
from sctorch.errors import ResultWarning

pytestmark = pytest.mark.filterwarnings("ignore:Unstable branches end")
Q, P = sc.orientation, sc.conviction


def over_K(orientation, conviction=None, high=3):
    population = sc.Population.quadrature(orientation, conviction or P.Constant(1))
    return sc.continuation(sc.OttAntonsen(population, sc.GlobalCoupling(1)), K=(0, high))


def felt(points):
    return sorted({round(point.K, 8) for point in points if point.borders_stable})


@pytest.mark.parametrize(
    ("phi0", "K_c", "fold", "r"),
    [
        (0, 1, None, None),
        (math.pi / 7, 1.2319141134796, None, None),
        (math.pi / 6, 4 / 3, 1.3203945836, 0.3101032),
        (math.pi / 4, 2, 1.5262544622, 0.6112013),
    ],
)
def test_four_clusters(phi0, K_c, fold, r):
    diagram = over_K(Q.Quadrimodal(phi0))
    assert next(point.K for point in diagram.branch_points if point.r < 1e-6) == pytest.approx(K_c, abs=1e-9)
    if fold is None:
        assert diagram.hysteresis is None and all(K_c < point.K for point in diagram.folds)
    else:
        assert diagram.hysteresis == pytest.approx((fold, K_c), abs=1e-9)
        assert diagram.folds[0].r == pytest.approx(r, abs=1e-7)


def test_two_directions_at_once_give_all_eight_side_branches():
    diagram = over_K(Q.Quadrimodal(math.pi / 4))
    assert diagram.equal_energy == pytest.approx(1.6067648883, abs=1e-9)
    assert len(diagram.folds) == 4
    assert [len(diagram.at(K)) for K in (1.9, 2.1)] == [13, 13]


def test_two_camps_follow_the_exact_curve():
    K = np.linspace(0.03, 2.99, 38)
    r = np.nanmax(abs(over_K(Q.Quadrimodal(0)).stable_z(K).numpy()), -1)
    assert r == pytest.approx(np.sqrt(np.maximum(1 - 1 / K**2, 0)), abs=1e-10)


@pytest.mark.parametrize(
    ("mu", "K_c", "fold", "window"),
    [
        (0.05, 15.449211669, None, (3.7419426, 3.7812671)),
        (0.1, 8.312615361, None, (3.5111192, 3.6407436)),
        (0.25, 3.975231960, None, (2.9460198, 3.4748587)),
        (0.5, 2.532741965, 2.492363100, (2.2895227, 3.7026893)),
        (0.75, 2.110583678, 1.884049411, (1.8452724, 4.7840733)),
        (1, 2, 1.526254462, (1.5262545, 16)),
    ],
)
def test_two_communities(communities, mu, K_c, fold, window):
    diagram = sc.continuation(sc.AgentModel(communities(), sc.TwoCommunityCoupling(1, mu)), K=(0, 16))
    onsets = [point.K for point in diagram.branch_points if point.borders_stable and point.r < 1e-6]
    assert onsets == pytest.approx([K_c], abs=1e-8)
    folds = [point.K for point in diagram.folds if abs(point.z.real) < 1e-6]
    assert folds == pytest.approx([fold] * 2 if fold else [], abs=1e-8)
    data = diagram.to_xarray()
    K = data["K"][data["stable"] & (data["z"].real > 0.01) & (abs(data["z"].imag) < 1e-6)]
    assert (K.min(), K.max()) == pytest.approx(window, abs=1e-7)


def test_the_tricritical_points():
    def bend(orientation):
        return next(point.bend for point in over_K(orientation, high=2).branch_points if point.r < 1e-6)

    assert brentq(lambda x: bend(Q.Quadrimodal(x)), 0.4, 0.5, xtol=1e-8) == pytest.approx(
        0.4636476090, abs=1e-7
    )
    assert brentq(lambda v: bend(Q.BimodalCauchy(v)), 0.4, 0.5, xtol=1e-6) ** 2 == pytest.approx(
        0.2, abs=1e-6
    )


def test_in_mu(communities):
    diagram = sc.continuation(
        sc.AgentModel(communities(), sc.TwoCommunityCoupling(3.975231960, 0)), mu=(0, 1)
    )
    (onset,) = (point for point in diagram.branch_points if point.borders_stable and point.r < 1e-6)
    assert (onset.mu, onset.K) == pytest.approx((0.25, 3.975231960), abs=1e-8)


def test_a_gradual_onset_can_hide_a_jump():
    diagram = over_K(Q.Clusters(np.arange(4) * math.pi / 2, [0.3, 0.2, 0.3, 0.2]))
    assert pytest.approx(5 / 3) == diagram.branch_points[0].K and diagram.branch_points[0].bend > 0
    assert diagram.at(1.55)[0].r == pytest.approx(0.716, abs=1e-3)
    assert diagram.hysteresis[0] < 1.55 < 5 / 3 < diagram.hysteresis[1]


def test_continuous_distributions():
    assert pytest.approx(3 / 4) == over_K(Q.Quadrimodal(0), P.PowerLaw(3, 1)).branch_points[0].K
    with pytest.warns(ResultWarning, match="ring"):
        diagram = over_K(Q.Uniform())
    assert len(diagram.branches) == 2 and diagram.hysteresis[1] == pytest.approx(2)


def test_branches_that_do_not_touch_hold_every_state_of_a_survey(shared_data):
    path = shared_data / "surveys/anes2016_extract.csv"
    population = sc.read_survey(path, "V161126", "V161178", scale=[1, 7], weight="V160101")
    with pytest.warns(ResultWarning, match="H passes through 0"):
        diagram = sc.continuation(sc.AgentModel(population, sc.GlobalCoupling(1)), K=(0, 2))
    assert diagram.hysteresis[1] == pytest.approx(0.97893, abs=1e-5)
    for K in (0.9, 1, 1.28, 1.7):
        found = (diagram.at(K), sc.equilibria(sc.AgentModel(population, sc.GlobalCoupling(K))))
        assert [complex(s.z) for s in found[0] if s.stable] == pytest.approx(
            [complex(s.z) for s in found[1] if s.stable]
        )
    other = sc.continuation(sc.AgentModel(population, sc.GlobalCoupling(1)), K=(0.3, 1.4))
    assert felt(other.folds) == pytest.approx(felt(diagram.folds), abs=1.1e-8)


def test_an_oscillation_is_named():
    """With two camps in each group, z = 0 has the rates K × eigenvalue − 1."""
    population = sc.Population(1, [0, math.pi] * 2, group=[0, 0, 1, 1])
    model = sc.AgentModel(population, sc.BlockCoupling([[1.6, 1], [-1, 1.6]]))
    with pytest.warns(ResultWarning) as caught:
        diagram = sc.continuation(model, K=(0, 1.5))
    assert [point.K for point in diagram.oscillations] == pytest.approx([1 / 0.8], abs=1e-8)
    assert (diagram.oscillations[0].kind, diagram.oscillations[0].frequency) == (
        "oscillation",
        pytest.approx(0.625),
    )
    assert any("oscillation sets in at K = 1.25" in str(warning.message) for warning in caught)


def test_a_branch_says_where_h_is_0():
    stops = over_K(Q.Quadrimodal(0)).stops
    assert [(point.kind, round(point.K, 3)) for point in stops] == [("H = 0", 1)] * 2


@pytest.mark.parametrize(
    ("K", "arguments", "message"),
    [
        ([1, 2], {"K": (0, 1)}, "batch"),
        (1, {"K": (1, 1)}, "not a range"),
        (1, {"K": (2, 1)}, "not a range"),
        (1, {"K": 2}, "not a range"),
        (1, {"mu": (0, 1)}, "no parameter 'mu'"),
        (1, {}, "one parameter"),
    ],
)
def test_mistakes(K, arguments, message):
    with pytest.raises(ValueError, match=message):
        sc.continuation(sc.AgentModel(sc.Population(1, [0, 1]), sc.GlobalCoupling(K)), **arguments)


def test_immovable_agents_do_not_set_the_scale():
    population = sc.Population([1e8, 1e8, 1, 1, 1, 1], np.array([0, 4, 1, -1, 3, -3]) * math.pi / 4)
    diagram = sc.continuation(sc.AgentModel(population, sc.GlobalCoupling(1)), K=(0, 5))
    assert diagram.hysteresis == pytest.approx((1.5 * 1.5262544622, 3), abs=1e-6)


def test_the_window_closes_at_the_tricritical_point():
    phi0 = 0.46366  # just beyond atan(1/2)
    clusters = sc.Population.quadrature(sc.orientation.Quadrimodal(phi0), sc.conviction.Constant(1))
    window = sc.continuation(sc.AgentModel(clusters, sc.GlobalCoupling()), K=(0, 3)).hysteresis
    assert window == pytest.approx([1 / math.cos(phi0) ** 2] * 2, abs=1e-6)
