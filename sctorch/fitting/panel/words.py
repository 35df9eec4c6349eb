"""A panel's table and findings, on its questions' own scales and in their words."""

import numpy as np

from sctorch.fitting.panel.answers import parts, phasors_of
from sctorch.fitting.panel.waves import Waves
from sctorch.population.phrases import lean


def answer_columns(
    waves: Waves, people: np.ndarray, fitted: np.ndarray, without_influence: np.ndarray
) -> dict[str, np.ndarray]:
    """The answers of the `people` at these places, and the second answers `[n]` that are expected of them."""
    answers = {
        "first": waves.first[people],
        "second": waves.second[people],
        "fitted": fitted,
        "without_influence": without_influence,
    }
    columns = {"weight": waves.weight[people]}
    for axis, (name, question) in enumerate(zip("xy", waves.questions, strict=True)):
        for kind, values in answers.items():
            # Opinions are stored as a length and an angle, which leaves 4.999999999999999 for a 5.
            columns[f"{name}_{kind}"] = question.on_own_scale(parts(values)[axis]).round(12)
    return columns


def in_points(waves: Waves, x: float, y: float, form: str = ".2f") -> str:
    """Two amounts, in the units of opinions, as points on the two questions."""
    x_scale, y_scale = waves.scales
    x_question, y_question = waves.questions
    return (
        f"{x / x_scale.point:{form}} points on {x_question.wording} "
        f"and {y / y_scale.point:{form}} on {y_question.wording}"
    )


def shift_in_words(waves: Waves, shift: complex) -> str:
    """Such as: 0.30 points towards “Agree” on Tax and 0.12 points towards “Left” on Ideology."""
    each = []
    for amount, scale, question in zip((shift.real, shift.imag), waves.scales, waves.questions, strict=True):
        each.append(
            f"{abs(amount) / scale.point:.2f} points towards “{question.end(amount)}” on {question.wording}"
        )
    return " and ".join(each)


def findings(
    waves: Waves, moves: np.ndarray, may_be_none: bool, rival_drift: complex | None = None
) -> list[str]:
    """What influence did, given the `moves` `[..., N]` that the fitted model makes in people's opinions."""
    weight = np.broadcast_to(waves.shares, moves.shape)
    x_move, y_move = (np.average(np.abs(part), weights=weight) for part in parts(moves))
    typical = f"moved the average person's opinion by {in_points(waves, x_move, y_move)}"
    influence = f"Between the waves, influence {typical}."
    if may_be_none:
        influence = f"The panel does not show influence: there may be none. At the estimate, it {typical}."
    elif rival_drift is not None:
        influence = (
            f"The panel does not tell influence from a drift. Either influence {typical}, or there was none, "
            f"and everyone drifted by {shift_in_words(waves, rival_drift)}."
        )

    z = phasors_of(waves.first) @ waves.weight
    sentences = [influence, f"In the first wave, opinion as a whole leans {lean(waves.questions, z)}."]
    for question, first, second in zip(waves.questions, parts(waves.first), parts(waves.second), strict=True):
        before, after = question.on_own_scale(np.stack([first, second]) @ waves.shares)
        sentences.append(f"The mean answer on {question.wording} went from {before:.2f} to {after:.2f}.")
    return sentences
