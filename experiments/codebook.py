"""List a survey's columns with their labels, their values and a suggested scale."""

import json
from importlib.resources import files
from typing import Any

import pandas as pd

import sctorch as sc
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import InputError
from sctorch.report import Report

EXAMPLE = files("sctorch") / "data" / "anes96.csv"
MOST_SHOWN = 25  # columns on the terminal; data.csv has them all
MOST_IN_FULL = 3  # with more, long labels and lists are shortened
WIDTH = 100  # of a label, or of a list of values


def run(setup: Setup) -> Report:
    path = v.optional(v.text)("path", file_setting(setup, "path"))
    if path is None and setup.value("population.kind") == "nodes":
        raise InputError("population=nodes needs the network's file. Add coupling.path=FILE.")
    search = setup.value("search", v.optional(v.text))
    book = sc.codebook(
        str(EXAMPLE) if path is None else path,
        search,
        sheet=file_setting(setup, "sheet"),
        encoding=file_setting(setup, "encoding"),
    )

    as_text = book.assign(missing=book["missing"].map(missing_in_words), scale=book["scale"].map(as_typed))
    lines = describe(as_text, search)
    if path is None:
        lines.insert(0, "The example survey, ANES 1996. For your own, add path=FILE.")
    return Report(
        summary={"search": search, "columns": book.index.tolist(), "scales": book["scale"].to_dict()},
        data=as_text.to_xarray().astype(str).assign_coords(column=as_text.index.to_numpy(dtype=str)),
        table=as_text.reset_index(),
        lines=lines,
    )


def file_setting(setup: Setup, name: str) -> Any:
    """The value of `NAME`, or of `population.NAME`, which is how the other experiments take it.

    With `population=nodes`, they take `coupling.NAME`.
    """
    group = "coupling" if setup.value("population.kind") == "nodes" else "population"
    if group == "population" and f"coupling.{name}" in setup.given:
        raise InputError(f"coupling.{name} has no effect here without population=nodes. Give {name} instead.")
    short = setup.value(name)
    long = setup.value(f"{group}.{name}")
    if short is None:
        return long
    if long is not None:
        raise InputError(f"{name} and {group}.{name} mean the same here. Give only one.")
    return short


def as_typed(scale: list[Any] | None) -> str:
    """In a form that both Python and the command line read."""
    if scale is None:
        return ""
    return json.dumps(scale, ensure_ascii=False, separators=(",", ":"))


def missing_in_words(missing: dict[Any, str]) -> str:
    entries = [words if code == words else f"{code} {words}".strip() for code, words in missing.items()]
    return "; ".join(entries)


def describe(book: pd.DataFrame, search: str | None) -> list[str]:
    if book.empty:
        return [f"No column matches {search!r}. Try the start of one word, or leave search out."]
    answered = book[book["values"] != ""]
    lines = []
    for name, row in answered.head(MOST_SHOWN).iterrows():
        lines += describe_column(str(name), row, in_full=len(answered) <= MOST_IN_FULL)

    count = f"Columns: {len(book):,}" if search is None else f"Columns that match {search!r}: {len(book):,}"
    if len(answered) < len(book):
        count += f", of which nobody answered {len(book) - len(answered):,}"
    lines += ["", f"{count}. All are in data.csv."]
    if len(answered) > MOST_SHOWN:
        lines.append(f"The first {MOST_SHOWN} are shown. Narrow them with search=TEXT.")
    if answered["scale"].any():
        lines.append("A scale is only a suggestion. Check it against the survey's own documentation.")
    return lines


def describe_column(name: str, row: pd.Series, in_full: bool) -> list[str]:
    label = "" if row["label"] == name else row["label"]
    fields = {field: row[field] for field in ("values", "missing", "scale") if row[field]}
    if not in_full:
        label = shortened_label(label)
        fields = {field: text if field == "scale" else shortened_list(text) for field, text in fields.items()}
    lines = [f"{name}  {label}".rstrip(), *(f"    {field:9}{text}" for field, text in fields.items())]
    return [printable(line) for line in lines]


def printable(text: str) -> str:
    """On one line, and without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def shortened_label(label: str) -> str:
    """The items of a matrix share their opening, and differ after a dash."""
    _, dash, item = label.partition(" - ")
    if len(label) > WIDTH and dash:
        label = f"… {item}"
    if len(label) > WIDTH:
        return f"{label[: WIDTH - 1]}…"
    return label


def shortened_list(listing: str) -> str:
    """Its middle goes first, since a scale's two ends say the most."""
    entries = listing.split("; ")
    shown = entries
    n_first = len(entries) - 2
    while n_first > 0 and len("; ".join(shown)) > WIDTH:
        shown = [*entries[:n_first], "…", entries[-1]]
        n_first -= 1
    return "; ".join(shown)
