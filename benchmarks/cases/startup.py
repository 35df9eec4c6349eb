"""The default `sctorch` run in a new process: the first, which compiles, and then with a warm cache."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory

from benchmarks.measure import Effort, Finding, race


def run(effort: Effort) -> Iterator[Finding]:
    with TemporaryDirectory() as folder, TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        launch = partial(subprocess.run, cwd=folder, env=environment, check=True, capture_output=True)
        ours = partial(launch, [sys.executable, "-m", "sctorch"])
        bare = partial(launch, [sys.executable, "-c", "import torch"])
        (first,) = race({"first": ours}, repeats=1).values()
        yield Finding("The first run, with an empty NUMBA_CACHE_DIR", first, " s")
        own, theirs = race({"sctorch": ours, "torch": bare}, effort.repeats).values()
    detail = f"{own:.2f} s against {theirs:.2f} s"
    yield Finding(
        'A later run, against python -c "import torch"', own / theirs, "×", at_most=3, detail=detail
    )
