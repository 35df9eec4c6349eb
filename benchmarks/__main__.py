"""Run the benchmark's cases, and print each ratio beside its target."""

import argparse
import os
import pkgutil
import platform
from importlib import import_module
from importlib.metadata import version

import psutil

from benchmarks import cases
from benchmarks.measure import Effort


def main() -> None:
    known = [module.name for module in pkgutil.iter_modules(cases.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--repeats", type=int, default=5, help="timed runs, of which the best counts")
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, only to check that the cases run")
    arguments = parser.parse_args()
    os.environ["TQDM_DISABLE"] = "1"
    if unknown := [name for name in arguments.cases if name not in known]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(known)}")
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    effort = Effort(repeats=1, shrink=100) if arguments.smoke else Effort(repeats=arguments.repeats)

    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "torch", "torchdiffeq", "numba"))
    print(f"{platform.machine()}, {psutil.cpu_count()} CPUs, Python {platform.python_version()}, {packages}")
    print(f"Times are the best of {effort.repeats}, after a warm-up.")
    for name in arguments.cases or known:
        case = import_module(f"benchmarks.cases.{name}")
        print(f"\n{name}: {case.__doc__}")
        for finding in case.run(effort):
            print(finding.line(judged=not arguments.smoke), flush=True)


if __name__ == "__main__":
    main()
