"""The survey report as a user runs it: in a new process, with weights, groups, years and a design."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.cases.survey_axes import Public
from benchmarks.measure import Effort, Finding, race


def seconds_for(table: pd.DataFrame, keys: list[str], effort: Effort, topics: str = "x,y") -> float:
    with TemporaryDirectory() as folder:
        table.to_csv(Path(folder) / "poll.csv", index=False)
        command = [sys.executable, "-m", "sctorch", "experiment=survey", *keys]
        command += ["population.path=poll.csv", f"population.topics=[{topics}]", "population.scale=[1,7]"]

        report = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
        return race({"report": report}, min(effort.repeats, 2))["report"]


def poll(n: int) -> pd.DataFrame:
    """Two camps, with continuous answers."""
    random = np.random.default_rng(0)
    group = random.integers(0, 2, n)
    x, y = np.clip(4 + 2 * (group - 0.4) + random.normal(0, 1.3, (2, n)), 1, 7)
    return pd.DataFrame({"x": x, "y": y, "weight": random.lognormal(0, 0.5, n), "group": group})


def run(effort: Effort) -> Iterator[Finding]:
    n = max(4270 // effort.shrink, 50)
    resamples = max(1000 // effort.shrink, 10)
    keys = [f"resamples={resamples}", "population.weight=weight"]
    whole_points = {"x": 0, "y": 0}
    for label, table in {"7-point": poll(n).round(whole_points), "continuous": poll(n)}.items():
        seconds = seconds_for(table, [*keys, "population.group=group"], effort)
        yield Finding(f"{n:,} {label} answers, {resamples} resamples", seconds, " s", at_most=20)

    for n_topics in 20, 50:
        answers = pd.DataFrame(4 + 3 * Public.related(n_topics).opinions(n, seed=0)).round().add_prefix("q")
        table = answers.assign(weight=poll(len(answers))["weight"])
        seconds = seconds_for(table, keys, effort, topics=",".join(answers))
        yield Finding(f"{n:,} answers on {n_topics} topics, {resamples} resamples", seconds, " s", at_most=60)

    # As large as the General Social Survey, whose years each have their own strata.
    n = max(64_000 // effort.shrink, 3200)
    row = np.arange(n)
    table = (
        poll(n).round(whole_points).assign(year=1972 + row % 32, stratum=row % 1600, cluster=row // 1600 % 2)
    )
    designs = {"": [], ", in 3,200 clusters": ["population.strata=stratum", "population.cluster=cluster"]}
    for label, design in designs.items():
        seconds = seconds_for(table, [*keys, "by=year", *design], effort)
        yield Finding(f"{n:,} answers by 32 years{label}", seconds, " s", at_most=60)
