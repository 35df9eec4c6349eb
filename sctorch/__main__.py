"""`sctorch` and `python -m sctorch`: the command line as a process of its own."""

import gc
import sys


def command() -> int:
    # Imports make millions of objects that live to the end. Searching them for garbage, again and again
    # and then once more at exit, would take a fifth of a short run.
    gc.set_threshold(100_000)
    from sctorch.cli.main import main

    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(command())
