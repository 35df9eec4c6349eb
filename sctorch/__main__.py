"""`sctorch` and `python -m sctorch`: the command line as a process of its own."""

import gc
import sys

# Imports make millions of objects that live to the end. Searching them for garbage, again and again
# and then once more at exit, would take a fifth of a short run.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def command() -> int:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from sctorch.cli.main import main

    exit_status = main()
    gc.freeze()  # so that the collection at exit passes them by
    return exit_status


if __name__ == "__main__":
    sys.exit(command())
