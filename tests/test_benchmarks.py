"""The benchmark runs at tiny sizes, without JAX or a compiler, and says what it could not judge."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

WITHOUT_JAX = (
    "import runpy, sys; sys.modules['jax'] = None; runpy.run_module('benchmarks', run_name='__main__')"
)


def python(code, *arguments):
    environment = os.environ | {"CXX": "no-such-compiler", "CUDA_VISIBLE_DEVICES": ""}
    command, root = [sys.executable, "-c", code, *arguments], Path(__file__).parents[1]
    return subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)


def test_the_peers_agree_and_the_missing_ones_are_named():
    done = python(WITHOUT_JAX, "euler", "adaptive", "--smoke", "ott_antonsen", "device=cpu")
    assert done.returncode == 0, done.stderr
    assert "MISSING PEER diffrax" in done.stdout and "MISSING PEER torch.compile" in done.stdout
    assert done.stdout.count("missing: torch.compile, diffrax") == 4
    for words in ("arithmetic limit", "against SciPy", "against batched torchdiffeq"):
        assert words in done.stdout


def test_the_fastest_peer_is_judged_only_if_none_is_missing():
    code = """
from benchmarks.measure import against_fastest
for target, missing in (4, []), (6, []), (4, ["diffrax"]):
    print(against_fastest(2, {"slow": 90, "quick": 10}, target, missing).line(judged=True))
"""
    met, missed, unjudged = python(code).stdout.splitlines()
    assert "5.00×" in met and "met" in met and "quick" in met
    assert "MISSED" in missed
    assert "NOT JUDGED" in unjudged and "met" not in unjudged


@pytest.mark.parametrize(("device", "words"), [("cuda", "needs a GPU"), ("gpu", "no device 'gpu'")])
def test_a_device_that_is_not_there_is_a_plain_error(device, words):
    done = python(WITHOUT_JAX, f"device={device}")
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr
