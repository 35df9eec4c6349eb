"""One file for each case. It offers `run(effort)`, which yields `Finding`s, and is found by its name."""
