"""Steady states without time stepping: equilibria, their stability, and how they move with a parameter."""
