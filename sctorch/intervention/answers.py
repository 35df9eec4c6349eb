"""What `intervene` returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

Status = Literal["found", "unneeded", "unreachable", "undefined"]


@dataclass(frozen=True, eq=False)
class Comparison:
    """r at the times `t` in three forward simulations: of the plan, of a naive one, and of doing nothing."""

    t: np.ndarray
    plan: np.ndarray
    naive: np.ndarray
    nothing: np.ndarray
    naive_plan: str


@dataclass(frozen=True, eq=False)
class Answer:
    """`confirmed` says whether the simulation in `check` bears a plan out. Without a plan, both are None."""

    status: Status
    message: str
    confirmed: bool | None = None
    check: Comparison | None = field(default=None, repr=False)

    def __str__(self) -> str:
        if self.check is None:
            return self.message
        check, verdict = self.check, "Confirmed" if self.confirmed else "NOT confirmed"
        return (
            f"{self.message} {verdict} by simulation: r ends at {check.plan[-1]:.4f}, against "
            f"{check.nothing[-1]:.4f} for doing nothing and {check.naive[-1]:.4f} for {check.naive_plan}."
        )


@dataclass(frozen=True, eq=False)
class Minority(Answer):
    """A `share` of the weight is held at `orientation`. `ids` names the agents, if they are whole."""

    share: float | None = None
    orientation: float | None = None
    ids: list[Any] | None = None


@dataclass(frozen=True, eq=False)
class Rise(Answer):
    """A parameter is held at `peak` from t = 0 for `duration`. `cost` is (peak − base) × duration."""

    peak: float | None = None
    duration: float | None = None
    cost: float | None = None


@dataclass(frozen=True, eq=False)
class Ranking(Answer):
    """The `names` of groups or nodes, by the falling size of their `gradient`, ∂r/∂ρ."""

    unit: str = "group"
    names: list[Any] = field(default_factory=list, repr=False)
    gradient: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)


CAVEAT = "These are statements about the model, not predictions about people."


@dataclass(frozen=True, eq=False)
class Interventions:
    """`r` is where doing nothing leads. `pulses` has an answer for "K" and one for "mu"."""

    target: float
    r: float
    minority: Minority
    pulses: dict[str, Rise]
    ranking: Ranking

    def by_title(self) -> dict[str, Answer]:
        """The four answers, under the titles with which they are printed and drawn."""
        return {
            "Committed minority": self.minority,
            "Temporary rise in K": self.pulses["K"],
            "Temporary rise in μ": self.pulses["mu"],
            "Whose conviction matters": self.ranking,
        }

    _titled = by_title

    def __str__(self) -> str:
        opening = f"Doing nothing leads to r = {self.r:.4f}. The target is r = {self.target:g}."
        return "\n".join([opening, *(f"{title}: {each}" for title, each in self.by_title().items()), CAVEAT])
