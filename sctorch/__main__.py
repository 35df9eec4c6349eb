"""`python -m sctorch` is the same application as `sctorch`."""

import sys

from sctorch.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
