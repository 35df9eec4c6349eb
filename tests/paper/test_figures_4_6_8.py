"""Small versions of the figures, and proof that their checks can fail."""

import math

import numpy as np
import pytest
import torch
import xarray as xr
from matplotlib.contour import ContourSet
from scipy.optimize import brentq

import sctorch as sc
from sctorch import plot
from sctorch.experiments import fig8_symmetry

FIG4 = "experiment=fig4_imbalance N=100 K=0:2:17 t_end=100"
FIG6 = "experiment=fig6_phase_diagram N=8 K=0.05:4.05:21 mu=0:1:5"


def test_imbalance(cli):
    outcome = cli(FIG4)
    r = outcome.data.sel(c=[0.04, 0.2], K=[0.5, 1, 2])
    expected = [[0.0547149761, 0.1114171183, 0.8836413292], [0.2567261556, 0.4269841530, 0.9105906815]]
    for name in ("r_agents", "r_ott_antonsen"):
        np.testing.assert_allclose(r[name], expected, atol=1e-6)

    balanced = outcome.data.sel(c=0)
    left_out = (balanced["status_agents"] != "settled") | (balanced["status_ott_antonsen"] != "settled")
    assert left_out.any()
    name = outcome.summary["checks"][1]["name"]
    assert name.endswith(f"settled runs ({int(left_out.sum())} of 17 left out)")


def test_the_printed_denominator_is_caught(cli, monkeypatch):
    def printed(orientation, K, c, gamma):
        b = abs(orientation.moment(2).item())
        parts = math.cos(gamma) / (1 + K / 2 * (1 - b)), math.sin(gamma) / (1 - K / 2 * (1 + b))
        return torch.as_tensor(c * np.hypot(*parts))

    assert printed(sc.orientation.Quadrimodal(math.pi / 6), 0.5, 1e-3, math.pi / 4) == pytest.approx(
        0.00129424, rel=1e-5
    )
    monkeypatch.setattr(sc.theory, "imbalance_response", printed)
    assert any("c = 0.0001" in name for name in cli(FIG4, code=1).failed)


def test_the_three_regions_and_the_omitted_branch(cli):
    data = cli(FIG6, figures=True).data
    for model in ("agents", "ott_antonsen"):
        row = data.sel(model=model, mu=0.75).sel(K=[1.65, 2.05, 2.25], method="nearest")
        assert row["phase"].values.tolist() == ["polarized", "bistable", "consensus"]
        stable = data["real_z_stable"].sel(model=model, mu=0.25)
        assert data["K"][stable].values == pytest.approx([3.05, 3.25, 3.45])  # 2.9460198 to 3.4748587


def test_each_agent_has_its_own_kick(cli):
    """After a moment, z is still the mean of the kicks. Four shared ones would leave it near 5e-4."""
    command = "experiment=fig6_phase_diagram N=1500 K=[0,0.1] mu=[0,1] t_end=1e-3"
    z = cli(command, code=1).data["z"].sel(model="agents", start="phi")  # nothing settles so soon
    assert 0 < abs(z).max() < 3 * 1e-3 / math.sqrt(1500)


def test_a_point_at_the_onset_itself_is_unresolved_in_both_panels(cli):
    outcome = cli("experiment=fig6_phase_diagram N=1500 K=[1.8,2,2.2] mu=[0.5,1]", code=1)
    assert outcome.data["phase"].sel(mu=1).values.tolist() == [["bistable", "unresolved", "consensus"]] * 2
    assert outcome.failed == ["Share of points unresolved"]  # one in six


def test_a_lone_point_of_real_consensus_is_outlined_in_both_panels():
    grid = np.linspace(0, 1, 101)
    real_z = xr.DataArray(np.zeros((2, 101, 101), bool), {"model": ["a", "b"], "K": grid, "mu": grid})
    real_z[:, 39, 2] = True
    phase = xr.full_like(real_z, "polarized", dtype="U9")
    data = xr.Dataset({"real_z_stable": real_z, "phase": phase, "K_c": ("mu", grid)})
    for axes in plot.phase_panels(data, {"a": "", "b": ""}).axes:
        (outline,) = (each for each in axes.collections if isinstance(each, ContourSet) and not each.filled)
        assert outline.get_paths()[0].contains_point((0.39, 0.02))


def test_the_printed_onset_beyond_its_range_is_caught(cli, monkeypatch):
    def printed(phi0, mu):
        c, mu = math.cos(phi0), np.maximum(mu, 1e-9)
        R = (np.sqrt(((3 * mu - 1) * c) ** 2 + 8 * mu * (1 - mu)) - (3 * mu - 1) * c) / (4 * mu)
        return torch.as_tensor(2 * (1 + R**2 + 2 * R * c) ** 1.5 / ((1 + mu) * (R + c) ** 2))

    assert printed(math.pi / 3, 0.9) == pytest.approx(3.4341, abs=1e-4)
    cli(FIG6, "population.phi0=pi/3")
    monkeypatch.setattr(sc.theory, "community_critical_coupling", printed)
    assert cli(FIG6, "population.phi0=pi/3", code=1).failed[0].startswith("Boundary")


def test_omitting_the_real_branch_is_caught(cli, monkeypatch):
    name = "sctorch.analysis.FourClusters.has_stable_real_consensus"
    monkeypatch.setattr(name, lambda self, K, mu: K * mu < 0)
    assert [name[:6] for name in cli(FIG6, code=1).failed] == ["Real-z"]


def test_symmetry(cli):
    summary = cli("experiment=fig8_symmetry orientation.phi0=pi/4 K=2.5").summary
    assert summary["self_consistent_r"] == pytest.approx(0.9473446533, abs=1e-9)


def test_the_printed_self_consistent_equation_is_caught(cli, monkeypatch):
    def printed(phi0, K, rho):
        def excess(r):
            sides = np.array([1, -1]) * rho * math.sin(phi0)
            return np.mean((K * r + sides) / np.sqrt(rho**2 + (K * r) ** 2 + K * r * sides)) - r

        return brentq(excess, 0.5, 1)

    assert printed(math.pi / 4, 2.5, 1) == pytest.approx(0.89909, abs=1e-5)
    monkeypatch.setattr(sc.theory, "self_consistent_r", printed)
    assert cli("experiment=fig8_symmetry", code=1).failed == ["Steady r against the self-consistent equation"]


@pytest.mark.parametrize(
    ("name", "printed"),
    [("first_phases", lambda phi: phi), ("polar_rate", lambda r, pull: -(pull * r**2 + pull.conj()) / 2)],
)
def test_the_printed_signs_of_appendix_b_are_caught(cli, monkeypatch, name, printed):
    monkeypatch.setattr(fig8_symmetry, name, printed)
    assert cli("experiment=fig8_symmetry t_end=2", code=1).failed == [
        "η against the polar equations, largest gap"
    ]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("fig4_imbalance orientation=uniform", "needs orientation=quadrimodal"),
        ("fig4_imbalance c=2", "shares from 0"),
        ("fig6_phase_diagram N=10", "multiple of 4"),
        ("fig6_phase_diagram mu=0.5", "needs ranges"),
        ("fig8_symmetry K=[1,2]", "needs one K"),
        ("fig8_symmetry N=10", "N has no effect"),
    ],
)
def test_what_a_figure_cannot_honour_is_an_error(cli, command, words):
    assert words in cli(f"experiment={command}", code=1).err
