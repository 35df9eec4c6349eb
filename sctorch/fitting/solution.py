"""What either method of fitting hands on, to be judged and worded as a `Fit`."""

from dataclasses import dataclass

from pandas import DataFrame
from torch import Tensor

from sctorch.fitting.panel.account import WaveAccount
from sctorch.population.questions import Question


@dataclass(frozen=True)
class Solution:
    """The best point, for P unknowns.

    Attributes:
        u: The estimates `[P]`, in the coordinates of `Unknowns`.
        ends: Their intervals `[2, P]`, in the same.
        has_rival: Which of them have a second minimum, `[P]`.
        converged: Whether the search came to rest.
        fault: Why the model fits badly, if it does.
        notes: Any other doubts.
        findings: What the fitted model says, in sentences.
        assumptions: What the method takes for granted, in sentences.
        table: The observations beside their fitted values.
        rms: The root mean square of the residuals.
        curves: The fitted series at many times. A panel has none.
        questions: A panel's two.
        answer_noise: In points of the scales of x and y, if the answers were modelled.
        waves: What was read and compared in each of a panel's two.
    """

    u: Tensor
    ends: Tensor
    has_rival: Tensor
    converged: bool
    fault: str | None
    notes: list[str]
    findings: list[str]
    assumptions: list[str]
    table: DataFrame
    rms: float
    curves: DataFrame | None = None
    questions: tuple[Question, ...] = ()
    answer_noise: tuple[float, float] | None = None
    waves: tuple[WaveAccount, ...] = ()
