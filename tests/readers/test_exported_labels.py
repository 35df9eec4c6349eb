"""Labels as R, pandas and Stata export them: without their codes, or coded alphabetically."""

import numpy as np
import pandas as pd
import pytest

import sctorch as sc
from sctorch.errors import ScaleWarning, quiet

CODES = np.tile(np.arange(11), 10)
ENDS = ["Worse place", "Better place"]
IN_FULL = [ENDS[0], *map(str, range(1, 10)), ENDS[1]]
CELLS = [IN_FULL[code] for code in CODES]
AGREEMENT = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


def read(source, scale, **options):
    """The opinions, and what was said of the scale."""
    if not isinstance(source, pd.DataFrame) and not hasattr(source, "suffix"):
        source = pd.DataFrame({"a": source})
    with quiet(), quiet(ScaleWarning) as given:
        people = sc.read_survey(source, "a", scale=scale, midpoint="keep", **options)
    return (people.rho * people.phi.cos()).numpy(), " ".join(given)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("cells", "is_guessed"),
    [
        ([*CELLS, "Don't know", "99"], True),
        (pd.Categorical(CELLS), True),
        (pd.Categorical(CELLS, ordered=True), True),
        (pd.Categorical(CELLS, IN_FULL, ordered=True), False),
        (pd.Categorical(CELLS, IN_FULL[::-1], ordered=True), False),
        (pd.Series(CELLS).replace({ENDS[0]: "0. Worse place", ENDS[1]: "10. Better place"}), False),
    ],
)
def test_two_words_take_in_the_numbers_between_them(cells, is_guessed, sign):
    opinions, said = read(cells, ENDS[::sign])
    assert opinions == pytest.approx(sign * (CODES / 5 - 1))
    assert ("'Worse place' was taken for 0" in said) if is_guessed else not said


def test_the_files_own_order_outranks_the_meaning_of_the_words():
    order = [ENDS[1], *IN_FULL[1:-1], ENDS[0]]
    cells = pd.Categorical([order[code] for code in CODES], order, ordered=True)
    for scale in ENDS[::-1], [0, 10]:
        opinions, said = read(cells, scale)
        assert (opinions, said) == (pytest.approx(CODES / 5 - 1), "")


def test_the_advice_and_the_codebook_lead_to_the_true_ends():
    assert "the scale ['Worse place','Better place']" in read(CELLS, [0, 10])[1]
    assert "the scale ['Better place','Worse place']" in read(CELLS, [10, 0])[1]
    assert "['Worse place',1,2,3,4,5,6,7,8,9,'Better place']" in read(CELLS, ENDS)[1]
    opinions, said = read(CELLS, IN_FULL)
    assert (opinions, said) == (pytest.approx(CODES / 5 - 1), "")
    for cells in CELLS, pd.Categorical(CELLS, IN_FULL, ordered=True):
        entry = sc.codebook(pd.DataFrame({"a": cells})).loc["a"]
        assert (entry["scale"], entry["missing"]) == (ENDS, {})


@pytest.mark.parametrize("change", [{"5": "Middle"}, {"Worse place": "0"}])
def test_no_narrower_scale_is_advised_while_words_may_be_the_ends(change):
    cells = pd.Series(CELLS * 3).replace(change)
    assert "list every answer in order" in read(cells, [0, 10])[1]
    assert "give it the scale" not in read(cells, [0, 10])[1]
    assert "give it the scale" in read(cells, [0, 10], missing=[*ENDS, "Middle"])[1]


def test_numbers_with_a_gap_are_not_taken_in():
    opinions, _ = read([cell for cell in CELLS if cell != "4"], ENDS)
    assert set(opinions) == {-1, 1}


def test_alphabetical_codes_draw_their_true_order(tmp_path):
    path = tmp_path / "encoded.dta"
    pd.DataFrame({"a": pd.Categorical(AGREEMENT)}).to_stata(path)
    assert "give it the scale [4,1,2,0,3]" in read(path, [0, 4])[1]
    assert "give it the scale ['Strongly disagree','Disagree'," in read(path, sorted(AGREEMENT))[1]
    opinions, said = read(path, [4, 1, 2, 0, 3])
    assert (opinions, said) == (pytest.approx([-1, -0.5, 0, 0.5, 1]), "")
    assert sc.codebook(pd.read_stata(path)).loc["a", "scale"] == AGREEMENT

    pd.DataFrame({"a": pd.Categorical(["nie", "selten", "manchmal", "oft", "immer"])}).to_stata(path)
    assert "alphabetical order" in read(path, [0, 4])[1]
    pd.DataFrame({"a": pd.Categorical(AGREEMENT, AGREEMENT[::-1])}).to_stata(path)
    assert read(path, [0, 4])[1] == ""


def test_the_european_social_survey_reads_the_same_through_pandas(shared_data):
    path = shared_data / "surveys" / "ESS9DE.sav"
    frame = pd.read_spss(path, usecols=["imwbcnt", "euftf"])
    with pytest.warns(ScaleWarning, match="was taken for 0"):
        people = sc.read_survey(frame, "imwbcnt", "euftf", scales=sc.codebook(frame)["scale"].to_dict())
    expected = sc.read_survey(path, "imwbcnt", "euftf", scale=[0, 10])
    assert people.phi.numpy() == pytest.approx(expected.phi.numpy())
    assert people.rho.numpy() == pytest.approx(expected.rho.numpy())
