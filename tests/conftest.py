import _thread
import gc
import json
import math
import os
import runpy
import shutil
import signal
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest
from hydra._internal.hydra import Hydra
from hypothesis import HealthCheck, settings

from sctorch.cli.main import main

# Tests run side by side, and threads that wait for a busy core slow them all.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"  # so that a plot opens no window

# The same few examples on every run, and no limit on time: the first call of a kernel compiles it.
settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_collection_finish():
    """torch, numba and the tests themselves are millions of objects, which the collector need not revisit."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def configs_composed_once():
    """Hydra composes each config a first time only to read `hydra.mode`, which takes a fifth of a command."""
    get_mode = Hydra.get_mode

    def only_if_given(self, config_name, overrides):
        is_given = any(override.startswith("hydra.mode") for override in overrides)
        return get_mode(self, config_name, overrides) if is_given else None

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Hydra, "get_mode", only_if_given)
        yield


@pytest.fixture(autouse=True)
def figures_closed():
    """pyplot keeps each figure that `plot()` makes until it is closed."""
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real surveys and networks, which their terms keep out of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data in ../shared/data is not here")
    return folder


@pytest.fixture(scope="session")
def communities():
    """Makes the paper's two communities, as four classes."""
    import sctorch as sc

    def make(phi0=math.pi / 4):
        angles = [phi0, -phi0, math.pi - phi0, phi0 - math.pi]
        return sc.Population(1, angles, group=[0, 0, 1, 1])

    return make


@pytest.fixture
def assert_hears_ctrl_c():
    """Checks that an endless problem reports its progress, stops at Ctrl-C, and leaves no thread behind."""
    from sctorch.solvers import dispatch

    def check(problem):
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
        fractions = []

        def interrupt(fraction):
            fractions.append(fraction)
            if fraction > 0:
                _thread.interrupt_main()

        with pytest.raises(KeyboardInterrupt):
            dispatch.solve(problem, problem.model.initial_state(), interrupt)
        assert 0 < fractions[-1] < 1
        assert not any(thread.name == "sctorch" for thread in threading.enumerate())

    return check


@dataclass
class Outcome:
    code: int
    out: str
    err: str
    folder: Path

    @property
    def summary(self):
        text = (self.folder / "summary.json").read_text()
        return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))

    @property
    def failed(self):
        return [check["name"] for check in self.summary["checks"] if not check["passed"]]

    @property
    def data(self):
        import xarray as xr

        return xr.load_dataset(self.folder / "data.nc", engine="h5netcdf")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in this process, from an empty folder. Figures are drawn, but saved only on request.

    Each command starts without the results of the one before, unless it is to `keep` them.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(command, *more, code=0, figures=False, keep=False):
        if not keep:
            shutil.rmtree(tmp_path / "out", ignore_errors=True)
        with monkeypatch.context() as patch:
            if not figures:
                patch.setattr("sctorch.store.write.save_figure", lambda figure, stem: None)
            status = main(["hydra.run.dir=out", "hydra.sweep.dir=out", *command.split(), *more])
        outcome = Outcome(status, *capsys.readouterr(), tmp_path / "out")
        assert outcome.code == code, outcome.err
        return outcome

    return run


@pytest.fixture
def drawn(monkeypatch):
    """The figures that commands save, if they are run with `figures=True`."""
    figures = []
    monkeypatch.setattr("sctorch.store.write.save_figure", lambda figure, stem: figures.append(figure))
    return figures


@pytest.fixture(scope="session")
def own():
    """The classes of `extending/own_parts.py`."""
    path = Path(__file__).parent / "extending" / "own_parts.py"
    return SimpleNamespace(path=path, **runpy.run_path(str(path), run_name="own_parts"))
