"""Steady states on more than two topics, under blocks and low rank."""
