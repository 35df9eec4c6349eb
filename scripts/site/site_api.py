"""The API reference: a page for `sctorch` and one for each of its public modules, from their docstrings."""

import inspect
import re
import shutil
from functools import cache
from pathlib import Path
from types import ModuleType

from sphinx.application import Sphinx

import sctorch

_CODE = re.compile(r"(`[^`]+`)")
_CODE_BLOCK = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
# What reStructuredText would take for markup in |α|, z* or x_{n}. Napoleon escapes the stars of **arguments.
_MARKUP = re.compile(r"[|\\]|\*(?!\*?\w+:)|_(?!\w)")
_NEEDLESS_SPACE = re.compile(r"\\ (?=[\s.,;:]|$)")
_BEFORE_NAPOLEON = 400  # Sphinx calls handlers in rising order, and Napoleon's has 500


def _entry(name: str, member: object) -> str:
    if inspect.isclass(member):
        # Inherited members are shown, but for the dozens that every module of torch has.
        return f".. autoclass:: {name}\n   :members:\n   :inherited-members: Module\n"
    if callable(member):
        return f".. autofunction:: {name}\n"
    return ""  # a constant has no docstring of its own


def _page(module: ModuleType) -> str:
    title = module.__name__
    heading = f"{title}\n{'=' * len(title)}\n"
    # The package's own docstring is about its files.
    introduction = f".. module:: {title}\n" if module is sctorch else f".. automodule:: {title}\n"
    entries = [_entry(name, getattr(module, name)) for name in sorted(module.__all__)]
    return "\n".join([heading, introduction, *entries])


def write_pages(app: Sphinx) -> None:
    """Write the pages into docs/api/, which git ignores."""
    folder = Path(app.srcdir) / "docs" / "api"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    members = [getattr(sctorch, name) for name in sctorch.__all__]
    for module in [sctorch, *filter(inspect.ismodule, members)]:
        (folder / f"{module.__name__}.rst").write_text(_page(module), encoding="utf-8")


@cache
def _names_in_manual(root: Path) -> set[str]:
    """Each word in inline code, and each attribute in an example, on the pages that are for users."""
    names = set()
    for page in set(root.glob("docs/*.md")) - {root / "docs/architecture.md"}:
        text = page.read_text(encoding="utf-8")
        examples = "\n".join(_CODE_BLOCK.findall(text))
        inline = " ".join(_CODE.findall(_CODE_BLOCK.sub("", text)))
        names.update(re.findall(r"\.(\w+)", examples), re.findall(r"\w+", inline))
    return names


def skip_internal(app: Sphinx, kind: str, name: str, member: object, skip: bool, options: object) -> bool:
    """Classes have many members that only solvers call. Show those that the manual names."""
    is_marked = (inspect.getdoc(member) or "").startswith("Internal")
    return skip or is_marked or name not in _names_in_manual(Path(app.srcdir))


def _as_restructured(prose: str) -> str:
    """Keep plain text plain, and make `code` literal."""
    parts = []
    for part in _CODE.split(prose):
        if _CODE.fullmatch(part):
            parts.append(f"`{part}`\\ ")  # an escaped space is not shown, and lets a letter follow the code
        else:
            parts.append(_MARKUP.sub(r"\\\g<0>", part))
    return _NEEDLESS_SPACE.sub("", "".join(parts))


def translate_docstring(
    app: Sphinx, kind: str, name: str, member: object, options: object, lines: list[str]
) -> None:
    """Docstrings are written for `help()`, in plain text with `code`. Sphinx reads reStructuredText."""
    paragraphs = "\n".join(lines).split("\n\n")
    translated = [text if ">>>" in text else _as_restructured(text) for text in paragraphs]
    lines[:] = "\n\n".join(translated).split("\n")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-skip-member", skip_internal)
    app.connect("autodoc-process-docstring", translate_docstring, priority=_BEFORE_NAPOLEON)
