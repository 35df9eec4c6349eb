"""Tables as R, Qualtrics and SurveyMonkey write them, in any encoding and with labels that look alike."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest

from sctorch import read_survey
from sctorch.errors import InputError, ResultWarning, quiet
from sctorch.readers.tables import delimited
from sctorch.readers.tables.table import column_names, read_columns

pytestmark = pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")


@pytest.fixture(params=["arrow where it can", "pandas"])
def save(request, tmp_path, monkeypatch):
    if request.param == "pandas":
        monkeypatch.setattr(delimited, "_parse_with_arrow", lambda *arguments: None)

    def save(text, encoding="utf-8"):
        path = tmp_path / "poll.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.fixture(params=["csv", "xlsx"])
def export(request, tmp_path):
    def export(text):
        path = tmp_path / f"poll.{request.param}"
        if request.param == "csv":
            path.write_text(text)
        else:
            pd.DataFrame(csv.reader(io.StringIO(text))).to_excel(path, header=False, index=False)
        return path

    return export


def read(path, x="x", y="y", **options):
    return read_survey(path, x, y, scale=[1, 7], **options)


def anchors(population):
    return population.rho.numpy() * np.exp(1j * population.phi.numpy())


def groups(population):
    return [population.group_names[n] for n in population.group]


# R's row names.

CORNERS = [-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]
FROM_R = '"age" "tax" "x" "y" "note"\n"1" 30 7 1 1 NA\n"2" 41 1 7 1 NA\n"3" 52 7 7 7 NA\n"4" 28 1 1 7 NA\n'


@pytest.mark.parametrize(
    "text",
    [
        *(FROM_R.replace(" ", delimiter) for delimiter in " \t,;|"),
        *(FROM_R.replace(" ", delimiter).replace('"', "") for delimiter in "\t;|"),
        FROM_R.replace('"1"', '"Ann Lee"').replace('"3"', '"17"'),
        *(('"" ' + FROM_R).replace(" ", delimiter) for delimiter in " ,;"),  # write.csv, and col.names=NA
        FROM_R.replace(" ", ";").replace("\n", ";\n"),
        ("A poll\n" + FROM_R.replace(" ", "\t")),
    ],
)
def test_row_names_shift_no_column(text, save):
    assert anchors(read(save(text))) == pytest.approx(CORNERS)
    assert column_names(save(text)) == ["age", "tax", "x", "y", "note"]


def test_a_footnote_does_not_hide_the_row_names(save):
    population = read(save(FROM_R.replace(" ", "\t") + "Source: a poll\n"))
    assert anchors(population) == pytest.approx(CORNERS)


def test_row_names_can_be_the_ids(save):
    assert list(read(save(FROM_R), id="").ids) == [1, 2, 3, 4]


@pytest.mark.parametrize("delimiter", " ,")
def test_row_names_without_quotes_are_told_since_a_stray_delimiter_looks_the_same(delimiter, save):
    with pytest.warns(ResultWarning, match="row's name.* 'age' begins with '30'"):
        population = read(save(FROM_R.replace(" ", delimiter).replace('"', "")))
    assert anchors(population) == pytest.approx(CORNERS)


def test_a_header_that_is_short_for_another_reason_is_never_shifted_in_silence(save):
    with pytest.raises(InputError, match="more cells"):
        read(save("x,y,w\n1,7,0,5\n1,2,1,5\n"))
    with pytest.raises(InputError, match="more cells"):
        read(save("x,y,w\n1,7,0,5\n2,2,1,5\n3,2,1\n"))
    with pytest.warns(ResultWarning, match="one cell more"):
        read(save("id\tx\ty\n1\t1\t7\t3\n2\t1\t2\t3\n"))
    with pytest.warns(ResultWarning, match="last is empty.* 'x' holds 1, 2, 3"):
        read(save("x\ty\tnote\n1\t1\t7\t\n2\t1\t2\t\n"))
    assert anchors(read(save("id,x,y\n1,1,7,\n2,7,7,\n"))) == pytest.approx([-1 + 1j, 1 + 1j])


# Survey tools.

MONKEY = "Respondent ID,Rate each policy,,Region\n,Tax,Trade,Response\n1,1,7,North\n2,7,1,South\n"


@pytest.mark.parametrize(
    "text",
    [
        MONKEY,
        MONKEY.replace("Respondent ID", "respondent_id").replace("Response", "Open-Ended Response"),
        "".join(line.partition(",")[2] for line in MONKEY.splitlines(keepends=True)),  # with the ids removed
    ],
)
def test_surveymonkey_names_a_matrix_by_its_rows_and_any_other_question_by_itself(text, export):
    path = export(text)
    population = read(path, "Tax", "Rate each policy - Trade", group="Region")
    assert anchors(population) == pytest.approx([-1 + 1j, 1 - 1j])
    assert (groups(population), population.dropped) == (["North", "South"], {})
    assert population.survey.questions[0].wording == "Rate each policy - Tax"
    assert column_names(path)[-3:] == ["Tax", "Trade", "Region"]


def test_rows_that_two_matrices_share_are_told_apart_by_their_questions(export):
    path = export("Respondent ID,Good?,,Likely?,\n,Tax,Trade,Tax,Trade\n1,1,1,7,7\n")
    with pytest.raises(InputError, match=r"'Good\? - Tax' or 'Likely\? - Tax'"):
        read(path, "Tax", "Trade")
    assert anchors(read(path, "Good? - Tax", "likely? - trade")) == pytest.approx([-1 + 1j])


def test_an_answer_that_reads_response_is_no_header(save):
    assert groups(read(save("x,y,g\n1,7,Response\n7,7,Control\n"), group="g")) == ["Response", "Control"]


@pytest.mark.parametrize("import_ids", ["", '"{""ImportId"":""startDate""}",{},{}\n'])
def test_the_questions_of_qualtrics_are_the_titles(import_ids, export):
    path = export(f'StartDate,x,y\nStart Date,"Raise\ntaxes?",Trade more?\n{import_ids}2020,1,7\n')
    population = read(path)
    assert [question.wording for question in population.survey.questions] == ["Raise taxes?", "Trade more?"]
    assert (len(population), population.dropped) == (1, {})
    assert column_names(path) == ["StartDate", "x", "y"]


@pytest.mark.parametrize(
    "text",
    [
        "a,b,c\n1,2,North,\n3,4,South,\n5,6,East,\n",
        "a,b,,c\nYes,No,Maybe,North\nYes,No,No,South\n",
        "a,b,c\n1,Yes\n2,No\n3,Yes\n4,No\n",
        "Poll, wave 2, final\nMade today\na,b,c\n1,2,x\n3,4,y\n5,6,z\n",
        "a\tb\tc\n1\t2\tfine, if dull, long, and odd\n1\t2\tgood\n3\t2\tbad, sad, mad, and so on\n3\t4\tno\n",
        '"a" "b" "c"\n"1" 1 2 "Lee, Ann"\n"2" 3 4 "Kim, Bo"\n',
        "a,b,c\nAnn,Agree,North\nBo,No,South\na,b,c\nCy,Yes,East\n",
    ],
)
def test_the_header_is_found_when_no_name_is_known(text, save):
    assert column_names(save(text)) == ["a", "b", "c"]


def test_a_row_of_totals_is_pointed_out(export):
    with pytest.warns(ResultWarning, match="begins with 'Mean'"):
        read(export("who,x,y\na,1,7\nb,2,7\nMean,1.5,7\n"))
    assert len(read(export("health,x,y\nAverage,1,7\nAverage,2,7\n"))) == 2


# Encodings.

NAMES = {
    "cp1251": ["Север", "Юг"],
    "cp1250": ["Małopolska", "Śląsk"],
    "cp1253": ["Βορράς", "Νότος"],
    "mac_roman": ["Québec", "Zürich"],
    "shift_jis": ["北海道", "東京"],
    "gbk": ["北京", "上海"],
}


def with_groups(*names):
    return "x,y,g\n" + "".join(f"1,7,{name}\n" for name in names)


@pytest.mark.parametrize("encoding", NAMES)
def test_another_encoding_is_asked_for_and_then_read(encoding, save):
    path = save(with_groups(*NAMES[encoding]), encoding)
    with pytest.warns(ResultWarning, match="read as Windows-1252.*give its encoding"):
        read_columns(path, ["g"])
    assert read_columns(path, ["g"], encoding=encoding)["g"].cells.tolist() == NAMES[encoding]


def test_western_european_text_is_not_doubted(save):
    names = ["São Paulo", "Größe", "Île-de-France", "Åland", "educação", "L’Aquila", "Coruña", "Hämeenkyrö"]
    assert groups(read(save(with_groups(*names), "cp1252"), group="g")) == names


@pytest.mark.parametrize(
    ("written", "given", "message"),
    [
        *(("utf-8", name, "is not known") for name in ("klingon", "hex", "", 1251.0)),
        *(("cp1251", name, "is not written in") for name in ("utf-8", "ascii", "utf-16")),
        *((written, "cp1251", "is not written in") for written in ("utf-16", "utf-8-sig")),
    ],
)
def test_a_wrong_encoding_is_refused(written, given, message, save):
    with pytest.raises(InputError, match=message):
        column_names(save(with_groups("Юг"), written), encoding=given)


def test_an_encoding_that_garbles_utf8_is_doubted(save):
    with pytest.warns(ResultWarning, match="looks like UTF-8"):
        column_names(save(with_groups("Юг")), encoding="cp1251")
    assert column_names(save(with_groups("Юг"), "utf-8-sig"), encoding="utf-8") == ["x", "y", "g"]


# Labels that look alike.


def test_invisible_characters_and_unicode_forms_split_no_group_and_hide_no_column(save):
    spellings = ["São Tomé", "São\u00a0Tomé", "Sa\u0303o Tome\u0301", "\u200eSão To\u00admé\u200b"]
    path = save(with_groups(*spellings, "\u200b").replace("x,y,g", "\u2060x,y\u00a0,\u200eg"))
    population = read(path, group="g")
    assert (population.group_names, population.dropped) == (["São Tomé"], {"no group": 1})
    with pytest.raises(InputError, match="more than one row"):
        read(path, id="g")


def test_groups_that_differ_by_case_stay_apart_with_a_warning(save):
    with pytest.warns(ResultWarning, match="'North' and 'north'"):
        assert read(save(with_groups("North", "north")), group="g").group_names == ["North", "north"]


@pytest.mark.parametrize(
    ("cells", "kept", "warning"),
    [
        (["NA", "ZA", "", "BW"], ["NA", "ZA", "BW"], "kept as a label, since the others are codes"),
        (['"NA"', '"Europe"', "NA"], ["NA", "Europe"], "kept as a label, since the file marks it"),
        (["NA", "Europe"], ["Europe"], "counts as an empty cell.*To keep it"),
        (["NA", '"ZA"'], ["ZA"], "counts as an empty cell.*To keep it"),
        (["NA", '"Europe"'], ["Europe"], None),  # R quotes text, and not its NA
        (["NA", "3"], [3], None),
    ],
)
def test_na_is_a_label_where_the_file_suggests_it_and_any_doubt_is_told(cells, kept, warning, save):
    with quiet() as said:
        assert groups(read(save(with_groups(*cells)), group="g")) == kept
    of_na = [message for message in said if "has NA in 1 of" in message]
    assert len(of_na) == (warning is not None)
    assert all(re.search(warning, message) for message in of_na)


def test_quotes_round_every_cell_say_nothing_of_na(save):
    with pytest.warns(ResultWarning, match="counts as an empty cell"):
        population = read(save('"x","y","g"\n"1","7","NA"\n"1","7","Europe"\n'), group="g")
    assert population.group_names == ["Europe"]
