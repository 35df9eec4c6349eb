"""The whole of `read_survey`, against pandas reading the same columns and doing nothing with them."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import sctorch as sc
from benchmarks.measure import Effort, Finding, race

WORDS = ["Strongly disagree", "Disagree", "Lean against", "Neutral", "Lean for", "Agree", "Strongly agree"]


def run(effort: Effort) -> Iterator[Finding]:
    n, random = 10**6 // effort.shrink, np.random.default_rng(0)
    codes = pd.DataFrame({f"q{k}": random.integers(1, 8, n) for k in range(8)})
    codes["w"] = random.uniform(0.2, 3, n).round(4)
    codes["region"] = random.choice(["North", "South", "East", "West"], n)
    words = codes.assign(**{item: np.array(WORDS)[codes[item] - 1] for item in ("q0", "q1")})
    usable = int(((codes.q0 != 4) | (codes.q1 != 4)).sum())
    cases: dict[str, tuple[str, pd.DataFrame, list, str | None]] = {
        "codes": ("poll.csv", codes, [1, 7], None),
        "codes, no other columns": ("narrow.csv", codes[["q0", "q1", "w"]], [1, 7], None),
        "words and groups": ("words.csv", words, WORDS, "region"),
        "codes, gzip": ("poll.csv.gz", codes, [1, 7], None),
    }
    with tempfile.TemporaryDirectory() as folder:
        for label, (name, frame, scale, group) in cases.items():
            path = Path(folder) / name
            frame.to_csv(path, index=False, compression={"method": "infer", "compresslevel": 1})
            ours = partial(sc.read_survey, path, "q0", "q1", scale=scale, weight="w", group=group)
            peer = partial(pd.read_csv, path, usecols=["q0", "q1", "w", *([group] if group else [])])
            if len(ours()) != usable:
                raise SystemExit(f"read_survey did not keep the {usable} usable rows of {name}.")
            own, theirs = race({"sctorch": ours, "pandas": peer}, effort.repeats).values()
            detail = f"{own:.3g} s against {theirs:.3g} s"
            yield Finding(f"{n:,} rows of CSV: {label}", own / theirs, "×", at_most=2, detail=detail)
