"""Every format and compression gives the same people, and is known by its content."""

import bz2
import gzip
import io
import lzma
import pickle
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyreadstat
import pytest

from sctorch import read_survey
from sctorch.errors import InputError, ResultWarning, quiet
from sctorch.readers import files
from sctorch.readers.tables.table import column_names, read_columns
from sctorch.readers.text import read_text

pytestmark = pytest.mark.filterwarnings("error::sctorch.errors.ResultWarning")

FRAME = pd.DataFrame(
    {
        "a": [1, 7, None, 5.5],
        "b": [7, 4, 1, 1],
        "w": [1, 2, 1, 1.0],
        "place": ["Köln", "Bonn", "Bonn", "Köln"],
        "who": ["007", "7", "8", "9"],
    }
)
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "dta": pyreadstat.write_dta,
    "old.dta": lambda frame, path: frame.to_stata(path, version=114, write_index=False),
    "xpt": pyreadstat.write_xport,
    "old.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
}
# FRAME with titles, and with .R for the missing answer. ReadStat wrote it, which pyreadstat cannot ask for.
SAS_FILE = Path(__file__).with_name("poll.sas7bdat.gz")


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return stream.getvalue()


def tarred(data):
    stream = io.BytesIO()
    member = tarfile.TarInfo("../poll")
    member.size = len(data)
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pyarrow.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"d/poll": data, "__MACOSX/d/._poll": "x", "README.txt": "x"}),
    "tar.gz": tarred,
}


@pytest.fixture
def save(tmp_path):
    """Write a table under a name that says nothing of its format."""

    def save(kind, change=bytes, frame=FRAME):
        path = tmp_path / f"poll.{kind}"
        WRITERS[kind](frame, path)
        path.write_bytes(change(path.read_bytes()))
        return path.rename(tmp_path / "download")

    return save


def read(path, **options):
    return read_survey(path, "A", "b", **{"scale": [1, 7], **options})


def anchors(population):
    return population.rho.numpy() * np.exp(1j * population.phi.numpy())


@pytest.mark.parametrize(
    ("kind", "packer"),
    [*((kind, packer) for kind in WRITERS for packer in (None, "zip")), *(("csv", p) for p in PACKERS)],
)
def test_every_format_reads_alike(kind, packer, save):
    path = save(kind, PACKERS.get(packer, bytes))
    before = path.read_bytes()
    population = read(path, weight="w", group="place", id="who")
    assert anchors(population) == pytest.approx([-1 + 1j, 1, 0.5 - 1j])
    assert population.weight.tolist() == pytest.approx([0.25, 0.5, 0.25])
    assert (population.group_names, population.group.tolist()) == (["Bonn", "Köln"], [1, 0, 1])
    assert (list(population.ids), population.dropped) == (["007", "7", "9"], {"missing answer": 1})
    assert column_names(path) == list(FRAME)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


@pytest.mark.parametrize("share", [0.3, 0.9])
@pytest.mark.parametrize("kind", [*list(WRITERS)[1:], *PACKERS])
def test_a_truncated_file_is_refused(kind, share, save):
    def cut(data):
        data = PACKERS.get(kind, bytes)(data)
        return data[: int(len(data) * share)]

    with pytest.raises(InputError, match="cut short"):
        read(save(kind if kind in WRITERS else "csv", cut, pd.concat([FRAME] * 50, ignore_index=True)))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_table_without_rows_is_refused(kind, save):
    with pytest.raises(InputError, match="no rows"):
        read(save(kind, frame=FRAME[["a", "b"]][:0]))


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "zsav", *PACKERS])
def test_the_limit_holds_for_the_unpacked_size(kind, save, monkeypatch):
    frame = pd.DataFrame({"a": [1.0] * 3000, "b": 1.0})
    path = save(kind if kind in WRITERS else "csv", PACKERS.get(kind, bytes), frame)
    monkeypatch.setattr(files, "MAX_BYTES", path.stat().st_size)
    with pytest.raises(InputError, match="unpacks to .* the limit is"):
        read(path)


@pytest.mark.parametrize("packer", PACKERS)
def test_text_too_large_to_hold_on_trust_is_unpacked_whole(packer, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_HELD_ON_TRUST", 4)
    (tmp_path / "edges").write_bytes(PACKERS[packer](b"1 2\r\n2 3"))
    assert read_text(tmp_path / "edges") == b"1 2\n2 3\n"


def test_an_archive_of_several_tables_is_refused(save):
    with pytest.raises(InputError, match="2 files .'1.csv', '2.csv'"):
        read(save("csv", lambda data: zipped({"1.csv": data, "2.csv": data})))


@pytest.mark.parametrize(
    ("kind", "name"), [("xlsx", "openpyxl"), ("sav", "pyreadstat"), ("parquet", "pyarrow")]
)
def test_a_missing_extra_is_named(kind, name, save, monkeypatch):
    path = save(kind)
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match=rf"{name}.*\[surveys\]"):
        read(path)


def test_a_sas_file_is_read_with_its_titles_and_missing_codes(tmp_path):
    population = read(SAS_FILE, group="place", id="who")
    assert anchors(population) == pytest.approx([-1 + 1j, 1, 0.5 - 1j])
    assert (population.group_names, list(population.ids)) == (["Bonn", "Köln"], ["007", "7", "9"])
    column = read_columns(SAS_FILE, ["a"])["a"]
    assert (column.title, column.declared_missing.dropna().to_dict()) == ("Tax", {2: ".R"})

    (tmp_path / "cut").write_bytes(gzip.decompress(SAS_FILE.read_bytes())[:-2000])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "cut")


def test_a_portable_file_is_read_and_one_that_is_cut_short_is_refused(tmp_path):
    path = tmp_path / "poll.por"
    pyreadstat.write_por(pd.concat([FRAME[["a", "b"]]] * 20).rename(columns=str.upper), path)
    assert anchors(read(path)) == pytest.approx([-1 + 1j, 1, 0.5 - 1j] * 20)
    with pytest.raises(InputError, match="no effect on an SPSS portable file"):
        column_names(path, encoding="cp1251")

    whole = path.read_bytes()
    for n_lost in range(164, 184):
        path.write_bytes(whole[:-n_lost])
        with pytest.raises(InputError, match="cut short"):
            read(path)


@pytest.mark.parametrize("kind", ["sav", "dta", "xpt"])
def test_the_encoding_of_a_labelled_file_can_be_overridden(kind, save):
    frame = pd.DataFrame({"g": ["@@@@@"]})
    path = save(kind, lambda data: data.replace(b"@@@@@", "Север".encode("cp1251")), frame)
    assert read_columns(path, ["g"], encoding="cp1251")["g"].cells.tolist() == ["Север"]
    with pytest.raises(InputError, match="not written in utf-8"):
        read_columns(path, ["g"], encoding="utf-8")
    with pytest.warns(ResultWarning, match="give its encoding"):
        read_columns(path, ["g"])


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "DataFrame"])
def test_an_encoding_that_has_no_effect_is_refused(kind, save):
    with pytest.raises(InputError, match="has no effect"):
        column_names(save(kind) if kind in WRITERS else FRAME, encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("Feather", FRAME.to_feather),
        ("pickle", FRAME.to_pickle),
        ("JSON", FRAME.to_json),
        ("JSON", lambda path: FRAME.to_json(path, orient="records")),
        ("XML", lambda path: FRAME.to_xml(path, parser="etree")),
        ("NetCDF", lambda path: FRAME.to_xarray().to_netcdf(path, engine="h5netcdf")),
        ("NumPy", lambda path: np.save(path, [1, 2])),
    ],
)
def test_another_format_is_refused_by_its_name(name, write, tmp_path):
    write(tmp_path / "poll.npy")
    with pytest.raises(InputError, match=name):
        read(tmp_path / "poll.npy")


def test_a_column_of_lists_is_refused(save):
    with pytest.raises(InputError, match="lists or records"):
        read(save("parquet", frame=pd.DataFrame({"a": [[1], [2]], "b": 1})))


def test_the_error_of_a_file_keeps_its_cause_and_advice_apart_even_between_processes(tmp_path):
    (tmp_path / "poll").write_bytes(b"%PDF-")
    with pytest.raises(files.NotTextError) as caught:
        read_text(tmp_path / "poll")
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.cause.endswith("is not a text file, or is damaged.")
    assert str(error) == f"{error.cause} {error.advice}"


def test_column_names_are_found_under_a_title(tmp_path):
    (tmp_path / "seen.csv").write_text("Observed, by wave\n\n;t;'r'\n0;0,5;0,1\n1;1,5;0,2\n")
    for hints in ((), ["t"], ["time", "T", "r"]):
        assert column_names(tmp_path / "seen.csv", hints) == ["t", "r"]


def test_sheets_are_found_by_their_columns_or_chosen(tmp_path):
    path = tmp_path / "waves.xlsx"
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheets = {
        "First": [["A poll"], [], [" a ", "B"], [1, "7. Yes"], [None, " "], ["NA", 1], ["5,5", 1]],
        "2020": [["StartDate", "a", "b"], ["Start Date", "Tax?", "Climate?"], [None, 7, 7]],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    with pytest.warns(ResultWarning, match="'First', '2020'"):
        first = read(path)
    assert (anchors(first), first.dropped) == (pytest.approx([-1 + 1j, 0.5 - 1j]), {"missing answer": 1})
    assert len(read(path, sheet="first")) == 2
    for sheet in ("2020", 2020, 2):
        second = read(path, sheet=sheet)
        assert anchors(second) == pytest.approx([1 + 1j])
        assert second.dropped == {}
    with pytest.raises(InputError, match="no sheet 'Frist'. Did you mean 'First'"):
        read(path, sheet="Frist")
    with pytest.raises(InputError, match="Sheet 'Sheet' .* has no column"):
        read(path, sheet=0)


@pytest.fixture(params=["sav", "dta"])
def labelled(request, tmp_path):
    """Write items a and b with these labels. 8 is declared missing: in Stata, as .a."""

    def write(answers, labels):
        path = tmp_path / f"poll.{request.param}"
        frame = pd.DataFrame({"a": answers, "b": answers, "other": 1})
        options = {"variable_value_labels": {"a": labels, "b": labels, "other": {1: "@@@@"}}}
        if request.param == "sav":
            pyreadstat.write_sav(frame, path, missing_ranges={"a": [8], "b": [8]}, **options)
        else:
            frame = frame.astype(object).map(lambda value: "a" if value == 8 else value)
            pyreadstat.write_dta(frame, path, missing_user_values={"a": ["a"], "b": ["a"]}, **options)
        path.write_bytes(path.read_bytes().replace(b"@@@@", b"\xff\x81\xfe!"))  # Valid in no encoding.
        return path

    return write


def test_words_match_value_labels_and_declared_missing_values_are_dropped(labelled):
    path = labelled([1, 2, 3, 3, 1, 8, 9], {1: "Für", 2: "2. Against", 3: "Torn", 9: "Refused"})
    words = ["against", "torn", "für"]
    population = read(path, y_scale=[3, 1], scale=words, missing=["refused"], group="a")
    assert anchors(population) == pytest.approx([1 + 1j, -1, -1j, -1j, 1 + 1j])
    assert (population.group_names, population.group.tolist()) == (
        ["2. Against", "Für", "Torn"],
        [1, 0, 2, 2, 1],
    )
    with quiet() as said:
        assert len(read(path, scale=[0, 10])) == 6
    assert "non-answers lie on the scale" in said[0]
    with pytest.warns(ResultWarning, match="does not fit"):
        assert len(read(path, scale=[0, 10], missing=["Refused"])) == 5
    with pytest.warns(ResultWarning, match=r"'Refused' \(×1\)"):
        read(path, scale=words, y_scale=[3, 1])
    with pytest.raises(InputError, match=r"'1. Für' \(×2\), '2. Against' \(×1\)"):
        read(path, scale=None)


def test_a_declared_missing_code_is_empty_but_known(labelled):
    path = labelled([1, 8, 2], {1: "Yes"})
    column = read_columns(path, ["a"])["a"]
    assert column.blank().tolist() == [False, True, False]
    assert column.declared_missing.dropna().to_dict() == {1: {".sav": 8, ".dta": ".a"}[path.suffix]}
    assert read_columns(path, ["other"], encoding="latin1")["other"].declared_missing is None


def test_a_range_of_codes_or_a_text_can_be_declared_missing(tmp_path):
    frame = pd.DataFrame({"a": [7, 66, 99, 100], "b": ["x", "y", "none", "z"]})
    ranges = {"a": [{"lo": 66, "hi": 99}], "b": ["none"]}
    pyreadstat.write_sav(frame, tmp_path / "poll.sav", missing_ranges=ranges)
    columns = read_columns(tmp_path / "poll.sav", ["a", "b"])
    assert columns["a"].cells.dropna().tolist() == [7, 100]
    assert columns["b"].declared_missing.dropna().to_dict() == {2: "none"}


def test_an_item_with_words_only_at_its_ends_takes_them_as_its_scale(labelled):
    path = labelled([0, 1, 3, 4], {0: "Bad", 1: "1", 4: "Good"})
    assert anchors(read(path, scale=["good", "bad"])).real == pytest.approx([1, 0.5, -0.5, -1])


def test_codes_that_share_a_label_stay_separate_groups(labelled):
    population = read(labelled([1, 2, 3], {1: "Other", 2: "Other"}), group="a", id="b")
    assert (population.group_names, list(population.ids)) == (["3", "Other (1)", "Other (2)"], [1, 2, 3])


def test_labels_that_are_other_numbers_than_their_codes_draw_a_warning(labelled):
    with pytest.warns(ResultWarning, match="code 2 is labelled '1'"):
        read(labelled([1, 2, 3], {1: "0", 2: "1", 3: "2"}))
