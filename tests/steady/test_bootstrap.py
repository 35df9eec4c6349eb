import math

import numpy as np
import pytest

import sctorch as sc
from sctorch.steady.quasistatic import group_ramp, halfway, ramp
from sctorch.surveys.bootstrap import estimate
from sctorch.surveys.sample import Sample

ANES = {"scale": [1, 7], "weight": "V160101"}
AGREEMENT = ["Strongly disagree", "Disagree", "Somewhat disagree", "Neither agree nor disagree"]
AGREEMENT += ["Somewhat agree", "Agree", "Strongly agree"]
PARTY = ["Strong democrat", "Not str democrat", "Ind,near dem", "Independent", "Ind,near rep"]
PARTY += ["Not str republican", "Strong republican"]
REAL = [
    (
        "anes96.csv",
        "selfLR",
        "PID",
        {"x_scale": [1, 7], "y_scale": [0, 6]},
        0.14401270,
        0.94006468,
        2.819339,
        0.85859,
    ),
    *(
        (f"anes2016_extract{ending}", *row)
        for ending in (".csv", ".dta", "_labelled.csv")
        for row in (
            ("V161114x", "V161196x", ANES, 0.13876681, 1.61552065, 0.755501, 1.35019),
            ("V161126", "V161178", ANES, 0.08885813, 0.97132827, 0.760428, 0.97893),
        )
    ),
    (
        "ESS9DE.sav",
        "imwbcnt",
        "euftf",
        {"scale": [0, 10], "weight": "dweight"},
        0.35532399,
        0.81766808,
        2.804363,
        0.67502,
    ),
    (
        "HS117_members.csv",
        "nominate_dim1",
        "nominate_dim2",
        {"scale": [-1, 1]},
        0.04583451,
        0.60072856,
        1.702684,
        0.64975,
    ),
    (
        "qualtrics_vaccine_2017.csv",
        "nat_1",
        "medSkept_1",
        {"scale": AGREEMENT},
        0.42118678,
        1.15541537,
        2.616079,
        0.74633,
    ),
    (
        "GSS.xlsx",
        "Political party affiliation",
        "General happiness",
        {"x_scale": PARTY, "y_scale": ["Not too happy", "Pretty happy", "Very happy"]},
        0.22149828,
        0.99031220,
        1.582030,
        0.96385,
    ),
]


@pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")
@pytest.mark.parametrize(("name", "x", "y", "options", "r0", "K_c", "axis", "K_half"), REAL)
def test_real_surveys(shared_data, name, x, y, options, r0, K_c, axis, K_half):
    found = estimate(Sample.of(sc.read_survey(shared_data / "surveys" / name, x, y, **options)), 10, 0)
    assert [found.r0.value, found.K_c.value] == pytest.approx([r0, K_c], abs=1e-8)
    assert found.axis.value == pytest.approx(axis, abs=1e-6)
    assert found.K_half.value == pytest.approx(K_half, abs=1e-5)
    assert found.by_jump == (x == "V161126")


def test_a_fifth_of_the_resamples_of_anes_end_on_the_other_side(shared_data):
    people = sc.read_survey(shared_data / "surveys" / "anes2016_extract.csv", "V161126", "V161178", **ANES)
    anchor = (people.rho * (1j * people.phi).exp()).numpy()
    kinds, place = np.unique(anchor.round(9), return_inverse=True)
    draws = np.random.default_rng(0).integers(0, len(people), (1000, len(people)))
    weight = people.weight.numpy()
    shares = np.array([np.bincount(place[i], weight[i], len(kinds)) for i in [slice(None), *draws]])
    z = np.zeros(len(shares), complex)
    for K in np.linspace(0, 1.3, 600):
        H = kinds + K * z[:, None]
        z = (shares * H / abs(H)).sum(-1) / shares.sum(-1)
    plain = ((z[1:] / z[0]).real < 0).mean()
    assert plain == pytest.approx(0.22, abs=0.04)
    assert estimate(Sample.of(people), 1000, 0).other_side_share == pytest.approx(plain, abs=0.04)


def test_two_balanced_camps_rise_gradually():
    half = halfway(np.array([1, -1 + 0j]), np.ones((1, 2)))
    assert half.K[0] == pytest.approx(2 / math.sqrt(3), abs=1e-7)  # r = √(1 − 1/K²)
    assert not half.by_jump[0]


def test_four_balanced_camps_jump_up_at_the_onset_and_down_at_the_fold(communities):
    anchor, weight = Sample.of(communities()).anchor, np.full(4, 0.25)
    _, (up, down) = ramp(anchor, weight, np.array([3, 0]))
    assert pytest.approx((2, 1.5262544622), abs=1e-6) == (up.K, down.K)
    assert halfway(anchor, weight[None]).by_jump[0]


def test_those_who_agree_already_need_no_coupling():
    assert halfway(np.array([1j, 0.5j]), np.ones((1, 2))).K[0] == 0


def test_the_map_of_two_communities_turns_at_their_onset(communities):
    up, down = group_ramp(communities(), np.array([1, 2.5, 2.56, 4]), np.array([0.5]))[..., 0]
    assert (up > 0.01).tolist() == [False, False, True, True]  # K_c = 2.5327
    assert (down > 0.01).tolist() == [False, True, True, True]  # the fold is at 2.4924


def test_intervals_agree_with_a_plain_bootstrap():
    random, n = np.random.default_rng(1), 400
    a = random.choice([-1, -0.5, 0.5, 1], n, p=[0.1, 0.2, 0.3, 0.4]) + 1j * random.choice([-1, 0, 1], n)
    w = random.lognormal(0, 0.8, n)
    found = estimate(Sample.of(sc.Population.from_opinions(a.real, a.imag, w)), 1500, 0)

    kinds, place = np.unique(a, return_inverse=True)
    shares = np.array(
        [np.bincount(place[i], w[i], 12) / w[i].sum() for i in random.integers(0, n, (1500, n))]
    )
    z = shares @ (kinds / abs(kinds))
    r0, K_half = abs(z), np.full(len(z), np.inf)
    K_c = 2 / (shares @ (1 / abs(kinds)) + abs(shares @ (kinds**2 / abs(kinds) ** 3)))
    for K in np.arange(0, 1.5, 0.005):
        for _ in range(8):
            H = kinds + K * z[:, None]
            z = (shares * H / abs(H)).sum(-1)
        K_half = np.where(abs(z) >= (1 + r0) / 2, np.minimum(K_half, K - 0.0025), K_half)
    for own, plain in (found.r0, r0), (found.K_c, K_c), (found.K_half, K_half):
        low, high = np.quantile(plain, [0.025, 0.975])
        assert [own.low, own.high] == pytest.approx([low, high], abs=0.08 * (high - low))


def test_the_interval_of_the_axis_turns_with_it_across_the_wrap():
    random = np.random.default_rng(2)
    phi = math.pi / 2 + math.pi * random.integers(0, 2, 200) + random.normal(0, 0.4, 200)
    at_wrap, away = (estimate(Sample.of(sc.Population(1, phi + turn)), 300, 0).axis for turn in (0, 1))
    assert at_wrap.low < 0 or at_wrap.high > math.pi
    assert at_wrap.low < at_wrap.value < at_wrap.high
    assert at_wrap.high - at_wrap.low == pytest.approx(away.high - away.low, rel=0.25)
