"""A report as one HTML file that needs nothing else. Every piece of text is escaped."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A figure is drawn finer than it is shown, for dense screens.
_DOTS_PER_INCH = 160
_PIXELS_PER_INCH = 110

_LONGEST_UNBROKEN = 24  # characters in a cell

_TEMPLATE = """\
<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{{ title }}</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
figure { margin: 1rem 0; text-align: center; break-inside: avoid; }
figcaption { color: #444; }
h1, h2, p, .long { overflow-wrap: break-word; }
img { max-width: 100%; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; margin: 1rem 0; font-size: 0.9rem; }
th, td { padding: 0.2rem 0.6rem; text-align: left; border-bottom: 1px solid #e3e3e3; }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
.long { min-width: 11rem; }
.short { white-space: nowrap; }
.alert { background: #fde7d9; font-weight: 600; }
p.alert { padding: 0.5rem 0.8rem; }
@media (max-width: 600px) {
  h1 { font-size: 1.4rem; }
  h2 { font-size: 1.2rem; }
  th, td { padding: 0.2rem 0.3rem; }
  .long { min-width: 8rem; }
}
</style>
</head>
<body>
<h1>{{ title }}</h1>
{% for kind, block in blocks %}
{% if kind == "heading" %}
<h2>{{ block.text }}</h2>
{% elif kind == "paragraph" %}
<p{% if block.alert %} class="alert"{% endif %}>{{ block.text }}</p>
{% elif kind == "figure" %}
<figure>
<img src="data:image/png;base64,{{ block.png }}" width="{{ block.width }}" alt="{{ block.caption }}">
<figcaption>{{ block.caption }}</figcaption>
</figure>
{% else %}
<div class="scroll"><table>
<tr>{% for name in block.header %}
<th{% if block.numeric[loop.index0] %} class="number"{% endif %}>{{ name }}</th>{% endfor %}</tr>
{% for row in block.rows %}
<tr{% if loop.index0 in block.alerts %} class="alert"{% endif %}>{% for cell in row %}
<td class="{{ block.kinds[loop.index0] }}">{{ cell }}</td>{% endfor %}</tr>
{% endfor %}
</table></div>
{% endif %}
{% endfor %}
</body>
</html>
"""


@dataclass
class Page:
    """One self-contained HTML file. Add blocks in reading order, then put `html()` in `Report.files`.

    Attributes:
        title: Shown at the top, and in the browser's tab.

    Example:
        >>> from sctorch.page import Page
        >>> page = Page("Onsets")
        >>> page.paragraph("K < 1")
        >>> "<p>K &lt; 1</p>" in page.html()
        True
    """

    title: str
    _blocks: list[tuple[str, dict[str, Any]]] = field(default_factory=list, init=False, repr=False)

    def heading(self, text: str) -> None:
        """Begin a section."""
        self._add("heading", text=text)

    def paragraph(self, text: str, alert: bool = False) -> None:
        """Add a paragraph. With `alert`, it stands out."""
        self._add("paragraph", text=text, alert=alert)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]], alerts: Iterable[int] = ()) -> None:
        """Add a table.

        Args:
            header: The name of each column.
            rows: The cells of each row. Numbers are shown to six figures.
            alerts: The indices of the rows that are to stand out.
        """
        rows = list(rows)
        numeric = [all(isinstance(row[column], Real) for row in rows) for column in range(len(header))]
        shown = [[cell_text(cell) for cell in row] for row in rows]
        kinds = [_kind_of_column([row[column] for row in rows]) for column in range(len(header))]
        self._add("table", header=header, rows=shown, numeric=numeric, kinds=kinds, alerts=set(alerts))

    def figure(self, figure: Figure, caption: str) -> None:
        """Embed the figure as it is now, above its caption."""
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=_DOTS_PER_INCH)
        width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
        self._add("figure", png=base64.b64encode(png.getvalue()).decode(), width=width, caption=caption)

    def html(self) -> str:
        """The text of the file."""
        from jinja2 import StrictUndefined, Template

        template = Template(_TEMPLATE, autoescape=True, trim_blocks=True, undefined=StrictUndefined)
        return template.render(title=self.title, blocks=self._blocks)

    def _add(self, kind: str, **parts: Any) -> None:
        self._blocks.append((kind, parts))


def _kind_of_column(cells: list[Any]) -> str:
    """On a narrow screen the table scrolls, and neither breaks an interval nor puts each word on a line."""
    if all(isinstance(cell, Real) for cell in cells):
        return "number"
    return "short" if all(len(cell_text(cell)) <= _LONGEST_UNBROKEN for cell in cells) else "long"


def cell_text(cell: Any) -> str:
    """A fraction to six figures, and anything else in full."""
    if isinstance(cell, Real) and not isinstance(cell, Integral):
        return f"{float(cell):.6g}"
    return str(cell)
