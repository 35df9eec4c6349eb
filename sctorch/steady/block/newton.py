"""The descent, as the slow ramps of block systems import it."""

from sctorch.steady.newton import Solved, relax

__all__ = ["Solved", "relax"]
