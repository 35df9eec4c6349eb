import math
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, and threads that wait for a busy core slow them all.
os.environ.setdefault("OMP_NUM_THREADS", "1")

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
