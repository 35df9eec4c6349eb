"""The search, as the phase diagrams of block systems import it."""

from sctorch.steady.search import distinct, search_until_saturated

__all__ = ["distinct", "search_until_saturated"]
