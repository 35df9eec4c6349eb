"""Fit a model to noisy or rounded answers, by the method of simulated moments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import special
from torch import Tensor

from sctorch.core.arguments import as_real
from sctorch.core.memory import require_memory
from sctorch.core.progress import progress
from sctorch.errors import InputError
from sctorch.fitting.intervals import QUANTILE, intervals
from sctorch.fitting.objective import treats_identical_agents_alike
from sctorch.fitting.panel.answers import Answering
from sctorch.fitting.panel.checks import Checks, rival_drift
from sctorch.fitting.panel.hidden import hides_any_amount, widened
from sctorch.fitting.panel.matching import Matching
from sctorch.fitting.panel.moments import DRIFT, N_OTHERS, Moments, degrees_of_freedom
from sctorch.fitting.panel.noise import first_noise, likely_noise
from sctorch.fitting.panel.simulated import SimulatedPanels
from sctorch.fitting.panel.waves import Waves
from sctorch.fitting.search import Minima, descend
from sctorch.fitting.unknowns import Unknowns
from sctorch.models import Model
from sctorch.population import Population

# R copies add 1/R to the variance, which the intervals include. A large panel can afford fewer.
_SIMULATED_PEOPLE = 20_000
_FEWEST_COPIES = 8
_MOST_COPIES = 64
_BYTES_PER_TERM = 100  # a few complex copies of its direction

_FEWEST_PEOPLE = 10  # fewer cannot show the spread of the moments
_MOST_TABLE_COPIES = 200  # for the expected answers, which are shown person by person
_TABLE_PEOPLE = 160_000

_WEAK = 0.5  # a K, as a share of the mean conviction
_MOST_ROUNDS = 5
_SETTLED = 0.006  # of a scale's reach, or a fiftieth of a point in seven, which is the noise's sampling error


@dataclass(frozen=True)
class AnswerFit:
    """What the method found.

    Attributes:
        unknowns: What was fitted.
        minimum: Where the search ended.
        ends: The intervals `[2, P]`, in u.
        panels: Simulated panels, with the noise that was stated or found.
        moved: Their opinions `[R, N]` at the second wave, under the estimates.
        likely_noise: The noise that the changes in conviction show, if another was stated. Otherwise None.
        checks: Of the panel, with the drift that was allowed for.
        rival_drift: One that would explain the panel without influence, though the intervals exclude 0.
        hidden_error: The relative standard error that the intervals allow for what rounding hides.
        likeness: Of people to those whom they hear, as a correlation.
        is_blocks: Whether people hear only groups, so that nothing rests on who is who.
    """

    unknowns: Unknowns
    minimum: Minima
    ends: Tensor
    panels: SimulatedPanels
    moved: np.ndarray
    likely_noise: Answering | None
    checks: Checks
    rival_drift: complex | None
    hidden_error: float
    likeness: float
    is_blocks: bool


def stated_answering(answer_noise: float | Sequence[float] | None, waves: Waves) -> Answering | None:
    """Answers with this noise, which is in points of their scales."""
    if answer_noise is None:
        return None
    points = as_real("answer_noise", answer_noise, at_least=0)
    if points.shape not in ((), (2,)):
        raise InputError(
            f"answer_noise={answer_noise!r} is not allowed. Give one number, or two for x and y."
        )
    x_points, y_points = points.expand(2).tolist()
    x_scale, y_scale = waves.scales
    answering = Answering(waves.scales, (x_points * x_scale.point, y_points * y_scale.point))
    if answering.noise[0] > 2 * x_scale.reach or answering.noise[1] > 2 * y_scale.reach:
        raise InputError(
            f"answer_noise={answer_noise!r} is more than the whole length of a scale. Give the standard "
            "deviation of an answer about the opinion behind it, in points."
        )
    return answering


def models_answers(waves: Waves, stated: Answering | None, starts_as_answered: bool) -> bool:
    """Whether to use this method. It needs the first wave's opinions to be the model's first state."""
    if stated is None or not any(stated.noise):
        return starts_as_answered and not waves.shows_no_noise
    if not starts_as_answered:
        raise InputError("answer_noise cannot be used with an initial state or a fitted kick. Leave one out.")
    if waves.gives_only_angles:
        raise InputError(
            "answer_noise is for answers to two questions, but a wave gives everyone the same conviction. "
            "Make both waves with read_survey or from_opinions, or leave it out."
        )
    return True


class AnswerFitter:
    """The search, for one model and panel."""

    def __init__(self, model: Model, waves: Waves, unknowns: Unknowns, *, kick: float, seed: int) -> None:
        self._is_blocks = treats_identical_agents_alike(model)
        waves = waves.with_even_selection()
        if self._is_blocks:
            waves = waves.with_those_at_midpoint(np.random.default_rng(seed))
            people = Population(np.abs(waves.first), np.angle(waves.first), waves.weight, waves.group)
            model = model.with_population(people)
        _require_enough_people(waves)
        self._model = model
        self._waves = waves
        self._unknowns = unknowns
        self._moments = Moments(model, unknowns, waves.elapsed)
        self._kick = kick
        self._seed = seed
        self._n_copies = int(np.clip(_SIMULATED_PEOPLE // len(waves), _FEWEST_COPIES, _MOST_COPIES))
        require_memory(
            _BYTES_PER_TERM * (len(unknowns) + N_OTHERS) * self._n_copies * len(waves),
            f"A fit of {len(unknowns):,} numbers to a panel of {len(waves):,}",
            "Fit fewer parameters, or merge some groups.",
        )

    def fit(self, stated: Answering | None, steps: int) -> AnswerFit:
        """With the noise as `stated`, or else as the changes in conviction show it."""
        with progress("fit") as report:
            matching, minimum = self._settle(stated, None, steps)
            report(0.4)
            checks = Checks.at(matching, minimum.u[0])
            if checks.drift is not None:
                matching, minimum = self._settle(stated, checks.drift, steps)
                checks = replace(Checks.at(matching, minimum.u[0]), drift=matching.panels.drift)
            report(0.6)
            ends = self._intervals(matching, minimum)
            rival = None
            if checks.drift is None and not self._unknowns.may_be_no_influence(ends):
                rival = rival_drift(matching, minimum.u[0])
            report(0.9)

            n_copies = int(np.clip(_TABLE_PEOPLE // len(self._waves), _FEWEST_COPIES, _MOST_TABLE_COPIES))
            panels = self._panels(matching.panels.answering, matching.panels.drift, n_copies)
        return AnswerFit(
            self._unknowns,
            minimum,
            ends,
            panels,
            moved=self._moved(panels, minimum),
            likely_noise=self._likely_noise(matching, minimum, stated) if stated else None,
            checks=checks,
            rival_drift=rival,
            hidden_error=matching.hidden_error,
            likeness=matching.likeness,
            is_blocks=self._is_blocks,
        )

    def _settle(self, stated: Answering | None, drift: complex | None, steps: int) -> tuple[Matching, Minima]:
        """Find in turn the unknowns, any noise that is not stated, and the drift if one is guessed."""
        answering = stated or first_noise(self._waves)
        close_enough = _SETTLED * self._waves.scales[0].reach
        (u,) = self._weak_start()
        for _ in range(_MOST_ROUNDS):
            matching = self._matching(answering, drift, u)
            minimum = descend(matching, self._weak_start(), steps)
            (u,) = minimum.u
            better = stated or self._likely_noise(matching, minimum, stated=None)
            change = np.abs(np.subtract(better.noise, answering.noise)).max()
            answering = better
            if drift is not None:
                further = complex(*matching.gap(u).moments[DRIFT])
                change = max(change, abs(further))
                drift += further
            if change < close_enough:
                break
        return matching, minimum

    def _intervals(self, matching: Matching, minimum: Minima) -> Tensor:
        # The residuals' own standard error is estimated, so the margin is Student's.
        margin = special.stdtrit(degrees_of_freedom(self._waves), QUANTILE) / special.ndtri(QUANTILE)
        ends, _ = intervals(matching, minimum, noise=float(margin))
        values = self._unknowns.values
        ends = widened(values(minimum.u[0]), values(ends), matching.hidden_error)
        if hides_any_amount(matching.panels.answering, matching.likeness):
            ends[1, self._unknowns.is_strength] = torch.inf
        return self._unknowns.coordinates(ends)

    def _weak_start(self) -> Tensor:
        """`[1, P]`. The moments rise with influence and then level off, so the search comes from below."""
        unknowns = self._unknowns
        weak = unknowns.coordinates(_WEAK * unknowns.unit)
        return unknowns.clamped(weak.where(unknowns.is_strength, unknowns.guess))[None]

    def _likely_noise(self, matching: Matching, minimum: Minima, stated: Answering | None) -> Answering:
        return likely_noise(matching.panels, self._moved(matching.panels, minimum), stated)

    def _matching(self, answering: Answering, drift: complex | None, u: Tensor) -> Matching:
        panels = self._panels(answering, drift or 0j, self._n_copies)
        matching = Matching(panels, self._moments, self._unknowns)
        if drift is not None:
            matching.allow_for_drift(u)
        elif matching.shows_influence_beyond_doubt():
            matching.match_turning_too()
        return matching

    def _panels(self, answering: Answering, drift: complex, n_copies: int) -> SimulatedPanels:
        return SimulatedPanels(
            self._model, self._waves, answering, drift, kick=self._kick, n_copies=n_copies, seed=self._seed
        )

    def _moved(self, panels: SimulatedPanels, minimum: Minima) -> np.ndarray:
        return panels.moved(self._unknowns.named_values(minimum.u[0]))


def _require_enough_people(waves: Waves) -> None:
    n_compared = np.count_nonzero(waves.compared)
    if n_compared < _FEWEST_PEOPLE:
        raise InputError(
            f"Only {n_compared} people can be compared, and their answers are noisy or rounded. To tell "
            f"influence from noise takes at least {_FEWEST_PEOPLE}, and usually hundreds."
        )
