"""Run the `>>>` examples in docstrings. They have `sc`, `math`, `np` and `torch` without an import."""

import doctest
import inspect
import math
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch

import sctorch as sc

PACKAGE = Path(sc.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"sc": sc, "math": math, "np": np, "torch": torch}
    outcome = doctest.testmod(import_module(name), globs=names, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert outcome.attempted and not outcome.failed


def public_callables():
    for name in sc.__all__:
        member = getattr(sc, name)
        if member is sc.plot:  # its whole pictures, which take `ax`; the rest are parts of experiments
            functions = filter(inspect.isfunction, (getattr(member, inner) for inner in member.__all__))
            yield from (each for each in functions if "ax" in inspect.signature(each).parameters)
        elif inspect.ismodule(member):
            yield from (getattr(member, inner) for inner in member.__all__)
        else:
            yield member


@pytest.mark.parametrize("member", list(public_callables()), ids=lambda member: member.__name__)
def test_every_public_callable_explains_its_arguments_and_has_an_example(member):
    text = member.__doc__
    assert ">>>" in text
    arguments = [name for name in inspect.signature(member).parameters if not name.startswith("_")]
    assert [name for name in arguments if name not in text and name != "unnamed"] == []
    assert inspect.isclass(member) or "Returns:" in text
