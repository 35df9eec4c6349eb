"""The order of the usual English words for answers, such as "Strongly disagree" to "Strongly agree"."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sctorch.readers.cells import fold

_FEWEST_STEPS = 3  # two words from a ladder, such as "None" and "Some", may well be categories

_PARTIES = [("democrat", "republican"), ("dem", "rep")]
_OPPOSITES = [
    *(("disagree", "agree"), ("disapprove", "approve"), ("dissatisfied", "satisfied")),
    *(("oppose", "favor"), ("oppose", "favour"), ("oppose", "support"), ("against", "in favor")),
    *(("unsatisfied", "satisfied"), ("unlikely", "likely"), ("unimportant", "important")),
    *(("unhappy", "happy"), ("unsafe", "safe"), ("unfair", "fair"), ("uncomfortable", "comfortable")),
    *(("unfavorable", "favorable"), ("unfavourable", "favourable"), ("unacceptable", "acceptable")),
    *(("bad", "good"), ("poor", "good"), ("worse", "better"), ("negative", "positive"), ("low", "high")),
    *(("difficult", "easy"), ("false", "true"), ("dislike", "like"), ("distrust", "trust")),
    *(("decrease", "increase"), ("liberal", "conservative"), ("left", "right")),
    *_PARTIES,
]
# Without a word of degree, these are categories.
_NAMES_OF_SIDES = [*_PARTIES, ("false", "true"), ("left", "right"), ("liberal", "conservative")]

_NEGATIONS = frozenset(["no", "not", "never", "none"])

# What may stand beside one of two opposites, from the weakest up.
_DEGREES = [
    "slightly|a little|mildly|lean|leans|ind near|independent|independent close to",
    "somewhat|tend to|rather|probably|weak|not str|not strong|not very strong",
    "moderately|a moderate amount|mostly|fairly|quite|pretty",
    "",
    "strongly|strong|very|much|a lot|a great deal|definitely|far",
    "completely|extremely|totally|entirely|very strongly",
]
_PLAIN = _DEGREES.index("")
_MIDDLE = re.compile(
    r"neither\b.*|neutral\b.*|moderate|(moderate )?middle of the road|cent(er|re)|fair|average|medium"
    r"|(about )?the same|no change|independent( neither.*)?"
)
_UNSURE = re.compile("undecided|unsure|not sure|uncertain")  # the middle, unless there is another
_BESIDE_THE_SCALE = re.compile(r"other\b.*|does not apply|it depends|none of these|no preference")

# What may stand before one adjective, as in "Not too happy", from the least up.
_EXTENTS = [
    "not at all",
    "not",
    "not very|not too|not so|not that|hardly",
    "slightly|a little|only a little",
    "somewhat",
    "moderately|fairly|pretty|rather",
    "quite",
    "very",
    "extremely|completely",
]
_LADDERS = [
    [
        *("never", "almost never|hardly ever|very rarely", "rarely|seldom", "occasionally|once in a while"),
        *("sometimes|some of the time", "about half the time", "often|frequently", "very often"),
        *("usually|most of the time", "almost always", "always|all of the time"),
    ],
    ["terrible|very poor", "poor", "fair|only fair|average", "good", "very good", "excellent"],
    [
        *("not at all|none|none at all", "very little|hardly any|not much|not too much", "a little"),
        *("some|somewhat|only some", "a moderate amount|a fair amount|moderately", "quite a bit|quite a lot"),
        *("a lot", "a great deal|very much", "extremely|completely"),
    ],
]

_WORD_OF_DEGREE = re.compile(
    r"\b(very|strongly|strong|somewhat|slightly|moderately|extremely|completely|quite|fairly|hardly|little"
    r"|lot|much|many|few|some|none|most|more|less|never|always|often|every|once|several|at all|great deal"
    r"|neither|not|agree|disagree|difficult)\b"
)


def in_order(answers: Sequence[str]) -> list[str] | None:
    """The scale that these distinct answers come from, from the least up, or None if it is not a known one.

    Answers such as "Other" are left out. Where one side of a scale has a degree that nobody chose on the
    other, it is added, since the steps would otherwise be wrongly spaced.
    """
    points: dict[str, str] = {}
    for answer in answers:
        if not _BESIDE_THE_SCALE.fullmatch(_words(answer)):
            points.setdefault(_words(answer), answer)
    sure = {words: answer for words, answer in points.items() if not _UNSURE.fullmatch(words)}
    if len(sure) < 2:
        return None
    unsure = [answer for words, answer in points.items() if words not in sure]
    for ladder in [*_LADDERS, _ladder_of_extents(next(iter(sure)))]:
        scale = _on_ladder(sure, ladder)
        if scale:
            return scale
    for opposites in _OPPOSITES:
        scale = _between(opposites, sure, unsure)
        if scale:
            return scale
    return None


def least_first(first: str, second: str) -> tuple[str, str]:
    """Two ends in their usual order, as "Worse place" before "Better place", or else alphabetically."""

    def side(answer: str) -> int:
        words = _words(answer).split()
        if _NEGATIONS.intersection(words):
            return -2
        return sum((high in words) - (low in words) for low, high in _OPPOSITES)

    low, high = sorted([first, second], key=lambda answer: (side(answer), fold(answer)))
    return low, high


def is_beside_the_scale(answer: str) -> bool:
    """Whether an answer is of those that follow a scale's last point, as "Other" and "Not sure" do."""
    words = _words(answer)
    return bool(_BESIDE_THE_SCALE.fullmatch(words) or _UNSURE.fullmatch(words))


def speak_of_degrees(answers: Sequence[str]) -> bool:
    """Whether most of these answers, and one of the two ends, say how much rather than which."""
    are_degrees = [_WORD_OF_DEGREE.search(_words(answer)) is not None for answer in answers]
    return sum(are_degrees) > len(answers) / 2 and (are_degrees[0] or are_degrees[-1])


def _words(answer: str) -> str:
    """Without case or punctuation."""
    return " ".join(re.findall(r"\w+", fold(answer)))


def _step(words: str, ladder: Sequence[str]) -> int | None:
    return next((n for n, spellings in enumerate(ladder) if words in spellings.split("|")), None)


def _ladder_of_extents(words: str) -> list[str]:
    """For the adjective in one answer: "very happy" gives all from "not at all happy" up."""
    extents = sorted("|".join(_EXTENTS).split("|"), key=len, reverse=True)
    adjective = re.sub(rf"^({'|'.join(extents)}) | at all$", "", words)
    ladder = ["|".join(f"{extent} {adjective}" for extent in step.split("|")) for step in _EXTENTS]
    ladder[0] += f"|not {adjective} at all"
    ladder.insert(_EXTENTS.index("quite"), adjective)
    return ladder


def _on_ladder(points: dict[str, str], ladder: Sequence[str]) -> list[str] | None:
    by_step = {}
    for words, answer in points.items():
        step = _step(words, ladder)
        if step is None or step in by_step:
            return None
        by_step[step] = answer
    # Without a low step, this may be one half of a scale of opposites on which nobody chose the other.
    starts_low = min(by_step) <= 2
    if len(by_step) < _FEWEST_STEPS or not starts_low:
        return None
    return [by_step[step] for step in sorted(by_step)]


@dataclass(frozen=True)
class _Sided:
    """An answer that takes one of two sides."""

    answer: str
    side: int  # 0 for the first of the opposites, and 1 for the second
    degree: int


def _between(opposites: tuple[str, str], points: dict[str, str], unsure: list[str]) -> list[str] | None:
    spellings = [opposites]
    if opposites in _PARTIES:  # the General Social Survey has both in one scale
        spellings = _PARTIES
    sides: tuple[dict[int, str], dict[int, str]] = ({}, {})
    middles = []
    for words, answer in points.items():
        sided = next(filter(None, (_sided(words, answer, each) for each in spellings)), None)
        if sided is not None and sided.degree not in sides[sided.side]:
            sides[sided.side][sided.degree] = answer
        elif _MIDDLE.fullmatch(words):
            middles.append(answer)
        else:
            return None

    degrees = sorted({*sides[0], *sides[1]})
    are_categories = degrees == [_PLAIN] and opposites in _NAMES_OF_SIDES
    if not all(sides) or len(middles) > 1 or are_categories:
        return None
    low = [sides[0].get(degree) or _mirrored(sides[1][degree], spellings, 0) for degree in degrees]
    high = [sides[1].get(degree) or _mirrored(sides[0][degree], spellings, 1) for degree in degrees]
    return [*reversed(low), *(middles or unsure[:1]), *high]


def _sided(words: str, answer: str, opposites: tuple[str, str]) -> _Sided | None:
    for side, pole in enumerate(opposites):
        rest, n_poles = re.subn(rf"\b{pole}\b", "", words)
        degree = _step(rest.strip(), _DEGREES)
        if n_poles == 1 and degree is not None:
            return _Sided(answer, side, degree)
    return None


def _mirrored(answer: str, spellings: list[tuple[str, str]], side: int) -> str:
    """The answer of the same degree on this `side`."""
    for opposites in spellings:
        answer = re.sub(rf"\b{opposites[1 - side]}\b", opposites[side], answer, flags=re.IGNORECASE)
    return answer[0].upper() + answer[1:]
