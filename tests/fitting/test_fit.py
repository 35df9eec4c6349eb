"""Fits to data from SciPy's integration of the equations, written out pair by pair."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import sctorch as sc
from sctorch.errors import InputError, ResultWarning

T = np.linspace(0.25, 6, 24)
RHO, PHI = np.array([1, 0.6, 1.3, 0.8, 1.1, 0.7]), np.array([0.9, -0.7, 0.1, 2.0, 3.3, 2.6])
GROUP = np.array([0, 0, 0, 1, 1, 1])
MATRIX = 2.6 * np.array([[1, 0.35], [0.35, 1]])


def angles(matrix=MATRIX, rho=RHO, phi=PHI, group=GROUP, t=T, start=None):
    pairs = np.asarray(matrix)[group][:, group] / len(phi)

    def rate(_, theta):
        return rho * np.sin(phi - theta) + (pairs * np.sin(theta - theta[:, None])).sum(1)

    return solve_ivp(
        rate, (0, t[-1]), phi if start is None else start, "DOP853", t, rtol=1e-11, atol=1e-12
    ).y.T


def r_of(theta):
    return abs(np.exp(1j * theta).mean(1))


def z_of(theta, group=GROUP):
    return np.stack([np.exp(1j * theta[:, group == g]).mean(1) for g in (0, 1)], 1)


def model(coupling=None):
    return sc.AgentModel(sc.Population(RHO, PHI, group=GROUP), coupling or sc.TwoCommunityCoupling(1, 1))


def values(fit):
    return [float(value) for value in fit.estimates.values()]


def test_recovers_k_and_mu_from_r():
    fit = sc.fit(model(), {"t": T, "r": r_of(angles())})
    assert values(fit) == pytest.approx([2.6, 0.35], rel=1e-5)
    assert (fit.converged, fit.fits_well, fit.notes) == (True, True, [])
    assert sc.simulate(fit.model, 6, times=T).r.numpy() == pytest.approx(r_of(angles()), abs=1e-5)


def test_recovers_a_matrix_and_the_scale_of_conviction():
    matrix = np.array([[2, 0.4], [1.3, 3]])
    data = {"t": T, "z_groups": z_of(angles(matrix, 0.6 * RHO))}
    fit = sc.fit(model(sc.BlockCoupling(np.eye(2))), data, ["matrix", "conviction"])
    assert fit.estimates["matrix"].numpy() == pytest.approx(matrix, rel=1e-4)
    assert float(fit.estimates["conviction"]) == pytest.approx(0.6, rel=1e-4)


def test_reads_a_spreadsheet_export(tmp_path):
    rows = [f"{2000 + t};{r:.9f}".replace(".", ",") for t, r in zip(T, r_of(angles()), strict=True)]
    (path := tmp_path / "r.csv").write_text("\n".join(["Year;R", *rows, "2007;n/a"]), encoding="utf-16")
    with pytest.warns(ResultWarning, match="1 of 25 rows"):
        fit = sc.fit(model(), path, columns={"t": "Year"}, t0=2000)
    assert values(fit) == pytest.approx([2.6, 0.35], rel=1e-4)
    with pytest.warns(ResultWarning) as caught:
        sc.fit(model(), {"t": 100 + T, "r": r_of(angles())}, "K", starts=1)
    assert "set t0" in str(caught[0].message)


def test_intervals_cover_the_truth_and_have_the_width_of_the_scatter():
    r = r_of(angles())
    noisy = r + np.random.default_rng(0).normal(0, 0.005, (16, len(r)))
    fits = [sc.fit(model(), {"t": T, "r": each}, starts=2) for each in noisy]
    for name, truth in ("K", 2.6), ("mu", 0.35):
        low, high = np.array([fit.intervals[name].tolist() for fit in fits]).T
        assert ((low < truth) & (truth < high)).sum() >= 13
        assert 0.6 < np.mean(high - low) / 4 / np.std([float(fit.estimates[name]) for fit in fits]) < 1.7


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_steady_state_fixes_only_the_ratio(noise):
    t = np.linspace(60, 80, 12)
    r = r_of(angles(np.full((2, 2), 1.5), t=t)) + np.random.default_rng(1).normal(0, noise, len(t))
    with pytest.warns(ResultWarning) as caught:
        fit = sc.fit(model(sc.GlobalCoupling(1)), {"t": t, "r": r}, ["K", "conviction"], starts=3)
    assert any("only K/ρ" in str(warning.message) for warning in caught)
    assert fit.undetermined == ["K", "conviction"]
    assert values(fit)[0] / values(fit)[1] == pytest.approx(1.5, rel=0.05)


def test_mirrored_communities_cannot_tell_k_from_mu(communities):
    population = communities()
    phi, group = population.phi.numpy(), population.group.numpy()
    mirrored = sc.AgentModel(population, sc.TwoCommunityCoupling(1, 1))
    with pytest.warns(ResultWarning, match="cannot tell K and mu apart"):
        K, mu = values(sc.fit(mirrored, {"t": T, "z_groups": z_of(angles(MATRIX, 1, phi, group), group)}))
    assert K * (1 - mu) == pytest.approx(2.6 * 0.65, rel=1e-4)


def test_a_balanced_start_needs_its_kick_fitted(communities):
    population, t = communities(math.pi / 6), np.linspace(1, 24, 24)
    phi = population.phi.numpy()
    start = phi + np.random.default_rng(5).normal(0, 0.01, 4)
    data = {"t": t, "r": r_of(angles([[2.6]], 1, phi, np.zeros(4, int), t, start))}
    balanced = sc.AgentModel(population, sc.GlobalCoupling(1))
    with pytest.raises(InputError, match="balanced"):
        sc.fit(balanced, data)
    with pytest.warns(ResultWarning) as caught:
        sc.fit(balanced, data, kick=1e-3, starts=2)
    assert "depends on kick" in str(caught[0].message)
    with pytest.warns(ResultWarning) as caught:
        fit = sc.fit(balanced, data, ["K", "kick"])
    assert "several seeds" in str(caught[0].message)
    assert values(fit)[0] == pytest.approx(2.6, rel=0.01)


def test_says_when_it_fits_badly_or_does_not_converge():
    r = r_of(angles())
    with pytest.warns(ResultWarning, match="fits badly"):
        assert not sc.fit(model(), {"t": T, "r": r + 0.03 * np.sin(2 * T)}, "K").fits_well
    with pytest.warns(ResultWarning) as caught:
        fit = sc.fit(model(), {"t": T, "r": r}, steps=1, starts=1)
    assert not fit.converged and "did not converge" in str(caught[0].message)
    assert fit.rms < np.sqrt(np.mean((r_of(angles(np.ones((2, 2)))) - r) ** 2))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"t": [1, 3, 2, 4], "r": [0.5] * 4}, {}, "out of order: 2 in data row 3"),
        ({"t": [1, 2, 3, 4], "r": [0.5, 1.2, 0.5, 0.5]}, {}, r"r is 1.2 in data row 2.*\[0, 1\]"),
        ({"t": [1, 2], "r": [0.5, 0.5]}, {}, "too few points"),
        ({"t": [1, 2], "r": [0.5]}, {}, "one length"),
        ({"year": [1], "r": [0.5]}, {}, "columns t and r"),
        ({"t": [1], "group": ["a"], "x": [0], "y": [0]}, {}, "group 'a'"),
        ({"t": T, "r": T / 9}, {"parameters": ["muu"]}, "Did you mean 'mu'"),
        ({"t": T, "r": T / 9}, {"bounds": {"K": (3, 1)}}, "bounds of K"),
        (sc.Population(1, [0, 1], ids=["a", "b"]), {"elapsed": 1}, "no id in common"),
        (sc.Population(1, [0, 1]), {"elapsed": 1}, "matched by id"),
        (sc.Population(1, [0, 1], ids=[0, 1]), {}, "Give elapsed"),
    ],
)
def test_bad_input(data, options, message):
    given = model()
    given.population = given.population.with_ids(range(6))
    with pytest.raises(InputError, match=message):
        sc.fit(given, data, **options)


def test_the_example_runs(cli):
    summary = cli("experiment=fit N=30").summary
    assert (summary["K"], summary["mu"]) == pytest.approx((2, 0.5), rel=0.1)
    assert summary["K_interval"][0] < summary["K"] < summary["K_interval"][1]


def test_a_panel_is_matched_by_id(cli):
    rng = np.random.default_rng(0)
    group = np.arange(60) % 2
    rho, phi = rng.uniform(0.3, 1, 60), rng.normal(0.7 * math.pi * group, 1)
    for name, theta in ("one", phi), ("two", angles(MATRIX, rho, phi, group, [1.5])[0]):
        wave = pd.DataFrame(
            {"who": range(60), "a": rho * np.cos(theta), "b": rho * np.sin(theta), "g": group}
        )
        (wave if name == "one" else wave.sample(45, random_state=0)).to_csv(f"{name}.csv", index=False)
    first = " ".join(
        f"population.{key}" for key in ["path=one.csv", "x=a", "y=b", "id=who", "group=g", "scale=[-1,1]"]
    )
    summary = cli(
        f"experiment=fit population=survey {first} coupling=two_community path=two.csv elapsed=1.5"
    ).summary
    assert (summary["K"], summary["mu"], summary["n_values"]) == pytest.approx((2.6, 0.35, 45), rel=1e-4)
