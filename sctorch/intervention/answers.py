"""What `intervene` returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

AnswerStatus = Literal["found", "unneeded", "unreachable", "undefined"]

CAVEAT = "These are statements about the model, not predictions about people."


@dataclass(frozen=True, eq=False)
class Comparison:
    """r over time in three forward simulations: of a plan, of a naive one, and of doing nothing.

    Attributes:
        t: The times `[T]`.
        plan: r `[T]` under the plan.
        naive: r `[T]` under a naive plan of the same cost.
        nothing: r `[T]` with no plan.
        naive_plan: What the naive plan is, in words.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> check = sc.intervene(sc.AgentModel(camps, sc.GlobalCoupling(K=0.8)), 0.5, t_end=20).minority.check
        >>> check.naive_plan
        'the same share at the commonest view'
        >>> print(f"{check.plan[-1]:.2f} {check.naive[-1]:.2f} {check.nothing[-1]:.2f}")
        0.50 0.20 0.00
    """

    t: np.ndarray
    plan: np.ndarray
    naive: np.ndarray
    nothing: np.ndarray
    naive_plan: str


@dataclass(frozen=True, eq=False)
class Answer:
    """What every answer of `intervene` has. Printing it gives the message, and the outcome of the check.

    Attributes:
        status: "found"; "unneeded" if the target is met anyway; "unreachable"; or "undefined" where the
            question has no meaning for the model.
        message: The plan in words, or why there is none.
        confirmed: Whether a separate simulation bears the plan out. It is None without a plan.
        check: The simulations of the plan and of its alternatives. It is None without a plan.

    Example:
        >>> agreed = sc.Population(rho=1, phi=[0, 0.5])
        >>> answer = sc.intervene(sc.AgentModel(agreed, sc.GlobalCoupling(K=1))).minority
        >>> answer.status, answer.message
        ('unneeded', 'None is needed: the target is met without one.')
    """

    status: AnswerStatus
    message: str
    confirmed: bool | None = None
    check: Comparison | None = field(default=None, repr=False)

    def __str__(self) -> str:
        check = self.check
        if check is None:
            return self.message
        verdict = "Confirmed" if self.confirmed else "NOT confirmed"
        return (
            f"{self.message} {verdict} by simulation: r ends at {check.plan[-1]:.4f}, against "
            f"{check.nothing[-1]:.4f} for doing nothing and {check.naive[-1]:.4f} for {check.naive_plan}."
        )


@dataclass(frozen=True, eq=False)
class Minority(Answer):
    """The smallest committed minority: people who hold one orientation for good, and are heard as before.

    It is an `Answer`. Without a plan its own fields are None, except that an unneeded share is 0.

    Attributes:
        share: The part of the population's weight that is committed, at most a half.
        orientation: The angle that it holds, in radians between −π and π.
        ids: The agents, where whole ones are committed, as on a network. Otherwise it is None, and the same
            share of every agent is.
        view: For a survey, that orientation in the words of its questions. Otherwise it is None.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> minority = sc.intervene(sc.AgentModel(camps, sc.GlobalCoupling(K=0.8)), 0.5, t_end=20).minority
        >>> round(minority.share, 2), round(abs(minority.orientation), 1)  # across the camps' axis
        (0.2, 1.6)
    """

    share: float | None = None
    orientation: float | None = None
    ids: list[Any] | None = None
    view: str | None = None


@dataclass(frozen=True, eq=False)
class Rise(Answer):
    """The cheapest temporary rise in K or μ that leaves a lasting consensus.

        cost = (peak − the usual value) × duration

    It is an `Answer`. Without a plan its own fields are None, except that an unneeded cost is 0.

    Attributes:
        peak: The value at which the parameter is held, from t = 0.
        duration: The time at which it returns to its usual value.
        cost: The rise times the duration.

    Example:
        >>> clusters = sc.Population(rho=1, phi=np.radians([45, -45, 135, -135]))
        >>> model = sc.AgentModel(clusters, sc.GlobalCoupling(K=1.8))
        >>> rise = sc.intervene(model, max_K=4, t_end=20).pulses["K"]
        >>> round(rise.peak, 1), round(rise.duration)
        (4.0, 7)
    """

    peak: float | None = None
    duration: float | None = None
    cost: float | None = None


@dataclass(frozen=True, eq=False)
class Ranking(Answer):
    """Whose conviction matters most, in the state that doing nothing leads to. It is an `Answer`.

    Attributes:
        unit: "group"; or "node" where it matters who an agent is, as on a network.
        names: The groups or nodes, by the falling size of their gradient.
        gradient: ∂r/∂ρ for each of `names`, with the same amount added to its every member's conviction. A
            large group can lead by its size alone.
        share: Each one's part of the population's weight.
        per_person: The gradient for one member of average weight, gradient / (N × share). In the limit
            N → ∞ it is N times that.

    Example:
        >>> people = sc.Population(rho=[2, 0.5], phi=[0, 1], group=["firm", "unsure"])
        >>> ranking = sc.intervene(sc.AgentModel(people, sc.GlobalCoupling(K=1)), t_end=20).ranking
        >>> ranking.names, round(ranking.gradient[0].item(), 2)
        (['unsure', 'firm'], -0.05)
    """

    unit: str = "group"
    names: list[Any] = field(default_factory=list, repr=False)
    gradient: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    share: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    per_person: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Release 0.1 did not keep the sizes."""
        unknown = np.full(len(fields["names"]), np.nan)
        vars(self).update({"share": unknown, "per_person": unknown} | fields)


@dataclass(frozen=True, eq=False)
class Interventions:
    """All the answers of `intervene`. Printing it gives them in words.

    Attributes:
        target: The r that was asked for.
        r: The r that doing nothing leads to.
        minority: The smallest committed minority.
        pulses: The cheapest temporary rise, for "K" and for "mu".
        ranking: Whose conviction matters most.
        assumption: In words, the coupling for which all this holds.
        questions: For a survey, each question and the ends of its scale, in words.
        respondents: For a survey, who was counted, in words.

    Example:
        >>> agreed = sc.Population(rho=1, phi=[0, 0.5])
        >>> answers = sc.intervene(sc.AgentModel(agreed, sc.GlobalCoupling(K=1)))
        >>> for title, answer in answers.by_title().items():
        ...     print(f"{title}: {answer.status}")
        Committed minority: unneeded
        Temporary rise in K: unneeded
        Temporary rise in μ: undefined
        Whose conviction matters: undefined
    """

    target: float
    r: float
    minority: Minority
    pulses: dict[str, Rise]
    ranking: Ranking
    assumption: str = ""
    questions: tuple[str, ...] = ()
    respondents: str = ""

    def by_title(self) -> dict[str, Answer]:
        """The four answers, under the titles with which they are printed and drawn."""
        return {
            "Committed minority": self.minority,
            "Temporary rise in K": self.pulses["K"],
            "Temporary rise in μ": self.pulses["mu"],
            "Whose conviction matters": self.ranking,
        }

    def __str__(self) -> str:
        opening = f"Doing nothing leads to r = {self.r:.4f}. The target is r = {self.target:g}."
        answers = [f"{title}: {answer}" for title, answer in self.by_title().items()]
        return "\n".join(filter(None, [opening, self.assumption, *answers, CAVEAT]))
