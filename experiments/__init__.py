"""One file for each experiment: build, run, check, draw."""
