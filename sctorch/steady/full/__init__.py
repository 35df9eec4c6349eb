"""Equilibria of any model, with its whole state as the unknowns."""
