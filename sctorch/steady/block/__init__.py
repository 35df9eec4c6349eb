"""Equilibria under a block matrix, with two unknowns for each group."""
