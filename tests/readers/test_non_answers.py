"""Which labels say that no answer was given."""

import pytest

from sctorch.readers.non_answers import is_non_answer

NON_ANSWERS = """
Refused | -9. Refused | Refusal | (8) Don’t know | DON'T KNOW (98) | 98 - Dont know | 99 No answer | .d: DK
Not applicable | -1. Inapplicable | 99. Haven't thought much about this | Skipped on web | skipped | IAP
Prefer not to say | I'd rather not say | DK/NA | N/A | -1. Inap, not a voter | Can't choose | Not asked
-88. DK ('don't know where to rate') | (VOL.) Don't know/Refused | [Refused] | Don´t know | No opinion
-9. RF (-9) in V161227 | -89. FTF ONLY: Don't recognize ('don't know who this is')
Weiß nicht | Keine Angabe | Ne sait pas | No sabe / No contesta | NS/NC | Não sabe | Не знаю | 不知道
"""
ANSWERS = """
Neither agree nor disagree | None | No | Not at all | 4. Moderate | Not sure | Does not apply at all | 99
Refused a job | Missing my family | Namibia | National | Reform | No religion | Not too happy | Other party
DK (Demokratikus Koalíció)
Never | No trust at all | Skipper | Don't care | 18-24 | Non-voter | Non socialiste | No sería justo
"""


def labels(text):
    return [label.strip() for line in text.strip().splitlines() for label in line.split("|")]


@pytest.mark.parametrize(("text", "expected"), [(NON_ANSWERS, True), (ANSWERS, False)], ids=["no", "yes"])
def test_non_answers_are_told_from_answers(text, expected):
    assert [label for label in labels(text) if is_non_answer(label) != expected] == []
