"""Run the checks of `on_device.py` on a GPU if there is one, and on the emulated device in any case."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch


@pytest.mark.parametrize("part", ["not command", "command"])
@pytest.mark.parametrize("device", ["emulated", "real"])
def test_on_cuda(device, part):
    if device == "real" and not torch.cuda.is_available():
        pytest.skip("there is no CUDA device")
    folder = Path(__file__).parent
    environment = os.environ | {"PYTHONPATH": str(folder), "CUDA_DEVICE": device}
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-k", part, folder / "on_device.py"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
