"""`experiment=echo_chambers`: its hysteresis, and checks that fail when the ties are wrong."""

import pytest

import sctorch as sc

SMALL = "experiment=echo_chambers K=[2,3.55,4.4,5.6] conviction.rho=2 ties.homophily=[0.3,0.45,1] slices=0.6"


def test_it_finds_hysteresis_only_above_a_third(cli):
    run = cli(SMALL)
    assert len(run.summary["checks"]) == 7 and run.summary["least_with_hysteresis"] == 0.45
    loop = run.data["r"].sel(homophily=0.6, K=4.4)
    assert loop.values == pytest.approx([0, 0.82862435], abs=1e-8)
    assert (run.data["race_r"][-1] > 0.5).values.tolist() == [True, False]


def test_its_checks_fail_if_the_ties_weaken_too_little(cli, monkeypatch):
    adaptive = sc.AdaptiveCoupling
    monkeypatch.setattr(
        sc, "AdaptiveCoupling", lambda K, eta, rate: adaptive(K, eta / 2, rate), raising=False
    )
    assert len(cli(SMALL, code=1).failed) == 6  # all but that there is no hysteresis below a third


def test_without_a_window_it_says_that_hysteresis_is_not_checked(cli):
    run = cli("experiment=echo_chambers K=[0.5,2] ties.homophily=0.2 slices=0.2")
    assert "Hysteresis is not checked" in run.err and run.summary["least_with_hysteresis"] is None


@pytest.mark.parametrize(("keys", "words"), [("K=2", "range of K"), ("slices=1", "below 1")])
def test_a_mistake_names_its_fix(cli, keys, words):
    assert words in cli(f"experiment=echo_chambers {keys}", code=1).err


def test_added_rows_are_announced_and_no_cell_is_stretched(cli, drawn):
    run = cli("experiment=echo_chambers K=[1,2.2] ties.homophily=0.6 slices=0.2", figures=True)
    assert "add rows to ties.homophily, at η = 0.2." in run.out
    mesh = drawn[0].axes[1].collections[0]
    is_painted = ~mesh.get_array().mask.all(1)
    heights = mesh.get_coordinates()[1:, 0, 1] - mesh.get_coordinates()[:-1, 0, 1]
    assert heights[is_painted].tolist() == pytest.approx([0.05, 0.05])
