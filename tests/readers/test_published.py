"""Real surveys, as they were published, against answers computed apart from this package."""

import numpy as np
import pandas as pd
import pytest

import sctorch as sc
from sctorch.errors import ScaleWarning, quiet

AGREEMENT = [
    *("Strongly disagree", "Disagree", "Somewhat disagree", "Neither agree nor disagree"),
    *("Somewhat agree", "Agree", "Strongly agree"),
]
PARTY = [
    *("Strong democrat", "Not str democrat", "Ind,near dem", "Independent"),
    *("Ind,near rep", "Not str republican", "Strong republican"),
]
ANES = {"scale": [1, 7], "weight": "V160101"}
ANES_FILES = ["anes2016_extract.csv", "anes2016_extract.dta", "anes2016_extract_labelled.csv"]
ESS = {"x": "imwbcnt", "y": "euftf", "scale": [0, 10]}

# The file, the arguments, and n_read, n_used, r0, K_c, axis, r(t = 5) and steady r at K = 1.
CASES = [
    (
        "anes96.csv",
        {"x": "selfLR", "y": "PID", "x_scale": [1, 7], "y_scale": [0, 6]},
        (944, 925, 0.14401270, 0.94006468, 2.819339, 0.53990286, 0.67200152),
    ),
    *(
        (name, {"x": x, "y": y, **ANES}, expected)
        for name in ANES_FILES
        for x, y, expected in [
            ("V161114x", "V161196x", (4270, 3948, 0.13876681, 1.61552065, 0.755501, 0.30407518, 0.34119218)),
            ("V161126", "V161178", (4270, 2751, 0.08885813, 0.97132827, 0.760428, 0.17192782, 0.64654685)),
        ]
    ),
    (
        "ESS9DE.sav",
        {**ESS, "weight": "dweight"},
        (2358, 2143, 0.35532399, 0.81766808, 2.804363, 0.65094113, 0.83885422),
    ),
    (
        "HS117_members.csv",
        {"x": "nominate_dim1", "y": "nominate_dim2", "scale": [-1, 1]},
        (555, 554, 0.04583451, 0.60072856, 1.702684, 0.34849181, 0.84035172),
    ),
    (
        "qualtrics_vaccine_2017.csv",
        {"x": "nat_1", "y": "medSkept_1", "scale": AGREEMENT},
        (1236, 1152, 0.42118678, 1.15541537, 2.616079, 0.73875413, 0.82617145),
    ),
    (
        "GSS.xlsx",
        {
            "x": "Political party affiliation",
            "y": "General happiness",
            "x_scale": PARTY,
            "y_scale": ["Not too happy", "Pretty happy", "Very happy"],
        },
        (64814, 53674, 0.22149828, 0.99031220, 1.582030, 0.55901268, 0.62844211),
    ),
]


@pytest.mark.parametrize(("name", "arguments", "expected"), CASES, ids=[case[0] for case in CASES])
def test_a_published_survey_gives_the_known_answers(shared_data, name, arguments, expected):
    n_read, n_used, r0, K_c, axis, r5, steady = expected
    with quiet(), quiet(ScaleWarning) as complaints:
        population = sc.read_survey(shared_data / "surveys" / name, **arguments)
        assert complaints == []
        assert float(sc.theory.critical_coupling(population)) == pytest.approx(K_c, abs=1e-8)
        assert float(sc.theory.consensus_axis(population)) == pytest.approx(axis, abs=1e-6)
    assert (len(population), sum(population.dropped.values())) == (n_used, n_read - n_used)
    model = sc.AgentModel(population, sc.GlobalCoupling(K=1))
    run = sc.simulate(model, 5, times=[0, 5], rtol=1e-10, atol=1e-12)
    assert run.r.tolist() == pytest.approx([r0, r5], abs=2e-8)
    assert float(sc.sweep(model, kick=0).r) == pytest.approx(steady, abs=1e-6)


def test_the_spss_and_stata_editions_agree(shared_data):
    sav, dta = (
        sc.read_survey(shared_data / "surveys" / name, **ESS, group="prtvede2")
        for name in ("ESS9DE.sav", "ESS9DE.dta")
    )
    assert (sav.dropped, sav.group_names) == (dta.dropped, dta.group_names)
    assert "Alliance 90/The Greens (Bündnis 90/Die Grünen)" in dta.group_names
    assert "Refusal" not in dta.group_names
    first, second = (
        np.sort((10 * p.group.numpy() + p.rho.numpy() * np.exp(1j * p.phi.numpy())).round(9))
        for p in (sav, dta)
    )
    assert first == pytest.approx(second)


@pytest.mark.parametrize(
    ("name", "columns", "wrong", "right"),
    [
        ("ESS9DE.sav", ["lrscale"], [1, 10], [0, 10]),
        *((name, ["V161227x", "V161228x"], [1, 7], [1, 6]) for name in ANES_FILES),
        *((name, ["V161086", "V161087"], [1, 100], [0, 100]) for name in ANES_FILES),
    ],
)
def test_a_wrong_scale_is_told_from_the_right_one(shared_data, name, columns, wrong, right):
    path = shared_data / "surveys" / name
    with quiet(), quiet(ScaleWarning) as complaints:
        sc.read_survey(path, *columns, scale=wrong)
    assert len(complaints) == len(columns)
    assert all(f"give it the scale [{right[0]},{right[1]}]" in text for text in complaints)
    assert sc.read_survey(path, *columns, scale=right).survey.caveats == ()


def test_an_index_among_women_agrees_with_pandas(shared_data):
    path = shared_data / "surveys" / "ESS9DE.sav"
    items = ["imwbcnt", "imueclt", "imbgeco"]
    women = sc.read_survey(
        path, items, "lrscale", scale=[0, 10], where={"gndr": "female"}, id="idno", midpoint="keep"
    )
    table = pd.read_spss(path, usecols=[*items, "lrscale", "gndr", "idno"], convert_categoricals=False)
    table = table[table.gndr == 2].dropna()
    opinions = (table[items].sum(axis=1) / 15 - 1) + 1j * (table.lrscale / 5 - 1)
    assert women.ids.tolist() == table.idno.tolist()
    assert women.rho.tolist() == pytest.approx(opinions.abs().tolist())
    directions = opinions[opinions != 0] / opinions.abs()
    assert np.exp(1j * women.phi.numpy()).sum() == pytest.approx(directions.sum())
