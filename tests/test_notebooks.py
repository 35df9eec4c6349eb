"""Run each notebook in this process, from an empty folder. Its own assertions check its numbers."""

import json
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = [ROOT / "notebooks" / f"{name}.ipynb" for name in ("paper", "topology", "survey")]
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)


def code_cells(path):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    assert notebook["nbformat"] == 4
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


@each_notebook
def test_a_notebook_runs_without_warnings_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for number, cell in enumerate(code_cells(path), start=1):
            exec(compile("".join(cell["source"]), f"{path.name}, code cell {number}", "exec"), namespace)

    figures = [plt.figure(number) for number in plt.get_fignums()]
    assert figures
    assert all(any(axes.has_data() for axes in figure.axes) for figure in figures)


@each_notebook
def test_a_notebook_is_kept_without_outputs(path):
    for cell in code_cells(path):
        assert cell["outputs"] == []
        assert cell["execution_count"] is None


def test_every_notebook_is_run_and_named_in_the_tutorial():
    assert set((ROOT / "notebooks").glob("*.ipynb")) == set(NOTEBOOKS)
    tutorial = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    assert [path.name for path in NOTEBOOKS if f"`{path.name}`" not in tutorial] == []
