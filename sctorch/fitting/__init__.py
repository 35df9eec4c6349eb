"""Estimate a coupling from observations."""
