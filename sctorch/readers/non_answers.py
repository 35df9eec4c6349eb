"""The words by which surveys record that someone gave no answer."""

import re
from collections.abc import Iterable

from sctorch.readers.cells import fold

# "-9. ", "(8) ", "[99] ", "98 - " and Stata's ".a ", or "(8)" at the end; and notes to the interviewer.
_CODE_OR_NOTE = re.compile(
    r"^(?:[(\[]?[+-]?\d+ ?[.):=\]-]? ?|\.[a-z]\b:? ?)(?=\D)"
    r"|[(\[](?:[+-]?\d+|vol\.?|volunteered|do not read|don't read|spontaneous)[)\]]"
)

# A label that begins with one of these is no answer, however it goes on.
_OPENINGS = [
    "(?:don'?t|do not|doesn't|does not) know",
    "(?:haven'?t|have not) (?:thought|heard)",
    "(?:prefer|rather|choose|chose) not (?:to )?(?:say|answer|respond|disclose)",
    "(?:decline[ds]?|refuse[ds]?) to (?:say|answer|respond|state)",
    "(?:don'?t|do not) (?:want|wish) to (?:say|answer)",
    "no (?:answer|response|reply)",
    "not (?:applicable|asked|ascertained|answered|in universe)",
    "inapplicable",
    "skipped on",
    "not available in",
    "no (?:pre|post)(?:-election)? (?:data|interview)",
    "interview breakoff",
    "(?:dk|rf|na) +in",  # as in "DK (-8) in V161227", once its code is gone
    "dk \\(\\W*don'?t",
]
# These must stand alone, since "Refused a job" and "Missing my family" are answers.
_WHOLE_PHRASES = [
    "refused|refusal|declined|skipped|skip|missing|system missing|item non-?response|non-?response",
    "no opinion|not stated|not available|unanswered|uncodeable|(?:can'?t|cannot) (?:choose|say)",
    "don'?t recogni[sz]e|never heard of(?: it| them)?|hard to say",
    "(?:dk|rf|ref|na|nap)(?! ?\\()|n/a|iap|inap|dkna|niu",  # "DK (Demokratikus Koalíció)" is a party
    # German. Folding turns ß into ss.
    "(?:ich )?weiss (?:es )?nicht|keine (?:angabe|antwort)|(?:antwort |angabe )?verweigert|k\\. ?a",
    # French
    "(?:je )?ne sai[st] pas|nsp|refus(?: de répondre)?|sans (?:réponse|opinion)|non[ -]réponse",
    # Spanish and Portuguese
    "no (?:sabe|sé|contesta|responde|aplica|procede)|ns/n[cr]|n\\. ?[sc]",
    "não (?:sabe|sei|responde|respondeu|se aplica)|recusa",
    # Italian, Dutch, Polish and Russian
    "non (?:sa|so|risponde)|weet (?:het )?niet|geen (?:antwoord|mening)",
    "nie wiem|trudno powiedzieć|odmowa(?: odpowiedzi)?",
    "затрудняюсь ответить|не знаю|нет ответа|отказ(?: от ответа)?",
    # Chinese and Japanese
    "不知道|拒绝回答|不适用|わからない|無回答",
]
# A whole phrase may still be followed by a remark or an alternative: "Inap, no party", "DK/Refused".
_NON_ANSWER = re.compile(
    r"(?:\w+ only: )?(?:i |i'd |i would )?"
    rf"(?:(?:{'|'.join(_OPENINGS)})\b|(?:{'|'.join(_WHOLE_PHRASES)})(?: ?[,;:/(]|\.? - |\. | or |\.?$))"
)
_LONGEST_ABBREVIATION = 3


def is_non_answer(label: str) -> bool:
    """Whether a label says that no answer was given, as "-9. Refused" and "Don't know" do.

    "Not sure", "Undecided" and "Does not apply" count as answers, since many scales have them as points.
    """
    text = fold(label.replace("´", "'").replace("`", "'"))
    words = _CODE_OR_NOTE.sub("", text).strip(" ()[]<>")
    return _NON_ANSWER.match(words) is not None


def are_abbreviations(labels: Iterable[str]) -> bool:
    """Whether all are so short that DK among them is Denmark, and not "Don't know"."""
    return all(len(label) <= _LONGEST_ABBREVIATION for label in labels)
