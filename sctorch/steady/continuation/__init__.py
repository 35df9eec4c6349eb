"""Branches of equilibria as one parameter changes."""
