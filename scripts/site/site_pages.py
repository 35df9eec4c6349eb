"""Make the README the site's home, and its tables of pages the site's menu."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

_TABLE = re.compile(r"^\| *([^|]+?) *\| *\|\n((?:\|.*\n)+)", re.MULTILINE)  # its heading, and its rows
_PAGE_IN_TABLE = re.compile(r"^\| *\[([^\]]+)\]\((docs/[^)#]+)\.md\)", re.MULTILINE)


def _menu(caption: str, entries: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```", ""])


def add_menus(app: Sphinx, page: str, source: list[str]) -> None:
    """Make a menu of each of the README's tables. A page that they lack draws Sphinx's warning."""
    if page != app.config.root_doc:
        return
    for caption, rows in _TABLE.findall(source[0]):
        source[0] += _menu(caption, [f"{title} <{path}>" for title, path in _PAGE_IN_TABLE.findall(rows)])
    api = sorted(path for path in app.env.found_docs if path.startswith("docs/api/"))
    source[0] += _menu("API reference", api)


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Give the home page the name that browsers and servers look for."""
    if error is None:
        site = Path(app.outdir)
        shutil.copyfile(site / f"{app.config.root_doc}.html", site / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menus)
    app.connect("build-finished", add_index)
