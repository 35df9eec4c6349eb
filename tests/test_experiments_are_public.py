"""Users are told to copy the files in experiments/, so those may use only the names that the docs list."""

import ast
import re
from importlib import import_module
from pathlib import Path

import pytest

from sctorch.cli.setup import Setup

ROOT = Path(__file__).resolve().parents[1]
EXPERIMENTS = sorted((ROOT / "experiments").glob("*.py"))


def listed_by_module():
    """The names in the first column of the table under each heading that names a module."""
    listed = {}
    for section in (ROOT / "docs/experiments.md").read_text(encoding="utf-8").split("\n## "):
        heading = re.match(r"`(sctorch[\w.]*)`", section)
        if heading:
            cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
            spans = re.findall(r"`([^`]+)`", cells)
            listed[heading[1]] = {re.match(r"(setup\.)?\w+", span)[0] for span in spans}
    return listed


LISTED = listed_by_module()
MEMBERS = {name.removeprefix("setup.") for name in LISTED["sctorch.cli.setup"] if "." in name}
SPANS = re.findall(r"`([^`]+)`", (ROOT / "docs/reference.md").read_text(encoding="utf-8"))
IN_REFERENCE = {"__version__", *re.findall(r"\w+", " ".join(SPANS))}


def is_listed(dotted):
    if dotted == "sctorch" or any(f"{module}.".startswith(f"{dotted}.") for module in LISTED):
        return True
    for module, names in LISTED.items():
        if dotted.startswith(f"{module}."):
            return dotted.removeprefix(f"{module}.").split(".")[0] in names
    _, name, *inner = dotted.split(".")
    if name in ("orientation", "conviction", "schedule", "theory") and inner:
        return inner[0] in IN_REFERENCE
    return name in IN_REFERENCE and name in [*import_module("sctorch").__all__, "__version__"]


def imports_of(tree):
    """The full name of what each import binds, and of what it loads."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield alias.asname or alias.name, alias.name
        elif isinstance(node, ast.ImportFrom):
            module = "sctorch.experiments" if node.level else node.module
            for alias in node.names:
                yield alias.asname or alias.name, f"{module}.{alias.name}"


def names_of_setups(tree):
    names = {"setup"}
    for node in ast.walk(tree):
        if isinstance(node, ast.arg) and node.annotation and "Setup" in ast.unparse(node.annotation):
            names.add(node.arg)
        elif isinstance(node, ast.For | ast.comprehension) and ".batches()" in ast.unparse(node.iter):
            names.add(ast.unparse(node.target))
    return names


def undocumented(source):
    tree = ast.parse(source)
    ours = {name: full for name, full in imports_of(tree) if full.split(".")[0] == "sctorch"}
    setups = names_of_setups(tree)
    found = {full for full in ours.values() if not is_listed(full)}
    for node in ast.walk(tree):
        if not isinstance(node, ast.Attribute):
            continue
        text = ast.unparse(node)
        first, _, rest = text.partition(".")
        is_plain_name = re.fullmatch(r"[\w.]+", text)
        is_unlisted = is_plain_name and first in ours and not is_listed(f"{ours[first]}.{rest}")
        is_of_a_setup = ast.unparse(node.value).split(".")[-1] in setups
        is_private = node.attr.startswith("_") and not node.attr.endswith("__")
        if is_unlisted or is_private or (is_of_a_setup and node.attr not in MEMBERS):
            found.add(text)
    return found


@pytest.mark.parametrize("path", EXPERIMENTS, ids=lambda path: path.name)
def test_an_experiment_uses_only_documented_names(path):
    assert undocumented(path.read_text(encoding="utf-8")) == set()


@pytest.mark.parametrize(
    "source",
    [
        "from sctorch.steady.diagram import diagram_over",
        "import sctorch.core.memory",
        "from sctorch.errors import suggestion",
        "from sctorch.plot.style import legend",
        "from . import sweep",
        "from sctorch import plot\nplot.style",
        "import sctorch as sc\nsc.theory.ensemble",
        "setup.config",
        "figure.setup.coupling_plan",
        "def draw(last: Setup): last.network_plan",
        "for batch in setup.batches(): batch.unbatched",
        "people._wording",
    ],
)
def test_an_internal_name_is_caught(source):
    assert len(undocumented(source)) == 1


@pytest.mark.parametrize("module", LISTED)
def test_each_documented_name_exists(module):
    names = {name for name in LISTED[module] if "." not in name}
    assert [name for name in names if not hasattr(import_module(module), name)] == []


@pytest.mark.parametrize("module", ["sctorch.plot", "sctorch.analysis"])
def test_a_namespace_offers_just_what_is_documented_and_each_has_a_docstring(module):
    namespace = import_module(module)
    assert set(namespace.__all__) == LISTED[module]
    assert [name for name in namespace.__all__ if not getattr(namespace, name).__doc__] == []


def test_each_documented_member_of_a_setup_has_a_docstring():
    attributes = set(re.findall(r"^ +(\w+): ", Setup.__doc__, re.MULTILINE))
    assert [name for name in MEMBERS - attributes if not getattr(Setup, name).__doc__] == []
