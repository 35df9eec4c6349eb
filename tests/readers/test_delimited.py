"""A file as people really save it reads the same as a clean one, or is refused with the cause."""

import gzip

import numpy as np
import pytest

from sctorch import read_survey
from sctorch.errors import InputError, ResultWarning
from sctorch.readers import files
from sctorch.readers.tables import delimited

pytestmark = pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")

HEADER = "tax,área,w,place\n"
ROWS = "-3,3,0.5,Köln\n1.5,0,1.25,Bonn\n,2,1,Bonn\n3,-3,0.25,Köln\n"
CLEAN = HEADER + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def quoted(table):
    return "".join(",".join(f'"{cell}"' for cell in line.split(";")) + "\n" for line in table.splitlines())


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("\n,", "\nNA,").replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": quoted(GERMAN),
    "thousands": GERMAN.replace("0,5", "500").replace("1,25", "1.250,0").replace("0,25", "250"),
    "sep line": "sep=;\n" + GERMAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "padded": CLEAN.replace(",", " , "),
    "trailing delimiters": HEADER + ROWS.replace("\n", ",\n"),
    "other case": HEADER.upper() + ROWS,
    "single quotes": "'tax','área','w','place'\n" + ROWS,
    "decomposed accent": HEADER.replace("á", "a\u0301") + ROWS,
    "title rows": "Poll of tax área w place\n\nWave 2,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", '\n\n,,,\n"","","",""\n  \n'),
    "qualtrics": HEADER + '"Tax,\nyes?",Area,W,Place\n"{""ImportId"":""QID1""}",{},{},{}\n' + ROWS,
    "padded header": ' " tax " ,  área,w  ,place\n' + ROWS,
    "quoted header": quoted(HEADER.replace(",", ";")) + ROWS,
    "all at once": ("sep=;\nPoll\n\n" + GERMAN.replace("-", "−")).replace("\n", "\r\n").encode("utf-16"),
    "codes with labels": CLEAN.replace("\n-3,", '\n"-3. No, never",').replace("\n3,", "\n3 - Yes,"),
    "typographic minus": CLEAN.replace("-", "−"),
    **{f"blank as {blank}": CLEAN.replace("\n,", f"\n{blank},") for blank in ("NA", ".", "n/a", "#N/A", " ")},
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
}


@pytest.fixture(params=["arrow where it can", "pandas"])
def read(request, tmp_path, monkeypatch):
    if request.param == "pandas":
        monkeypatch.setattr(delimited, "_parse_with_arrow", lambda *arguments: None)

    def read(content, **options):
        path = tmp_path / "poll.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_survey(path, "tax", "área", scale=[-3, 3], **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(form, read):
    population = read(FORMS[form], weight="w", group="place")
    anchors = population.rho.numpy() * np.exp(1j * population.phi.numpy())
    assert anchors == pytest.approx([-1 + 1j, 0.5, 1 - 1j])
    assert population.weight.tolist() == pytest.approx([0.25, 0.625, 0.125])
    assert (list(population.group_names), population.group.tolist()) == (["Bonn", "Köln"], [1, 0, 1])
    assert population.dropped == {"missing answer": 1}


@pytest.mark.parametrize("x", ["2020", "1.5", "'my view'", "'área'"])
def test_awkward_column_names_work_on_the_command_line(x, cli, tmp_path):
    (tmp_path / "poll.csv").write_text("2020,1.5,my view,área,b\n1,1,1,1,4\n7,7,7,7,4\n7,7,7,7,4\n", "utf-8")
    command = "population=survey population.path=poll.csv population.y=b population.scale=[1,7] K=0 kick=0"
    assert cli(command, f"population.x={x}").summary["r"] == pytest.approx(1 / 3)


def test_words_in_a_file_are_read_in_any_case_and_strangers_are_counted(tmp_path):
    path = tmp_path / "poll.csv"
    path.write_text("a,b\n" + "NONE,all\n some ,All\n" * 2 + "Al,All\nAl,All\n9,All\n")
    with pytest.warns(ResultWarning, match=r"'Al' \(×2\), 9 \(×1\)"):
        population = read_survey(path, "a", "b", scale=["None", "Some", "All"])
    assert population.phi.tolist() == pytest.approx([3 * np.pi / 4, np.pi / 2] * 2)


def test_ids_stay_as_written(read):
    assert list(read("tax,área,n\n1,1,007\n1,2,7\n", id="n").ids) == ["007", "7"]
    assert list(read(f"tax,área,n\n1,1,{2**53 + 1}\n1,2,7\n1,3,\n", id="n").ids) == [2**53 + 1, 7]


def test_a_long_file_may_have_empty_rows_padding_and_long_gaps_far_down(read):
    rows = "3. Yes,3,Bonn\n" * 400_000 + ",,\n" + "NA,1,\n" * 300_000 + " -3, 3, Köln, \n"
    with pytest.warns(ResultWarning, match="one half of its scale"):
        population = read("tax,área,place\n" + rows, group="place")
    assert (population.group_names, population.dropped) == (["Bonn", "Köln"], {"missing answer": 300_000})


def test_text_far_down_a_column_of_numbers_is_still_read(read):
    with pytest.warns(ResultWarning, match="one half of its scale"):
        population = read("tax,área\n" + "1.5,3\n" * 300_000 + "3. Yes,3\n")
    assert population.rho[[0, -1]].tolist() == pytest.approx([1.25**0.5, 2**0.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER, "no rows"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (CLEAN + "1,1", "cut short.* 2 of 4 cells"),
        (HEADER.strip(), "no rows"),
        ("<!DOCTYPE html>\n<html>", "web page"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old Excel"),
        (bytes(range(256)), "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (CLEAN + '1,1,1,"Bo', "never closed"),
        (CLEAN + "1,1,1,Bonn\n" * 200 + "1,5,1,1,Bonn\n", "row 205 .* more cells"),
        (CLEAN.replace("place", "tax"), "more than one column 'tax'"),
        ("Title\n" + GERMAN.replace("tax", "taxes"), "no column 'tax'. Did you mean 'taxes'"),
        ('tax,área,w\n1,1,"1,234"\n1,1,987\n', "decimals or thousands"),
        ("tax;área;w\n1;1;1,5\n1;1;2.5\n", "mixes decimal marks"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_a_bad_file_is_refused_with_the_cause(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content, weight="w")


def test_a_file_beyond_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="the limit is"):
        read(CLEAN)


def test_a_wrong_path_is_answered_with_the_nearest(tmp_path):
    (tmp_path / "poll.csv").touch()
    with pytest.raises(InputError, match="Did you mean 'poll.csv'"):
        read_survey(tmp_path / "pol.csv", "a", "b", scale=[1, 7])
    with pytest.raises(InputError, match="cannot be read"):
        read_survey(tmp_path, "a", "b", scale=[1, 7])
