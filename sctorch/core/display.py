"""A short account of a result, as text for a terminal and as a table for a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_LEFT = 'style="text-align: left"'


@dataclass(frozen=True)
class Display:
    """A title, rows that each have a name and a value, and sentences to go below. All are plain text."""

    title: str
    rows: Sequence[tuple[str, str]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        width = max((len(name) for name, _ in self.rows), default=0)
        rows = [f"  {name:{width}}  {value}" for name, value in self.rows]
        return "\n".join(_printable(line) for line in [self.title, *rows, *self.notes] if line)

    def html(self) -> str:
        rows = "".join(
            f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(value)}</td></tr>"
            for name, value in self.rows
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes if note)
        # The classes keep MathJax, old and new, from reading two dollar signs as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{escape(self.title)}</b></p><table>{rows}</table>{notes}</div>"
        )


def listed(words: Sequence[str], most: int) -> str:
    """The first few, and how many more there are."""
    more = [f"and {len(words) - most:,} more"] if len(words) > most else []
    return ", ".join([*words[:most], *more])


def _printable(line: str) -> str:
    """A terminal would obey a control character in a user's text."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)
