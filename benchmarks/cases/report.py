"""The survey report as a user runs it: in a new process, with weights and groups."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import Effort, Finding, race


def run(effort: Effort) -> Iterator[Finding]:
    n, resamples = max(4270 // effort.shrink, 50), max(1000 // effort.shrink, 10)
    random = np.random.default_rng(0)
    group = random.integers(0, 2, n)
    answers = np.clip(4 + 2 * (group - 0.4) + random.normal(0, 1.3, (2, n)), 1, 7)
    for label, (x, y) in {"7-point": answers.round(), "continuous": answers}.items():
        with TemporaryDirectory() as folder:
            table = pd.DataFrame({"x": x, "y": y, "weight": random.lognormal(0, 0.5, n), "group": group})
            table.to_csv(Path(folder) / "poll.csv", index=False)
            command = [sys.executable, "-m", "sctorch", "experiment=survey", f"resamples={resamples}"]
            command += [f"population.{name}={name}" for name in table]
            command += ["population.path=poll.csv", "population.scale=[1,7]"]
            report = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
            (seconds,) = race({"report": report}, min(effort.repeats, 2)).values()
        yield Finding(f"{n:,} {label} answers, {resamples} resamples", seconds, " s", at_most=20)
