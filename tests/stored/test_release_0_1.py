"""What release 0.1.0 saved still loads, and a program written for it still gives its numbers."""

import json
import pickle
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import torch

FOLDER = Path(__file__).parent / "release_0_1"
NUMBERS = json.loads((FOLDER / "numbers.json").read_text())
program = SimpleNamespace(**runpy.run_path(str(FOLDER / "program.py")))

pytestmark = pytest.mark.filterwarnings("ignore::sctorch.errors.ResultWarning")


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def close_to(numbers, name=""):
    """Two runs may each err by the solver's tolerance in every step."""
    return pytest.approx(numbers, abs=1e-4 if name == "float32" else 1e-7)


@pytest.mark.parametrize("name", NUMBERS["models"])
def test_a_model_gives_its_numbers_when_built_and_when_unpickled(name):
    for model in program.models()[name], unpickled("models")[name]:
        assert program.numbers_of_model(model) == close_to(NUMBERS["models"][name], name)
        assert type(model).__name__ in repr(model)


@pytest.mark.parametrize("name", NUMBERS["models"])
def test_a_state_dict_restores_every_number(name):
    model = program.models()[name]
    for tensor in model.state_dict().values():
        if tensor.is_floating_point():
            tensor.mul_(0.5)
    model.load_state_dict(torch.load(FOLDER / "state_dicts.pt")[name])
    assert program.numbers_of_model(model) == close_to(NUMBERS["models"][name], name)


@pytest.mark.parametrize("name", NUMBERS["distributions"])
def test_a_distribution_gives_its_numbers_when_built_and_when_unpickled(name):
    for distribution in program.distributions()[name], unpickled("distributions")[name]:
        assert program.numbers_of_distribution(distribution) == close_to(NUMBERS["distributions"][name])


@pytest.mark.skipif(int(pd.__version__.split(".")[0]) < 3, reason="a fit's table was pickled by pandas 3")
def test_pickled_results_open_whole():
    results = unpickled("results")
    for name, numbers in program.numbers_of_results(results).items():
        assert numbers == close_to(NUMBERS["results"][name]), name
    assert all(repr(result) and str(result) for result in results.values())
    assert results["fit"].plot().axes


def test_results_are_computed_as_they_were():
    for name, numbers in program.numbers_of_results(program.results()).items():
        # The searches of a fit and of a plan stop at about a thousandth.
        tolerance = 1e-3 if name in ("fit", "interventions") else 1e-7
        assert numbers == pytest.approx(NUMBERS["results"][name], abs=tolerance), name


def test_the_theory_and_a_users_own_classes_give_their_numbers():
    assert program.numbers_of_theory() == close_to(NUMBERS["theory"])
    assert program.numbers_of_own_classes() == close_to(NUMBERS["own_classes"])


def test_a_copy_of_the_simulate_experiment_still_runs(cli):
    shutil.copy(FOLDER / "copied_experiment.py", ".")
    run = cli("experiment._target_=copied_experiment.run orientation.phi0=0 N=4 K=[2,3]", figures=True)
    assert run.summary["r"] == pytest.approx([(3 / 4) ** 0.5, (8 / 9) ** 0.5], abs=1e-7)
