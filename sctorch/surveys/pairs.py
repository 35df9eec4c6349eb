"""A survey's questions, and all their pairs in the order of their K_half."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import sctorch as sc
from sctorch.errors import InputError, quiet, warn
from sctorch.surveys.bootstrap import Estimate, estimate
from sctorch.surveys.plan import Survey

_UNKNOWN = Estimate(math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Question:
    name: str
    scale: list[Any]
    title: str = ""

    def worded(self, title: str, low: str | None, high: str | None) -> "Question":
        """With the file's own words for the question and for the ends of its scale."""
        ends = [low or self.scale[0], high or self.scale[-1]]
        return Question(self.name, ends, f"{title} ({self.name})" if title else self.name)

    def end(self, sign: float) -> str:
        """The answer that stands for +1, or for −1."""
        return str(self.scale[-1 if sign > 0 else 0])


@dataclass(frozen=True)
class Pair:
    x: str
    y: str
    n_used: int
    r0: float
    K_c: float
    K_half: Estimate
    by_jump: bool

    def summary(self) -> dict[str, Any]:
        half = {"K_half": self.K_half.value, "K_half_interval": [self.K_half.low, self.K_half.high]}
        return vars(self) | half


def question(plan: Survey, name: str) -> Question:
    """`x_scale` and `y_scale` stay with their columns, in whichever pair those stand."""
    own = {plan.arguments[axis]: plan.arguments.get(f"{axis}_scale") for axis in "xy"}
    scale = plan.arguments.get("scales", {}).get(name) or own.get(name) or plan.arguments.get("scale")
    if scale is None:
        raise InputError(f"The item {name!r} has no scale. Add 'population.scale=[LOW,HIGH]'.")
    return Question(name, list(scale))


def rank_pairs(plan: Survey, resamples: int, seed: int) -> list[Pair]:
    """The easiest consensus first. Each pair keeps everyone who answered its own two questions."""
    questions = [question(plan, name) for name in plan.items]
    pairs = [_pair(plan, x, y, resamples, seed) for x, y in itertools.combinations(questions, 2)]
    return sorted(pairs, key=lambda pair: (math.isnan(pair.K_half.value), pair.K_half.value))


def _pair(plan: Survey, x: Question, y: Question, resamples: int, seed: int) -> Pair:
    arguments = {key: value for key, value in plan.arguments.items() if not key.endswith("scale")}
    arguments |= {"x": x.name, "y": y.name, "x_scale": x.scale, "y_scale": y.scale}
    try:
        with quiet() as caveats:
            people = sc.read_survey(plan.path, **arguments)
    except InputError as error:
        if not str(error).startswith("No row is usable"):  # as when two questions are on separate ballots
            raise
        warn(f"{x.name} and {y.name} are not ranked. {error}")
        return Pair(x.name, y.name, 0, math.nan, math.nan, _UNKNOWN, False)
    for text in caveats:
        # One that names its column is the same for each pair, and so is shown once.
        names_its_column = "column '" in text.lower()
        warn(text if names_its_column else f"For the pair {x.name} and {y.name}: {text}")
    found = estimate(people, resamples, seed)
    return Pair(x.name, y.name, len(people), found.r0.value, found.K_c.value, found.K_half, found.by_jump)
