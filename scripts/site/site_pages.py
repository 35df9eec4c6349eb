"""Make the README the site's home, and its table of pages the site's menu."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

_PAGE_IN_TABLE = re.compile(r"^\| *\[([^\]]+)\]\((docs/[^)#]+)\.md\)", re.MULTILINE)


def _menu(caption: str, entries: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```", ""])


def add_menus(app: Sphinx, page: str, source: list[str]) -> None:
    """List the pages as the README's table does. Any that it lacks come last."""
    if page != app.config.root_doc:
        return
    titles = {path: title for title, path in _PAGE_IN_TABLE.findall(source[0])}
    others = sorted(app.env.found_docs - {page, *titles})
    api = [path for path in others if path.startswith("docs/api/")]
    manual = [f"{title} <{path}>" for path, title in titles.items()]
    manual += [path for path in others if path not in api]
    source[0] += _menu("Manual", manual) + _menu("API reference", api)


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Give the home page the name that browsers and servers look for."""
    if error is None:
        site = Path(app.outdir)
        shutil.copyfile(site / f"{app.config.root_doc}.html", site / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menus)
    app.connect("build-finished", add_index)
