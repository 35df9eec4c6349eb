"""Work that is too large is refused at once or done in pieces, and progress tells the truth."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import sctorch as sc
from sctorch.core import progress as meters
from sctorch.errors import ResultWarning

FOUR = sc.Population([1, 0.5, 2, 1.5], [0.3, 2, -2.5, -1], [4, 3, 2, 1])


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("experiment=theory conviction=log_normal K=0:3:1000000", "Use fewer values of K"),
        ("experiment=theory population=two_community K=0:3:100000 mu=0:1:100000", "GB of memory"),
        ("experiment=fit starts=1e9", "limit of 10,000"),
        ("experiment=survey resamples=100000000000", "to 1,000,000"),
        ("experiment=survey K=0:3:10000 mu=0:1:10000", "4,000,000 points"),
        ("solver.method=scipy_solver t_end=1e300", "Shorten the run"),
        ("experiment=bifurcation K=0:1e300:3", "Keep the range within"),
    ],
)
def test_a_request_beyond_a_limit_is_refused(cli, command, words):
    assert words in cli(command, code=1).err


def test_growth_rates_in_pieces_are_those_found_one_at_a_time(monkeypatch):
    monkeypatch.setattr("sctorch.theory.dispersion._TERMS_AT_ONCE", 4)
    K = np.linspace(1.1, 3, 10).reshape(2, 5)
    rate = sc.theory.growth_rate(sc.Population(1, [0, math.pi]), K=K)
    np.testing.assert_allclose(rate, K - 1)


class Greedy(sc.Coupling):
    def forward(self, t, phasors, population):
        return torch.empty(2**55).sum() * phasors


def test_torch_running_out_of_memory_is_a_short_error(cli, monkeypatch):
    for run in (lambda model: sc.simulate(model, 1)), sc.sweep, sc.equilibria:
        with pytest.raises(ValueError, match="ran out of memory. Use fewer") as caught:
            run(sc.AgentModel(FOUR, Greedy()))
        assert isinstance(caught.value, torch.OutOfMemoryError)
    monkeypatch.setattr(sc.theory, "critical_coupling", lambda *_, **__: torch.empty(2**55))
    for command in "experiment=theory", "-m experiment=theory K=1,2":
        errors = cli(command, code=1).err
        assert "ran out of memory" in errors and "Traceback" not in errors


def test_fits_in_threads_leave_no_filter_behind():
    together = Barrier(3)

    class Meeting(sc.Coupling):
        """Keeps the threads in step, so that their runs overlap."""

        def forward(self, t, phasors, population):
            return (self.K * population.mean(phasors))[..., None]

        def block_matrix(self, population):
            together.wait(60)
            return self.K[..., None, None]

    def fit(coupling):
        seen = {"t": [1, 2, 3, 4], "r": [0.36, 0.43, 0.48, 0.51]}
        return sc.fit(sc.AgentModel(FOUR, coupling), seen, starts=2, steps=4)

    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(sc.GlobalCoupling(1))  # what it imports may add filters of its own
        before = list(warnings.filters)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(fit, [Meeting(1) for _ in range(3)]))
        assert warnings.filters == before
        sc.sweep(sc.AgentModel(FOUR, sc.GlobalCoupling(1)), t_end=1)
    assert issubclass(caught[-1].category, ResultWarning) and "not settled" in str(caught[-1].message)


@pytest.fixture
def clock(monkeypatch):
    """A time that the test moves."""
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(meters, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    return now


def test_compiling_is_not_counted_and_a_steady_pace_gives_the_time_left(clock, capsys):
    with meters.progress("work") as report:
        with meters.off_the_clock():
            clock.seconds += 20
        for second in range(13):
            report(second / 100)
            clock.seconds += 1
    assert capsys.readouterr().err.splitlines() == ["work   2%", "work  12%, 01:28 left"]


def test_an_unsteady_pace_gives_no_estimate(clock, capsys):
    with meters.progress("work") as report:
        for second in range(30):
            report(0.9 * (1 - 0.5**second))
            clock.seconds += 1
    lines = capsys.readouterr().err
    assert lines.count("%") == 3 and "left" not in lines


@pytest.mark.parametrize("engine", ["fused", "torchdiffeq"])
def test_members_at_rest_count_as_done(engine, monkeypatch):
    """Nine members rest at once, and one on the transition runs to the end."""
    reported = []
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(meters.Meter, "report", lambda meter, fraction: reported.append(fraction))
    camps = sc.Population.sample(sc.orientation.Quadrimodal(0), sc.conviction.Constant(1), 128)
    with pytest.warns(ResultWarning, match="1 of 10 runs had not settled"):
        sc.sweep(sc.AgentModel(camps, sc.GlobalCoupling([0] * 9 + [1.01])), t_end=200, engine=engine)
    assert any(0.9 <= fraction < 1 for fraction in reported)
    assert np.diff(reported).min() >= 0
