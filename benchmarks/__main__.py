"""Run the benchmark's cases, and print each ratio beside its target."""

import argparse
import os
import pkgutil
import platform
from importlib import import_module
from importlib.metadata import version

import psutil
import torch

from benchmarks import cases
from benchmarks.measure import SLOW, Effort
from benchmarks.noisy_peers import missing_noisy_peers
from benchmarks.peers import missing_peers


def main() -> None:
    known = [module.name for module in pkgutil.iter_modules(cases.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    words = f"any of {', '.join(known)} (default: all), and device=cpu (the default) or device=cuda"
    parser.add_argument("words", nargs="*", metavar="CASE", help=words)
    parser.add_argument("--repeats", type=int, default=5, help="timed runs, of which the best counts")
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, only to check that the cases run")
    arguments = parser.parse_intermixed_args()
    os.environ["TQDM_DISABLE"] = "1"
    chosen = [word for word in arguments.words if not word.startswith("device=")]
    device = ["cpu", *(word.removeprefix("device=") for word in arguments.words if word not in chosen)][-1]
    if device not in ("cpu", "cuda"):
        parser.error(f"there is no device {device!r}; use device=cpu or device=cuda")
    if device == "cuda" and not torch.cuda.is_available():
        parser.error("device=cuda needs a GPU, and PyTorch finds none; leave it out to use the CPU")
    if unknown := [name for name in chosen if name not in known]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(known)}")
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    effort = Effort(1, 100, device) if arguments.smoke else Effort(arguments.repeats, 1, device)

    missing = missing_peers(device) | missing_noisy_peers()
    names = ["numpy", "scipy", "torch", "torchdiffeq", "numba"]
    names += [] if "diffrax" in missing else ["jax", "diffrax"]
    names += [] if "torchsde" in missing else ["torchsde"]
    packages = ", ".join(f"{name} {version(name)}" for name in names)
    print(f"{platform.machine()}, {psutil.cpu_count()} CPUs, Python {platform.python_version()}, {packages}")
    print(f"Times are the best of {effort.repeats}, after a warm-up. A peer over {SLOW:g} s is timed once.")
    if device == "cuda":
        print(f"On {torch.cuda.get_device_name()}. The authors have not run this benchmark on a GPU.")
        print("The targets are set for a CPU. NumPy and SciPy stay on it.")
    for peer, reason in missing.items():
        print(f"MISSING PEER {peer}: {reason}")
    for name in chosen or known:
        case = import_module(f"benchmarks.cases.{name}")
        place = "" if device == "cpu" or getattr(case, "ANY_DEVICE", False) else " (on the CPU)"
        print(f"\n{name}{place}: {case.__doc__}")
        for finding in case.run(effort):
            print(finding.line(judged=not arguments.smoke), flush=True)


if __name__ == "__main__":
    main()
