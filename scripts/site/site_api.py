"""The API reference, from the docstrings: a page for each public module, and one for what is returned."""

import inspect
import re
import shutil
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

from sphinx.application import Sphinx

import sctorch

_CODE = re.compile(r"(`[^`]+`)")
_CODE_BLOCK = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
# What reStructuredText would take for markup in |α|, z* or x_{n}. Napoleon escapes the stars of **arguments.
_MARKUP = re.compile(r"[|\\]|\*(?!\*?\w+:)|_(?!\w)")
_NEEDLESS_SPACE = re.compile(r"\\ (?=[\s.,;:]|$)")
# Napoleon takes what precedes the first colon there for a type. A colon in front keeps a sentence whole.
_START_OF_RETURNS = re.compile(r"^Returns:\n +", re.MULTILINE)
_BEFORE_NAPOLEON = 400  # Sphinx calls handlers in rising order, and Napoleon's has 500

# Classes that users are handed, and never import.
_RETURNED = [
    "solvers.result.SweepResult",
    "steady.equilibria.Equilibria",
    "steady.equilibria.Equilibrium",
    "steady.diagram.Diagram",
    "steady.branch.Branch",
    "steady.branch.SpecialPoint",
    "theory.spectra.Spectrum",
    "surveys.findings.Findings",
    "surveys.summary.Summary",
    "surveys.summary.Numbers",
    "fitting.result.Fit",
    "intervention.answers.Interventions",
    "intervention.answers.Minority",
    "intervention.answers.Rise",
    "intervention.answers.Ranking",
]
_MODULE_HEADING = re.compile(r"^#+ `(sctorch[\w.]+)`$", re.MULTILINE)
_FIRST_CELL = re.compile(r"^\| (`.*?) \|", re.MULTILINE)


def _class_entry(name: str) -> str:
    # Inherited members are shown, but for the dozens that every module of torch, and every list, has.
    return f".. autoclass:: {name}\n   :members:\n   :inherited-members: Module, list, tuple, BaseException\n"


def _entry(name: str, member: object) -> str:
    if member is sctorch.Result:  # it is returned, and its constructor is internal
        return _class_entry(f"{name}()")
    if inspect.isclass(member):
        return _class_entry(name)
    if inspect.isfunction(inspect.unwrap(member)):
        return f".. autofunction:: {name}\n"
    return ""  # a constant or a type's alias has no docstring of its own


def _heading(title: str) -> str:
    return f"{title}\n{'=' * len(title)}\n"


def _module_page(module: ModuleType, names: list[str]) -> str:
    title = module.__name__
    # The package's own docstring is about its files.
    introduction = f".. module:: {title}\n" if module is sctorch else f".. automodule:: {title}\n"
    entries = [_entry(name, getattr(module, name)) for name in sorted(names)]
    return "\n".join([_heading(title), introduction, *entries])


def _returned_page() -> str:
    introduction = "The functions of ``sctorch`` return these. You need not import or construct them.\n"
    entries = [_class_entry(f"sctorch.{name}()") for name in _RETURNED]
    return "\n".join([_heading("What the functions return"), introduction, *entries])


def _library_modules() -> list[ModuleType]:
    members = [getattr(sctorch, name) for name in sctorch.__all__]
    return [sctorch, *filter(inspect.ismodule, members), sctorch.theory.hypercube]


def _experiment_modules(root: Path) -> Iterator[tuple[ModuleType, list[str]]]:
    """The parts of experiments, whose public names are those in the manual's table for each module."""
    text = (root / "docs/experiments.md").read_text(encoding="utf-8")
    _, *titles_and_sections = _MODULE_HEADING.split(text)
    for title, section in zip(titles_and_sections[::2], titles_and_sections[1::2], strict=True):
        module = import_module(title)
        cells = " ".join(_FIRST_CELL.findall(section))
        names = set(re.findall(r"`(\w+)", cells))
        yield module, [name for name in names if hasattr(module, name)]


def write_pages(app: Sphinx) -> None:
    """Write the pages into docs/api/, which git ignores."""
    root = Path(app.srcdir)
    folder = root / "docs" / "api"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    public = dict(_experiment_modules(root))
    public |= {module: module.__all__ for module in _library_modules()}
    for module, names in public.items():
        (folder / f"{module.__name__}.rst").write_text(_module_page(module, names), encoding="utf-8")
    (folder / "sctorch-returned.rst").write_text(_returned_page(), encoding="utf-8")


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
    lines[:] = _START_OF_RETURNS.sub(r"\g<0>: ", "\n\n".join(translated)).split("\n")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-skip-member", skip_internal)
    app.connect("autodoc-process-docstring", translate_docstring, priority=_BEFORE_NAPOLEON)
