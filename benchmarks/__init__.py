"""Speed and memory, side by side with plain peers. Run `python -m benchmarks --help` in a checkout."""
