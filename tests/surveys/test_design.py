"""The bootstrap of a stratified and clustered sample."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sctorch as sc
from sctorch.errors import InputError, ResultWarning
from sctorch.population.record import Design
from sctorch.surveys.bootstrap import estimate
from sctorch.surveys.resampling import Strata, by_cluster
from sctorch.surveys.sample import Sample

CAMPS = np.array([1, -1 + 0j])
DESIGN = {"scale": [-1, 1], "strata": "stratum", "cluster": "town"}
QUICK = {"K": [0, 3], "t_end": 1}


def towns(n_towns, seed, size=25):
    """Strata of equal size, in which 70% are in the first camp on average. Towns differ by up to ±20%."""
    random = np.random.default_rng(seed)
    stratum = np.repeat(np.arange(len(n_towns)), n_towns)
    chance = np.linspace(0.65, 0.75, len(n_towns))[stratum] + random.uniform(-0.2, 0.2, len(stratum))
    town = np.arange(len(stratum)).repeat(size)
    x = np.where(random.random(len(town)) < chance[town], 1, -1)
    weight = 1 / np.take(n_towns, stratum[town])
    return pd.DataFrame({"x": x, "stratum": stratum[town], "town": town, "weight": weight})


def sample_of(table, chosen=slice(None)):
    design = Design(table["town"].to_numpy(), table.groupby("town")["stratum"].first().to_numpy(), [])
    return Sample(table["x"].to_numpy() + 0j, table["weight"].to_numpy(), design).chosen(chosen)


def test_intervals_cover_the_truth_and_do_not_if_the_design_is_ignored():
    # Camps of 0.7 and 0.3 have r0 = 0.4. The smaller turns whole at K r0 = 1, and before that z leaves the
    # line where K (0.7/(1 + K r0) + 0.3/(1 − K r0)) = 1. K_half follows from there by plain iteration.
    K = np.linspace(0.5, 1.5, 1001)
    z = np.full(len(K), 0.4 + 0.1j)
    for _ in range(500):
        field = CAMPS[:, None] + K * z
        z = [0.7, 0.3] @ (field / abs(field))
    truth = np.array([0.4, K[(abs(z) >= 0.7).argmax()]])

    def n_covered(follows_design):
        count = 0
        for seed in range(60):
            sample = sample_of(towns([2] * 10, seed, size=100))
            found = estimate(sample if follows_design else replace(sample, design=None), 100, seed)
            low, high = np.transpose([found.r0.interval, found.K_half.interval])
            count += (low <= truth) & (truth <= high)
        return count

    assert n_covered(True).min() >= 53
    assert n_covered(False).max() <= 42


@pytest.mark.parametrize("part", [slice(None), slice(0, 130)], ids=["everyone", "a part that misses towns"])
def test_a_total_has_the_variance_of_the_textbook(part):
    table = towns([2, 3, 5], seed=0)
    sample = sample_of(table, part)
    totals = np.concatenate(list(by_cluster(sample, Strata.of(sample.design), 40_000, 0)))[:, 1]

    counted = table.assign(weight=table["weight"][part] * (table["x"] > 0)).fillna(0)
    of_towns = counted.groupby(["stratum", "town"])["weight"].sum().groupby("stratum")
    assert totals.mean() == pytest.approx(of_towns.sum().sum(), rel=0.01)
    assert totals.var() == pytest.approx((of_towns.size() * of_towns.var()).sum(), rel=0.03)


@pytest.mark.parametrize(
    ("n_towns", "pooled", "degrees"), [([3, 1, 2], [3, 3], 4), ([1, 4, 1, 1], [3, 4], 5), ([1, 1], [2], 1)]
)
def test_strata_with_one_cluster_are_pooled(n_towns, pooled, degrees):
    strata = Strata.of(sample_of(towns(n_towns, 0)).design)
    assert (sorted(strata.n_drawn), strata.degrees_of_freedom) == (pooled, degrees)


def test_few_clusters_give_about_the_interval_of_students_t():
    table = towns([8], seed=1, size=200)
    found = estimate(sample_of(table), 2000, 0).r0
    means = table.groupby("town")["x"].mean()
    low, high = stats.t.interval(0.95, 7, means.mean(), stats.sem(means))
    assert found.interval == pytest.approx([low, high], abs=0.04 * (high - low))
    assert found.high - found.low > 0.97 * (high - low)


def test_the_report_states_the_design_and_its_effect(tmp_path):
    table = towns([30, 30, 1, 1], seed=2, size=1)
    each_four_times = pd.concat([table] * 4)
    people = sc.read_survey(each_four_times, "x", None, **DESIGN)
    with pytest.warns(ResultWarning, match="2 strata have one cluster each"):
        found = sc.analyse_survey(people, 1000, **QUICK)
    design = found.design
    assert (design.n_strata, design.n_clusters, design.degrees_of_freedom) == (4, 62, 59)
    assert design.r0_effect == pytest.approx(4, rel=0.2)
    page = found.to_html(tmp_path / "report.html").read_text()
    assert "62 clusters (town) within 4 strata (stratum)" in page
    assert f"design effect is {design.r0_effect:.2f} for r0" in page


@pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")
def test_one_cluster_has_no_interval():
    table = towns([2, 2], seed=0, size=40)
    found = sc.analyse_survey(
        sc.read_survey(table, "x", None, keep=["town"], **DESIGN), 20, by="town", **QUICK
    )
    assert found.data["r0"].notnull().all() and found.data["r0_interval"].isnull().all()
    assert "one cluster" in found.by[0].note
    assert any("few clusters" in caveat for caveat in found.caveats)
    with pytest.raises(InputError, match="one cluster"):
        sc.analyse_survey(sc.read_survey(table, "x", None, where={"town": 0}, **DESIGN))
