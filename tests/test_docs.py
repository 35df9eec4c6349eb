"""Run the examples in README.md and docs/, each page in a folder and a namespace of its own.

Every ```python block runs, and every `sctorch …` line of a ```bash block. A comment just above a block
changes that:

    <!-- file: ring.py -->   The block is written to that file, and not run.
    <!-- slow -->            Python is only compiled, and a command's config is only composed.
"""

import inspect
import os
import re
import shlex
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

import sctorch as sc
from sctorch.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"(?:<!-- *(?P<note>slow|file: *\S+) *-->\s*?)?^ *```(?P<language>\w*)\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)
COMMAND = re.compile(r"\s*(?:\S*/)?(?:python3? -m )?sctorch(?P<arguments>\s.*|)")


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    note: str
    line: int


def blocks(text):
    for match in BLOCK.finditer(text):
        line = text.count("\n", 0, match.start("code"))
        yield Block(match["language"], textwrap.dedent(match["code"]), match["note"] or "", line)


def commands(code):
    for line in code.replace("\\\n", " ").splitlines():
        if match := COMMAND.fullmatch(line):
            yield shlex.split(match["arguments"], comments=True)


def run_command(arguments):
    status = main(arguments)
    assert status == 0, f"sctorch {shlex.join(arguments)} ended with {status}"


def compose_only(arguments):
    """The arguments that show a config without running it. Hydra cannot show a multirun's."""
    return None if {"-m", "--multirun"} & set(arguments) else ["--cfg", "job", *arguments]


def run_page(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page.read_text(encoding="utf-8")):
        if block.note.startswith("file:"):
            path = Path(block.note.removeprefix("file:").strip())
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(block.code, encoding="utf-8")
        elif block.language == "python":
            # The padding makes a traceback name the page's own line.
            code = compile("\n" * block.line + block.code, str(page), "exec")
            if block.note != "slow":
                exec(code, namespace)
        elif block.language == "bash":
            for arguments in commands(block.code):
                if block.note != "slow":
                    run_command(arguments)
                elif composed := compose_only(arguments):
                    run_command(composed)


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Work in a new folder, and forget afterwards the modules that were imported from it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    yield tmp_path
    for name in {path.stem for path in tmp_path.rglob("*.py")} & set(sys.modules):
        if str(getattr(sys.modules[name], "__file__", "")).startswith(os.fspath(tmp_path)):
            del sys.modules[name]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, empty_folder):
    run_page(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_local_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_a_page_can_show_a_file_and_a_broken_example_fails(empty_folder):
    page = empty_folder / "page.md"
    page.write_text(
        "<!-- file: shown.py -->\n```python\nN = 3\n```\n\n```python\nfrom shown import N\n```\n"
        "<!-- slow -->\n\n```python\nN = 4\n```\n\n```python\nraise KeyError(N)\n```\n"
    )
    with pytest.raises(KeyError, match="3"):
        run_page(page)


def test_commands_are_split_as_a_shell_splits_them():
    code = (
        "make run\nsctorch  # default\n.venv/bin/sctorch 'K=[1, 2]' \\\n  N=5\npython -m sctorch -m K=1,2\n"
    )
    assert list(commands(code)) == [[], ["K=[1, 2]", "N=5"], ["-m", "K=1,2"]]


def test_the_reference_lists_every_public_name_option_and_key():
    listed = set(
        re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", (ROOT / "docs/reference.md").read_text())))
    )
    modules = [getattr(sc, name) for name in sc.__all__ if inspect.ismodule(getattr(sc, name))]
    modules.remove(sc.plot)  # whose names are in experiments.md
    names = {*sc.__all__, *(name for module in modules for name in module.__all__)}
    for path in [ROOT / "conf/config.yaml", *(ROOT / "conf").glob("*/*.yaml")]:
        if path.parent.name not in ("orientation", "conviction"):  # whose keys are their classes' arguments
            names |= set(yaml.safe_load(path.read_text()))
        names.add(path.stem)
    assert names - listed == {"config", "defaults", "graph", "hydra", "kind"}
