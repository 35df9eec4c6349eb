"""Where to find the modules that do not lie at the place that their name says."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_ROOT = Path(__file__).parent.parent

# In a checkout these stand beside the package, where users find them to copy. An install puts them inside it.
_BESIDE = ("sctorch.conf", "sctorch.experiments")

# Pickles of release 0.1 name these modules, as do the experiments that its users were told to copy.
_MOVED = {
    "sctorch.chunks": "sctorch.store.chunks",
    "sctorch.experiments.predictions": "sctorch.analysis.predictions",
    "sctorch.experiments.samples": "sctorch.analysis.samples",
    "sctorch.memory": "sctorch.core.memory",
    "sctorch.plots": "sctorch.plot",
    "sctorch.plots.branches": "sctorch.plot.branches",
    "sctorch.plots.compass": "sctorch.plot.compass",
    "sctorch.plots.consensus": "sctorch.plot.consensus",
    "sctorch.plots.interventions": "sctorch.plot.interventions",
    "sctorch.plots.phase_regions": "sctorch.plot.phase_regions",
    "sctorch.plots.style": "sctorch.plot.style",
    "sctorch.sampling": "sctorch.population.sampling",
    "sctorch.steady.atlas": "sctorch.steady.continuation.explore",
    "sctorch.steady.curves": "sctorch.steady.continuation.curves",
    "sctorch.steady.events": "sctorch.steady.continuation.events",
    "sctorch.steady.states": "sctorch.steady.equilibria",
    "sctorch.steady.system": "sctorch.steady.block.system",
}


class _Forwarder(Loader):
    """Makes a module that hands each of its names on to the module that has taken its place."""

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(_MOVED[module.__name__])
        vars(module)["__getattr__"] = lambda name: getattr(home, name)


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in _MOVED:
            return ModuleSpec(name, _Forwarder(), is_package=True)
        if name in _BESIDE and (_ROOT / "pyproject.toml").is_file():
            return PathFinder.find_spec(name, [str(_ROOT)])
        return None


def install() -> None:
    sys.meta_path.insert(0, _Finder)
